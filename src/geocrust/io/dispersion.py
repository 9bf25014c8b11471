"""Dispersion data: SURF96 files, and tables of curves or maps."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.dispersion import Dispersion
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.column_names import columns_option
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.output import csv_text
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.tables.layout import text_layout
from geocrust.io.tables.leftovers import unused_columns
from geocrust.io.tables.names import parse_heading
from geocrust.io.tables.table import Table, accounted_layout

# What each wave and type is called. The first of each is the default.
_SPELLINGS = {
    "wave": {
        "rayleigh": "rayleigh raleigh rayl ray r zz rph rgr cr ur",
        "love": "love lov l tt lph lgr cl ul",
    },
    "type": {
        "phase": "phase phs pha ph phv phvel c rph lph cr cl",
        "group": "group grp gr grv gv grvel gvel u rgr lgr ur ul",
    },
}
_WORDS = {
    what: {word: meaning for meaning, words in meanings.items() for word in words.split()}
    for what, meanings in _SPELLINGS.items()
}
# In a file's name these may as well be a network or a place, so they only raise a doubt.
_VAGUE = {"r", "l", "c", "u", "cr", "ur", "cl", "ul", "gr", "tt", "zz", "ph"}
_JOINED = re.compile(r"(rayleigh|love|phase|group)(phase|group|waves?|vel|velocity|disp)")
_PERIOD = re.compile(r"(periods?|per|t)(_s)?")
_FREQUENCY = re.compile(r"(frequency|freq|f)(_m?hz)?")
_VELOCITY = re.compile(
    r"(^|_)(velocity|vel|observed|rayleigh|love|phase|group)(_|$)|^([cuv]|[cu]_?(r|l|ray|lov)|(ph|gr)v(el)?)$"
)
_ERROR = re.compile(r"(^|_)(sigma|unc\w*|err\w*|std\w*|sd)(_|$)|^(unc|d)[cuv](_|$)")
_SPEEDS = (0.01, 9.0)  # km/s


class Surf96(Format):
    """The dispersion files of Computer Programs in Seismology (Herrmann 2013)."""

    name: ClassVar[str] = "surf96"
    reads: ClassVar[tuple[type, ...]] = (Dispersion,)
    writes: ClassVar[tuple[type, ...]] = (Dispersion,)
    suffix: ClassVar[str] = ".dsp"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        first = next(filter(None, map(_fields, probe.lines)), [])
        return len(first) > 1 and first[0] == "surf96"

    def read(self, path: Path, kind: type) -> Dispersion:
        rows = []
        others = []
        for number, fields in enumerate(map(_fields, read_lines(path)), 1):
            if not fields:
                continue
            try:
                tag, wave, type_, _flag, mode = fields[:5]
                period, velocity, sigma = (float(field.replace(",", ".")) for field in fields[5:8])
                if tag != "surf96" or wave not in ("r", "l") or type_ not in ("c", "u", "g"):
                    raise ValueError
                overtone = int(mode) != 0
            except ValueError:
                raise GeocrustError(
                    "this is not of the form 'SURF96 R C X 0 period velocity error'. Correct it.",
                    path,
                    number,
                ) from None
            if overtone or type_ == "g":
                others.append(number)
            elif 0 < period < np.inf and _SPEEDS[0] < velocity < _SPEEDS[1] and 0 <= sigma < np.inf:
                rows.append((period, velocity, sigma, _WORDS["wave"][wave], _WORDS["type"][type_]))
            else:
                raise GeocrustError("these values are impossible. Give s and km/s.", path, number)
        if not rows:
            raise GeocrustError("this holds no velocities of the fundamental mode.", path)
        account = Account.of(path)
        account.used("fields 2, 3 and 5", "wave, type and mode")
        account.used("field 6", "period", "s")
        account.used("fields 7 and 8", "velocity and its error", "km/s")
        if others:
            account.skipped(others, "overtones or attenuation", harmless=True)
            warn(f"{path}: {len(others)} rows of overtones or attenuation were left out.")
        return Dispersion(pd.DataFrame(rows, columns=["period", "velocity", "sigma", "wave", "type"]))

    def write(self, item: Dispersion, path: Path, export: Export) -> None:
        if item.is_map or item.table["station"].nunique() > 1:
            raise GeocrustError("a SURF96 file holds the curves of one place. Write a table instead.")
        lines = [
            f"SURF96 {row.wave[0].upper()} {'C' if row.type == 'phase' else 'U'} X 0 "
            f"{row.period:11.7g} {row.velocity:11.6f} {row.sigma:11.6f}\n"
            for row in item.table.fillna({"sigma": 0.0}).itertuples()
        ]
        path.write_text("".join(lines), encoding="utf-8")


def _fields(line: str) -> list[str]:
    return line.partition("#")[0].lower().split()


class DispersionTable(Format):
    """Tables of dispersion curves or maps: period, velocity, and perhaps sigma, wave, type and a place."""

    name: ClassVar[str] = "dispersion-table"
    reads: ClassVar[tuple[type, ...]] = (Dispersion,)
    writes: ClassVar[tuple[type, ...]] = (Dispersion,)
    suffix: ClassVar[str] = ".csv"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        names = [parse_heading(heading)[0] for heading in text_layout(probe.lines, probe.path).headings or ()]
        return any(name.startswith(("period", "freq")) for name in names) and any(map(_is_velocity, names))

    def read(self, path: Path, kind: type) -> Dispersion:
        table = _table(path)
        if not table.headed and len(table.names) > 3:
            option = columns_option(path, ["lon", "lat", "period", "velocity"])
            raise table.error(f"this table has no header. Name its columns, as with {option}.")
        columns = [k for k, name in enumerate(table.names) if _is_velocity(name) and table.is_numeric(k)]
        if not columns:
            raise table.error(
                f"no column holds velocities. Say which, as with {columns_option(path, {'HEADING': 'rayleigh_phase'})}."
            )
        shared: dict[str, Any] = {"period": _periods(table)}
        if "lon" in table:
            shared["lon"], shared["lat"] = table.positions(required=True)
        if "station" in table:
            shared["station"] = table.text("station")
        parts = [pd.DataFrame(shared | _curve(table, k, path)) for k in columns]
        curves = [set(zip(part["wave"], part["type"], strict=True)) for part in parts]
        if sum(map(len, curves)) > len(set().union(*curves)):
            rivals = listing([table.headings[k] for k in columns])
            raise table.error(f"among the columns {rivals}, two hold the same kind of velocity. Keep one.")
        velocity = np.fmax.reduce([part["velocity"].to_numpy() for part in parts])
        complete = table.complete_rows(shared["period"], velocity)
        if "mode" in table and (overtone := table.raw_numbers("mode") > 0).any():
            Account.of(path).skipped(list(table.lines[overtone]), "overtones", harmless=True)
            warn(f"{path}: {overtone.sum()} rows of overtones were left out. The fundamental is mode 0.")
            complete &= ~overtone
        rows = pd.concat([part[complete] for part in parts]).dropna(subset="velocity")
        _account_for_the_rest(table, rows)
        return Dispersion(rows)

    def write(self, item: Dispersion, path: Path, export: Export) -> None:
        path.write_text(csv_text(item.to_table()), encoding="utf-8")


def _table(path: Path) -> Table:
    """A comment such as `# T C_lov unC_lov` is a header too, though no other kind of table has those names."""
    layout = accounted_layout(path)
    for _, words in layout.preamble if layout.headings is None else ():
        names = [parse_heading(word)[0] for word in words]
        fits = len(names) == len(layout.rows[0][1]) and any(map(_is_velocity, names))
        if fits and any(_PERIOD.fullmatch(name) or _FREQUENCY.fullmatch(name) for name in names):
            layout = replace(layout, headings=list(words))
    return Table(path, layout, ("period", "velocity", "sigma"))


def _is_velocity(name: str) -> bool:
    return bool(_VELOCITY.search(name)) and not _ERROR.search(name)


def _account_for_the_rest(table: Table, rows: pd.DataFrame) -> None:
    """Name the unused columns. They matter if they may be errors, or may tell repeated periods apart."""
    account = Account.of(table.path)
    unused = [_written(table, k) for k in unused_columns(table)]
    if not unused:
        return
    columns = f"the column{'s' * (len(unused) > 1)} {listing(unused)}"
    if rows.drop(columns=["velocity", "sigma"], errors="ignore").duplicated().any():
        option = columns_option(table.path, {unused[0]: "station"})
        remedy = "Periods repeat, and count as one curve. If a column is the station, wave, type or mode, "
        remedy += f"say so, as with {option}."
        account.passed_over(columns, remedy)
    elif "sigma" not in rows:
        account.passed_over(
            columns,
            f"If one holds errors, say so, as with {columns_option(table.path, {unused[0]: 'sigma'})}.",
        )
    else:
        account.passed_over(columns, harmless=True)


def _periods(table: Table) -> np.ndarray:
    for pattern in (_PERIOD, _FREQUENCY):
        for heading, name in zip(table.headings, table.names, strict=True):
            if pattern.fullmatch(name):
                values = table.numbers(heading, "")
                if (values <= 0).any():
                    raise table.error(f"{heading} must be positive.", int((values <= 0).argmax()))
                return values if pattern is _PERIOD else (1000 if name.endswith("mhz") else 1) / values
    option = columns_option(table.path, {"HEADING": "period"})
    raise table.error(f"no column holds periods (s) or frequencies (Hz). Say which, as with {option}.")


def _curve(table: Table, column: int, path: Path) -> dict[str, Any]:
    """A column's velocities, with their errors, wave and type."""
    heading = table.headings[column]
    name = table.names[column]
    velocity = table.numbers(heading, "vs")
    if (velocity < _SPEEDS[0]).any():
        row = int((velocity < _SPEEDS[0]).argmax())
        raise table.error(f"{heading} is no possible velocity. Correct it, or leave the cell empty.", row)
    curve: dict[str, Any] = {"velocity": velocity}
    candidates = [f"{name}_sigma", "sigma", *(other for other in table.names if other.endswith("_sigma"))]
    if sum(map(_is_velocity, table.names)) == 1:
        candidates += filter(_ERROR.search, table.names)
    if errors := next((e for e in candidates if e in table and not _of_another(e, name, table)), None):
        sigma = table.numbers(errors, "", unit=table.unit(errors) or table.unit(heading))
        curve["sigma"] = sigma * velocity / 100 if table.is_percent(table.index(errors)) else sigma
        if (sigma < 0).any():
            raise table.error("an error cannot be negative.", int((sigma < 0).argmax()))
    return curve | _wave_and_type(table, column, path)


