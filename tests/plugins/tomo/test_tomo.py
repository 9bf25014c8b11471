"""The tomography, on small synthetic networks and on the picks of central Italy."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import dipping_model

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Picks, Profile, Stations
from geocrust.core.model.projection import Projection
from geocrust.forward.timing.nodes import Nodes
from geocrust.plugins.inversions.tomo import Tomo
from geocrust.plugins.inversions.tomo.iteration import Inverter
from geocrust.plugins.inversions.tomo.moho import moho_table
from geocrust.plugins.inversions.tomo.nodes import changed_model
from geocrust.plugins.inversions.tomo.preparation import prepare
from geocrust.plugins.inversions.tomo.resolution import pattern
from geocrust.plugins.inversions.tomo.system import Change, System

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

MAP = Projection.local(180, -17)  # the network lies across 180°, in the south
START = Profile([-3, 30], {"vp": [5.6, 6.9], "vs": [3.2, 3.95]})
COARSE = {"spacing": 8, "vertical_spacing": 3, "ray_spacing": 4, "jobs": 1}


def anomaly(x, y, depth):
    """Per cent: a slow body in the west, and a fast one in the east."""
    return sum(
        sign * 6 * np.exp(-((x - sign * 11) ** 2 + y**2) / 120 - (depth - 6) ** 2 / 30) for sign in (-1, 1)
    )


def network(projection, count=16):
    random = np.random.default_rng(3)
    side = np.linspace(-24, 24, 4)
    lon, lat = projection.inverse(*(a.ravel() + random.normal(0, 2, count) for a in np.meshgrid(side, side)))
    names = [f"S{k}" for k in range(count)]
    return pd.DataFrame(
        {"station": names, "lon": lon, "lat": lat, "elevation": random.uniform(0, 1500, count)}
    )


@pytest.fixture(scope="module")
def case():
    """Picks through the anomaly, with 0.02 s of noise, and with S3 late by 0.2 s."""
    grid, depth = Grid(np.arange(-50, 51, 2.0), np.arange(-50, 51, 2.0), MAP), np.arange(-3, 31.0)
    factor = 1 + anomaly(grid.x, grid.y[:, None], depth[:, None, None]) / 100
    fields = START.sample(0, 0, depth[:, None, None], ["vp", "vs"])
    true = Model.gridded(grid, depth, **{name: values * factor for name, values in fields.items()})
    table = network(MAP)
    late = Stations(table.assign(delay_p=0.2 * (table["station"] == "S3")))
    picks = geocrust.synth("picks", true, stations=late, count=120, depths=(2, 15), noise=0.02, spacing=2)
    return {"picks": picks, "stations": Stations(table), "model": START}


def invert(case, **options):
    return geocrust.invert("tomo", **(case | COARSE | options))


@pytest.fixture(scope="module")
def result(case):
    return invert(case, holdout=0.1, test=["checkerboard"], sweep=[30])


@pytest.fixture(scope="module")
def study(case):
    return prepare(Tomo(**case, spacing=8, vertical_spacing=3, ray_spacing=2), 0)


def test_the_sensitivities_agree_with_finite_differences(study):
    """In a model that is already 3-D: for single nodes, and for a change of them all."""
    random, arrivals = np.random.default_rng(0), study.arrivals
    few = arrivals.station % 4 == 1
    base = -study.node_slowness * anomaly(*np.meshgrid(*study.nodes.axes, indexing="ij")[::-1]) / 100
    times = study.times(base)
    fit = study.locate(times, arrivals, study.hypocentres, "l2")
    matrix = study.derivatives(times, fit).slowness[np.flatnonzero(few)]
    rays = fit.hypocentres[arrivals.event[few], :3], arrivals.station[few], arrivals.wave[few]
    small = replace(study, arrivals=replace(arrivals, station=rays[1], wave=rays[2]))
    changes = [
        (np.eye(1, base.size, node).reshape(base.shape), 0.08) for node in np.argsort(matrix.sum(axis=0))[-3:]
    ]
    for change, tolerance in [
        *changes,
        (random.uniform(0, 1, base.shape), 0.02),
        (np.ones(base.shape), 0.001),
    ]:
        later, earlier = (small.times(base + step * change)(*rays)[0] for step in (1e-3, -1e-3))
        difference = (later - earlier) / 2e-3
        error = np.linalg.norm(matrix @ change.ravel() - difference) / np.linalg.norm(difference)
        assert error < tolerance


def test_it_recovers_the_bodies_the_events_and_a_delay(case, result):
    model, events, true = result.datasets["model"], result.tables["events"], case["picks"].events
    x, y, depth = np.meshgrid(np.arange(-20, 21, 4), np.arange(-20, 21, 4), [3, 6, 9])
    found, start = model.sample(*MAP.inverse(x, y), depth), START.sample(0, 0, depth)
    for name in ("vp", "vs"):
        change = 100 * (found[name] / start[name] - 1)
        assert np.corrcoef(change.ravel(), anomaly(x, y, depth).ravel())[0, 1] > 0.9
        assert np.sqrt(np.mean((change - anomaly(x, y, depth)) ** 2)) < 1
        assert found[f"d{name}"] == pytest.approx(change, abs=0.01)
    assert found["vpvs"] == pytest.approx(found["vp"] / found["vs"], abs=1e-3)
    assert (events["status"] == "located").all()
    assert np.median(np.abs(events["depth"] - true["depth"])) < 0.2
    delays = result.tables["delays"].set_index("station")["delay_p"]
    assert delays["S3"] - delays.median() == pytest.approx(0.2, abs=0.05)


def test_the_misfits_are_true_ones(case, result):
    summary, residuals = result.summary, result.tables["residuals"]
    held = residuals["status"] == "held out"
    assert held.sum() == round(0.1 * len(residuals)) and (residuals["weight"][held] == 0).all()
    assert summary["holdout_rms"] == pytest.approx(
        np.sqrt(np.mean(residuals["residual"][held] ** 2)), abs=1e-5
    )
    assert summary["holdout_rms"] < 0.03 < 0.06 < summary["holdout_rms_start"]
    assert 0 < summary["share_p"] < 1 and 0 < summary["share_s"] < 1
    # The model as it is written, in another frame and on a finer mesh, gives the same residuals.
    again = geocrust.locate(
        picks=case["picks"], stations=case["stations"], model=result.datasets["model"],
        delays=result.tables["delays"], loss="l2", spacing=2,
    )  # fmt: skip
    assert again.summary["rms"] == pytest.approx(summary["rms"], abs=0.003)


def test_the_sweep_and_the_checkerboard(result):
    light, heavy = result.tables["tradeoff"].itertuples()
    assert (light.damping, heavy.damping) == (1, 30) and light.rms == result.summary["rms"]
    assert light.rms < heavy.rms and light.model_norm > heavy.model_norm
    assert result.summary["checkerboard_correlation_p"] > 0.6
    assert result.datasets["checkerboard"].describe()["values"]["volume.dvs_true"] == pytest.approx([-5, 5])


def test_held_out_picks_have_no_effect(case):
    options = Tomo(**case, spacing=8, vertical_spacing=3, ray_spacing=8, holdout=0.2, iterations=1)
    study = prepare(options, 0)
    spoilt = replace(study.arrivals, time=study.arrivals.time + 0.5 * study.held_out)
    clean, other = (
        Inverter(s, options).run(geocrust.Context()) for s in (study, replace(study, arrivals=spoilt))
    )
    assert other.history.iterations[-1]["holdout_rms"] > 0.45
    assert np.array_equal(other.last.state.slowness, clean.last.state.slowness)
    assert np.array_equal(other.last.fit.hypocentres, clean.last.fit.hypocentres)


def test_bad_picks_and_events_keep_their_rows(case):
    events, table = case["picks"].events.copy(), case["picks"].table.copy()
    events.loc[1:4, ["lon", "lat", "depth"]] = np.nan
    events.loc[5, ["lon", "lat"]] = 0.0
    wrong = np.arange(40, len(table), 23)
    table.loc[wrong, "time"] += pd.Timedelta(seconds=3)
    table.loc[33, "station"] = "NONE"
    table = table.drop(range(3, 32))
    with pytest.warns(GeocrustWarning, match="1 of 120 events are not located"):
        found = invert(case, picks=Picks(events, table))
    residuals, located = found.tables["residuals"].set_index(table.index), found.tables["events"]
    assert list(located["status"]) == ["fewer than 4 picks"] + 119 * ["located"]
    assert list(residuals.index[residuals["status"] == "outlier"]) == list(wrong)
    assert residuals["status"][33] == "unknown station"
    assert np.abs(located["depth"] - case["picks"].events["depth"]).max() < 1.5
    assert found.summary["rms_weighted"] < 0.03 and found.summary["rms"] > 0.5


@pytest.mark.parametrize(("factor", "lengths"), [(3, [0, 0.5]), (-1, [0])])
def test_a_step_that_worsens_the_misfit_is_shortened_or_refused(case, monkeypatch, factor, lengths):
    solve = System.solve

    def overshoot(*arguments):
        change, history = solve(*arguments)
        return Change(factor * change.slowness, factor * change.delays), history

    monkeypatch.setattr(System, "solve", overshoot)
    found = invert(case, iterations=1)
    assert list(found.tables["iterations"]["step_length"]) == lengths
    assert found.summary["rms"] <= found.summary["rms_start"]


def test_velocities_stay_physical(study):
    wild = study.limits.apply(np.random.default_rng(0).normal(0, 0.3, (2, *study.nodes.shape)))
    fields = changed_model(study.start, study.nodes, wild, {}).layers[0].fields
    assert fields["vp"].values.min() > 2.7 and fields["vp"].values.max() < 9.6
    assert fields["vs"].values.min() > 1.5 and fields["vpvs"].values.min() > 1.29


def test_a_resumed_run_is_the_whole_one_on_any_number_of_cores(case, tmp_path):
    def run(folder, resume, **options):
        tomo = Tomo(**case, spacing=8, vertical_spacing=3, ray_spacing=8, **options)
        return Inverter(prepare(tomo, 0), tomo).run(geocrust.Context(0, tmp_path, resume), folder)

    whole = run("whole", False, iterations=2)
    run("parts", False, iterations=1)
    resumed = run("parts", True, iterations=2)
    assert np.array_equal(resumed.last.state.slowness, whole.last.state.slowness)
    assert resumed.history == whole.history
    assert invert(case, ray_spacing=8, iterations=2).summary["rms"] == whole.history.iterations[-1]["rms"]
    with pytest.raises(GeocrustError, match="other data, options or seed"):
        run("parts", True, iterations=3, damping=2)
    folder = tmp_path / "checkpoints"
    (folder / "parts.npz").write_bytes((folder / "whole.npz").read_bytes()[:999])
    with pytest.raises(GeocrustError, match="damaged"):
        run("parts", True)


def test_p_picks_alone_need_no_vs(case):
    picks = Picks(case["picks"].events, case["picks"].table.query("phase == 'P'"))
    found = invert(case, picks=picks, model=Profile(START.depth, {"vp": START.fields["vp"]}), test=["spike"])
    assert found.summary["rms"] < 0.03 and "vs" not in found.datasets["model"].field_names


@pytest.mark.parametrize("interfaces", [True, False])
def test_a_layered_3d_start_with_its_own_times_stays_as_it_is(interfaces):
    """Sediments that follow the ground, and pinch out in the east."""
    grid = Grid.covering((15, 17, 44, 45.5), 10)
    x = grid.x + np.zeros(grid.shape)
    top = -0.5 - 0.004 * x
    sediments = {"vp": Field([4.0, 5.0], [0, 3], "top"), "vs": Field([2.2, 2.8], [0, 3], "top")}
    crust = {"vp": Field([5.8, 6.8], [0, 30]), "vs": Field([3.3, 3.9], [0, 30]), "density": Field(2.7)}
    layers = [Layer("sediments", top + np.clip(-0.08 * x, 0, 3), sediments), Layer("crust", 35, crust)]
    model, stations = (
        Model(grid, top, layers),
        Stations(network(Projection.local(16, 44.7)).assign(elevation=300)),
    )
    picks = geocrust.synth("picks", model, stations=stations, count=60, noise=0.02, spacing=2)
    found = invert(
        {"picks": picks, "stations": stations, "model": model}, interfaces=interfaces, iterations=1
    )
    result = found.datasets["model"]
    assert result.layer_names == (["sediments", "crust"] if interfaces else ["volume"])
    assert result.sample(16, 44.7, 10)["density"] == pytest.approx(2.7)
    assert result.sample(16, 44.7, 10)["vp"] == pytest.approx(5.8 + 1 / 3, rel=0.015)
    assert found.summary["rms"] < 0.035
    if interfaces:
        assert result.sample(15.8, 44.7, 0)["vs"] == pytest.approx(
            model.sample(15.8, 44.7, 0)["vs"], rel=0.02
        )


def test_a_change_keeps_the_starts_interfaces_and_is_trilinear_in_slowness():
    start = replace(dipping_model(), endless=True)
    nodes = Nodes(Grid.covering((15.5, 16.5, 44.3, 45.2), 10), np.arange(-2, 46, 4.0))
    random = np.random.default_rng(0)
    change = random.normal(0, 0.003, (2, *nodes.shape))
    model = changed_model(start, nodes, change, {})
    lon, lat, depth = random.uniform([15.5, 44.3, 0], [16.5, 45.2, 42], (2000, 3)).T
    before, after = start.sample(lon, lat, depth), model.sample(lon, lat, depth)
    indices = nodes.indices(*nodes.grid.projection.forward(lon, lat), depth)
    assert (before["layer"] == after["layer"]).all() and (before["density"] == after["density"]).all()
    for wave, name in enumerate(("vp", "vs")):
        assert 1 / after[name] - 1 / before[name] == pytest.approx(
            Nodes.interpolated(change[wave], indices), abs=1.5e-4
        )


def test_the_moho_lies_where_vp_crosses_the_range():
    nodes = Nodes(Grid.covering((15, 16, 44, 45), 20), np.arange(0, 50, 2.0))
    true = 30 + 0.05 * nodes.grid.x + np.zeros(nodes.grid.shape)
    vp = 7.25 + 0.05 * (nodes.depth[:, None, None] - true)
    resolved = np.broadcast_to(1.0 * (nodes.grid.y > 0)[:, None], vp.shape)
    table = moho_table(Model.gridded(nodes.grid, nodes.depth, vp=vp, vp_resolved=resolved), nodes, 7.1, 7.4)
    assert table["moho"].to_numpy() == pytest.approx(np.where(resolved[0], true, np.nan).ravel(), nan_ok=True)
    assert table["moho_sigma"].dropna().to_numpy() == pytest.approx(3)
    sharp = changed_model(
        replace(dipping_model(), endless=True), nodes, np.zeros((2, *nodes.shape)), {"vp_resolved": resolved}
    )
    table = moho_table(sharp, nodes, 7.1, 7.4)
    assert table["moho"].isna().all() and table["at_interface"].any()


def test_the_patterns():
    nodes = Nodes(Grid(np.arange(9) * 10.0, np.arange(5) * 10.0), np.arange(4) * 2.0)
    rows = {
        kind: list(pattern(kind, nodes, (20, 4), (1, 1, 1))[1, 1])
        for kind in ("checkerboard", "boxcar", "spike")
    }
    assert rows["checkerboard"] == [1, 1, -1, -1, 1, 1, -1, -1, 1]
    assert rows["boxcar"] == [1, 1, 0, 0, -1, -1, 0, 0, 1]
    assert rows["spike"] == [0, 1, 0, 0, -1, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": (10, 11, 40, 41)}, "no station lies in the region"),
        ({"depths": (20, 5)}, "smaller number first"),
        ({"depths": (-9, -5)}, "no event can be used"),
        ({"spacing": 0.001}, "memory"),
        ({"model": dipping_model()}, "outside the model"),
        ({"model": Profile([0], {"vp": [6]})}, "no 'vs'"),
    ],
)
def test_bad_input_is_explained(case, options, message):
    with pytest.raises(GeocrustError, match=message):
        invert(case, **options)


def test_central_italy(cli, data, tmp_path):
    original = data / "picks-central-italy/original"
    inputs = ["--picks", original / "phase_allday.txt", "--stations", original / "station.dat"]
    cli("invert", "min1d", *inputs, "--model", original / "italy.mod", "-o", "start")
    cli("invert", "tomo", *inputs, "--model", "start", "-o", "tomo", "--holdout", 0.1)
    summary = json.loads((tmp_path / "tomo/summary.json").read_text())
    assert summary["rms"] <= min(0.125, 0.92 * summary["rms_start"])
    assert summary["holdout_rms"] < summary["holdout_rms_start"] and summary["located"] == 638
    cli("compare", "start", "tomo", *inputs, "-o", "scores")
    assert json.loads((tmp_path / "scores/summary.json").read_text())["best"] == "tomo"
    cli("export", "tomo", "--format", "vtk", "-o", "vtk")
    cli("export", "tomo", "--format", "nlloc", "--spacing", 2, "-o", "nlloc")
