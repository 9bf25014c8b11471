import numpy as np
import pandas as pd
import pytest
import shapely
from networks import network

import geocrust
from geocrust import GeocrustError, Picks, Stations
from geocrust.io.origins import read_picks
from geocrust.workflows.ray_coverage import rays_in_cells

COMPASS = Stations({"station": list("NESW"), "lon": [180, -179.5, 180, 179.5], "lat": [0.5, 0, -0.5, 0]})


def picks_of(*events):
    """Each event is a dictionary; its `picks` are words of station, phase and class, such as NP0."""
    usual = {
        "lon": 180.0,
        "lat": 0.0,
        "depth": 5.0,
        "magnitude": 2.0,
        "rms": 0.2,
        "picks": "NP0 EP0 SP0 WP0 NS1",
    }
    table = pd.DataFrame([usual | event for event in events]).assign(time=pd.Timestamp("2020-01-01"))
    rows = [
        {"event_index": k, "station": word[0], "phase": word[1], "quality": int(word[2])}
        for k, words in enumerate(table.pop("picks"))
        for word in words.split()
    ]
    return Picks(table, pd.DataFrame(rows).assign(time=pd.Timestamp("2020-01-01 00:00:09")))


def statuses(picks, **options):
    return list(geocrust.select(picks=picks, stations=COMPASS, **options).tables["events"]["status"])


def test_each_filter_names_itself():
    cases = {
        "selected": {},
        "gap": {"picks": "NP0 EP0 SP0 WP3 NS0"},
        "too few picks": {"picks": "NP0 EP0 SP0 WP0 NS3"},
        "depth": {"depth": 0.0},
        "magnitude": {"magnitude": np.nan},
        "rms": {"rms": 0.6},
        "outside the area": {"lon": -179.7},
        "no location": {"lon": np.nan},
    }
    limits = {"max_gap": 160, "max_class": 2, "min_p": 3, "min_s": 1, "depths": (0.1, 30), "min_magnitude": 1}
    found = statuses(picks_of(*cases.values()), **limits, max_rms=0.5, region=(179.8, -179.8, -1, 1))
    assert found == list(cases)


def test_the_gap_is_that_of_the_kept_picks():
    picks = picks_of({}, {"picks": "NP0 EP0 ES0"}, {"picks": "WP0"}, {"picks": "WP0 NP0 EP0 SP4"})
    gaps = geocrust.select(picks=picks, stations=COMPASS).tables["events"]["gap"]
    np.testing.assert_allclose(gaps, [90, 270, 360, 180], atol=1e-6)


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        ({"picks": "NP0 EP0"}, {"picks": "NP0 EP1 SP1 WP1"}),
        ({"picks": "NP0 EP1"}, {"picks": "NP0 EP2 SP2 WP2"}),
        ({"picks": "NP0 NS0 EP2 ES2"}, {"picks": "NP0 SP0 WP2"}),
        ({"picks": "NP0 SP0", "magnitude": 1}, {"picks": "NP0 EP0"}),
        ({"magnitude": 3}, {}),
    ],
)
def test_the_ranking_is_the_papers(better, worse):
    assert statuses(picks_of(worse, better), cell=10) == ["a better event is near", "selected"]


def test_events_in_one_cell_keep_their_distance_in_depth():
    column = [
        {"depth": depth, "magnitude": -k, "lon": 179.9} for k, depth in enumerate([5, 6.9, 7, 3.5, 2.9, 8.5])
    ]
    found = statuses(picks_of(*column, {"lon": -179.9}), cell=10)
    assert [status == "selected" for status in found] == [True, False, True, False, True, False, True]


def test_rays_are_counted_in_every_cell_that_they_cross():
    starts, ends = np.random.default_rng(0).uniform(0, (7, 5), (2, 60, 2))
    lines = shapely.linestrings(np.stack([starts, ends], axis=1))
    expected = [
        [shapely.intersects(lines, shapely.box(i, j, i + 1, j + 1)).sum() for j in range(5)] for i in range(7)
    ]
    np.testing.assert_array_equal(rays_in_cells(starts, ends, (7, 5)), expected)


@pytest.mark.parametrize(
    ("event", "options", "words"),
    [
        ({}, {"min_p": 9}, r"no event passes \(too few picks: 1\)"),
        ({"rms": 0.0}, {"max_rms": 1}, "state no rms"),
        ({"lat": np.nan}, {}, "give --events"),
        ({}, {"clip_stations": True}, "needs --region"),
        ({}, {"events": Picks(pd.DataFrame({"event": ["x"]}))}, "must name the events"),
    ],
)
def test_bad_requests_are_explained(event, options, words):
    with pytest.raises(GeocrustError, match=words):
        statuses(picks_of(event), **options)


def test_a_subregion_becomes_the_input_of_an_inversion(cli, tmp_path):
    true = network(events=40)
    for name, item in (("picks", true.picks), ("stations", true.stations), ("events", Picks(true.truth))):
        geocrust.export(item, format="csv", output=f"{name}.csv")
    (tmp_path / "west.csv").write_text("lon,lat\n13,44\n15,44\n15,46\n13,46\n")
    files = ["--picks", "picks.csv", "--stations", "stations.csv", "--events", "events.csv"]
    cli("select", *files, "--polygon", "west.csv", "--clip-stations", "-o", "west")
    picks, stations = geocrust.read("west", Picks), geocrust.read("west", Stations)
    np.testing.assert_allclose(picks.events["lon"], true.truth.query("lon < 15")["lon"])
    assert set(picks.table["station"]) == set(stations.table["station"])
    assert set(stations.table["station"]) == set(true.stations.table.query("lon < 15")["station"])
    assert pd.read_csv("west/coverage.csv")["rays"].sum() > len(picks)
    assert (tmp_path / "west" / "coverage.png").is_file()


def test_origins_of_other_events_of_the_same_names_get_a_warning():
    readings = {"event_index": [0], "station": "A", "phase": "P", "time": "2020-01-01T00:00:05"}
    picks = geocrust.Picks(pd.DataFrame({"event": ["1"]}), pd.DataFrame(readings))
    others = geocrust.Picks(pd.DataFrame({"time": ["2021-06-01"], "lon": 15, "lat": 45, "depth": 8}))
    with pytest.warns(geocrust.GeocrustWarning, match="from their picks: 1"):
        read_picks(picks, others)
