"""Least squares with unknowns that cannot be negative."""

import numpy as np


def nonnegative_least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The x ≥ 0 that minimises |matrix x − target|, for a small dense matrix (Lawson and Hanson 1974, NNLS).

    SciPy has the same, but importing its optimisers takes a sixth of the time of `invert min1d`.
    """
    count = matrix.shape[1]
    length = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    columns = matrix / length
    rounding = 1e-13 * np.linalg.norm(target)
    x = np.zeros(count)
    refused = np.zeros(count, dtype=bool)  # by rounding, these could not leave zero
    for _ in range(100 * count):
        downhill = np.where((x > 0) | refused, 0.0, columns.T @ (target - columns @ x))
        if downhill.max() <= rounding:
            break
        new = downhill.argmax()
        free = x > 0
        free[new] = True
        best = _best_with(columns, target, free)
        if best[new] <= 0:
            refused[new] = True
            continue
        refused[:] = False
        while len(blocked := np.flatnonzero(free & (best <= 0))):  # go as far as the first one allows
            shares = x[blocked] / (x[blocked] - best[blocked])
            x += shares.min() * (best - x)
            x[blocked[shares.argmin()]] = 0.0
            free &= x > 0
            best = _best_with(columns, target, free)
        x = best
    return x / length


def _best_with(columns: np.ndarray, target: np.ndarray, free: np.ndarray) -> np.ndarray:
    x = np.zeros(len(free))
    x[free] = np.linalg.lstsq(columns[:, free], target)[0]
    return x
