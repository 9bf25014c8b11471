"""Interpolation and vertical integration along columns through a grid of nodes.

A column is given by `corner` (west and east x index, south and north y index) and `fraction` (of the way
east and north). A field of length 1 along an axis is constant along it, and holds its end values beyond
its depth axis. A node of weight zero never counts, so NaN does not spread onto its neighbours.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel


@kernel(allocates=False, inline=True)
def _mix(a: float, b: float, fraction: float) -> float:
    if fraction == 0.0:
        return a
    if fraction == 1.0:
        return b
    return a + fraction * (b - a)


@kernel(allocates=False, inline=True)
def _bilinear(values: np.ndarray, k: int, corner: np.ndarray, fraction: np.ndarray, n: int) -> float:
    if values.shape[1] == 1:
        return np.float64(values[k, 0, 0])
    i0, i1, j0, j1 = corner[n, 0], corner[n, 1], corner[n, 2], corner[n, 3]
    south = _mix(np.float64(values[k, j0, i0]), np.float64(values[k, j0, i1]), fraction[n, 0])
    north = _mix(np.float64(values[k, j1, i0]), np.float64(values[k, j1, i1]), fraction[n, 0])
    return _mix(south, north, fraction[n, 1])


@kernel(allocates=False, inline=True)
def _next_below(axis: np.ndarray, depth: float) -> int:
    """The first node deeper than `depth`, by bisection. `searchsorted` takes longer to compile than all the rest."""
    low, high = 0, len(axis)
    while low < high:
        middle = (low + high) // 2
        if axis[middle] <= depth:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def sample_columns(
    values: np.ndarray,
    axis: np.ndarray,
    corner: np.ndarray,
    fraction: np.ndarray,
    depth: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out[n, m]` to the field at `depth[n, m]` in column n, wherever `wanted[n, m]`."""
    last = len(axis) - 1
    for n in range(depth.shape[0]):
        k, above, below = -1, 0.0, 0.0
        for m in range(depth.shape[1]):
            z = depth[n, m]
            if not wanted[n, m] or math.isnan(z):
                continue
            if last == 0:
                out[n, m] = _bilinear(values, 0, corner, fraction, n)
                continue
            z = min(max(z, axis[0]), axis[last])
            if k < 0 or not axis[k] <= z <= axis[k + 1]:
                k = min(_next_below(axis, z) - 1, last - 1)
                above = _bilinear(values, k, corner, fraction, n)
                below = _bilinear(values, k + 1, corner, fraction, n)
            out[n, m] = _mix(above, below, (z - axis[k]) / (axis[k + 1] - axis[k]))


@kernel(allocates=False, inline=True)
def _mean_slowness(a: float, b: float) -> float:
    """Mean of 1/v where v runs linearly from a to b."""
    if not (a > 0.0 and b > 0.0):
        return math.nan
    inverse = 1.0 / (a + b)
    r = (b - a) * inverse
    if abs(r) > 0.02:
        return math.log(b / a) / (b - a)
    return 2.0 * inverse * (1.0 + r * r * (1.0 / 3.0 + 0.2 * r * r))


@kernel
def add_vertical_times(
    velocity: np.ndarray,
    axis: np.ndarray,
    corner: np.ndarray,
    fraction: np.ndarray,
    datum: np.ndarray,
    top: np.ndarray,
    base: np.ndarray,
    edges: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out[n, m]` the exact time (s) through the part of a layer between `edges[m]` and `edges[m+1]`.

    In column n the layer reaches from `top[n]` to `base[n]`, and `axis` counts from `datum[n]` (all km).
    """
    count = len(axis)
    for n in range(len(top)):
        z, end = max(top[n], edges[0]), min(base[n], edges[-1])
        if not z < end:
            continue
        m = _next_below(edges, z) - 1
        k = _next_below(axis, z - datum[n])
        above = _bilinear(velocity, max(k - 1, 0), corner, fraction, n)
        while z < end:
            stop, start, gradient, below = end, z, 0.0, above
            if k < count:
                stop = min(end, axis[k] + datum[n])
                below = _bilinear(velocity, k, corner, fraction, n)
                if k > 0:
                    start = axis[k - 1] + datum[n]
                    gradient = (below - above) / (axis[k] - axis[k - 1])
            while z < stop:
                to = min(stop, edges[m + 1])
                a, b = above + gradient * (z - start), above + gradient * (to - start)
                out[n, m] += (to - z) * _mean_slowness(a, b)
                z = to
                if z == edges[m + 1]:
                    m += 1
            above = below
            k += 1
