"""Differential times in files, in the relocation and in the tomography. True times are those of straight rays."""

import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import DifferentialTimes, GeocrustError, GeocrustWarning, Picks, Profile, Projection, Stations

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

MAP = Projection.local(180, -17)
SPEED = {"P": 6.0, "S": 3.5}
MODEL = Profile([0], {"vp": [6.0], "vs": [3.5]})


def network(half_width, count, body=0.0):
    """Events about 8 km deep, with picks good to 50 ms and correlations to 2 ms, of which 5 % skip a cycle.

    `body` is the share by which a Gaussian body among them is slower.
    """
    random = np.random.default_rng(0)
    true = random.uniform(-half_width, half_width, (count, 3)) + np.array([0, 0, 8])
    angle = np.arange(12) * 2.4
    sites = np.linspace(3, 22, 12)[:, None] * np.column_stack([np.sin(angle), np.cos(angle), 0 * angle])
    along = true[:, None, None] + np.linspace(0, 1, 80)[:, None] * (sites - true[:, None])[:, :, None]
    length = np.linalg.norm(sites - true[:, None], axis=2) * (1 + body * blob(along).mean(axis=2))
    times = length[:, :, None] / list(SPEED.values())
    origin = np.datetime64("2020-01-01", "ns") + np.arange(count) * np.timedelta64(1, "h")
    event, station, wave = (index.ravel() for index in np.indices(times.shape))
    picked = times.ravel() + random.normal(0, 0.05, times.size)
    table = {"event_index": event, "station": station, "phase": np.array(list(SPEED))[wave]}
    table["time"] = origin[event] + pd.to_timedelta(picked, unit="s")
    start = true + random.normal(0, 0.2, true.shape)
    lon, lat = MAP.inverse(*start[:, :2].T)
    picks = Picks(
        pd.DataFrame({"time": origin, "lon": lon, "lat": lat, "depth": start[:, 2]}), pd.DataFrame(table)
    )

    near = np.linalg.norm(true - true[:, None], axis=2).argsort(axis=1)[:, 1:8]
    first, second = np.repeat(event, 7), near[event].ravel()
    station, wave = np.repeat(station, 7), np.repeat(wave, 7)
    dt = times[first, station, wave] - times[second, station, wave] + random.normal(0, 0.002, len(first))
    dt += 0.1 * random.choice([-1, 0, 1], len(dt), p=[0.025, 0.95, 0.025])
    rows = {
        "event_1": first + 1,
        "event_2": second + 1,
        "station": station,
        "phase": np.array(list(SPEED))[wave],
    }
    lon, lat = MAP.inverse(*sites[:, :2].T)
    return true, {
        "picks": picks,
        "stations": Stations(pd.DataFrame({"station": range(12), "lon": lon, "lat": lat})),
        "differential": [DifferentialTimes(pd.DataFrame(rows).assign(dt=dt))],
        "model": MODEL,
        "flat": True,
        "jobs": 1,
    }


def blob(points):
    return np.exp(-np.sum((points - [0, 0, 8]) ** 2, axis=-1) / 8)


def misses(events, true):
    found = np.column_stack([*MAP.forward(events["lon"], events["lat"]), events["depth"]]) - true
    return np.linalg.norm(found - found.mean(axis=0), axis=1)


def test_the_origin_time_correction_is_subtracted(tmp_path):
    path = tmp_path / "dt.cc"
    path.write_text(
        "#  7 9 0.05\r\nNA\t0.12 0.8 P\r\n\r\n# 7 11 -999\nNA 0.3 1 S\n#9 11 0.0\n  B -0.02 0.5 S\n"
    )
    with pytest.warns(GeocrustWarning, match="-999"):
        table = geocrust.read(path).table
    assert list(table["dt"]) == pytest.approx([0.07, -0.02]) and list(table["station"]) == ["NA", "B"]
    assert list(geocrust.read(path, format="growclust-cc-21").table["dt"]) == [-0.12, -0.3, 0.02]
    path.write_text("# 7 9\nA 3.25 3.05 1 P\nB 3.25 x 1 P\n")
    with pytest.raises(GeocrustError, match=r"3.*'x'"):
        geocrust.read(path)


