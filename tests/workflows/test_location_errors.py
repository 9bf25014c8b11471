"""The errors of hypocentres: learnt from the residuals, and carried over from the model."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
from networks import kilometres, network

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Picks, Profile, Stations
from geocrust.inverse import arctan_loss, cauchy_loss, huber_loss

GEOD = pyproj.Geod(ellps="WGS84")
SPEEDS = np.array([6.0, 3.5])
HALF_SPACE = Profile([0], {"vp": SPEEDS[:1], "vs": SPEEDS[1:]})


def catalogue(errors, events=200, width=0.5, seed=0):
    """Picks at 14 stations in `HALF_SPACE`. `errors(random, times, km between stations)` gives what is added."""
    random = np.random.default_rng(seed)
    sites = np.array([20, 45]) + random.uniform(-width, width, (14, 2))
    sources = np.array([20, 45]) + random.uniform(-width, width, (events, 2)) * 0.7
    depth = random.uniform(15, 35, events) * width

    def km(a, b):
        return GEOD.inv(*np.broadcast_arrays(a[:, :1], a[:, 1:], b[:, 0], b[:, 1]))[2] / 1000

    times = np.hypot(km(sources, sites), depth[:, None])[..., None] / SPEEDS
    times += errors(random, times, km(sites, sites))
    event, station, wave = np.indices(times.shape).reshape(3, -1)
    table = {
        "event_index": event,
        "station": np.char.add("S", station.astype(str)),
        "phase": np.array(["P", "S"])[wave],
        "time": pd.Timestamp("2020-01-01") + pd.to_timedelta(600 * event + times.ravel(), unit="s"),
    }
    truth = pd.DataFrame({"lon": sources[:, 0], "lat": sources[:, 1], "depth": depth})
    stations = Stations({"station": [f"S{k}" for k in range(14)], "lon": sites[:, 0], "lat": sites[:, 1]})
    return {
        "picks": Picks(truth, pd.DataFrame(table)),
        "stations": stations,
        "model": HALF_SPACE,
        "flat": True,
    }


def share_inside(events, truth):
    azimuth, _, metres = GEOD.inv(events["lon"], events["lat"], truth["lon"], truth["lat"])
    turn = np.radians(azimuth)
    apart = np.column_stack(
        [metres / 1e3 * np.sin(turn), metres / 1e3 * np.cos(turn), truth["depth"] - events["depth"]]
    )
    east, north, down = (events[f"{axis}_sigma"] ** 2 for axis in ("east", "north", "depth"))
    en, ez, nz = (events[f"cov_{axes}"] for axes in ("en", "ez", "nz"))
    covariance = np.transpose([[east, en, ez], [en, north, nz], [ez, nz, down]], (2, 0, 1))
    return (np.einsum("ea,eab,eb->e", apart, np.linalg.inv(covariance), apart) < 3.506).mean()


def independent(sigma):
    return lambda random, times, apart: random.normal(size=times.shape) * sigma


def shared_and_growing(random, times, apart):
    """2 % of each time, correlated over 25 km, and the same share for P and S."""
    field = random.multivariate_normal(np.zeros(len(apart)), np.exp(-apart / 25), len(times))
    return 0.02 * times * field[..., None] + random.normal(0, 0.02, times.shape)


@pytest.mark.parametrize(
    ("errors", "width"),
    [(independent([0.004, 0.008]), 0.05), (independent([0.6, 1.0]), 2.0), (shared_and_growing, 0.5)],
)
def test_learnt_errors_hold_the_truth_at_any_scale(errors, width):
    inputs = catalogue(errors, width=width)
    result = geocrust.locate(**inputs)
    assert result.summary["errors"] == "learnt" and result.summary["outliers"] < 20
    assert 0.60 < share_inside(result.tables["events"], inputs["picks"].events) < 0.78


def test_what_is_learnt_is_what_was_put_in():
    found = geocrust.locate(**catalogue(shared_and_growing)).summary["time_errors"]
    assert np.divide(found["growth"], found["typical_time"]) == pytest.approx([0.02, 0.02], rel=0.25)
    assert found["shared"] > 0.9 and found["between_waves"] > 0.9 and 15 < found["length"] < 40


def test_a_model_that_is_wrong_throughout_is_named_and_allowed_for():
    inputs = catalogue(
        lambda random, times, apart: times * [0, 0.03] + random.normal(0, 0.03, times.shape), 60
    )
    result = geocrust.locate(**inputs)
    assert result.summary["time_errors"]["bias"][:2] == pytest.approx([0, 0.03], abs=0.005)
    assert share_inside(result.tables["events"], inputs["picks"].events) > 0.4


def test_a_stated_error_is_kept_and_many_outliers_are_reported():
    inputs = catalogue(independent(0.8), 30)
    with pytest.warns(GeocrustWarning, match="% of the picks end as outliers"):
        result = geocrust.locate(**inputs, model_error=0.1)
    assert result.summary["errors"] == "stated" and set(result.tables["residuals"]["sigma"]) == {0.1414}
    assert geocrust.locate(**inputs, pick_error=0.3).summary["time_errors"]["pick_factor"] == [1, 1]


def test_a_handful_of_events_falls_back_on_the_default(caplog):
    with caplog.at_level(logging.INFO, "geocrust"):
        assert geocrust.locate(**catalogue(independent(0.05), 3)).summary["errors"] == "default"
    assert "too few to learn" in caplog.text


def test_the_check_passes_right_errors_and_fails_small_ones():
    inputs = catalogue(independent(0.1), 400)
    result = geocrust.locate(**inputs, check=True)
    assert len(result.tables["check"]) == 400 and 0.60 < result.summary["check_within"] < 0.78
    with pytest.warns(GeocrustWarning, match="The errors are too small"):
        geocrust.locate(**inputs, check=True, model_error=0, pick_error=0.03, loss="l2")


def test_a_station_whose_clock_is_off_is_named():
    late = np.zeros((14, 1))
    late[3] = 4.0
    with pytest.warns(GeocrustWarning, match=r"clock.*S3 \(\+[34]\.[09]"):
        geocrust.locate(
            **catalogue(lambda random, times, apart: late + random.normal(0, 0.05, times.shape), 10)
        )


def with_bad_clocks(picks, names):
    bad = picks.table["station"].isin(names)
    drift = pd.to_timedelta(bad * (30 + 7 * picks.table["event_index"] % 50), unit="s")
    return Picks(picks.events, picks.table.assign(time=picks.table["time"] + drift, bad_clock=bad))


def test_s_minus_p_times_locate_what_one_good_clock_cannot():
    inputs = catalogue(independent(0.0), 3)
    picks = with_bad_clocks(inputs["picks"], [f"S{k}" for k in range(1, 14)])
    result = geocrust.locate(**inputs | {"picks": picks})
    events = result.tables["events"]
    assert kilometres(events, picks.events).max() < 0.01
    np.testing.assert_allclose(events["depth"], picks.events["depth"], atol=0.02)
    assert abs(events["time"][0] - pd.Timestamp("2020-01-01")) < pd.Timedelta("3ms")
    assert result.summary["picks_used"] == 3 * 15 and result.summary["rms"] < 1e-3
    timeless = with_bad_clocks(inputs["picks"], inputs["stations"].table["station"])
    with pytest.warns(GeocrustWarning, match="no pick with a good clock"):
        geocrust.locate(**inputs | {"picks": timeless})


def test_min1d_uses_s_minus_p_times():
    made = network(events=80, stations=12, noise=0.01)
    picks = with_bad_clocks(made.picks, ["S01", "S02", "S03", "S04"])
    result = geocrust.invert("min1d", **made.inputs(0.2) | {"picks": picks})
    assert (
        result.summary["rms"] < 0.02
        and (result.tables["residuals"]["status"] == "in an S-P time").sum() > 150
    )
    np.testing.assert_allclose(result.tables["model"]["vp"][1:4], made.layers["vp"][1:4], atol=0.05)
    lag = (result.tables["delays"]["delay_s"] - result.tables["delays"]["delay_p"]).to_numpy()
    assert np.std(lag - np.diff(made.delays, axis=0)[0]) < 0.01


def test_a_minimum_model_carries_its_covariance_on(tmp_path):
    made = network(events=80, stations=12)
    folder = tmp_path / "min1d"
    result = geocrust.invert("min1d", **made.inputs(0.2), output=folder, no_figures=True)
    profile = geocrust.read(folder, Profile)
    drawn = np.array([profile.draw(seed).sample(0, 0, [4, 8, 70], "vp")["vp"] for seed in range(300)])
    np.testing.assert_allclose(drawn.std(axis=0)[:2], result.tables["model"]["vp_sigma"][1:3], rtol=0.15)
    assert 0.2 < drawn[:, 2].std() < 0.55 and not profile.draw(0).can_draw

    options = {"source": (15.1, 45, 9), "stations": made.stations, "phase": "P,S"}
    solved = [geocrust.traveltime(profile.draw(seed), **options)["time"] for seed in range(8)]
    found = geocrust.traveltime(folder, draws=8, **options)
    expected = np.sqrt(np.mean((solved - found["time"].to_numpy()) ** 2, axis=0))
    np.testing.assert_allclose(found["time_sigma"], expected, rtol=0.1)

    inputs = made.inputs() | {"model": folder, "model_error": 0, "pick_error": 0.05}
    unsure, exact = (geocrust.locate(**inputs, draws=draws).tables["events"] for draws in (None, 0))
    assert (
        unsure["depth"].equals(exact["depth"])
        and (unsure["depth_sigma"] > exact["depth_sigma"]).mean() > 0.95
    )
    with pytest.raises(GeocrustError, match="nothing can be drawn"):
        geocrust.locate(**made.inputs(), draws=4)
    (folder / "covariance.csv").write_text("quantity,top\nvp,0\n")
    with pytest.warns(GeocrustWarning, match="taken as exact"):
        assert not geocrust.read(folder, Profile).can_draw


def two_layers(moho=30.0, vp=6.0, kind=Model):
    layers = [Layer("crust", moho, {"vp": Field(vp)}), Layer("mantle", 60, {"vp": Field(8.0)})]
    return kind(Grid.covering((14, 18, 44, 46), 20), 0, layers)


@pytest.mark.parametrize("changed", [{"moho": 32.0}, {"vp": 6.03}])
def test_the_error_of_a_time_follows_the_closed_form(changed):
    class Uncertain(Model):
        can_draw = True

        def draw(self, seed=None):
            return two_layers(**changed)

    def exact(moho=30.0, vp=6.0):
        legs = 2 * moho - 10
        return np.array(
            [np.hypot(160, 10) / vp, 160 / 8 + legs * np.sqrt(vp**-2 - 8**-2), np.hypot(160, legs) / vp]
        )

    lon, lat, _ = GEOD.fwd(15, 45, 80, 160_000)
    options = {"source": (15, 45, 10), "stations": Stations({"station": ["A"], "lon": [lon], "lat": [lat]})}
    found = geocrust.traveltime(
        two_layers(kind=Uncertain), phase="Pg,Pn,PmP", spacing=3, flat=True, **options
    )
    np.testing.assert_allclose(found["time_sigma"], np.abs(exact(**changed) - exact()), rtol=0.12, atol=0.005)


def test_no_moho_comes_from_layers_that_no_ray_enters(tmp_path):
    sill = {"top": [-2, 3, 6, 7], "vp": [5.0, 6.6, 7.8, 7.0]}
    made = network(layers=sill, depths=(1, 5), events=40, stations=12, noise=0.02)
    start = Profile.layered([-2, 3, 6, 9, 25], vp=[5.0, 6.6, 7.2, 7.2, 7.3])
    with pytest.warns(GeocrustWarning, match="no Moho"):
        result = geocrust.invert(
            "min1d", **made.inputs() | {"model": start}, output=tmp_path / "m", no_figures=True
        )
    model = result.tables["model"]
    assert model["vp"][2] > 7.6 and model["vp"][3:].tolist() == [7.2, 7.3]
    assert geocrust.read(tmp_path / "m", Profile).moho is None
    assert geocrust.read(tmp_path / "m" / "model.csv", Profile).moho is None
    (tmp_path / "old.csv").write_text("top,vp,flags\n0,6,\n6,7.7,\n9,7.7,unsampled\n")
    with pytest.warns(GeocrustWarning, match="no Moho"):
        assert geocrust.read(tmp_path / "old.csv", Profile).moho is None


def test_min1d_names_a_likely_clock_fault():
    made = network(events=40, stations=12)
    late = pd.to_timedelta(1.5 * (made.picks.table["station"] == "S05"), unit="s")
    picks = replace(made.picks, table=made.picks.table.assign(time=made.picks.table["time"] + late))
    with pytest.warns(GeocrustWarning, match="clock fault is likely: S05"):
        assert geocrust.invert("min1d", **made.inputs() | {"picks": picks}).summary["suspect_clocks"] == [
            "S05"
        ]


@pytest.mark.parametrize(
    ("loss", "at_cutoff"), [(huber_loss, 0.5**0.5), (cauchy_loss, 0.5), (arctan_loss, 0.5)]
)
def test_each_weight_is_the_slope_of_its_cost(loss, at_cutoff):
    residual = np.array([-9.0, 0.01, 2.0, 3.5])
    slope = (loss(residual + 1e-6, 2.0)[0] - loss(residual - 1e-6, 2.0)[0]) / 2e-6
    np.testing.assert_allclose(loss(residual, 2.0)[1], slope / (2 * residual), rtol=1e-5)
    assert loss(residual, 2.0)[1][2] == pytest.approx(at_cutoff)
    np.testing.assert_allclose(loss(residual, np.inf), [residual**2, np.ones(4)])
