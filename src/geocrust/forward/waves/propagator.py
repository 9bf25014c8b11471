"""The response of flat elastic layers to a plane P wave from below (Thomson 1950; Haskell 1953).

Depth z is positive down, and fields vary as exp[iω(t − px)]. A layer holds P and S waves, with vertical
slownesses η = √(1/v² − p²). Let Σ be the sum of a wave's down- and upgoing amplitudes, and Δ their difference.
With shear = 2μp and normal = ρ − 2μp², the displacement u and the traction T = τ/(−iω) are

    ux = p ΣP + ηs ΣS          Tz = normal ΣP − shear ηs ΣS                                          (1)
    uz = ηp ΔP − p ΔS          Tx = shear ηp ΔP + normal ΔS

and the other way round,

    ρ ΣP = shear ux + Tz       ρ ηs ΣS = normal ux − p Tz                                            (2)
    ρ ΔS = Tx − shear uz       ρ ηp ΔP = normal uz + p Tx

From the top of a layer of thickness h to its base, each wave turns by the phase φ = ωηh:

    Σ → Σ cos φ − i Δ sin φ,   Δ → Δ cos φ − i Σ sin φ                                               (3)

No S wave comes up in the half-space, so there ΣS − ΔS = 0. That condition is a row of four weights, one on
each of ΣP, ΣS, ΔP and ΔS. It is carried up to the surface, where it ties ux to uz. This is Haskell's product of
matrices, taken from the left so that only one row of it is ever formed.

Units are km, s and g/cm³.
"""

import functools
import math

import numpy as np

from geocrust.core.runtime.jit import kernel

# The scratch array holds a row for each quantity below, with a column for each frequency of a batch. A complex
# row is its real parts, then its imaginary parts. With fixed offsets the compiler can vectorise the loops.
_BATCH = 256
_ROW = _BATCH + 8
_P_SUM, _S_SUM, _P_DIFFERENCE, _S_DIFFERENCE, _P_PHASE, _S_PHASE, WORK = (2 * _ROW * k for k in range(7))
_LAG = 16  # each phase factor follows from the one this many frequencies before
_FILTER_FLOOR = 1e-8  # a synthetic leaves out the frequencies at which its Gaussian is smaller

Matrix = tuple[float, float, float, float]
"""A real 2 × 2 matrix, by rows. Rows and columns are in the order P, S."""
Rock = tuple[float, float, float, float]
"""A layer's ηp and ηs (s/km), and its `shear` and `normal`."""


@kernel(fast=True, allocates=False, inline=True)
def _get(work: np.ndarray, place: int) -> complex:
    return complex(work[np.uint64(place)], work[np.uint64(place + _ROW)])


@kernel(fast=True, allocates=False, inline=True)
def _put(work: np.ndarray, place: int, value: complex) -> None:
    work[np.uint64(place)] = value.real
    work[np.uint64(place + _ROW)] = value.imag


@kernel(fast=True)
def _mix(a: float, x: complex, b: float, y: complex) -> complex:
    """a x + b y. Written out, because the compiler would make a and b complex first."""
    return complex(a * x.real + b * y.real, a * x.imag + b * y.imag)


@kernel(fast=True)
def _turn(own: complex, other: complex, phase: complex) -> complex:
    """Equation 3: own cos φ − i other sin φ, where phase = exp(iφ)."""
    return _mix(phase.real, own, phase.imag, complex(other.imag, -other.real))


@kernel(fast=True)
def _fill_phases(row: np.ndarray, angle: float, first: int, count: int) -> None:
    """Fill a complex row with exp(i k angle), for `count` values of k from `first` on, by recurrence."""
    turn = complex(math.cos(angle), math.sin(angle))
    value = complex(math.cos(angle * first), math.sin(angle * first)) if first else 1 + 0j
    leap = 1 + 0j
    for k in range(_LAG):
        _put(row, k, value)
        value *= turn
        leap *= turn
    for k in range(count - _LAG):
        _put(row, k + _LAG, _get(row, k) * leap)


@kernel(fast=True)
def _rock(vp: float, vs: float, density: float, p: float) -> Rock:
    eta_p = math.sqrt(1 / (vp * vp) - p * p)
    eta_s = math.sqrt(1 / (vs * vs) - p * p)
    shear = 2 * density * vs * vs * p
    normal = density - shear * p
    return eta_p, eta_s, shear, normal


