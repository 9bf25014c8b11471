"""Station cards in degrees and minutes: HYPO71's, and HYPOINVERSE's two kinds."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations
from geocrust.core.data.sensors import sensor_codes
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note, warn
from geocrust.io.location.cards import Cards

USUAL_VPVS = 1.73
_DEPTH_SIGN = 86  # the column of a minus that does not fit before an elevation of four digits

Field = tuple[int, int]


class Layout(NamedTuple):
    """The columns of a card. The hemispheres follow the minutes, and the elevation follows the last of them."""

    pattern: re.Pattern[str]
    codes: dict[str, Field]
    weight: int
    lat: tuple[Field, Field]
    lon: tuple[Field, Field]
    decimals: int
    delay: Field


def _pattern(start: str, gap: str, decimals: int) -> re.Pattern[str]:
    minutes = rf"[ 0-6]\d\.[ \d]{{{decimals}}}"
    return re.compile(
        rf"{start}[ \d]\d{gap}{minutes}[ NS][ \d]{{2}}\d{gap}{minutes}[ EW][ \d-]{{4}}", re.IGNORECASE
    )


HYPO71 = Layout(
    pattern=_pattern(r"..[ \w]{3}[ \w]", "", 2),
    codes={"station": (3, 6)},
    weight=2,
    lat=((7, 8), (9, 13)),
    lon=((15, 17), (18, 22)),
    decimals=2,
    delay=(29, 33),
)
_FOUR_LETTERS = Layout(
    pattern=_pattern(r"\w.{3}[ *\d]", " ", 2),
    codes={"station": (1, 4), "network": (67, 68), "channel": (70, 72), "location": (73, 74)},
    weight=5,
    lat=((6, 7), (9, 13)),
    lon=((15, 17), (19, 23)),
    decimals=2,
    delay=(36, 40),
)
_TWELVE_LETTERS = Layout(
    pattern=_pattern(r"\w.{4} .. .{4} [ *\d]", " ", 4),
    codes={"station": (1, 5), "network": (7, 8), "channel": (11, 13), "location": (81, 82)},
    weight=15,
    lat=((16, 17), (19, 25)),
    lon=((27, 29), (31, 37)),
    decimals=4,
    delay=(50, 54),
)
HYPOINVERSE = (_TWELVE_LETTERS, _FOUR_LETTERS)


def layout_of(lines: list[str]) -> Layout | None:
    """The layout of the first line, if most of those after it share it."""
    stated = [line.ljust(42) for line in lines[:50] if line.strip()]
    for layout in (*HYPOINVERSE, HYPO71):
        fits = [bool(layout.pattern.match(line)) for line in stated]
        if fits and fits[0] and 2 * sum(fits) > len(fits) and not _is_table(stated, layout):
            return layout
    return None


def _is_table(lines: list[str], layout: Layout) -> bool:
    """Whether these could as well be a name and two decimal degrees, with blanks between."""
    return layout is HYPO71 and all(line[6] == line[13] == line[14] == " " for line in lines)


def read_stations(lines: list[str], numbers: Iterable[int], path: Path, vpvs: float = USUAL_VPVS) -> Stations:
    """A blank hemisphere is north or west. Both programs take the S delay to be the P delay times Vp/Vs."""
    cards = Cards(path, lines, (number for number in numbers if lines[number - 1].strip()))
    layout = layout_of(cards.lines)
    if layout is None:
        raise GeocrustError("expected station cards, with degrees and minutes in fixed columns.", path)
    fits = np.array([bool(layout.pattern.match(line.ljust(42))) for line in cards.lines])
    cards.require(fits, "this station is not in the columns of the others. Check that the line is whole.")
    lat = cards.angle(*layout.lat, layout.decimals)
    lon = cards.angle(*layout.lon, layout.decimals)
    east_column = layout.lon[1][1] + 1
    elevation = np.nan_to_num(cards.real(east_column + 1, east_column + 4))
    columns = {
        **{name: cards.text(*field) for name, field in layout.codes.items()},
        "lon": np.where(cards.holds(east_column, "E"), lon, -lon),
        "lat": np.where(cards.holds(layout.lat[1][1] + 1, "S"), -lat, lat),
        "elevation": np.where(cards.holds(_DEPTH_SIGN, "-"), -np.abs(elevation), elevation),
        "delay_p": np.nan_to_num(cards.real(*layout.delay, 2)),
    }
    table = pd.DataFrame(columns).replace({"location": {"--": ""}})
    table["delay_s"] = vpvs * table["delay_p"]
    _account_for(cards, layout, table, vpvs)
    return _first_of_each_sensor(table, path)


def _account_for(cards: Cards, layout: Layout, table: pd.DataFrame, vpvs: float) -> None:
    account = Account.of(cards.path)
    account.used("positions", "degrees and minutes; a blank hemisphere is north or west")
    account.used("elevation", "elevation", "m")
    account.passed_over("calibrations and magnitude corrections", harmless=True)
    if not cards.holds(layout.lon[1][1] + 1, "EW").all():
        say = warn if layout is HYPO71 else note
        say(f"{cards.path}: longitudes with no E or W were taken as west, as the format defines them.")
    if table["delay_p"].any():
        note(f"{cards.path}: each S delay is taken as {vpvs:g} times the P delay.")
    if (weighted := cards.holds(layout.weight, "*0123456789")).any():
        account.passed_over(
            f"the weights of the stations {listing(list(table['station'][weighted].unique()))}",
            "Their picks count in full: to leave a station out, give a list without it.",
        )


def _first_of_each_sensor(table: pd.DataFrame, path: Path) -> Stations:
    keys = ["network", "station"] if "network" in table else ["station"]
    places = table.assign(code=sensor_codes(table)).drop_duplicates(
        [*keys, "code", "lon", "lat", "elevation"]
    )
    again = places.duplicated([*keys, "code"])
    if again.any():
        names = listing(list(places["station"][again].unique()))
        warn(f"{path} lists these stations at several places; the first counts: {names}.")
    return Stations(places[~again].drop(columns="code"))
