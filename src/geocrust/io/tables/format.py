"""Plain tables as a format."""

import re
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Points, Stations
from geocrust.core.model.coverage import export_volume, filled_if_asked
from geocrust.core.model.grid import Grid, step_count
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Projection
from geocrust.core.plugin import Export, Format, Readback
from geocrust.core.runtime.column_names import columns_option
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_disk
from geocrust.core.runtime.output import csv_text
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import Probe
from geocrust.io.tables import nouns, picks
from geocrust.io.tables.cells import is_value
from geocrust.io.tables.layout import text_layout
from geocrust.io.tables.leftovers import account_for_rest, check_repeats
from geocrust.io.tables.limits import with_clear_elevations
from geocrust.io.tables.names import is_known, parse_heading
from geocrust.io.tables.table import Table, accounted_layout, read_table

_UNHEADED: dict[type, tuple[str, ...]] = {
    Stations: ("station", "lon", "lat", "elevation"),
    Picks: ("lon", "lat", "depth"),
}


class Csv(Format):
    """Tables: CSV, TSV, blank-separated text and xlsx."""

    name: ClassVar[str] = "csv"
    reads: ClassVar[tuple[type, ...]] = (Points, Stations, Picks, Profile, Model)
    writes: ClassVar[tuple[type, ...]] = (Points, Stations, Picks, Profile, Model)
    fills_gaps: ClassVar[bool] = True
    suffix: ClassVar[str] = ".csv"
    fallback: ClassVar[bool] = True

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if probe.head.startswith(b"PK\x03\x04"):
            return b"xl/" in probe.head
        if any(line.lower().lstrip().startswith("ncols") for line in probe.lines[:2]):
            return False  # the header of an ESRI raster, which passes for two columns
        if _lone_header(probe):
            return True
        try:
            layout = text_layout(probe.lines, probe.path)
        except GeocrustError:
            # A table with a faulty row is still a table, and its reader names the row.
            rows = [line.replace(",", " ").replace(";", " ").split() for line in probe.lines if line.strip()]
            return 2 * sum(2 * sum(map(is_value, row)) >= len(row) > 1 for row in rows) > len(rows)
        return len(layout.rows[0][1]) > 1

    def read(self, path: Path, kind: type) -> Any:
        if isinstance(path, Path) and (names := _lone_header(Probe(path))):
            if issubclass(Points, kind) and {"lon", "lat"} <= set(names):
                return Points(pd.DataFrame(columns=list(dict.fromkeys(names)), dtype=float))
            raise GeocrustError("the table has a header and no rows.", path)
        table = _table_for(path, kind)
        if kind is not object:
            return self._read_as(table, kind)
        kind = _main_kind(table)
        if not table.headed:
            _advise_on_names(table, kind)
        try:
            return self._read_as(table, kind)
        except GeocrustError as error:
            placed = "lon" in table and "lat" in table and not picks.holds_picks(table)
            if not (placed and issubclass(kind, Stations | Picks)):
                raise
            points = nouns.to_unchecked_points(table)
            warn(f"this table is read as points, with its values as written. As {kind.kind}: {error}")
            return points

    def _read_as(self, table: Table, kind: type) -> Any:
        if kind is Stations:
            return nouns.to_stations(table)
        if kind is Picks:
            found = picks.to_picks(table)
            lacks_depth = not len(found) and found.events["depth"].isna().all()
            account_for_rest(table, ["depth"] if lacks_depth else [])
            return found
        return nouns.to_points(table) if kind is Points else _to_medium(table, kind)

    def write(self, item: Any, path: Path, export: Export) -> None:
        if isinstance(item, Model):
            _write_nodes(item, path, export)
        elif isinstance(item, Picks):
            path.write_text(csv_text(picks.to_rows(item)), encoding="utf-8")
        else:
            table = item.to_table() if isinstance(item, Profile) else item.table
            table = with_clear_elevations(table) if isinstance(item, Points) else table
            path.write_text(csv_text(table), encoding="utf-8")

    def read_back(self, path: Path) -> Readback | None:
        return super().read_back(path) if path.stat().st_size < 50e6 else None


def _to_medium(table: Table, kind: type) -> Medium:
    if not table.headed:
        flat = kind is Profile or len(table.headings) < 4
        names = ["top", "vp", "vs", "density"] if flat else ["lon", "lat", "depth", "vp", "vs"]
        option = columns_option(table.path, names[: len(table.headings)])
        raise table.error(
            f"a model's table needs names for its columns. Give them in their order, as with {option}."
        )
    places = np.column_stack(table.positions()) if "lon" in table else np.empty((0, 2))
    if len(np.unique(places, axis=0)) < 2:
        return nouns.to_profile(table)
    if "depth" in table:
        return nouns.to_model(table)
    for name in [name for name in ("vp", "vs") if name in table][:1]:
        check_repeats(table, places, table.raw_numbers(name), np.ones(len(table), dtype=bool))
    raise table.error("this is a table of points, not a model. Make one with 'geocrust build'.")


