"""Result folders of format version 1 keep opening wherever they did.

`stored/results-v1` holds what that release wrote, without its pictures, beside the inputs that it was given.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import Ensemble, Model, Picks, Profile, ReceiverFunctions, Stations

STORED = Path(__file__).parent / "stored" / "results-v1"
NETWORK = {"picks": STORED / "picks.csv", "stations": STORED / "stations.csv"}
pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")


def table(name):
    return pd.read_csv(STORED / name)


@pytest.mark.parametrize("folder", ["locate", "min1d", "tomo"])
def test_events_open(folder):
    found, written = geocrust.read(STORED / folder, Picks).events, table(f"{folder}/events.csv")
    for name in ("lon", "lat", "depth", "depth_sigma"):
        np.testing.assert_allclose(found[name], written[name])


def test_a_selection_opens_as_picks_and_as_stations():
    assert len(geocrust.read(STORED / "select", Picks)) == len(table("select/picks.csv"))
    assert len(geocrust.read(STORED / "select", Stations)) == 7


def test_quakeml_opens():
    assert len(geocrust.read(STORED / "locate" / "events.xml", Picks)) == len(table("picks.csv"))


@pytest.mark.parametrize("folder", ["min1d", "rf1d"])
def test_layers_open(folder):
    layers = table(f"{folder}/model.csv")
    found = geocrust.read(STORED / folder, Profile).sample(0, 0, layers["top"] + 1e-3)
    np.testing.assert_allclose(found["vs"], layers["vs"])


@pytest.mark.parametrize("folder", ["min1d", "tomo"])
def test_a_model_and_its_delays_locate_the_events_where_it_left_them(folder):
    found = geocrust.locate(**NETWORK, model=STORED / folder, spacing=3).tables["events"]
    written = table(f"{folder}/events.csv")
    assert np.nanmedian(np.abs(found["lat"] - written["lat"])) < 0.002


def test_a_tomography_opens_with_its_fields():
    assert {"vp", "vs", "dvp", "vp_resolved"} <= set(geocrust.read(STORED / "tomo", Model).field_names)


def test_an_older_checkpoint_is_set_aside(tmp_path):
    folder = shutil.copytree(STORED / "tomo", tmp_path / "tomo")
    options = {"spacing": 20, "vertical_spacing": 8, "iterations": 1, "model": STORED / "min1d"}
    result = geocrust.invert("tomo", **NETWORK, **options, output=folder, resume=True)
    kept, older = (
        folder / "checkpoints" / "inversion.old.npz",
        STORED / "tomo" / "checkpoints" / "inversion.npz",
    )
    assert kept.read_bytes() == older.read_bytes()
    assert result.summary["rms"] < 0.2


def test_receiver_functions_open_and_h_kappa_starts_a_waveform_fit():
    assert len(geocrust.read(STORED / "rf", ReceiverFunctions)) == len(list(STORED.glob("rf/*/*.sac"))) > 0
    start = geocrust.invert("rf1d", rf=STORED / "rf", model=STORED / "hk").tables["start"]
    assert start["top"][start["vp"] > 7.6].min() == pytest.approx(
        table("hk/stations.csv")["moho"][0], abs=0.01
    )


def test_an_ensemble_opens_and_gives_temperatures():
    assert isinstance(geocrust.read(STORED / "rjmcmc", Ensemble), Ensemble)
    assert geocrust.temperature(STORED / "rjmcmc").tables


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in STORED.glob("*/summary.json")))
def test_a_forced_run_knows_the_older_files_for_its_own(folder, tmp_path):
    copy = shutil.copytree(STORED / folder, tmp_path / folder)
    assert json.loads((copy / "summary.json").read_text())["geocrust"]["format_version"] == 1
    geocrust.temperature(quartz_depth=30, output=copy, force=True)
    now = json.loads((copy / "summary.json").read_text())["geocrust"]["files"]
    assert {path.relative_to(copy).as_posix() for path in copy.rglob("*.csv")} <= set(now)
