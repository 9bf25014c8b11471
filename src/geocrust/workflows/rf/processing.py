"""From three channels to two receiver functions, and the checks on them."""

import math
import threading
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from geocrust.forward.waves.propagator import highest_frequency
from geocrust.workflows.rf.deconvolution import Deconvolved, Deconvolver
from geocrust.workflows.rf.metadata import Site
from geocrust.workflows.rf.records import Channel
from geocrust.workflows.rf.settings import Settings, Skipped

MARGIN = 60.0
"""How much is read either side of the window, s, for the filters to settle in and for the noise."""
_MOST_GAIN = 1000.0  # of an inverse response, relative to where the sensor is most sensitive
_SIGNAL, _NOISE = (-3.0, 15.0), (-35.0, -4.0)  # s after P
_MICROSEISM = 0.5  # Hz: the ocean's noise lies below
_EVALRESP = threading.Lock()  # the library has global state


class Motion(NamedTuple):
    """Ground motion (up, north, east) in rows, at times counted from P; whether responses were removed.

    `epoch` is the same for all the records that the metadata describe alike.
    """

    time: np.ndarray
    data: np.ndarray
    restored: bool
    epoch: Hashable = None

    @property
    def delta(self) -> float:
        return round(float(self.time[-1] - self.time[0]) / (len(self.time) - 1), 12)


def seismometer(frequency: np.ndarray, period: float, damping: float) -> np.ndarray:
    """A seismometer's response to ground velocity, which is 1 at high frequencies."""
    s = 1j * frequency * period
    return s * s / (s * s + 2 * damping * s + 1)


def ground_motion(channels: Sequence[Channel], site: Site, onset: float, settings: Settings) -> Motion:
    """The channels restored, band-passed, put on common sample times and turned to up, north and east."""
    delta = channels[0].delta
    if any(abs(channel.delta / delta - 1) > 1e-6 for channel in channels):
        raise Skipped("sampling", "the three channels have different rates")
    if settings.band[0] > 0.2 / delta:
        raise Skipped("sampling", f"{1 / delta:g} samples a second are too few for --band")
    sensors = [site.sensor(channel, onset) for channel in channels]
    azimuth, dip = np.radians([sensor[:2] for sensor in sensors]).T
    axes = np.column_stack([-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)])
    if abs(np.linalg.det(axes)) < 0.5:
        raise Skipped("orientation", "the three channels are far from perpendicular")
    stated = [r is not None and bool(r.response_stages or r.instrument_sensitivity) for *_, r in sensors]
    restored = settings.response != "none" and any(stated)
    if restored and not all(stated):
        raise Skipped("response", "only some of the channels have one (see --response none)")

    # Records far finer than the Gaussian needs are thinned.
    stride = (
        max(int(min(0.05, 0.5 / highest_frequency(settings.gauss)) / delta + 1e-6), 1) if delta < 0.02 else 1
    )
    upright = channels[int(np.abs(axes[:, 0]).argmax())]
    zero = upright.start + delta * round((onset - upright.start) / delta)
    first = min(
        math.ceil((max(c.start for c in channels) - zero) / delta / stride),
        round(settings.window[0] / delta / stride),
    )
    steps = stride * np.arange(first, round(settings.window[1] / delta / stride) + 1)
    size = 2 ** math.ceil(math.log2(1.5 * (np.diff(settings.window)[0] + 2 * MARGIN) / delta))
    frequency = fft.rfftfreq(size, delta)
    passband = _butterworth(frequency, settings.band, delta) * (frequency <= 0.5 / (stride * delta))
    responses = [
        _instrument(channel, response if restored else None, frequency, settings)
        for channel, (*_, response) in zip(channels, sensors, strict=True)
    ]
    rows = []
    for channel, restoration in zip(
        channels, _restorations(np.array(responses), frequency, settings), strict=True
    ):
        spectrum = fft.rfft(_levelled(channel, zero, settings.window), size) * passband * restoration
        spectrum *= np.exp(2j * np.pi * frequency * (zero - channel.start))
        rows.append(fft.irfft(spectrum, size)[steps])
    epoch = tuple((channel.id, *sensor[:2]) for channel, sensor in zip(channels, sensors, strict=True))
    return Motion(steps * delta, np.linalg.solve(axes, rows), restored, epoch)


