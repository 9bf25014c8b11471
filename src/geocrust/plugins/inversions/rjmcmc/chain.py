"""One chain: a ladder of tempered replicas, tuned during burn-in, whose coldest rung gives the draws."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from geocrust import GeocrustError
from geocrust.plugins.inversions.rjmcmc.misfit import Data, Scratch, measure
from geocrust.plugins.inversions.rjmcmc.moves import MOVE, MOVES, ROWS, THICKNESS, Prior, admit
from geocrust.plugins.inversions.rjmcmc.sweep import Ladder, Replicas, sweep

DRAWS = 1000  # kept from each chain, at most
_TUNE_EVERY = 250  # iterations
_COOLING = 0.3  # the share of burn-in in which the replicas cool from the hottest rung to their own
_ACCEPTANCE = 0.35
_MEMORY, _PAST = 256, 64  # interfaces, and whole models
_HOT_SIGNAL = 100.0  # what is left of the data's χ² against a featureless model, on the hottest rung


@dataclass
class Chain:
    """All that a chain needs to go on.

    Args:
        burn_in: The iterations that tune it.
        rungs: The logarithms of the temperatures that burn-in is heading for.
        draws: The `models`, `layers`, `misfits` and `noise` of the cold replica, by draw.
    """

    replicas: Replicas
    ladder: Ladder
    rng: np.random.Generator
    rungs: np.ndarray
    draws: dict[str, np.ndarray]
    burn_in: int
    iteration: int = 0


def start_chain(prior: Prior, data: Data, count: int, iterations: int, rng: np.random.Generator) -> Chain:
    """A chain of `count` replicas, each at a random model of its own."""
    sets, scratch = len(data.sizes), Scratch.of(data)
    replicas = Replicas(
        order=np.arange(count),
        models=np.zeros((count, ROWS, prior.most)),
        layers=np.full(count, min(prior.fewest + 2, prior.most)),
        misfits=np.zeros((count, sets)),
        noise=np.tile(np.clip(1.0, *data.noise.T), (count, 1)),
        roots=np.full((count, len(data.omega)), np.nan),
    )
    for model, n, misfits, roots in zip(
        replicas.models, replicas.layers, replicas.misfits, replicas.roots, strict=True
    ):
        for _ in range(10_000):
            highest = rng.uniform(*prior.bounds.T)
            model[:, :n] = np.sort(rng.uniform(prior.bounds[:, 0], highest, (n, ROWS)), axis=0).T
            model[THICKNESS, :n] = prior.deepest * rng.dirichlet(np.ones(n))
            if admit(model, n, prior) and measure(
                model, n, data, np.ones(sets), np.inf, misfits, roots, scratch
            ):
                break
        else:
            raise GeocrustError(
                "no model within these ranges can be used. Lower --vs or --vpvs, or add --no-plausible."
            )
    counts = np.zeros((count, len(MOVES) + 1), dtype=np.int64)
    scales = np.full((count, len(MOVES)), 0.03)
    memory = np.zeros((_MEMORY, ROWS))
    memory[:, 0] = np.linspace(0, prior.deepest, _MEMORY)
    past = _endless(replicas.models, replicas.layers)[np.arange(_PAST) % count]
    ladder = Ladder(np.ones(count), scales, data.sizes.astype(float), memory, past, counts, counts.copy())
    kept = min(DRAWS, iterations // 2)
    draws = {
        name: np.zeros((kept, *getattr(replicas, name).shape[1:]), getattr(replicas, name).dtype)
        for name in ("models", "layers", "misfits", "noise")
    }
    chain = Chain(replicas, ladder, rng, np.linspace(0, 1, count), draws, iterations // 2)
    _set_temperatures(chain, data)
    return chain


def advance(chain: Chain, prior: Prior, data: Data, stop: int, end: int) -> Chain:
    """The chain at iteration `stop` of a run to `end`, whose second half gives the draws."""
    chain, scratch, menu = copy.deepcopy(chain), Scratch.of(data), _menu(prior)
    kept, turns = len(chain.draws["layers"]), turns_of(len(chain.rungs))
    slots = {end - (kept - 1 - k) * (end // 2) // kept: k for k in range(kept)}
    tunings = {*range(_TUNE_EVERY, chain.burn_in, _TUNE_EVERY), chain.burn_in}
    for pause in sorted(k for k in {*slots, *tunings, stop} if chain.iteration < k <= stop):
        sweep(
            chain.replicas, chain.ladder, prior, data, menu, turns, chain.iteration, pause, scratch, chain.rng
        )
        chain.iteration = pause
        if pause in tunings:
            _tune(chain, data)
        if pause in slots:
            for name, values in chain.draws.items():
                values[slots[pause]] = getattr(chain.replicas, name)[chain.replicas.order[0]]
    return chain


def turns_of(count: int) -> np.ndarray:
    """The rung of each step of an iteration. The coldest takes more steps, because it gives the draws."""
    return np.repeat(np.arange(count), [4, 2, *[1] * count][:count] if count > 2 else 1)


def _menu(prior: Prior) -> np.ndarray:
    free = prior.bounds[:, 0] < prior.bounds[:, 1]
    shares = np.array([share * free[row] for share, row in MOVES.values()])
    shares[:MOVE] *= prior.fewest < prior.most
    return np.repeat(np.arange(len(MOVES)), shares)


def _tune(chain: Chain, data: Data) -> None:
    """Bring the moves towards their acceptance rate, and the rungs towards equal rates of swaps."""
    ladder, replicas = chain.ladder, chain.replicas
    gain = min(1.0, 2 * math.sqrt(_TUNE_EVERY / chain.iteration))
    rates = (ladder.accepted + _ACCEPTANCE) / (ladder.tried + 1)
    ladder.scales[:] = np.clip(ladder.scales * np.exp(gain * (rates[:, :-1] - _ACCEPTANCE)), 1e-5, 0.3)
    ladder.typical[:] += gain / 2 * (replicas.misfits[replicas.order[0]] - ladder.typical)
    if chain.iteration > _COOLING * chain.burn_in and len(chain.rungs) > 1:
        gaps = np.diff(chain.rungs) * np.exp(gain / 4 * rates[:-1, -1])
        chain.rungs[1:] = np.cumsum(gaps) / gaps.sum()
    _set_temperatures(chain, data)
    # Ever fewer are replaced, so that the memory spans the later part of burn-in so far.
    cool, share = replicas.order[:3], 3 * _TUNE_EVERY / chain.iteration
    _remember(chain, replicas.models[cool], replicas.layers[cool], share)
    replaced = chain.rng.random(_PAST) < share
    ladder.past[replaced] = _endless(replicas.models, replicas.layers)[cool[0]]
    ladder.tried[:] = ladder.accepted[:] = 0


def _endless(models: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """A copy of the models in which the half-space is infinitely thick."""
    endless = models.copy()
    endless[np.arange(len(models)), THICKNESS, layers - 1] = np.inf
    return endless


def _remember(chain: Chain, models: np.ndarray, layers: np.ndarray, share: float) -> None:
    """Replace a share of the chain's memory by interfaces of these models."""
    found = np.diff(models, axis=2)
    found[:, 0] = np.cumsum(models[:, THICKNESS, :-1], axis=1)
    found = found.transpose(0, 2, 1)[np.arange(1, models.shape[2]) < layers[:, None]]
    replaced = chain.rng.random(_MEMORY) < share
    if len(found):
        chain.ladder.memory[replaced] = chain.rng.choice(found, replaced.sum())


