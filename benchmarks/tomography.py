"""Tomography: central Italy beside tomoDD, and a checkerboard in a study the size of Papazachos's (1998).

`--full` adds that study with ten times the picks.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, Usage, isolated, measure, row
from peers.tomodd import ITALY, run_tomodd
from scipy.stats import spearmanr

import geocrust
from geocrust.core.model.projection import Projection

GEOCRUST = [sys.executable, "-m", "geocrust"]
ITALY_INPUTS = {"picks": ITALY / "original/phase_allday.txt", "stations": ITALY / "original/station.dat"}
BACKGROUND = DATA / "published-tables/serbomacedonian-1d.csv"
MAP = Projection.local(23.3, 40.6)
REGION = (21.98, 24.62, 39.48, 41.72)  # 24 × 27 × 21 nodes
NOISE = {"P": 0.1, "S": 0.15}  # s
WELL_SAMPLED = 100  # rays


def checkerboard(x: np.ndarray, y: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """±5 %, as sines, in blocks of 50 × 50 × 12 km."""
    return 5 * np.sin(np.pi * (x - 5) / 50) * np.sin(np.pi * (y - 5) / 50) * np.sin(np.pi * (depth + 2) / 12)


def make_study(folder: Path, events: int) -> None:
    """40 stations, and 8.17 P and 5.67 S picks to an event, mostly nearby. The catalogue is off by 3 km."""
    random = np.random.default_rng(0)
    sites = random.uniform([-105, -115], [105, 115], (40, 2))
    stations = pd.DataFrame(
        {"station": [f"S{k}" for k in range(40)], "elevation": random.uniform(0, 900, 40)}
    )
    stations["lon"], stations["lat"] = MAP.inverse(*sites.T)
    stations.to_csv(folder / "stations.csv", index=False)
    epicentres = random.uniform([-95, -105], [95, 105], (events, 2))
    lon, lat = MAP.inverse(*epicentres.T)
    sources = pd.DataFrame({"lon": lon, "lat": lat, "depth": random.triangular(1, 10, 28, events)})

    grid = geocrust.Grid(np.arange(-140, 141, 2.0), np.arange(-150, 151, 2.0), MAP)
    depth = np.arange(-1.75, 45, 0.5)
    factor = 1 + checkerboard(grid.x, grid.y[:, None], depth[:, None, None]) / 100
    fields = geocrust.read(BACKGROUND).sample(0, 0, depth[:, None, None], ["vp", "vs"])
    true = geocrust.Model.gridded(grid, depth, **{name: values * factor for name, values in fields.items()})
    exact = geocrust.synth(
        "picks", true, stations=folder / "stations.csv", events=sources, noise=0, spacing=3
    )

    table = exact.table.assign(sigma=np.nan)
    site = table["station"].str[1:].astype(int)
    distance = np.linalg.norm(epicentres[table["event_index"]] - sites[site], axis=1)
    order = pd.Series(distance * random.lognormal(0, 0.6, len(table))).groupby(
        [table["event_index"], table["phase"]]
    )
    counts = {"P": 8 + (np.arange(events) % 6 < 1), "S": 5 + (np.arange(events) % 3 < 2)}
    wanted = np.where(table["phase"] == "P", *(counts[wave][table["event_index"]] for wave in "PS"))
    table = table[order.rank() <= wanted].copy()
    table["time"] += pd.to_timedelta(random.normal(0, table["phase"].map(NOISE)), unit="s")
    off = random.normal(0, 3, (3, events))
    catalogue = exact.events.assign(
        lon=lon + off[0] / 84, lat=lat + off[1] / 111, depth=np.abs(sources["depth"] + off[2])
    )
    geocrust.export(geocrust.Picks(catalogue, table), format="csv", output=folder / "picks.csv")


def invert_study(folder: Path, name: str, *flags: str) -> Usage:
    grid = [
        "--region",
        *map(str, REGION),
        "--depths",
        "-1",
        "39",
        "--spacing",
        "10",
        "--vertical-spacing",
        "2",
    ]
    inputs = ["--picks", "picks.csv", "--stations", "stations.csv", "--model", BACKGROUND]
    return measure([*GEOCRUST, "invert", "tomo", *inputs, *grid, "-o", name, *flags], folder)


def recovery(result: Path) -> str:
    """The correlation with the truth, and the rank correlation of an anomaly's size with ray density."""
    model = geocrust.read(result)
    lon, lat = (values[::2, ::2] for values in model.grid.lonlat)
    depth = np.arange(-1.0, 40, 2)[:, None, None]
    found, true = model.sample(lon, lat, depth), checkerboard(*MAP.forward(lon, lat), depth)
    parts = []
    for wave in "ps":
        hits, change = found[f"hits_{wave}"], found[f"dv{wave}"]
        good, sampled = hits >= WELL_SAMPLED, hits > 0
        following = spearmanr(np.abs(change[sampled]), found[f"ray_density_{wave}"][sampled]).statistic
        resolved = found[f"v{wave}_resolved"] > 0.5
        parts.append(
            f"{wave.upper()} correlation {np.corrcoef(true[good], change[good])[0, 1]:.2f} at {good.sum():,} nodes "
            f"with {WELL_SAMPLED} rays, {np.corrcoef(true[resolved], change[resolved])[0, 1]:.2f} at "
            f"{resolved.sum():,} resolved; size follows ray density by {following:.2f}"
        )
    return "\n".join(f"  {part}" for part in parts)


