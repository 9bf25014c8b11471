"""The fundamental Rayleigh and Love modes of flat elastic layers.

The solutions that decay in the half-space are carried to the surface: for Rayleigh waves, as the minors of
the pair (Dunkin, 1965). The same pass counts the modes that are slower than the trial velocity, from the
signs of the layers' stiffness pivots (Wittrick and Williams, 1971). The fundamental mode is where that count
leaves zero, so a search from any start can neither step over it nor settle on an overtone.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

# Periods are solved in batches, in rows at fixed offsets, which lets the compiler vectorise the loops.
_BATCH = 64
_OMEGA, _TRIAL, _K, _MODES, _SECULAR, _UW, _UX, _UZ, _WX = (_BATCH * row for row in range(9))
_LOW, _HIGH, _LAST, _LAST_SECULAR, _ROOT, WORK = (_BATCH * row for row in range(9, 15))
_BRACKET = 3e-6  # a root is interpolated between trials that differ by less than this fraction
_FIRST_STEP = 2e-3  # km/s
_COSH = tuple(1 / math.factorial(2 * n) for n in range(9, -1, -1))
_SINH = tuple(1 / math.factorial(2 * n + 1) for n in range(9, -1, -1))

GROUP_SPREAD = 2e-3
"""A group velocity comes from the phase velocities at this fraction above and below its frequency."""


@kernel(fast=True)
def _waves(nu2: float, h: float) -> tuple[float, float, float]:
    """cosh(νh), sinh(νh)/ν and ν sinh(νh), given ν² of either sign, for |νh| up to 16."""
    x = nu2 * h * h / 64
    cosh, sinh = 0.0, 0.0
    for n in range(len(_COSH)):
        cosh, sinh = cosh * x + _COSH[n], sinh * x + _SINH[n]
    for _ in range(3):
        cosh, sinh = 2 * cosh * cosh - 1, sinh * cosh
    return cosh, sinh * h, sinh * h * nu2


@kernel(inline=True)
def _rescaling(size: float) -> float:
    return 1e-80 if size > 1e80 else 1e80 if size < 1e-80 else 1.0


@kernel(fast=True)
def _rayleigh_half_space(work: np.ndarray, count: int, vp: float, vs: float, density: float) -> None:
    """U and W are the displacements, X and Z the tractions. The minor XZ is the secular function."""
    for i in range(count):
        k, omega2 = work[_K + i], work[_OMEGA + i] ** 2
        nu_p, nu_s = math.sqrt(k * k - omega2 / (vp * vp)), math.sqrt(k * k - omega2 / (vs * vs))
        inertia, shear = density * omega2, 2 * density * vs * vs * k
        normal = shear * k - inertia
        work[_UW + i] = k * k - nu_p * nu_s
        work[_UX + i] = k * normal - shear * nu_p * nu_s
        work[_UZ + i] = -inertia * nu_s
        work[_WX + i] = inertia * nu_p
        work[_SECULAR + i] = shear * shear * nu_p * nu_s - normal * normal


@kernel(fast=True)
def _rayleigh_layer(work: np.ndarray, count: int, h: float, vp: float, vs: float, density: float) -> None:
    """Carry the minors up through a layer, by way of those of the P and S potentials and their slopes."""
    for i in range(count):
        k, omega2 = work[_K + i], work[_OMEGA + i] ** 2
        cosh_p, sinh_p, slope_p = _waves(k * k - omega2 / (vp * vp), h)
        cosh_s, sinh_s, slope_s = _waves(k * k - omega2 / (vs * vs), h)
        inertia, shear = density * omega2, 2 * density * vs * vs * k
        normal = shear * k - inertia
        uw, ux, uz, wx, xz = work[_UW + i], work[_UX + i], work[_UZ + i], work[_WX + i], work[_SECULAR + i]
        # A wave's own minor is constant. Those of P with S form the matrix (a, b; c, d).
        own = (shear * k + normal) * ux - shear * normal * uw + k * xz
        a, b = 2 * shear * ux - shear * shear * uw + xz, -inertia * uz
        c, d = inertia * wx, normal * normal * uw - 2 * normal * k * ux - k * k * xz
        a, c = cosh_p * a - sinh_p * c, cosh_p * c - slope_p * a
        b, d = cosh_p * b - sinh_p * d, cosh_p * d - slope_p * b
        a, b = cosh_s * a - sinh_s * b, cosh_s * b - slope_s * a
        c, d = cosh_s * c - sinh_s * d, cosh_s * d - slope_s * c
        growth = inertia * inertia * (cosh_p if cosh_p > 1 else 1.0) * (cosh_s if cosh_s > 1 else 1.0)
        scale = _rescaling(abs(uw) + abs(xz)) / growth
        top_uw = scale * (2 * k * own - k * k * a + d)
        work[_UW + i] = top_uw
        work[_UX + i] = scale * ((shear * k + normal) * own - k * normal * a + shear * d)
        work[_UZ + i] = -scale * inertia * b
        work[_WX + i] = scale * inertia * c
        work[_SECULAR + i] = scale * (normal * normal * a - 2 * shear * normal * own - shear * shear * d)
        # The pivot is the stiffness of all below plus that of this layer with its top clamped.
        clamped_uw = k * k * (2 - 2 * cosh_p * cosh_s + k * k * sinh_p * sinh_s) + slope_p * slope_s
        clamped_wx = inertia * (slope_p * cosh_s - k * k * cosh_p * sinh_s)
        diagonal = (wx * clamped_uw - clamped_wx * uw) * uw
        work[_MODES + i] += 1.0 if top_uw * uw < 0 else 2.0 if diagonal < 0 else 0.0


@kernel(fast=True)
def _love_layer(work: np.ndarray, count: int, h: float, vs: float, density: float) -> None:
    """The row of UW holds the displacement, and the secular function is minus the traction."""
    rigidity = density * vs * vs
    for i in range(count):
        cosh, sinh, slope = _waves(work[_K + i] ** 2 - (work[_OMEGA + i] / vs) ** 2, h)
        motion, force = work[_UW + i], work[_SECULAR + i]
        scale = _rescaling(abs(motion) + abs(force)) / (cosh if cosh > 1 else 1.0)
        top_motion = scale * (cosh * motion + sinh * force / rigidity)
        work[_UW + i] = top_motion
        work[_SECULAR + i] = scale * (cosh * force + rigidity * slope * motion)
        work[_MODES + i] += 1.0 if top_motion * motion < 0 else 0.0


@kernel(fast=True)
def _evaluate(layers: np.ndarray, n: int, love: bool, work: np.ndarray, count: int) -> None:
    """At each trial velocity, the secular function and the number of slower modes."""
    widest = 0.0
    for i in range(count):
        work[_K + i] = work[_OMEGA + i] / work[_TRIAL + i]
        work[_MODES + i] = 0.0
    for i in range(count):
        widest = max(widest, work[_K + i])
    vp, vs, density = layers[1, n - 1], layers[2, n - 1], layers[3, n - 1]
    if love:
        for i in range(count):
            work[_UW + i] = 1.0
            work[_SECULAR + i] = density * vs * math.sqrt((vs * work[_K + i]) ** 2 - work[_OMEGA + i] ** 2)
    else:
        _rayleigh_half_space(work, count, vp, vs, density)
    for j in range(n - 2, -1, -1):
        h, vp, vs, density = layers[0, j], layers[1, j], layers[2, j], layers[3, j]
        # The count holds for slices under half a vertical wavelength, which have no modes when clamped.
        halves = 0
        for i in range(count):
            halves = max(halves, int(((work[_OMEGA + i] / vs) ** 2 - work[_K + i] ** 2) * h * h / 9))
        slices = 1 + int(max(math.sqrt(halves), widest * h / 16))
        for _ in range(slices):
            if love:
                _love_layer(work, count, h / slices, vs, density)
            else:
                _rayleigh_layer(work, count, h / slices, vp, vs, density)
    for i in range(count):
        if work[_SECULAR + i] * work[_UW + i] < 0:
            work[_MODES + i] += 1
        elif not love and work[_WX + i] * work[_UW + i] < 0:
            work[_MODES + i] += 2


@kernel
def _narrow(work: np.ndarray, i: int, turn: int, ceiling: float) -> bool:
    """Choose a period's next trial: a secant step if that stays in the bracket. True once it has its root."""
    trial, secular, modes = work[_TRIAL + i], work[_SECULAR + i], work[_MODES + i]
    work[(_HIGH if modes else _LOW) + i] = trial
    low, high, last = work[_LOW + i], work[_HIGH + i], work[_LAST + i]
    if low >= ceiling or high - low < 1e-10 * trial:
        work[_ROOT + i] = np.nan if low >= ceiling else trial
        return True
    if modes > 1 or not math.isfinite(secular):
        secular = np.nan
    step = secular * (last - trial) / (secular - work[_LAST_SECULAR + i])
    inside = low <= trial + step <= high
    if inside and max(high - low, abs(last - trial)) < _BRACKET * trial:
        work[_ROOT + i] = trial + step
        return True
    if turn == 0:
        step = -min(_FIRST_STEP, trial / 2) if modes else _FIRST_STEP
    elif not inside or abs(step) > 0.2 * trial or (turn > 8 and turn % 2 == 1):
        step = max(min((low + high) / 2 - trial, 0.2 * trial), -0.2 * trial)
    elif abs(step) < 0.8 * _BRACKET * trial:  # step just across the root, to prove that it is there
        step += (-0.1 if modes else 0.1) * _BRACKET * trial
    work[_LAST + i], work[_LAST_SECULAR + i] = trial, secular
    work[_TRIAL + i] = min(trial + step, ceiling)
    return False