def pool_memories(chains: list[Chain]) -> None:
    """Let each chain's proposals recall what any has drawn. Those draws must then be discarded."""
    models, layers = (
        np.concatenate([chain.draws[name] for chain in chains]) for name in ("models", "layers")
    )
    for chain in chains:
        _remember(chain, models, layers, 0.7)
        chain.ladder.past[:] = chain.rng.choice(_endless(models, layers), _PAST)


def _set_temperatures(chain: Chain, data: Data) -> None:
    """The hottest rung is where the data, at their present errors, can no longer hold a model in place."""
    signal = np.zeros(len(data.sizes))
    signal[: len(data.traces)] = (data.whitened.astype(float) ** 2).sum(axis=1)
    for s in range(len(data.traces), len(signal)):
        velocity, sigma = data.points[data.points[:, 0] == s, 3:].T
        signal[s] = (((velocity - velocity.mean()) / sigma) ** 2).sum()
    variance = np.clip(chain.ladder.typical / data.sizes, *(data.noise.T**2))
    hottest = max((signal / variance).sum() / _HOT_SIGNAL, 5.0)
    cooled = min(chain.iteration / (_COOLING * chain.burn_in), 1.0)
    chain.ladder.betas[:] = hottest ** -(1 - cooled + cooled * chain.rungs)
