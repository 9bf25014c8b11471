"""CRUST1.0 (Laske et al. 2013): four files with a line for each cell of 1° and a column for each layer."""

from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.model.quantities import unit_of
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.community.rows import check_values, filled_lines, number_table, numbers_of
from geocrust.io.community.stacks import MANTLE_BASE, stacked_layers

_PARTS = {"bnds": "top", "vp": "vp", "vs": "vs", "rho": "density"}
_LAYERS = (
    "water",
    "ice",
    *(f"{part}_{rock}" for rock in ("sediments", "crust") for part in ("upper", "middle", "lower")),
    "mantle",
)
_CELLS = 360 * 180


class Crust1(Format):
    """CRUST1.0: the folder of crust1.bnds, .vp, .vs and .rho, or any one of them."""

    name: ClassVar[str] = "crust1"
    reads: ClassVar[tuple[type, ...]] = (Model,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        files = _files(probe.path)
        if probe.path.is_dir():
            return "bnds" in files
        rows = filled_lines(probe.lines[:20])
        if probe.path not in files.values() or not rows:
            return False
        return all(len(numbers_of(line)) == len(_LAYERS) for _, line in rows)

    def read(self, path: Path, kind: type) -> Model:
        files = _files(path)
        if missing := [f"crust1.{part}" for part in _PARTS if part not in files]:
            raise GeocrustError(
                f"CRUST1.0 comes as four files. Put {' and '.join(missing)} in the same folder.", path
            )
        fields = {name: _read_part(files[part], name) for part, name in _PARTS.items()}
        surfaces = np.concatenate([0.0 - fields.pop("top"), np.full((1, 180, 360), MANTLE_BASE)])
        grid = Grid(np.arange(-179.5, 180), np.arange(-89.5, 90), cells=True)
        return Model(
            grid,
            surfaces[0],
            stacked_layers(grid, _LAYERS, surfaces, fields),
            horizons={"basement": surfaces[_LAYERS.index("upper_crust")]},
            attrs={"title": "CRUST1.0", "reference": "Laske, Masters, Ma and Pasyanos (2013)"},
        )


def _files(path: Path) -> dict[str, Path]:
    """The parts that share the name of `path`, or that are called crust1 in the folder `path`."""

    def split(file: Path) -> tuple[str, str]:
        stem, _, ending = file.name.lower().removesuffix(".gz").rpartition(".")
        return stem, ending

    folder, (stem, ending) = (path, ("crust1", "bnds")) if path.is_dir() else (path.parent, split(path))
    if ending not in _PARTS:
        return {}
    files = [*sorted(folder.iterdir(), reverse=True), *([] if path.is_dir() else [path])]
    return {split(file)[1]: file for file in files if split(file)[0] == stem and split(file)[1] in _PARTS}


def _read_part(path: Path, name: str) -> np.ndarray:
    """One file's values, shaped (layer, latitude, longitude), with latitude rising."""
    rows = filled_lines(read_lines(path))
    table = number_table(rows, len(_LAYERS), "one for each layer", path)
    if len(table) != _CELLS:
        raise GeocrustError(
            f"CRUST1.0 has {_CELLS:,} lines, and this file {len(table):,}. Check that it is whole.", path
        )
    check_values({name: table}, rows, path)
    meaning = "each layer's top, positive up" if name == "top" else f"each layer's {name}"
    Account.of(path).used("columns 1-9", meaning, unit_of(name))
    if name == "top" and (crossed := (np.diff(table, append=-MANTLE_BASE) > 0).any(axis=1)).any():
        raise GeocrustError(
            "the layers' tops must fall from left to right, in km above sea level.",
            path,
            rows[crossed.argmax()][0],
        )
    return table.T.reshape(-1, 180, 360)[:, ::-1]
