"""Formats of picks and events that are only read, each against another program's reading of a real file."""

import shutil
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

import geocrust
from geocrust import ControlFile, GeocrustError, GeocrustWarning, Picks, Profile, Stations
from geocrust.core.data.checks import check_picks
from geocrust.core.runtime.reading import detect

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXAMPLES = Path(__file__).parent / "examples"
T0 = pd.Timestamp("2021-03-04T05:06:10")
PLACE = ["lon", "lat", "depth"]


def sample(module, name):
    path = Path(obspy.__file__).parent / "io" / module / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this ObsPy has no sample files")
    return path


def written(folder, text, name="in"):
    (folder / name).write_text(text)
    return folder / name


def travel_times(picks):
    origins = picks.events["time"].to_numpy()[picks.table["event_index"]]
    return (picks.table["time"] - origins).dt.total_seconds()


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("hypoinverse/event.arc", [3.94, 6.75]),
        ("nlloc-hyp/event.hyp", [3.94]),
        ("seiscomp/event.scml", [3.94]),
        ("ims/bulletin.isf", [3.94]),
        ("hypodd-events/event.dat", []),
        ("growclust/evlist.txt", []),
    ],
)
def test_one_event_in_each_format(name, times, tmp_path):
    path = shutil.copy(EXAMPLES / name, tmp_path / "unnamed")
    assert detect(path) == name.partition("/")[0]
    picks = geocrust.read(path)
    assert picks.events.loc[0, ["time", *PLACE]].tolist() == [T0, 20, 45, 8]
    assert travel_times(picks).tolist() == times


@pytest.mark.parametrize(
    ("module", "name", "theirs"),
    [
        ("nlloc", "nlloc.hyp", "NLLOC_HYP"),
        ("nlloc", "nlloc_v7.hyp", "NLLOC_HYP"),
        ("nlloc", "vanua.sum.grid0.loc.hyp", "NLLOC_HYP"),
        ("iaspei", "19670130012028.isf", "IMS10BULLETIN"),
        ("seiscomp", "westaus_events_0.12", "SCML"),
        ("seiscomp", "iris_events.sc3ml", "SCML"),
    ],
)
def test_real_bulletins_read_as_in_obspy(module, name, theirs):
    ours = geocrust.read(sample(module, name))
    catalog = obspy.read_events(sample(module, name), theirs)
    assert len(ours.events) == len(catalog)
    for index, event in enumerate(catalog):
        origin, row = event.preferred_origin() or event.origins[0], ours.events.loc[index]
        assert abs(obspy.UTCDateTime(row["time"]) - origin.time) < 1e-5
        assert row[PLACE].tolist() == pytest.approx([origin.longitude, origin.latitude, origin.depth / 1000])
        own = ours.table["event_index"] == index
        found = zip(ours.table["station"][own], ours.table["time"][own], ours.polarities[own], strict=True)
        signs = {"positive": 1, "negative": -1}
        expected = [
            (pick.waveform_id.station_code, pick.time.datetime, signs.get(pick.polarity, 0))
            for pick in event.picks
        ]
        assert sorted(found) == sorted(expected)


def test_an_archive_holds_what_hypodds_converter_found_in_it(data):
    ours, theirs = (geocrust.read(data / "other-formats" / name) for name in ("El16.arc", "El16.pha"))
    assert ours.events[["event", "time", "depth"]].equals(theirs.events[["event", "time", "depth"]])
    np.testing.assert_allclose(ours.events[["lon", "lat"]], theirs.events[["lon", "lat"]], atol=1e-4)
    named = ours.table.assign(station=ours.table["network"] + ours.table["station"])
    keys = ["event_index", "station", "phase", "time"]
    # The converter leaves out a P that was read on a horizontal component.
    vertical_or_s = (named["phase"] == "S") | named["channel"].str.endswith("Z")
    used = set(named.loc[(ours.weights() > 0) & vertical_or_s, keys].itertuples(index=False))
    assert used == set(theirs.table[keys].itertuples(index=False))


