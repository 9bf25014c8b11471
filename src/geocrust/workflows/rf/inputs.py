"""Receiver functions as the inversions take them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from geocrust.core.errors import GeocrustError, listing
from geocrust.core.plugin import Format
from geocrust.core.reading import detect, read
from geocrust.core.receiver_functions import ReceiverFunctions, RfReading, Trace, station_code
from geocrust.core.registry import registry
from geocrust.core.run import note, warn
from geocrust.workflows.rf.stacking import isotropic, usual_incidence

RfInput: TypeAlias = ReceiverFunctions | pd.DataFrame | str | Path


def load_one(source: RfInput, reading: RfReading) -> ReceiverFunctions:
    """A file, a folder or an object, with what the user says of it."""
    if isinstance(source, str | Path):
        name = "sac" if Path(source).is_dir() else detect(source, ReceiverFunctions)
        name = "rf-table" if name == "csv" else name  # its reader says what the table lacks
        if issubclass(registry().find(Format, name), RfReading):
            return read(source, ReceiverFunctions, format=name, **reading.overrides())
        source = read(source, ReceiverFunctions, format=name)
    rfs = source if isinstance(source, ReceiverFunctions) else ReceiverFunctions.from_table(source)
    if isinstance(reading.onset, str):
        raise GeocrustError(f"only SAC files have a header '{reading.onset}'. Give the onset as a time.")
    rfs = replace(rfs, time=rfs.time - (reading.onset or 0))
    if not rfs.time[0] <= 0 < rfs.time[-1]:
        raise GeocrustError("the direct P, at time 0, is outside the receiver functions. Give its onset.")
    return ReceiverFunctions.from_traces(map(reading.completed, rfs.traces()))


def by_station(sources: Sequence[RfInput], reading: RfReading) -> dict[tuple[str, str], list[Trace]]:
    """The traces of each network and station."""
    stations: dict[tuple[str, str], list[Trace]] = {}
    for source in sources:
        for trace in load_one(source, reading).traces():
            stations.setdefault((trace.row["network"], trace.row["station"]), []).append(trace)
    return stations


def radial(traces: Sequence[Trace], gauss: float | None) -> list[Trace]:
    """One station's R traces, or else its Q traces, each once, and of the Gaussian asked for, if any."""
    name = station_code(traces[0].row["network"], traces[0].row["station"])
    usable = [trace for trace in traces if np.ptp(trace.data) > 0]
    chosen = [t for t in usable if t.row["component"] == "R"] or [
        t for t in usable if t.row["component"] == "Q"
    ]
    if not chosen:
        raise GeocrustError(f"station {name} has no radial (R or Q) receiver function that is not flat.")
    if gauss is not None:
        stated = sorted({f"{trace.row['gauss']:g}" for trace in chosen})
        matching = [trace for trace in chosen if math.isclose(trace.row["gauss"], gauss, rel_tol=0.01)]
        if not matching and len(stated) > 1:
            raise GeocrustError(
                f"--gauss is {gauss:g}, but the files of station {name} have {listing(stated)}."
            )
        if not matching:
            warn(f"--gauss {gauss:g} is used in place of the {stated[0]} that the files state.")
        chosen = matching or [trace._replace(row={**trace.row, "gauss": gauss}) for trace in chosen]
    # A copy would count as evidence, and shrink the errors.
    distinct = {(hash(t.data.tobytes()), f"{t.row['slowness']} {t.row['back_azimuth']}"): t for t in chosen}
    if len(distinct) < len(chosen):
        warn("some receiver functions are given twice, and each is used once.")
    return list(distinct.values())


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


def load_observed(sources: Sequence[RfInput], reading: RfReading, seed: int = 0) -> list[Observed]:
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