@pytest.mark.parametrize(
    "name", ["hypodd-cc", "hypodd-ct", "growclust-cc", "growclust-cc-21", "differential-table"]
)
def test_each_format_keeps_the_times(tmp_path, name):
    (tmp_path / "in.csv").write_text("ID1;ID2;sta;phase;dt (ms);cc\n1;2;A;P;12,5;0,8\n3;1;B;S;-40;1\n")
    geocrust.export(tmp_path / "in.csv", format=name, output=tmp_path / "out")
    table = geocrust.read(tmp_path / "out", format=name).table
    assert list(table["dt"]) == pytest.approx([0.0125, -0.04]) and list(table["event_1"]) == ["1", "3"]


def test_a_cluster_is_sharpened_and_a_stray_event_keeps_its_row():
    true, inputs = network(0.7, 40)
    picks, times = inputs["picks"], inputs["differential"][0].table
    few = picks.table[(picks.table["event_index"] > 0) | (picks.table.index < 3)]
    # These times count from other origin times than the catalogue's.
    others = np.random.default_rng(1).normal(0, 0.2, 41)
    times = times.assign(
        dt=times["dt"] + others[times["event_1"].astype(int)] - others[times["event_2"].astype(int)]
    )
    linked = DifferentialTimes(times[(times["event_1"] != "1") & (times["event_2"] != "1")])
    result = geocrust.invert("dd", **inputs | {"picks": Picks(picks.events, few), "differential": [linked]})
    events = result.tables["events"]
    assert (
        list(events["cluster"]) == [0] + 39 * [1] and events["status"][0] == "not linked: fewer than 6 picks"
    )
    miss = np.median(misses(events[1:], true[1:]))
    sigma = np.median(np.linalg.norm(events[["east_sigma", "north_sigma", "depth_sigma"]][1:], axis=1))
    assert miss < 0.01 and 0.3 < miss / sigma < 2
    assert result.summary["error_correlation_p"] == pytest.approx(0.002, rel=0.25)
    assert result.summary["correlation_outliers"] / result.summary["correlation_times"] == pytest.approx(
        0.05, abs=0.015
    )


def test_the_picks_bring_a_misplaced_cluster_back():
    true, inputs = network(0.7, 40)
    events = inputs["picks"].events
    inputs["picks"] = Picks(events.assign(depth=events["depth"] + 2), inputs["picks"].table)
    found = geocrust.invert("dd", **inputs).tables["events"]
    assert found["depth"].mean() == pytest.approx(true[:, 2].mean(), abs=0.2)


def test_times_of_the_wrong_sign_are_refused():
    inputs = network(0.7, 60)[1]
    table = inputs["differential"][0].table
    with pytest.raises(GeocrustError, match="sign seems reversed"):
        geocrust.invert("dd", **inputs | {"differential": [DifferentialTimes(table.assign(dt=-table["dt"]))]})


def test_differential_times_sharpen_a_body_among_the_events():
    true, inputs = network(4, 120, body=0.08)
    nodes = {"spacing": 2, "vertical_spacing": 2, "ray_spacing": 2, "iterations": 2, "draws": 4}
    errors = []
    for differential in ([], inputs.pop("differential")):
        model = geocrust.invert("tomo", **inputs, **nodes, differential=differential).datasets["model"]
        found = model.sample(*MAP.inverse(*true[:, :2].T), true[:, 2])
        errors.append(np.std(SPEED["P"] / found["vp"] - 1 - 0.08 * blob(true)))
        assert model.can_draw and (found["vp_sigma"] > 0).all()
        print(errors, SPEED["P"] / model.sample(180, -17, 8)["vp"] - 1)
    assert errors[1] < 0.7 * errors[0]


def test_the_tomography_counts_its_picks_and_takes_a_users_test():
    inputs = network(4, 40)[1]
    table = inputs["picks"].table.assign(bad_clock=lambda rows: rows["station"] == "3")
    unused = (table["station"] == "5") & (table["phase"] == "S")
    table.loc[unused | table["bad_clock"], "time"] += pd.Timedelta(seconds=10)
    table.loc[unused, "weight"] = 0
    inputs |= {"picks": Picks(inputs["picks"].events, table), "differential": []}
    faster = Profile([0], {"vp": [6.18], "vs": [3.5]})
    result = geocrust.invert(
        "tomo", **inputs, spacing=10, vertical_spacing=4, iterations=1, test=[faster], choose=True
    )
    assert result.summary["picks_used"] == 40 * 22 and result.summary["rms"] < 0.06
    assert result.datasets["test"].sample(180, -17, 6)["dvp_true"] == pytest.approx(3, abs=0.01)
    assert result.summary["damping"] > 1  # the start is the truth, so all that can be fitted is noise
