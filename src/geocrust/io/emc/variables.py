"""A file's variables: what each one is, and its values in geocrust's units."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geocrust.core.model.placeholders import without_placeholders
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note
from geocrust.io.tables.names import QUANTITIES, UNITS, parse_heading, simplified, unit_named

_AXES = {
    "lon": r"lon|long|longitude|degrees?_?e(ast)?",
    "lat": r"lat|latitude|degrees?_?n(orth)?",
    "x": r"x|easting|projection_x_coordinate",
    "y": r"y|northing|projection_y_coordinate",
}
# The words that describe a quantity in a long name, and those that show it to be something else.
_DESCRIPTIONS = {
    "vsv": r"\bvsv\b|\bvertically polari[sz]ed (s|shear)\b",
    "vsh": r"\bvsh\b|\bhorizontally polari[sz]ed (s|shear)\b",
    "vp": r"\b(p|compressional) (wave )?(velocity|speed)|\bvp\b",
    "vs": r"\b(s|shear) (wave )?(velocity|speed)|\bvs\b",
    "density": r"\bdensity\b",
    "elevation": r"\b(elevation|topography|height|altitude|relief)\b",
}
_OTHER = (
    r"error|uncert|deviation|sigma|std|perturb|anomal|change|relative|reference|ratio|horizontal|ray|geoid"
)
_CHANGE = r"perturb|anomal|change|relative|reference|(?<!standard )deviation from"
_EMPTY = (-99999, -9999, -999, 999, 9999, 99999)  # fill values that files use without saying so


class Variable(NamedTuple):
    """An array with named dimensions. Empty nodes are NaN."""

    name: str
    dimensions: tuple[str, ...]
    values: np.ndarray
    attrs: Mapping[str, Any]

    def text(self, *keys: str) -> str:
        """These attributes, as plain lower-case words."""
        return simplified(" ".join(str(self.attrs.get(key, "")) for key in keys)).replace("_", " ")

    @property
    def unit(self) -> str | None:
        """The unit as the tables name it, if they know it."""
        stated = re.sub(r"(?i)(meter|metre)s?", "m", str(self.attrs.get("units", "")))
        stated = re.sub(r"(?i)sec(ond)?s?", "s", stated.lower().replace("kilo", "k"))
        # A length may come with its direction, as in `km_downward` or `m above sea level`.
        name, unit = parse_heading(f"depth {stated}")
        return unit_named(stated) or (unit if name == "depth" else None)

    @property
    def axis(self) -> str | None:
        """`lon`, `lat`, `x` or `y`, if it is such a coordinate."""
        labels = [self.name, *(self.attrs.get(key, "") for key in ("standard_name", "long_name", "units"))]
        for axis, pattern in _AXES.items():
            if any(re.fullmatch(pattern, simplified(str(label))) for label in labels):
                return axis
        return None


def quantities(variables: Sequence[Variable], path: Path) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The values by geocrust's names and in its units; and the units of those that it does not know."""
    values: dict[str, np.ndarray] = {}
    units: dict[str, str] = {}
    for name, variable in zip(_names(variables), variables, strict=True):
        values[name], unit = _converted(name, variable, path)
        values[name] = without_placeholders(values[name], variable.name, path)
        units |= {name: unit} if unit else {}
        Account.of(path).used(variable.name, name, str(variable.attrs.get("units", unit)))
    for wave, weights in (("vs", (2 / 3, 1 / 3)), ("vp", (1 / 5, 4 / 5))):
        vertical, horizontal = (f"{wave}{part}" for part in "vh")
        if wave not in values and units.get(vertical) == "km/s":
            both = units.get(horizontal) == "km/s"
            other = values[horizontal if both else vertical]
            values[wave] = np.sqrt(weights[0] * values[vertical] ** 2 + weights[1] * other**2)
            source = f"the Voigt average of {vertical} and {horizontal}" if both else vertical
            note(f"{path}: {wave} is {source}.")
    return values, units


def _names(variables: Sequence[Variable]) -> list[str]:
    own = [simplified(variable.name) or "value" for variable in variables]
    names = [name if name == "z" else parse_heading(name)[0] for name in own]
    for quantity, pattern in _DESCRIPTIONS.items():
        described = [
            k
            for k, variable in enumerate(variables)
            if _is_described(variable, quantity, pattern)
            and not re.fullmatch(r"d?v[ps][vh]|dv[ps]|vpvs|moho|.*_sigma", names[k])
        ]
        absolute = [k for k in described if not _is_percent(variables[k])]
        described = absolute or ([] if f"d{quantity}" in names else described)
        if quantity not in names and len(described) == 1:
            names[described[0]] = quantity
    if len(names) == 2 and "sigma" in names:
        measured = names[1 - names.index("sigma")]
        names[names.index("sigma")] = f"{measured}_sigma"
    for k, variable in enumerate(variables):
        if names[k] in ("vp", "vs", "density") and _is_percent(variable):
            names[k] = f"d{names[k]}"
    # Of two variables that would get one name, each keeps its own.
    return [name if names.count(name) == 1 else kept for name, kept in zip(names, own, strict=True)]


def _is_described(variable: Variable, quantity: str, pattern: str) -> bool:
    """Whether a variable's attributes call it this quantity, or its change in percent."""
    words = variable.text("long_name", "display_name", "standard_name", "units")
    if not re.search(pattern, words):
        return False
    if _is_percent(variable):
        return quantity in ("vp", "vs", "density") and not re.search(_OTHER, re.sub(_CHANGE, "", words))
    if quantity in ("vsv", "vsh"):
        words = words.replace("horizontal", "")
    kind = QUANTITIES[quantity[:2] if quantity in ("vsv", "vsh") else quantity].kind
    return not re.search(_OTHER, words) and variable.unit in (None, *UNITS[kind])


def _is_percent(variable: Variable) -> bool:
    said = variable.text("units") or variable.text("long_name", "display_name")
    return variable.unit == "percent" or "percent" in said


def _converted(name: str, variable: Variable, path: Path) -> tuple[np.ndarray, str]:
    values, unit = variable.values, variable.unit
    base = name.removesuffix("_sigma")
    known = QUANTITIES.get(base[:2] if re.fullmatch("v[ps][vh]", base) else base)
    if known is None or not known.kind or _is_percent(variable):
        if _is_percent(variable) and name in ("dvp", "dvs") and variable.unit is None:
            return values, "%"
        return values, unit if unit in ("m", "km") else str(variable.attrs.get("units", ""))
    sizes = UNITS[known.kind]
    if unit not in sizes:
        typical = np.abs(values[np.isfinite(values) & (values != 0) & ~np.isin(values, _EMPTY)])
        small = typical.size and np.median(typical) > 10 * known.most
        unit = list(sizes)[1] if small else known.unit
        if small:
            note(
                f"{path}: {variable.name} has no known unit, and is taken to be in {unit.replace('_', '/')}."
            )
    stored, values = values, values / (sizes[known.unit] / sizes[unit])
    shown = known.unit.replace("_", "/")
    if base in ("vp", "vs", "density", "vpv", "vph", "vsv", "vsh"):
        wrong = (values < known.least) | (values > known.most)
        if not np.isin(stored[wrong], _EMPTY).all():
            worst = stored[wrong & ~np.isin(stored, _EMPTY)][0]
            raise GeocrustError(
                f"{variable.name} = {worst:g} is impossible in {unit.replace('_', '/')}. "
                "Correct its units or its fill value.",
                path,
            )
        values[wrong] = np.nan
    return values, shown
