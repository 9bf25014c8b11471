"""Numbers and times in the fields of text files."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(NUMBER)


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def filled_after(lines: Sequence[str], last: int) -> list[int]:
    """The numbers of the lines after line `last` that are not blank."""
    return [number for number, line in enumerate(lines[last:], last + 1) if line.strip()]


def numbers(
    cells: Sequence[str], lines: Sequence[int], path: Path, what: str, most: float = 1e9
) -> np.ndarray:
    """Cells as numbers smaller than `most`. `lines` gives each cell's line number, for the error."""
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        values = np.array([float(cell) if is_number(cell.strip()) else np.nan for cell in cells])
    if (wrong := ~(np.abs(values) < most)).any():
        row = int(wrong.argmax())
        raise GeocrustError(f"expected {what}, not '{cells[row].strip()}'.", path, int(lines[row]))
    return values


def fortran_real(field: str, decimals: int) -> float:
    """A field as Fortran's Fw.d reads it: blanks are ignored, and without a point the last digits are decimals.

    >>> fortran_real(" 6123", 3), fortran_real("16.85", 3), fortran_real("", 3)
    (6.123, 16.85, 0.0)
    """
    text = field.replace(" ", "")
    if text in ("", ".", "-", "+"):
        return 0.0
    if not is_number(text) or not math.isfinite(float(text)):
        raise ValueError(field)
    return float(text) if "." in text else float(text) / 10**decimals


def fitted(value: float, width: int, decimals: int, what: str) -> str:
    """A number with a decimal point in `width` columns, with fewer decimals if it needs the room."""
    for kept in range(decimals, -1, -1):
        text = f"{round(value, kept) + 0.0:#{width}.{kept}f}"
        if len(text) <= width and math.isfinite(value):
            return text
    raise GeocrustError(f"{what} is {value:g}, which does not fit the format's {width} columns. Check it.")


def calendar_time(year: int, month: int, day: int, hour: int, minute: int, second: float) -> datetime:
    """Raises ValueError for what is no time. Two-digit years lie in 1950 to 2049; seconds may overflow."""
    year += 0 if year >= 100 else 1900 if year >= 50 else 2000
    if not (1700 < year < 2250 and 0 <= hour <= 24 and -1 <= minute <= 60 and abs(second) < 1000):
        raise ValueError
    return datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)


def after(times: ArrayLike, seconds: np.ndarray) -> np.ndarray:
    """Times, so many seconds later, to the microsecond."""
    return np.asarray(times, dtype="datetime64[ns]") + np.round(seconds * 1e6).astype("timedelta64[us]")
