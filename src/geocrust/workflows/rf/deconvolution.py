"""Three ways to take the source, as the vertical component shows it, out of a horizontal one.

Each gives a receiver function with a Gaussian pulse of unit area, and how well it predicts the record.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from geocrust.core.runtime.jit import kernel
from geocrust.forward.waves.propagator import gaussian


class Deconvolved(NamedTuple):
    """The receiver function, and the share (%) of the filtered record's power that it explains."""

    data: np.ndarray
    fit: float


class Deconvolver:
    """Deconvolves records by one source. Results are as long as the records, and lag 0 is sample `onset`.

    Args:
        delta: The time between samples, s.
        gauss: The a of exp(−ω²/4a²).
    """

    def __init__(self, source: np.ndarray, delta: float, gauss: float, onset: int) -> None:
        self.count, self.delta, self.onset = len(source), delta, onset
        self.size = fft.next_fast_len(2 * self.count, real=True)  # so that nothing wraps round
        self.filter = gaussian(fft.rfftfreq(self.size, delta), gauss)
        self.source = fft.rfft(source, self.size)
        self.power = np.abs(self.source) ** 2

    def iterative(self, record: np.ndarray, spikes: int = 400, least_gain: float = 1e-5) -> Deconvolved:
        """Add spikes one by one, none before P (Ligorría and Ammon, 1999).

        Args:
            least_gain: Stop after a spike that explains less than this share of the record's power.
        """
        spectrum, lags = fft.rfft(record, self.size), self.count - self.onset
        cross = fft.irfft(spectrum * self.source.conj() * self.filter**2, self.size)[:lags]
        auto = fft.irfft(self.power * self.filter**2, self.size)[:lags]
        least = least_gain * self._energy(spectrum * self.filter)
        train = _pursue(cross, np.concatenate([auto[:0:-1], auto]), spikes, least)
        return self._finish(spectrum, fft.rfft(train, self.size), 1.0)

    def water_level(self, record: np.ndarray, level: float = 0.01) -> Deconvolved:
        """Divide the spectra, with the source's power held above `level` times its peak (Langston, 1979)."""
        spectrum = fft.rfft(record, self.size)
        floor = np.maximum(self.power, level * self.power.max())
        return self._finish(spectrum, spectrum * self.source.conj() / floor, self._gain(self.power / floor))

    def least_squares(self, record: np.ndarray, damping: float = 0.01) -> Deconvolved:
        """Solve the normal equations in time, with `damping` times the source's energy on the diagonal."""
        from scipy.linalg import solve_toeplitz

        spectrum = fft.rfft(record, self.size)
        column = fft.irfft(self.power, self.size)[: self.count]
        column[0] *= 1 + damping

        def solve(wanted: np.ndarray) -> np.ndarray:
            cross = np.roll(fft.irfft(wanted * self.source.conj(), self.size), self.onset)[: self.count]
            train = np.pad(solve_toeplitz(column, cross), (0, self.size - self.count))
            return fft.rfft(np.roll(train, -self.onset))

        return self._finish(spectrum, solve(spectrum), self._gain(solve(self.source)))

    def _gain(self, own: np.ndarray) -> float:
        """What restores the peak that regularising takes from the source deconvolved by itself."""
        return float(fft.irfft(self.filter, self.size)[0] / fft.irfft(own * self.filter, self.size)[0])

    def _energy(self, spectrum: np.ndarray) -> float:
        power = spectrum.real**2 + spectrum.imag**2
        return float(2 * power.sum() - power[0] - power[-1] * (self.size % 2 == 0)) / self.size

    def _finish(self, spectrum: np.ndarray, ratio: np.ndarray, gain: float) -> Deconvolved:
        whole = self._energy(spectrum * self.filter)
        left = self._energy((spectrum - ratio * self.source) * self.filter)
        data = np.roll(fft.irfft(ratio * self.filter, self.size), self.onset)[: self.count]
        return Deconvolved(data * (gain / self.delta), 100 * (1 - left / whole) if whole else math.nan)


@kernel(fast=True)
def _pursue(cross: np.ndarray, auto: np.ndarray, spikes: int, least: float) -> np.ndarray:
    """The spike train. `auto` has lag 0 in its middle; `cross` is used up.

    A spike changes the residual's correlation with the source by a shifted copy of `auto`, so the loop needs
    no Fourier transform.
    """
    count = len(cross)
    train, bits = np.zeros(count), cross.view(np.int64)
    for _ in range(spikes):
        # Without their sign bits, floats sort as integers do, and an integer maximum vectorises.
        largest = 0
        for k in range(count):
            largest = max(largest, bits[k] & 0x7FFFFFFFFFFFFFFF)
        best = 0
        while bits[best] & 0x7FFFFFFFFFFFFFFF != largest:
            best += 1
        amplitude = cross[best] / auto[count - 1]
        train[best] += amplitude
        if not amplitude * cross[best] > least:
            break
        shifted = auto[count - 1 - best :]
        for k in range(count):
            cross[k] -= amplitude * shifted[k]
    return train
