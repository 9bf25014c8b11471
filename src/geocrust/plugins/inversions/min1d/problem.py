"""The data, the unknowns and the settings of one inversion, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geocrust.forward.kernels import layer_table
from geocrust.inverse import arctan_loss, robust_sigma
from geocrust.plugins.inversions.min1d import coupled

LEAST_PICKS = 4
WAVES = ("P", "S")

_CUTOFF = 5.0  # standard deviations at which a pick keeps half its weight
_LEAST_SCATTER = 0.005  # s


class State(NamedTuple):
    """Every unknown. Row 0 of `velocity` (2, layers) and of `delay` (2, stations) is P, and row 1 is S."""

    velocity: np.ndarray
    delay: np.ndarray
    hypocentres: np.ndarray
    """(events, 4): x, y, depth, origin time."""


class Stage(NamedTuple):
    """A run of iterations. Velocities and delays move in each `every`-th, and hypocentres in all."""

    iterations: int
    every: int
    velocity_damping: float


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of `Minimum1D` that steer the iterations, after a control file has had its say.

    Args:
        layer_damping: (2, layers); the velocity damping is multiplied by its square.
        plain_steps: Take VELEST's steps, and relocate only the events that one leaves worse off.
        least_step: Stop when a step of all the unknowns is shorter than this.
    """

    stages: tuple[Stage, ...]
    hypocentre_damping: tuple[float, float, float]
    delay_damping: float
    layer_damping: np.ndarray
    velocity_step: float
    depth_step: float
    low_velocity_layers: bool
    prior: float
    robust: bool
    plain_steps: bool = False
    least_step: float = 0.0


