"""Proposals that add, remove or move one interface, while every layer's x shifts to make up for it.

The shift is the least-squares one that leaves the predicted data as they were (see `linear`). It depends only on
what the move and its reverse have in common, so it is a shear with a Jacobian of 1. Each function makes its
proposal in `trial`, and says whether it is accepted.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from geocrust import kernel
from geocrust.plugins.inversions.rjmcmc.guide import Guide, build, coordinates, interval_of, log_prior, split
from geocrust.plugins.inversions.rjmcmc.linear import (
    downhill,
    linearise,
    prior_precision,
    put_layer,
    solve_lower,
    solve_upper,
)
from geocrust.plugins.inversions.rjmcmc.misfit import PackedData, Trial, energy_of, measure
from geocrust.plugins.inversions.rjmcmc.moves import LayerPrior, admit

_WIDE = 2.0  # some new contrasts stray this many times further than the approximation says
_WIDE_SHARE = 0.25
_NEEDED = 60.0  # an interface that is worth more χ² than this is not tried for death, nor so born
_FAINT = 0.05  # in ln Vs: interfaces with less contrast than this all take steps of much the same size


class Present(NamedTuple):
    """The replica that is to move.

    Args:
        weights: W, which is β over each residual's variance.
        scale: √W, in single precision.
        allowance: The energy, less the log of a uniform random number. A proposal is accepted if its own
            energy, less the log of its prior and proposal ratios, is under this.
    """

    model: np.ndarray
    n: int
    residuals: np.ndarray
    weights: np.ndarray
    scale: np.ndarray
    allowance: float


@kernel
def _merged(tops: np.ndarray, x: np.ndarray, lower: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coordinates when layer `lower` is taken into the one above it, and the contrasts that it had."""
    free = len(x) // len(tops)
    new_tops = np.empty(len(tops) - 1)
    new_x = np.empty(len(x) - free)
    contrast = np.empty(free)
    for j in range(len(new_tops)):
        source = j if j < lower else j + 1
        new_tops[j] = tops[source]
        for f in range(free):
            new_x[j * free + f] = x[source * free + f]
    for f in range(free):
        contrast[f] = x[lower * free + f] - x[(lower - 1) * free + f]
    return new_tops, new_x, contrast