def _wave_and_type(table: Table, column: int, path: Path) -> dict[str, Any]:
    """From the heading; else from a column of labels; else from the file's name; else Rayleigh and phase."""
    name = table.names[column]
    in_name = _words_of(path.name)
    found: dict[str, Any] = {}
    guessed = []
    doubts = []
    for what, words in _WORDS.items():
        labels = [n for n in (what, f"{what}_type" if what == "wave" else "kind") if n in table]
        if in_heading := _named(name.split("_"), words):
            found[what] = in_heading
        elif labels:
            found[what] = _labels(table, labels[0], words)
        else:
            found[what] = _named([word for word in in_name if word not in _VAGUE], words) or next(
                iter(words.values())
            )
            guessed.append(f"the {what} is taken to be {found[what]}")
            hints = [*in_name, *_words_of(path.parent.name), *_words_of(_comments(path))]
            if not _named([word for word in in_name if word not in _VAGUE], words):
                doubts += [words[word] for word in hints if words.get(word, found[what]) != found[what]]
    kind = "_".join(value if isinstance(value, str) else f"(by {what})" for what, value in found.items())
    written = _written(table, column)
    Account.of(path).used(
        written, f"{kind} velocity", (table.unit(table.headings[column]) or "km_s").replace("_", "/")
    )
    if guessed:
        option = columns_option(path, {written: "love_group"})
        message = f"{path}: {' and '.join(guessed)}. To say otherwise, give an option such as {option}."
        if doubts:
            warn(f"{message} The file's name, folder or comments hint at {doubts[0]}.")
        else:
            note(message)
    return found


