"""Do the error bars hold? One table of coverage. `--quick` takes fewer trials.

The real networks are split in two, and each half locates the events with no options. The synthetic truths are made
here, with none of geocrust's solvers or draws.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
from common import DATA

import geocrust
from geocrust import Picks, Profile, Stations

GEOD = pyproj.Geod(ellps="WGS84")
WITHIN = 3.506  # the 68 % point of χ² with three degrees of freedom
CENTRE = (20.0, 45.0)
SPEEDS = np.array([6.0, 3.5])  # km/s
NETWORKS = {
    "Central Italy": ("picks-central-italy/original", "phase_allday.txt", "station.dat", "italy.mod"),
    "Calaveras": (
        "picks-format-samples/calaveras_hypodd",
        "Calaveras.pha",
        "station.dat",
        "../../differential-times/model.csv",
    ),
    "southern Mexico": ("picks-format-samples/mexico_cnv", "data.cnv", "station.sta", "input.mod"),
    "Alpine Fault": ("hypocenter/new-zealand", "select.out", "STATION0.HYP", "STATION0.HYP"),
    "Alaska": ("nonlinloc-alaska", "picks.obs", "stations.txt", "layers.txt"),
}


def covariances(events: pd.DataFrame) -> np.ndarray:
    east, north, depth = (events[f"{axis}_sigma"] ** 2 for axis in ("east", "north", "depth"))
    en, ez, nz = (events[f"cov_{axes}"] for axes in ("en", "ez", "nz"))
    return np.array([[east, en, ez], [en, north, nz], [ez, nz, depth]]).transpose(2, 0, 1)


def inside(events: pd.DataFrame, others: pd.DataFrame, covariance: np.ndarray) -> np.ndarray:
    """For the events that both tables place, whether one lies in the 68 % ellipsoid about the other."""
    both = (events["lon"].notna() & others["lon"].notna()).to_numpy()
    events, others = events[both], others[both]
    azimuth, _, metres = GEOD.inv(
        *(table[axis].to_numpy() for table in (events, others) for axis in ("lon", "lat"))
    )
    east, north = metres / 1000 * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    apart = np.column_stack([east, north, others["depth"].to_numpy() - events["depth"].to_numpy()])
    return np.einsum("ea,eab,eb->e", apart, np.linalg.inv(covariance[both]), apart) < WITHIN


def located(picks: Picks, stations: Stations, model: object, **options: object) -> pd.DataFrame:
    blind = Picks(picks.events[["event"]], picks.table)
    return geocrust.locate(picks=blind, stations=stations, model=model, **options).tables["events"]


def split_network(picks: Picks, stations: Stations, model: object, splits: int) -> list[np.ndarray]:
    """For each of some random splits of the stations, whether each event's two locations agree."""
    names = np.unique(picks.table["station"][picks.station_rows(stations) >= 0])
    found = []
    for seed in range(splits):
        first_half = picks.table["station"].isin(np.random.default_rng(seed).permutation(names)[::2])
        one, other = (
            located(Picks(picks.events, picks.table[own]), stations, model)
            for own in (first_half, ~first_half)
        )
        found.append(inside(one, other, covariances(one) + covariances(other)))
    return found


