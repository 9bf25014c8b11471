"""Picks and stations in every format that holds them."""

import contextlib
import gzip
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.quakeml.core import _validate

import geocrust
from geocrust import Format, GeocrustError, GeocrustWarning, Picks, Stations
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.text import Probe

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

PICK_FORMATS = ["csv", "hypodd", "cnv", "quakeml", "nordic", "nlloc-obs"]
STATION_FORMATS = ["csv", "hypodd", "real", "fdsn-text", "stationxml", "gtsrce", "velest"]
T0 = pd.Timestamp("2016-12-31T23:59:58.996")


def some_picks(**columns):
    """Two events, whose picks run over the new year, in the south and west."""
    events = {
        "time": [T0, T0 + pd.Timedelta("1h")],
        "lon": [289.75, -179.5],
        "lat": [-33.25, -0.5],
        "depth": [105.5, -0.5],
        "magnitude": [2.5, np.nan],
    }
    seconds = pd.to_timedelta([1.004, 61.5, 3603.25, 3604, 3605], unit="s")
    table = {
        "event_index": [0, 0, 1, 1, 1],
        "station": ["AB", "AB", "007", "NA", "CDEF"],
        "phase": list("PSPPS"),
    }
    return Picks(pd.DataFrame(events), pd.DataFrame({**table, "time": T0 + seconds, **columns}))


def converted(item, name, folder, **options):
    geocrust.export(item, format=name, output=folder / name, force=True, **options)
    return geocrust.read(folder / name, type(item))


def written(folder, text, name="in"):
    (folder / name).write_text(text)
    return folder / name


# Uncertainties, classes and weights


def test_one_rule_relates_errors_weights_and_classes():
    nan = np.nan
    picks = some_picks(
        sigma=[0.02, nan, nan, 0.3, 9], quality=[nan, 2, nan, 4, nan], weight=[1, 1, 0.5, 1, 1]
    )
    np.testing.assert_allclose(picks.errors(), [0.02, 0.4, 0.2, np.inf, 9])
    np.testing.assert_allclose(picks.weights(), [1, 0.25, 0.5, 0, 0.1 / 9])
    assert list(picks.classes()) == [0, 2, 1, 4, 3]
    assert list(picks.classes(pick_error=0.01)) == [1, 2, 1, 4, 3]


@pytest.mark.parametrize("name", PICK_FORMATS)
@pytest.mark.parametrize(
    "measure",
    [
        {"quality": [0, 1, 2, 3, 4]},
        {"weight": [1, 0.5, 0.25, 0.125, 0]},
        {"sigma": [0.1, 0.2, 0.4, 0.8, 0.1], "weight": [1, 1, 1, 1, 0]},
    ],
)
def test_picks_and_their_worth_survive(name, measure, tmp_path):
    picks = some_picks(**measure)
    back = converted(picks, name, tmp_path)
    np.testing.assert_allclose(back.errors(), [0.1, 0.2, 0.4, 0.8, np.inf])
    assert back.table[["event_index", "station", "phase"]].equals(
        picks.table[["event_index", "station", "phase"]]
    )
    assert (back.table["time"] - picks.table["time"]).abs().max() <= pd.Timedelta(
        "5ms" if name == "cnv" else 0
    )
    if name != "nlloc-obs":
        assert (back.events["time"] - picks.events["time"]).abs().max() <= pd.Timedelta("5ms")
        np.testing.assert_allclose(back.events["lon"] % 360, [289.75, 180.5])
        columns = ["lat", "depth", "magnitude"]
        np.testing.assert_allclose(back.events[columns], picks.events[columns])


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_formats_keeps_random_picks(seed, tmp_path):
    rng = np.random.default_rng(seed)
    origins = pd.Timestamp("1960-01-01") + pd.to_timedelta(rng.integers(0, 2e11, 8) * 10, unit="ms")
    events = pd.DataFrame(
        {"time": origins, "lon": rng.uniform(0, 360, 8), "lat": rng.uniform(-89, 89, 8), "depth": 5}
    )
    index = np.repeat(np.arange(8), 7)
    delay = pd.to_timedelta(rng.integers(0, 30000, 56) * 10, unit="ms")
    table = {
        "station": [f"S{k % 7}" for k in range(56)],
        "phase": rng.choice(["P", "S"], 56),
        "time": origins[index] + delay,
    }
    picks = back = Picks(
        events, pd.DataFrame({"event_index": index, **table, "quality": rng.integers(0, 5, 56)})
    )
    for name in rng.permutation(PICK_FORMATS[:-1]).tolist():
        back = converted(back, name, tmp_path)
    assert back.table.iloc[:, :4].equals(picks.table.iloc[:, :4])
    assert list(back.classes()) == list(picks.table["quality"])


