"""FMTOMO's free-format text: a line's leading numbers count, and whatever follows them is ignored."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import read_lines


def leading_numbers(line: str) -> list[float]:
    """The numbers that a line starts with, in any of Fortran's spellings."""
    numbers = []
    for word in re.split(r"[\s,]+", line.strip()):
        found = re.fullmatch(r"(?:(\d{1,6})\*)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)", word.lower())
        if not found:
            break
        numbers += [float(found[2].replace("d", "e"))] * int(found[1] or 1)
    return numbers


def row(values: Iterable[float]) -> str:
    return " ".join(f"{value:.15g}" for value in values)


class Records:
    """A file that is read from top to bottom. Blank lines are skipped, as Fortran skips them."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise GeocrustError("no such file. Keep FMTOMO's files together in one folder.", path)
        self.path, self._next = path, 0
        lines = read_lines(path)
        self._numbers = [number for number, line in enumerate(lines, 1) if line.strip()]
        self._lines = [lines[number - 1] for number in self._numbers]

    @property
    def done(self) -> bool:
        return self._next >= len(self._lines)

    def finish(self, part: str, meaning: str, unit: str = "") -> None:
        """Record what the file was taken for. Numbers that are left over mean that a count is too small."""
        account = Account.of(self.path)
        account.used(part, meaning, unit)
        rest = self._numbers[self._next :]
        numeric = bool(rest) and bool(leading_numbers(self._lines[self._next]))
        account.skipped(rest, "what follows all that the counts announce", harmless=not numeric)

    def error(self, message: str) -> GeocrustError:
        """An error at the line that was read last."""
        return GeocrustError(message, self.path, self._numbers[self._next - 1] if self._next else 1)

    def line(self, what: str) -> str:
        if self.done:
            raise self.error(f"the file ends before {what}. It is cut short, or a count in it is wrong.")
        self._next += 1
        return self._lines[self._next - 1]

    def numbers(self, count: int, what: str) -> list[float]:
        """The next `count` numbers, which may run over several lines."""
        found: list[float] = []
        while len(found) < count:
            more = leading_numbers(self.line(what))
            if not more:
                raise self.error(f"expected {what}. FMTOMO's files cannot hold comment lines.")
            found += more
        return found[:count]

    def integers(self, count: int, what: str, least: int = 0) -> list[int]:
        found = self.numbers(count, what)
        if any(not math.isfinite(value) or value % 1 or value < least for value in found):
            raise self.error(f"expected {what}: whole numbers, {least} or more.")
        return [int(value) for value in found]

    def grid(self, shape: list[int], what: str) -> np.ndarray:
        """A grid's values, one to a line. In a reference file, an error follows each."""
        count, left = math.prod(shape), len(self._lines) - self._next
        if count > left:
            raise self.error(
                f"{what} need {count:,} lines, one value on each, but {left:,} follow. The file is cut short."
            )
        lines = self._lines[self._next : self._next + count]
        try:
            values = np.array([line.split(None, 1)[0] for line in lines], dtype=float)
        except ValueError:
            values = np.full(count, np.nan)
        if np.isfinite(values).all():
            self._next += count
        else:
            values = np.array([self._value(what) for _ in range(count)])
        return values.reshape(shape)

    def _value(self, what: str) -> float:
        line = self.line(what)
        found = leading_numbers(line)
        if not found or not math.isfinite(found[0]) or re.fullmatch(r"\s*\d+,\d+\s*", line):
            raise self.error(f"expected one of {what}: a number, with a decimal point.")
        return found[0]
