"""What the formats of 2-D grids share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.model.placeholders import without_placeholders
from geocrust.core.model.projection import Projection
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.format_choice import format_option
from geocrust.core.runtime.run import note
from geocrust.core.runtime.text import read_text
from geocrust.io.community.rows import words_of


class Raster(Format):
    """A grid whose CRS may be stated in it, in a .prj file beside it, or by the user."""

    reads: ClassVar[tuple[type, ...]] = (Model,)

    crs: str | None = None
    """The grid's CRS. Default: the one that it states, or a .prj file beside it; else degrees."""

    def model_of(
        self,
        path: Path,
        x: np.ndarray,
        y: np.ndarray,
        maps: Mapping[str, np.ndarray],
        *,
        cells: bool,
        stated_crs: str | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Model:
        """A model of maps shaped (y, x), on axes in the CRS's own unit that may rise or fall."""
        projection = self._projection(path, x, y, stated_crs)
        if not projection.geographic:
            x, y = (axis * projection.crs.axis_info[0].unit_conversion_factor / 1000 for axis in (x, y))
        elif not _could_be_degrees(x, y):
            option = format_option(path, self.name, crs="EPSG:32634")
            raise GeocrustError(f"its nodes are not in degrees. Give its CRS, as with {option}.", path)
        rows, columns = (slice(None, None, 1 if axis[0] <= axis[-1] else -1) for axis in (y, x))
        account = Account.of(path)
        account.used("positions", f"{'centres of cells' if cells else 'nodes'} in {projection.crs.name}")
        for name in maps:
            account.used(name, "a map", (units or {}).get(name, ""))
        rising = {
            name: without_placeholders(values[rows, columns], name, path) for name, values in maps.items()
        }
        return Model(Grid(x[columns], y[rows], projection, cells), 0.0, [], maps=rising, units=units or {})

    def _projection(self, path: Path, x: np.ndarray, y: np.ndarray, stated: str | None) -> Projection:
        bare = Path(str(path).removesuffix(".gz"))
        beside = next((p for p in map(bare.with_suffix, (".prj", ".PRJ")) if p.is_file()), None)
        if crs := self.crs or stated:
            return Projection(crs)
        if beside:
            try:
                return Projection(read_text(beside).strip())
            except GeocrustError:
                option = format_option(path, self.name, crs="EPSG:32634")
                raise GeocrustError(f"this CRS is not in WKT. Give it as with {option}.", beside) from None
        if _could_be_degrees(x, y):
            note(f"{path} states no CRS, so its x and y are taken to be longitude and latitude.")
        return Projection()


def _could_be_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.abs(x).max() <= 360.001 and np.abs(y).max() <= 90.001)


def numbers_in(lines: Sequence[str], first: int, shape: tuple[int, int], path: Path) -> np.ndarray:
    """The values from the line with index `first` on, however they are spread over lines."""
    try:
        values = np.array(" ".join(lines[first:]).split(), dtype=float)
    except ValueError:  # decimal commas, or a fault that the loop will name
        rows = [np.empty(0)]
        for number, line in enumerate(lines[first:], first + 1):
            try:
                rows.append(np.array(words_of(line), dtype=float))
            except ValueError:
                raise GeocrustError(
                    "expected only numbers. Check that the file is whole.", path, number
                ) from None
        values = np.concatenate(rows)
    if values.size != shape[0] * shape[1]:
        raise GeocrustError(
            f"the header announces {shape[0] * shape[1]:,} values, and {values.size:,} follow. Copy it again.",
            path,
        )
    return values.reshape(shape)