def test_hypoinverse_stations_and_crust(data):
    stations = geocrust.read(data / "other-formats/allseed-first200.sta").table.set_index("station")
    assert stations.loc["MHC", ["lon", "lat", "elevation"]].tolist() == pytest.approx(
        [-121.642, 37.342, 1282]
    )
    listed = geocrust.read(data / "picks-format-samples/calaveras_hypodd/station.dat").table.set_index(
        "station"
    )
    ours = stations.set_index(stations["network"] + stations.index)
    both = ours.index.intersection(listed.index)
    apart = (ours.loc[both, ["lon", "lat"]] - listed.loc[both, ["lon", "lat"]]).abs().max(axis=1)
    assert len(both) > 20 and apart.median() < 2e-3  # hypoDD's list has four decimals, and an older datum
    crust = geocrust.read(data / "other-formats/gey.crh").to_table()
    assert crust["top"].tolist() == [0, 1.5, 3, 4.25, 6, 8, 21] and crust["vp"].iloc[-1] == 7.9


def test_an_archive_in_the_south_with_its_depth_below_sea_level(tmp_path):
    lines = (EXAMPLES / "hypoinverse/event.arc").read_text().split("\n")
    lines[0] = f"{'202103040506100045S3000 20W1500  800':174}  725"
    lines[1] = lines[1].replace("IPU0", "IPU9")
    picks = geocrust.read(written(tmp_path, "\n$ shadow\n".join(lines)))
    assert picks.events.loc[0, PLACE].tolist() == [-20.25, -45.5, 7.25]
    assert picks.weights().tolist() == [0, 0.5] and not picks.bad_clock.any()


def test_hypoinverses_readable_summary(tmp_path):
    heading = (
        "   DATE     TIME  SEC     LAT      LON     DEPTH PREF-MAG NM NUM GAP  DMIN  RMS    ERH   ERZ QASR"
    )
    line = "2021/03/04 05:06 10.00 -45.2500 -120.5000   8.00              12  95   5.4  0.13   0.2   0.7 A"
    events = geocrust.read(written(tmp_path, f"{heading}\n{line}\n")).events
    assert events.loc[0, ["time", *PLACE, "gap", "rms"]].tolist() == [T0, -120.5, -45.25, 8, 95, 0.13]


def test_a_hypo71_input_file_gives_picks_stations_and_a_model():
    path = EXAMPLES / "hypo71/run.inp"
    picks = geocrust.read(path)
    seconds = (picks.table["time"] - pd.Timestamp("2021-03-05")).dt.total_seconds()
    assert seconds.tolist() == pytest.approx([-0.06, 2.75, -2.55])
    assert picks.s_minus_p()["interval"].tolist() == [2.81] and picks.polarities.tolist() == [1, 0, -1]
    stations = geocrust.read(path, Stations).table[["lon", "lat", "elevation", "delay_s"]]
    np.testing.assert_allclose(stations, [[20, -45.2, 100, 0.175], [20.25, -45.05, 1250, 0]])
    np.testing.assert_allclose(geocrust.read(path, Profile).to_table()["vs"], [5.5 / 1.75, 6.5 / 1.75])


def test_hypo71_summary_cards_need_their_hemispheres(tmp_path):
    path = written(tmp_path, "210304 0506 10.00 45-30.00  20-15.00   8.00   1.20\n")
    with pytest.warns(GeocrustWarning, match="hemispheres=NE"):
        assert geocrust.read(path).events.loc[0, "lon"] == -20.25
    events = geocrust.read(path, hemispheres="SE").events
    assert events.loc[0, ["time", *PLACE, "magnitude"]].tolist() == [T0, 20.25, -45.5, 8, 1.2]


@pytest.mark.parametrize("header", ["vp depth", "Vp(km/s) Top", "vs z"])
def test_a_table_is_not_taken_for_a_crust_model(header, tmp_path):
    assert detect(written(tmp_path, f"{header}\n 4.10 0.00\n 5.30 2.00\n")) == "csv"


def test_an_events_number_is_not_its_longitude():
    events = geocrust.read(EXAMPLES / "hypodd-events/hypoDD.reloc", Picks).events
    assert events.loc[0, ["event", "time", *PLACE, "rms"]].tolist() == ["1", T0, 20.001, 45.001, 8.1, 0.02]


