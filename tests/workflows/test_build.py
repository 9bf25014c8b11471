import json

import numpy as np
import pandas as pd
import pyproj
import pytest

import geocrust

GRID = {"region": [15, 17, 44, 46], "spacing": 10, "depths": [[-2, 10, 1], [10, 60, 5]]}
MANTLE = {"name": "mantle", "vp": {"value": 8.0, "gradient": 0.002}, "vpvs": {"value": 1.8}}
LON, LAT = (a.ravel() for a in np.meshgrid(np.arange(14, 18.1, 0.25), np.arange(43, 47.1, 0.25)))


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def build(base=30, above=(), **crust):
    layer = {
        "name": "crust",
        "base": base,
        "vp": 6.0,
        **{k: v for k, v in crust.items() if k not in ("top", "horizons")},
    }
    extra = {key: crust[key] for key in ("top", "horizons") if key in crust}
    return geocrust.build({"grid": GRID, "layers": [*above, layer, MANTLE], **extra})


def moho(model, lon=16.0, lat=45.0):
    return model.sample_surfaces(lon, lat)["moho"]


def test_values_gradients_and_ratios():
    found = build(vs={"relation": "brocher2005"}, vp={"value": 6.0, "sigma": "5%"}).sample(16, 45, [10, 50])
    np.testing.assert_allclose([found["vp"], found["vs"]], [[6, 8.1], [3.5494, 4.5]], atol=1e-4)
    assert found["vs_sigma"][0] == pytest.approx(
        0.3 * (-1.2344 + 2 * 0.7949 * 6 - 3 * 0.1238 * 36 + 4 * 0.0064 * 216)
    )


def test_sources_merge_by_inverse_variance():
    sources = [
        {"path": write("a.csv", lon=LON, lat=LAT, moho=30, moho_sigma=1)},
        {"path": write("b.csv", lon=LON, lat=LAT, moho_m=40000), "sigma": "5%"},
    ]
    model = build({"sources": sources, "interpolator": "linear"})
    assert moho(model) == pytest.approx((30 + 40 / 4) / 1.25)
    assert model.sample_surfaces(16, 45)["moho_sigma"] == pytest.approx(1.25**-0.5)


def test_a_background_keeps_its_distance():
    sources = [
        {"path": write("far.csv", lon=LON, lat=LAT, moho=40), "beyond": 80},
        {"path": write("near.csv", lon=[15.2], lat=[44.2], moho=[25])},
    ]
    model = build({"sources": sources, "interpolator": "nearest"})
    np.testing.assert_allclose(moho(model, [15.4, 16.8], [44.3, 45.8]), [25, 40])


def test_values_along_a_line_through_a_relation():
    distance, depth = (a.ravel() for a in np.meshgrid(np.arange(0, 201, 10.0), [5, 15, 25]))
    path = write("line.csv", distance=distance, depth=depth, density=np.where(distance < 100, 2.7, 3.0))
    source = {
        "path": path,
        "start": [16, 44],
        "end": [16, 46],
        "column": "density",
        "relation": "brocher2005",
    }
    model = build(vp={"sources": [source], "interpolator": "nearest"})
    lat = pyproj.Geod(ellps="WGS84").fwd([16, 16], [44, 44], [0, 0], [80e3, 120e3])[1]
    np.testing.assert_allclose(model.sample(16, lat, 15)["vp"], [5.9127, 7.2555], atol=1e-3)


def test_profiles_keep_to_their_own_side_of_the_moho(tmp_path):
    for k, (lon, lat) in enumerate(zip(LON[::23], LAT[::23], strict=True)):
        (tmp_path / f"p{k}.dat").write_text(f"P{k}\n{lon} {lat}\n25\n5.5 -0.0\n6.5 -25\n8.1 -25\n8.1 -60\n")
    model = build(vp={"sources": [{"path": "p*.dat", "sigma": 0.1}]})
    np.testing.assert_allclose(model.sample(16, 45, [5, 28])["vp"], [5.7, 6.62], atol=1e-6)


def test_topography_is_averaged_in_blocks():
    lon, lat = (a.ravel() for a in np.meshgrid(np.arange(14.5, 17.5, 0.012), np.arange(43.7, 46.3, 0.012)))
    np.savetxt("topo.xyz", np.c_[lon, lat, 1000 + 500 * (-1) ** np.arange(len(lon))])
    model = build(top={"sources": [{"path": "topo.xyz", "elevation": True, "unit": "m"}]})
    np.testing.assert_allclose(model.top, -1, atol=0.07)
    with pytest.raises(geocrust.GeocrustError, match="elevation = true"):
        build(top={"sources": ["topo.xyz"]})


def test_sediments_pinch_out_and_follow_their_law(tmp_path):
    ring = [[15, 44], [16, 44], [16, 46], [15, 46], [15, 44]]
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (tmp_path / "rock.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    sediments = {
        "name": "sediments",
        "thickness": {"value": 3, "zero_inside": "rock.geojson"},
        "vp": {"relation": "neogene-sediments"},
    }
    model = build(above=[sediments], top=-0.5, horizons=[{"name": "carbonates", "thickness": 8}])
    np.testing.assert_allclose(model.sample([15.5, 16.5], 45, 0.5)["vp"], [6, 2.84])
    assert model.sample_surfaces(16, 45)["carbonates"] == pytest.approx(7.5)


