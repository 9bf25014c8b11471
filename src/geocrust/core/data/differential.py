"""Differences between the travel times of two events to one station."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from geocrust.core.data.points import with_columns
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.foreign import ForeignObject

CORRELATION = "correlation"
CATALOGUE = "catalogue"
_REQUIRED = ["event_1", "event_2", "station", "phase", "dt"]
_TEXT = ["event_1", "event_2", "station", "phase", "method", "network"]


@dataclass(frozen=True, eq=False)
class DifferentialTimes:
    """A table with a row for each pair of events, station and phase.

        dt = (arrival 1 − origin time 1) − (arrival 2 − origin time 2)

    The origin times are those of the catalogue that names the events.

    Args:
        table: `event_1` and `event_2` (their names), `station`, `phase` and `dt` (s). Then, if they are known:
            `weight` (1 is full, 0 unused), `sigma` (s), `method` ("correlation", the default, or "catalogue"
            for a difference of two picks), `network`, and `travel_time_2` (s). Text is held as categories.
    """

    kind: ClassVar[str] = "differential_times"

    table: pd.DataFrame

    def __post_init__(self) -> None:
        table = pd.DataFrame(self.table)
        defaults = {
            "weight": 1.0,
            "sigma": np.nan,
            "method": pd.Categorical.from_codes(np.zeros(len(table), np.int8), [CORRELATION]),
            "network": pd.Categorical.from_codes(np.zeros(len(table), np.int8), [""]),
        }
        table = with_columns(table, "differential times", _REQUIRED, defaults)
        table = table.astype(dict.fromkeys(["dt", "weight", "sigma"], float)).fillna({"weight": 1.0})
        table = table.assign(**{name: _categories(table[name]) for name in _TEXT})
        if not np.isfinite(table["dt"]).all():
            raise GeocrustError("a differential time has no dt. Give it, or remove the row.")
        for name in ("weight", "sigma"):
            if (table[name] < 0).any():
                raise GeocrustError(f"a differential time's {name} cannot be negative.")
        if not table["method"].isin([CORRELATION, CATALOGUE]).all():
            raise GeocrustError(f"a differential time's method is '{CORRELATION}' or '{CATALOGUE}'.")
        object.__setattr__(self, "table", table.assign(sigma=table["sigma"].where(table["sigma"] > 0)))

    def __len__(self) -> int:
        return len(self.table)

    def describe(self) -> dict[str, Any]:
        pairs = self.table[["event_1", "event_2"]].drop_duplicates().astype(str)
        return {
            "differential_times": len(self),
            "pairs": len(pairs),
            "events": len(pd.unique(pairs.to_numpy().ravel())),
            "stations": self.table["station"].nunique(),
            "phases": self.table["phase"].value_counts().to_dict(),
            "methods": self.table["method"].value_counts().to_dict(),
        }


DifferentialInput: TypeAlias = DifferentialTimes | ForeignObject | str | Path


def _categories(column: pd.Series) -> pd.Categorical:
    """A column as categories of text, with "" for what is missing. Ten million rows then take 40 MB or less."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    merged, names = pd.factorize(np.array(["" if pd.isna(v) else str(v) for v in values], dtype=object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(names, dtype=str))
