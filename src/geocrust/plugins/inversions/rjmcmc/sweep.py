"""The compiled loop: every replica takes a step, and then neighbours on the ladder may trade places.

A replica at inverse temperature β sees each squared residual r² as β r² + (1 − β) r₀², where r₀² is a fixed,
typical value. So heat flattens the misfit without inflating the sampled noise. At β = 1 this is the posterior.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from geocrust import kernel
from geocrust.plugins.inversions.rjmcmc.glide import glide
from geocrust.plugins.inversions.rjmcmc.guide import Guide
from geocrust.plugins.inversions.rjmcmc.guided import Present, guided_birth, guided_death, guided_move
from geocrust.plugins.inversions.rjmcmc.jumps import birth, death, insertion, removal
from geocrust.plugins.inversions.rjmcmc.misfit import PackedData, Trial, energy_of, measure
from geocrust.plugins.inversions.rjmcmc.moves import (
    ADDING,
    BIRTH,
    BLEND,
    DEATH,
    GLIDE,
    GUIDED_BIRTH,
    GUIDED_DEATH,
    GUIDED_MOVE,
    INSERTION,
    REMOVAL,
    REMOVING,
    ROWS,
    LayerPrior,
    admit,
    blend,
    change,
)

_NOISE_EVERY = 2  # iterations


class Replicas(NamedTuple):
    """The state of one chain. All but `order`, which lists the replicas from cold to hot, go by replica.

    Args:
        noise: The factor f on each data set's errors.
        precisions: 1 / (f² + λ) for each residual.
        roots: The phase velocities, from which the next searches start.
    """

    order: np.ndarray
    models: np.ndarray
    layers: np.ndarray
    residuals: np.ndarray
    noise: np.ndarray
    precisions: np.ndarray
    roots: np.ndarray


class Ladder(NamedTuple):
    """What burn-in tunes, and the counts that it goes by. Most go by rung, from cold to hot.

    Args:
        scales: The size of each move's steps.
        typical: Each residual's r₀².
        memory: Interfaces for births to recall.
        past: Models for blends to draw on.
        tried, accepted: Proposals of each move. The last column counts swaps with the next rung.
    """

    betas: np.ndarray
    scales: np.ndarray
    typical: np.ndarray
    memory: np.ndarray
    past: np.ndarray
    tried: np.ndarray
    accepted: np.ndarray


@kernel(allocates=False)
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@kernel(fast=True)
def _step_noise(replicas: Replicas, ladder: Ladder, rung: int, data: PackedData, rng: Generator) -> None:
    """A Metropolis step for each data set's f, whose prior is uniform in its logarithm."""
    r = replicas.order[rung]
    beta = ladder.betas[rung]
    for s in range(len(data.noise)):
        own = slice(data.starts[s], data.starts[s + 1])
        residuals = replicas.residuals[r][own]
        precisions = replicas.precisions[r][own]
        theory = data.theory[own]
        typical = ladder.typical[own]
        factor = replicas.noise[r, s] * math.exp((rng.random() - 0.5) * 5 / math.sqrt(len(theory)))
        if not data.noise[s, 0] <= factor <= data.noise[s, 1]:
            continue
        chi_square_rise = 0.0
        determinant_ratio = 1.0
        for k in range(len(theory)):
            variance = factor * factor + theory[k]
            seen = beta * residuals[k] ** 2 + (1 - beta) * typical[k]
            chi_square_rise += seen * (1 / variance - precisions[k])
            determinant_ratio *= variance * precisions[k]
        if 2 * math.log(1 - rng.random()) < -chi_square_rise - math.log(determinant_ratio):
            replicas.noise[r, s] = factor
            for k in range(len(theory)):
                precisions[k] = 1 / (factor * factor + theory[k])


@kernel(fast=True, allocates=False)
def _excess_energy(replicas: Replicas, r: int, typical: np.ndarray) -> float:
    total = 0.0
    for k in range(len(typical)):
        total += replicas.precisions[r, k] * (replicas.residuals[r, k] ** 2 - typical[k])
    return total / 2


