"""The compiled loop: every replica takes a step, and then neighbours on the ladder may trade places.

A replica at inverse temperature β sees each data set's χ² as β χ² + (1 − β) χ₀², where χ₀² is a fixed, typical
misfit. So heat flattens the misfit without inflating the sampled noise. At β = 1 this is the posterior.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from geocrust import kernel
from geocrust.plugins.inversions.rjmcmc.jumps import birth, death, insertion, removal
from geocrust.plugins.inversions.rjmcmc.misfit import Data, Scratch, measure
from geocrust.plugins.inversions.rjmcmc.moves import (
    BIRTH,
    BLEND,
    DEATH,
    INSERTION,
    REMOVAL,
    ROWS,
    Prior,
    admit,
    blend,
    change,
)


class Replicas(NamedTuple):
    """The state of one chain. All but `order`, which lists the replicas from cold to hot, go by replica."""

    order: np.ndarray
    models: np.ndarray
    layers: np.ndarray
    misfits: np.ndarray
    noise: np.ndarray
    roots: np.ndarray


class Ladder(NamedTuple):
    """What burn-in tunes, and the counts that it goes by. Most go by rung, from cold to hot.

    Args:
        scales: The size of each move's steps.
        typical: Each data set's χ₀².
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


@kernel
def _copy(source: np.ndarray, target: np.ndarray, n: int) -> None:
    for row in range(ROWS):
        for j in range(n):
            target[row, j] = source[row, j]


@kernel
def _step_noise(factor: float, misfit: float, size: int, least: float, most: float, rng: Generator) -> float:
    """A Metropolis step for the factor on a data set's errors, whose prior is uniform in its logarithm."""
    step = (rng.random() - 0.5) * 4 / math.sqrt(size)
    new = factor * math.exp(step)
    gain = misfit / 2 * (1 / (factor * factor) - 1 / (new * new)) - size * step
    return new if least <= new <= most and math.log(rng.random()) < gain else factor


@kernel
def _swap(replicas: Replicas, ladder: Ladder, first: int, rng: Generator) -> None:
    """Even and odd pairs take turns, which carries models steadily along the ladder (Syed et al., 2022)."""
    order, misfits, noise = replicas.order, replicas.misfits, replicas.noise
    for rung in range(first, len(order) - 1, 2):
        cold, hot, gap = order[rung], order[rung + 1], 0.0
        for s in range(misfits.shape[1]):
            gap += (misfits[cold, s] - ladder.typical[s]) / (2 * noise[cold, s] ** 2)
            gap -= (misfits[hot, s] - ladder.typical[s]) / (2 * noise[hot, s] ** 2)
        ladder.tried[rung, -1] += 1
        if math.log(rng.random()) < (ladder.betas[rung] - ladder.betas[rung + 1]) * gap:
            ladder.accepted[rung, -1] += 1
            order[rung], order[rung + 1] = hot, cold


@kernel
def sweep(
    replicas: Replicas,
    ladder: Ladder,
    prior: Prior,
    data: Data,
    menu: np.ndarray,
    turns: np.ndarray,
    start: int,
    stop: int,
    scratch: Scratch,
    rng: Generator,
) -> None:
    """Run the iterations from `start` to `stop`. In each, the rungs in `turns` make a move from `menu`."""
    order, models, layers, misfits, noise, roots = replicas
    betas, scales, typical, memory, past, tried, accepted = ladder
    sets, bounds, limits = misfits.shape[1], prior.bounds, data.noise
    model, new_roots = np.empty((ROWS, prior.most)), np.empty(roots.shape[1])
    weights, new_misfits = np.empty(sets), np.empty(sets)
    for iteration in range(start, stop):
        for rung in turns:
            r, beta, energy = order[rung], betas[rung], 0.0
            for s in range(sets):
                if limits[s, 0] < limits[s, 1]:
                    seen = beta * misfits[r, s] + (1 - beta) * typical[s]
                    noise[r, s] = _step_noise(
                        noise[r, s], seen, data.sizes[s], limits[s, 0], limits[s, 1], rng
                    )
                weights[s] = beta / (2 * noise[r, s] ** 2)
                energy += weights[s] * misfits[r, s]
            move, n = menu[int(rng.random() * len(menu))], layers[r]
            tried[rung, move] += 1
            new_n = n + (move in (BIRTH, INSERTION)) - (move in (DEATH, REMOVAL))
            if not prior.fewest <= new_n <= prior.most:
                continue
            _copy(models[r], model, n)
            if move == BIRTH:
                ratio = birth(model, n, bounds, prior.deepest, memory, rng)
            elif move == DEATH:
                ratio = death(model, n, bounds, prior.deepest, memory, rng)
            elif move == INSERTION:
                ratio = insertion(model, n, bounds, prior.deepest, rng)
            elif move == REMOVAL:
                ratio = removal(model, n, bounds, prior.deepest, rng)
            elif move == BLEND:
                ratio = blend(model, n, bounds, scales[rung, move], past, rng)
            else:
                ratio = change(model, n, move, scales[rung, move], prior.deepest, rng)
            # The threshold is drawn first, so that a poor model costs only part of its misfit.
            allowance = energy + ratio - math.log(1 - rng.random())
            if not (allowance > 0 and admit(model, new_n, prior)):
                continue
            for i in range(len(new_roots)):
                new_roots[i] = roots[r, i]
            if measure(model, new_n, data, weights, allowance, new_misfits, new_roots, scratch):
                accepted[rung, move] += 1
                layers[r] = new_n
                _copy(model, models[r], new_n)
                for s in range(sets):
                    misfits[r, s] = new_misfits[s]
                for i in range(len(new_roots)):
                    roots[r, i] = new_roots[i]
        _swap(replicas, ladder, iteration % 2, rng)