@kernel
def _divided(tops: np.ndarray, x: np.ndarray, time: float, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates with an interface at `time`. `step` holds the change of x, and then its contrasts."""
    free = len(step) - len(x)
    lower = interval_of(tops, time) + 1
    shifted = x.copy()
    for a in range(len(x)):
        shifted[a] += step[a]
    new_tops, new_x = split(tops, shifted, time)
    for f in range(free):
        new_x[lower * free + f] += step[len(x) + f]
    return new_tops, new_x


@kernel
def _likeliest_contrast(
    gradient: np.ndarray, factor: np.ndarray, x: np.ndarray, host: int, guide: Guide
) -> np.ndarray:
    """The mean of the new contrasts, in units of their errors: the last entries of L⁻¹ g, with the prior's pull."""
    free = len(guide.rows)
    for a in range(len(x)):
        f = a % free
        pull = prior_precision(guide, f) * ((guide.limits[f, 0] + guide.limits[f, 1]) / 2 - x[a])
        gradient[a] += pull
        if a // free == host:
            gradient[a] += pull
            gradient[len(x) + f] += pull
    solve_lower(factor, gradient)
    return gradient[len(x) :]


@kernel(allocates=False)
def _log_birth_density(time: float, strayed: float, factor: np.ndarray, guide: Guide) -> float:
    """Of an interface at `time`, whose contrasts lie `strayed` from the likeliest, in χ²."""
    free = len(guide.rows)
    node = interval_of(guide.times, time)
    density = (guide.births[node + 1] - guide.births[node]) / (guide.times[node + 1] - guide.times[node])
    for a in range(len(factor) - free, len(factor)):
        density *= factor[a, a] / math.sqrt(2 * math.pi)
    narrow = (1 - _WIDE_SHARE) * math.exp(-strayed / 2)
    wide = _WIDE_SHARE * math.exp(-strayed / (2 * _WIDE**2)) / _WIDE**free
    return math.log(density * (narrow + wide))


@kernel
def guided_birth(
    now: Present, prior: LayerPrior, data: PackedData, guide: Guide, trial: Trial, rng: Generator
) -> bool:
    """Add an interface, with contrasts drawn around those that would best explain the residuals."""
    chance = rng.random()
    node = min(interval_of(guide.births, chance), len(guide.times) - 2)
    time = guide.times[node] + (1 - rng.random()) * (guide.times[node + 1] - guide.times[node])
    if time >= guide.times[-1]:
        return False
    tops, x = coordinates(now.model, now.n, guide)
    rows, factor = linearise(tops, time, guide, now.scale)
    gradient = downhill(rows, now.scale, now.residuals)
    likeliest = _likeliest_contrast(gradient, factor, x, interval_of(tops, time), guide)

    width = _WIDE if rng.random() < _WIDE_SHARE else 1.0
    step = np.zeros(len(rows))
    strayed = 0.0
    worth = 0.0
    for f in range(len(likeliest)):
        offset = width * rng.standard_normal()
        step[len(x) + f] = likeliest[f] + offset
        strayed += offset**2
        worth += step[len(x) + f] ** 2
    solve_upper(factor, step)
    new_tops, new_x = _divided(tops, x, time, step)
    build(trial.model, new_tops, new_x, prior, guide)
    if not (worth < _NEEDED and admit(trial.model, now.n + 1, prior)):
        return False

    ratio = log_prior(trial.model, now.n + 1, prior, guide) - log_prior(now.model, now.n, prior, guide)
    ratio -= math.log(now.n) + _log_birth_density(time, strayed, factor, guide)
    return measure(trial, now.n + 1, data, now.weights, now.allowance + ratio)


@kernel
def guided_death(
    now: Present, prior: LayerPrior, data: PackedData, guide: Guide, trial: Trial, rng: Generator
) -> bool:
    """Undo a `guided_birth`."""
    n = now.n - 1
    lower = 1 + int(rng.random() * n)
    old_tops, old_x = coordinates(now.model, now.n, guide)
    time = old_tops[lower]
    if time >= guide.times[-1]:
        return False
    tops, x, contrast = _merged(old_tops, old_x, lower)
    rows, factor = linearise(tops, time, guide, now.scale)

    step = np.zeros(len(rows))
    worth = 0.0
    for f in range(len(contrast)):  # the contrasts in units of their errors, by Lᵀ
        for other in range(f, len(contrast)):
            step[len(x) + f] += factor[len(x) + other, len(x) + f] * contrast[other]
        worth += step[len(x) + f] ** 2
    in_errors = step[len(x) :].copy()
    solve_upper(factor, step)
    for a in range(len(x)):
        x[a] -= step[a]
    build(trial.model, tops, x, prior, guide)
    if not (worth < _NEEDED and admit(trial.model, n, prior)):
        return False

    # The reverse birth's density needs the new residuals. Its peak is enough to give up early.
    ratio = log_prior(trial.model, n, prior, guide) - log_prior(now.model, now.n, prior, guide) + math.log(n)
    at_best = now.allowance + ratio + _log_birth_density(time, 0.0, factor, guide)
    if not measure(trial, n, data, now.weights, at_best):
        return False
    likeliest = _likeliest_contrast(downhill(rows, now.scale, trial.residuals), factor, x, lower - 1, guide)
    strayed = 0.0
    for f in range(len(contrast)):
        strayed += (in_errors[f] - likeliest[f]) ** 2
    ratio += _log_birth_density(time, strayed, factor, guide)
    return energy_of(trial.residuals, now.weights) < now.allowance + ratio


@kernel
def guided_move(
    now: Present, size: float, prior: LayerPrior, data: PackedData, guide: Guide, trial: Trial, rng: Generator
) -> bool:
    """Move an interface with its contrasts, between its neighbours. Faint ones take longer steps."""
    if now.n < 2:
        return False
    lower = 1 + int(rng.random() * (now.n - 1))
    old_tops, old_x = coordinates(now.model, now.n, guide)
    tops, x, contrast = _merged(old_tops, old_x, lower)
    reach = size * guide.times[-1] * _FAINT / (_FAINT + abs(contrast[0]))
    old_time = old_tops[lower]
    time = old_time + reach * rng.standard_normal() * math.exp(2 * rng.random() - 1)
    if time <= 0 or interval_of(tops, time) != lower - 1:
        return False

    # What the move alone does to the residuals: the rock between the two times gains or loses the contrasts.
    swept = np.empty((len(contrast), len(now.scale)), np.float32)
    put_layer(swept, 0, time, old_time, guide, np.ones(len(now.scale), np.float32))
    change = np.zeros(len(now.scale))
    for f in range(len(contrast)):
        for k in range(len(change)):
            change[k] += contrast[f] * swept[f, k]
    rows, factor = linearise(tops, 0.0, guide, now.scale)
    shift = downhill(rows, now.scale, change)
    solve_lower(factor, shift)
    solve_upper(factor, shift)

    step = np.empty(len(old_x))
    for a in range(len(step)):
        step[a] = shift[a] if a < len(x) else contrast[a - len(x)]
    new_tops, new_x = _divided(tops, x, time, step)
    build(trial.model, new_tops, new_x, prior, guide)
    if not admit(trial.model, now.n, prior):
        return False
    ratio = log_prior(trial.model, now.n, prior, guide) - log_prior(now.model, now.n, prior, guide)
    return measure(trial, now.n, data, now.weights, now.allowance + ratio)
