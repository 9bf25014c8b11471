"""The errors of a built model: sources that are models, and draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Projection, Region

GRID = {"region": [20, 29, 10, 14], "spacing": 50, "depths": [0, 70, 10]}
MANTLE = {"name": "mantle", "vp": 8.1}
NODES = [a.ravel() for a in np.meshgrid(np.arange(17, 32.1, 0.5), np.arange(7, 17.1, 0.5))]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def build(*layers, grid=GRID, **more):
    return geocrust.build({"grid": grid, "layers": [*layers, MANTLE], **more})


def crust(*sources, **keys):
    return {"name": "crust", "vp": 6.2, "base": {"sources": list(sources), **keys}}


def smooth_moho(lon, lat):
    return 36 + 3 * np.sin(lon) + 0.5 * (lat - 12)


def stations(name="moho.csv", seed=0, shift=0.0):
    """40 depths in the west, with 1 km of noise, about a truth 3 km below `smooth_moho`."""
    random = np.random.default_rng(seed)
    lon, lat = random.uniform((20, 10), (22, 14), (40, 2)).T
    return write(name, lon=lon, lat=lat, moho=smooth_moho(lon, lat) + 3 + shift + random.normal(size=40))


def background(**keys):
    return {"path": write("global.csv", lon=NODES[0], lat=NODES[1], moho=smooth_moho(*NODES)), **keys}


def test_a_background_has_its_misfit_as_error_and_leaves_the_measurements_alone():
    alone, both = build(crust(stations())), build(crust(stations(), background(beyond=150)))
    pd.testing.assert_frame_equal(alone.tables["crust_base_variogram"], both.tables["crust_base_variogram"])
    near, own = (model.sample_surfaces(21, 12) for model in (both, alone))
    assert_allclose(
        [near[k] for k in ("moho", "moho_sigma", "resolved")], [own["moho"], own["moho_sigma"], 1], 0.01
    )
    far = both.sample_surfaces(28, 12)
    assert far["resolved"] == 0
    assert 3 < far["moho_sigma"] < 4
    assert abs(far["moho"] - smooth_moho(28, 12) - 3) < far["moho_sigma"]
    report = both.tables["crust_base_sources"].set_index("kind").loc["model"]
    assert_allclose([report["bias"], report["scatter"]], [-3, 1], atol=0.4)


def test_measurements_correct_a_model_and_its_stated_error_is_not_averaged_away():
    found = build(crust(stations(), background(sigma=4))).sample_surfaces([21, 28], 12)
    assert found["moho"][0] == pytest.approx(smooth_moho(21, 12) + 3, abs=1)
    assert found["moho_sigma"][0] < 1.5
    assert found["moho_sigma"][1] == pytest.approx(4)
    assert_allclose(build(crust(background(sigma=4))).all_maps["moho_sigma"], 4)
    assert not build(crust(background(sigma=4))).maps["resolved"].any()
    assert build(crust(background(kind="measurements"), interpolator="linear")).maps["resolved"].all()
    with pytest.warns(GeocrustWarning, match="times their stated error"):
        build(crust(stations(), background(sigma=0.5)))


def test_a_model_that_overlaps_no_measurement_asks_for_its_error():
    east = NODES[0] > 25
    path = write("east.csv", lon=NODES[0][east], lat=NODES[1][east], moho=smooth_moho(*NODES)[east])
    with pytest.warns(GeocrustWarning, match="Give it a sigma"):
        model = build(crust(stations(), path))
    assert_allclose(
        model.sample_surfaces([21, 28], 12)["moho"],
        smooth_moho(np.array([21, 28]), 12) + np.array([3, 0]),
        atol=1,
    )


def test_the_bias_between_two_sets_of_measurements_is_reported():
    report = build(crust(stations(), stations("other.csv", 1, shift=2))).tables["crust_base_sources"]
    assert_allclose(report["bias"], [-2, 2], atol=0.7)


def test_a_gridded_table_is_the_same_model_as_its_netcdf():
    axes = {"depth": [0.0, 10, 20, 40, 60, 100], "lat": np.arange(9, 15.1), "lon": np.arange(19, 30.1)}
    depth, lat, lon = np.meshgrid(*axes.values(), indexing="ij")
    vp = np.interp(depth, [0, 40, 60, 100], [5.4, 6.7, 7.8, 8.1]) + 0.1 * np.sin(lon) * np.cos(lat)
    xr.Dataset(
        {"vp": (tuple(axes), vp)}, axes | {"depth": ("depth", axes["depth"], {"units": "km"})}
    ).to_netcdf("tomo.nc")
    write("tomo.csv", lon=lon.ravel(), lat=lat.ravel(), depth=depth.ravel(), vp=vp.ravel())
    grid = GRID | {"depths": [0, 70, 2]}
    table, netcdf = (
        geocrust.build({"grid": grid, "layers": [{"name": "crust", "vp": {"sources": [path]}}]})
        for path in ("tomo.csv", "tomo.nc")
    )
    points = (*(axis[4, 7] for axis in table.grid.lonlat), np.arange(2, 68.0))
    assert_allclose(table.sample(*points)["vp"], geocrust.read("tomo.nc").sample(*points)["vp"], atol=1e-5)
    assert_allclose(table.sample(*points)["vp_sigma"], netcdf.sample(*points)["vp_sigma"], rtol=0.05)


def test_a_turned_grid_is_a_model_and_a_line_of_stations_is_not():
    x, y = (a.ravel() for a in np.meshgrid(*[np.arange(-700, 701, 70.0)] * 2))
    lon, lat = Projection.local(24.5, 12).inverse(0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x)
    model = build(crust(write("turned.csv", lon=lon.round(4), lat=lat.round(4), moho=30 + 0.01 * x)))
    assert not model.maps["resolved"].any()
    assert model.sample_surfaces(24.5, 12)["moho"] == pytest.approx(30, abs=0.01)
    along = np.linspace(0, 1, 120)
    line = write("line.csv", lon=21 + 7 * along, lat=11 + 2 * along, moho=35 + np.sin(9 * along))
    assert build(crust(line)).maps["resolved"].any()


@pytest.mark.parametrize("crs", [{}, {"crs": "EPSG:4326"}])
def test_drawn_mohos_have_the_kriging_covariance(crs):
    variogram = {"name": "kriging", "variogram": "exponential", "nugget": 1, "sill": 9, "range": 150}
    grid = GRID | {"region": [20, 23, 11, 13]} | crs
    geocrust.build(
        {"grid": grid, "layers": [crust(stations(), interpolator=variogram), MANTLE]}, output="m.nc"
    )
    model, table = geocrust.read("m.nc"), pd.read_csv("moho.csv")
    metric = Projection.local(21.5, 12)
    data = np.column_stack(metric.forward(table["lon"], table["lat"]))
    nodes = np.column_stack(metric.forward(*(axis[2] for axis in model.grid.lonlat)))
    matrix = np.block(
        [[9 * np.exp(-cdist(data, data) / 150) + np.eye(40), np.ones((40, 1))], [np.ones(40), 0]]
    )
    right = np.vstack([9 * np.exp(-cdist(data, nodes) / 150), np.ones(len(nodes))])
    expected = 9 * np.exp(-cdist(nodes, nodes) / 150) - right.T @ np.linalg.solve(matrix, right)
    errors = (
        np.array([model.draw(seed).all_maps["moho"][2] for seed in range(250)]) - model.all_maps["moho"][2]
    )
    sampling = np.sqrt((expected**2 + np.outer(expected.diagonal(), expected.diagonal())) / 250)
    assert np.abs((errors.T @ errors / 250 - expected) / sampling).max() < 4


def test_draws_with_a_background_scatter_as_its_sigma_says():
    model = build(crust(stations(), background(beyond=200)))
    scatter = np.std([model.draw(seed).all_maps["moho"] for seed in range(100)], axis=0)
    assert_allclose(np.mean(scatter / model.all_maps["moho_sigma"], axis=0), 1, atol=0.2)


@pytest.fixture
def layered():
    random = np.random.default_rng(2)
    lon, lat, depth = random.uniform((20, 10, 0), (29, 14, 35), (60, 3)).T
    thickness = write("basin.csv", lon=lon, lat=lat, thickness=np.maximum(4 * np.sin(lon), 0))
    vp = write("vp.csv", lon=lon, lat=lat, depth=depth, vp=5.8 + 0.02 * depth + 0.2 * np.sin(lon), sigma=0.05)
    layers = [
        {"name": "sediments", "thickness": {"sources": [thickness]}, "vp": 3.0},
        {"name": "upper", "thickness": 5, "vp": {"value": 5.5, "sigma": 0.1}, "vpvs": 1.7},
        crust(stations())
        | {
            "vp": {"sources": [{"path": vp, "clip": False}]},
            "vpvs": 1.75,
            "density": {"relation": "nafe-drake"},
        },
    ]
    return build(*layers, horizons=[{"name": "marker", "thickness": {"value": 8, "sigma": 1}}])


def test_drawn_surfaces_keep_their_order_and_derived_fields_follow(layered):
    model = geocrust.derive(layered, field="qs", relation="q-from-vs", layers=["crust"])
    one, other = model.draw(1), model.draw(2)
    assert (np.diff(one.surfaces, axis=0) >= 0).all()
    assert_allclose(one.layers[1].base - one.layers[0].base, 5)
    assert np.ptp(one.horizons["marker"]) < 1e-9 < abs(one.horizons["marker"] - 8).max()
    assert np.std(one.layers[0].base - other.layers[0].base) > 0.1
    assert np.std(one.layers[2].fields["vp"].values - other.layers[2].fields["vp"].values) > 0.02
    for index, ratio in ((1, 1.7), (2, 1.75)):
        fields = one.layers[index].fields
        assert_allclose(fields["vp"].values / fields["vs"].values, ratio)
    for field, relation in (("density", "nafe-drake"), ("qs", "q-from-vs")):
        again = geocrust.derive(one, field=field, relation=relation, layers=["crust"])
        assert_allclose(one.layers[2].fields[field].values, again.layers[2].fields[field].values)


def test_a_draw_is_the_same_from_the_file_a_pickle_and_another_grid(layered):
    geocrust.export(layered, format="netcdf", output="whole.nc")
    geocrust.export(layered, format="netcdf", output="part.nc", region=(22, 26, 11, 13))
    expected = layered.draw(5).sample(24, 12, 20)
    filler = geocrust.Profile.layered([0, 30], vp=[6.0, 8.0])
    filled = layered.cover(Region(18, 29, 10, 14), 0, 70, ["vp"], filler)
    for model in (
        geocrust.read("whole.nc"),
        geocrust.read("part.nc"),
        pickle.loads(pickle.dumps(layered)),
        filled,
    ):
        assert model.draw(5).sample(24, 12, 20)["vp"] == pytest.approx(expected["vp"], abs=1e-6)


def test_a_model_of_plain_values_has_nothing_to_draw():
    with pytest.raises(GeocrustError, match="nothing can be drawn"):
        build({"name": "crust", "base": 30, "vp": 6}).draw()


def test_a_model_is_judged_by_area_and_by_its_worst_quarter():
    random = np.random.default_rng(3)
    lon, lat = np.r_[
        random.uniform((20, 10), (20.3, 10.3), (150, 2)), random.uniform((22, 10), (24, 14), (50, 2))
    ].T
    moho = smooth_moho(lon, lat) + np.where(lon > 21, 5, 1) * random.choice([-1, 1], 200)
    model = build(crust(write("moho.csv", lon=lon, lat=lat, moho=moho), background(beyond=100)))
    assert model.sample_surfaces(28, 12)["moho_sigma"] == pytest.approx(5, abs=0.3)
