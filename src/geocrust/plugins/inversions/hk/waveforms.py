"""A station's traces in a few bins of ray parameter, and how far each trial crust is from them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from geocrust import ReceiverFunctions, kernel
from geocrust.forward.kernels import TRANSFER_WORK, gaussian, highest_frequency, transfer
from geocrust.plugins.inversions.hk.crust import DECAY, PULSE, layers_of

_BINS = 3
_SHARPEST = 2.5  # the Gaussian's a, 1/s: a few flat layers cannot explain higher frequencies
_STEP = 0.2  # s
_TRANSFORM = 512  # samples; reverberations that outlast it wrap round
_FREQUENCY = np.fft.rfftfreq(_TRANSFORM, _STEP)
_MOST_WHITENING = 3.0
_WINDOW = (-2.0, 50.0)  # s after P
_SLOWEST_PERIOD = 25.0  # s: band-passes and deconvolutions distort longer ones, so they are not fitted
_THEORY_ERROR = 0.2  # as a share of the trace's envelope
_LEAST_NOISE = 0.04  # as a share of the largest pulse
_SURFACE_VP = 5.8  # km/s; it gives the tilt of Q where the traces state none


def first_pulse(rfs: ReceiverFunctions) -> tuple[float, float]:
    """The time (s) of the mean trace's first strong pulse, and its Gaussian a (1/s), from its rising flank."""
    early = (rfs.time >= -4) & (rfs.time <= 10)
    time, mean = rfs.time[early], rfs.data[:, early].mean(axis=0)
    falling = np.r_[np.diff(mean) < 0, True]
    peak = int((falling & (mean >= min(0.4 * mean.max(), mean.max()))).argmax())
    low = np.flatnonzero(mean[:peak] < mean[peak] / math.e)
    if not len(low) or mean[peak] <= 0:
        return float(time[peak]), 2.0
    foot = np.interp(mean[peak] / math.e, mean[low[-1] :][:2], time[low[-1] :][:2])
    return float(time[peak]), float(np.clip(1 / (time[peak] - foot), 0.4, 10))


def pulse_gauss(rfs: ReceiverFunctions) -> float:
    """The traces' Gaussian a, 1/s: as they state it, or else as their first pulse shows it."""
    stated = rfs.column("gauss")
    return float(np.nanmin(stated)) if np.isfinite(stated).any() else first_pulse(rfs)[1]


