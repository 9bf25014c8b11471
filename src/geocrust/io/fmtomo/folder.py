"""A folder in which fm3d, or with picks FMTOMO's inversion, runs with no edit."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import PositiveFloat, field_validator

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.coverage import export_volume
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import KM_PER_DEGREE, Region, wrap
from geocrust.core.model.rock import Rock
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note, warn
from geocrust.io.fmtomo.acquisition import Layout, in_their_layers, placed
from geocrust.io.fmtomo.fitting import (
    cell_counts,
    fit_interfaces,
    fit_velocities,
    nodes_of_each,
    nodes_of_one_shape,
    nodes_over,
    warn_of_steep_layers,
)
from geocrust.io.fmtomo.grids import WAVES, Propagation, SplineModel
from geocrust.io.fmtomo.inversion import ITERATIONS, SOURCE_ERROR, write_inversion
from geocrust.io.fmtomo.names import write_names
from geocrust.io.fmtomo.observed import observations, with_paths
from geocrust.io.fmtomo.paths import Stack
from geocrust.io.fmtomo.sources import clear_of_interfaces, refined_cells
from geocrust.io.fmtomo.splines import RADIUS, Spline
from geocrust.io.location.arrivals import Grading, placed_by

_SPACINGS = (0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 10.0, 20.0, 50.0)
_DEFAULT_NODES = 8e5  # about a quarter of a minute for each source
_MOST_NODES = 2e8
_BENEATH_EVENTS = 10.0  # km
# Results stay in memory, and no ray is reflected twice; no parallel run, display, ray files or time grids.
_MODES = "F\nT\nF\nF\nF\nF\n"


class FolderOptions(Grading):
    """The format's own options."""

    phase: list[str] | None = None
    """The rays from each event to each station, in order: Pg, PmP, Pn, Sg, SmS, Sn, or P3 for the wave that
    turns in layer 3. Default: those of --picks, or else Pg, PmP and Pn."""
    node_spacing: tuple[PositiveFloat, PositiveFloat] | None = None
    """The km between velocity nodes, across and down. Default: as close as each layer needs, or with --picks
    half the stations' spacing."""
    skip_outside: bool = False
    """Leave out stations and events that lie outside the grid, instead of refusing."""
    prior_error: PositiveFloat | None = None
    """With --picks, the error of the starting velocities, as a share of them. Default: the model's vp_sigma
    and vs_sigma, or else 0.05."""

    @field_validator("phase", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return [name for names in value for name in str(names).split(",")]


def write_folder(medium: Medium, folder: Path, export: Export, options: FolderOptions) -> None:
    shear = "vs" in medium.field_names or any(p.strip()[:1] in ("S", "s") for p in options.phase or ())
    fields = WAVES[: 1 + shear]
    stations, events, observed = _tables(export, options.pick_error)
    rock = Rock.of(medium, _reaching(medium, export, stations, events), fields)
    if max(-rock.region.south, rock.region.north) > 89 or rock.region.east - rock.region.west > 359:
        raise GeocrustError(
            "fm3d's grid cannot reach a pole or go round the Earth. Choose a smaller --region."
        )
    across, down = _steps(rock, export.spacing)
    interfaces = fit_interfaces(rock, across, float(stations["depth"].to_numpy().min(initial=np.inf)))
    if observed is None:
        nodes = nodes_of_each(rock, fields, interfaces, (across, down), options.node_spacing)
    else:
        unknowns = options.node_spacing or _unknowns_spacing(stations, across, down)
        nodes = nodes_of_one_shape(
            rock, fields, interfaces, (across, down), unknowns, not options.node_spacing
        )
    velocities = {
        field: [fit_velocities(rock, k, field, axes) for k, axes in enumerate(nodes[field])]
        for field in fields
    }
    model = SplineModel(interfaces, velocities)
    grid = _propagation(rock.region, interfaces, across, down)
    warn_of_steep_layers(rock, model, grid)
    stack = Stack.of(rock.names, model.typical_vp())
    stations = in_their_layers(placed(stations, "station", model, grid, options.skip_outside), model, grid)
    events = clear_of_interfaces(placed(events, "event", model, grid, options.skip_outside), model, grid)

    layout = Layout(stations, events, stack, model, grid)
    if observed is None:
        rays = layout.all_rays(_phases(options.phase, stack))
    else:
        observed = with_paths(observed, stations, events, model, stack)
        rays = layout.picked_rays(observed, options.phase and _phases(options.phase, stack))

    folder.mkdir()
    model.write_interfaces(folder / "interfaces.in")
    model.write_velocities(folder / "vgrids.in")
    grid.write(folder / "propgrid.in", refined_cells(events, model, grid))
    rays = layout.write(folder, rays, None if observed is None else SOURCE_ERROR)
    (folder / "mode_set.in").write_text(_MODES)
    write_names(folder, rock.names, stations, events)
    if observed is None:
        (folder / "frechet.in").write_text("0\n")
        advice = f"Run fm3d in the folder: arrivals.dat should get {len(rays):,} rows."
    else:
        write_inversion(folder, rock, model, rays, events, options.prior_error)
        advice = (
            f"Run tomo3d in the folder, to invert {rays['time'].notna().sum():,} picks for velocities: "
            f"residuals.dat should get {ITERATIONS + 1} rows, and arrivals.dat {len(rays):,}."
        )
    note(
        f"FMTOMO: the layers {listing(rock.names, 20)}; a propagation grid of {len(grid.lon):,} × {len(grid.lat):,} × "
        f"{len(grid.depth):,} nodes, {across:g} km apart and {down:g} km in depth. "
        f"{advice if len(rays) else 'For rays, give both --stations and --events.'}"
    )


def _tables(export: Export, pick_error: float) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """The stations with their depths, the events, and any observed times. The first two may be empty."""
    stations = export.stations or Stations(pd.DataFrame(columns=["station", "lon", "lat"]))
    catalogue = next((p for p in (export.events, export.picks) if p is not None), Picks(pd.DataFrame()))
    events = catalogue.events
    observed = None
    if export.picks is not None and len(export.picks):
        picks = placed_by(export.picks, export.events)
        if stations and picks.events["time"].notna().any():
            observed = observations(picks, stations, pick_error)
            events = picks.events.assign(row=picks.events.index).iloc[np.unique(observed["event_row"])]
        else:
            remedy = "origin times: locate the events, and give --events" if stations else "--stations"
            warn(f"the picks' times are not written, and FMTOMO cannot invert here. That needs {remedy}.")
    if observed is None and stations.table[["delay_p", "delay_s"]].to_numpy().any():
        warn("FMTOMO has no station delays. Add them to its times yourself.")
    return stations.table.assign(depth=stations.depth, row=stations.table.index), events, observed


def _reaching(medium: Medium, export: Export, stations: pd.DataFrame, events: pd.DataFrame) -> Export:
    """The export, with a 1-D model's depths taken well below the deepest event."""
    if not isinstance(medium, Profile) or export.depths:
        return export
    _, top, bottom = export_volume(medium, export)
    needed = events["depth"].max() + _BENEATH_EVENTS
    highest = stations["depth"].to_numpy().min(initial=top)
    return replace(export, depths=(highest, needed)) if needed > bottom else export


def _phases(asked: list[str] | None, stack: Stack) -> list[str]:
    wanted = asked or (["Pg", "PmP", "Pn"] if stack.mantle > 1 else ["P1" if stack.mantle else "Pg"])
    return list(dict.fromkeys(stack.checked(phase) for phase in wanted))


def _unknowns_spacing(stations: pd.DataFrame, across: float, down: float) -> tuple[float, float]:
    """Half the stations' usual distance apart, but not under two steps of the propagation grid."""
    from scipy.spatial import KDTree

    east = wrap(stations["lon"] - stations["lon"].iloc[0]) * np.cos(np.radians(stations["lat"]))
    places = np.unique(KM_PER_DEGREE * np.column_stack([east, stations["lat"]]), axis=0)
    apart = np.median(KDTree(places).query(places, 2)[0][:, 1]) if len(places) > 1 else 0.0
    return max(float(apart) / 2, 2 * across), 2 * down


def _steps(rock: Rock, spacing: float | None) -> tuple[float, float]:
    """The propagation grid's steps across and down, in km."""
    height = rock.bottom - float(rock.surfaces(rock.survey())[:, 0].min())

    def down(across: float) -> float:
        return min(max(across / 2, min(across, 1.0)), 5.0)

    def nodes(across: float) -> float:
        return math.prod(cell_counts(rock.region, across)) * height / down(across)

    across = spacing or next((step for step in _SPACINGS if nodes(step) <= _DEFAULT_NODES), _SPACINGS[-1])
    if nodes(across) > _MOST_NODES:
        raise GeocrustError(
            f"a grid of {nodes(across):,.0f} nodes is too large for fm3d, which needs about "
            f"{nodes(across) * 500 / 1e9:,.0f} GB of memory for it. Use a wider --spacing or a smaller --region."
        )
    if min(cell_counts(rock.region, across)) < 4:
        raise GeocrustError(f"the region is under four steps of {across:g} km wide. Use a closer --spacing.")
    return across, down(across)


def _propagation(region: Region, interfaces: list[Spline], across: float, down: float) -> Propagation:
    """A grid that reaches past every control value of the surface and of the bottom, cushions included."""
    top, bottom = RADIUS - interfaces[0].control.max(), RADIUS - interfaces[-1].control.min()
    # fm3d loses the head wave along a level interface that runs through nodes.
    level = np.array([RADIUS - s.control.max() for s in interfaces[1:-1] if np.ptp(s.control) == 0]) / down
    shifts = (0.5, 0.3, 0.7, 0.1, 0.9) if len(level) else (0.0,)
    shift = max(shifts, key=lambda shift: np.abs((level - shift + 0.5) % 1 - 0.5).min(initial=0.25).round(6))
    first, last = math.floor(top / down - shift - 0.01), math.ceil(bottom / down - shift + 0.01)
    return Propagation(down * (shift + np.arange(first, last + 1)), *nodes_over(region, across))
