"""The data's errors, and their covariance, factored once.

Each data set has the covariance f² S + T. S is that of its stated errors, whose factor f is sampled. T is that of
the theory: all that flat layers leave out. One matrix turns S into the identity and T into a diagonal λ.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geocrust.forward.kernels import GROUP_SPREAD, gaussian, highest_frequency
from geocrust.inverse import Observed
from geocrust.plugins.inversions.rjmcmc.earth import RealEarth
from geocrust.plugins.inversions.rjmcmc.misfit import VECTOR, PackedData
from geocrust.plugins.inversions.rjmcmc.sites import Site

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

WHITE = 0.01  # the share of a receiver function's noise that is uncorrelated
_SILENT = 0.05  # in errors: what a unit change of the spectrum must move a combination of samples, to count
_CONVERSION = 0.25  # of the peak: no more of an arrival than this counts towards the theory's error
_CURVE_THEORY = 0.5  # per cent of the velocity
_TRACE_THEORY = 20.0  # per cent of the local amplitude
_LIKENESS = 0.5  # in ln(period): the distance over which correlated errors lose their likeness
_LEAST_INDEPENDENT = 0.1  # of the variance of a curve's stated errors
_SMOOTH_DEGREE = 5
_SAME_RAYS = 0.05  # stacks whose ray parameters differ by less than this fraction are of the same records


class Whitened(NamedTuple):
    """A data set as independent numbers: the matrix that predicts them, their values, and their λ."""

    design: np.ndarray
    values: np.ndarray
    theory: np.ndarray


def trace_errors(trace: Observed) -> np.ndarray:
    """Each sample's error: the stated one, smoothed and floored; or else a guess from the trace itself."""
    peak = np.abs(trace.amplitude).max()
    if trace.sigma is None:
        return np.full(len(trace.time), 0.02 * peak)
    # Filtered noise cannot change its level within a pulse, and a covariance that says so is ill behaved.
    window = np.exp(-((trace.gauss * np.subtract.outer(trace.time, trace.time)) ** 2) / 8)
    smooth = np.sqrt(window @ trace.sigma**2 / window.sum(axis=1))
    return np.maximum(smooth, max(np.median(smooth) / 2, 0.002 * peak))


def whitener(trace: Observed) -> np.ndarray:
    """The matrix W for which |W r|² is the χ² of a residual r."""
    lags = np.abs(np.subtract.outer(*[np.arange(len(trace.time))] * 2))
    correlation = trace.correlation
    if correlation is None:
        correlation = np.exp(-((trace.gauss * (trace.time - trace.time[0])) ** 2) / 2)
    powers, patterns = np.linalg.eigh(correlation[lags])
    return (patterns / np.sqrt((1 - WHITE) * np.maximum(powers, 0) + WHITE)).T / trace_errors(trace)


def trace_theory(trace: Observed, options: "Rjmcmc") -> np.ndarray:
    """T. Dip, anisotropy, scattering and stacking all change an arrival in proportion to its size."""
    percent = _theory_percent(options.rf_theory_error, _TRACE_THEORY, options)
    likeness = np.exp(-((trace.gauss * np.subtract.outer(trace.time, trace.time)) ** 2) / 2)
    envelope = np.sqrt(likeness @ trace.amplitude**2 / likeness.sum(axis=1))
    sigma = percent / 100 * np.minimum(envelope, _CONVERSION * np.abs(trace.amplitude).max())
    return np.asarray(np.outer(sigma, sigma) * likeness)


def shared_noise(trace: Observed, site: Site, options: "Rjmcmc") -> np.ndarray:
    """What must be added to T because other traces hold the same records, under another Gaussian.

    The frequencies that n such traces share would count n times. So each gets n − 1 more times its noise there.
    """
    total = np.zeros((len(trace.time), len(trace.time)))
    for other in site.traces if options.noise[0] < options.noise[-1] else ():
        if other.gauss != trace.gauss and math.isclose(other.slowness, trace.slowness, rel_tol=_SAME_RAYS):
            delta = trace.time[1] - trace.time[0]
            band = min(2 * highest_frequency(other.gauss, math.sqrt(WHITE)) * delta, 1)  # of the Nyquist band
            low_pass = band * np.sinc(band * np.subtract.outer(trace.time, trace.time) / delta)
            colour = low_pass @ np.linalg.inv(whitener(trace))
            total += colour @ colour.T
    return total


