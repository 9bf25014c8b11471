import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geocrust
from geocrust import GeocrustError

GRID = {"crs": "EPSG:4326", "region": [15.5, 17.5, 41.5, 43.5], "spacing": 20, "depths": [-2, 60, 2]}


def taken_from(path, **keys):
    return {"sources": [{"path": str(path), **keys}], "interpolator": "nearest"}


def three_layers(path):
    source = taken_from(path)
    layers = [
        {"name": "sediments", "thickness": source, "vp": source},
        {"name": "crust", "base": source, "vp": source},
        {"name": "mantle", "vp": source},
    ]
    return {"grid": GRID, "top": source, "layers": layers}


def test_crust1_gives_a_recipe_its_ground_sediments_crust_and_mantle(data):
    model = geocrust.build(three_layers(data / "crust1"))
    found = model.sample_surfaces(17.5, 41.5)
    assert_allclose([found["top"], found["sediments_base"], found["moho"]], [0.81, 9.31, 32.97])
    vp = model.sample(17.5, 41.5, [1, 9, 10, 50])["vp"]
    assert 1.6 < vp[0] < vp[1] < 5.5
    assert_allclose(vp[2:], [6.0, 8.23])


def test_epcrust_says_that_it_has_no_mantle(data):
    with pytest.raises(GeocrustError, match="has no vp for 'mantle'"):
        geocrust.build(three_layers(data / "epcrust/EPcrust_0_5_alps.txt"))


def test_a_1d_model_holds_everywhere(tmp_path):
    (tmp_path / "m.nd").write_text("0 5.0 3.0\n32 6.6 3.8\nmantle\n32 8.0 4.5\n100 8.0 4.5\n")
    source = {"sources": [str(tmp_path / "m.nd")]}
    layers = [{"name": "crust", "base": source, "vp": source}, {"name": "mantle", "vp": source}]
    model = geocrust.build({"grid": GRID, "layers": layers})
    assert_allclose(model.sample(16.1, 42.2, [10, 31.9, 32.1])["vp"], [5.5, 6.595, 8.0], atol=0.01)


@pytest.mark.parametrize(
    ("name", "attrs", "keys", "top"),
    [
        ("elevation", {"units": "m"}, {}, -1.5),
        ("Band1", {"long_name": "Topography"}, {}, -1.5),
        ("z", {}, {"elevation": True, "unit": "m"}, -1.5),
        ("z", {"units": "meters"}, {"elevation": True}, -1.5),
        ("z", {"units": "m"}, {}, "could be a height or a depth"),
        ("z", {}, {"elevation": True, "unit": "km"}, "impossible for top"),
    ],
)
def test_a_netcdf_topography_sets_the_top(tmp_path, name, attrs, keys, top):
    axes = {"lat": np.arange(41.0, 45), "lon": np.arange(15.0, 19)}
    xr.Dataset({name: (tuple(axes), np.full((4, 4), 1500, "i2"), attrs)}, axes).to_netcdf(
        tmp_path / "dem.grd"
    )
    recipe = {"grid": GRID, "top": taken_from(tmp_path / "dem.grd", **keys), "layers": [{"name": "crust"}]}
    if isinstance(top, str):
        with pytest.raises(GeocrustError, match=top):
            geocrust.build(recipe)
    else:
        assert_allclose(geocrust.build(recipe).top, top)
