"""Travel times, rays and their derivatives, by longitude, latitude and depth."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geocrust.core.data.points import Stations
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import ModelInput, StationsInput
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import warn
from geocrust.forward.timing.nodes import Nodes
from geocrust.forward.timing.phases import PHASES, Rays, waves_of
from geocrust.forward.timing.profile import ProfileTimes
from geocrust.forward.timing.tables import MeshTimes
from geocrust.forward.timing.volume import FARTHEST, TravelTimeModel

_PG, _PMP = PHASES.index("Pg"), PHASES.index("PmP")


class Jacobian(NamedTuple):
    """The derivatives of travel times.

    Args:
        hypocentre: By moving the source east, north and down, s/km. Shaped as the times, with a last axis of 3.
        slowness: By the slowness at each node, km. A row for each time, in flat order. None without nodes.
    """

    hypocentre: np.ndarray
    slowness: sparse.csr_array | None


class _Pairs(NamedTuple):
    """Sources and stations in flat order. `rows` are those that the phase joins; the rest is for them alone."""

    shape: tuple[int, ...]
    rows: np.ndarray
    points: np.ndarray
    station: np.ndarray
    wave: np.ndarray
    solver: MeshTimes | ProfileTimes


class TravelTimes:
    """Times between stations and any source, in a 1-D or a 3-D model. Build it once, and ask it many times.

    In a 1-D model the times are exact. In a 3-D one, each station's table is solved when a phase is first asked
    for, and again if later sources lie beyond it. Station delays are not added.

    Args:
        model: The model.
        stations: The stations.
        spacing: Of the tables in a 3-D model, km. Default: by the size of the network.
        fill: What stands in where the model has no values: another model, or "nearest".
        flat: Ignore the Earth's curvature.
    """

    def __init__(
        self,
        model: ModelInput,
        stations: StationsInput,
        *,
        spacing: float | None = None,
        fill: ModelInput | None = None,
        flat: bool = False,
    ) -> None:
        self._model = TravelTimeModel.read(model, fill, spacing, flat)
        self.stations: Stations = load(stations, Stations)
        table = self.stations.table
        self._reached = self._model.reached(self.stations)
        if not self._reached.all():
            warn(
                f"no times to these stations outside the model: {listing(list(table['station'][~self._reached]))}."
            )
        lon, lat = table[["lon", "lat"]].to_numpy().T
        self.frame = self._model.frame(lon[self._reached], lat[self._reached])
        """The local axes, in km, in which rays are given."""
        self._places = self.frame.points(lon, lat, self.stations.depth)
        self._places[~self._reached] = self._places[self._reached][0]
        self._solvers: dict[int, MeshTimes | ProfileTimes] = {}

    def times(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        depth: ArrayLike,
        phase: str = "P",
        station: ArrayLike | None = None,
    ) -> np.ndarray:
        """Travel times.

        Args:
            lon, lat, depth: The sources: degrees, and km below sea level.
            phase: P or S (the first arrival), Pg, Pn, PmP, Sg, Sn or SmS.
            station: One row of the stations for each source, as a list of picks needs. Default: every station.

        Returns:
            s, shaped (sources, stations), or (sources,) with `station`. NaN where the phase does not exist,
            or an end lies outside the model.
        """
        pairs = self._pairs(lon, lat, depth, phase, station)
        time = np.full(pairs.shape, np.nan)
        time.flat[pairs.rows] = pairs.solver(pairs.points, pairs.station, pairs.wave)[0]
        return time

    def rays(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        depth: ArrayLike,
        phase: str = "P",
        station: ArrayLike | None = None,
    ) -> list[np.ndarray]:
        """The rays from the sources to the stations. The arguments are those of `times`.

        Returns:
            For each time, in flat order: rows of longitude, latitude and depth. No rows if there is no time.
        """
        pairs = self._pairs(lon, lat, depth, phase, station)
        paths = [np.empty((0, 3))] * int(np.prod(pairs.shape))
        rays = self._trace(pairs)
        points = np.column_stack([*self.frame.lonlat(rays.points), rays.points[:, 2]])
        for row, path in zip(pairs.rows, np.split(points, rays.offsets[1:-1]), strict=False):
            paths[row] = path
        return paths

    def jacobian(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        depth: ArrayLike,
        phase: str = "P",
        station: ArrayLike | None = None,
        nodes: Nodes | None = None,
    ) -> Jacobian:
        """The derivatives of `times`, which has the same arguments.

        Args:
            nodes: Those that carry a change in slowness. Without them, no ray is traced.

        Returns:
            The derivatives by the hypocentre, NaN where there is no time; and by slowness, with empty rows there.
        """
        pairs = self._pairs(lon, lat, depth, phase, station)
        count = int(np.prod(pairs.shape))
        by_hypocentre = np.full((count, 3), np.nan)
        gradient = pairs.solver(pairs.points, pairs.station, pairs.wave)[1]
        by_hypocentre[pairs.rows] = self.frame.on_the_ground(pairs.points, gradient)
        by_slowness = None
        if nodes is not None:
            traced = len(pairs.rows)
            to_rows = sparse.csr_array((np.ones(traced), (pairs.rows, np.arange(traced))), (count, traced))
            by_slowness = to_rows @ nodes.ray_lengths(self._trace(pairs))
        return Jacobian(by_hypocentre.reshape(*pairs.shape, 3), by_slowness)

    def _pairs(
        self, lon: ArrayLike, lat: ArrayLike, depth: ArrayLike, phase: str, station: ArrayLike | None
    ) -> _Pairs:
        waves = waves_of([phase])
        if len(waves) > 1:
            raise GeocrustError("ask for one phase at a time.")
        self._model.require_phases(waves)
        lon, lat, depth = (values.ravel() for values in np.broadcast_arrays(lon, lat, depth))
        points = self.frame.points(lon, lat, depth)
        held = self._model.holds(lon, lat, depth) & (np.abs(points[:, :2]) < FARTHEST).all(axis=1)
        solver = self._solver(int(waves[0]), points[held])

        if station is None:
            source, receiver = np.indices((len(points), len(self.stations)))
        else:
            source, receiver = np.broadcast_arrays(np.arange(len(points)), np.asarray(station))
        if receiver.dtype.kind not in "iu" or ((receiver < 0) | (receiver >= len(self.stations))).any():
            raise GeocrustError("`station` must hold rows of the stations, as `Stations.find` gives them.")
        shape = source.shape
        source, receiver = source.ravel(), receiver.ravel()
        rows = np.flatnonzero(held[source] & self._reached[receiver])
        if waves[0] >= _PG:
            rows = rows[solver.exists(points[source[rows]], receiver[rows], np.repeat(waves, len(rows)))]
        return _Pairs(shape, rows, points[source[rows]], receiver[rows], np.repeat(waves, len(rows)), solver)

    def _solver(self, wave: int, points: np.ndarray) -> MeshTimes | ProfileTimes:
        """The tables of a phase, over a volume that holds these points and all that were asked for before."""
        solver = self._solvers.get(wave)
        if solver is not None:
            if ((points >= solver.reach[0]) & (points <= solver.reach[1])).all():
                return solver
            points = np.vstack([points, solver.bounds])
        # The ray of Pn is traced with the first arrival's table too, and that of PmP with Pg's.
        first_leg = wave % 2 + (_PG if wave >= _PMP else 0)
        stations, waves = np.meshgrid(np.flatnonzero(self._reached), [wave, first_leg])
        wanted = stations.ravel(), waves.ravel()
        self._solvers[wave] = self._model.times(self.frame, self._places, wanted, points, margin=20.0)
        return self._solvers[wave]

    def _trace(self, pairs: _Pairs) -> Rays:
        if isinstance(pairs.solver, MeshTimes) and (pairs.wave < _PG).all():
            return pairs.solver.rays(pairs.points, pairs.station, pairs.wave)
        paths = [
            pairs.solver.path(*pair) for pair in zip(pairs.points, pairs.station, pairs.wave, strict=True)
        ]
        offsets = np.cumsum([0, *map(len, paths)])
        return Rays(self.frame, np.vstack([np.empty((0, 3)), *paths]), offsets)
