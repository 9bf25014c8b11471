"""Differential times as the flat arrays that the solvers take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from geocrust.core.data.differential import CORRELATION, DifferentialInput, DifferentialTimes
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note, warn

_WAVES = {wave + path: k for k, wave in enumerate("PS") for path in ("", "G", "B", "N", "*", "1")}
_SIGN_ROWS = 200_000  # enough to tell the sign by
_OPPOSITE = 0.4  # a share of agreeing signs below which times are taken to be reversed
_SURE = 5.0  # standard deviations, for an error
_LIKELY = 2.5  # for a warning


@dataclass(frozen=True, eq=False)
class Differences:
    """Differences between the travel times of two rays, of one wave to one station.

    A ray is listed once for its correlation times and once for its picks, since their errors are unrelated.

    Args:
        event, station, wave: For each ray: its row among the events and the stations, and 0 for P or 1 for S.
        correlated: For each ray, whether its differences come from waveforms.
        first, second: For each difference, its two rays. The first is that of the event with the lower row.
        observed: The first travel time less the second, s, from the catalogue's origin times.
        error: In proportion to each difference's standard error, among those of its method.
    """

    event: np.ndarray
    station: np.ndarray
    wave: np.ndarray
    correlated: np.ndarray
    first: np.ndarray
    second: np.ndarray
    observed: np.ndarray
    error: np.ndarray

    @classmethod
    def read(
        cls, sources: Sequence[DifferentialInput], picks: Picks, stations: Stations, reached: np.ndarray
    ) -> "Differences":
        """Match differential times with events and stations, and report those that cannot be used.

        Args:
            sources: Files or objects.
            picks: They name the events.
            reached: For each station, whether the model reaches it.
        """
        parts = [_matched(load(source, DifferentialTimes), picks, stations, reached) for source in sources]
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        del parts
        event_1, event_2 = rows.pop("event_1"), rows.pop("event_2")
        rows["observed"] *= np.sign(event_2 - event_1)
        slot = (rows["station"].astype(np.int64) * 2 + rows["wave"]) * 2 + rows["correlated"]
        slots = 4 * len(stations)
        ends = [end.astype(np.int64) * slots + slot for end in np.sort([event_1, event_2], axis=0)]
        index, rays = pd.factorize(np.concatenate(ends), sort=True)
        first, second = np.split(index.astype(np.int32), 2)

        # Of several times of one pair of rays, the most exact counts.
        key = first.astype(np.int64) * len(rays) + second
        kept = np.arange(len(key))
        if not pd.Index(key).is_unique:
            order = np.argsort(rows["error"], kind="stable")
            kept = np.sort(order[~pd.Index(key[order]).duplicated()])
            note(f"{len(key) - len(kept):,} differential times repeat another, and get no weight.")
        event, slot = np.divmod(rays, slots)
        return cls(
            event,
            slot // 4,
            slot // 2 % 2,
            slot % 2 == 1,
            first[kept],
            second[kept],
            rows["observed"][kept],
            rows["error"][kept],
        )

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """D, shaped (differences, rays), which turns the rays' times into their differences."""
        columns = np.column_stack([self.first, self.second]).ravel()
        starts = np.arange(0, len(columns) + 1, 2, dtype=columns.dtype)
        signs = np.tile([1.0, -1.0], len(self))
        return sparse.csr_array((signs, columns, starts), (len(self), len(self.event)))

    def at_rays(self, values: np.ndarray) -> np.ndarray:
        """For each ray, the sum of a value over the differences that it is part of."""
        rays = len(self.event)
        return np.bincount(self.first, values, rays) + np.bincount(self.second, values, rays)

    def take(self, rows: np.ndarray) -> "Differences":
        """Some differences, with only the rays that they need."""
        first, second = self.first[rows], self.second[rows]
        needed = np.zeros(len(self.event), dtype=bool)
        needed[first] = needed[second] = True
        renumbered = (np.cumsum(needed) - 1).astype(np.int32)
        return replace(
            self,
            **{name: getattr(self, name)[needed] for name in ("event", "station", "wave", "correlated")},
            first=renumbered[first],
            second=renumbered[second],
            observed=self.observed[rows],
            error=self.error[rows],
        )

    def check_sign(self, travel_time: np.ndarray) -> None:
        """Raise if the correlation times run against those of the starting hypocentres.

        Reversed times fit as well as true ones, with each cluster turned inside out.

        Args:
            travel_time: Of each ray, s.
        """
        rows = np.flatnonzero(self.correlated[self.first])[:_SIGN_ROWS]
        first, second = self.first[rows], self.second[rows]
        times = pd.DataFrame(
            {"observed": self.observed[rows], "computed": travel_time[first] - travel_time[second]}
        )
        pair = [self.event[first], self.event[second]]
        # Each pair's mean is left out, since it holds the errors of the origin times.
        product = (times - times.groupby(pair).transform("mean")).prod(axis=1, skipna=False)
        by_pair = product.groupby(pair).sum().to_numpy()
        by_pair = by_pair[np.abs(by_pair) > 1e-12]
        if not len(by_pair):
            return
        agreeing = np.mean(by_pair > 0)
        independent = min(len(by_pair), 3 * len(np.unique(pair)))  # an event has three coordinates
        against = (0.5 - agreeing) / (0.5 / np.sqrt(independent))
        message = (
            f"the correlation times of {1 - agreeing:.0%} of the pairs run against the events' positions, so their "
            "sign seems reversed. They must be event 1's time less event 2's. For a file of the opposite order, "
            "add --from FILE=growclust-cc-21."
        )
        if agreeing < _OPPOSITE and against > _SURE:
            raise GeocrustError(message)
        if agreeing < _OPPOSITE and against > _LIKELY:
            warn(message)


