"""From the errors of the times to those of the hypocentres."""

from dataclasses import replace
from functools import partial

import numpy as np

from geocrust.core.runtime.executor import parallel_map
from geocrust.forward.timing.phases import Times
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.bias import Bias
from geocrust.inverse.location.blocks import Residuals
from geocrust.inverse.location.fitting import (
    CAUCHY_VARIANCE,
    LOCATED,
    VAGUE,
    Locations,
    Loss,
    Misfit,
    linear_covariance,
)
from geocrust.inverse.location.learning import Sizes, can_learn, learn_errors, learn_sizes
from geocrust.inverse.location.time_errors import TimeErrors

_OFFSETS = np.sinh(np.linspace(-1, 1, 17) * np.arcsinh(12.0))  # in linear standard deviations
_WIDEST = 10.0  # km; the most that one such deviation counts for
_CAUCHY_TEMPERATURE = 0.76  # for Gaussian errors: the variance, over that which the loss's curvature implies
_PRIOR_PICKS = 8.0  # the least that the catalogue's errors count for, beside an event's own residuals
_FITTED_TERMS = 9  # three of the bias, and six sizes
_LEAST_STUDENT_FREEDOM = 3.0
_DEPTH_FIRST = np.array([2, 0, 1, 3])


def hypocentre_errors(
    times: Times,
    arrivals: Arrivals,
    fit: Locations,
    loss: Loss = "robust",
    *,
    fix_depth: bool = False,
    model_changes: np.ndarray | None = None,
    fitted: bool = False,
    errors: TimeErrors | None = None,
    hold_picks: bool = False,
) -> tuple[Locations, TimeErrors]:
    """Give a fit the covariances that its own residuals, and the model's uncertainty, call for.

        covariance = K (C + D) Kᵀ + b bᵀ,    K = (GᵀWG)⁻¹ GᵀW

    W holds the weights that the fit used, whatever they were: `fit.weight / arrivals.sigma²`. D is the covariance
    of `model_changes`. C is learnt with D in place, so it holds only what the draws leave unexplained. b is the
    shift that the model's overall bias gives the event.

    Args:
        times: The travel times in which the events were located.
        arrivals, fit: The arrivals, and their hypocentres and residuals.
        loss: That of the fit. For another loss, divide `arrivals.sigma` by the root of its weights, and say "l2".
        fix_depth: The depths were held.
        model_changes: What each draw of the model adds to each time, s, shaped (arrivals, draws).
        fitted: The model was fitted to these arrivals. Their residuals then hold none of D, and C is learnt alone.
        errors: C, if it is not to be learnt. With too few events to learn from, it is `TimeErrors()`.
        hold_picks: Take the picks' own errors as they stand, and learn only the model's.

    Returns:
        The fit with its covariances, and C. Printed, C is a clause that says what was found.
    """
    events = np.flatnonzero(fit.status == LOCATED)
    if not len(events):
        return fit, errors or TimeErrors()
    residuals = Residuals.of(times.stations, arrivals, fit, fix_depth, model_changes)
    factors = np.ones(residuals.events)
    biased = np.zeros((residuals.events, 4, 4))
    if errors is None and can_learn(residuals):
        bias = Bias(replace(residuals, model_changes=residuals.model_changes[:, :0]) if fitted else residuals)
        scattered = bias.removed()
        sizes = learn_sizes(scattered, hold_picks)
        errors = replace(learn_errors(scattered, sizes, hold_picks), bias=tuple(bias.found.tolist()))
        factors = _event_factors(scattered, sizes) * _student_factor(scattered)
        biased = bias.covariance()
    elif errors is None:
        errors = TimeErrors()
        factors = _misfit_factors(residuals, errors, fit.weight)
    linear = (_propagated(residuals, errors, factors, fit.weight, loss) + biased)[events]
    covariance = np.full_like(fit.covariance, np.nan)
    if fix_depth:
        linear[:, 2, :] = linear[:, :, 2] = 0.0
        covariance[events] = linear
    else:
        implied = residuals.inverse_normals[events] * (CAUCHY_VARIANCE if loss == "robust" else 1.0)
        covariance[events] = _through_depth(times, arrivals.weighted(), fit, loss, implied, linear)
    return replace(fit, covariance=covariance), errors


def _event_factors(residuals: Residuals, sizes: Sizes) -> np.ndarray:
    """Each event's variance over the catalogue's: (K + χ²) / (K + ν), after Jordan and Sverdrup (1981).

    K says how alike the events are. It is found from the scatter of χ² / ν beyond the 2 / ν of chance.
    """
    rows = sizes.inliers
    sigma = sizes.errors.sigma(residuals.wave[rows], residuals.time[rows], residuals.pick_sigma[rows])
    squares = np.bincount(residuals.event[rows], (residuals.residual[rows] / sigma) ** 2, residuals.events)
    freedom = np.bincount(residuals.event[rows], residuals.freedom[rows], residuals.events)
    squares *= freedom.sum() / max(squares.sum(), 1e-300)
    scatter = np.sum((squares - freedom) ** 2 - 2 * freedom) / np.sum(freedom**2)
    alike = max(2 / max(scatter, 1e-6), _PRIOR_PICKS)
    return (alike + squares) / (alike + freedom)


def _student_factor(residuals: Residuals) -> float:
    """ν / (ν − 2): errors that were learnt from few independent residuals are themselves uncertain."""
    freedom = max(residuals.spare / residuals.redundancy - _FITTED_TERMS, _LEAST_STUDENT_FREEDOM)
    return freedom / (freedom - 2)


