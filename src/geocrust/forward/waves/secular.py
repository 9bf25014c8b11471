"""The secular functions of Rayleigh and Love waves in flat elastic layers, and a count of their modes.

Depth z is positive down, k = ω/c is the wavenumber, and ν² = k² − ω²/v² for each of P and S. Units are km, s
and g/cm³. The solutions that decay in the half-space are carried up to the surface, where a mode has no traction.

Rayleigh waves. With inertia = ρω², shear = 2μk and normal = 2μk² − ρω², the potentials φ of P and ψ of S give
the horizontal and vertical displacements U and W, and the tractions X and Z (′ is d/dz):

    U = k φ + ψ′       Z = normal φ + shear ψ′                                                       (1)
    W = k ψ + φ′       X = normal ψ + shear φ′

Two solutions decay. Carried up one by one they would become alike, so their 2 × 2 minors are carried instead
(Dunkin 1965): UW = U₁W₂ − U₂W₁, and so on. WZ = −UX, which leaves five. The secular function is XZ.

Love waves have one solution, a displacement V with the traction μV′. The secular function is −μV′.

The count. The number of modes slower than c is the number of negative eigenvalues among the pivots of the
stack's stiffness matrix, plus the modes that its layers have when clamped (Wittrick and Williams 1971). The
stiffness of all that lies below a level has the determinant XZ/UW, and the first diagonal term WX/UW.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

# The scratch array holds a row for each quantity, with a column for each frequency of a batch. With fixed
# offsets the compiler can vectorise the loops.
BATCH = 64
OMEGA, TRIAL, MODES, SECULAR, _K, _UW, _UX, _UZ, _WX, END = (BATCH * row for row in range(10))
_XZ = SECULAR
_V = _UW

_LONGEST_DECAY = 16  # the greatest νh for which `_layer_functions` holds
_HALF_WAVE = 3  # radians: a little under π
_COSH_SERIES = tuple(1 / math.factorial(2 * n) for n in range(9, -1, -1))
_SINH_SERIES = tuple(1 / math.factorial(2 * n + 1) for n in range(9, -1, -1))


@kernel(fast=True)
def _layer_functions(nu_squared: float, h: float) -> tuple[float, float, float]:
    """cosh(νh), sinh(νh)/ν and ν sinh(νh), for ν² of either sign. They carry a potential up by h:

        φ → cosh φ − (sinh/ν) φ′,   φ′ → cosh φ′ − (ν sinh) φ                                        (2)

    The series are summed at νh/8, and the angle is doubled three times. That needs no branch, so it vectorises.
    """
    x = nu_squared * h * h / 64
    cosh = 0.0
    sinhc = 0.0  # sinh(νh) / νh
    for n in range(len(_COSH_SERIES)):
        cosh = cosh * x + _COSH_SERIES[n]
        sinhc = sinhc * x + _SINH_SERIES[n]
    for _ in range(3):
        sinhc = sinhc * cosh
        cosh = 2 * cosh * cosh - 1
    return cosh, sinhc * h, sinhc * h * nu_squared


@kernel(fast=True, allocates=False, inline=True)
def _rescaling(size: float) -> float:
    """A factor that keeps a solution within the range of a float. Only ratios and signs matter."""
    return 1e-80 if size > 1e80 else 1e80 if size < 1e-80 else 1.0


@kernel(fast=True)
def _rayleigh_half_space(work: np.ndarray, count: int, vp: float, vs: float, density: float) -> None:
    """The minors of φ = exp(−νp z) and ψ = exp(−νs z), by equation 1."""
    for i in range(count):
        k = work[_K + i]
        omega_squared = work[OMEGA + i] ** 2
        nu_p = math.sqrt(k * k - omega_squared / (vp * vp))
        nu_s = math.sqrt(k * k - omega_squared / (vs * vs))
        inertia = density * omega_squared
        shear = 2 * density * vs * vs * k
        normal = shear * k - inertia
        work[_UW + i] = k * k - nu_p * nu_s
        work[_UX + i] = k * normal - shear * nu_p * nu_s
        work[_UZ + i] = -inertia * nu_s
        work[_WX + i] = inertia * nu_p
        work[_XZ + i] = shear * shear * nu_p * nu_s - normal * normal


@kernel(fast=True)
def _rayleigh_layer(work: np.ndarray, count: int, h: float, vp: float, vs: float, density: float) -> None:
    """Carry the minors from the base of a layer to its top, and add its pivot to the count."""
    for i in range(count):
        k = work[_K + i]
        omega_squared = work[OMEGA + i] ** 2
        cosh_p, sinh_p, nu_sinh_p = _layer_functions(k * k - omega_squared / (vp * vp), h)
        cosh_s, sinh_s, nu_sinh_s = _layer_functions(k * k - omega_squared / (vs * vs), h)
        inertia = density * omega_squared
        shear = 2 * density * vs * vs * k
        normal = shear * k - inertia
        uw = work[_UW + i]
        ux = work[_UX + i]
        uz = work[_UZ + i]
        wx = work[_WX + i]
        xz = work[_XZ + i]

        # Equation 1, inverted: the potentials' minors, times inertia². p is φ, s is ψ, and d marks a slope.
        p_dp = (shear * k + normal) * ux - shear * normal * uw + k * xz  # a Wronskian, so it is constant
        p_s = shear * shear * uw - 2 * shear * ux - xz
        p_ds = inertia * uz
        dp_s = -inertia * wx
        dp_ds = k * k * xz + 2 * normal * k * ux - normal * normal * uw

        # Equation 2 for P, and then for S.
        p_s, dp_s = cosh_p * p_s - sinh_p * dp_s, cosh_p * dp_s - nu_sinh_p * p_s
        p_ds, dp_ds = cosh_p * p_ds - sinh_p * dp_ds, cosh_p * dp_ds - nu_sinh_p * p_ds
        p_s, p_ds = cosh_s * p_s - sinh_s * p_ds, cosh_s * p_ds - nu_sinh_s * p_s
        dp_s, dp_ds = cosh_s * dp_s - sinh_s * dp_ds, cosh_s * dp_ds - nu_sinh_s * dp_s

        # Equation 1 at the top, with the exponential growth taken out.
        growth = inertia * inertia * (cosh_p if cosh_p > 1 else 1.0) * (cosh_s if cosh_s > 1 else 1.0)
        scale = _rescaling(abs(uw) + abs(xz)) / growth
        top_uw = scale * (2 * k * p_dp + k * k * p_s - dp_ds)
        work[_UW + i] = top_uw
        work[_UX + i] = scale * ((shear * k + normal) * p_dp + k * normal * p_s - shear * dp_ds)
        work[_UZ + i] = scale * inertia * p_ds
        work[_WX + i] = -scale * inertia * dp_s
        work[_XZ + i] = scale * (shear * shear * dp_ds - 2 * shear * normal * p_dp - normal * normal * p_s)

        # The pivot is the stiffness of all below, plus that of this layer with its top clamped. Its determinant
        # has the sign of top_uw / uw. If that is positive, both eigenvalues have the sign of a diagonal term.
        clamped_uw = k * k * (2 - 2 * cosh_p * cosh_s + k * k * sinh_p * sinh_s) + nu_sinh_p * nu_sinh_s
        clamped_wx = inertia * (nu_sinh_p * cosh_s - k * k * cosh_p * sinh_s)
        diagonal = (wx * clamped_uw - clamped_wx * uw) * uw
        work[MODES + i] += 1.0 if top_uw * uw < 0 else 2.0 if diagonal < 0 else 0.0


@kernel
def _rayleigh_surface(work: np.ndarray, count: int, h: float, vp: float, density: float) -> None:
    """Add the last pivot to the count, beneath h km of water (which may be 0) of this Vp and density.

    Water adds −ρω² tanh(νh)/ν to the vertical stiffness, so the secular function becomes

        XZ cosh(νh) − WX ρω² sinh(νh)/ν

    On a clamped floor, it has a mode for each odd quarter of a vertical wavelength that fits in it.
    """
    for i in range(count):
        cosh = 1.0
        if h > 0:
            nu_squared = work[_K + i] ** 2 - (work[OMEGA + i] / vp) ** 2
            angle = max(math.sqrt(abs(nu_squared)) * h, 1e-12)
            if nu_squared > 0:  # both terms are divided by cosh, which could overflow
                sinh = h * math.tanh(angle) / angle
            else:
                cosh = math.cos(angle)
                sinh = h * math.sin(angle) / angle
                work[MODES + i] += math.floor(angle / math.pi + 0.5)
            work[_XZ + i] = work[_XZ + i] * cosh - work[_WX + i] * density * work[OMEGA + i] ** 2 * sinh
        if work[_XZ + i] * work[_UW + i] * cosh < 0:
            work[MODES + i] += 1
        elif work[_WX + i] * work[_UW + i] < 0:
            work[MODES + i] += 2


@kernel(fast=True)
def _love_half_space(work: np.ndarray, count: int, vs: float, density: float) -> None:
    """V = exp(−νz), so −μV′ = μν."""
    for i in range(count):
        work[_V + i] = 1.0
        work[SECULAR + i] = density * vs * math.sqrt((vs * work[_K + i]) ** 2 - work[OMEGA + i] ** 2)


@kernel(fast=True)
def _love_layer(work: np.ndarray, count: int, h: float, vs: float, density: float) -> None:
    """Carry V and −μV′ up through a layer, by equation 2. Each node of V is a slower mode."""
    rigidity = density * vs * vs
    for i in range(count):
        cosh, sinh, nu_sinh = _layer_functions(work[_K + i] ** 2 - (work[OMEGA + i] / vs) ** 2, h)
        motion = work[_V + i]
        force = work[SECULAR + i]
        scale = _rescaling(abs(motion) + abs(force)) / (cosh if cosh > 1 else 1.0)
        top_motion = scale * (cosh * motion + sinh * force / rigidity)
        work[_V + i] = top_motion
        work[SECULAR + i] = scale * (cosh * force + rigidity * nu_sinh * motion)
        work[MODES + i] += 1.0 if top_motion * motion < 0 else 0.0


@kernel(fast=True)
def _slices(work: np.ndarray, count: int, h: float, vs: float, greatest_k: float) -> int:
    """Into how many parts a layer is cut. One under half a vertical wavelength has no mode when clamped."""
    half_waves_squared = 0
    for i in range(count):
        vertical_squared = (work[OMEGA + i] / vs) ** 2 - work[_K + i] ** 2
        half_waves_squared = max(half_waves_squared, int(vertical_squared * h * h / _HALF_WAVE**2))
    return 1 + int(max(math.sqrt(half_waves_squared), greatest_k * h / _LONGEST_DECAY))


@kernel(fast=True)
def evaluate(layers: np.ndarray, n: int, love: bool, work: np.ndarray, count: int) -> None:
    """Fill the rows SECULAR and MODES, from the first `count` of OMEGA (rad/s) and TRIAL (km/s).

    Args:
        layers: Rows of thickness, Vp, Vs and density. Column `n - 1` is the half-space. If the first has a Vs
            of 0, it is water.
    """
    for i in range(count):
        work[_K + i] = work[OMEGA + i] / work[TRIAL + i]
        work[MODES + i] = 0.0
    greatest_k = 0.0
    for i in range(count):
        greatest_k = max(greatest_k, work[_K + i])
    top = 1 if layers[2, 0] == 0 else 0
    for j in range(n - 1, top - 1, -1):
        h, vp, vs, density = layers[0, j], layers[1, j], layers[2, j], layers[3, j]
        if j == n - 1 and love:
            _love_half_space(work, count, vs, density)
        elif j == n - 1:
            _rayleigh_half_space(work, count, vp, vs, density)
        else:
            slices = _slices(work, count, h, vs, greatest_k)
            for _ in range(slices):
                if love:
                    _love_layer(work, count, h / slices, vs, density)
                else:
                    _rayleigh_layer(work, count, h / slices, vp, vs, density)
    if love:
        for i in range(count):
            work[MODES + i] += 1.0 if work[SECULAR + i] * work[_V + i] < 0 else 0.0
    else:
        _rayleigh_surface(work, count, layers[0, 0] if top else 0.0, layers[1, 0], layers[3, 0])
