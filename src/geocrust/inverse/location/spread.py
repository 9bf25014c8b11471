"""Errors that follow the misfit through depth.

Travel times are nearly linear in the epicentre, but not in depth: they bend at every interface. So the
probability is summed over depths, with the other three unknowns linear at each.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from geocrust.core.runtime.executor import parallel_map
from geocrust.forward.timing.phases import Times
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.fitting import LOCATED, Locations, Loss, Misfit, linear_covariance

_OFFSETS = np.sinh(np.linspace(-1, 1, 17) * np.arcsinh(12.0))  # in linear standard deviations
_WIDEST = 10.0  # km; the most that one such deviation counts for
_CAUCHY_TEMPERATURE = 0.76  # for Gaussian errors: the variance, over that which the loss's curvature implies


def with_depth_spread(times: Times, arrivals: Arrivals, fit: Locations, loss: Loss) -> Locations:
    """The fit, with covariances that are the second moments of the probability about its hypocentres."""
    events, used = np.flatnonzero(fit.status == LOCATED), arrivals.weighted()
    if not len(events):
        return fit
    sigma = np.sqrt(fit.covariance[:, 2, 2])
    tasks = [(used.take(batch), fit.hypocentres[batch], sigma[batch]) for batch in used.batches(events)]
    covariance = fit.covariance.copy()
    covariance[events] = np.vstack(list(parallel_map(partial(_moments, times, loss), tasks, label="Errors")))
    return replace(fit, covariance=covariance)


def _moments(times: Times, loss: Loss, task: tuple[Arrivals, np.ndarray, np.ndarray]) -> np.ndarray:
    arrivals, best, sigma = task
    top, bottom = times.bounds[:, 2]
    scale = np.minimum(sigma, min(_WIDEST, (bottom - top) / 8))
    depths = np.clip(best[:, 2:3] + np.outer(scale, _OFFSETS), top, bottom)
    trials, losses, matrices = Misfit(times, arrivals, loss, False).by_depth(best, depths)
    temperature = _CAUCHY_TEMPERATURE if loss == "robust" else 1.0
    widths = np.gradient(np.pad(depths, ((0, 0), (1, 1)), mode="edge"), axis=1)[:, 1:-1]
    shares = widths * np.exp((losses.min(axis=1, keepdims=True) - losses) / (2 * temperature))
    shift = trials - best[:, None]
    moments = linear_covariance(matrices, loss, True) + shift[..., None] * shift[..., None, :]
    found = np.einsum("en,enab->eab", shares / shares.sum(axis=1, keepdims=True), moments)
    # A peak narrower than the steps, as at a bound, is given the width of one.
    found[:, 2, 2] = np.maximum(found[:, 2, 2], (scale * np.diff(_OFFSETS).min()) ** 2 / 12)
    return found
