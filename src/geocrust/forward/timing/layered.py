"""First arrivals in a stack of constant layers, with their exact derivatives.

Depths are in km below sea level, distances in km along sea level, velocities in km/s and times in s.
The first layer continues upward and the last downward. A depth on an interface is in the layer below.
Source and receiver may lie in any layer, and either may be the deeper.

On a sphere, the part of a ray inside one layer spans a horizontal distance that is shorter than at sea
level by the ratio of its mean radius to the Earth's. That is right to about 2 ms at 200 km.

A ray of horizontal slowness p has the vertical slowness η = √(s² − p²) in a layer of slowness s. Through layers of
thickness h it covers X = Σ h p / η, and takes T = p X + Σ h η. The second term is its delay. A head wave has the p of
its refractor; the direct wave's p is found from X.

`gradient` serves any 1-D model. This solver stands beside it for its speed, which is five times as high on a
sphere: `locate` and `invert min1d` spend most of their time here.

The scalar functions are kernels, for use inside other kernels. `travel_times` takes arrays.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.jit import kernel

DIRECT = -1
"""Stands for the refractor of a ray that has none."""

# table[j, j] describes layer j.
_TOP, _BASE, _SLOWNESS, _CURVATURE = range(4)
# table[j, k] describes the head wave in layer k: its ray parameter, and the delay and horizontal
# distance that one leg gathers in the whole layers between j and k. The delay is inf if it cannot pass.
_PARAMETER, _DELAY, _OFFSET = range(3)

_TOLERANCE = 1e-3  # Newton's last step, relative; the error in direction goes as its square


class FirstArrivals(NamedTuple):
    """First arrivals, one per ray."""

    time: np.ndarray
    slowness: np.ndarray
    """Derivative of the time by distance: the ray parameter, s/km."""
    dt_dz: np.ndarray
    """Derivative of the time by the source's depth, s/km."""
    refractor: np.ndarray
    """The layer in which a head wave runs, or `DIRECT`."""
    lengths: np.ndarray
    """Km of path in each layer (the last axis): the derivative of the time by that layer's slowness."""


@kernel(allocates=False, inline=True)
def _layer_at(table: np.ndarray, depth: float) -> int:
    layer = 0
    while layer < len(table) - 1 and depth >= table[layer, layer, _BASE]:
        layer += 1
    return layer


@kernel(allocates=False, inline=True)
def _piece(table: np.ndarray, layer: int, upper: float, lower: float) -> tuple[float, float]:
    """Thickness of the part of a layer between two depths, and its mean radius over the Earth's."""
    upper, lower = max(upper, table[layer, layer, _TOP]), min(lower, table[layer, layer, _BASE])
    return lower - upper, 1.0 - 0.5 * (upper + lower) * table[layer, layer, _CURVATURE]


@kernel(allocates=False)
def _crossing(
    table: np.ndarray, layer: int, one: float, other: float, p: float
) -> tuple[float, float, float]:
    """Delay, horizontal distance and vertical slowness of a ray in a layer, between two depths."""
    thickness, scale = _piece(table, layer, min(one, other), max(one, other))
    if thickness <= 0.0:
        return 0.0, 0.0, 0.0
    squared = table[layer, layer, _SLOWNESS] ** 2 - (p / scale) ** 2
    if squared <= 0.0:
        return math.inf, math.inf, 0.0
    vertical = math.sqrt(squared)
    return thickness * vertical, thickness * p / (scale * scale * vertical), vertical


@kernel(allocates=False, inline=True)
def _interface(table: np.ndarray, refractor: int, layer: int) -> float:
    """Depth of the side of the refractor that faces `layer`."""
    return table[refractor, refractor, _TOP if layer < refractor else _BASE]


@kernel
def layer_table(top: np.ndarray, velocity: np.ndarray, radius: float = math.inf) -> np.ndarray:
    """What the other kernels need to know of one model. `top` must increase; `radius` is the Earth's."""
    count = len(top)
    table = np.zeros((count, count, 4))
    for j in range(count):
        table[j, j, _TOP] = top[j] if j > 0 else -math.inf
        table[j, j, _BASE] = top[j + 1] if j < count - 1 else math.inf
        table[j, j, _SLOWNESS] = 1.0 / velocity[j]
        table[j, j, _CURVATURE] = 1.0 / radius
    for k in range(count):
        for step in (-1, 1):
            j, delay, offset = k + step, 0.0, 0.0
            p = (1.0 - _interface(table, k, j) * table[k, k, _CURVATURE]) / velocity[k]
            while 0 <= j < count:
                table[j, k, _PARAMETER], table[j, k, _DELAY], table[j, k, _OFFSET] = p, delay, offset
                if 0 < j < count - 1:
                    more_delay, more_offset, _ = _crossing(table, j, top[j], top[j + 1], p)
                    delay, offset = delay + more_delay, offset + more_offset
                j += step
    return table