def _levelled(channel: Channel, zero: float, window: tuple[float, float]) -> np.ndarray:
    """The samples without their trend, tapered at the ends."""
    time = channel.start - zero + channel.delta * np.arange(len(channel.data))
    inside = channel.data[(time >= 0) & (time <= window[1])]
    if not np.isfinite(channel.data).all():
        raise Skipped("gap", f"{channel.id} has samples that are not numbers")
    if np.ptp(inside) == 0:
        raise Skipped("dead channel", channel.id)
    moving = np.flatnonzero(np.r_[True, np.diff(inside) != 0, True])
    if np.diff(moving).max() * channel.delta > 5:
        raise Skipped("gap", f"{channel.id} stands still for over 5 s")
    data = channel.data - np.polyval(np.polyfit(time, channel.data, 1), time)
    return data * taper(len(data), min(0.05 * len(data), -0.5 * time[0] / channel.delta))


def taper(count: int, ramp: float) -> np.ndarray:
    """A window that rises and falls as half a cosine over `ramp` samples."""
    edge = np.minimum(np.arange(count), np.arange(count)[::-1])
    return np.sin(0.5 * np.pi * np.minimum(edge / max(ramp, 1), 1)) ** 2


def _butterworth(frequency: np.ndarray, band: tuple[float, float], delta: float) -> np.ndarray:
    """The gain of a two-pole digital band-pass that is run forwards and backwards: fourth order, no delay."""
    low, high = (math.tan(math.pi * min(corner * delta, 0.45)) for corner in band)
    warped = np.tan(np.pi * frequency * delta)
    width = (warped * (high - low)) ** 4
    return width / (width + (warped**2 - low * high) ** 4)


def _instrument(channel: Channel, response: Any, frequency: np.ndarray, settings: Settings) -> np.ndarray:
    """A channel's response to ground velocity, as far as it is known."""
    if response is not None and response.response_stages:
        return _evaluated(channel, response, frequency)
    gain = 1.0 if response is None else response.instrument_sensitivity.value
    if not gain:
        raise Skipped("response", f"the sensitivity of {channel.id} is not given")
    broad_band = channel.id.split(".")[3][:1] in ("B", "H")
    if settings.sensor and not broad_band:
        return gain * seismometer(frequency, *settings.sensor)
    return np.full(len(frequency), complex(gain))


def _restorations(responses: np.ndarray, frequency: np.ndarray, settings: Settings) -> np.ndarray:
    """The filters that give the three channels one response: flat, or that of a simulated seismometer."""
    gains = np.abs(responses)
    at_long, at_short = np.array([np.interp([1 / settings.simulate, 1], frequency, gain) for gain in gains]).T
    short_period = (at_long < 0.5 * at_short).any()
    wanted = seismometer(frequency, settings.simulate, math.sqrt(0.5)) if short_period else 1.0
    peaks = gains.max(axis=1, keepdims=True)
    filters = wanted * responses.conj() / np.maximum(gains, 1e-12 * peaks) ** 2
    # All three are held back alike, so that their ratios stay true.
    filters /= np.maximum((np.abs(filters) * peaks).max(axis=0) / _MOST_GAIN, 1)
    if settings.response == "displacement":
        filters[:, 1:] /= 2j * np.pi * frequency[1:]
    return filters


def _evaluated(channel: Channel, response: Any, frequency: np.ndarray) -> np.ndarray:
    """The response to velocity. Its anti-alias filter's stop band is left alone."""
    # It is smooth, so a few frequencies serve for all.
    nodes = np.geomspace(frequency[1], 0.8 * frequency[-1], 400)
    try:
        with _EVALRESP:
            values = response.get_evalresp_response_for_frequencies(
                nodes, "VEL", hide_sensitivity_mismatch_warning=True
            )
    except Exception as error:  # ObsPy raises anything for a faulty stage
        raise Skipped("response", f"that of {channel.id} cannot be evaluated: {error}") from error
    if not (np.isfinite(values).all() and values.all()):
        raise Skipped("response", f"that of {channel.id} is zero or not a number")
    logarithm = np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values))
    return np.exp(np.interp(np.log(np.maximum(frequency, nodes[0])), np.log(nodes), logarithm))


