"""What cannot be true of picks, whichever file they came from."""

from pathlib import Path

import numpy as np

from geocrust.core.data.picks import Picks
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import warn

_MAGNITUDES = (-8.0, 9.8)  # from acoustic emissions in a mine to beyond the largest earthquake
_LONGEST_TRAVEL = 3 * 3600.0  # s; surface waves have circled the Earth by then
_EARLIEST_PICK = -60.0  # s; an origin that is only a trigger's time may follow its picks


def check_picks(picks: Picks, path: str | Path) -> None:
    """Warn of magnitudes that are placeholders, of picks far from their origins, and of S before P."""
    sizes = picks.events["magnitude"].dropna()
    if len(unreal := sizes[~sizes.between(*_MAGNITUDES)]):
        warn(f"{path}: {len(unreal):,} magnitudes, such as {unreal.iloc[0]:g}, look like placeholders.")
    if len(picks):
        _check_times(picks, path)


def _check_times(picks: Picks, path: str | Path) -> None:
    table = picks.table
    event = table["event_index"].to_numpy()
    used = np.isfinite(picks.errors())
    origins = picks.events["time"].where(picks.events["lon"].notna()).to_numpy()
    travel = (table["time"].to_numpy() - origins[event]) / np.timedelta64(1, "s")
    if (astray := used & ((travel < _EARLIEST_PICK) | (travel > _LONGEST_TRAVEL))).any():
        names = listing(list(picks.events["event"].iloc[np.unique(event[astray])]))
        warn(
            f"{path}: {astray.sum():,} picks lie over a minute before their origin or hours after it, in the "
            f"events {names}. Check their dates and time zones."
        )
    first = table.loc[picks.first_arrivals() & used, ["event_index", "network", "station", "time"]]
    is_p = picks.waves[first.index] == "P"
    pairs = first[is_p].merge(first[~is_p], on=["event_index", "network", "station"], suffixes=("_p", "_s"))
    if len(reversed_pairs := pairs[pairs["time_s"] < pairs["time_p"]]):
        names = listing(list(picks.events["event"].iloc[reversed_pairs["event_index"].unique()]))
        warn(
            f"{path}: S comes before P at {len(reversed_pairs):,} stations of the events {names}. Check them."
        )
