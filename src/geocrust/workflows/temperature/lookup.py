"""The temperatures at which a table of Vs against pressure and temperature gives an observed Vs."""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

FOUND, AMBIGUOUS, COLD_END, NEAR_MELTING, TOO_FAST, TOO_SLOW, OUTSIDE = range(7)
_APART = 25.0  # °C; crossings closer than this are one
_DISAGGREGATION = 0.36  # the share of melt at which rock loses its rigidity


@kernel
def _isobar(
    pressures: np.ndarray, table: np.ndarray, melt: np.ndarray, pressure: float, speeds: np.ndarray
) -> int:
    """Put Vs at each of the table's temperatures in `speeds`, and give how many come before the first melt.

    Melt softens the rock: Vs = Vs(solid) √(1 − √(melt / 0.36)).
    """
    i = 0
    while i < len(pressures) - 2 and pressures[i + 1] < pressure:
        i += 1
    weight = (pressure - pressures[i]) / (pressures[i + 1] - pressures[i])
    solid = len(speeds)
    for j in range(len(speeds)):
        speeds[j] = (1 - weight) * table[i, j] + weight * table[i + 1, j]
        share = (1 - weight) * melt[i, j] + weight * melt[i + 1, j]
        if share > 0:
            speeds[j] *= math.sqrt(max(1 - math.sqrt(share / _DISAGGREGATION), 0.0))
            solid = min(solid, j)
    return solid


@kernel
def _span(
    temperatures: np.ndarray, speeds: np.ndarray, count: int, vs: float, tolerance: float
) -> tuple[float, float]:
    """The least and greatest temperature at which the first `count` speeds are within `tolerance` of `vs`.

    They are linear between nodes. If there is none, the least is infinite.
    """
    low = math.inf
    high = -math.inf
    for j in range(count):
        if abs(speeds[j] - vs) <= tolerance:
            low = min(low, temperatures[j])
            high = max(high, temperatures[j])
        for level in (vs - tolerance, vs + tolerance):
            if j > 0 and speeds[j - 1] != speeds[j] and (speeds[j - 1] - level) * (speeds[j] - level) <= 0:
                share = (speeds[j - 1] - level) / (speeds[j - 1] - speeds[j])
                crossing = temperatures[j - 1] + share * (temperatures[j] - temperatures[j - 1])
                low = min(low, crossing)
                high = max(high, crossing)
    return low, high


@kernel
def find_temperatures(
    temperatures: np.ndarray,
    pressures: np.ndarray,
    table: np.ndarray,
    melt: np.ndarray,
    pressure: np.ndarray,
    vs: np.ndarray,
    tolerance: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set each row of `out` to the best, least and greatest temperature (°C), and the status.

    The interval holds every temperature whose Vs is within `tolerance` of `vs`, for Vs need not fall steadily.
    The best value lies below the solidus.

    Args:
        temperatures, pressures: The table's axes, °C and MPa.
        table, melt: The solid's Vs (km/s) and the share of melt, shaped (pressures, temperatures).
        pressure, vs, tolerance: For each sample of rock: MPa, km/s and km/s.
    """
    speeds = np.empty(len(temperatures))
    for n in range(len(vs)):
        for column in range(3):
            out[n, column] = math.nan
        out[n, 3] = OUTSIDE
        if not pressures[0] <= pressure[n] <= pressures[-1]:
            continue
        solid = _isobar(pressures, table, melt, pressure[n], speeds)
        first, last = _span(temperatures, speeds, solid, vs[n], 0.0)
        best = (first + last) / 2
        if first > last:  # no solid rock has just this Vs, so the nearest stands in
            miss = math.inf
            for j in range(solid):
                if abs(speeds[j] - vs[n]) < abs(miss):
                    best = temperatures[j]
                    miss = speeds[j] - vs[n]
            if abs(miss) > tolerance[n]:
                out[n, 3] = TOO_FAST if miss < 0 else TOO_SLOW
                continue
        low, high = _span(temperatures, speeds, len(speeds), vs[n], tolerance[n])
        out[n, 0] = best
        out[n, 1] = low
        out[n, 2] = high
        if high >= temperatures[max(solid - 1, 0)]:
            out[n, 3] = NEAR_MELTING
        elif low <= temperatures[0]:
            out[n, 3] = COLD_END
        else:
            out[n, 3] = AMBIGUOUS if last - first > _APART else FOUND
