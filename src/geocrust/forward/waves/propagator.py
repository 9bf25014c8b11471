"""The response of flat elastic layers to a plane P wave from below (Thomson, 1950; Haskell, 1953).

No S wave comes up in the half-space. That condition is a row vector, which is carried to the surface,
where it ties the radial motion to the vertical. In a layer it weighs the sums and the differences of the
down- and upgoing amplitudes of P and S: crossing the layer turns each sum into its difference, and crossing
an interface mixes the two sums, and the two differences, by real 2 × 2 matrices.
"""

import math

import numpy as np

from geocrust.core.runtime.jit import kernel

# Frequencies are taken in batches, in rows at fixed offsets, which lets the compiler vectorise the loops.
_BATCH = 256
_ROW = _BATCH + 8
_LAG = 16
# Each complex row is a row of real parts, then one of imaginary parts.
_P_SUM, _S_SUM, _P_DIFFERENCE, _S_DIFFERENCE, _P_PHASE, _S_PHASE, WORK = (2 * _ROW * k for k in range(7))


@kernel(inline=True)
def _get(work: np.ndarray, place: int) -> tuple[float, float]:
    return work[np.uint64(place)], work[np.uint64(place + _ROW)]


@kernel(inline=True)
def _put(work: np.ndarray, place: int, real: float, imaginary: float) -> None:
    work[np.uint64(place)] = real
    work[np.uint64(place + _ROW)] = imaginary


@kernel(fast=True)
def _phases(row: np.ndarray, angle: float, first: int, count: int) -> None:
    """Fill a complex row with exp(i angle k) from k = first on, by recurrence."""
    turn = complex(math.cos(angle), math.sin(angle))
    value = complex(math.cos(angle * first), math.sin(angle * first)) if first else 1 + 0j
    leap = 1 + 0j
    for k in range(_LAG):
        _put(row, k, value.real, value.imag)
        value *= turn
        leap *= turn
    for k in range(count - _LAG):
        re, im = _get(row, k)
        _put(row, k + _LAG, re * leap.real - im * leap.imag, re * leap.imag + im * leap.real)


@kernel(fast=True)
def _climb(work: np.ndarray, count: int, sums: tuple[float, ...], differences: tuple[float, ...]) -> None:
    """Carry the row vector up through an interface, given by its two matrices, and the layer above it."""
    for k in range(count):
        a_re, a_im = _get(work, _P_SUM + k)
        b_re, b_im = _get(work, _S_SUM + k)
        c_re, c_im = _get(work, _P_DIFFERENCE + k)
        d_re, d_im = _get(work, _S_DIFFERENCE + k)
        a_re, b_re = a_re * sums[0] + b_re * sums[2], a_re * sums[1] + b_re * sums[3]
        a_im, b_im = a_im * sums[0] + b_im * sums[2], a_im * sums[1] + b_im * sums[3]
        c_re, d_re = (
            c_re * differences[0] + d_re * differences[2],
            c_re * differences[1] + d_re * differences[3],
        )
        c_im, d_im = (
            c_im * differences[0] + d_im * differences[2],
            c_im * differences[1] + d_im * differences[3],
        )
        cos, sin = _get(work, _P_PHASE + k)
        _put(work, _P_SUM + k, cos * a_re + sin * c_im, cos * a_im - sin * c_re)
        _put(work, _P_DIFFERENCE + k, cos * c_re + sin * a_im, cos * c_im - sin * a_re)
        cos, sin = _get(work, _S_PHASE + k)
        _put(work, _S_SUM + k, cos * b_re + sin * d_im, cos * b_im - sin * d_re)
        _put(work, _S_DIFFERENCE + k, cos * d_re + sin * b_im, cos * d_im - sin * b_re)


