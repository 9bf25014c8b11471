from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dipping_model

import geocrust
from geocrust import Field, GeocrustError, Grid, Layer, Model, Profile, Region
from geocrust.core.model.coverage import cover

WIDER = Region(13, 19, 43, 47)
BACKGROUND = Profile.layered([0, 3, 20, 40], vp=[3.0, 6.0, 6.8, 8.2]).with_mantle()


def stack(base=100.0, **layers):
    """Flat, uniform layers over a wide region, each given as (base, Vp)."""
    own = [Layer(name, min(depth, base), {"vp": Field(vp)}) for name, (depth, vp) in layers.items()]
    return Model(Grid(np.arange(10.0, 23), np.arange(40.0, 50)), 0.0, own)


def test_the_filler_keeps_its_layering_beside_a_model_with_two_depths():
    model = dipping_model()
    filled = cover(model, WIDER, 0, 80, ["vp"], BACKGROUND)
    assert_allclose(filled.sample(13.2, 46.8, [1, 10, 30, 39.9, 40.1, 79])["vp"], [3, 6, 6.8, 6.8, 8.2, 8.2])
    lon, lat, depth = np.random.default_rng(0).uniform((15, 44, 0), (17, 45.5, 60), (200, 3)).T
    assert_allclose(filled.sample(lon, lat, depth)["vp"], model.sample(lon, lat, depth)["vp"])


def test_sediments_go_on_as_all_of_the_fillers_sediments():
    model = dipping_model()
    model = replace(model, layers=[Layer("sediments", 1.0, {"vp": Field(2.0)}), *model.layers])
    filler = stack(
        water=(1, 1.5),
        upper_sediments=(3, 2.5),
        lower_sediments=(6, 4.0),
        upper_crust=(25, 6.1),
        mantle=(100, 8.1),
    )
    filled = cover(model, WIDER, 0, 50, ["vp"], filler)
    found = filled.sample_surfaces(13.2, 46.8)
    assert_allclose([found["top"], found["sediments_base"], found["moho"]], [1, 6, 25])
    assert_allclose(filled.sample(13.2, 46.8, [1.1, 5.99, 6.01])["vp"], [2.5, 4.0, 6.1])


def test_a_filler_is_not_continued_beneath_its_own_bottom():
    with pytest.raises(GeocrustError, match="even with --fill, the model ends at 30 km"):
        cover(dipping_model(), WIDER, 0, 50, ["vp"], stack(base=30, volume=(30, 6.0)))


def test_a_filler_need_cover_no_more_than_the_region():
    filler = stack(crust=(30, 6.3), mantle=(100, 8.1))
    filled = cover(dipping_model(spacing=40), filler.region, 0, 50, ["vp"], filler)
    assert_allclose(filled.sample([10, 22], [40, 49], 20)["vp"], 6.3)


def test_filling_a_file_keeps_its_own_nodes(tmp_path):
    model = stack(volume=(60, 7.0))
    geocrust.export(model, format="netcdf", output=tmp_path / "m.nc", depths=(0, 80), fill=BACKGROUND)
    assert_allclose(geocrust.read(tmp_path / "m.nc").grid.x, model.grid.x)


def test_the_bottom_of_a_gridded_model_does_not_become_its_moho():
    filled = cover(stack(volume=(60, 7.0)), WIDER, 0, 80, ["vp"], BACKGROUND)
    assert filled.moho_name is None
    assert_allclose(filled.sample(15, 45, [59, 61])["vp"], [7, 8.2])


def test_a_mantle_model_is_not_continued_up_through_the_crust():
    mantle = replace(stack(volume=(200, 8.4)), top=50.0)
    with pytest.raises(GeocrustError, match="starts at 50 km"):
        cover(mantle, WIDER, 0, 80, ["vp"])
    filled = cover(mantle, WIDER, 0, 80, ["vp"], BACKGROUND)
    assert_allclose(filled.sample(15, 45, [1, 45, 55])["vp"], [3, 8.2, 8.4])
    assert filled.sample_surfaces(15, 45)["moho"] == 40
    with pytest.raises(GeocrustError, match="even with --fill"):
        cover(dipping_model(), WIDER, 0, 50, ["vp"], mantle)


def test_a_model_that_starts_in_the_crust_is_continued_with_a_warning():
    with pytest.warns(geocrust.GeocrustWarning, match="starts at 5 km"):
        cover(replace(stack(volume=(60, 6.0)), top=5.0), WIDER, 0, 50, ["vp"])


def test_a_mantle_without_values_needs_a_model_to_fill_it():
    crust = stack(crust=(30, 6.3), mantle=(100, np.nan))
    assert cover(crust, WIDER, 0, 25, ["vp"]).sample(15, 45, 20)["vp"] == 6.3
    for fill in (None, "nearest"):
        with pytest.raises(GeocrustError, match="no vp in its layer 'mantle', from 30 km down"):
            cover(crust, WIDER, 0, 50, ["vp"], fill)
    assert_allclose(cover(crust, WIDER, 0, 50, ["vp"], BACKGROUND).sample(15, 45, [29, 31])["vp"], [6.3, 8.2])
    assert_allclose(
        cover(dipping_model(), WIDER, 0, 50, ["vp"], crust).sample(13.2, 46.8, [29, 31])["vp"], [6.3, 8]
    )


@pytest.mark.parametrize("region", [(178, 182, -42, -39), (-2, 2, 50, 53), (358, 362, 50, 53)])
def test_crust1_fills_and_is_filled_anywhere(data, region):
    crust1 = geocrust.read(data / "crust1")
    west, _, south, _ = region
    small = dipping_model((west + 0.2, west + 1, south + 0.2, south + 1))
    place = (west + 3.5, south + 2.5)
    filled = cover(small, Region(*region), 0, 50, ["vp", "vs"], crust1)
    assert filled.sample_surfaces(*place)["moho"] == pytest.approx(
        crust1.sample_surfaces(*place)["moho"], abs=0.5
    )
    deep = cover(crust1, Region(*region), 0, 200, ["vp"], BACKGROUND)
    assert_allclose(deep.sample(*place, [15, 160])["vp"], [crust1.sample(*place, 15)["vp"], 8.2])
