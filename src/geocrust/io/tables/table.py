"""A user's table: columns found by their usual names, in geocrust's units, with errors that name the line."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.model import placeholders
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.column_names import FRAME, columns_option
from geocrust.core.runtime.errors import GeocrustError, listing, unknown
from geocrust.core.runtime.plausibility import check_positions
from geocrust.core.runtime.run import warn
from geocrust.io.tables import limits
from geocrust.io.tables.cells import MISSING, decimal_mark, is_number, to_degrees, to_number
from geocrust.io.tables.columns import columns_of
from geocrust.io.tables.layout import Layout, read_layout
from geocrust.io.tables.names import QUANTITIES, UNITS, is_known, parse_heading, unit_named, unit_size
from geocrust.io.tables.times import to_times

_HEMISPHERES = {"lon": "EW", "lat": "NS"}
_VAGUE = ("z", "h", "name", "site", "id", "code")  # these stand for a quantity only when no other column does
_ANY_SIZE = ("elevation", "x", "y", "distance", "value", "qp", "qs")  # 999 may be one of their values
_EARTH_RADIUS = 6371.0


def read_table(
    source: str | Path | pd.DataFrame, columns: Sequence[str] = ("lon", "lat", "value")
) -> "Table":
    """Read a table from a file or a data frame. `columns` names those of a file that has no header."""
    if isinstance(source, pd.DataFrame):
        cells = source.astype(object).where(source.notna(), "").map(str).to_numpy().tolist()
        layout = Layout([str(name) for name in source.columns], list(enumerate(cells, 1)), "\t")
        return Table(FRAME, layout, columns)
    return Table(source, accounted_layout(Path(source)), columns)


def accounted_layout(path: Path) -> Layout:
    """A file's layout, with the lines that it leaves out on record."""
    layout = read_layout(path)
    for harmless, skipped in ((True, layout.harmless), (False, layout.doubtful)):
        for what, lines in skipped.items():
            Account.of(path).skipped(lines, what, harmless)
    return layout


def is_own_output(path: str | Path) -> bool:
    """Whether a table is one of a result folder's own files, so that its units are geocrust's."""
    summary = Path(path).parent / "summary.json"
    text = summary.read_bytes() if Path(path).is_file() and summary.is_file() else b""
    return f'"{Path(path).name}"'.encode() in text.rpartition(b'"files"')[2] and b'"geocrust"' in text


def _is_unit_of(unit: str | None, name: str) -> bool:
    """Whether a column can go by its name alone: `distance_km` can, and `distance_deg` cannot."""
    known = QUANTITIES.get(name.removesuffix("_sigma"))
    return not unit or (known is not None and (not known.kind or unit in UNITS[known.kind]))


