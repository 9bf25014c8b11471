"""Hard settings in every program that we export to. The settings and the runs are in tests/targets.py.

Where a program is not installed, what it once gave is held against the files that are written today.
"""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
import targets
from support import needs
from targets import PROGRAMS, SETTINGS, VPVS, WGS84, layered_times

import geocrust
from geocrust import GeocrustError, Model, Picks, Profile, Stations

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

STORED = {key: np.array(rows) for key, rows in json.loads(targets.ANSWERS.read_text("utf-8")).items()}
CELLS = [
    (program, name) for program in PROGRAMS for name in SETTINGS if (program, name) != ("hypoDD", "volcano")
]
# Each program's own accuracy: hyp prints to 0.1 km, VELEST reads times to 0.01 s, and the others have grids.
USUAL = {
    "NonLinLoc": {"km": 0.1},
    "fm3d": {"s": 0.04, "lost": 0},
    "SPECFEM": {"km": 0.005, "s": 0.005},
    "hyp": {"km": 0.15},
    "VELEST": {"km": 0.05},
    "hypoDD": {"km": 0.03},
}
HARDER = {
    ("NonLinLoc", "basin"): {"km": 0.35},  # under a cell of 0.5 km
    ("fm3d", "sediments"): {"s": 0.12},
    ("fm3d", "regional"): {"s": 0.13},  # 4 km between nodes
    ("SPECFEM", "sediments"): {"s": 0.09},
    ("SPECFEM", "volcano"): {"km": 0.2, "s": 0.14},  # elements of 4 km cut off the summit
    # Flat layers cannot hold a basin's edge.
    ("hyp", "basin"): {"km": 1.2},
    ("VELEST", "basin"): {"km": 1.2},
    ("hypoDD", "basin"): {"km": 0.9},
}


def assert_within_accuracy(program, name, folder, found):
    limits = USUAL[program] | HARDER.get((program, name), {})
    for unit, error in targets.miss(program, SETTINGS[name](), folder, found).items():
        assert error <= limits[unit], unit


@pytest.mark.parametrize(
    ("program", "name"), [pytest.param(*cell, marks=needs(*PROGRAMS[cell[0]][0])) for cell in CELLS]
)
def test_the_program_finds_the_known_answer(program, name, tmp_path, request):
    if program == "SPECFEM":
        request.getfixturevalue("data")
    found = targets.answer(program, SETTINGS[name](), tmp_path / "run")
    assert_within_accuracy(program, name, tmp_path / "run", found)


@pytest.mark.parametrize(("program", "name"), CELLS)
def test_our_files_agree_with_what_the_program_gave(program, name, tmp_path):
    setting, folder, found = SETTINGS[name](), tmp_path / "run", STORED[f"{program}, {name}"]
    PROGRAMS[program][1](setting, folder)
    assert_within_accuracy(program, name, folder, found)
    if program == "SPECFEM":
        sensors = geocrust.read(folder, Stations)
        assert WGS84.inv(*found.T[:2], sensors.table["lon"], sensors.table["lat"])[2].max() < 2
        burial = np.loadtxt(folder / "DATA/STATIONS", usecols=5) / 1000
        ground = geocrust.read(folder, Model).sample_surfaces(*found.T[:2])["top"]
        np.testing.assert_allclose(ground + burial, found[:, 2], atol=0.05)
    elif program == "fm3d":
        np.testing.assert_allclose(
            geocrust.read(folder, Stations).depth, -setting.sites["elevation"] / 1000, atol=0.02
        )
    else:
        assert misfit_of_files(program, setting, folder, found) < (0.2 if name == "basin" else 0.03)


def misfit_of_files(program, setting, folder, found):
    """The largest RMS (s) of first arrivals from the program's hypocentres, with all else from our files."""
    names = {
        "NonLinLoc": ("P.in", "picks.obs"),
        "hyp": ("STATION0.HYP", "picks.out"),
        "VELEST": ("stations.sta", "picks.cnv"),
        "hypoDD": ("station.dat", "phase.dat"),
    }[program]
    stations, picks = geocrust.read(folder / names[0], Stations), geocrust.read(folder / names[1], Picks)
    columns, depth = setting.columns, stations.depth
    if program in ("hyp", "VELEST"):
        layers = geocrust.read(folder, Profile).segments
        layers = layers[layers["top"] <= 30]
        columns = [(layers["top"].to_numpy(), layers["vp"])] * len(stations)
    if program == "hypoDD":
        depth = depth + targets.hypodd_datum(setting)
        assert np.ptp(picks.events["lon"]) < 1
    residuals = []
    for pick, row, wave in zip(
        picks.table.itertuples(), picks.station_rows(stations), picks.waves, strict=True
    ):
        site, (lon, lat, source) = stations.table.iloc[row], found[pick.event_index]
        distance = WGS84.inv(lon, lat, site["lon"], site["lat"])[2] / 1000
        direct, head = layered_times(*columns[row], distance, source, depth[row])
        time = direct if program == "hyp" and pick.phase[1:] == "g" else min(direct, head)
        time = time * (VPVS if wave == "S" else 1) + site[f"delay_{wave.lower()}"]
        residuals.append((pick.time - targets.START).total_seconds() - time)
    return pd.Series(residuals).groupby(picks.table["event_index"]).std().max()


def test_hypodd_is_refused_a_volcano_and_warned_of_the_sea_floor(tmp_path):
    with pytest.raises(GeocrustError, match="air quakes"):
        targets.export_hypodd(SETTINGS["volcano"](), tmp_path / "run")
    with pytest.warns(geocrust.GeocrustWarning, match="--datum 3 "):
        geocrust.export(
            Stations(SETTINGS["sea floor"]().sites), format="hypodd", output=tmp_path / "station.dat"
        )


@needs("tomo3d", "fm3d", "frechgen", "invert3d", "scorrect", "residuals")
def test_fmtomo_inverts_from_our_folder(tmp_path):
    setting = targets.export_anomaly(tmp_path)
    (tmp_path / "tomo3d.in").write_text("2\n0\n0\n")
    subprocess.run("tomo3d", cwd=tmp_path, check=True, capture_output=True, timeout=1800)
    rms = np.loadtxt(tmp_path / "residuals.dat")[:, 0]
    assert rms[0] > 70 and rms[2] < 15  # ms
    found = geocrust.read(tmp_path, Model).sample(*setting.lonlat([(4, 0), (-8, 0)]), 6)
    np.testing.assert_allclose(found["vp"] / 6, [0.94, 1], atol=0.015)
    np.testing.assert_allclose(found["vs"] / 3.5, [0.94, 1], atol=0.015)
