"""Finding records in waveform files of any size and layout, and cutting windows from them."""

import functools
import glob
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import obspy
from obspy.core.util.base import ENTRY_POINTS
from obspy.core.util.decorator import uncompress_file
from obspy.core.util.misc import buffered_load_entry_point

from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.foreign import foreign_class
from geocrust.core.runtime.run import record_input, warn
from geocrust.workflows.rf.settings import Skipped

# Reading a pickle runs whatever code is in it, and ObsPy reads one just to recognise it.
_FORMATS = [name for name in ENTRY_POINTS["waveform"] if name != "PICKLE"]
# ObsPy gives libmseed one pair of callbacks for the whole process, and frees them after each file. A warning in
# another thread's file would then call freed memory. Its other readers in C are no safer.
_READING = threading.Lock()
_HEADERS = ("stlo", "stla", "stel", "cmpaz", "cmpinc", "evlo", "evla", "evdp", "mag")


class Piece(NamedTuple):
    """An unbroken run of samples in a file. Times are POSIX seconds.

    `header` has the SAC headers that are set, with the `origin` time and the picked `onset` of P. A piece of a
    stream has no file, and holds its ObsPy `trace`.
    """

    file: str
    format: str
    id: str
    start: float
    end: float
    header: dict[str, float]
    trace: Any = None

    @property
    def sensor(self) -> str:
        """The location, band and instrument codes, which a sensor's three channels share."""
        return ".".join(self.id.split(".")[2:])[:-1]


class Channel(NamedTuple):
    """The samples of one channel around an arrival."""

    id: str
    start: float
    delta: float
    data: np.ndarray
    header: dict[str, float]


def index_records(sources: Sequence[Any]) -> dict[tuple[str, str], list[Piece]]:
    """The pieces of each network and station, from the headers alone of files, folders and ObsPy streams."""
    stations: dict[tuple[str, str], list[Piece]] = {}

    def add(trace: Any, file: str, kind: str) -> None:
        stats = trace.stats
        times = stats.starttime.timestamp, stats.endtime.timestamp
        piece = Piece(file, kind, trace.id, *times, _header(stats), None if file else trace)
        stations.setdefault((stats.network, stats.station), []).append(piece)

    paths = [Path(source) for source in sources if isinstance(source, str | Path)]
    for stream in (source for source in sources if not isinstance(source, str | Path)):
        if foreign_class(stream) != "Stream":
            raise GeocrustError(
                f"records are files, folders or ObsPy streams, not a {type(stream).__name__}."
            )
        for trace in stream:
            # Splitting copies, and is recorded in the trace's headers.
            for run in trace.copy().split() if np.ma.is_masked(trace.data) else [trace]:
                add(run, "", "SAC" if "sac" in trace.stats else "")
    unread = []
    for file, named in _files(paths):
        try:
            with _READING, warnings.catch_warnings(action="ignore"):
                kind = _format_of(str(file))[0]
                stream = obspy.read(glob.escape(str(file)), kind, headonly=True)
        except Exception:  # ObsPy's readers raise anything
            if named or file.suffix.lower() not in (".xml", ".csv", ".txt", ".md", ".json", ".html", ".png"):
                unread.append(str(file))
            continue
        record_input(file)
        for trace in stream:
            add(trace, str(file.absolute()), kind)  # a worker on a cluster has a working folder of its own
    if not stations:
        raise GeocrustError(f"no record that ObsPy can read is in {listing(paths) or 'the input'}.")
    if unread:
        warn(f"{len(unread)} files hold no record that ObsPy can read, and are left out: {listing(unread)}.")
    return dict(sorted(stations.items()))


def _files(paths: Sequence[Path]) -> Iterator[tuple[Path, bool]]:
    """Each file once, and whether the user named it."""
    seen = set()
    for path in paths:
        if not path.exists():
            raise GeocrustError("no such file or folder. Check the path.", path)
        for file in sorted(path.rglob("[!.]*")) if path.is_dir() else [path]:
            if file.is_file() and (real := str(file.resolve())) not in seen:
                seen.add(real)
                yield file, file is path


