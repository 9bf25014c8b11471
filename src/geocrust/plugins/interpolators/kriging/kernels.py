"""Kriging kernels. Positions are scaled so that the covariance is isotropic and its range is 1."""

import math

import numpy as np

from geocrust import kernel

SPHERICAL, EXPONENTIAL, GAUSSIAN, TABULATED, MATERN_3_2 = range(5)
TABLE_REACH = 60.0  # in ranges


@kernel(fast=True, allocates=False, inline=True)
def _decay(u: float) -> float:
    """exp(−u) to 1e-13, as exp(−u/128) squared seven times. Unlike `math.exp`, it vectorises."""
    x = -min(u, TABLE_REACH) / 128
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
    for _ in range(7):
        value *= value
    return value


@kernel(fast=True, allocates=False)
def _correlate(values: np.ndarray, count: int, shape: int, table: np.ndarray) -> None:
    """Turn the first `count` squared distances u² into correlations.

        spherical    1 − 3u/2 + u³/2, and 0 beyond u = 1
        exponential  exp(−u)
        gaussian     exp(−u²)
        Matérn       (1 + u) exp(−u) for a smoothness of 3/2; for any other, from `table`

    `table` holds cubic pieces over the fourth root of the distance, which crowds them near the origin.
    """
    if shape == SPHERICAL:
        for k in range(count):
            u = min(math.sqrt(values[k]), 1.0)
            values[k] = 1.0 - u * (1.5 - 0.5 * u * u)
    elif shape == EXPONENTIAL:
        for k in range(count):
            values[k] = _decay(math.sqrt(values[k]))
    elif shape == GAUSSIAN:
        for k in range(count):
            values[k] = _decay(values[k])
    elif shape == MATERN_3_2:
        for k in range(count):
            u = math.sqrt(values[k])
            values[k] = (1.0 + u) * _decay(u)
    else:
        for k in range(count):
            place = math.sqrt(math.sqrt(min(math.sqrt(values[k]) / TABLE_REACH, 1.0))) * len(table)
            piece = min(int(place), len(table) - 1)
            t = place - piece
            values[k] = ((table[piece, 0] * t + table[piece, 1]) * t + table[piece, 2]) * t + table[piece, 3]


@kernel(fast=True)
def correlations(a: np.ndarray, b: np.ndarray, shape: int, table: np.ndarray) -> np.ndarray:
    """The correlation of each point of `a` (m, 3) with each of `b` (3, n), shaped (m, n)."""
    out = np.empty((len(a), b.shape[1]))
    for i in range(len(a)):
        row = out[i]
        for j in range(len(row)):
            row[j] = (a[i, 0] - b[0, j]) ** 2 + (a[i, 1] - b[1, j]) ** 2 + (a[i, 2] - b[2, j]) ** 2
        _correlate(row, len(row), shape, table)
    return out


LANES = 16
"""Systems solved side by side. An array's last axis runs over them, so each inner loop is one of whole vectors."""
_LEAST_PIVOT = 1e-13


@kernel(fast=True)
def local_systems(
    points: np.ndarray,
    diagonal: np.ndarray,
    columns: np.ndarray,
    targets: np.ndarray,
    neighbours: np.ndarray,
    share: float,
    shape: int,
    table: np.ndarray,
    solutions: np.ndarray,
) -> np.ndarray:
    """For each target, the products uᵀ C⁻¹ v from which its kriging estimate and variance follow.

    C is the covariance of the target's neighbours. The vectors u and v are c, the neighbours' covariances
    with the target, and then each of `columns` at the neighbours. With the Cholesky factor L,

        C = L Lᵀ,    uᵀ C⁻¹ v = (L⁻¹ u) · (L⁻¹ v),    C⁻¹ u = L⁻ᵀ (L⁻¹ u)

    Covariances are fractions of the sill plus the nugget.

    Args:
        points: The data's scaled positions, (n, 3).
        diagonal: Each datum's own variance, with the nugget and its error, (n,).
        columns: The drift's terms and the values, (n, q).
        targets: Scaled positions, (m, 3).
        neighbours: Rows of `points` for each target, (m, k). A negative one is no neighbour.
        share: sill / (sill + nugget): the covariance of two places is this times their correlation.
        shape, table: Which correlation: see `_correlate`.
        solutions: Receives C⁻¹ u for the first r vectors, (m, r, k). r may be 0.

    Returns:
        The products, (m, q + 1, q + 1).
    """
    count = neighbours.shape[1]
    width = columns.shape[1] + 1
    products = np.empty((len(targets), width, width))
    matrix = np.zeros((count, count, LANES))
    vectors = np.zeros((width, count, LANES))
    places = np.empty((4, count + 1, LANES))
    total = np.empty(LANES)
    for first in range(0, len(targets), LANES):
        lanes = min(LANES, len(targets) - first)
        _gather(points, diagonal, columns, targets, neighbours, first, places, matrix, vectors)
        for i in range(count):
            _covariances(places, i, share, shape, table, matrix[i])
        _covariances(places, count, share, shape, table, vectors[0])
        _factorise(matrix, total)
        for u in range(width):
            _solve_lower(matrix, vectors[u], count, total)
            for v in range(u + 1):
                _dot(vectors[u], vectors[v], count, total)
                for lane in range(lanes):
                    products[first + lane, u, v] = total[lane]
                    products[first + lane, v, u] = total[lane]
        for u in range(solutions.shape[1]):
            _solve_upper(matrix, vectors[u])
            for lane in range(lanes):
                for i in range(count):
                    solutions[first + lane, u, i] = vectors[u, i, lane]
    return products


