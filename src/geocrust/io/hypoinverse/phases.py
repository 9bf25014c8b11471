"""Station lines, each with a P and an S reading that count from one minute."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.runtime.accounting import Account
from geocrust.io.location.cards import Cards
from geocrust.io.location.fields import after
from geocrust.io.location.readings import onset_letters, polarity_letters, without_empty_columns


class PhaseColumns(NamedTuple):
    """The first column of each field. A remark is onset, letter, first motion and weight."""

    fifth_letter: int
    network: int
    channel: int
    location: int
    component: int
    p_remark: int
    year: tuple[int, int]
    s_seconds: int


Y2000 = PhaseColumns(5, 6, 10, 112, 9, 14, (18, 21), 42)
BEFORE_2000 = PhaseColumns(95, 99, 96, 101, 9, 5, (10, 11), 32)
PHASE_CARD = PhaseColumns(78, 82, 79, 84, 9, 5, (10, 11), 32)
_CLOCK_CORRECTION = (66, 70)  # of a phase card; s, added to its times


def minute_columns(year: tuple[int, int]) -> list[tuple[int, int]]:
    """The columns of a year, and of the month, day, hour and minute that follow it with two digits each."""
    return [year, *((year[1] + k, year[1] + k + 1) for k in (1, 3, 5, 7))]


def read_readings(cards: Cards, event: np.ndarray, columns: PhaseColumns) -> pd.DataFrame:
    """A row for each P and S, in the file's order, indexed by line. `quality` is the weight code as written."""
    minute = cards.minutes(*minute_columns(columns.year))
    if columns is PHASE_CARD:
        minute = after(minute, np.nan_to_num(cards.real(*_CLOCK_CORRECTION, 2)))
    channel = cards.text(columns.channel, columns.channel + 2)
    location = cards.text(columns.location, columns.location + 1)
    shared = {
        "event_index": event,
        "station": cards.text(1, 4) + cards.text(columns.fifth_letter),
        "network": cards.text(columns.network, columns.network + 1),
        "location": np.where(location == "--", "", location),
        "channel": np.where(channel == "", cards.text(columns.component), channel),
    }
    waves = []
    for phase, start, remark in (
        ("P", columns.year[1] + 9, columns.p_remark),
        ("S", columns.s_seconds, columns.s_seconds + 5),
    ):
        seconds = cards.real(start, start + 4, 2)
        quality = np.nan_to_num(cards.real(remark + 3, remark + 3))
        named = cards.text(remark, remark + 1) != ""
        # An archive has a reading wherever it has a remark. A phase card needs only a time.
        present = ~np.isnan(seconds) & (named | ((seconds != 0) & (columns is PHASE_CARD)))
        unnamed = ~present & (seconds > 0) & (seconds != 60) & (quality < 4)
        Account.of(cards.path).skipped(
            cards.numbers[unnamed].tolist(),
            f"their {phase} times have no remark, so HYPOINVERSE ignores them",
        )
        own = {
            "phase": phase,
            "time": after(minute, np.nan_to_num(seconds)),
            "quality": quality,
            "onset": onset_letters(cards.text(remark)),
            "polarity": polarity_letters(cards.text(remark + 2)),
        }
        waves.append(pd.DataFrame(shared | own, index=cards.numbers)[present])
    table = pd.concat(waves).sort_index(kind="stable")
    silent = np.setdiff1d(cards.numbers, table.index).tolist()
    Account.of(cards.path).skipped(silent, "stations with no arrival time", harmless=True)
    return without_empty_columns(table)