def _theory_percent(stated: float | None, usual: float, options: "Rjmcmc") -> float:
    """Whoever fixes the noise factor asks for the errors as they are."""
    if stated is not None:
        return stated
    return usual if options.noise[0] < options.noise[-1] else 0.0


def independent_share(curve: pd.DataFrame) -> float:
    """The most of its errors' variance that can be independent between periods, given how smooth a curve is.

    Independent errors would scatter it about a polynomial in ln(period). This is the upper 95 % limit of that
    scatter, over what the errors state.
    """
    from scipy.special import chdtri

    freedom = len(curve) - _SMOOTH_DEGREE - 1
    if freedom < 3:
        return 1.0
    period, velocity, sigma = curve[["period", "velocity", "sigma"]].to_numpy().T
    smooth = np.polynomial.Legendre.fit(np.log(period), velocity, _SMOOTH_DEGREE, w=1 / sigma)
    chi_square = (((velocity - smooth(np.log(period))) / sigma) ** 2).sum()
    return float(np.clip(chi_square / chdtri(freedom, 0.95), _LEAST_INDEPENDENT, 1))


def curve_covariances(curve: pd.DataFrame, options: "Rjmcmc") -> tuple[np.ndarray, np.ndarray]:
    """S, and T without the deep mantle and the anisotropy, (km/s)²."""
    period, velocity, sigma = curve[["period", "velocity", "sigma"]].to_numpy().T
    likeness = np.exp(-np.abs(np.subtract.outer(np.log(period), np.log(period))) / _LIKENESS)
    share = independent_share(curve) if options.noise[0] < options.noise[-1] else 1.0
    stated = np.outer(sigma, sigma) * (share * np.eye(len(curve)) + (1 - share) * likeness)
    theory = _theory_percent(options.theory_error, _CURVE_THEORY, options) / 100 * velocity
    if curve["type"].iat[0] == "group":  # U = c / (1 + dln c/dln T) feels the slope of an error in c too
        theory *= math.hypot(1, 1 / _LIKENESS)
    return stated, np.outer(theory, theory) * likeness


def _diagonalised(design: np.ndarray, values: np.ndarray, whiten: np.ndarray, theory: np.ndarray) -> Whitened:
    """Whiten S, and turn the axes so that T is diagonal. The most telling numbers come first."""
    shares, axes = np.linalg.eigh(whiten @ theory @ whiten.T)
    shares = np.maximum(shares, 0)
    turn = axes.T @ whiten
    design = turn @ design
    order = np.argsort(-(design**2).sum(axis=1) / (1 + shares), kind="stable")
    return Whitened(design[order], (turn @ values)[order], shares[order])


def _whitened_trace(
    trace: Observed, site: Site, step: float, least_noise: float, options: "Rjmcmc"
) -> Whitened:
    """Its design takes the real and imaginary parts of R/Z, every `step` Hz.

    The filter, the Fourier transform and the whitening are one matrix. Combinations of samples that no
    model can move, such as those above the filter's band, add a constant to χ² and are left out.
    """
    frequency = step * np.arange(math.ceil(highest_frequency(trace.gauss, 1e-4) / step))
    waves = np.exp(-2j * np.pi * np.outer(trace.time, frequency)) * gaussian(frequency, trace.gauss)
    waves *= np.where(frequency > 0, 2 * step, step)
    whiten = whitener(trace)
    patterns, sizes, _ = np.linalg.svd(whiten @ waves.view(float), full_matrices=False)
    rows = max(int((sizes > _SILENT * min(least_noise, sizes[0] / 10)).sum()), 1)
    whiten = patterns[:, :rows].T @ whiten
    theory = trace_theory(trace, options) + shared_noise(trace, site, options)
    return _diagonalised(waves.view(float), trace.amplitude, whiten, theory)