def test_only_the_earliest_used_arrival_of_a_wave_is_first():
    table = some_picks().table.assign(event_index=0, station="A", phase=["Pn", "Pg", "P", "PmP", "Sg"])
    picks = Picks(some_picks().events, table.assign(weight=[0, 1, 1, 1, 0]))
    assert list(picks.first_arrivals()) == [False, True, False, False, True]


def test_unlocated_events_start_under_their_first_station(tmp_path):
    picks = Picks(pd.DataFrame(index=range(2)), some_picks().table)
    with pytest.raises(GeocrustError, match="Give --stations"):
        converted(picks, "hypodd", tmp_path)
    stations = Stations({"station": ["AB", "NA"], "lon": [10, 11], "lat": [40, 41]})
    with pytest.warns(GeocrustWarning, match="only a start"):
        back = converted(picks, "hypodd", tmp_path, stations=stations)
    assert list(back.events["lon"]) == [10, 11] and back.table["time"].equals(picks.table["time"])


# Names


def test_long_and_colliding_names_get_codes_and_a_table(tmp_path):
    names = ["T1214", "1214", "ABC", "ABC", "Čačak"]
    stations = Stations(
        {"station": names, "network": ["IV", "IV", "IV", "YR", ""], "lon": range(5), "lat": 0}
    )
    picks = Picks(
        some_picks().events, some_picks().table.assign(station=names[::-1], network=["", "YR", "IV", "", ""])
    )
    codes = list(converted(stations, "velest", tmp_path).table["station"])
    assert len(set(codes)) == 5 and codes[1] == "1214" and all(code.isascii() for code in codes)
    assert list(converted(picks, "cnv", tmp_path, stations=stations).table["station"]) == codes[::-1]
    table = pd.read_csv(tmp_path / "cnv.names.csv", dtype=str)
    assert list(table["station"]) == [names[0], *names[2:]] and list(table["code"]) == [codes[0], *codes[2:]]


@pytest.mark.parametrize("name", PICK_FORMATS)
def test_one_name_in_two_networks_stays_two_stations(name, tmp_path):
    picks = Picks(
        some_picks().events, some_picks().table.assign(station="AB", network=["X", "X", "X", "Y", "Y"])
    )
    back = converted(picks, name, tmp_path).table
    assert list(back.groupby(["network", "station"], sort=False).size()) == [3, 2]


def test_a_station_is_found_however_it_is_named():
    stations = Stations(
        {"station": ["A", "A", "b", "C"], "network": ["IV", "YR", "", "IV"], "lon": range(4), "lat": 0}
    )
    assert list(stations.find(["yr.a", "IV.A..HHZ", "B", "IV.B", "D", "A"], [*[""] * 5, "YR"])) == [
        1,
        0,
        2,
        2,
        -1,
        1,
    ]
    with pytest.warns(GeocrustWarning, match="YR.C as IV.C"):
        assert list(stations.find(["C"], ["YR"])) == [3]
    with pytest.raises(GeocrustError, match="several stations are called A"):
        stations.find(["A"])


def test_hypodd_numbers_named_events(tmp_path):
    picks = Picks(some_picks().events.assign(event=["gfz2016a", "7"]), some_picks().table)
    assert list(converted(picks, "hypodd", tmp_path).events["event"]) == ["1", "2"]
    assert (tmp_path / "hypodd.events.csv").read_text() == "event,number\ngfz2016a,1\n7,2\n"


# ObsPy as the other side


def test_our_quakeml_is_valid_and_obspy_reads_errors_and_residuals(tmp_path):
    picks = some_picks(
        sigma=0.05, quality=1, residual=0.25, distance=111.19492664, used_weight=0.5, polarity="C"
    )
    errors = {
        "north_sigma": 1.1119492664,
        "east_sigma": 2,
        "depth_sigma": 3,
        "rms": 0.2,
        "gap": 95,
        "picks": 2,
    }
    shape = dict.fromkeys(
        ["ellipse_major", "ellipse_minor", "ellipse_azimuth", "axis_major", "axis_minor"], 4
    )
    shape |= dict.fromkeys(["axis_intermediate", "axis_azimuth", "axis_plunge", "axis_rotation"], 5)
    events = picks.events.assign(event=["a <1>", "b"], **errors, **shape)
    back = converted(Picks(events, picks.table), "quakeml", tmp_path)
    assert list(back.events["event"]) == ["a <1>", "b"] and list(back.table["weight"]) == [1] * 5
    np.testing.assert_allclose(back.events[["east_sigma", "depth_sigma", "gap"]], [[2, 3, 95]] * 2)
    assert _validate(str(tmp_path / "quakeml"), verbose=True)
    event = obspy.read_events(tmp_path / "quakeml")[0]
    origin, arrival = event.preferred_origin(), event.preferred_origin().arrivals[1]
    assert (origin.longitude, origin.depth, origin.depth_errors.uncertainty) == (-70.25, 105500, 3000)
    assert (origin.latitude_errors.uncertainty, arrival.distance) == pytest.approx((0.01, 1))
    assert origin.origin_uncertainty.confidence_ellipsoid.semi_major_axis_length == 4000
    assert (origin.quality.standard_error, arrival.time_residual, arrival.time_weight) == (0.2, 0.25, 0.5)
    pick = arrival.pick_id.get_referred_object()
    assert (pick.time - origin.time, pick.time_errors.uncertainty, pick.polarity) == (61.5, 0.05, "positive")


