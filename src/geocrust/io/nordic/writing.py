"""Writing Nordic events. ObsPy's writer drops uncertainties, and shifts columns for long names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.data.picks import DIFFERENCE_CLASS, Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.projection import wrap
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn
from geocrust.io.location.arrivals import by_event, only, text_column, travel_times
from geocrust.io.location.codes import check_networks, station_codes, table_beside
from geocrust.io.location.fields import fitted
from geocrust.io.nordic.reading import NAME_COMMENT

STATION_WIDTH = 5
_OLD_HEADING = " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7"
_NEW_HEADING = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7"
_ONSETS = {"I": "I", "E": "E"}


def write_nordic(picks: Picks, path: Path, stations: Stations | None, new: bool, pick_error: float) -> None:
    if new:
        check_networks(picks, 2)
    phases = picks.table["phase"]
    picks = only(
        picks,
        ((phases != "S-P") & (phases.str.len() <= 8)).to_numpy(),
        "Nordic holds arrivals by short names",
    )
    first = picks.table.groupby("event_index")["time"].min()
    events = picks.events.assign(time=picks.events["time"].fillna(first).dt.round("ms"))
    if (timeless := events["time"].isna()).all():
        raise GeocrustError("Nordic needs each event's time. Add a column time.")
    if timeless.any():
        warn(f"these events have no time, and were left out: {listing(list(events['event'][timeless]))}.")
    picks = Picks(events, picks.table).take_events(~timeless.to_numpy())
    codes = station_codes(STATION_WIDTH, stations, picks)
    codes.write_table(table_beside(path))
    lines = []
    readings = by_event(picks, _readings(picks, codes.of_picks, new, pick_error))
    for number, (event, own) in enumerate(zip(picks.events.to_dict("records"), readings, strict=True), 1):
        lines += _origin_lines(event)
        if event["event"] != str(number):
            lines.append(f" {NAME_COMMENT + event['event']:78.78}3")
        lines += [_NEW_HEADING if new else _OLD_HEADING, *own, " " * 80]
    path.write_text("\n".join([*lines, ""]), encoding="ascii", errors="replace")


def _origin_lines(event: Mapping[str, Any]) -> list[str]:
    def field(name: str, width: int, decimals: int) -> str:
        value = float(wrap(event[name])) if name == "lon" else event.get(name)
        return (
            fitted(value, width, decimals, name)
            if isinstance(value, float) and value == value
            else " " * width
        )

    time = event["time"]
    start = f" {time:%Y %m%d %H%M} {time.second:2d}.{time.microsecond // 1000:03d}"
    place = field("lat", 7, 3) + field("lon", 8, 3) + field("depth", 5, 1)
    lines = [f"{start[:20]} L {place}{'':8}{field('rms', 4, 1)}{field('magnitude', 4, 1)}{'':20}1"]
    if place.strip():
        exact = (
            f"{start} {field('lat', 9, 5)} {field('lon', 10, 5)} {field('depth', 8, 3)} {field('rms', 6, 3)}"
        )
        lines.append(f"{exact:79}H")
    identity = f" ACTION:NEW {time:%y-%m-%d %H:%M} OP:     STATUS:{'':15}ID:{time:%Y%m%d%H%M%S}"
    return [*lines, f"{identity:79}I"]


def _weight_codes(picks: Picks, pick_error: float) -> np.ndarray:
    """Each pick's class. Where a clock is bad, one pick of the station has 9: the P of its S−P time."""
    table = picks.table
    codes = Picks(picks.events, table.assign(bad_clock=False)).classes(pick_error)
    marked = (table["quality"] == DIFFERENCE_CLASS).to_numpy()
    if picks.bad_clock.any():
        # The pick that is marked already, or else the P of the pair, or else any.
        rank = 2 * marked + table.index.isin(picks.s_minus_p()["p_row"])
        ranked = table.assign(rank=rank)[picks.bad_clock].sort_values("rank", ascending=False, kind="stable")
        marked = marked | table.index.isin(
            ranked.drop_duplicates(["event_index", "network", "station"]).index
        )
    return np.where(marked, DIFFERENCE_CLASS, codes)


def _readings(picks: Picks, codes: np.ndarray, new: bool, pick_error: float) -> list[str]:
    table = picks.table
    # Hours count from the start of the origin's day, and run on past 24.
    milliseconds = np.round(1000 * travel_times(picks, picks.events["time"].dt.floor("D"))).astype(int)
    if (wrong := (milliseconds < 0) | (milliseconds >= 48 * 3_600_000)).any():
        name = picks.events["event"][table["event_index"][wrong.argmax()]]
        raise GeocrustError(f"a pick of event {name} is on neither its day nor the next. Correct its time.")
    classes = _weight_codes(picks, pick_error).tolist()
    polarities = np.array([" ", "C", "D"])[picks.polarities].tolist()
    words = (text_column(table, name) for name in ("network", "location", "channel", "onset", "phase"))
    lines = []
    for code, count, grade, *rest in zip(
        codes, milliseconds.tolist(), classes, *words, polarities, strict=True
    ):
        network, location, channel, onset, phase, polarity = rest
        onset = _ONSETS.get(onset[:1].upper(), " ")
        minutes, second = count // 60_000, count % 60_000 / 1000
        if new:
            stream = f"{channel[:1]:1}{channel[1:-1]:1.1}{channel[1:][-1:]:1} {network:2.2}{location:2.2}"
            line = f" {code:5}{stream} {onset}{phase:8}{grade} {minutes // 60:02d}{minutes % 60:02d} {second:06.3f}"
            line += f"{polarity:>7}"
        else:
            reading = (
                f"{grade}{onset}{phase:8}" if len(phase) > 4 else f" {onset}{phase:4}{grade} {polarity} "
            )
            component = channel[:-1][:1].rjust(1) + channel[-1:]
            line = f" {code:5}{component:2}{reading}{minutes // 60:2d}{minutes % 60:2d}{second:6.3f}"
        lines.append(line.ljust(80))
    return lines
