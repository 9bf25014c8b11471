"""One damped least-squares step of hypocentres, velocities and delays together.

Each event's four unknowns are eliminated from the normal equations and found afterwards from the rest.
That gives the same step as solving for everything at once, at a cost that is linear in the events.
"""

from functools import cached_property

import numpy as np

from geocrust.inverse import nonnegative_least_squares
from geocrust.plugins.inversions.min1d import coupled
from geocrust.plugins.inversions.min1d.problem import Linear, Problem, Settings, State

LEAST_VPVS = 1.2

_NEXT_LAYER, _OTHER_WAVE = 0.8, 0.3  # how alike the prior takes two velocities' departures to be
_S_SHARE = 0.8  # of the prior's spread in Vp


def prior_precision(problem: Problem, spread: float) -> np.ndarray:
    """The inverse covariance of the velocities about the starting model; zero if `spread` is.

    Departures are correlated, so a layer that few rays reach follows its neighbours. Left behind, it
    would hide from the head waves that could correct it, or catch those that belong elsewhere.
    """
    layers = np.arange(len(problem.top))
    waves = np.zeros((2, 2))
    own = np.ix_(*[[0] if problem.tied_vpvs else problem.waves] * 2)
    if spread:
        shared = _OTHER_WAVE * _S_SHARE
        waves[own] = np.linalg.inv(spread**2 * np.array([[1, shared], [shared, _S_SHARE**2]])[own])
    return np.kron(waves, np.linalg.inv(_NEXT_LAYER ** np.abs(layers[:, None] - layers)))


