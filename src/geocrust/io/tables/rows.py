"""Telling a table's header and rows from its titles, totals and remarks."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from geocrust.core.runtime.column_names import columns_option, names_for, unclaimed_names
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.tables.cells import MISSING, is_value
from geocrust.io.tables.names import is_known, parse_heading, unit_named

Row = tuple[int, list[str]]  # line number, cells
_LOOK_AHEAD = 40  # rows that show which columns hold numbers
_MOST_COLUMNS = 16_384  # as in a spreadsheet
_LONGEST_NAME = 6  # words, as in "depth below sea level (km)"


@dataclass
class Layout:
    """A table as text. Every row is as wide as the header.

    Args:
        harmless, doubtful: The numbers of the lines that were not used, by the reason.
        preamble: The titles and comments above the rows, as words.
    """

    headings: list[str] | None
    rows: list[Row]
    separator: str
    header_line: int | None = None
    harmless: dict[str, list[int]] = field(default_factory=dict)
    doubtful: dict[str, list[int]] = field(default_factory=dict)
    preamble: list[Row] = field(default_factory=list)


def arrange(rows: list[Row], comments: list[Row], separator: str, path: Path) -> Layout:
    """The table that these lines hold."""
    if widest := next((row for row in rows if _filled_width(row[1]) > _MOST_COLUMNS), None):
        raise GeocrustError(
            f"this line has {len(widest[1]):,} cells, which is no table's row. A matrix of values needs its "
            "coordinates: give it as a netCDF, ESRI or Surfer grid.",
            path,
            widest[0],
        )
    first = _first_data_row(rows, separator)
    if first is None:
        raise GeocrustError("no rows with numbers were found. Check that this is the right file.", path)
    widths = Counter(len(cells) for _, cells in rows[first : first + 200])
    width = widths.most_common(1)[0][0]
    above = [row for row in comments if row[0] < rows[first][0]]
    layout = Layout(None, rows[first:], separator, preamble=sorted([*above, *rows[:first]]))
    possible = _possible_widths(layout.rows, width, separator)
    header = _header(rows[:first], above, possible, separator)
    named = names_for(path) or unclaimed_names(width)
    if header and not (named and named.in_order and len(header[1]) != width):
        _put_under(header, rows, layout)
        width = len(layout.headings or ())
    elif len(widths) > 1 and separator == " ":
        width = _width_with_remarks(layout.rows, path) or width
    titles = [row for row in rows[:first] if row[0] < layout.rows[0][0] and row[0] != layout.header_line]
    like_rows = {number for number, cells in titles if sum(map(is_value, cells)) >= max(width - 1, 2)}
    layout.doubtful["numbers above the table"] = sorted(like_rows)
    layout.harmless["titles and units"] = [number for number, _ in titles if number not in like_rows]
    while len(layout.rows) > 1 and width > 1 and _is_footer(layout.rows[-1][1], separator):
        layout.doubtful.setdefault("notes or totals below the table", []).insert(0, layout.rows.pop()[0])
    _fit_rows(layout, width, path)
    return layout


def _first_data_row(rows: list[Row], separator: str) -> int | None:
    """The first row that has numbers in at least half of the columns where the rows after it have them."""

    @cache
    def numbers_in(k: int) -> frozenset[int]:
        return frozenset(place for place, cell in enumerate(rows[k][1]) if is_value(cell))

    for k, (_, cells) in enumerate(rows):
        own = numbers_in(k)
        if not own or _known(cells) > len(own):
            continue
        later = range(k + 1, min(k + _LOOK_AHEAD, len(rows))) or [k]
        counts = Counter(place for other in later for place in numbers_in(other))
        most = max(counts.values(), default=0)
        numeric = {place for place, count in counts.items() if 2 * count >= most}
        shared = len(numeric & own)
        # Words beyond the usual width mark a title, unless they follow a whole row of numbers as a remark.
        usual_width = len(rows[later[-1]][1]) if separator == " " and shared < len(numeric) else len(cells)
        words = sum(
            place not in own and cell.lower() not in MISSING
            for place, cell in enumerate(cells)
            if place in numeric or place >= usual_width
        )
        if shared > 0 and shared >= words and (2 * shared >= len(numeric) or len(cells) > len(numeric) / 2):
            return k
    return None


def _known(cells: list[str]) -> int:
    return sum(is_known(parse_heading(cell)[0]) for cell in cells[:100] if cell and not is_value(cell))


def _possible_widths(rows: list[Row], usual: int, separator: str) -> set[int]:
    """The usual number of cells; and where blanks part them, the number with a remark at the end as one cell."""
    cells = next(cells for _, cells in rows if len(cells) == usual)
    words = [k for k in range(1, usual) if is_value(cells[k - 1]) and not is_value(cells[k])]
    return {usual, *(k + 1 for k in words if separator == " ")}


def _width_with_remarks(rows: list[Row], path: Path) -> int | None:
    """The width of rows whose numbers all end at the same place, and are followed by remarks of any length."""
    ends = {}  # line: the place after its first run of numbers
    for line, cells in rows:
        if any(cell in ("N", "S", "E", "W") for cell in cells[:8]):
            return None
        first = next((k for k, cell in enumerate(cells) if is_value(cell)), None)
        if first is not None:
            words = (
                k
                for k in range(first, len(cells))
                if not is_value(cells[k]) and cells[k].lower() not in MISSING
            )
            ends[line] = next(words, len(cells))
    usual, count = Counter(ends.values()).most_common(1)[0]
    if count < 0.75 * len(ends) or not any(len(cells) > usual == ends.get(line) for line, cells in rows):
        return None
    if odd := next((line for line, end in ends.items() if end != usual), None):
        raise GeocrustError(
            f"this row's numbers end in column {ends[odd]}, and the others' in column {usual}. "
            "Mark a missing value with NA.",
            path,
            odd,
        )
    return usual + 1


def _header(rows: list[Row], comments: list[Row], widths: set[int], separator: str) -> Row | None:
    """Of the rows above the data, the last that names most columns. A comment must name two."""
    best = None
    most = -1
    width = max(widths)
    for is_comment, (number, raw) in [*((True, row) for row in comments), *((False, row) for row in rows)]:
        cells = _whole_headings(raw, width) if separator == " " else raw
        known = _known(cells)
        filled = sum(map(bool, cells))
        fits = len(cells) == width or (not any(cells[width:]) and len(cells) > width)
        fits = fits or (len(cells) in widths and known >= 2)
        prose = separator == " " and not known and any(cell[-1:] in ":,." for cell in cells)
        plain = fits and 2 * filled > width and not _is_units(cells) and not prose
        telling = 2 * known > max(filled, 2) or known >= max(
            min(widths) - 1, 4
        )  # a header, even if it does not fit
        if ((known >= 2 and fits) if is_comment else (plain or telling)) and known >= most:
            best = (number, cells)
            most = known
    return best


def _whole_headings(words: list[str], width: int) -> list[str]:
    """Blank-separated words as headings: `depth (km bsl)` is one, and so is `Moho depth` if there are too many."""
    headings = re.findall(r"[^\0]+(?:\0\([^()]*\)|\0\[[^][]*\]|\0[(\[][^\0]*)?", "\0".join(words))
    headings = [heading.replace("\0", " ") for heading in headings]
    joined: list[str] = []
    start = 0
    while start < len(headings):
        spare = len(joined) + len(headings) - start - width
        lengths = range(min(spare + 1, _LONGEST_NAME, len(headings) - start), 1, -1)
        names = (" ".join(headings[start : start + length]) for length in lengths)
        length = next((n for n, name in zip(lengths, names, strict=True) if _known([name])), 1)
        joined.append(" ".join(headings[start : start + length]))
        start += length
    return joined if len(joined) == width else headings


def _put_under(header: Row, rows: list[Row], layout: Layout) -> None:
    """Give the layout its headings, with their units if a row gives them, and the rows below them."""
    line, headings = header
    body = [row for row in rows if row[0] > line and row[1] != headings]
    layout.harmless["the header again"] = [
        number for number, cells in rows if number > line and cells == headings
    ]
    if len(body) > 1 and _is_units(body[0][1]) and len(body[0][1]) <= len(headings):
        units = body.pop(0)[1] + [""] * len(headings)
        headings = [_with_unit(heading, unit) for heading, unit in zip(headings, units, strict=False)]
    width = len(headings)
    if not headings[-1]:
        widest = max(_filled_width(cells) for cells in (headings, *(cells for _, cells in body)))
        width = max(min(width, widest), 1)
    layout.header_line = line
    layout.headings = headings[:width]
    layout.rows = body or layout.rows


def _filled_width(cells: list[str]) -> int:
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1]), 0)


def _is_unit(cell: str) -> bool:
    """Whether a cell is a unit, alone or with a direction, such as `km`, `°S`, `min` or `m bsl`."""
    if unit_named(cell) or cell.strip("()[]").lower() in ("min", "'", "′"):
        return True
    return any(
        parse_heading(f"{name} ({cell})")[0] == name for name in ("lat", "lon", "depth") if cell.strip("-–—")
    )


def _with_unit(heading: str, unit: str) -> str:
    if unit.lower() in MISSING or not _is_unit(unit) or re.search(r"[)\]]$", heading):
        return heading
    return f"{heading} ({unit.strip('()[]')})"


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:100] if cell.lower() not in MISSING]
    named = sum(map(_is_unit, filled))
    return any(cells) and not any(map(is_value, filled)) and 2 * named >= len(filled)


def _is_footer(cells: list[str], separator: str) -> bool:
    """A total, or a note: one cell of words, or in a blank-separated table a line without a number."""
    if cells[0].lower().rstrip(":") in ("total", "totals", "average"):
        return True
    if separator == " ":
        return not any(map(is_value, cells))
    return not any(cells[1:]) and re.search(r"[^\W\d]{3}.*\s", cells[0][:200]) is not None


def _fit_rows(layout: Layout, width: int, path: Path) -> None:
    """Bring each row to the table's width, where that can be done in only one way."""
    odd = [row for row in layout.rows if len(row[1]) != width]
    if not odd:
        return
    blanks = layout.separator == " "
    subtitles = {number for number, cells in odd if len(cells) < width and _is_subtitle(cells, blanks)}
    if subtitles and 2 * len(subtitles) < len(layout.rows):
        layout.doubtful["text between the rows"] = sorted(subtitles)
        layout.rows = [row for row in layout.rows if row[0] not in subtitles]
        odd = [row for row in odd if row[0] not in subtitles]
    if blanks:
        for _, cells in odd:
            if len(cells) > width:
                cells[:] = _with_hemispheres_joined(cells)
    last = [cells[width - 1] for _, cells in layout.rows if len(cells) >= width]
    last = [cell for cell in last if cell.lower() not in MISSING]
    ends_in_text = bool(last) and not any(map(is_value, last))
    for number, cells in odd:
        extra = cells[width:]
        lacks_remark = ends_in_text and blanks and len(cells) == width - 1 and is_value(cells[-1])
        if ends_in_text and any(extra):
            cells[width - 1 :] = [(" " if blanks else f"{layout.separator} ").join(cells[width - 1 :])]
        elif blanks and extra and is_value(cells[width - 1]) and _is_remark(extra, cells[:width], layout):
            layout.harmless.setdefault("remarks after the last column", []).append(number)
        elif any(extra):
            raise _misfit(layout, (number, cells), width, path)
        elif (
            len(cells) < width and layout.separator != "\t" and not lacks_remark
        ):  # editors strip the last tabs
            raise _misfit(layout, (number, cells), width, path)
        cells[:] = (cells + [""] * width)[:width]


