"""Tables of picks, with a row per pick, and catalogues, with a row per event."""

import numpy as np
import pandas as pd

from geocrust.core.data.picks import DIFFERENCE_CLASS, Picks
from geocrust.core.runtime.column_names import columns_option
from geocrust.core.runtime.run import note, warn
from geocrust.io.tables.cells import MISSING
from geocrust.io.tables.names import simplified
from geocrust.io.tables.table import Table

# Spellings that mean something only in these tables, the surest first.
_SPELLINGS = {
    "event": "event_name event_index event_idx event_number event",
    "phase": "phase phase_type phase_hint phase_name pha wave type",
    "arrival": "arrival_time pick_time time_pick phase_time peak_time arrival timestamp time datetime",
    "origin": "origin_time event_time origintime origin ot",
    "travel": "travel_time traveltime tt",
    "sigma": "sigma time_sigma pick_sigma",
    "weight": "weight wt pick_weight",
    "quality": "quality class pick_class weight_class weight_code qual",
    "lon": "event_lon event_longitude lon",
    "lat": "event_lat event_latitude lat",
    "depth": "event_depth depth",
    "magnitude": "magnitude ml mw",
    "polarity": "polarity first_motion phase_polarity",
    "probability": "probability prob phase_score peak_value",
    "bad_clock": "bad_clock",
    "file": "file_name fname",
}
_PLACE = ("lon", "lat", "depth")
_PICK_TEXT = ("network", "location", "channel", "onset")
_PICK_NUMBERS = ("coda", "amplitude", "period")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_SURE_POLARITY = 0.5  # of a picker's score, which runs from -1 (down) to 1 (up)
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}


def _heading(table: Table, name: str) -> str | None:
    """The heading of the column that holds `name`, if there is one."""
    for spelling in _SPELLINGS[name].split():
        if spelling in ("time", "datetime", "origin_time"):  # to the table's reader these are all one
            found = next((h for h in table.headings if simplified(h).removesuffix("_utc") == spelling), None)
        elif spelling == "depth" and (plain := [h for h in table.headings if simplified(h) == "depth_km"]):
            found = plain[0]  # GaMMA gives z(km) beside it
        elif spelling == "type" and not _holds_only_waves(table, spelling):
            found = None  # in a catalogue it is the kind of event
        else:
            found = table.headings[table.index(spelling)] if spelling in table else None
        if found and not (name == "event" and found == _station_heading(table)):
            return found
    return None


def _holds_only_waves(table: Table, name: str) -> bool:
    return name in table and {cell.upper() for cell in table.text(name)} <= {"P", "S"}


def _station_heading(table: Table) -> str | None:
    """Pickers call the station's column `trace_id`, or `id` where that is not the event's."""
    if "station" in table:
        return "station"
    if not _heading(table, "phase"):
        return None
    named = {heading.lower(): heading for heading in table.headings}
    if "id" in named and all("." in cell for cell in table.text(named["id"])):
        return named["id"]
    return named.get("trace_id") or named.get("seed_id")


def holds_picks(table: Table) -> bool:
    timed = _heading(table, "arrival") or _heading(table, "travel")
    if not (timed and _station_heading(table) and _heading(table, "phase")):
        return False
    return bool(_heading(table, "event") or _heading(table, "probability") or "lon" not in table)


def holds_events(table: Table) -> bool:
    timed = _heading(table, "origin") or _heading(table, "arrival") or all(n in table for n in _CALENDAR)
    sized = "depth" in table or "magnitude" in table
    return bool(timed and sized and "lon" in table and not _heading(table, "phase"))


def to_picks(table: Table) -> Picks:
    station = _station_heading(table)
    if not station or not _heading(table, "phase"):
        return Picks(_catalogue(table))
    if not holds_picks(table):
        option = columns_option(table.path, {"HEADING": "event" if _heading(table, "arrival") else "time"})
        raise table.error(
            f"a table of picks needs the columns event, station, phase and time. Name one with {option}."
        )
    stations = table.text(station)
    index, names = pd.factorize(_event_names(table, stations))
    origins = _origins(table, _origin_heading(table))
    events = _one_per_event(table, origins, index).assign(event=names)

    if arrival := _heading(table, "arrival"):
        time = table.times(arrival)
    elif "time" in origins:
        seconds = table.numbers(str(_heading(table, "travel")))
        time = events["time"].to_numpy()[index] + pd.to_timedelta(seconds, unit="s").round("us").to_numpy()
    else:
        raise table.error("travel times need a column origin_time.")
    is_pick = (stations != "") | ~np.isnat(time)  # any other row stands for an event that has no picks
    if (untimed := is_pick & np.isnat(time)).any():
        raise table.error("this pick has no time. Give it, or remove the row.", int(untimed.argmax()))
    columns = {
        "event_index": index,
        "station": _filled(table, station, is_pick),
        "phase": _phases(table),
        "time": time,
        **_measures(table),
        **{name: table.text(name) for name in _PICK_TEXT if name in table},
        **_polarities(table),
        **{name: table.numbers(name) for name in _PICK_NUMBERS if name in table},
        **_clocks(table),
    }
    picks = Picks(events, pd.DataFrame(columns)[is_pick])
    if "bad_clock" not in columns and (picks.table["quality"] == DIFFERENCE_CLASS).any():
        warn(
            f"{table.path}: picks of class 9 are not used. If it marks a bad clock, as in Nordic, the S beside "
            "them is wrong too: mark both as true in a column bad_clock."
        )
    if "-1" in names:  # what associators call the picks that belong to no event
        warn(f"{table.path}: the picks of event -1 belong to no event, and were left out.")
        return picks.take_events(names != "-1")
    return picks


