"""ph2dt and hypoDD, with the settings that Waldhauser gives for the Calaveras fault."""

import shutil
from pathlib import Path

import pandas as pd
from common import Usage, measure

import geocrust

SCHEDULE = """5 0.01 0.01 -9 -9 1.0 0.5 -9 -9 {damping}
5 0.01 0.01 -9 -9 1.0 0.5 6 4 {damping}
5 1.0 0.5 -9 2 0.01 0.005 6 4 {later}
5 1.0 0.5 6 2 0.01 0.005 6 4 {later}
5 1.0 0.5 6 {reach} 0.01 0.005 6 4 {later}
"""
FILES = "dt.cc dt.ct event.sel station.sel loc reloc stares res src"


def run_hypodd(
    folder: Path, model: geocrust.Profile, reach: float = 0.3, damping: float = 80
) -> tuple[Usage, Usage, pd.DataFrame] | None:
    """Relocate the `phase.dat`, `station.dat` and `dt.cc` of a folder, in constant layers with one Vp/Vs.

    Args:
        reach: The most km between correlated events in the last steps.

    Returns:
        What ph2dt and hypoDD took, and `lon`, `lat` and `depth` by event; None if they are not on PATH.
    """
    if not (shutil.which("ph2dt") and shutil.which("hypoDD")):
        return None
    layers = model.segments
    (folder / "ph2dt.inp").write_text("station.dat\nphase.dat\n0 500 15 15 8 8 50\n")
    lines = [
        "hypoDD_2",
        *FILES.split(),
        "3 3 150\n0 12 -999 -999 -999\n2 2 0 5",
        SCHEDULE.format(damping=damping, later=damping * 9 / 8, reach=reach) + "0",
        f"{len(layers)} {(layers['vp'] / layers['vs']).mean():.4f}",
        *(" ".join(f"{value:.4f}" for value in layers[name]) for name in ("top", "vp")),
        "1",
    ]
    (folder / "hypoDD.inp").write_text("\n".join(lines) + "\n")
    pairing = measure(["ph2dt", "ph2dt.inp"], cwd=folder)
    relocation = measure(["hypoDD", "hypoDD.inp"], cwd=folder)
    return pairing, relocation, read_reloc(folder / "reloc")


def read_reloc(path: Path) -> pd.DataFrame:
    names = ["event", "lat", "lon", "depth"]
    return pd.read_csv(
        path, sep=r"\s+", usecols=range(4), names=names, dtype={"event": str}, index_col="event"
    )
