"""EPcrust (Molinari and Morelli 2011), as its text table or its JSON file."""

import json
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.quantities import unit_of
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_text
from geocrust.io.community.rows import check_values, filled_lines, number_table, words_of
from geocrust.io.community.stacks import MANTLE_BASE, stacked_layers

_LAYERS = ("ice", "sediments", "upper_crust", "lower_crust")
_PREFIXES = {"thickness": "THICK", "vp": "VP", "vs": "VS", "density": "RHO"}
_COLUMNS = ["LON", "LAT", "TOPO"] + [
    f"{prefix}_{layer}" for prefix in _PREFIXES.values() for layer in ("SED", "UPP", "LOW")
]
_ROUNDING = 0.05  # km; the JSON file has ice of slightly negative thickness


class EPcrust(Format):
    """EPcrust, as text or JSON. It gives the Moho, but no values for the mantle."""

    name: ClassVar[str] = "epcrust"
    reads: ClassVar[tuple[type, ...]] = (Model,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        start = "\n".join(probe.lines).lstrip()
        if start.startswith("{"):
            return '"Tomographic Earth Model"' in start and "EPcrust" in start
        return _header(probe.lines) is not None

    def read(self, path: Path, kind: type) -> Model:
        text = read_text(path)
        lon, lat, height, fields = (_from_json if text.lstrip().startswith("{") else _from_table)(text, path)
        thickness = fields.pop("thickness")
        if (thickness < -_ROUNDING).any() or thickness.sum(axis=0).max() > MANTLE_BASE:
            raise GeocrustError("a layer's thickness is impossible in km. Check the file.", path)
        # The small negative thicknesses go to the layer beneath, so that the Moho stays where it is.
        bases = np.cumsum(thickness, axis=0) - height
        surfaces = np.maximum.accumulate(np.concatenate([[0.0 - height], bases]))
        grid, names = Grid(lon, lat), _LAYERS[-len(thickness) :]
        mantle = Layer("mantle", MANTLE_BASE, {name: Field(np.nan) for name in fields})
        return Model(
            grid,
            surfaces[0],
            [*stacked_layers(grid, names, surfaces, fields), mantle],
            horizons={"basement": surfaces[names.index("upper_crust")]},
            attrs={"title": "EPcrust", "reference": "Molinari and Morelli (2011)"},
        )


Content = tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]
"""Rising longitudes and latitudes; the ground's height (y, x); thickness and fields (layer, y, x)."""


def _header(lines: list[str]) -> tuple[int, list[str]] | None:
    for number, line in enumerate(lines[:20], 1):
        words = words_of(line.upper().replace("#", " "))
        if sorted(words) == sorted(_COLUMNS):
            return number, words
    return None


def _from_table(text: str, path: Path) -> Content:
    lines = text.split("\n")
    start, headings = _header(lines) or (0, _COLUMNS)
    rows = [row for row in filled_lines(lines) if row[0] > start]
    account = Account.of(path)
    account.skipped([number for number, _ in filled_lines(lines) if number < start], "titles", harmless=True)
    account.used("TOPO", "the height of the ground or the sea floor", "km")
    for name, prefix in _PREFIXES.items():
        account.used(f"{prefix}_SED, _UPP, _LOW", name, unit_of(name))
    table = number_table(rows, len(_COLUMNS), " ".join(headings), path)
    table = table[:, [headings.index(name) for name in _COLUMNS]]
    fields = dict(zip(_PREFIXES, np.hsplit(table[:, 3:], 4), strict=True))
    for name, values in fields.items():
        check_values({name: values}, rows, path)
    (lon, i), (lat, j) = (np.unique(table[:, k], return_inverse=True) for k in (0, 1))
    node = j * len(lon) + i
    if not len(table) == len(np.unique(node)) == len(lon) * len(lat):
        raise GeocrustError(
            f"its {len(table):,} rows do not fill a grid of {len(lon)} × {len(lat)} nodes. "
            "Check that the file is whole.",
            path,
        )
    order, shape = np.argsort(node), (len(lat), len(lon))
    gridded = {name: values[order].T.reshape(-1, *shape) for name, values in fields.items()}
    return lon, lat, table[order, 2].reshape(shape), gridded


def _from_json(text: str, path: Path) -> Content:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise GeocrustError(
            f"the JSON is cut short or damaged ({error.msg}). Copy it again.", path, error.lineno
        ) from error
    parts: dict[str, Any] = {
        part["objID"]: part for group in ("space", "geometry", "field") for part in content[group]
    }

    def axis(name: str) -> np.ndarray:
        start, stop, step = parts[name]["points"]["construct"]
        return np.linspace(start, stop, round((stop - start) / step) + 1)

    lon, lat = axis("LonGrid"), axis("LatGrid")

    def values(name: str, *layers: int) -> np.ndarray:
        array = np.array(parts[name]["values"], dtype=float)
        if array.shape != (*layers, len(lat), len(lon)):
            raise GeocrustError(f"{name} does not fit the grid. Check that the file is whole.", path)
        return array[..., np.argsort(lat), :][..., np.argsort(lon)]

    names = {"thickness": "LayerThickness", "vp": "Vp", "vs": "Vs", "density": "Density"}
    fields = {name: values(key, len(_LAYERS)) for name, key in names.items()}
    return np.sort(lon), np.sort(lat), values("Surface"), fields
