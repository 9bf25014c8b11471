"""`invert dd` beside ph2dt and hypoDD: on the Calaveras fault, and on synthetic faults in wrong models.

`--quick` runs Calaveras alone. `--large N` runs N events alone, with about a hundred correlation times each.
Times are CPU seconds.
"""

import gzip
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import faults
import numpy as np
import pandas as pd
from common import DATA, isolated, measure, row
from peers.hypodd import read_reloc, run_hypodd

import geocrust

TIMES = DATA / "differential-times"
CALAVERAS = DATA / "picks-format-samples/calaveras_hypodd"
COMMAND = [sys.executable, "-m", "geocrust", "invert", "dd", "--jobs", "1"]
INPUTS = {"picks": "phase.dat", "stations": "station.dat", "model": "model.csv"}
FLAGS = [*(f"--{name}={file}" for name, file in INPUTS.items()), "--differential", "dt.cc"]


def inversion(folder: str) -> float:
    """From the files to the result with its errors, without imports or output."""
    inputs = {name: Path(folder, file) for name, file in INPUTS.items()}
    warnings.simplefilter("ignore", geocrust.GeocrustWarning)
    geocrust.invert(
        "dd", **inputs, iterations=1, neighbours=1, adjust_model=False, jobs=1
    )  # loads the kernels
    began = time.process_time()
    geocrust.invert("dd", **inputs, differential=[Path(folder, "dt.cc")], jobs=1)
    return time.process_time() - began


def calaveras(folder: Path) -> None:
    shutil.copyfile(CALAVERAS / "Calaveras.pha", folder / "phase.dat")
    shutil.copyfile(CALAVERAS / "station.dat", folder / "station.dat")
    shutil.copyfile(TIMES / "model.csv", folder / "model.csv")
    (folder / "dt.cc").write_bytes(gzip.decompress((TIMES / "dt.cc.gz").read_bytes()))
    alone = isolated(inversion, str(folder))
    whole = measure([*COMMAND, *FLAGS, "-o", "dd"], folder)
    peer = run_hypodd(folder, geocrust.read(TIMES / "model.csv"))
    peer = peer and (*(usage._replace(seconds=usage.cpu_seconds) for usage in peer[:2]), peer[2])
    both = peer and peer[1]._replace(seconds=peer[0].seconds + peer[1].seconds)
    row("Calaveras, the whole command", whole._replace(seconds=whole.cpu_seconds), "ph2dt and hypoDD", both)
    row("Calaveras, the inversion with its errors", alone, "hypoDD", peer and peer[1])

    events = pd.read_csv(folder / "dd/events.csv", dtype={"event": str}, index_col="event")
    projection = geocrust.Projection.local(-121.67, 37.29)
    ours, theirs = (
        np.column_stack([*projection.forward(table["lon"], table["lat"]), table["depth"]])
        for table in (events, read_reloc(TIMES / "hypoDD.reloc").loc[events.index])
    )
    apart = np.linalg.norm(ours - theirs - (ours - theirs).mean(axis=0), axis=1)
    scatter = pd.read_csv(folder / "dd/clusters.csv")["scatter"][0]
    print(
        f"  {1000 * scatter:.1f} m about the plane; a median of {1000 * np.median(apart):.1f} m from hypoDD's"
    )


def write(fault: faults.Fault, model: str, folder: Path) -> None:
    geocrust.export(fault.picks, format="hypodd", output=folder / "phase.dat")
    geocrust.export(fault.stations, format="hypodd", output=folder / "station.dat")
    geocrust.export(fault.correlation, format="hypodd-cc", output=folder / "dt.cc")
    geocrust.export(faults.layers(model), format="csv", output=folder / "model.csv")


def median_miss(fault: faults.Fault, events: pd.DataFrame) -> str:
    events = events.reindex(fault.picks.events["event"])
    misses = faults.relative_misses(fault, events["lon"], events["lat"], events["depth"])
    return f"{1000 * np.nanmedian(np.linalg.norm(misses, axis=1)):.0f} m"


def synthetic(folder: Path, seed: int, model: str, rough: float) -> None:
    fault = faults.make_fault(seed, rough=rough)
    write(fault, model, folder)
    inputs = {name: folder / file for name, file in INPUTS.items()}
    events = geocrust.invert("dd", **inputs, differential=[folder / "dt.cc"], flat=True).tables["events"]
    ours = median_miss(fault, events.set_index("event"))
    text = f"A {model} model, with 3-D anomalies of {rough:.0%}: geocrust {ours}"
    # These events lie further apart than those of Calaveras, so hypoDD keeps its pairs up to 1 km.
    if peer := run_hypodd(folder, faults.layers(model), reach=1.0, damping=40):
        text += f"; hypoDD {median_miss(fault, peer[2])}"
    print(text, flush=True)


def large(folder: Path, events: int) -> None:
    fault = faults.make_fault(0, events, length=float(np.sqrt(events) / 6), stations=18)
    write(fault, "fast", folder)
    usage = measure([*COMMAND, *FLAGS, "--flat", "--no-figures", "-o", "dd"], folder)
    row(
        f"{events:,} events, {len(fault.correlation):,} correlation times",
        usage._replace(seconds=usage.cpu_seconds),
    )
    found = pd.read_csv(folder / "dd/events.csv", dtype={"event": str}, index_col="event")
    print(f"  The median relative miss is {median_miss(fault, found)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", geocrust.GeocrustWarning)
    with tempfile.TemporaryDirectory() as name:
        if "--large" in sys.argv:
            large(Path(name), int(sys.argv[sys.argv.index("--large") + 1]))
            sys.exit()
        calaveras(Path(name))
    cases = [("fast", 0.0), ("slow", 0.0), ("flat", 0.0), ("steep", 0.0), ("fast", 0.02), ("steep", 0.02)]
    for number, case in enumerate([] if "--quick" in sys.argv else cases):
        with tempfile.TemporaryDirectory() as name:
            synthetic(Path(name), 30 + number, *case)
