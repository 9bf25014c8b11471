"""Receiver functions in SAC files, where each program has its own use for the headers."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.data.receiver_functions import (
    KM_PER_DEGREE,
    SLOWNESS_RANGE,
    ReceiverFunctions,
    RfReading,
    Trace,
    checked_slowness,
    station_code,
)
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.output import safe_name
from geocrust.core.runtime.run import record_input, warn
from geocrust.core.runtime.text import Probe, read_bytes
from geocrust.io.receiver_functions.checks import check_rf_kind, readable
from geocrust.io.receiver_functions.header import SIZE, byte_order, parse_header, parse_samples, write_sac

_VERSION = "format1"
_PER_KM = {"s/km": 1.0, "s/deg": KM_PER_DEGREE, "s/rad": 6371.0}


class HeaderUse(NamedTuple):
    """The headers that a program uses. With no `onset` header, the direct P is at time 0."""

    slowness: str
    gauss: str = ""
    onset: str = ""
    incidence: str = ""
    normalisation: str = "area"
    elevation_unit: str = "m"


_FLAVOURS = {
    "geocrust": HeaderUse("user0", "user1", "a", "user2"),
    "rf": HeaderUse("user1:s/deg", onset="a", incidence="user0", normalisation="peak"),
    "seispy": HeaderUse("user0", "user1"),
    "cps": HeaderUse("user4", "user0"),
    "ears": HeaderUse("user2", "user1", "a"),
    "hk": HeaderUse("user0"),
    "funclab": HeaderUse("user1:s/rad", "user0", elevation_unit="km"),
    "pyglimer": HeaderUse("user1:s/deg", onset="a", normalisation="peak"),
}
_HIGHEST_STATION = 9.0  # km
_LABELS = {"geocrust": "geocrust", "rf": "rf", "ray para": "seispy", "rftn": "cps"}


class Sac(RfReading, Format):
    """Receiver functions in SAC, a file or a folder: ours, rf, seispy, CPS, EARS, hk, FuncLab, PyGLImER."""

    name: ClassVar[str] = "sac"
    reads: ClassVar[tuple[type, ...]] = (ReceiverFunctions,)
    writes: ClassVar[tuple[type, ...]] = (ReceiverFunctions,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if not probe.path.is_dir():
            return byte_order(probe.head) is not None
        # A result folder or a project may hold SAC files further down; those are not what it is.
        return any(byte_order(_head(file)) for file in islice(_files(probe.path, 1), 200))

    def read(self, path: Path, kind: type) -> ReceiverFunctions:
        files = [file for file, _ in sac_files(path)] if path.is_dir() else [path]
        if not files:
            raise GeocrustError("this folder holds no SAC files. Name the receiver functions themselves.")
        return ReceiverFunctions.from_traces(self.read_traces(files, f"files in {path}", Account.of(path)))

    def read_traces(self, files: Iterable[Path], things: str, account: Account | None = None) -> list[Trace]:
        """The traces of the files that can be read. A warning counts the other `things`."""
        return readable([(str(file), partial(self._read_trace, file, account)) for file in files], things)

    def _read_trace(self, path: Path, account: Account | None) -> Trace:
        content = read_bytes(path)
        header = parse_header(content)
        trace = self.trace_of(header, parse_samples(content, header), path.name)
        if account is not None:
            self._report(account, self._flavour(header, path.name))
        return trace

    def _report(self, account: Account, flavour: HeaderUse) -> None:
        """Record what each header was taken for."""
        slowness, _, unit = (self.slowness_header or flavour.slowness).partition(":")
        onset = flavour.onset if self.onset is None else self.onset
        if not self.slowness:
            account.used(slowness, "ray parameter", unit or "s/km")
        if flavour.gauss:
            account.used(flavour.gauss, "the Gaussian's a")
        account.used(onset if onset and isinstance(onset, str) else f"time {onset or 0:g}", "the direct P")
        account.used("baz", "back azimuth", "degrees")
        account.used("stel", "elevation", flavour.elevation_unit)

    def trace_of(self, header: Mapping[str, Any], data: np.ndarray, file_name: str) -> Trace:
        """The trace that a file's headers and samples stand for."""
        if not np.isfinite(data).all():
            raise GeocrustError("some samples are not numbers. Leave this file out.")
        flavour = self._flavour(header, file_name)
        in_km = flavour.elevation_unit == "km" and abs(header["stel"]) < _HIGHEST_STATION
        row = {
            "station": header["kstnm"],
            "network": header["knetwk"],
            "event": header["kevnm"] if flavour is _FLAVOURS["geocrust"] else "",
            "component": _component(header, file_name),
            "slowness": self.slowness or _slowness(header, self.slowness_header or flavour.slowness),
            "gauss": header.get(flavour.gauss, math.nan),
            "normalisation": "peak" if header["kuser1"] == "unitpeak" else flavour.normalisation,
            "back_azimuth": header["baz"] % 360,
            "incidence": header.get(flavour.incidence, math.nan),
            "lon": header["stlo"],
            "lat": header["stla"],
            "elevation": header["stel"] * (1000 if in_km else 1),
            "distance": header["gcarc"],
            "axes_stated": flavour is not _FLAVOURS["pyglimer"],
        }
        return self.completed(Trace(self._start(header, flavour), header["delta"], data, row))

    def _flavour(self, header: Mapping[str, Any], file_name: str) -> HeaderUse:
        name = self.flavour or _LABELS.get(header["kuser0"].lower())
        if not name and header["kcmpnm"].upper() in ("PRF", "SRF"):
            name = "pyglimer"
        if name == "geocrust" and header["kuser2"].startswith("format") and header["kuser2"] != _VERSION:
            raise GeocrustError("a newer geocrust wrote this file. Upgrade to read it.")
        if name in ("rf", "pyglimer"):
            check_rf_kind(header["kuser0"], header["kuser1"], header["kuser2"], header["kstnm"])
        if name == "seispy":
            check_rf_kind("", header["ka"], "", header["kstnm"])
        if name:
            return _FLAVOURS[name]
        if header["kuser2"].lower() == "rayparam":
            return _FLAVOURS["ears"]
        if file_name.lower().endswith((".eqr", ".eqt")):
            return _FLAVOURS["funclab"]
        if SLOWNESS_RANGE[0] <= header["user0"] <= SLOWNESS_RANGE[1] and not header["kuser0"]:
            return _FLAVOURS["hk"]
        if (self.slowness or self.slowness_header) and self.onset is not None:
            return HeaderUse("")
        raise GeocrustError(
            "its headers give no ray parameter and onset in a way that geocrust knows. Give --flavour, or "
            "--onset with --slowness or --slowness-header. If it is a raw record, run 'geocrust rf' first."
        )

    def _start(self, header: Mapping[str, Any], flavour: HeaderUse) -> float:
        """The time of the first sample, counted from the direct P."""
        place = flavour.onset if self.onset is None else self.onset
        onset = header.get(place.lower(), math.nan) if place and isinstance(place, str) else place or 0.0
        if not isinstance(onset, float) or math.isnan(onset):
            raise GeocrustError(f"the header '{place}' does not give the onset of P. Give it with --onset.")
        steps = (header["b"] - onset) / header["delta"]
        if not -header["npts"] + 1 < steps <= 0 or (steps == 0 and place == ""):
            raise GeocrustError(
                f"the direct P should be at {onset:g} s, but the record has {header['npts']} samples from "
                f"{header['b']:g} s. Say where P is with --onset."
            )
        return header["delta"] * (round(steps) if abs(steps - round(steps)) < 0.02 else steps)

    def write(self, item: ReceiverFunctions, path: Path, export: Export) -> None:
        """One trace to a name that ends in .sac; otherwise a folder, with a folder for each station."""
        item.require("slowness")
        if path.suffix.lower() == ".sac":
            if len(item) > 1:
                raise GeocrustError(
                    f"a SAC file holds one trace, not {len(item)}. Name a folder as the output."
                )
            return write_trace(next(item.traces()), path)
        taken: set[Path] = set()
        for number, trace in enumerate(item.traces(), 1):
            row = trace.row
            folder = path / safe_name(station_code(row["network"], row["station"]))
            file = folder / safe_name(f"{row['event'] or f'{number:04d}'}.{row['component']}.sac")
            file = file.with_name(f"{number:04d}.{file.name}") if file in taken else file
            taken.add(file)
            folder.mkdir(parents=True, exist_ok=True)
            write_trace(trace, file)


