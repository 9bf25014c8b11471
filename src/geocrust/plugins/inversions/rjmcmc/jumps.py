"""The proposals that change the number of layers (Green, 1995). They work as those in `moves` do.

A birth splits a layer at a new interface, and a death undoes that. An insertion opens an interface into a
thin layer, and a removal undoes that.
"""

import math

import numpy as np
from numpy.random import Generator

from geocrust import kernel
from geocrust.plugins.inversions.rjmcmc.moves import DENSITY, ROWS, THICKNESS, VPVS, VS

_SHALLOW = 0.2  # fresh births have a density of 1 / (depth + this share of the greatest depth)
_CONTRAST = (0.0, 0.0, 0.04, 0.06, 0.15)  # the scale of a small new contrast, as a share of each row's range
_BOLD = 4.0  # a large one, in small ones
_RECALLED = 0.5  # the share of births that come from the memory of earlier interfaces
_BLUR = 0.4  # how far their contrasts stray, in small ones
_CARRIED = 0.6  # the share of births whose contrast is carried through the whole model
_THIN = 0.02  # the mean thickness of an inserted layer, as a share of the greatest depth


@kernel
def _laplace(bounds: np.ndarray, row: int, size: float, rng: Generator) -> float:
    scale = size * _CONTRAST[row] * (bounds[row, 1] - bounds[row, 0])
    return scale * math.log((1 - rng.random()) / (1 - rng.random()))


@kernel
def _laplace_density(offsets: tuple[float, float, float], bounds: np.ndarray, size: float) -> float:
    """The density with which `_laplace` gives these offsets of the free values, over that of their prior."""
    distance = 0.0
    height = 1.0
    for row in range(VS, ROWS):
        width = bounds[row, 1] - bounds[row, 0]
        if width > 0:
            distance += abs(offsets[row - VS]) / (size * _CONTRAST[row] * width)
            height *= 2 * size * _CONTRAST[row]
    return math.exp(-distance) / height


@kernel
def _double(model: np.ndarray, n: int, j: int) -> None:
    for row in range(ROWS):
        for i in range(n, j, -1):
            model[row, i] = model[row, i - 1]


@kernel
def _drop(model: np.ndarray, n: int, j: int) -> None:
    for row in range(ROWS):
        for i in range(j, n - 1):
            model[row, i] = model[row, i + 1]


@kernel
def _reach(depth: float) -> float:
    """How far, km, a birth may lie from a remembered interface at this depth."""
    return 0.2 + 0.015 * depth


@kernel
def _birth_ratio(
    depth: float, contrast: tuple[float, float, float], bounds: np.ndarray, deepest: float, memory: np.ndarray
) -> float:
    """The log of the prior's density of a new interface, over the proposal's."""
    fresh = (_laplace_density(contrast, bounds, 1.0) + _laplace_density(contrast, bounds, _BOLD)) / 2
    fresh /= (depth + _SHALLOW * deepest) * math.log(1 + 1 / _SHALLOW)
    recalled = 0.0
    for k in range(len(memory)):
        reach = _reach(memory[k, 0])
        if abs(depth - memory[k, 0]) <= reach:
            offsets = (
                contrast[0] - memory[k, VS],
                contrast[1] - memory[k, DENSITY],
                contrast[2] - memory[k, VPVS],
            )
            recalled += _laplace_density(offsets, bounds, _BLUR) / (2 * reach * len(memory))
    return -math.log(deepest * ((1 - _RECALLED) * fresh + _RECALLED * recalled))


@kernel
def _upper_share(model: np.ndarray, j: int, chance: float) -> float:
    """How much of a new contrast the upper part takes: mostly, what keeps the mean, and so the delay times."""
    if chance > 0.8:
        return 1.0 if chance > 0.9 else 0.0
    return float(model[THICKNESS, j + 1] / (model[THICKNESS, j] + model[THICKNESS, j + 1]))


@kernel
def _carry(model: np.ndarray, n: int, j: int, row: int, above: float, below: float) -> float:
    """Multiply a row by one factor down to layer `j` and by another below, and give the log Jacobian.

    Every other interface keeps its contrast and its delay time. The two layers that meet at the new one are
    left out of the Jacobian, because their values are a shear of the old value and the contrast.
    """
    jacobian = 1.0
    for i in range(n):
        factor = above if i <= j else below
        model[row, i] *= factor
        jacobian *= 1.0 if j <= i <= j + 1 else factor
        if row == VS:
            model[THICKNESS, i] *= factor
            jacobian *= factor if i < n - 1 else 1.0
    return math.log(jacobian) if above > 0 and below > 0 else -np.inf


@kernel
def _refit_half_space(model: np.ndarray, n: int, deepest: float) -> None:
    model[THICKNESS, n - 1] = deepest
    for i in range(n - 1):
        model[THICKNESS, n - 1] -= model[THICKNESS, i]


