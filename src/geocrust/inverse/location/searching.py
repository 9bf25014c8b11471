"""Finding hypocentres with no starting location.

The best nodes of two coarse grids are refined, and so is a point under the first station to record the event.
Layers give the misfit several minima in depth, so the whole range of depths is then scanned beneath the best
epicentre, and again more finely.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from geocrust.core.runtime.executor import parallel_map
from geocrust.forward.timing.phases import PHASES, Times
from geocrust.forward.timing.profile import ProfileTimes
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.fitting import LOCATED, Locations, Loss, Misfit, fit_at, obstacles

AT_EDGE = "at the edge of the volume"
_NODES = 14  # along x and along y, in each grid
_GRID_DEPTHS = (8.0, 35.0, 130.0)  # km below the top
_UNDER_FIRST_STATION = np.array([0.1, 0.1, 7.0])  # km
_SAME_PLACE = 0.5  # km and s
_SCAN_DEPTHS = np.r_[0.2, 1.5, 3:12:2, 13.5:24:3.3, 28:50:6, 55, 67, 82, 100, 130, 180, 260, 400]
_FINE_SCAN = np.array([-1.0, -0.6, -0.3, -0.12, 0.12, 0.3, 0.6, 1.0])  # of the coarse scan's step
_TOUCHING = 1e-3  # km


def find_hypocentres(
    times: Times, arrivals: Arrivals, loss: Loss = "robust", depth: np.ndarray | None = None
) -> Locations:
    """Locate every event. `depth` (km, for each event) fixes the depths."""
    search = Search(times, arrivals, depth)
    return search.finish(arrivals, loss, search.rough(arrivals, loss))


class Search:
    """The two stages of the search, between which the arrivals' errors may change."""

    def __init__(self, times: Times, arrivals: Arrivals, depth: np.ndarray | None) -> None:
        self.times = times
        self.rough_times = times.rough() if isinstance(times, ProfileTimes) else times
        self.depth = depth
        self.status = obstacles(arrivals, depth is not None)
        if depth is not None:
            top, bottom = times.bounds[:, 2]
            self.status[(self.status == LOCATED) & np.isnan(depth)] = "no depth to fix"
            self.status[(self.status == LOCATED) & ((depth < top) | (depth > bottom))] = (
                "depth outside the volume"
            )
        self._events = np.flatnonzero(self.status == LOCATED)
        self._grids = _Grids(self.rough_times, arrivals.weighted()) if len(self._events) else None

    def rough(self, arrivals: Arrivals, loss: Loss) -> np.ndarray:
        """Each event's best minimum below its three starts, shaped (events, 4); NaN if it cannot be located."""

        def work(best: _Best, events: np.ndarray) -> None:
            assert self._grids is not None
            depth = None if self.depth is None else self.depth[events]
            best.refine(*_distinct_starts(best.misfit, self._grids, depth))

        return self._in_batches(self.rough_times, arrivals, loss, work, "Locating")

    def finish(self, arrivals: Arrivals, loss: Loss, start: np.ndarray) -> Locations:
        """The best minimum at any depth beneath the `rough` epicentres."""
        top, bottom = self.times.bounds[:, 2]
        levels = np.unique(np.minimum(top + _SCAN_DEPTHS, bottom))

        def work(best: _Best, events: np.ndarray) -> None:
            best.refine(np.arange(len(events)), start[events])
            if self.depth is None:
                best.scan(np.tile(levels, (len(events), 1)))
                depth = best.trials[:, 2:3]
                coarse_step = 2.0 + 0.1 * (depth - top)
                best.scan(np.clip(depth + coarse_step * _FINE_SCAN, top, bottom))

        def polish(best: _Best, events: np.ndarray) -> None:
            best.refine(np.arange(len(events)), found[events])

        found = self._in_batches(self.rough_times, arrivals, loss, work, "Depths")
        if self.rough_times is not self.times:
            found = self._in_batches(self.times, arrivals, loss, polish, "")
        return self.fit_at(arrivals, loss, found)

    def fit_at(self, arrivals: Arrivals, loss: Loss, hypocentres: np.ndarray) -> Locations:
        """The fit, in which an event that has run into a side of the volume is not located."""
        status = self.status.copy()
        status[at_edge(self.times, hypocentres)] = AT_EDGE
        return fit_at(self.times, arrivals, hypocentres, status, loss, self.depth is not None)

    def _in_batches(
        self,
        times: Times,
        arrivals: Arrivals,
        loss: Loss,
        work: Callable[["_Best", np.ndarray], None],
        label: str,
    ) -> np.ndarray:
        used = arrivals.weighted()

        def run(events: np.ndarray) -> np.ndarray:
            best = _Best(Misfit(times, used.take(events), loss, self.depth is not None))
            work(best, events)
            return best.trials

        hypocentres = np.full((len(self.status), 4), np.nan)
        if len(self._events):
            hypocentres[self._events] = np.vstack(
                list(parallel_map(run, used.batches(self._events), label=label))
            )
        return hypocentres