class Equations:
    """The normal equations about one state. `weight` has been lowered for outliers."""

    def __init__(
        self, problem: Problem, settings: Settings, state: State, linear: Linear, weight: np.ndarray
    ) -> None:
        self.problem, self.settings, self.state = problem, settings, state
        self.linear, self.weight = linear, weight
        self.column, self.factor = problem.unknowns
        self.velocities = int(self.column[: state.velocity.size].max()) + 1

    def _event_sums(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.problem.known), 4, values.shape[1]))
        coupled.event_sums(self.problem.offsets, self.weight, self.linear.gradient, values, sums)
        return sums

    @cached_property
    def event_matrices(self) -> np.ndarray:
        """(events, 4, 4), undamped."""
        return self._event_sums(self.linear.gradient)

    @cached_property
    def _whitening(self) -> np.ndarray:
        matrices = self.event_matrices + self.problem.event_damping(self.settings)[:, :, None] * np.eye(4)
        high = np.flatnonzero(self.state.hypocentres[:, 2] <= self.problem.ceiling + 1e-6)
        pull = self._event_sums(self.linear.residual[:, None].copy())
        rising = np.linalg.solve(matrices[high], pull[high])[:, 2, 0] < 0
        matrices[high[rising], 2, 2] += coupled.HELD
        return np.linalg.inv(np.linalg.cholesky(matrices))

    @cached_property
    def _by_velocity(self) -> np.ndarray:
        return self.linear.lengths * (-(self.state.velocity**-2.0))[self.problem.wave]

    @cached_property
    def reduced(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and right-hand side of the free velocities and delays, without their damping."""
        problem, linear = self.problem, self.linear
        system = np.zeros((len(self.column) + 1,) * 2)
        delay = self.state.velocity.size + problem.wave * len(problem.stations) + problem.station
        picks = problem.offsets, self.weight, linear.residual, linear.gradient
        coupled.eliminate(
            *picks, self._whitening, self._by_velocity, problem.wave, delay, problem.partner, system
        )
        rows = self.gather(system[:-1])
        return self.gather(rows[:, :-1].T), rows[:, -1]

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Rows for each velocity, and perhaps each delay after them, summed into rows for the unknowns."""
        column, factor = self.column[: len(rows)], self.factor[: len(rows)]
        gathered = np.zeros((column.max() + 1, *rows.shape[1:]))
        np.add.at(gathered, column[column >= 0], (rows.T * factor).T[column >= 0])
        return gathered

    def scatter(self, unknowns: np.ndarray, scaled: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """A value of each unknown, as values shaped like the velocities and like the delays."""
        values = np.where(self.column >= 0, unknowns[self.column] * (self.factor if scaled else 1.0), 0.0)
        velocity, delay = np.split(values, [self.state.velocity.size])
        return velocity.reshape(2, -1), delay.reshape(2, -1)

    def regularised(self, velocity_damping: float, precision: np.ndarray) -> np.ndarray:
        """The reduced matrix, with the damping and the prior added."""
        matrix, count = self.reduced[0].copy(), self.velocities
        first = np.unique(np.r_[-1, self.column], return_index=True)[1][1 : count + 1] - 1
        damping = np.full(len(matrix), self.settings.delay_damping)
        damping[:count] = velocity_damping * self.settings.layer_damping.ravel()[first] ** 2
        matrix[np.diag_indices_from(matrix)] += np.maximum(damping, 1e-6)
        matrix[:count, :count] += self.gather(self.gather(precision).T)
        return matrix

    def model_step(
        self,
        velocity_damping: float,
        precision: np.ndarray,
        start: np.ndarray,
        ordered: np.ndarray,
        anchored: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Changes of the velocities and delays: the best that keep within the limits.

        Args:
            precision: Draws the velocities towards `start`.
            ordered: (2, layers - 1): the interfaces at which velocity may not fall with depth.
            anchored: Hold the mean difference between the S and the P delays of the stations.
        """
        matrix, pull, count = self.regularised(velocity_damping, precision), self.reduced[1], self.velocities
        if anchored and not self.problem.tied_vpvs:
            both = self.problem.per_station(self.weight).min(axis=0)
            difference = self.gather(np.r_[np.zeros(self.state.velocity.size), -both, both])
            matrix += np.outer(difference, difference) / max(both.sum(), 1.0)
        delays = np.linalg.solve(
            matrix[count:, count:], np.column_stack([matrix[count:, :count], pull[count:]])
        )
        system = np.column_stack([matrix[:count, :count], pull[:count]]) - matrix[:count, count:] @ delays
        system[:, -1] += self.gather(precision @ (start - self.state.velocity).ravel())
        change = constrained_minimum(system[:, :-1], system[:, -1], *self._limits(ordered))
        return self.scatter(np.r_[change, delays[:, -1] - delays[:, :-1] @ change])

    def _limits(self, ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows and bounds that a change of the velocities must exceed. No change at all always does."""
        velocity = self.state.velocity.ravel()
        each = np.eye(len(velocity))
        by_wave = each.reshape(2, -1, len(velocity))
        positive = np.vstack([np.diff(by_wave, axis=1)[ordered], by_wave[0] - LEAST_VPVS * by_wave[1]])
        step = np.minimum(self.settings.velocity_step, 0.3 * velocity)
        bounds = np.r_[-step, -step, np.minimum(-positive @ velocity, 0.0)]
        return self.gather(np.vstack([each, -each, positive]).T).T, bounds

    def time_changes(self, velocity: np.ndarray, delay: np.ndarray) -> np.ndarray:
        """(picks, n), s: what n changes of the velocities (2, layers, n) and delays (2, stations, n) add."""
        problem = self.problem
        found = self._by_velocity @ velocity[0]
        s_picks = problem.wave == 1
        found[s_picks] = self._by_velocity[s_picks] @ velocity[1]
        found[~problem.absolute] -= found[problem.partner[~problem.absolute]]
        return found + problem.delays_of(delay)

    def hypocentre_step(self, velocity: np.ndarray, delay: np.ndarray) -> np.ndarray:
        """(events, 4): the changes that go with these changes of the velocities and delays."""
        problem = self.problem
        left = self.linear.residual - self.time_changes(velocity[..., None], delay[..., None])[:, 0]
        step = (self._whitening.mT @ (self._whitening @ self._event_sums(left[:, None])))[..., 0]
        step[problem.known, :3] = 0.0
        step[:, 2] = np.clip(step[:, 2], -self.settings.depth_step, self.settings.depth_step)
        return step


def constrained_minimum(
    matrix: np.ndarray, pull: np.ndarray, rows: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The x with `rows @ x >= bounds` that minimises x'Mx/2 - pull'x, by Lawson and Hanson's (1974) LDP."""
    root = np.linalg.inv(np.linalg.cholesky((matrix + matrix.T) / 2)).T
    free = root @ (root.T @ pull)
    shortfall = bounds - rows @ free
    if shortfall.max() <= 0:
        return free
    # The solution lies no farther off than x = 0 does. Scaling by that distance keeps the dual well posed.
    scale = float(np.linalg.norm(root.T @ pull))
    dual, target = np.vstack([(rows @ root).T, shortfall / scale]), np.r_[np.zeros(len(free)), 1.0]
    dual /= np.maximum(np.linalg.norm(dual, axis=0), 1e-300)
    miss = dual @ nonnegative_least_squares(dual, target) - target
    return free - root @ miss[:-1] * scale / miss[-1]
