"""Reading Nordic events, through ObsPy."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.arrivals import arrivals_only
from geocrust.io.location.fields import is_number

NAME_COMMENT = "EVENT NAME: "
_WIDTH = 80
_COLUMNS = [
    "event_index",
    "station",
    "network",
    "location",
    "channel",
    "phase",
    "time",
    "quality",
    "onset",
    "polarity",
]
# For each type of line: seconds, latitude, longitude and depth.
_ORIGIN_NUMBERS = {
    "1": ((16, 20), (23, 30), (30, 38), (38, 43)),
    "H": ((16, 22), (23, 32), (33, 43), (44, 52)),
}
_POLARITIES = {"positive": "U", "negative": "D"}


def read_nordic(path: Path) -> Picks:
    events: list[dict[str, Any]] = []
    rows: list[tuple[Any, ...]] = []
    for number, lines in _blocks(read_lines(path)):
        # A compact file is one block, with a line for each event.
        for line, event in zip(lines, _parsed(lines, path, number), strict=False):
            rows += [(len(events), *_pick(pick)) for pick in event.picks]
            events.append({"event": _name(lines) or len(events) + 1, **_origin(event, line)})
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["time"] = pd.to_datetime(table["time"], unit="ns")
    return arrivals_only(Picks(pd.DataFrame(events), table), path)


def _blocks(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The runs of lines between blank ones, each with its first line's number."""
    block: list[str] = []
    for number, line in enumerate([*lines, ""], 1):
        if line.strip():
            block.append(line.rstrip().ljust(_WIDTH))
        elif block:
            yield number - len(block), block
            block = []


def _parsed(lines: list[str], path: Path, number: int) -> list[Any]:
    from obspy.io.nordic.core import read_nordic as parse

    for offset, line in enumerate(lines):
        if offset and line[_WIDTH - 1] in " 4" and len(line.rstrip()) < 25:
            raise GeocrustError(
                "this pick has no whole time. Check that the file is whole.", path, number + offset
            )
    _check_origins(lines, path, number)
    # The first line of an event need not carry its type, but ObsPy wants it.
    text = "\n".join([lines[0][: _WIDTH - 1] + "1", *lines[1:], ""])
    headings = [line for line in lines if line.startswith(" STAT ") and line[_WIDTH - 1] == "7"]
    layout = "UKN" if not headings else "NEW" if "NTLO" in headings[0] else "OLD"
    if not headings and any(line[_WIDTH - 1] in " 4" for line in lines[1:]):
        text += f"{' STAT':{_WIDTH - 1}}7\n"
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            return list(parse(io.StringIO(text), nordic_format=layout))
    except Exception as error:  # ObsPy raises whatever a misplaced column leads to
        raise GeocrustError(
            f"the event that starts here is not in Nordic's columns ({error}).", path, number
        ) from error


def _check_origins(lines: list[str], path: Path, number: int) -> None:
    """ObsPy takes a damaged number of an origin for a missing one."""
    for offset, line in enumerate(lines):
        for start, end in _ORIGIN_NUMBERS.get(line[_WIDTH - 1] if offset else "1", ()):
            if (field := line[start:end].strip()) and not is_number(field):
                raise GeocrustError(
                    f"expected a number in columns {start + 1}-{end}, not '{field}'.", path, number + offset
                )


def _name(lines: list[str]) -> str:
    named = (line[1 : _WIDTH - 1] for line in lines if line[1:].startswith(NAME_COMMENT))
    return next(named, "").removeprefix(NAME_COMMENT).strip()


def _origin(event: Any, line: str) -> dict[str, Any]:
    origin = event.origins[0]
    quality, size = origin.quality or {}, line[55:59].strip()
    values = {
        "lon": origin.longitude,
        "lat": origin.latitude,
        "depth": None if origin.depth is None else origin.depth / 1000,
        "magnitude": size if is_number(size) else None,  # ObsPy skips one that names no scale
        "rms": quality.get("standard_error"),
        "gap": quality.get("azimuthal_gap"),
    }
    numbers = {name: np.nan if value is None else float(value) for name, value in values.items()}
    return {"time": pd.Timestamp(origin.time.ns), **numbers}


def _pick(pick: Any) -> tuple[Any, ...]:
    stream = pick.waveform_id
    codes = (stream.station_code, stream.network_code, stream.location_code, stream.channel_code)
    quality = pick.get("extra", {}).get("nordic_pick_weight", {}).get("value")
    return (
        *(code or "" for code in codes),
        pick.phase_hint or "",
        pick.time.ns,
        float(quality or 0),
        (pick.onset or "")[:1].upper(),
        _POLARITIES.get(pick.polarity, ""),
    )
