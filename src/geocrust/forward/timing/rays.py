"""Times, gradients and rays in the fields that `eikonal` gives, on the same mesh.

A field holds T / r. Its `focus` is (x, y, z, e), in km, and r² = e² + the squared distance from that point.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel
from geocrust.forward.timing.sweeping import THIN

_INSIDE = 1e-3  # km; a ray's point on an interface lies this far into the faster side
_GRAZING = 0.1  # radians

Vector = tuple[float, float, float]
Place = tuple[int, int, int, float, float, float]  # a cell, and the fractions of the way across it


@kernel
def _level(values: np.ndarray, i: int, j: int, k: int, fx: float, fy: float) -> Vector:
    """A level's value within a cell, and its changes across the cell along x and y."""
    corner = np.float64(values[i, j, k])
    along_x, along_y = values[i + 1, j, k] - corner, values[i, j + 1, k] - corner
    twist = values[i + 1, j + 1, k] - corner - along_x - along_y
    return corner + fx * along_x + fy * (along_y + fx * twist), along_x + fy * twist, along_y + fx * twist


@kernel
def _place(z: np.ndarray, dx: float, dy: float, point: Vector, near: int) -> Place:
    """Where a point lies; a point outside is moved to the edge. On an interface, the deeper layer has it.

    The search starts at the level `near`, and ends in a cell that has some thickness.
    """
    nx, ny, nz = z.shape
    x, y = min(max(point[0] / dx, 0.0), nx - 1.0), min(max(point[1] / dy, 0.0), ny - 1.0)
    i, j = min(max(int(x), 0), nx - 2), min(max(int(y), 0), ny - 2)
    fx, fy = x - i, y - j
    k = near
    top, base = _level(z, i, j, k, fx, fy)[0], _level(z, i, j, k + 1, fx, fy)[0]
    while k < nz - 2 and (base <= point[2] or base <= top):
        k, top, base = k + 1, base, _level(z, i, j, k + 2, fx, fy)[0]
    while k > 0 and (top > point[2] or base <= top):
        k, top, base = k - 1, _level(z, i, j, k - 1, fx, fy)[0], top
    while k < nz - 2 and base <= top:
        k, top, base = k + 1, base, _level(z, i, j, k + 2, fx, fy)[0]
    return i, j, k, fx, fy, min(max((point[2] - top) / max(base - top, 1e-12), 0.0), 1.0)


@kernel
def _time(
    field: np.ndarray, z: np.ndarray, dx: float, dy: float, focus: np.ndarray, point: Vector, place: Place
) -> tuple[float, float, float, float]:
    """The time at a point, and its gradient."""
    i, j, k, fx, fy, fz = place
    above, below = _level(field, i, j, k, fx, fy), _level(field, i, j, k + 1, fx, fy)
    top, base = _level(z, i, j, k, fx, fy), _level(z, i, j, k + 1, fx, fy)
    u = above[0] + fz * (below[0] - above[0])
    uz = (below[0] - above[0]) / max(base[0] - top[0], THIN)
    ux = (above[1] + fz * (below[1] - above[1]) - uz * (top[1] + fz * (base[1] - top[1]))) / dx
    uy = (above[2] + fz * (below[2] - above[2]) - uz * (top[2] + fz * (base[2] - top[2]))) / dy
    x, y, depth = point[0] - focus[0], point[1] - focus[1], point[2] - focus[2]
    r = math.sqrt(x * x + y * y + depth * depth + focus[3] ** 2)
    radial = u / max(r, 1e-9)
    return u * r, radial * x + r * ux, radial * y + r * uy, radial * depth + r * uz


@kernel
def interpolate(
    fields: np.ndarray,
    z: np.ndarray,
    dx: float,
    dy: float,
    foci: np.ndarray,
    points: np.ndarray,
    which: np.ndarray,
) -> np.ndarray:
    """The time (s) and its gradient (s/km) at each point (n, 3) in the field `which`, shaped (n, 4)."""
    out = np.empty((len(points), 4))
    last, place = (math.nan, math.nan, math.nan), (0, 0, 0, 0.0, 0.0, 0.0)
    for n in range(len(points)):
        point = (points[n, 0], points[n, 1], points[n, 2])
        if point != last:
            last, place = point, _place(z, dx, dy, point, place[2])
        found = _time(fields[which[n]], z, dx, dy, foci[which[n]], point, place)
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = found
    return out


