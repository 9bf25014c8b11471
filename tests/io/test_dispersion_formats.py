import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import Dispersion, GeocrustError, GeocrustWarning


def read_text(folder, text, name="curve.txt"):
    (folder / name).write_text(text)
    return geocrust.read(folder / name, Dispersion)


def test_a_real_surf96_file(data):
    found = geocrust.read(data / "joint-real" / "nnall.dsp")
    assert found.describe()["curves"] == {"rayleigh_phase": 371, "rayleigh_group": 65}
    assert found.table.loc[0, ["period", "velocity", "sigma"]].tolist() == [22.44, 3.7014, 0.1202]


def test_surf96_overtones_are_left_out(tmp_path):
    text = "SURF96 L U X 0 10 3.1 0.02\n\nsurf96 R C X 1 10 4.1 0.02\nSURF96 R G X 0 10 1e-4 1e-5\n"
    with pytest.warns(GeocrustWarning, match="2 rows"):
        assert list(read_text(tmp_path, text).curves()) == ["love_group"]


@pytest.mark.parametrize(
    ("name", "text", "curve"),
    [
        ("a.csv", "period_s,observed_km_s,sigma_km_s,noise_free_km_s\n10,3.2,0.03,3.3\n", "rayleigh_phase"),
        ("a.csv", "Period (s);Group velocity (m/s);Error\n10;3200;30\n", "rayleigh_group"),
        ("love-group.csv", "frequency,velocity,std\n0.1,3.2,0.03\n", "love_group"),
        ("rayleigh.csv", "period,velocity,sigma,wave,type\n10,3.2,0.03,L,U\n", "love_group"),
        ("a.csv", "period,love_phase,love_phase_err\n10,3.2,0.03\n", "love_phase"),
    ],
)
def test_tables_as_users_write_them(tmp_path, name, text, curve):
    rows = read_text(tmp_path, text, name).curves()[curve]
    np.testing.assert_allclose(rows[["period", "velocity", "sigma"]], [[10, 3.2, 0.03]])


def test_each_column_keeps_its_own_errors(tmp_path):
    found = read_text(tmp_path, "period,phase,phase_sigma,group\n10,3.2,0.01,2.9\n20,3.5,0.02,\n")
    np.testing.assert_array_equal(found.table["sigma"], [0.01, 0.02, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SURF96 R C X 0 10 3.1 0.02\nSURF96 R C X 0 12 3.2\n", "line 2: this is not of the form"),
        ("SURF96 R C X 0 10 3100 20\n", "line 1: these values are impossible"),
        ("period,velocity\n10,3.1\n0,3.2\n", "line 3: period must be positive"),
        ("period,velocity\n10,3100\n", "line 2: .* impossible"),
        ("period,velocity,wave\n10,3.1,S\n", "line 2: the wave 's' is unknown"),
        ("period,phase_a,phase_b\n10,3.1,3.2\n", "the same kind of velocity"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(GeocrustError, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize("format_", ["surf96", "dispersion-table"])
def test_written_curves_read_back(tmp_path, cli, format_):
    curves = read_text(tmp_path, "period,rayleigh_phase,love_group,sigma\n10,3.2,2.9,0.02\n20,3.5,3.1,0.03\n")
    cli("export", "curve.txt", "--format", format_, "-o", "out")
    pd.testing.assert_frame_equal(geocrust.read(tmp_path / "out").table, curves.table)


@pytest.mark.parametrize("scatter", [0, 0.1])
def test_maps_are_read_across_180_degrees_and_never_beyond_their_edge(scatter):
    lon, lat = (a.ravel() for a in np.meshgrid(np.arange(178, 183.0), np.arange(-40, -36.0)))
    lon, lat = np.array([lon, lat]) + np.random.default_rng(0).uniform(-scatter, scatter, (2, 20))
    nodes = pd.DataFrame({"lon": lon, "lat": lat, "velocity": 3 + 0.1 * (lon - 180) + 0.05 * (lat + 40)})
    maps = Dispersion(pd.concat([nodes.assign(period=10), nodes[lon < 180.5].assign(period=20)]))
    assert maps.is_map
    np.testing.assert_allclose(maps.at(179.5, -38.2).table["velocity"], [3.04, 3.04])
    np.testing.assert_allclose(maps.at(-178.7, -39).table[["period", "velocity"]], [[10, 3.18]])
    assert maps.at(177, -38) is None
    assert maps.at(0, -38) is None


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("disp_site_lov.txt", "love_phase"),
        ("disp_-112.0_36.0_ray.txt", "rayleigh_phase"),
        ("SNU.LoveGrp.dat", "love_group"),
        ("lovegroup.txt", "love_group"),
        ("Q22A.grv", "rayleigh_group"),
        ("st1.lph", "love_phase"),
        ("clover_glover.txt", "rayleigh_phase"),
        ("lovelock.txt", "rayleigh_phase"),
    ],
)
def test_a_files_name_says_what_it_holds(tmp_path, name, curve):
    assert list(read_text(tmp_path, "10 3.2 0.03\n20 3.5 0.03\n", name).curves()) == [curve]


@pytest.mark.parametrize(
    ("name", "lead", "hint"),
    [("disp_L.txt", "", "love"), ("a.txt", "# Love waves at ABC\n", "love"), ("a_U.txt", "", "group")],
)
def test_a_hint_of_another_wave_is_a_warning(tmp_path, name, lead, hint):
    with pytest.warns(GeocrustWarning, match=f"--columns .* hint at {hint}"):
        read_text(tmp_path, f"{lead}10 3.2 0.03\n20 3.5 0.03\n", name)


def test_headings_of_array_tomography(tmp_path):
    rows = read_text(tmp_path, "# T C_lov unC_lov\n8 3.3 0.04\n10 3.4 0.02\n").curves()["love_phase"]
    np.testing.assert_allclose(rows[["period", "velocity", "sigma"]], [[8, 3.3, 0.04], [10, 3.4, 0.02]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,velocity,sigma,branch\n10,3.2,0.1,0\n10,4.1,0.1,1\n", "branch. Periods repeat"),
        ("period,velocity,halfwidth\n10,3.2,0.1\n20,3.5,0.1\n", "halfwidth. If one holds errors"),
    ],
)
def test_an_unused_column_that_may_matter_is_named(tmp_path, text, message):
    with pytest.warns(GeocrustWarning, match=message):
        read_text(tmp_path, text)


def test_the_option_that_a_note_names_settles_the_wave(tmp_path, cli):
    (tmp_path / "a.txt").write_text("10 3.2 0.03\n20 3.5 0.03\n")
    cli(
        "export",
        "a.txt",
        "--from",
        "dispersion-table",
        "--columns",
        "column2=love_group",
        "--format",
        "surf96",
        "-o",
        "b",
    )
    assert (tmp_path / "b").read_text().split()[:8] == [
        "SURF96",
        "L",
        "U",
        "X",
        "0",
        "10",
        "3.200000",
        "0.030000",
    ]