def _is_subtitle(cells: list[str], blanks: bool) -> bool:
    return (blanks or len(cells) == 1) and not any(
        character.isdigit() for cell in cells for character in cell
    )


def _with_hemispheres_joined(cells: list[str]) -> list[str]:
    joined: list[str] = []
    for cell in cells:
        if cell in ("N", "S", "E", "W") and joined and is_value(joined[-1]):
            joined[-1] += cell
        else:
            joined.append(cell)
    return joined


def _is_remark(extra: list[str], cells: list[str], layout: Layout) -> bool:
    """Whether words follow a row that has its numbers where the first and last rows have theirs."""
    if is_value(extra[0]) or extra[0].lower() in MISSING - {"?", "*"} or _is_unit(extra[0]):
        return False
    pattern = list(map(is_value, cells))
    return any(pattern == list(map(is_value, layout.rows[k][1][: len(cells)])) for k in (0, -1))


def _misfit(layout: Layout, row: Row, width: int, path: Path) -> GeocrustError:
    number, cells = row
    if layout.headings and len({len(other) for _, other in layout.rows}) == 1 and len(layout.rows) > 1:
        example = columns_option(path, ["NAME"] * min(len(cells), 12))
        remedy = f"The header on line {layout.header_line} does not fit the rows: name their columns with {example}"
    elif len(cells) < width:
        remedy = "Mark a missing value with NA"
    else:
        remedy = "Quote text that holds the separator"
    return GeocrustError(f"this row has {len(cells)} cells, not {width}. {remedy}.", path, number)
