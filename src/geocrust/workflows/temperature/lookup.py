"""The temperatures at which a table of Vs against pressure and temperature gives an observed Vs."""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

FOUND, AMBIGUOUS, COLD_END, NEAR_MELTING, TOO_FAST, TOO_SLOW, OUTSIDE = range(7)
_APART = 25.0  # °C; crossings closer than this are one
_DISAGGREGATION = 0.36  # the share of melt at which rock loses its rigidity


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

    `table` (km/s, of the solid) and `melt` (a fraction) are shaped (pressures, temperatures), and are linear
    between nodes. The interval holds every temperature whose Vs is within `tolerance` of `vs`, for Vs need
    not fall steadily. Melt softens the rock by √(1 − √(melt / 0.36)), and the best value lies below the solidus.
    """
    for n in range(len(vs)):
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = math.nan, math.nan, math.nan, OUTSIDE
        if not pressures[0] <= pressure[n] <= pressures[-1]:
            continue
        i = 0
        while i < len(pressures) - 2 and pressures[i + 1] < pressure[n]:
            i += 1
        w = (pressure[n] - pressures[i]) / (pressures[i + 1] - pressures[i])
        low, high, first, last = math.inf, -math.inf, math.inf, -math.inf
        nearest, miss, solidus, before = math.nan, math.inf, math.inf, 0.0
        for j in range(len(temperatures)):
            share = (1 - w) * melt[i, j] + w * melt[i + 1, j]
            speed = (1 - w) * table[i, j] + w * table[i + 1, j]
            if share > 0:
                speed *= math.sqrt(max(1 - math.sqrt(share / _DISAGGREGATION), 0.0))
                solidus = min(solidus, temperatures[max(j - 1, 0)])
            excess, solid = speed - vs[n], solidus == math.inf
            if solid and abs(excess) < abs(miss):
                nearest, miss = temperatures[j], excess
            if abs(excess) <= tolerance[n]:
                low, high = min(low, temperatures[j]), max(high, temperatures[j])
            for side in range(-1, 2):
                level = side * tolerance[n]
                if j > 0 and before != excess and (before - level) * (excess - level) <= 0:
                    step = temperatures[j] - temperatures[j - 1]
                    crossing = temperatures[j - 1] + step * (before - level) / (before - excess)
                    low, high = min(low, crossing), max(high, crossing)
                    if side == 0 and solid:
                        first, last = min(first, crossing), max(last, crossing)
            before = excess
        crossed = first <= last
        if not crossed and abs(miss) > tolerance[n]:
            out[n, 3] = TOO_FAST if miss < 0 else TOO_SLOW
            continue
        out[n, 0], out[n, 1], out[n, 2] = (first + last) / 2 if crossed else nearest, low, high
        if high >= min(solidus, temperatures[-1]):
            out[n, 3] = NEAR_MELTING
        elif low <= temperatures[0]:
            out[n, 3] = COLD_END
        else:
            out[n, 3] = AMBIGUOUS if crossed and last - first > _APART else FOUND
