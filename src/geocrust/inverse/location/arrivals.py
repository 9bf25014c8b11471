"""Picks as the flat arrays that the solvers take."""

from dataclasses import dataclass, field, replace
from typing import Any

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
UNKNOWN_STATION = "unknown station"
OTHER_PHASE = "other phase"
REPEATED = "repeated"
NO_WEIGHT = "no weight"
OUTSIDE = "station outside the model"
BAD_CLOCK = "bad clock"
IN_INTERVAL = "in an S-P time"
_BY_ARRIVAL = ("event", "station", "row", "wave", "time", "delay", "sigma", "pick_sigma", "minus")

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
        time: s after its event's `reference`, as observed. For an S−P time, the interval.
        delay: The station's delay, s. For an S−P time, that of S less that of P.
        sigma: The errors of the pick and the model together, s; infinite for one that gets no weight.
        offsets: Event e has the arrivals from `offsets[e]` up to `offsets[e + 1]`.
        reference: For each event, the time of its median pick.
        status: For each row of the picks, "used" or why it is not.
        pick_sigma: The error of the pick alone, s. Default: `sigma`.
        minus: For an S−P time, the wave of its P; otherwise −1. The P pick has an arrival too, with no weight.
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
    pick_sigma: np.ndarray = field(default_factory=lambda: np.empty(0))
    minus: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.pick_sigma):
            object.__setattr__(self, "pick_sigma", self.sigma)
        if not len(self.minus):
            object.__setattr__(self, "minus", np.full(len(self.wave), -1))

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
        intervals: bool = False,
    ) -> "Arrivals":
        """Match picks with stations, and report those that cannot be used.

        Args:
            picks: The picks.
            stations: The stations.
            model_error: s, added in quadrature to each pick's error.
            pick_error: s, for a pick of the best class that gives no error of its own.
            branches: Tell Pg, Pn and PmP apart. Otherwise Pg and Pn are first arrivals, and PmP is left out.
            reached: For each station, whether the model reaches it.
            intervals: Take S−P times where a clock was bad. Otherwise such picks get no weight.
        """
        table = picks.table
        if not len(table):
            raise GeocrustError("there are no picks, only events. Give a file with arrival times to --picks.")
        event = table["event_index"].to_numpy()
        clock = table["time"].to_numpy()
        station = picks.station_rows(stations)
        codes, names = pd.factorize(table["phase"])
        wave = np.array([_wave(name, branches) for name in names])[codes]
        faults = {UNKNOWN_STATION: station < 0, OTHER_PHASE: wave < 0}
        if reached is not None:
            faults[OUTSIDE] = (station >= 0) & ~reached[station]
        timed = ~np.any(list(faults.values()), axis=0)

        pick_sigma = picks.errors(pick_error)
        status = np.where(np.isfinite(pick_sigma), USED, NO_WEIGHT).astype(object)
        status[picks.bad_clock] = BAD_CLOCK
        key = (event * len(stations) + station) * len(PHASES) + wave
        repeated = _repeated(np.flatnonzero(timed & (status == USED)), key, pick_sigma, clock)
        pick_sigma[repeated] = np.inf
        status[repeated] = REPEATED
        p_row = np.full(len(table), -1)
        if intervals and picks.bad_clock.any():
            pairs = picks.s_minus_p(pick_error)
            pairs = pairs[timed[pairs["p_row"]] & timed[pairs["s_row"]]]
            p_row[pairs["s_row"]] = pairs["p_row"]
            pick_sigma[pairs["s_row"]] = pairs["sigma"]
            status[pairs["s_row"]] = USED
            status[pairs["p_row"]] = IN_INTERVAL
        for reason, rows in reversed(faults.items()):
            status[rows] = reason
        _report(table, status)

        row = np.flatnonzero(timed)
        row = row[np.lexsort((clock[row], picks.bad_clock[row], event[row]))]
        offsets = np.searchsorted(event[row], np.arange(len(picks.events) + 1))
        good = np.bincount(event[row], ~picks.bad_clock[row], len(picks.events)).astype(int)
        middle = np.minimum(offsets[:-1] + good // 2, len(row) - 1)
        reference = np.where(np.diff(offsets) > 0, clock[row[middle]], picks.events["time"].to_numpy())
        since = np.where(p_row[row] < 0, reference[event[row]], clock[p_row[row]])
        arrivals = cls(
            event=event[row],
            station=station[row],
            row=row,
            wave=wave[row],
            time=(clock[row] - since) / np.timedelta64(1, "s"),
            delay=np.zeros(len(row)),
            sigma=np.maximum(np.hypot(pick_sigma[row], model_error), _LEAST_ERROR),
            offsets=offsets,
            reference=reference,
            status=status,
            pick_sigma=pick_sigma[row],
            minus=np.where(p_row[row] < 0, -1, wave[p_row[row]]),
        )
        return arrivals.with_delays(stations.table[["delay_p", "delay_s"]].to_numpy().T)

    @property
    def absolute(self) -> np.ndarray:
        """For each arrival, its derivative by the origin time: true, but for an S−P time."""
        return self.minus < 0

    def with_delays(self, delays: np.ndarray) -> "Arrivals":
        """The same arrivals with other station delays: s, shaped (2, stations), P and then S."""
        own = delays[self.wave % 2, self.station]
        return replace(self, delay=np.where(self.absolute, own, own - delays[0, self.station]))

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
        event = np.repeat(np.arange(len(events)), np.diff(offsets))
        renumbered = {"event": event, "reference": self.reference[events], "status": self.status[:0]}
        return replace(self, **self._columns(rows) | renumbered, offsets=offsets)

    def batches(self, events: np.ndarray) -> list[np.ndarray]:
        """Some events, in order, in groups that are worth a task each."""
        return np.split(events, np.flatnonzero(np.diff(self.offsets[events] // _BATCH)) + 1)

    def weighted(self) -> "Arrivals":
        """Without the arrivals that get no weight."""
        kept = np.isfinite(self.sigma)
        return replace(self, **self._columns(kept), offsets=np.r_[0, np.cumsum(kept)][self.offsets])

    def _columns(self, rows: np.ndarray) -> dict[str, Any]:
        return {name: getattr(self, name)[rows] for name in _BY_ARRIVAL}


def _repeated(rows: np.ndarray, key: np.ndarray, sigma: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Those of `rows` that share a key with another that is more exact, or as exact and earlier."""
    ordered = rows[np.lexsort((clock[rows], sigma[rows], key[rows]))]
    return ordered[1:][np.diff(key[ordered]) == 0]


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
    if count := int((status == IN_INTERVAL).sum()):
        note(f"{count:,} pairs of picks at stations with a bad clock are used as S-P times.")
    count, stations = names(BAD_CLOCK, "station")
    if count:
        note(f"{count:,} picks are marked as from a bad clock, and get no weight: {stations}.")