def test_smoothing_has_the_stated_width():
    grid = geocrust.Grid.covering(GRID["region"], 10)
    lon, lat = (a.ravel() for a in grid.lonlat)
    path = write(
        "wave.csv", lon=lon, lat=lat, moho=np.tile(30 + 5 * np.cos(2 * np.pi * grid.x / 100), len(grid.y))
    )
    model = build({"sources": [path], "interpolator": "nearest", "smooth": 90})
    assert moho(model) == pytest.approx(30 + 5 * np.exp(-0.5 * (2 * np.pi * 15 / 100) ** 2), abs=0.01)


def test_surfaces_never_cross():
    path = write("m.csv", lon=LON, lat=LAT, moho=5 + 10 * (LON - 14))
    model = build(
        {"sources": [path], "interpolator": "linear"}, above=[{"name": "upper", "base": 25, "vp": 5.5}]
    )
    np.testing.assert_allclose(moho(model, [15.2, 16.8]), [25, 33], atol=0.02)


def test_far_from_the_data_is_masked():
    lon, lat, noise = np.random.default_rng(0).uniform((15, 44, -0.2), (15.8, 45, 0.2), (120, 3)).T
    model = build(
        {
            "sources": [
                write("m.csv", lon=lon, lat=lat, moho=30 + 3 * np.sin(9 * lon) * np.cos(9 * lat) + noise)
            ]
        }
    )
    found = model.sample_surfaces([15.4, 16.9], [44.5, 45.9])
    assert list(found["resolved"]) == [1, 0]
    assert found["moho_sigma"][1] > 2 * found["moho_sigma"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": {"sorces": []}}, "layers.1..base: unknown option 'sorces'. Did you mean 'sources'"),
        ({"densty": 2.7}, "Did you mean 'density'"),
        ({"vs": {"relation": "brocher"}}, "Did you mean 'brocher2005'"),
        ({"base": {"sources": ["none.csv"]}}, "none.csv: no such file"),
        (
            {"base": {"sources": ["m.csv"], "interpolator": {"name": "kriging", "nuget": 1}}},
            "Did you mean 'nugget'",
        ),
        ({"base": {"sources": ["swapped.csv"]}}, "swapped"),
        ({"vp": 6000}, "km/s"),
    ],
)
def test_faulty_recipes(options, message):
    write("swapped.csv", lon=LAT, lat=LON, moho=30)
    with pytest.raises(geocrust.GeocrustError, match=message):
        build(**options)


def test_a_huge_grid_is_refused_before_any_source_is_read():
    layer = {"name": "crust", "vp": {"sources": ["none.csv"]}}
    with pytest.raises(
        geocrust.GeocrustError, match=r"a grid of [\d,]+ × [\d,]+ × 23 nodes needs [\d,.]+ GB"
    ):
        geocrust.build({"grid": GRID | {"spacing": 0.001}, "layers": [layer]})


def test_the_dinarides(dinarides):
    model = geocrust.read(dinarides)
    assert moho(model, 17.5, 43.5) > 42
    assert moho(model, 18.5, 46) < 28
    assert list(model.sample([16.3, 18.5], [44.2, 46], 1)["layer"]) == ["crust", "sediments"]
    assert np.isfinite(model.sample(*model.region.mesh(), 15)["vs_sigma"]).all()


@pytest.mark.parametrize(
    ("surface", "source", "moho"),
    [
        ("top", {}, 28),
        ("top", {"datum": "top"}, 28),
        ("sea", {"datum": "top"}, 28),
        ("top", {"datum": "sea"}, 30),
    ],
)
def test_the_ground_is_added_to_a_surface_once(surface, source, moho):
    path = write("moho.csv", lon=LON, lat=LAT, moho=30.0)
    base = {"sources": [{"path": path, **source}], "datum": surface, "interpolator": "nearest"}
    model = geocrust.build(
        {"grid": GRID, "top": -2, "layers": [{"name": "crust", "base": base, "vp": 6}, MANTLE]}
    )
    np.testing.assert_allclose(model.all_maps["moho"], moho)


def test_errors_keep_their_own_unit_beside_values_whose_heading_has_none():
    path = write("moho.csv", lon=LON, lat=LAT, moho=30_000.0, sigma_km=2.0)
    model = build({"sources": [{"path": path, "unit": "m"}], "interpolator": "nearest"}, vp=6)
    np.testing.assert_allclose(model.all_maps["moho_sigma"], 2)
    heights = pd.DataFrame({"lon": LON, "lat": LAT, "elevation": 800.0, "sigma_m": 20.0})
    found = geocrust.interpolate(heights, value="elevation", at=heights[["lon", "lat"]][:1], method="nearest")
    np.testing.assert_allclose(found[["elevation", "elevation_sigma"]], [[800, 20]])
