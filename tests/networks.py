"""Synthetic local networks, whose picks come from a known layered model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust import Picks, Profile, Stations
from geocrust.core.model.projection import WGS84
from geocrust.forward.timing.layered import travel_times

CRUST = {"top": [-2, 2, 6, 11, 17, 60], "vp": [4.9, 5.6, 6.0, 6.3, 6.7, 8.1]}


class Network(NamedTuple):
    picks: Picks
    stations: Stations
    truth: pd.DataFrame
    layers: pd.DataFrame
    delays: np.ndarray
    wrong: np.ndarray

    def start(self, shift=0.0):
        return Profile.layered(self.layers["top"], vp=self.layers["vp"] + shift, vs=self.layers["vs"] + shift)

    def inputs(self, shift=0.0):
        return {"picks": self.picks, "stations": self.stations, "model": self.start(shift)}


def network(
    seed=0,
    layers=CRUST,
    centre=(15.0, 45.0),
    elevations=(0, 1500),
    depths=(0, 22),
    events=200,
    stations=24,
    noise=0.04,
    wrong=0.0,
    heard=0.8,
    radius=6371.0,
):
    """A part `wrong` of the picks is off by 1 to 5 s. Catalogue origins are off by km and tenths of a second."""
    rng = np.random.default_rng(seed)
    model = pd.DataFrame(layers, dtype=float)
    model["vs"] = model["vp"] / rng.uniform(1.70, 1.78, len(model))

    def scatter(count, reach):
        metres = 1000 * reach * np.sqrt(rng.uniform(size=count))
        return WGS84.fwd(*np.tile(centre, (count, 1)).T, rng.uniform(0, 360, count), metres)[:2]

    lon, lat = scatter(stations, 55)
    sites = pd.DataFrame({"station": [f"S{k:02d}" for k in range(stations)], "lon": lon, "lat": lat})
    sites["elevation"] = rng.uniform(*elevations, stations).round()
    lon, lat = scatter(events, 38)
    origin = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(events) * 600, unit="s")
    truth = pd.DataFrame({"time": origin, "lon": lon, "lat": lat, "depth": rng.uniform(*depths, events)})

    event, station, wave = np.nonzero(rng.uniform(size=(events, stations, 2)) < heard)
    ends = lon[event], lat[event], sites["lon"].to_numpy()[station], sites["lat"].to_numpy()[station]
    ray = (
        WGS84.inv(*ends)[2] / 1000,
        truth["depth"].to_numpy()[event],
        -sites["elevation"].to_numpy()[station] / 1e3,
    )
    p, s = (travel_times(model["top"], model[name], *ray, radius).time for name in ("vp", "vs"))
    delays = rng.normal(0, 0.1, stations) * [[1], [1.7]] + rng.normal(0, 0.03, (2, stations))
    bad = rng.uniform(size=len(event)) < wrong
    error = rng.normal(0, noise * (1 + 0.4 * wave)) + bad * rng.uniform(1, 5, len(bad)) * rng.choice(
        [-1, 1], len(bad)
    )
    seconds = np.where(wave, s, p) + delays[wave, station] + error
    table = {
        "event_index": event,
        "station": sites["station"].to_numpy()[station],
        "phase": np.where(wave, "S", "P"),
        "time": origin[event] + pd.to_timedelta(seconds, unit="s"),
    }
    catalogue = truth.assign(
        time=origin + pd.to_timedelta(rng.normal(0, 0.3, events).round(2), unit="s"),
        lon=lon + rng.normal(0, 0.02, events),
        lat=lat + rng.normal(0, 0.02, events),
        depth=np.maximum(truth["depth"] + rng.normal(0, 3, events), depths[0]),
    )
    return Network(Picks(catalogue, pd.DataFrame(table)), Stations(sites), truth, model, delays, bad)


def kilometres(a, b):
    """Between the epicentres of two tables."""
    return WGS84.inv(*(table[axis].to_numpy() for table in (a, b) for axis in ("lon", "lat")))[2] / 1000
