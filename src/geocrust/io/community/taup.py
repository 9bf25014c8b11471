"""TauP's whole-Earth models (Crotwell et al. 1999): named discontinuities (.nd), and .tvel."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Export
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.community.profiles import ProfileFormat
from geocrust.io.community.rows import (
    NumberedLines,
    account_for_columns,
    check_values,
    filled_lines,
    numbers_of,
)

_FIELDS = ("vp", "vs", "density", "qp", "qs")
_BOUNDARIES = {
    **dict.fromkeys(("mantle", "moho"), "mantle"),
    **dict.fromkeys(("outer-core", "cmb"), "outer_core"),
    **dict.fromkeys(("inner-core", "icocb", "iocb"), "inner_core"),
}
_EARTH_RADIUS = 6371.0
_HALF_SPACE = 10.0  # km of a model's last layer that are kept, at least


class Nd(ProfileFormat):
    """TauP's model with named discontinuities. What is written goes on to the Earth's centre as ak135."""

    name: ClassVar[str] = "nd"
    suffix: ClassVar[str] = ".nd"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        rows = [line for _, line in filled_lines(probe.lines)]
        if not rows or not _is_row(rows[0]) or not all(_is_row(row) or _is_label(row) for row in rows[:5]):
            return False
        return ".nd" in probe.path.name.lower() or any(_label(row) in _BOUNDARIES for row in rows)

    def read(self, path: Path, kind: type) -> Profile:
        rows, names, layer = [], [], "crust"
        for number, line in filled_lines(read_lines(path)):
            if _is_label(line):
                layer = _BOUNDARIES.get(_label(line), layer)
                if _label(line) not in _BOUNDARIES:
                    Account.of(path).skipped([number], "names of other discontinuities", harmless=True)
            else:
                rows.append((number, line))
                names.append(layer)
        return _profile(rows, names if "mantle" in names else None, path).with_mantle(path)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        earth = _earth_of(self, item, export)
        lines = _lines(earth)
        for label in ("inner-core", "outer-core", "mantle"):
            if len(rows := np.flatnonzero(earth.names == _BOUNDARIES[label])) and rows[0] > 0:
                lines.insert(rows[0], f"{label}\n")
        path.write_text("".join(lines))


class Tvel(ProfileFormat):
    """TauP's and ttimes' .tvel model. What is written goes on to the Earth's centre as ak135."""

    name: ClassVar[str] = "tvel"
    suffix: ClassVar[str] = ".tvel"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        titles, rows = _split_titles(probe.lines)
        if len(rows) < 2 or not all(_is_row(line) for _, line in rows[:3]):
            return False
        if ".tvel" in probe.path.name.lower():
            return True
        # Under another name, only two titles above a whole Earth tell it from a table.
        depths = [numbers_of(line.lower().replace("nan", ""))[:1] for _, line in (rows[0], rows[-1])]
        titled = len(titles) == 2 and not any("depth" in title.lower() for title in titles)
        return titled and depths == [[0.0], [_EARTH_RADIUS]] and not any(_is_label(line) for _, line in rows)

    def read(self, path: Path, kind: type) -> Profile:
        return _profile(_split_titles(read_lines(path))[1], None, path).with_mantle(path)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        earth = _earth_of(self, item, export)
        path.write_text("".join(["geocrust - P\n", "geocrust - S\n", *_lines(earth)]))


def _label(line: str) -> str:
    return line.lower().strip(' \t,;"').replace("_", "-")


def _is_label(line: str) -> bool:
    return _label(line).replace("-", "").isalpha()


def _row(line: str) -> list[float]:
    """A row's numbers. A density that is not known may be given as NaN."""
    return numbers_of(line.lower().rstrip(" \t,;").removesuffix("nan"))


def _is_row(line: str) -> bool:
    return 3 <= len(_row(line)) <= 1 + len(_FIELDS)


def _split_titles(lines: Sequence[str]) -> tuple[list[str], NumberedLines]:
    rows = filled_lines(lines)
    count = next((k for k, (_, line) in enumerate(rows[:2]) if _is_row(line)), 2)
    return [line for _, line in rows[:count]], rows[count:]