@kernel
def trace(
    fields: np.ndarray,
    z: np.ndarray,
    layer: np.ndarray,
    slowness: np.ndarray,
    dx: float,
    dy: float,
    foci: np.ndarray,
    points: np.ndarray,
    which: np.ndarray,
    step: float,
    to_floor: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Rays from points (n, 3) down the gradient of the field `which`, to its focus or to the last level.

    `layer` numbers the layer of each level, `slowness` tells the faster side of an interface, and `step` is in km.
    Gives the rays' points one after another, and the n + 1 offsets that part them.
    A ray that loses its way ends with a straight line.
    """
    nx, ny, nz = z.shape
    most = int(6 * (nx * dx + ny * dy + z[0, 0, nz - 1] - z[0, 0, 0]) / step) + 8 * nz
    out = np.empty((2 * most + 4, 3))
    offsets = np.zeros(len(points) + 1, np.int64)
    count = 0
    for n in range(len(points)):
        if count + most + 2 > len(out):
            grown = np.empty((2 * len(out), 3))
            for m in range(count):
                grown[m, 0], grown[m, 1], grown[m, 2] = out[m, 0], out[m, 1], out[m, 2]
            out = grown
        start = (points[n, 0], points[n, 1], points[n, 2])
        path = out[count : count + most + 2]
        count += _follow(
            fields[which[n]], z, layer, slowness, dx, dy, foci[which[n]], start, step, to_floor, path
        )
        offsets[n + 1] = count
    return out[:count], offsets


@kernel
def _move(
    z: np.ndarray, dx: float, dy: float, point: Vector, near: Place, way: Vector, length: float
) -> tuple[Vector, Place]:
    """The point `length` km along `way`, kept inside the mesh."""
    x = min(max(point[0] + length * way[0], 0.0), (z.shape[0] - 1) * dx)
    y = min(max(point[1] + length * way[1], 0.0), (z.shape[1] - 1) * dy)
    place = _place(z, dx, dy, (x, y, point[2] + length * way[2]), near[2])
    return (x, y, _depth(z, place, place[5])), place


@kernel
def _depth(z: np.ndarray, place: Place, fraction: float) -> float:
    i, j, k, fx, fy, _ = place
    top = _level(z, i, j, k, fx, fy)[0]
    return top + fraction * (_level(z, i, j, k + 1, fx, fy)[0] - top)


@kernel
def _downhill(found: tuple[float, float, float, float]) -> Vector:
    scale = -1.0 / math.sqrt(found[1] ** 2 + found[2] ** 2 + found[3] ** 2 + 1e-30)
    return scale * found[1], scale * found[2], scale * found[3]


@kernel
def _follow(
    field: np.ndarray,
    z: np.ndarray,
    layer: np.ndarray,
    slowness: np.ndarray,
    dx: float,
    dy: float,
    focus: np.ndarray,
    point: Vector,
    step: float,
    to_floor: bool,
    path: np.ndarray,
) -> int:
    """Write one ray into `path` by the midpoint rule, with a point on each interface. Gives their number."""
    place, floor = _place(z, dx, dy, point, z.shape[2] // 4), z.shape[2] - 1
    path[0, 0], path[0, 1], path[0, 2] = point
    count, came_from = 1, -1
    for _ in range(len(path) - 2):
        left = math.sqrt((point[0] - focus[0]) ** 2 + (point[1] - focus[1]) ** 2 + (point[2] - focus[2]) ** 2)
        height = _level(z, place[0], place[1], floor, place[3], place[4])[0] - point[2]
        if (height <= 2 * THIN) if to_floor else (left <= step):
            break
        own = layer[place[2]]
        way = _downhill(_time(field, z, dx, dy, focus, point, place))
        length = min(step, height / way[2]) if to_floor and way[2] > 0 else step
        middle, halfway = _move(z, dx, dy, point, place, way, length / 2)
        if layer[halfway[2]] == own:
            way = _downhill(_time(field, z, dx, dy, focus, middle, halfway))
        ahead, there = _move(z, dx, dy, point, place, way, length)
        depth = ahead[2]
        if layer[there[2]] != own:
            short, full = 0.0, length
            for _ in range(12):
                trial, where = _move(z, dx, dy, point, place, way, (short + length) / 2)
                if layer[where[2]] == own:
                    short = (short + length) / 2
                else:
                    length, ahead, there = (short + length) / 2, trial, where
            level = max(place[2], there[2])
            above = _level(slowness, there[0], there[1], min(place[2], there[2]) + 1, there[3], there[4])[0]
            below = _level(slowness, there[0], there[1], level, there[3], there[4])[0]
            # A head wave runs along the interface: it grazes the faster side, or both sides lead back to it.
            _, rise_x, rise_y = _level(z, there[0], there[1], level, there[3], there[4])
            dip = abs(way[2] - way[0] * rise_x / dx - way[1] * rise_y / dy)
            grazes = dip < _GRAZING and (below < above if place[2] == level else above < below)
            slides = grazes or (layer[there[2]] == came_from and length < 0.05 * full)
            if slides:
                ahead, there = _move(z, dx, dy, point, place, _downhill((0.0, -way[0], -way[1], 0.0)), full)
            depth = _level(z, there[0], there[1], level, there[3], there[4])[0]
            depth += _INSIDE if below <= above else -_INSIDE
            if slides:
                ahead, there = _move(z, dx, dy, (ahead[0], ahead[1], depth), there, way, 0.0)
            depth = _move(z, dx, dy, (ahead[0], ahead[1], depth), there, way, 0.0)[0][2]
        came_from = own
        point, place = ahead, there
        path[count, 0], path[count, 1], path[count, 2] = point[0], point[1], depth
        count += 1
    if to_floor:
        end = (point[0], point[1], _level(z, place[0], place[1], floor, place[3], place[4])[0])
    else:
        end = (focus[0], focus[1], focus[2])
    path[count, 0], path[count, 1], path[count, 2] = end
    return count + 1
