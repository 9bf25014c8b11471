"""Exact times in a 1-D model."""

from copy import copy
from functools import cached_property

import numpy as np

from geocrust.core.model.profile import Profile
from geocrust.core.runtime.errors import GeocrustError
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import PHASES, VELOCITIES

HIGHEST, DEEPEST = -10.0, 800.0  # km; the range in which rays are sought
_PIECE = 25.0  # km; over this the flattened velocity is linear to 2 parts in a million
_NEAR = 100.0  # km; up to here the solver for constant layers is within 0.5 ms of the other on a sphere
_ROUGHLY_NEAR = 700.0  # km; and up to here within about 0.1 s
_PG, _PN = PHASES.index("Pg"), PHASES.index("Pn")


class ProfileTimes:
    """`Times` by ray theory, with no grid. Rock is continued upward through water and air.

    The solver of `gradient` serves any model and phase. Nearby first arrivals in constant layers go to that of
    `layered`, which is five times as fast.

    `bounds` may be set to anything within `reach`.
    """

    def __init__(self, profile: Profile, frame: Frame, stations: np.ndarray) -> None:
        self.profile, self.frame, self.stations = profile, frame, stations
        low, high = stations.min(axis=0), stations.max(axis=0)
        margin = max(300.0, (high - low).max() / 2)
        self.bounds = np.array([[*(low[:2] - margin), min(low[2], 0.0)], [*(high[:2] + margin), 700.0]])
        self.reach = np.array([[-np.inf, -np.inf, HIGHEST], [np.inf, np.inf, DEEPEST]])
        self._layers: dict[int, np.ndarray] = {}
        self._near = _NEAR

    def rough(self) -> "ProfileTimes":
        """The same times, for a search that only needs to come close: the faster solver reaches further."""
        other = copy(self)
        other._near = _ROUGHLY_NEAR
        return other

    def __call__(
        self, points: np.ndarray, station: np.ndarray, wave: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        ends = self.stations.take(station, axis=0)
        distance, by_x, by_y = self.frame.distances_and_gradients(points, ends)
        source = points[:, 2].copy()
        receiver = ends[:, 2].copy()
        found = self._in_constant_layers(distance, source, receiver, wave)
        if len(rest := np.flatnonzero(np.isnan(found[:, 0]))):
            found[rest] = self._in_any_layers(distance[rest], source[rest], receiver[rest], wave[rest])
        time = found[:, 0].copy()
        found[:, 0] = found[:, 1] * by_x
        found[:, 1] *= by_y
        return time, found

    def _in_constant_layers(
        self, distance: np.ndarray, source: np.ndarray, receiver: np.ndarray, wave: np.ndarray
    ) -> np.ndarray:
        """Rows of the time and its derivatives by distance and depth; NaN for the rays that need the other solver."""
        found = np.full((len(wave), 3), np.nan)
        if self._tables is not None:
            from geocrust.forward.timing.layered import first_arrivals

            moho = self.profile.moho
            in_crust = np.maximum(source, receiver) < (np.inf if moho is None else moho)
            suited = (wave < _PG) | ((wave < _PN) & in_crust)
            suited &= (distance < (np.inf if self.frame.flat else self._near)) & np.isfinite(source)
            suited &= np.isfinite(self._tables[:, 0, 0, 2]).take(wave, mode="clip")
            first_arrivals(self._tables, np.where(suited, wave, -1), distance, source, receiver, found)
        return found

    def _in_any_layers(
        self, distance: np.ndarray, source: np.ndarray, receiver: np.ndarray, wave: np.ndarray
    ) -> np.ndarray:
        """The same rows. Where Pn does not exist PmP answers, and then the first arrival."""
        from geocrust.forward.timing.gradient import FIRST, MANTLE, REFLECTED

        found = self._solve(distance, source, receiver, wave)
        for branch in (np.where(wave // 2 == MANTLE, REFLECTED, FIRST), FIRST):
            if (lost := np.isnan(found[:, 0])).any():
                other = 2 * branch + wave % 2
                found[lost] = self._solve(distance[lost], source[lost], receiver[lost], other[lost])
        found[:, 2] /= self.frame.shrinkage(source)
        return found[:, :3]

    @cached_property
    def _tables(self) -> np.ndarray | None:
        """The `layer_table` of P, S, Pg and Sg, if the layers are constant. A wave that the model lacks has NaN."""
        rock = self.profile.solid()
        pieces = rock.segments
        jump_at_top = len(rock.depth) > 1 and rock.depth[0] == rock.depth[1]
        if jump_at_top or pieces.filter(regex="^v[ps]_gradient$").fillna(0).to_numpy().any():
            return None
        from geocrust.forward.timing.layered import layer_table

        velocities = pieces.reindex(columns=list(VELOCITIES)).to_numpy(dtype=float, copy=True).T
        velocities[~(velocities > 0).all(axis=1)] = np.nan
        top = pieces["top"].to_numpy(dtype=float, copy=True)
        # For Pg, the lowest layer of the crust goes on in place of the mantle.
        crust = len(top) if rock.moho is None else max(int(np.searchsorted(top, rock.moho)), 1)
        in_crust = velocities[:, np.minimum(np.arange(len(top)), crust - 1)]
        return np.stack([layer_table(top, row.copy(), self.frame.radius) for row in (*velocities, *in_crust)])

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
