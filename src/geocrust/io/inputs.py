"""Inputs that take more than one file or format: any table, and stations with their delays."""

from pathlib import Path

import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Points, Stations
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.inputs import StationsInput, TableInput
from geocrust.core.runtime.plausibility import check_delays
from geocrust.core.runtime.reading import detect, load, read
from geocrust.core.runtime.run import note, warn
from geocrust.io.tables import Table, read_table
from geocrust.io.tables.leftovers import account_for_rest
from geocrust.io.tables.limits import with_clear_elevations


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
    if isinstance(rows, pd.DataFrame):
        return read_table(rows)
    return read_table(with_clear_elevations(load(rows, Points).table))


def read_stations(
    stations: StationsInput, delays: TableInput | None = None, model: object = None
) -> Stations:
    """Stations, with the delays of a table (`station`, `delay_p`, `delay_s`) in place of their own.

    A model that is given as a result folder brings its `delays.csv`.
    """
    found = load(stations, Stations)
    if delays is None and isinstance(model, str | Path):
        path = Path(model)
        if (path / "delays.csv").is_file():
            delays = path / "delays.csv"
            note(f"Station delays are taken from {delays}.")
        elif path.stem == "model" and path.is_file() and path.with_name("delays.csv").is_file():
            warn(
                f"the station delays beside {path} are not used. "
                "To use them, name the folder as the model, or give --delays."
            )
    if delays is None:
        return found
    table = load_table(delays, ("station", "delay_p", "delay_s"))
    networks, sensors = (table.text(name) if name in table else None for name in ("network", "sensor_codes"))
    rows = found.find(table.text("station"), networks, sensors)
    if (rows < 0).any():
        warn(
            f"{table.path}: these stations are not in the list: {listing(list(table.text('station')[rows < 0]))}."
        )
    if (twice := pd.Series(rows).duplicated().to_numpy() & (rows >= 0)).any():
        raise table.error("this station has delays already. Keep one row for it.", int(twice.argmax()))
    frame = found.table.assign(delay_p=0.0, delay_s=0.0)
    for name in [name for name in ("delay_p", "delay_s") if name in table] or ["delay_p"]:
        frame.loc[rows[rows >= 0], name] = table.numbers(name)[rows >= 0]
    account_for_rest(table, ["delay_p", "delay_s"])
    delayed = Stations(frame)
    check_delays(delayed.table, table.path)
    return delayed
