"""First-arrival times on a mesh whose levels follow the interfaces.

Node (i, j, k) lies at x = i dx, y = j dy and depth z[i, j, k]. An interface is two levels at one depth, each
with its own side's slowness, so that head waves run exactly along it and a layer may pinch out.

The unknown is u = T / r, where r is the distance from the source. It is smooth at the source, where T is not
(Fomel et al. 2009). Differences are upwind and of second order. Whole columns are solved from their
neighbours, first outward from the source, and then again wherever a neighbour upwind has changed.

Along each axis, the slowness in the direction of travel is linear in u. A `Term` (a, b, slope) stands for
a u - b - slope dT/dz, where slope is the level's descent per km in that direction.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

THIN = 1e-4  # km; levels closer than this are at one depth
_NEVER = 1e30  # not reached yet
_SETTLED = 1e-3  # of the time across a cell
_CONTRAST = 1.25  # in slowness; more than this close to the source calls for a finer mesh there
_PATCH, _FINER = 6, 3  # that mesh reaches so many cells from the source, and splits each into so many

Term = tuple[float, float, float]


def solve(
    slowness: np.ndarray, z: np.ndarray, dx: float, dy: float, source: np.ndarray, nest: int = 3
) -> np.ndarray:
    """T / r (s/km) at each node, for a point source anywhere in the mesh.

    Args:
        slowness: s/km, shaped (x, y, level).
        z: km, of the same shape, never falling along the last axis.
        dx, dy: km.
        source: x, y and z, km.
        nest: The most meshes, each finer than the last, that may be laid round the source.
    """
    slowness, z = (np.ascontiguousarray(array, dtype=np.float32) for array in (slowness, z))
    x, y, depth = (float(value) for value in source)
    i, j = (min(max(int(at), 0), count - 2) for at, count in zip((x / dx, y / dy), z.shape, strict=False))
    columns = np.s_[i : i + 2, j : j + 2]
    weights = np.outer([i + 1 - x / dx, x / dx - i], [j + 1 - y / dy, y / dy - j])
    levels, values = (np.tensordot(weights, array[columns], 2) for array in (z, slowness))
    cells = np.flatnonzero(np.diff(levels) > THIN)
    k = int(cells[max(int(np.searchsorted(levels[cells], depth, side="right")) - 1, 0)])
    at_source = np.interp(depth, levels[k : k + 2], values[k : k + 2])
    seeds = np.full((*z.shape[:2], 2), _NEVER)
    seeds[columns] = (at_source + slowness[columns][:, :, k : k + 2]) / 2
    nearest = k + int(depth > levels[k : k + 2].mean())
    u, fixed = np.empty(z.shape, np.float32), np.zeros(z.shape[:2], dtype=bool)
    # A cell counts as close by its nearer end, so that both sides of an interface do.
    close = cells[np.abs(np.clip(depth, levels[cells], levels[cells + 1]) - depth) < 3 * max(dx, dy)]
    nearby = np.r_[values[close], values[close + 1]]
    if nest and len(close) and nearby.max() > _CONTRAST * nearby.min():
        patch = tuple(slice(max(at + 1 - _PATCH, 0), at + 1 + _PATCH) for at in (i, j))
        corner = np.array([patch[0].start * dx, patch[1].start * dy, 0.0])
        split = cells[np.abs(np.clip(depth, levels[cells], levels[cells + 1]) - depth) < _PATCH * max(dx, dy)]
        split = split[np.diff(levels)[split] > max(dx, dy) / (2 * _FINER)]
        u[patch] = _solve_finely(slowness[patch], z[patch], dx, dy, source - corner, split, nest - 1)
        fixed[tuple(slice(max(at + 2 - _PATCH, 0), at + _PATCH) for at in (i, j))] = True
    return _sweep(slowness, z, float(dx), float(dy), (x, y, depth), seeds, k, nearest, u, fixed)


def _solve_finely(
    slowness: np.ndarray,
    z: np.ndarray,
    dx: float,
    dy: float,
    source: np.ndarray,
    split: np.ndarray,
    nest: int,
) -> np.ndarray:
    """`solve`, with every column's cell split sideways, and the cells `split` downward too.

    Under a slow cap the wave spreads as from a second source, which the factor r does not take out.
    """
    parts = [np.full(count - 1, _FINER) for count in z.shape[:2]]
    parts.append(np.where(np.isin(np.arange(z.shape[2] - 1), split), _FINER, 1))
    kept = [np.r_[0, np.cumsum(counts)] for counts in parts]
    fine = np.stack([1 / slowness, z])
    for axis in (2, 1, 0):
        place = np.interp(np.arange(kept[axis][-1] + 1), kept[axis], np.arange(len(kept[axis])))
        low, high = (fine.take(rounded(place).astype(int), axis + 1) for rounded in (np.floor, np.ceil))
        fine = low + (high - low) * (place % 1).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    return solve(1 / fine[0], fine[1], dx / _FINER, dy / _FINER, source, nest)[np.ix_(*kept)]


def solve_upward(
    slowness: np.ndarray, z: np.ndarray, dx: float, dy: float, focus: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    """T / r for the wave that leaves the last level at the times `floor` (s, shaped (x, y)).

    r counts from `focus`, the point that the wave seems to come from.
    """
    slowness, z = (np.ascontiguousarray(array, dtype=np.float32) for array in (slowness, z))
    r = distances(z[:, :, -1:], dx, dy, focus)
    seeds = np.where(r > THIN, floor[:, :, None] / np.maximum(r, THIN), slowness[:, :, -1:]).astype(float)
    x, y, depth = (float(value) for value in focus)
    u, fixed = np.empty(z.shape, np.float32), np.zeros(z.shape[:2], dtype=bool)
    return _sweep(slowness, z, float(dx), float(dy), (x, y, depth), seeds, z.shape[2] - 1, -1, u, fixed)


def distances(z: np.ndarray, dx: float, dy: float, point: np.ndarray) -> np.ndarray:
    """Each node's distance from a point, km."""
    x, y = dx * np.arange(z.shape[0]) - point[0], dy * np.arange(z.shape[1]) - point[1]
    return np.sqrt(np.add.outer(x**2, y**2)[:, :, None] + (z - point[2]) ** 2)


