"""The types of the commands' inputs: an object, or the path of a file in any readable format."""

from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from geocrust.core.medium import Medium
from geocrust.core.picks import Picks
from geocrust.core.points import Points, Stations
from geocrust.core.reading import detect, load, read
from geocrust.io.tables import Table, read_table

PathInput = str | Path
ModelInput = Medium | str | Path
StationsInput = Stations | str | Path
PicksInput = Picks | str | Path
TableInput: TypeAlias = pd.DataFrame | Points | Stations | str | Path
RegionInput = tuple[float, float, float, float]


def load_fill(fill: ModelInput | None) -> Medium | Literal["nearest"] | None:
    """What a `fill` option stands for."""
    if isinstance(fill, str) and fill.lower() == "nearest":
        return "nearest"
    return None if fill is None else load(fill, Medium)


def load_table(source: TableInput, columns: tuple[str, ...] = ("lon", "lat", "value")) -> Table:
    """A table, or the rows of whatever else has them: stations, or a catalogue's events."""
    if isinstance(source, str | Path):
        name = detect(source, Points)
        if name == "csv":
            return read_table(source, columns)
        source = read(source, format=name)
    rows = source.events if isinstance(source, Picks) else source
    if isinstance(rows, Stations):
        return read_table(rows.table.rename(columns={"elevation": "elevation_m"}))
    return read_table(rows if isinstance(rows, pd.DataFrame) else load(rows, Points).table)
