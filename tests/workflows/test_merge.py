"""Merging, the geotechnical layer, site parameters, differences and checks, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from support import table_of

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Profile, Projection

PLANE = Projection.local(179.8, 52)  # across 180°
DEPTH = np.array([0.0, 60.0])


def grid(reach, step):
    axis = np.arange(-reach, reach + 0.1, step)
    return Grid(axis, axis, PLANE)


def rock(vp, vpvs=1.75, depth=None):
    return {"vp": Field(vp, depth), "vs": Field(np.divide(vp, vpvs), depth), "density": Field(2.8)}


def regional():
    crust = rock(np.array([5.8, 7.0]), depth=DEPTH) | {"vp_sigma": Field(0.3)}
    layers = [Layer("crust", 30, crust), Layer("mantle", 80, rock(8.0))]
    return Model(grid(150, 30), 0, layers, maps={"crust_base_sigma": np.full((11, 11), 4.0)})


def local(bottom=80):
    nodes = grid(60, 7.5)
    bumps = np.random.default_rng(0).normal(0, 0.02, (2, *nodes.shape))
    crust = rock(np.array([5.5, 7.0])[:, None, None] + bumps, 1.8, DEPTH) | {"vp_sigma": Field(0.1)}
    layers = [Layer("crust", 38, crust), Layer("mantle", bottom, rock(7.9, 1.8))]
    return Model(nodes, 0, layers, maps={"crust_base_sigma": np.ones(nodes.shape)})


def at(model, x, y, depth, name="vp"):
    return model.sample(*PLANE.inverse(x, y), depth, [name])[name]


def surface(model, x, y, name="moho"):
    return model.sample_surfaces(*PLANE.inverse(x, y))[name]


def points(reach, depths=(0, 80), count=2000):
    return (
        np.random.default_rng(1).uniform([-reach, -reach, depths[0]], [reach, reach, depths[1]], (count, 3)).T
    )


def test_it_is_the_patch_inside_the_taper_and_the_base_outside():
    merged = geocrust.merge(regional(), local(), taper=20)
    x, y, depth = points(140)
    inside, outside = np.maximum(abs(x), abs(y)) < 40, np.maximum(abs(x), abs(y)) > 60
    for name in ("vp", "vs", "vp_sigma"):
        found = at(merged, x, y, depth, name)
        np.testing.assert_allclose(found[inside], at(local(), x, y, depth, name)[inside], rtol=1e-6)
        np.testing.assert_allclose(found[outside], at(regional(), x, y, depth, name)[outside], rtol=1e-6)
    assert at(merged, [0, 50, 70], 0, 10, "share_1") == pytest.approx([1, 0.5, 0], abs=1e-6)


def test_two_mohos_give_one_sharp_interface_that_ramps():
    merged, x = geocrust.merge(regional(), local(), taper=20), np.arange(30, 70.0)
    weight = np.clip((60 - x) / 20, 0, 1)
    moho = surface(merged, x, 0)
    assert merged.layer_names == ["crust", "mantle"]
    np.testing.assert_allclose(moho, 30 + 8 * weight, atol=1e-5)
    np.testing.assert_allclose(surface(merged, x, 0, "moho_sigma"), 4 - 3 * weight, atol=1e-5)
    np.testing.assert_allclose(at(merged, x, 0, moho + 1e-3), 8 - 0.1 * weight, atol=1e-5)
    assert (at(merged, x, 0, moho - 1e-3) < 6.6).all()
    assert "fault" not in set(geocrust.check(merged)["level"])


def test_a_plain_grid_in_degrees_goes_into_layers_with_no_step_at_its_edges():
    lon, lat = np.arange(179.0, 181.01, 0.1), np.arange(51.5, 52.51, 0.1)
    patch = Model.gridded(Grid(lon, lat), [-2, 40], vp=np.array([6.5, 6.5]))
    merged = geocrust.merge(regional(), patch, taper=15, vertical_taper=6)
    depth = np.arange(0, 50, 0.25)
    np.testing.assert_allclose(at(merged, 0, 0, depth), np.interp(depth, [34, 40], [6.5, 8]), rtol=1e-6)
    across = at(merged, np.arange(-100, 100, 0.5), 0, 5)
    assert np.abs(np.diff(across)).max() < 1.03 * 0.6 / 15 * 0.5
    assert across[[0, -1]] == pytest.approx(5.9)
    x, y, depth = points(100)
    np.testing.assert_allclose(at(merged, x, y, depth) / at(merged, x, y, depth, "vs"), 1.75, rtol=1e-6)


def test_layers_that_only_one_has_thin_out_or_fade():
    base = Profile.layered(
        [0, 2, 12, 30],
        ["water", "upper_crust", "lower_crust", "mantle"],
        vp=[1.5, 6, 6.8, 8],
        vs=[0, 3.5, 3.9, 4.5],
    )
    nodes = grid(60, 10)
    sediments = {"vp": Field([2.0, 4.0], [0, 4], "top"), "vs": Field([0.5, 2.0], [0, 4], "top")}
    layers = [
        Layer("sediments", 3, sediments),
        Layer("crust", 20, rock(6.2)),
        Layer("crust_2", 35, rock(6.5)),
        Layer("mantle", 60, rock(8.1)),
    ]
    patch = Model(nodes, -0.5 + 0.002 * nodes.x * np.ones(nodes.shape), layers)
    with pytest.warns(GeocrustWarning, match="no density"):
        merged = geocrust.merge(base, patch, taper=20)
    x, y, depth = points(110, (0, 60))
    inside, outside = np.maximum(abs(x), abs(y)) < 40, np.maximum(abs(x), abs(y)) > 60
    for name in ("vp", "vs"):
        found = at(merged, x, y, depth, name)
        np.testing.assert_allclose(found[inside], at(patch, x, y, depth, name)[inside], rtol=1e-5)
        np.testing.assert_allclose(found[outside], at(base, x, y, depth, name)[outside], rtol=1e-5)
    assert at(merged, 50, 0, 0.5, "vs") == 0  # water is never mixed with rock
    assert surface(merged, 50, 0) == pytest.approx(32.5)


@pytest.mark.parametrize("rim", [0.0, 0.2])
def test_a_basin_of_sediments_alone_keeps_its_floor_and_the_moho_beneath(rim):
    nodes = grid(60, 5)
    floor = np.maximum(4 - 0.1 * np.hypot(*np.meshgrid(nodes.x, nodes.y)), rim)
    basin = Model(nodes, 0, [Layer("sediments", floor, rock(2.5, 2.5))])
    merged = geocrust.merge(regional(), basin, taper=10)
    assert at(merged, 0, 0, [1, 3.99, 4.01, 29, 31]) == pytest.approx([2.5, 2.5, 5.8802, 6.38, 8], abs=1e-4)
    assert surface(merged, [0, 55, 100], 0) == pytest.approx(30)
    assert site_of(merged)["z2.5_m"] == pytest.approx(4000)


def test_the_vertical_taper_follows_an_uneven_bottom_and_crust_under_the_moho_is_named():
    nodes = grid(60, 5)
    patch = Model(nodes, 0, [Layer("crust", 30 + 0.4 * nodes.x * np.ones(nodes.shape), rock(5.0))])
    with pytest.warns(GeocrustWarning, match="names no Moho"):
        merged = geocrust.merge(regional(), patch, taper=10, vertical_taper=4)
    assert at(merged, [-25, -25, -25, 0], 0, [15, 18, 21, 25], "share_1") == pytest.approx(
        [1, 0.5, 0, 1], abs=1e-3
    )


def test_a_patch_with_no_values_in_its_mantle_gives_its_moho_and_takes_the_bases_mantle():
    crust, mantle = local().layers
    empty = Layer("mantle", 80, {name: Field(np.nan) for name in mantle.fields})
    merged = geocrust.merge(regional(), Model(local().grid, 0, [crust, empty]), taper=20)
    assert at(merged, 0, 0, [37.9, 38.1, 70]) == pytest.approx([float(at(local(), 0, 0, 37.9)), 8, 8])


def test_what_has_no_ground_or_no_shear_is_not_passed():
    deep = Model.gridded(grid(20, 10), [5, 25], vp=np.full(2, 6.0), vs=np.zeros(2))
    with pytest.raises(GeocrustError, match="no ground"):
        site_of(deep)
    assert list(geocrust.check(deep)["finding"]) == ["no Vs, but the Vp of rock"]


def test_a_patch_in_per_cent_rules_only_where_it_is_resolved():
    nodes = grid(60, 5)
    west = np.broadcast_to(nodes.x <= 0, (2, *nodes.shape)) * 1.0
    patch = Model.gridded(
        nodes, [0, 80], dvp=np.full(2, -10.0), dvs=np.full(2, 10.0), vp_resolved=west, vs_resolved=0 * west
    )
    merged = geocrust.merge(regional(), patch, taper=10)
    assert at(merged, [-30, 30], 0, 50) == pytest.approx([7.2, 8])
    assert at(merged, -30, 0, 50, "vs") == pytest.approx(7.2 / 1.75)
    assert at(geocrust.merge(regional(), patch, taper=10, unresolved=True), 30, 0, 50, "vs") == pytest.approx(
        8.8 / 1.75
    )


def test_a_1d_patch_needs_a_polygon_and_later_patches_lie_on_earlier_ones(tmp_path):
    profile = Profile.layered([0, 25], ["crust", "mantle"], vp=[5.0, 7.8], vs=[2.9, 4.4])
    with pytest.raises(GeocrustError, match="--polygon"):
        geocrust.merge(regional(), profile)
    ring = np.column_stack(PLANE.inverse([-50, 50, 0, -50], [-40, -40, 55, -40])).tolist()
    (tmp_path / "area.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    merged = geocrust.merge(regional(), [local(), profile], polygon=tmp_path / "area.json", taper=10)
    assert at(merged, [0, 45], [0, 45], 10) == pytest.approx([5, 6])
    assert (at(merged, 0, 0, 10, "share_1"), at(merged, 0, 0, 10, "share_2"), surface(merged, 0, 0)) == (
        0,
        1,
        25,
    )


# Vs30, and the model's Vp and Vs at 350 m; then Vp, Vs and density at 0, 100 and 200 m, in m/s and kg/m³, as UCVM
# stores them for two places in CVM-S4.26 (Small et al. 2017).
ELY = [
    (
        468.4,
        2330.334,
        1187.775,
        [[884.192, 2393.050, 2420.214], [234.200, 874.489, 1060.217], [1143.546, 2058.621, 2067.661]],
    ),
    (
        293.5,
        2112.931,
        1195.137,
        [[745.802, 2080.640, 2149.655], [146.750, 738.121, 995.589], [1002.863, 1940.541, 1969.013]],
    ),
]


@pytest.mark.parametrize(("vs30", "vp", "vs", "stored"), ELY)
def test_the_geotechnical_layer_is_ucvms(vs30, vp, vs, stored):
    nodes = grid(20, 10)
    ground = -1 + 0.01 * nodes.x * np.ones(nodes.shape)
    model = geocrust.merge(Model(nodes, ground, [Layer("crust", 9, rock(vp / 1000, vp / vs))]), vs30=vs30)
    found = [
        1000 * at(model, 5, 3, -0.95 + np.array([0, 0.1, 0.2]), name) for name in ("vp", "vs", "density")
    ]
    np.testing.assert_allclose(found, stored, rtol=2e-4)
    assert at(model, 5, 3, [-0.601, -0.599], "vs") == pytest.approx(vs / 1000, abs=0.002)


def test_a_vs30_table_and_a_floor_that_keeps_vp_over_vs():
    lon, lat = PLANE.inverse([-200, 200, 200, -200], [-200, -200, 200, 200])
    table = pd.DataFrame({"lon": lon, "lat": lat, "Vs30": [200, 600, 600, 200]})
    soft, floored = (geocrust.merge(regional(), vs30=table, min_vs=least) for least in (None, 0.5))
    assert at(soft, [0, 60], 0, 0, "vs") == pytest.approx([0.2, 0.23], rel=1e-3)
    assert at(floored, 0, 0, 0, "vs") == pytest.approx(0.5)
    assert at(floored, 0, 0, 0) / 0.5 == pytest.approx(at(soft, 0, 0, 0) / 0.2, rel=1e-3)
    with pytest.raises(GeocrustError, match="m/s"):
        geocrust.merge(regional(), vs30=0.76)


def site_of(model, x=0, **options):
    lon, lat = PLANE.inverse(x, 0)
    return geocrust.sample(model, at=pd.DataFrame({"lon": [lon], "lat": [lat]}), site=True, **options).iloc[0]


def test_site_parameters_of_uniform_rock_thin_layers_and_a_low_velocity_zone():
    uniform = site_of(Profile([0], {"vs": [0.76]}))
    assert uniform["vs30_m_s"] == pytest.approx(760) and np.isnan(uniform["z1.0_m"])
    layers = Profile.layered([0, 0.002, 0.011, 0.04, 0.3, 0.5], vs=[0.1, 0.3, 1.2, 0.8, 1.5, 3.0])
    found = site_of(layers)
    assert found["vs30_m_s"] == pytest.approx(30 / (2 / 100 + 9 / 300 + 19 / 1200))
    assert [found["z1.0_m"], found["z2.5_m"], site_of(layers, crossing="last")["z1.0_m"]] == pytest.approx(
        [11, 500, 300]
    )


def test_site_parameters_of_a_gradient_under_a_slope_and_under_the_sea():
    nodes = grid(20, 10)
    top = np.minimum(0.05 * nodes.x, 0) * np.ones(nodes.shape)
    floor = 0.05 * nodes.x * np.ones(nodes.shape)
    vs = 0.2 + 2.0 * (np.array([-2.0, 5.0])[:, None, None] - floor)  # 0.2 km/s at the ground, and 2 /s
    layers = [Layer("water", floor, {"vs": Field(0.0)}), Layer("crust", 5, {"vs": Field(vs, [-2, 5])})]
    model = Model(nodes, top, layers)
    expected = [1000 * 0.06 / np.log(0.26 / 0.2), 400, 1150]
    for x in (-13, 7):
        found = site_of(model, x, isosurface=("vs", 3.2))
        assert [found[name] for name in ("vs30_m_s", "z1.0_m", "z2.5_m", "vs_3.2_km")] == pytest.approx(
            [*expected, 1.5]
        )
    for name, value in zip(("vs30_m_s", "z1.0_m", "z2.5_m"), expected, strict=True):
        np.testing.assert_allclose(geocrust.site(model).maps[name], value)


def test_differences_are_absolute_or_in_per_cent():
    flat = Profile.layered([0, 33], ["crust", "mantle"], vp=[6.0, 8.2])
    absolute, relative = (geocrust.difference(regional(), flat, percent=percent) for percent in (False, True))
    assert at(absolute, 3, 4, [20, 31, 34], "vp_difference") == pytest.approx([0.2, 2, -0.2], abs=1e-5)
    assert at(relative, 3, 4, 20, "dvp") == pytest.approx(100 * 0.2 / 6, abs=1e-4)
    assert surface(absolute, 0, 0, "moho_difference") == pytest.approx(-3)
    assert at(geocrust.difference(flat, regional()), 0, 0, 20, "vp_difference") == pytest.approx(
        -0.2, abs=1e-5
    )
    other = Profile([0, 40], {"vp": [5.0, 7.0]})
    assert geocrust.difference(flat, other).sample(0, 0, [10, 35])["vp_difference"] == pytest.approx(
        [0.5, 1.45], abs=1e-5
    )


def test_check_gives_each_finding_its_place():
    nodes = grid(100, 10)
    x, y = np.meshgrid(nodes.x, nodes.y)
    vp = np.where(x > 45, 6.5, 6.0) * np.ones((3, 1, 1))
    vs, density = vp / 1.75, np.full(vp.shape, 2.7)
    vs[1, 3, 4], density[2, 15, 5], vs[0, 18, 2] = 5.5, 2700, np.nan
    crust = {
        "vp": Field(vp, [0, 10, 20]),
        "vs": Field(vs, [0, 10, 20]),
        "density": Field(density, [0, 10, 20]),
    }
    layers = [
        Layer("crust", 20, crust),
        Layer("sill", 21.3 + 0.01 * y, rock(5.0)),
        Layer("mantle", 60, rock(8.0)),
    ]
    table = (
        geocrust.check(Model(nodes, 0, layers), spacing=0.5).drop_duplicates("finding").set_index("finding")
    )
    found = {
        name: (*np.round(PLANE.forward(row["lon"], row["lat"])), row["depth"])
        for name, row in table.iterrows()
    }
    assert found["impossible Vp/Vs"] == (-60, -70, 10)
    assert found["impossible density"] == (-50, 50, 20)
    assert found["hole in vs"] == (-80, 80, 0)
    assert found["vp jumps at a seam (%)"][0] == 40 and found["thin layer (km)"][1] == -100
    assert table.loc["vp inversion (%)", ["level", "layer", "value"]].tolist() == [
        "remark",
        "sill",
        pytest.approx(23.077),
    ]


def test_the_commands_work_from_files_and_check_tells_a_seam_from_a_merge(cli):
    geocrust.export(regional(), format="netcdf", output="base.nc")
    geocrust.export(local(), format="netcdf", output="patch.nc")
    cli("merge", "base.nc", "patch.nc", "--taper", 20, "--vs30", 400, "--min-vs", 0.3, "-o", "merged.nc")
    cli("check", "merged.nc")
    cli(
        "export",
        "patch.nc",
        "--format",
        "netcdf",
        "--fill",
        "base.nc",
        "--region",
        178.5,
        181,
        51.2,
        52.8,
        "-o",
        "butted.nc",
    )
    assert "base jumps at a seam (km)" in set(table_of(cli("check", "butted.nc", code=1))["finding"])
    cli("difference", "merged.nc", "base.nc", "--percent", "-o", "change.nc")
    cli("site", "merged.nc", "--isosurface", "vp", 7.5, "-o", "site.nc")
    assert surface(geocrust.read("site.nc"), 0, 0, "vp_7.5_km") == pytest.approx(38)
    assert geocrust.read("merged.nc").attrs["share_1"] == "patch.nc"
