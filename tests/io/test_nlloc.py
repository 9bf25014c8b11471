import re
import subprocess

import numpy as np
import pandas as pd
import pyproj
import pytest
from support import dipping_model, needs

import geocrust
from geocrust import GeocrustError, Grid, Model, Picks, Profile, Stations
from geocrust.io.nlloc.transform import Transform

REAL = needs("Grid2Time", "NLLoc")
STATIONS = Stations(
    {
        "station": ["A", "B"],
        "lon": [15.2, 16.8],
        "lat": [44.2, 45.3],
        "elevation": [2300, 0],
        "delay_s": [0.3, 0],
    }
)


def grid_of(folder, wave="P"):
    words = (folder / f"model/model.{wave}.mod.hdr").read_text().split()
    shape, numbers = tuple(map(int, words[:3])), np.array(words[3:9], float)
    return (
        np.fromfile(folder / f"model/model.{wave}.mod.buf", "<f4").reshape(shape),
        numbers[:3],
        numbers[3:],
        words,
    )


def statement(folder, keyword):
    return re.search(rf"^{keyword} (.*)", (folder / "P.in").read_text(), re.MULTILINE)[1].split()


def run_nlloc(folder):
    for command in (["Grid2Time", "P.in"], ["Grid2Time", "S.in"], ["NLLoc", "P.in"]):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
        assert "ERROR" not in done.stdout + done.stderr
    text = (folder / "loc/event.sum.grid0.loc.hyp").read_text()
    places = re.findall(r"Lat (\S+) +Long (\S+) +Depth (\S+)", "\n".join(re.findall("GEOGRAPHIC.*", text)))
    return np.array(places, float), [int(n) for n in re.findall(r"Nphs (\d+)", text)]


