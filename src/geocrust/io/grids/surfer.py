"""Surfer's grids: text (DSAA), and the binary ones of Surfer 6 (DSBB) and 7 (DSRB). Rows run from south to north."""

import struct
from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_bytes, read_lines
from geocrust.io.community.rows import filled_lines, number_table
from geocrust.io.grids.raster import Raster, numbers_in

_BLANK = 1.7e38  # a node with this or more is empty
Nodes = tuple[np.ndarray, np.ndarray, np.ndarray]  # x, y and values (y, x)


class Surfer(Raster):
    """Surfer's grids (.grd), as text or binary."""

    name: ClassVar[str] = "surfer"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        first = next((line for line in probe.lines if line.strip()), "")
        return probe.head.startswith((b"DSBB", b"DSRB")) or first.strip(" \t,;").upper() == "DSAA"

    def read(self, path: Path, kind: type) -> Model:
        x, y, values = {b"DSBB": _version_6, b"DSRB": _version_7}.get(read_bytes(path, 4), _text)(path)
        return self.model_of(path, x, y, {"value": np.where(values >= _BLANK, np.nan, values)}, cells=False)


def _text(path: Path) -> Nodes:
    lines = read_lines(path)
    header = filled_lines(lines[:20])[1:5]
    counts, x_range, y_range, _ = number_table(header, 2, "the counts of nodes, or a range", path)
    columns, rows = map(int, counts)
    values = numbers_in(lines, header[-1][0], (rows, columns), path)
    return np.linspace(x_range[0], x_range[1], columns), np.linspace(y_range[0], y_range[1], rows), values


def _version_6(path: Path) -> Nodes:
    data = read_bytes(path)
    columns, rows, west, east, south, north = struct.unpack_from("<2h4d", data, 4)
    values = np.frombuffer(data, "<f4", rows * columns, offset=56).reshape(rows, columns)
    return np.linspace(west, east, columns), np.linspace(south, north, rows), values.astype(float)


def _version_7(path: Path) -> Nodes:
    """Sections, each with a tag and its length: the header, GRID, DATA, and perhaps faults."""
    data = memoryview(read_bytes(path))
    sections: dict[bytes, memoryview] = {}
    while len(data) >= 8:
        tag, length = struct.unpack_from("<4sI", data)
        sections.setdefault(tag, data[8 : 8 + length])
        data = data[8 + length :]
    if b"GRID" not in sections or b"DATA" not in sections:
        raise GeocrustError("this Surfer grid is cut short. Copy it again.", path)
    if b"FLTI" in sections:
        Account.of(path).passed_over("its faults", "The values are linear across them.")
    # The grid's angle of rotation has a place in the file, but Surfer neither sets nor uses it.
    rows, columns, west, south, dx, dy, _, _, _, blank = struct.unpack_from("<2i8d", sections[b"GRID"])
    values = np.frombuffer(sections[b"DATA"], "<f8", rows * columns).reshape(rows, columns)
    return (
        west + dx * np.arange(columns),
        south + dy * np.arange(rows),
        np.where(values == blank, np.nan, values),
    )
