import gzip
import importlib.util
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dipping_model

import geocrust
from geocrust import GeocrustError, Profile

TAUP = Path(importlib.util.find_spec("obspy").origin).parent / "taup" / "data"
LON, LAT = [15.5, 10.5, 17.5], [45.5, 46.5, 41.5]
MODEL96 = """\
MODEL.01
A mountain
ISOTROPIC
KGS
FLAT EARTH
1-D
CONSTANT VELOCITY
LINE08
LINE09
LINE10
LINE11
 H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS
 -1.5 4.0 2.3 2.4 0.01 0.02 0 0 1 1
 30.0 6.2 3.6 2.8 600 300 0 0 1 1
 0.0 8.1 4.6 3.3 0 0 0 0 1 1
"""


@pytest.fixture(scope="module")
def crust1(data):
    return geocrust.read(data / "crust1")


def test_crust1_has_the_values_of_its_files(crust1):
    found = crust1.sample_surfaces(LON, LAT)
    assert_allclose(found["top"], [-0.32, -2.08, 0.0])
    assert_allclose(found["water_base"], [-0.32, -2.08, 0.81])
    assert_allclose(found["basement"], [-0.17, -2.08, 9.31])
    assert_allclose(found["moho"], [38.91, 46.52, 32.97])
    assert_allclose(crust1.sample(LON, LAT, 10)["vp"], [6.10, 6.10, 6.00])
    assert_allclose(crust1.sample(LON, LAT, 60)["vp"], [7.96, 7.71, 8.23])


def test_crust1_covers_the_globe_and_absent_layers_leak_no_zeros(crust1):
    random = np.random.default_rng(1)
    lon, lat = (
        np.r_[180, -180, 360, random.uniform(0, 360, 20000)],
        np.r_[90, -90, 0, random.uniform(-90, 90, 20000)],
    )
    depth = crust1.sample_surfaces(lon, lat)["basement"] - 0.01
    found = crust1.sample(lon, lat, depth, rock=True)
    assert (found["vp"] > 1.5).all()
    assert (found["vs"] > 0.059).all()
    assert (found["density"] > 0.9).all()


def test_crust1_names_a_missing_or_short_file(data, tmp_path):
    for part in ("bnds", "vp", "vs"):
        (tmp_path / f"crust1.{part}.gz").symlink_to(data / "crust1" / f"crust1.{part}.gz")
    with pytest.raises(GeocrustError, match=r"Put crust1\.rho in"):
        geocrust.read(tmp_path / "crust1.vp.gz")
    (tmp_path / "crust1.rho").write_bytes(
        gzip.decompress((data / "crust1/crust1.rho.gz").read_bytes())[:5500]
    )
    with pytest.raises(GeocrustError, match=r"crust1\.rho: CRUST1\.0 has 64,800 lines, and this file 100"):
        geocrust.read(tmp_path)


@pytest.mark.parametrize("name", ["EPcrust.json.gz", "EPcrust_0_5_alps.txt"])
def test_epcrust_turns_thicknesses_into_depths(data, name):
    model = geocrust.read(data / "epcrust" / name)
    found = model.sample_surfaces(LON, LAT)
    assert_allclose(found["top"], [-0.2447, -2.2004, 0.96732], atol=5e-4)
    assert_allclose(found["moho"], [35.66276, 46.16149, 30.41243], atol=2e-3)
    assert_allclose(model.sample(2, 53, [1, 10, 20, 50])["vs"], [0.933, 3.562, 3.843, np.nan], atol=5e-4)


def test_epcrust_asks_for_a_mantle(data, tmp_path):
    options = {"format": "nlloc", "region": (14, 16, 44, 46), "spacing": 10, "output": tmp_path / "n"}
    with pytest.raises(GeocrustError, match="no vp in its layer 'mantle'"):
        geocrust.export(data / "epcrust/EPcrust_0_5_alps.txt", **options)
    geocrust.export(data / "epcrust/EPcrust_0_5_alps.txt", fill=TAUP / "iasp91.tvel", **options)
    assert geocrust.read(tmp_path / "n").sample(15, 45, 65)["vp"] == pytest.approx(8.0435, abs=1e-3)


def test_epcrust_takes_a_commented_header_and_refuses_half_a_grid(data, tmp_path):
    lines = (data / "epcrust/EPcrust_0_5_alps.txt").read_text().splitlines(keepends=True)
    (tmp_path / "a.txt").write_text("#" + "".join(lines))
    assert geocrust.info(tmp_path / "a.txt")["format"] == "epcrust"
    (tmp_path / "b.txt").write_text("".join(lines[:-7]))
    with pytest.raises(GeocrustError, match="do not fill a grid"):
        geocrust.read(tmp_path / "b.txt")


