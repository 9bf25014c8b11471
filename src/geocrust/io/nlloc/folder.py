"""A folder in which Grid2Time and NLLoc run with no edit."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.coverage import cover, export_volume
from geocrust.core.model.filling import fill_nearest
from geocrust.core.model.grid import step_count
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.outside import check_heights, rows_inside
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.limits import require_disk
from geocrust.core.runtime.run import note, warn
from geocrust.io.location.arrivals import placed_by
from geocrust.io.location.first_arrivals import first_only
from geocrust.io.nlloc.grids import WAVES, Header, write_grids
from geocrust.io.nlloc.layers import layer_lines
from geocrust.io.nlloc.observations import labelled, write_observations
from geocrust.io.nlloc.sources import source_lines
from geocrust.io.nlloc.transform import Transform

_SPACINGS = (0.25, 0.5, 1.0, 2.0, 2.5, 5.0, 10.0, 20.0)
_DEFAULT_CELLS = 5e6  # each station's time grid then takes 20 MB at most
_MOST_NODES = 2**31 - 1
_BENEATH_EVENTS = 20.0  # km by which the grid of a 1-D model reaches below the deepest event


def write_folder(
    medium: Medium, folder: Path, export: Export, choice: Transform | tuple[str, float], skip_outside: bool
) -> None:
    """`choice` is the projection, or else the name and rotation of one about the region's centre."""
    medium.require("vp")
    fields = [name for name in WAVES if name in medium.field_names]
    if "vs" not in fields:
        warn("the model has no vs, so NonLinLoc will use P picks alone. 'geocrust derive' can add it.")
    if export.picks is not None and export.stations is None:
        raise GeocrustError("--picks needs --stations too.")
    region, top, bottom = export_volume(medium, export)
    events = _hypocentres(export)
    if isinstance(medium, Profile) and not export.depths and len(events):
        top = min(top, events["depth"].min() - 1)
        bottom = max(bottom, events["depth"].max() + _BENEATH_EVENTS)
    picks = export.picks
    if picks is not None:
        picks = first_only(placed_by(picks, export.events), "NLLoc", export.stations, medium)
    transform = choice if isinstance(choice, Transform) else Transform.about(region, *choice)
    if transform.projection.geographic:
        raise GeocrustError(
            "Grid2Time needs cubic cells, which GLOBAL cannot give. Choose another --projection."
        )
    stations = export.stations
    highest = float(stations.depth.min()) if stations else top
    volume = _own_cells(medium, export, transform, highest)
    unchanged = volume is not None
    volume = volume or _plan(medium, export, transform, region, min(top, highest), bottom)
    if stations and not isinstance(medium, Profile):
        stations = _inside(stations, volume, skip_outside)
    _warn_of_events_outside(events, volume)
    header = _flattened(volume, stations) if isinstance(medium, Profile) else volume
    nodes = math.prod(header.shape)
    what = "a grid of {:,} × {:,} × {:,} nodes".format(*header.shape)
    require_disk(4.0 * nodes * len(fields), folder, what)
    if nodes > _MOST_NODES:
        raise GeocrustError(
            f"{what} ({4 * nodes / 1e9:,.0f} GB) is too large for NonLinLoc. Use a wider --spacing."
        )
    if isinstance(medium, Model):
        medium = _covered(medium, volume, region, bottom, fields, export)
    for name in ("model", "time", "loc"):
        (folder / name).mkdir(parents=True)
    write_grids(medium, fields, header, folder / "model" / "model", unchanged=unchanged)
    if isinstance(medium, Profile):
        (folder / "layers.in").write_text(layer_lines(medium))
    picks = _relabelled(picks, stations) if picks is not None and stations else None
    if picks is not None:
        write_observations(picks, folder / "picks.obs")
    for name in fields:
        (folder / f"{WAVES[name]}.in").write_text(
            _control(WAVES[name], header, volume, stations, picks), encoding="utf-8"
        )
    if stations and isinstance(medium, Model):
        check_heights(medium, stations)
    steps = "; ".join([*(f"Grid2Time {WAVES[name]}.in" for name in fields), "NLLoc P.in"])
    missing = (
        ""
        if picks is not None
        else "add picks.obs and "
        if stations
        else "add GTSRCE lines and picks.obs, and "
    )
    note(f"NonLinLoc: {what}, {header.step[0]:g} km apart. In the folder, {missing}run: {steps}")