def _event_names(table: Table, stations: np.ndarray) -> np.ndarray:
    """Each row's event. A picker's table names none: it will do if it, or each file that it names, has one event."""
    everywhere = np.ones(len(table), dtype=bool)
    if named := _heading(table, "event"):
        return _plain_numbers(_filled(table, named, everywhere))
    if arrival := _heading(table, "arrival"):
        rows = pd.DataFrame({"station": stations, "phase": _phases(table), "time": table.times(arrival)})
        choices = {"one event": np.full(len(table), "1", dtype=object)}
        if files := _heading(table, "file"):
            choices[f"one event for each {files}"] = _filled(table, files, everywhere)
        for meaning, names in choices.items():
            span = rows.groupby(names)["time"].agg(np.ptp).dt.total_seconds()
            repeats = rows.assign(event=names).duplicated(["event", "station", "phase"]).any()
            if not repeats and (span <= Picks.same_event).all():
                warn(f"{table.path} names no events, so its picks were taken as {meaning}.")
                return names
    raise table.error(
        "these picks are not sorted into events. Give the table that an associator such as PyOcto or GaMMA makes "
        f"of them; or if a column names the event, give {columns_option(table.path, {'HEADING': 'event'})}."
    )


def _plain_numbers(names: np.ndarray) -> np.ndarray:
    """Events' numbers without the `.0` that pandas gives them in a column with gaps."""
    if all(name.endswith(".0") and name[:-2].lstrip("-").isdigit() for name in pd.unique(names)):
        return np.array([name[:-2] for name in names], dtype=object)
    return names


def _origin_heading(table: Table) -> str | None:
    """PyOcto's picks, merged with its events, have the origin in `time` and the pick in `time_pick`."""
    merged = simplified(_heading(table, "arrival") or "") == "time_pick" and "time" in table.headings
    return _heading(table, "origin") or ("time" if merged else None)


def _phases(table: Table) -> np.ndarray:
    heading = str(_heading(table, "phase"))
    phases = table.text(heading)
    return (
        np.array([phase.upper() for phase in phases], dtype=object) if heading.lower() == "type" else phases
    )


def _polarities(table: Table) -> dict[str, np.ndarray]:
    """As written; but a picker's score becomes U or D where it is sure."""
    heading = _heading(table, "polarity")
    if heading is None:
        return {}
    marks = table.text(heading)
    scores = pd.to_numeric(pd.Series(marks), errors="coerce").to_numpy()
    if not (scores % 1 > 0).any():
        return {"polarity": marks}
    note(f"{table.path}: {heading} gives a polarity where it is beyond ±{_SURE_POLARITY}.")
    return {"polarity": np.select([scores > _SURE_POLARITY, scores < -_SURE_POLARITY], ["U", "D"], "")}


def _clocks(table: Table) -> dict[str, np.ndarray]:
    heading = _heading(table, "bad_clock")
    if heading is None:
        return {}
    flags = pd.Series(table.text(heading)).str.lower().str.removesuffix(".0").map(_FLAGS)
    if flags.isna().any():
        raise table.error(f"{heading} must be true or false.", int(flags.isna().argmax()))
    return {"bad_clock": flags.to_numpy(dtype=bool)}


def _filled(table: Table, heading: str | None, rows: np.ndarray) -> np.ndarray:
    names = table.text(str(heading))
    if (empty := rows & (names == "")).any():
        raise table.error(f"{heading} is missing. Give it, or remove the row.", int(empty.argmax()))
    return names


def _measures(table: Table) -> dict[str, np.ndarray]:
    found = {}
    for name in ("sigma", "weight", "quality"):
        if heading := _heading(table, name):
            values = found[name] = table.numbers(heading)
            if (values < 0).any():
                raise table.error(
                    f"{heading} cannot be negative. Leave it empty if it is not known.",
                    int((values < 0).argmax()),
                )
    weight = found.get("weight", np.zeros(1))
    if (weight > 1).any() and not (weight % 1 > 0).any():
        option = columns_option(table.path, {str(_heading(table, "weight")): "class"})
        raise table.error(
            f"these weights look like classes. If they are (0 is best), give {option}; weights run from 0 to 1.",
            int((weight > 1).argmax()),
        )
    return found