def at_edge(times: Times, hypocentres: np.ndarray) -> np.ndarray:
    """Whether each event has run into a side of the volume."""
    return (np.abs(hypocentres[:, None, :2] - times.bounds[:, :2]) < _TOUCHING).any(axis=(1, 2))


class _Grids:
    """Times to the nodes of two grids: over the whole volume, and round the stations."""

    def __init__(self, times: Times, arrivals: Arrivals) -> None:
        low, high = times.bounds
        depths = np.unique(np.minimum(low[2] + np.array(_GRID_DEPTHS), (low[2] + 3 * high[2]) / 4))
        across = np.linspace(-0.5, 0.5, 2 * _NODES + 1)[1::2]
        heard = times.stations[np.unique(arrivals.station), :2]
        middle = (heard.min(axis=0) + heard.max(axis=0)) / 2
        width = max(2 * np.ptp(heard, axis=0).max(), 20.0)
        grids = []
        for centre, size in (((low + high)[:2] / 2, (high - low)[:2]), (middle, np.full(2, width))):
            x, y = np.clip(centre + np.outer(across, size), low[:2], high[:2]).T
            grids.append(np.stack(np.meshgrid(x, y, depths), axis=-1).reshape(-1, 3))
        self.nodes = np.vstack(grids)
        self.keys = np.unique(self._keys(arrivals))
        self.tables = np.array(list(parallel_map(partial(self._table, times), self.keys)), dtype=np.float32)

    def _table(self, times: Times, key: int) -> np.ndarray:
        station, wave = (np.full(len(self.nodes), value) for value in divmod(key, len(PHASES)))
        return times(self.nodes, station, wave)[0]

    @staticmethod
    def _keys(arrivals: Arrivals) -> np.ndarray:
        return arrivals.station * len(PHASES) + arrivals.wave

    def starts(self, arrivals: Arrivals) -> np.ndarray:
        """The best trial in each grid, by the absolute times, shaped (events, 2, 4)."""
        from geocrust.inverse.location.hypocentre import best_nodes

        timed = replace(arrivals, sigma=np.where(arrivals.absolute, arrivals.sigma, np.inf)).weighted()
        which = np.searchsorted(self.keys, self._keys(timed))
        best, origin = best_nodes(self.tables, which, timed.time - timed.delay, timed.offsets, 2)
        return np.dstack([self.nodes[best], origin])


class _Best:
    """Each event's best trial so far, and its loss."""

    def __init__(self, misfit: Misfit) -> None:
        count = len(misfit.arrivals.reference)
        self.misfit = misfit
        self.trials = np.full((count, 4), np.nan)
        self.loss = np.full(count, np.inf)

    def refine(self, events: np.ndarray, trials: np.ndarray) -> None:
        """Descend from more trials."""
        trials, losses = self.misfit.descend(events, trials, 50)
        np.minimum.at(self.loss, events, losses)
        winning = losses == self.loss[events]
        self.trials[events[winning]] = trials[winning]

    def scan(self, depths: np.ndarray) -> None:
        """Refine the other minima among `depths`, shaped (events, n), that might be lower."""
        trials, loss, _ = self.misfit.by_depth(self.trials, depths)
        # The best so far takes its place among the depths, so that its own basin is not tried again.
        order = np.argsort(np.column_stack([depths, self.trials[:, 2]]), axis=1)
        curve = np.take_along_axis(np.column_stack([loss, self.loss]), order, axis=1)
        padded = np.pad(curve, ((0, 0), (1, 1)), constant_values=np.inf)
        dips = (curve < padded[:, :-2]) & (curve <= padded[:, 2:]) & (order < depths.shape[1])
        event, place = np.nonzero(dips & (curve < 1.5 * self.loss[:, None] + 8))
        self.refine(event, trials[event, order[event, place]])


def _distinct_starts(
    misfit: Misfit, grids: _Grids, depth: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Events, and trials that have come roughly down from their three starts. Those at one place go on as one."""
    arrivals = misfit.arrivals
    count = len(arrivals.reference)
    first_station = misfit.times.stations[arrivals.station[arrivals.offsets[:-1]]]
    beneath = np.clip(first_station + _UNDER_FIRST_STATION, *misfit.times.bounds)
    starts = np.hstack([grids.starts(arrivals), misfit.with_origins(np.arange(count), beneath)[:, None]])
    if depth is not None:
        starts[:, :, 2] = depth[:, None]
    events = np.repeat(np.arange(count), starts.shape[1])
    trials = misfit.descend(events, starts.reshape(-1, 4), 20, rough=True)[0]
    grouped = trials.reshape(starts.shape)
    same = np.abs(grouped[:, :, None] - grouped[:, None]).max(axis=3) < _SAME_PLACE
    distinct = ~np.tril(same, -1).any(axis=2).ravel()
    return events[distinct], trials[distinct]
