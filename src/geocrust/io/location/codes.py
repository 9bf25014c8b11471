"""Station codes that fit a format's columns, and the table that says what each stands for."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.output import csv_text
from geocrust.core.runtime.run import warn

_UNFIT = re.compile(r"[^A-Za-z0-9_.+-]")  # Fortran counts bytes, and ends a word at a comma or a slash


@dataclass(frozen=True)
class Codes:
    """The code of each station and of each pick, and the names that had to change."""

    of_stations: list[str]
    of_picks: np.ndarray
    changed: pd.DataFrame

    def write_table(self, path: Path) -> None:
        """Write the names that changed to `path`, if any did."""
        if self.changed.empty:
            return
        path.write_text(csv_text(self.changed), encoding="utf-8")
        pairs = [f"{row.station} → {row.code}" for row in self.changed.itertuples()]
        advice = "" if self.of_stations else " Give --stations, so that a station file gets the same codes."
        warn(
            f"station names were changed to fit the format, as {path.name} lists: {listing(pairs, 3)}.{advice}"
        )


def table_beside(path: Path, of: str = "names") -> Path:
    """Where the table of changed names goes for a single file."""
    return path.with_name(f"{path.name}.{of}.csv")


def station_codes(width: int, stations: Stations | None, picks: Picks | None = None) -> Codes:
    """Codes of at most `width` characters, one for each sensor. They depend on the station list alone."""
    listed = stations.table[["network", "station"]].to_numpy().tolist() if stations else []
    keys = [(network, name) for network, name in listed]
    codes = _shortened([name for _, name in keys], width, set())
    rows = np.empty(0, dtype=int)
    if picks is not None and len(picks):
        rows = picks.station_rows(stations) if stations else np.full(len(picks), -1)
        unlisted, numbers = _unlisted(picks.table[rows < 0])
        if stations and unlisted:
            warn(f"some picks are at stations that are not in the list: {listing([n for _, n in unlisted])}.")
        rows[rows < 0] = len(keys) + numbers
        codes += _shortened([name for _, name in unlisted], width, set(codes))
        keys += unlisted
    table = pd.DataFrame(keys, columns=["network", "station"]).assign(code=codes)
    if stations and "sensor_codes" in stations.table:
        table["sensor_codes"] = stations.table["sensor_codes"]
    changed = table[table["code"] != table["station"]]
    return Codes(codes[: len(listed)], np.array(codes, dtype=object)[rows], changed)


def _unlisted(table: pd.DataFrame) -> tuple[list[tuple[str, str]], np.ndarray]:
    """The networks and names in a table of picks, and each pick's place among them."""
    groups = table.groupby(["network", "station"], sort=False)
    pairs = list(groups.size().index)
    # A pick that names no network is at the one station of its name, if there is only one.
    named = Counter(name for network, name in pairs if network)
    places: dict[tuple[str, str], int] = {}
    numbers = [
        places.setdefault((network if named[name] > 1 else "", name), len(places)) for network, name in pairs
    ]
    return list(places), np.array(numbers, dtype=int)[groups.ngroup().to_numpy(dtype=int)]


def sensor_names(stations: Stations) -> pd.Series:
    """The stations' names. A sensor under its station's highest one gets its code too, as in ABC_10HN."""
    table = stations.table
    if "sensor_codes" not in table:
        return table["station"]
    lower = table.sort_values("elevation", ascending=False, kind="stable").duplicated(["network", "station"])
    code = table["sensor_codes"].str.split().str[0].str.replace(".", "")
    return table["station"].mask(lower, table["station"] + "_" + code)


def _shortened(names: list[str], width: int, taken: set[str]) -> list[str]:
    """A name that fits is kept. A long one keeps its end, where networks number their stations."""
    count = Counter(names)
    wishes = [
        _UNFIT.sub("_", _without_network(name) if len(name) > width else name)[-width:] for name in names
    ]
    kept = {
        name for name, wish in zip(names, wishes, strict=True) if name == wish and count[name] == 1
    } - taken
    wished = Counter(wishes)
    used = taken | set(wishes)
    codes = []
    for name, wish in zip(names, wishes, strict=True):
        if name in kept or (wish and wished[wish] == 1 and wish not in taken):
            codes.append(wish)
            continue
        endings = (np.base_repr(number, 36) for number in itertools.count(1))
        numbered = (wish[: width - len(ending)] + ending for ending in endings)
        codes.append(next(code for code in numbered if code not in used))
        used.add(codes[-1])
    return codes


def _without_network(name: str) -> str:
    """The station in `NET.STA` or `NET.STA.LOC.CHA`."""
    return name.split(".")[1] if "." in name else name


def check_words(names: list[str]) -> None:
    """Raise for names that a format with no fixed columns would split."""
    if broken := [repr(name) for name in dict.fromkeys(names) if re.search(r"[\s|#]", name)]:
        raise GeocrustError(
            f"the format cannot hold the names {listing(broken)}. Remove blanks, '|' and '#'."
        )


def check_networks(picks: Picks, width: int) -> None:
    if long := [name for name in picks.table["network"].unique() if len(name) > width]:
        raise GeocrustError(
            f"the format's network codes have {width} characters at most. Shorten {listing(long)}."
        )