@dataclass(frozen=True, eq=False)
class Waveforms:
    """The stacks that are fitted.

    Args:
        time: s after P.
        stacks: Shaped (bins, times).
        weights: The inverse of each sample's error, but for a common factor.
        slowness: Each bin's mean ray parameter, s/km.
        incidence: The tilt of each bin's axes, degrees.
        gauss: The a of the stacks' Gaussian, 1/s.
        rock_vp: The mean Vp between the sediment and the Moho, km/s.
        whitening: The filter that the stacks have passed, at each frequency of the transform.
        noise_share: The share of the stacks' weighted power that is noise, by the scatter of their traces.
        ignored: Orthonormal shapes that the fit leaves free in each weighted stack, shaped (times, shapes).
    """

    time: np.ndarray
    stacks: np.ndarray
    weights: np.ndarray
    slowness: np.ndarray
    incidence: np.ndarray
    gauss: float
    rock_vp: float
    whitening: np.ndarray
    noise_share: float
    ignored: np.ndarray

    @classmethod
    def of(cls, rfs: ReceiverFunctions, rock_vp: float, whiten: bool = True) -> "Waveforms":
        time, data, gauss = _smoothed(rfs)
        slowness = rfs.column("slowness")
        bins = np.array_split(np.argsort(slowness, kind="stable"), min(_BINS, len(rfs)))
        stacks = np.array([data[rows].mean(axis=0) for rows in bins])
        # Each bin's traces differ from their mean by noise, of which the mean keeps this much.
        noise = np.vstack([(data[rows] - data[rows].mean(axis=0)) / len(rows) for rows in bins])
        noise *= math.sqrt(len(rfs) / max(len(rfs) - len(bins), 1))
        whitening = _whitening(noise, stacks, gauss) if whiten else np.ones(len(_FREQUENCY))
        stacks, noise = _filtered(stacks, whitening), _filtered(noise, whitening)
        noise_variance = np.square(noise).sum(axis=0) / len(bins)

        envelope = np.sqrt(ndimage.gaussian_filter1d((stacks**2).mean(axis=0), 1.5 / gauss / _STEP))
        floor = _LEAST_NOISE * np.abs(stacks).max() + 1e-15
        weights = 1 / np.sqrt(noise_variance.mean() + (_THEORY_ERROR * envelope) ** 2 + floor**2)

        span = time[-1] - time[0]
        orders = np.arange(int(2 * span / _SLOWEST_PERIOD) + 1)
        shapes = np.cos(np.pi * orders * (time[:, None] - time[0]) / span)
        tilts = np.zeros(len(rfs))
        if rfs.table["component"].iloc[0] == "Q":
            usual = np.degrees(np.arcsin(_SURFACE_VP * slowness))
            tilts = np.where(np.isnan(rfs.column("incidence")), usual, rfs.column("incidence"))
            # What is left of the direct P depends on how the axes were chosen.
            shapes = np.column_stack([shapes, _filtered(np.exp(-((gauss * time) ** 2)), whitening)])
        ignored = np.linalg.qr(weights[:, None] * shapes)[0]

        def power(traces: np.ndarray) -> float:
            return float(np.square(traces * weights).sum() - np.square(traces * weights @ ignored).sum())

        noise_share = min(power(noise) / max(power(stacks), 1e-30), 1.0)
        bin_slowness, bin_tilts = (
            np.array([values[rows].mean() for rows in bins]) for values in (slowness, tilts)
        )
        return cls(
            time, stacks, weights, bin_slowness, bin_tilts, gauss, rock_vp, whitening, noise_share, ignored
        )

    @property
    def independent_samples(self) -> float:
        """How many there are in one stack, whose noise has passed the Gaussian."""
        return (self.time[-1] - self.time[0]) * self.gauss / math.sqrt(math.pi)

    def synthetics(self, crusts: np.ndarray) -> np.ndarray:
        """Each crust's receiver functions, shaped (crusts, bins, times). Zero if P cannot cross it."""
        period = _TRANSFORM * _STEP
        count = min(int(highest_frequency(self.gauss, 0.004) * period), _TRANSFORM // 2)
        frequency = _FREQUENCY[:count]
        filters = gaussian(frequency, self.gauss * np.exp(crusts[:, [PULSE]]))
        filters = filters * np.exp(2j * np.pi * frequency * self.time[0]) * self.whitening[:count] / _STEP
        spectra = np.zeros((len(crusts), len(self.slowness), _TRANSFORM // 2 + 1), np.complex64)
        _responses(
            layers_of(crusts, self.rock_vp), self.slowness, self.incidence, 1 / period, filters, spectra
        )
        traces = fft.irfft(spectra, _TRANSFORM)[..., : len(self.time)]
        return traces * np.exp(-crusts[:, [DECAY]] * np.maximum(self.time, 0))[:, None]

    def weighted(self, traces: np.ndarray) -> np.ndarray:
        """Traces shaped (crusts, bins, times), weighted and without the ignored shapes, as a row for each crust."""
        rows = traces.reshape(-1, len(self.time)) * self.weights
        rows -= (rows @ self.ignored) @ self.ignored.T
        return rows.reshape(len(traces), self.stacks.size)

    def residuals(self, crusts: np.ndarray) -> np.ndarray:
        """A row for each crust, whose squares add up to the share of the stacks' power that it leaves.

        The synthetics' common amplitude is free, since programs and deconvolutions scale their traces differently.
        """
        observed = self.weighted(self.stacks[None])[0]
        observed /= max(float(np.linalg.norm(observed)), 1e-30)
        predicted = self.weighted(self.synthetics(crusts))
        return observed - _amplitudes(predicted, observed)[:, None] * predicted

    def predicted(self, crust: np.ndarray) -> np.ndarray:
        """One crust's traces at the amplitude that fits, shaped (bins, times)."""
        traces = self.synthetics(crust[None])
        return traces[0] * _amplitudes(self.weighted(traces), self.weighted(self.stacks[None])[0])


def _filtered(traces: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return fft.irfft(fft.rfft(traces, _TRANSFORM) * gain, _TRANSFORM)[..., : traces.shape[-1]]


def _whitening(noise: np.ndarray, stacks: np.ndarray, gauss: float) -> np.ndarray:
    """The filter that turns down the frequencies at which the stacks are noisiest, such as the microseism's.

    It leaves the noise with the spectrum of the Gaussian, within limits. The theory's error counts as noise too.
    """
    noise_power, power = (
        np.square(np.abs(fft.rfft(traces, _TRANSFORM))).sum(axis=0) for traces in (noise, stacks)
    )
    shape = gaussian(_FREQUENCY, gauss) ** 2
    even = _THEORY_ERROR**2 * power.sum() / shape.sum() + 1e-30
    relative = ndimage.gaussian_filter1d(noise_power / np.maximum(shape, 0.02), 0.05 / _FREQUENCY[1]) + even
    quietest = relative[shape > 0.1].min()
    return np.clip(np.sqrt(quietest / relative), 1 / _MOST_WHITENING, 1)


def _amplitudes(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The positive factor that brings each row of `predicted` nearest to `observed`."""
    return np.maximum(predicted @ observed, 0) / (np.einsum("ij,ij->i", predicted, predicted) + 1e-30)


def _smoothed(rfs: ReceiverFunctions) -> tuple[np.ndarray, np.ndarray, float]:
    """The fit's times, the traces at those times with no more than the sharpest Gaussian, and their a."""
    gauss, data = pulse_gauss(rfs), rfs.data[:, rfs.time <= _WINDOW[1] + 5]
    if gauss > _SHARPEST:
        width = math.sqrt((_SHARPEST**-2 - gauss**-2) / 2)  # s: the variances of Gaussians add
        data = ndimage.gaussian_filter1d(data, width / rfs.delta, axis=1)
    first = math.ceil(max(_WINDOW[0], rfs.time[0]) / _STEP - 1e-6)
    last = math.floor(min(_WINDOW[1], rfs.time[-1]) / _STEP + 1e-6)
    time = _STEP * np.arange(first, last + 1)
    resampled = np.array([np.interp(time, rfs.time[: len(trace)], trace) for trace in data])
    return time, resampled, min(gauss, _SHARPEST)


@kernel
def _responses(
    layers: np.ndarray,
    slowness: np.ndarray,
    incidence: np.ndarray,
    step: float,
    filters: np.ndarray,
    spectra: np.ndarray,
) -> None:
    """Put each crust's filtered R/Z for each ray in `spectra`, at multiples of `step` Hz."""
    work = np.empty(TRANSFER_WORK)
    ratio = np.empty(filters.shape[1], np.complex128)
    present = np.empty(layers.shape[1:])
    for crust in range(len(layers)):
        count = 0
        for layer in range(layers.shape[2]):
            if layers[crust, 0, layer] > 0 or layer == layers.shape[2] - 1:
                for row in range(4):
                    present[row, count] = layers[crust, row, layer]
                count += 1
        thickness, vp, vs, density = (
            present[0, :count],
            present[1, :count],
            present[2, :count],
            present[3, :count],
        )
        for ray in range(len(slowness)):
            if transfer(thickness, vp, vs, density, slowness[ray], incidence[ray], step, ratio, work):
                for k in range(len(ratio)):
                    spectra[crust, ray, k] = ratio[k] * filters[crust, k]