@kernel
def _swap(replicas: Replicas, ladder: Ladder, first: int, rng: Generator) -> None:
    """Even and odd pairs take turns, which carries models steadily along the ladder (Syed et al. 2022)."""
    order = replicas.order
    for rung in range(first, len(order) - 1, 2):
        cold, hot = order[rung], order[rung + 1]
        gap = _excess_energy(replicas, cold, ladder.typical) - _excess_energy(replicas, hot, ladder.typical)
        ladder.tried[rung, -1] += 1
        if math.log(1 - rng.random()) < (ladder.betas[rung] - ladder.betas[rung + 1]) * gap:
            ladder.accepted[rung, -1] += 1
            order[rung], order[rung + 1] = hot, cold


@kernel
def _propose(
    model: np.ndarray, n: int, move: int, size: float, prior: LayerPrior, ladder: Ladder, rng: Generator
) -> float:
    """Make one of the moves that need no guide, and give its log ratio."""
    if move == BIRTH:
        return birth(model, n, prior.bounds, prior.deepest, ladder.memory, rng)
    if move == DEATH:
        return death(model, n, prior.bounds, prior.deepest, ladder.memory, rng)
    if move == INSERTION:
        return insertion(model, n, prior.bounds, prior.deepest, rng)
    if move == REMOVAL:
        return removal(model, n, prior.bounds, prior.deepest, rng)
    if move == BLEND:
        return blend(model, n, prior.bounds, size, ladder.past, rng)
    return change(model, n, move, size, prior.deepest, rng)


@kernel(fast=True)
def _present(replicas: Replicas, r: int, beta: float, rng: Generator) -> Present:
    """The random threshold is drawn before the proposal, so that a poor model costs only part of its misfit."""
    weights = np.empty(replicas.residuals.shape[1])
    scale = np.empty(len(weights), np.float32)
    for k in range(len(weights)):
        weights[k] = beta * replicas.precisions[r, k]
        scale[k] = math.sqrt(np.float32(weights[k]))
    allowance = energy_of(replicas.residuals[r], weights) - math.log(1 - rng.random())
    return Present(replicas.models[r], replicas.layers[r], replicas.residuals[r], weights, scale, allowance)


@kernel
def sweep(
    replicas: Replicas,
    ladder: Ladder,
    guide: Guide,
    prior: LayerPrior,
    data: PackedData,
    menu: np.ndarray,
    turns: np.ndarray,
    start: int,
    stop: int,
    trial: Trial,
    rng: Generator,
) -> None:
    """Run the iterations from `start` to `stop`. In each, the rungs in `turns` make a move from `menu`."""
    for iteration in range(start, stop):
        for rung in turns:
            r = replicas.order[rung]
            move = menu[int(rng.random() * len(menu))]
            ladder.tried[rung, move] += 1
            n = replicas.layers[r] + (move in ADDING) - (move in REMOVING)
            if not prior.fewest <= n <= prior.most:
                continue
            now = _present(replicas, r, ladder.betas[rung], rng)
            size = ladder.scales[rung, move]
            _copy(replicas.roots[r], trial.roots, len(trial.roots))
            if move == GUIDED_BIRTH:
                accepted = guided_birth(now, prior, data, guide, trial, rng)
            elif move == GUIDED_DEATH:
                accepted = guided_death(now, prior, data, guide, trial, rng)
            elif move == GUIDED_MOVE:
                accepted = guided_move(now, size, prior, data, guide, trial, rng)
            elif move == GLIDE:
                accepted = glide(now, size, prior, data, guide, trial, rng)
            else:
                for row in range(ROWS):
                    _copy(now.model[row], trial.model[row], now.n)
                allowance = now.allowance + _propose(trial.model, now.n, move, size, prior, ladder, rng)
                accepted = allowance > 0 and admit(trial.model, n, prior)
                accepted = accepted and measure(trial, n, data, now.weights, allowance)
            if accepted:
                ladder.accepted[rung, move] += 1
                replicas.layers[r] = n
                for row in range(ROWS):
                    _copy(trial.model[row], now.model[row], n)
                _copy(trial.residuals, now.residuals, len(now.residuals))
                _copy(trial.roots, replicas.roots[r], len(trial.roots))
        if iteration % _NOISE_EVERY == 0:
            for rung in range(len(replicas.order)):
                _step_noise(replicas, ladder, rung, data, rng)
        _swap(replicas, ladder, iteration % 2, rng)
