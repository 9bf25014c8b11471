import numpy as np
import pytest
from scipy.integrate import quad
from support import dipping_model

from geocrust import Field, GeocrustError, Grid, Layer, Model, Profile, Region
from geocrust.core.model.coverage import cover

REGIONS = [(15, 17, 44, 45.5), (-71, -69, -24, -22), (179, -179, -41, -39), (236, 238, 44, 46)]


@pytest.mark.parametrize("region", REGIONS)
def test_sampling_is_exact_and_sharp_in_every_region(region):
    model = dipping_model(region)
    area = model.region
    lon, lat, depth = (
        np.random.default_rng(1).uniform((area.west, area.south, 0), (area.east, area.north, 60), (500, 3)).T
    )
    x, y = model.grid.projection.forward(lon, lat)
    moho = 30 + 0.05 * x
    for turns in (-360, 0, 360):
        found = model.sample(lon + turns, lat, depth)
        np.testing.assert_allclose(
            found["vp"], np.where(depth < moho, 5.8 + 0.02 * depth + 0.001 * y, 8), atol=1e-6
        )
    assert set(model.sample(lon, lat, moho - 1e-4)["layer"]) == {"crust"}
    assert set(model.sample(lon, lat, moho + 1e-4)["layer"]) == {"mantle"}


def test_outside_is_nan_unless_rock_is_asked_for():
    model = dipping_model()
    assert np.isnan(model.sample([10, 16, 16, np.nan], 45, [5, -1, 61, 5])["vp"]).all()
    assert model.sample(16, 44.75, -2, rock=True)["vp"] == pytest.approx(5.76)
    assert model.sample(16, 44.75, 60)["vp"] == 8


def test_rock_skips_water_and_layers_that_are_pinched_out():
    grid = Grid([0, 1], [0, 1])
    layers = [
        Layer("water", 1, {"vp": Field(1.5)}),
        Layer("sediments", np.array([[1, 3], [1, 3]]), {"vp": Field([2, 4], [0, 4], "top")}),
        Layer("crust", 30, {"vp": Field(6)}),
    ]
    model = Model(grid, 0, layers)
    np.testing.assert_allclose(model.sample([0, 1], 0.5, 0.5, rock=True)["vp"], [6, 2.25])
    np.testing.assert_allclose(model.sample([0, 1], 0.5, 0.5)["vp"], 1.5)


def test_a_hole_does_not_spread_to_its_neighbours():
    values = np.ones((2, 2, 3))
    values[:, :, 2] = np.nan
    found = Model.gridded(Grid([0, 1, 2], [0, 1]), [0, 1], vp=values).sample([0.5, 1, 1.5], 0.5, 0.5)["vp"]
    np.testing.assert_equal(found, [1, 1, np.nan])


def test_a_global_grid_closes_its_seam():
    grid = Grid(np.arange(2.5, 360, 5), [-10, 10], cells=True)
    model = Model.gridded(grid, [0, 1], vp=np.broadcast_to(grid.x, (2, 2, 72)))
    assert model.sample(0, 0, 0.5)["vp"] == pytest.approx(180)


def test_vertical_times_match_quadrature():
    model, edges = dipping_model(), np.array([-2, 0.5, 17, 29.5, 33, 60])
    moho = float(model.sample_surfaces(16.3, 44.2)["moho"])

    def slowness(z):
        return 1 / float(model.sample(16.3, 44.2, z, rock=True)["vp"])

    expected = [quad(slowness, edges[k], edges[k + 1], points=[moho])[0] for k in range(5)]
    np.testing.assert_allclose(model.vertical_times("vp", 16.3, 44.2, edges), expected, rtol=1e-9)


def test_crossing_surfaces_are_refused():
    with pytest.raises(GeocrustError, match="rises above"):
        Model(Grid([0, 1], [0, 1]), 0, [Layer("a", 5), Layer("b", 4)])


def test_profile_jumps_gradients_and_ends():
    profile = Profile([0, 10, 10, 30, 30], {"vp": [5, 6, 6.5, 7, 8]}).with_mantle()
    depth = [-3, 5, 10, 20, 30, 99]
    np.testing.assert_allclose(profile.sample(0, 0, depth)["vp"], [5, 5.5, 6.5, 6.75, 8, 8])
    np.testing.assert_allclose(
        profile.to_model(Region(0, 1, 0, 1), -5, 100).sample(0, 0, depth)["vp"], [5, 5.5, 6.5, 6.75, 8, 8]
    )
    assert profile.moho == 30
    assert profile.vertical_times("vp", 0, 0, [-1, 10]) == pytest.approx(0.2 + 10 * np.log(1.2))
    assert profile.split_at(20).moho == 20
    assert profile.split_at(20).sample(0, 0, 19)["vp"] == pytest.approx(6.725)


def test_a_gap_is_named_and_can_be_filled():
    model, wider = dipping_model(), Region(14, 18, 44, 45.5)
    with pytest.raises(GeocrustError, match=r"outside the model.*--fill"):
        cover(model, wider, 0, 60, ["vp"])
    with pytest.raises(GeocrustError, match="ends at 60 km"):
        cover(model, model.region, 0, 80, ["vp"])
    assert cover(model, wider, 0, 80, ["vp"], "nearest").sample(14, 45, 75)["vp"] == 8
    filler = Profile.layered([0, 40, 70], vp=[6.3, 7.9, 8.4]).with_mantle()
    filled = cover(model, wider, 0, 80, ["vp"], filler)
    np.testing.assert_allclose(filled.sample(14.1, 45, [39.9, 40.1, 65, 75])["vp"], [6.3, 7.9, 7.9, 8.4])
    assert filled.sample(16, 45, 10)["vp"] == pytest.approx(model.sample(16, 45, 10)["vp"])


@pytest.mark.parametrize("bounds", [(20, 13, 42, 47), (13, 20, 47, 42), (13, 13, 42, 47), (42, 47, 100, 120)])
def test_impossible_regions(bounds):
    with pytest.raises(GeocrustError, match="no region"):
        Region.of(bounds)


def test_a_region_takes_in_the_pole_that_its_points_surround():
    region = Region.around([0, 120, -120], [-88, -89, -88.5])
    assert region == (-180, 180, -90, -88) and region.contains([60, 180, 0], [-89, -89, -90]).all()
    assert Region.around([0, 120], [-88, -89]) == (0, 120, -89, -88)
