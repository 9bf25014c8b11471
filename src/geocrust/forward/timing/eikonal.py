"""First-arrival times on a mesh whose levels follow the interfaces: the source, and the finer meshes round it.

The time T obeys the eikonal equation |∇T|² = s², where s is the slowness (s/km). It is solved for u = T / r,
where r is the distance from the source: u is smooth there, where T is not (Fomel et al. 2009). `sweeping`
has the differences.

Node (i, j, k) lies at x = i dx, y = j dy and depth z[i, j, k]. An interface is two levels at one depth, each
with its own side's slowness, so that head waves run exactly along it and a layer may pinch out.
"""

import numpy as np

from geocrust.forward.timing.sweeping import NEVER, THIN, sweep

_CONTRAST = 1.25  # in slowness; more than this close to the source calls for a finer mesh there
_CLOSE = 3  # cells
_PATCH = 6  # the finer mesh reaches so many cells from the source,
_FINER = 3  # and splits each into so many


def solve(
    slowness: np.ndarray, z: np.ndarray, dx: float, dy: float, source: np.ndarray, nest: int = 3
) -> np.ndarray:
    """u = T / r at each node, for a point source anywhere in the mesh.

    Args:
        slowness: s/km, shaped (x, y, level).
        z: km, of the same shape, never falling along the last axis.
        dx, dy: km.
        source: x, y and z, km.
        nest: The most meshes, each finer than the last, that may be laid round the source.

    Returns:
        s/km, shaped as `z`.
    """
    slowness = np.ascontiguousarray(slowness, dtype=np.float32)
    z = np.ascontiguousarray(z, dtype=np.float32)
    x, y, depth = (float(value) for value in source)

    # The column through the source, from the four around it.
    i = min(max(int(x / dx), 0), z.shape[0] - 2)
    j = min(max(int(y / dy), 0), z.shape[1] - 2)
    around = np.s_[i : i + 2, j : j + 2]
    weights = np.outer([i + 1 - x / dx, x / dx - i], [j + 1 - y / dy, y / dy - j])
    levels = np.tensordot(weights, z[around], 2)
    own_slowness = np.tensordot(weights, slowness[around], 2)
    cells = np.flatnonzero(np.diff(levels) > THIN)

    # The eight corners of the source's cell are reached along straight lines.
    k = int(cells[max(int(np.searchsorted(levels[cells], depth, side="right")) - 1, 0)])
    at_source = np.interp(depth, levels[k : k + 2], own_slowness[k : k + 2])
    seeds = np.full((*z.shape[:2], 2), NEVER)
    seeds[around] = (at_source + slowness[around][:, :, k : k + 2]) / 2
    nearest = k + int(depth > levels[k : k + 2].mean())

    u = np.empty(z.shape, np.float32)
    fixed = np.zeros(z.shape[:2], dtype=bool)
    # A cell counts as close by its nearer end, so that both sides of an interface do.
    cells_away = np.abs(np.clip(depth, levels[cells], levels[cells + 1]) - depth) / max(dx, dy)
    close = cells[cells_away < _CLOSE]
    nearby = np.r_[own_slowness[close], own_slowness[close + 1]]
    if nest and len(close) and nearby.max() > _CONTRAST * nearby.min():
        patch = tuple(slice(max(at + 1 - _PATCH, 0), at + 1 + _PATCH) for at in (i, j))
        in_patch = source - np.array([patch[0].start * dx, patch[1].start * dy, 0.0])
        split = cells[(cells_away < _PATCH) & (np.diff(levels)[cells] > max(dx, dy) / (2 * _FINER))]
        u[patch] = _solve_finely(slowness[patch], z[patch], dx, dy, in_patch, split, nest - 1)
        fixed[tuple(slice(max(at + 2 - _PATCH, 0), at + _PATCH) for at in (i, j))] = True
    return sweep(slowness, z, float(dx), float(dy), (x, y, depth), seeds, k, nearest, u, fixed)


def _solve_finely(
    slowness: np.ndarray,
    z: np.ndarray,
    dx: float,
    dy: float,
    source: np.ndarray,
    split: np.ndarray,
    nest: int,
) -> np.ndarray:
    """`solve`, with every column's cell split sideways, and the cells `split` downward too.

    Under a slow cap the wave spreads as from a second source, which the factor r does not take out.
    """
    parts = [np.full(count - 1, _FINER) for count in z.shape[:2]]
    parts.append(np.where(np.isin(np.arange(z.shape[2] - 1), split), _FINER, 1))
    kept = [np.r_[0, np.cumsum(counts)] for counts in parts]
    fine = np.stack([1 / slowness, z])
    for axis in (2, 1, 0):
        place = np.interp(np.arange(kept[axis][-1] + 1), kept[axis], np.arange(len(kept[axis])))
        low, high = (fine.take(rounded(place).astype(int), axis + 1) for rounded in (np.floor, np.ceil))
        fine = low + (high - low) * (place % 1).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    return solve(1 / fine[0], fine[1], dx / _FINER, dy / _FINER, source, nest)[np.ix_(*kept)]


def solve_upward(
    slowness: np.ndarray, z: np.ndarray, dx: float, dy: float, focus: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    """T / r for the wave that leaves the last level at the times `floor` (s, shaped (x, y)).

    r counts from `focus`, the point that the wave seems to come from.
    """
    slowness = np.ascontiguousarray(slowness, dtype=np.float32)
    z = np.ascontiguousarray(z, dtype=np.float32)
    r = distances(z[:, :, -1:], dx, dy, focus)
    seeds = np.where(r > THIN, floor[:, :, None] / np.maximum(r, THIN), slowness[:, :, -1:]).astype(float)
    x, y, depth = (float(value) for value in focus)
    u = np.empty(z.shape, np.float32)
    fixed = np.zeros(z.shape[:2], dtype=bool)
    return sweep(slowness, z, float(dx), float(dy), (x, y, depth), seeds, z.shape[2] - 1, -1, u, fixed)


def distances(z: np.ndarray, dx: float, dy: float, point: np.ndarray) -> np.ndarray:
    """Each node's distance from a point, km."""
    east = dx * np.arange(z.shape[0]) - point[0]
    north = dy * np.arange(z.shape[1]) - point[1]
    level = np.add.outer(east**2, north**2).astype(z.dtype)
    return np.sqrt(level[:, :, None] + (z - float(point[2])) ** 2)
