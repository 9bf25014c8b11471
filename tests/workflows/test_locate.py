import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from support import dipping_model

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Picks, Profile, Projection, Stations
from geocrust.forward.timing import tables

GEOD = pyproj.Geod(ellps="WGS84")
VP = np.array([5.0, 5.9, 6.6, 8.0])
LAYERS = Profile.layered([0, 3, 17, 32], ["a", "b", "c", "mantle"], vp=VP, vs=VP / 1.74)
GRADIENT = Profile([0, 30, 30], {"vp": [5, 7, 8], "vs": [2.9, 4, 4.5]}, ["crust", "crust", "mantle"])
EXACT = {"model_error": 0, "pick_error": 0.05}

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GEOCRUST_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def network(lon=16.0, lat=44.75, count=12, size=0.5):
    east, north, elevation = (
        np.random.default_rng(3).uniform([-size, -size, 0], [size, size, 1200], (count, 3)).T
    )
    names = [f"S{k}" for k in range(count)]
    return Stations(
        pd.DataFrame({"station": names, "lon": lon + east, "lat": lat + north, "elevation": elevation})
    )


def blind(picks):
    """The picks without their hypocentres."""
    return Picks(picks.events[["event"]], picks.table)


def errors(events, truth):
    """East, north and down from each located event to the true one, km."""
    azimuth, _, metres = GEOD.inv(events["lon"], events["lat"], truth["lon"], truth["lat"])
    east, north = metres / 1000 * np.sin(np.radians(azimuth)), metres / 1000 * np.cos(np.radians(azimuth))
    return np.column_stack([east, north, truth["depth"] - events["depth"]])


def located(picks, stations, model, **options):
    return geocrust.locate(picks=blind(picks), stations=stations, model=model, **options).tables["events"]


def test_alaska_agrees_with_nonlinloc(data):
    folder = data / "nonlinloc-alaska"
    listed = geocrust.read(folder / "stations.txt", Stations).table
    x, y = Projection("+proj=lcc +lat_0=61 +lon_0=-150 +lat_1=60 +lat_2=62").forward(
        listed["lon"], listed["lat"]
    )
    stations = Stations(listed[np.hypot(abs(x) + 100, abs(y) + 100) <= 400])
    options = {"loss": "l2", "flat": True, "model_error": 0.2}
    result = geocrust.locate(
        picks=folder / "picks.obs", stations=stations, model=folder / "layers.txt", **options
    )
    assert result.summary["picks_used"] == 201
    found = result.tables["events"].iloc[[0, 3]].reset_index()
    expected = (
        pd.read_csv(folder / "expected.csv").query("run == 'l2_model_vs' and event in (1, 4)").reset_index()
    )
    offsets = errors(found, expected.rename(columns={"depth_km": "depth"}))
    assert (np.abs(offsets) < expected[["sd_x_km", "sd_y_km", "sd_z_km"]] / 2).all(axis=None)
    pairs = {
        "ellipse_major": "h68_major_km",
        "ellipse_minor": "h68_minor_km",
        "ellipse_azimuth": "h68_azimuth_deg",
    }
    for ours, theirs in (pairs | {"gap": "gap_deg"}).items():
        np.testing.assert_allclose(found[ours], expected[theirs], rtol=0.04)


def test_new_zealand_agrees_with_hyp(data):
    folder = data / "hypocenter" / "new-zealand"
    station_file = folder / "STATION0.HYP"
    result = geocrust.locate(
        picks=folder / "select.out", stations=station_file, model=station_file, loss="l2"
    )
    expected = pd.read_csv(folder / "expected.csv").eval("depth = depth_km - 1.607")
    offsets = errors(result.tables["events"], expected)
    assert np.median(np.hypot(*offsets.T[:2])) < 0.5 and np.median(np.abs(offsets[:, 2])) < 0.5
    assert result.summary["unknown_stations"] == ["WZ21"]


@pytest.mark.parametrize(("model", "loss"), [(LAYERS, "l2"), (LAYERS, "robust"), (GRADIENT, "robust")])
def test_the_ellipsoid_holds_68_percent(model, loss):
    stations = network(179.9, -60)
    picks = geocrust.synth("picks", model, stations=stations, count=400, seed=1)
    events = located(picks, stations, model, loss=loss, **EXACT)
    heading, plunge, roll = np.radians(events[["axis_azimuth", "axis_plunge", "axis_rotation"]].to_numpy().T)
    major = np.column_stack(
        [np.sin(heading) * np.cos(plunge), np.cos(heading) * np.cos(plunge), np.sin(plunge)]
    )
    level = np.column_stack([np.cos(heading), -np.sin(heading), 0 * heading])
    minor = level * np.cos(roll)[:, None] + np.cross(level, major) * np.sin(roll)[:, None]
    axes = {"axis_major": major, "axis_intermediate": np.cross(major, minor), "axis_minor": minor}
    offsets = errors(events, picks.events)
    squared = sum(((offsets * axis).sum(axis=1) / events[name]) ** 2 for name, axis in axes.items())
    assert 0.60 < (squared < 1).mean() < 0.76
    late = (events["time"] - picks.events["time"]).dt.total_seconds()
    assert 0.60 < (late.abs() < events["time_sigma"]).mean() < 0.76


