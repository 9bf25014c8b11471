"""Upwind differences for the factored eikonal equation, solved column by column (after Fomel et al. 2009).

With T = u r, the equation |∇T|² = s² is

    px² + py² + q² = s²,    where px = ∂T/∂x, py = ∂T/∂y and q = ∂T/∂z  (s/km)

Along any line, dT/dl = u dr/dl + r du/dl. dr/dl is exact, and du/dl is the difference from the nodes upwind:

    du/dl = (u − u₁) / h                at first order
    du/dl = (3u − 4u₁ + u₂) / 2h        at second order, where the wave passed node 2 before node 1

So each slowness is linear in the node's own u. Neighbours along x lie on one level, which descends by `slope`
km per km in the direction of travel, so

    px = a u − b − slope q

A `Term` is that (a, b, slope), and the equation is a quadratic in u or in q. A root counts only if its ray
comes from the neighbours that gave it; the least such root is the node's u.

Whole columns are solved from their neighbours: first outward from the source, and then again wherever a
neighbour upwind has changed.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

THIN = 1e-4  # km; levels closer than this are at one depth
NEVER = 1e30  # not reached yet
_SETTLED = 1e-3  # of the time across a cell
_PATIENCE = 16  # sweeps; then the tolerance grows, since a stencil may flip between its two orders for ever
_A, _B, _SLOPE = range(3)

Term = tuple[float, float, float]
Pair = tuple[float, float]  # for x and for y


@kernel(fast=True)
def sweep(
    slowness: np.ndarray,
    z: np.ndarray,
    dx: float,
    dy: float,
    source: tuple[float, float, float],
    seeds: np.ndarray,
    first: int,
    nearest: int,
    u: np.ndarray,
    fixed: np.ndarray,
) -> np.ndarray:
    """Fill in `u` (s/km), and return it.

    Args:
        slowness, z, u: s/km, km and s/km, shaped (x, y, level).
        dx, dy, source: km.
        seeds: Upper bounds on u, shaped (x, y, n), for the n levels from `first` on.
        nearest: The level closest to the source.
        fixed: The columns whose u is known already, shaped (x, y).
    """
    nx, ny, nz = z.shape
    source_x, source_y, source_z = source
    time = np.empty((nx, ny, nz), np.float32)
    solved = np.empty((nx, ny), np.bool_)
    stale = np.empty((nx, ny), np.bool_)
    for i in range(nx):
        for j in range(ny):
            solved[i, j] = fixed[i, j]
            stale[i, j] = not fixed[i, j]
            for k in range(nz if fixed[i, j] else 0):
                squared = (i * dx - source_x) ** 2 + (j * dy - source_y) ** 2 + (z[i, j, k] - source_z) ** 2
                time[i, j, k] = u[i, j, k] * math.sqrt(squared)

    # One column's values, by level.
    terms = np.empty((2, 3, nz))
    r = np.empty(nz)
    per_r = np.empty(nz)
    column = np.empty(nz)
    change = np.empty(nz)

    source_i = min(max(round(source_x / dx), 0), nx - 1)
    source_j = min(max(round(source_y / dy), 0), ny - 1)
    tolerance = _SETTLED * min(dx, dy) * slowness[source_i, source_j, nz - 1]
    turn = 0
    busy = True
    while busy:
        busy = False
        for step_i in range(nx):
            i = _visit(step_i, nx, source_i, turn, turn % 2 == 0)
            for step_j in range(ny):
                j = _visit(step_j, ny, source_j, turn, turn % 4 < 2)
                if not stale[i, j]:
                    continue
                x = i * dx - source_x
                y = j * dy - source_y
                for k in range(nz):
                    r[k] = math.sqrt(x * x + y * y + (z[i, j, k] - source_z) ** 2 + 1e-18)
                    per_r[k] = 1.0 / r[k]
                    column[k] = NEVER
                for k in range(seeds.shape[2]):
                    column[first + k] = seeds[i, j, k]
                for axis in range(2):
                    offset = x if axis == 0 else y
                    step = dx if axis == 0 else dy
                    _upwind(u, time, z, solved, i, j, axis, offset, step, source_z, r, per_r, terms[axis])
                # In the row nearest to the source no neighbour is upwind, and u is taken as level across it.
                across = (abs(x) if i == source_i else 0.0, abs(y) if j == source_j else 0.0)
                away = (abs(x), abs(y))
                _waves_along_levels(
                    slowness[i, j], z[i, j], terms, away, across, source_z, nearest, per_r, column
                )
                _waves_through_levels(slowness[i, j], z[i, j], terms, across, source_z, r, per_r, column)
                for k in range(nz):
                    arrival = column[k] * r[k]
                    change[k] = abs(arrival - time[i, j, k]) if solved[i, j] else NEVER
                    u[i, j, k] = column[k]
                    time[i, j, k] = arrival
                solved[i, j] = True
                stale[i, j] = False
                for m, n in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                    if 0 <= m < nx and 0 <= n < ny and not (stale[m, n] or fixed[m, n]):
                        stale[m, n] = _feeds(time, z, i, j, m, n, change, tolerance)
                        busy |= stale[m, n]
        turn += 1
        if turn > _PATIENCE:
            tolerance *= 1.2
    return u


@kernel(fast=True, allocates=False, inline=True)
def _visit(step: int, count: int, centre: int, turn: int, forward: bool) -> int:
    """The index to visit. The first sweep goes outward from `centre`, and the others from end to end."""
    if turn == 0 and centre + step < count:
        return centre + step
    return step if turn > 0 and forward else count - 1 - step


@kernel(fast=True, allocates=False, inline=True)
def _time_at(time: np.ndarray, z: np.ndarray, i: int, j: int, k: int, depth: float) -> float:
    """The time in a column at a depth near that of its level k."""
    above = max(k - 1, 0)
    below = min(k + 1, z.shape[2] - 1)
    span = max(z[i, j, below] - z[i, j, above], THIN)
    return time[i, j, k] + (depth - z[i, j, k]) * (time[i, j, below] - time[i, j, above]) / span


@kernel(fast=True)
def _feeds(
    time: np.ndarray, z: np.ndarray, i: int, j: int, m: int, n: int, change: np.ndarray, tolerance: float
) -> bool:
    """Whether column (i, j) has changed at some level where it is upwind of column (m, n)."""
    for k in range(len(change)):
        if change[k] > tolerance:
            here = time[i, j, k] if z[i, j, k] == z[m, n, k] else _time_at(time, z, i, j, k, z[m, n, k])
            if here < time[m, n, k] - tolerance:
                return True
    return False


@kernel(fast=True)
def _upwind(
    u: np.ndarray,
    time: np.ndarray,
    z: np.ndarray,
    solved: np.ndarray,
    i: int,
    j: int,
    axis: int,
    offset: float,
    step: float,
    source_z: float,
    r: np.ndarray,
    per_r: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put in `out` (3, levels) the `Term` of each level along x or y, from the side that is reached first.

    With w = ½ at second order and 0 at first, and h the `step`:

        a = dr/dl + (1 + w) r / h,    b = (u₁ + w (2u₁ − u₂)) r / h

    `offset` is the column's coordinate less the source's, km. With no neighbour, a is 0.
    """
    di, dj = 1 - axis, axis
    index = i if axis == 0 else j
    count = solved.shape[0] if axis == 0 else solved.shape[1]
    per_step = 1.0 / step
    has_other_side = False
    for sign in (1, -1):
        i1, j1 = i - sign * di, j - sign * dj
        i2, j2 = i1 - sign * di, j1 - sign * dj
        if not (0 <= index - sign < count and solved[i1, j1]):
            continue
        if not (0 <= index - 2 * sign < count and solved[i2, j2]):
            i2, j2 = i1, j1
        for k in range(len(r)):
            depth = np.float64(z[i, j, k])
            if has_other_side:  # noqa: SIM102
                if _time_at(time, z, i1, j1, k, depth) >= _time_at(time, z, i - di, j - dj, k, depth):
                    continue
            w = 0.5 if time[i2, j2, k] < time[i1, j1, k] else 0.0
            u1 = np.float64(u[i1, j1, k])
            z1 = np.float64(z[i1, j1, k])
            slope = ((1 + w) * (depth - z1) - w * (z1 - z[i2, j2, k])) * per_step
            dr_dl = (sign * offset + slope * (depth - source_z)) * per_r[k]
            out[_A, k] = dr_dl + (1 + w) * r[k] * per_step
            out[_B, k] = (u1 + w * (2 * u1 - u[i2, j2, k])) * r[k] * per_step
            out[_SLOPE, k] = slope
        has_other_side = True
    if not has_other_side:
        for k in range(len(r)):
            out[_A, k] = out[_B, k] = out[_SLOPE, k] = 0.0


