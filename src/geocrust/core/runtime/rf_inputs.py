"""Receiver functions from any source, with what the user says of them."""

import math
import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from geocrust.core.data.receiver_functions import ReceiverFunctions, RfReading, Trace, station_code
from geocrust.core.plugin import Format
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.foreign import foreign_class
from geocrust.core.runtime.inputs import RfInput
from geocrust.core.runtime.reading import detect, load, read
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.run import note, warn

_ENOUGH_TIME = 50.0  # s after P, for the multiples of any crust


def load_one(source: RfInput, reading: RfReading) -> ReceiverFunctions:
    """A file, a folder or an object, with what the user says of it."""
    if isinstance(source, str | Path):
        name = "sac" if Path(source).is_dir() else detect(source, ReceiverFunctions)
        if issubclass(registry().find(Format, name), RfReading):
            return read(source, ReceiverFunctions, format=name, **reading.overrides())
        source = read(source, ReceiverFunctions, format=name)
    if str(foreign_class(source)).endswith("Stream"):
        # Like a file, it may need the user's word to be understood at all. Its reader stands above this module.
        return pkgutil.resolve_name("geocrust.io.receiver_functions.stream:from_stream")(source, reading)
    rfs = load(source, ReceiverFunctions)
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
    chosen = _with_axes(_whole(chosen, name), name)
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


def _whole(traces: list[Trace], station: str) -> list[Trace]:
    """Without the few traces that end so early that they would cut the multiples from all the others."""
    usual_end = float(np.median([trace.end for trace in traces]))
    kept = [trace for trace in traces if trace.end >= min(0.75 * usual_end, _ENOUGH_TIME)]
    if len(kept) < len(traces):
        warn(
            f"{len(traces) - len(kept)} traces of {station} end far earlier than the others, and are left out."
        )
    return kept


def _with_axes(traces: list[Trace], station: str) -> list[Trace]:
    """Traces whose files do not name their axes are Q if together they have next to no direct P."""
    if any(trace.row.get("axes_stated") is not False for trace in traces):
        return traces
    rfs = ReceiverFunctions.from_traces(traces)
    mean = rfs.data.mean(axis=0)
    if np.interp(0, rfs.time, mean) > 0.5 * mean[rfs.time < 10].max():
        return traces
    note(f"The files of {station} do not name their axes. They have little direct P, and are taken as Q.")
    return [trace._replace(row={**trace.row, "component": "Q"}) for trace in traces]
