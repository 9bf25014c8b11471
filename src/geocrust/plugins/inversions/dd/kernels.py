"""The loops over all pairs of events."""

import numpy as np

from geocrust import kernel


@kernel
def shared_counts(slot: np.ndarray, offsets: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How many slots the two events of each pair have in common.

    Args:
        slot: A number for each pick's station and wave. Those of event e rise from `offsets[e]` on.
        first, second: The events of each pair.
    """
    counts = np.zeros(len(first), np.int32)
    for pair in range(len(first)):
        a = offsets[first[pair]]
        b = offsets[second[pair]]
        while a < offsets[first[pair] + 1] and b < offsets[second[pair] + 1]:
            step = slot[b] - slot[a]
            counts[pair] += step == 0
            a += step >= 0
            b += step <= 0
    return counts


@kernel
def shared_picks(
    slot: np.ndarray, offsets: np.ndarray, first: np.ndarray, second: np.ndarray, picks: np.ndarray
) -> None:
    """Fill `picks`, shaped (2, the sum of `shared_counts`), with the picks that each pair has in common."""
    found = 0
    for pair in range(len(first)):
        a = offsets[first[pair]]
        b = offsets[second[pair]]
        while a < offsets[first[pair] + 1] and b < offsets[second[pair] + 1]:
            step = slot[b] - slot[a]
            if step == 0:
                picks[0, found] = a
                picks[1, found] = b
                found += 1
            a += step >= 0
            b += step <= 0


@kernel(allocates=False)
def add_products(
    rows: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    block: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """For each k, add weight[k] · rows[first[k]] rows[second[k]]ᵀ to blocks[block[k]]."""
    size = rows.shape[1]
    for k in range(len(first)):
        for i in range(size):
            scaled = weight[k] * rows[first[k], i]
            for j in range(size):
                blocks[block[k], i, j] += scaled * rows[second[k], j]
