"""Rough times in flat slices, which tell an exporter the path of a first arrival.

Formats stand beneath `geocrust.forward`, and need the time of every path where it gives the first.
"""

import numpy as np

_SINES = np.sin(np.linspace(0, np.pi / 2, 33))


def times_by_slice(
    distance: np.ndarray, edges: np.ndarray, slowness: np.ndarray, source: np.ndarray, receiver: np.ndarray
) -> np.ndarray:
    """The time of the wave whose deepest point is in each slice; infinite where there is none.

        t = x p + Σᵢ lᵢ √(uᵢ² − p²)

    A head wave along slice k has p = uₖ, and lᵢ is what it crosses of slice i, down and up. The direct wave
    crosses what lies between its ends, and has the p that makes t greatest.

    Args:
        distance: x, km, shaped (rays,).
        edges: The slices' depths, km, shaped (rays, slices + 1).
        slowness: u, s/km, shaped (rays, slices).
        source, receiver: Depths, km, shaped (rays,).

    Returns:
        s, shaped (rays, slices).
    """
    under_source = np.diff(np.maximum(edges, source[:, None]))
    under_receiver = np.diff(np.maximum(edges, receiver[:, None]))
    count = slowness.shape[1]

    above = np.arange(count) < np.arange(count)[:, None]
    lengths = above * (under_source + under_receiver)[:, None, :]
    squares = np.where(lengths > 0, slowness[:, None, :] ** 2 - slowness[:, :, None] ** 2, 1.0)
    vertical = np.sqrt(np.maximum(squares, 1e-12))
    critical_distance = slowness * (lengths / vertical).sum(axis=2)
    exists = (distance[:, None] >= critical_distance) & (
        edges[:, :-1] >= np.maximum(source, receiver)[:, None]
    )
    exists &= np.diff(edges) > 0
    times = np.where(exists, distance[:, None] * slowness + (lengths * vertical).sum(axis=2), np.inf)

    rays = np.arange(len(distance))
    deepest = (edges[:, 1:-1] <= np.maximum(source, receiver)[:, None]).sum(axis=1)
    between = np.abs(under_source - under_receiver)
    least = np.minimum(np.where(between > 0, slowness, np.inf).min(axis=1), slowness[rays, deepest])
    p = least[:, None] * _SINES
    vertical = np.sqrt(np.maximum(slowness[:, None, :] ** 2 - p[:, :, None] ** 2, 0))
    times[rays, deepest] = (distance[:, None] * p + (between[:, None, :] * vertical).sum(axis=2)).max(axis=1)
    return times
