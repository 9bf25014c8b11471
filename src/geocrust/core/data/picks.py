"""Events and their arrival times."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geocrust.core.data.points import Stations, with_columns, written_as
from geocrust.core.data.sensors import sensor_codes
from geocrust.core.runtime.errors import GeocrustError

if TYPE_CHECKING:
    from obspy import Catalog

PICK_ERROR = 0.1  # s; of a pick of class 0 and full weight that states no uncertainty
UNUSED_CLASS = 4
DIFFERENCE_CLASS = 9  # how Nordic and HYPO71 mark a bad clock; it says nothing of the pick's own error
_UP = ("U", "C", "+", "UP", "POSITIVE", "COMPRESSION", "1", "+1", "1.0")
_DOWN = ("D", "-", "DOWN", "NEGATIVE", "DILATATION", "-1", "-1.0")
_PICK_COLUMNS = ["event_index", "station", "phase", "time"]
_FIRST_PHASES = frozenset(wave + path for wave in "PS" for path in ("", "G", "B", "N", "*", "1"))


@dataclass(frozen=True, eq=False)
class Picks:
    """Two tables. Times are UTC, without a zone; what is not known is NaN or NaT. Other columns are kept.

    Args:
        events: A row per event: `event` (its name; by default its position from 1), `time`, `lon`, `lat`,
            `depth` and `magnitude`.
        table: A row per pick: `event_index` (the row in `events`), `station`, `phase` and `time`; then
            `sigma` (s), `weight` (1 is full, 0 unused), `quality` (the class: 0 is best, 4 unused) and
            `network`. A catalogue has no rows here. `errors`, `weights` and `classes` give each of the
            three measures of a pick from whichever its file stated. It may also have `location` and
            `channel`, which name the sensor; `polarity`; and `bad_clock`, true for a pick whose time counts
            only as a difference from another at its station.
    """

    kind: ClassVar[str] = "picks"
    usual_error: ClassVar[float] = PICK_ERROR
    """s; of a pick of class 0 and full weight that states no uncertainty."""
    same_event: ClassVar[float] = 300.0
    """The most s between an event's picks and its origin time in another catalogue."""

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
        for name in ("sigma", "weight", "quality"):
            if (table[name] < 0).any():
                raise GeocrustError(f"a pick's {name} cannot be negative. Leave it empty if it is not known.")
        table["sigma"] = table["sigma"].where(table["sigma"] > 0)
        if "bad_clock" in table:
            table["bad_clock"] = table["bad_clock"].astype(float).fillna(0) != 0
        for name, frame in (("events", events), ("table", table)):
            time = pd.to_datetime(frame["time"], utc=True, cache=False).dt.tz_localize(None)
            object.__setattr__(self, name, frame.assign(time=time.astype("datetime64[ns]")))
        if self.table["time"].isna().any():
            raise GeocrustError("a pick has no time. Give it, or remove the pick.")

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        stations = self.table["station"].nunique()
        return f"<Picks: {len(self):,} picks of {len(self.events):,} events at {stations:,} stations>"

    @property
    def bad_clock(self) -> np.ndarray:
        """A mask of the picks whose absolute times are wrong. They count only through `s_minus_p`."""
        return self.table["bad_clock"].to_numpy() if "bad_clock" in self.table else np.zeros(len(self), bool)

    @property
    def polarities(self) -> np.ndarray:
        """Each pick's first motion: 1 for up (compression), -1 for down, 0 if it is not known."""
        if "polarity" not in self.table:
            return np.zeros(len(self), dtype=int)
        index, marks = pd.factorize(self.table["polarity"], use_na_sentinel=False)
        words = [str(mark).strip().upper() for mark in marks]
        return np.array([(word in _UP) - (word in _DOWN) for word in words], dtype=int)[index]

    @property
    def waves(self) -> np.ndarray:
        """For each pick, "P" or "S" by its phase's first letter, or "" for any other reading."""
        index, phases = pd.factorize(self.table["phase"])
        waves = [name[0].upper() if name[:1] in tuple("PSps") and name != "S-P" else "" for name in phases]
        return np.array(waves, dtype="U1")[index]

    def errors(self, pick_error: float = PICK_ERROR) -> np.ndarray:
        """Each pick's standard error in s; infinite if its weight is 0, its class 4 or more, or its clock bad.

        It is the stated uncertainty, or else `pick_error` doubled for each class, divided by the weight.
        """
        return np.where(self.bad_clock, np.inf, self._reading_errors(pick_error))

    def _reading_errors(self, pick_error: float) -> np.ndarray:
        """The errors of reading the onsets, whatever the clock."""
        sigma, weight, quality = (self.table[name].to_numpy() for name in ("sigma", "weight", "quality"))
        quality = np.where(self.bad_clock & (quality == DIFFERENCE_CLASS), 0, quality)
        by_class = pick_error * 2 ** np.minimum(np.nan_to_num(quality), UNUSED_CLASS)
        used = (weight > 0) & ~(quality >= UNUSED_CLASS)
        stated = np.where(np.isnan(sigma), by_class, sigma)
        return np.divide(stated, weight, out=np.full(len(self), np.inf), where=used)

    def weights(self, pick_error: float = PICK_ERROR) -> np.ndarray:
        """The factor on each pick's residual: 1 for an error of `pick_error` s or less, 0 if unused."""
        return np.minimum(pick_error / self.errors(pick_error), 1.0)

    def classes(self, pick_error: float = PICK_ERROR) -> np.ndarray:
        """Each pick's stated class, or else the one nearest its error. Only unused picks get 4."""
        errors, quality = self.errors(pick_error), self.table["quality"].to_numpy()
        nearest = np.round(np.where(np.isnan(quality), np.log2(errors / pick_error), quality))
        return np.where(np.isinf(errors), UNUSED_CLASS, nearest.clip(0, UNUSED_CLASS - 1)).astype(int)

    def first_arrivals(self) -> np.ndarray:
        """A mask of the earliest direct or refracted P and S of each event at each station.

        A pick that is in use goes before one that is not. One with a bad clock is never among them.
        """
        return self._earliest(~self.bad_clock)

    def s_minus_p(self, pick_error: float = PICK_ERROR) -> pd.DataFrame:
        """The S−P times at stations whose clock was bad: a row for each first P and first S that are in use.

        Returns:
            `event_index`; `p_row` and `s_row`, the rows of the two picks; `interval`, s; the picks' own
            errors `p_sigma` and `s_sigma`; and that of the interval, `sigma` = √(p_sigma² + s_sigma²).
        """
        errors = self._reading_errors(pick_error)
        usable = self._earliest(self.bad_clock & np.isfinite(errors))
        keys = ["event_index", "network", "station"]
        p_picks, s_picks = (
            self.table.loc[usable & (self.waves == wave), keys].reset_index(names=f"{wave.lower()}_row")
            for wave in "PS"
        )
        pairs = p_picks.merge(s_picks, on=keys)[["event_index", "p_row", "s_row"]]
        p_row = pairs["p_row"].to_numpy()
        s_row = pairs["s_row"].to_numpy()
        time = self.table["time"].to_numpy()
        return pairs.assign(
            interval=(time[s_row] - time[p_row]) / np.timedelta64(1, "s"),
            p_sigma=errors[p_row],
            s_sigma=errors[s_row],
            sigma=np.hypot(errors[p_row], errors[s_row]),
        )

    def _earliest(self, among: np.ndarray) -> np.ndarray:
        index, phases = pd.factorize(self.table["phase"])
        direct = np.array([name.upper() in _FIRST_PHASES for name in phases], dtype=bool)[index]
        rows = np.flatnonzero(direct & among)
        key = 2 * self.table["event_index"].to_numpy() + (self.waves == "S")
        for name in ("network", "station"):
            index, names = pd.factorize(self.table[name])
            key = key * len(names) + index
        if not pd.Index(key[rows]).is_unique:
            rows = rows[np.lexsort((self.table["time"].to_numpy()[rows], np.isinf(self.errors())[rows]))]
            rows = rows[~pd.Index(key[rows]).duplicated()]
        mask = np.zeros(len(self), dtype=bool)
        mask[rows] = True
        return mask

    def station_rows(self, stations: Stations) -> np.ndarray:
        """The row of `stations` that holds each pick's sensor, or -1 if its station is not listed."""
        sensors = sensor_codes(self.table) if "sensor_codes" in stations.table else None
        return stations.find(self.table["station"], self.table["network"], sensors)

    def take_events(self, rows: ArrayLike) -> "Picks":
        """Some events, by row or by mask, with their picks."""
        chosen = np.arange(len(self.events))[np.asarray(rows) if np.size(rows) else []]
        renumbered = np.full(len(self.events), -1)
        renumbered[chosen] = np.arange(len(chosen))
        table = self.table.assign(event_index=renumbered[self.table["event_index"]])
        return Picks(self.events.iloc[chosen], table[table["event_index"] >= 0])

    def to_pandas(self) -> pd.DataFrame:
        """One table: a row per pick, with its event's name and origin; or for a catalogue a row per event."""
        if not len(self):
            return self.events.copy()
        origins = self.events[["event", "time", "lon", "lat", "depth", "magnitude"]]
        origins = origins.rename(columns={"time": "origin_time"}).iloc[self.table["event_index"]]
        origins = origins.reset_index(drop=True)
        own = self.table.drop(columns=["event_index", *origins.columns], errors="ignore")
        return pd.concat([origins[["event"]], own, origins.drop(columns="event")], axis="columns")

    def to_obspy(self) -> "Catalog":
        """An ObsPy Catalog, with all that the QuakeML writer keeps."""
        from obspy import read_events

        return read_events(written_as(self, "quakeml"), "QUAKEML")

    def describe(self) -> dict[str, Any]:
        clocks = {"bad_clock": int(self.bad_clock.sum())} if self.bad_clock.any() else {}
        return {
            "events": len(self.events),
            "picks": len(self),
            "stations": self.table["station"].nunique(),
            "phases": self.table["phase"].value_counts().to_dict(),
            **clocks,
        }
