import json

import numpy as np
import pandas as pd
import pytest
from networks import kilometres, network

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Picks, Profile, Stations
from geocrust.workflows.results import save_result

ANDES = {
    "centre": (-68, -22),
    "elevations": (4000, 5000),
    "depths": (-3.8, 15),
    "layers": {"top": [-5, -1, 2, 6, 10, 60], "vp": [4.6, 5.2, 5.7, 6.0, 6.4, 8.0]},
}
SLOW_LAYER = {"layers": {"top": [-2, 3, 7, 17], "vp": [5.2, 6.1, 5.5, 6.6]}, "depths": (0, 24), "events": 250}


def invert(**options):
    return geocrust.invert("min1d", **{"jobs": 1, **options})


@pytest.fixture(scope="module")
def small():
    return network(events=50, stations=12, layers={"top": [-2, 4, 10], "vp": [5.2, 5.9, 6.4]}, depths=(0, 16))


@pytest.mark.parametrize("shift", [-0.5, 0.5])
@pytest.mark.parametrize(
    "case", [{"centre": (180, -17)}, ANDES, SLOW_LAYER], ids=["across 180", "high", "slow layer"]
)
def test_layers_come_back_in_spite_of_outliers(case, shift):
    true = network(seed=1, wrong=0.05, **case)
    result = invert(**true.inputs(shift))
    layers, events, residuals = (result.tables[name] for name in ("layers", "events", "residuals"))
    sampled = (true.layers["top"] < 60).to_numpy()
    np.testing.assert_allclose(layers[["vp", "vs"]][sampled], true.layers[["vp", "vs"]][sampled], atol=0.05)
    assert (layers["flags"][~sampled] == "unsampled").all()
    np.testing.assert_allclose(layers["vp"][~sampled], true.layers["vp"][~sampled] + shift)
    assert np.median(kilometres(events, true.truth)) < 0.12
    assert np.median(abs(events["depth"] - true.truth["depth"])) < 0.25
    assert ((residuals["status"] == "outlier") == true.wrong).mean() > 0.998
    reference = true.stations.find([result.summary["reference"]])[0]
    delays = result.tables["delays"][["delay_p", "delay_s"]].to_numpy().T
    np.testing.assert_allclose(delays, true.delays - true.delays[0, reference], atol=0.06)


@pytest.mark.filterwarnings("ignore:a velocity still changed")
def test_a_slow_layer_is_found_though_the_start_has_none_unless_it_is_forbidden():
    true = network(**SLOW_LAYER)
    inputs = true.inputs() | {"model": Profile.layered(true.layers["top"], vp=[5.5, 5.9, 6.1, 6.4])}
    np.testing.assert_allclose(invert(**inputs).tables["model"]["vp"], true.layers["vp"], atol=0.05)
    ordered = invert(**inputs, low_velocity_layers=False, iterations=[4]).tables["model"]
    assert (ordered[["vp", "vs"]].diff().dropna() >= 0).all(axis=None)


def test_errors_match_the_scatter_of_repeated_experiments():
    velocities, depths = [], []
    for seed in range(12):
        true = network(seed, {"top": [-2, 8], "vp": [5.5, 6.3]}, events=50, stations=14, depths=(2, 18))
        result = invert(**true.inputs(), s_weight=1 / 1.4**2)
        model, events = result.tables["model"], result.tables["events"]
        velocities += [(model[name] - true.layers[name]) / model[f"{name}_sigma"] for name in ("vp", "vs")]
        depths.append((events["depth"] - true.truth["depth"]) / events["depth_sigma"])
    assert 0.7 < np.sqrt(np.mean(np.square(velocities))) < 1.5
    assert 0.55 < np.mean(np.abs(depths) < 1) < 0.76


@pytest.mark.parametrize(("phases", "inverted", "other"), [("P", "vp", "vs"), ("S", "vs", "vp")])
def test_one_wave_alone(phases, inverted, other):
    true = network(layers={"top": [-2, 8], "vp": [5.5, 6.3]}, events=100, noise=0.02)
    result = invert(**true.inputs(0.2), phases=phases, reference="s03")
    model, delays = result.tables["model"], result.tables["delays"].set_index("station")
    np.testing.assert_allclose(model[inverted], true.layers[inverted], atol=0.03)
    np.testing.assert_allclose(model[other], true.layers[other] + 0.2, atol=1e-5)
    assert (model["flags"] == f"{other} not inverted").all()
    assert delays.loc["S03", f"delay_{phases.lower()}"] == 0
    assert set(result.tables["residuals"].query("phase != @phases")["status"]) == {"other phase"}


def test_events_need_no_starting_location(small):
    bare = invert(**small.inputs(0.3) | {"picks": Picks(small.picks.events[["event"]], small.picks.table)})
    assert kilometres(bare.tables["events"], small.truth).max() < 1.5
    assert bare.summary["rms"] < 0.05