def picks_from(stations, times):
    rows = [
        (0, name, wave, t)
        for wave, ts in times.items()
        for name, t in zip(stations.table["station"], ts, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["event_index", "station", "phase", "time"])
    table["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["time"], "s")
    return Picks(pd.DataFrame({"event": ["one"]}), table.assign(sigma=0.02))


def test_projections_match_nonlinloc(data):
    for row in pd.read_csv(data / "nonlinloc-alaska/projections.csv").itertuples():
        transform = Transform.parse(row.trans)
        assert Transform.parse(transform.header_line) == transform
        np.testing.assert_allclose(
            transform.projection.forward(row.lon, row.lat), (row.x_km, row.y_km), atol=2e-5
        )
        lon, lat = transform.projection.inverse(row.x_km, row.y_km)
        np.testing.assert_allclose([(lon - row.lon + 180) % 360 - 180, lat - row.lat], 0, atol=1e-6)


def test_a_grid_from_vel2grid(data, tmp_path):
    path = data / "nonlinloc-alaska/tiny.P.mod.hdr"
    model = geocrust.read(path)
    lon, lat = model.grid.projection.inverse([1, -3, -3.99, -4.1], [-3, -5, -5.99, -5])
    np.testing.assert_allclose(
        model.sample(lon, lat, [7, 7, -2, 7])["vp"], [4.0, 5.6, 5.3, np.nan], rtol=1e-6
    )
    geocrust.export(path, format="nlloc", output=tmp_path / "out")
    original = np.fromfile(path.with_suffix(".buf"), "<f4").reshape(4, 5, 12)
    np.testing.assert_allclose(
        grid_of(tmp_path / "out")[0][:-1, :-1, :-1], original[:-1, :-1, :-1], rtol=1e-6
    )


def test_the_alaska_sample(data):
    folder = data / "nonlinloc-alaska"
    assert geocrust.info(folder / "picks.obs")["phases"] == {"P": 214, "S": 60}
    assert geocrust.info(folder / "picks.obs")["events"] == 7
    assert geocrust.read(folder / "stations.txt").table.loc[1, "elevation"] == 390
    assert geocrust.read(folder / "layers.txt").sample(0, 0, 9)["vs"] == 3.52


def test_cells_hold_mean_slowness_with_z_fastest(tmp_path):
    geocrust.export(dipping_model(), format="nlloc", output=tmp_path, spacing=4)
    values, origin, step, words = grid_of(tmp_path)
    assert words[9] == "SLOW_LEN"
    assert len(set(step)) == 1
    for cell in [(3, 5, 2), (20, 30, 7), (30, 7, 7), (9, 9, 12)]:
        x, y, z = np.meshgrid(*(origin[k] + 4 * (cell[k] + (np.arange(80) + 0.5) / 80) for k in range(3)))
        slowness = 1 / np.where(z < 30 + 0.05 * x, 5.8 + 0.02 * z + 0.001 * y, 8)
        assert values[cell] == pytest.approx(4 * slowness.mean(), rel=5e-4)


def test_control_files_avoid_the_traps(tmp_path):
    geocrust.export(
        dipping_model(),
        format="nlloc",
        output=tmp_path,
        spacing=10 / 3,
        stations=STATIONS,
        projection="LAMBERT",
        rotation=30,
    )
    values, origin, step, words = grid_of(tmp_path)
    assert Transform.parse(" ".join(statement(tmp_path, "TRANS"))) == Transform.parse(" ".join(words[11:]))
    assert origin[2] <= -2.3
    assert (step[0] / values).min() > 5.5  # rock, not air, around the stations
    search = np.array(statement(tmp_path, "LOCGRID")[:9], float)
    assert (search[3:6] >= origin).all()
    assert (search[3:6] + (search[:3] - 1) * search[6:] <= origin + (np.array(values.shape) - 1) * step).all()
    assert statement(tmp_path, "LOCMETH")[5] == "-1"
    assert {"Pg", "Pn"} <= set(statement(tmp_path, "LOCPHASEID"))
    assert statement(tmp_path, "LOCDELAY") == ["A", "S", "1", "0.3000"]
    assert "time/model S" in (tmp_path / "S.in").read_text()


def test_what_nonlinloc_would_misread_is_refused(tmp_path):
    def export(model, **options):
        geocrust.export(model, format="nlloc", output=tmp_path / "out", spacing=5, **options)

    with pytest.raises(GeocrustError, match="outside the grid: FAR"):
        export(dipping_model(), stations=Stations({"station": ["FAR"], "lon": [25], "lat": [45]}))
    with pytest.raises(GeocrustError, match="station names"):
        export(dipping_model(), stations=Stations({"station": ["../A"], "lon": [16], "lat": [45]}))
    for bad, message in ((np.nan, "no vp at"), (0.0, "zero or missing")):
        values = np.full((2, 3, 3), 6.0)
        values[:, 1:, 1:] = bad
        with pytest.raises(GeocrustError, match=message):
            export(Model.gridded(Grid([0, 0.2, 0.4], [0, 0.2, 0.4]), [0, 20], vp=values, vs=values * 0 + 3))
    with pytest.raises(GeocrustError, match="GB"):
        geocrust.export(dipping_model(), format="nlloc", output=tmp_path / "out", spacing=0.001)
    assert not list(tmp_path.iterdir())


def test_unknown_stations_are_counted(tmp_path):
    others = Stations({"station": ["A", "Z"], "lon": 16, "lat": 45})
    with pytest.warns(geocrust.GeocrustWarning, match="1 picks are at stations.*Z"):
        geocrust.export(
            dipping_model(),
            format="nlloc",
            output=tmp_path,
            spacing=5,
            stations=STATIONS,
            picks=picks_from(others, {"P": [1, 2]}),
        )


def test_damaged_and_swapped_buffers(tmp_path):
    geocrust.export(dipping_model(), format="nlloc", output=tmp_path, spacing=10)
    buffer, expected = tmp_path / "model/model.P.mod.buf", geocrust.read(tmp_path).sample(16, 45, 15)["vp"]
    np.fromfile(buffer, "<f4").astype(">f4").tofile(buffer)
    assert geocrust.read(buffer).sample(16, 45, 15)["vp"] == expected
    buffer.write_bytes(buffer.read_bytes()[:-4])
    with pytest.raises(GeocrustError, match=r"model\.P\.mod\.buf.*bytes"):
        geocrust.read(tmp_path)


def test_a_profile_gives_layers_and_a_flat_grid(tmp_path):
    profile = Profile([0, 20, 20], {"vp": [5, 6, 8], "vs": [3, 3.5, 4.5]})
    geocrust.export(profile, format="nlloc", output=tmp_path, stations=STATIONS, spacing=1)
    assert "LAYER 0 5 0.05 3 0.025 0 0" in (tmp_path / "layers.in").read_text()
    values, origin, _, _ = grid_of(tmp_path)
    assert (len(values), origin[1], statement(tmp_path, "GTMODE")[0]) == (2, 0, "GRID2D")
    assert values.shape[1] > np.hypot(126 + 30, 122 + 30)
    assert geocrust.read(tmp_path / "layers.in").sample(0, 0, 10)["vp"] == pytest.approx(5.5)


@REAL
@pytest.mark.parametrize(
    ("centre", "options"), [((16, 45), {}), ((180, -41), {"projection": "LAMBERT", "rotation": 30})]
)
def test_nonlinloc_finds_a_source_in_a_gradient(centre, options, tmp_path):
    region = (centre[0] - 0.6, centre[0] + 0.6, centre[1] - 0.45, centre[1] + 0.45)
    grid, depth, gradient = Grid.covering(region, 10), np.array([-3.0, 30.0]), np.array([0.006, -0.004, 0.04])
    x, y = np.meshgrid(grid.x, grid.y)
    vp = 5.5 + gradient[0] * x + gradient[1] * y + gradient[2] * depth[:, None, None]
    source, places = (
        np.array([7.3, -5.1, 11.4]),
        np.random.default_rng(2).uniform((-40, -40, -2), (40, 40, 0), (14, 3)),
    )
    speeds = (5.5 + places @ gradient) * (5.5 + source @ gradient)
    g = np.linalg.norm(gradient)
    times = np.arccosh(1 + g**2 * ((places - source) ** 2).sum(axis=1) / (2 * speeds)) / g
    lon, lat = grid.projection.inverse(places[:, 0], places[:, 1])
    stations = Stations(
        {"station": [f"S{k}" for k in range(14)], "lon": lon, "lat": lat, "elevation": -1000 * places[:, 2]}
    )
    picks = picks_from(stations, {"Pg": times, "S": 1.75 * times})
    model = Model.gridded(grid, depth, vp=vp, vs=vp / 1.75)
    geocrust.export(
        model,
        format="nlloc",
        output=tmp_path,
        region=region,
        stations=stations,
        picks=picks,
        spacing=1,
        **options,
    )
    ((lat, lon, z),), used = run_nlloc(tmp_path)
    assert used == [28]
    assert np.linalg.norm([*grid.projection.forward(lon, lat), z] - source) < 0.5


@REAL
def test_nonlinloc_runs_on_the_dinarides(dinarides, tmp_path):
    lon, lat = np.array([13.1, 19.9, 13.1, 19.9, 16.4, 16.0]), np.array([42.1, 42.1, 46.9, 46.9, 43.6, 44.9])
    stations = Stations({"station": list("ABCDEF"), "lon": lon, "lat": lat})
    distance = pyproj.Geod(ellps="WGS84").inv(lon, lat, lon * 0 + 16.5, lat * 0 + 44.2)[2] / 1000
    times = np.minimum(distance / 6, 7 + distance / 8)
    geocrust.export(
        dinarides,
        format="nlloc",
        output=tmp_path,
        stations=stations,
        picks=picks_from(stations, {"P": times, "S": 1.76 * times}),
        spacing=4,
    )
    ((lat, lon, _),), used = run_nlloc(tmp_path)
    assert used == [12]
    assert (lon, lat) == pytest.approx((16.5, 44.2), abs=0.25)


@REAL
@pytest.mark.filterwarnings("ignore:.*picks are at stations")
def test_nonlinloc_locates_the_alaska_main_shock_in_a_profile(data, tmp_path):
    folder = data / "nonlinloc-alaska"
    stations = geocrust.read(folder / "stations.txt")
    near = Stations(
        stations.table[np.hypot((stations.table["lon"] + 150) / 2, stations.table["lat"] - 61) < 2.2]
    )
    picks = geocrust.read(folder / "picks.obs").take_events([0])
    options = {"region": (-151.5, -148.5, 60.3, 62), "depths": (-5, 100), "spacing": 1}
    geocrust.export(
        folder / "layers.txt", format="nlloc", output=tmp_path, stations=near, picks=picks, **options
    )
    ((lat, lon, depth),), _ = run_nlloc(tmp_path)
    expected = pd.read_csv(folder / "expected.csv").query("run == 'l2_model_vs'").iloc[0]
    assert (lon, lat) == pytest.approx((expected["lon"], expected["lat"]), abs=0.03)
    assert depth == pytest.approx(expected["depth_km"], abs=3)


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_picks_of_one_station_under_two_networks_get_its_label(tmp_path):
    stations = geocrust.Stations({"station": ["AAA"], "network": ["CR"], "lon": [15.0], "lat": [45.0]})
    rows = {"event_index": 0, "station": "AAA", "network": ["CR", "XX"], "phase": ["P", "S"]}
    picks = geocrust.Picks(pd.DataFrame({"event": ["1"]}), pd.DataFrame(rows).assign(time="2020-01-01"))
    model = geocrust.Profile.layered([0], vp=[6.0], vs=[3.5])
    geocrust.export(model, format="nlloc", output=tmp_path / "run", stations=stations, picks=picks)
    assert list(geocrust.read(tmp_path / "run" / "picks.obs").table["station"]) == ["AAA", "AAA"]
