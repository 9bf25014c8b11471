"""Learning the errors of arrival times from a catalogue's residuals.

The sizes come first, from each residual alone. What rays share is then found by restricted maximum likelihood
(Patterson and Thompson 1971), which allows for the part of the errors that the hypocentres have absorbed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geocrust.inverse.location.blocks import Block, Residuals
from geocrust.inverse.location.fitting import VAGUE
from geocrust.inverse.location.time_errors import LEAST_SIGMA, TimeErrors

LEAST_EVENTS = 6
LEAST_SPARE = 15  # picks beyond the unknowns
_OUTLYING = 2.8  # standard deviations
_FEW_SPARE = 4.0  # picks; an event with fewer to spare can hardly tell which one is wrong
_LEAST_FREEDOM = 0.1  # a residual that keeps less of its variance says nothing
_MEDIAN_SQUARE = 0.455  # of a standard Gaussian
_MOST_RESIDUALS = 5000
_MOST_SAMPLED = 5000  # picks in the restricted likelihood
_MOST_OF_ONE_EVENT = 28
_STEP = 1e-4  # of a parameter, for derivatives

# The parameters are ln f, ln a and ln b for P and S; the logits of 2γ − 1, s and κ; and ln L. See `TimeErrors`.
_PICK_FACTOR = slice(0, 2)
_SIZES = slice(0, 7)
_POWER, _SHARED, _BETWEEN_WAVES, _LENGTH = range(6, 10)
_PRIOR_SIGMA = np.array([0.7, 0.7, 1.5, 1.5, 1.5, 1.5, 1.5, 1.0, 1.0, 0.5])
_WAVES_ALIKE = (0.7, 0.95, 0.95)  # the prior's correlation between P and S, for f, a and b
_S_OVER_P = 1.5  # the errors of S over those of P, before the residuals have had their say
_MOSTLY = 1.5  # the logit of s and κ in the prior: rock delays all the rays that pass through it
_HELD = 1e-6  # the prior's width for a parameter that is not to move


class _Score(NamedTuple):
    """−ln likelihood, with its gradient and its information matrix by the parameters."""

    value: float
    gradient: np.ndarray
    information: np.ndarray


class Sizes(NamedTuple):
    """The errors that fit each residual alone, with nothing shared, and the rows that are not outliers by them."""

    errors: TimeErrors
    inliers: np.ndarray


def can_learn(residuals: Residuals) -> bool:
    """Whether there are enough events, and enough picks to spare."""
    used = residuals.used
    return len(np.unique(residuals.event[used])) >= LEAST_EVENTS and residuals.spare >= LEAST_SPARE


def learn_sizes(residuals: Residuals, hold_picks: bool = False) -> Sizes:
    """Fit σ² to r² / (1 − h), with h the leverage, leaving outliers out. `hold_picks` keeps f at 1."""
    informative = residuals.used[residuals.freedom[residuals.used] > _LEAST_FREEDOM]
    rows = informative
    if len(rows) > _MOST_RESIDUALS:
        rows = np.random.default_rng(0).choice(rows, _MOST_RESIDUALS, replace=False)
    squared = residuals.residual**2 / np.maximum(residuals.freedom, _LEAST_FREEDOM)
    decode = partial(_decoded, max(float(np.median(np.abs(residuals.time[rows]))), LEAST_SIGMA))
    centre, precision = _prior(residuals, rows, squared, hold_picks)

    # An outlier that a location cannot shake off is part of its error, so sparse events keep more of theirs.
    spare = np.bincount(residuals.event, residuals.freedom * (residuals.weight > 0))[residuals.event]
    limit = _OUTLYING**2 * (1 + (_FEW_SPARE / np.maximum(spare, 1.0)) ** 2)

    def within(rows: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return rows[squared[rows] < limit[rows] * _variance(residuals, rows, decode(parameters))]

    parameters = centre
    for _ in range(3):
        inliers = within(rows, parameters)
        score = partial(_score_sizes, residuals, inliers, squared[inliers], decode)
        parameters = _most_probable(score, parameters, centre, precision)
    errors = replace(decode(parameters), shared=0.0)
    return Sizes(
        errors, np.union1d(within(informative, parameters), np.setdiff1d(residuals.used, informative))
    )


def learn_errors(residuals: Residuals, sizes: Sizes, hold_picks: bool = False) -> TimeErrors:
    """The errors, shared ones included, that the draws of the model leave to be explained."""
    rows = _sample(residuals, sizes.inliers)
    blocks = [_Likelihood(residuals, block) for block in residuals.blocks(rows)]
    evidence = min(1.0, residuals.evidence / max(residuals.freedom[rows].sum(), 1.0))
    decode = partial(_decoded, sizes.errors.typical_time)
    squared = residuals.residual**2 / np.maximum(residuals.freedom, _LEAST_FREEDOM)
    centre, precision = _prior(residuals, rows, squared, hold_picks)
    start = centre.copy()
    start[:_POWER] = np.log([*sizes.errors.pick_factor, *sizes.errors.floor, *sizes.errors.growth])

    def score(parameters: np.ndarray) -> _Score:
        nearby = [decode(parameters + _STEP * unit) for unit in np.eye(len(parameters))]
        parts = [block.score(decode(parameters), nearby) for block in blocks]
        return _Score._make(evidence * sum(values) for values in zip(*parts, strict=True))

    return decode(_most_probable(score, start, centre, precision))


def _decoded(typical_time: float, parameters: np.ndarray) -> TimeErrors:
    positive = np.exp(parameters).tolist()
    fraction = (1 / (1 + np.exp(-parameters))).tolist()
    return TimeErrors(
        pick_factor=(positive[0], positive[1]),
        floor=(max(positive[2], LEAST_SIGMA), max(positive[3], LEAST_SIGMA)),
        growth=(positive[4], positive[5]),
        typical_time=typical_time,
        power=(1 + fraction[_POWER]) / 2,  # from a random walk's to that of a wrong velocity
        shared=fraction[_SHARED],
        between_waves=fraction[_BETWEEN_WAVES],
        length=positive[_LENGTH],
        source="learnt",
    )


def _prior(
    residuals: Residuals, rows: np.ndarray, squared: np.ndarray, hold_picks: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the precision of the parameters' Gaussian prior.

    The picks' errors are believed as far as the residuals leave room for them. Picks and model share any excess.
    """
    centre = np.zeros(len(_PRIOR_SIGMA))
    ratios = np.array([1.0, _S_OVER_P])
    of_p = np.median(squared[rows] / ratios[residuals.wave[rows]] ** 2) / _MEDIAN_SQUARE
    variance = max(of_p, LEAST_SIGMA**2) * ratios**2
    stated = np.median(residuals.pick_sigma[rows]) ** 2
    factor = np.ones(2) if hold_picks else np.minimum(variance, (variance + stated) / 2) / stated
    rest = np.maximum(variance - factor * stated, variance / 10)
    centre[:_POWER] = np.log(np.r_[factor, rest / 2, rest / 2]) / 2
    centre[[_SHARED, _BETWEEN_WAVES]] = _MOSTLY
    # Rays from one source are near each other if their stations are closer together than the source is to them.
    places = residuals.places[rows]
    same_event = np.diff(residuals.event[np.sort(rows)]) == 0
    apart = np.linalg.norm(np.diff(places[np.argsort(rows)], axis=0), axis=1)[same_event]
    centre[_LENGTH] = np.log(np.median(apart[apart > 0]) / 1.5) if (apart > 0).any() else 0.0
    width = _PRIOR_SIGMA.copy()
    if hold_picks:
        width[_PICK_FACTOR] = _HELD
    correlation = np.eye(len(width))
    for k, alike in enumerate(_WAVES_ALIKE):
        correlation[2 * k, 2 * k + 1] = correlation[2 * k + 1, 2 * k] = alike
    return centre, np.linalg.inv(correlation) / np.outer(width, width)