@kernel(fast=True)
def _waves_along_levels(
    slowness: np.ndarray,
    z: np.ndarray,
    terms: np.ndarray,
    away: Pair,
    across: Pair,
    source_z: float,
    nearest: int,
    per_r: np.ndarray,
    u: np.ndarray,
) -> None:
    """Lower a column's u by rays that stay within their level: from both neighbours, or else from either.

    `away` is the column's distance from the source along x and y, and `across` the same in the nearest rows
    only. There px = u x / r at the least, which stands for a neighbour that is left out.
    """
    count = len(z)
    for k in range(count):
        x = (terms[0, _A, k], terms[0, _B, k], terms[0, _SLOPE, k])
        y = (terms[1, _A, k], terms[1, _B, k], terms[1, _SLOPE, k])
        least_x = across[0] * per_r[k]
        least_y = across[1] * per_r[k]
        # On the level nearest to the source, the ray keeps the part of its direction that is normal to it.
        half_cell = 0.0
        if k == nearest:
            half_cell = max(z[min(k + 1, count - 1)] - z[k], z[k] - z[max(k - 1, 0)]) / 2
        drop = z[k] - source_z
        drop_x = x[_SLOPE] * away[0]
        drop_y = y[_SLOPE] * away[1]
        s = slowness[k]
        found = NEVER
        if min(x[_A], y[_A]) > 0:
            normal = min(abs(drop - drop_x - drop_y), half_cell) * per_r[k]
            found = _along_level(x, y, least_x, least_y, normal, s)
        if found == NEVER:
            if x[_A] > 0:
                normal = min(abs(drop - drop_x), half_cell) * per_r[k]
                found = _along_level(x, (least_y, 0.0, 0.0), least_x, 0.0, normal, s)
            if y[_A] > 0:
                normal = min(abs(drop - drop_y), half_cell) * per_r[k]
                found = min(found, _along_level((least_x, 0.0, 0.0), y, 0.0, least_y, normal, s))
        u[k] = min(u[k], found)