@kernel(fast=True)
def _interface(above: Rock, below: Rock, density_below: float, p: float) -> tuple[Matrix, Matrix]:
    """The matrices that give (ΣP, ΣS) and (ΔP, ΔS) below an interface from those above it.

    Displacement and traction are continuous, so they are equation 1 above, put into equation 2 below.
    """
    eta_p_above, eta_s_above, shear_above, normal_above = above
    eta_p_below, eta_s_below, shear_below, normal_below = below
    shear_jump = (shear_below - shear_above) / density_below
    normal_jump = (normal_below - normal_above) * p / density_below
    shear_on_normal = (shear_below * p + normal_above) / density_below
    normal_on_shear = (normal_below + shear_above * p) / density_below
    sums = (
        shear_on_normal,
        shear_jump * eta_s_above,
        normal_jump / eta_s_below,
        normal_on_shear * eta_s_above / eta_s_below,
    )
    differences = (
        normal_on_shear * eta_p_above / eta_p_below,
        -normal_jump / eta_p_below,
        -shear_jump * eta_p_above,
        shear_on_normal,
    )
    return sums, differences


@kernel(fast=True)
def _climb(work: np.ndarray, count: int, sums: Matrix, differences: Matrix) -> None:
    """Carry the weights up through an interface, and then through the layer above it."""
    for k in range(count):
        p_below = _get(work, _P_SUM + k)
        s_below = _get(work, _S_SUM + k)
        p_sum = _mix(sums[0], p_below, sums[2], s_below)
        s_sum = _mix(sums[1], p_below, sums[3], s_below)

        p_below = _get(work, _P_DIFFERENCE + k)
        s_below = _get(work, _S_DIFFERENCE + k)
        p_difference = _mix(differences[0], p_below, differences[2], s_below)
        s_difference = _mix(differences[1], p_below, differences[3], s_below)

        p_phase = _get(work, _P_PHASE + k)
        _put(work, _P_SUM + k, _turn(p_sum, p_difference, p_phase))
        _put(work, _P_DIFFERENCE + k, _turn(p_difference, p_sum, p_phase))

        s_phase = _get(work, _S_PHASE + k)
        _put(work, _S_SUM + k, _turn(s_sum, s_difference, s_phase))
        _put(work, _S_DIFFERENCE + k, _turn(s_difference, s_sum, s_phase))


@kernel(fast=True)
def _load_with_water(work: np.ndarray, count: int, top: Rock, impedance: float, p: float) -> None:
    """Move the weight on Tz onto uz, for a sea floor. The water's phases are in the row of P's.

    Beneath water with a free surface, Tx = 0 and Tz cos φ = −i uz (ρ/η) sin φ. `impedance` is its ρ/η.
    """
    _, eta_s, shear, _ = top
    for k in range(count):
        phase = _get(work, _P_PHASE + k)
        on_traction = _mix(1.0, _get(work, _P_SUM + k), -p / eta_s, _get(work, _S_SUM + k))
        for row in (_P_SUM, _S_SUM, _P_DIFFERENCE, _S_DIFFERENCE):
            _put(work, row + k, _get(work, row + k) * phase.real)
        on_uz = -1j * impedance * phase.imag * on_traction
        _put(work, _S_DIFFERENCE + k, _get(work, _S_DIFFERENCE + k) - on_uz / shear)


@kernel(fast=True)
def _surface_ratio(work: np.ndarray, top: Rock, incidence: float, out: np.ndarray) -> None:
    """With no traction, equation 2 makes the condition Z ux + R uz = 0. So radial over upward motion is R/Z."""
    eta_p, eta_s, shear, normal = top
    cos = math.cos(math.radians(incidence))
    sin = math.sin(math.radians(incidence))
    for k in range(len(out)):
        vertical = _mix(shear, _get(work, _P_SUM + k), normal / eta_s, _get(work, _S_SUM + k))
        radial = _mix(normal / eta_p, _get(work, _P_DIFFERENCE + k), -shear, _get(work, _S_DIFFERENCE + k))
        across = _mix(cos, radial, -sin, vertical)
        along = _mix(sin, radial, cos, vertical)
        product = across * along.conjugate()
        power = along.real * along.real + along.imag * along.imag
        out[k] = complex(product.real / power, product.imag / power)