def test_hypodds_lists_agree_with_its_phase_file(data):
    phases = geocrust.read(data / "picks-format-samples/calaveras_hypodd/Calaveras.pha").events.set_index(
        "event"
    )
    listed = geocrust.read(data / "differential-times/event.dat").events.set_index("event")
    assert (listed["time"] - phases["time"]).abs().max() <= pd.Timedelta("10ms")
    np.testing.assert_allclose(listed[PLACE], phases.loc[listed.index, PLACE], atol=1e-4)
    moved = geocrust.read(data / "differential-times/hypoDD.reloc").events
    np.testing.assert_array_equal(
        moved[PLACE], np.loadtxt(data / "differential-times/hypoDD.reloc")[:, [2, 1, 3]]
    )


def test_growclusts_catalogue_gives_the_new_place(tmp_path):
    line = "2021 3 4 5 6 10.0 77 45.0 20.0 8.0 1.5 1 4 30 3 15 10 0.0 0.01 -1 -1 -1 45.1 20.1 9.0\n"
    events = geocrust.read(written(tmp_path, line)).events
    assert events.loc[0, ["event", "time", *PLACE, "cluster"]].tolist() == ["77", T0, 20, 45, 8, 4]
    with pytest.raises(GeocrustError, match="line 3"):
        geocrust.read(written(tmp_path, 2 * line + line[:30]))


def test_a_bulletins_pick_after_midnight_is_on_the_next_day(tmp_path):
    text = (EXAMPLES / "ims/bulletin.isf").read_text()
    text = text.replace("05:06:10", "23:59:58").replace("05:06:13", "00:00:01")
    assert travel_times(geocrust.read(written(tmp_path, text))).tolist() == [3.94]


def test_nonlinlocs_kilometres_are_not_degrees():
    with pytest.warns(GeocrustWarning, match="TRANSFORM NONE"):
        picks = geocrust.read(sample("nlloc", "nlloc_custom.hyp"))
    assert picks.events["lon"].isna().all() and len(picks) == 8


def test_seiscomps_units_and_unused_times(tmp_path):
    text = (EXAMPLES / "seiscomp/event.scml").read_text()
    text = text.replace("45</value>", "45</value><uncertainty>2</uncertainty>")
    text = text.replace("<weight>", "<timeUsed>false</timeUsed><weight>")
    picks = geocrust.read(written(tmp_path, text))
    assert picks.events.loc[0, "north_sigma"] == pytest.approx(2) and picks.weights().tolist() == [0]


def test_velest_45_has_two_more_lines(tmp_path):
    settings = [
        "run",
        "45 -20 0 0 0 0 0",
        "1 0 0",
        "0 0",
        "200 0 0 0.2 5 0",
        "2 1 0 2",
        "0.01 0.01 0.01 1 0.1",
    ]
    settings += [
        "0 1 1 1 1 4 4",
        "1 1.0 1.0 1.0 1.0 0.0 0.0",
        "1 0 0 1 0",
        "0 1 1 0 1",
        "0 0 0 0 0 0 1",
        "0.01 4 1",
    ]
    path = written(tmp_path, "\n".join([*settings, "a.mod", "a.sta", *[""] * 5, "a.cnv", "", "run01"]))
    with pytest.warns(GeocrustWarning, match="iqf"):
        control = geocrust.read(path, ControlFile)
    assert [control.settings[name] for name in ("iuseelev", "iusestacorr", "ittmax")] == [1, 0, 4]
    assert control.files["events"].name == "a.cnv"


