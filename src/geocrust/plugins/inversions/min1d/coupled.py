"""The coupled hypocentre and velocity problem in constant layers (Crosson, 1976).

A hypocentre is x, y, depth (km) and origin time (s); x and y are stereographic. Picks are sorted by event:
those of event e are `offsets[e]` to `offsets[e + 1]`. Each has a row in `rays`, with the columns below.
`tables` holds the P and the S `layer_table`.
"""

import math

import numpy as np

from geocrust import kernel
from geocrust.forward.kernels import first_arrival, first_arrival_path

X, Y, DEPTH, WAVE, TIME, WEIGHT, CUTOFF = range(7)
"""The station's position; 0 for P or 1 for S; the arrival time less the station's delay; the pick's
weight; and the residual beyond which it starts to count as an outlier, or inf."""

HELD = 1e12
"""The damping that holds an unknown where it is."""

_EARTH = 6371.0


@kernel(inline=True)
def _loss(residual: float, cutoff: float, convex: bool) -> tuple[float, float]:
    """A residual's cost, which is its square while it is small, and the factor of its weight.

    Past the cutoff the convex cost grows linearly. The other levels off, so that an outlier has no pull.
    """
    ratio = (residual / cutoff) ** 2
    if ratio < 1e-4:
        return residual * residual, 1.0
    if convex:
        root = math.sqrt(1.0 + ratio)
        return 2.0 * cutoff * cutoff * (root - 1.0), 1.0 / root
    return cutoff * cutoff * math.atan(ratio), 1.0 / (1.0 + ratio * ratio)


@kernel(allocates=False)
def losses(residual: np.ndarray, cutoff: np.ndarray, cost: np.ndarray, factor: np.ndarray) -> None:
    """Each residual's cost and the factor of its weight, by the loss that levels off."""
    for k in range(len(residual)):
        cost[k], factor[k] = _loss(residual[k], cutoff[k], False)


@kernel(inline=True)
def _bearing(x: float, y: float, station_x: float, station_y: float) -> tuple[float, float, float]:
    """The distance over the Earth's surface, and its derivatives by x and y."""
    east, north = x - station_x, y - station_y
    squared = east * east + north * north
    if squared == 0.0:
        return 0.0, 0.0, 0.0
    spread = x * x + y * y + station_x * station_x + station_y * station_y
    scale = 1.0 / (1.0 + (spread / 8.0 - squared / 24.0) / _EARTH**2)
    plane = math.sqrt(squared)
    return plane * scale, east * scale / plane, north * scale / plane


@kernel(allocates=False)
def _misfit(tables: np.ndarray, rays: np.ndarray, at: np.ndarray, convex: bool, system: np.ndarray) -> float:
    """One event's cost at a hypocentre. Fills `system` (4, 5) with the normal equations of its step."""
    for i in range(4):
        for j in range(5):
            system[i, j] = 0.0
    total = 0.0
    for k in range(len(rays)):
        if rays[k, WEIGHT] > 0.0:
            distance, east, north = _bearing(at[0], at[1], rays[k, X], rays[k, Y])
            time, p, dt_dz, _ = first_arrival(tables[int(rays[k, WAVE])], distance, at[2], rays[k, DEPTH])
            row = (p * east, p * north, dt_dz, 1.0, rays[k, TIME] - at[3] - time)
            cost, factor = _loss(row[4], rays[k, CUTOFF], convex)
            total += rays[k, WEIGHT] * cost
            for i in range(4):
                for j in range(5):
                    system[i, j] += rays[k, WEIGHT] * factor * row[i] * row[j]
    return total


@kernel(allocates=False)
def _solve(system: np.ndarray, damping: np.ndarray, extra: float, lift: float, work: np.ndarray) -> None:
    """The damped step, left in the last column of `work`. `extra` damps position; depth rises by `lift` at most."""
    for at_ceiling in (False, True):
        for i in range(4):
            for j in range(5):
                work[i, j] = system[i, j]
            work[i, i] += damping[i] + (extra if i < 3 else 0.0)
        if at_ceiling:
            work[2, 2] += HELD
            work[2, 4] -= HELD * lift
        for i in range(4):
            for other in range(4):
                if other != i:
                    ratio = work[other, i] / work[i, i]
                    for j in range(i, 5):
                        work[other, j] -= ratio * work[i, j]
        for i in range(4):
            work[i, 4] /= work[i, i]
        if work[2, 4] >= -lift:
            break


