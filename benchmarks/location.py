"""Locating events on one core, beside NLLoc, and as the catalogue grows. `--full` goes on to 100,000 events.

The events are synthetic, with P and S at 15 stations, in a crust of nine layers. Times are CPU time. Those of
geocrust run from picks in memory to the finished tables; NLLoc's leave out its travel-time grids.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import isolated

import geocrust

TOPS = [0, 4, 9, 14, 19, 24, 33, 49, 66]
VP = np.array([5.3, 5.6, 6.2, 6.9, 7.4, 7.7, 7.9, 8.1, 8.3])
PROFILE = geocrust.Profile.layered(TOPS, vp=VP, vs=VP / 1.76)
REGION, DEPTHS = (-151.5, -148.5, 60.3, 61.7), (-1.0, 70.0)
PEER_EVENTS = 30
os.environ["GEOCRUST_CACHE"] = "none"


def case(count: int) -> tuple[geocrust.Picks, geocrust.Stations]:
    lon, lat, elevation = np.random.default_rng(1).uniform([-151.3, 60.4, 0], [-148.7, 61.6, 900], (15, 3)).T
    names = [f"S{k:02d}" for k in range(len(lon))]
    stations = geocrust.Stations(
        pd.DataFrame({"station": names, "lon": lon, "lat": lat, "elevation": elevation})
    )
    picks = geocrust.synth(
        "picks", PROFILE, stations=stations, count=count, depths=(1, 50), noise=0.1, flat=True
    )
    return picks, stations


def ours(count: int, loss: str, gridded: bool = False) -> float:
    model = PROFILE.to_model(geocrust.Region(*REGION), -1, 80) if gridded else PROFILE
    options = {"model": model, "loss": loss, "region": REGION, "depths": DEPTHS, "flat": True, "jobs": 1}
    for size, spacing in ((5, 10), (count, None)):
        picks, stations = case(size)
        start = time.process_time()
        found = geocrust.locate(picks=picks, stations=stations, spacing=spacing, **options).tables["events"]
    assert np.median(np.abs(found["depth"] - picks.events["depth"])) < 1.5
    return time.process_time() - start


def nlloc() -> float | None:
    """Seconds for each event, with the octree search of NonLinLoc's own sample: 20,000 cells."""
    if not shutil.which("NLLoc"):
        return None
    picks, stations = case(PEER_EVENTS)
    with tempfile.TemporaryDirectory() as folder:
        place = {"region": REGION, "depths": DEPTHS, "spacing": 1}
        geocrust.export(PROFILE, format="nlloc", output=folder, stations=stations, picks=picks, **place)
        for program, control in (("Grid2Time", "P.in"), ("Grid2Time", "S.in"), ("NLLoc", "P.in")):
            start = sum(os.times()[2:4])
            subprocess.run([program, control], cwd=folder, check=True, capture_output=True)
        assert len(list(Path(folder).glob("loc/event.2*.hyp"))) == PEER_EVENTS
    return (sum(os.times()[2:4]) - start) / PEER_EVENTS


if __name__ == "__main__":
    warnings.simplefilter("ignore", geocrust.GeocrustWarning)
    theirs = nlloc()
    print(f"NLLoc: {1000 * theirs:.0f} ms an event" if theirs else "NLLoc is not installed", flush=True)
    cases = [
        (1000, "l2", False),
        (1000, "robust", False),
        (10_000, "robust", False),
        (10_000, "robust", True),
    ]
    for count, loss, gridded in cases + [(100_000, "robust", False)] * ("--full" in sys.argv):
        usage = isolated(ours, count, loss, gridded)
        each = usage.seconds / count
        text = f"{count:,} events, {'3-D with its tables' if gridded else '1-D'}, {loss}: {1000 * each:.2f} ms an event"
        print(
            f"{text}, {usage.gigabytes:.2f} GB" + (f"; {theirs / each:.0f} times" if theirs else ""),
            flush=True,
        )