def _own_cells(medium: Medium, export: Export, transform: Transform, highest: float) -> Header | None:
    """The grid that the model was read from, if the export asks for nothing else."""
    if not isinstance(medium, Model) or medium.attrs.get("nlloc_trans") != transform.statement:
        return None
    grid, depth = medium.grid, medium.levels
    step = round(grid.spacing[0], 6)
    cubic = len(depth) > 1 and all(
        np.allclose(np.diff(axis), step, atol=1e-5) for axis in (grid.x, grid.y, depth)
    )
    whole = cubic and np.allclose(medium.depth_range(), (depth[0] - step / 2, depth[-1] + step / 2))
    if not (grid.cells and whole) or export.region or export.depths or export.spacing not in (None, step):
        return None
    axes = (grid.x, grid.y, depth)
    origin = tuple(round(float(axis[0]) - step / 2, 6) for axis in axes)
    header = Header(tuple(len(axis) + 1 for axis in axes), origin, (step,) * 3, transform)
    return header if highest >= origin[2] - 1e-6 else None


def _plan(
    medium: Medium, export: Export, transform: Transform, region: Region, top: float, bottom: float
) -> Header:
    """Cubic cells over the volume, with a node at sea level. Headers keep six decimals, so all is rounded."""
    x0, x1, y0, y1 = transform.projection.bounds(region)
    size = (x1 - x0) * (y1 - y0) * (bottom - top)
    default = next((step for step in _SPACINGS if size / step**3 <= _DEFAULT_CELLS), _SPACINGS[-1])
    step = round(export.spacing or (0.25 if isinstance(medium, Profile) else default), 6)
    if step == 0:
        raise GeocrustError("the spacing must be at least 0.000001 km.")
    origin = tuple(round(math.floor(low / step + 1e-6) * step, 6) for low in (x0, y0, top))
    cells = [max(step_count(high - low, step), 2) for low, high in zip(origin, (x1, y1, bottom), strict=True)]
    return Header(tuple(count + 1 for count in cells), origin, (step,) * 3, transform)


def _covered(
    model: Model, volume: Header, region: Region, bottom: float, fields: list[str], export: Export
) -> Model:
    assert volume.transform is not None
    covered = cover(model, region, volume.origin[2], bottom, fields, export.fill)
    x, y = (volume.centres(axis)[[0, -1]] for axis in (0, 1))
    if not covered.grid.contains(*volume.transform.projection.inverse(x, y[:, None])).all():
        note(f"The grid's margins, outside the region {region}, continue the values at the model's edge.")

    # The last cells may reach a little below the depth that was checked.
    return fill_nearest(covered, float(volume.nodes(2)[-1]), fields)


def _inside(stations: Stations, volume: Header, skip_outside: bool) -> Stations:
    table = stations.table.assign(depth=stations.depth)
    kept = rows_inside(table, "station", volume.covers, skip_outside, volume.nodes(2)[-1])
    return Stations(kept.drop(columns="depth"))


def _hypocentres(export: Export) -> pd.DataFrame:
    """The events that have a place, from `--events` or else from the picks."""
    catalogue = next((p for p in (export.events, export.picks) if p is not None), Picks(pd.DataFrame()))
    return catalogue.events.dropna(subset=["lon", "lat", "depth"])


def _warn_of_events_outside(events: pd.DataFrame, volume: Header) -> None:
    inside = events["depth"].between(volume.origin[2], volume.nodes(2)[-1])
    inside &= volume.covers(events["lon"].to_numpy(), events["lat"].to_numpy())
    if not inside.all():
        warn(
            f"{(~inside).sum():,} events lie outside the grid, and NLLoc can only put them on its edge: "
            f"{listing(list(events['event'][~inside]))}. Widen --region or --depths (with --fill)."
        )


