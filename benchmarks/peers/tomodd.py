"""The central Italy picks as a run of tomoDD-SP, started from VELEST's hypocentres and model."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, Usage, measure
from scipy.spatial import KDTree

ITALY = DATA / "picks-central-italy"
LON = [11.0, *np.arange(12.6, 13.75, 0.1), 15.5]
LAT = [41.0, *np.arange(42.3, 43.35, 0.1), 44.5]
DEPTH = [-50, -3, 0, 2, 4, 6, 8, 11, 15, 22, 32, 100]
FILES = """,,dt.ct,none.ct,event.dat,station.dat,loc,reloc,stares,res0,res0_sp,res,res_sp,,vel,vp,vs,vpvs
absolute.dat,none.dat,""".replace(",", "\n")
SETTINGS = """2 3 200
0 0 -3.0
0 2 8 2 10.0 0.05
2 0 0 0.5
42.8 13.2 0 1
2.0 8.5 1.0 5.0 1.4 3.0 0.4 0.2 0.05
15 15 15 15 15 15 15 15 15
"""
STEP = "1 -9 -9 -9 -9 1.0 0.5 -9 -9 1.0 60 {joint} 0.05 0.05\n"


def run_tomodd(folder: Path) -> tuple[Usage, float] | None:
    """Four joint and four relocation steps, and the RMS of the absolute times after them.

    It needs `tomoDD_SP` on PATH, and TOMODD_TABLES to name the folder with its two tables of the whole Earth.
    """
    if not (shutil.which("tomoDD_SP") and "TOMODD_TABLES" in os.environ):
        return None
    for name in ("ak135.15.SKS", "layer-16.dat"):
        shutil.copy(Path(os.environ["TOMODD_TABLES"]) / name, folder)
    files = {**_data(), "MOD": _model(), "none.ct": "", "none.dat": ""}
    files["run.inp"] = FILES + SETTINGS + 4 * (STEP.format(joint=1) + STEP.format(joint=0)) + "0\n"
    for name, text in files.items():
        (folder / name).write_text(text)
    usage = measure(["tomoDD_SP", "run.inp"], cwd=folder)
    rows = pd.read_csv(folder / "res", sep=r"\s+", header=None, skiprows=1)
    return usage, float(np.sqrt(np.mean(rows[6][rows[2] == rows[3]] ** 2))) / 1000


def _data() -> dict[str, str]:
    """Absolute times, and differential times between each event and its nearest neighbour."""
    events = pd.read_csv(ITALY / "expected/hypocentres.csv", parse_dates=["origin_time"])
    times: list[dict[tuple[str, str], float]] = []
    for words in map(str.split, (ITALY / "original/phase_allday.txt").read_text().splitlines()):
        if words[0] == "#":
            origin = pd.Timestamp("{}-{}-{} {}:{}".format(*words[1:6])) + pd.Timedelta(
                seconds=float(words[6])
            )
            shift = (origin - events["origin_time"][len(times)]).total_seconds()
            times.append({})
        else:
            times[-1][words[0], words[3]] = float(words[1]) + shift
    places = np.column_stack([82 * events["longitude"], 111 * events["latitude"], events["depth_km"]])
    pairs = sorted({(min(pair), max(pair)) for pair in KDTree(places).query(places, 2)[1]})
    stations = map(str.split, (ITALY / "original/station.dat").read_text().splitlines())
    return {
        "station.dat": "".join(f"{w[3]} {w[1]} {w[0]} {1000 * float(w[5]):.0f}\n" for w in stations),
        "event.dat": "".join(
            f"{e.origin_time:%Y%m%d %H%M%S%f}"[:17]
            + f" {e.latitude} {e.longitude} {e.depth_km} 0 0 0 0 {e.event} 0\n"
            for e in events.itertuples()
        ),
        "absolute.dat": "".join(
            f"# {k + 1}\n" + "".join(f"{name} {time:.3f} 1.0 {wave}\n" for (name, wave), time in own.items())
            for k, own in enumerate(times)
        ),
        "dt.ct": "".join(
            f"# {i + 1} {j + 1}\n"
            + "".join(
                f"{k[0]} {t:.3f} {times[j][k]:.3f} 1.0 {k[1]}\n" for k, t in times[i].items() if k in times[j]
            )
            for i, j in pairs
        ),
    }


def _model() -> str:
    layers = pd.read_csv(ITALY / "expected/model.csv")
    middles = layers["top_km"] + np.diff(layers["top_km"], append=40) / 2
    vp, vs = (np.interp(DEPTH, middles, layers[name]) for name in ("vp", "vs"))
    lines = [
        f"0.1 {len(LON)} {len(LAT)} {len(DEPTH)}",
        *(" ".join(f"{v:.1f}" for v in a) for a in (LON, LAT, DEPTH)),
    ]
    lines += [f"{value:.3f} " * len(LON) for value in (*vp, *(vp / vs)) for _ in LAT]
    return "\n".join(lines) + "\n"
