"""The kernels of Geiger's (1912) method. Event e has the arrivals from `offsets[e]` up to `offsets[e + 1]`.

An event's unknowns are x, y, depth (km) and origin time (s).
"""

import numpy as np

from geocrust.core.runtime.jit import kernel
from geocrust.inverse.losses import cauchy_loss

_ORIGIN = 3  # the place of the origin time among the unknowns
_RIDGE = 1e-12  # keeps a pivot from vanishing
_FLOORS = (5.0, 0.2, 0.2, 0.2, 0.2)  # s; in each round of `best_nodes`, smaller residuals weigh alike


@kernel
def normal_equations(
    residual: np.ndarray, design: np.ndarray, precision: np.ndarray, offsets: np.ndarray, cutoff: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each event's loss, and the equations A δ = b of its Gauss–Newton step.

        loss = Σ ρ(r / σ),    A = Σ w g gᵀ / σ²,    b = Σ w g r / σ²,    with Cauchy's cost ρ and weight w

    Args:
        residual: r, s.
        design: g, the derivatives of each time by the unknowns, shaped (arrivals, 4).
        precision: 1 / σ², 1/s².
        offsets: Where each event's arrivals start, and where the last one's end.
        cutoff: For each event, in standard deviations. Infinite for least squares.

    Returns:
        The loss, A and b, shaped (events,), (events, 4, 4) and (events, 4).
    """
    count = len(offsets) - 1
    loss = np.zeros(count)
    matrix = np.zeros((count, 4, 4))
    right = np.zeros((count, 4))
    for e in range(count):
        for n in range(offsets[e], offsets[e + 1]):
            cost, weight = cauchy_loss(residual[n] * np.sqrt(precision[n]), cutoff[e])
            loss[e] += cost
            for a in range(4):
                weighted = weight * precision[n] * design[n, a]
                right[e, a] += weighted * residual[n]
                for b in range(4):
                    matrix[e, a, b] += weighted * design[n, b]
    return loss, matrix, right


@kernel(allocates=False, inline=True)
def solve_in_place(system: np.ndarray) -> None:
    """Solve A x = b, given as [A | b] shaped (4, 5), by Gauss–Jordan elimination. x is left in the last column."""
    for pivot in range(4):
        for row in range(4):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(pivot, 5):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(4):
        system[row, 4] /= system[row, row]


@kernel
def bounded_steps(
    matrix: np.ndarray, right: np.ndarray, damping: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Marquardt's steps, kept within limits: (A + λ tr(A) I) δ = b, with the trace and I over x, y and depth.

    A part that would pass its limit is held there, depth first, and the others are solved again.

    Args:
        matrix, right: A and b, from `normal_equations`.
        damping: λ, for each event.
        least, most: The limits of the step in x, y and depth, km, shaped (events, 3).

    Returns:
        δ, shaped (events, 4).
    """
    steps = np.zeros((len(right), 4))
    system = np.empty((4, 5))
    held = np.empty(4, np.bool_)
    for e in range(len(right)):
        extra = damping[e] * (matrix[e, 0, 0] + matrix[e, 1, 1] + matrix[e, 2, 2])
        for a in range(4):
            held[a] = a != _ORIGIN and least[e, a] == most[e, a]
        for _ in range(4):
            for a in range(4):
                for b in range(4):
                    system[a, b] = 0.0 if held[a] else matrix[e, a, b]
                if held[a]:
                    system[a, a] = 1.0
                    system[a, 4] = steps[e, a]
                else:
                    system[a, a] += _RIDGE if a == _ORIGIN else _RIDGE + extra
                    system[a, 4] = right[e, a]
            solve_in_place(system)
            beyond = -1
            for a in range(4):
                if not held[a]:
                    steps[e, a] = system[a, 4]
                    if a != _ORIGIN and not least[e, a] <= steps[e, a] <= most[e, a]:
                        beyond = a
            if beyond < 0:
                break
            steps[e, beyond] = min(max(steps[e, beyond], least[e, beyond]), most[e, beyond])
            held[beyond] = True
    return steps


@kernel(fast=True)
def best_nodes(
    tables: np.ndarray, which: np.ndarray, time: np.ndarray, offsets: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each event, the node of least Σ |t − T − t₀| in each of several equal groups of nodes.

    The best t₀ is the median of t − T. Rounds of means weighted by 1 / |residual| stand in for it, because they
    run over all nodes at once.

    Args:
        tables: The travel times T, s, shaped (tables, nodes).
        which: Each arrival's table.
        time: Each arrival's time t, s.
        offsets: Where each event's arrivals start, and where the last one's end.
        groups: How many groups.

    Returns:
        The node and its t₀, each shaped (events, groups).
    """
    count = len(offsets) - 1
    nodes = tables.shape[1]
    best = np.zeros((count, groups), np.int64)
    origins = np.zeros((count, groups))
    origin = np.empty(nodes, np.float32)
    pull = np.empty(nodes, np.float32)
    weights = np.empty(nodes, np.float32)
    misfit = np.empty(nodes, np.float32)
    for e in range(count):
        middle = (offsets[e] + offsets[e + 1]) // 2
        for k in range(nodes):
            origin[k] = time[middle] - tables[which[middle], k]
        for floor in _FLOORS:
            for k in range(nodes):
                pull[k] = 0.0
                weights[k] = 1e-30
                misfit[k] = 0.0
            for n in range(offsets[e], offsets[e + 1]):
                table = tables[which[n]]
                observed = np.float32(time[n])
                for k in range(nodes):
                    residual = observed - table[k] - origin[k]
                    weight = np.float32(1.0) / (abs(residual) + np.float32(floor))
                    pull[k] += weight * residual
                    weights[k] += weight
                    misfit[k] += abs(residual)
            for k in range(nodes):
                origin[k] += pull[k] / weights[k]
        for group in range(groups):
            found = group * nodes // groups
            for k in range(found, (group + 1) * nodes // groups):
                if misfit[k] < misfit[found]:
                    found = k
            best[e, group] = found
            origins[e, group] = origin[found]
    return best, origins


@kernel
def medians(values: np.ndarray, counted: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The upper median of those of each event's values that are `counted`, or 0 if it has none."""
    out = np.zeros(len(offsets) - 1)
    ordered = np.empty(len(values))
    for e in range(len(out)):
        size = 0
        for n in range(offsets[e], offsets[e + 1]):
            if counted[n]:  # an insertion sort: an event has few values
                place = size
                while place > 0 and ordered[place - 1] > values[n]:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = values[n]
                size += 1
        if size:
            out[e] = ordered[size // 2]
    return out