def _whitened_curve(name: str, site: Site, earth: RealEarth, options: "Rjmcmc") -> Whitened:
    """Its design takes the velocities of flat, elastic layers."""
    curve = site.curves[name]
    stated, theory = curve_covariances(curve, options)
    # Phase and group velocities share their departures. Taken apart, each must allow for that many times more.
    sharing = sum(other.startswith(curve["wave"].iat[0]) for other in site.curves)
    for departure in earth.departures.values():
        if (slope := departure.sensitivity.get(name)) is not None:
            theory += sharing * slope @ departure.covariance @ slope.T
    whiten = np.linalg.inv(np.linalg.cholesky(stated))
    return _diagonalised(np.diag(earth.corrections[name]), curve["velocity"].to_numpy(), whiten, theory)


def _noise_ranges(site: Site, options: "Rjmcmc") -> np.ndarray:
    """Each data set's least and greatest f. Errors that are only a guess may as well be too large."""
    noise = np.full((len(site.data_sets), 2), [options.noise[0], options.noise[-1]], dtype=float)
    if options.noise[0] < options.noise[-1]:
        stated = [trace.sigma is not None for trace in site.traces]
        stated += [curve["stated"].any() for curve in site.curves.values()]
        noise[:, 0] *= np.where(stated, 1, 0.1)
    return noise


def _frequencies(site: Site) -> tuple[np.ndarray, int, np.ndarray]:
    """The `omega`, `rayleigh` and `points` of `PackedData`."""
    omega: list[float] = []
    points = []
    rayleigh = 0
    for curve in site.curves.values():
        for row in curve.itertuples():
            points.append((len(omega), row.type == "group"))
            spread = (1 - GROUP_SPREAD, 1 + GROUP_SPREAD) if row.type == "group" else (1,)
            omega += [2 * np.pi / row.period * factor for factor in spread]
            rayleigh += len(spread) * (row.wave == "rayleigh")
    return np.array(omega), rayleigh, np.array(points, dtype=np.int64).reshape(-1, 2)


def _padded(parts: list[np.ndarray]) -> np.ndarray:
    joined = np.concatenate([np.empty(0), *parts])
    return np.pad(joined, (0, -len(joined) % VECTOR))


def pack(site: Site, earth: RealEarth, options: "Rjmcmc") -> tuple[PackedData, np.ndarray]:
    """A station's data as the kernels take them; and their residuals for a blank trace and a level curve."""
    from scipy.linalg import block_diag

    noise = _noise_ranges(site, options)
    step = 1 / max(2 * (options.window[1] - min(options.window[0], 0)), 80.0)
    traces = [_whitened_trace(trace, site, step, noise[s, 0], options) for s, trace in enumerate(site.traces)]
    curves = [_whitened_curve(name, site, earth, options) for name in site.curves]

    height, width = np.max([(1, 1), *(part.design.shape for part in traces)], axis=0)
    trace_design = np.zeros((len(traces), height, width + -width % VECTOR), np.float32)
    facts = np.zeros((len(traces), 4))
    for s, (trace, part) in enumerate(zip(site.traces, traces, strict=True)):
        rows, columns = part.design.shape
        trace_design[s, :rows, :columns] = part.design
        facts[s] = trace.slowness, trace.incidence, step, columns // 2

    omega, rayleigh, points = _frequencies(site)
    data = PackedData(
        starts=np.cumsum([0, *(len(part.values) for part in traces + curves)]),
        whitened=_padded([part.values for part in traces + curves]),
        theory=_padded([part.theory for part in traces + curves]),
        noise=noise,
        traces=facts,
        trace_design=trace_design,
        omega=omega,
        rayleigh=rayleigh,
        points=points,
        curve_design=block_diag(np.empty((0, 0)), *(part.design for part in curves)),
        water=float(site.water),
    )
    signal = [part.values for part in traces]
    for part, curve in zip(curves, site.curves.values(), strict=True):
        signal.append(part.values - part.design.sum(axis=1) * curve["velocity"].mean())
    return data, _padded(signal)