@pytest.mark.parametrize("model", [LAYERS, GRADIENT])
def test_exact_picks_are_found_inside_outside_and_deep(model):
    stations = network(350.0, 10)
    picks = geocrust.synth(
        "picks", model, stations=stations, region=(349, 351, 9, 11), depths=(0, 60), noise=0
    )
    events = located(picks, stations, model)
    assert events["rms"].max() < 0.02 and events["lon"].between(348, 352).all()
    assert (np.linalg.norm(errors(events, picks.events), axis=1) < 0.05).mean() > 0.95


def test_times_from_a_closed_form_with_delays():
    stations = Stations(network().table.assign(delay_p=np.linspace(-0.3, 0.4, 12)))
    table, origin = stations.table, pd.Timestamp("1999-12-31T23:59:58")
    metres = GEOD.inv(*np.broadcast_arrays(16.1, 44.7, table["lon"], table["lat"]))[2]
    seconds = np.hypot(metres / 1000, 7 - stations.depth) / 6 + table["delay_p"]
    readings = table[["station"]].assign(
        event_index=0, phase="P", time=origin + pd.to_timedelta(seconds, unit="s")
    )
    picks = Picks(pd.DataFrame({"event": ["one"]}), readings)
    event = located(picks, stations, Profile([0], {"vp": [6]}), flat=True).iloc[0]
    assert [event["lon"], event["lat"], event["depth"] / 100] == pytest.approx([16.1, 44.7, 0.07], abs=3e-5)
    assert abs(event["time"] - origin) < pd.Timedelta("1ms")


def test_outliers_barely_move_the_robust_location():
    stations = network()
    picks = geocrust.synth("picks", LAYERS, stations=stations, count=60)
    random = np.random.default_rng(0)
    each = np.tile([2, -4, 60, -3600, *[0] * 20], (60, 1))
    shift = random.permuted(each, axis=1).ravel()
    spoilt = Picks(
        picks.events, picks.table.assign(time=picks.table["time"] + pd.to_timedelta(shift, unit="s"))
    )
    result = geocrust.locate(picks=blind(spoilt), stations=stations, model=LAYERS)
    assert np.hypot(*errors(result.tables["events"], picks.events).T[:2]).max() < 1
    assert ((result.tables["residuals"]["status"] == "outlier") == (shift != 0)).mean() > 0.995


def test_a_3d_model_its_later_phases_and_its_cache(cache, monkeypatch):
    stations, model = network(count=6, size=0.65), dipping_model()
    picks = geocrust.synth(
        "picks", model, stations=stations, count=20, phase="Pg,Pn,PmP,S", noise=0, spacing=3
    )
    assert set(picks.table["phase"]) == {"Pg", "Pn", "PmP", "S"}
    first = located(picks, stations, model, spacing=4, jobs=2)
    assert np.abs(errors(first, picks.events)).max() < 0.2
    next(cache.glob("*.npy")).write_bytes(b"cut short")
    pd.testing.assert_frame_equal(located(picks, stations, model, spacing=4, jobs=1), first)
    monkeypatch.setattr(tables, "_solve", None)
    pd.testing.assert_frame_equal(located(picks, stations, model, spacing=4), first)


def test_fixed_depths():
    stations = network()
    picks = geocrust.synth("picks", LAYERS, stations=stations, count=5, noise=0)
    events = located(picks, stations, LAYERS, fix_depth=9)
    assert (events[["depth", "depth_sigma", "flags"]] == [9, 0, "fixed depth"]).all(axis=None)
    own = geocrust.locate(picks=picks, stations=stations, model=LAYERS, fix_depth="catalogue").tables[
        "events"
    ]
    assert np.abs(errors(own, picks.events)).max() < 0.005


def test_every_event_and_pick_keeps_its_row():
    stations = network()
    picks = geocrust.synth("picks", LAYERS, stations=stations, count=5)
    table = picks.table.copy()
    event, place = table["event_index"], table.groupby("event_index").cumcount()
    table.loc[:3, "station"] = "LOST"
    table.loc[4, "phase"], table.loc[5, "weight"], table.loc[6, "phase"] = "IAML", 0, "pP"
    table = table[((event != 1) | (place < 3)) & ((event != 2) | (place < 4)) & (event != 3)]
    table = pd.concat([table, table.iloc[[8]]])
    with pytest.warns(GeocrustWarning, match="4 picks at stations that are not in the list.*LOST"):
        result = geocrust.locate(picks=Picks(picks.events, table), stations=stations, model=LAYERS)
    events, residuals = result.tables["events"], result.tables["residuals"]
    few = "fewer than 4 picks"
    assert events["status"].tolist() == ["located", few, "fewer than 3 stations", few, "located"]
    assert events["lon"].isna().tolist() == [False, True, True, True, False]
    reasons = ["unknown station", "other phase", "no weight", "other phase", "used", "repeated"]
    assert len(residuals) == len(table) and residuals["status"].iloc[[3, 4, 5, 6, 8, -1]].tolist() == reasons
    assert abs(residuals["residual"][5]) < 0.3 and residuals["weight"][5] == 0


