"""Synthetic faults with picks and correlation times, for the benchmarks of `invert dd`.

The true times come from the closed form for a velocity that is linear in depth, and not from geocrust.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyproj import Proj
from scipy.spatial import KDTree

import geocrust

MAP = Proj("+proj=aeqd +lon_0=15 +lat_0=45 +ellps=WGS84 +units=km")
TRUE = {"P": (4.8, 0.09), "S": (4.8 / 1.75, 0.09 / 1.75)}  # km/s at the surface, and the gradient in 1/s
PICK_ERROR = {"P": 0.03, "S": 0.06}  # s
CORRELATION_ERROR = 0.003  # s, of each pair; and as much again of each waveform
SKIPS = 0.05
PERIOD = 0.12  # s
TOPS = np.array([0, 2, 4, 6.5, 9, 12, 16, 22.0])  # km
MODELS = {  # the factors on the true Vp at the top and at 12 km, and Vp/Vs
    "right": (1.0, 1.0, 1.75),
    "fast": (1.05, 1.05, 1.75),
    "slow": (0.96, 0.96, 1.70),
    "flat": (1.08, 0.96, 1.78),
    "steep": (0.92, 1.04, 1.73),
}


@dataclass
class Fault:
    """`true` holds the events' km east, north and down."""

    true: np.ndarray
    picks: geocrust.Picks
    stations: geocrust.Stations
    correlation: geocrust.DifferentialTimes


def layers(name: str) -> geocrust.Profile:
    """Constant layers near the true gradient, and wrong as `MODELS` says."""
    top, deep, ratio = MODELS[name]
    middle = TOPS + np.diff(TOPS, append=30) / 2
    vp = (TRUE["P"][0] + TRUE["P"][1] * middle) * np.interp(middle, [0, 12], [top, deep])
    return geocrust.Profile.layered(TOPS, vp=vp.round(3), vs=(vp.round(3) / ratio))


def travel_times(sources: np.ndarray, sites: np.ndarray, phase: str) -> np.ndarray:
    """t = arcosh(1 + g² r² / (2 v₁ v₂)) / g, shaped (sources, sites), for sites at the surface."""
    surface, gradient = TRUE[phase]
    squared = np.sum((sources[:, None, :2] - sites) ** 2, axis=2) + sources[:, 2:] ** 2
    return (
        np.arccosh(1 + gradient**2 * squared / (2 * surface * (surface + gradient * sources[:, 2:])))
        / gradient
    )


def make_fault(
    seed: int,
    events: int = 150,
    length: float = 3.0,
    stations: int = 16,
    partners: int = 8,
    rough: float = 0.0,
    delay: float = 0.05,
) -> Fault:
    """A dipping fault at 7 km, with a catalogue that is off by 150 m sideways and 300 m in depth.

    Args:
        length: Of the fault, km. It is two thirds as wide, up to 8 km.
        partners: The neighbours with which each event is correlated, at six stations in ten.
        rough: The size of 3-D anomalies in slowness, 8 km across, that straight rays cross.
        delay: The size of the stations' delays in P, s.
    """
    random = np.random.default_rng(seed)
    strike, dip = random.uniform(0, np.pi), np.radians(random.uniform(55, 90))
    along = np.array([np.sin(strike), np.cos(strike), 0])
    down = np.array([np.cos(strike) * np.cos(dip), -np.sin(strike) * np.cos(dip), np.sin(dip)])
    place = random.uniform(-0.5, 0.5, (events, 2)) * [length, min(2 * length / 3, 8)]
    true = place @ [along, down] + [0, 0, 7]
    azimuth = 2 * np.pi * (np.arange(stations) + random.random(stations)) / stations
    distance = random.permutation(np.geomspace(3, 40 + length / 2, stations))
    sites = np.column_stack([distance * np.sin(azimuth), distance * np.cos(azimuth)])
    names = np.array([f"S{k}" for k in range(stations)])

    factor = 1 + rough * _anomalies(random, true, sites) if rough else 1.0
    late = random.normal(0, delay, stations)
    times = np.stack([travel_times(true, sites, phase) * factor for phase in "PS"], axis=2)
    times += late[:, None] * [1, 1.75]
    origin = np.datetime64("2020-01-01", "ns") + np.arange(events) * np.timedelta64(600, "s")
    early = random.normal(0, 0.05, events).round(2)  # the catalogue's origin times
    times += early[:, None, None]

    event, station, wave = np.nonzero(random.random(times.shape) < [0.8, 0.4])
    picked = times[event, station, wave] + random.normal(0, np.array(list(PICK_ERROR.values()))[wave])
    table = {
        "event_index": event,
        "station": names[station],
        "phase": np.array(["P", "S"])[wave],
        "time": origin[event] + (picked.round(3) * 1e9).astype("timedelta64[ns]"),
    }
    start = true + random.normal(0, [0.15, 0.15, 0.3], true.shape)
    lon, lat = MAP(start[:, 0], start[:, 1], inverse=True)
    catalogue = pd.DataFrame({"time": origin, "lon": lon, "lat": lat, "depth": start[:, 2]})
    lon, lat = MAP(*sites.T, inverse=True)
    return Fault(
        true,
        geocrust.Picks(catalogue, pd.DataFrame(table)),
        geocrust.Stations(pd.DataFrame({"station": names, "lon": lon, "lat": lat})),
        _correlation(random, true, times, names, partners),
    )


