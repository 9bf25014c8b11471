"""Signs of dip and anisotropy in how the Moho's conversion changes with back azimuth, and the bias that they bring.

A dipping interface makes Ps vary with the back azimuth φ, and anisotropy with 2φ, on R and on T alike
(Savage 1998; Bianchi et al. 2010).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from geocrust import ReceiverFunctions
from geocrust.forward import delays_per_km

_FEWEST_TRACES = 10
_CODA = 8.0  # s after Ps
_OVER_CODA = 4.0  # how many times the usual power of a pattern it must have at Ps
_CHANCE = 0.003  # that noise alone passes a test
_CHANCE_IF_BORNE_OUT = 0.05
_ONE_SIDED = 0.7  # the length of the mean of the back azimuths' unit vectors; a quadrant has 0.9
_LEAST_DIP = 8.0  # degrees: the patterns of most real stations would pass for less
_LEAST_SPLITTING = 0.45  # s, likewise
_UNSEEN_DIP = 10.0  # degrees, allowed for where the earthquakes lie to one side
_MANTLE_VP = 8.0  # km/s
_BIAS_PER_SINE = 0.6  # of the thickness: multiples come from up the dip, and early


class Pattern(NamedTuple):
    """What the back azimuths show. `dip` is in degrees and `splitting` in s; they are 0 unless they are clear."""

    dip: float
    splitting: float
    one_sidedness: float

    @property
    def flags(self) -> dict[str, bool]:
        return {
            "dip": self.dip > 0,
            "anisotropy": self.splitting > 0,
            "one_sided": self.one_sidedness > _ONE_SIDED,
        }

    def bias(self, thickness: float, vpvs: float, ps_time: float) -> np.ndarray:
        """How far the thickness (km) and Vp/Vs of a flat, isotropic crust may be off, given the time of Ps (s)."""
        unseen = _UNSEEN_DIP * self.one_sidedness * self.flags["one_sided"]
        by_dip = _BIAS_PER_SINE * math.sin(math.radians(max(self.dip, unseen)))
        by_splitting = 0.5 * self.splitting / ps_time
        # Ps fixes H (κ − 1), so an error in the one is an error in the other.
        return math.hypot(by_dip, by_splitting) * np.array([thickness, vpvs - 1])


def pattern_of(
    radial: ReceiverFunctions, transverse: ReceiverFunctions | None, ps_time: float, gauss: float
) -> Pattern:
    """The pattern around the Moho's conversion.

    Args:
        radial, transverse: The station's traces. Those without a back azimuth are passed over.
        ps_time: When Ps arrives at the traces' mean ray parameter, s.
        gauss: Their Gaussian's a, 1/s.
    """
    azimuth = _azimuths(radial)
    if not len(azimuth):
        return Pattern(0.0, 0.0, 0.0)
    one_sidedness = float(abs(np.exp(1j * azimuth).mean()))
    slowness = float(radial.column("slowness").mean())
    times = np.r_[ps_time, 0, np.arange(1.0, ps_time + _CODA, 0.25)]
    components = [rfs for rfs in (radial, transverse) if rfs is not None]
    height = _sampled(radial, times, slowness)[:, 0].mean()
    if height <= 0:
        return Pattern(0.0, 0.0, one_sidedness)

    # Ps grows with the ray parameter along the interface, p ± sin(dip) / Vp.
    swing = max(_amplitude(_azimuths(rfs), _sampled(rfs, times, slowness), 1) for rfs in components) / height
    dip = math.degrees(math.asin(min(swing * slowness * _MANTLE_VP, 0.7)))

    # A pulse that comes δt / 2 early or late tilts: its flanks change by δt / 2 times their slope, a √(2 / e).
    flank = 1 / (gauss * math.sqrt(2))
    tilts = [
        (_sampled(rfs, times + flank, slowness) - _sampled(rfs, times - flank, slowness)) / 2
        for rfs in components
    ]
    swing = (
        max(_amplitude(_azimuths(rfs), tilt, 2) for rfs, tilt in zip(components, tilts, strict=True)) / height
    )
    splitting = min(2 * swing / (gauss * math.sqrt(2 / math.e)), 2.0)
    return Pattern(dip * (dip >= _LEAST_DIP), splitting * (splitting >= _LEAST_SPLITTING), one_sidedness)


def _placed(rfs: ReceiverFunctions) -> np.ndarray:
    return np.isfinite(rfs.column("back_azimuth") + rfs.column("slowness"))


def _azimuths(rfs: ReceiverFunctions) -> np.ndarray:
    return np.radians(rfs.column("back_azimuth")[_placed(rfs)])


def _sampled(rfs: ReceiverFunctions, times: np.ndarray, slowness: float) -> np.ndarray:
    """The traces at `times`, moved out and scaled to one ray parameter, shaped (traces, times)."""
    own = rfs.column("slowness")[_placed(rfs)]
    stretches = delays_per_km(own, 6.3, 1.75)[:, 0] / delays_per_km(slowness, 6.3, 1.75)[0]
    pairs = zip(rfs.data[_placed(rfs)], stretches, strict=True)
    rows = [np.interp(times * stretch, rfs.time, trace) for trace, stretch in pairs]
    return np.reshape(rows, (-1, len(times))) * slowness / own[:, None]


def _amplitude(azimuth: np.ndarray, samples: np.ndarray, degree: int) -> float:
    """The amplitude at Ps of the terms in `degree` times the back azimuth, or 0 if it could be chance.

    The F test asks what they explain beyond the terms of lower degree, since clustered earthquakes confuse them.
    Earthquakes of one region also share what is scattered on their path, at any time; so the terms must be
    larger at Ps than they are in the coda.

    Args:
        azimuth: Radians.
        samples: A row for each trace: its values at Ps and at P, then those through the coda.
        degree: 1 or 2.
    """
    count = len(azimuth)
    if count < _FEWEST_TRACES:
        return 0.0
    waves = [wave(k * azimuth) for k in range(1, degree + 1) for wave in (np.cos, np.sin)]
    design = np.column_stack([np.ones(count), *waves])
    without, within = (
        terms @ np.linalg.lstsq(terms, samples, rcond=1e-3)[0] for terms in (design[:, :-2], design)
    )
    pattern = within - without
    explained = np.square(pattern).sum(axis=0)
    freedom = count - design.shape[1]
    noise = np.square(samples - within).sum(axis=0) / freedom
    chance = fdtrc(2, freedom, explained / (2 * noise + 1e-30))
    # A dip tilts the direct P too, and the other way.
    borne_out = degree == 1 and chance[1] < _CHANCE and pattern[:, 0] @ pattern[:, 1] < 0
    if chance[0] > (_CHANCE_IF_BORNE_OUT if borne_out else _CHANCE):
        return 0.0
    if explained[0] <= _OVER_CODA * np.median(explained[2:]):
        return 0.0
    return math.sqrt(2 * (explained[0] - 2 * noise[0]) / count)  # a sinusoid's amplitude is √2 times its RMS