@uncompress_file
def _format_of(file: str) -> list[str]:
    """A list, because ObsPy adds up the results for the members of an archive."""
    for name in _FORMATS:
        point = ENTRY_POINTS["waveform"][name]
        if buffered_load_entry_point(point.dist.name, f"obspy.plugin.waveform.{name}", "isFormat")(file):
            return [name]
    return []


def _header(stats: Any) -> dict[str, float]:
    sac = stats.get("sac", {})
    header = {name: float(str(sac[name])) for name in _HEADERS if name in sac}
    zero = stats.starttime.timestamp - float(sac.get("b", 0))
    if "o" in sac:
        header["origin"] = zero + float(sac["o"])
    picks = [name for name in ("a", *(f"t{k}" for k in range(10))) if name in sac]
    labelled = [name for name in picks if sac.get(f"k{name}", "").strip().upper() in ("P", "IP", "EP")]
    if labelled or ("a" in sac and "o" not in sac):
        header["onset"] = zero + float(sac[(labelled or ["a"])[0]])
    return header


class Archive:
    """One station's records. Only the few files last used are in memory."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.pieces = pieces
        self._starts, self._ends = np.array([(piece.start, piece.end) for piece in pieces]).T
        self._read = functools.lru_cache(6)(_read)

    def between(self, start: float, end: float) -> list[Piece]:
        return [self.pieces[k] for k in np.flatnonzero((self._starts <= end) & (self._ends >= start))]

    def channel(self, pieces: Sequence[Piece], start: float, end: float, margin: float) -> Channel:
        """One channel from `start` to `end`, with as much of the `margin` either side as has no gap."""
        name, stream = pieces[0].id, obspy.Stream()
        first, last = obspy.UTCDateTime(start - margin), obspy.UTCDateTime(end + margin)
        files = dict.fromkeys((piece.file, piece.format) for piece in pieces if piece.file)
        held = [([piece.trace], piece.format) for piece in pieces if not piece.file]
        for traces, kind in held + [
            (self._read(file, kind, name.split(".")[1]), kind) for file, kind in files
        ]:
            for trace in traces:
                stats = trace.stats
                if stats.starttime <= last and stats.endtime >= first and trace.id == name:
                    rows = _rows(stats.starttime.timestamp, stats.delta, start - margin, end + margin)
                    begins = stats.starttime + rows.start * stats.delta
                    # SAC's `scale` means different things to different programs, and SAC itself ignores it.
                    data = trace.data[rows].astype(float) * (1.0 if kind.startswith("SAC") else stats.calib)
                    stream += obspy.Trace(data, {"starttime": begins, "delta": stats.delta})
        if len({trace.stats.delta for trace in stream}) > 1:
            raise Skipped("sampling", f"{name} changes its sampling rate")
        # Overlaps that disagree become gaps.
        for run in stream.merge().split() if len(stream) > 1 else stream:
            begins, delta = run.stats.starttime.timestamp, run.stats.delta
            if begins <= start + delta and run.stats.endtime.timestamp >= end - delta:
                return Channel(name, begins, delta, np.asarray(run.data), pieces[0].header)
        late, early = min(p.start for p in pieces) - start, end - max(p.end for p in pieces)
        if max(late, early) > 0:
            side = f"starts {late:.1f} s late" if late > 0 else f"ends {early:.1f} s early"
            raise Skipped("too short", f"{name} {side} for --window")
        raise Skipped("gap", f"in {name}")


def _rows(first: float, delta: float, start: float, end: float) -> slice:
    return slice(max(math.floor((start - first) / delta), 0), math.ceil((end - first) / delta) + 1)


def _read(file: str, kind: str, station: str) -> Any:
    only = {"sourcename": f"*.{station}.*"} if kind == "MSEED" and station.isalnum() else {}
    try:
        with _READING:
            return obspy.read(glob.escape(file), kind, **only)
    except Exception as error:
        raise Skipped("unreadable", f"{file}: {' '.join(str(error).split())}") from error
