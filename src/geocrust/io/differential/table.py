"""Differential times as a table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.differential import CATALOGUE, CORRELATION, DifferentialTimes
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.output import csv_text
from geocrust.core.runtime.text import Probe
from geocrust.io.tables.layout import text_layout
from geocrust.io.tables.names import parse_heading
from geocrust.io.tables.table import Table, read_table

_EVENT = r"(event|event_?id|ev|evid|id)_?"
_HEADINGS = {
    "event_1": f"{_EVENT}(1|a|i)",
    "event_2": f"{_EVENT}(2|b|j)",
    "station": "station",
    "phase": "phase|phase_type|wave|pha",
    "dt": "(dt|tdif|differential_time)(_s)?",
    "weight": "weight|wt|cc|coefficient|correlation",
    "sigma": "(dt_)?sigma",
    "method": "method",
    "network": "network",
    "travel_time_2": "travel_time_2",
}
_REQUIRED = ("event_1", "event_2", "station", "phase", "dt")
_TEXT = ("event_1", "event_2", "station", "phase", "network")
_METHODS = {"": CORRELATION, "cc": CORRELATION, "ct": CATALOGUE, "catalog": CATALOGUE}


def _columns(headings: list[str]) -> dict[str, list[str]]:
    """The headings that may stand for each column. One that has the column's own name goes before others."""
    found = {}
    for name, pattern in _HEADINGS.items():
        alike = [heading for heading in headings if re.fullmatch(pattern, parse_heading(heading)[0])]
        if alike:
            found[name] = [heading for heading in alike if heading.lower() == name] or alike
    return found


def has_pairs(probe: Probe) -> bool:
    if not re.search(r"(?i)(ev|event|id)[_ ]?(2|b|j)\b", "\n".join(probe.lines[:50])):
        return False
    return {"event_1", "event_2"} <= set(_columns(text_layout(probe.lines, probe.path).headings or []))


def read_rows(source: Path | pd.DataFrame) -> DifferentialTimes:
    table = read_table(source, (*_REQUIRED, "weight"))
    headings = _columns(table.headings)
    if missing := [name for name in _REQUIRED if name not in headings]:
        raise table.error(f"a table of differential times needs the column {missing[0]}.")
    account = Account.of(table.path)
    columns = {}
    for name, (heading, *rivals) in headings.items():
        if rivals:
            raise table.error(f"the columns {heading} and {rivals[0]} could each be '{name}'. Rename one.")
        columns[name] = _column(table, name, heading)
        account.used(heading, name)
    for heading in table.headings:
        if [heading] not in headings.values():
            account.passed_over(f"the column {heading}")
    return DifferentialTimes(pd.DataFrame(columns))


def _column(table: Table, name: str, heading: str) -> np.ndarray:
    if name == "method":
        values = np.array([_METHODS.get(word.lower(), word.lower()) for word in table.text(heading)])
        wrong = ~np.isin(values, [CORRELATION, CATALOGUE])
        cause = f"must be {CORRELATION} or {CATALOGUE}"
    elif name in _TEXT:
        values = table.text(heading)
        wrong = (values == "") & (name in _REQUIRED)
        cause = "is missing"
    else:
        values = table.numbers(heading, "", required=name in _REQUIRED)
        wrong = (values < 0) & (name in ("weight", "sigma"))
        cause = "cannot be negative"
    if wrong.any():
        raise table.error(f"{heading} {cause}. Correct it, or remove the row.", int(wrong.argmax()))
    return values


def write_rows(item: DifferentialTimes, path: Path) -> None:
    table = item.table.astype(dict.fromkeys((*_TEXT, "method"), str))
    empty = [name for name in ("sigma", "network") if (table[name].isna() | (table[name] == "")).all()]
    path.write_text(csv_text(table.drop(columns=empty).round({"dt": 9})), encoding="utf-8")
