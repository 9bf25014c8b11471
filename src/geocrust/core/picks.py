"""Events and their arrival times."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geocrust.core.errors import GeocrustError
from geocrust.core.points import with_columns

_PICK_COLUMNS = ["event_index", "station", "phase", "time"]


@dataclass(frozen=True, eq=False)
class Picks:
    """Two tables. Times are UTC, without a zone; what is not known is NaN or NaT. Other columns are kept.

    Args:
        events: A row per event: `event` (its name; by default its position from 1), `time`, `lon`, `lat`,
            `depth` and `magnitude`.
        table: A row per pick: `event_index` (the row in `events`), `station`, `phase` and `time`; then
            `sigma` (s), `weight` (1 is full, 0 unused), `quality` (the class: 0 is best, 4 unused) and
            `network`. A catalogue has no rows here.
    """

    kind: ClassVar[str] = "picks"

    events: pd.DataFrame
    table: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_PICK_COLUMNS))

    def __post_init__(self) -> None:
        events = pd.DataFrame(self.events)
        numbers = dict.fromkeys(["lon", "lat", "depth", "magnitude"], np.nan)
        events = with_columns(
            events, "events", [], {"event": np.arange(len(events)) + 1, "time": pd.NaT, **numbers}
        )
        events = events.astype({"event": str, **dict.fromkeys(numbers, float)})
        defaults = {"sigma": np.nan, "weight": 1.0, "quality": np.nan, "network": ""}
        table = with_columns(self.table, "picks", _PICK_COLUMNS, defaults).fillna(
            {"weight": 1.0, "network": ""}
        )
        table = table.astype({"event_index": int, "sigma": float, "weight": float, "quality": float})
        table = table.astype(dict.fromkeys(["station", "phase", "network"], str))
        if not table["event_index"].between(0, len(events) - 1).all():
            raise GeocrustError("a pick's event_index names no row of the events.")
        for name, frame in (("events", events), ("table", table)):
            time = pd.to_datetime(frame["time"], utc=True).dt.tz_localize(None).astype("datetime64[ns]")
            object.__setattr__(self, name, frame.assign(time=time))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def waves(self) -> np.ndarray:
        """For each pick, "P" or "S" by its phase's first letter, or "" for any other reading."""
        first = self.table["phase"].str[:1].str.upper().to_numpy(dtype=str)
        return np.where(np.isin(first, ["P", "S"]) & (self.table["phase"] != "S-P"), first, "")

    def take_events(self, rows: ArrayLike) -> "Picks":
        """Some events, by row or by mask, with their picks."""
        chosen = np.arange(len(self.events))[np.asarray(rows)]
        renumbered = np.full(len(self.events), -1)
        renumbered[chosen] = np.arange(len(chosen))
        table = self.table.assign(event_index=renumbered[self.table["event_index"]])
        return Picks(self.events.iloc[chosen], table[table["event_index"] >= 0])

    def describe(self) -> dict[str, Any]:
        return {
            "events": len(self.events),
            "picks": len(self),
            "stations": self.table["station"].nunique(),
            "phases": self.table["phase"].value_counts().to_dict(),
        }