def _lone_header(probe: Probe) -> list[str]:
    """The columns' names, if the file is a header alone, as a command leaves when it has found nothing."""
    lines = [line for line in probe.lines[:100] if line.strip()]
    names = (
        [parse_heading(cell)[0] for cell in re.split(r"[,;\t]", lines[0])[:100]] if len(lines) == 1 else []
    )
    return names if sum(map(is_known, names)) > 1 and len(probe.lines) <= 100 else []


def _table_for(source: Any, kind: type) -> Table:
    """The table, with the usual columns of its kind if it has no header. Names in front make it one of stations."""
    usual = _UNHEADED.get(kind, ("lon", "lat", "value"))
    if isinstance(source, pd.DataFrame):
        return read_table(source, usual)
    layout = accounted_layout(Path(source))
    if kind is object and not any(is_value(cells[0]) for _, cells in layout.rows[:20]):
        usual = _UNHEADED[Stations]
    return Table(source, layout, usual)


def _advise_on_names(table: Table, kind: type) -> None:
    """Speak up if a table without a header is unlikely to be the points that it is taken for."""
    count = len(table.headings)
    if kind is Points and count > 2 and all(map(table.is_numeric, range(3))):
        first, second, third = (table.raw_numbers(heading) for heading in table.headings[:3])
        like_speeds = (second > 1) & (second < 15) & (third < 0.7 * second) & (third > 0.4 * second)
        rise_together = (np.diff(second) > 0) & (np.diff(third) > 0)
        in_step = np.sign(np.diff(second)) == np.sign(np.diff(third))
        if like_speeds.mean() > 0.7 and rise_together.any() and in_step.mean() > 0.8:
            names = ["depth" if (np.diff(first) >= 0).all() else "thickness", "vp", "vs"]
            raise table.error(
                "there is no header, and this looks like a 1-D model. Name the columns, as with "
                f"{columns_option(table.path, names)}; or top for the tops of constant layers, or lon,lat,value."
            )
    if kind is Points and count > 3:
        option = columns_option(table.path, ["NAME", "NAME", "..."])
        note(f"{table.path} has no header. Name its {count} columns with {option}.")


def _main_kind(table: Table) -> type:
    if picks.holds_picks(table) or picks.holds_events(table):
        return Picks
    if "lon" not in table:
        return (
            Points
            if "lat" in table or not any(name in table for name in ("vp", "vs", "density"))
            else Profile
        )
    station_columns = {"station", "lon", "lat", "elevation", "network", "channel", "delay_p", "delay_s"}
    named = "station" in table or ("id" in table and "elevation" in table)
    if named and ("elevation" in table or set(table.names) <= station_columns):
        return Stations
    if "depth" in table and ("vp" in table or "vs" in table):
        counts = [len(np.unique(values)) for values in (*table.positions(), table.numbers("depth"))]
        if min(counts) > 1 and np.prod(counts, dtype=float) <= 1.5 * len(table):
            return Medium
    return Points


def _write_nodes(model: Model, path: Path, export: Export) -> None:
    """A row per node of a grid in longitude, latitude and depth. Cells outside the model are empty."""
    region, top, bottom = export_volume(model, export)
    model = filled_if_asked(model, region, top, bottom, export)
    grid = Grid.covering(region, export.spacing or min(model.grid.spacing), Projection())
    levels = model.levels[(model.levels > top) & (model.levels < bottom)]
    if export.spacing or len(levels) < 3:
        levels = np.linspace(top, bottom, step_count(bottom - top, export.spacing or 1.0) + 1)
    depth = np.unique(np.round([top, *levels, bottom], 6))
    count = len(depth) * len(grid.x) * len(grid.y)
    require_disk(12.0 * count * (4 + len(model.field_names)), path, f"a table of {count:,} rows")
    with path.open("w", encoding="utf-8") as stream:
        for lat in grid.y:
            lon, z = (a.ravel() for a in np.meshgrid(grid.x, depth, indexing="ij"))
            found = model.sample(lon, lat, z)
            values = {name: v if name == "layer" else v.round(6) for name, v in found.items()}
            stream.write(
                csv_text(pd.DataFrame({"lon": lon, "lat": lat, "depth": z, **values}), lat == grid.y[0])
            )
