"""Picks for a program that fits every P and S as the first arrival.

Beyond the crossover distance the wave under the Moho, Pn, overtakes those of the crust, Pg and Pb. A Pg
there is late by seconds, whether or not its Pn was picked.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations, folded
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import WGS84
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import warn
from geocrust.io.location.head_waves import times_by_slice

_CRUSTAL = ("PG", "PB", "P*", "SG", "SB", "S*")
_SLICES = 30  # of the crust
_DISTANCES = np.geomspace(1, 3000, 200)  # km
_NEVER = 1e6  # s
_USUAL_DEPTH = 10.0  # km; of an event that states none
_USUAL_VPVS = 1.73
_HARMLESS_LAG = 0.1  # s behind the first arrival
_MOHO_SCATTER = 2.0  # s by which the time of the crossover may differ between an event's stations


def first_only(
    picks: Picks,
    program: str,
    stations: Stations | None,
    medium: Medium | None = None,
    also: tuple[str, ...] = (),
) -> Picks:
    """The first P and S at each sensor. The other picks are left out, and counted in warnings.

    Args:
        medium: Its Moho says where the crossover lies. Without one, each event's own Pn and Sn do.
        also: Other phases that the program knows.
    """
    picks = with_good_clocks(picks, program)
    first = _by_sensor(picks, stations).first_arrivals()
    late = first & _overtaken(picks, stations, medium)
    if late.any():
        warn(
            f"{program} fits first arrivals, and beyond the crossover those come through the mantle, so these "
            f"picks were left out: {_counted(picks, late)}."
        )
    other = ~first & ~picks.table["phase"].isin(also).to_numpy()
    if other.any():
        holds = listing(["one P and one S per station", *also])
        warn(f"{program} holds {holds}, so these picks were left out: {_counted(picks, other)}.")
    return Picks(picks.events, picks.table[~(late | other)]) if (late | other).any() else picks


def with_good_clocks(picks: Picks, program: str) -> Picks:
    """Without the picks that count only as S−P times."""
    if not picks.bad_clock.any():
        return picks
    names = listing(list(picks.table["station"][picks.bad_clock].unique()))
    warn(
        f"{program} takes picks as absolute times, so {picks.bad_clock.sum():,} with a bad clock were left "
        f"out: {names}."
    )
    return Picks(picks.events, picks.table[~picks.bad_clock])


def _counted(picks: Picks, mask: np.ndarray) -> str:
    counts = picks.table["phase"][mask].replace("", "unnamed").value_counts()
    return listing([f"{count:,} {phase}" for phase, count in counts.items()])


def _by_sensor(picks: Picks, stations: Stations | None) -> Picks:
    """The picks with one name for each listed sensor, however their file spelt it."""
    if not stations or not len(picks):
        return picks
    names = picks.table[["network", "station"]].drop_duplicates()["station"].astype(str).map(folded)
    if not ("sensor_codes" in stations.table or names.duplicated().any() or "." in "".join(names)):
        return picks
    rows = picks.station_rows(stations)
    table = picks.table[["event_index", "station", "network", "phase", "time", "weight", "quality"]].copy()
    table.loc[rows >= 0, "station"] = np.char.add("row ", rows[rows >= 0].astype(str))
    table.loc[rows >= 0, "network"] = ""
    return Picks(picks.events, table)


def _overtaken(picks: Picks, stations: Stations | None, medium: Medium | None) -> np.ndarray:
    """A mask of the picks that are named as waves of the crust, and come after that of the mantle."""
    index, phases = pd.factorize(picks.table["phase"])
    crustal = np.array([phase.upper() in _CRUSTAL for phase in phases], dtype=bool)[index]
    late = np.zeros(len(picks), dtype=bool)
    if not crustal.any():
        return late
    for wave, field in (("P", "vp"), ("S", "vs")):
        chosen = crustal & (picks.waves == wave)
        if not chosen.any():
            continue
        crust = _Crust.under(medium, field, stations) if medium and stations else None
        if crust and stations:
            late |= chosen & _behind_head_wave(picks, stations, crust)
        else:
            late |= chosen & _after_picked_head_wave(picks, wave, chosen)
    return late


def _after_picked_head_wave(picks: Picks, wave: str, crustal: np.ndarray) -> np.ndarray:
    """First arrivals grow later with distance, so none is a Pg once a Pn has been one."""
    event = picks.table["event_index"]
    time = picks.table["time"]
    head_wave = (picks.table["phase"].str.upper() == f"{wave}N") & picks.first_arrivals()
    head_wave &= np.isfinite(picks.errors()) & (time > time.where(crustal).groupby(event).transform("min"))
    crossover = time.where(head_wave).groupby(event).transform("min")
    return ((time - crossover).dt.total_seconds() > _MOHO_SCATTER).to_numpy()


@dataclass(frozen=True)
class _Crust:
    """One wave's slowness (s/km) in slices from sea level to the Moho, and then in the mantle."""

    edges: np.ndarray
    slowness: np.ndarray

    @classmethod
    def under(cls, medium: Medium, field: str, stations: Stations) -> "_Crust | None":
        """The mean under the stations, or None if the model has no Moho there."""
        place = (stations.table["lon"].to_numpy(), stations.table["lat"].to_numpy())
        moho = medium.sample_surfaces(*place).get("moho", np.full(len(stations), np.nan))
        known = np.flatnonzero(moho > 0)
        if field not in medium.field_names or not len(known):
            return None
        shares = np.linspace(0, 1, _SLICES + 1)
        columns = []
        for row in known[:: 1 + len(known) // 30]:
            edges = np.append(shares * moho[row], moho[row] + 0.1)
            columns.append(medium.vertical_times(field, place[0][row], place[1][row], edges) / np.diff(edges))
        slowness = np.mean(columns, axis=0).ravel()
        return cls(shares * moho[known].mean(), slowness) if np.isfinite(slowness).all() else None

    def times(self, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """The quickest time through the crust and that through the mantle, at each of `_DISTANCES`."""
        count = len(_DISTANCES)
        edges = np.tile(np.append(self.edges, self.edges[-1] + 1), (count, 1))
        slowness = np.tile(self.slowness, (count, 1))
        times = times_by_slice(_DISTANCES, edges, slowness, np.full(count, depth), np.zeros(count))
        return times[:, :-1].min(axis=1), np.minimum(times[:, -1], _NEVER)


def _behind_head_wave(picks: Picks, stations: Stations, crust: _Crust) -> np.ndarray:
    """Whether each pick, if it is a wave of the crust, trails that of the mantle."""
    index = picks.table["event_index"].to_numpy()
    travel = (picks.table["time"] - _origin_times(picks).to_numpy()[index]).dt.total_seconds().to_numpy()
    distance = _distances(picks, stations)
    depths = picks.events["depth"].fillna(_USUAL_DEPTH).clip(lower=0).round().to_numpy()[index]
    late = np.zeros(len(picks), dtype=bool)
    for depth in np.unique(depths[depths < crust.edges[-1]]):
        rows = np.flatnonzero(depths == depth)
        curves = crust.times(depth)
        reached = np.interp(travel[rows], curves[0], _DISTANCES)
        own = np.where(np.isnan(distance[rows]), reached, distance[rows])
        in_crust, in_mantle = (np.interp(own, _DISTANCES, curve) for curve in curves)
        # Some bulletins call every first arrival Pg. Where the distance is known, the time shows that.
        late[rows] = (in_crust - in_mantle > _HARMLESS_LAG) & (travel[rows] > (in_crust + in_mantle) / 2)
    return late


def _origin_times(picks: Picks) -> pd.Series:
    """Each event's origin time, or else that from its first P and first S: t₀ = tP − (tS − tP) / (Vp/Vs − 1).

    Without an S at the first station it is the first pick, which makes travel times too short.
    """
    table = picks.table.assign(wave=picks.waves)[np.isfinite(picks.errors())].sort_values("time")
    first = table[table["wave"] == "P"].drop_duplicates("event_index")
    keys = ["event_index", "station"]
    shear = table[table["wave"] == "S"].drop_duplicates(keys)
    pairs = first.merge(shear, "left", keys, suffixes=("", "_s")).set_index("event_index")
    lead = (pairs["time_s"] - pairs["time"]).fillna(pd.Timedelta(0)) / (_USUAL_VPVS - 1)
    return picks.events["time"].where(picks.events["lon"].notna()).fillna(pairs["time"] - lead)


def _distances(picks: Picks, stations: Stations) -> np.ndarray:
    """From each pick's epicentre to its station, km; NaN if either is not known."""
    sites = stations.table.reindex(picks.station_rows(stations))
    events = picks.events.iloc[picks.table["event_index"]]
    ends = (end[name].to_numpy(dtype=float) for end in (sites, events) for name in ("lon", "lat"))
    return np.asarray(WGS84.inv(*ends)[2]) / 1000
