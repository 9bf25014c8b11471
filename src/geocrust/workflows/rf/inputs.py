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
from geocrust.core.receiver_functions import ReceiverFunctions, RfReading, station_code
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
    gauss = rfs.table["gauss"].fillna(reading.gauss or math.nan)
    factor = np.array([[reading.area_factor("area", a)] for a in gauss])
    table = rfs.table.assign(gauss=gauss, slowness=reading.slowness or rfs.table["slowness"])
    sigma = None if rfs.sigma is None else rfs.sigma * factor
    if isinstance(reading.onset, str):
        raise GeocrustError(f"only SAC files have a header '{reading.onset}'. Give the onset as a time.")
    return ReceiverFunctions(
        rfs.time - (reading.onset or 0), rfs.data * factor, table, sigma, rfs.correlation
    )


def load_all(sources: Sequence[RfInput], reading: RfReading) -> ReceiverFunctions:
    parts = [load_one(source, reading) for source in sources]
    return ReceiverFunctions.from_traces(trace for part in parts for trace in part.traces())


def radial(rfs: ReceiverFunctions, gauss: float | None) -> ReceiverFunctions:
    """One station's R traces, or else its Q traces, each once, and of the Gaussian asked for, if any."""
    component = rfs.table["component"].to_numpy()
    chosen = component == ("R" if (component == "R").any() else "Q")
    if not chosen.any():
        raise GeocrustError("none of the receiver functions is radial (R or Q).")
    if gauss is not None:
        stated = rfs.column("gauss")
        if not (matching := chosen & np.isclose(stated, gauss, rtol=0.01)).any():
            known = listing([f"{a:g}" for a in np.unique(stated[chosen])])
            raise GeocrustError(f"--gauss is {gauss:g}, but the files state {known}. Leave it out.")
        chosen = matching
    chosen &= np.ptp(rfs.data, axis=1) > 0
    if not chosen.any():
        raise GeocrustError("the receiver functions are flat lines.")
    # A copy would count as evidence, and shrink the errors.
    slowness, azimuth = rfs.column("slowness"), rfs.column("back_azimuth")
    keys = [(hash(rfs.data[k].tobytes()), f"{slowness[k]} {azimuth[k]}") for k in np.flatnonzero(chosen)]
    first = dict(zip(keys[::-1], np.flatnonzero(chosen)[::-1], strict=True))
    if len(first) < len(keys):
        warn("some receiver functions are given twice, and each is used once.")
    return rfs if len(first) == len(rfs) else rfs.take(sorted(first.values()))


@dataclass(frozen=True, eq=False)
class Observed:
    """The trace that a waveform inversion fits.

    Args:
        sigma: Each sample's standard error, if known. It may be zero before P.
        correlation: That of the noise at lags of 0, 1, 2, ... samples, if known.
        incidence: Degrees by which the axes are tilted; 0 for a radial trace.
        elevation: Metres; NaN if it is not known.
        traces: How many went into it.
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
    """One station's radial trace for each Gaussian. Several traces become their k = 0 harmonic."""
    rfs = load_all(sources, reading)
    names = sorted(set(map(station_code, rfs.table["network"], rfs.table["station"])))
    if len(names) > 1:
        raise GeocrustError(f"these receiver functions are of {listing(names)}. Give those of one station.")
    rfs = radial(rfs, reading.gauss)
    rfs.require("slowness", "gauss")
    found = []
    for gauss in np.unique(rfs.column("gauss")):
        alike = rfs.take(rfs.column("gauss") == gauss)
        trace = next(isotropic(alike, seed).traces())
        row = trace.row
        if len(alike) > 1:
            note(f"{len(alike)} traces with a = {gauss:g} are combined, at {row['slowness']:.4f} s/km.")
        tilt = usual_incidence(row["slowness"]) if math.isnan(row["incidence"]) else row["incidence"]
        found.append(
            Observed(
                rfs.time,
                trace.data,
                trace.sigma,
                trace.correlation,
                incidence=float(tilt) if row["component"] == "Q" else 0.0,
                traces=len(alike),
                **{name: row[name] for name in ("slowness", "gauss", "station", "lon", "lat", "elevation")},
            )
        )
    return found
