import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import dipping_model

import geocrust
from geocrust import GeocrustError

DELPH = "Cascadia-ANT+RF-Delph2018.r0.1"


def linear(lon, lat, depth):
    return 6 + 0.01 * (lon % 360 - 180) + 0.02 * lat + 0.03 * depth


def dataset(lon=(178.0, 179, 180, 181), lat=(-41.0, -40, -39), depth=(0.0, 2, 4, 10, 20)):
    grid = xr.Dataset(coords={"depth": list(depth), "latitude": list(lat), "longitude": list(lon)})
    grid["vp"] = linear(grid.longitude, grid.latitude, grid.depth).transpose("depth", "latitude", "longitude")
    grid.depth.attrs["units"], grid.vp.attrs["units"] = "km", "km.s-1"
    return grid


def read(grid, tmp_path, **options):
    grid.to_netcdf(tmp_path / "grid.nc", **options)
    return geocrust.read(tmp_path / "grid.nc")


@pytest.mark.parametrize(
    ("name", "point", "values"),
    [
        ("PNW10-S_kmps.nc", (-123, 45, 20), {"vs": 3.865}),
        ("casc1.6-velmdl.r1.1-n4.nc", (-123.010177, 45.151676, 20), {"vp": 6.117, "vs": 3.586}),
        (f"{DELPH}.nc", (-123, 45, 20), {"vs": 3.7926}),
        (f"{DELPH}.csv.gz", (237, 45, 20), {"vs": 3.7926}),
        ("SPani_vp.nc", (-2.5, 42.5, 50), {"vp": 7.2774}),
    ],
)
def test_real_files_give_their_check_values(data, name, point, values):
    model = geocrust.read(data / "emc" / name)
    assert model.field_names == list(values)
    assert model.sample(*point, list(values)) == pytest.approx(values, abs=1e-5)


def test_every_node_of_a_real_file_is_kept_and_empty_ones_stay_empty(data):
    with xr.open_dataset(data / "emc" / f"{DELPH}.nc") as file:
        depth, lat, lon = np.meshgrid(file.depth, file.latitude, file.longitude, indexing="ij")
        for ending in ("nc", "csv.gz"):
            found = geocrust.read(data / "emc" / f"{DELPH}.{ending}").sample(lon, lat, depth)["vs"]
            assert_allclose(found, file.Vs)


def test_a_flat_file_gives_maps(data):
    maps = geocrust.read(data / "emc/Crustal_Thickness_Error.nc").maps
    assert list(maps) == ["thickness", "thickness_sigma"]
    assert np.isnan(maps["thickness"]).sum() == 394


def test_a_model_with_sea_goes_to_nonlinloc_as_rock(data, tmp_path):
    source = data / "emc/casc1.6-velmdl.r1.1-n4.nc"
    geocrust.export(source, format="nlloc", output=tmp_path / "n", region=(-127, -123, 44, 46), spacing=5)
    found = geocrust.read(tmp_path / "n").sample(-126.5, 45, 1.0)
    assert found["vp"] > 1.6
    assert found["vs"] > 0.6


def in_metres_upward(grid):
    grid = grid.assign_coords(depth=("depth", -1000 * grid.depth.data, {"units": "meters", "positive": "up"}))
    return grid.assign(vp=(1000 * grid.vp).assign_attrs(units="m/s"))


@pytest.mark.parametrize(
    "change",
    [
        lambda grid: grid.transpose("longitude", "depth", "latitude"),
        lambda grid: grid.isel(latitude=slice(None, None, -1), longitude=slice(None, None, -1)),
        lambda grid: grid.assign_coords(longitude=(grid.longitude + 180) % 360 - 180).sortby("longitude"),
        lambda grid: grid.rename(longitude="LON", latitude="Lat", vp="VP").expand_dims("time"),
        lambda grid: grid.assign(vp=(1000 * grid.vp).drop_attrs()),
        lambda grid: grid.assign(vp=grid.vp.assign_attrs(long_name="P-wave velocity")).rename(vp="v"),
        in_metres_upward,
    ],
)
def test_layouts_and_units_do_not_change_the_values(change, tmp_path):
    lon, lat, depth = np.random.default_rng(0).uniform((178, -41, 0), (181, -39, 20), (50, 3)).T
    model = read(change(dataset()), tmp_path)
    assert_allclose(model.sample(lon, lat, depth)["vp"], linear(lon, lat, depth))
    assert np.isnan(model.sample(0, -40, 5)["vp"])


def test_a_meridian_given_twice_closes_the_globe(tmp_path):
    model = read(dataset(lon=np.arange(-3.0, 358, 4)), tmp_path)
    assert model.sample(355, -40, 0)["vp"] == pytest.approx(linear(355, -40, 0))


