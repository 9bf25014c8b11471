"""What each column of a table is: by the user's word, or else by its heading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from geocrust.core.runtime.column_names import IGNORED, ColumnNames, names_for, unclaimed_names
from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.core.runtime.run import current_run
from geocrust.io.tables.cells import MISSING, PLUS_MINUS, is_number, is_value, split_error
from geocrust.io.tables.layout import Layout
from geocrust.io.tables.names import QUANTITIES, Meaning, is_known, meaning_of, simplified, unit_named

_HEMISPHERES = {"lat": {"N", "S", "NORTH", "SOUTH"}, "lon": {"E", "W", "EAST", "WEST"}}
# The endings of a column that goes with one of whole degrees, as in "Lat (min)", `latm` or `lon_sec`.
_SIXTIETHS = (r"m|mm|mins?|minutes?|arcmin", r"s|ss|secs?|seconds?|arcsec")
_PLAIN = ("weight", "class", "vpvs", "station", "event", "phase", "time", "magnitude")  # these have no unit
_ANGLE_WORDS = {"lat": "latitude|lat|la", "lon": "longitude|long|lon|lo"}


@dataclass(frozen=True)
class Column:
    """A column of text.

    Args:
        written: Its heading in the file, or `column3` for the third of a file without a header.
        heading: What it is called here: `written`, unless the user renamed it or it was put together.
        given: The user named it, which outranks a heading that means the same.
    """

    written: str
    heading: str
    meaning: Meaning
    cells: list[str]
    given: bool = False

    @property
    def name(self) -> str:
        return self.meaning.name

    @property
    def ignored(self) -> bool:
        return self.given and self.name.endswith("_ignored")


def columns_of(path: str | Path, layout: Layout, usual: Sequence[str]) -> list[Column]:
    """A table's columns, with each position in one column and each ± error in its own.

    Args:
        usual: The names of the first columns of a file that has no header.
    """
    width = len(layout.headings or layout.rows[0][1])
    cells = [list(column) for column in zip(*(row for _, row in layout.rows), strict=False)] or [[]] * width
    written = [heading or f"column{k + 1}" for k, heading in enumerate(layout.headings or [""] * width)]
    given = _given_names(path, written, layout)
    taken = {meaning_of(name.lstrip("-")).name for name in given.values()}
    columns = []
    for k, heading in enumerate(written):
        if k in given:
            columns.append(_renamed(heading, given[k], cells[k]))
            continue
        if layout.headings is None and k < len(usual) and meaning_of(usual[k]).name not in taken:
            heading = heading if usual[k] in written else usual[k]
        meaning = meaning_of(heading)
        if meaning.name in taken:
            heading = f"{heading}_given"
            meaning = Meaning(simplified(heading))
        columns.append(Column(written[k], heading, meaning, cells[k]))
    for angle in _HEMISPHERES:
        columns = _with_whole_angle(columns, angle)
    return _with_errors_apart([_with_unit_apart(column) for column in columns])


def _given_names(path: str | Path, written: list[str], layout: Layout) -> dict[int, str]:
    """The user's names for the columns, by their places from 0."""
    own = names_for(path)
    # The remarks at the rows' ends need no name.
    numbered = max(
        (k + 1 for _, cells in layout.rows[:20] for k, cell in enumerate(cells) if is_value(cell)), default=0
    )
    free = unclaimed_names(len(written)) or unclaimed_names(numbered)
    if own is None and free and _would_suit(free, written, layout.headings is not None):
        free.file = Path(path)  # from here on they stand for this file alone
        own = free
    given: dict[int, str] = {}
    if own and own.in_order:
        if len(own.in_order) > len(written):
            raise GeocrustError(
                f"it has {len(written)} columns, and {len(own.in_order)} are named: {own}. Give one name for each.",
                path,
            )
        given = dict(enumerate(own.in_order))
        own.used = True
    for names in [own] if own else [names for names in current_run().columns if names.file is None]:
        for heading, name in names.by_heading.items():
            places = _places_of(heading, written)
            if not places and own:
                raise GeocrustError(unknown("column", heading, written), path)
            given |= dict.fromkeys(places, name)
            names.used |= bool(places)
    return given