def _matched(
    item: DifferentialTimes, picks: Picks, stations: Stations, reached: np.ndarray
) -> dict[str, np.ndarray]:
    """The usable rows of one table, with rows of the events and stations in place of names."""
    table = item.table
    rows = {name: _event_rows(table[name], picks) for name in ("event_1", "event_2")}
    station = stations.find(table["station"], table["network"])
    waves = np.array([_wave(name) for name in table["phase"].cat.categories], dtype=np.int8)
    wave = waves[table["phase"].cat.codes]
    faults = [
        (rows["event_1"] < 0, "event_1", "of events that are not in the catalogue"),
        (rows["event_2"] < 0, "event_2", "of events that are not in the catalogue"),
        (rows["event_1"] == rows["event_2"], "event_1", "between an event and itself"),
        (station < 0, "station", "at stations that are not in the list"),
        (~reached[station], "station", "at stations outside the model"),
        (wave < 0, "phase", "of other phases"),
    ]
    usable = table["weight"].to_numpy() > 0
    problems: dict[str, list[pd.Series]] = {}
    for faulty, column, reason in faults:
        if (faulty & usable).any():
            problems.setdefault(reason, []).append(table[column][faulty & usable].astype(str))
            usable = usable & ~faulty
    messages = []
    for reason, parts in problems.items():
        names = pd.concat(parts)
        messages.append(
            f"{len(names):,} differential times {reason} are not used: {listing(sorted(names.unique()))}."
        )
    if not usable.any():
        raise GeocrustError(" ".join(["no differential time can be used.", *messages]))
    for message in messages:
        warn(message)

    # A stated error counts in units of the file's usual one, so that files with and without them can mix.
    sigma = table["sigma"][usable]
    relative = (sigma / sigma.median()).fillna(1.0) if sigma.notna().any() else 1.0
    return {
        **{name: values[usable] for name, values in rows.items()},
        "station": station[usable].astype(np.int32),
        "wave": wave[usable],
        "correlated": (table["method"] == CORRELATION).to_numpy()[usable],
        "observed": table["dt"].to_numpy()[usable],
        "error": (relative / table["weight"][usable]).to_numpy(),
    }


def _wave(phase: str) -> int:
    """0 for P, 1 for S, and -1 for any other phase, such as the depth phase pP."""
    return _WAVES.get(phase.strip().upper(), -1)


def _event_rows(names: pd.Series, picks: Picks) -> np.ndarray:
    """The row of each named event, or -1. Numbers match whatever zeros lead them."""

    def plain(values: pd.Series | pd.Index) -> pd.Index:
        return pd.Index(values).str.strip().str.replace(r"^0+(?=\d+$)", "", regex=True)

    known = plain(picks.events["event"])
    if not known.is_unique:
        twice = listing(list(known[known.duplicated()].unique()))
        raise GeocrustError(f"differential times know events by name, and several are called {twice}.")
    return known.get_indexer(plain(names.cat.categories)).astype(np.int32)[names.cat.codes]