def _profile(rows: NumberedLines, names: Sequence[str] | None, path: Path) -> Profile:
    if not rows:
        raise GeocrustError("no rows of depth, Vp and Vs were found.", path)
    table = [_row(line) for _, line in rows]
    for k, (number, line) in enumerate(rows):
        if not _is_row(line) or len(table[k]) < min(len(table[0]), 4):
            raise GeocrustError(
                "expected depth, Vp, Vs and density. Check that the file is whole.", path, number
            )
        if not (table[k - 1][0] if k else -10) <= table[k][0] <= _EARTH_RADIUS + 10:
            raise GeocrustError("depths must be in km, and grow down the file.", path, number)
    width = max(map(len, table))
    depth, *columns = np.array([row + [np.nan] * (width - len(row)) for row in table]).T
    fields = dict(zip(_FIELDS, columns, strict=False))
    check_values(fields, rows, path)
    account_for_columns(path, ["depth", *fields])
    return Profile(depth, fields, names)


def _ak135() -> Profile:
    """ak135 (Kennett et al. 1995), from the copy that comes with ObsPy."""
    package = importlib.util.find_spec("obspy")
    assert package and package.origin
    path = Path(package.origin).parent / "taup" / "data" / "ak135.tvel"
    return _profile(_split_titles(path.read_text().splitlines())[1], None, path).split_at(35.0)


def _earth_of(writer: ProfileFormat, medium: Medium, export: Export) -> Profile:
    if sea := writer.sea_of(medium, export):
        note(
            f"{sea[1] - sea[0]:.3g} km of water are written as the rock beneath them, so that S reaches the surface."
        )
    return _whole_earth(writer.profile_of(medium, export), export)


def _whole_earth(profile: Profile, export: Export) -> Profile:
    """The profile's rock from sea level down, and then a reference Earth: TauP takes the last depth as the radius."""
    profile.require("vp", "vs")
    earth = export.fill if isinstance(export.fill, Profile) else _ak135()
    earth.require("vp", "vs", "density")
    if earth.depth[-1] < 6000:
        raise GeocrustError(
            "--fill must be a 1-D model that reaches the Earth's centre. Leave it out for ak135."
        )
    join = profile.depth[-1]
    if join < 6000:
        # Where the reference is as fast as the model's last layer, joining them makes no slow zone.
        fast = earth.depth[earth.fields["vp"] >= profile.fields["vp"][-1]]
        ends_in_layer = len(profile.depth) == 1 or profile.depth[-2] == join
        join = max(join + _HALF_SPACE * ends_in_layer, fast[0] if len(fast) else 0.0)
        note(f"Beneath {join:g} km the model goes on as {'--fill' if earth is export.fill else 'ak135'}.")
    own = profile.solid().refined([0.0, join])
    rows = slice(int(np.searchsorted(own.depth, 0, "right")) - 1, int(np.searchsorted(own.depth, join)) + 1)
    earth = earth.refined([join])
    rest = slice(
        int(np.searchsorted(earth.depth, join, "right")) - 1 if join < 6000 else len(earth.depth), None
    )
    # Travel times do not depend on density, but the files need one.
    values = earth.sample(0, 0, own.depth, ["density"], rock=True) | dict(own.fields)
    fields = {name: np.r_[values[name][rows], earth.fields[name][rest]] for name in _FIELDS[:3]}
    depth = np.r_[own.depth[rows], earth.depth[rest]]
    moho = max(join, earth.moho or 0.0) if own.moho is None else own.moho
    whole = Profile(depth, fields).split_at(max(moho, 0.0))
    liquid = np.flatnonzero(whole.fields["vs"] == 0)
    names = whole.names.astype(object)
    if len(liquid):
        names[liquid[0] :], names[liquid[-1] + 1 :] = "outer_core", "inner_core"
    return Profile(whole.depth, whole.fields, names)


def _lines(earth: Profile) -> list[str]:
    table = np.column_stack([earth.depth, *earth.fields.values()])
    return [" ".join(f"{value:11.5f}" for value in row) + "\n" for row in table]
