"""Do the error bars hold? One table of coverage. `--quick` takes fewer trials.

The real networks are split in two, and each half locates the events with no options. The true models are drawn
here, with none of geocrust's code for draws.
"""

import importlib
import sys
import tempfile
import warnings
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
KRIGED_REGION = (17.5, 22.5, 43.2, 46.8)
RECIPE = f"""
[grid]
region = {list(KRIGED_REGION)}
spacing = 12
depths = [[0, 70, 10]]
[[layers]]
name = "crust"
base.sources = [{{ path = "moho.csv", column = "moho" }}]
vp.value = 6.1
[[layers]]
name = "mantle"
vp.value = 8.0
"""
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
            geocrust.invert(
                "min1d", picks=picks, stations=stations, model=start, output=inverted, no_figures=True
            )
            for kind, model in (("starting model", start), ("`min1d`", inverted)):
                splits = split_network(some, stations, model, 2 if quick else 4)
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


def kriged_and_true(random: np.random.Generator, folder: Path) -> tuple[geocrust.Model, geocrust.Model]:
    """A Moho from a Gaussian process (35 ± 4 km, Matérn 3/2 over 70 km), and the model built from 40 noisy depths."""
    grid = geocrust.Grid.covering(KRIGED_REGION, 12)
    nodes = np.column_stack([axis.ravel() for axis in np.meshgrid(grid.x, grid.y)])
    measured = random.uniform(nodes.min(axis=0), nodes.max(axis=0), (40, 2))
    places = np.vstack([measured, nodes])
    lag = np.sqrt(3) * np.linalg.norm(places[:, None] - places, axis=2) / 70
    root = np.linalg.cholesky((1 + lag) * np.exp(-lag) + 1e-8 * np.eye(len(places)))
    moho = 35 + 4 * root @ random.normal(size=len(places))
    lon, lat = grid.projection.inverse(*measured.T)
    depths = {"lon": lon, "lat": lat, "moho": moho[:40] + random.normal(0, 1, 40), "moho_sigma": 1.0}
    pd.DataFrame(depths).to_csv(folder / "moho.csv", index=False)
    (folder / "recipe.toml").write_text(RECIPE)
    crust = geocrust.Layer("crust", moho[40:].reshape(grid.shape), {"vp": geocrust.Field(6.1)})
    mantle = geocrust.Layer("mantle", 70, {"vp": geocrust.Field(8.0)})
    return geocrust.build(folder / "recipe.toml"), geocrust.Model(grid, 0, [crust, mantle])


def kriged_rows(quick: bool) -> Iterator[dict[str, str]]:
    held: dict[str, list[np.ndarray]] = {"draws": [], "stated": [], "exact": []}
    exact_picks = {"model_error": 0.01, "pick_error": 0.05}
    for seed in range(3 if quick else 12):
        random = np.random.default_rng(seed)
        with tempfile.TemporaryDirectory() as scratch:
            kriged, true = kriged_and_true(random, Path(scratch))
        lon, lat = (CENTRE + random.uniform(-1, 1, (12, 2)) * [2.0, 1.4]).T
        stations = Stations({"station": np.arange(12), "lon": lon, "lat": lat})
        where = {"region": (18.6, 21.4, 44.0, 46.0), "depths": (5, 20)}
        picks = geocrust.synth(
            "picks", true, stations=stations, count=30, phase="P", spacing=7, seed=100 + seed, **where
        )
        for name, options in (("draws", {}), ("stated", exact_picks), ("exact", exact_picks | {"draws": 0})):
            events = located(picks, stations, kriged, spacing=7, **options)
            held[name].append(inside(events, picks.events, covariances(events)))
    for name, words, should in (
        ("draws", "no options", "60–78 %"),
        ("stated", "with the picks' errors stated", "60–78 %"),
        ("exact", "the same, with `--draws 0`", "Less"),
    ):
        test = f"True hypocentres, under a Moho that was kriged from 40 depths: {words}"
        yield {"test": test, "should_hold": should, "holds": f"{np.concatenate(held[name]).mean():.0%}"}


