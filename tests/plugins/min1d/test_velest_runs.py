import subprocess

import numpy as np
import pandas as pd
import pytest
from networks import kilometres, network
from support import needs

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Picks, Stations
from geocrust.io.velest.control import control_text, read_control


@pytest.fixture
def run(tmp_path):
    """Writes a small run with picks of mixed classes, and gives its control file."""
    layers = {"top": [-2, 3, 9], "vp": [5.2, 5.9, 6.4]}
    true = network(layers=layers, events=40, stations=12, depths=(1, 15), radius=np.inf)
    classes = np.random.default_rng(0).choice(5, len(true.picks), p=[0.5, 0.25, 0.15, 0.05, 0.05])
    picks = Picks(true.picks.events, true.picks.table.assign(quality=classes))
    geocrust.export(true.start(0.1), format="velest", stations=true.stations, picks=picks, output=tmp_path)
    path = tmp_path / "velest.cmn"

    def write(**settings):
        control = read_control(path)
        files = {"shots": control.files["events"].name} | {k: file.name for k, file in control.files.items()}
        path.write_text(control_text(control.settings | settings, files))
        return path

    return write


def invert(path, **options):
    return geocrust.invert("min1d", velest=path, jobs=1, **options)


def test_central_italy_agrees_with_velest(data):
    folder = data / "picks-central-italy"
    result = invert(folder / "velest_in" / "velest.cmn")
    assert result.summary["rms_start"] == pytest.approx(0.4619, abs=1e-3)
    assert result.summary["rms_velest_start"] == pytest.approx(0.2947, abs=3e-4)
    assert result.summary["rms"] <= 0.137
    assert result.summary["reference"] == "ED17"
    expected = pd.read_csv(folder / "expected" / "model.csv")
    sampled = expected["top_km"].between(1, 13)
    np.testing.assert_allclose(
        result.tables["model"][["vp", "vs"]][sampled], expected[["vp", "vs"]][sampled], atol=0.15
    )
    events = pd.read_csv(folder / "expected" / "hypocentres.csv").rename(columns=lambda name: name[:3])
    assert np.median(kilometres(result.tables["events"], events)) < 0.3


@needs("velest")
@pytest.mark.parametrize("nsp", [1, 2, 3])
def test_one_step_is_the_one_that_velest_takes(run, nsp):
    damping = {"othet": 0.3, "xythet": 0.05, "zthet": 0.2, "vthet": 3.0, "stathet": 2.0}
    path = run(ittmax=1, invertratio=1, veladj=2.0, zadj=50.0, swtfac=0.6, nsp=nsp, vpvs=1.74, **damping)
    subprocess.run(["velest"], cwd=path.parent, check=True, capture_output=True, timeout=60)
    log = (path.parent / "main.out").read_text().splitlines()
    printed = [float(line.rpartition("=")[2]) for line in log if "RMS RESIDUAL=" in line]
    result = invert(path)
    assert result.summary["rms_velest_start"] == pytest.approx(printed[0], rel=0.01)
    if nsp == 3:  # VELEST leaves S picks out of the derivatives by the delays, and so takes a poorer step
        assert result.summary["rms_velest"] < printed[-1]
        return
    assert result.summary["rms_velest"] == pytest.approx(printed[-1], rel=0.03)
    events, theirs = result.tables["events"], geocrust.read(path.parent / "final.cnv", Picks).events
    assert np.median(kilometres(events, theirs)) < 0.02
    assert np.median(abs(events["depth"] - theirs["depth"])) < 0.02
    delays = geocrust.read(path.parent / "final.sta", Stations).table
    # VELEST prints to 0.005 s, and its map puts stations up to 45 m nearer or farther than geodesics do.
    np.testing.assert_allclose(result.tables["delays"]["delay_p"], delays["delay_p"], atol=0.005 + 0.045 / 6)


def test_the_switches_are_followed(run):
    with pytest.warns(GeocrustWarning, match="The first 30 are used|The first 4 are used"):
        result = invert(run(nsp=3, vpvs=1.75, neqs=30, nshot=4, dmax=50.0, iuseelev=0, zmin=2.0, ittmax=4))
    model, delays, events, residuals = (result.tables[k] for k in ("model", "delays", "events", "residuals"))
    np.testing.assert_allclose(model["vp"] / model["vs"], 1.75, atol=1e-4)
    np.testing.assert_allclose(delays["delay_s"], 1.75 * delays["delay_p"], atol=1e-4)
    assert delays["delay_p"].any() and not delays["elevation_m"].any()
    assert list(events["flags"][30:]) == ["shot"] * 4
    assert events["depth"][:30].min() >= 2
    assert residuals.query("status == 'too far'")["distance"].min() > 44


def test_velocities_and_delays_can_be_frozen_and_options_win(run):
    path = run(invertratio=0, nsp=1)
    frozen, freed = invert(path), invert(path, every=1)
    np.testing.assert_allclose(frozen.tables["model"]["vp"], [5.3, 6.0, 6.5])
    assert not frozen.tables["delays"]["delay_p"].any()
    assert freed.summary["rms"] < 0.7 * frozen.summary["rms"]


def test_stations_with_one_number_share_a_delay(run):
    path = run(ittmax=3)
    table = geocrust.read(path, Stations).table.assign(
        icc=[0, 1, 1, 2, 3, 4, 5, 6, 7, 8, 99, 9], delay_p=0.05
    )
    result = invert(path, stations=Stations(table))
    delays = result.tables["delays"]
    assert result.summary["reference"] == "S10"
    assert list(delays["delay_p"][[0, 10]]) == [0.05, 0.05]
    assert delays["delay_s"][0] == 0 != delays["delay_s"][10]
    assert delays["delay_p"][1] == delays["delay_p"][2] != 0.05


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"isingle": 1}, "geocrust locate"), ({"nsp": 4}, "nsp must"), ({"veladj": -1}, "veladj")],
)
def test_settings_that_cannot_be_followed_are_refused(run, settings, words):
    with pytest.raises(GeocrustError, match=words):
        invert(run(**settings))
