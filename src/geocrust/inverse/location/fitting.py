"""Refining hypocentres by damped Gauss-Newton steps, many events at a time."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from geocrust.forward.timing.phases import Times
from geocrust.inverse.location.arrivals import Arrivals

Loss = Literal["robust", "l2"]
LOCATED = "located"

CAUCHY = 2.385  # standard deviations; 95 % efficient for Gaussian errors (Holland and Welsch 1977)
CAUCHY_VARIANCE = 0.92  # for Gaussian errors: the variance, over that which the final weights imply
_SETTLED = 1e-3  # km; a shorter step ends a descent
_ROUGHLY_SETTLED = 0.05  # km
_TYPICAL_VP = 6.0  # km/s; turns a step in origin time into a length
_LIGHT_DAMPING = 1e-5
_HEAVY_DAMPING = 1e-3
_LONGEST_STEP = 100.0  # km
VAGUE = 1e3  # km; the error of a direction about which the picks say nothing


@dataclass(frozen=True, eq=False)
class Locations:
    """Hypocentres, and how they fit their arrivals.

    Args:
        hypocentres: For each event: x, y, depth and origin time (s after its reference). NaN if there is none.
        covariance: Of those four, shaped (events, 4, 4).
        status: For each event, "located" or why it is not.
        residual: For each arrival: observed - (computed + delay), s.
        weight: The share of its weight that the loss leaves it, from 0 to 1.
        time, gradient: The computed travel time (s), and its derivatives by x, y and depth. For an S−P time,
            those of S less those of P.
    """

    hypocentres: np.ndarray
    covariance: np.ndarray
    status: np.ndarray
    residual: np.ndarray
    weight: np.ndarray
    time: np.ndarray
    gradient: np.ndarray


class Linearised(NamedTuple):
    """Arrivals at trial hypocentres, as `normal_equations` takes them."""

    residual: np.ndarray
    design: np.ndarray
    precision: np.ndarray
    offsets: np.ndarray

    def median_residuals(self) -> np.ndarray:
        """Of each trial's absolute times, s."""
        from geocrust.inverse.location.hypocentre import medians

        return medians(self.residual, self.design[:, 3] > 0, self.offsets)

    def scatter(self) -> np.ndarray:
        """Each trial's median absolute residual, in standard deviations."""
        from geocrust.inverse.location.hypocentre import medians

        return medians(np.abs(self.residual) * np.sqrt(self.precision), self.precision > 0, self.offsets)


