"""The models of SIMULPS, hypoDD and tomoDD."""

import numpy as np
import pytest
from support import dipping_model

import geocrust
from geocrust import GeocrustError, GeocrustWarning

X, Y, Z = np.array([-100.0, -10, 10, 100]), np.array([-100.0, -20, 20, 100]), np.array([-50.0, 0, 10, 200])
PARKFIELD = (-120.504667, 35.96)


def text(x=X, y=Y, lists="  0  0  0\n  0  0  0\n"):
    """Vp is 5 + 0.01 x + 0.002 y + 0.01 z at the nodes X, Y and Z, and Vp/Vs is 1.75."""
    vp = 5 + 0.01 * X + 0.002 * Y[:, None] + 0.01 * Z[:, None, None]
    rows = [
        " ".join(f"{v:.2f}" for v in row) for row in (x, y, Z, *vp.reshape(-1, 4), *np.full((16, 4), 1.75))
    ]
    return "\n".join([" 1.0  4  4  4", *rows[:3], lists + rows[3], *rows[4:], ""])


@pytest.mark.parametrize(
    ("options", "x_azimuth", "y_azimuth"),
    [({}, 270, 0), ({"rotation": 30}, 240, -30), ({"rotation": 30, "x_axis": "east"}, 120, 30)],
)
def test_the_axes_point_where_the_programs_turn_them(options, x_azimuth, y_azimuth, tmp_path):
    (tmp_path / "MOD").write_text(text(lists="  2  2  2\n  0  0  0\n  3  3  2\n1\n  3  3  3\n\n\n"))
    model = geocrust.read(tmp_path / "MOD", origin=(175, -39), **options)
    geod = geocrust.Projection().geod
    lon, lat, _ = geod.fwd([175, 175], [-39, -39], [x_azimuth, y_azimuth], [10e3, 10e3])
    found = model.sample(lon, lat, 5)
    np.testing.assert_allclose(found["vp"], [5.15, 5.07], atol=1e-3)
    np.testing.assert_allclose(found["vp"] / found["vs"], 1.75)


def test_a_missing_origin_is_asked_for(tmp_path):
    (tmp_path / "MOD").write_text(text())
    with pytest.raises(GeocrustError, match="simulps:origin=LON/LAT"):
        geocrust.info(tmp_path / "MOD")
    found = geocrust.info(tmp_path / "MOD", from_="simulps:origin=-120.5/36:rotation=-20")
    assert "x points to azimuth 290° and y to 20°" in found["read_as"]["x and y"]


def test_tomodd_in_degrees_with_its_result(tmp_path):
    lines = text([96, 101, 102, 110], [23, 27, 28, 38], lists="").splitlines()
    (tmp_path / "MOD").write_text("\n".join(lines))
    (tmp_path / "Vp_model.dat").write_text("\n".join(lines[4:20]))
    for name in ("MOD", "Vp_model.dat"):
        model = geocrust.read(tmp_path / name)
        assert model.sample(102, 27, 10)["vp"] == pytest.approx(5 + 0.1 - 0.04 + 0.1)
        assert model.region == (101, 102, 27, 28)


def test_a_second_block_that_is_no_ratio_is_named(tmp_path):
    (tmp_path / "MOD").write_text(text().replace("1.75", "400.0"))
    with pytest.warns(GeocrustWarning, match="second block"):
        assert geocrust.read(tmp_path / "MOD", origin=(0, 0)).field_names == ["vp"]


@pytest.mark.parametrize(
    ("name", "options"), [("simulps", {"rotation": 40}), ("tomodd", {}), ("tomodd", {"origin": (16, 44.7)})]
)
def test_what_is_written_holds_the_model_and_its_place(name, options, tmp_path):
    model = dipping_model(region=(14, 18, 43, 46.5))
    geocrust.export(model, format=name, output=tmp_path / "MOD", region=(15, 17, 44, 45.5), **options)
    points = [15.3, 16.6], [45.2, 44.2], [3, 17]
    found = geocrust.read(tmp_path / "MOD").sample(*points)
    for field in ("vp", "vs"):
        np.testing.assert_allclose(found[field], model.sample(*points)[field], atol=0.006)


def test_parkfield_is_slow_north_east_of_the_fault(data):
    """The Salinian granite to the south-west is some 15 % faster than the Franciscan rocks (Thurber et al. 2006)."""
    model = geocrust.read(data / "other-formats" / "pkf3D_P.vel", origin=PARKFIELD, rotation=-139.2)
    np.testing.assert_allclose(
        model.sample([-120.58, -120.43], [35.9, 36.02], 4)["vp"], [5.81, 4.94], atol=0.02
    )


def test_a_real_tomodd_model(data):
    path = data / "other-formats" / "tomodd-MOD"
    vp, ratio = np.loadtxt(path, skiprows=4).reshape(2, 11, 14, 12)[:, 3, 5, 4]
    found = geocrust.read(path).sample(102.5, 29, 10)
    assert (found["vp"], found["vs"]) == pytest.approx((vp, vp / ratio))


def test_model96_says_what_became_of_the_sea(tmp_path):
    def fields(vp, vs, density):
        return {"vp": geocrust.Field(vp), "vs": geocrust.Field(vs), "density": geocrust.Field(density)}

    layers = [
        geocrust.Layer("water", 3, fields(1.5, 0, 1.02)),
        geocrust.Layer("crust", 20, fields(6, 3.5, 2.7)),
    ]
    model = geocrust.Model(geocrust.Grid([0, 1], [0, 1]), 0, layers)
    with pytest.warns(GeocrustWarning, match="3 km of water"):
        geocrust.export(model, format="model96", output=tmp_path / "rock.mod")
    geocrust.export(model, format="model96", output=tmp_path / "sea.mod", water=True)
    assert geocrust.read(tmp_path / "sea.mod").sample(0, 0, [2.9, 3.1])["vs"].tolist() == [0, 3.5]