@pytest.mark.parametrize("name", ["hypoinverse/event.arc", "hypo71/hypo71.phs"])
def test_polarities_and_rays_reach_quakeml(name):
    picks = geocrust.read(EXAMPLES / name)
    placed = picks.events.assign(time=T0, lon=20, lat=45)
    event = Picks(placed, picks.table.assign(takeoff=110.5, azimuth=12.0)).to_obspy()[0]
    assert [pick.polarity for pick in event.picks[:2]] == ["positive", None]
    assert (event.origins[0].arrivals[0].takeoff_angle, event.origins[0].arrivals[0].azimuth) == (110.5, 12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("1675ES", "1275ES", "S comes before P"), ("IPU020210304", "IPU020210303", "before their origin")],
)
def test_impossible_times_are_named(old, new, message, tmp_path):
    path = written(tmp_path, (EXAMPLES / "hypoinverse/event.arc").read_text().replace(old, new))
    with pytest.warns(GeocrustWarning, match=message):
        check_picks(geocrust.read(path), path)


# Pickers and associators


@pytest.mark.parametrize(
    "text",
    [
        "event_idx,pick_idx,residual,station,phase,time\n0,0,0.01,XX.AAA.,P,1614834373.937",
        "event_idx,id,timestamp,prob,type\n0,XX.AAA.,2021-03-04 05:06:13.937,0.8,p",
        "station_id,phase_time,phase_score,phase_type,event_index\nXX.AAA..HH,2021-03-04T05:06:13.937,0.8,P,0",
        "trace_id,start_time,end_time,peak_time,peak_value,phase\n"
        "XX.AAA.,2021-03-04T05:06:13.5,2021-03-04T05:06:14.5,2021-03-04T05:06:13.937,0.8,P",
        "file_name,begin_time,station_id,phase_index,phase_time,phase_score,phase_type\n"
        "a.mseed,2021-03-04T05:06:00,XX.AAA..HH,1393,2021-03-04T05:06:13.937,0.8,P",
        "idx,time,x,y,z,picks,latitude,longitude,depth,event_idx,pick_idx,residual,station,phase,time_pick\n"
        "0,1614834370,1,2,8,1,45,20,8,0,5,0.01,XX.AAA.,P,1614834373.937",
    ],
)
def test_pickers_tables(text, tmp_path):
    picks = geocrust.read(written(tmp_path, text))
    assert picks.table.loc[0, ["phase", "time"]].tolist() == ["P", T0 + pd.Timedelta("3937ms")]
    assert picks.events["time"].dropna().tolist() == [T0] * ("time_pick" in text)
    for name in ("AAA", "XX.AAA.", "XX.AAA..BH"):
        assert picks.station_rows(Stations({"station": ["B", name], "lon": 20, "lat": 45})).tolist() == [1]


@pytest.mark.parametrize(
    "text",
    [
        "time,magnitude,sigma_time,event_index,x(km),y(km),z(km),longitude,latitude,depth_km\n"
        "2021-03-04T05:06:10.0,1.0,0.1,7,1,2,8,20.0,45.0,8",
        "idx,time,x,y,z,picks,latitude,longitude,depth\n7,1614834370,1,2,8,10,45,20,8",
        "id,time,latitude,longitude,depth,type\n7,2021-03-04T05:06:10,45,20,8,earthquake",
    ],
)
def test_associators_events(text, tmp_path):
    events = geocrust.read(written(tmp_path, text), Picks).events
    assert events.loc[0, ["event", "time", *PLACE]].tolist() == ["7", T0, 20, 45, 8]


def test_the_unassociated_picks_of_a_table_of_floats_are_left_out(tmp_path):
    text = "event_index,station_id,phase_type,phase_time\n0.0,A,P,2021-03-04\n-1.0,A,P,2021-03-05"
    assert geocrust.read(written(tmp_path, text)).events["event"].tolist() == ["0"]


def test_picks_that_no_one_associated_are_not_one_event(tmp_path):
    rows = ["a,XX.A.,2021-03-04T05:06:13,0.9,P,-0.9", "b,XX.A.,2021-03-04T05:07:13,0.9,P,0.2"]
    text = "\n".join(["file_name,station_id,phase_time,phase_score,phase_type,phase_polarity", *rows])
    picks = geocrust.read(written(tmp_path, text))
    assert picks.events["event"].tolist() == ["a", "b"] and picks.polarities.tolist() == [-1, 0]
    with pytest.raises(GeocrustError, match="not sorted into events"):
        geocrust.read(written(tmp_path, text.replace("b,", "a,")))
