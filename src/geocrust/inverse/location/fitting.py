"""Refining hypocentres by damped Gauss-Newton steps, many events at a time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from geocrust.forward.timing.phases import Times
from geocrust.inverse.location.arrivals import Arrivals

Loss = Literal["robust", "l2"]
_Linearised = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
LOCATED = "located"

CAUCHY = 2.385  # standard deviations; 95 % efficient for Gaussian errors (Holland and Welsch 1977)
_CAUCHY_VARIANCE = 0.92  # for Gaussian errors: the variance, over that which the final weights imply
_SETTLED = 1e-3  # km
_LONGEST_STEP = 100.0  # km
_VAGUE = 1e3  # km; the error of a direction about which the picks say nothing


@dataclass(frozen=True, eq=False)
class Locations:
    """Hypocentres, and how they fit their arrivals.

    Args:
        hypocentres: For each event: x, y, depth and origin time (s after its reference). NaN if there is none.
        covariance: Of those four, shaped (events, 4, 4).
        status: For each event, "located" or why it is not.
        residual: For each arrival: observed - (computed + delay), s.
        weight: The share of its weight that the loss leaves it, from 0 to 1.
        time, gradient: The computed travel time (s), and its derivatives by x, y and depth.
    """

    hypocentres: np.ndarray
    covariance: np.ndarray
    status: np.ndarray
    residual: np.ndarray
    weight: np.ndarray
    time: np.ndarray
    gradient: np.ndarray


class Misfit:
    """The loss of trial hypocentres. A trial is a row of x, y, depth and origin time, and an event may have many."""

    def __init__(self, times: Times, arrivals: Arrivals, loss: Loss, fix_depth: bool) -> None:
        self.times, self.arrivals, self.fix_depth = times, arrivals.weighted(), fix_depth
        self.robust = loss == "robust"
        self.observed = self.arrivals.time - self.arrivals.delay
        self.precision = self.arrivals.sigma**-2.0

    def linearised(self, events: np.ndarray, trials: np.ndarray) -> _Linearised:
        """The residuals, gradients, precisions and offsets that `normal_equations` takes."""
        rows, offsets = self.arrivals.rows_of(events)
        counts = np.diff(offsets)
        points = np.repeat(trials[:, :3], counts, axis=0)
        time, gradient = self.times(points, self.arrivals.station[rows], self.arrivals.wave[rows])
        residual = self.observed[rows] - time - np.repeat(trials[:, 3], counts)
        return residual, np.ascontiguousarray(gradient), self.precision[rows], offsets

    def scale(self, count: int) -> np.ndarray:
        return np.full(count, CAUCHY if self.robust else np.inf)

    def descend(
        self, events: np.ndarray, trials: np.ndarray, iterations: int, *, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The trials moved downhill, and their losses.

        With `rough`, they start far off. The robust loss then starts as wide as the residuals, and narrows.
        """
        from geocrust.inverse.location.hypocentre import bounded_steps, medians, normal_equations

        def evaluate(active: np.ndarray, at: np.ndarray) -> tuple[_Linearised, np.ndarray]:
            parts = self.linearised(events[active], at)
            spread = medians(np.abs(parts[0]) * np.sqrt(parts[2]), parts[3]) if rough else np.zeros(len(at))
            return parts, self.scale(len(at)) * np.maximum(spread, 1.0)

        trials, active = trials.copy(), np.arange(len(events))
        parts, scale = evaluate(active, trials)
        loss, matrix, right = normal_equations(*parts, scale)
        damping = np.full(len(events), 1e-3 if rough else 1e-5)
        for _ in range(iterations):
            least, most = (
                np.clip(c - trials[active, :3], -_LONGEST_STEP, _LONGEST_STEP) for c in self.times.bounds
            )
            if self.fix_depth:
                least[:, 2] = most[:, 2] = 0.0
            step = bounded_steps(matrix[active], right[active], damping[active], least, most)
            moving = np.abs(step * [1, 1, 1, 6]).max(axis=1) > (50 if rough else 1) * _SETTLED
            active, step = active[moving], step[moving]
            if not len(active):
                break
            parts, narrower = evaluate(active, trials[active] + step)
            found = normal_equations(*parts, scale[active])
            better = found[0] < loss[active]
            kept = active[better]
            if rough:
                scale[kept] = np.minimum(scale[kept], narrower[better])
                found = normal_equations(*parts, scale[active])
            trials[kept] += step[better]
            loss[kept], matrix[kept], right[kept] = (values[better] for values in found)
            damping[active] = np.where(better, damping[active] / 5, np.maximum(damping[active] * 8, 1e-3))
        return trials, loss

    def by_depth(self, best: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every event's best trial at each of its `depths` (events, n), with its loss and its normal matrix.

        The epicentre and origin time move from `best`, as far as the linearised times can tell.
        """
        from geocrust.inverse.location.hypocentre import bounded_steps, medians, normal_equations

        count, levels = depths.shape
        trials = np.repeat(best, levels, axis=0)
        trials[:, 2] = depths.ravel()
        residual, gradient, precision, offsets = self.linearised(np.repeat(np.arange(count), levels), trials)
        counts, scale = np.diff(offsets), self.scale(len(trials))
        step = np.zeros_like(trials)
        step[:, 3] = medians(residual, offsets)
        for widening in (3, 1, 1):
            trials += step
            east, north, later = (np.repeat(step[:, k], counts) for k in (0, 1, 3))
            residual -= east * gradient[:, 0] + north * gradient[:, 1] + later
            loss, matrix, right = normal_equations(residual, gradient, precision, offsets, widening * scale)
            limits = ((corner - trials[:, :3]) * [1, 1, 0] for corner in self.times.bounds)
            step = bounded_steps(matrix, right, np.full(len(trials), 1e-5), *limits)
        return (
            trials.reshape(count, levels, 4),
            loss.reshape(count, levels),
            matrix.reshape(count, levels, 4, 4),
        )


def linear_covariance(matrix: np.ndarray, loss: Loss, fix_depth: bool) -> np.ndarray:
    """The covariances that normal matrices (..., 4, 4) imply."""
    free = np.array([0, 1, 3] if fix_depth else [0, 1, 2, 3])
    inverse = np.zeros_like(matrix)
    bounded = matrix[..., free[:, None], free] + np.eye(len(free)) / _VAGUE**2
    inverse[..., free[:, None], free] = np.linalg.inv(bounded)
    return inverse * (_CAUCHY_VARIANCE if loss == "robust" else 1.0)


def obstacles(arrivals: Arrivals, fix_depth: bool) -> np.ndarray:
    """For each event, why its picks cannot locate it, or "located"."""
    used = arrivals.weighted()
    counts, least, width = np.diff(used.offsets), 3 if fix_depth else 4, used.station.max(initial=0) + 1
    stations = np.bincount(np.unique(used.event * width + used.station) // width, minlength=len(counts))
    status = np.full(len(counts), LOCATED, dtype=object)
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
    events, misfit = np.flatnonzero(status == LOCATED), Misfit(times, arrivals, loss, fix_depth)
    trials = with_origins(misfit, events, np.clip(start[events, :3], *times.bounds))
    hypocentres = np.full(start.shape, np.nan)
    hypocentres[events] = misfit.descend(events, trials, iterations)[0]
    return fit_at(times, arrivals, hypocentres, status, loss, fix_depth)


def with_origins(misfit: Misfit, events: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Trials at these points, with the origin times that make their median residuals zero."""
    from geocrust.inverse.location.hypocentre import medians

    residual, _, _, offsets = misfit.linearised(events, np.column_stack([points, np.zeros(len(points))]))
    return np.column_stack([points, medians(residual, offsets)])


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

    located = status == LOCATED
    hypocentres = np.where(located[:, None], hypocentres, np.nan)
    rows, own = np.flatnonzero(located[arrivals.event]), hypocentres[arrivals.event]
    time, gradient = np.full(len(own), np.nan), np.full((len(own), 3), np.nan)
    time[rows], gradient[rows] = times(own[rows, :3], arrivals.station[rows], arrivals.wave[rows])
    residual = arrivals.time - arrivals.delay - own[:, 3] - time
    scale = CAUCHY if loss == "robust" else np.inf
    weight = np.zeros(len(own))
    weight[rows] = np.isfinite(arrivals.sigma[rows]) / (
        1 + (residual[rows] / arrivals.sigma[rows] / scale) ** 2
    )
    scales = np.full(len(located), scale)
    matrix = normal_equations(residual, gradient, arrivals.sigma**-2.0, arrivals.offsets, scales)[1][located]
    covariance = np.full((len(located), 4, 4), np.nan)
    covariance[located] = linear_covariance(matrix, loss, fix_depth)
    return Locations(hypocentres, covariance, status, residual, weight, time, gradient)