@pytest.mark.filterwarnings("ignore:S delays differ")
def test_limits_and_damping_hold(small):
    held = invert(**small.inputs(0.2), layer_damping=[1e4], fix_delays=True, min_depth=3, iterations=[4])
    assert held.tables["model"]["vp"][0] == pytest.approx(small.layers["vp"][0] + 0.2, abs=1e-3)
    assert not held.tables["delays"][["delay_p", "delay_s"]].any(axis=None)
    assert held.tables["events"]["depth"].min() == 3
    history = invert(**small.inputs(0.4), iterations=[6], every=[3], velocity_step=0.01).tables["convergence"]
    assert history["velocity_change"].max() == pytest.approx(0.01)
    assert set(history.query("velocity_change > 0")["iteration"]) <= {3, 6}


def test_shots_stay_put_and_blasts_show_the_gain(small):
    placed = Picks(small.truth.assign(event=np.arange(50) + 1), small.picks.table)
    shots, quakes = placed.take_events(np.arange(10)), small.picks.take_events(np.arange(10, 50))
    result = invert(**small.inputs(0.4) | {"picks": quakes}, shots=shots, blasts=shots)
    events = result.tables["events"][40:]
    assert (events["flags"] == "shot").all()
    assert kilometres(events, shots.events).max() < 1e-3
    np.testing.assert_allclose(events["depth"], shots.events["depth"], atol=1e-4)
    assert result.summary["blast_hypocentre"] < 0.6 < 2 < result.summary["blast_hypocentre_start"]
    assert result.figures["blasts"]().axes


def test_faults_in_the_data_are_handled_and_reported(small):
    table = small.picks.table
    late = table[:3].assign(time=table["time"][:3] + pd.Timedelta(seconds=2))
    table = pd.concat([table[(table["event_index"] != 7) | (table["station"] == "S01")], late])
    table = pd.concat([table[table["event_index"] != 49], table[:2].assign(station="NOPE")])
    model = Profile.layered([0, 4, 10], vp=small.layers["vp"], vs=small.layers["vs"])
    with pytest.warns(GeocrustWarning) as caught:
        result = invert(picks=Picks(small.picks.events, table), stations=small.stations, model=model)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("NOPE", "above the model's top", "2 of 50 events"))
    assert (result.summary["picks_repeated"], result.summary["picks_at_unknown_stations"]) == (3, 2)
    assert len(result.tables["residuals"]) == len(table)
    assert list(result.tables["events"].query("status != 'located'")["event"]) == ["8", "50"]
    assert result.tables["model"]["top"][0] <= small.stations.depth.min()
    assert result.summary["rms"] < 0.05


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
@pytest.mark.parametrize("seed", range(8))
def test_hopeless_data_end_with_finite_numbers(seed):
    rng = np.random.default_rng(seed)
    layers = {"top": np.cumsum(rng.uniform(0.1, 6, 5)) - 3, "vp": rng.uniform(3, 8, 5)}
    true = network(seed, layers, events=1 + seed, stations=3 + seed % 3, wrong=0.3, heard=1, noise=seed % 2)
    free = {"prior": 0, "velocity_damping": 0, "delay_damping": 0, "hypocentre_damping": (0, 0, 0)}
    result = invert(**true.inputs(0.5), low_velocity_layers=seed < 6, **(free if seed % 4 > 1 else {}))
    model = result.tables["model"]
    assert np.isfinite(result.summary["rms"])
    assert ((model["vs"] > 0) & (model["vp"] > model["vs"])).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": []}, "give --model"),
        ({"reference": "S33"}, "needs P picks, and S33 has none"),
        ({"tops": [-2, 5, 5]}, "each deeper"),
        ({"layer_damping": [1, 1, 1, 1]}, "there are 3 layers"),
        ({"every": [1, 2, 3]}, "one for each of the 2"),
        ({"max_distance": 0.01}, "every event has fewer than 4 picks"),
        ({"stations": Stations({"station": ["X"], "lon": [1], "lat": [1]})}, "no pick can be used"),
        ({"model": Profile.layered([-2], density=[2.7])}, "no 'vp'"),
    ],
)
def test_bad_options_are_explained(small, options, words):
    with pytest.raises(GeocrustError, match=words):
        invert(**small.inputs() | options)


def test_other_models_are_averaged_onto_the_layers(small):
    gradient = Profile([-2, 4, 16], {"vp": [5.0, 5.0, 7.0]})
    layers = invert(**small.inputs(), compare=gradient, iterations=[0]).tables["layers"]
    np.testing.assert_allclose(layers["model_1_vp"], [5, 1 / np.log(6 / 5), 6], atol=1e-3)
    cut = invert(**small.inputs() | {"model": gradient}, iterations=[0]).tables["model"]
    assert list(cut["top"]) == [-2, 0, 2, 4, 6, 8, 10, 12, 15]