@kernel
def relocate(
    tables: np.ndarray,
    rays: np.ndarray,
    offsets: np.ndarray,
    damping: np.ndarray,
    ceiling: float,
    steps: int,
    convex: bool,
    enough: np.ndarray,
    hypocentres: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Move each hypocentre downhill by up to `steps` trials of Levenberg and Marquardt, and give its cost.

    Args:
        damping: (events, 4), added to the diagonal of each event's normal equations.
        ceiling: The least depth.
        enough: An event whose cost is below this stays where it is.
    """
    system, trial_system, work, trial = np.empty((4, 5)), np.empty((4, 5)), np.empty((4, 5)), np.empty(4)
    for e in range(len(hypocentres)):
        own, at, extra = rays[offsets[e] : offsets[e + 1]], hypocentres[e], 0.0
        costs[e] = _misfit(tables, own, at, convex, system)
        for _ in range(0 if costs[e] < enough[e] else steps):
            _solve(system, damping[e], extra, max(at[2] - ceiling, 0.0), work)
            gain = 0.0
            for i in range(4):
                trial[i] = at[i] + work[i, 4]
                gain += work[i, 4] * system[i, 4]
            if not gain > 1e-4 * costs[e] + 1e-10:
                break
            trial[2] = max(trial[2], min(ceiling, at[2]))
            cost = _misfit(tables, own, trial, convex, trial_system)
            if cost < costs[e]:
                costs[e], extra = cost, 0.2 * extra
                system, trial_system = trial_system, system
                for i in range(4):
                    at[i] = trial[i]
            else:  # damp enough to halve the step, and more after each failure
                length = work[0, 4] ** 2 + work[1, 4] ** 2 + work[2, 4] ** 2
                extra = 2.0 * extra + gain / max(length, 1e-12)


@kernel(allocates=False)
def linearise(
    tables: np.ndarray,
    rays: np.ndarray,
    offsets: np.ndarray,
    hypocentres: np.ndarray,
    residual: np.ndarray,
    gradient: np.ndarray,
    lengths: np.ndarray,
    refractor: np.ndarray,
) -> None:
    """For each pick: the residual, the time's derivatives by the hypocentre, and the km in each layer."""
    for e in range(len(hypocentres)):
        x, y, depth, origin = hypocentres[e, 0], hypocentres[e, 1], hypocentres[e, 2], hypocentres[e, 3]
        for k in range(offsets[e], offsets[e + 1]):
            distance, east, north = _bearing(x, y, rays[k, X], rays[k, Y])
            table = tables[int(rays[k, WAVE])]
            time, p, dt_dz, refractor[k] = first_arrival_path(
                table, distance, depth, rays[k, DEPTH], lengths[k]
            )
            residual[k] = rays[k, TIME] - origin - time
            gradient[k, 0], gradient[k, 1], gradient[k, 2], gradient[k, 3] = p * east, p * north, dt_dz, 1.0


@kernel(allocates=False)
def event_sums(
    offsets: np.ndarray, weight: np.ndarray, gradient: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Add to `sums` (events, 4, n) each event's weighted products of `gradient` with `values` (picks, n)."""
    for e in range(len(sums)):
        for k in range(offsets[e], offsets[e + 1]):
            for i in range(4):
                for j in range(values.shape[1]):
                    sums[e, i, j] += weight[k] * gradient[k, i] * values[k, j]


@kernel
def eliminate(
    offsets: np.ndarray,
    weight: np.ndarray,
    residual: np.ndarray,
    gradient: np.ndarray,
    whitening: np.ndarray,
    by_velocity: np.ndarray,
    wave: np.ndarray,
    delay: np.ndarray,
    system: np.ndarray,
) -> None:
    """Add up the normal equations of velocities and delays, with every hypocentre eliminated from them.

    Args:
        whitening: (events, 4, 4), the inverse Cholesky factor of each event's damped normal matrix.
        by_velocity: (picks, layers), the derivatives of each time by its own wave's velocities.
        delay: The unknown that is each pick's delay. The P velocities come first, then the S velocities.
        system: (unknowns + 1, unknowns + 1). The last column takes the right-hand side.
    """
    layers, last = by_velocity.shape[1], len(system) - 1
    coupling = np.zeros((len(system), 4))
    touched, row = np.empty(len(system), np.int64), np.empty(layers + 2)
    seen, columns = np.zeros(len(system), np.bool_), np.empty(layers + 2, np.int64)
    for e in range(len(whitening)):
        count = 0
        for k in range(offsets[e], offsets[e + 1]):
            row[0], columns[0], row[1], columns[1], size = residual[k], last, 1.0, delay[k], 2
            for j in range(layers):
                if by_velocity[k, j] != 0.0:
                    row[size], columns[size] = by_velocity[k, j], wave[k] * layers + j
                    size += 1
            for a in range(size):
                column, weighted = columns[a], weight[k] * row[a]
                if not seen[column]:
                    seen[column], touched[count] = True, column
                    count += 1
                for i in range(4):
                    coupling[column, i] += weighted * gradient[k, i]
                for b in range(size):
                    system[column, columns[b]] += weighted * row[b]
        for a in range(count):
            for i in range(3, -1, -1):
                white = 0.0
                for j in range(i + 1):
                    white += whitening[e, i, j] * coupling[touched[a], j]
                coupling[touched[a], i] = white
        for a in range(count):
            for b in range(count):
                shared = 0.0
                for i in range(4):
                    shared += coupling[touched[a], i] * coupling[touched[b], i]
                system[touched[a], touched[b]] -= shared
        for a in range(count):
            seen[touched[a]] = False
            for i in range(4):
                coupling[touched[a], i] = 0.0