@kernel
def find_roots(
    layers: np.ndarray, n: int, love: bool, omega: np.ndarray, velocity: np.ndarray, work: np.ndarray
) -> bool:
    """Put the fundamental mode's phase velocities in `velocity`. False if one is NaN: the mode leaks there.

    Args:
        layers: Rows of thickness (km), Vp, Vs (km/s) and density. Column `n - 1` is the half-space.
        omega: Angular frequencies, rad/s.
        velocity: On entry, where each search starts, or NaN. The roots do not depend on it.
        work: Scratch of `WORK` floats. Nothing is allocated.
    """
    ceiling, found = layers[2, n - 1] * (1 - 1e-10), True
    for first in range(0, len(omega), _BATCH):
        count = min(_BATCH, len(omega) - first)
        padded = (count + 7) // 8 * 8
        for i in range(padded):
            source = first + min(i, count - 1)
            work[_OMEGA + i] = omega[source]
            work[_TRIAL + i] = min(velocity[source], ceiling) if velocity[source] > 0 else 0.8 * ceiling
            work[_LOW + i], work[_HIGH + i], work[_ROOT + i] = 0.0, np.inf, 0.0
            work[_LAST + i], work[_LAST_SECULAR + i] = np.nan, np.nan
        left, turn = count, 0
        while left:
            _evaluate(layers, n, love, work, padded)
            for i in range(count):
                if work[_ROOT + i] == 0 and _narrow(work, i, turn, ceiling):
                    left -= 1
            for i in range(count, padded):
                work[_TRIAL + i] = work[_TRIAL + count - 1]
            turn += 1
        for i in range(count):
            velocity[first + i] = work[_ROOT + i]
            found = found and work[_ROOT + i] > 0
    return found


@kernel
def group_velocity(lower: float, higher: float) -> float:
    """dω/dk, from the phase velocities `GROUP_SPREAD` below and above a frequency."""
    return 2 * GROUP_SPREAD / ((1 + GROUP_SPREAD) / higher - (1 - GROUP_SPREAD) / lower)


def velocities(
    layers: np.ndarray, periods: np.ndarray, love: bool = False, group: bool = False
) -> np.ndarray:
    """The fundamental mode's velocity (km/s) at each period (s), or NaN where it leaks into the half-space.

    Args:
        layers: Rows of thickness, Vp, Vs and density. The last column is the half-space.
    """
    omega = 2 * np.pi / np.asarray(periods, dtype=float)
    if group:
        omega = np.outer(omega, [1 - GROUP_SPREAD, 1 + GROUP_SPREAD]).ravel()
    layers, phase = np.array(layers, dtype=float, order="C"), np.full(len(omega), np.nan)
    find_roots(layers, layers.shape[1], bool(love), omega, phase, np.empty(WORK))
    return np.array([group_velocity(*pair) for pair in phase.reshape(-1, 2)]) if group else phase
