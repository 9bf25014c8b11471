"""Lines with fixed columns, read a field at a time."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.location.fields import calendar_time, is_number


class Cards:
    """Some lines of a file. Columns count from 1 and include the last, as in a program's manual."""

    def __init__(self, path: Path, lines: list[str], numbers: Iterable[int]) -> None:
        """`lines` is the whole file, and `numbers` are those of the wanted lines, from 1."""
        self.path = path
        self.numbers = np.fromiter(numbers, dtype=int)
        self.lines = [lines[number - 1] for number in self.numbers.tolist()]
        self._file = lines

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: np.ndarray) -> "Cards":
        return Cards(self.path, self._file, self.numbers[rows])

    def require(self, right: np.ndarray, message: str) -> None:
        """Raise at the first line that is not `right`."""
        if not right.all():
            raise GeocrustError(message, self.path, int(self.numbers[right.argmin()]))

    def _fields(self, first: int, last: int) -> tuple[np.ndarray, list[str]]:
        """The different texts in some columns, and which of them each line has."""
        index, texts = pd.factorize(np.array([line[first - 1 : last] for line in self.lines], dtype=object))
        return index, [text.ljust(last - first + 1) for text in texts]

    def text(self, first: int, last: int | None = None) -> np.ndarray:
        """A field without its outer blanks."""
        index, texts = self._fields(first, last or first)
        return np.array([text.strip() for text in texts], dtype=object)[index]

    def real(self, first: int, last: int, decimals: int = 0, *, lenient: bool = False) -> np.ndarray:
        """A field as Fortran's Fw.d reads it: without a point, its last digits are decimals. Blank is NaN.

        Args:
            lenient: For a field that no result rests on: what is no number, such as `****`, is NaN too.
        """
        index, texts = self._fields(first, last)
        values = np.array([_real(text, decimals) for text in texts], dtype=float)[index]
        damaged = np.isinf(values)
        if damaged.any() and not lenient:
            text = texts[index[damaged.argmax()]].strip()
            self.require(~damaged, f"expected a number in columns {first}-{last}, not '{text}'.")
        return np.where(damaged, np.nan, values)

    def minutes(self, *fields: tuple[int, int]) -> np.ndarray:
        """The times given by the columns of year, month, day, hour and minute. A blank field is 0."""
        parts = np.nan_to_num(np.column_stack([self.real(*field) for field in fields]))
        times = calendar_minutes(parts)
        self.require(~np.isnat(times), f"expected a date and time in columns {fields[0][0]}-{fields[-1][1]}.")
        return times

    def angle(self, degrees: tuple[int, int], minutes: tuple[int, int], decimals: int = 2) -> np.ndarray:
        """Degrees, from a field of whole degrees and one of minutes; NaN if both are blank."""
        whole = self.real(*degrees)
        part = self.real(*minutes, decimals)
        self.require(~((part > 60) | (part < 0)), f"expected minutes in columns {minutes[0]}-{minutes[1]}.")
        size = np.abs(np.nan_to_num(whole)) + np.nan_to_num(part) / 60
        return np.where(np.isnan(whole) & np.isnan(part), np.nan, np.where(np.signbit(whole), -size, size))

    def holds(self, column: int, letters: str) -> np.ndarray:
        """Whether a column has one of some letters, in either case."""
        return np.isin(self.text(column), [*letters.upper(), *letters.lower()])


def _real(field: str, decimals: int) -> float:
    """NaN for a blank field, and infinity for a damaged one."""
    text = field.strip()
    if not text:
        return np.nan
    if not is_number(text):
        return np.inf
    if "." in text or not decimals or float(text) == 0:
        return float(text)
    # Compilers differ on whether blanks after the digits are zeros.
    return np.inf if field.endswith(" ") else float(text) / 10**decimals


def calendar_minutes(parts: np.ndarray) -> np.ndarray:
    """Times from rows of year, month, day, hour and minute; NaT for a row that is no time."""
    known: dict[tuple[float, ...], np.datetime64] = {}
    times = []
    for row in map(tuple, parts.tolist()):
        if row not in known:
            known[row] = _minute(row)
        times.append(known[row])
    return np.array(times, dtype="datetime64[ns]")


def _minute(parts: tuple[float, ...]) -> np.datetime64:
    try:
        if any(part % 1 != 0 or not 0 <= part < 1e4 for part in parts):
            raise ValueError
        year, month, day, hour, minute = map(int, parts)
        return np.datetime64(calendar_time(year, month, day, hour, minute, 0.0), "ns")
    except ValueError:
        return np.datetime64("NaT", "ns")