@kernel(allocates=False)
def _head_wave(
    table: np.ndarray, k: int, distance: float, source: float, receiver: float, start: int, end: int
) -> tuple[float, float, float]:
    """The head wave in layer `k`, between points in layers `start` and `end`, both on one side of it."""
    p = table[start, k, _PARAMETER]
    interface = _interface(table, k, start)
    down_delay, down_offset, vertical = _crossing(table, start, source, interface, p)
    up_delay, up_offset, _ = _crossing(table, end, receiver, interface, p)
    if down_offset + table[start, k, _OFFSET] + up_offset + table[end, k, _OFFSET] > distance:
        return math.inf, p, 0.0
    time = p * distance + down_delay + table[start, k, _DELAY] + up_delay + table[end, k, _DELAY]
    shrinking = 0.5 * table[k, k, _CURVATURE] * p * down_offset
    return time, p, (-vertical if start < k else vertical) - shrinking


@kernel(allocates=False, inline=True)
def _spread(slowness: float, least: float, tangent: float) -> float:
    """The squared vertical slowness times 1 + tangent², free of cancellation for a grazing ray."""
    return slowness * slowness + (slowness - least) * (slowness + least) * tangent * tangent


@kernel(allocates=False)
def _direct_wave(
    table: np.ndarray, distance: float, source: float, receiver: float, start: int, end: int
) -> tuple[float, float, float, float, float]:
    """Time, ray parameter, derivative by depth, and the least slowness met with the ray's tangent there.

    The distance reached is a concave function of that tangent, so Newton's method climbs to it from
    below and cannot overshoot, however thin the fastest layer is.
    """
    upper = min(source, receiver)
    lower = max(source, receiver)
    first = min(start, end)
    last = max(start, end)
    curvature = table[0, 0, _CURVATURE]
    if lower - upper < 1e-12:
        slowness = table[start, start, _SLOWNESS]
        p = slowness * (1.0 - source * curvature)
        return p * distance, p, -0.5 * curvature * slowness * distance, p, math.inf
    if lower == table[last, last, _TOP]:
        last -= 1
    least = math.inf  # the slowness of the fastest layer
    steepest = 0.0  # Σ h / s, which gives the first guess
    for j in range(first, last + 1):
        thickness, scale = _piece(table, j, upper, lower)
        slowness = scale * table[j, j, _SLOWNESS]
        least = min(least, slowness)
        steepest += thickness / (scale * slowness)
    tangent = distance / (least * steepest)
    delay = miss = change = 0.0
    for _ in range(200):
        reach = growth = delay = 0.0
        for j in range(first, last + 1):
            thickness, scale = _piece(table, j, upper, lower)
            slowness = scale * table[j, j, _SLOWNESS]
            squared = _spread(slowness, least, tangent)
            inverse = 1.0 / (scale * math.sqrt(squared))
            share = thickness * inverse
            reach += share
            growth += share * (slowness * scale * inverse) ** 2
            delay += share * squared
        miss = distance - least * tangent * reach
        change = miss / (least * growth)
        if not change > _TOLERANCE * tangent:
            break
        tangent += change
    # The last step is taken without tracing again: the time is stationary, so its second order suffices.
    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
    time = (least * tangent * distance + delay + 0.5 * miss * least * change * cosine * cosine) * cosine
    tangent += change
    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
    p = least * tangent * cosine
    own = last if source > receiver else first  # the layer through which the ray leaves the source
    thickness, scale = _piece(table, own, upper, lower)
    root = math.sqrt(_spread(scale * table[own, own, _SLOWNESS], least, tangent))
    shrinking = 0.5 * curvature * p * thickness * least * tangent / root
    return time, p, ((root if source > receiver else -root) * cosine - shrinking) / scale, least, tangent


@kernel(allocates=False)
def _fastest(
    table: np.ndarray, distance: float, source: float, receiver: float
) -> tuple[float, float, float, int, float, float]:
    """The results of `first_arrival`, then the direct ray's least slowness and tangent."""
    start, end = _layer_at(table, source), _layer_at(table, receiver)
    time, p, dt_dz, least, tangent = _direct_wave(table, distance, source, receiver, start, end)
    # A point on an interface can send a head wave along it, as if it lay just above.
    if source > receiver and source == table[start, start, _TOP]:
        start -= 1
    if receiver > source and receiver == table[end, end, _TOP]:
        end -= 1
    refractor = DIRECT
    for k in range(len(table)):
        if min(start, end) <= k <= max(start, end):
            continue
        if table[start, k, _PARAMETER] * distance + table[start, k, _DELAY] + table[end, k, _DELAY] < time:
            head = _head_wave(table, k, distance, source, receiver, start, end)
            if head[0] < time:
                (time, p, dt_dz), refractor = head, k
    return time, p, dt_dz, refractor, least, tangent


@kernel(allocates=False)
def direct_wave(
    table: np.ndarray, distance: float, source: float, receiver: float
) -> tuple[float, float, float]:
    """Time, ray parameter and derivative by source depth of the ray that stays between its two ends."""
    start, end = _layer_at(table, source), _layer_at(table, receiver)
    return _direct_wave(table, distance, source, receiver, start, end)[:3]


