"""One chain: a ladder of tempered replicas, tuned during burn-in, whose coldest rung gives the draws."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from geocrust import GeocrustError
from geocrust.plugins.inversions.rjmcmc.guide import Guide, blank_guide, guide_from
from geocrust.plugins.inversions.rjmcmc.misfit import PackedData, Trial, measure
from geocrust.plugins.inversions.rjmcmc.moves import (
    ADDING,
    GLIDE,
    MOVES,
    REMOVING,
    ROWS,
    THICKNESS,
    LayerPrior,
    admit,
)
from geocrust.plugins.inversions.rjmcmc.sweep import Ladder, Replicas, sweep

DRAWS = 1000  # given by each chain, at most. Up to twice as many are held
_LEAST_SPAN = 5000  # iterations: the stride is at least that for this many, since each draw is a pause
_TUNE_EVERY = 100  # iterations
_LESSONS = 5  # times in burn-in that the proposals learn from the latest draws
_COOLING = 0.4  # the share of burn-in in which the replicas cool from the hottest rung to their own
_DISCARDED = 0.25  # the least share of a run that gives no draws
_ACCEPTANCE = 0.35
_GLIDE_ACCEPTANCE = 0.5
_MEMORY = 256  # interfaces
_PAST = 64  # whole models
_HOT_SIGNAL = 100.0  # what is left of the data's χ² against a featureless model, at the start
_HOTTEST = 6.0  # the top rung's temperature after cooling


@dataclass
class Chain:
    """All that a chain needs to go on.

    Args:
        burn_in: The iterations that tune it.
        rungs: Each rung's log temperature, as a share of the top one's.
        draws: The `iteration`, `models`, `layers`, `misfits` (χ²) and `noise` of the cold replica, by draw.
    """

    replicas: Replicas
    ladder: Ladder
    guide: Guide
    rng: np.random.Generator
    rungs: np.ndarray
    draws: dict[str, np.ndarray]
    burn_in: int
    iteration: int = 0

    def discarded(self, iteration: int) -> int:
        """How many of the first iterations give no draws, in a run that ends at this one."""
        return max(min(self.burn_in, iteration // 2), int(_DISCARDED * iteration))

    def stride(self, iteration: int) -> int:
        """The iterations between draws by then. It only ever doubles, so earlier draws can be thinned to match."""
        span = max(iteration - self.discarded(iteration), min(self.burn_in, _LEAST_SPAN))
        return int(2 ** max(math.ceil(math.log2(span / (2 * DRAWS))), 0))

    def drawn(self, name: str) -> np.ndarray:
        """At most `DRAWS` of the draws, evenly spread."""
        values = self.draws[name]
        return values[np.linspace(0, len(values) - 1, min(DRAWS, len(values))).round().astype(int)]


def start_chain(
    prior: LayerPrior,
    data: PackedData,
    signal: np.ndarray,
    count: int,
    burn_in: int,
    rng: np.random.Generator,
) -> Chain:
    """A chain of `count` replicas, each at a random model of its own. `signal` is as for `advance`."""
    layers = min(prior.fewest + 2, prior.most)
    trials = [_random_start(layers, prior, data, rng) for _ in range(count)]
    noise = np.clip(1.0, *data.noise.T)
    variances = 1 + data.theory
    variances[: data.starts[-1]] += np.repeat(noise**2 - 1, np.diff(data.starts))
    replicas = Replicas(
        order=np.arange(count),
        models=np.array([trial.model[:, : prior.most] for trial in trials]),
        layers=np.full(count, layers),
        residuals=np.array([trial.residuals for trial in trials]),
        noise=np.tile(noise, (count, 1)),
        precisions=np.tile(1 / variances, (count, 1)),
        roots=np.array([trial.roots for trial in trials]),
    )
    memory = np.zeros((_MEMORY, ROWS))
    memory[:, 0] = np.linspace(0, prior.deepest, _MEMORY)
    ladder = Ladder(
        betas=np.ones(count),
        scales=np.full((count, len(MOVES)), 0.03),
        typical=variances,
        memory=memory,
        past=_endless(replicas.models, replicas.layers)[np.arange(_PAST) % count],
        tried=np.zeros((count, len(MOVES) + 1), dtype=np.int64),
        accepted=np.zeros((count, len(MOVES) + 1), dtype=np.int64),
    )
    chain = Chain(replicas, ladder, blank_guide(prior, data), rng, np.linspace(0, 1, count), {}, burn_in)
    chain.draws = {name: np.array([value])[:0] for name, value in _cold_draw(chain, data).items()}
    _set_temperatures(chain, signal)
    return chain


def _random_start(n: int, prior: LayerPrior, data: PackedData, rng: np.random.Generator) -> Trial:
    trial = Trial.of(data, prior.most)
    for _ in range(10_000):
        highest = rng.uniform(*prior.bounds.T)
        trial.model[:, :n] = np.sort(rng.uniform(prior.bounds[:, 0], highest, (n, ROWS)), axis=0).T
        trial.model[THICKNESS, :n] = prior.deepest * rng.dirichlet(np.ones(n))
        if admit(trial.model, n, prior) and measure(trial, n, data, np.zeros(len(data.whitened)), np.inf):
            return trial
    raise GeocrustError(
        "no model within these ranges can be used. Lower --vs or --vpvs, or add --no-plausible."
    )


def advance(chain: Chain, prior: LayerPrior, data: PackedData, signal: np.ndarray, stop: int) -> Chain:
    """The chain at iteration `stop`. It does not depend on where the chain has paused before.

    Args:
        signal: The whitened residuals of a featureless model.
    """
    chain = copy.deepcopy(chain)
    trial = Trial.of(data, prior.most)
    menu = _menu(prior)
    turns = turns_of(len(chain.rungs))
    tunings = {*range(_TUNE_EVERY, chain.burn_in, _TUNE_EVERY), chain.burn_in}
    lessons = set(sorted(tunings)[:: -math.ceil(len(tunings) / _LESSONS)])
    fresh = []
    while chain.iteration < stop:
        stride = chain.stride(chain.iteration + 1)
        upcoming = [(chain.iteration // step + 1) * step for step in (stride, _TUNE_EVERY)]
        pause = min(*upcoming, stop, chain.burn_in if chain.iteration < chain.burn_in else stop)
        state = (chain.replicas, chain.ladder, chain.guide)
        sweep(*state, prior, data, menu, turns, chain.iteration, pause, trial, chain.rng)
        chain.iteration = pause
        if pause % stride == 0:
            fresh.append(_cold_draw(chain, data))
        if pause in tunings:
            _tune(chain, signal)
        if pause in lessons:
            _keep(chain, fresh)
            learn(chain, [chain], prior, data)
    _keep(chain, fresh)
    return chain


def turns_of(count: int) -> np.ndarray:
    """The rung of each step of an iteration. The coldest takes more steps, because it gives the draws."""
    return np.repeat(np.arange(count), [4, 2, *[1] * count][:count] if count > 2 else 1)


def _menu(prior: LayerPrior) -> np.ndarray:
    free = prior.bounds[:, 0] < prior.bounds[:, 1]
    shares = np.array([share * free[row] for share, row in MOVES.values()])
    shares[[*ADDING, *REMOVING]] *= prior.fewest < prior.most
    return np.repeat(np.arange(len(MOVES)), shares)


def _cold_draw(chain: Chain, data: PackedData) -> dict[str, np.ndarray]:
    replicas = chain.replicas
    cold = replicas.order[0]
    running = np.append(0, np.cumsum(replicas.residuals[cold] ** 2 / (1 + data.theory)))
    return {
        "iteration": np.array(chain.iteration),
        "models": replicas.models[cold].copy(),
        "layers": replicas.layers[cold],
        "misfits": np.diff(running[data.starts]),
        "noise": replicas.noise[cold].copy(),
    }


def _keep(chain: Chain, fresh: list[dict[str, np.ndarray]]) -> None:
    """Move the fresh draws to the chain's, and drop those that have become too early or too close."""
    draws = chain.draws
    if fresh:
        draws = {name: np.concatenate([draws[name], [draw[name] for draw in fresh]]) for name in draws}
        fresh.clear()
    made = draws["iteration"]
    kept = (made > chain.discarded(chain.iteration)) & (made % chain.stride(chain.iteration) == 0)
    chain.draws = {name: values[kept] for name, values in draws.items()}