def _origins(table: Table, time: str | None) -> dict[str, np.ndarray]:
    found = {name: table.numbers(h, name) for name in (*_PLACE, "magnitude") if (h := _heading(table, name))}
    return found | ({"time": table.times(time)} if time else {})


def _one_per_event(table: Table, columns: dict[str, np.ndarray], index: np.ndarray) -> pd.DataFrame:
    """The origins that the rows repeat. Any one row of an event may give its origin."""
    groups = pd.DataFrame({**columns, "event": index}).groupby("event")
    events = groups.first().reset_index(drop=True)
    for name, values in columns.items():
        differs = ~pd.isna(values) & (values != events[name].to_numpy()[index])
        if differs.any():
            heading = _origin_heading(table) if name == "time" else _heading(table, name)
            raise table.error(
                f"the event's {name} differs from that in its earlier rows. If the column describes the "
                f"station, pass over it with {columns_option(table.path, {str(heading): '-'})}.",
                int(differs.argmax()),
            )
    return events


def _catalogue(table: Table) -> pd.DataFrame:
    if not (_heading(table, "lon") and _heading(table, "lat")):
        raise table.error(
            "a table of events needs lon, lat and depth; one of picks needs event, station, phase and time."
        )
    time = _heading(table, "origin") or _heading(table, "arrival")
    if "date" in table and time and all(len(cell) < 16 and "-" not in cell for cell in table.text(time)):
        events = _origins(table, None) | {"time": _dates_and_clocks(table, time)}
    elif not time and all(name in table for name in _CALENDAR):
        events = _origins(table, None) | {"time": _calendar_times(table)}
    else:
        events = _origins(table, time or ("date" if "date" in table else None))
    if named := _heading(table, "event") or _pyocto_index(table):
        events["event"] = _plain_numbers(_filled(table, named, np.ones(len(table), dtype=bool)))
    taken = {time, named, *(_heading(table, name) for name in (*_PLACE, "magnitude"))}
    for k, (heading, name) in enumerate(zip(table.headings, table.names, strict=True)):
        if heading not in taken and name not in events and table.names.count(name) == 1:
            events[name] = _other_column(table, k)
    return pd.DataFrame(events)


def _pyocto_index(table: Table) -> str | None:
    """The column by which PyOcto's picks name its events."""
    return "idx" if {"idx", "picks"} <= set(table.headings) else None


def _other_column(table: Table, k: int) -> np.ndarray:
    """Numbers if every cell is one, or else text: a column that nobody asked for is never an error."""
    cells = pd.Series(table.text(table.headings[k]))
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    numeric = (numbers.notna() | cells.str.lower().isin(MISSING)).all()
    return numbers.to_numpy() * table.unit_size(table.headings[k]) if numeric else cells.to_numpy()


def _dates_and_clocks(table: Table, clock: str) -> np.ndarray:
    cells = pd.Series(table.text(clock)).str.replace(",", ".").str.rstrip("Zz")
    offsets = pd.to_timedelta(cells.where(cells.str.count(":") == 2), errors="coerce")
    if offsets.isna().any():
        raise table.error("expected a time of day, such as 03:25:07.5.", int(offsets.isna().argmax()))
    return table.times("date") + offsets.to_numpy()


def _calendar_times(table: Table) -> np.ndarray:
    parts = pd.DataFrame({name: table.numbers(name, required=True) for name in _CALENDAR})
    time = pd.to_datetime(parts, errors="coerce").dt.round("us")
    if time.isna().any():
        raise table.error("this is no date. Give the year in four digits.", int(time.isna().argmax()))
    return time.to_numpy()


def to_rows(picks: Picks) -> pd.DataFrame:
    """The table that reads back as `picks`. An event without picks has a row with no station."""
    if not len(picks):
        return picks.events
    names = picks.events["event"]
    if not names.is_unique:
        warn("several events have the same name, so each name was given its position as an ending.")
        names = names + "_" + (names.index + 1).astype(str)
    origins = picks.events[["time", *_PLACE, "magnitude"]].rename(columns={"time": "origin_time"})
    bare = np.setdiff1d(np.arange(len(names)), picks.table["event_index"].unique())
    table = pd.concat([picks.table, pd.DataFrame({"event_index": bare})], ignore_index=True)
    table = table.sort_values("event_index", kind="stable", ignore_index=True)
    index = table.pop("event_index").to_numpy()
    table.insert(0, "event", names.to_numpy()[index])
    table = table.rename(columns={"quality": "class"})
    columns = {name: column.to_numpy()[index] for name, column in origins.items() if column.count()}
    if "bad_clock" in table:
        columns["bad_clock"] = table.pop("bad_clock")
    return table.assign(**columns)