def _written(table: Table, column: int) -> str:
    """What --columns calls a column."""
    return table._columns[column].written


def _words_of(text: str) -> list[str]:
    """In small letters, split at all else, at capitals, and within such words as `lovegroup`."""
    parts = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)
    return re.sub(_JOINED, r"\1 \2", " ".join(parts).lower()).split()


def _comments(path: Path) -> str:
    """The words for Love waves and group velocities in the lines before the first numbers."""
    lead = takewhile(lambda line: not re.match(r"\W*\d", line), read_lines(path) if path.is_file() else [])
    return " ".join(re.findall(r"(?<![a-z])(?:love?|group|grp)(?![a-z])", " ".join(lead).lower()))


def _of_another(errors: str, name: str, table: Table) -> bool:
    """Whether a column of errors belongs to some other column than `name`."""
    owner = errors.removesuffix("_sigma")
    return owner not in (name, "sigma") and owner in table.names


def _named(parts: list[str], words: Mapping[str, str]) -> str | None:
    found = {words[part] for part in parts if part in words}
    return found.pop() if len(found) == 1 else None


def _labels(table: Table, name: str, words: Mapping[str, str]) -> list[str]:
    cells = [cell.lower() for cell in table.text(name)]
    for row, cell in enumerate(cells):
        if cell not in words:
            raise table.error(
                f"the {name} '{cell}' is unknown. Use {' or '.join(dict.fromkeys(words.values()))}.", row
            )
    return [words[cell] for cell in cells]
