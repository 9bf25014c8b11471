"""Travel times and rays from one source to stations."""

from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import FiniteFloat, PositiveFloat

from geocrust.core.data.points import Stations
from geocrust.core.model.coverage import cover
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Projection, Region
from geocrust.core.model.scene import save_mesh
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import ModelInput, PathInput, StationsInput
from geocrust.core.runtime.output import staged, write_csv
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note, warn
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import PHASES, VELOCITIES, waves_of
from geocrust.forward.timing.volume import TravelTimeModel

_RAY_FILES = (".vtp", ".vtk", ".csv")


@command
def traveltime(
    model: ModelInput,
    *,
    source: tuple[FiniteFloat, FiniteFloat, FiniteFloat],
    stations: StationsInput,
    phase: list[str] | str = "P",
    spacing: PositiveFloat | None = None,
    fill: ModelInput | None = None,
    flat: bool = False,
    rays: PathInput | None = None,
    figure: PathInput | None = None,
    output: PathInput | None = None,
) -> pd.DataFrame:
    """Compute travel times from a source to stations. A phase that does not exist gets an empty cell.

    Args:
        model: A 1-D or 3-D model.
        source: Longitude, latitude and depth (km below sea level).
        stations: The stations. Their delays are not added.
        phase: Any of P and S (first arrivals), Pg, Pn, PmP, Sg, Sn and SmS.
        spacing: Of the solver's mesh in a 3-D model, km. Default: by the size of the volume.
        fill: What stands in where the model has no values: another model, or 'nearest'.
        flat: Ignore the Earth's curvature.
        rays: Write the rays to this .vtp, .vtk or .csv file.
        figure: Draw the rays on a section towards the farthest station, in this image file.
        output: A CSV file for the times. Default: standard output.
    """
    if rays is not None and Path(rays).suffix.lower() not in _RAY_FILES:
        raise GeocrustError(f"--rays writes {listing(_RAY_FILES)} files. Choose one of these endings.", rays)
    setting, sites = TravelTimeModel.read(model, fill, spacing, flat), load(stations, Stations)
    waves = waves_of([phase] if isinstance(phase, str) else phase)
    setting.require_phases(waves)
    if not setting.holds(*source):
        raise GeocrustError(
            "the source at {:g}, {:g} and {:g} km lies outside the model. ".format(*source)
            + "Give its longitude, latitude and depth in km, or add --fill."
        )
    lon, lat = sites.table["lon"].to_numpy(), sites.table["lat"].to_numpy()
    reached = setting.reached(sites)
    if not reached.all():
        warn(
            f"these stations lie outside the model (see --fill): {listing(list(sites.table['station'][~reached]))}."
        )
    frame = setting.frame(np.r_[source[0], lon[reached]], np.r_[source[1], lat[reached]])
    origin, points = frame.points(*source), frame.points(lon, lat, sites.depth)
    # One solution from the source serves all stations. A ray's first leg is that of P or Pg.
    needed = np.r_[waves, waves % 2, 2 + waves[waves >= PHASES.index("PmP")] % 2]
    if split := isinstance(setting.medium, Model) and setting.has_moho:
        needed = np.r_[needed, waves[waves < 2] + 2, waves[waves < 2] + 4]
    times = setting.times(frame, origin, (np.zeros_like(needed), needed), points[reached], keep=False)
    station, wave = np.repeat(np.arange(len(sites)), len(waves)), np.tile(waves, len(sites))
    rows, zero = np.flatnonzero(reached[station]), np.zeros_like(station)
    rows = rows[times.exists(points[station[rows]], zero[rows], wave[rows])]
    time = np.full(len(station), np.nan)
    taken = wave.copy()
    if (
        split
    ):  # the first arrival has a kink at the crossover, which the mesh would round; Pg and Pn have none
        first = rows[wave[rows] < 2]
        crust, mantle = (times(points[station[first]], zero[first], wave[first] + n)[0] for n in (2, 4))
        taken[first] += np.where(crust < mantle, 2, 4)
    time[rows] = times(points[station[rows]], zero[rows], taken[rows])[0]
    metres = frame.projection.geod.inv(np.full_like(lon, source[0]), np.full_like(lat, source[1]), lon, lat)[
        2
    ]
    table = pd.DataFrame(
        {
            "station": sites.table["station"].to_numpy()[station],
            "phase": np.array(PHASES)[wave],
            "distance": (metres[station] / 1000).round(4),
            "time": time.round(5),
        }
    )
    if rays is not None or figure is not None:
        if not len(rows):
            raise GeocrustError(
                "none of these phases exists at any station, so there are no rays. Add another."
            )
        paths = [times.path(points[station[row]], 0, taken[row])[::-1] for row in rows]
        traced = _ray_table(table.iloc[rows], paths, frame)
        if figure is not None:
            _draw(setting, traced, VELOCITIES[waves[0] % 2], figure)
        if rays is not None:
            _write_rays(traced, setting.medium, rays)
            note(f"Wrote {rays}")
    if output is not None:
        write_csv(table, output)
    return table


def _ray_table(arrivals: pd.DataFrame, paths: list[np.ndarray], frame: Frame) -> pd.DataFrame:
    """A row for each point of each ray, from the source on."""
    ray, points = np.repeat(np.arange(len(paths)), [len(path) for path in paths]), np.vstack(paths)
    lon, lat = frame.lonlat(points)
    names = {name: arrivals[name].to_numpy()[ray] for name in ("station", "phase")}
    return pd.DataFrame({"ray": ray + 1, **names, "lon": lon, "lat": lat, "depth": points[:, 2]}).round(6)


def _write_rays(rays: pd.DataFrame, medium: Medium, path: PathInput) -> None:
    """In VTK, on the axes of the model's own export where that is projected."""
    if Path(path).suffix.lower() == ".csv":
        write_csv(rays, path)
        return
    import pyvista

    region = medium.region if isinstance(medium, Model) else Region.around(rays["lon"], rays["lat"])
    projection = Projection.local(*region.centre)
    if isinstance(medium, Model) and not medium.grid.projection.geographic:
        projection = medium.grid.projection
    first = np.flatnonzero(np.diff(rays["ray"], prepend=0))
    lines = np.insert(np.arange(len(rays)), first, np.diff(first, append=len(rays)))
    points = np.column_stack([*projection.forward(rays["lon"], rays["lat"]), -rays["depth"]])
    mesh = pyvista.PolyData(points, lines=lines)
    for name in ("station", "phase"):
        mesh.cell_data[name] = [text.encode("ascii", "replace").decode() for text in rays[name].iloc[first]]
    mesh.field_data["crs"], mesh.field_data["rotation"] = [projection.definition], [projection.rotation]
    with staged(path) as file:
        save_mesh(mesh, file)


def _draw(setting: TravelTimeModel, rays: pd.DataFrame, name: str, path: PathInput) -> None:
    from geocrust.figures.rays import rays_figure
    from geocrust.figures.style import save_figure

    depths = (min(rays["depth"].min(), 0.0) - 1, 1.15 * max(rays["depth"].max(), 0.0) + 5)
    model = setting.medium
    if not isinstance(model, Model) or setting.fill is not None:
        model = cover(model, Region.around(rays["lon"], rays["lat"], 1.0), *depths, [name], setting.fill)
    with staged(path) as file:
        save_figure(rays_figure(model, name, rays, depths), file)
    note(f"Wrote {path}")