def test_water_and_air_do_not_blend_into_rock(tmp_path):
    grid = dataset()
    grid["vs"] = grid.vp / 2
    grid.vp[:2, :, 0], grid.vs[:2, :, 0] = 1.5, 0
    grid.vp[:1, :, 3] = grid.vs[:1, :, 3] = np.nan
    model = read(grid, tmp_path)
    found = model.sample_surfaces([178, 179, 181], -40)
    assert_allclose([found["top"], found["water_base"]], [[0, 0, 2], [3, 0, 2]])
    assert_allclose(model.sample(178, -40, [2.9, 3.1])["vp"], [1.5, linear(178, -40, 4)])
    assert_allclose(
        model.sample([178, 181], -40, 0, rock=True)["vp"], linear(np.r_[178, 181], -40, np.r_[4, 2])
    )


def test_a_deep_hole_is_a_gap_and_not_the_ground(tmp_path):
    grid = dataset()
    grid.vp[:4, :, 1] = np.nan
    with pytest.raises(GeocrustError, match="has no vp at 12 nodes"):
        geocrust.export(read(grid, tmp_path), format="nlloc", output=tmp_path / "n")


@pytest.mark.parametrize("step", [1, -1])
def test_a_depth_given_twice_is_a_sharp_moho(step, tmp_path):
    grid = dataset(depth=(0.0, 30, 30, 60))
    grid.vp[2:] = 8.0
    model = read(grid.isel(depth=slice(None, None, step)), tmp_path)
    assert model.sample_surfaces(179, -40)["moho"] == 30
    assert_allclose(model.sample(179, -40, [29.9, 30.1])["vp"], [linear(179, -40, 29.9), 8])


def test_a_southern_utm_grid_is_placed_by_its_longitudes(tmp_path):
    x, y = np.meshgrid(np.arange(3e5, 4e5, 2e4), np.arange(62e5, 63e5, 2e4))
    lon, lat = pyproj.Proj("EPSG:32719")(x, y, inverse=True)
    variables = {"longitude": lon, "latitude": lat, "moho": x / 1e4}
    grid = xr.Dataset({k: (("y", "x"), v) for k, v in variables.items()}, {"x": x[0], "y": y[:, 0]})
    assert_allclose(read(grid, tmp_path).sample_surfaces(lon, lat)["moho"], x / 1e4)
    with pytest.raises(GeocrustError, match="no CRS that it names"):
        read(grid.assign(latitude=grid.latitude + 0.1), tmp_path)


def test_wrong_units_and_short_files_are_refused(tmp_path):
    with pytest.raises(GeocrustError, match="impossible in km/s"):
        read(dataset().assign(vp=lambda grid: (grid.vp * 1000).assign_attrs(units="km/s")), tmp_path)
    for format in ("NETCDF3_CLASSIC", "NETCDF4"):
        dataset().to_netcdf(tmp_path / "whole.nc", format=format)
        (tmp_path / "short.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:-24])
        with pytest.raises(GeocrustError, match=r"short\.nc: this netCDF file is cut short"):
            geocrust.read(tmp_path / "short.nc")


def test_what_is_written_follows_the_standard(tmp_path):
    options = {"attribute": ["author_name=A. Author"], "depths": (-1, 50), "spacing": 20}
    fidelity = geocrust.export(dipping_model(), format="emc", output=tmp_path / "m.nc", **options)
    assert fidelity["density"]["largest"] < 0.6
    with netCDF4.Dataset(tmp_path / "m.nc") as file:
        assert file.data_model == "NETCDF4_CLASSIC"
        assert (file.author_name, file.grid_dim, file.Conventions) == ("A. Author", "3D", "CF-1.0")
        assert (file.geospatial_lon_min, file.geospatial_vertical_max) == (15, 50)
        assert file["vp"].dimensions == ("depth", "latitude", "longitude")
        assert {"long_name", "display_name", "units"} <= set(file["vp"].ncattrs())
        assert file["vp"][0].mask.all()
        assert_allclose(file["density"][[1, -1], 1, 1], [2.7, 3.3], rtol=1e-6)


def test_geocsv_and_netcdf_hold_the_same_nodes_across_180(tmp_path):
    model = dipping_model((-181, -179, -41, -40))
    reports = [geocrust.export(model, format=name, output=tmp_path / name) for name in ("emc", "geocsv")]
    assert reports[0]["vp"] == pytest.approx(reports[1]["vp"], abs=1e-4)
    for name in ("emc", "geocsv"):
        again = geocrust.read(tmp_path / name)
        assert_allclose(again.grid.x[[0, -1]], [179, 181])
        assert again.sample(-179.5, -40.3, 9.5)["vp"] == pytest.approx(
            model.sample(-179.5, -40.3, 9.5)["vp"], 1e-5
        )


def test_geocsv_names_the_faulty_line(tmp_path):
    header = "# dataset:GeoCSV2.0\n# delimiter: ,\n# z_column: depth\n# z_units: km\nlat,lon,depth,vs\n"
    rows = "".join(f"{lat},{lon},{depth},3.5\n" for lat in (1, 2) for lon in (1, 2) for depth in (0, 5))
    for ending, message in (
        ("1,1,0,3\n", "line 14: this node is given twice"),
        ("1,3", "line 14: expected 4"),
    ):
        (tmp_path / "m.csv").write_text(header + rows + ending)
        with pytest.raises(GeocrustError, match=message):
            geocrust.read(tmp_path / "m.csv")
