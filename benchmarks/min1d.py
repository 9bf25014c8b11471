"""The minimum 1-D inversion against VELEST, and its growth with the number of events.

`velest` must be on PATH, built for 638 events or more. `--full` adds 80 starts with the stability tests.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, isolated, measure, row

import geocrust

ITALY = DATA / "picks-central-italy"
ORIGINAL = {
    "picks": ITALY / "original" / "phase_allday.txt",
    "stations": ITALY / "original" / "station.dat",
    "model": ITALY / "original" / "italy.mod",
}
COMMAND = [sys.executable, "-m", "geocrust", "invert", "min1d", "--force"]


def timed(warm_up: dict, **inputs: object) -> float:
    """Seconds from the inputs to the result's tables, once the kernels are loaded."""
    geocrust.invert("min1d", jobs=1, **inputs | warm_up)
    start = time.perf_counter()
    geocrust.invert("min1d", jobs=1, **inputs)
    return time.perf_counter() - start


def italy(settings: str) -> float:
    inputs = {"velest": ITALY / "velest_in" / "velest.cmn"} if settings == "velest" else ORIGINAL
    return timed({}, **inputs)


def synthetic(events: int) -> float:
    """Each event has 25 picks, out of P and S at 60 stations."""
    rng = np.random.default_rng(0)
    places = {"lon": rng.uniform(14.3, 15.7, 60), "lat": rng.uniform(44.5, 45.5, 60)}
    stations = geocrust.Stations({"station": np.arange(60), **places, "elevation": rng.uniform(0, 1500, 60)})
    top, vp = [-2, 0, 3, 6, 10, 15, 20, 30], np.array([4.8, 5.2, 5.6, 5.9, 6.1, 6.3, 6.6, 7.9])
    model = geocrust.Profile.layered(top, vp=vp, vs=vp / 1.75)
    batches = []
    for seed in range(events // 1000):
        made = geocrust.synth("picks", model, stations=stations, count=1000, seed=seed, jobs=1)
        table = made.table.groupby("event_index").sample(25, random_state=seed)
        batches.append(
            (made.events.drop(columns="event"), table.assign(event_index=table["event_index"] + 1000 * seed))
        )
    picks = geocrust.Picks(*(pd.concat(parts) for parts in zip(*batches, strict=True)))
    start = geocrust.Profile.layered(top, vp=np.linspace(5.5, 7, len(top)))
    return timed({"picks": picks.take_events(np.arange(300))}, picks=picks, stations=stations, model=start)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        output = ["-o", Path(scratch) / "result"]
        if ITALY.is_dir():
            peer = None
            if shutil.which("velest"):
                run = shutil.copytree(
                    ITALY / "velest_in", Path(scratch) / "run", copy_function=shutil.copyfile
                )
                run.chmod(0o755)
                peer = measure(["velest"], cwd=run)
            row("Italy with VELEST's settings, the inversion", isolated(italy, "velest"), "VELEST", peer)
            control = ["--velest", ITALY / "velest_in" / "velest.cmn", "--jobs", "1"]
            row(
                "Italy with VELEST's settings, the command",
                measure([*COMMAND, *control, *output]),
                "VELEST",
                peer,
            )
            files = [word for name, path in ORIGINAL.items() for word in (f"--{name}", path)]
            row("Italy with the defaults, the inversion", isolated(italy, "defaults"), "VELEST", peer)
            row(
                "Italy with the defaults, the command",
                measure([*COMMAND, *files, "-j", "1", *output]),
                "VELEST",
                peer,
            )
            if "--full" in sys.argv:
                search = ["--starts", "80", "--tests", "--jobs", "2"]
                row(
                    "Italy, 80 starts and the tests on two cores",
                    measure([*COMMAND, *files, *search, *output]),
                )
    for events in (2000, 20_000):
        row(f"{events:,} events with {25 * events:,} picks", isolated(synthetic, events))


if __name__ == "__main__":
    main()