class Table:
    """Rows of text under headings. A column is asked for by its heading or by its name in geocrust."""

    def __init__(self, path: str | Path, layout: Layout, columns: Sequence[str]) -> None:
        self.path = path
        self.lines = np.array([number for number, _ in layout.rows], dtype=int)
        self._columns = columns_of(path, layout, columns)
        self.headed = layout.headings is not None or any(column.given for column in self._columns)
        self.headings = [column.heading for column in self._columns]
        self.names = [column.name for column in self._columns]
        self._separator = layout.separator
        self._preamble = layout.preamble
        self._usual = tuple(columns)
        self._used: set[int] = set()
        Account.of(path).columns = [column.written for column in self._columns]
        self._by_heading: dict[str, list[int]] = {}
        self._as_written = {c.written: [k] for k, c in enumerate(self._columns) if not c.ignored}
        self._by_name: dict[str, list[int]] = {}
        for k, column in enumerate(self._columns):
            self._by_heading.setdefault(column.heading.lower(), []).append(k)
            self._by_name.setdefault(column.name, []).append(k)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def error(self, message: str, row: int | None = None) -> GeocrustError:
        """An error that names the file and the line of a row."""
        return GeocrustError(message, self.path, None if row is None else int(self.lines[row]))

    def _matches(self, name: str) -> list[int]:
        alike = self._by_name.get(parse_heading(name)[0], [])
        sure = [k for k in alike if self.headings[k].lower() not in _VAGUE]
        # A heading that the user has renamed still finds its column, unless it is another quantity's name.
        as_written = [] if is_known(parse_heading(name)[0]) else self._as_written.get(name, [])
        return self._by_heading.get(name.lower()) or sure or alike or as_written

    def index(self, name: str) -> int:
        matches = self._matches(name)
        if not matches:
            option = columns_option(self.path, {"HEADING" if self.headed else "columnN": name})
            lead = "" if self.headed else " The file has no header."
            raise self.error(
                f"{unknown('column', name, self.headings)}{lead} To say which it is, give {option}."
            )
        if len(matches) > 1:
            rivals = [self._columns[k].written for k in matches]
            first = rivals[0] if rivals[0] != rivals[1] else f"column{matches[0] + 1}"
            option = columns_option(self.path, {first: name})
            raise self.error(
                f"the columns {listing(rivals)} could each be '{name}'. Choose one, as with {option}."
            )
        return matches[0]

    def _use(self, k: int, meaning: str = "", unit: str | None = None) -> None:
        """Put on record what a column was taken for."""
        column = self._columns[k]
        if meaning or k not in self._used:
            turned = " (sign reversed)" * (column.meaning.sign < 0)
            shown = (unit or column.meaning.unit or "").replace("_", "/")
            Account.of(self.path).used(column.written, (meaning or column.name) + turned, shown)
        self._used.add(k)

    def is_known(self, name: str) -> bool:
        """Whether a column is one of the quantities that geocrust knows by name."""
        return self.names[self.index(name)] in QUANTITIES

    def unit(self, name: str) -> str | None:
        """The unit that a column's heading gives."""
        return self._columns[self.index(name)].meaning.unit

    def unit_size(self, name: str) -> float:
        """The size of a column's unit in km, km/s, g/cm³ or s; 1 if it gives none."""
        return unit_size(self.unit(name))

    def text(self, name: str) -> np.ndarray:
        k = self.index(name)
        self._use(k)
        # An apostrophe guards text from spreadsheets, and is not part of it.
        cells = [
            cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell for cell in self._columns[k].cells
        ]
        return np.array(cells, dtype=object)

    @cached_property
    def _decimal_mark(self) -> str | None:
        cells = [cell for column in self._columns for cell in column.cells[:500]]
        with_points = any("." in cell and is_number(cell) for cell in cells)
        return decimal_mark(cells) or ("." if with_points or self._separator == "," else ",")

    def raw_numbers(self, name: str) -> np.ndarray:
        """A column's numbers in its own unit, with NaN for missing ones. South and west are negative."""
        k = self.index(name)
        self._use(k)
        return self._parsed(k)

    def _parsed(self, k: int) -> np.ndarray:
        column = self._columns[k]
        try:
            values = np.array(column.cells, dtype=float)
            joined = "".join(column.cells)
            if np.isinf(values).any() or "_" in joined or (self._decimal_mark == "," and "." in joined):
                raise ValueError
        except ValueError:
            mark = decimal_mark(column.cells[:500]) or self._decimal_mark
            percent = self.is_percent(k)
            # Each different cell is read once, at its first row.
            index = pd.factorize(np.array(column.cells, dtype=object))[0]
            rows = np.unique(index, return_index=True)[1]
            values = np.array([self._number(k, row, mark, percent) for row in rows], dtype=float)[index]
        return self._signed(k, self._without_placeholders(k, values))

    def _number(self, k: int, row: int, mark: str | None, percent: bool) -> float:
        column = self._columns[k]
        cell = column.cells[row]
        try:
            angle = to_degrees(cell, _HEMISPHERES[column.name]) if column.name in _HEMISPHERES else None
            if angle is not None:
                degrees, names_hemisphere = angle
                # A cell that names its hemisphere is not to be turned by the heading as well.
                return degrees * (column.meaning.sign if names_hemisphere else 1)
            return to_number(cell.rstrip(" %") if percent else cell, mark)
        except ValueError as error:
            cause = str(error)
        if not self.headed and row == 0:
            option = columns_option(self.path, ["NAME", "NAME", "..."])
            cause = f"is not a number. There is no header: name the columns with {option}"
        raise self.error(f"'{cell}' in the column {column.heading} {cause}.", row)

    def _without_placeholders(self, k: int, values: np.ndarray) -> np.ndarray:
        column = self._columns[k]
        filler = np.isin(values, placeholders.ALWAYS) | (np.abs(values) >= placeholders.HUGE)
        suspect = np.isin(values, placeholders.IF_APART)
        if suspect.any() and column.name not in _ANY_SIZE and column.meaning.unit is None:
            rest = np.abs(values[~suspect & ~filler & ~np.isnan(values)])
            # A longitude of -99 with no other beside it is a place in the Americas.
            usual = rest.max(initial=180 if column.name == "lon" and not rest.size else 0)
            filler |= suspect & (np.abs(values) > 2 * usual)
        elif suspect.any() and column.name not in ("x", "y", "distance", "qp", "qs", "lon", "lat"):
            # A station may stand at -99 m or 999 m, however far that is from the others.
            possible = (values > -500) & (values < 5000) & (column.name == "elevation")
            filler |= placeholders.far_placeholders(values) & ~possible
        if filler.any():
            what = f"{values[filler][0]:g} in the column {column.written}, taken for a missing value"
            Account.of(self.path).passed_over(what, harmless=True)
        return np.where(filler, np.nan, values)

    def _signed(self, k: int, values: np.ndarray) -> np.ndarray:
        column = self._columns[k]
        if column.meaning.sign > 0:
            return values
        if column.name in _HEMISPHERES and not column.given and not (values > 0).any():
            option = columns_option(self.path, {column.written: f"-{column.name}"})
            warn(
                f"{self.path}: the values of {column.written} are negative already, and stay so. "
                f"To turn them, give {option}."
            )
            return values
        return 0.0 - values

    def is_percent(self, k: int) -> bool:
        """Whether column `k` holds percentages, by its heading or by its first value."""
        first = next((cell for cell in self._columns[k].cells if cell.lower() not in MISSING), "")
        return self._columns[k].meaning.unit == "percent" or first.endswith("%")

    def numbers(
        self, name: str, quantity: str | None = None, *, unit: str | None = None, required: bool = False
    ) -> np.ndarray:
        """A column in geocrust's units. Values that cannot be right in that unit are an error.

        Args:
            quantity: What the column holds, such as `vp`, if its name does not say. "" skips the checks.
            unit: Its unit, if its heading does not say.
            required: A missing value is an error.
        """
        k = self.index(name)
        values = self._parsed(k)
        what = self.names[k] if quantity is None else quantity
        stated = self._stated_unit(k, unit)
        known = QUANTITIES.get(what.removesuffix("_sigma"))
        if stated and known and known.kind:
            sizes = UNITS[known.kind]
            if stated not in sizes:
                raise self.error(f"the column {self.headings[k]} is in {stated}, which is no unit of {what}.")
            values = values * (sizes[stated] / sizes[known.unit])
        else:
            values = values * unit_size(stated)
        self._use(k, what or self.names[k], stated or (known.unit if known else None))
        if what in QUANTITIES:
            values = self._checked(k, what, values, stated is not None)
        if required and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            cell = self._columns[k].cells[row]
            shown = f" ({cell} is a placeholder)" if is_number(cell) else ""
            raise self.error(f"{self.headings[k]} is missing{shown}. Give it, or remove the row.", row)
        return values

    def _stated_unit(self, k: int, unit: str | None) -> str | None:
        own = self._columns[k].meaning.unit
        if not unit:
            return own
        if not unit_named(unit):
            raise self.error(
                unknown("unit", unit, [u.replace("_", "/") for units in UNITS.values() for u in units])
            )
        if own not in (None, unit_named(unit)):
            raise self.error(
                f"the heading {self.headings[k]} contradicts the unit '{unit}'. Keep one of them."
            )
        return unit_named(unit)

    def _checked(self, k: int, what: str, values: np.ndarray, stated: bool) -> np.ndarray:
        known = QUANTITIES[what]
        column = self._columns[k]
        most = known.most
        if what in ("depth", "top") and (values > most).any() and (stated or self._is_whole_earth(values)):
            most = _EARTH_RADIUS
        wrong = (values < known.least) | (values > most)
        values = np.where(wrong & np.isin(values, placeholders.IF_APART), np.nan, values)
        wrong &= ~np.isnan(values)
        if known.kind == "time" and (2 * wrong.sum() <= np.count_nonzero(values) or is_own_output(self.path)):
            return values  # a bad clock's delay is warned of, once the stations are read
        if wrong.any():
            raise self.error(*limits.impossible(self.path, column, what, values, wrong))
        if fault := limits.too_small(self.path, column, what, values):
            raise self.error(*fault)
        if (
            what == "elevation"
            and not stated
            and limits.looks_like_km(values)
            and not self._is_in_own_units()
        ):
            km = columns_option(self.path, {column.written: "elevation_km"})
            raise self.error(
                f"the column {column.heading} looks like km, not metres. Give {km}, or elevation_m."
            )
        if what in ("depth", "top", "moho") and column.meaning.from_ground and not self._counts_from_ground:
            warn(f"{self.path}: {column.written} counts from the ground, which is taken to be at sea level.")
        return values

    _counts_from_ground = False  # set by a reader that adds the ground's height itself

    def _is_in_own_units(self) -> bool:
        """Whether geocrust wrote the table, by its place or by the columns of its lists of stations."""
        return {"elevation", "network", "delay_p", "delay_s"} <= set(self.headings) or is_own_output(
            self.path
        )

    def _is_whole_earth(self, depth: np.ndarray) -> bool:
        """Whether depths beyond the deepest earthquakes come with the velocities of the lower mantle."""
        return "vp" in self and bool(
            (self.numbers("vp")[depth > 800] > 7.9).all() and (self.numbers("vp") > 10).any()
        )

    def positions(self, required: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and latitudes."""
        if not self.headed and "lon" in self:
            self._check_usual_order()
        lon = self.numbers("lon", required=required)
        lat = self.numbers("lat", required=required)
        check_positions(lon, lat, self.path)
        return lon, lat

    def _check_usual_order(self) -> None:
        """A file without a header is taken in the usual order, unless something in it speaks against that."""
        first = self.index("lon")
        if len(self.headings) > len(self._usual) and first == 0:
            numbers, following = self._parsed(0), self._parsed(1)
            whole = (numbers >= 0).all() and not (numbers % 1).any()
            if (
                whole
                and len(np.unique(numbers)) == len(numbers)
                and (following % 1).any()
                and np.ptp(following)
            ):
                raise self.error(
                    "there is no header, and the first column holds row numbers, not longitudes. Name the columns, "
                    f"as with {columns_option(self.path, ['event', 'lat', 'lon', 'depth'])}."
                )
        for line, words in self._preamble:
            names = [parse_heading(word)[0] for word in re.findall(r"[^\W\d_]+", " ".join(words)[:300])]
            if (
                "lat" in names
                and "lon" in names[names.index("lat") :]
                and "lon" not in names[: names.index("lat")]
            ):
                order = [{"lon": "lat", "lat": "lon"}.get(name, name) for name in self._usual]
                warn(
                    f"{self.path}, line {line} names the latitude first, but is no header, so the longitude is "
                    f"read first. For the other order, give {columns_option(self.path, order)}."
                )

    def times(self, name: str) -> np.ndarray:
        """A column of dates and times, or of seconds since 1970, as UTC. Missing ones are NaT."""
        k = self.index(name)
        self._use(k, self.names[k], "UTC")
        return to_times(self._columns[k].cells, self.error)

    def is_numeric(self, k: int) -> bool:
        """Whether column `k` holds numbers, rather than names or text."""
        if self.names[k] in ("station", "network", "event", "layer"):
            return False
        cells = list(islice((cell for cell in self._columns[k].cells if cell.lower() not in MISSING), 1000))
        return self.names[k] in _HEMISPHERES or 2 * sum(map(is_number, cells)) >= len(cells)

    def frame(self) -> pd.DataFrame:
        """Every column: the known ones under geocrust's names and in its units, the others as they are."""
        columns = {}
        counts = Counter(self.headings)
        for k, column in enumerate(self._columns):
            heading = column.heading
            if column.ignored:
                continue
            if counts[heading] > 1:
                option = columns_option(self.path, {f"column{k + 1}": "NAME"})
                raise self.error(f"two columns are headed '{heading}'. Name one otherwise, with {option}.")
            own = self._matches(column.name) == [k] and _is_unit_of(column.meaning.unit, column.name)
            try:
                if not self.is_numeric(k):
                    columns[column.name if own else heading] = self.text(heading)
                elif own and not self.is_percent(k):
                    columns[column.name] = self.numbers(heading)
                else:
                    columns[heading] = self.raw_numbers(heading)
            except GeocrustError:
                if is_known(column.name) or column.name == "value" or column.name.endswith("_sigma"):
                    raise
                columns[heading] = self.text(heading)  # a column that nobody asked for is never an error
                self._use(k, "text")
        return pd.DataFrame(columns)

    def as_written(self) -> pd.DataFrame:
        """Every column under its own heading and in its own unit, with decimal points and decimal degrees."""
        columns = {}
        for k, column in enumerate(self._columns):
            padded = any(re.match(r"0\d|\d{13}", cell) for cell in column.cells)
            numeric = self.is_numeric(k) and all(is_number(c) or c.lower() in MISSING for c in column.cells)
            heading = column.written if column.ignored else column.heading
            if column.meaning.sign < 0:  # under its own heading it would be turned a second time
                unit = None if column.name in _HEMISPHERES else column.meaning.unit
                heading = f"{column.name}_{unit}" if unit else column.name
            as_number = column.name in _HEMISPHERES or (numeric and not padded)
            columns[heading] = self.raw_numbers(column.heading) if as_number else self.text(column.heading)
        return pd.DataFrame(columns)

    def complete_rows(self, *columns: np.ndarray) -> np.ndarray:
        """Which rows have a value in each of `columns`. The others are counted in a warning."""
        complete = np.asarray(~np.isnan(columns).any(axis=0))
        if not complete.any():
            raise self.error("no row has all the values that are needed.")
        if not complete.all():
            lines = listing(list(self.lines[~complete]), 5)
            Account.of(self.path).skipped(list(self.lines[~complete]), "a value is missing", harmless=True)
            warn(f"{self.path}: {(~complete).sum()} rows with a missing value were left out (lines {lines}).")
        return complete
