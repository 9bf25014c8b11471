"""The Gauss–Newton approximation to the posterior of x, for given interfaces (see `guide`).

    H = Jᵀ W J + P,     g = −Jᵀ W r

J is the guide's sensitivity, W the residuals' weights, and r the exact residuals. P is the precision of a
Gaussian as wide as the uniform prior. Vectors go by x; H is kept as its Cholesky factor L, with H = L Lᵀ.
"""

import math

import numpy as np

from geocrust import kernel
from geocrust.plugins.inversions.rjmcmc.guide import Guide, interval_of

_DAMPING = 1e-3  # the share by which the diagonal of H is raised, since J is not exact


@kernel(allocates=False)
def prior_precision(guide: Guide, f: int) -> float:
    return 12 / (guide.limits[f, 1] - guide.limits[f, 0]) ** 2


@kernel(allocates=False)
def _place(guide: Guide, time: float) -> tuple[int, int, float]:
    """The table's entries either side of a time, which may be infinite, and the second one's share."""
    last = len(guide.times) - 1
    if time >= guide.times[last]:
        node = last + 1 if time == np.inf else last
        return node, node, 0.0
    node = interval_of(guide.times, time)
    return node, node + 1, (time - guide.times[node]) / (guide.times[node + 1] - guide.times[node])


@kernel(fast=True, allocates=False)
def put_layer(rows: np.ndarray, j: int, top: float, base: float, guide: Guide, scale: np.ndarray) -> None:
    """Put √W J for the rock between two times in `rows`, in the place of layer `j`. `scale` is √W."""
    free = len(guide.rows)
    table = guide.table
    above_top, below_top, top_share = _place(guide, top)
    above_base, below_base, base_share = _place(guide, base)
    for f in range(free):
        for k in range(len(scale)):
            to_top = table[above_top, f, k]
            to_top += np.float32(top_share) * (table[below_top, f, k] - to_top)
            to_base = table[above_base, f, k]
            to_base += np.float32(base_share) * (table[below_base, f, k] - to_base)
            rows[j * free + f, k] = (to_base - to_top) * scale[k]


@kernel(allocates=False)
def base_of(tops: np.ndarray, j: int) -> float:
    return tops[j + 1] if j + 1 < len(tops) else np.inf


@kernel(fast=True)
def linearise(
    tops: np.ndarray, new_top: float, guide: Guide, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of (√W J)ᵀ, and L.

    Args:
        new_top: The time of one more interface, or 0. Its contrasts follow x as further unknowns.
    """
    free = len(guide.rows)
    n = len(tops)
    size = free * (n + 1 if new_top > 0 else n)
    rows = np.empty((size, len(scale)), np.float32)
    for j in range(n):
        put_layer(rows, j, tops[j], base_of(tops, j), guide, scale)
    host = interval_of(tops, new_top)
    if new_top > 0:
        put_layer(rows, n, new_top, base_of(tops, host), guide, scale)

    matrix = np.empty((size, size))
    for a in range(size):
        for b in range(a + 1):
            product = np.float32(0)
            for k in range(len(scale)):
                product += rows[a, k] * rows[b, k]
            matrix[a, b] = product
        matrix[a, a] = matrix[a, a] * (1 + _DAMPING) + prior_precision(guide, a % free)
    if new_top > 0:  # the new layer's prior is on its host's x plus the contrast
        for f in range(free):
            matrix[host * free + f, host * free + f] += prior_precision(guide, f)
            matrix[n * free + f, host * free + f] += prior_precision(guide, f)
    _cholesky(matrix)
    return rows, matrix


@kernel(allocates=False)
def _cholesky(matrix: np.ndarray) -> None:
    """Replace the lower triangle by L."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            rest = matrix[a, b]
            for k in range(b):
                rest -= matrix[a, k] * matrix[b, k]
            matrix[a, b] = math.sqrt(rest) if a == b else rest / matrix[b, b]


@kernel(fast=True)
def downhill(rows: np.ndarray, scale: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """g: minus the gradient of the energy."""
    weighted = np.empty(len(scale), np.float32)
    for k in range(len(scale)):
        weighted[k] = scale[k] * residuals[k]
    gradient = np.empty(len(rows))
    for a in range(len(rows)):
        product = np.float32(0)
        for k in range(len(scale)):
            product += rows[a, k] * weighted[k]
        gradient[a] = -product
    return gradient


@kernel(allocates=False)
def solve_lower(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replace v by L⁻¹ v."""
    for a in range(len(vector)):
        rest = vector[a]
        for b in range(a):
            rest -= factor[a, b] * vector[b]
        vector[a] = rest / factor[a, a]


@kernel(allocates=False)
def solve_upper(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replace v by L⁻ᵀ v."""
    for a in range(len(vector) - 1, -1, -1):
        vector[a] /= factor[a, a]
        solved = vector[a]
        for b in range(a):
            vector[b] -= factor[a, b] * solved