def test_model96_reads_raised_layers_and_both_kinds_of_q(tmp_path):
    (tmp_path / "model.txt").write_text(MODEL96)
    profile = geocrust.read(tmp_path / "model.txt")
    assert_allclose(profile.segments["top"], [-1.5, 0, 30])
    assert_allclose(profile.segments["qs"], [50, 300, np.nan])
    assert profile.moho == 30
    geocrust.export(profile, format="model96", output=tmp_path / "again.mod")
    assert_allclose(np.loadtxt(tmp_path / "again.mod", skiprows=12)[:, :2], [[-1.5, 4], [30, 6.2], [0, 8.1]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ISOTROPIC", "TRANSVERSE ISOTROPIC", "line 3: only ISOTROPIC"),
        ("6.2 3.6", "6200 3600", "line 14: the P velocity is impossible"),
        ("6.2 3.6", "3.6 6.2", "line 14: Vs is not below Vp"),
        ("3.3 0 0 0 0 1 1", "3", "line 15: expected 10 numbers"),
        ("LINE09\n", "", "line 12: the columns' headings"),
    ],
)
def test_model96_names_the_faulty_line(tmp_path, old, new, message):
    (tmp_path / "bad.mod").write_text(MODEL96.replace(old, new))
    with pytest.raises(GeocrustError, match=message):
        geocrust.read(tmp_path / "bad.mod")


def test_model96_keeps_the_vertical_time_of_a_gradient(tmp_path):
    profile = Profile([0, 10], {"vp": [2, 6], "vs": [1, 3], "density": [2, 2.7]})
    geocrust.export(profile, format="model96", output=tmp_path / "m.mod")
    thickness, vp = np.loadtxt(tmp_path / "m.mod", skiprows=12).T[:2]
    assert (thickness / vp).sum() == pytest.approx(np.log(3) / 0.4, rel=1e-4)


@pytest.mark.parametrize("name", ["prem.nd", "jb.nd", "1066a.nd", "ak135.tvel", "iasp91.tvel"])
def test_taup_models_read_as_obspy_reads_them(name, tmp_path):
    from obspy.taup.velocity_model import VelocityModel

    theirs = VelocityModel.read_velocity_file(TAUP / name)
    (tmp_path / "renamed.txt").write_bytes((TAUP / name).read_bytes())
    ours, depth = geocrust.read(tmp_path / "renamed.txt"), np.linspace(0.3, 6300, 400)
    for field, letter in (("vp", "p"), ("vs", "s"), ("density", "r")):
        assert_allclose(ours.sample(0, 0, depth)[field], theirs.evaluate_below(depth, letter), atol=1e-9)
    assert ours.moho == theirs.moho_depth


@pytest.mark.parametrize("format", ["nd", "tvel"])
def test_obspy_takes_an_exported_crust_as_a_whole_earth(format, tmp_path):
    from obspy.taup.velocity_model import VelocityModel

    crust = Profile.layered([-2, 12, 42], vp=[5.9, 6.6, 8.1], vs=[3.4, 3.8, 4.6]).with_mantle()
    geocrust.export(crust, format=format, output=tmp_path / f"crust.{format}")
    theirs = VelocityModel.read_velocity_file(tmp_path / f"crust.{format}")
    assert theirs.validate()
    assert (theirs.radius_of_planet, theirs.moho_depth, theirs.cmb_depth) == (6371, 42, 2891.5)
    assert_allclose(theirs.evaluate_below(np.array([0, 12, 42, 100, 660]), "p"), [5.9, 6.6, 8.1, 8.1, 10.79])


@pytest.mark.parametrize("format", ["model96", "nd", "tvel"])
@pytest.mark.parametrize("lon", [15.123, 16.789])
def test_a_3d_model_becomes_its_column(format, lon, tmp_path):
    model = dipping_model()
    geocrust.export(model, format=format, output=tmp_path / f"m.{format}", at=(lon, 45))
    found, moho = geocrust.read(tmp_path / f"m.{format}"), model.sample_surfaces(lon, 45)["moho"]
    assert found.moho == pytest.approx(moho, abs=1e-4)
    assert found.sample(0, 0, moho + 1)["vs"] == 4.5
    times = [medium.vertical_times("vp", lon, 45, [0, moho]) for medium in (found, model)]
    assert_allclose(*times, rtol=1e-4)
