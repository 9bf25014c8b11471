"""Turning the text of a table's cells into dates and times."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from geocrust.io.tables.cells import MISSING, is_number

Refusal = Callable[[str, int], Exception]
"""Makes the error for a message about a row."""

_EPOCH = re.compile(r"(\d{9,10}|\d{13}|\d{16}|\d{19})([.,]\d*)?|\d\.\d+[eE]\+?0?[89]")
_EPOCH_RANGE = (1e8, 4e9)  # s: 1973 to 2096. Smaller numbers are more likely to count from something else


def to_times(column: list[str], refusal: Refusal) -> np.ndarray:
    """Cells as UTC, with NaT for missing ones. Each different cell is read once."""
    index, distinct = pd.factorize(np.array(column, dtype=object))
    rows = np.unique(index, return_index=True)[1]
    cells = pd.Series(distinct, dtype=object)
    missing = cells.str.lower().isin(MISSING)
    given = cells[~missing]
    if len(given) and all(_EPOCH.fullmatch(cell) for cell in given):
        return _from_epoch(cells.mask(missing), rows, refusal)[index]
    parsed = pd.to_datetime(cells.mask(missing), format="ISO8601", utc=True, errors="coerce")
    parsed = parsed.where(cells.str.len() >= 8).dt.tz_localize(None).astype("datetime64[ns]")
    for k in np.flatnonzero(parsed.isna() & ~missing):
        parsed.iloc[k] = _spelt_out(cells.iloc[k], int(rows[k]), refusal)
    return parsed.to_numpy()[index]


def _from_epoch(cells: pd.Series, rows: np.ndarray, refusal: Refusal) -> np.ndarray:
    """Seconds since 1970, or by their number of digits milli-, micro- or nanoseconds."""
    given = cells.dropna()
    if (given.str.len() == 10).all():
        for calendar in ("%y%m%d%H%M", "%Y%m%d%H"):
            # One count of seconds in forty can pass for a date, so a few rows tell the two apart.
            if len(given) > 2 and pd.to_datetime(given, format=calendar, errors="coerce").notna().all():
                raise refusal(
                    f"'{given.iloc[0]}' could be a date or seconds since 1970. Write it as 2016-10-14T03:25.",
                    int(rows[given.index[0]]),
                )
    count = cells.str.replace(",", ".").astype(float).to_numpy()
    seconds = count / 1000.0 ** np.maximum(np.ceil(np.log10(np.maximum(count, 1) / 1e10) / 3), 0)
    if (wrong := (seconds < _EPOCH_RANGE[0]) | (seconds > _EPOCH_RANGE[1])).any():
        k = int(wrong.argmax())
        raise refusal(f"'{cells.iloc[k]}' is no time in seconds since 1970.", int(rows[k]))
    microseconds = np.round(np.nan_to_num(seconds) * 1e6).astype("int64").astype("datetime64[us]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "ns"), microseconds.astype("datetime64[ns]"))


def _spelt_out(cell: str, row: int, refusal: Refusal) -> pd.Timestamp:
    numeric = re.match(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{2,4})\b", cell)
    day_first = numeric is not None and (numeric[2] == "." or int(numeric[1]) > 12)
    if numeric and (
        len(numeric[4]) < 4 or not (day_first or int(numeric[3]) > 12 or numeric[1] == numeric[3])
    ):
        raise refusal(f"the date '{cell}' can be read in two ways. Write it as 2016-10-14.", row)
    try:
        if not re.search(r"\d{4}", cell) or is_number(cell):
            raise ValueError
        stamp = pd.to_datetime(re.sub(r"(:\d\d),(\d)", r"\1.\2", cell), utc=True, dayfirst=day_first)
        return stamp.tz_localize(None).as_unit("ns")
    except (ValueError, OverflowError):
        raise refusal(f"'{cell}' is no date and time. Write it as 2016-10-14T03:25:07.5.", row) from None