def test_an_event_beyond_the_region_is_not_pinned_to_its_edge():
    stations, event = network(), pd.DataFrame({"lon": [17.5], "lat": [44.7], "depth": [8.0]})
    picks = geocrust.synth("picks", LAYERS, stations=stations, events=event)
    assert (
        located(picks, stations, LAYERS, region=(15, 17, 44, 45.5))["status"][0]
        == "at the edge of the volume"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": Stations(network().table.assign(station=list("ABCDEFGHIJKL")))}, "no pick can be used"),
        ({"picks": Picks(pd.DataFrame({"lon": [16.0]}))}, "no picks"),
        ({"model": Profile([0], {"vp": [6]})}, "no 'vs'"),
        ({"model": dipping_model((44, 46, 15, 17))}, "swapped"),
        ({"depths": (20, 5)}, "--depths"),
        ({"model_error": -1}, "model.error"),
    ],
)
def test_bad_requests_are_explained(options, message):
    picks = geocrust.synth("picks", LAYERS, stations=network(), count=2)
    with pytest.raises(GeocrustError, match=message):
        geocrust.locate(**{"picks": picks, "stations": network(), "model": LAYERS, **options})


def test_synthetic_picks_follow_their_seed_and_noise():
    made = [
        geocrust.synth("picks", LAYERS, stations=network(), seed=seed, noise=noise).table["time"]
        for seed, noise in ((1, 0.2), (1, 0.2), (2, 0.2), (1, 0))
    ]
    assert made[0].equals(made[1]) and not made[0].equals(made[2])
    assert (made[0] - made[3]).dt.total_seconds().std() == pytest.approx(0.2, rel=0.05)


def test_compare_finds_the_true_model_and_the_bias_of_another():
    stations, fast, slow = network(), Profile([0], {"vp": [6]}), Profile([0], {"vp": [5]})
    picks = geocrust.synth("picks", fast, stations=stations, phase="P", noise=0, count=30)
    result = geocrust.compare([slow, fast], picks=picks, stations=stations)
    scores = result.tables["scores"].set_index(["model", "phase"])
    seconds = (
        picks.table["time"] - picks.events["time"].to_numpy()[picks.table["event_index"]]
    ).dt.total_seconds()
    assert result.summary["best"] == "model 2" and scores.loc[("model 2", "P"), "rms"] < 1e-4
    assert scores.loc[("model 1", "P"), "bias"] == pytest.approx(-0.2 * seconds.mean(), abs=1e-4)
    moved = geocrust.compare([slow, fast], picks=blind(picks), stations=stations, relocate=True).summary
    assert moved["rms model 2"] < 1e-3 < moved["rms model 1"] < scores.loc[("model 1", "all"), "rms"]
    with pytest.raises(GeocrustError, match="--relocate"):
        geocrust.compare([slow, fast], picks=blind(picks), stations=stations)


def test_the_commands_work_from_files(cli, tmp_path):
    import obspy

    network().table.to_csv("stations.csv", index=False)
    LAYERS.to_table().to_csv("true.csv", index=False)
    GRADIENT.to_table().to_csv("other.csv", index=False)
    cli(*["synth", "picks", "true.csv", "--stations", "stations.csv", "--count", "8", "-o", "picks.csv"])
    inputs = ["--picks", "picks.csv", "--stations", "stations.csv"]
    cli("locate", *inputs, "--model", "true.csv", "-o", "located")
    cli("compare", "true.csv", "other.csv", *inputs, "-o", "scores")
    events, origin = pd.read_csv("located/events.csv"), obspy.read_events("located/events.xml")[0].origins[0]
    assert origin.depth == pytest.approx(1000 * events["depth"][0], abs=1) and len(origin.arrivals) == 24
    ellipsoid = origin.origin_uncertainty.confidence_ellipsoid
    assert ellipsoid.semi_major_axis_length == pytest.approx(1000 * events["axis_major"][0], abs=1)
    assert json.loads((tmp_path / "scores" / "summary.json").read_text())["best"] == "true"
    assert (tmp_path / "located" / "events.png").exists() and (tmp_path / "scores" / "residuals.png").exists()
    again = geocrust.synth("picks", LAYERS, stations="stations.csv", events="located/events.csv")
    assert again.events["depth"].tolist() == events["depth"].tolist()
