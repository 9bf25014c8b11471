"""Picks with a bad clock, polarities, and stations with several sensors."""

import numpy as np
import pandas as pd
import pytest

from geocrust import GeocrustError, GeocrustWarning, Picks, Stations

ORIGIN = pd.Timestamp("2021-03-04T05:06:10")


def picks_of(**columns):
    seconds = columns.pop("seconds", np.arange(len(columns["station"])))
    table = {"event_index": 0, "phase": "P", "time": ORIGIN + pd.to_timedelta(seconds, unit="s"), **columns}
    return Picks(pd.DataFrame({"time": [ORIGIN], "lon": 20.0, "lat": 45.0}), pd.DataFrame(table))


def test_a_bad_clock_gives_an_interval_and_no_absolute_time():
    picks = picks_of(
        station=["A", "A", "B", "B", "C"],
        phase=["P", "Sg", "P", "S", "P"],
        seconds=[104, 107.5, 3, 5, 50],
        quality=[9, 1, 0, 0, 9],
        bad_clock=[True, True, False, None, True],
    )
    assert picks.weights().tolist() == [0, 0, 1, 1, 0]
    assert picks.classes().tolist() == [4, 4, 0, 0, 4]
    assert picks.first_arrivals().tolist() == [False, False, True, True, False]
    assert picks.s_minus_p().iloc[0].tolist() == pytest.approx([0, 0, 1, 3.5, 0.1, 0.2, 0.05**0.5])
    assert len(picks.s_minus_p()) == 1
    assert picks_of(station=["A"]).s_minus_p().empty


def test_polarities_in_any_spelling():
    marks = ["U", "c", "+", "positive", "d", "-", -1, "?", None]
    assert picks_of(station=["A"] * 9, polarity=marks).polarities.tolist() == [1, 1, 1, 1, -1, -1, -1, 0, 0]


BOREHOLE = pd.DataFrame(
    {
        "station": ["A", "A", "A", "A", "B"],
        "location": ["01", "00", "", "", "00"],
        "channel": ["HHZ", "HHZ", "HNZ", "DP1", "HHZ"],
        "elevation": [-2000, 0, 0, -300, 5],
        "lon": 20.0,
        "lat": 45.0,
    }
)


def test_a_pick_finds_its_sensor():
    stations = Stations(BOREHOLE)
    assert stations.table["sensor_codes"].tolist() == ["01.HH", "00.HH .HN", ".DP", ""]
    picks = picks_of(
        station=["A", "A", "A", "A", "XX.A.01.HH", "B", "Z"],
        location=["01", "00", "--", "", "", "10", ""],
        channel=["", "HHE", "DP2", "HNE", "", "", ""],
    )
    assert picks.station_rows(stations).tolist() == [0, 1, 2, 1, 0, 3, -1]
    again = Stations(stations.table).table
    assert stations.find(again["station"], None, again["sensor_codes"]).tolist() == [0, 1, 2, 3]


def test_a_pick_that_names_no_sensor_goes_to_the_highest_with_a_warning():
    with pytest.warns(GeocrustWarning, match="highest was taken: A"):
        assert picks_of(station=["A"]).station_rows(Stations(BOREHOLE)).tolist() == [1]


def test_one_sensor_cannot_be_at_two_places():
    with pytest.raises(GeocrustError, match="listed twice"):
        Stations(BOREHOLE.assign(location="", channel="HHZ"))


def test_tables_and_summaries():
    picks = picks_of(station=["A", "B"])
    assert repr(picks) == "<Picks: 2 picks of 1 events at 2 stations>"
    assert picks.to_pandas().loc[1, ["event", "station", "origin_time", "lon"]].tolist() == [
        "1",
        "B",
        ORIGIN,
        20,
    ]
    assert picks.to_obspy()[0].picks[1].time.datetime == ORIGIN + pd.Timedelta(seconds=1)
    assert Stations(BOREHOLE[-1:]).to_obspy()[0][0].elevation == 5
