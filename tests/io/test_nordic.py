"""Nordic, against ObsPy's reader and against the format's own definition."""

import contextlib
import io
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Picks, Stations

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLES = Path(obspy.__file__).parent / "io" / "nordic" / "tests" / "data"
ORIGIN = f"{' 2021  3 4 0506 10.0 L  45.000  20.000  8.0  TST  5 0.1':79}1"
HEADING = " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7"
BAD_CLOCK = [
    " AAA  HZ IP   9 C  5 6 14.74",
    " AAA  HZ IS   1    5 6 17.55",
    " BBB  HZ IP     D  5 6 13.66",
    " BBB  HZ IS        5 6 16.28",
]


def read(folder, *lines):
    (folder / "in").write_text("\n".join([*lines, "", ""]))
    return geocrust.read(folder / "in")


def assert_as_in_obspy(path):
    ours = geocrust.read(path)
    with contextlib.redirect_stdout(io.StringIO()):
        catalog = obspy.read_events(path, "NORDIC")
    assert len(ours.events) == len(catalog)
    for index, event in enumerate(catalog):
        origin, row = event.origins[0], ours.events.loc[index]
        assert row["time"] == origin.time.datetime
        place = np.array([origin.longitude, origin.latitude, origin.depth], dtype=float) / [1, 1, 1000]
        np.testing.assert_allclose(row[["lon", "lat", "depth"]].astype(float), place)
        theirs = [
            (
                pick.waveform_id.station_code,
                pick.phase_hint,
                pick.time.datetime,
                int(pick.get("extra", {}).get("nordic_pick_weight", {}).get("value", 0)),
                {"positive": "U", "negative": "D"}.get(pick.polarity, ""),
            )
            for pick in event.picks
            if pick.phase_hint[:1] in ("P", "S")
        ]
        own = ours.table[
            (ours.table["event_index"] == index) & ours.table["phase"].str.startswith(("P", "S"))
        ]
        assert (
            list(own[["station", "phase", "time", "quality", "polarity"]].itertuples(index=False)) == theirs
        )


@pytest.mark.parametrize(
    "name",
    [
        "01-0411-15L.S201309",
        "03-0345-23L.S202101",
        "Sfile_extra_header",
        "Sfile_no_location",
        "collect.out",
        "dos-file.sfile",
        "sfile_highaccuracy",
        "sfile_long_phase",
        "sfile_over_day",
        "sfile_over_day_zeros",
        "sfile_seconds_overflow",
    ],
)
def test_real_files_read_as_in_obspy(name):
    if not (SAMPLES / name).exists():
        pytest.skip("this ObsPy has no sample files")
    assert_as_in_obspy(SAMPLES / name)


def test_a_network_catalogue_reads_as_in_obspy(data):
    assert_as_in_obspy(data / "hypocenter/new-zealand/select.out")


def test_lines_of_type_4_are_picks_and_amplitudes_are_not(tmp_path):
    picks = read(
        tmp_path,
        ORIGIN,
        HEADING,
        " AAA  HZ IP        5 6 13.94",
        f"{' CCC  HZ IP        5 6 14.10':79}4",
        " BBB  HZ  I        5 6 17.20       120.5 0.30",
        " BBB  HZ  IAML     5 6 17.20       120.5 0.30",
        " BBB  HZ IS        5 6 16.28       120.5 0.30",
    )
    assert list(picks.table["station"] + picks.table["phase"]) == ["AAAP", "CCCP", "BBBS"]


def test_lines_that_are_not_used_are_named(tmp_path):
    with pytest.warns(GeocrustWarning) as caught:
        picks = read(tmp_path, ORIGIN, HEADING, BAD_CLOCK[2], f"{BAD_CLOCK[3]:79}3", " CCC  HZ IP")
    assert len(picks) == 1
    assert [str(warning.message)[-9:] for warning in caught] == ["(line 4).", "(line 5)."]
    with pytest.raises(GeocrustError, match="line 3: expected a number in columns 23-29"):
        read(tmp_path, ORIGIN, HEADING, " AAA  HZ IP        5 6 13.x4")


def test_joined_and_compact_files_keep_their_events_apart(tmp_path):
    later = ORIGIN.replace("0506", "0507")
    joined = read(tmp_path, ORIGIN, BAD_CLOCK[2], later, " AAA  HHZ XX00 IP       1 0507 13.940      C")
    assert joined.table.loc[1, ["event_index", "location", "polarity"]].tolist() == [1, "00", "U"]
    assert len(read(tmp_path, ORIGIN, later).events) == 2


@pytest.mark.parametrize(
    ("name", "options"), [("nordic", {}), ("nordic", {"layout": "new"}), ("quakeml", {}), ("csv", {})]
)
def test_weight_9_is_an_interval_wherever_it_is_written(name, options, tmp_path):
    picks = read(tmp_path, ORIGIN, HEADING, *BAD_CLOCK)
    geocrust.export(picks, format=name, output=tmp_path / "out", **options)
    for found in (picks, geocrust.read(tmp_path / "out")):
        assert found.weights().tolist() == [0, 0, 1, 1]
        assert found.s_minus_p()[["interval", "s_sigma"]].to_numpy().tolist() == [[2.81, 0.2]]
        assert found.polarities.tolist() == [1, 0, -1, 0]


def test_a_bad_clock_from_a_table_gets_weight_9(tmp_path):
    picks = read(tmp_path, ORIGIN, HEADING, *BAD_CLOCK)
    unmarked = Picks(picks.events, picks.table.assign(quality=np.nan).iloc[::-1])
    geocrust.export(unmarked, format="nordic", output=tmp_path / "out")
    assert geocrust.read(tmp_path / "out").table["quality"].tolist() == [0, 0, 0, 9]


def test_obspy_keeps_the_mark_of_a_bad_clock(tmp_path):
    picks = read(tmp_path, ORIGIN, HEADING, *BAD_CLOCK)
    assert [arrival.time_weight for arrival in picks.to_obspy()[0].origins[0].arrivals] == [0, 0, 1, 1]
    for catalog in (picks.to_obspy(), obspy.read_events(tmp_path / "in", "NORDIC")):
        assert geocrust.read(catalog).bad_clock.tolist() == [True, True, False, False]


def test_select_keeps_intervals_without_counting_them(tmp_path):
    stations = Stations(pd.DataFrame({"station": ["AAA", "BBB"], "lon": [20, 20.25], "lat": [45.2, 45.05]}))
    picks = read(tmp_path, ORIGIN, HEADING, *BAD_CLOCK)
    result = geocrust.select(picks=picks, stations=stations)
    assert (result.summary["picks"], result.summary["picks_p"], result.summary["stations"]) == (4, 1, 2)
    assert geocrust.select(picks=picks, stations=stations, max_class=0).summary["picks"] == 2