@kernel(fast=True)
def _sweep(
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
    """Fill in `u`, but for its `fixed` columns.

    `seeds` bound it on the levels from `first` on, and `nearest` is the level closest to the source.
    """
    nx, ny, nz = z.shape
    time = np.empty((nx, ny, nz), np.float32)
    solved, stale = np.empty((nx, ny), np.bool_), np.empty((nx, ny), np.bool_)
    for i in range(nx):
        for j in range(ny):
            solved[i, j], stale[i, j] = fixed[i, j], not fixed[i, j]
            for k in range(nz if fixed[i, j] else 0):
                squared = (i * dx - source[0]) ** 2 + (j * dy - source[1]) ** 2
                time[i, j, k] = u[i, j, k] * math.sqrt(squared + (z[i, j, k] - source[2]) ** 2)
    terms, work = np.empty((2, 3, nz)), np.empty((5, nz))
    r, inverse, new, new_time, change = work[0], work[1], work[2], work[3], work[4]
    ic, jc = min(max(round(source[0] / dx), 0), nx - 1), min(max(round(source[1] / dy), 0), ny - 1)
    tolerance = _SETTLED * min(dx, dy) * slowness[ic, jc, nz - 1]
    sweep, busy = 0, True
    while busy:
        busy = False
        for step_i in range(nx):
            i = _visit(step_i, nx, ic, sweep, sweep % 2 == 0)
            for step_j in range(ny):
                j = _visit(step_j, ny, jc, sweep, sweep % 4 < 2)
                if not stale[i, j]:
                    continue
                x, y = i * dx - source[0], j * dy - source[1]
                for k in range(nz):
                    r[k] = math.sqrt(x * x + y * y + (z[i, j, k] - source[2]) ** 2 + 1e-18)
                    inverse[k] = 1.0 / r[k]
                    new[k] = _NEVER
                for k in range(seeds.shape[2]):
                    new[first + k] = seeds[i, j, k]
                for axis in range(2):
                    along, step = (x, dx) if axis == 0 else (y, dy)
                    _upwind(u, time, z, solved, i, j, axis, along, step, source[2], r, inverse, terms[axis])
                # In the row nearest to the source no neighbour is upwind, and u is taken as level across it.
                across = (abs(x) if i == ic else 0.0, abs(y) if j == jc else 0.0)
                _column(
                    slowness[i, j],
                    z[i, j],
                    terms,
                    (abs(x), abs(y)),
                    across,
                    source[2],
                    nearest,
                    r,
                    inverse,
                    new,
                )
                for k in range(nz):
                    new_time[k] = new[k] * r[k]
                    change[k] = abs(new_time[k] - time[i, j, k]) if solved[i, j] else _NEVER
                    u[i, j, k], time[i, j, k] = new[k], new_time[k]
                solved[i, j], stale[i, j] = True, False
                for m, n in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                    if 0 <= m < nx and 0 <= n < ny and not (stale[m, n] or fixed[m, n]):
                        stale[m, n] = _feeds(time, z, i, j, m, n, change, tolerance)
                        busy |= stale[m, n]
        sweep += 1
        if sweep > 16:  # a stencil that flips between two orders must not go on for ever
            tolerance *= 1.2
    return u


@kernel(inline=True)
def _visit(step: int, count: int, centre: int, sweep: int, forward: bool) -> int:
    """The first sweep goes outward from `centre`, and the others from end to end."""
    if sweep == 0 and centre + step < count:
        return centre + step
    return step if sweep > 0 and forward else count - 1 - step


@kernel(inline=True)
def _time_at(time: np.ndarray, z: np.ndarray, i: int, j: int, k: int, depth: float) -> float:
    """The time in a column at a depth near that of its level k."""
    above, below = max(k - 1, 0), min(k + 1, z.shape[2] - 1)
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
    along: float,
    step: float,
    source_z: float,
    r: np.ndarray,
    inverse: np.ndarray,
    out: np.ndarray,
) -> None:
    """The `Term` of each level of a column along one horizontal axis. With no neighbour, its a is 0."""
    di, dj = 1 - axis, axis
    index, count = (i, solved.shape[0]) if axis == 0 else (j, solved.shape[1])
    per_step, first = 1.0 / step, True
    for sign in (1, -1):
        i1, j1, i2, j2 = i - sign * di, j - sign * dj, i - 2 * sign * di, j - 2 * sign * dj
        if not (0 <= index - sign < count and solved[i1, j1]):
            continue
        has_second = 0 <= index - 2 * sign < count and solved[i2, j2]
        if not has_second:
            i2, j2 = i1, j1
        for k in range(len(r)):
            depth = np.float64(z[i, j, k])
            if not first and _time_at(time, z, i1, j1, k, depth) >= _time_at(
                time, z, i - di, j - dj, k, depth
            ):
                continue
            second = 0.5 if time[i2, j2, k] < time[i1, j1, k] else 0.0
            u1, z1 = np.float64(u[i1, j1, k]), np.float64(z[i1, j1, k])
            slope = ((1 + second) * (depth - z1) - second * (z1 - z[i2, j2, k])) * per_step
            radial = (sign * along + slope * (depth - source_z)) * inverse[k]
            out[0, k] = radial + (1 + second) * r[k] * per_step
            out[1, k] = (u1 + second * (2 * u1 - u[i2, j2, k])) * r[k] * per_step
            out[2, k] = slope
        first = False
    if first:
        for k in range(len(r)):
            out[0, k], out[1, k], out[2, k] = 0.0, 0.0, 0.0


