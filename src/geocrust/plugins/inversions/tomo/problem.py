"""A study: its picks, nodes and starting model, and the times, rays and locations for any change of it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from geocrust import Model, Picks, Stations, parallel_map
from geocrust.forward import PHASES, Mesh, MeshTimes, Nodes
from geocrust.inverse import LOCATED, Arrivals, Locations, Loss, fit_at, relocate
from geocrust.plugins.inversions.tomo.nodes import VELOCITIES, Limits
from geocrust.plugins.inversions.tomo.system import Derivatives

OUTSIDE = "outside the volume"
_RAYS = 4000  # traced at a time
_TOUCHING = 1e-3  # km


@dataclass(frozen=True, eq=False)
class Tomography:
    """All that stays the same throughout an inversion.

    Args:
        places: The stations' x, y and depth in the mesh's frame.
        held_out: For each arrival, whether it is kept from the inversion.
        hypocentres: Each event's starting x, y, depth and origin time; NaN if it takes no part.
        status: For each event, "located" or why it takes no part.
        delays: The starting delays, shaped (wave, station), s. The groups follow the stations.
        slowness: The starting model's on the mesh, for P and perhaps S, s/km.
        smoothing: The horizontal and the vertical radius, km.
        group: For each arrival, its group of differential times, or -1 for a pick.
    """

    picks: Picks
    stations: Stations
    arrivals: Arrivals
    places: np.ndarray
    held_out: np.ndarray
    hypocentres: np.ndarray
    status: np.ndarray
    delays: np.ndarray
    start: Model
    nodes: Nodes
    mesh: Mesh
    slowness: list[np.ndarray]
    smoothing: tuple[float, float]
    group: np.ndarray

    @cached_property
    def is_pick(self) -> np.ndarray:
        return self.group < 0

    @cached_property
    def kind(self) -> np.ndarray:
        """For each arrival: 0 or 1 for a pick of P or S, and 2 or 3 for one from differential times."""
        return self.arrivals.wave + 2 * ~self.is_pick

    @cached_property
    def delay_column(self) -> np.ndarray:
        """For each arrival, the column of `delays` that holds its own."""
        return np.where(self.is_pick, self.arrivals.station, len(self.stations) + self.group)

    @cached_property
    def _mesh_indices(self) -> np.ndarray:
        return self.nodes.indices(self.mesh.x[:, None, None], self.mesh.y[:, None], self.mesh.depth)

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.nodes, self.slowness, self._mesh_indices)

    @cached_property
    def node_slowness(self) -> np.ndarray:
        """The starting model's mean slowness about each node, shaped (wave, depth, y, x); 0 without Vs."""
        found = np.zeros((2, *self.nodes.shape))
        for wave in range(len(self.slowness)):
            found[wave] = self.nodes.mean_slowness(self.start, VELOCITIES[wave])
        return found

    @property
    def used_stations(self) -> pd.DataFrame:
        return self.stations.table.iloc[np.unique(self.arrivals.station)]

    def percent(self, change: np.ndarray) -> np.ndarray:
        """A change in slowness on the nodes as per cent of velocity."""
        return -100 * change / np.maximum(self.node_slowness + change, 1e-9)

    def times(self, change: np.ndarray) -> MeshTimes:
        """Tables of first arrivals in the starting model with a change in slowness."""
        velocities = {
            PHASES[wave]: 1 / (slowness + Nodes.interpolated(change[wave], self._mesh_indices))
            for wave, slowness in enumerate(self.slowness)
        }
        # One finer mesh round each station is enough: what more would add is common to its rays, like its delay.
        wanted = self.arrivals.station, self.arrivals.wave
        return MeshTimes(self.mesh, velocities, self.places, wanted, nest=1)

    def weighed(self, delays: np.ndarray, sigma: np.ndarray) -> Arrivals:
        """The arrivals with these delays and errors. Those that are held out get no weight."""
        arrivals = self.arrivals
        sigma = np.where(self.held_out, np.inf, sigma)
        of_groups = delays[arrivals.wave, self.delay_column]
        delay = np.where(self.is_pick, arrivals.with_delays(delays).delay, of_groups)
        return replace(arrivals, delay=delay, sigma=sigma)

    def locate(self, times: MeshTimes, arrivals: Arrivals, start: np.ndarray, loss: Loss) -> Locations:
        """Relocate the events. One that runs into a side or the bottom of the volume is not located."""
        fit = relocate(times, arrivals, start, loss)
        status = np.where(self.status == LOCATED, fit.status, self.status)
        touching = np.abs(fit.hypocentres[:, None, :3] - times.bounds) < _TOUCHING
        touching[:, 0, 2] = False
        status[touching.any(axis=(1, 2))] = OUTSIDE
        return fit if (status == fit.status).all() else fit_at(times, arrivals, fit.hypocentres, status, loss)

    def derivatives(self, times: MeshTimes, fit: Locations) -> Derivatives:
        """Trace the rays of the arrivals that have weight. The others' rows are empty."""
        arrivals, used = self.arrivals, fit.weight > 0
        slowness = self._ray_lengths(times, fit, used, arrivals.wave)
        if not arrivals.absolute.all():
            slowness -= self._ray_lengths(times, fit, used & ~arrivals.absolute, arrivals.minus)
        gradient = np.where(used[:, None], fit.gradient, 0.0)
        delay = arrivals.wave * self.delays.shape[1] + self.delay_column
        return Derivatives(slowness, gradient, arrivals.event, delay, ~arrivals.absolute)

    def coverage(self, derivatives: Derivatives, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many of the `used` picks' rays bear on each node, and their length there (km), for P and S."""
        matrix, shape = derivatives.slowness, (2, *self.nodes.shape)
        counted = np.repeat(used & self.is_pick, np.diff(matrix.indptr))
        hits = np.bincount(matrix.indices, counted, matrix.shape[1])
        density = np.bincount(matrix.indices, counted * np.abs(matrix.data), matrix.shape[1])
        return hits.reshape(shape), density.reshape(shape)

    def _ray_lengths(
        self, times: MeshTimes, fit: Locations, used: np.ndarray, waves: np.ndarray
    ) -> sparse.csr_array:
        batches = np.split(np.arange(len(used)), np.arange(_RAYS, len(used), _RAYS))
        parts = parallel_map(partial(self._trace, times, fit, used, waves), batches, label="Rays")
        return sparse.vstack(list(parts), format="csr")

    def _trace(
        self, times: MeshTimes, fit: Locations, used: np.ndarray, waves: np.ndarray, batch: np.ndarray
    ) -> sparse.csr_array:
        arrivals, rows, count = self.arrivals, batch[used[batch]], int(np.prod(self.nodes.shape))
        if not len(rows):
            return sparse.csr_array((len(batch), 2 * count))
        wave = waves[rows]
        rays = times.rays(fit.hypocentres[arrivals.event[rows], :3], arrivals.station[rows], wave)
        lengths = self.nodes.ray_lengths(rays)
        values, columns, starts = lengths.data, lengths.indices, lengths.indptr
        columns += np.repeat(wave * count, np.diff(starts)).astype(np.int32)
        starts = starts[np.r_[0, np.cumsum(used[batch])]].astype(np.int32)
        return sparse.csr_array((values, columns, starts), (len(batch), 2 * count))