def layered_rows(quick: bool) -> Iterator[dict[str, str]]:
    """True layers and delays at random. `min1d` gets 40 events, and `locate` 40 others in its result."""
    top = [0, 3, 8, 14]
    usual = np.array([5.0, 5.7, 6.1, 6.6])
    held: dict[str, list[np.ndarray]] = {"`min1d`'s own": [], "from `locate` in its result": []}
    for seed in range(4 if quick else 20):
        random = np.random.default_rng(seed)
        vp = np.sort(usual + random.normal(0, 0.2, 4))
        true = Profile.layered(top, vp=vp, vs=vp / random.normal(1.73, 0.03, 4))
        lon, lat = (CENTRE + random.uniform(-0.5, 0.5, (12, 2))).T
        stations = Stations({"station": np.arange(12), "lon": lon, "lat": lat})
        late = Stations(
            stations.table.assign(delay_p=random.normal(0, 0.1, 12), delay_s=random.normal(0, 0.17, 12))
        )
        made = geocrust.synth(
            "picks", true, stations=late, count=80, depths=(1, 20), noise=0.08, seed=100 + seed
        )
        made = Picks(made.events, made.table.drop(columns="sigma"))
        first, others = (made.take_events(half) for half in np.split(np.arange(80), 2))
        with tempfile.TemporaryDirectory() as scratch:
            start = Profile.layered(top, vp=usual)
            blind = Picks(first.events[["event"]], first.table)
            result = geocrust.invert(
                "min1d", picks=blind, stations=stations, model=start, output=scratch, no_figures=True
            )
            found = result.tables["events"], located(others, stations, scratch)
        for shares, events, truth in zip(held.values(), found, (first, others), strict=True):
            shares.append(inside(events, truth.events, covariances(events)))
    for name, shares in held.items():
        test = f"True hypocentres, in random layers with delays: {name}"
        yield {"test": test, "should_hold": "60–78 %", "holds": f"{np.concatenate(shares).mean():.0%}"}


def velocity_rows(quick: bool) -> Iterator[dict[str, str]]:
    """`min1d`'s layers. The smaller the network, the more events lie within their error of an interface."""
    true = np.array([[4.8, 5.6, 6.2], [2.8, 3.25, 3.55]])
    for width in (8, 24, 90):
        deepest, misses = width / 8, []
        for seed in range(5 if quick else 30):
            random = np.random.default_rng(seed)
            lon, lat = geocrust.Projection.local(10, 40).inverse(
                *random.uniform(-width / 2, width / 2, (2, 14))
            )
            stations = Stations({"station": [f"S{k}" for k in range(14)], "lon": lon, "lat": lat})
            earth, start = (
                geocrust.Profile.layered([0, deepest / 3, deepest], None, vp=vp, vs=vs)
                for vp, vs in (true, true * random.normal(1, 0.045, true.shape))
            )
            depths = deepest / 5, 1.4 * deepest
            picks = geocrust.synth("picks", earth, stations=stations, count=120, depths=depths, seed=seed)
            layers = geocrust.invert("min1d", picks=picks, stations=stations, model=start).tables["layers"]
            misses.append(
                (layers[["vp", "vs"]].to_numpy() - true.T) / layers[["vp_sigma", "vs_sigma"]].to_numpy()
            )
        test = f"True velocities within 1σ of `min1d`'s, in a network {width} km wide"
        yield {"test": test, "should_hold": "60–78 %", "holds": f"{np.mean(np.abs(misses) < 1):.0%}"}


def rows(quick: bool) -> Iterator[dict[str, str]]:
    """Those of the hypocentres, and of the layers that are found with them."""
    for part in (real_rows, kriged_rows, layered_rows, velocity_rows, unknown_rock_rows):
        yield from part(quick)


def main() -> None:
    warnings.simplefilter("ignore", geocrust.GeocrustWarning)
    print("| Test | Should hold | Holds |\n| --- | --- | --- |")
    others = (importlib.import_module(f"calibration_{name}").rows for name in ("models", "tomography"))
    for source in (rows, *others):
        for row in source("--quick" in sys.argv):
            print(
                f"| {row['test']} | {row['should_hold']} | {row['holds']} |".replace("%", " %").replace(
                    "  %", " %"
                )
            )
            sys.stdout.flush()


if __name__ == "__main__":
    main()
