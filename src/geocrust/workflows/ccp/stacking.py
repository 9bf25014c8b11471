"""The weighted mean of the conversions near each column of the image (Dueker and Sheehan 1997), and its Moho."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geocrust.workflows.ccp.migration import Migrated

_LEAST_WEIGHT = 0.2  # for each hit that a pick needs: the fringes of Fresnel zones alone are no evidence
_SEEN_FROM = 0.75  # the share of a pick's depth from which its column must have enough traces
_LEAST_SIGNAL = 3.0  # a pick's amplitude, in errors
_MODEL_SPREAD = (
    20.0  # km: peaks count for less with their distance from the model's Moho, by a Gaussian so wide
)
_RIVAL_HEIGHT = 0.8


class Column(NamedTuple):
    """The stack at each depth, NaN where no trace reaches; its resamples, shaped (depths, resamples); its support."""

    amplitude: np.ndarray
    resamples: np.ndarray
    hits: np.ndarray
    weight: np.ndarray
    effective: np.ndarray
    """The number of traces of equal weight that would be as good, (Σw)² / Σw²."""

    @property
    def widening(self) -> np.ndarray:
        """A bootstrap of few traces is too narrow by about n / (n − 1): half by its bias, and half by Student's t."""
        return self.effective / np.where(self.effective > 1.1, self.effective - 1, np.nan)

    @property
    def sigma(self) -> np.ndarray:
        """The resamples' scatter, corrected for a small sample. NaN for a single trace."""
        drawn = np.isfinite(self.resamples)
        squares = np.where(drawn, self.resamples - self.amplitude[:, None], 0) ** 2
        variance = squares.sum(axis=1) / np.maximum(drawn.sum(axis=1), 1)
        return np.sqrt(variance) * self.widening


class Pick(NamedTuple):
    """An interface: its depth and that depth's error in km, its amplitude, and the traces behind it."""

    depth: float
    sigma: float
    amplitude: float
    hits: int


class Gather:
    """All the migrated traces, and the resamples of them that every column shares.

    Args:
        traces: Those of every station.
        least_radius: km.
        resamples: How many.
    """

    def __init__(self, traces: Migrated, least_radius: float, resamples: int, seed: int) -> None:
        self.traces = traces._replace(radius=np.maximum(traces.radius, np.float32(least_radius)))
        count = len(traces.x)
        draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), resamples)
        self._counts = np.column_stack([np.ones(count), draws.T]).astype(np.float32)
        middle = np.column_stack([(values[:, 0] + values[:, -1]) / 2 for values in (traces.x, traces.y)])
        self._tree = KDTree(middle)
        self._reach = float(
            (np.hypot(traces.x - middle[:, :1], traces.y - middle[:, 1:]) + self.traces.radius).max()
        )

    def column(self, x: float, y: float) -> Column | None:
        """The stack under a point; None if no trace comes near. A conversion at a distance d weighs (1 − d²/r²)²."""
        rows = np.sort(self._tree.query_ball_point([x, y], self._reach)).astype(int)
        amplitude, east, north, radius = (values[rows] for values in self.traces)
        nearness = 1 - (np.square(east - np.float32(x)) + np.square(north - np.float32(y))) / np.square(
            radius
        )
        weights = np.square(np.maximum(nearness, 0)) * np.isfinite(amplitude)
        used = weights.any(axis=1)
        if not used.any():
            return None
        weights, counts = weights[used].T, self._counts[rows[used]]
        totals = weights @ counts
        stacks = (weights * np.nan_to_num(amplitude[used].T)) @ counts / np.where(totals > 0, totals, np.nan)
        effective = totals[:, 0] ** 2 / np.maximum(np.square(weights).sum(axis=1), 1e-30)
        return Column(stacks[:, 0], stacks[:, 1:], (weights > 0).sum(axis=1), totals[:, 0], effective)


def _noise(column: Column, row: int) -> float:
    """The error at one depth; or that of the other depths, for as many traces, if a few happen to agree there."""
    of_one = column.sigma * np.sqrt(column.effective)
    if not np.isfinite(of_one).any():
        return 0.0
    return float(np.fmax(of_one[row], np.nanmedian(of_one)) / math.sqrt(column.effective[row]))


def pick_moho(column: Column, depth: np.ndarray, expected: float, min_hits: int) -> Pick | None:
    """The highest positive peak, if it stands clear of the noise. A near rival widens its error.

    Args:
        depth: The column's, in even steps.
        expected: The model's Moho, or NaN.
    """
    favour = np.exp(-0.5 * (np.nan_to_num(depth - expected) / _MODEL_SPREAD) ** 2)
    supported = (column.hits >= min_hits) & (column.weight >= _LEAST_WEIGHT * min_hits)
    stacks = np.column_stack([column.amplitude, column.resamples])
    rise, fall = stacks[1:-1] - stacks[:-2], stacks[1:-1] - stacks[2:]
    scores = np.where((rise > 0) & (fall >= 0), np.maximum(stacks[1:-1], 0) * favour[1:-1, None], 0)
    best, each = scores.argmax(axis=0), np.arange(stacks.shape[1])
    found = scores[best, each] > 0
    row = best[0] + 1
    # At the image's fringe the rays arrive only at depth, and may have missed the Moho above.
    if not (found[0] and supported[row] and supported[np.searchsorted(depth, _SEEN_FROM * depth[row])]):
        return None
    if not column.amplitude[row] > _LEAST_SIGNAL * _noise(column, row):
        return None
    # Each peak lies at the top of the parabola through its three samples.
    rise, fall = rise[best, each][found], fall[best, each][found]
    step = depth[1] - depth[0]
    peaks = depth[best[found] + 1] + step * 0.5 * (rise - fall) / (rise + fall)
    scatter = math.sqrt(np.square(peaks - peaks[0]).sum() / max(len(peaks) - 1, 1))
    rivals = depth[1:-1][scores[:, 0] >= _RIVAL_HEIGHT * scores[best[0], 0]]
    sigma = max(
        scatter * np.nan_to_num(column.widening[row], nan=1.0),
        np.abs(rivals - depth[row]).max() / math.sqrt(2),
        0.1 * step,
    )
    return Pick(float(peaks[0]), float(sigma), float(column.amplitude[row]), int(column.hits[row]))
