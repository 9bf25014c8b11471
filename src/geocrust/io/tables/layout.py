"""Finding the separator, the header and the rows of a table."""

import csv
import io
import re
import zipfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import read_bytes, read_lines
from geocrust.io.tables.cells import PLUS_MINUS, is_number, is_value
from geocrust.io.tables.rows import Layout, Row, arrange

__all__ = ["Layout", "read_layout", "text_layout"]

_SAMPLED = 20_000  # characters of a line that show its separator
_COMMENT = ("#", "%", "//", "!")
_SEGMENT = re.compile(r">(\s.*|-.*)?")  # GMT's mark between lines or polygons
_EMPTY = re.compile(r"[\s,;|\"]*|[\s,;|:+=-]{5,}|```\w*|\"?(?i:sep)=.\W*")  # and rules, fences, Excel's hint
_SHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_GLUED = re.compile(r"[-+]?[\d.]+(\s+[-+]?[\d.]+)+")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# Blanks that lie inside one value: around ±, and between degrees, minutes, seconds and the hemisphere.
_INSIDE = re.compile(
    rf"(?<=\d) ?({PLUS_MINUS}) ?(?=[\d.])"
    r"|(?<=[°º]) (?=[\d.]+['′’])|(?<=['′’]) (?=[\d.]+[\"″”])|(?<=\d[°º′'″\"]) (?=[NSEW]\b)"
)


def read_layout(path: Path) -> Layout:
    if read_bytes(path, 4) == b"PK\x03\x04":
        rows = _sheet_rows(path)
        comments = [(n, [cells[0].lstrip("#% "), *cells[1:]]) for n, cells in rows if _is_comment(cells[0])]
        return arrange([row for row in rows if not _is_comment(row[1][0])], comments, "\t", path)
    return text_layout(read_lines(path), path)


def text_layout(lines: list[str], path: Path) -> Layout:
    body: list[tuple[int, str]] = []
    remarks: list[tuple[int, str]] = []
    segments = []
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _SEGMENT.fullmatch(line):
            segments.append(number)
            continue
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
    sample = body[:: max(len(body) // 200, 1)] + body[-20:]
    separator = _separator([line[:_SAMPLED] for _, line in sample])
    split = _splitter(separator)
    try:
        rows = [(number, split(line)) for number, line in body]
        comments = [(number, split(line)) for number, line in remarks[:200] if line]
    except csv.Error as error:
        raise GeocrustError(f"this is not a table ({error}).", path) from error
    layout = arrange(rows, comments, separator, path)
    layout.harmless["comments"] = [number for number, _ in remarks if number != layout.header_line]
    layout.harmless["marks between segments"] = segments
    return layout


def _is_comment(text: str) -> bool:
    start = text.lstrip()
    return start.startswith(_COMMENT) and not _SHEET_ERROR.match(start)


def _splitter(separator: str) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        if "#" in line and '"' not in line:
            line = re.sub(r"(?<=[\d.])\s+#(?!N/A)[^,;\t|]*$|\s#\s.*", "", line)  # a remark at the line's end
        if separator == " ":
            if not line.isascii() or "+" in line:
                line = _INSIDE.sub(r"\1", " ".join(line.split()))
            return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
        return [cell.strip() for cell in cells or line.split(separator)]

    return split


def _separator(sample: list[str]) -> str:
    """The first separator that most lines have, and that leaves no two numbers in one cell."""
    splits = {separator: rows for separator in ";\t|," if (rows := _parted_by(separator, sample))}
    if not splits:
        return " "
    # A mark that stands only inside a column of text parts no numbers, or not every line alike.
    first = next(iter(splits))
    numbers = {mark: sum(sum(map(is_value, cells)) for cells in rows) for mark, rows in splits.items()}
    even = [mark for mark, rows in splits.items() if len(set(map(len, rows))) == 1]
    if numbers[first] and first in even:
        return first
    rivals = [mark for mark in (even if numbers[first] else splits) if numbers[mark] > numbers[first]]
    if (
        not rivals
        and not numbers[first]
        and any(sum(map(is_value, line.split())) > 1 for line in sample[-1:])
    ):
        return " "
    return rivals[0] if rivals else first


def _parted_by(separator: str, sample: list[str]) -> list[list[str]] | None:
    """The lines' cells, if this could be their separator."""
    split = _splitter(separator)
    try:
        rows = [split(line) for line in sample]
    except csv.Error:
        return None
    data = [cells for cells in rows if any(any(c.isdigit() for c in cell) for cell in cells)] or rows
    if all(2 * sum(len(cells) > 1 for cells in lines) <= len(lines) for lines in (data, rows)):
        return None
    # Under a header with this separator, `25 30.5` is degrees and minutes.
    headed = len(rows[0]) == len(rows[-1]) > 2 and all(len(cell.split()) < 3 for cell in rows[0])
    headed = headed and not any(c.isdigit() for cell in rows[0] for c in cell)
    glued = sum(any(_GLUED.fullmatch(cell) for cell in cells) for cells in data) > len(data) / 4
    if separator in "\t," and glued and not headed:
        return None
    # Tabs that only align columns leave a varying number of empty cells between the same values.
    ragged = len({len(cells) for cells in rows if len(cells) > 1}) > 1 and any("" in c[:-1] for c in rows)
    aligned = ragged and len({sum(map(bool, cells)) for cells in data if len(cells) > 1}) == 1
    return None if separator == "\t" and aligned else rows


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
        Account.of(path).passed_over(
            f"the other sheets with numbers, {', '.join(filled[1:])}",
            f"Only the first, '{filled[0]}', is read.",
        )
    return sheets[filled[0]] if filled else []
