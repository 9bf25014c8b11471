"""Sensors at the surface and in boreholes, and ObsPy's own objects."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station

import geocrust
from geocrust import GeocrustWarning, Stations
from geocrust.io.obspy_objects import from_catalog, from_inventory

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def inventory(*channels, ground=120):
    own = [Channel(code, location, 45, 20, elevation, depth) for location, code, elevation, depth in channels]
    return Inventory([Network("XX", [Station("AAA", 45, 20, ground, own)])])


def elevations(stations, *sensors):
    rows = stations.find(["AAA"] * len(sensors), None, sensors)
    return stations.table["elevation"][rows].tolist()


@pytest.mark.parametrize("name", ["STATIONXML", "STATIONTXT"])
@pytest.mark.parametrize("stated", [-1880, 120], ids=["the sensor's elevation", "the ground's"])
def test_a_borehole_has_a_place_for_each_sensor(name, stated, tmp_path):
    channels = [
        ("01", "HHZ", stated, 2000),
        ("00", "HHZ", 120, 0),
        ("00", "HNZ", 118, 2),
        ("", "LDO", 120, 0),
    ]
    inventory(*channels).write(str(tmp_path / "in"), name)
    stations = geocrust.read(tmp_path / "in")
    assert len(stations) == 2
    assert elevations(stations, "01.HH", "00.HH", "00.HN") == [-1880, 120, 120]
    for ours in ("stationxml", "fdsn-text", "csv"):
        geocrust.export(stations, format=ours, output=tmp_path / ours)
        assert elevations(geocrust.read(tmp_path / ours, Stations), "01.HH", "00.HN") == [-1880, 120]
    assert stations.to_obspy().get_coordinates("XX.AAA.01.HHZ")["local_depth"] == 2000


def test_a_barometer_does_not_bring_a_station_to_the_surface():
    stations = from_inventory(inventory(("", "EHZ", 120, 150), ("", "LDO", 120, 0)))
    assert stations.table[["elevation", "overburden"]].to_numpy().tolist() == [[-30, 150]]


def test_the_depth_of_water_is_not_counted_twice():
    assert elevations(from_inventory(inventory(("", "HHZ", -3000, 3000), ground=-3000)), ".HH") == [-3000]


def test_a_closed_sensor_at_an_old_site_is_not_a_second_place():
    moved = inventory(("", "HHZ", 120, 0))
    old = Channel("EHZ", "", 45.1, 20, 900, 0, end_date=obspy.UTCDateTime(2001, 1, 1))
    moved[0][0].channels.append(old)
    with pytest.warns(GeocrustWarning, match="the latest was taken: AAA"):
        assert from_inventory(moved).table[["lat", "elevation"]].to_numpy().tolist() == [[45, 120]]


def test_obspys_example_objects():
    example = obspy.read_inventory()
    table = from_inventory(example).table.set_index("station")
    assert list(table.index) == ["FUR", "WET", "RJOB"]
    for network in example:
        for station in network:
            place = [station.longitude, station.latitude, station.elevation]
            assert table.loc[station.code, ["lon", "lat", "elevation"]].tolist() == place
    origins = [event.origins[0] for event in obspy.read_events()]
    events = from_catalog(obspy.read_events()).events
    assert events["time"].tolist() == [origin.time.datetime for origin in origins]
    expected = [[origin.longitude, origin.latitude, origin.depth / 1000] for origin in origins]
    np.testing.assert_allclose(events[["lon", "lat", "depth"]], expected)


@pytest.mark.parametrize("name", ["EB_response_sc3ml", "channel_level.sc3ml"])
def test_seiscomps_inventory_reads_as_in_obspy(name):
    path = Path(obspy.__file__).parent / "io" / "seiscomp" / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this ObsPy has no sample files")
    assert geocrust.read(path).table.equals(from_inventory(obspy.read_inventory(path)).table)


def test_a_channel_list_that_a_spreadsheet_saved_keeps_its_meaning(tmp_path):
    (tmp_path / "in.csv").write_text(
        "Network,Station,Location,Channel,Latitude,Longitude,Elevation,Depth,Start Time,End Time\n"
        "XX,AAA,00,HHZ,45,20,120,0,2020-01-01,\n"
        "XX,AAA,01,HHZ,45,20,-1880,2000,2020-01-01,\n"
    )
    assert elevations(geocrust.read(tmp_path / "in.csv"), "00.HH", "01.HH") == [120, -1880]
