"""Turning the text of a table's cells into numbers."""

import re

import numpy as np

MISSING = frozenset(["", "-", "--", "---", "–", "—", "?", ".", "*", "na", "n/a", "n.a.", "#n/a", "nan", "-nan"]) | {
    "null", "none", "nd", "n.d.", "nodata", "missing", "nat",
}  # fmt: skip
_NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d+)*[.,]?|[.,]\d+)([eEdD][-+]?\d+)?\s*(%|°?\s*[NSEWnsew]?)")
_LONGEST = 80  # characters of a number; the patterns would take long over a whole paragraph
PLUS_MINUS = r"±|\+/-|\+-"
_DECIMAL = r"\d+(?:[.,]\d*)?"
# Degrees, then perhaps minutes and seconds, with a hemisphere before, after or in place of the degree sign.
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?) ?(?P<sign>[-+]?)(?P<degrees>{_DECIMAL})"
    rf"(?:(?: ?(?P<between>[°º˚D:NSEW]) ?| )-?(?P<minutes>{_DECIMAL}) ?['′’M]?"
    rf"(?:(?<![\d.,]) ?-?(?P<seconds>{_DECIMAL})|:(?P<clock>{_DECIMAL}))? ?(?:[\"″”]|''|′′|’’)?| ?[°º˚])?"
    r" ?(?P<after>[NSEW]?)(?:ORTH|OUTH|AST|EST)?"
)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}([{}]\d{{3}})+({}\d*)?"
_GROUPED_POINT = re.compile(_GROUPED.format(",' ", r"\."))
_GROUPED_COMMA = re.compile(_GROUPED.format(".' ", ","))
_COMMA_DECIMAL = re.compile(r"[-+]?(\d*|[\d.' ]+),\d+([eE][-+]?\d+)?\D*")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return len(cell) <= _LONGEST and _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a number with its error, or an angle in degrees and minutes."""
    if is_number(cell) or len(cell) > _LONGEST:
        return len(cell) <= _LONGEST
    if "°" in cell or "º" in cell:
        return _ANGLE.fullmatch(cell.upper()) is not None
    return ("±" in cell or "+" in cell) and is_number(split_error(cell)[0])


def split_error(cell: str) -> tuple[str, str]:
    """`44.1 ± 1.2` as its value and its error, which is "" if the cell gives none."""
    value, *error = re.split(PLUS_MINUS, cell, maxsplit=1)
    return value.strip(" ("), "".join(error).strip(" )")


def to_degrees(cell: str, hemispheres: str) -> tuple[float, bool] | None:
    """An angle such as `25°30′N`, `25 30.0`, `16W` or `S 12:30:15`, and whether it names its hemisphere.

    Args:
        hemispheres: "NS" or "EW".

    Returns:
        None if the cell is no such angle. Raises ValueError if it is one that cannot be right.
    """
    parts = _ANGLE.fullmatch(" ".join(cell.upper().split()))
    if parts is None:
        return None
    letters = re.sub("[^NSEW]", "", parts["before"] + (parts["between"] or "") + parts["after"])
    texts = (parts["degrees"], parts["minutes"], parts["seconds"] or parts["clock"])
    degrees, minutes, seconds = (float((text or "0").replace(",", ".")) for text in texts)
    if letters not in ("", *hemispheres):
        raise ValueError(
            f"is not {hemispheres[0]} or {hemispheres[1]}. Longitude and latitude may be swapped"
        )
    if max(minutes, seconds) > 60 or (minutes and degrees % 1) or (seconds and minutes % 1):
        raise ValueError("is no angle in degrees, minutes and seconds. Correct it")
    # With no whole degrees, as in `0 -30.5`, the minutes may carry the sign.
    negative = "-" in cell or letters == hemispheres[1]
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1), bool(letters)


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
