"""Travel times and rays from one source to stations."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import FiniteFloat, NonNegativeInt, PositiveFloat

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
from geocrust.forward.timing.angles import angles_of_gradients, angles_of_paths
from geocrust.forward.timing.draws import draw_count, time_changes
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import PHASES, VELOCITIES, waves_of
from geocrust.forward.timing.profile import ProfileTimes
from geocrust.forward.timing.tables import MeshTimes
from geocrust.forward.timing.volume import TravelTimeModel

_PG, _PN, _PMP = (PHASES.index(name) for name in ("Pg", "Pn", "PmP"))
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
    draws: NonNegativeInt | None = None,
    rays: PathInput | None = None,
    figure: PathInput | None = None,
    output: PathInput | None = None,
) -> pd.DataFrame:
    """Compute travel times and take-off angles from a source to stations. A phase that does not exist gets none.

    Args:
        model: A 1-D or 3-D model.
        source: Longitude, latitude and depth (km below sea level).
        stations: The stations. Their delays are not added.
        phase: Any of P and S (first arrivals), Pg, Pn, PmP, Sg, Sn and SmS.
        spacing: Of the solver's mesh in a 3-D model, km. Default: by the size of the volume.
        fill: What stands in where the model has no values: another model, or 'nearest'.
        flat: Ignore the Earth's curvature.
        draws: How many draws of the model give `time_sigma`; 0 takes the model as exact. Default: 32 of a 3-D
            model and 100 of a 1-D one, if it has any to give.
        rays: Write the rays to this .vtp, .vtk or .csv file.
        figure: Draw the rays on a section towards the farthest station, in this image file.
        output: A CSV file for the times. Default: standard output.
    """
    if rays is not None and Path(rays).suffix.lower() not in _RAY_FILES:
        raise GeocrustError(f"--rays writes {listing(_RAY_FILES)} files. Choose one of these endings.", rays)
    setting = TravelTimeModel.read(model, fill, spacing, flat)
    sites = load(stations, Stations)
    draws = draw_count(setting.medium, draws)
    waves = waves_of([phase] if isinstance(phase, str) else phase)
    setting.require_phases(waves)
    fan = _fan(setting, source, sites, waves)

    lon, lat = sites.table[["lon", "lat"]].to_numpy().T
    geod = fan.frame.projection.geod
    metres = geod.inv(np.full_like(lon, source[0]), np.full_like(lat, source[1]), lon, lat)[2]
    table = pd.DataFrame(
        {
            "station": np.repeat(sites.table["station"].to_numpy(), len(waves)),
            "phase": np.tile(np.array(PHASES)[waves], len(sites)),
            "distance": np.repeat(metres / 1000, len(waves)).round(4),
        }
    )
    azimuth, takeoff = fan.angles(setting.medium)
    columns = {
        "time": fan.times(*fan.pairs)[0].round(5),
        "azimuth": azimuth.round(2),
        "takeoff": takeoff.round(2),
    }
    if draws:
        changes = time_changes(setting.medium, fan.times, *fan.pairs, draws)
        columns["time_sigma"] = np.sqrt(np.mean(changes**2, axis=1, dtype=float)).round(5)
    table = table.join(pd.DataFrame(columns, index=fan.rows))

    if rays is not None or figure is not None:
        if not len(fan.rows):
            raise GeocrustError(
                "none of these phases exists at any station, so there are no rays. Add another."
            )
        traced = _ray_table(table.iloc[fan.rows], fan.paths, fan.frame)
        if figure is not None:
            _draw(setting, traced, VELOCITIES[waves[0] % 2], figure)
        if rays is not None:
            _write_rays(traced, setting.medium, rays)
            note(f"Wrote {rays}")
    if output is not None:
        write_csv(table, output)
    return table


@dataclass(frozen=True, eq=False)
class _Fan:
    """The rays that exist. One solution serves them all: in `times`, the source is the only station.

    Args:
        rows: Each ray's row of the table, which has one for each station and phase.
        ends: The x, y and depth of each ray's station.
        wave: Each ray's, as it is computed.
    """

    times: MeshTimes | ProfileTimes
    frame: Frame
    rows: np.ndarray
    ends: np.ndarray
    wave: np.ndarray

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rays as `times` takes them."""
        return self.ends, np.zeros_like(self.wave), self.wave

    @cached_property
    def paths(self) -> list[np.ndarray]:
        """From the source on."""
        return [self.times.path(*pair)[::-1] for pair in zip(*self.pairs, strict=True)]

    def angles(self, medium: Medium) -> tuple[np.ndarray, np.ndarray]:
        """Each ray's azimuth and take-off angle at the source, degrees."""
        source = self.times.stations
        if isinstance(self.times, MeshTimes):
            assert isinstance(medium, Model)
            cell = min(self.times.mesh.steps)
            return angles_of_paths(self.frame, medium, source[0], self.paths, self.wave, cell)
        from_stations = (
            ProfileTimes(self.times.profile, self.frame, self.ends) if len(self.rows) else self.times
        )
        first = np.zeros_like(self.wave)
        gradient = from_stations(source[first], np.arange(len(first)), self.wave)[1]
        return angles_of_gradients(self.frame, source, gradient, first)


def _fan(
    setting: TravelTimeModel, source: tuple[float, float, float], sites: Stations, waves: np.ndarray
) -> _Fan:
    if not setting.holds(*source):
        raise GeocrustError(
            "the source at {:g}, {:g} and {:g} km lies outside the model. ".format(*source)
            + "Give its longitude, latitude and depth in km, or add --fill."
        )
    lon, lat = sites.table[["lon", "lat"]].to_numpy().T
    reached = setting.reached(sites)
    if not reached.all():
        warn(
            f"these stations lie outside the model (see --fill): {listing(list(sites.table['station'][~reached]))}."
        )
    frame = setting.frame(np.r_[source[0], lon[reached]], np.r_[source[1], lat[reached]])
    points = frame.points(lon, lat, sites.depth)
    # In a mesh the first arrival has a kink at the crossover, which would be rounded. Pg and Pn have none.
    by_branch = isinstance(setting.medium, Model) and setting.has_moho
    needed = np.r_[waves, waves % 2, _PG + waves[waves >= _PMP] % 2]  # a ray's first leg is that of P or Pg
    if by_branch:
        needed = np.r_[needed, waves[waves < _PG] + _PG, waves[waves < _PG] + _PN]
    wanted = np.zeros_like(needed), needed
    times = setting.times(frame, frame.points(*source), wanted, points[reached], keep=False)

    rows = np.flatnonzero(np.repeat(reached, len(waves)))
    ends = points[rows // len(waves)]
    wave = waves[rows % len(waves)]
    exists = times.exists(ends, np.zeros_like(wave), wave)
    if by_branch:
        first = np.flatnonzero(wave < _PG)
        crust, mantle = (times(ends[first], np.zeros_like(first), wave[first] + n)[0] for n in (_PG, _PN))
        wave[first] += np.where(crust < mantle, _PG, _PN)
    return _Fan(times, frame, rows[exists], ends[exists], wave[exists])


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