def test_quakeml_is_read_through_its_preferred_origin(tmp_path):
    from obspy.core.event import Arrival, Catalog, Event, Origin, Pick, QuantityError, WaveformStreamID

    start = obspy.UTCDateTime(2020, 1, 1)
    picks = [
        Pick(time=start + k, waveform_id=WaveformStreamID("N", name), phase_hint="P")
        for k, name in enumerate("ABCAD")
    ]
    picks[0].time_errors = QuantityError(lower_uncertainty=0.02, upper_uncertainty=0.04)
    picks[4].evaluation_status = "rejected"
    arrivals = [
        Arrival(pick_id=p.resource_id, phase="Pg", time_weight=w)
        for p, w in zip(picks, [0.3, 0.5, 0], strict=False)
    ]
    origins = [Origin(time=start, longitude=k, latitude=2, depth=3000, arrivals=arrivals * k) for k in (0, 1)]
    Catalog([Event(picks=picks, origins=origins, preferred_origin_id=origins[1].resource_id)]).write(
        tmp_path / "q", "QUAKEML"
    )
    found = geocrust.read(tmp_path / "q")
    assert list(found.events.loc[0, ["lon", "depth"]]) == [1, 3]
    assert list(found.table["phase"]) == ["Pg", "Pg", "Pg", "P", "P"]
    np.testing.assert_allclose(found.errors(), [0.03, 0.2, np.inf, np.inf, np.inf])


@pytest.mark.parametrize(
    "name", ["qml-example-1.2-RC3.xml", "iris_events.xml", "neries_events.xml", "preferred.xml"]
)
def test_agencies_quakeml_reads_as_in_obspy(name):
    path = Path(obspy.__file__).parent / "io" / "quakeml" / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this ObsPy has no sample files")
    ours = geocrust.read(path).events.set_index("time")
    for event in obspy.read_events(path):
        origin = event.preferred_origin() or event.origins[0]
        row = ours.loc[origin.time.datetime, ["lon", "lat", "depth"]]
        assert list(row) == pytest.approx([origin.longitude, origin.latitude, origin.depth / 1000])


def test_the_new_nordic_layout_keeps_whole_codes(tmp_path):
    picks = some_picks(
        network="IV", location="00", channel="HHZ", onset="I", polarity="D", quality=[0, 1, 2, 9, 4]
    )
    picks = Picks(picks.events.assign(event=["first one", "2"]), picks.table)
    back = converted(picks, "nordic", tmp_path, layout="new")
    expected = picks.table.assign(bad_clock=[False, False, False, True, False])
    pd.testing.assert_frame_equal(back.table, expected, check_like=True)
    assert list(back.events["event"]) == ["first one", "2"]


def test_a_damaged_nordic_origin_is_refused(tmp_path):
    converted(some_picks(), "nordic", tmp_path)
    with pytest.raises(GeocrustError, match="line 2: expected a number in columns 45-52"):
        geocrust.read(written(tmp_path, (tmp_path / "nordic").read_text().replace("105.500", "105.5x0")))


# Stations


@pytest.mark.parametrize("name", STATION_FORMATS)
def test_stations_survive(name, tmp_path):
    table = {
        "station": ["007", "NA"],
        "lon": [350.5, 13.25],
        "lat": [-42.5, 0.125],
        "elevation": [-2500, 1283],
    }
    options = (
        {"datum": 0} if name == "hypodd" else {}
    )  # it asks where its layers start, for a station so deep
    back = converted(Stations(table), name, tmp_path, **options).table
    assert list(back["station"]) == ["007", "NA"]
    np.testing.assert_allclose(back[["lat", "elevation"]], [[-42.5, -2500], [0.125, 1283]])
    np.testing.assert_allclose(back["lon"] % 360, [350.5, 13.25])
    if name in ("fdsn-text", "stationxml"):
        assert obspy.read_inventory(tmp_path / name)[0][0].longitude == -9.5