@kernel
def birth(
    model: np.ndarray, n: int, bounds: np.ndarray, deepest: float, memory: np.ndarray, rng: Generator
) -> float:
    """Split a layer in two: anywhere, or much as some earlier model was split.

    Args:
        memory: For each of some interfaces seen during burn-in, its depth, and the contrast of each row.
    """
    if rng.random() < _RECALLED:
        k = int(rng.random() * len(memory))
        size = _BLUR
        depth = memory[k, 0] + _reach(memory[k, 0]) * (2 * rng.random() - 1)
    else:
        k = -1
        size = _BOLD if rng.random() < 0.5 else 1.0
        depth = deepest * _SHALLOW * ((1 + 1 / _SHALLOW) ** rng.random() - 1)
    if not 0 < depth < deepest:
        return -np.inf
    j = 0
    top = 0.0
    while j < n - 1 and top + model[THICKNESS, j] < depth:
        top += model[THICKNESS, j]
        j += 1
    _double(model, n, j)
    model[THICKNESS, j] = depth - top
    model[THICKNESS, j + 1] -= depth - top
    carried = rng.random() < _CARRIED
    tilt = rng.random()
    ratio = 0.0
    share = _upper_share(model, j, rng.random())
    for row in range(VS, ROWS):
        if bounds[row, 0] == bounds[row, 1]:
            continue
        contrast = _laplace(bounds, row, size, rng) + (memory[k, row] if k >= 0 else 0.0)
        if carried and row != VPVS:
            rise = contrast / model[row, j]
            ratio += _carry(model, n + 1, j, row, 1 - tilt * rise, 1 + (1 - tilt) * rise)
        else:
            model[row, j] -= share * contrast
            model[row, j + 1] += (1 - share) * contrast
    return ratio + _birth_ratio(depth, _contrasts(model, j), bounds, deepest, memory)


@kernel
def _contrasts(model: np.ndarray, j: int) -> tuple[float, float, float]:
    return (
        model[VS, j + 1] - model[VS, j],
        model[DENSITY, j + 1] - model[DENSITY, j],
        model[VPVS, j + 1] - model[VPVS, j],
    )


@kernel
def death(
    model: np.ndarray, n: int, bounds: np.ndarray, deepest: float, memory: np.ndarray, rng: Generator
) -> float:
    j = int(rng.random() * (n - 1))
    carried = rng.random() < _CARRIED
    tilt = rng.random()
    ratio = 0.0
    contrasts = _contrasts(model, j)
    for row in (VS, DENSITY):
        if carried and bounds[row, 0] < bounds[row, 1]:
            merged = model[row, j] + tilt * contrasts[row - VS]
            ratio += _carry(model, n, j, row, merged / model[row, j], merged / model[row, j + 1])
    _refit_half_space(model, n, deepest)
    if model[THICKNESS, n - 1] <= 0:
        return -np.inf
    share = _upper_share(model, j, rng.random())
    depth = 0.0
    for i in range(j + 1):
        depth += model[THICKNESS, i]
    model[THICKNESS, j] += model[THICKNESS, j + 1]
    for row in range(VS, ROWS):
        model[row, j] += share * (model[row, j + 1] - model[row, j])
    _drop(model, n, j + 1)
    return ratio - _birth_ratio(depth, contrasts, bounds, deepest, memory)


@kernel
def _insertion_ratio(model: np.ndarray, n: int, j: int, bounds: np.ndarray, deepest: float) -> float:
    """The log ratio for the insertion that made layer `j` of these `n`."""
    upper = _contrasts(model, j - 1)
    lower = _contrasts(model, j)
    offsets = (upper[0] - lower[0]) / 2, (upper[1] - lower[1]) / 2, (upper[2] - lower[2]) / 2
    thickness = model[THICKNESS, j] / (_THIN * deepest)
    return thickness + math.log((n - 1) * _THIN / _laplace_density(offsets, bounds, _BOLD / 2))


@kernel
def insertion(model: np.ndarray, n: int, bounds: np.ndarray, deepest: float, rng: Generator) -> float:
    """Put a thin layer across an interface, with values near the mean of its neighbours'."""
    if n < 2:
        return -np.inf
    j = 1 + int(rng.random() * (n - 1))
    above = rng.random()
    _double(model, n, j)
    model[THICKNESS, j] = -_THIN * deepest * math.log(1 - rng.random())
    model[THICKNESS, j - 1] -= above * model[THICKNESS, j]
    model[THICKNESS, j + 1] -= (1 - above) * model[THICKNESS, j]
    for row in range(VS, ROWS):
        model[row, j] = (model[row, j - 1] + model[row, j + 1]) / 2 + _laplace(bounds, row, _BOLD / 2, rng)
    return _insertion_ratio(model, n + 1, j, bounds, deepest)


@kernel
def removal(model: np.ndarray, n: int, bounds: np.ndarray, deepest: float, rng: Generator) -> float:
    if n < 3:
        return -np.inf
    j = 1 + int(rng.random() * (n - 2))
    above = rng.random()
    ratio = -_insertion_ratio(model, n, j, bounds, deepest)
    model[THICKNESS, j - 1] += above * model[THICKNESS, j]
    model[THICKNESS, j + 1] += (1 - above) * model[THICKNESS, j]
    _drop(model, n, j)
    return ratio