@kernel(allocates=False)
def head_wave(
    table: np.ndarray, refractor: int, distance: float, source: float, receiver: float
) -> tuple[float, float, float]:
    """As `direct_wave`, for the head wave along the top of a layer. The time is inf where there is none."""
    if max(source, receiver) > table[refractor, refractor, _TOP]:
        return math.inf, 0.0, 0.0
    start = min(_layer_at(table, source), refractor - 1)
    end = min(_layer_at(table, receiver), refractor - 1)
    return _head_wave(table, refractor, distance, source, receiver, start, end)


@kernel(allocates=False)
def first_arrival(
    table: np.ndarray, distance: float, source: float, receiver: float
) -> tuple[float, float, float, int]:
    """Time, ray parameter, derivative by source depth, and refractor of the fastest ray.

    Head waves run along the top of a deeper layer, or along the base of a faster one above both ends.
    """
    return _fastest(table, distance, source, receiver)[:4]


@kernel(allocates=False)
def first_arrival_path(
    table: np.ndarray, distance: float, source: float, receiver: float, lengths: np.ndarray
) -> tuple[float, float, float, int]:
    """As `first_arrival`, and fills `lengths` with the km of path in each layer."""
    time, p, dt_dz, refractor, least, tangent = _fastest(table, distance, source, receiver)
    for j in range(len(table)):
        lengths[j] = 0.0
    start, end = _layer_at(table, source), _layer_at(table, receiver)
    if refractor != DIRECT:
        interface = _interface(table, refractor, min(start, end))
        along = distance  # what is left for the refractor
        for depth, layer in ((source, start), (receiver, end)):
            for j in range(min(layer, refractor + 1), max(layer, refractor - 1) + 1):
                delay, offset, _ = _crossing(table, j, depth, interface, p)
                lengths[j] += (delay + p * offset) / table[j, j, _SLOWNESS]
                along -= offset
        lengths[refractor] = along * p / table[refractor, refractor, _SLOWNESS]
    elif tangent == math.inf:
        lengths[start] = time / table[start, start, _SLOWNESS]
    else:
        secant = math.sqrt(1.0 + tangent * tangent)
        for j in range(min(start, end), max(start, end) + 1):
            thickness, scale = _piece(table, j, min(source, receiver), max(source, receiver))
            if thickness > 0.0:
                slowness = scale * table[j, j, _SLOWNESS]
                lengths[j] = thickness * slowness * secant / math.sqrt(_spread(slowness, least, tangent))
    return time, p, dt_dz, refractor


@kernel(allocates=False)
def first_arrivals(
    tables: np.ndarray,
    which: np.ndarray,
    distance: np.ndarray,
    source: np.ndarray,
    receiver: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill a row of `found` with the time, ray parameter and derivative by depth of each ray.

    `tables` stacks several of `layer_table`, and `which` gives each ray's. A ray with −1 is skipped.
    """
    for n in range(len(which)):
        if which[n] >= 0:
            time, p, dt_dz, _ = first_arrival(tables[which[n]], distance[n], source[n], receiver[n])
            found[n, 0] = time
            found[n, 1] = p
            found[n, 2] = dt_dz


@kernel(allocates=False)
def _trace_all(table: np.ndarray, rays: np.ndarray, found: np.ndarray, lengths: np.ndarray) -> None:
    for i in range(rays.shape[1]):
        if lengths.shape[1]:
            arrival = first_arrival_path(table, rays[0, i], rays[1, i], rays[2, i], lengths[i])
        else:
            arrival = first_arrival(table, rays[0, i], rays[1, i], rays[2, i])
        found[0, i], found[1, i], found[2, i], found[3, i] = arrival


def travel_times(
    top: ArrayLike,
    velocity: ArrayLike,
    distance: ArrayLike,
    source: ArrayLike,
    receiver: ArrayLike,
    radius: float = math.inf,
    lengths: bool = False,
) -> FirstArrivals:
    """First arrivals for distances, source depths and receiver depths that broadcast together.

    >>> arrivals = travel_times([0, 30], [6, 8], distance=[40, 200], source=30, receiver=0)
    >>> arrivals.time.round(3).tolist(), arrivals.refractor.tolist()
    ([8.307, 28.307], [1, 1])
    """
    table = layer_table(np.array(top, dtype=float), np.array(velocity, dtype=float), float(radius))
    rays = np.array(np.broadcast_arrays(distance, source, receiver), dtype=float)
    shape, count = rays.shape[1:], rays[0].size
    found, paths = np.empty((4, count)), np.empty((count, len(table) if lengths else 0))
    _trace_all(table, rays.reshape(3, count), found, paths)
    found[:3, np.isnan(rays).any(axis=0).ravel()] = np.nan
    time, slowness, dt_dz, refractor = found.reshape(4, *shape)
    return FirstArrivals(time, slowness, dt_dz, refractor.astype(int), paths.reshape(*shape, paths.shape[1]))
