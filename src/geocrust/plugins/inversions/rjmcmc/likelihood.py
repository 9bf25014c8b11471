"""The data's errors, and their covariance, factored once."""

import math
from typing import TYPE_CHECKING

import numpy as np

from geocrust.forward.kernels import GROUP_SPREAD, gaussian, highest_frequency
from geocrust.inverse import Observed
from geocrust.plugins.inversions.rjmcmc.misfit import Data
from geocrust.plugins.inversions.rjmcmc.sites import Site

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

WHITE = 0.01  # the share of a receiver function's noise that is uncorrelated
_SILENT = 0.05  # in errors: what a unit change of the spectrum must move a combination of samples, to count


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


def _design(trace: Observed, step: float, least_noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from R/Z, every `step` Hz, to whitened data; and those data.

    The filter, the Fourier transform and the whitening are one matrix. Combinations of samples that no
    model can move, such as those above the filter's band, add a constant to χ² and are left out.
    """
    frequency = step * np.arange(math.ceil(highest_frequency(trace.gauss, 1e-4) / step))
    waves = np.exp(-2j * np.pi * np.outer(trace.time, frequency)) * gaussian(frequency, trace.gauss)
    waves *= np.where(frequency > 0, 2 * step, step)
    whiten = whitener(trace)
    patterns, sizes, spectra = np.linalg.svd(whiten @ waves.view(float), full_matrices=False)
    rows = max(int((sizes > _SILENT * min(least_noise, sizes[0] / 10)).sum()), 1)
    return sizes[:rows, None] * spectra[:rows], patterns[:, :rows].T @ whiten @ trace.amplitude


def pack(site: Site, options: "Rjmcmc") -> Data:
    """A station's data as the kernels take them."""
    traces, curves = site.traces, list(site.curves.values())
    noise = np.full((len(site.data_sets), 2), [options.noise[0], options.noise[-1]], dtype=float)
    if options.noise[0] < options.noise[-1]:
        # Errors that are only a guess may as well be too large.
        stated = [
            *(trace.sigma is not None for trace in traces),
            *(curve["stated"].any() for curve in curves),
        ]
        noise[:, 0] *= np.where(stated, 1, 0.1)
    step = 1 / max(2 * (options.window[1] - min(options.window[0], 0)), 80.0)
    designs = [_design(trace, step, least) for trace, least in zip(traces, noise[:, 0], strict=False)]
    height, width = np.max([(1, 1), *(matrix.shape for matrix, _ in designs)], axis=0)
    design = np.zeros((len(traces), height, math.ceil(width / 64) * 64), np.float32)
    whitened, facts = np.zeros(design.shape[:2], np.float32), np.zeros((len(traces), 4))
    for s, (trace, (matrix, values)) in enumerate(zip(traces, designs, strict=True)):
        design[s, : matrix.shape[0], : matrix.shape[1]] = matrix
        whitened[s, : len(values)] = values
        facts[s] = trace.slowness, trace.incidence, step, matrix.shape[1] // 2
    omega: list[float] = []
    points, rayleigh = [], 0
    for s, curve in enumerate(curves, len(traces)):
        for row in curve.itertuples():
            points.append((s, len(omega), row.type == "group", row.velocity, row.sigma))
            spread = (1 - GROUP_SPREAD, 1 + GROUP_SPREAD) if row.type == "group" else (1,)
            omega += [2 * np.pi / row.period * factor for factor in spread]
            rayleigh += len(spread) * (row.wave == "rayleigh")
    sizes = np.array([*(len(values) for _, values in designs), *map(len, curves)], dtype=np.int64)
    table = np.array(points, dtype=float).reshape(-1, 5)
    return Data(facts, design, whitened, np.array(omega), rayleigh, table, sizes, noise)