@kernel(inline=True)
def _layer(vp: float, vs: float, density: float, p: float) -> tuple[float, float, float, float]:
    """The vertical slownesses of P and S, then 2 μ p and ρ (1 − 2 Vs² p²)."""
    shear = 2 * density * vs * vs * p
    return math.sqrt(1 / (vp * vp) - p * p), math.sqrt(1 / (vs * vs) - p * p), shear, density - shear * p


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
    """Put R/Z at k × `step` Hz in `out[k]`; a delay τ is exp(−iωτ). False if P cannot cross some layer.

    Args:
        thickness: km. The last layer is the half-space.
        slowness: s/km.
        incidence: Degrees by which the axes are tilted, for Q/L. Zero gives R/Z.
        work: Scratch of `WORK` floats. Nothing is allocated.
    """
    p, last = slowness, len(vp) - 1
    for j in range(last + 1):
        if not (0 < vs[j] < vp[j] and p * vp[j] < 1):
            return False
    cos, sin = math.cos(math.radians(incidence)), math.sin(math.radians(incidence))
    for first in range(0, len(out), _BATCH):
        count = min(_BATCH, len(out) - first)
        for k in range(count):
            _put(work, _P_SUM + k, 0.0, 0.0)
            _put(work, _S_SUM + k, 1.0, 0.0)
            _put(work, _P_DIFFERENCE + k, 0.0, 0.0)
            _put(work, _S_DIFFERENCE + k, -1.0, 0.0)
        eta_p, eta_s, shear, normal = _layer(vp[last], vs[last], density[last], p)
        for j in range(last - 1, -1, -1):
            up_p, up_s, up_shear, up_normal = _layer(vp[j], vs[j], density[j], p)
            scale = 1 / density[j + 1]
            jump, mixed = (shear - up_shear) * scale, (normal - up_normal) * p * scale
            like, unlike = (shear * p + up_normal) * scale, (normal + up_shear * p) * scale
            sums = (like, jump * up_s, mixed / eta_s, unlike * up_s / eta_s)
            differences = (unlike * up_p / eta_p, -mixed / eta_p, -jump * up_p, like)
            _phases(work[_P_PHASE:], 2 * math.pi * step * thickness[j] * up_p, first, count)
            _phases(work[_S_PHASE:], 2 * math.pi * step * thickness[j] * up_s, first, count)
            _climb(work, count, sums, differences)
            eta_p, eta_s, shear, normal = up_p, up_s, up_shear, up_normal
        for k in range(count):
            a_re, a_im = _get(work, _P_SUM + k)
            b_re, b_im = _get(work, _S_SUM + k)
            c_re, c_im = _get(work, _P_DIFFERENCE + k)
            d_re, d_im = _get(work, _S_DIFFERENCE + k)
            z_re, z_im = a_re * shear + b_re * normal / eta_s, a_im * shear + b_im * normal / eta_s
            r_re, r_im = c_re * normal / eta_p - d_re * shear, c_im * normal / eta_p - d_im * shear
            q_re, q_im = r_re * cos - z_re * sin, r_im * cos - z_im * sin
            l_re, l_im = r_re * sin + z_re * cos, r_im * sin + z_im * cos
            power = l_re * l_re + l_im * l_im
            out[np.uint64(first + k)] = complex(
                (q_re * l_re + q_im * l_im) / power, (q_im * l_re - q_re * l_im) / power
            )
    return True


def gaussian(frequency: np.ndarray, gauss: float) -> np.ndarray:
    """The filter exp(−ω²/4a²) at frequencies in Hz. Its pulse has unit area."""
    return np.exp(-((np.pi * frequency / gauss) ** 2))


def highest_frequency(gauss: float, floor: float = 1e-6) -> float:
    """The frequency, Hz, at which the Gaussian filter has fallen to `floor`."""
    return gauss * math.sqrt(-math.log(floor)) / math.pi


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
    """The receiver function at evenly spaced times, s after P. NaN if P cannot cross some layer.

    Args:
        period: The least length of the Fourier transform, s. Later reverberations wrap round.
    """
    highest = highest_frequency(gauss, 1e-8)
    split = math.ceil(2 * highest * (time[1] - time[0]))  # coarse samples are picked from finer ones
    delta = (time[-1] - time[0]) / (len(time) - 1) / split
    size = 2 ** math.ceil(math.log2(max(period, 2 * (time[-1] - time[0])) / delta))
    frequency = np.arange(int(highest * size * delta) + 1) / (size * delta)
    spectrum = np.empty(len(frequency), dtype=complex)
    thickness, vp, vs, density = np.array([thickness, vp, vs, density], dtype=float)
    step, work = 1 / (size * delta), np.empty(WORK)
    if not transfer(thickness, vp, vs, density, float(slowness), float(incidence), step, spectrum, work):
        return np.full(len(time), np.nan)
    spectrum *= gaussian(frequency, gauss) * np.exp(2j * np.pi * frequency * time[0])
    return np.fft.irfft(spectrum, size)[: len(time) * split : split] / delta