def italy(start: str) -> float:
    """The inversion alone, on one core: no imports, files or figures."""
    from geocrust.plugins.inversions.tomo import products  # noqa: F401

    began = time.perf_counter()
    geocrust.invert("tomo", **ITALY_INPUTS, model=start, jobs=1)
    return time.perf_counter() - began


def scores(result: Path, *keys: str) -> str:
    summary = pd.read_json(result / "summary.json", typ="series")
    return ", ".join(f"{key} {summary[f'{key}_start']:.4f} to {summary[key]:.4f} s" for key in keys)


def compare_italy(folder: Path) -> None:
    geocrust.invert("min1d", **ITALY_INPUTS, model=ITALY / "original/italy.mod", output=folder / "start")
    command = [
        *GEOCRUST,
        "invert",
        "tomo",
        *(f"--{k}={v}" for k, v in ITALY_INPUTS.items()),
        "--model",
        "start",
    ]
    measure([*command, "--holdout", "0.1", "-o", "holdout"], folder)  # this also compiles the kernels
    whole = measure([*command, "--jobs", "1", "-o", "italy"], folder)
    peer, peer_rms = run_tomodd(folder) or (None, np.nan)
    row("Italy, the inversion on one core", isolated(italy, str(folder / "start")), "tomoDD", peer)
    row("Italy, the whole command with figures, on one core", whole, "tomoDD", peer)
    print(f"  {scores(folder / 'italy', 'rms')}; tomoDD, without delays, {peer_rms:.4f} s")
    print(f"  With 10 % held out: {scores(folder / 'holdout', 'holdout_rms')}", flush=True)


def compare_study(folder: Path, events: int, unscaled: bool) -> None:
    make_study(folder, events)
    case = f"{events:,} events, {len(geocrust.read(folder / 'picks.csv')):,} picks, 3 iterations"
    row(case, invert_study(folder, "scaled"))
    print(f"  {scores(folder / 'scaled', 'rms')}\n{recovery(folder / 'scaled')}", flush=True)
    if unscaled:
        row("The same without column scaling", invert_study(folder, "unscaled", "--no-column-scaling"))
        print(recovery(folder / "unscaled"), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", geocrust.GeocrustWarning)
    with tempfile.TemporaryDirectory() as name:
        compare_italy(Path(name))
    for count in (3000, 30_000) if "--full" in sys.argv else (3000,):
        with tempfile.TemporaryDirectory() as name:
            compare_study(Path(name), count, unscaled=count == 3000)