@kernel(fast=True)
def _waves_through_levels(
    slowness: np.ndarray,
    z: np.ndarray,
    terms: np.ndarray,
    across: Pair,
    source_z: float,
    r: np.ndarray,
    per_r: np.ndarray,
    u: np.ndarray,
) -> None:
    """Lower a column's u by rays that come from the level above, and then by those from the level below.

    The slowness along the column is |q| = (a u − b) / h, with a = h dr/dl + (1 + w) r and b as in `_upwind`.
    The levels need not be even: h is then the same difference of their depths.
    """
    count = len(z)
    for sign in (1, -1):
        for done in range(1, count):
            k = done if sign == 1 else count - 1 - done
            k1 = k - sign
            if u[k1] >= NEVER:
                continue
            h = sign * (np.float64(z[k]) - z[k1])
            if h <= THIN:  # the two sides of an interface have one time
                u[k] = min(u[k], u[k1])
                continue
            w = 0.0
            behind = u[k1]
            if done > 1:
                k2 = k1 - sign
                h_before = sign * (np.float64(z[k1]) - z[k2])
                if THIN < h_before < 2 * h and u[k2] * r[k2] < u[k1] * r[k1]:
                    w = 0.5
                    behind = 2 * u[k1] - 0.5 * u[k2]
                    h = 1.5 * h - 0.5 * h_before
            a = sign * (z[k] - source_z) * per_r[k] * h + (1 + w) * r[k]
            b = behind * r[k]
            x = (terms[0, _A, k], terms[0, _B, k], terms[0, _SLOPE, k])
            y = (terms[1, _A, k], terms[1, _B, k], terms[1, _SLOPE, k])
            s = np.float64(slowness[k])
            reached_sooner = a * u[k] - b <= -(abs(x[_SLOPE]) + abs(y[_SLOPE])) * s * h
            if a <= 0.1 * r[k] or reached_sooner:
                continue
            per_a = 1.0 / a
            rate = h * per_a
            base = b * per_a
            least_x = across[0] * per_r[k]
            least_y = across[1] * per_r[k]
            found = _through_levels(x, y, least_x, least_y, rate, base, sign, s)
            if found == NEVER:  # try it with the x neighbour alone, the y neighbour alone, and neither
                for kept in range(3):
                    x_or_not = x if kept == 0 else (least_x, 0.0, 0.0)
                    y_or_not = y if kept == 1 else (least_y, 0.0, 0.0)
                    found = min(
                        found, _through_levels(x_or_not, y_or_not, least_x, least_y, rate, base, sign, s)
                    )
            u[k] = min(u[k], found)