def _misfit_factors(residuals: Residuals, errors: TimeErrors, share: np.ndarray) -> np.ndarray:
    """As `_event_factors`, for errors that are only a default: they grow with the misfit, and never shrink."""
    rows = residuals.used
    sigma = errors.sigma(residuals.wave[rows], residuals.time[rows], residuals.pick_sigma[rows])
    squares = np.bincount(
        residuals.event[rows], share[rows] * (residuals.residual[rows] / sigma) ** 2, residuals.events
    )
    freedom = np.bincount(residuals.event[rows], residuals.freedom[rows], residuals.events)
    return np.maximum((_PRIOR_PICKS + squares) / (_PRIOR_PICKS + freedom), 1.0)


def _propagated(
    residuals: Residuals, errors: TimeErrors, factors: np.ndarray, share: np.ndarray, loss: Loss
) -> np.ndarray:
    """K (factor C + D) Kᵀ of each event. A pick's own variance grows as the loss takes its weight, `share`."""
    covariance = np.zeros((len(factors), 4, 4))
    widening = (CAUCHY_VARIANCE if loss == "robust" else 1.0) / np.maximum(np.nan_to_num(share), 1e-300)
    for block in residuals.blocks(residuals.used):
        influence = block.take(residuals.influence)
        own, shared = block.parts(errors)
        found = influence.mT @ (influence * (own * block.take(widening))[..., None])
        if errors.shared:
            moved = influence * shared[..., None]
            found += moved.mT @ block.correlation(errors) @ moved
        found *= factors[block.events, None, None]
        if draws := residuals.model_changes.shape[1]:
            shifts = influence.mT @ block.take(residuals.model_changes)
            found += shifts @ shifts.mT / draws
        # A direction about which the picks say nothing stays vague.
        inverse = residuals.inverse_normals[block.events]
        covariance[block.events] = found + inverse @ inverse / VAGUE**2
    return covariance


def _through_depth(
    times: Times, used: Arrivals, fit: Locations, loss: Loss, implied: np.ndarray, linear: np.ndarray
) -> np.ndarray:
    """The `linear` covariances of the located events, reshaped by how their misfit really changes with depth.

    Travel times are nearly linear in the epicentre, but they bend at every interface. So the probability is summed
    over depths, with the other unknowns linear at each, and with the fit's errors scaled until the covariance that
    they imply has the right variance of depth. The map that takes that covariance to the moments found is then
    applied to `linear`.
    """
    events = np.flatnonzero(fit.status == LOCATED)
    scale = linear[:, 2, 2] / implied[:, 2, 2]
    tasks = []
    for batch in used.batches(events):
        own = np.searchsorted(events, batch)
        tasks.append((used.take(batch), fit.hypocentres[batch], np.sqrt(linear[own, 2, 2]), scale[own]))
    moments = np.vstack(list(parallel_map(partial(_moments, times, loss), tasks, label="Errors")))
    stretch = _root(moments) @ np.linalg.inv(_root(implied * scale[:, None, None]))
    return stretch @ linear @ stretch.mT


def _root(covariance: np.ndarray) -> np.ndarray:
    """Cholesky's factor, with depth as the first unknown, so that the others are taken at a given depth."""
    ordered = covariance[:, _DEPTH_FIRST[:, None], _DEPTH_FIRST]
    sigma = np.sqrt(np.abs(ordered.diagonal(0, 1, 2))) + 1e-150
    values, vectors = np.linalg.eigh(ordered / sigma[:, :, None] / sigma[:, None, :])
    correlation = (vectors * np.maximum(values, 1e-10)[:, None]) @ vectors.mT  # definite despite rounding
    root = np.empty_like(covariance)
    root[:, _DEPTH_FIRST[:, None], _DEPTH_FIRST] = sigma[:, :, None] * np.linalg.cholesky(correlation)
    return root


def _moments(
    times: Times, loss: Loss, task: tuple[Arrivals, np.ndarray, np.ndarray, np.ndarray]
) -> np.ndarray:
    """The second moments of the probability about each best hypocentre, with its variances times `scale`."""
    arrivals, best, depth_sigma, scale = task
    top, bottom = times.bounds[:, 2]
    unit = np.minimum(depth_sigma, min(_WIDEST, (bottom - top) / 8))
    depths = np.clip(best[:, 2:3] + np.outer(unit, _OFFSETS), top, bottom)
    trials, losses, matrices = Misfit(times, arrivals, loss, False).by_depth(best, depths)
    temperature = scale[:, None] * (_CAUCHY_TEMPERATURE if loss == "robust" else 1.0)
    widths = np.gradient(np.pad(depths, ((0, 0), (1, 1)), mode="edge"), axis=1)[:, 1:-1]
    shares = widths * np.exp((losses.min(axis=1, keepdims=True) - losses) / (2 * temperature)) + 1e-300
    shift = trials - best[:, None]
    at_one_depth = linear_covariance(matrices, loss, True) * scale[:, None, None, None]
    moments = at_one_depth + shift[..., None] * shift[..., None, :]
    found = np.einsum("en,enab->eab", shares / shares.sum(axis=1, keepdims=True), moments)
    # A peak narrower than the steps, as at a bound, is given the width of one.
    found[:, 2, 2] = np.maximum(found[:, 2, 2], (unit * np.diff(_OFFSETS).min()) ** 2 / 12)
    return found