def real_rows(quick: bool) -> Iterator[dict[str, str]]:
    for name, (folder, *files) in NETWORKS.items():
        if not (DATA / folder).is_dir():
            continue
        pick_file, station_file, start = (DATA / folder / file for file in files)
        picks = geocrust.read(pick_file, Picks)
        stations = geocrust.read(station_file, Stations)
        some = picks.take_events(
            np.arange(0, len(picks.events), 1 + len(picks.events) // (80 if quick else 160))
        )
        with tempfile.TemporaryDirectory() as scratch:
            inverted = Path(scratch) / "min1d"
            geocrust.invert("min1d", picks=picks, stations=stations, model=start, output=inverted)
            for kind, model in (("starting model", start), ("`min1d`", inverted)):
                splits = split_network(some, stations, model, 2 if quick else 8)
                shares = [split.mean() for split in splits if len(split)]
                yield {
                    "test": f"Split network: {name}, {kind}",
                    "should_hold": "55–85 %",
                    "holds": f"{np.concatenate(splits).mean():.0%} ({min(shares):.0%} to {max(shares):.0%} by split)",
                }


def scattered(random: np.random.Generator, count: int, width: float) -> np.ndarray:
    return random.uniform(-width / 2, width / 2, (count, 2))


def as_picks(
    sources: np.ndarray, sites: np.ndarray, seconds: np.ndarray, phases: list[str]
) -> tuple[Picks, Stations]:
    """From x and y about `CENTRE` and depths, km, and times shaped (events, stations, phases); NaN is no pick."""
    to_lonlat = pyproj.Proj(proj="aeqd", lon_0=CENTRE[0], lat_0=CENTRE[1], ellps="WGS84", units="km")
    names = np.array([f"S{k}" for k in range(len(sites))])
    lon, lat = to_lonlat(sites[:, 0], sites[:, 1], inverse=True)
    stations = Stations({"station": names, "lon": lon, "lat": lat, "elevation": 0.0})
    lon, lat = to_lonlat(sources[:, 0], sources[:, 1], inverse=True)
    event, station, phase = np.nonzero(np.isfinite(seconds))
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        1000 * event + seconds[event, station, phase], unit="s"
    )
    table = {"event_index": event, "station": names[station], "phase": np.array(phases)[phase], "time": time}
    return Picks(
        pd.DataFrame({"lon": lon, "lat": lat, "depth": sources[:, 2]}), pd.DataFrame(table)
    ), stations


def in_random_rock(seed: int, width: float, length: float, events: int = 40) -> tuple[Picks, Stations]:
    """Straight rays through a half-space whose slowness varies by 3 %, with a correlation `length` in km.

    The field is a sum of cosines with the spectrum of an exponential covariance, so its integrals are closed.
    """
    random = np.random.default_rng(seed)
    sites = np.column_stack([scattered(random, 18, width), np.zeros(18)])
    sources = np.column_stack(
        [scattered(random, events, 0.8 * width), random.uniform(0.1, 0.3, events) * width]
    )
    wavenumbers = random.normal(size=(200, 3)) / np.abs(random.normal(size=(200, 1))) / length
    ray = sites - sources[:, None]
    middle = (sites + sources[:, None]) / 2
    means = np.cos(middle @ wavenumbers.T + random.uniform(0, 2 * np.pi, 200)) * np.sinc(
        ray @ wavenumbers.T / 2 / np.pi
    )
    of_p, other = 0.03 * np.sqrt(2 / 100) * means.reshape(events, 18, 2, 100).sum(axis=3).transpose(2, 0, 1)
    slower = np.stack([of_p, 0.8 * of_p + 0.6 * other], axis=-1)
    seconds = np.linalg.norm(ray, axis=2)[..., None] / SPEEDS * (1 + slower)
    seconds += random.normal(size=seconds.shape) * [0.0004 * width, 0.0008 * width]
    seconds[random.uniform(size=seconds.shape) < [0.15, 0.4]] = np.nan
    return as_picks(sources, sites, seconds, ["P", "S"])


def unknown_rock_rows(quick: bool) -> Iterator[dict[str, str]]:
    half_space = Profile([0], {"vp": SPEEDS[:1], "vs": SPEEDS[1:]})
    for width, length in ((10, 1), (100, 5), (100, 30), (500, 50)):
        held = []
        for seed in range(4 if quick else 20):
            picks, stations = in_random_rock(seed, width, length)
            events = located(picks, stations, half_space, flat=True)
            held.append(inside(events, picks.events, covariances(events)))
        yield {
            "test": f"True hypocentres, in rock that varies over {length} km unknown to the model; {width} km network",
            "should_hold": "60–78 %",
            "holds": f"{np.concatenate(held).mean():.0%}",
        }