def test_the_search_is_the_same_on_any_number_of_cores(small):
    inputs = small.inputs() | {"model": [small.start(-0.4), small.start(0.4)], "starts": 6, "seed": 3}
    one, two = invert(**inputs), invert(**inputs, jobs=2)
    for name in ("layers", "starts", "ensemble", "events"):
        pd.testing.assert_frame_equal(one.tables[name], two.tables[name])
    starts, ensemble, layers = (one.tables[name] for name in ("starts", "ensemble", "layers"))
    assert ensemble.groupby("top")["vp_start"].nunique().min() == 6
    np.testing.assert_allclose(layers["vp_p85"], ensemble.groupby("top")["vp"].quantile(0.85), atol=1e-4)
    np.testing.assert_allclose(layers["vp_median"][1:], small.layers["vp"][1:], atol=0.05)
    chosen = starts[starts["chosen"]].iloc[0]
    assert one.summary["reason"].startswith(f"Start {chosen['start']} ")
    np.testing.assert_allclose(layers["vs"], ensemble.query("start == @chosen.start")["vs"])


def test_the_result_folder_feeds_the_other_commands(cli, tmp_path, small):
    for name, item in small.inputs(0.3).items():
        geocrust.export(item, format="csv", output=f"{name}.csv")
    files = ["--picks", "picks.csv", "--stations", "stations.csv"]
    cli("invert", "min1d", *files, "--model", "model.csv", "--tests", "--starts", 2, "-j", 1, "-o", "out")
    out = tmp_path / "out"
    figures = {"model", "delays", "residuals", "convergence", "events", "rays"}
    figures |= {"velocity_tests", "shift_tests"}
    assert {path.stem for path in out.glob("*.png")} == figures
    summary, residuals = json.loads((out / "summary.json").read_text()), pd.read_csv(out / "residuals.csv")
    assert summary["rms"] == pytest.approx(np.sqrt(np.mean(residuals["residual"] ** 2)), abs=1e-5)
    tests = pd.read_csv(out / "tests.csv", index_col="test")
    assert list(tests.index) == ["low_velocity", "high_velocity", "systematic_shift", "random_shift"]
    assert (tests["hypocentre"] < 0.3).all() and (tests[["vp", "vs"]].abs() < 0.03).all(axis=None)

    # Another solver, given the model and the delays, finds the same hypocentres.
    located = geocrust.locate(picks="picks.csv", stations="stations.csv", model="out", loss="l2").tables[
        "events"
    ]
    assert np.median(kilometres(located, pd.read_csv(out / "events.csv"))) < 0.08
    cli("export", "out", "--format", "velest", *files, "-o", "velest")
    assert invert(velest="velest/velest.cmn").summary["rms"] < summary["rms"] + 0.002
    for format in ("nlloc", "hypocenter"):
        cli("export", "out", "--format", format, "--stations", "stations.csv", "-o", format)


def test_a_subregion_starts_from_the_regional_model(small, tmp_path):
    regional = invert(**small.inputs(0.3))
    regional.figures.clear()

    save_result(regional, tmp_path / "regional")
    west = small.picks.take_events(small.truth["lon"] < 15)
    start = {"model": tmp_path / "regional", "events": tmp_path / "regional", "reference": "S05"}
    result = invert(picks=west, stations=small.stations, **start)
    assert result.summary["rms_start"] == pytest.approx(regional.summary["rms"], abs=0.004)
    assert result.summary["rms"] < result.summary["rms_start"]
    assert result.tables["delays"].set_index("station")["delay_p"]["S05"] == 0


def test_central_italy_with_no_settings(data):
    folder = data / "picks-central-italy" / "original"
    result = invert(
        picks=folder / "phase_allday.txt", stations=folder / "station.dat", model=folder / "italy.mod"
    )
    assert (result.summary["located"], result.summary["picks_used"]) == (638, 18634)
    assert result.summary["rms"] <= 0.140


@pytest.mark.filterwarnings("ignore:these stations. delays")
def test_a_clock_that_is_seconds_off_becomes_a_delay(small):
    table = small.picks.table
    late = table.assign(time=table["time"] + pd.to_timedelta(3 * (table["station"] == "S01"), unit="s"))
    result = invert(**small.inputs() | {"picks": Picks(small.picks.events, late)}, reference="S00")
    expected = small.delays[:, 1] - small.delays[0, 0] + 3
    np.testing.assert_allclose(result.tables["delays"][["delay_p", "delay_s"]].iloc[1], expected, atol=0.07)
