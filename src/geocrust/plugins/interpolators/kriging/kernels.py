"""Kriging kernels. Positions are scaled so that the covariance is isotropic and its range is 1."""

import math

import numpy as np

from geocrust import kernel

SPHERICAL, EXPONENTIAL, GAUSSIAN, TABULATED = range(4)
TABLE_REACH = 60.0  # in ranges


@kernel(inline=True)
def _correlate(values: np.ndarray, count: int, shape: int, table: np.ndarray) -> None:
    """Turn the first `count` squared distances into correlations.

    `table` holds cubic pieces over the fourth root of the distance, which crowds them near the origin.
    """
    if shape == SPHERICAL:
        for k in range(count):
            u = min(math.sqrt(values[k]), 1.0)
            values[k] = 1.0 - u * (1.5 - 0.5 * u * u)
    elif shape == EXPONENTIAL:
        for k in range(count):
            values[k] = math.exp(-math.sqrt(values[k]))
    elif shape == GAUSSIAN:
        for k in range(count):
            values[k] = math.exp(-min(values[k], 200.0))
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


LANES = 16  # systems solved side by side, so that every inner loop is one of whole vectors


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
) -> np.ndarray:
    """For each target, the products u' C^-1 v of all pairs of vectors over its neighbours.

    The vectors are the target's covariances, then each of `columns` (n, q); the result is (m, q + 1, q + 1).
    C has `diagonal`, and elsewhere `share` times the correlation. A negative neighbour is no neighbour.
    """
    count, q = neighbours.shape[1], columns.shape[1]
    rows = count + q + 1
    out = np.empty((len(targets), q + 1, q + 1))
    # The Cholesky factor, with the vectors as extra rows, which the factorisation leaves whitened.
    lower = np.zeros((rows, count * LANES))
    position = np.empty((3, (count + 1) * LANES))
    present = np.empty((count + 1) * LANES)
    own = np.empty(count * LANES)
    scale = np.empty(count * LANES)
    total = np.empty(LANES)
    for first in range(0, len(targets), LANES):
        for lane in range(LANES):
            t = min(first + lane, len(targets) - 1)
            for i in range(count):
                p, at = neighbours[t, i], i * LANES + lane
                present[at] = 1.0 if p >= 0 else 0.0
                own[at] = diagonal[p]
                for axis in range(3):
                    position[axis, at] = points[p, axis]
                for c in range(q):
                    lower[count + 1 + c, at] = columns[p, c] * present[at]
            present[count * LANES + lane] = 1.0
            for axis in range(3):
                position[axis, count * LANES + lane] = targets[t, axis]
        for i in range(1, count + 1):
            _covariance_row(lower[i], position, present, i, share, shape, table)
        for i in range(rows):
            _eliminate(lower, scale, min(i, count), i, total)
            if i < count:
                _products(lower[i], lower[i], i, total)
                for lane in range(LANES):
                    at = i * LANES + lane
                    scale[at] = 1.0 / math.sqrt(max(own[at] - total[lane], 1e-13))
        for u in range(q + 1):
            for v in range(u + 1):
                _products(lower[count + u], lower[count + v], count, total)
                for lane in range(min(LANES, len(targets) - first)):
                    out[first + lane, u, v] = out[first + lane, v, u] = total[lane]
    return out


@kernel(fast=True)
def _covariance_row(
    row: np.ndarray,
    position: np.ndarray,
    present: np.ndarray,
    i: int,
    share: float,
    shape: int,
    table: np.ndarray,
) -> None:
    x, y, z, own = position[0], position[1], position[2], i * LANES
    for j in range(i):
        for lane in range(LANES):
            a, b = np.uint64(own + lane), np.uint64(j * LANES + lane)
            row[b] = (x[a] - x[b]) ** 2 + (y[a] - y[b]) ** 2 + (z[a] - z[b]) ** 2
    _correlate(row, own, shape, table)
    for j in range(i):
        for lane in range(LANES):
            a, b = np.uint64(own + lane), np.uint64(j * LANES + lane)
            row[b] *= share * present[a] * present[b]


@kernel(inline=True)
def _products(a: np.ndarray, b: np.ndarray, count: int, total: np.ndarray) -> None:
    for lane in range(LANES):
        total[lane] = 0.0
    for k in range(count):
        for lane in range(LANES):
            at = np.uint64(k * LANES + lane)
            total[lane] += a[at] * b[at]


@kernel(fast=True)
def _eliminate(lower: np.ndarray, scale: np.ndarray, count: int, i: int, total: np.ndarray) -> None:
    row = lower[i]
    for j in range(count):
        _products(row, lower[j], j, total)
        for lane in range(LANES):
            at = np.uint64(j * LANES + lane)
            row[at] = (row[at] - total[lane]) * scale[at]