def write_trace(trace: Trace, path: Path) -> None:
    row = trace.row
    if len(row["station"].encode()) > 8:
        raise GeocrustError(f"SAC holds eight letters of a station's name, and '{row['station']}' has more.")
    numbers = {
        **{"user0": "slowness", "user1": "gauss", "user2": "incidence", "user3": "fit", "user4": "snr"},
        **{"stlo": "lon", "stla": "lat", "stel": "elevation", "baz": "back_azimuth", "gcarc": "distance"},
        **{"evlo": "event_lon", "evla": "event_lat", "evdp": "event_depth", "mag": "magnitude"},
    }
    words = {"kstnm": "station", "knetwk": "network", "kevnm": "event", "kcmpnm": "component"}
    header = {name: row[column] for name, column in (numbers | words).items() if column in row}
    onset = pd.Timestamp(0 if pd.isna(row.get("onset")) else row["onset"])
    header.update(nzyear=onset.year, nzjday=onset.day_of_year, nzhour=onset.hour, nzmin=onset.minute)
    header.update(nzsec=onset.second, nzmsec=onset.microsecond // 1000, a=0.0, ka="P")
    header.update(b=trace.start, delta=trace.delta, kuser0="geocrust", kuser2=_VERSION)
    header["kuser1"] = "unitpeak" if row["normalisation"] == "peak" else "unitarea"
    write_sac(path, trace.data, header)


def sac_files(folder: Path) -> Iterator[tuple[Path, bytes]]:
    """The SAC files in a folder and in those below it, in order, each with its header."""
    broken = []
    for file in _files(folder, 4):
        try:
            head = _head(file)
        except GeocrustError:
            head = b""
        if byte_order(head):
            yield file, head
        elif file.suffix.lower() in (".sac", ".itr", ".itt", ".eqr", ".eqt"):
            broken.append(str(file))
    if broken:
        warn(f"{len(broken)} files are not whole binary SAC files, and are left out: {listing(broken, 3)}.")


def files_by_station(paths: Iterable[Path]) -> tuple[dict[tuple[str, str], list[str]], list[Path]]:
    """The SAC files of each network and station, found by their headers; then the paths that hold none.

    The files' paths are absolute, since a worker on a cluster has a working folder of its own.
    """
    stations: dict[tuple[str, str], list[str]] = {}
    others = []
    for path in paths:
        found = sac_files(path) if path.is_dir() else [(path, _head(path))]
        empty = True
        for file, head in found:
            if byte_order(head):
                header, empty = parse_header(head), False
                record_input(file)
                stations.setdefault((header["knetwk"], header["kstnm"]), []).append(str(file.absolute()))
        others += [path] * empty
    return stations, others


def _files(folder: Path, levels: int) -> Iterator[Path]:
    entries = sorted((e for e in os.scandir(folder) if not e.name.startswith(".")), key=lambda e: e.name)
    yield from (Path(entry.path) for entry in entries if entry.is_file())
    for entry in entries if levels else ():
        if entry.is_dir():
            yield from _files(Path(entry.path), levels - 1)


def _head(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(SIZE)
    except OSError as error:
        raise GeocrustError(f"{error.strerror}. Check the path.", file) from error


def _slowness(header: Mapping[str, Any], place: str) -> float:
    name, _, unit = place.partition(":")
    if math.isnan(header[name]):
        raise GeocrustError(f"the ray parameter ({name}) is not set. Give --slowness or --slowness-header.")
    return checked_slowness(header[name] / _PER_KM[unit or "s/km"], f"the ray parameter from {name}")


def _component(header: Mapping[str, Any], file_name: str) -> str:
    """R, Q or T, or the Z or L that some programs store beside them."""
    by_suffix = re.search(r"\.(?:eq|it)([rtz])$", file_name.lower())
    by_name = re.search(r"[._]([rqtzl])i?(\.sac)?$", file_name.lower())
    if by_suffix:
        return by_suffix[1].upper()
    if (letter := header["kcmpnm"][-1:].upper()) in ("R", "Q", "T", "Z", "L"):
        return letter
    if by_name:
        return by_name[1].upper()
    return "T" if abs((header["cmpaz"] - header["baz"]) % 180 - 90) < 0.5 else "R"
