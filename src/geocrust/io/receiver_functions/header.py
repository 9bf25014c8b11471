"""The binary SAC file: a header of 632 bytes, then the samples, in either byte order."""

import math
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.runtime.errors import GeocrustError

SIZE = 632
_UNSET = -12345
# Each header's place among the 70 floats, the 40 integers or the 24 words of eight bytes.
_FLOATS = {
    **{"delta": 0, "depmin": 1, "depmax": 2, "b": 5, "e": 6, "o": 7, "a": 8},
    **{f"t{k}": 10 + k for k in range(10)},
    **{"stla": 31, "stlo": 32, "stel": 33, "evla": 35, "evlo": 36, "evdp": 38, "mag": 39},
    **{f"user{k}": 40 + k for k in range(10)},
    **{"baz": 52, "gcarc": 53, "depmen": 56, "cmpaz": 57},
}
_INTEGERS = {
    **{"nzyear": 0, "nzjday": 1, "nzhour": 2, "nzmin": 3, "nzsec": 4, "nzmsec": 5},
    **{"nvhdr": 6, "npts": 9, "iftype": 15, "leven": 35, "lcalda": 38},
}
_WORDS = {
    "kstnm": 0,
    "kevnm": 1,
    "ka": 5,
    "kuser0": 17,
    "kuser1": 18,
    "kuser2": 19,
    "kcmpnm": 20,
    "knetwk": 21,
}


def _width(name: str) -> int:
    return 16 if name == "kevnm" else 8


def byte_order(content: bytes) -> str | None:
    """The byte order of a SAC time series that starts with `content`; None for anything else."""
    for order in "<>" if len(content) >= SIZE else "":
        version, count = struct.unpack_from(f"{order}i8xi", content, 304)
        if version in (6, 7) and count >= 0 and struct.unpack_from(f"{order}f", content)[0] > 0:
            return order
    return None


def parse_header(content: bytes) -> dict[str, Any]:
    """The headers by name. Unset numbers are NaN and unset words are empty."""
    order = byte_order(content)
    if order is None:
        raise GeocrustError("this is not a binary SAC file.")
    numbers = struct.unpack_from(f"{order}70f40i", content)
    header: dict[str, Any] = {"order": order}
    for name, place in _FLOATS.items():
        # Seven digits are all that single precision holds: 0.05 is not 0.050000000745.
        header[name] = math.nan if numbers[place] == _UNSET else float(f"{numbers[place]:.7g}")
    header.update({name: numbers[70 + place] for name, place in _INTEGERS.items()})
    for name, place in _WORDS.items():
        word = content[440 + 8 * place :][: _width(name)].partition(b"\0")[0].decode(errors="replace")
        header[name] = word.replace(str(_UNSET), "").strip()
    return header


def from_obspy(stats: Any) -> dict[str, Any]:
    """The same, for a trace that ObsPy read from a SAC file, and that may have been cut or resampled since."""
    from obspy.io.sac.util import SacHeaderTimeError, get_sac_reftime

    sac = stats.sac
    header: dict[str, Any] = {name: float(f"{sac.get(name, math.nan):.7g}") for name in _FLOATS}
    header.update({name: str(sac.get(name, "")).replace(str(_UNSET), "").strip() for name in _WORDS})
    try:
        header["b"] = stats.starttime - get_sac_reftime(sac)
    except SacHeaderTimeError:  # ObsPy then counts from 1970
        header["b"] = stats.starttime.timestamp
    return header | {"delta": float(f"{stats.delta:.7g}"), "npts": stats.npts}


def parse_samples(content: bytes, header: Mapping[str, Any]) -> np.ndarray:
    if header["leven"] == 0 or header["iftype"] not in (1, _UNSET):
        raise GeocrustError("this SAC file is not an evenly sampled time series.")
    if len(content) < SIZE + 4 * header["npts"] or header["npts"] < 2:
        raise GeocrustError("this SAC file is cut short. Copy it again.")
    return np.frombuffer(content, f"{header['order']}f4", header["npts"], SIZE).astype(float)


def write_sac(path: Path, samples: np.ndarray, header: Mapping[str, Any]) -> None:
    floats, integers = np.full(70, _UNSET, "<f4"), np.full(40, _UNSET, "<i4")
    words = bytearray(b"-12345  " * 24)
    integers[35:39] = 1
    own = {"depmin": samples.min(), "depmax": samples.max(), "depmen": samples.mean(), "npts": len(samples)}
    end = header["b"] + header["delta"] * (len(samples) - 1)
    for name, value in {**header, **own, "e": end, "nvhdr": 6, "iftype": 1, "lcalda": 0}.items():
        if name in _INTEGERS:
            integers[_INTEGERS[name]] = value
        elif name in _FLOATS:
            floats[_FLOATS[name]] = value if math.isfinite(value) else _UNSET
        elif value:
            start, width = 8 * _WORDS[name], _width(name)
            words[start : start + width] = value.encode()[:width].ljust(width)
    path.write_bytes(floats.tobytes() + integers.tobytes() + words + samples.astype("<f4").tobytes())
