"""Receiver functions in an ObsPy Stream, with the headers that the `rf` package (Eulenfeld 2020) gives them."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from geocrust.core.data.receiver_functions import (
    KM_PER_DEGREE,
    OBSPY_HEADERS,
    ReceiverFunctions,
    RfReading,
    Trace,
    checked_slowness,
)
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.receiver_functions.checks import check_rf_kind, readable
from geocrust.io.receiver_functions.header import from_obspy
from geocrust.io.receiver_functions.sac import Sac

# Where rf keeps its headers in Seismic Handler's Q files. The rest are JSON in the comment.
_Q_HEADERS = {
    "onset": "P-ONSET",
    "slowness": "SLOWNESS",
    "back_azimuth": "AZIMUTH",
    "inclination": "INCI",
    "distance": "DISTANCE",
}
_DEFAULT_GAUSS = 0.5  # Hz, of rf's deconvolutions from version 1 on


def from_stream(stream: Iterable[Any], reading: RfReading | None = None) -> ReceiverFunctions:
    """The receiver functions of an ObsPy Stream: from `rf`, from `to_obspy`, or from SAC or Q files.

    Args:
        stream: The traces. One that cannot be understood is named in a warning, and left out.
        reading: What the user says of them.
    """
    reading = RfReading() if reading is None else reading
    jobs = [(f"trace {k} ({trace.id})", partial(_trace, trace, reading)) for k, trace in enumerate(stream, 1)]
    return ReceiverFunctions.from_traces(readable(jobs, "traces"))


def _trace(trace: Any, reading: RfReading) -> Trace:
    data, stats = np.ma.filled(trace.data.astype(float), np.nan), trace.stats
    if "onset" not in stats and "sac" in stats:
        return Sac(**reading.overrides()).trace_of(from_obspy(stats), data, "")
    headers = {name: stats.sh[key] for name, key in _Q_HEADERS.items() if key in stats.get("sh", {})}
    comment = stats.get("sh", {}).get("COMMENT", "")
    if comment.startswith("{"):
        try:
            headers.update(json.loads(comment))
        except ValueError:
            raise GeocrustError("its comment, which holds the station's place, is damaged.") from None
    headers.update(stats)
    if stats.station.count(".") == 3:  # Q files have one field for all four codes
        headers.update(
            zip(("network", "station", "location", "channel"), stats.station.split("."), strict=True)
        )
    onset = float(headers["onset"] - stats.starttime) if "onset" in headers else math.nan
    return trace_of(data, headers, onset, reading)


def trace_of(data: np.ndarray, headers: Mapping[str, Any], onset: float, reading: RfReading) -> Trace:
    """One trace from its samples, rf's headers, and the time of P after the first sample (s, or NaN)."""
    station = str(headers.get("station", ""))
    kind, phase, moveout = (str(headers.get(name, "")) for name in ("type", "phase", "moveout"))
    check_rf_kind(kind, phase, moveout, station)
    if not np.isfinite(data).all():
        raise GeocrustError("some samples are not numbers.")
    if isinstance(reading.onset, str):
        raise GeocrustError(f"only SAC files have a header '{reading.onset}'. Give --onset as a time.")
    onset, delta = onset if reading.onset is None else reading.onset, float(headers["delta"])
    if not 0 <= onset < delta * (len(data) - 1):
        raise GeocrustError("no header puts the onset of P within it. Give --onset, in s after its start.")
    channel = str(headers.get("channel", "")).upper()
    if channel != "PRF" and channel[-1:] not in ("R", "Q", "T", "Z", "L"):
        raise GeocrustError(
            f"the channel '{channel}' is not R, Q or T. If it is a raw record, run 'geocrust rf'."
        )
    row: dict[str, Any] = {name: float(headers.get(key, math.nan)) for name, key in OBSPY_HEADERS.items()}
    row.update(station=station, network=str(headers.get("network", "")), event="")
    row.update(component="R" if channel == "PRF" else channel[-1], axes_stated=channel != "PRF")
    row["back_azimuth"] %= 360
    row["slowness"] = reading.slowness or float(headers.get("slowness", math.nan)) / KM_PER_DEGREE
    if not math.isnan(row["slowness"]):
        checked_slowness(row["slowness"], "its slowness, taken in s/deg,")
    row.update(headers.get("geocrust") or _pulse(headers.get("processing", ())))
    steps = onset / delta
    start = -delta * (round(steps) if abs(steps - round(steps)) < 0.02 else steps)
    return reading.completed(Trace(start, delta, data, row))


def _pulse(processing: Iterable[str]) -> dict[str, Any]:
    """The Gaussian's a and the normalisation, as far as rf's record of its deconvolution gives them.

    rf's `gauss` is the standard deviation g of its filter in Hz, so a = π √2 g. It was defined otherwise
    before version 1.
    """
    step = next((step for step in processing if re.match(r"rf [1-9]\S*: deconvolve\(", step)), "")
    options = dict(re.findall(r"(\w+)='?([\w.+-]+)", step))
    gauss = math.nan
    if options.get("method") in ("iterative", "waterlevel", "freq", "multitaper"):
        stated = options.get("gauss", str(_DEFAULT_GAUSS))
        gauss = math.pi * math.sqrt(2) * float(stated) if stated[0].isdigit() else math.nan
    unit_area = options.get("normalize") == "None" and options.get("method") == "iterative"
    return {"gauss": gauss, "normalisation": "" if unit_area else "peak"}
