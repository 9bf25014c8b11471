"""The files of the `rf` package (Eulenfeld 2020) that hold many traces: obspyh5's HDF5, and Seismic Handler's Q."""

import json
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.receiver_functions import ReceiverFunctions, RfReading, Trace
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import record_input
from geocrust.core.runtime.text import Probe
from geocrust.io.receiver_functions.checks import readable
from geocrust.io.receiver_functions.stream import from_stream, trace_of

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_Q_MAGIC = b"43981 "


class RfHdf5(RfReading, Format):
    """Receiver functions in the HDF5 files of the rf package."""

    name: ClassVar[str] = "rf-hdf5"
    reads: ClassVar[tuple[type, ...]] = (ReceiverFunctions,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if not probe.head.startswith(_HDF5_MAGIC) or b"file_format" not in probe.head:
            return False
        import h5py

        with h5py.File(probe.path, "r") as file:
            return _plain(file.attrs.get("file_format")) == "obspyh5"

    def read(self, path: Path, kind: type) -> ReceiverFunctions:
        import h5py

        with h5py.File(path, "r") as file:
            names: list[str] = []
            file.visit(names.append)
            jobs = [
                (name, partial(self._trace, file[name])) for name in names if hasattr(file[name], "dtype")
            ]
            traces = readable(jobs, f"traces in {path}")
        _account(path, "slowness", "onset", "back_azimuth", "station_elevation")
        Account.of(path).used("processing", "the Gaussian and the normalisation")
        return ReceiverFunctions.from_traces(traces)

    def _trace(self, dataset: Any) -> Trace:
        try:
            headers = {name: _plain(value) for name, value in dataset.attrs.items()}
            if isinstance(headers.get("processing"), str):  # obspyh5 before 0.5
                headers["processing"] = json.loads(headers["processing"])
            headers.update(json.loads(headers.get("_json", "{}")))
            if "delta" not in headers:
                headers["delta"] = 1 / headers["sampling_rate"]
            onset = math.nan
            if "onset" in headers:
                onset = (pd.Timestamp(headers["onset"]) - pd.Timestamp(headers["starttime"])).total_seconds()
            return trace_of(np.asarray(dataset, dtype=float), headers, onset, self)
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise GeocrustError(f"it is damaged, or no trace ({error}).") from error


class RfQ(RfReading, Format):
    """Receiver functions in Seismic Handler's Q files (.QHD with .QBN), as the rf package writes them."""

    name: ClassVar[str] = "rf-q"
    reads: ClassVar[tuple[type, ...]] = (ReceiverFunctions,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return probe.head.startswith(_Q_MAGIC) or (
            probe.path.suffix.upper() == ".QBN" and _partner(probe.path, ".QHD").is_file()
        )

    def read(self, path: Path, kind: type) -> ReceiverFunctions:
        from obspy.io.sh.core import _read_q

        headers = _partner(path, ".QHD") if path.suffix.upper() == ".QBN" else path
        samples = headers.with_suffix(".QBN")
        if not samples.is_file():
            raise GeocrustError(f"its samples should be beside it, in {samples.name}. Copy that too.")
        record_input(headers)
        record_input(samples)
        with warnings.catch_warnings(action="ignore"):
            stream = _read_q(str(headers))
        if any(len(trace.data) != trace.stats.npts for trace in stream):
            raise GeocrustError(f"{samples.name} is cut short. Copy it again.")
        _account(path, "SLOWNESS", "P-ONSET", "AZIMUTH", "COMMENT's station_elevation")
        return from_stream(stream, self)


def _partner(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix if path.suffix.isupper() else suffix.lower())


def _plain(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _account(path: Path, slowness: str, onset: str, back_azimuth: str, elevation: str) -> None:
    account = Account.of(path)
    account.used(slowness, "ray parameter", "s/deg")
    account.used(onset, "the time of the direct P")
    account.used(back_azimuth, "back azimuth", "degrees")
    account.used(elevation, "elevation", "m")
