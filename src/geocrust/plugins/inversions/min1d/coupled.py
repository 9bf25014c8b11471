"""The coupled hypocentre and velocity problem in constant layers (Crosson, 1976).

A hypocentre is x, y, depth (km) and origin time (s); x and y are stereographic. Picks are sorted by event:
those of event e are `offsets[e]` to `offsets[e + 1]`. Each has a row in `rays`, with the columns below.
`tables` holds the P and the S `layer_table`.

`relocate` stands beside `geocrust.inverse.relocate` for two reasons. It follows VELEST, with a damping for each
unknown and shots that are held. And every event is relocated in each trial of each iteration, which one kernel
with the travel times inside it does 2.7 times as fast.
"""

import math

import numpy as np

from geocrust import kernel
from geocrust.forward.kernels import first_arrival, first_arrival_path
from geocrust.inverse import arctan_loss, huber_loss

X, Y, DEPTH, WAVE, TIME, WEIGHT, CUTOFF, ABSOLUTE = range(8)
"""The station's position; 0 for P or 1 for S; the arrival time less the station's delay; the pick's
weight; the residual beyond which it starts to count as an outlier, or inf; and 1, or 0 for an S−P time."""

HELD = 1e12
"""The damping that holds an unknown where it is."""

_EARTH = 6371.0  # km
_LEAST_GAIN = 1e-4  # of an event's cost; a step that promises less is not tried


@kernel(allocates=False, inline=True)
def _bearing(x: float, y: float, station_x: float, station_y: float) -> tuple[float, float, float]:
    """The distance over the Earth's surface (km), and its derivatives by x and y.

    It is `Frame.distances` to second order in the size of the network over the Earth's radius.
    """
    east = x - station_x
    north = y - station_y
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
            if not rays[k, ABSOLUTE]:
                p_wave = first_arrival(tables[0], distance, at[2], rays[k, DEPTH])
                time -= p_wave[0]
                p -= p_wave[1]
                dt_dz -= p_wave[2]
            residual = rays[k, TIME] - at[3] * rays[k, ABSOLUTE] - time
            row = (p * east, p * north, dt_dz, rays[k, ABSOLUTE], residual)
            if convex:
                cost, factor = huber_loss(residual, rays[k, CUTOFF])
            else:
                cost, factor = arctan_loss(residual, rays[k, CUTOFF])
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
    system = np.empty((4, 5))
    trial_system = np.empty((4, 5))
    work = np.empty((4, 5))
    trial = np.empty(4)
    for e in range(len(hypocentres)):
        own = rays[offsets[e] : offsets[e + 1]]
        at = hypocentres[e]
        extra = 0.0
        costs[e] = _misfit(tables, own, at, convex, system)
        for _ in range(0 if costs[e] < enough[e] else steps):
            _solve(system, damping[e], extra, max(at[2] - ceiling, 0.0), work)
            gain = 0.0
            for i in range(4):
                trial[i] = at[i] + work[i, 4]
                gain += work[i, 4] * system[i, 4]
            if not gain > _LEAST_GAIN * costs[e] + 1e-10:
                break
            trial[2] = max(trial[2], min(ceiling, at[2]))
            cost = _misfit(tables, own, trial, convex, trial_system)
            if cost < costs[e]:
                costs[e] = cost
                extra *= 0.2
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
    """For each pick: the residual, the time's derivatives by the hypocentre, and the km in each layer.

    The km of an S−P time are those of its S.
    """
    for e in range(len(hypocentres)):
        x, y, depth, origin = hypocentres[e, 0], hypocentres[e, 1], hypocentres[e, 2], hypocentres[e, 3]
        for k in range(offsets[e], offsets[e + 1]):
            distance, east, north = _bearing(x, y, rays[k, X], rays[k, Y])
            table = tables[int(rays[k, WAVE])]
            time, p, dt_dz, refractor[k] = first_arrival_path(
                table, distance, depth, rays[k, DEPTH], lengths[k]
            )
            if not rays[k, ABSOLUTE]:
                p_wave = first_arrival(tables[0], distance, depth, rays[k, DEPTH])
                time -= p_wave[0]
                p -= p_wave[1]
                dt_dz -= p_wave[2]
            residual[k] = rays[k, TIME] - origin * rays[k, ABSOLUTE] - time
            gradient[k, 0] = p * east
            gradient[k, 1] = p * north
            gradient[k, 2] = dt_dz
            gradient[k, 3] = rays[k, ABSOLUTE]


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


@kernel(allocates=False, inline=True)
def _append_pick(
    by_velocity: np.ndarray,
    wave: int,
    delay: int,
    sign: float,
    row: np.ndarray,
    columns: np.ndarray,
    size: int,
) -> int:
    """Append a pick's derivatives by its delay and its layers to a sparse row. Gives the row's new size."""
    row[size] = sign
    columns[size] = delay
    size += 1
    for layer in range(len(by_velocity)):
        if by_velocity[layer] != 0.0:
            row[size] = sign * by_velocity[layer]
            columns[size] = wave * len(by_velocity) + layer
            size += 1
    return size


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
    partner: np.ndarray,
    system: np.ndarray,
) -> None:
    """Add up the normal equations of velocities and delays, with every hypocentre eliminated from them.

        system = Σ over events of  MᵀWM − (L⁻¹ GᵀWM)ᵀ (L⁻¹ GᵀWM),    where L Lᵀ = GᵀWG + damping

    G holds an event's derivatives by its hypocentre, and M those by the model, with the residuals as a last column.

    Args:
        offsets: Where each event's picks start, and where the last one's end.
        weight, residual, gradient: For each pick: W, the residual (s), and its row of G.
        whitening: L⁻¹, shaped (events, 4, 4).
        by_velocity: (picks, layers), the derivatives of each time by its own wave's velocities.
        wave: 0 for each P pick, and 1 for each S.
        delay: The unknown that is each pick's delay. The P velocities come first, then the S velocities.
        partner: For an S−P time, its P pick; otherwise −1.
        system: (unknowns + 1, unknowns + 1). The last column takes the right-hand side.
    """
    row = np.empty(2 * by_velocity.shape[1] + 3)  # the numbers in one row of M that are not zero
    columns = np.empty(len(row), np.int64)
    coupling = np.zeros((len(system), 4))  # MᵀWG
    touched = np.empty(len(system), np.int64)  # the columns that this event's picks bear on
    seen = np.zeros(len(system), np.bool_)
    for e in range(len(whitening)):
        count = 0
        for k in range(offsets[e], offsets[e + 1]):
            row[0] = residual[k]
            columns[0] = len(system) - 1
            size = _append_pick(by_velocity[k], wave[k], delay[k], 1.0, row, columns, 1)
            if partner[k] >= 0:
                size = _append_pick(by_velocity[partner[k]], 0, delay[partner[k]], -1.0, row, columns, size)
            for a in range(size):
                column = columns[a]
                weighted = weight[k] * row[a]
                if not seen[column]:
                    seen[column] = True
                    touched[count] = column
                    count += 1
                for i in range(4):
                    coupling[column, i] += weighted * gradient[k, i]
                for b in range(size):
                    system[column, columns[b]] += weighted * row[b]
        for a in range(count):
            for i in range(3, -1, -1):  # L⁻¹ is lower triangular, so from the last row up it works in place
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