def _would_suit(names: ColumnNames, written: list[str], headed: bool) -> bool:
    """Names for no file in particular pass over a table whose header is understood, and is about other things."""
    own = {meaning_of(heading).name for heading in written}
    wanted = {meaning_of(name.lstrip("-")).name for name in names.in_order}
    return not headed or not all(map(is_known, own)) or 2 * len(own & wanted) > len(wanted)


def _places_of(heading: str, written: list[str]) -> list[int]:
    number = re.fullmatch(r"(?:column)?(\d+)", heading.lower())
    if number and heading not in written and 1 <= int(number[1]) <= len(written):
        return [int(number[1]) - 1]
    exact = [k for k, other in enumerate(written) if other == heading]
    alike = [k for k, other in enumerate(written) if simplified(other) == simplified(heading)]
    return exact or alike or [k for k, other in enumerate(written) if meaning_of(other).name == heading]


def _renamed(written: str, name: str, cells: list[str]) -> Column:
    """A column under the user's name. It keeps the unit of its heading, unless the name gives another."""
    if name == IGNORED:
        return Column(written, f"{written}_ignored", Meaning(f"{simplified(written)}_ignored"), cells, True)
    heading = name.removeprefix("-")
    meaning = meaning_of(heading)
    if (
        meaning.unit is None
        and (unit := meaning_of(written).unit)
        and meaning.name not in (*_HEMISPHERES, *_PLAIN)
    ):
        heading = f"{heading}_{unit}"
        meaning = meaning._replace(unit=unit)
    if name.startswith("-"):
        meaning = meaning._replace(sign=-meaning.sign)
    return Column(written, heading, meaning, cells, True)


def _with_whole_angle(columns: list[Column], angle: str) -> list[Column]:
    """Columns of degrees, minutes, seconds and hemispheres become one, with cells such as `25 54.0 N`."""
    own = [k for k, column in enumerate(columns) if column.name == angle]
    own = [k for k in own if not _holds_hemispheres(columns[k], angle)]
    if not own:
        return columns
    first = own[0]
    found = [first]
    for level in range(2 if _is_whole(columns[first]) else 0):
        place = _sixtieths(columns, angle, level, found[-1])
        if place is None or place in found:
            break
        found.append(place)
    beside = [k for k in (found[-1] + 1, first - 1) if 0 <= k < len(columns)]
    named = [k for k, column in enumerate(columns) if _names_hemisphere(column, angle)]
    # E and N are components too, and S a phase: a column that is not headed as a hemisphere must stand beside it.
    unheaded = [k for k in beside if re.fullmatch(r"column\d+|h|dir\w*", columns[k].heading.lower())]
    sides = [k for k in (*named, *unheaded) if _holds_hemispheres(columns[k], angle)][:1]
    cells = [columns[k].cells for k in found]
    # Anything but a hemisphere is marked, so that it cannot pass for minutes.
    cells += [[c if c.upper() in _HEMISPHERES[angle] else f"({c})" for c in columns[k].cells] for k in sides]
    found += sides
    if len(found) == 1:
        return columns
    rows = zip(*cells, strict=True)
    whole = replace(
        columns[first],
        written=" + ".join(columns[k].written for k in found),
        heading=angle,
        cells=[_joined_angle(row) for row in rows],
    )
    return [whole if k == first else column for k, column in enumerate(columns) if k not in found[1:]]


def _joined_angle(parts: tuple[str, ...]) -> str:
    """Degrees, minutes and the rest as one cell. Without its degrees or its next part, the angle is missing."""
    if any(part.lower() in MISSING for part in parts[:2]):
        return ""
    plain = (
        f"{float(part):f}" if re.fullmatch(r"[-+]?[\d.]+[eE][-+]?\d\d?", part) else part for part in parts
    )
    return " ".join(plain).strip()


