"""NLLOC_OBS: NonLinLoc's picks."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.picks import PICK_ERROR, UNUSED_CLASS, Picks
from geocrust.core.data.points import Stations
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.location.arrivals import Grading, by_event, only, text_column
from geocrust.io.location.fields import after, numbers
from geocrust.io.location.first_arrivals import with_good_clocks
from geocrust.io.nlloc.sources import check_labels, labels_of

_PICK = re.compile(r"\s*(\S+\s+){6}\d{8}\s+\d{1,4}\s+[-+.\deE]+\s+(GAU|BOX|FIX|NON)\b", re.IGNORECASE)
_TEXT = {"station": 0, "instrument": 1, "channel": 2, "onset": 3, "phase": 4, "polarity": 5}
_NUMBERS = {"sigma": 10, "coda": 11, "amplitude": 12, "period": 13}
_ABOUT_EVENT = ("QUALITY", "FOCALMECH", "!END_FILE")
_FIELDS = 15  # the last, a prior weight, may be absent


class Observations(Grading, Format):
    """NonLinLoc's NLLOC_OBS picks."""

    name: ClassVar[str] = "nlloc-obs"
    reads: ClassVar[tuple[type, ...]] = (Picks,)
    writes: ClassVar[tuple[type, ...]] = (Picks,)
    suffix: ClassVar[str] = ".obs"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        lines = [line for line in probe.lines[:50] if line.strip()]
        located = any(
            line.startswith(("NLLOC ", "PHASE ID")) for line in lines
        )  # a .hyp file repeats the picks
        return not located and any(map(_PICK.match, lines))

    def read(self, path: Path, kind: type) -> Picks:
        names: list[str] = []
        cells: list[str] = []
        index, places, remarks = [], [], []
        name, in_event = None, False
        for number, line in enumerate(read_lines(path), 1):
            words = line.partition(">")[0].split()
            if not line.strip() or words[:1] in (["PUBLIC_ID"], ["!END_EVENT"]):
                name, in_event = words[1] if words[1:] else name, False
            elif not words or words[0].startswith("#") or words[0] in _ABOUT_EVENT:
                remarks.append(number)
            else:
                if len(words) < _FIELDS - 1:
                    raise GeocrustError(
                        f"a pick has 14 fields, not {len(words)}. Write ? or -1 for what is unknown.",
                        path,
                        number,
                    )
                if not in_event:
                    names.append(name or str(len(names) + 1))
                    name, in_event = None, True
                cells += words[:_FIELDS] if len(words) >= _FIELDS else [*words, "1"]
                index.append(len(names) - 1)
                places.append(number)
        table: dict[str, Any] = {"event_index": index, "time": _times(cells, places, path)}
        for name, k in _TEXT.items():
            table[name] = ["" if cell == "?" else cell for cell in cells[k::_FIELDS]]
        for name, k in _NUMBERS.items():
            values = numbers(cells[k::_FIELDS], places, path, f"a number in field {k + 1}", np.inf)
            table[name] = np.where(values > 0, values, np.nan)
        weight = numbers(cells[_FIELDS - 1 :: _FIELDS], places, path, "a weight in field 15")
        table["weight"] = np.where(weight < 0, 1.0, weight)
        _account(path, remarks, {kind.upper() for kind in cells[9::_FIELDS]})
        return Picks(pd.DataFrame({"event": names}), pd.DataFrame(table))

    def write(self, item: Picks, path: Path, export: Export) -> None:
        if export.stations:
            item = labelled(item, export.stations, item.station_rows(export.stations))
        write_observations(item, path, self.pick_error)


def _account(path: Path, remarks: list[int], error_kinds: set[str]) -> None:
    account = Account.of(path)
    account.used("fields 1-6", ", ".join(_TEXT))
    account.used("fields 7-9", "time")
    account.used("field 11", "sigma", "s")
    account.used("fields 12-15", "coda, amplitude, period, weight")
    account.skipped(remarks, "comments, and an earlier location's quality or mechanism", harmless=True)
    if others := sorted(error_kinds - {"GAU"}):
        account.passed_over(
            f"the kind of error {', '.join(others)}", "Each error was taken as a Gaussian's sigma."
        )