def _most_probable(
    score: Callable[[np.ndarray], _Score], start: np.ndarray, centre: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """Fisher's scoring with a Gaussian prior. A step that does not help is halved."""
    best = start
    least = np.inf
    step = np.zeros_like(start)
    for _ in range(20):
        trial = best + step
        found = score(trial)
        value = found.value + (trial - centre) @ precision @ (trial - centre) / 2
        if not value < least:
            step /= 2
            continue
        best = trial
        least = value
        gradient = found.gradient + precision @ (trial - centre)
        step = -np.linalg.solve(found.information + precision, gradient)
        if -gradient @ step < 0.5:  # the best lies well within a standard error
            break
        step /= max(np.abs(step).max(), 1.0)
    return best


def _variance(residuals: Residuals, rows: np.ndarray, errors: TimeErrors) -> np.ndarray:
    return errors.sigma(residuals.wave[rows], residuals.time[rows], residuals.pick_sigma[rows]) ** 2


def _score_sizes(
    residuals: Residuals,
    rows: np.ndarray,
    squared: np.ndarray,
    decode: Callable[[np.ndarray], TimeErrors],
    parameters: np.ndarray,
) -> _Score:
    """−ln L = ½ Σ (1 − h) (ln σ² + y / σ²), where y = r² / (1 − h) is `squared`."""
    weight = residuals.freedom[rows] / 2
    weight *= min(1.0, residuals.evidence / max(2 * weight.sum(), 1.0))
    variance = _variance(residuals, rows, decode(parameters))
    slopes = np.zeros((len(parameters), len(rows)))  # of ln σ²
    for k, unit in enumerate(np.eye(len(parameters))[_SIZES]):
        slopes[k] = (_variance(residuals, rows, decode(parameters + _STEP * unit)) / variance - 1) / _STEP
    value = weight @ (np.log(variance) + squared / variance)
    return _Score(value, slopes @ (weight * (1 - squared / variance)), (slopes * weight) @ slopes.T)


def _sample(residuals: Residuals, rows: np.ndarray) -> np.ndarray:
    """Few enough of the rows for their matrices: some events at random, and of each, some stations with their picks."""
    random = np.random.default_rng(0)
    event = residuals.event[rows]
    station = residuals.station[rows]
    pair = np.unique(event * (station.max() + 1) + station, return_inverse=True)[1]
    rows = rows[np.lexsort((random.permutation(pair.max() + 1)[pair], event))]
    rows = rows[np.arange(len(rows)) - np.searchsorted(event, event) < _MOST_OF_ONE_EVENT]
    chosen = random.uniform(size=event.max() + 1) < _MOST_SAMPLED / len(rows)
    return np.sort(rows[chosen[residuals.event[rows]]])


class _Likelihood:
    """The restricted likelihood of a block's residuals r, whose covariance is C and whose design is G.

        −2 ln L = ln |C| + ln |GᵀC⁻¹G| + rᵀPr,    P = C⁻¹ − C⁻¹G (GᵀC⁻¹G)⁻¹ GᵀC⁻¹

    With u = Pr, the gradient is ½ tr((P − uuᵀ) ∂C), and the average information is ½ (∂C u)ᵀ P (∂C u)
    (Gilmour, Thompson and Cullis 1995).
    """

    def __init__(self, residuals: Residuals, block: Block) -> None:
        self.block = block
        self.residual = block.take(residuals.residual)
        self.design = block.take(residuals.design)
        self.identity = np.eye(block.rows.shape[1])
        self.known = self.identity * ~block.present[:, :, None]
        if draws := residuals.model_changes.shape[1]:
            changes = block.take(residuals.model_changes).astype(float)
            # A few draws span too few directions, so part of their covariance is moved onto its diagonal.
            kept = 1 - 1 / draws
            self.known = self.known + changes @ changes.mT / draws * (kept + (1 - kept) * self.identity)

    def score(self, errors: TimeErrors, nearby: list[TimeErrors]) -> _Score:
        """`nearby` has the errors with each parameter in turn raised by a small step."""
        own, shared = self.block.parts(errors)
        correlation = self.block.correlation(errors)
        products = shared[:, :, None] * shared[:, None, :]
        covariance = self.known + products * correlation + self.identity * own[:, :, None]
        inverse = np.linalg.inv(covariance)
        weighted = inverse @ self.design
        normal = self.design.mT @ weighted + np.eye(4) / VAGUE**2
        projector = inverse - weighted @ np.linalg.inv(normal) @ weighted.mT
        u = _applied(projector, self.residual)
        value = np.linalg.slogdet(covariance)[1].sum() + np.linalg.slogdet(normal)[1].sum()
        value += np.vdot(self.residual, u)

        excess = projector - u[:, :, None] * u[:, None, :]
        excess_by_shared = _applied(excess * correlation, shared)
        correlated = _applied(correlation, shared * u)
        gradient = np.empty(len(nearby))
        moved = np.empty((*u.shape, len(nearby)))  # ∂C u
        for k, other in enumerate(nearby):
            if k in (_BETWEEN_WAVES, _LENGTH):
                slope = products * (self.block.correlation(other) - correlation) / _STEP
                gradient[k] = np.vdot(excess, slope)
                moved[..., k] = _applied(slope, u)
            else:
                by_own, by_shared = (np.array(self.block.parts(other)) - [own, shared]) / _STEP
                gradient[k] = np.vdot(excess.diagonal(0, 1, 2), by_own) + 2 * np.vdot(
                    excess_by_shared, by_shared
                )
                moved[..., k] = (
                    by_own * u + by_shared * correlated + shared * _applied(correlation, by_shared * u)
                )
        return _Score(value / 2, gradient / 2, (moved.mT @ projector @ moved).sum(axis=0) / 2)


def _applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