@kernel(fast=True)
def _column(
    slowness: np.ndarray,
    z: np.ndarray,
    terms: np.ndarray,
    offset: tuple[float, float],
    across: tuple[float, float],
    source_z: float,
    nearest: int,
    r: np.ndarray,
    inverse: np.ndarray,
    u: np.ndarray,
) -> None:
    """Lower u in a column: by waves along the levels, then by those going down, then by those going up.

    `offset` is the column's distance from the source along x and y, and `across` the same in the nearest rows only.
    """
    count = len(z)
    for k in range(count):
        x, y = (
            (terms[0, 0, k], terms[0, 1, k], terms[0, 2, k]),
            (terms[1, 0, k], terms[1, 1, k], terms[1, 2, k]),
        )
        least_x, least_y = across[0] * inverse[k], across[1] * inverse[k]
        # On the level nearest to the source, the ray keeps the part of its direction that is normal to it.
        most = 0.0
        if k == nearest:
            most = max(z[min(k + 1, count - 1)] - z[k], z[k] - z[max(k - 1, 0)]) / 2
        drop, drop_x, drop_y, s = z[k] - source_z, x[2] * offset[0], y[2] * offset[1], slowness[k]
        found = _NEVER
        if min(x[0], y[0]) > 0:
            normal = min(abs(drop - drop_x - drop_y), most) * inverse[k]
            found = _along_level(x, y, least_x, least_y, normal, s)
        if found == _NEVER:
            if x[0] > 0:
                normal = min(abs(drop - drop_x), most) * inverse[k]
                found = _along_level(x, (least_y, 0.0, 0.0), least_x, 0.0, normal, s)
            if y[0] > 0:
                normal = min(abs(drop - drop_y), most) * inverse[k]
                found = min(found, _along_level((least_x, 0.0, 0.0), y, 0.0, least_y, normal, s))
        u[k] = min(u[k], found)
    for sign in (1, -1):
        for done in range(1, count):
            k = done if sign == 1 else count - 1 - done
            k1, s = k - sign, np.float64(slowness[k])
            if u[k1] >= _NEVER:
                continue
            cell = sign * (np.float64(z[k]) - z[k1])
            if cell <= THIN:
                u[k] = min(u[k], u[k1])
                continue
            second, behind = 0.0, u[k1]
            if done > 1:
                k2 = k1 - sign
                before = sign * (np.float64(z[k1]) - z[k2])
                if THIN < before < 2 * cell and u[k2] * r[k2] < u[k1] * r[k1]:
                    second, behind, cell = 0.5, 2 * u[k1] - 0.5 * u[k2], 1.5 * cell - 0.5 * before
            # The slowness along the column is (a u - b) / cell.
            a, b = sign * (z[k] - source_z) * inverse[k] * cell + (1 + second) * r[k], behind * r[k]
            x = (terms[0, 0, k], terms[0, 1, k], terms[0, 2, k])
            y = (terms[1, 0, k], terms[1, 1, k], terms[1, 2, k])
            if a <= 0.1 * r[k] or a * u[k] - b <= -(abs(x[2]) + abs(y[2])) * s * cell:
                continue
            scale = 1.0 / a
            rate, base = cell * scale, b * scale
            least_x, least_y = across[0] * inverse[k], across[1] * inverse[k]
            found = _through_levels(x, y, least_x, least_y, rate, base, sign, s)
            if found == _NEVER:
                no_x, no_y = (least_x, 0.0, 0.0), (least_y, 0.0, 0.0)
                for face in range(3):
                    x_or_not, y_or_not = x if face == 0 else no_x, y if face == 1 else no_y
                    found = min(
                        found, _through_levels(x_or_not, y_or_not, least_x, least_y, rate, base, sign, s)
                    )
            u[k] = min(u[k], found)