def _anomalies(random: np.random.Generator, sources: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """The mean along straight rays of a Gaussian field with unit variance, made of plane waves."""
    waves = random.normal(0, 1 / 4, (60, 3))
    phase = random.uniform(0, 2 * np.pi, len(waves))
    first, last = (sources @ waves.T)[:, None], sites @ waves[:, :2].T
    means = np.cos((first + last) / 2 + phase) * np.sinc((first - last) / (2 * np.pi))
    return means.sum(axis=2) * np.sqrt(2 / len(waves))


def _correlation(
    random: np.random.Generator, true: np.ndarray, times: np.ndarray, names: np.ndarray, partners: int
) -> geocrust.DifferentialTimes:
    near = KDTree(true).query(true, partners + 1)[1]
    first, second = np.unique(np.sort([near[:, :1].repeat(partners), near[:, 1:].ravel()], axis=0), axis=1)
    pair, station, wave = np.nonzero(random.random((len(first), *times.shape[1:]), np.float32) < 0.6)
    shaped = times + random.normal(0, CORRELATION_ERROR / np.sqrt(2), times.shape)
    dt = shaped[first[pair], station, wave] - shaped[second[pair], station, wave]
    dt += random.normal(0, CORRELATION_ERROR, len(dt))
    dt += PERIOD * random.choice([-1, 0, 1], len(dt), p=[SKIPS / 2, 1 - SKIPS, SKIPS / 2])
    numbers = np.arange(len(true)) + 1
    table = {
        "event_1": pd.Categorical.from_codes(first[pair], numbers),
        "event_2": pd.Categorical.from_codes(second[pair], numbers),
        "station": pd.Categorical.from_codes(station, names),
        "phase": pd.Categorical.from_codes(wave, ["P", "S"]),
        "dt": dt,
    }
    return geocrust.DifferentialTimes(pd.DataFrame(table))


def relative_misses(fault: Fault, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Found less true, km east, north and down, less the mean of that."""
    misses = np.column_stack([*MAP(np.asarray(lon), np.asarray(lat)), depth]) - fault.true
    return misses - np.nanmean(misses, axis=0)


def held(events: pd.DataFrame, misses: np.ndarray) -> np.ndarray:
    """Whether each miss lies within its event's 68 % ellipsoid."""
    east, north, down = (events[f"{name}_sigma"] ** 2 for name in ("east", "north", "depth"))
    en, ez, nz = (events[f"cov_{name}"] for name in ("en", "ez", "nz"))
    covariance = np.array([[east, en, ez], [en, north, nz], [ez, nz, down]]).transpose(2, 0, 1)
    return np.einsum("ei,eij,ej->e", misses, np.linalg.inv(covariance), misses) <= 3.506
