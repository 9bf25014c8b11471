"""The data as a linear function of the layers, which steers the proposals in `guided`.

The posterior is a narrow ridge, because the data fix a few combinations of all the layers far better than any
one value. The ridge is nearly straight in these coordinates:

    t   the delay of Ps from each interface at vertical incidence, s: a layer is Δt Vs κ / (κ − 1) thick
    x   ln Vs, ln density and 1 / (κ − 1) in each layer, where κ = Vp/Vs. The multiples' delays are linear in it

Without receiver functions, t is simply depth over a fixed speed. The guide holds the change of every residual
when one x is raised in all the rock above a time t. A difference of two such rows is the sensitivity to any
layer, so one table, made from a few earlier draws, serves models with any number of layers. It only shapes
proposals: each is judged by the exact likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from geocrust import kernel
from geocrust.plugins.inversions.rjmcmc.misfit import PackedData, Trial, measure
from geocrust.plugins.inversions.rjmcmc.moves import ROWS, THICKNESS, VPVS, VS, LayerPrior, fill_tied

_CELLS = 160
_CELLS_WITHOUT_TRACES = 48
_CROWDING = 1.3  # the table's times go as this power of their index, since shallow layers are thin
_USUAL_SPEED = 8.0  # km of depth per second of t
_NUDGE = 4e-3  # in x, for a finite difference
_ANCHORS = 6  # draws whose tables are averaged


class Guide(NamedTuple):
    """What the guided proposals know of the posterior.

    Args:
        rows: The model's free rows. x holds these for the first layer, then for the second, and so on.
        limits: The least and greatest x of each.
        by_delay: Whether t is the delay of Ps.
        times: The t of the table's nodes.
        table: Shaped (nodes + 1, free rows, residuals). The last entry is for all the rock, half-space included.
        births: At each node, the chance that a new interface is proposed above it.
    """

    rows: np.ndarray
    limits: np.ndarray
    by_delay: bool
    times: np.ndarray
    table: np.ndarray
    births: np.ndarray


@kernel
def _coordinate(value: float, row: int) -> float:
    return 1 / (value - 1) if row == VPVS else math.log(value)


@kernel(allocates=False)
def _speed(model: np.ndarray, j: int, by_delay: bool) -> float:
    """A layer's thickness over its Δt, km/s."""
    return model[VS, j] * model[VPVS, j] / (model[VPVS, j] - 1) if by_delay else _USUAL_SPEED


@kernel
def coordinates(model: np.ndarray, n: int, guide: Guide) -> tuple[np.ndarray, np.ndarray]:
    """The t of each layer's top, from 0 on, and x."""
    free = len(guide.rows)
    tops = np.empty(n)
    x = np.empty(n * free)
    for j in range(n):
        tops[j] = tops[j - 1] + model[THICKNESS, j - 1] / _speed(model, j - 1, guide.by_delay) if j else 0.0
        for f in range(free):
            x[j * free + f] = _coordinate(model[guide.rows[f], j], guide.rows[f])
    return tops, x


@kernel(allocates=False)
def build(model: np.ndarray, tops: np.ndarray, x: np.ndarray, prior: LayerPrior, guide: Guide) -> None:
    """Make `model` the one with these coordinates. The prior may not allow it."""
    free = len(guide.rows)
    for j in range(len(tops)):
        for f in range(free):
            own = x[j * free + f]
            model[guide.rows[f], j] = 1 + 1 / own if guide.rows[f] == VPVS else math.exp(min(own, 5.0))
        fill_tied(model, j, prior.bounds, prior.ties)
        if j + 1 < len(tops):
            model[THICKNESS, j] = (tops[j + 1] - tops[j]) * _speed(model, j, guide.by_delay)


@kernel(allocates=False)
def log_prior(model: np.ndarray, n: int, prior: LayerPrior, guide: Guide) -> float:
    """The log of the prior's density in t and x: (n − 1)! / deepestⁿ⁻¹ / Π ranges, times |∂model/∂(t, x)|."""
    total = 0.0
    for j in range(n):
        density = (j + 1) * _speed(model, j, guide.by_delay) / prior.deepest if j < n - 1 else 1.0
        for row in guide.rows:
            slope = (model[row, j] - 1) ** 2 if row == VPVS else model[row, j]
            density *= slope / (prior.bounds[row, 1] - prior.bounds[row, 0])
        total += math.log(density)
    return total


