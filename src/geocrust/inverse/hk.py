"""The stack of Zhu and Kanamori (2000) over crustal thickness H and Vp/Vs κ, for many mixtures of traces."""

import math
from typing import NamedTuple

import numpy as np

from geocrust.core.runtime.jit import kernel
from geocrust.forward.waves.receiver_functions import delays_per_km

_SIGNS = np.array([1.0, 1.0, -1.0])  # of Ps, PpPs, and PpSs with PsPs


class HkSearch(NamedTuple):
    """The first mixture's stack, shaped (κ, H), and where each mixture's maximum is, between the nodes."""

    stack: np.ndarray
    thickness: np.ndarray
    vpvs: np.ndarray


def hk_search(
    time: np.ndarray,
    data: np.ndarray,
    slowness: np.ndarray,
    vp: float,
    weights: np.ndarray,
    thickness: np.ndarray,
    vpvs: np.ndarray,
    mixtures: np.ndarray,
) -> HkSearch:
    """Stack the traces in `data` on an even grid. Beyond their end they count as zero.

    Each trace is read along the grid once. A resample is then only a weighted sum of those readings, and
    all the resamples together are a matrix product.

    Args:
        weights: Of the three phases, all positive.
        mixtures: A row for each stack, with the share of each trace in it.
    """
    delta = (time[-1] - time[0]) / (len(time) - 1)
    rates = delays_per_km(slowness[None, :], vp, vpvs[:, None]) / delta
    latest = rates.max() * thickness[-1] - time[0] / delta
    fine, split = _upsampled(data[:, : int(latest) + 4], delta)
    fine = np.pad(fine, ((0, 0), (0, max(int(latest * split) + 3 - fine.shape[1], 0))))
    shares, signed = mixtures.astype(np.float32), weights * _SIGNS
    readings = np.empty((len(data), len(thickness)), np.float32)
    stacks = np.empty((len(shares), len(thickness)), np.float32)
    first = np.empty((len(vpvs), len(thickness)))
    heights, places = np.empty((2, len(vpvs), len(shares)))
    for row in range(len(vpvs)):
        _read(fine, -time[0] / delta * split, rates[row] * split, signed, thickness, readings)
        np.matmul(shares, readings, out=stacks)
        _peaks(stacks, stacks.argmax(axis=1), heights[row], places[row])
        first[row] = stacks[0]
    rows, columns = _summits(heights, places)
    return HkSearch(
        first,
        np.interp(columns, np.arange(len(thickness)), thickness),
        np.interp(rows, np.arange(len(vpvs)), vpvs),
    )


def _upsampled(data: np.ndarray, delta: float) -> tuple[np.ndarray, int]:
    """The traces at steps of 0.0125 s or less, by cubic convolution, so that no maximum sticks to a sample."""
    split = math.ceil(delta / 0.0125 - 1e-6)
    x = np.arange(split) / split
    taps = [x * (x * (2 - x) - 1), x * x * (3 * x - 5) + 2, x * (x * (4 - 3 * x) + 1), x * x * (x - 1)]
    padded = np.pad(data, ((0, 0), (1, 2)), mode="edge")
    fine = np.lib.stride_tricks.sliding_window_view(padded, 4, axis=1) @ (np.array(taps) / 2)
    return fine.reshape(len(data), -1).astype(np.float32), split


@kernel(fast=True)
def _read(
    data: np.ndarray,
    onset: float,
    rates: np.ndarray,
    weights: np.ndarray,
    thickness: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each trace's weighted sum of the three phases at each thickness. `rates` are in samples per km."""
    for i in range(len(data)):
        trace, row = data[i], out[i]
        for k in range(len(thickness)):
            total = 0.0
            for phase in range(3):
                position = onset + rates[i, phase] * thickness[k]
                left = np.uint32(position)
                below, above = trace[left], trace[left + np.uint32(1)]
                total += weights[phase] * (below + (position - left) * (above - below))
            row[k] = total


@kernel
def _peaks(stacks: np.ndarray, best: np.ndarray, heights: np.ndarray, places: np.ndarray) -> None:
    """The height and place of each row's maximum, from a parabola through its `best` node."""
    for i in range(len(stacks)):
        k = best[i]
        heights[i], places[i] = stacks[i, k], k
        if 0 < k < stacks.shape[1] - 1:
            rise, fall = heights[i] - stacks[i, k - 1], heights[i] - stacks[i, k + 1]
            if rise + fall > 0:
                shift = 0.5 * (rise - fall) / (rise + fall)
                heights[i] += 0.25 * (rise - fall) * shift
                places[i] += shift


def _summits(heights: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each mixture's maximum, from a parabola along the crest of its ridge."""
    best, each = heights.argmax(axis=0), np.arange(heights.shape[1])
    middle = np.clip(best, 1, len(heights) - 2)
    before, at, after = (places[middle + k, each] for k in (-1, 0, 1))
    rise, fall = (heights[middle, each] - heights[middle + k, each] for k in (-1, 1))
    # The neighbouring rows may peak on another ridge, which says nothing about this one.
    straight = np.abs(before - 2 * at + after) <= 1 + 0.25 * np.abs(after - before)
    smooth = (best == middle) & straight & (rise + fall > 0)
    shift = np.where(smooth, 0.5 * (rise - fall) / np.where(smooth, rise + fall, 1), 0)
    return best + shift, places[best, each] + shift * (after - before) / 2
