"""How a sensor really points, from the direction in which P waves move the ground.

P moves the ground up and away from the earthquake at once. If the sensor's north is turned clockwise by θ, a
motion towards the azimuth α is recorded towards α − θ. If one horizontal is reversed, or the two are swapped,
the record is a mirror image, towards θ − α.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust.workflows.rf.deconvolution import Deconvolver
from geocrust.workflows.rf.processing import Motion, taper

COLUMNS = [
    "station",
    "turn",
    "turn_sigma",
    "network",
    "sensor",
    "start",
    "end",
    "records",
    "fault",
    "corrected",
]
_WINDOW = (-10.0, 30.0)  # s after P, of the records
_EARLY = (-1.0, 6.0)  # s: under slow sediment P is nearly vertical, and the first pulse is the basement's Ps
_STRONG = 0.6  # the first pulse reaches this share of the largest
_START = (-1.0, 1.5)  # s, within which the channels' sizes are compared
_GAUSS = 1.5  # 1/s
_AGREEMENT = 25.0  # degrees: earthquakes that differ by this much count for 0.6 towards a turn
_FEWEST = 4  # earthquakes that agree, for a correction
_LEAST_SHARE = 0.6  # of the earthquakes, likewise
_LEAST_TURN = 10.0  # degrees: a smaller one changes R by under 2 %
_DEFLECTION = 7.0  # degrees by which dipping structure turns the P waves from any one side
_CLEAR_GAIN = 2.0  # in earthquakes that agree, for a mirror image or a change of turn to be believed
_LOUD = 1.5  # the ratio to the vertical P that no horizontal reaches
_MIRRORS = {
    0: "east reversed",
    90: "north and east swapped",
    180: "north reversed",
    270: "north and east swapped and reversed",
}


class Polarisation(NamedTuple):
    """One P wave at a sensor. Azimuths are in degrees.

    Args:
        onset: POSIX seconds.
        expected: The azimuth away from the earthquake.
        recorded: That of the motion that goes with upward motion.
        loudness: The north and east channels' RMS as the wave starts, over the vertical's.
    """

    onset: float
    expected: float
    recorded: float
    loudness: tuple[float, float]


class Orientation(NamedTuple):
    """The turn of a sensor, and its error, in degrees clockwise. A `mirrored` one has its east channel reversed too."""

    turn: float
    sigma: float
    mirrored: bool
    clear: bool

    @property
    def fault(self) -> str:
        """What is wrong with the sensor, in words; empty unless that is clear."""
        if not self.clear:
            return ""
        quarter = round(self.turn / 90) * 90
        square = abs(self.turn - quarter) <= max(_LEAST_TURN, 2 * self.sigma)
        if self.mirrored:
            return _MIRRORS[quarter % 360] if square else f"east reversed, and turned by {self.turn:.0f}°"
        if square and abs(quarter) == 180:
            return "vertical reversed, or turned by 180°"
        return f"turned by {self.turn:.0f}°"

    def corrected(self, motion: Motion) -> Motion:
        """The motion along the true north and east."""
        up, north, east = motion.data
        east = -east if self.mirrored else east
        cos, sin = math.cos(math.radians(self.turn)), math.sin(math.radians(self.turn))
        return motion._replace(data=np.array([up, north * cos - east * sin, north * sin + east * cos]))


def polarisation(motion: Motion, back_azimuth: float, onset: float) -> Polarisation:
    """The direction of the first strong pulse of the north and east receiver functions."""
    inside = (motion.time >= _WINDOW[0]) & (motion.time <= _WINDOW[1])
    time = motion.time[inside]
    up, *horizontals = motion.data[:, inside] * taper(len(time), 0.1 * len(time))
    solver = Deconvolver(up, motion.delta, _GAUSS, int(np.abs(time).argmin()))
    early = (time >= _EARLY[0]) & (time <= _EARLY[1])
    north, east = (solver.water_level(record).data[early] for record in horizontals)
    size = np.hypot(north, east)
    first = int(((size >= _STRONG * size.max()) & np.r_[np.diff(size) <= 0, True]).argmax())
    pulse = np.exp(-((_GAUSS * (time[early] - time[early][first])) ** 2))
    recorded = math.degrees(math.atan2(east @ pulse, north @ pulse))
    sizes = np.linalg.norm(motion.data[:, (motion.time >= _START[0]) & (motion.time <= _START[1])], axis=1)
    loudness = sizes[1:] / max(sizes[0], 1e-300)
    return Polarisation(onset, back_azimuth + 180, recorded, tuple(loudness))


def steady_spans(waves: Sequence[Polarisation]) -> list[slice]:
    """Waves in order of time, cut wherever the sensor was evidently turned or rewired."""
    if len(waves) < 2 * _FEWEST:
        return [slice(0, len(waves))]
    before = np.cumsum(_votes(waves), axis=0)
    best_before = before[:-1].max(axis=(1, 2))
    best_after = (before[-1] - before[:-1]).max(axis=(1, 2))
    gains = (best_before + best_after - before[-1].max())[_FEWEST - 1 : len(waves) - _FEWEST]
    cut = _FEWEST + int(gains.argmax())
    first, second = orientation_of(waves[:cut]), orientation_of(waves[cut:])
    change = abs(_wrapped(first.turn - second.turn))
    changed = first.mirrored != second.mirrored or change > 3 * math.hypot(first.sigma, second.sigma)
    if gains.max() < _CLEAR_GAIN or not changed:
        return [slice(0, len(waves))]
    later = [slice(cut + span.start, cut + span.stop) for span in steady_spans(waves[cut:])]
    return steady_spans(waves[:cut]) + later


def orientation_of(waves: Sequence[Polarisation]) -> Orientation:
    """The turn on which most waves agree, refined as the mean of those waves' turns."""
    votes = _votes(waves).sum(axis=0)
    mirrored = bool(votes[1].max() > votes[0].max() + max(_CLEAR_GAIN, 0.15 * len(waves)))
    rough = float(votes[int(mirrored)].argmax())
    offsets = _wrapped(_turns(waves)[:, int(mirrored)] - rough)
    agree = np.abs(offsets) <= 2 * _AGREEMENT
    count = int(agree.sum())

    # Each side counts alike however many earthquakes it has, so that what structure does to them cancels.
    directions = np.exp(1j * np.radians([wave.expected for wave in waves]))[agree]
    sectors = (np.angle(directions, deg=True) // 45).astype(int) % 8
    weights = np.minimum(np.bincount(sectors), 3)[sectors] / np.bincount(sectors)[sectors]
    weights /= weights.sum()
    offset = weights @ offsets[agree]
    scatter = offsets[agree].std(ddof=1) if count >= 3 else _AGREEMENT
    sigma = math.hypot(scatter * np.linalg.norm(weights), _DEFLECTION * abs(weights @ directions))

    turn = float(_wrapped(rough + offset))
    agreed = count >= max(_FEWEST, _LEAST_SHARE * len(waves)) and scatter < _AGREEMENT
    if not agreed:  # those that agree may do so by chance
        sigma = max(sigma, float(np.sqrt(np.mean(offsets**2))))
    return Orientation(
        turn, sigma, mirrored, bool(agreed and (mirrored or abs(turn) > max(_LEAST_TURN, 3 * sigma)))
    )


def row_of(waves: Sequence[Polarisation], found: Orientation) -> dict[str, Any]:
    """The columns of orientations.csv that describe one span of time."""
    loud = np.mean([np.array(wave.loudness) > _LOUD for wave in waves], axis=0) > 0.7
    fault = found.fault
    if loud.any() and len(waves) >= _FEWEST:
        which = "the horizontals" if loud.all() else ("north", "east")[int(loud.argmax())]
        fault = f"vertical swapped with {which}, or a gain is wrong"
    times = {
        name: pd.Timestamp(waves[k].onset, unit="s").round("s") for name, k in (("start", 0), ("end", -1))
    }
    angles = {"turn": round(found.turn, 1), "turn_sigma": round(found.sigma, 1)}
    return angles | times | {"records": len(waves), "fault": fault}


def _turns(waves: Sequence[Polarisation]) -> np.ndarray:
    """The turn that each wave implies: of a sound sensor, and of a mirrored one. Shaped (waves, 2)."""
    return np.array([(wave.expected - wave.recorded, wave.expected + wave.recorded) for wave in waves])


def _votes(waves: Sequence[Polarisation]) -> np.ndarray:
    """How well each wave agrees with each whole degree of turn, from 0 to 1. Shaped (waves, 2, 360)."""
    return np.exp(-0.5 * (_wrapped(_turns(waves)[:, :, None] - np.arange(360)) / _AGREEMENT) ** 2)


def _wrapped(angle: Any) -> Any:
    """Degrees, above −180 and up to 180."""
    return 180 - (180 - angle) % 360
