"""Dispersion data: SURF96 files, and tables of curves or maps."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.dispersion import Dispersion
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.output import csv_text
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.tables.layout import text_layout
from geocrust.io.tables.names import parse_heading
from geocrust.io.tables.table import Table, read_table

_WORDS = {
    "wave": {"rayleigh": "rayleigh", "love": "love", "r": "rayleigh", "l": "love"},
    "type": {"phase": "phase", "group": "group", "c": "phase", "u": "group"},
}
_PERIOD = re.compile(r"(periods?|per|t)(_s)?")
_FREQUENCY = re.compile(r"(frequency|freq|f)(_m?hz)?")
_VELOCITY = re.compile(r"(^|_)(velocity|vel|observed|rayleigh|love|phase|group)(_|$)|^[cuv]$")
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
        rows, others = [], 0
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
                others += 1
            elif 0 < period < np.inf and _SPEEDS[0] < velocity < _SPEEDS[1] and 0 <= sigma < np.inf:
                rows.append((period, velocity, sigma, _WORDS["wave"][wave], _WORDS["type"][type_]))
            else:
                raise GeocrustError("these values are impossible. Give s and km/s.", path, number)
        if not rows:
            raise GeocrustError("this holds no velocities of the fundamental mode.", path)
        if others:
            warn(f"{path}: {others} rows of overtones or attenuation were left out.")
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
        table = read_table(path, ("period", "velocity", "sigma"))
        if not table.headed and len(table.names) > 3:
            raise table.error("this table has no header. Add one, such as: lon lat period velocity.")
        columns = [k for k, name in enumerate(table.names) if _is_velocity(name) and table.is_numeric(k)]
        if not columns:
            raise table.error("no column holds velocities. Head it velocity, or as in rayleigh_phase.")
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
            warn(f"{path}: {overtone.sum()} rows of overtones were left out. The fundamental is mode 0.")
            complete &= ~overtone
        return Dispersion(pd.concat([part[complete] for part in parts]).dropna(subset="velocity"))

    def write(self, item: Dispersion, path: Path, export: Export) -> None:
        path.write_text(csv_text(item.to_table()), encoding="utf-8")


def _is_velocity(name: str) -> bool:
    return bool(_VELOCITY.search(name)) and not name.endswith("sigma")


def _periods(table: Table) -> np.ndarray:
    for pattern in (_PERIOD, _FREQUENCY):
        for heading, name in zip(table.headings, table.names, strict=True):
            if pattern.fullmatch(name):
                values = table.numbers(heading, "")
                if (values <= 0).any():
                    raise table.error(f"{heading} must be positive.", int((values <= 0).argmax()))
                return values if pattern is _PERIOD else (1000 if name.endswith("mhz") else 1) / values
    raise table.error("no column holds periods. Head it period, in s, or frequency, in Hz.")


def _curve(table: Table, column: int, path: Path) -> dict[str, Any]:
    """A column's velocities, with their errors, wave and type."""
    heading, name = table.headings[column], table.names[column]
    velocity = table.numbers(heading, "vs")
    if (velocity < _SPEEDS[0]).any():
        row = int((velocity < _SPEEDS[0]).argmax())
        raise table.error(f"{heading} is no possible velocity. Correct it, or leave the cell empty.", row)
    curve: dict[str, Any] = {"velocity": velocity}
    candidates = [f"{name}_sigma", "sigma", *(other for other in table.names if other.endswith("_sigma"))]
    if errors := next((e for e in candidates if e in table and not _of_another(e, name, table)), None):
        sigma = table.numbers(errors, "", unit=table.unit(errors) or table.unit(heading))
        curve["sigma"] = sigma * velocity / 100 if table.is_percent(table.index(errors)) else sigma
        if (sigma < 0).any():
            raise table.error("an error cannot be negative.", int((sigma < 0).argmax()))
    guessed = []
    for what, words in _WORDS.items():
        labels = [n for n in (what, f"{what}_type" if what == "wave" else "kind") if n in table]
        in_heading = _named(name.split("_"), words)
        if labels and not in_heading:
            curve[what] = _labels(table, labels[0], words)
        else:
            in_file = _named(
                [word for word in re.split(r"[\W\d_]+", path.name.lower()) if len(word) > 1], words
            )
            curve[what] = in_heading or in_file or next(iter(words))
            guessed += [] if in_heading else [f"the {what} is taken to be {curve[what]}"]
    if guessed:
        note(f"{path}: {' and '.join(guessed)}. A heading such as love_group says otherwise.")
    return curve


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
            raise table.error(f"the {name} '{cell}' is unknown. Use {' or '.join(list(words)[:2])}.", row)
    return [words[cell] for cell in cells]