@kernel(fast=True)
def _along_level(x: Term, y: Term, least_x: float, least_y: float, normal: float, s: float) -> float:
    """u for a ray within the level, unless it would come from the wrong side."""
    xx, yy, xy = 1 + y[2] * y[2], 1 + x[2] * x[2], -x[2] * y[2]
    metric = xx + yy - 1
    xa, xb = xx * x[0] + xy * y[0], xx * x[1] + xy * y[1]
    ya, yb = yy * y[0] + xy * x[0], yy * y[1] + xy * x[1]
    a = x[0] * xa + y[0] * ya + normal * normal
    b = x[0] * xb + y[0] * yb
    discriminant = b * b - a * (x[1] * xb + y[1] * yb - metric * s * s)
    u = (b + math.sqrt(max(discriminant, 0.0))) / a
    upwind = xa * u - xb >= least_x * u and ya * u - yb >= least_y * u
    return u if discriminant >= 0 and upwind and u > 0 else _NEVER


@kernel(fast=True)
def _through_levels(
    x: Term, y: Term, least_x: float, least_y: float, rate: float, base: float, sign: int, s: float
) -> float:
    """u for a ray that crosses the levels, where u = base + rate q and q is its slowness along the column."""
    xa, xb = x[0] * rate - sign * x[2], x[0] * base - x[1]
    ya, yb = y[0] * rate - sign * y[2], y[0] * base - y[1]
    a, b = 1 + xa * xa + ya * ya, xa * xb + ya * yb
    discriminant = b * b - a * (xb * xb + yb * yb - s * s)
    q = (math.sqrt(max(discriminant, 0.0)) - b) * (1.0 / a)
    u, px, py = base + rate * q, xa * q + xb, ya * q + yb
    upwind = px >= least_x * u - 1e-12 and py >= least_y * u - 1e-12 and q >= sign * (x[2] * px + y[2] * py)
    return u if discriminant >= 0 and upwind and u > 0 else _NEVER