@kernel(allocates=False)
def interval_of(edges: np.ndarray, value: float) -> int:
    """The index of the last of these rising edges that is not above `value`."""
    low, high = 0, len(edges)
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel
def split(tops: np.ndarray, x: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of the same rock, with one more interface at `time`."""
    free = len(x) // len(tops)
    host = interval_of(tops, time)
    new_tops = np.empty(len(tops) + 1)
    new_x = np.empty(len(x) + free)
    for j in range(len(new_tops)):
        source = j if j <= host else j - 1
        new_tops[j] = time if j == host + 1 else tops[source]
        for f in range(free):
            new_x[j * free + f] = x[source * free + f]
    return new_tops, new_x


@kernel
def _add_table(
    model: np.ndarray, n: int, share: float, prior: LayerPrior, data: PackedData, guide: Guide, trial: Trial
) -> None:
    """Add a share of one model's finite differences to the guide's table."""
    free = len(guide.rows)
    tops, x = coordinates(model, n, guide)
    no_weights = np.zeros(len(trial.residuals))
    build(trial.model, tops, x, prior, guide)
    measure(trial, n, data, no_weights, np.inf)
    before = trial.residuals.copy()
    for f in range(free):
        after = before.copy()
        for node in range(1, len(guide.table)):
            whole = node == len(guide.times)
            time = guide.times[node - 1 if whole else node]
            cut_tops, cut_x = split(tops, x, time)
            for j in range(n + 1):
                if whole or cut_tops[j] < time:
                    cut_x[j * free + f] += _NUDGE
            build(trial.model, cut_tops, cut_x, prior, guide)
            if measure(trial, n + 1, data, no_weights, np.inf):  # if not, the node above stands in
                after = trial.residuals.copy()
            for k in range(len(before)):
                guide.table[node, f, k] += share * (after[k] - before[k]) / _NUDGE


def blank_guide(prior: LayerPrior, data: PackedData) -> Guide:
    """One that knows nothing of the data."""
    rows = np.array([row for row in range(VS, ROWS) if prior.bounds[row, 0] < prior.bounds[row, 1]])
    limits = np.sort([[_coordinate(bound, row) for bound in prior.bounds[row]] for row in rows])
    by_delay = len(data.traces) > 0
    births = np.linspace(0, 1, (_CELLS if by_delay else _CELLS_WITHOUT_TRACES) + 1)
    times = prior.deepest / _USUAL_SPEED * births**_CROWDING
    table = np.zeros((len(times) + 1, len(rows), len(data.whitened)), np.float32)
    return Guide(rows, limits, by_delay, times, table, births)


def guide_from(
    models: np.ndarray, layers: np.ndarray, prior: LayerPrior, data: PackedData, rng: np.random.Generator
) -> Guide:
    """A guide to the posterior that these draws are from. Half its births are where they have interfaces."""
    guide = blank_guide(prior, data)
    used = np.arange(prior.most) < layers[:, None]
    vs, vpvs = (np.where(used, models[:, row], 2.0) for row in (VS, VPVS))
    speed = vs * vpvs / (vpvs - 1) if guide.by_delay else _USUAL_SPEED
    bases = np.cumsum(np.where(used, models[:, THICKNESS], 0) / speed, axis=1)
    guide.times[:] *= bases[:, -1].max() / guide.times[-1]

    seen, _ = np.histogram(bases[:, :-1][used[:, 1:]], guide.times)
    # The root favours interfaces that come and go over those that every draw has.
    chances = np.sqrt(np.convolve(seen, [1, 2, 3, 2, 1], "same"))
    chances += chances.mean() or 1.0
    guide.births[1:] = np.cumsum(chances) / chances.sum()

    trial = Trial.of(data, prior.most)
    for k in rng.integers(len(layers), size=_ANCHORS if data.starts[-1] else 0):
        _add_table(models[k], layers[k], 1 / _ANCHORS, prior, data, guide, trial)
    return guide
