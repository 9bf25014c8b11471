"""A million picks, written and read in each format on one core, beside ObsPy.

ObsPy is timed on a few thousand picks and scaled.
QuakeML is timed on a quarter of a million and scaled. Memory is that of the run as it was made.
With --quick, a tenth as many are timed and scaled.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import Usage, isolated, row

MANY, FEW, PER_EVENT = 1_000_000, 2_500, 25
OBSPY = {"hypodd": "HYPODDPHA", "quakeml": "QUAKEML", "nordic": "NORDIC"}


def write(name: str, path: str, count: int) -> float:
    import geocrust

    random, events = np.random.default_rng(0), count // PER_EVENT
    origins = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 3e10, events), unit="ms")
    lon, lat, depth = random.uniform((12, 42, 0), (14, 44, 20), (events, 3)).round(4).T
    index = np.repeat(np.arange(events), PER_EVENT)
    table = {
        "event_index": index,
        "station": np.array([f"S{k}" for k in range(200)])[np.arange(count) % 200],
        "phase": random.choice(["P", "S"], count),
        "time": origins[index] + pd.to_timedelta(random.integers(1000, 30000, count), unit="ms"),
        "quality": random.integers(0, 4, count),
    }
    catalogue = pd.DataFrame({"time": origins, "lon": lon, "lat": lat, "depth": depth})
    picks = geocrust.Picks(catalogue, pd.DataFrame(table))
    geocrust.list_plugins()
    start = time.process_time()
    geocrust.export(picks, format=name, output=path)
    return (time.process_time() - start) * MANY / count


def read(path: str, count: int) -> float:
    import geocrust

    geocrust.list_plugins()
    start = time.process_time()
    assert len(geocrust.read(path)) == count
    return (time.process_time() - start) * MANY / count


def read_with_obspy(path: str, name: str) -> float:
    import obspy

    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        obspy.read_events(path, name)
    return (time.process_time() - start) * MANY / FEW


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        many, few = str(Path(folder, "many")), str(Path(folder, "few"))
        for name in ("hypodd", "cnv", "nlloc-obs", "csv", "quakeml", "nordic"):
            count = MANY // 4 if name == "quakeml" else MANY
            count //= 10 if "--quick" in sys.argv else 1
            row(f"{name}, write", isolated(write, name, many, count))
            theirs: Usage | None = None
            if name in OBSPY:
                write(name, few, FEW)
                theirs = isolated(read_with_obspy, few, OBSPY[name])
            ours = isolated(read, many, count)
            row(f"{name}, read", ours, "ObsPy (scaled)" if theirs else "", theirs)


if __name__ == "__main__":
    main()
