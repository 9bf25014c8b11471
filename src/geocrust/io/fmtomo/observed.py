"""Picks as fm3d's rays. It has no path for the first arrival, so each pick is given the one that it took."""

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.projection import WGS84
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note, warn
from geocrust.io.fmtomo.grids import SplineModel
from geocrust.io.fmtomo.paths import Stack
from geocrust.io.fmtomo.splines import RADIUS
from geocrust.io.location.arrivals import travel_times
from geocrust.io.location.first_arrivals import with_good_clocks
from geocrust.io.location.head_waves import times_by_slice

_SLICES = 6  # in each layer
_FIELDS = {"P": "vp", "S": "vs"}
# What follows P or S in a phase's name, and the kind of path that it means.
_KINDS = {
    "": "first",
    "1": "first",
    "G": "crust",
    "B": "lower",
    "*": "lower",
    "N": "n",
    "MP": "mP",
    "MS": "mS",
}


def observations(picks: Picks, stations: Stations, pick_error: float) -> pd.DataFrame:
    """A row for each pick in use: `event_row`, `station_row`, `phase`, `wave`, `time` and `sigma` (s).

    `time` is the travel time, less the station's delay.
    """
    picks = with_good_clocks(picks, "FMTOMO")
    rows = picks.station_rows(stations)
    delays = np.where(
        picks.waves == "S", *(stations.table[name].to_numpy()[rows] for name in ("delay_s", "delay_p"))
    )
    table = pd.DataFrame(
        {
            "event_row": picks.table["event_index"],
            "station_row": rows,
            "phase": picks.table["phase"],
            "wave": picks.waves,
            "time": travel_times(picks, picks.events["time"]) - delays,
            "sigma": picks.errors(pick_error),
        }
    )
    if delays[rows >= 0].any():
        note("FMTOMO has no station delays, so they were subtracted from the observed times.")
    if (rows < 0).any():
        names = listing(list(picks.table["station"][rows < 0].unique()))
        warn(
            f"{(rows < 0).sum():,} picks are at stations that are not in the list, and were left out: {names}."
        )
    table = table[(rows >= 0) & np.isfinite(table["sigma"])]
    return kept(table, table["time"] > 0, "have no origin time before them")


def kept(table: pd.DataFrame, mask: pd.Series, reason: str) -> pd.DataFrame:
    """The observations of a mask. The others are counted in a warning, as picks that ... `reason`."""
    if not mask.any():
        raise GeocrustError(
            f"no pick is left for FMTOMO: they {reason if len(mask) else 'have no weight, or no listed station'}. "
            "Check --picks and --stations, or give --events alone for times without an inversion."
        )
    if not mask.all():
        counts = table["phase"][~mask].replace("", "unnamed").value_counts()
        warn(
            f"these picks {reason}, and were left out: {listing([f'{n:,} {p}' for p, n in counts.items()])}."
        )
    return table[mask]


def with_paths(
    observed: pd.DataFrame, stations: pd.DataFrame, events: pd.DataFrame, model: SplineModel, stack: Stack
) -> pd.DataFrame:
    """The observations that fm3d can trace, with `source`, `receiver` (both from 1) and `path`, such as P2.

    Args:
        stations, events: Those in the grid, each with its `row` in the list that it came from.
    """
    table = observed.assign(
        source=pd.Index(events["row"]).get_indexer(observed["event_row"]) + 1,
        receiver=pd.Index(stations["row"]).get_indexer(observed["station_row"]) + 1,
        kind=observed["phase"].str[1:].str.upper().map(_KINDS),
    )
    table = kept(table, (table["source"] > 0) & (table["receiver"] > 0), "have an end outside the grid")
    known = table["kind"].isin(["first", "crust", "lower"])
    if stack.mantle > 1:
        known |= (table["kind"] == "n") | (table["kind"] == "m" + table["wave"])
    known &= table["wave"].map(_FIELDS).isin(list(model.velocities))
    table = kept(table, known, "are of a wave or a path that the model does not have")

    crust = stack.mantle - 1 if stack.mantle > 1 else stack.layers
    path = table["wave"] + table["kind"].replace("lower", str(crust))
    for (source, wave), own in table[table["kind"].isin(["first", "crust"])].groupby(["source", "wave"]):
        times = _times_by_layer(
            model, _FIELDS[wave], events.iloc[source - 1], stations.iloc[own["receiver"] - 1]
        )
        times[(own["kind"] == "crust").to_numpy(), crust:] = np.inf
        path[own.index] = [f"{wave}{layer}" for layer in times.argmin(axis=1) + 1]
    return table.assign(path=path)


def _times_by_layer(model: SplineModel, field: str, event: pd.Series, stations: pd.DataFrame) -> np.ndarray:
    """The time of the wave that turns in each layer, shaped (stations, layers), in the mean of each ray's ends."""
    lon = np.append(stations["lon"], event["lon"])
    lat = np.append(stations["lat"], event["lat"])
    surfaces = np.maximum.accumulate(model.depths(lon, lat), axis=1)
    shares = np.arange(_SLICES) / _SLICES
    thickness = np.diff(surfaces)[:, :, None]
    tops = surfaces[:, :-1, None] + thickness * shares
    middles = tops + thickness / (2 * _SLICES)
    slowness = np.hstack(
        [
            1 / spline.at(RADIUS - middles[:, k], lat[:, None], lon[:, None])
            for k, spline in enumerate(model.velocities[field])
        ]
    )
    edges = np.hstack([tops.reshape(len(lon), -1), surfaces[:, -1:]])
    mean_edges = (edges[:-1] + edges[-1]) / 2
    # Each end keeps its place among the slices.
    receiver = np.array([np.interp(*row) for row in zip(stations["depth"], edges, mean_edges, strict=False)])
    source = np.array([np.interp(event["depth"], edges[-1], own) for own in mean_edges])
    distance = WGS84.inv(lon[:-1], lat[:-1], np.full_like(lon[1:], lon[-1]), np.full_like(lat[1:], lat[-1]))[
        2
    ]
    times = times_by_slice(distance / 1000, mean_edges, (slowness[:-1] + slowness[-1]) / 2, source, receiver)
    return times.reshape(len(stations), -1, _SLICES).min(axis=2)