def predicted(
    times: Times, arrivals: Arrivals, rows: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The travel times (s) of some arrivals from a point each, and their derivatives by the four unknowns."""
    station = arrivals.station[rows]
    minus = arrivals.minus[rows]
    design = np.ones((len(rows), 4))
    time, design[:, :3] = times(points, station, arrivals.wave[rows])
    if len(pairs := np.flatnonzero(minus >= 0)):
        p_time, p_gradient = times(points[pairs], station[pairs], minus[pairs])
        time[pairs] -= p_time
        design[pairs, :3] -= p_gradient
        design[pairs, 3] = 0.0
    return time, design


class Misfit:
    """The loss of trial hypocentres. A trial is a row of x, y, depth and origin time, and an event may have many."""

    def __init__(self, times: Times, arrivals: Arrivals, loss: Loss, fix_depth: bool) -> None:
        self.times = times
        self.arrivals = arrivals.weighted()
        self.fix_depth = fix_depth
        self.cutoff = CAUCHY if loss == "robust" else np.inf
        self.observed = self.arrivals.time - self.arrivals.delay
        self.precision = self.arrivals.sigma**-2.0

    def linearised(self, events: np.ndarray, trials: np.ndarray) -> Linearised:
        """The arrivals of `events`, each at its trial."""
        rows, offsets = self.arrivals.rows_of(events)
        own = np.repeat(trials, np.diff(offsets), axis=0)
        time, design = predicted(self.times, self.arrivals, rows, own[:, :3])
        residual = self.observed[rows] - time - own[:, 3] * design[:, 3]
        return Linearised(residual, design, self.precision[rows], offsets)

    def with_origins(self, events: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Trials at these points, with the origin times that make their median residuals zero."""
        timeless = np.column_stack([points, np.zeros(len(points))])
        return np.column_stack([points, self.linearised(events, timeless).median_residuals()])

    def descend(
        self, events: np.ndarray, trials: np.ndarray, iterations: int, *, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The trials moved downhill by the method of Levenberg and Marquardt, and their losses.

        With `rough`, they start far off. The robust loss then starts as wide as the residuals, and narrows.
        """
        from geocrust.inverse.location.hypocentre import bounded_steps, normal_equations

        trials = trials.copy()
        active = np.arange(len(events))
        linear = self.linearised(events, trials)
        cutoff = self.cutoff * (np.maximum(linear.scatter(), 1.0) if rough else np.ones(len(events)))
        loss, matrix, right = normal_equations(*linear, cutoff)
        damping = np.full(len(events), _HEAVY_DAMPING if rough else _LIGHT_DAMPING)
        for _ in range(iterations):
            step = bounded_steps(matrix[active], right[active], damping[active], *self._room(trials[active]))
            shift_km = np.maximum(np.abs(step[:, :3]).max(axis=1), np.abs(step[:, 3]) * _TYPICAL_VP)
            moving = shift_km > (_ROUGHLY_SETTLED if rough else _SETTLED)
            active = active[moving]
            step = step[moving]
            if not len(active):
                break
            linear = self.linearised(events[active], trials[active] + step)
            found = normal_equations(*linear, cutoff[active])
            better = found[0] < loss[active]
            kept = active[better]
            if rough:
                narrower = self.cutoff * np.maximum(linear.scatter(), 1.0)
                cutoff[kept] = np.minimum(cutoff[kept], narrower[better])
                found = normal_equations(*linear, cutoff[active])
            trials[kept] += step[better]
            loss[kept], matrix[kept], right[kept] = (values[better] for values in found)
            heavier = np.maximum(damping[active] * 8, _HEAVY_DAMPING)
            damping[active] = np.where(better, damping[active] / 5, heavier)
        return trials, loss

    def _room(self, trials: np.ndarray) -> np.ndarray:
        """The least and the most that each trial may step in x, y and depth, shaped (2, trials, 3)."""
        room = np.clip(self.times.bounds[:, None] - trials[:, :3], -_LONGEST_STEP, _LONGEST_STEP)
        if self.fix_depth:
            room[:, :, 2] = 0.0
        return room

    def by_depth(self, best: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every event's best trial at each of its `depths` (events, n), with its loss and its normal matrix.

        The epicentre and origin time move from `best`, as far as the linearised times can tell.
        """
        from geocrust.inverse.location.hypocentre import bounded_steps, normal_equations

        count, levels = depths.shape
        trials = np.repeat(best, levels, axis=0)
        trials[:, 2] = depths.ravel()
        linear = self.linearised(np.repeat(np.arange(count), levels), trials)
        step = np.zeros_like(trials)
        step[:, 3] = linear.median_residuals()
        for widening in (3, 1, 1):
            trials += step
            moved = np.repeat(step, np.diff(linear.offsets), axis=0)
            linear.residual[:] -= np.einsum("na,na->n", moved, linear.design)
            loss, matrix, right = normal_equations(*linear, np.full(len(trials), widening * self.cutoff))
            room = (self.times.bounds[:, None] - trials[:, :3]) * [1, 1, 0]
            step = bounded_steps(matrix, right, np.full(len(trials), _LIGHT_DAMPING), *room)
        return (
            trials.reshape(count, levels, 4),
            loss.reshape(count, levels),
            matrix.reshape(count, levels, 4, 4),
        )


def linear_covariance(matrix: np.ndarray, loss: Loss, fix_depth: bool) -> np.ndarray:
    """The covariances that normal matrices (..., 4, 4) imply."""
    free = np.array([0, 1, 3] if fix_depth else [0, 1, 2, 3])
    inverse = np.zeros_like(matrix)
    bounded = matrix[..., free[:, None], free] + np.eye(len(free)) / VAGUE**2
    inverse[..., free[:, None], free] = np.linalg.inv(bounded)
    return inverse * (CAUCHY_VARIANCE if loss == "robust" else 1.0)


def obstacles(arrivals: Arrivals, fix_depth: bool) -> np.ndarray:
    """For each event, why its picks cannot locate it, or "located"."""
    used = arrivals.weighted()
    counts = np.diff(used.offsets)
    least = 3 if fix_depth else 4
    width = used.station.max(initial=0) + 1
    stations = np.bincount(np.unique(used.event * width + used.station) // width, minlength=len(counts))
    status = np.full(len(counts), LOCATED, dtype=object)
    status[np.bincount(used.event, used.absolute, len(counts)) == 0] = "no pick with a good clock"
    status[stations < 3] = "fewer than 3 stations"
    status[counts < least] = f"fewer than {least} picks"
    return status


def relocate(
    times: Times,
    arrivals: Arrivals,
    start: np.ndarray,
    loss: Loss = "robust",
    fix_depth: bool = False,
    iterations: int = 40,
) -> Locations:
    """Move each event from its `start` (x, y, depth, origin time) to the nearest minimum of the loss."""
    status = obstacles(arrivals, fix_depth)
    status[(status == LOCATED) & np.isnan(start[:, :3]).any(axis=1)] = "no starting location"
    events = np.flatnonzero(status == LOCATED)
    misfit = Misfit(times, arrivals, loss, fix_depth)
    trials = misfit.with_origins(events, np.clip(start[events, :3], *times.bounds))
    hypocentres = np.full(start.shape, np.nan)
    hypocentres[events] = misfit.descend(events, trials, iterations)[0]
    return fit_at(times, arrivals, hypocentres, status, loss, fix_depth)


def fit_at(
    times: Times,
    arrivals: Arrivals,
    hypocentres: np.ndarray,
    status: np.ndarray,
    loss: Loss = "robust",
    fix_depth: bool = False,
) -> Locations:
    """The residuals and errors of hypocentres as they stand. Those whose `status` is not "located" get NaN."""
    from geocrust.inverse.location.hypocentre import normal_equations
    from geocrust.inverse.losses import cauchy_loss

    located = status == LOCATED
    hypocentres = np.where(located[:, None], hypocentres, np.nan)
    rows = np.flatnonzero(located[arrivals.event])
    own = hypocentres[arrivals.event]
    time = np.full(len(own), np.nan)
    design = np.full((len(own), 4), np.nan)
    time[rows], design[rows] = predicted(times, arrivals, rows, own[rows, :3])
    residual = arrivals.time - arrivals.delay - own[:, 3] * arrivals.absolute - time
    cutoff = CAUCHY if loss == "robust" else np.inf
    weight = cauchy_loss(residual / arrivals.sigma, cutoff)[1]
    weight = np.where(np.isfinite(arrivals.sigma) & np.isfinite(residual), weight, 0.0)
    cutoffs = np.full(len(located), cutoff)
    matrix = normal_equations(residual, design, arrivals.sigma**-2.0, arrivals.offsets, cutoffs)[1]
    covariance = np.full((len(located), 4, 4), np.nan)
    covariance[located] = linear_covariance(matrix[located], loss, fix_depth)
    return Locations(hypocentres, covariance, status, residual, weight, time, design[:, :3])
