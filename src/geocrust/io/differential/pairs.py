"""Files in which a line with # names a pair of events, and a line for each station and phase follows."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from geocrust.core.data.differential import CATALOGUE, CORRELATION, DifferentialTimes
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import read_text
from geocrust.io.location.fields import NUMBER, is_number

HYPODD_STATION = 7  # letters in a station's name
GROWCLUST_STATION = 5
_NO_CORRECTION = -999.0  # hypoDD's mark of a pair whose origin-time correction is not known
_LONGEST = 1e4  # s
_PAIR = re.compile(rf"\s*#\s*(\S*\d\S*)\s+(\S*\d\S*)(?:\s+({NUMBER}))?\s*")
_WORDS = {"dt": "differential time", "time_1": "travel time", "time_2": "travel time", "weight": "weight"}


class _Blocks(NamedTuple):
    """A file's stations' lines.

    Args:
        rows: `event_1`, `event_2`, `station`, the numbers and `phase`.
        correction: For each row, the third number of its pair's line; 0 if there is none.
        lines: Each row's line number.
    """

    rows: pd.DataFrame
    correction: np.ndarray
    lines: np.ndarray


def numbers_per_line(lines: Sequence[str]) -> int | None:
    """How many numbers stand between station and phase, if the lines start as a file of pairs does."""
    paired = False
    for line in lines:
        words = line.split()
        if words and words[0].startswith("#"):
            paired = paired or _PAIR.fullmatch(line) is not None
        elif words:
            fits = paired and all(map(is_number, words[1:-1])) and words[-1][0] in "PSps"
            return len(words) - 2 if fits else None
    return None


def read_correlation(path: Path, corrected: bool, sign: int = 1) -> DifferentialTimes:
    """A dt.cc. If it is `corrected`, each pair's origin-time correction is subtracted, as hypoDD does."""
    rows, correction, lines = _read_blocks(path, ["dt", "weight"])
    account = Account.of(path)
    account.used("second column", f"travel time of {'event 1 less 2' if sign > 0 else 'event 2 less 1'}", "s")
    account.used("third column", "weight")
    if not corrected:
        if correction.any():
            account.passed_over("the origin-time corrections, which GrowClust ignores too", harmless=True)
        return DifferentialTimes(rows.assign(dt=sign * rows["dt"]))
    account.used("third number after #", "origin-time correction, subtracted from the pair's times", "s")
    unknown = np.abs(correction - _NO_CORRECTION) < 1e-3
    if unknown.all():
        raise GeocrustError(
            "every origin-time correction is -999, which means unknown. If the times count from each "
            "event's origin time, read the file without corrections: --from growclust-cc.",
            path,
        )
    account.skipped(lines[unknown].tolist(), "their pair's origin-time correction is -999, or unknown")
    return DifferentialTimes(rows.assign(dt=rows["dt"] - correction)[~unknown])


def read_catalogue(path: Path) -> DifferentialTimes:
    """A dt.ct."""
    rows = _read_blocks(path, ["time_1", "time_2", "weight"]).rows
    account = Account.of(path)
    account.used("second and third columns", "travel times of events 1 and 2", "s")
    account.used("fourth column", "weight")
    rows["dt"] = (rows.pop("time_1") - rows["time_2"]).round(9)
    rows["method"] = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [CATALOGUE])
    return DifferentialTimes(rows.rename(columns={"time_2": "travel_time_2"}))


def _read_blocks(path: Path, numbers: list[str]) -> _Blocks:
    """The lines with # are read one by one, and the many others by pandas."""
    data = read_text(path).encode() + b"\n"
    if re.search(rb"[\t\v\f]", data):
        data = data.translate(bytes.maketrans(b"\t\v\f", b"   "))
    data = re.sub(rb"\n +", b"\n", data.lstrip(b" "))
    letters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    starts = np.r_[0, ends[:-1] + 1]
    marked = letters[starts] == ord("#")
    lines = np.flatnonzero(~marked & (ends > starts)) + 1
    if not len(lines):
        raise GeocrustError("there are no differential times here.", path)

    marks = np.flatnonzero(marked)
    found = [_PAIR.fullmatch(data[a:b].decode()) for a, b in zip(starts[marks], ends[marks], strict=True)]
    is_pair = np.array([match is not None for match in found], dtype=bool)
    for line in marks[~is_pair]:
        if re.match(rb"#\s*\d+(\s|$)", data[starts[line] : ends[line]]):
            raise GeocrustError(
                "expected #, two events and perhaps an origin-time correction.", path, int(line) + 1
            )
    Account.of(path).skipped((marks[~is_pair] + 1).tolist(), "comments", harmless=True)
    pair = np.searchsorted(marks[is_pair] + 1, lines) - 1
    if pair[0] < 0:
        raise GeocrustError("expected a line with # and two events before this one.", path, int(lines[0]))

    rows = _station_lines(data, numbers, len(lines), path)
    headers = [match.groups("0") for match in found if match]
    for column, name in enumerate(("event_1", "event_2")):
        rows[name] = pd.Categorical([header[column] for header in headers])[pair]
    correction = np.array([header[2] for header in headers], dtype=float)
    return _Blocks(rows, correction[pair], lines)