@kernel(fast=True, allocates=False, inline=True)
def _gather(
    points: np.ndarray,
    diagonal: np.ndarray,
    columns: np.ndarray,
    targets: np.ndarray,
    neighbours: np.ndarray,
    first: int,
    places: np.ndarray,
    matrix: np.ndarray,
    vectors: np.ndarray,
) -> None:
    """Load the systems of the targets from `first` on: the diagonal of C, the columns, and the places.

    `places` gets x, y, z and whether it is present (1 or 0) for each neighbour and, last, for the target.
    """
    count = neighbours.shape[1]
    for lane in range(LANES):
        target = min(first + lane, len(targets) - 1)
        for i in range(count):
            row = neighbours[target, i]
            present = 1.0 if row >= 0 else 0.0
            for axis in range(3):
                places[axis, i, lane] = points[row, axis]
            places[3, i, lane] = present
            matrix[i, i, lane] = diagonal[row]
            for column in range(columns.shape[1]):
                vectors[column + 1, i, lane] = columns[row, column] * present
        for axis in range(3):
            places[axis, count, lane] = targets[target, axis]
        places[3, count, lane] = 1.0


@kernel(fast=True)
def _covariances(
    places: np.ndarray, i: int, share: float, shape: int, table: np.ndarray, out: np.ndarray
) -> None:
    """out[j] = the covariance of place i with place j, for each j < i."""
    x, y, z, present = places[0], places[1], places[2], places[3]
    for j in range(i):
        for lane in range(LANES):
            dx = x[i, lane] - x[j, lane]
            dy = y[i, lane] - y[j, lane]
            dz = z[i, lane] - z[j, lane]
            out[j, lane] = dx * dx + dy * dy + dz * dz
    _correlate(out.reshape(-1), i * LANES, shape, table)
    for j in range(i):
        for lane in range(LANES):
            out[j, lane] *= share * present[i, lane] * present[j, lane]


@kernel(fast=True, allocates=False, inline=True)
def _dot(a: np.ndarray, b: np.ndarray, count: int, total: np.ndarray) -> None:
    """total = Σ a[k] b[k] over k < count, two terms at a time."""
    for lane in range(LANES):
        total[lane] = a[0, lane] * b[0, lane] if count % 2 else 0.0
    for k in range(count % 2, count, 2):
        for lane in range(LANES):
            total[lane] += a[k, lane] * b[k, lane] + a[k + 1, lane] * b[k + 1, lane]


@kernel(fast=True, allocates=False)
def _factorise(matrix: np.ndarray, total: np.ndarray) -> None:
    """Replace the lower triangle of C by L, row by row. The diagonal gets 1 / Lᵢᵢ, which spares divisions.

    Lᵢⱼ = (Cᵢⱼ − Σ Lᵢₖ Lⱼₖ) / Lⱼⱼ  over k < j,      Lᵢᵢ = √(Cᵢᵢ − Σ Lᵢₖ²)  over k < i
    """
    for i in range(len(matrix)):
        _solve_lower(matrix, matrix[i], i, total)
        _dot(matrix[i], matrix[i], i, total)
        for lane in range(LANES):
            matrix[i, i, lane] = 1.0 / math.sqrt(max(matrix[i, i, lane] - total[lane], _LEAST_PIVOT))


@kernel(fast=True, allocates=False)
def _solve_lower(factor: np.ndarray, vector: np.ndarray, count: int, total: np.ndarray) -> None:
    """Replace the first `count` entries of u by those of w = L⁻¹ u:  wⱼ = (uⱼ − Σ wₖ Lⱼₖ) / Lⱼⱼ  over k < j."""
    for j in range(count):
        _dot(vector, factor[j], j, total)
        for lane in range(LANES):
            vector[j, lane] = (vector[j, lane] - total[lane]) * factor[j, j, lane]


@kernel(fast=True, allocates=False)
def _solve_upper(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replace w by s = L⁻ᵀ w:  sⱼ = (wⱼ − Σ sₖ Lₖⱼ) / Lⱼⱼ  over k > j."""
    for k in range(len(factor) - 1, -1, -1):
        for lane in range(LANES):
            vector[k, lane] *= factor[k, k, lane]
        for j in range(k):
            for lane in range(LANES):
                vector[j, lane] -= vector[k, lane] * factor[k, j, lane]
