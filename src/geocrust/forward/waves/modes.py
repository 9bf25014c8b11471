"""The fundamental Rayleigh and Love modes of flat elastic layers.

`secular.evaluate` gives the secular function at a trial velocity, and the number of modes that are slower.
The fundamental mode is where that count leaves zero, so a search from any start can neither step over it nor
settle on an overtone. The count keeps a bracket on the root, and secant steps close it.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel
from geocrust.forward.waves.secular import BATCH, END, MODES, OMEGA, SECULAR, TRIAL, evaluate

# More rows of the scratch array: the bracket, the trial before with its secular function, and the root or 0.
_LOW, _HIGH, _LAST, _LAST_SECULAR, _ROOT, WORK = (END + BATCH * row for row in range(6))
_LANES = 8  # a batch is padded to a multiple of this, so that vectorised loops leave no remainder
_BRACKET = 3e-6  # a root is interpolated between trials that differ by less than this fraction
_CLOSED = 1e-10  # a bracket that is narrower than this fraction is a point
_FIRST_STEP = 2e-3  # km/s
_LONGEST_STEP = 0.2  # as a fraction of the trial
_PATIENCE = 8  # turns, after which every other step is a bisection

GROUP_SPREAD = 2e-3
"""A group velocity comes from the phase velocities at this fraction above and below its frequency."""


@kernel
def _narrow(work: np.ndarray, i: int, turn: int, ceiling: float) -> bool:
    """Choose the next trial velocity for frequency `i`, no greater than `ceiling`. True once it has its root."""
    trial = work[TRIAL + i]
    modes = work[MODES + i]
    too_fast = modes > 0
    work[(_HIGH if too_fast else _LOW) + i] = trial
    low = work[_LOW + i]
    high = work[_HIGH + i]
    if low >= ceiling or high - low < _CLOSED * trial:
        work[_ROOT + i] = np.nan if low >= ceiling else trial
        return True

    secular = work[SECULAR + i]
    if modes > 1 or not math.isfinite(secular):  # beyond an overtone, it says nothing of the fundamental
        secular = np.nan
    last = work[_LAST + i]
    step = secular * (last - trial) / (secular - work[_LAST_SECULAR + i])
    inside = low <= trial + step <= high
    if inside and max(high - low, abs(last - trial)) < _BRACKET * trial:
        work[_ROOT + i] = trial + step
        return True

    longest = _LONGEST_STEP * trial
    if turn == 0:
        step = -min(_FIRST_STEP, trial / 2) if too_fast else _FIRST_STEP
    elif not inside or abs(step) > longest or (turn > _PATIENCE and turn % 2 == 1):
        step = max(min((low + high) / 2 - trial, longest), -longest)
    elif abs(step) < 0.8 * _BRACKET * trial:  # step just across the root, to prove that it is there
        step += (-0.1 if too_fast else 0.1) * _BRACKET * trial
    work[_LAST + i] = trial
    work[_LAST_SECULAR + i] = secular
    work[TRIAL + i] = min(trial + step, ceiling)
    return False


@kernel
def find_roots(
    layers: np.ndarray, n: int, love: bool, omega: np.ndarray, velocity: np.ndarray, work: np.ndarray
) -> bool:
    """Find the fundamental mode's phase velocities.

    Args:
        layers: Rows of thickness (km), Vp, Vs (km/s) and density (g/cm³), with a column for each layer from
            the top down. A first layer with a Vs of 0 is water.
        n: Column `n - 1` is the half-space.
        love: Love waves, or else Rayleigh waves.
        omega: Angular frequencies, rad/s.
        velocity: Gets the roots, km/s. On entry, where each search starts, or NaN. The roots do not depend on it.
        work: Scratch of `WORK` floats. Nothing is allocated.

    Returns:
        False if a root is NaN: there the mode would be faster than S in the half-space, and leaks into it.
    """
    ceiling = layers[2, n - 1] * (1 - _CLOSED)
    found = True
    for first in range(0, len(omega), BATCH):
        count = min(BATCH, len(omega) - first)
        padded = (count + _LANES - 1) // _LANES * _LANES
        for i in range(padded):
            source = first + min(i, count - 1)
            work[OMEGA + i] = omega[source]
            work[TRIAL + i] = min(velocity[source], ceiling) if velocity[source] > 0 else 0.8 * ceiling
            work[_LOW + i] = 0.0
            work[_HIGH + i] = np.inf
            work[_LAST + i] = np.nan
            work[_LAST_SECULAR + i] = np.nan
            work[_ROOT + i] = 0.0
        unsolved = count
        turn = 0
        while unsolved:
            evaluate(layers, n, love, work, padded)
            for i in range(count):
                if work[_ROOT + i] == 0 and _narrow(work, i, turn, ceiling):
                    unsolved -= 1
            for i in range(count, padded):
                work[TRIAL + i] = work[TRIAL + count - 1]
            turn += 1
        for i in range(count):
            velocity[first + i] = work[_ROOT + i]
            found = found and work[_ROOT + i] > 0
    return found


@kernel
def group_velocity(lower: float, higher: float) -> float:
    """U = dω/dk with k = ω/c, from the phase velocities `GROUP_SPREAD` below and above a frequency, km/s."""
    return 2 * GROUP_SPREAD / ((1 + GROUP_SPREAD) / higher - (1 - GROUP_SPREAD) / lower)


@kernel
def velocities(layers: np.ndarray, periods: np.ndarray, love: bool, group: bool) -> np.ndarray:
    """The fundamental mode's velocity (km/s) at each period (s), or NaN. `layers` are as for `find_roots`."""
    each = 2 if group else 1
    omega = np.empty(each * len(periods))
    phase = np.empty(len(omega))
    for i in range(len(omega)):
        offset = GROUP_SPREAD * (2 * (i % 2) - 1) if group else 0.0
        omega[i] = 2 * math.pi / periods[i // each] * (1 + offset)
        phase[i] = np.nan
    find_roots(layers, layers.shape[1], love, omega, phase, np.empty(WORK))
    if group:
        for i in range(len(periods)):
            phase[i] = group_velocity(phase[2 * i], phase[2 * i + 1])
    return phase[: len(periods)]
