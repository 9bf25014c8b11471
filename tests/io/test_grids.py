"""2-D grids and polygons of other programs, against GDAL's reading where it is installed."""

import json
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import geocrust
from geocrust import GeocrustError, GeocrustWarning
from geocrust.workflows.polygons import inside_polygons

EXAMPLES = Path(__file__).parent / "examples"


@pytest.mark.parametrize(
    ("name", "north_west"),
    [("esri-grid", (20.25, 11.25)), ("geotiff", (20.25, 11.25)), ("surfer", (20, 11)), ("gmt3", (20, 11))],
)
def test_each_format_puts_its_values_in_their_places(name, north_west):
    """Each example rises from 31 in the north-west, by 1 for each step of 0.5° east or south."""
    if name == "geotiff":
        pytest.importorskip("rasterio")
    model = geocrust.read(next((EXAMPLES / name).iterdir()), format=name)
    lon, lat = north_west
    (values,) = model.sample_surfaces([lon, lon + 1.5, lon + 0.25], [lat, lat, lat - 1]).values()
    np.testing.assert_allclose(values, [31, 34, 33.5])


@pytest.mark.parametrize("driver", ["GSAG", "GSBG", "GS7BG", "AAIGrid", "GTiff"])
def test_a_projected_grid_as_gdal_writes_it(driver, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    from rasterio import shutil, warp

    values = np.random.default_rng(0).uniform(-500, 3000, (1, 5, 7)).astype("f4")
    values[0, 1, 2] = -32768
    place = {"crs": "EPSG:32719", "transform": rasterio.Affine(2000, 0, 350000, 0, -2000, 6300000)}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 7, 5, 1, dtype="float32", nodata=-32768, **place
    ) as file:
        file.write(values)
        lon, lat = warp.transform(file.crs, "EPSG:4326", *file.xy(*np.indices((5, 7)).reshape(2, -1)))
    shutil.copy(tmp_path / "a.tif", tmp_path / "grid", driver=driver)
    options = {}
    if driver.startswith("GS"):  # Surfer's files have no place for a CRS
        with pytest.raises(GeocrustError, match="surfer:crs="):
            geocrust.read(tmp_path / "grid")
        options = {"crs": "EPSG:32719"}
        assert geocrust.info(tmp_path / "grid", from_="surfer:crs=EPSG:32719")["crs"] == "EPSG:32719"
    found = geocrust.read(tmp_path / "grid", **options).sample_surfaces(lon, lat)["value"]
    np.testing.assert_allclose(found, np.where(values == -32768, np.nan, values).ravel(), atol=1e-2)


def test_old_gmt_cells_with_packed_values(tmp_path):
    with netCDF4.Dataset(tmp_path / "g.grd", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("side", 2)
        file.createDimension("xysize", 4)
        for name, pair in {"x_range": [170, 190], "y_range": [-20, -10], "dimension": [2, 2]}.items():
            file.createVariable(name, "f8", "side")[:] = pair
        z = file.createVariable("z", "i2", "xysize")
        z[:] = [10, 20, 30, 40]
        z.setncatts({"node_offset": 1, "scale_factor": 0.5, "add_offset": 100.0})
    found = geocrust.read(tmp_path / "g.grd").sample_surfaces([175, -175], [-12.5, -17.5])["z"]
    np.testing.assert_allclose(found, [105, 120])


def test_an_undeclared_placeholder_is_no_value(tmp_path):
    text = (EXAMPLES / "surfer" / "moho.grd").read_text().replace("33 34 35 36", "-9999 34 35 36")
    (tmp_path / "g.grd").write_text(text)
    with pytest.warns(GeocrustWarning, match="-9999 at 1 nodes"):
        assert np.isnan(geocrust.read(tmp_path / "g.grd").maps["value"][0, 0])


def test_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(GeocrustError, match=r"geocrust\[gis\]"):
        geocrust.read(EXAMPLES / "geotiff" / "moho.tif")


@pytest.mark.parametrize(
    ("attrs", "name"),
    [
        ({"long_name": "Shear Velocity", "units": "km/s"}, "vs"),
        ({"long_name": "S-velocity in %", "units": "percent"}, "dvs"),
        ({"long_name": "P-wave Velocity Perturbation", "display_name": "dVp (%)"}, "dvp"),
        ({"long_name": "Horizontally Polarized Shear Velocity", "units": "kmps"}, "vsh"),
        ({"long_name": "S velocity error", "units": "percent"}, "v"),
    ],
)
def test_a_netcdf_variable_goes_by_its_description(attrs, name):
    axes = {"depth": ("depth", [50.0, 100], {"units": "km_downward"}), "lat": [10.0, 11], "lon": [20.0, 21]}
    model = geocrust.read(xr.Dataset({"v": (("depth", "lat", "lon"), np.full((2, 2, 2), 4.4), attrs)}, axes))
    assert (model.field_names, model.levels.tolist()) == ([name], [50, 100])


WEST = ["20 10", "21 10", "21 11", "20 11"]
EAST = ["23 10", "24 10", "24 11", "23 11"]
SEVERAL = {
    "gmt": ["> first", *WEST, "> second", *EAST],
    "closed": [*WEST, WEST[0], *EAST, EAST[0]],
    "closed, with a gap": [*WEST, WEST[0], "", *EAST, EAST[0]],
    "nan": [*WEST, "NaN NaN", *EAST],
    "named": ["lon lat name", *(f"{c} a" for c in WEST), *(f"{c} b" for c in EAST)],
    "a hole": [">", "20 10", "24 10", "24 11", "20 11", "> -Ph", "21 10.1", "23 10.1", "23 10.9", "21 10.9"],
}


def inside(path):
    return inside_polygons(path, np.array([20.5, 22, 22, 23.5]), np.array([10.5, 10.2, 10.8, 10.5])).tolist()


@pytest.mark.parametrize("form", SEVERAL)
def test_several_polygons_in_one_table(form, tmp_path):
    (tmp_path / "p.txt").write_text("\n".join(SEVERAL[form]))
    assert inside(tmp_path / "p.txt") == [True, False, False, True]


@pytest.mark.parametrize("name", ["p.shp", "p.gpkg", "p.geojson"])
def test_projected_polygons_of_a_gis(name, tmp_path):
    pyogrio = pytest.importorskip("pyogrio")
    import shapely

    # In UTM zone 34, the meridians 20° to 24° lie at about 391, 500, 609, 719 and 828 km.
    boxes = [shapely.box(x, 1105e3, x + 110e3, 1216e3) for x in (390e3, 719e3)]
    pyogrio.raw.write(
        tmp_path / name, shapely.to_wkb(boxes), [], [], geometry_type="Polygon", crs="EPSG:32634"
    )
    assert inside(tmp_path / name) == [True, False, False, True]


def test_lines_beside_polygons_are_named(tmp_path):
    square = {"type": "Polygon", "coordinates": [[[20, 10], [21, 10], [21, 11], [20, 11], [20, 10]]]}
    line = {"type": "LineString", "coordinates": [[23, 10], [24, 11]]}
    (tmp_path / "p.json").write_text(json.dumps({"type": "GeometryCollection", "geometries": [square, line]}))
    with pytest.warns(GeocrustWarning, match="1 points or lines"):
        assert inside(tmp_path / "p.json") == [True, False, False, False]
