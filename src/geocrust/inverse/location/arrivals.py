"""Picks as the flat arrays that the solvers take."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geocrust.core.data.picks import PICK_ERROR, Picks
from geocrust.core.data.points import Stations
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note, warn
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import PHASES

MODEL_ERROR = 0.1  # s
_BATCH = 6000  # arrivals
_LEAST_ERROR = 1e-4  # s
USED = "used"
UNKNOWN_STATION, OTHER_PHASE, NO_TIME = "unknown station", "other phase", "no time"
REPEATED, NO_WEIGHT, OUTSIDE = "repeated", "no weight", "station outside the model"

_WAVES = {name.upper(): wave for wave, name in enumerate(PHASES)}
_WAVES |= {f"{kind}{ending}": _WAVES[f"{kind}G"] for kind in "PS" for ending in "B*"}
_WAVES |= {f"{kind}1": _WAVES[kind] for kind in "PS"}
_REFLECTIONS = PHASES.index("PmP")


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The picks for which a time can be computed, sorted by event and then by time.

    Args:
        event, station, row: For each arrival, its row among the events, the stations and the picks.
        wave: An index into `PHASES`.
        time: s after its event's `reference`, as observed.
        delay: The station's delay, s.
        sigma: The errors of the pick and the model together, s; infinite for one that gets no weight.
        offsets: Event e has the arrivals from `offsets[e]` up to `offsets[e + 1]`.
        reference: For each event, the time of its median pick.
        status: For each row of the picks, "used" or why it is not.
    """

    event: np.ndarray
    station: np.ndarray
    row: np.ndarray
    wave: np.ndarray
    time: np.ndarray
    delay: np.ndarray
    sigma: np.ndarray
    offsets: np.ndarray
    reference: np.ndarray
    status: np.ndarray

    @classmethod
    def of(
        cls,
        picks: Picks,
        stations: Stations,
        model_error: float = MODEL_ERROR,
        pick_error: float = PICK_ERROR,
        *,
        branches: bool = False,
        reached: np.ndarray | None = None,
    ) -> "Arrivals":
        """Match picks with stations, and report those that cannot be used.

        Args:
            pick_error: s, for a pick of the best class that gives no error of its own.
            branches: Tell Pg, Pn and PmP apart. Otherwise Pg and Pn are first arrivals, and PmP is left out.
            reached: For each station, whether the model reaches it.
        """
        table = picks.table
        if not len(table):
            raise GeocrustError("there are no picks, only events. Give a file with arrival times to --picks.")
        station, event = stations.find(table["station"], table["network"]), table["event_index"].to_numpy()
        codes, names = pd.factorize(table["phase"])
        wave = np.array([_wave(name, branches) for name in names])[codes]
        sigma = np.maximum(np.hypot(picks.errors(pick_error), model_error), _LEAST_ERROR)
        weighted = np.isfinite(sigma)
        status = np.full(len(table), USED, dtype=object)
        faults = {
            UNKNOWN_STATION: station < 0,
            OTHER_PHASE: wave < 0,
            NO_TIME: table["time"].isna().to_numpy(),
        }
        if reached is not None:
            faults[OUTSIDE] = (station >= 0) & ~reached[station]
        for reason, rows in reversed(faults.items()):
            status[rows] = reason
        row = np.flatnonzero(~np.any(list(faults.values()), axis=0))
        clock = table["time"].to_numpy()
        # Of several picks of one phase at one station, the most exact counts, and then the earliest.
        key = (event[row] * len(stations) + station[row]) * len(PHASES) + wave[row]
        order = np.lexsort((clock[row], sigma[row], key))
        repeated = row[order[1:][np.diff(key[order]) == 0]]
        sigma[repeated], status[repeated] = np.inf, REPEATED
        status[row[~weighted[row]]] = NO_WEIGHT
        _report(table, status)
        row = row[np.lexsort((clock[row], event[row]))]
        offsets = np.searchsorted(event[row], np.arange(len(picks.events) + 1))
        middle = np.minimum((offsets[:-1] + offsets[1:]) // 2, len(row) - 1)
        reference = np.where(np.diff(offsets) > 0, clock[row[middle]], picks.events["time"].to_numpy())
        time = (clock[row] - reference[event[row]]) / np.timedelta64(1, "s")
        delay = stations.table[["delay_p", "delay_s"]].to_numpy()[station[row], wave[row] % 2]
        return cls(
            event[row], station[row], row, wave[row], time, delay, sigma[row], offsets, reference, status
        )

    def start(self, picks: Picks, frame: Frame) -> np.ndarray:
        """The catalogue's x, y, depth and origin time (s after `reference`) of each event, or NaN."""
        events = picks.events
        origin = (events["time"].to_numpy() - self.reference) / np.timedelta64(1, "s")
        found = np.column_stack([frame.points(events["lon"], events["lat"], events["depth"]), origin])
        return np.where(np.isfinite(found), found, np.nan)

    def rows_of(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arrivals of some events, which may repeat, and the offsets that part them."""
        counts = self.offsets[events + 1] - self.offsets[events]
        offsets = np.r_[0, np.cumsum(counts)]
        return np.arange(offsets[-1]) + np.repeat(self.offsets[events] - offsets[:-1], counts), offsets

    def take(self, events: np.ndarray) -> "Arrivals":
        """Some events alone, numbered anew."""
        rows, offsets = self.rows_of(events)
        own = {
            name: getattr(self, name)[rows] for name in ("station", "row", "wave", "time", "delay", "sigma")
        }
        event = np.repeat(np.arange(len(events)), np.diff(offsets))
        return Arrivals(
            event, **own, offsets=offsets, reference=self.reference[events], status=self.status[:0]
        )

    def batches(self, events: np.ndarray) -> list[np.ndarray]:
        """Some events, in order, in groups that are worth a task each."""
        return np.split(events, np.flatnonzero(np.diff(self.offsets[events] // _BATCH)) + 1)

    def weighted(self) -> "Arrivals":
        """Without the arrivals that get no weight."""
        kept = np.isfinite(self.sigma)
        names = ("event", "station", "row", "wave", "time", "delay", "sigma")
        offsets = np.r_[0, np.cumsum(kept)][self.offsets]
        return replace(self, **{name: getattr(self, name)[kept] for name in names}, offsets=offsets)


def _wave(phase: str, branches: bool) -> int:
    """pP and sS are depth phases; any other difference of letter case means nothing."""
    name = phase.strip()
    wave = -1 if name[:1].islower() and name[1:2].isupper() else _WAVES.get(name.upper(), -1)
    if branches or wave < 0:
        return wave
    return wave % 2 if wave < _REFLECTIONS else -1


def _report(table: pd.DataFrame, status: np.ndarray) -> None:
    def names(reason: str, column: str) -> tuple[int, str]:
        found = table[column][status == reason]
        return len(found), listing(sorted(found.unique()))

    if (status == USED).all():
        return
    problems = []
    for reason, place in (
        (UNKNOWN_STATION, "that are not in the list"),
        (OUTSIDE, "outside the model (see --fill)"),
    ):
        count, stations = names(reason, "station")
        if count:
            problems.append(f"{count:,} picks at stations {place} are not used: {stations}.")
    if not (status == USED).any():
        reasons = pd.Series(status).value_counts()
        counted = ", ".join(f"{reason} ({count:,})" for reason, count in reasons.items())
        raise GeocrustError(" ".join([f"no pick can be used: {counted}.", *problems]))
    for problem in problems:
        warn(problem)
    count, phases = names(OTHER_PHASE, "phase")
    if count:
        note(f"{count:,} readings of other phases are not used: {phases}.")
    if count := int((status == REPEATED).sum()):
        note(f"{count:,} picks repeat a phase at a station, and get no weight.")
    if count := int((status == NO_TIME).sum()):
        warn(f"{count:,} picks have no time, and are not used.")