@kernel(fast=True)
def _along_level(x: Term, y: Term, least_x: float, least_y: float, normal: float, s: float) -> float:
    """u for a ray within a sloping level, or NEVER if it would come from the wrong side.

    With d = a u − b along each axis, and the level's slopes α and β:

        (1 + β²) dx² − 2αβ dx dy + (1 + α²) dy² + (normal u)² = (1 + α² + β²) s²
    """
    xx = 1 + y[_SLOPE] * y[_SLOPE]
    yy = 1 + x[_SLOPE] * x[_SLOPE]
    xy = -x[_SLOPE] * y[_SLOPE]
    # The ray's direction along x is xa u − xb, and along y it is ya u − yb.
    xa = xx * x[_A] + xy * y[_A]
    xb = xx * x[_B] + xy * y[_B]
    ya = yy * y[_A] + xy * x[_A]
    yb = yy * y[_B] + xy * x[_B]
    # a u² − 2 b u + c = 0
    a = x[_A] * xa + y[_A] * ya + normal * normal
    b = x[_A] * xb + y[_A] * yb
    c = x[_B] * xb + y[_B] * yb - (xx + yy - 1) * s * s
    discriminant = b * b - a * c
    u = (b + math.sqrt(max(discriminant, 0.0))) / a
    upwind = xa * u - xb >= least_x * u and ya * u - yb >= least_y * u
    return u if discriminant >= 0 and upwind and u > 0 else NEVER


@kernel(fast=True)
def _through_levels(
    x: Term, y: Term, least_x: float, least_y: float, rate: float, base: float, sign: int, s: float
) -> float:
    """u for a ray that crosses the levels, or NEVER if it would come from the wrong side.

    Here q is the slowness along the column, downward if `sign` is 1. Then u = base + rate q, and

        px = xa q + xb,    py = ya q + yb,    px² + py² + q² = s²
    """
    xa = x[_A] * rate - sign * x[_SLOPE]
    xb = x[_A] * base - x[_B]
    ya = y[_A] * rate - sign * y[_SLOPE]
    yb = y[_A] * base - y[_B]
    # a q² + 2 b q + c = 0
    a = 1 + xa * xa + ya * ya
    b = xa * xb + ya * yb
    c = xb * xb + yb * yb - s * s
    discriminant = b * b - a * c
    q = (math.sqrt(max(discriminant, 0.0)) - b) * (1.0 / a)
    u = base + rate * q
    px = xa * q + xb
    py = ya * q + yb
    upwind = px >= least_x * u - 1e-12 and py >= least_y * u - 1e-12
    crosses = q >= sign * (x[_SLOPE] * px + y[_SLOPE] * py)
    return u if discriminant >= 0 and upwind and crosses and u > 0 else NEVER
