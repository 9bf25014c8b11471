"""The derivatives of travel times with respect to slowness on trilinear nodes."""

import numpy as np

from geocrust.core.runtime.jit import kernel

_PIECE = 0.25  # of a node step: the longest piece of a ray that is summed at its midpoint


@kernel(allocates=False, inline=True)
def _cell(position: float, count: int) -> tuple[int, float]:
    """The node before a position, and the fraction of the way to the next. The edges continue outward."""
    clamped = min(max(position, 0.0), count - 1.0)
    node = min(int(clamped), count - 2)
    return node, clamped - node


@kernel
def ray_lengths(
    points: np.ndarray, lengths: np.ndarray, offsets: np.ndarray, shape: tuple[int, int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Share each ray's length among the nodes: ∂T/∂s of node j is the integral of j's weight along the ray.

    Args:
        points: (n, 3): the rays' points as fractional node indices along depth, y and x.
        lengths: km from each point to the next.
        offsets: Where each ray starts in `points`, and where the last one ends.
        shape: Nodes along depth, y and x.

    Returns:
        The values (km), columns and row starts of a compressed sparse matrix of rays by nodes.
    """
    nz, ny, nx = shape
    pieces = np.zeros(len(points), np.int64)
    for ray in range(len(offsets) - 1):
        for p in range(offsets[ray], offsets[ray + 1] - 1):
            longest = 0.0
            for axis in range(3):
                longest = max(longest, abs(points[p + 1, axis] - points[p, axis]))
            pieces[p] = int(longest / _PIECE) + 1
    room = 0
    for p in range(len(pieces)):
        room += 8 * pieces[p]
    values, columns = np.empty(room), np.empty(room, np.int32)
    starts = np.zeros(len(offsets), np.int64)
    slot = np.full(nz * ny * nx, -1)  # where each node's value was last put
    used = 0
    for ray in range(len(offsets) - 1):
        for p in range(offsets[ray], offsets[ray + 1] - 1):
            for piece in range(pieces[p]):
                along = (piece + 0.5) / pieces[p]
                k, w = _cell(points[p, 0] + along * (points[p + 1, 0] - points[p, 0]), nz)
                j, v = _cell(points[p, 1] + along * (points[p + 1, 1] - points[p, 1]), ny)
                i, u = _cell(points[p, 2] + along * (points[p + 1, 2] - points[p, 2]), nx)
                for corner in range(8):
                    down, north, east = corner >> 2, (corner >> 1) & 1, corner & 1
                    weight = (w if down else 1 - w) * (v if north else 1 - v) * (u if east else 1 - u)
                    if weight * lengths[p] > 0:
                        node = ((k + down) * ny + j + north) * nx + i + east
                        if slot[node] < starts[ray]:
                            slot[node] = used
                            values[used], columns[used] = 0.0, node
                            used += 1
                        values[slot[node]] += weight * lengths[p] / pieces[p]
        starts[ray + 1] = used
    return values[:used].copy(), columns[:used].copy(), starts