def _tune(chain: Chain, signal: np.ndarray) -> None:
    """Bring the moves towards their acceptance rates, and the rungs towards equal rates of swaps."""
    ladder, replicas = chain.ladder, chain.replicas
    gain = min(1.0, 3 * math.sqrt(_TUNE_EVERY / chain.iteration))
    goals = np.where(np.arange(len(MOVES) + 1) == GLIDE, _GLIDE_ACCEPTANCE, _ACCEPTANCE)
    excess = (ladder.accepted + goals) / (ladder.tried + 1) - goals
    ladder.scales[:] = np.clip(ladder.scales * np.exp(gain * excess[:, :-1]), 1e-5, 0.3)
    ladder.typical[:] += gain / 4 * (replicas.residuals[replicas.order[0]] ** 2 - ladder.typical)
    if chain.iteration > _COOLING * chain.burn_in and len(chain.rungs) > 1:
        gaps = np.diff(chain.rungs) * np.exp(gain / 4 * excess[:-1, -1])
        chain.rungs[1:] = np.cumsum(gaps) / gaps.sum()
    _set_temperatures(chain, signal)
    ladder.tried[:] = 0
    ladder.accepted[:] = 0


def _set_temperatures(chain: Chain, signal: np.ndarray) -> None:
    """Every replica starts where the data, at their present errors, can no longer hold a model in place."""
    precisions = chain.replicas.precisions[chain.replicas.order[0]]
    start = max(precisions @ signal**2 / _HOT_SIGNAL, _HOTTEST)
    cooled = min(chain.iteration / (_COOLING * chain.burn_in), 1.0)
    chain.ladder.betas[:] = start ** -(1 - cooled) * _HOTTEST ** -(cooled * chain.rungs)


def learn(chain: Chain, teachers: list[Chain], prior: LayerPrior, data: PackedData) -> None:
    """Shape a chain's proposals by the draws of these chains."""
    models, layers = (
        np.concatenate([other.draws[name] for other in teachers]) for name in ("models", "layers")
    )
    if not len(layers):
        return
    chain.guide = guide_from(models, layers, prior, data, chain.rng)
    chain.ladder.past[:] = chain.rng.choice(_endless(models, layers), _PAST)
    interfaces = np.diff(models, axis=2)
    interfaces[:, 0] = np.cumsum(models[:, THICKNESS, :-1], axis=1)
    interfaces = interfaces.transpose(0, 2, 1)[np.arange(1, prior.most) < layers[:, None]]
    if len(interfaces):
        chain.ladder.memory[:] = chain.rng.choice(interfaces, _MEMORY)


def _endless(models: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """A copy of the models in which the half-space is infinitely thick."""
    endless = models.copy()
    endless[np.arange(len(models)), THICKNESS, layers - 1] = np.inf
    return endless
