"""Finding hypocentres with no starting location.

The best nodes of two coarse grids are refined, and so is a point under the first station to record the event.
 Layers give the misfit several minima in depth, so the whole
range of depths is then scanned beneath the best epicentre, and again more finely.
"""

from functools import partial

import numpy as np

from geocrust.core.runtime.executor import parallel_map
from geocrust.forward.timing.phases import PHASES, Times
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.fitting import (
    LOCATED,
    Locations,
    Loss,
    Misfit,
    fit_at,
    obstacles,
    with_origins,
)

AT_EDGE = "at the edge of the volume"
_NODES = 14  # along x and along y, in each grid
_GRID_DEPTHS = (8.0, 35.0, 130.0)  # km below the top
_SCAN_DEPTHS = np.r_[0.2, 1.5, 3:12:2, 13.5:24:3.3, 28:50:6, 55, 67, 82, 100, 130, 180, 260, 400]
_FINE_SCAN = np.array([-1.0, -0.6, -0.3, -0.12, 0.12, 0.3, 0.6, 1.0])  # of the coarse scan's step


def find_hypocentres(
    times: Times, arrivals: Arrivals, loss: Loss = "robust", depth: np.ndarray | None = None
) -> Locations:
    """Locate every event. `depth` (km, for each event) fixes the depths."""
    fixed = depth is not None
    status = obstacles(arrivals, fixed)
    if depth is not None:
        status[(status == LOCATED) & np.isnan(depth)] = "no depth to fix"
        status[(status == LOCATED) & (np.clip(depth, *times.bounds[:, 2]) != depth)] = (
            "depth outside the volume"
        )
    events, used = np.flatnonzero(status == LOCATED), arrivals.weighted()
    hypocentres = np.full((len(status), 4), np.nan)
    if len(events):
        grids = _Grids(times, used)
        batches = used.batches(events)
        tasks = [(used.take(batch), None if depth is None else depth[batch]) for batch in batches]
        found = parallel_map(partial(_search, times, grids, loss), tasks, label="Locating")
        hypocentres[events] = np.vstack(list(found))
    status[(np.abs(hypocentres[:, None, :2] - times.bounds[:, :2]) < 1e-3).any(axis=(1, 2))] = AT_EDGE
    return fit_at(times, arrivals, hypocentres, status, loss, fixed)


class _Grids:
    """Times to the nodes of two grids: over the whole volume, and round the stations."""

    def __init__(self, times: Times, arrivals: Arrivals) -> None:
        low, high = times.bounds
        depths = np.unique(np.minimum(low[2] + np.array(_GRID_DEPTHS), (low[2] + 3 * high[2]) / 4))
        across = np.linspace(-0.5, 0.5, 2 * _NODES + 1)[1::2]
        heard = times.stations[np.unique(arrivals.station), :2]
        middle, width = (
            (heard.min(axis=0) + heard.max(axis=0)) / 2,
            max(2 * np.ptp(heard, axis=0).max(), 20.0),
        )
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
        """The best trial in each grid, shaped (events, 2, 4)."""
        from geocrust.inverse.location.hypocentre import best_nodes

        which = np.searchsorted(self.keys, self._keys(arrivals))
        best, origin = best_nodes(self.tables, which, arrivals.time - arrivals.delay, arrivals.offsets, 2)
        return np.dstack([self.nodes[best], origin])


def _search(times: Times, grids: _Grids, loss: Loss, task: tuple[Arrivals, np.ndarray | None]) -> np.ndarray:
    arrivals, depth = task
    misfit, starts = Misfit(times, arrivals, loss, depth is not None), grids.starts(arrivals)
    count = len(starts)
    first = np.clip(times.stations[arrivals.station[arrivals.offsets[:-1]]] + [0.1, 0.1, 7.0], *times.bounds)
    starts = np.hstack([starts, with_origins(misfit, np.arange(count), first)[:, None]])
    if depth is not None:
        starts[:, :, 2] = depth[:, None]
    events = np.repeat(np.arange(count), starts.shape[1])
    trials = misfit.descend(events, starts.reshape(-1, 4), 20, rough=True)[0]
    # Starts that have come to one place go on as one.
    grouped = trials.reshape(starts.shape)
    same = np.abs(grouped[:, :, None] - grouped[:, None]).max(axis=3) < 0.5
    distinct = ~np.tril(same, -1).any(axis=2).ravel()
    best, least = np.full((count, 4), np.nan), np.full(count, np.inf)

    def refine(events: np.ndarray, trials: np.ndarray) -> None:
        trials, losses = misfit.descend(events, trials, 50)
        np.minimum.at(least, events, losses)
        best[events[losses == least[events]]] = trials[losses == least[events]]

    refine(events[distinct], trials[distinct])
    if depth is None:
        top, bottom = times.bounds[:, 2]
        levels = np.unique(np.minimum(top + _SCAN_DEPTHS, bottom))
        refine(*_scan(misfit, best, least, np.tile(levels, (count, 1))))
        step = 2.0 + 0.1 * (best[:, 2:3] - top)
        refine(*_scan(misfit, best, least, np.clip(best[:, 2:3] + step * _FINE_SCAN, top, bottom)))
    return best


def _scan(
    misfit: Misfit, best: np.ndarray, least: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Events and trials that are worth refining: the other minima among `depths`, shaped (events, n)."""
    levels = depths.shape[1]
    trials, loss, _ = misfit.by_depth(best, depths)
    # The best so far takes its place among the depths, so that its own basin is not tried again.
    order = np.argsort(np.column_stack([depths, best[:, 2]]), axis=1)
    curve = np.take_along_axis(np.column_stack([loss, least]), order, axis=1)
    padded = np.pad(curve, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = (curve < padded[:, :-2]) & (curve <= padded[:, 2:]) & (order < levels)
    event, place = np.nonzero(dips & (curve < 1.5 * least[:, None] + 8))
    return event, trials[event, order[event, place]]
