"""Turning the text of a table's cells into numbers."""

import re

import numpy as np

MISSING = frozenset(["", "-", "--", "---", "–", "—", "?", ".", "*", "na", "n/a", "n.a.", "#n/a", "nan", "-nan"]) | {
    "null", "none", "nd", "n.d.", "nodata", "missing", "nat",
}  # fmt: skip
_NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d+)*[.,]?|[.,]\d+)([eEdD][-+]?\d+)?\s*(%|°?\s*[NSEWnsew]?)")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}([{}]\d{{3}})+({}\d*)?"
_GROUPED_POINT = re.compile(_GROUPED.format(",' ", r"\."))
_GROUPED_COMMA = re.compile(_GROUPED.format(".' ", ","))
_COMMA_DECIMAL = re.compile(r"[-+]?(\d*|[\d.' ]+),\d+([eE][-+]?\d+)?\D*")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that the cells show, or None if they show none for certain (1,234 shows none)."""
    for cell in cells:
        if is_number(cell) and not _AMBIGUOUS.fullmatch(cell):
            if _COMMA_DECIMAL.fullmatch(cell) and cell.count(",") == 1:
                return ","
            if cell.count(".") == 1:
                return "."
    return None


def to_number(cell: str, mark: str | None) -> float:
    """A cell's number, or NaN for a missing-value mark. Raises ValueError, with the cause, for anything else.

    Args:
        mark: The table's decimal mark, if it is known.
    """
    if cell.lower() in MISSING:
        return np.nan
    text = cell
    if (_GROUPED_COMMA if mark == "," else _GROUPED_POINT).fullmatch(text):
        if _AMBIGUOUS.fullmatch(text):
            raise ValueError("could be a decimal or thousands. Write it with no thousands separator")
        text = re.sub("[.' ]" if mark == "," else "[,' ]", "", text)
    try:
        value = float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", text.replace(",", ".")))
    except ValueError:
        value = np.inf
    if np.isinf(value) or "_" in text:
        raise ValueError("is not a number. Correct it, or leave the cell empty")
    return value
