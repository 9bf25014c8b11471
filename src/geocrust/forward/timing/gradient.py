"""Exact times in flat layers, within each of which the velocity is linear in depth.

A model is an array with a row per layer: its top and base (km), and the velocity at each (km/s). The first
arrival is the earliest of the direct ray, the rays that turn in each layer, and the waves that run along each
layer's top and base. A ray's `legs` are rows of: thickness crossed, velocity on entering, velocity on leaving.

A ray keeps its horizontal slowness p. Where the velocity is v, the cosine of its angle from the vertical is
c = √(1 − p²v²). Its time is T = p X + τ(p), with the distance X and the intercept τ summed over its legs.
At the p that gives the right X, an error in p changes T only to second order.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

FIRST, CRUST, MANTLE, REFLECTED = range(4)
_CLOSE = 1e-4  # km; the time is stationary, so its error goes as the square of this


@kernel
def travel_times(
    layers: np.ndarray,
    moho: float,
    distance: np.ndarray,
    source: np.ndarray,
    receiver: np.ndarray,
    branch: np.ndarray,
) -> np.ndarray:
    """For each ray: its time (s), dT/d(distance), dT/d(source depth) and turning depth. NaN if there is none.

    Args:
        moho: km; the top of one of the layers.
        distance, source, receiver: The horizontal distance and the two depths, km.
        branch: FIRST, or the first of the rays that stay above the Moho (CRUST), that go below it (MANTLE),
            or that are REFLECTED from it.
    """
    out = np.full((len(distance), 4), np.nan)
    legs = np.empty((2 * len(layers) + 2, 3))
    top = layers[0, 0]
    bottom = layers[-1, 1]
    fastest = 0.0
    for k in range(len(layers)):
        fastest = max(fastest, layers[k, 2], layers[k, 3])
    for n in range(len(distance)):
        x = distance[n]
        kind = branch[n]
        upper = min(source[n], receiver[n])
        lower = max(source[n], receiver[n])
        if not math.isfinite(x + source[n] + receiver[n]) or (kind in (CRUST, REFLECTED) and lower > moho):
            continue
        if kind == MANTLE and lower >= moho:
            kind = FIRST
        count = _add_legs(layers, upper, max(lower, upper + 1e-9), 1.0, legs, 0)
        best = (math.inf, 0.0, math.nan)
        if kind == REFLECTED:
            time, p, reaches = _direct(legs, _add_legs(layers, lower, moho, 2.0, legs, count), x)
            best = (time if reaches else math.inf, p, moho)
        elif kind != MANTLE:
            time, p, _ = _direct(legs, count, x)
            best = _turning(layers, upper, top, upper, legs, count, x, fastest, (time, p, math.nan))
        if kind != REFLECTED:
            begin = moho if kind == MANTLE else lower
            end = moho if kind == CRUST else bottom
            best = _turning(layers, lower, end, begin, legs, count, x, fastest, best)
        time, p, turn = best
        if time < math.inf:
            downward = turn >= lower if math.isfinite(turn) else receiver[n] > source[n]
            _add_legs(layers, source[n], source[n] + (1e-9 if downward else -1e-9), 1.0, legs, 0)
            vertical = _cosine(p, legs[0, 1]) / legs[0, 1]
            out[n, 0] = time
            out[n, 1] = p
            out[n, 2] = -vertical if downward else vertical
            out[n, 3] = turn
    return out


@kernel(allocates=False, inline=True)
def _cosine(p: float, velocity: float) -> float:
    return math.sqrt(max(1.0 - (p * velocity) ** 2, 1e-24))


@kernel(allocates=False, inline=True)
def _clipped(layers: np.ndarray, k: int, start: float, end: float) -> tuple[float, float, float, float]:
    """The depths and velocities at which the way from `start` to `end` enters and leaves a layer."""
    top, base = layers[k, 0], layers[k, 1]
    gradient = (layers[k, 3] - layers[k, 2]) / (base - top)
    enter, leave = min(max(start, top), base), min(max(end, top), base)
    return enter, leave, layers[k, 2] + gradient * (enter - top), layers[k, 2] + gradient * (leave - top)


@kernel
def _add_legs(
    layers: np.ndarray, start: float, end: float, times: float, legs: np.ndarray, count: int
) -> int:
    """Append the legs between two depths, crossed so many `times`. Gives the new number of legs."""
    for k in range(len(layers)):
        if layers[k, 0] >= max(start, end):
            break
        if layers[k, 1] > min(start, end) and start != end:
            enter, leave, legs[count, 1], legs[count, 2] = _clipped(layers, k, start, end)
            legs[count, 0] = times * abs(leave - enter)
            count += 1
    return count


@kernel
def _reach(legs: np.ndarray, count: int, p: float) -> tuple[float, float]:
    """The distance that a ray of slowness p covers, and its derivative by p.

        X = Σ p h (v₁ + v₂) / (c₁ + c₂),    dX/dp = Σ h (v₁ + v₂) / ((c₁ + c₂) c₁ c₂)

    for legs of thickness h that enter at v₁ and leave at v₂.
    """
    distance = slope = 0.0
    for k in range(count):
        c1, c2 = _cosine(p, legs[k, 1]), _cosine(p, legs[k, 2])
        rate = legs[k, 0] * (legs[k, 1] + legs[k, 2]) / ((c1 + c2) * c1 * c2)
        distance += p * rate * c1 * c2
        slope += rate
    return distance, slope


@kernel
def _intercept(legs: np.ndarray, first: int, count: int, p: float) -> float:
    """T - p X over some legs, in a form that holds as the gradient vanishes.

    With g = (v₂ − v₁) / h, a leg takes T = ln(v₂ (1 + c₁) / (v₁ (1 + c₂))) / g. That logarithm is written as
    ln(1 + q), with q proportional to v₂ − v₁, and its series serves for small q.
    """
    total = 0.0
    for k in range(first, count):
        v1, v2 = legs[k, 1], legs[k, 2]
        c1, c2 = _cosine(p, v1), _cosine(p, v2)
        if v1 == v2 or c1 + c2 < 1e-5:
            total += legs[k, 0] * c1 / v1
            continue
        per_km = (1.0 + (v1 + v2) / (v2 * c1 + v1 * c2)) / (v1 * (1.0 + c2))
        q = (v2 - v1) * per_km
        bend = math.log1p(q) / q if abs(q) > 5e-3 else 1.0 - q * (0.5 - q * (1.0 / 3.0 - 0.25 * q))
        total += legs[k, 0] * (per_km * bend - p * p * (v1 + v2) / (c1 + c2))
    return total


@kernel(allocates=False, inline=True)
def _fastest(legs: np.ndarray, count: int) -> float:
    found = 0.0
    for k in range(count):
        found = max(found, legs[k, 1], legs[k, 2])
    return found


@kernel
def _direct(legs: np.ndarray, count: int, x: float) -> tuple[float, float, bool]:
    """Time and slowness of the ray that does not turn, and whether it reaches `x` without creeping."""
    limit = 1.0 / _fastest(legs, count)
    if _reach(legs, count, limit)[0] <= x:
        return limit * x + _intercept(legs, 0, count, limit), limit, False
    thickness = 0.0
    for k in range(count):
        thickness += legs[k, 0]
    # The distance is concave in the tangent of the flattest angle, so Newton's method closes in from below.
    tangent = x / thickness
    p = 0.0
    for _ in range(60):
        cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
        p = limit * tangent * cosine
        distance, slope = _reach(legs, count, p)
        if x - distance < _CLOSE or tangent > 1e6:
            break
        tangent += (x - distance) / (slope * limit * cosine**3)
    return p * x + _intercept(legs, 0, count, p), p, True


@kernel
def _turning(
    layers: np.ndarray,
    start: float,
    end: float,
    begin: float,
    legs: np.ndarray,
    count: int,
    x: float,
    fastest: float,
    best: tuple[float, float, float],
) -> tuple[float, float, float]:
    """`best`, or an earlier ray that goes from `start` towards `end` and turns back at or beyond `begin`."""
    sign = 1.0 if end > start else -1.0
    passed = _fastest(legs, count)  # the highest velocity so far; a ray can only turn at a higher one
    bound = x / fastest  # a least time for any ray that goes further
    bounded = 0  # the legs that are in it
    for step in range(len(layers)):
        k = step if sign > 0 else len(layers) - 1 - step
        enter, leave, v1, v2 = _clipped(layers, k, start, end)
        if enter == leave:
            continue
        peak = max(v1, v2)
        if peak > passed and sign * (enter - begin) >= 0:
            # No path that gets this far can take less than p x + intercept, for any p that passes.
            bound += _intercept(legs, bounded, count, 1.0 / fastest)
            bounded = count
            if bound >= best[0]:
                break
            if x / peak + _intercept(legs, 0, count, 1.0 / peak) < best[0]:
                time, p, into = _turn_in(legs, count, x, abs(leave - enter), v1, v2, passed)
                if time < best[0]:
                    best = (time, p, enter + sign * into)
        passed = max(passed, peak)
        legs[count, 0], legs[count, 1], legs[count, 2] = 2 * abs(leave - enter), v1, v2
        count += 1
    return best


@kernel
def _turn_in(
    legs: np.ndarray, count: int, x: float, thickness: float, v1: float, v2: float, passed: float
) -> tuple[float, float, float]:
    """Time, slowness and depth below the layer's top of the earliest ray that turns in one layer."""
    best = (math.inf, 0.0, 0.0)
    if v1 >= passed and _reach(legs, count, 1.0 / v1)[0] <= x:
        best = (x / v1 + _intercept(legs, 0, count, 1.0 / v1), 1.0 / v1, 0.0)
    if v2 <= v1 * (1 + 1e-12):
        return best
    # The unknown is the tangent of the ray's dip on entering; the layer adds `span` times it to the distance.
    gradient = (v2 - v1) / thickness
    span = 2 * v1 / gradient
    low = math.sqrt(max((passed / v1) ** 2 - 1, 0.0))
    high = math.sqrt((v2 / v1) ** 2 - 1)
    # The distance may rise, fall and rise again with the dip, so the root is sought from both ends.
    for tangent in (min(high, x / span), low):
        for _ in range(40):
            if not low <= tangent <= high:
                break
            speed = v1 * math.sqrt(1 + tangent * tangent)
            distance, slope = _reach(legs, count, 1.0 / speed)
            excess = distance + span * tangent - x
            rise = span - slope * tangent * v1 * v1 / speed**3  # of the excess, by the tangent
            if abs(excess) < _CLOSE or (excess < 0 and tangent == high):
                into = (speed - v1) / gradient
                legs[count, 0], legs[count, 1], legs[count, 2] = 2 * into, v1, speed
                time = x / speed + _intercept(legs, 0, count + 1, 1.0 / speed)
                if time < best[0]:
                    best = (time, 1.0 / speed, into)
                break
            if rise <= 0:
                break
            tangent -= excess / rise
    return best