def test_an_inventory_gives_each_stations_latest_place(tmp_path):
    rows = [
        "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | StartTime | EndTime",
        "IV|AAA||HHZ|42.0|13.0|500|0|2015-01-01T00:00:00|",
        "IV|AAA|10|HHZ|42.0|13.0|400|100|2015-01-01T00:00:00|",
        "IV|AAA||HHZ|42.5|13.0|900|0|2001-01-01T00:00:00|2015-01-01T00:00:00",
    ]
    with pytest.warns(GeocrustWarning, match="the latest was taken: AAA"):
        table = geocrust.read(written(tmp_path, "\n".join(rows))).table
    assert table[["lat", "elevation"]].to_numpy().tolist() == [[42, 500], [42, 400]]


def test_a_list_that_could_have_either_order_is_never_read_in_silence(tmp_path):
    text = "CAMP 42.5358 13.4090 1283\nCESI 43.0048 12.9047 840\n"
    with pytest.warns(GeocrustWarning, match="read as station, latitude, longitude"):
        assert geocrust.read(written(tmp_path, text, "station.dat"), Stations).table["lat"][0] == 42.5358
    with pytest.warns(GeocrustWarning, match="read as station, longitude, latitude"):
        assert geocrust.read(written(tmp_path, text, "list.txt"), Stations).table["lon"][0] == 42.5358


# Tables


@pytest.mark.parametrize(
    "text",
    [
        "event,station,phase,time,sigma\nA,ST1,P,2020-01-02T03:04:05.5Z,0.05\n",
        "Event ID;Sta;Phase;Arrival time;Uncertainty (ms)\nA;ST1;P;02.01.2020 03:04:05,5;50\n",
        "event_index,station_id,phase_type,phase_time,error\n"
        "A,ST1,P,2020-01-02 03:04:05.5,0.05\n-1,B,P,2020-01-02,1\n",
        "event origin_time station phase travel_time time_error\nA 2020-01-02T03:04:00 ST1 P 5.5 0.05\n",
    ],
)
def test_pick_tables_in_several_spellings(text, tmp_path):
    picks = geocrust.read(written(tmp_path, text))
    assert list(picks.events["event"]) == ["A"] and len(picks) == 1
    assert list(picks.table.iloc[0, 1:5]) == ["ST1", "P", pd.Timestamp("2020-01-02T03:04:05.5"), 0.05]


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude,depth,mag,place\n2020-01-02T03:04:05.5Z,42,13,8,2,Italy\n",
        "#EventID|Time|Latitude|Longitude|Depth/km|Author|MagType|Magnitude\n9|2020-01-02T03:04:05.5|42|13|8|INGV|ML|2\n",
        "date,time,lon,lat,depth_m,ml\n2020-01-02,03:04:05.5,13,42,8000,2\n",
        "year month day hour minute second lat lon depth mag\n2020 1 2 3 4 5.5 42 13 8 2\n",
    ],
)
def test_catalogues_in_several_spellings(text, tmp_path):
    events = geocrust.read(written(tmp_path, text)).events
    assert list(events.iloc[0, 1:6]) == [pd.Timestamp("2020-01-02T03:04:05.5"), 13, 42, 8, 2]


@pytest.mark.parametrize("header", ["", "lon,lat,depth\n"])
def test_places_alone_are_a_catalogue(header, tmp_path):
    events = geocrust.read(written(tmp_path, header + "13.5,42,8\n14,43,9\n"), Picks).events
    assert events[["lon", "lat", "depth"]].to_numpy().tolist() == [[13.5, 42, 8], [14, 43, 9]]


def test_a_result_folder_gives_its_events_even_those_not_located(tmp_path):
    written(tmp_path, "{}", "summary.json")
    written(
        tmp_path,
        "event,time,lon,lat,depth,rms,status\n1,2020-01-02T03:04:05Z,13,42,8,0.1,located\n2,,,,,,few picks\n",
        "events.csv",
    )
    events = geocrust.read(tmp_path, Picks).events
    assert list(events["status"]) == ["located", "few picks"] and list(events["rms"].isna()) == [False, True]