def _flattened(volume: Header, stations: Stations | None) -> Header:
    """The 2-D grid of a 1-D model. It reaches from every station to the farthest corner of the volume."""
    assert volume.transform is not None
    x, y = volume.nodes(0)[[0, -1]], volume.nodes(1)[[0, -1]]
    sx, sy = (
        volume.transform.projection.forward(stations.table["lon"], stations.table["lat"])
        if stations
        else (x, y)
    )
    reach = np.hypot(np.abs(sx[:, None] - x).max(axis=1), np.abs(sy[:, None] - y).max(axis=1)).max()
    shape = (2, step_count(float(reach), volume.step[1]) + 3, volume.shape[2])
    return replace(volume, shape=shape, origin=(0.0, 0.0, volume.origin[2]))


def _relabelled(picks: Picks, stations: Stations) -> Picks:
    """The picks under their stations' labels. NLLoc drops the others without a word, so they are counted here."""
    rows = picks.station_rows(stations)
    if (rows < 0).any():
        names = listing(list(picks.table["station"][rows < 0].unique()))
        warn(
            f"{(rows < 0).sum()} picks are at stations that are not in the grid, and NLLoc will not use them: {names}."
        )
    return labelled(picks, stations, rows)


def _control(
    wave: str, header: Header, volume: Header, stations: Stations | None, picks: Picks | None
) -> str:
    assert header.transform is not None
    phases = {
        "P": ["P", "p", "Pg", "Pn", "Pb", "PG", "PN", "P*"],
        "S": ["S", "s", "Sg", "Sn", "Sb", "SG", "SN", "S*"],
    }
    # NLLoc ignores a pick whose phase is not listed in its very spelling.
    for phase in picks.table["phase"].unique() if picks is not None else ():
        phases[phase[0].upper()] = list(dict.fromkeys([*phases[phase[0].upper()], phase]))
    lengths = [(count - 1) * step for count, step in zip(volume.shape, volume.step, strict=True)]
    edge = (math.prod(lengths) / 2000) ** (1 / 3)
    first_cells = " ".join(str(max(round(length / edge), 2)) for length in lengths)
    # NLLoc compares the search volume with the time grids exactly, so it keeps a little inside them.
    search = replace(
        volume,
        origin=tuple(start + 1e-3 for start in volume.origin),
        step=tuple(
            math.floor(1e6 * (length - 2e-3) / (n - 1)) / 1e6
            for length, n in zip(lengths, volume.shape, strict=True)
        ),
    )
    lines = [
        f"# Written by geocrust. Grid2Time makes the {wave} times from this file; NLLoc takes either wave's.",
        "CONTROL 1 54321",
        header.transform.statement,
        "",
        f"GTFILES model/model time/model {wave}",
        f"GTMODE {'GRID2D' if header.flat else 'GRID3D'} ANGLES_NO",
        "GT_PLFD 1.0e-3 0",
        source_lines(stations) if stations else "# GTSRCE label LATLON lat lon depth_km elevation_km\n",
        "LOCFILES picks.obs NLLOC_OBS time/model loc/event",
        "LOCHYPOUT SAVE_NLLOC_ALL",
        f"LOCSEARCH OCT {first_cells} 0.01 20000 1000 0 0",
        f"LOCGRID {search.geometry} PROB_DENSITY SAVE",
        "# The sixth value is Vp/Vs; -1 makes NLLoc use the S grids. EDT_OT_WT resists outliers better.",
        "LOCMETH GAU_ANALYTIC 9999.0 4 -1 -1 -1 -1 -1.0 1",
        "LOCGAU 0.1 0.0",
        *(f"LOCPHASEID {name} {' '.join(aliases)}" for name, aliases in phases.items()),
        "LOCQUAL2ERR 0.1 0.5 1.0 2.0 99999.9",
    ]
    return "\n".join(lines) + "\n"
