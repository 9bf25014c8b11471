"""The iterations: weigh the data by their residuals, move the events within their clusters, move the clusters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geocrust.plugins.inversions.dd import velocities
from geocrust.plugins.inversions.dd.anchors import AnchorFit, Anchors
from geocrust.plugins.inversions.dd.noise import KINDS, OUTLIER, Noise, Simulation, cauchy_weight
from geocrust.plugins.inversions.dd.preparation import Study
from geocrust.plugins.inversions.dd.system import DEPTH, LAG, TIME, UNKNOWNS, Links, NormalEquations, sums_by

_FIRST_PRIOR = 3.0  # km: the error of an event's start within its cluster, until the events have moved
_LEAST_PRIOR = 0.3  # km; after that it is twice their median shift, and at least this
_TIME_PRIOR = (10.0, 1.0)  # s: the same for the origin time and the lag
_LONGEST_STEP = 1.0  # km, or half the way to an event's partners if that is more
_CLEAR = 1.5  # a correction of the velocities is made if it moves the events by so many of their errors
_WORTHWHILE = 0.5  # or by so many, if it follows another or cuts the slowness vectors' error to `_MENDED`
_MENDED = 0.7
_PLAY = 0.1  # km
_SETTLED = 0.2  # of an event's error: a shorter step counts as none
_MOVING = 0.05  # the share of the events that may still move at the end
_STEP_TOLERANCE = 0.01
_CORRECTIONS = 3  # the most times that the velocities are corrected
_EARLIEST = 8  # steps after which they are corrected, settled or not
_DRAWS = 64
_BATCH = 16  # draws that are solved together


@dataclass(frozen=True, eq=False)
class Linearised:
    """The problem about the present hypocentres.

    Args:
        residual: Of each difference, s.
        gradient: Of each ray's time, s/km.
        precision: One over the prior variance of each event's unknowns.
    """

    residual: np.ndarray
    gradient: np.ndarray
    precision: np.ndarray
    noise: Noise
    equations: NormalEquations
    anchors: AnchorFit


@dataclass(frozen=True, eq=False)
class VelocityFit:
    """The correction m of the velocities that the data ask for.

    Args:
        mean, covariance: Of m.
        events: How far each event's unknowns move within its cluster, per unit of m: (5 × events, m).
        slowness_error: That of the slowness vectors once the correction is made, as a share of the slowness.
        slowness_error_before: The same, as they are.
        forces: Jᵀ Dᵀ W e for the simulated errors e that gave the covariance: (5 × events, draws).
    """

    mean: np.ndarray
    covariance: np.ndarray
    events: np.ndarray
    slowness_error: float
    slowness_error_before: float
    forces: np.ndarray


@dataclass(frozen=True, eq=False)
class Errors:
    """Covariances.

    Args:
        relative: Of each event's x, y, depth and origin time, about its cluster's mean.
        absolute: Of that mean, for each cluster.
        velocities: Of the correction m.
        slowness: The error of the slowness vectors that is left, as a share of the slowness.
    """

    relative: np.ndarray
    absolute: np.ndarray
    velocities: np.ndarray
    slowness: float


class Relocation:
    """A study's hypocentres as they are improved.

    `shift` holds each event's five unknowns, counted from its start.
    """

    def __init__(self, study: Study, seed: int) -> None:
        self.study, self.data = study, study.differences
        self._start = np.nan_to_num(study.start)
        self.linked = study.cluster >= 0
        self.links = Links(self.data, study.cluster)
        self._anchors = Anchors(study.arrivals, study.cluster)
        self.times = velocities.CorrectedTimes.about(
            study.times, study.medium, self._start[self.linked, :3], np.unique(self.data.station)
        )
        self.shift = np.zeros((len(self._start), UNKNOWNS))
        self.moved = np.zeros((study.clusters, 4))
        self.history: list[dict[str, Any]] = []
        self.settled = False
        self._random = np.random.default_rng(seed)
        self._leverage = np.zeros(len(self.data.event))
        self._damping = np.zeros(len(self._start))
        self._sunk = np.zeros(self.links.cluster.max() + 1)
        self._last_step = np.zeros((len(self._start), 3))

        # A pick and the rays of both methods often share one travel time, which is computed once.
        slots = 2 * len(study.stations)
        keys = [part.event * slots + 2 * part.station + part.wave for part in (self.data, self._anchors)]
        distinct, index = np.unique(np.concatenate(keys), return_inverse=True)
        self._of_ray, self._of_pick = np.split(index, [len(keys[0])])
        self._event, slot = np.divmod(distinct, slots)
        self._station, self._wave = np.divmod(slot, 2)
        self.now = self._linearise()
        self.first_residual = self.now.residual.astype(np.float32)

    @property
    def hypocentres(self) -> np.ndarray:
        """x, y, depth and origin time of every event."""
        return self._start + self.shift[:, :LAG]

    def run(self, iterations: int, adjust_model: bool) -> None:
        """Step until the events stop moving, and correct the velocities on the way."""
        corrections, since = _CORRECTIONS if adjust_model else 0, 0
        for _ in range(iterations):
            self.settled = self._step()
            since += 1
            if corrections and (self.settled or since == _EARLIEST):
                since = 0
                corrections = corrections - 1 if self._correct_velocities() else 0
            if self.settled:
                break

    def _linearise(self) -> Linearised:
        data, hypocentres, pairs = self.data, self.hypocentres, self.links.pairs
        time, gradient = self.times(hypocentres[self._event, :3], self._station, self._wave)
        lag = self.shift[data.event, LAG] * data.correlated
        residual = data.observed - data.matrix @ (time[self._of_ray] + self.shift[data.event, TIME] + lag)
        noise = Noise.of(data, residual, self._separation()[pairs.of_difference], self._leverage)
        by_ray = gradient[self._of_ray]
        precision = self._precision()
        equations = NormalEquations(self.links, by_ray, noise.weight(), precision, self._damping)
        self._leverage = equations.leverage()

        picks, travel_time = self._anchors, time[self._of_pick]
        absolute = picks.observed - travel_time - hypocentres[picks.event, TIME]
        anchors = picks.fit(absolute, travel_time, gradient[self._of_pick], self.moved)
        self.history.append(_scores(len(self.history), noise))
        return Linearised(residual, by_ray, precision, noise, equations, anchors)

    def _precision(self) -> np.ndarray:
        """Each event's start counts as a weak datum, and hardly at all if the event has gone far from it."""
        distance = np.linalg.norm((self.shift - self._of_clusters(self.moved))[:, :3], axis=1)
        sigma = _FIRST_PRIOR
        if len(self.history) > 1:
            sigma = np.clip(2 * np.median(distance[self.linked]), _LEAST_PRIOR, _FIRST_PRIOR)
        precision = np.tile(np.r_[[sigma] * 3, _TIME_PRIOR] ** -2, (len(distance), 1))
        precision[:, :3] *= cauchy_weight(2 * distance / sigma)[:, None]
        return precision

    def _step(self) -> bool:
        """Move the events. Returns whether they had all but stopped."""
        equations = self.now.equations
        step = _shortened(
            self._relative_step(), np.maximum(self._partner_distance() / 2, _LONGEST_STEP)[:, None]
        )

        # At an interface the gradient jumps, and an event would hop to and fro for ever.
        turned_back = np.einsum("ei,ei->e", step[:, :3], self._last_step) < -0.5 * np.sum(
            self._last_step**2, 1
        )
        step[turned_back] /= 2
        self._damping = np.where(turned_back, 4 * self._damping + 0.05, self._damping / 2)
        self._last_step = step[:, :3]

        length = np.linalg.norm(step[self.linked, :3], axis=1)
        moving = np.mean(length > _SETTLED * equations.least_error()[self.linked])
        anchors = self.now.anchors
        drift = np.abs(anchors.shift) > _SETTLED * np.sqrt(anchors.covariance.diagonal(axis1=1, axis2=2))
        drifting = np.mean(drift.any(axis=1)[self.study.cluster[self.linked]])
        self._move(step, _shortened(anchors.shift))
        self.history[-1]["median_step"] = float(np.median(length))
        return bool(max(moving, drifting) <= _MOVING)

    def _relative_step(self) -> np.ndarray:
        """The Gauss-Newton step within the clusters, whose centres may rise or sink by `_PLAY` in all.

        A cluster that is held fast against the model's interfaces bends instead.
        """
        equations = self.now.equations
        within = self.shift - self._of_clusters(self.moved)
        right = (
            equations.jacobian.T @ equations.pull(self.now.residual) - (self.now.precision * within).ravel()
        )
        held, free = (
            equations.solve(right[:, None], _STEP_TOLERANCE, sink).reshape(within.shape)
            for sink in (False, True)
        )
        wanted = equations.centres(free)[:, DEPTH]
        allowed = np.clip(self._sunk + wanted, -_PLAY, _PLAY) - self._sunk
        self._sunk += allowed
        share = np.divide(allowed, wanted, out=np.zeros_like(wanted), where=wanted != 0)
        return held + share[self.links.cluster, None] * (free - held)

    def _partner_distance(self) -> np.ndarray:
        """For each event, the km to the nearest one that it is paired with."""
        pairs, nearest = self.links.pairs, np.full(len(self.shift), np.inf)
        for end in (pairs.first, pairs.second):
            np.minimum.at(nearest, end, self._separation())
        return np.where(self.linked, nearest, 0)

    def _separation(self) -> np.ndarray:
        """Of each pair of events, km."""
        points, pairs = self.hypocentres[:, :3], self.links.pairs
        return np.linalg.norm(points[pairs.first] - points[pairs.second], axis=1)

    def _move(self, events: np.ndarray, clusters: np.ndarray) -> None:
        self.moved += clusters
        self.shift += events + self._of_clusters(clusters)
        lowest, highest = (corner - self._start[:, :3] for corner in self.times.bounds)
        self.shift[:, :3] = np.where(self.linked[:, None], np.clip(self.shift[:, :3], lowest, highest), 0)
        del self.now  # the next one needs the room
        self.now = self._linearise()

    def _of_clusters(self, shifts: np.ndarray) -> np.ndarray:
        """The clusters' shifts, shaped (clusters, 4, ...), as the five unknowns of each event."""
        found = np.zeros((len(self.linked), UNKNOWNS, *shifts.shape[2:]))
        found[self.linked, :LAG] = shifts[self.study.cluster[self.linked]]
        return found

    def _correct_velocities(self) -> bool:
        """Correct the model, and move the events with it. Returns whether that made any difference."""
        fit = self._fit_velocities()
        change = fit.mean - self.times.correction
        step = (fit.events @ change).reshape(self.shift.shape)
        length = np.linalg.norm(step[self.linked, :3], axis=1)
        offset = np.linalg.norm(self.within_clusters(self.hypocentres[:, :3])[self.linked], axis=1)
        left = np.hypot(fit.slowness_error * offset, self.now.equations.least_error()[self.linked])
        size = np.median(length / left)
        mends = self.times.correction.any() or fit.slowness_error < _MENDED * fit.slowness_error_before
        if size <= (_WORTHWHILE if mends else _CLEAR):
            return False
        self.times = replace(self.times, correction=fit.mean)
        self._damping[:] = 0
        self.settled = False
        self._move(_shortened(step), np.zeros_like(self.moved))
        return True

    def _simulation(self) -> Simulation:
        now, offset = self.now, self.within_clusters(self.hypocentres[:, :3])
        return Simulation(now.noise, now.equations, offset, now.gradient, now.residual, self._random)

    def _pulls(self, simulation: Simulation, gradient: np.ndarray) -> Iterator[np.ndarray]:
        """The pull of simulated errors on each ray, one draw at a time: all would take too much room.

        The draws include an error in each cluster's place, which turns all its rays by their `gradient`.
        """
        roots = np.linalg.cholesky(self.now.anchors.covariance[:, :3, :3])
        cluster = self.study.cluster[self.data.event]
        for _ in range(_DRAWS):
            misplaced = np.einsum("cij,cj->ci", roots, self._random.normal(size=(len(roots), 3)))
            yield simulation.pull(np.einsum("ri,ri->r", gradient, misplaced.take(cluster, axis=0)))

    def _smooth_gradient(self) -> np.ndarray:
        """That of each ray's time in the smoothed model, which holds over a whole cluster's shift."""
        return self.times.smooth(self.hypocentres[self._event, :3], self._station, self._wave)[1][
            self._of_ray
        ]

    def _fit_velocities(self) -> VelocityFit:
        """What the picks and the differences say of m, once the hypocentres have taken up what they can.

        With K = ∂T/∂m less that part, the differences give z = Kᵀ Dᵀ W r = S m + noise, where S = Kᵀ Dᵀ W D K.
        The noise's covariance comes from simulated errors, since W does not know the errors along whole paths.
        """
        anchors, gradient = self.now.anchors, self._smooth_gradient()
        derivatives = self.times.derivatives(self.hypocentres[self._event, :3], self._station, self._wave)

        on_paths = anchors.unexplained(anchors.mean @ derivatives[self._of_pick])
        information = on_paths.T @ (anchors.weight[:, None] * on_paths)
        evidence = on_paths.T @ (anchors.weight * anchors.residual)

        on_rays = derivatives.T.take(self._of_ray, axis=1)
        del derivatives
        events, response = self._absorb(on_rays, gradient)

        simulation = self._simulation()
        chance = np.empty((len(on_rays), _DRAWS))
        forces = np.empty((self.shift.size, _DRAWS))
        for draw, pull in enumerate(self._pulls(simulation, gradient)):
            chance[:, draw] = on_rays @ pull
            forces[:, draw] = self.now.equations.jacobian.T @ pull
        # The inverse of a covariance from few draws is too large by this much (Hartlap et al. 2007).
        unbiased = (_DRAWS - velocities.UNKNOWNS - 1) / _DRAWS
        gain = unbiased * response @ np.linalg.pinv(chance @ chance.T / _DRAWS, 1e-10, hermitian=True)
        information += gain @ response
        evidence += gain @ (on_rays @ self.now.equations.pull(self.now.residual))

        mean, covariance = velocities.posterior(information, evidence + information @ self.times.correction)
        left = self.now.residual - self.data.matrix @ ((mean - self.times.correction) @ on_rays)
        return VelocityFit(
            mean, covariance, events, simulation.slowness_error_in(left), simulation.slowness_error, forces
        )

    def _absorb(self, on_rays: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn ∂T/∂m, shaped (m, rays), into K, in place. Returns how the events move with m, and S."""
        equations = NormalEquations(
            self.links, gradient, self.now.equations.weight, self.now.precision, 0 * self._damping
        )
        jacobian, matrix = equations.jacobian, self.data.matrix
        events = -equations.solve(
            np.column_stack([jacobian.T @ equations.pull(matrix @ row) for row in on_rays])
        )
        for row, moves in zip(on_rays, events.T, strict=True):
            row += jacobian @ moves
        return events, np.column_stack([on_rays @ equations.pull(matrix @ row) for row in on_rays])

    def errors(self) -> Errors:
        """The scatter of solutions from simulated errors in the data, the paths and the velocities."""
        self._damping[:] = 0
        del self.now
        self.now = self._linearise()
        self.history.pop()
        equations = self.now.equations
        fit = self._fit_velocities()
        covariance = np.zeros((len(self.shift), LAG, LAG))
        for batch in np.split(fit.forces, _DRAWS // _BATCH, axis=1):
            prior = (
                self._random.normal(size=(*self.shift.shape, _BATCH))
                * np.sqrt(self.now.precision)[:, :, None]
            )
            drawn = equations.solve(batch + prior.reshape(-1, _BATCH))
            drawn = self.within_clusters(drawn.reshape(prior.shape)[:, :LAG])
            covariance += drawn @ drawn.transpose(0, 2, 1) / _DRAWS

        # A correction that is called for and not made is an error too.
        wanting = fit.mean - self.times.correction
        doubt = fit.covariance + np.outer(wanting, wanting)
        response = self.within_clusters(fit.events.reshape(*self.shift.shape, -1)[:, :LAG])
        covariance += response @ doubt @ response.transpose(0, 2, 1)
        anchors = self.now.anchors
        absolute = anchors.covariance + anchors.withheld[:, :, None] * anchors.withheld[:, None, :]
        return Errors(covariance, absolute, doubt, fit.slowness_error_before)

    def within_clusters(self, values: np.ndarray) -> np.ndarray:
        """Each event's values less its cluster's mean."""
        cluster = self.links.cluster
        means = sums_by(cluster, cluster.max() + 1, 1 / np.bincount(cluster)[cluster]) @ values.reshape(
            len(values), -1
        )
        return values - means[cluster].reshape(values.shape)


def _shortened(step: np.ndarray, longest: np.ndarray | float = _LONGEST_STEP) -> np.ndarray:
    """Rows of x, y, depth and times, scaled down where they go further than a linearised time can be trusted."""
    length = np.linalg.norm(step[:, :3], axis=1, keepdims=True)
    return step * longest / np.maximum(length, longest)


def _scores(iteration: int, noise: Noise) -> dict[str, Any]:
    scores: dict[str, Any] = {"iteration": iteration}
    counts = np.bincount(noise.kind, minlength=len(KINDS))
    for kind in np.flatnonzero(counts):
        scores[f"error_{KINDS[kind]}"] = noise.sigma[kind]
    scores["outliers"] = int(np.sum(noise.robust <= OUTLIER))
    return scores
