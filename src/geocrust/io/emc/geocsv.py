"""The GeoCSV container: `# key: value` lines, a row of headings, and a row for each node."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.plugin import Readback
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_disk, require_memory
from geocrust.core.runtime.text import read_lines
from geocrust.io.emc.variables import Variable
from geocrust.io.emc.writing import AXES, Nodes
from geocrust.io.tables.cells import to_number

_ESCAPED = {"\\t": "\t", "tab": "\t", "\\s": " ", "space": " "}
_ATTRIBUTES = (
    "units",
    "long_name",
    "display_name",
    "standard_name",
    "positive",
    "missing_value",
    "_fillvalue",
)


def _header(lines: Sequence[str]) -> tuple[dict[str, str], int]:
    """The keys, in lower case, with their values; and the index of the line of headings."""
    keys: dict[str, str] = {}
    for index, line in enumerate(lines):
        text = line.strip().strip('"')
        if text.strip(",;") and not text.startswith("#"):
            return keys, index
        key, _, value = text.lstrip("# ").partition(":")
        key = key.strip().lower()
        keys.setdefault(key, value.strip() if key == "delimiter" else value.strip().rstrip(',;"'))
    return keys, len(lines)


def holds_model(lines: Sequence[str]) -> bool:
    """Station and event lists come as GeoCSV too, but name no variables."""
    keys = _header(lines)[0]
    describes = any(key.startswith("global_") or key.endswith("_column") for key in keys)
    return describes and keys.get("dataset", "").lower().startswith("geocsv")


def read_variables(path: Path) -> tuple[list[Variable], dict[str, Any]]:
    """The columns as arrays on the grid that the rows span, and the global attributes."""
    lines = read_lines(path)
    keys, start = _header(lines)
    rows = [
        (n, line) for n, line in enumerate(lines[start:], start + 1) if line.strip("|,; \t")[:1] not in "#"
    ]
    if len(rows) < 2:
        raise GeocrustError("no rows follow its header. Check that the file is whole.", path)
    stated = _ESCAPED.get(keys.get("delimiter", ","), keys.get("delimiter") or ",")
    delimiter = next((mark for mark in (stated, *"|\t;,") if mark.strip(" ") and mark in rows[0][1]), None)
    headings = [heading.strip(' "') for heading in rows[0][1].rstrip("|,; \t").split(delimiter)]
    table = _numbers(rows[1:], delimiter, len(headings), path)
    columns = [_column(heading, values, keys) for heading, values in zip(headings, table.T, strict=True)]
    attrs = {key.removeprefix("global_"): value for key, value in keys.items() if key.startswith("global_")}
    return _gridded(columns, [number for number, _ in rows[1:]], path), attrs


def _numbers(rows: Sequence[tuple[int, str]], delimiter: str | None, width: int, path: Path) -> np.ndarray:
    try:
        table = np.loadtxt([line for _, line in rows], delimiter=delimiter, ndmin=2)
        if table.shape[1] == width and not np.isinf(table).any():
            return table
    except ValueError:
        pass  # empty cells or decimal commas, or a fault that the loop will name
    table = np.empty((len(rows), width))
    mark = "." if any("." in line for _, line in rows[:1000]) else ","
    for k, (number, line) in enumerate(rows):
        cells = [cell.strip(' "').rstrip(",;") for cell in line.split(delimiter)]
        if len(cells) < width or any(cells[width:]):
            raise GeocrustError(f"expected {width} values. Check that the file is whole.", path, number)
        try:
            table[k] = [to_number(cell.replace(mark, "."), ".") for cell in cells[:width]]
        except ValueError as cause:
            raise GeocrustError(f"a value {cause}.", path, number) from None
    return table


def _column(heading: str, values: np.ndarray, keys: Mapping[str, str]) -> Variable:
    """A column with its attributes. Its heading may be the value of `NAME_column` or of `NAME_variable`."""
    owners = (
        key.removesuffix(ending)
        for ending in ("_column", "_variable")
        for key, value in keys.items()
        if key.endswith(ending) and value.lower() == heading.lower()
    )
    prefix = next(owners, heading.lower())
    attrs = {key: keys[f"{prefix}_{key}"] for key in _ATTRIBUTES if f"{prefix}_{key}" in keys}
    fills = [attrs[key] for key in ("missing_value", "_fillvalue") if re.search(r"\d", attrs.get(key, ""))]
    values = np.where(np.isin(values, np.array(fills, dtype=float)), np.nan, values)
    return Variable(heading if heading.isidentifier() else prefix, (), values, attrs)


def _gridded(columns: Sequence[Variable], lines: Sequence[int], path: Path) -> list[Variable]:
    """Rows may come in any order, and empty nodes may be left out."""
    placing = {column.axis: column for column in columns}
    pairs = [
        [placing[y], placing[x]] for y, x in (("lat", "lon"), ("y", "x")) if y in placing and x in placing
    ]
    if not pairs:
        raise GeocrustError("it needs the columns longitude and latitude, or x and y.", path)
    plane = min(pairs, key=lambda pair: np.prod([len(np.unique(column.values)) for column in pair]))
    vertical = [c for c in columns if c.name.lower() == "depth" or c.text("positive")][:1]
    coordinates = [*vertical, *plane]
    if (unplaced := np.isnan([column.values for column in coordinates]).any(axis=0)).any():
        raise GeocrustError("a coordinate is missing.", path, lines[int(unplaced.argmax())])
    axes, index = zip(*(np.unique(c.values, return_inverse=True) for c in coordinates), strict=True)
    shape, names = tuple(map(len, axes)), tuple(column.name for column in coordinates)
    if np.prod(shape, dtype=float) > 20 * len(lines):
        raise GeocrustError("its rows do not form a grid. Read it as points, with --from csv.", path)
    require_memory(24.0 * np.prod(shape) * len(columns), "its grid", "Cut out a smaller region first.")
    node = np.asarray(np.ravel_multi_index(index, shape))
    repeated = np.setdiff1d(np.arange(len(node)), np.unique(node, return_index=True)[1])
    if len(repeated):
        raise GeocrustError("this node is given twice. Keep one row.", path, lines[repeated[0]])
    variables = [c._replace(dimensions=(c.name,), values=a) for c, a in zip(coordinates, axes, strict=True)]
    for column in (column for column in columns if column.name not in names):
        flat = -2 if column.axis else 0  # other coordinates do not vary with depth
        values = np.full(shape[flat:], np.nan)
        values[index[flat:]] = column.values
        variables.append(column._replace(dimensions=names[flat:], values=values))
    return variables


def write_nodes(nodes: Nodes, path: Path) -> None:
    """Every node gets a row, with `nan` where it is empty."""
    require_disk(10.0 * nodes.count * (3 + len(nodes.fields)), path, f"a table of {nodes.count:,} rows")
    keys: dict[str, Any] = {"dataset": "GeoCSV2.0", "delimiter": "|"}
    keys |= {f"global_{key}": value for key, value in nodes.attrs.items()}
    prefixes = {"latitude": "y", "longitude": "x", "depth": "z"} | {name: name for name in nodes.fields}
    for name, prefix in prefixes.items():
        about = {"column": name, "variable": name, "dimensions": 1 if name in AXES else 3}
        about |= AXES[name] if name in AXES else {**nodes.fields[name], "missing_value": "nan"}
        keys |= {f"{prefix}_{key}": value for key, value in about.items()}
    depth, lat, lon = nodes.axes.values()
    row = "|".join(["%.10g"] * 3 + ["%.6g"] * len(nodes.fields)) + "\n"
    with path.open("w", encoding="utf-8") as stream:
        stream.writelines(f"# {key}: {' '.join(str(value).split())}\n" for key, value in keys.items())
        stream.write("|".join(prefixes) + "\n")
        for rows, fields in nodes.blocks():
            for j, latitude in enumerate(lat[rows]):
                columns = np.broadcast_arrays(
                    latitude, lon[:, None], depth, *(v[:, j].T for v in fields.values())
                )
                stream.write(row * columns[0].size % tuple(np.stack(columns, axis=-1).ravel().tolist()))


def read_nodes(path: Path) -> Readback:
    """A written file as others see it: linear between its nodes."""
    depth, lat, lon, *fields = read_variables(path)[0]
    model = Model.gridded(Grid(lon.values, lat.values), depth.values, **{v.name: v.values for v in fields})
    return Readback(model.field_names, lambda name, x, y, z: model.sample(x, y, z, [name])[name])