def _sixtieths(columns: list[Column], angle: str, level: int, after: int) -> int | None:
    """The place of the column of an angle's minutes (level 0) or seconds (1), which may follow place `after`."""
    ending = _SIXTIETHS[level]
    for k, column in enumerate(columns):
        words = simplified(
            re.sub("″|''|\"", " sec", column.heading).replace("′", " min").replace("'", " min")
        )
        named = re.fullmatch(
            rf"({_ANGLE_WORDS[angle]})_?({ending})|({ending})_({_ANGLE_WORDS[angle]})", words
        )
        follows = k == after + 1 and re.fullmatch(rf"({ending})(_?\d)?", words)
        if (named or follows) and words not in ("lats", "lons") and not _has_maximum(columns, words):
            return k
    return None


def _has_maximum(columns: list[Column], words: str) -> bool:
    """Whether `min` in a heading stands for a minimum."""
    return "min" in words and any(
        simplified(column.heading) == words.replace("min", "max") for column in columns
    )


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells[:1000] if cell.lower() not in MISSING]


def _mostly(pattern: str, cells: list[str]) -> bool:
    """Whether at least half of the cells fit. A faulty one must not hide the column: it is refused later."""
    filled = _filled(cells)
    return bool(filled) and 2 * sum(
        re.fullmatch(pattern, cell.upper()) is not None for cell in filled
    ) >= len(filled)


def _is_whole(column: Column) -> bool:
    """Whether no number in a column has a fraction."""
    numbers = (re.match(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d\d?)?", cell) for cell in _filled(column.cells))
    return not any(float(number[0].replace(",", ".")) % 1 for number in numbers if number)


def _names_hemisphere(column: Column, angle: str) -> bool:
    letters = {"lat": "n_?s|n_or_s", "lon": "e_?w|w_?e|e_or_w"}[angle]
    pattern = rf"{letters}|hemi\w*|({_ANGLE_WORDS[angle]})(_\w+|h|hem|dir|ns|ew)?"
    return re.fullmatch(pattern, simplified(column.heading)) is not None


def _holds_hemispheres(column: Column, angle: str) -> bool:
    return _mostly("|".join(_HEMISPHERES[angle]), column.cells)


def _with_unit_apart(column: Column) -> Column:
    """`41 km` becomes `41`, with the unit in the heading, if every cell has the same one."""
    pattern = re.compile(r"([-+]?[\d.,]+) ?([a-z/³^\d]{1,6})")
    first = pattern.fullmatch(next(iter(_filled(column.cells)), ""))
    unit = first and column.name in QUANTITIES and unit_named(first[2])
    if not first or not unit or column.meaning.unit not in (None, unit) or column.name in _HEMISPHERES:
        return column
    if not all(cell.endswith(first[2]) or cell.lower() in MISSING for cell in column.cells):
        return column
    cells = [cell.removesuffix(first[2]).strip() for cell in column.cells]
    heading = column.heading if column.meaning.unit else f"{column.heading} ({first[2]})"
    return replace(column, heading=heading, meaning=column.meaning._replace(unit=unit), cells=cells)


def _with_errors_apart(columns: list[Column]) -> list[Column]:
    """`44.1 ± 1.2` becomes two columns, and one that is headed `±` holds the errors of the one before it."""
    values, errors = [], []
    for k, column in enumerate(columns):
        if k and re.fullmatch(rf"({PLUS_MINUS})\s*([(\[].*)?", column.heading):
            column = _errors_of(columns[k - 1], column.written, column.cells, column.meaning.unit)
        elif re.search(PLUS_MINUS, "\n".join(column.cells)):
            pairs = [split_error(cell) for cell in column.cells]
            if any(error and is_number(value) for value, error in pairs):
                heading = re.sub(rf"\s*({PLUS_MINUS})[^(\[]*", " ", column.heading).strip()
                meaning = column.meaning if column.given else meaning_of(heading)
                column = replace(column, heading=heading, meaning=meaning, cells=[pair[0] for pair in pairs])
                errors.append(_errors_of(column, f"± in {column.written}", [pair[1] for pair in pairs], None))
        values.append(column)
    return values + errors


def _errors_of(values: Column, written: str, cells: list[str], unit: str | None) -> Column:
    meaning = Meaning(f"{values.name}_sigma", unit or values.meaning.unit)
    return Column(written, "_".join(filter(None, meaning[:2])), meaning, cells)
