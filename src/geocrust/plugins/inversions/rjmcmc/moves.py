"""The prior, and the proposals that change a model.

A model is an array with the rows below and a column for each layer, the half-space last. The prior is
uniform in the number of layers, in the depth of each interface and in each free value. A proposal changes
the model in place and returns the log of its prior ratio, proposal ratio and Jacobian together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from geocrust import kernel

THICKNESS, VP, VS, DENSITY, VPVS, ROWS = range(6)
TIE_STEP = 0.01  # km/s between the entries of a relation's table
FASTEST_VP, FASTEST_VS = 8.5, 5.0

# Each move's share of the proposals, and the row that must be free for it to be of use.
MOVES = {
    "birth": (1, VS),
    "death": (1, VS),
    "insertion": (1, VS),
    "removal": (1, VS),
    "move": (2, VS),
    "vs": (1, VS),
    "vpvs": (1, VPVS),
    "density": (1, DENSITY),
    "vs_at_fixed_times": (1, VS),
    "vs_at_fixed_impedance": (1, DENSITY),
    "vpvs_at_fixed_delay": (1, VPVS),
    "blend": (1, VS),
    "guided_birth": (5, VS),
    "guided_death": (5, VS),
    "guided_move": (4, VS),
    "glide": (3, VS),
}
BIRTH, DEATH, INSERTION, REMOVAL, MOVE, _VS, _VPVS, _DENSITY, _TIMES, _IMPEDANCE, _DELAY, BLEND = range(12)
GUIDED_BIRTH, GUIDED_DEATH, GUIDED_MOVE, GLIDE = range(BLEND + 1, len(MOVES))
ADDING = (BIRTH, INSERTION, GUIDED_BIRTH)
REMOVING = (DEATH, REMOVAL, GUIDED_DEATH)


class LayerPrior(NamedTuple):
    """What a model may be.

    Args:
        bounds: Each row's least and greatest value. They are equal if it is not free.
        ties: Vp/Vs by Vs and density by Vp, every `TIE_STEP` from zero, for rows that are not free.
        fewest, most: Layers, the half-space included.
        deepest: The greatest depth of an interface, km below the station.
        plausible: Whether the rules of Diaferia et al. (2019) apply.
    """

    bounds: np.ndarray
    ties: np.ndarray
    fewest: int
    most: int
    deepest: float
    plausible: bool


@kernel
def _tied(ties: np.ndarray, row: int, velocity: float) -> float:
    place = min(int(velocity / TIE_STEP), ties.shape[1] - 2)
    return ties[row, place] + (velocity / TIE_STEP - place) * (ties[row, place + 1] - ties[row, place])


@kernel
def fill_tied(model: np.ndarray, j: int, bounds: np.ndarray, ties: np.ndarray) -> None:
    """Fill in the values of layer `j` that follow from its others."""
    if bounds[VPVS, 0] == bounds[VPVS, 1]:
        model[VPVS, j] = _tied(ties, 0, model[VS, j])
    model[VP, j] = model[VS, j] * model[VPVS, j]
    if bounds[DENSITY, 0] == bounds[DENSITY, 1]:
        model[DENSITY, j] = _tied(ties, 1, model[VP, j])


@kernel
def admit(model: np.ndarray, n: int, prior: LayerPrior) -> bool:
    """Fill in the values that follow from others, and say whether the prior allows the model."""
    bounds = prior.bounds
    depth = 0.0
    for j in range(n):
        for row in range(VS, ROWS):
            if bounds[row, 0] < bounds[row, 1] and not bounds[row, 0] <= model[row, j] <= bounds[row, 1]:
                return False
        fill_tied(model, j, bounds, prior.ties)
        if prior.plausible and (model[VP, j] > FASTEST_VP or model[VS, j] > FASTEST_VS):
            return False
        if j < n - 1:
            depth += model[THICKNESS, j]
            if not (model[THICKNESS, j] > 0 and depth < prior.deepest):
                return False
    model[THICKNESS, n - 1] = prior.deepest - depth
    inverted = model[VS, 0] > model[VS, n - 1] or model[DENSITY, 0] > model[DENSITY, n - 1]
    return not (prior.plausible and inverted)


@kernel
def change(model: np.ndarray, n: int, move: int, scale: float, deepest: float, rng: Generator) -> float:
    """Move an interface, or multiply values in one layer or a run of them.

    Receiver functions fix delay times and impedance contrasts far better than any one value, so most
    moves stretch the layers to keep those.
    """
    # Layers differ widely in how well they are known, and so do the steps.
    step = scale * rng.standard_normal() * math.exp(2.4 * rng.random() - 1.2)
    if move == MOVE:
        if n == 1:
            return -np.inf
        j = int(rng.random() * (n - 1))
        model[THICKNESS, j] += step * deepest
        model[THICKNESS, j + 1] -= step * deepest
        return 0.0
    first = last = int(rng.random() * n)
    if rng.random() < 0.6:
        chance = rng.random()
        other = 0 if chance < 0.3 else n - 1 if chance < 0.6 else int(rng.random() * n)
        first, last = (0, n - 1) if chance > 0.8 else (min(first, other), max(first, other))
    factor = math.exp(step)
    jacobian = 1.0
    for j in range(first, last + 1):
        stretch = factor if move in (_TIMES, _IMPEDANCE) else 1.0
        if move == _DELAY:
            # At vertical incidence, Ps lags P by the thickness times (1 − Vs/Vp) / Vs.
            stretch = (1 - 1 / model[VPVS, j]) / (1 - 1 / (model[VPVS, j] * factor))
        row = VPVS if move in (_VPVS, _DELAY) else DENSITY if move == _DENSITY else VS
        model[row, j] *= factor
        jacobian *= factor
        if move == _IMPEDANCE:
            model[DENSITY, j] /= factor
            jacobian /= factor
        if j < n - 1:
            model[THICKNESS, j] *= stretch
            jacobian *= stretch
    return math.log(abs(jacobian))


@kernel
def _layer_at(models: np.ndarray, k: int, time: float) -> int:
    """The layer of model `k` that a vertical S wave has reached after `time`. Its half-space is endless."""
    j = 0
    while time > models[k, THICKNESS, j] / models[k, VS, j]:
        time -= models[k, THICKNESS, j] / models[k, VS, j]
        j += 1
    return j


@kernel
def blend(
    model: np.ndarray, n: int, bounds: np.ndarray, scale: float, past: np.ndarray, rng: Generator
) -> float:
    """Change every Vs and density by a part of the difference between two `past` models (ter Braak and Vrugt, 2008).

    Such differences follow the posterior's own trade-offs. Layers are matched by their S times, which the
    move keeps, so it is its own reverse whatever layers those models have.
    """
    a = int(rng.random() * len(past))
    b = int(rng.random() * len(past))
    part = 4 * scale * rng.standard_normal()
    time = 0.0
    ratio = 0.0
    for j in range(n):
        crossing = model[THICKNESS, j] / model[VS, j] if j < n - 1 else 0.4 * time
        in_a = _layer_at(past, a, time + crossing / 2)
        in_b = _layer_at(past, b, time + crossing / 2)
        time += crossing
        for row in (VS, DENSITY):
            if bounds[row, 0] < bounds[row, 1]:
                step = part * math.log(past[a, row, in_a] / past[b, row, in_b])
                model[row, j] *= math.exp(step)
                ratio += step
                if row == VS and j < n - 1:
                    model[THICKNESS, j] *= math.exp(step)
                    ratio += step
    return ratio