def labelled(picks: Picks, stations: Stations, rows: np.ndarray) -> Picks:
    """The picks under the labels of their `rows` among the stations. Those of row -1 keep their names."""
    labels = np.where(rows < 0, picks.table["station"], np.array(labels_of(stations))[rows])
    return Picks(picks.events, picks.table.assign(station=labels, network=""))


def _times(cells: list[str], places: list[int], path: Path) -> np.ndarray:
    what = "yyyymmdd hhmm seconds from field 7 on"
    day, clock, seconds = (numbers(cells[k::_FIELDS], places, path, what) for k in (6, 7, 8))
    index, days = pd.factorize(day)
    dates = pd.to_datetime([f"{value:.10g}" for value in days], format="%Y%m%d", errors="coerce").to_numpy()[
        index
    ]
    wrong = np.isnat(dates) | (day < 1700e4) | (day > 2200e4) | (np.abs(seconds) > 1e5)
    if (wrong := wrong | (clock % 1 != 0) | (clock < 0) | (clock > 4800)).any():
        raise GeocrustError(f"expected {what}.", path, places[wrong.argmax()])
    return after(dates, 3600 * (clock // 100) + 60 * (clock % 100) + seconds)


def write_observations(picks: Picks, path: Path, pick_error: float = PICK_ERROR) -> None:
    """A pick that states no uncertainty gets that of its class. Its weight becomes the prior weight."""
    picks = with_good_clocks(picks, "NLLoc")
    picks = only(picks, (picks.table["phase"] != "S-P").to_numpy(), "NLLOC_OBS holds arrival times")
    table = picks.table
    if unstated := table["sigma"].isna().sum():
        note(f"{unstated:,} picks have no uncertainty, and are given {pick_error} s, doubled for each class.")
    if empty := len(picks.events) - table["event_index"].nunique():
        warn(f"{empty} events have no picks, and NLLOC_OBS cannot hold them.")
    sigma = table["sigma"].fillna(pick_error * 2 ** table["quality"].fillna(0).clip(upper=UNUSED_CLASS))
    weight = table["weight"].mask(table["quality"] >= UNUSED_CLASS, 0.0)
    table = table.assign(station=_labels(table), sigma=sigma)
    time = table["time"].dt.round("100us")
    minute = time.dt.floor("min")
    columns = [
        *(
            _each(pd.Series(text_column(table, name)), lambda text: "_".join(text.split()) or "?")
            for name in _TEXT
        ),
        _each(minute, "{:%Y%m%d %H%M}".format),
        [f"{seconds:7.4f} GAU" for seconds in (time - minute).dt.total_seconds().tolist()],
        *(
            _each(values, "{:.6g}".format)
            for _, values in table.reindex(columns=list(_NUMBERS)).fillna(-1).items()
        ),
        _each(weight, "{:.6g}\n".format),
    ]
    lines = list(map(" ".join, zip(*columns, strict=True)))
    with path.open("w", encoding="utf-8") as stream:
        for name, own in zip(picks.events["event"], by_event(picks, lines), strict=True):
            if own:
                stream.write(f"PUBLIC_ID {'_'.join(name.split())}\n{''.join(own)}\n")


def _labels(table: pd.DataFrame) -> pd.Series:
    """The stations' names, with the network in front where a name alone would stand for two."""
    pairs = table.loc[table["network"] != "", ["network", "station"]].drop_duplicates()
    shared = table["station"].isin(pairs["station"][pairs["station"].duplicated()]) & (table["network"] != "")
    labels = (
        table["station"].mask(shared, table["network"] + "." + table["station"])
        if shared.any()
        else table["station"]
    )
    check_labels(labels.unique())
    return labels


def _each(column: pd.Series, text_of: Callable[[Any], str]) -> list[str]:
    """The text of each value in a column that has few different ones."""
    index, values = pd.factorize(column)
    return np.array([text_of(value) for value in values], dtype=object)[index].tolist()
