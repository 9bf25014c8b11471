"""What is read is checked for physical sense, whatever its format; and formats that are not read are named."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Stations
from geocrust.core.model.placeholders import far_placeholders

pytestmark = pytest.mark.filterwarnings("error::geocrust.GeocrustWarning")


def cube(depth, vp, **attrs):
    values = np.broadcast_to(np.reshape(vp, (-1, 1, 1)), (len(depth), 2, 2))
    axes = {"depth": ("depth", depth, {"units": "km"} | attrs), "lat": [10.0, 11], "lon": [20.0, 21]}
    return xr.Dataset({"vp": (("depth", "lat", "lon"), values)}, axes)


def test_a_model_in_the_air(tmp_path):
    cube([-15.0, -5, 0], [7.0, 6, 5]).to_netcdf(tmp_path / "m.nc")
    with pytest.raises(GeocrustError, match="lies in the air"):
        geocrust.read(tmp_path / "m.nc")
    assert geocrust.read(cube([-15.0, -5, 0], [7.0, 6, 5], positive="up")).sample(20, 10, 15)["vp"] == 7


@pytest.mark.parametrize(
    ("depth", "vp", "unit", "message"),
    [
        ([0.0, 10, 30, 50], [8.0, 7, 6, 5], "km", "upside down"),
        ([0.0, 10, 30, 50], [5.0, 6, 7, 8], "m", "heading of metres"),
    ],
)
def test_unlikely_models(depth, vp, unit, message):
    for source in (cube(depth, vp, units=unit), pd.DataFrame({f"depth_{unit}": depth, "vp": vp})):
        with pytest.warns(GeocrustWarning, match=message):
            geocrust.read(source, geocrust.Medium)


def test_a_low_velocity_zone_is_no_fault():
    profile = geocrust.read(pd.DataFrame({"depth": [50, 100, 150, 200], "vs": [4.7, 4.5, 4.3, 4.2]}))
    assert profile.sample(0, 0, 75)["vs"] == pytest.approx(4.6)


@pytest.mark.parametrize(
    ("elevation", "message"),
    [([120, 300, -9999], "placeholder"), ([120, 300, -999], "placeholder"), ([0.125, 1.342, 0.871], "km")],
)
def test_unlikely_elevations_in_any_format(elevation, message, tmp_path):
    table = {"station": list("ABC"), "lon": [20.5, 21, 22], "lat": 45.0, "elevation": elevation}
    geocrust.export(Stations(table), format="gtsrce", output=tmp_path / "stations")
    with pytest.warns(GeocrustWarning, match=message):
        geocrust.read(tmp_path / "stations", Stations)


def test_row_numbers_taken_for_longitudes(tmp_path):
    (tmp_path / "t.txt").write_text("1 45.0012 20.001\n2 45.0023 20.002\n3 45.0034 20.003\n")
    with pytest.warns(GeocrustWarning, match="row numbers"):
        geocrust.read(tmp_path / "t.txt")


def test_one_bad_clock_is_a_warning_and_milliseconds_an_error():
    table = pd.DataFrame({"station": list("ABC"), "lon": [20, 21, 22], "lat": 45, "elevation": 0})
    with pytest.warns(GeocrustWarning, match="delays of over 10 s: C"):
        assert geocrust.read(table.assign(delay_s=[0.1, -0.2, 35.1]), Stations).table["delay_s"].max() == 35.1
    with pytest.raises(GeocrustError, match="delay_s_ms"):
        geocrust.read(table.assign(delay_s=[100, -200, 350]), Stations)


def test_a_true_depth_of_9999_m_is_kept():
    assert not far_placeholders(np.array([-10900.0, -9999, -6000])).any()
    assert not far_placeholders(np.array([120.0, 999, 300])).any()
    assert not far_placeholders(np.array([-3000.0, -999, -4000])).any()
    assert far_placeholders(np.array([-4000.0, -9999, 800])).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:12\nsize 1234\n", "Git LFS"),
        (b"GOCAD TSurf 1\nVRTX 1 2 3 4\nVRTX 2 3 4 5\n", "GOCAD"),
        (b"MATLAB 5.0 MAT-file\0\0", "MATLAB"),
        (b"\xd0\xcf\x11\xe0\0\0", "Excel 97"),
        (b"210304 0506 10.00 45N00.00 020E00.00   8.00   1.00\nAAAAIP-0  3.94BBBBIP-1  3.70\n\n", "SIMULPS"),
    ],
)
def test_formats_that_are_known_and_not_read(content, name, tmp_path):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(GeocrustError, match=f"this is .*{name}"):
        geocrust.info(tmp_path / "f")