@pytest.mark.parametrize("name", ["csv", "hypodd", "cnv", "quakeml", "nordic"])
def test_an_event_without_picks_is_kept(name, tmp_path):
    picks = some_picks()
    back = converted(Picks(picks.events, picks.table[2:]), name, tmp_path)
    assert (len(back.events), list(back.table["event_index"])) == (2, [1, 1, 1])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("weight\n1,A,P,2020-01-02,0\n1,B,P,2020-01-02,3", "line 3: these weights look like classes"),
        ("lon\n1,A,P,2020-01-02,13\n1,B,P,2020-01-02,14", "line 3: the event's lon differs"),
        ("sigma\n1,A,P,2020-01-02,1\n1,B,P,,1", "line 3: this pick has no time"),
    ],
)
def test_a_faulty_pick_table_names_its_line(rows, message, tmp_path):
    with pytest.raises(GeocrustError, match=message):
        geocrust.read(written(tmp_path, "event,station,phase,time," + rows))


# Files as they come


@pytest.mark.parametrize("name", PICK_FORMATS)
def test_other_encodings_and_line_ends_read_alike(name, tmp_path):
    clean = converted(some_picks(), name, tmp_path)
    text = (tmp_path / name).read_text().replace("\n", "\r\n")
    for content in (text.encode("utf-16"), text.encode("utf-8-sig"), gzip.compress(text.encode())):
        (tmp_path / "other").write_bytes(content)
        assert geocrust.read(tmp_path / "other").table.equals(clean.table)


@pytest.mark.parametrize("name", PICK_FORMATS)
def test_a_file_cut_inside_a_pick_names_the_line(name, tmp_path):
    converted(some_picks(), name, tmp_path)
    text = (tmp_path / name).read_text()
    with pytest.raises(GeocrustError, match=r"cut, line \d+"):
        geocrust.read(written(tmp_path, text[: text.rindex("CDEF") + 9], "cut"))


@pytest.mark.parametrize(
    ("path", "name", "counts"),
    [
        (
            "picks-central-italy/original/phase_allday.txt",
            "hypodd",
            {"events": 638, "phases": {"P": 8666, "S": 9968}},
        ),
        ("picks-central-italy/original/station.dat", "real", {"stations": 60, "elevations": [2, 1541]}),
        ("picks-central-italy/original/italy.mod", "velest", {"layers": 8}),
        ("picks-central-italy/velest_in/velest.cmn", "velest", {"layers": 8}),
        ("picks-central-italy/expected/velout.mod", "velest", {"layers": 8}),
        ("picks-central-italy/expected/final.cnv", "cnv", {"events": 638, "picks": 18634}),
        ("picks-central-italy/expected/final.sta", "velest", {"stations": 60}),
        (
            "picks-format-samples/calaveras_hypodd/Calaveras.pha",
            "hypodd",
            {"events": 308, "phases": {"P": 13568, "S": 201}},
        ),
        ("picks-format-samples/calaveras_hypodd/station.dat", "hypodd", {"kind": "stations"}),
        ("picks-format-samples/mexico_cnv/data.cnv", "cnv", {"events": 128, "phases": {"P": 743, "S": 461}}),
        ("picks-format-samples/mexico_cnv/station.sta", "velest", {"stations": 29}),
        ("picks-format-samples/mexico_cnv/input.mod", "velest", {"layers": 6}),
        ("hypocenter/norway/STATION0.HYP", "hypocenter", {"stations": 28513, "moho": 31, "vpvs": 1.74}),
        ("hypocenter/norway/23-0514-03L.S202102", "nordic", {"events": 1, "phases": {"P": 4, "S": 2}}),
        ("hypocenter/norway/25-0337-32L.S199606", "nordic", {"events": 1, "stations": 31}),
        ("hypocenter/new-zealand/select.out", "nordic", {"events": 50}),
        ("rf-raw-pb01/events.xml", "quakeml", {"events": 13}),
        ("rf-raw-pb01/station.xml", "stationxml", {"stations": 1, "elevations": [900, 900]}),
    ],
)
def test_real_files_have_one_format_and_their_counts(data, path, name, counts):
    probe, claims = Probe(data / path), []
    for key, candidate in registry().all(Format).items():
        with contextlib.suppress(GeocrustError):
            claims += [key] if not candidate.fallback and candidate.recognises(probe) else []
    assert claims == [name]
    found = geocrust.info(data / path)
    assert {key: found[key] for key in counts} == counts


def test_hypodds_negative_weights_count_as_positive_and_survive(data, tmp_path):
    picks = geocrust.read(data / "picks-format-samples/calaveras_hypodd/Calaveras.pha")
    assert picks.table["exempt"].sum() == 416 and picks.weights()[0] == 1
    back = converted(picks, "hypodd", tmp_path)
    assert back.table.equals(picks.table[picks.first_arrivals()].reset_index(drop=True))
