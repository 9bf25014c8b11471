"""What the readers of bulletins and phase files share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import DIFFERENCE_CLASS, Picks
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import note, warn

_POLARITIES = {"U": "U", "C": "U", "+": "U", "D": "D", "-": "D"}


def polarity_letters(marks: Sequence[str] | np.ndarray) -> np.ndarray:
    """U, D or nothing, for the one-letter first motions of phase files."""
    return np.array([_POLARITIES.get(mark.upper(), "") for mark in marks], dtype=object)


def onset_letters(marks: Sequence[str] | np.ndarray) -> np.ndarray:
    """I (impulsive), E (emergent), Q (questionable) or nothing."""
    letters = {mark: mark.upper() for mark in "IEQieq"}
    return np.array([letters.get(mark, "") for mark in marks], dtype=object)


def without_empty_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A table of picks without those of its optional columns of text that say nothing."""
    optional = [name for name in ("location", "channel", "onset", "polarity") if name in table]
    return table.drop(columns=[name for name in optional if not (table[name] != "").any()])


def event_names(stated: Sequence[str] | np.ndarray, path: Path) -> list[str]:
    """The names that a file gives its events, or their positions where it gives none."""
    names = [name or str(position) for position, name in enumerate(stated, 1)]
    repeated = pd.Series(names)[pd.Series(names).duplicated()].unique()
    if not len(repeated):
        return names
    warn(f"{path}: events share the names {listing(list(repeated))}, so all are named by their positions.")
    return [str(position) for position in range(1, len(names) + 1)]


def with_bad_clocks(picks: Picks, path: Path, marked: np.ndarray | None = None) -> Picks:
    """Mark as `bad_clock` all of an event's picks at a station where one is `marked`: by default, of class 9."""
    table = picks.table
    if marked is None:
        marked = (table["quality"] == DIFFERENCE_CLASS).to_numpy()
    if not marked.any():
        return picks
    visit = table.groupby(["event_index", "network", "station"], sort=False).ngroup().to_numpy()
    found = Picks(picks.events, table.assign(bad_clock=np.isin(visit, visit[marked]) | picks.bad_clock))
    note(
        f"{path}: weight 9 marks a bad clock at {listing(list(table['station'][marked].unique()))}. "
        f"{found.bad_clock.sum():,} picks count only through the {len(found.s_minus_p()):,} S−P times they give."
    )
    return found
