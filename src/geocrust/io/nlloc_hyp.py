"""NonLinLoc's hypocentre-phase file: the origins that it found, and the picks that it was given."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.location.arrivals import arrivals_only
from geocrust.io.location.cards import calendar_minutes
from geocrust.io.location.fields import after, calendar_time, numbers
from geocrust.io.location.readings import event_names, onset_letters, polarity_letters, without_empty_columns

_OBSERVED_FIELDS = 14  # before the ">"; a prior weight may follow them
_NO_MAGNITUDE = -9.0  # and below


class NllocHyp(Format):
    """NonLinLoc's .hyp file, of one event or a summary of many."""

    name: ClassVar[str] = "nlloc-hyp"
    reads: ClassVar[tuple[type, ...]] = (Picks,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return next((line for line in probe.lines if line.strip()), "").lstrip().startswith("NLLOC ")

    def read(self, path: Path, kind: type) -> Picks:
        blocks, readings = _blocks(read_lines(path), path)
        account = Account.of(path)
        account.used("GEOGRAPHIC", "the origin of greatest likelihood")
        account.used("PHASE", "picks, with their uncertainties and prior weights")
        account.passed_over("the expected hypocentre, the error ellipsoid, rays and residuals", harmless=True)
        events = pd.DataFrame([_origin(block, path) for block in blocks])
        events["event"] = event_names(events["event"].tolist(), path)
        if len(doubtful := events["event"][events["status"] != "located"]):
            warn(f"{path}: NonLinLoc rejected or gave up these events: {listing(list(doubtful))}.")
        if events.pop("unprojected").any():
            account.passed_over(
                "positions under TRANSFORM NONE, which are km and not degrees", "The picks are kept."
            )
        return arrivals_only(Picks(events.dropna(axis="columns", how="all"), _picks(readings, path)), path)


Block = dict[str, tuple[int, list[str]]]  # each keyword's line number and words
Reading = tuple[int, int, list[str]]  # event, line number, words


def _blocks(lines: list[str], path: Path) -> tuple[list[Block], list[Reading]]:
    blocks: list[Block] = []
    readings: list[Reading] = []
    stray = []
    in_event = False
    in_phases = False
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words:
            continue
        if words[0] == "NLLOC" and not in_phases:
            blocks.append({"NLLOC": (number, line.split('"'))})
            in_event = True
        elif not in_event:
            stray.append(number)
        elif words[0] in ("PHASE", "END_PHASE", "END_NLLOC"):
            in_phases = words[0] == "PHASE"
            in_event = words[0] != "END_NLLOC"
        elif in_phases:
            observed = line.partition(">")[0].split()
            if len(observed) < _OBSERVED_FIELDS:
                raise GeocrustError("this pick is cut short. Check that the file is whole.", path, number)
            readings.append((len(blocks) - 1, number, [*observed, "1"]))
        else:
            blocks[-1][words[0]] = (number, words)
    if in_event or not blocks:
        raise GeocrustError("the file ends before END_NLLOC. Check that it is whole.", path, len(lines))
    Account.of(path).skipped(stray, "they lie outside any event")
    return blocks, readings


def _value(block: Block, keyword: str, label: str) -> float:
    """The number after a label on a keyword's line; NaN if there is none."""
    words = block.get(keyword, (0, []))[1]
    try:
        return float(words[words.index(label) + 1])
    except (ValueError, IndexError):
        return np.nan


def _origin(block: Block, path: Path) -> dict[str, Any]:
    status = "".join(block["NLLOC"][1][3:4]).lower()
    name = "".join(block.get("PUBLIC_ID", (0, []))[1][1:2])
    unprojected = block.get("TRANSFORM", (0, []))[1][1:2] == ["NONE"]
    event = {"event": "" if name == "None" else name, "status": status, "unprojected": unprojected}
    if status in ("aborted", "ignored") or "GEOGRAPHIC" not in block:
        return event
    number, words = block["GEOGRAPHIC"]
    lat, lon, depth = (_value(block, "GEOGRAPHIC", label) for label in ("Lat", "Long", "Depth"))
    try:
        year, month, day, hour, minute = map(int, words[2:7])
        time = calendar_time(year, month, day, hour, minute, float(words[7]))
        if not np.isfinite(lat + lon + depth):
            raise ValueError
    except (ValueError, IndexError):
        raise GeocrustError("expected an origin time, Lat, Long and Depth.", path, number) from None
    magnitudes = [_value(block, "QUALITY", label) for label in ("Mamp", "Mdur")]
    return {
        **event,
        "time": time,
        "lon": np.nan if unprojected else lon,
        "lat": np.nan if unprojected else lat,
        "depth": depth,
        "magnitude": next((size for size in magnitudes if size > _NO_MAGNITUDE), np.nan),
        "rms": _value(block, "QUALITY", "RMS"),
        "gap": _value(block, "QUALITY", "Gap"),
        **_errors(block),
    }


def _errors(block: Block) -> dict[str, float]:
    """Standard errors in km, from the covariance. Its x and y are east and north only in a grid that is not turned."""
    labels = {"depth_sigma": "ZZ"}
    if _value(block, "TRANSFORM", "RotCW") == 0:
        labels |= {"east_sigma": "CovXX", "north_sigma": "YY"}
    variances = {name: _value(block, "STATISTICS", label) for name, label in labels.items()}
    return {name: variance**0.5 for name, variance in variances.items() if variance > 0}


def _picks(readings: list[Reading], path: Path) -> pd.DataFrame:
    lines = [number for _, number, _ in readings]

    def text(field: int) -> list[str]:
        return ["" if words[field] == "?" else words[field] for _, _, words in readings]

    date, clock, seconds = (numbers(text(k), lines, path, "yyyymmdd hhmm seconds") for k in (6, 7, 8))
    minute = calendar_minutes(
        np.column_stack([date // 10**4, date // 100 % 100, date % 100, clock // 100, clock % 100])
    )
    if (wrong := np.isnat(minute)).any():
        raise GeocrustError("expected yyyymmdd hhmm seconds.", path, lines[wrong.argmax()])
    sigma = numbers(text(10), lines, path, "an uncertainty in s", np.inf)
    weight = numbers(text(_OBSERVED_FIELDS), lines, path, "a prior weight")
    columns = {
        "event_index": [event for event, _, _ in readings],
        "station": text(0),
        "phase": text(4),
        "time": after(minute, seconds),
        "sigma": np.where(sigma > 0, sigma, np.nan),
        "weight": np.where(weight < 0, 1.0, weight),
        "channel": text(2),
        "onset": onset_letters(text(3)),
        "polarity": polarity_letters(text(5)),
    }
    return without_empty_columns(pd.DataFrame(columns))