@kernel(fast=True)
def transfer(
    thickness: np.ndarray,
    vp: np.ndarray,
    vs: np.ndarray,
    density: np.ndarray,
    slowness: float,
    incidence: float,
    step: float,
    out: np.ndarray,
    work: np.ndarray,
) -> bool:
    """The spectrum R/Z of radial over upward motion, in which a delay τ is exp(−iωτ).

    Args:
        thickness: km, from the top down. The last layer is the half-space.
        vp, vs: km/s. A first layer with a Vs of 0 is water, and the motion is that of the sea floor.
        density: g/cm³.
        slowness: The ray parameter p, s/km.
        incidence: Degrees by which the axes are tilted, for Q/L. Zero gives R/Z.
        step: Hz between frequencies.
        out: Complex. `out[k]` gets the value at k × `step` Hz.
        work: Scratch of `WORK` floats. Nothing is allocated.

    Returns:
        False if a layer is no solid, or P cannot cross it.
    """
    p = slowness
    last = len(vp) - 1
    under_water = last > 0 and vs[0] == 0
    top = 1 if under_water else 0
    for j in range(last + 1):
        if not ((vs[j] > 0 or j < top) and vs[j] < vp[j] and p * vp[j] < 1):
            return False
    omega_step = 2 * math.pi * step
    for first in range(0, len(out), _BATCH):
        count = min(_BATCH, len(out) - first)
        for k in range(count):
            _put(work, _P_SUM + k, 0j)
            _put(work, _S_SUM + k, 1 + 0j)
            _put(work, _P_DIFFERENCE + k, 0j)
            _put(work, _S_DIFFERENCE + k, -1 + 0j)
        below = _rock(vp[last], vs[last], density[last], p)
        for j in range(last - 1, top - 1, -1):
            above = _rock(vp[j], vs[j], density[j], p)
            sums, differences = _interface(above, below, density[j + 1], p)
            _fill_phases(work[_P_PHASE:], omega_step * above[0] * thickness[j], first, count)
            _fill_phases(work[_S_PHASE:], omega_step * above[1] * thickness[j], first, count)
            _climb(work, count, sums, differences)
            below = above
        if under_water and p != 0:  # at vertical incidence nothing moves radially
            eta = math.sqrt(1 / (vp[0] * vp[0]) - p * p)
            _fill_phases(work[_P_PHASE:], omega_step * eta * thickness[0], first, count)
            _load_with_water(work, count, below, density[0] / eta, p)
        _surface_ratio(work, below, incidence, out[first : first + count])
    return True


def gaussian(frequency: np.ndarray, gauss: float) -> np.ndarray:
    """The filter exp(−ω²/4a²) at frequencies in Hz. Its pulse has unit area."""
    return np.exp(-((np.pi * frequency / gauss) ** 2))


def highest_frequency(gauss: float, floor: float = 1e-6) -> float:
    """The frequency, Hz, at which the Gaussian filter has fallen to `floor`."""
    return gauss * math.sqrt(-math.log(floor)) / math.pi


@functools.lru_cache(maxsize=32)
def _transform(
    gauss: float, start: float, end: float, count: int, period: float
) -> tuple[np.ndarray, float, int, int]:
    """How a spectrum becomes `count` samples from `start` to `end` s.

    Returns:
        The factor on each frequency: the Gaussian, the shift to `start` and the scale. The frequency step, Hz.
        The transform's length. The stride at which its samples are taken, which is over 1 where the samples
        asked for are too coarse for the Gaussian.
    """
    highest = highest_frequency(gauss, _FILTER_FLOOR)
    spacing = (end - start) / (count - 1)
    stride = math.ceil(2 * highest * spacing)
    delta = spacing / stride
    size = 2 ** math.ceil(math.log2(max(period, 2 * (end - start)) / delta))
    step = 1 / (size * delta)
    frequency = step * np.arange(int(highest / step) + 1)
    factor = gaussian(frequency, gauss) * np.exp(2j * np.pi * frequency * start) * step
    return factor, step, size, stride


def synthetic(
    thickness: np.ndarray,
    vp: np.ndarray,
    vs: np.ndarray,
    density: np.ndarray,
    slowness: float,
    gauss: float,
    time: np.ndarray,
    incidence: float = 0.0,
    period: float = 400.0,
) -> np.ndarray:
    """The receiver function, 1/s, at evenly spaced times, s after P. NaN if P cannot cross some layer.

    Args:
        period: The least length of the Fourier transform, s. Later reverberations wrap round.
    """
    factor, step, size, stride = _transform(float(gauss), float(time[0]), float(time[-1]), len(time), period)
    thickness, vp, vs, density = (np.ascontiguousarray(row, float) for row in (thickness, vp, vs, density))
    work = np.empty(WORK)
    spectrum = np.zeros(size // 2 + 1, dtype=complex)
    band = spectrum[: len(factor)]
    if not transfer(thickness, vp, vs, density, float(slowness), float(incidence), step, band, work):
        return np.full(len(time), np.nan)
    band *= factor
    return np.fft.irfft(spectrum, norm="forward")[: len(time) * stride : stride].copy()
