"""A proposal that changes every x at once, along the posterior's ridge, with the interfaces' times fixed.

It is a short run of Hamiltonian Monte Carlo (Neal 2011) with the mass matrix H and the force g of `linear`. A
force that is only approximate costs acceptance, not correctness. The data say little of density and Vp/Vs, so
most long steps would leave the prior: the path bounces off its walls instead.
"""

import math

import numpy as np
from numpy.random import Generator

from geocrust import kernel
from geocrust.plugins.inversions.rjmcmc.guide import Guide, build, coordinates, log_prior
from geocrust.plugins.inversions.rjmcmc.guided import Present
from geocrust.plugins.inversions.rjmcmc.linear import downhill, linearise, solve_lower, solve_upper
from geocrust.plugins.inversions.rjmcmc.misfit import PackedData, Trial, energy_of, measure
from geocrust.plugins.inversions.rjmcmc.moves import FASTEST_VP, VPVS, LayerPrior, admit

_LEAPS = 2
_MOST_BOUNCES = 60  # in one leap
_SIZE_UNIT = 4.0  # a leap's duration, for a tuned size of 1
_MANTLE = 1.15  # 1 / (κ − 1) where the limit on Vp is usually met
_FIRST, _FIRST_SLOPE, _SECOND, _SECOND_SLOPE, _LIMIT = range(5)


@kernel(allocates=False)
def _put_wall(wall: np.ndarray, first: int, slope: float, second: int, other: float, limit: float) -> None:
    wall[_FIRST] = first
    wall[_FIRST_SLOPE] = slope
    wall[_SECOND] = second
    wall[_SECOND_SLOPE] = other
    wall[_LIMIT] = limit


@kernel
def _walls(n: int, plausible: bool, guide: Guide) -> np.ndarray:
    """Planes within which all that the prior allows lies. Each row says: slope × x + slope × another x ≤ limit."""
    free = len(guide.rows)
    walls = np.empty((2 * n * free + n + free, 5))
    count = 0
    for a in range(n * free):
        _put_wall(walls[count], a, -1.0, a, 0.0, -guide.limits[a % free, 0])
        _put_wall(walls[count + 1], a, 1.0, a, 0.0, guide.limits[a % free, 1])
        count += 2
    for f in range(free if plausible else 0):
        if guide.rows[f] == VPVS:  # ln Vs + ln(1 + 1/x) ≤ ln Vp is convex, so it lies within its tangent
            slope = 1 / (_MANTLE * (_MANTLE + 1))
            limit = math.log(FASTEST_VP / (1 + 1 / _MANTLE)) - slope * _MANTLE
            for j in range(n):
                _put_wall(walls[count], j * free, 1.0, j * free + f, -slope, limit)
                count += 1
        elif n > 1:  # the top layer is neither faster nor denser than the half-space
            _put_wall(walls[count], f, 1.0, (n - 1) * free + f, -1.0, 0.0)
            count += 1
    return walls[:count]


@kernel(allocates=False)
def _towards(walls: np.ndarray, k: int, vector: np.ndarray) -> float:
    first = walls[k, _FIRST_SLOPE] * vector[int(walls[k, _FIRST])]
    return float(first + walls[k, _SECOND_SLOPE] * vector[int(walls[k, _SECOND])])


@kernel(allocates=False)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for a in range(len(first)):
        total += first[a] * second[a]
    return total


@kernel(allocates=False)
def _add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for a in range(len(target)):
        target[a] += factor * source[a]


@kernel
def _drift(
    x: np.ndarray, momentum: np.ndarray, duration: float, factor: np.ndarray, walls: np.ndarray
) -> bool:
    """Move x at the velocity L⁻ᵀ × momentum, mirroring the momentum at each wall. False if it is cornered."""
    for _ in range(_MOST_BOUNCES):
        velocity = momentum.copy()
        solve_upper(factor, velocity)
        free_for = duration
        met = -1
        for k in range(len(walls)):
            approach = _towards(walls, k, velocity)
            gap = walls[k, _LIMIT] - _towards(walls, k, x)
            if approach > 0 and gap < free_for * approach:
                free_for = gap / approach
                met = k
        _add(x, free_for, velocity)
        if met < 0:
            return True
        duration -= free_for
        normal = np.zeros(len(x))
        normal[int(walls[met, _FIRST])] += walls[met, _FIRST_SLOPE]
        normal[int(walls[met, _SECOND])] += walls[met, _SECOND_SLOPE]
        solve_lower(factor, normal)
        _add(momentum, -2 * _dot(momentum, normal) / _dot(normal, normal), normal)
    return False


@kernel
def glide(
    now: Present, size: float, prior: LayerPrior, data: PackedData, guide: Guide, trial: Trial, rng: Generator
) -> bool:
    """Make the proposal in `trial`, and say whether it is accepted."""
    tops, x = coordinates(now.model, now.n, guide)
    rows, factor = linearise(tops, 0.0, guide, now.scale)
    walls = _walls(now.n, prior.plausible, guide)
    duration = _SIZE_UNIT * size * math.exp(1.4 * rng.random() - 0.7)
    momentum = np.empty(len(x))
    for a in range(len(x)):
        momentum[a] = rng.standard_normal()
    ratio = _dot(momentum, momentum) / 2 - log_prior(now.model, now.n, prior, guide)

    force = downhill(rows, now.scale, now.residuals)
    solve_lower(factor, force)
    for _ in range(_LEAPS):
        _add(momentum, duration / 2, force)
        if not _drift(x, momentum, duration, factor, walls):
            return False
        build(trial.model, tops, x, prior, guide)
        if not (admit(trial.model, now.n, prior) and measure(trial, now.n, data, now.weights, np.inf)):
            return False
        force = downhill(rows, now.scale, trial.residuals)
        solve_lower(factor, force)
        _add(momentum, duration / 2, force)

    ratio -= _dot(momentum, momentum) / 2 - log_prior(trial.model, now.n, prior, guide)
    return energy_of(trial.residuals, now.weights) < now.allowance + ratio