class Linear(NamedTuple):
    """For each pick: its residual, derivatives by the hypocentre, km in each layer, and refractor."""

    residual: np.ndarray
    gradient: np.ndarray
    lengths: np.ndarray
    refractor: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """Picks, sorted by event, and the layers that are to explain them.

    Args:
        event, station, wave, time, weight: One for each pick. A pick of weight 0 gets a residual, no more.
        stations: (stations, 3): x, y, depth.
        known: For each event, whether its position is held.
        ceiling: The least depth of a hypocentre.
        delay_groups: (2, stations). Delays with one number are one unknown; those with -1 are held.
        layer_groups: (2, layers), likewise for the velocities, none of which is held.
        tied_vpvs: If given, S velocities and delays follow from P's by this ratio.
        minus: For each pick, whether it is an S−P time. Its P pick is among the others, with no weight.
    """

    event: np.ndarray
    station: np.ndarray
    wave: np.ndarray
    time: np.ndarray
    weight: np.ndarray
    stations: np.ndarray
    known: np.ndarray
    top: np.ndarray
    radius: float
    ceiling: float
    delay_groups: np.ndarray
    layer_groups: np.ndarray
    tied_vpvs: float | None = None
    minus: np.ndarray | bool = False

    @cached_property
    def absolute(self) -> np.ndarray:
        """The picks that are not S−P times."""
        return ~np.broadcast_to(self.minus, self.time.shape)

    @cached_property
    def partner(self) -> np.ndarray:
        """For each S−P time its P pick, and −1 for the others."""
        partner = np.full(len(self.time), -1)
        if not self.absolute.all():
            place = self.event * len(self.stations) + self.station
            p_picks = np.flatnonzero(self.wave == 0)
            p_picks = p_picks[np.argsort(place[p_picks])]
            partner[~self.absolute] = p_picks[np.searchsorted(place[p_picks], place[~self.absolute])]
        return partner

    def delays_of(self, delay: np.ndarray) -> np.ndarray:
        """Each pick's share of station delays that are shaped (2, stations, ...)."""
        found = delay[self.wave, self.station]
        found[~self.absolute] -= delay[0, self.station[~self.absolute]]
        return found

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.searchsorted(self.event, np.arange(len(self.known) + 1))

    @cached_property
    def used(self) -> np.ndarray:
        return self.weight > 0

    @cached_property
    def waves(self) -> list[int]:
        """The waves that have picks."""
        return [wave for wave in (0, 1) if (self.wave[self.used] == wave).any()]

    def per_event(self, values: np.ndarray) -> np.ndarray:
        """Each event's sum of a value of its picks."""
        return np.bincount(self.event, values, len(self.known))

    def per_station(self, values: np.ndarray) -> np.ndarray:
        """(2, stations): the sums of a value of the picks."""
        count = len(self.stations)
        return np.bincount(self.wave * count + self.station, values, 2 * count).reshape(2, count)

    def without_sparse_events(self) -> "Problem":
        """The problem with no weight on the events that their picks cannot locate."""
        pairs = np.unique((self.event * len(self.stations) + self.station)[self.used])
        stations = np.bincount(pairs // len(self.stations), minlength=len(self.known))
        enough = self.known | ((self.per_event(self.used) >= LEAST_PICKS) & (stations >= 3))
        enough &= self.per_event(self.used & self.absolute) > 0
        return replace(self, weight=self.weight * enough[self.event])

    def only(self, wave: int, reference: int | None) -> "Problem":
        """The problem for one wave, whose delay at the reference station is held."""
        groups = self.delay_groups.copy()
        if reference is not None:
            groups[wave, groups[wave] == groups[wave, reference]] = -1
        alone = replace(self, weight=self.weight * (self.wave == wave) * self.absolute, delay_groups=groups)
        return alone.without_sparse_events()

    @cached_property
    def unknowns(self) -> tuple[np.ndarray, np.ndarray]:
        """For the velocities and then the delays: the unknown that each follows (or -1), and its factor."""
        layers = self.layer_groups.copy()
        groups = np.where(self.delay_groups < 0, -1, self.delay_groups + layers.size)
        velocity_factor, delay_factor = np.ones(layers.shape), np.ones(groups.shape)
        if self.tied_vpvs:
            layers[1], groups[1] = layers[0], groups[0]
            velocity_factor[1], delay_factor[1] = 1 / self.tied_vpvs, self.tied_vpvs
        labels = np.r_[layers.ravel(), groups.ravel()]
        seen = np.r_[layers[self.waves].ravel(), groups[self.per_station(self.used) > 0]]
        free = np.unique(seen[seen >= 0])
        column = np.where(np.isin(labels, free), np.searchsorted(free, labels), -1)
        return column, np.r_[velocity_factor.ravel(), delay_factor.ravel()]

    @cached_property
    def _rays(self) -> np.ndarray:
        unlimited = np.full(len(self.time), np.inf)
        return np.column_stack(
            [self.stations[self.station], self.wave, self.time, self.weight, unlimited, self.absolute]
        )

    def _arguments(
        self, state: State, cutoff: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rays = self._rays.copy()
        rays[:, coupled.TIME] -= self.delays_of(state.delay)
        rays[:, coupled.CUTOFF] = cutoff
        tables = np.stack([layer_table(self.top, np.array(row), self.radius) for row in state.velocity])
        return tables, rays, self.offsets

    def linearise(self, state: State) -> Linear:
        count = len(self.time)
        found = Linear(
            np.empty(count), np.empty((count, 4)), np.empty((count, len(self.top))), np.empty(count, int)
        )
        coupled.linearise(*self._arguments(state, np.inf), state.hypocentres, *found)
        return found

    def cutoffs(self, residual: np.ndarray, robust: bool) -> np.ndarray:
        """The residual at which each pick would keep half its weight, from the scatter of its wave."""
        cutoff = np.full(len(residual), np.inf)
        for wave in self.waves if robust else ():
            own = self.used & (self.wave == wave)
            precision = np.sqrt(self.weight[own] / self.weight[own].mean())
            scatter = max(robust_sigma(residual[own] * precision), _LEAST_SCATTER)
            cutoff[own] = _CUTOFF * scatter / precision
        return cutoff

    def weigh(self, residual: np.ndarray, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each event's cost, and each pick's weight once outliers have lost theirs."""
        cost, factor = arctan_loss(residual, cutoff)
        return self.per_event(self.weight * cost), self.weight * factor

    def redundancy(self, state: State, weighted_residual: np.ndarray) -> float:
        """How many picks count as one independent datum: the design effect of Kish (1965), at least 1.

        What a 1-D model cannot explain is shared by the rays from one octant of the events to one station.
        """
        places = state.hypocentres[:, :3]
        octant = (places > np.median(places, axis=0)) @ [1, 2, 4]
        sums = np.bincount(
            (octant[self.event] * 2 + self.wave) * len(self.stations) + self.station, weighted_residual
        )
        return max(float(sums @ sums) / max(float(weighted_residual @ weighted_residual), 1e-300), 1.0)

    def event_damping(self, settings: Settings) -> np.ndarray:
        """(events, 4)."""
        time, epicentre, depth = settings.hypocentre_damping
        damping = np.tile(np.maximum([epicentre, epicentre, depth, time], 1e-6), (len(self.known), 1))
        damping[self.known, :3] = coupled.HELD
        return damping

    def relocate(
        self,
        state: State,
        settings: Settings,
        cutoff: np.ndarray,
        steps: int,
        convex: bool = False,
        enough: np.ndarray | None = None,
    ) -> tuple[State, np.ndarray]:
        """The state with better hypocentres, and each event's cost. See `coupled.relocate`."""
        hypocentres, costs = state.hypocentres.copy(), np.empty(len(self.known))
        enough = np.zeros(len(costs)) if enough is None else enough
        picks, damping = self._arguments(state, cutoff), self.event_damping(settings)
        coupled.relocate(*picks, damping, self.ceiling, steps, convex, enough, hypocentres, costs)
        hypocentres[self.known, :3] = state.hypocentres[self.known, :3]
        return state._replace(hypocentres=hypocentres), costs

    def below_first_stations(self, depth: float = 8.0) -> np.ndarray:
        """Trial hypocentres, `depth` km below the station that each event reached first."""
        order = np.lexsort((self.time, ~(self.used & self.absolute), self.event))
        first = order[np.minimum(self.offsets[:-1], len(order) - 1)]
        places = self.stations[self.station[first]] + [0.1, 0.1, depth]
        places[:, 2] = np.maximum(places[:, 2], self.ceiling)
        return np.column_stack([places, self.time[first] - depth / 6])
