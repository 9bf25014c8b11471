"""Sums over each event's arrivals. Event e has the arrivals from `offsets[e]` up to `offsets[e + 1]`.

The loss of a residual of n standard deviations is n², or Cauchy's c² log(1 + n² / c²) if its `scale` c is finite.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel


@kernel(inline=True)
def _loss(squared: float, scale: float) -> tuple[float, float]:
    """The loss of a squared residual, and the weight that its minimum gives to that residual."""
    if scale == math.inf:
        return squared, 1.0
    growth = 1.0 + squared / (scale * scale)
    return scale * scale * math.log(growth), 1.0 / growth


@kernel
def normal_equations(
    residual: np.ndarray, gradient: np.ndarray, precision: np.ndarray, offsets: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each event: the loss, and the matrix and right side of the step in x, y, depth and origin time.

    `precision` is 1 / variance, for each arrival; `scale` is for each event.
    """
    count = len(offsets) - 1
    loss, matrix, right = np.zeros(count), np.zeros((count, 4, 4)), np.zeros((count, 4))
    for e in range(count):
        for n in range(offsets[e], offsets[e + 1]):
            value, weight = _loss(residual[n] ** 2 * precision[n], scale[e])
            loss[e] += value
            weight *= precision[n]
            row = (gradient[n, 0], gradient[n, 1], gradient[n, 2], 1.0)
            for a in range(4):
                right[e, a] += weight * row[a] * residual[n]
                for b in range(4):
                    matrix[e, a, b] += weight * row[a] * row[b]
    return loss, matrix, right


@kernel
def bounded_steps(
    matrix: np.ndarray, right: np.ndarray, damping: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Damped steps (events, 4) whose first three parts keep between `least` and `most` (events, 3).

    A part that would pass its limit is held there, and the others are solved again.
    """
    steps, system, held = np.zeros((len(right), 4)), np.empty((4, 5)), np.empty(4, np.bool_)
    for e in range(len(right)):
        step = steps[e]
        extra = damping[e] * (matrix[e, 0, 0] + matrix[e, 1, 1] + matrix[e, 2, 2]) + 1e-12
        for a in range(4):
            held[a] = a < 3 and least[e, a] == most[e, a]
        for _ in range(4):
            for a in range(4):
                for b in range(4):
                    system[a, b] = 0.0 if held[a] else matrix[e, a, b]
                system[a, a] += 1.0 if held[a] else extra if a < 3 else 1e-12
                system[a, 4] = step[a] if held[a] else right[e, a]
            for a in range(4):
                for b in range(4):
                    factor = 0.0 if a == b else system[b, a] / system[a, a]
                    for c in range(5):
                        system[b, c] -= factor * system[a, c]
            for a in range(4):
                step[a] = step[a] if held[a] else system[a, 4] / system[a, a]
            passed = False
            for a in (2, 1, 0):
                if not passed and not held[a] and not least[e, a] <= step[a] <= most[e, a]:
                    step[a] = min(max(step[a], least[e, a]), most[e, a])
                    held[a] = passed = True
            if not passed:
                break
    return steps


@kernel(fast=True)
def best_nodes(
    tables: np.ndarray, which: np.ndarray, time: np.ndarray, offsets: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each event, the best node in each of several equal groups of nodes, and the origin time there.

    `tables` (table, node) holds travel times, and `which` gives each arrival's table. The misfit is the sum
    of absolute residuals, with the origin time reweighted towards their median from that of the middle arrival.
    """
    count, nodes = len(offsets) - 1, tables.shape[1]
    best, origins = np.zeros((count, groups), np.int64), np.zeros((count, groups))
    work = np.empty((4, nodes), np.float32)
    origin, total, weights, misfit = work[0], work[1], work[2], work[3]
    for e in range(count):
        middle = (offsets[e] + offsets[e + 1]) // 2
        for k in range(nodes):
            origin[k] = time[middle] - tables[which[middle], k]
        for turn in range(5):
            floor = np.float32(5.0 if turn == 0 else 0.2)
            for k in range(nodes):
                total[k], weights[k], misfit[k] = 0.0, 1e-30, 0.0
            for n in range(offsets[e], offsets[e + 1]):
                row, observed = tables[which[n]], np.float32(time[n])
                for k in range(nodes):
                    residual = observed - row[k] - origin[k]
                    weight = np.float32(1.0) / (abs(residual) + floor)
                    total[k] += weight * residual
                    weights[k] += weight
                    misfit[k] += abs(residual)
            for k in range(nodes):
                origin[k] += total[k] / weights[k]
        for group in range(groups):
            found = group * nodes // groups
            for k in range(found, (group + 1) * nodes // groups):
                if misfit[k] < misfit[found]:
                    found = k
            best[e, group], origins[e, group] = found, origin[found]
    return best, origins


@kernel
def medians(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The upper median of each event's values, or 0 if it has none."""
    out = np.zeros(len(offsets) - 1)
    for e in range(len(out)):
        first, last = offsets[e], offsets[e + 1]
        for n in range(first, last):
            below = equal = 0
            for m in range(first, last):
                below += values[m] < values[n]
                equal += values[m] == values[n]
            if below <= (last - first) // 2 < below + equal:
                out[e] = values[n]
                break
    return out
