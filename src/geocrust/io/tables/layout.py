"""Finding the separator, the header and the rows of a table."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import read_bytes, read_lines
from geocrust.io.tables.cells import MISSING, is_number
from geocrust.io.tables.names import is_known, parse_heading, unit_named

Row = tuple[int, list[str]]  # line number, cells
_COMMENT = ("#", "%", "//", "!")
_EMPTY = re.compile(r"[\s,;|\"]*|[\s,;|:+=-]{5,}|```\w*|\"?(?i:sep)=.\W*")  # and rules, fences, Excel's hint
_SHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_GLUED = re.compile(r"[-+]?[\d.]+(\s+[-+]?[\d.]+)+")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Layout(NamedTuple):
    headings: list[str] | None
    rows: list[Row]
    separator: str


def read_layout(path: Path) -> Layout:
    if read_bytes(path, 4) == b"PK\x03\x04":
        rows = _sheet_rows(path)
        comments = [(n, [cells[0].lstrip("#% "), *cells[1:]]) for n, cells in rows if _is_comment(cells[0])]
        return _arrange([row for row in rows if not _is_comment(row[1][0])], comments, "\t", path)
    return text_layout(read_lines(path), path)


def text_layout(lines: list[str], path: Path) -> Layout:
    body: list[tuple[int, str]] = []
    remarks: list[tuple[int, str]] = []
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _is_comment(line):
            remarks.append((number, line.strip().lstrip("#%/! ")))
            continue
        # A quoted cell may hold line ends.
        while '"' in line and line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            following = next(numbered, None)
            if following is None or len(line) > 10_000:
                raise GeocrustError("a quotation mark opens here and never closes.", path, number)
            line += " " + following[1]
        if not _EMPTY.fullmatch(line):
            body.append((number, line))
    separator = _separator([line for _, line in body[:: max(len(body) // 200, 1)] + body[-20:]])
    split = _splitter(separator)
    try:
        rows = [(number, split(line)) for number, line in body]
        comments = [(number, split(line)) for number, line in remarks[:200] if line]
    except csv.Error as error:
        raise GeocrustError(f"this is not a table ({error}).", path) from error
    return _arrange(rows, comments, separator, path)


def _is_comment(text: str) -> bool:
    start = text.lstrip()
    return start.startswith(_COMMENT) and not _SHEET_ERROR.match(start)


def _splitter(separator: str) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        if "#" in line and '"' not in line:
            line = re.sub(r"(?<=[\d.])\s+#(?!N/A)[^,;\t|]*$|\s#\s.*", "", line)  # a remark at the line's end
        if separator == " ":
            return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
        return [cell.strip() for cell in cells or line.split(separator)]

    return split


def _separator(sample: list[str]) -> str:
    """The first separator that most lines have, and that leaves no two numbers in one cell."""
    for separator in ";\t|,":
        try:
            rows = [_splitter(separator)(line) for line in sample]
        except csv.Error:
            continue
        data = [cells for cells in rows if any(any(c.isdigit() for c in cell) for cell in cells)] or rows
        if sum(len(cells) > 1 for cells in data) <= len(data) / 2:
            continue
        glued = sum(any(_GLUED.fullmatch(cell) for cell in cells) for cells in data) > len(data) / 4
        # Tabs that only align columns leave a varying number of empty cells between the same values.
        aligned = len({len(cells) for cells in rows if len(cells) > 1}) > 1 and any(
            "" in c[:-1] for c in rows
        )
        aligned = aligned and len({sum(map(bool, cells)) for cells in data if len(cells) > 1}) == 1
        if not (separator in "\t," and glued) and not (separator == "\t" and aligned):
            return separator
    return " "


def _sheet_rows(path: Path) -> list[Row]:
    import openpyxl

    def text(value: object) -> str:
        return (
            "" if value is None else value.isoformat() if isinstance(value, datetime) else str(value).strip()
        )

    try:
        book = openpyxl.load_workbook(io.BytesIO(read_bytes(path)), read_only=True, data_only=True)
        sheets = {
            sheet.title: [
                (number, [text(value) for value in values])
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1)
                if any(value is not None for value in values)
            ]
            for sheet in book.worksheets
        }
    except (zipfile.BadZipFile, KeyError, SyntaxError, OSError) as error:
        raise GeocrustError(
            "this is not a whole xlsx workbook. Save it again, as xlsx or CSV.", path
        ) from error
    filled = [
        title for title, rows in sheets.items() if any(is_number(c) for _, cells in rows for c in cells)
    ]
    if len(filled) > 1:
        warn(f"{path} has several sheets with numbers; only the first, '{filled[0]}', was read.")
    return sheets[filled[0]] if filled else []


def _arrange(rows: list[Row], comments: list[Row], separator: str, path: Path) -> Layout:
    first = next(
        (k for k, (_, cells) in enumerate(rows) if _is_data(cells, rows[k + 1 : k + 40], separator)),
        len(rows),
    )
    if first == len(rows):
        raise GeocrustError("no rows with numbers were found. Check that this is the right file.", path)
    width = Counter(len(cells) for _, cells in rows[first : first + 200]).most_common(1)[0][0]
    header = _header(rows[:first], [row for row in comments if row[0] < rows[first][0]], width, separator)
    headings = None
    body = rows[first:]
    if header:
        headings = header[1]
        body = [row for row in rows if row[0] > header[0] and row[1] != header[1]]
        if _is_units(body[0][1]) and len(body[0][1]) <= len(headings):
            units = body.pop(0)[1] + [""] * len(headings)
            headings = [f"{h} ({u})" if unit_named(u) else h for h, u in zip(headings, units, strict=False)]
        width = len(headings)
        while width > 1 and not headings[width - 1] and not any(any(c[width - 1 :]) for _, c in body):
            width -= 1
        headings = headings[:width]
    while len(body) > 1 and width > 1 and _is_footer(body[-1][1], width, separator):
        warn(f"{path}, line {body.pop()[0]}: this is not a row of the table, and was left out.")
    for number, cells in body:
        if len(cells) != width:
            # Editors strip the tabs at a line's end, and spreadsheets add separators there.
            if any(cells[width:]) or (len(cells) < width and separator != "\t"):
                remedy = (
                    "Mark a missing value with NA"
                    if len(cells) < width
                    else "Quote text that holds the separator"
                )
                raise GeocrustError(f"this row has {len(cells)} cells, not {width}. {remedy}.", path, number)
            cells[:] = (cells + [""] * width)[:width]
    return Layout(headings, body, separator)


def _is_data(cells: list[str], rest: list[Row], separator: str) -> bool:
    """Whether a row has numbers in at least half of the columns where the rows after it have them."""
    if not any(is_number(cell) for cell in cells):
        return False
    later = [other for _, other in rest] or [cells]
    counts = Counter(k for other in later for k, cell in enumerate(other) if is_number(cell))
    numeric = [k for k, count in counts.items() if 2 * count >= max(counts.values())]
    if _known(cells) > sum(map(is_number, cells)):
        return False
    shared = sum(k < len(cells) and is_number(cells[k]) for k in numeric)
    words = sum(
        not is_number(c) and c.lower() not in MISSING
        for k, c in enumerate(cells)
        if k in numeric or (separator == " " and k >= len(later[-1]))
    )
    return (
        bool(numeric)
        and shared > 0
        and shared >= words
        and (2 * shared >= len(numeric) or len(cells) > len(numeric) / 2)
    )


def _known(cells: list[str]) -> int:
    return sum(is_known(parse_heading(cell)[0]) for cell in cells[:100] if cell and not is_number(cell))


def _header(rows: list[Row], comments: list[Row], width: int, separator: str) -> Row | None:
    """Of the rows above the data, the last that names most columns. A comment must name two."""

    def joined(cells: list[str]) -> list[str]:
        if separator != " ":
            return cells
        return re.findall(r"[^\0]+(?:\0[(\[][^\0]*)?", "\0".join(cells))  # "depth (km)" is one heading

    best, most = None, -1
    for is_comment, (number, raw) in [*((True, row) for row in comments), *((False, row) for row in rows)]:
        cells = [cell.replace("\0", " ") for cell in joined(raw)]
        known, filled = _known(cells), sum(map(bool, cells))
        fits = len(cells) == width or (not any(cells[width:]) and len(cells) > width)
        prose = separator == " " and not known and any(cell[-1:] in ":,." for cell in cells)
        plain = fits and 2 * filled > width and not _is_units(cells) and not prose
        if ((known >= 2 and fits) if is_comment else (plain or 2 * known > max(filled, 2))) and known >= most:
            best, most = (number, cells), known
    return best


def _is_units(cells: list[str]) -> bool:
    named = sum(unit_named(cell) is not None for cell in cells)
    return (
        named > 0
        and not any(map(is_number, cells))
        and 2 * named >= sum(c.lower() not in MISSING for c in cells)
    )


def _is_footer(cells: list[str], width: int, separator: str) -> bool:
    """A total, or a note: one cell of words, or in a blank-separated table a line without a number."""
    if cells[0].lower().rstrip(":") in ("total", "totals", "average"):
        return True
    if separator == " ":
        return not any(map(is_number, cells))
    return not any(cells[1:]) and re.search(r"[^\W\d]{3}.*\s", cells[0]) is not None
