"""Lines of numbers in a fixed order, and the checks that velocity models share."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from geocrust.core.model.quantities import title_of, unit_of
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.tables.names import QUANTITIES

NumberedLines = Sequence[tuple[int, str]]


def filled_lines(lines: Sequence[str]) -> list[tuple[int, str]]:
    """The lines that hold more than a comment, each with its number."""
    bare = ((number, line.partition("#")[0].partition("//")[0]) for number, line in enumerate(lines, 1))
    return [(number, line.strip()) for number, line in bare if line.strip(" \t,;")]


def words_of(line: str) -> list[str]:
    """A line's words, parted by blanks, semicolons or commas. Decimal commas become points."""
    if "." not in line and re.search(r"\d[\s;]+[-+\d]", line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    return re.findall(r'[^\s;,"]+', line)


def numbers_of(line: str) -> list[float]:
    """A line's numbers; none if it holds anything else."""
    try:
        numbers = [float(word.lower().replace("d", "e")) for word in words_of(line)]
    except ValueError:
        return []
    return numbers if np.isfinite(numbers).all() else []


def number_table(rows: NumberedLines, width: int, what: str, path: Path) -> np.ndarray:
    """The rows as an array. Each must hold `width` numbers, which `what` names for the error message."""
    if not rows:
        raise GeocrustError(f"no rows of numbers were found. Each should give {what}.", path)
    try:
        table = np.loadtxt([line for _, line in rows], ndmin=2)
        if table.shape[1] == width and np.isfinite(table).all():
            return table
    except ValueError:
        pass  # another separator, or a fault that the loop will name
    parsed = []
    for number, line in rows:
        parsed.append(numbers_of(line))
        if len(parsed[-1]) != width:
            raise GeocrustError(
                f"expected {width} numbers: {what}. Check that the file is whole.", path, number
            )
    return np.array(parsed)


def account_for_columns(path: Path, names: Sequence[str]) -> None:
    """Record the columns of a format that has them in a fixed order, and in geocrust's units."""
    for k, name in enumerate(names, 1):
        Account.of(path).used(f"column{k}", name, unit_of(name).strip("1"))


def check_values(fields: Mapping[str, np.ndarray], rows: NumberedLines, path: Path) -> None:
    """Refuse velocities and densities that no rock has. Each field has one value, or one row, per line."""
    faults = {
        f"the {title_of(name)} is impossible in {unit_of(name)}": (values < 0)
        | (values > QUANTITIES[name].most)
        for name, values in fields.items()
        if name in ("vp", "vs", "density")
    }
    if "vp" in fields and "vs" in fields:
        faults["Vs is not below Vp"] = fields["vs"] >= fields["vp"]
    for cause, wrong in faults.items():
        if wrong.any():
            line = rows[np.nonzero(wrong)[0][0]][0]
            raise GeocrustError(f"{cause}. Check the units and the order of the columns.", path, line)