def signal_to_noise(motion: Motion) -> float:
    """The vertical's RMS around P over that before it: in the whole band, or above the microseism if better."""
    whole = motion.data[0]
    frequency = np.arange(len(whole)) / (2 * len(whole) * motion.delta)
    high = fft.idct(fft.dct(whole) * frequency**4 / (frequency**4 + _MICROSEISM**4))
    signal, noise = (
        np.mean(np.array([whole, high])[:, (motion.time >= start) & (motion.time <= end)] ** 2, axis=1)
        for start, end in (_SIGNAL, _NOISE)
    )
    return float(np.sqrt(signal / np.maximum(noise, 1e-12 * signal + 1e-300)).max())


def rotated(motion: Motion, back_azimuth: float, incidence: float) -> np.ndarray:
    """L, Q and T; with no incidence they are Z, R and T. R and Q point away from the source."""
    up, north, east = motion.data
    azimuth, tilt = math.radians(back_azimuth), math.radians(incidence)
    away = -north * math.cos(azimuth) - east * math.sin(azimuth)
    transverse = north * math.sin(azimuth) - east * math.cos(azimuth)
    cos, sin = math.cos(tilt), math.sin(tilt)
    return np.array([up * cos + away * sin, away * cos - up * sin, transverse])


def deconvolved(
    motion: Motion, back_azimuth: float, incidence: float, settings: Settings
) -> tuple[float, Deconvolved, Deconvolved]:
    """The time of the first sample, then the radial (or Q) and the transverse receiver function."""
    before = round(-settings.window[0] / motion.delta)
    first = max(int(np.abs(motion.time).argmin()) - before, 0)
    before = int(np.abs(motion.time).argmin()) - first
    cut = rotated(motion, back_azimuth, incidence)[:, first:]
    source, *records = cut * taper(cut.shape[1], min(0.05 * cut.shape[1], 0.5 * before))
    solver = Deconvolver(source, motion.delta, settings.gauss, before)
    if settings.deconvolution == "iterative":
        radial, transverse = (solver.iterative(record, settings.spikes) for record in records)
    else:
        method = solver.water_level if settings.deconvolution == "water-level" else solver.least_squares
        radial, transverse = (method(record, settings.damping) for record in records)
    return -before * motion.delta, radial, transverse


def check_quality(time: np.ndarray, radial: Deconvolved, settings: Settings) -> None:
    """Raise unless the trace fits its record and starts as a receiver function does."""
    data, width = radial.data, 2 / settings.gauss
    peak = int(np.abs(np.where(time <= 30, data, 0)).argmax())
    if settings.rotation == "zrt":  # Q has no direct P, and much of it is noise that nothing can fit
        if not radial.fit >= settings.min_fit:
            raise Skipped("fit", f"{radial.fit:.0f} % is under --min-fit")
        first = int((np.abs(data) >= 0.7 * abs(data[peak])).argmax())
        if data[first] < 0 or not -width <= time[first] <= 2:
            sign = "negative" if data[first] < 0 else "positive"
            raise Skipped("first pulse", f"the first strong one is {sign}, at {time[first]:.1f} s")
    ratio = abs(data[peak]) * math.sqrt(math.pi) / settings.gauss
    if not 0.01 < ratio < 2:
        raise Skipped("amplitude", f"the largest pulse is {ratio:.2g} times the vertical P. Check the gains")
    early = np.abs(data[(time > -8) & (time < -1 - width)]).max(initial=0)
    if early > (0.5 if settings.rotation == "zrt" else 0.9) * abs(data[peak]):
        raise Skipped("noise before P", f"{early / abs(data[peak]):.0%} of the largest pulse")


def outliers(time: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Which of ten or more traces lie over three times as far from their median as is usual."""
    shown = data[:, (time >= -2) & (time <= 30)]
    median = np.median(shown, axis=0)
    distance = np.linalg.norm(shown - median, axis=1)
    return (distance > max(3 * np.median(distance), 0.75 * np.linalg.norm(median))) & (len(data) >= 10)
