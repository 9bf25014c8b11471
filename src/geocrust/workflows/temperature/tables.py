"""Perple_X tables: the three that come with geocrust, and users' own WERAMI `.tab` files."""

from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import unrecorded
from geocrust.core.runtime.text import read_lines

SHIPPED = ("upper", "middle", "lower")
# What each variable is, and the factor and offset that turn it into °C or MPa.
_VARIABLES = {
    "t(k)": ("temperature", 1.0, -273.15),
    "t(c)": ("temperature", 1.0, 0.0),
    "p(bar)": ("pressure", 0.1, 0.0),
    "p(kbar)": ("pressure", 100.0, 0.0),
    "p(gpa)": ("pressure", 1000.0, 0.0),
}
_HEADER_LINES = 13


class RockTable(NamedTuple):
    """Vs (km/s) and the fraction of melt, shaped (pressure, temperature), on axes in MPa and °C."""

    name: str
    temperature: np.ndarray
    pressure: np.ndarray
    vs: np.ndarray
    melt: np.ndarray


def load_rock_table(source: str | Path) -> RockTable:
    """`upper`, `middle` or `lower`, or the path of a `.tab` file."""
    if str(source).lower() in SHIPPED:
        name = str(source).lower()
        shipped = resources.files("geocrust") / "data" / "perplex" / f"{name}.tab.gz"
        with resources.as_file(shipped) as path, unrecorded():  # it is no input: the version says which it is
            return _read(path)._replace(name=name)
    if not Path(source).is_file():
        raise GeocrustError(f"no such table. Give a .tab file, or one of {listing(SHIPPED)}.", source)
    return _read(Path(source))


def _read(path: Path) -> RockTable:
    lines = [(number, line.split()) for number, line in enumerate(read_lines(path), 1)]
    start = next((k for k, (_, words) in enumerate(lines) if words), 0)
    if not "".join(lines[start][1]).startswith("|6."):
        raise GeocrustError("this is no WERAMI table, whose first line is |6.6.6.", path)
    # The title, on the second line, may be blank.
    lines = lines[start : start + 2] + [line for line in lines[start + 2 :] if line[1]]
    if len(lines) <= _HEADER_LINES or lines[2][1] != ["2"]:
        raise GeocrustError("a whole table of two variables is needed: pressure and temperature.", path)
    axes = dict(_axis(lines[k : k + 4], path) for k in (3, 7))
    if len(axes) < 2:
        raise GeocrustError("its variables must be pressure and temperature.", path)
    number, names = lines[_HEADER_LINES - 1][0], [name.lower() for name in lines[_HEADER_LINES - 1][1]]
    if names[0] == "name":
        raise GeocrustError(
            "this lists each phase. Have WERAMI write the properties of the system.", path, number
        )
    if "vs,km/s" not in names:
        raise GeocrustError("no column is called vs,km/s. Have WERAMI write it.", path, number)
    values = np.array([_numbers(row, len(names), path) for row in lines[_HEADER_LINES:]])
    shape = [len(axis) for axis in reversed(axes.values())]
    if len(values) != shape[0] * shape[1]:
        raise GeocrustError(
            f"its header announces {shape[0] * shape[1]:,} rows, and it has {len(values):,}. Check that it is whole.",
            path,
        )
    values = values.reshape(*shape, -1)
    values = values if next(iter(axes)) == "temperature" else values.swapaxes(0, 1)
    temperature, pressure = axes["temperature"], axes["pressure"]
    values = values[np.argsort(pressure)][:, np.argsort(temperature)]
    liquid = [k for k, name in enumerate(names) if name.startswith(("melt", "liq")) and name.endswith("%")]
    melt = np.nansum(values[..., liquid], axis=-1) / 100
    vs = _mended(values[..., names.index("vs,km/s")], path)
    return RockTable(path.stem, np.sort(temperature), np.sort(pressure), vs, melt)


def _numbers(line: tuple[int, list[str]], count: int, path: Path) -> list[float]:
    try:
        numbers = [float(word.lower().replace("d", "e").replace(",", ".")) for word in line[1]]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        expected = "a number" if count == 1 else f"{count} numbers"
        raise GeocrustError(f"expected {expected}. Check that the file is whole.", path, line[0])
    return numbers


def _axis(lines: list[tuple[int, list[str]]], path: Path) -> tuple[str, np.ndarray]:
    number, label = lines[0][0], "".join(lines[0][1])
    if label.lower() not in _VARIABLES:
        raise GeocrustError(f"the variable is {label}, and must be T(K) or P(bar).", path, number)
    first, step, count = (_numbers(line, 1, path)[0] for line in lines[1:])
    if not (2 <= count <= 1e6 and np.isfinite(first + step) and step != 0):
        raise GeocrustError(f"{label} needs a first value, a step and two nodes at least.", path, number)
    name, factor, offset = _VARIABLES[label.lower()]
    return name, ((first + step * np.arange(int(count))) * factor + offset).round(6)


def _mended(vs: np.ndarray, path: Path) -> np.ndarray:
    """Nodes at which the minimisation failed hold NaN or zero. They take their neighbours' values."""
    good = (vs > 0) & (vs < 15)
    if not good.any(axis=1).all():
        raise GeocrustError("at some pressures it has no Vs at all. Compute it again.", path)
    nodes = np.arange(vs.shape[1])
    return np.array([np.interp(nodes, nodes[keep], row[keep]) for row, keep in zip(vs, good, strict=True)])
