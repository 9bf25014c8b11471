"""Exact times in a 1-D model."""

import numpy as np

from geocrust.core.model.profile import Profile
from geocrust.core.runtime.errors import GeocrustError
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import VELOCITIES

HIGHEST, DEEPEST = -10.0, 800.0  # km; the range in which rays are sought
_PIECE = 25.0  # km; over this the flattened velocity is linear to 2 parts in a million


class ProfileTimes:
    """`Times` by ray theory, with no grid. Rock is continued upward through water and air.

    `bounds` may be set to anything within `reach`.
    """

    def __init__(self, profile: Profile, frame: Frame, stations: np.ndarray) -> None:
        self.profile, self.frame, self.stations = profile, frame, stations
        low, high = stations.min(axis=0), stations.max(axis=0)
        margin = max(300.0, (high - low).max() / 2)
        self.bounds = np.array([[*(low[:2] - margin), min(low[2], 0.0)], [*(high[:2] + margin), 700.0]])
        self.reach = np.array([[-np.inf, -np.inf, HIGHEST], [np.inf, np.inf, DEEPEST]])
        self._layers: dict[int, np.ndarray] = {}

    def __call__(
        self, points: np.ndarray, station: np.ndarray, wave: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        from geocrust.forward.timing.gradient import FIRST, MANTLE, REFLECTED

        ends = self.stations.take(station, axis=0)
        distance, by_x, by_y = self.frame.distances_and_gradients(points, ends)
        found = self._solve(distance, points[:, 2], ends[:, 2], wave)
        for branch in (np.where(wave // 2 == MANTLE, REFLECTED, FIRST), FIRST):
            if (lost := np.isnan(found[:, 0])).any():
                other = 2 * branch + wave % 2
                found[lost] = self._solve(distance[lost], points[lost, 2], ends[lost, 2], other[lost])
        by_depth = found[:, 2] / self.frame.shrinkage(points[:, 2])
        return found[:, 0], np.column_stack([found[:, 1] * by_x, found[:, 1] * by_y, by_depth])

    def exists(self, points: np.ndarray, station: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """Whether each phase joins its point and station."""
        ends = self.stations[station]
        found = self._solve(self.frame.distances(points, ends), points[:, 2], ends[:, 2], wave)
        return np.isfinite(found[:, 0])

    def path(self, point: np.ndarray, station: int, wave: int) -> np.ndarray:
        """The points of a ray that exists, from `point` to the station."""
        end, layers = self.stations[station], self.layers(wave % 2)
        distance = self.frame.distances(point[None], end[None])
        _, p, _, turn = self._solve(distance, point[2:], end[2:], np.array([wave]))[0]
        first, last = self.frame.flattened(np.array([point[2], end[2]]))
        if np.isnan(turn):
            z = _crossing(layers, first, last)
        else:
            z = np.r_[_crossing(layers, first, turn), _crossing(layers, turn, last)]
        top, base, v_top, v_base = layers[np.searchsorted(layers[:, 0], (z[1:] + z[:-1]) / 2, "right") - 1].T
        v1, v2 = (v_top + (v_base - v_top) * (at - top) / (base - top) for at in (z[:-1], z[1:]))
        cosines = sum(np.sqrt(np.maximum(1 - (p * v) ** 2, 1e-12)) for v in (v1, v2))
        steps = np.abs(np.diff(z)) * p * (v1 + v2) / cosines
        # What is left of the distance is covered level: at the turning point, or where the rock is fastest.
        level = np.argmax(np.maximum(v1, v2)) if np.isnan(turn) else len(_crossing(layers, first, turn)) - 1
        steps[level] = max(steps[level] + distance[0] - steps.sum(), 1e-9)
        along = np.r_[0, np.cumsum(steps)] / steps.sum()
        return np.column_stack([point[:2] + np.outer(along, end[:2] - point[:2]), self.frame.unflattened(z)])

    def layers(self, kind: int) -> np.ndarray:
        """The flattened layers for P (0) or S (1), as `gradient` takes them."""
        if kind not in self._layers:
            name, nodes = VELOCITIES[kind], self.profile.depth
            self.profile.require(name)
            edges = np.unique(np.clip([HIGHEST, *nodes, DEEPEST], HIGHEST, DEEPEST))
            if not self.frame.flat:
                parts = np.ceil(np.diff(edges) / _PIECE).astype(int)
                edges = np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], edges)
            ends = np.column_stack([edges[:-1], edges[1:]])
            inside = np.column_stack([edges[:-1], np.nextafter(edges[1:], -np.inf)])
            velocity = self.profile.sample(0, 0, inside, [name], rock=True)[name]
            if not (velocity > 0).all():
                depth = ends[~(velocity > 0)][0]
                raise GeocrustError(f"the model has no {name} above 0 at a depth of {depth:g} km. Give one.")
            self._layers[kind] = np.hstack(
                [self.frame.flattened(ends), velocity / self.frame.shrinkage(ends)]
            )
        return self._layers[kind]

    def _solve(
        self, distance: np.ndarray, source: np.ndarray, end: np.ndarray, wave: np.ndarray
    ) -> np.ndarray:
        from geocrust.forward.timing.gradient import travel_times

        flattened, moho = self.frame.flattened, self.profile.moho
        level = np.inf if moho is None else float(flattened(np.array([moho]))[0])
        found = np.empty((len(wave), 4))
        for kind in (0, 1):
            if len(rows := np.flatnonzero(wave % 2 == kind)):
                depths, branch = (flattened(source[rows]), flattened(end[rows])), wave[rows].astype(int) // 2
                found[rows] = travel_times(self.layers(kind), level, distance[rows], *depths, branch)
        return found


def _crossing(layers: np.ndarray, start: float, end: float) -> np.ndarray:
    """Depths from `start` to `end`: the layers' tops, and more, ever closer together towards `end`."""
    tops = layers[:, 0][(layers[:, 0] > min(start, end)) & (layers[:, 0] < max(start, end))]
    depths = np.sort(np.r_[tops, end + (start - end) * np.linspace(0, 1, 41) ** 2])
    return depths if end >= start else depths[::-1]
