"""Sums along rays."""

import numpy as np

from geocrust.core.runtime.jit import kernel


@kernel(fast=True, allocates=False, inline=True)
def _cell(position: float, count: int) -> tuple[int, float]:
    """The node before a position, and the fraction of the way to the next. The edges continue outward."""
    within = min(max(position, 0.0), count - 1.0)
    node = min(int(within), count - 2)
    return node, within - node


@kernel(fast=True, allocates=False)
def add_at_points(
    values: np.ndarray, places: np.ndarray, weights: np.ndarray, rays: np.ndarray, sums: np.ndarray
) -> None:
    """Add each point's weight, times many trilinear fields there, to its ray's sums.

    Args:
        values: The fields, shaped (n₁, n₂, n₃, fields).
        places: The points as fractional indices, shaped (points, 3).
        weights, rays: For each point, its weight and its row of `sums`.
        sums: Shaped (rays, fields).
    """
    for n in range(len(places)):
        i, u = _cell(places[n, 0], values.shape[0])
        j, v = _cell(places[n, 1], values.shape[1])
        k, w = _cell(places[n, 2], values.shape[2])
        for di in range(2):
            for dj in range(2):
                for dk in range(2):
                    share = weights[n] * (u if di else 1 - u) * (v if dj else 1 - v) * (w if dk else 1 - w)
                    for field in range(values.shape[3]):
                        sums[rays[n], field] += share * values[i + di, j + dj, k + dk, field]
