"""VELEST and HYPOCENTER: their files, and what the programs themselves make of ours."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod
from support import dipping_model, needs
from targets import write_seisan_def

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Picks, Profile, Stations
from geocrust.io.velest.control import read_control

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

STATION0 = """\
RESET TEST(40)=0.0
RESET TEST(41)=200

  AAA 4000.00N 2000.00E   0
  BBBB40 6123N 20 0456W1250  0.50 0.90
-CCCCC4200.00S 2030.00 2500
  AAA 4100.00N 2000.00E   0

  5.000  0.000
  6.000 10.000       B
  8.000 30.000       N

  10.1000.2000. 1.75
TES
"""
HALF_SPACE = Profile.layered([0, 60], vp=[6.0, 6.001], vs=[3.5, 3.501])


def network(lon, lat):
    """Stations with delays, and the straight-ray picks of events in HALF_SPACE."""
    rng = np.random.default_rng(1)
    angles = np.arange(9) * 2 * np.pi / 9
    stations = pd.DataFrame(
        {
            "station": [f"LONGNAME{k}" for k in range(10)],
            "lon": (lon + np.append(0.3 * np.cos(angles), 0.01) + 180) % 360 - 180,
            "lat": lat + np.append(0.25 * np.sin(angles), 0.02),
            "elevation": [-1500, 2200, *rng.integers(0, 1500, 8)],
            "delay_p": rng.uniform(-0.3, 0.3, 10).round(2),
            "delay_s": rng.uniform(-0.5, 0.5, 10).round(2),
        }
    )
    events = pd.DataFrame(
        {
            "time": pd.Timestamp("1999-12-31T23:59:57") + pd.to_timedelta(np.arange(6), "D"),
            "lon": (lon + rng.uniform(-0.1, 0.1, 6) + 180) % 360 - 180,
            "lat": lat + rng.uniform(-0.1, 0.1, 6),
            "depth": rng.uniform(5, 14, 6),
        }
    )
    rows = []
    for event in events.itertuples():
        for site in stations.itertuples():
            across = Geod(ellps="WGS84").inv(event.lon, event.lat, site.lon, site.lat)[2] / 1000
            length = np.hypot(across, event.depth + site.elevation / 1000)
            for phase, seconds in (("P", length / 6.0 + site.delay_p), ("S", length / 3.5 + site.delay_s)):
                rows.append((event.Index, site.station, phase, event.time + pd.Timedelta(seconds=seconds)))
    return Stations(stations), Picks(
        events, pd.DataFrame(rows, columns=["event_index", "station", "phase", "time"])
    )


def run_velest(folder):
    """The RMS before each iteration, and after the last."""
    subprocess.run(["velest"], cwd=folder, capture_output=True, timeout=900, check=True)
    log = Path(folder, "main.out").read_text(errors="replace")
    return [float(value) for value in re.findall(r"RMS RESIDUAL=\s*([\d.]+)", log)]


def run_hyp(folder):
    """Locates picks.out. Gives the events, and the stations and layers that hyp says it has read."""
    write_seisan_def(folder)
    subprocess.run(["hyp"], cwd=folder, input=b"picks.out\nn\n", capture_output=True, timeout=120, check=True)
    echo = Path(folder, "print.out").read_text(errors="replace").partition("EVENT #")[0]
    stations, _, layers = echo.partition("Vs, km/s")
    rows = re.findall(
        r"(\S+) +(\d+)(..\.\d+)([NS]) *(\d+)(..\.\d+)([EW]) *(-?\d+) +(-?\d+\.\d\d) *(-?[\d.]+)", stations
    )
    table = pd.DataFrame(
        [
            (
                name,
                (int(a) + float(b) / 60) * (-1) ** (ns == "S"),
                (int(c) + float(d) / 60) * (-1) ** (ew == "W"),
                int(z),
                *map(float, delays),
            )
            for name, a, b, ns, c, d, ew, z, *delays in rows
        ],
        columns=["station", "lat", "lon", "elevation", "delay_p", "delay_s"],
    )
    return (
        geocrust.read(Path(folder, "hyp.out")).events,
        table,
        [line.split() for line in layers.strip().splitlines()],
    )


def time_down(model, lon, lat, depth, field="vp"):
    return model.vertical_times(field, lon, lat, [0, depth])[..., 0]


# A 3-D model as layers


@pytest.mark.parametrize("name", ["hypocenter", "velest"])
def test_a_column_keeps_its_moho_and_vertical_time(name, tmp_path):
    model = dipping_model()
    fidelity = geocrust.export(model, format=name, output=tmp_path / "out", at=(16.7, 45.2))
    assert fidelity["vp"]["rms"] < 0.03
    layers = geocrust.read(tmp_path / "out")
    x, y = model.grid.projection.forward(16.7, 45.2)
    moho, surface = 30 + 0.05 * x, 5.8 + 0.001 * y
    crustal = np.log(1 + 0.02 * moho / surface) / 0.02
    assert layers.moho == pytest.approx(moho, abs=1e-3)
    assert time_down(layers, 0, 0, moho) == pytest.approx(crustal, abs=5e-4)
    assert time_down(layers, 0, 0, 55, "vs") == pytest.approx(1.75 * crustal + (55 - moho) / 4.5, abs=2e-3)
    depth = np.linspace(0, moho - 0.01, 200)
    assert np.abs(layers.sample(0, 0, depth)["vp"] - (surface + 0.02 * depth)).max() < 0.06


def test_a_regional_mean_keeps_the_moho_sharp(tmp_path):
    model = dipping_model()
    geocrust.export(model, format="hypocenter", output=tmp_path / "out", region=(16, 17, 44, 45))
    layers = geocrust.read(tmp_path / "out")
    lon, lat = np.meshgrid(np.linspace(16.005, 16.995, 100), np.linspace(44.005, 44.995, 100))
    area = np.cos(np.radians(lat))
    assert layers.moho == pytest.approx(
        np.average(model.sample_surfaces(lon, lat)["moho"], weights=area), abs=2e-3
    )
    assert time_down(layers, 0, 0, 60) == pytest.approx(
        np.average(time_down(model, lon, lat, 60), weights=area), abs=1e-3
    )
    above, below = layers.sample(0, 0, [layers.moho - 0.01, layers.moho + 0.01])["vp"]
    assert above < 6.5 and below == 8.0


def test_chosen_tops_get_the_moho_too(tmp_path):
    model = dipping_model()
    geocrust.export(model, format="velest", output=tmp_path / "m.mod", at=(16, 45), tops=[-2, 0, 4, 12.5, 45])
    layers = geocrust.read(tmp_path / "m.mod")
    np.testing.assert_allclose(layers.segments["top"], [-2, 0, 4, 12.5, 30, 45], atol=1e-3)
    for depth in (4, 12.5, 45):
        assert time_down(layers, 0, 0, depth) == pytest.approx(time_down(model, 16, 45, depth), abs=5e-4)


def test_rock_stands_in_for_water_and_a_pinched_layer_is_left_out(tmp_path):
    def layer(name, base, vp, vs):
        return Layer(name, base, {"vp": Field(vp), "vs": Field(vs)})

    stack = [
        layer("water", 3, 1.5, 0),
        layer("mud", 3, 2, 0.5),
        layer("crust", 12, 6, 3.5),
        layer("mantle", 40, 8, 4.5),
    ]
    geocrust.export(
        Model(Grid.covering((179, 181, -20, -19), 50), 0.0, stack), format="velest", output=tmp_path / "m.mod"
    )
    table = geocrust.read(tmp_path / "m.mod").to_table()
    assert table[["top", "vp", "vs"]].to_numpy().tolist() == [[-1, 6, 3.5], [12, 8, 4.5]]


def test_a_gradient_becomes_steps_with_its_travel_time(tmp_path):
    geocrust.export(Profile([0, 30, 30], {"vp": [5, 7, 8]}), format="hypocenter", output=tmp_path / "out")
    layers = geocrust.read(tmp_path / "out")
    assert time_down(layers, 0, 0, 100) == pytest.approx(15 * np.log(1.4) + 70 / 8, abs=1e-3)


def test_land_and_sea_keep_the_mean_time_from_sea_level(tmp_path):
    grid = Grid(np.array([10.0, 11.0]), np.array([-0.01, 0.01]))
    ground = np.array([[-2.0, 2.0]] * 2)
    stack = [
        ("water", ground, 1.5, 0),
        ("sediments", ground + 1.5, 3, 1.5),
        ("crust", 30 - 5 * ground, 6, 3.5),
    ]
    layers = [
        Layer(name, base, {"vp": Field(vp), "vs": Field(vs)})
        for name, base, vp, vs in [*stack, ("mantle", 60, 8, 4.5)]
    ]
    model = Model(grid, np.minimum(ground, 0), layers)
    geocrust.export(model, format="velest", output=tmp_path / "m.mod")
    found = geocrust.read(tmp_path / "m.mod")
    assert list(found.segments["top"][[1, 3]]) == [0, 30]
    mean = time_down(model, np.linspace(10.001, 10.999, 500), 0, 60).mean()
    assert time_down(found, 0, 0, 60) == pytest.approx(mean, abs=1e-3)


def test_a_plain_grid_gets_a_moho_for_pn(tmp_path):
    vp = np.array([6.0, 6.0, 8.0, 8.0])[:, None, None] * np.ones((2, 2))
    model = Model.gridded(Grid(np.array([10.0, 11.0]), np.array([0.0, 1.0])), [0, 29.75, 30, 50], vp=vp)
    geocrust.export(model, format="hypocenter", output=tmp_path / "out")
    assert "  8.000 30.000       N" in (tmp_path / "out").read_text()


def test_a_point_outside_the_model_is_refused(tmp_path):
    with pytest.raises(GeocrustError, match="outside the model"):
        geocrust.export(dipping_model(), format="hypocenter", output=tmp_path / "out", at=(45, 16))


# HYPOCENTER


def test_station0_is_read_by_its_columns(tmp_path):
    path = tmp_path / "STATION0.HYP"
    path.write_text(STATION0)
    with pytest.warns(GeocrustWarning, match="the first counts: AAA"):
        table = geocrust.read(path, Stations).table
    np.testing.assert_allclose(
        table[["lat", "lon", "elevation", "delay_p", "delay_s"]],
        [[40, 20, 0, 0, 0], [40 + 6.123 / 60, -20 - 0.456 / 60, 1250, 0.5, 0.9], [-42, 20.5, -2500, 0, 0]],
    )
    model = geocrust.read(path)
    assert model.moho == 30 and model.attrs["resets"] == "41=0.02"
    np.testing.assert_allclose(model.segments["vs"], np.array([5, 6, 8]) / 1.75)


@pytest.mark.parametrize(
    ("old", "new", "tops"),
    [
        ("(40)=0.0", "(40)=1.0", [-1.25, 8.75, 28.75]),
        ("  5.000  0.000", "  5.000 -2.000", [0, 12, 32]),
        ("  6.000 10.000 ", "  6.0      10.9", [0, 10, 30]),
        ("  6.000 10.000 ", "  6.000 -1.000 ", [-1.25, -1, 30]),
    ],
)
def test_depths_are_those_that_hyp_uses(old, new, tops, tmp_path):
    (tmp_path / "s").write_text(STATION0.replace(old, new))
    assert list(geocrust.read(tmp_path / "s").segments["top"]) == tops


def test_settings_and_marks_survive_and_the_moho_gets_a_layer_beneath(tmp_path):
    (tmp_path / "in").write_text(STATION0)
    geocrust.export(
        tmp_path / "in", format="hypocenter", stations=tmp_path / "in", output=tmp_path / "out", near=50
    )
    assert (tmp_path / "out").read_text().split("\n") == [
        "RESET TEST(40)=0.",
        "RESET TEST(41)=0.02",
        "",
        "  AAA 4000000N 2000000E   0",
        "  BBBB4006123N 2000456W1250  0.50 0.90",
        "-CCCCC4200000S 2030000E2500",
        "",
        "  5.000  0.000  2.857",
        "  6.000 10.000  3.429B",
        "  8.000 30.000  4.571N",
        "  8.001 80.000  4.572",
        "",
        "10.0050.002000.1.750",
        "TES",
        "",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  BBBB40", "  BB\tB40", "line 5: expected a station"),
        ("  5.000  0.000", "  5.000  0.000  2.900", "line 10: the first layer gives Vs"),
        ("  10.1000.2000. 1.75\nTES\n", "", "file is whole"),
        ("30.000", " 3.000", "line 11: layer tops must grow"),
    ],
)
def test_a_faulty_station0_names_its_line(old, new, message, tmp_path):
    (tmp_path / "s").write_text(STATION0.replace(old, new))
    with pytest.raises(GeocrustError, match=message):
        geocrust.read(tmp_path / "s")


@pytest.mark.parametrize(
    ("place", "count", "moho"), [("new-zealand", 189, 48 - 1.607), ("colombia", 623, 32)]
)
def test_real_station_lists_are_what_hyp_echoes(data, place, count, moho):
    path = data / "hypocenter" / place / "STATION0.HYP"
    found = geocrust.info(path)
    assert (found["stations"], found["moho"]) == (count, pytest.approx(moho))
    echoed = pd.read_csv(path.with_name("expected_stations.csv"), keep_default_na=False)
    # hyp takes a title for a station at 0, 0.
    echoed = echoed[echoed[["lat", "lon"]].any(axis=1)].drop_duplicates("code")
    both = geocrust.read(path, Stations).table.merge(echoed, left_on="station", right_on="code")
    assert len(both) == len(echoed)
    ours, theirs = ["lat_x", "lon_x", "elevation", "delay_p"], ["lat_y", "lon_y", "elevation_m", "p_delay_s"]
    np.testing.assert_allclose(both[ours], both[theirs], atol=1e-4)


@needs("hyp")
@pytest.mark.parametrize("centre", [(16, 45), (-70, -33), (180, -17)])
def test_hyp_echoes_our_file_and_finds_our_events(centre, tmp_path):
    stations, picks = network(*centre)
    geocrust.export(
        HALF_SPACE, format="hypocenter", stations=stations, start_depth=20, output=tmp_path / "STATION0.HYP"
    )
    unlocated = Picks(picks.events[["event"]], picks.table)
    geocrust.export(unlocated, format="nordic", stations=stations, output=tmp_path / "picks.out")
    events, echoed, layers = run_hyp(tmp_path)
    assert list(echoed["station"]) == [f"NAME{k}" for k in range(10)]
    columns = ["lat", "lon", "elevation", "delay_p", "delay_s"]
    np.testing.assert_allclose(echoed[columns], stations.table[columns], atol=1e-4)
    assert layers == [["0.00", "6.00", "3.50"], ["60.00", "6.00", "3.50"]]
    np.testing.assert_allclose(events[["lon", "lat"]], picks.events[["lon", "lat"]], atol=0.0015)
    np.testing.assert_allclose(events["depth"], picks.events["depth"], atol=0.15)


@needs("hyp")
@pytest.mark.parametrize("second_top", [0.0, -1.0])
def test_hyp_takes_an_interface_at_or_above_sea_level(second_top, tmp_path):
    stations, picks = network(16, 45)
    model = Profile.layered([-3, second_top, 60], vp=[5.99, 6.0, 6.001], vs=[3.49, 3.5, 3.501])
    geocrust.export(
        model, format="hypocenter", stations=stations, start_depth=20, output=tmp_path / "STATION0.HYP"
    )
    geocrust.export(picks, format="nordic", stations=stations, output=tmp_path / "picks.out", layout="old")
    np.testing.assert_allclose(run_hyp(tmp_path)[0]["depth"], picks.events["depth"], atol=0.15)


@needs("hyp")
def test_hyp_relocates_new_zealand_from_our_files(data, tmp_path):
    folder = data / "hypocenter" / "new-zealand"
    source = folder / "STATION0.HYP"
    geocrust.export(source, format="hypocenter", stations=source, output=tmp_path / "STATION0.HYP")
    geocrust.export(folder / "select.out", format="nordic", output=tmp_path / "picks.out")
    events, expected = run_hyp(tmp_path)[0], pd.read_csv(folder / "expected.csv")
    np.testing.assert_allclose(events[["lon", "lat"]], expected[["lon", "lat"]], atol=0.0021)
    assert np.abs(events["depth"] + 1.607 - expected["depth_km"]).median() < 0.06


# VELEST

ETH = "161014 0000  9.26 42.8020N  13.2112E    6.00   1.50\nCAMPP0  5.571202S1100.72\n\n9999\n"


@pytest.mark.parametrize(
    "text",
    [
        ETH,
        "\n161014  0 0  9.26 42.8020N +13.2112E   6.00   1.50     26      0.11\nCAMPp0  5.571202s1100.72"
        + " " * 56,
        "161014 0000  9.26 42.8020N  13.2112E   6.00   1.50 0\nCAMP  P0  5.571202  S1100.72\n",
        "161014 0000  9.26 42.8020N  13.2112E    6.00   1.50\n  CAMP  P   0     5.57\n  1202  S   1   100.72\n",
        "161014 0000  9.26 42.8020N  13.2112E    6.00   1.50\n  CAMP    P   0     5.57\n    1202  S   1   100.72\n",
    ],
)
def test_cnv_dialects_read_alike(text, tmp_path):
    (tmp_path / "in").write_text(text)
    geocrust.export(tmp_path / "in", format="cnv", output=tmp_path / "out")
    assert (tmp_path / "out").read_text() == ETH


def test_a_cnv_cut_inside_a_pick_is_refused(tmp_path):
    (tmp_path / "in").write_text(ETH[:-10])
    with pytest.raises(GeocrustError, match="line 2"):
        geocrust.read(tmp_path / "in")


def test_a_station_file_obeys_its_format_line(tmp_path):
    (tmp_path / "in").write_text(
        "(1x,a6,f8.4,a1,f9.4,a1,i6,i2,i4,2(1x,f6.3))\n T1214   427595S 113.2087W -1490 1   7  0.125 -0.250 text\n\n"
    )
    row = geocrust.read(tmp_path / "in").table.iloc[0]
    assert list(row[["station", "lon", "lat", "elevation", "delay_p", "delay_s", "icc"]]) == [
        "T1214", -113.2087, -42.7595, -1490, 0.125, -0.25, 7,
    ]  # fmt: skip


def test_s_layers_may_have_their_own_tops(tmp_path):
    rows = ["title", "  2", " 5.00       -3.00    1.000", " 6.00        4.00    1.000", "  2"]
    (tmp_path / "m").write_text(
        "\n".join([*rows, " 3.00       -3.00    1.000", " 3.50        7.00    1.000"])
    )
    assert geocrust.read(tmp_path / "m").to_table().to_numpy().tolist() == [
        [-3, 5, 3],
        [4, 6, 3],
        [7, 6, 3.5],
    ]
    (tmp_path / "m").write_text("\n".join(rows))
    with pytest.raises(GeocrustError, match="line 5: 2 layers are announced"):
        geocrust.read(tmp_path / "m")


def test_a_run_is_set_up_around_velests_faults(tmp_path):
    stations, picks = network(-70, -33)
    slow = Profile.layered([0, 1, 5, 9], vp=[5, 6, 5.5, 7], vs=[3, 3.5, 3.2, 4])
    with pytest.warns(GeocrustWarning, match="below its first layer.*LONGNAME0"):
        geocrust.export(
            slow, format="velest", stations=stations, picks=picks, reference="LONGNAME3", output=tmp_path
        )
    settings = read_control(tmp_path).settings
    assert (settings["neqs"], settings["lowveloclay"], round(settings["olon"])) == (6, 1, 70)
    assert geocrust.read(tmp_path).depth[0] < -2.2
    assert geocrust.read(tmp_path, Stations).table["icc"].idxmax() == 3
    assert (tmp_path / "stations.sta").read_text().endswith("\n\n")


def test_italy_converts_to_the_files_that_velest_was_given(data, tmp_path):
    italy = data / "picks-central-italy"
    convert_italy(italy, tmp_path)
    ours, theirs = (geocrust.read(folder, Picks).table for folder in (tmp_path, italy / "velest_in"))
    assert ours[["station", "phase", "quality"]].equals(theirs[["station", "phase", "quality"]])
    exact = geocrust.read(italy / "original" / "phase_allday.txt").table["time"]
    assert (ours["time"] - exact).abs().max() <= pd.Timedelta("5ms")
    written, given = (
        sorted(path.read_text().splitlines())
        for path in (tmp_path / "stations.sta", italy / "velest_in/italy.sta")
    )
    assert written == given


def convert_italy(italy, output):
    model, stations, picks = (
        italy / "original" / name for name in ("italy.mod", "station.dat", "phase_allday.txt")
    )
    geocrust.export(
        model,
        format="velest",
        stations=stations,
        picks=picks,
        reference="ED17",
        damping=[10, 10],
        zmin=-0.2,
        output=output,
    )


@needs("velest")
def test_velest_gives_its_stored_rms(data, tmp_path):
    italy = data / "picks-central-italy"
    convert_italy(italy, tmp_path)
    stored = json.loads((italy / "expected" / "summary.json").read_text())["velest_rms_by_iteration_s"]
    found = run_velest(tmp_path)
    assert (found[0], found[-1]) == pytest.approx((stored[0], stored[-1]), abs=2e-4)


@needs("velest")
@pytest.mark.parametrize("centre", [(16, 45), (-70, -33), (180, -17)])
def test_velest_finds_no_misfit_in_exact_picks(centre, tmp_path):
    stations, picks = network(*centre)
    geocrust.export(HALF_SPACE, format="velest", stations=stations, picks=picks, output=tmp_path)
    assert run_velest(tmp_path)[0] < 0.006
    found = geocrust.read(tmp_path / "final.cnv").events
    np.testing.assert_allclose(found["lat"], picks.events["lat"], atol=0.002)


def test_flat_layers_warn_of_a_basin_beside_bedrock(tmp_path):
    grid = geocrust.Grid.covering((15, 17, 44, 45), 10)
    basin = geocrust.Layer("sediments", np.where(grid.lonlat[0] > 16, 3.0, 0.0), {"vp": geocrust.Field(3.0)})
    model = geocrust.Model(grid, 0, [basin, geocrust.Layer("crust", 30, {"vp": geocrust.Field(6.0)})])
    stations = geocrust.Stations({"station": ["ROCK", "SOFT"], "lon": [15.3, 16.7], "lat": 44.5})
    with pytest.warns(geocrust.GeocrustWarning, match="0.50 s longer .* under SOFT than under ROCK"):
        geocrust.export(model, format="hypocenter", stations=stations, output=tmp_path / "STATION0.HYP")
