"""Receiver functions as the inversions take them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geocrust.core.data.receiver_functions import ReceiverFunctions, RfReading, Trace
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import RfInput
from geocrust.core.runtime.rf_inputs import by_station, radial
from geocrust.core.runtime.run import note
from geocrust.inverse.stacking import isotropic, usual_incidence


@dataclass(frozen=True, eq=False)
class Observed:
    """The trace that a waveform inversion fits.

    Args:
        sigma: Each sample's standard error, if known. It may be zero before P.
        correlation: That of the noise at lags of 0, 1, 2, ... samples, if known.
        incidence: Degrees by which the axes are tilted; 0 for a radial trace.
        elevation: Metres; NaN if it is not known.
        traces: How many went into it.
        slowness_spread: The standard deviation of their ray parameters, s/km.
    """

    time: np.ndarray
    amplitude: np.ndarray
    sigma: np.ndarray | None
    correlation: np.ndarray | None
    slowness: float
    gauss: float
    incidence: float = 0.0
    station: str = ""
    lon: float = math.nan
    lat: float = math.nan
    elevation: float = math.nan
    traces: int = 1
    slowness_spread: float = 0.0

    def rays(self) -> list[tuple[float, float, float]]:
        """The ray parameter, incidence and weight of the synthetics whose sum stands for this trace.

        The arrivals of a stack are blurred by its range of ray parameters. One synthetic would have to
        weaken its interfaces to match.
        """
        offsets = np.arange(-2, 3) / math.sqrt(2) if self.slowness_spread > 5e-4 else np.zeros(1)
        ratios = np.clip(1 + offsets * self.slowness_spread / self.slowness, 0.3, 1.7)
        tilts = np.degrees(np.arcsin(np.minimum(math.sin(math.radians(self.incidence)) * ratios, 1)))
        return list(zip(self.slowness * ratios, tilts, 1 / (ratios * len(ratios)), strict=True))

    def between(self, start: float, end: float, step: float | None = None) -> "Observed":
        """The samples between two times, thinned to no more than `step` s apart."""
        stride = max(int((step or 0) / (self.time[1] - self.time[0]) + 1e-6), 1)
        rows = np.flatnonzero((self.time >= start - 1e-6) & (self.time <= end + 1e-6))[::stride]
        if len(rows) < 10:
            raise GeocrustError(
                f"the receiver function runs from {self.time[0]:g} to {self.time[-1]:g} s, and has too few "
                f"samples between {start:g} and {end:g} s."
            )
        sigma = None if self.sigma is None else self.sigma[rows]
        correlation = None if self.correlation is None else self.correlation[::stride][: len(rows)]
        return replace(
            self, time=self.time[rows], amplitude=self.amplitude[rows], sigma=sigma, correlation=correlation
        )


def read_observed(sources: Sequence[RfInput], reading: RfReading, seed: int = 0) -> list[Observed]:
    """A radial trace for each station and Gaussian: the k = 0 harmonic, where there are several.

    A trace that has errors of its own is a stack already, and stays by itself.
    """
    found = []
    for traces in by_station(sources, reading).values():
        groups: dict[tuple[float, int], list[Trace]] = {}
        for k, trace in enumerate(radial(traces, reading.gauss)):
            gauss = float(np.nan_to_num(trace.row["gauss"]))
            groups.setdefault((gauss, -1 if trace.sigma is None else k), []).append(trace)
        found += [_observed(ReceiverFunctions.from_traces(groups[key]), seed) for key in sorted(groups)]
    return found


def _observed(rfs: ReceiverFunctions, seed: int) -> Observed:
    rfs.require("slowness", "gauss")
    trace = next(isotropic(rfs, seed).traces())
    row = trace.row
    if len(rfs) > 1:
        note(f"{len(rfs)} traces with a = {row['gauss']:g} are combined, at {row['slowness']:.4f} s/km.")
    tilt = usual_incidence(row["slowness"]) if math.isnan(row["incidence"]) else row["incidence"]
    return Observed(
        rfs.time,
        trace.data,
        trace.sigma,
        trace.correlation,
        incidence=float(tilt) if row["component"] == "Q" else 0.0,
        traces=len(rfs),
        slowness_spread=float(np.nan_to_num(row["slowness_spread"])),
        **{name: row[name] for name in ("slowness", "gauss", "station", "lon", "lat", "elevation")},
    )