def _station_lines(data: bytes, numbers: list[str], count: int, path: Path) -> pd.DataFrame:
    types = {"station": "category", **dict.fromkeys(numbers, "float64"), "phase": "category"}
    try:
        rows = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+",
            comment="#",
            header=None,
            dtype=dict(enumerate(types.values())),
            na_filter=False,
            quoting=csv.QUOTE_NONE,
        ).set_axis(list(types), axis="columns")
    except ValueError:
        _name_the_faulty_line(data, numbers, path)
    whole = len(rows) == count and all(name[:1].isalpha() for name in rows["phase"].cat.categories)
    if not (whole and (rows[numbers].abs() < _LONGEST).all(axis=None) and (rows["weight"] >= 0).all()):
        _name_the_faulty_line(data, numbers, path)
    return rows


def _name_the_faulty_line(data: bytes, numbers: list[str], path: Path) -> NoReturn:
    expected = f"expected station, {', '.join(_WORDS[name] for name in numbers)} and phase."
    for number, line in enumerate(io.BytesIO(data), 1):
        words = line.decode().partition("#")[0].split()
        if not words:
            continue
        if len(words) != len(numbers) + 2 or not words[-1][0].isalpha():
            raise GeocrustError(expected, path, number)
        for word in words[1:-1]:
            if not (is_number(word) and abs(float(word)) < _LONGEST):
                raise GeocrustError(f"{expected} '{word}' is no such number.", path, number)
        if float(words[-2]) < 0:
            raise GeocrustError("a weight cannot be negative. Give 0 to leave the time out.", path, number)
    raise GeocrustError(expected, path)


def write_correlation(item: DifferentialTimes, path: Path, program: str, width: int, sign: int = 1) -> None:
    """A dt.cc whose origin-time corrections are 0."""
    table = _writable(item, CORRELATION, program, width)
    rows = zip(table["station"], sign * table["dt"], table["weight"], table["phase"], strict=True)
    lines = [f"{station:7} {dt:10.6f} {weight:.6g} {phase}\n" for station, dt, weight, phase in rows]
    _write_blocks(table, lines, " 0.0", path)


def write_catalogue(item: DifferentialTimes, path: Path) -> None:
    """A dt.ct. hypoDD takes only the difference of the two times, so the second is 0 where it is not known."""
    table = _writable(item, CATALOGUE, "hypoDD", HYPODD_STATION)
    second = table.reindex(columns=["travel_time_2"])["travel_time_2"].fillna(0.0)
    rows = zip(table["station"], second + table["dt"], second, table["weight"], table["phase"], strict=True)
    _write_blocks(table, ["{:7} {:10.6f} {:10.6f} {:.6g} {}\n".format(*row) for row in rows], "", path)


def _writable(item: DifferentialTimes, method: str, program: str, width: int) -> pd.DataFrame:
    """The rows that such a file can hold, with their errors as weights and their phases as P or S."""
    table = item.table
    own = table["method"] == method
    if own.any() and not own.all():
        warn(f"the file holds {method} times only, so {(~own).sum():,} others are left out.")
        table = table[own]
    wave = table["phase"].astype(str).str.extract(r"^([PSps])[gGnNbB*1]?$", expand=False).str.upper()
    if wave.isna().any():
        warn(f"{program} knows only first P and S, so {wave.isna().sum():,} other times are left out.")
    if table["sigma"].notna().any():
        warn("the format has no errors, so each weight is scaled by the least error over its own.")
        table = table.assign(weight=table["weight"] * (table["sigma"].min() / table["sigma"]).fillna(1.0))
    table = table.assign(phase=wave)[wave.notna()]

    events = sorted({*table["event_1"].unique(), *table["event_2"].unique()})
    if named := [name for name in events if not re.fullmatch(r"[0-9]{1,9}", name)]:
        raise GeocrustError(
            f"{program} knows events by numbers of up to nine digits, not {listing(named)}. "
            "Number them, here and in the catalogue."
        )
    stations = list(table["station"].unique())
    if odd := [name for name in stations if not re.fullmatch(r"[^\s#]+", name)]:
        raise GeocrustError(f"a station's name cannot hold a blank or #: {listing(odd)}. Rename them.")
    if long := [name for name in stations if len(name) > width]:
        warn(f"{program} reads only {width} letters of a station's name. Shorten these: {listing(long)}.")
    if (table.groupby("station", observed=True)["network"].nunique() > 1).any():
        raise GeocrustError(
            "the format has no networks, and some stations differ only in theirs. Rename them."
        )
    return table


def _write_blocks(table: pd.DataFrame, lines: list[str], correction: str, path: Path) -> None:
    blocks = table.groupby(["event_1", "event_2"], observed=True, sort=False).indices
    with path.open("w", encoding="utf-8") as stream:
        for (first, second), rows in sorted(blocks.items(), key=lambda block: block[1][0]):
            stream.write(f"# {first} {second}{correction}\n" + "".join(lines[row] for row in rows))
