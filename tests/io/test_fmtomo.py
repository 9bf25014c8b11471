import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import map_coordinates
from support import dipping_model, needs

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Picks, Profile, Stations
from geocrust.core.model.projection import WGS84
from geocrust.io.fmtomo.paths import Stack

SMALL = (15, 16, 44, 44.6)
FIJI = (179.5, -179.5, -17.6, -17)
TWO_LAYERS = Profile.layered([0, 30], ["crust", "mantle"], vp=[6.0, 8.0], vs=[3.5, 4.5])


def export(model, folder, **options):
    return geocrust.export(model, format="fmtomo", output=folder, **options)


def stations(lon, lat, elevation=0.0):
    return Stations(
        {"station": [f"S{k}" for k in range(len(lon))], "lon": lon, "lat": lat, "elevation": elevation}
    )


def events(lon, lat, depth, **columns):
    return Picks(pd.DataFrame({"lon": lon, "lat": lat, "depth": depth, **columns}))


def rows_of(path):
    return [np.array(line.split(), dtype=float) for line in path.read_text().splitlines()]


def grids_of(path):
    """Each grid of a file: its control values, steps and origin."""
    rows, grids = rows_of(path), []
    if path.name == "interfaces.in":
        values = np.reshape(rows[4:], (-1, *rows[1].astype(int)))
        return [(control, rows[2], rows[3]) for control in values]
    for k in np.flatnonzero([len(row) == 3 for row in rows])[::3]:
        shape = rows[k].astype(int)
        grids.append((np.reshape(rows[k + 3 : k + 3 + shape.prod()], shape), rows[k + 1], rows[k + 2]))
    return grids


def spline_at(grid, lon, lat, depth=None):
    control, step, origin = grid
    points = np.broadcast_arrays(*([] if depth is None else [6371 - depth]), np.radians(lat), np.radians(lon))
    index = [(x - x0) / dx for x, x0, dx in zip(points, origin, step, strict=True)]
    for along, count in zip(index, control.shape, strict=True):
        assert along.min() > 1.5 and along.max() < count - 2.5  # the cushions that fm3d needs
    return map_coordinates(control, index, order=3, prefilter=False)


def paths_of(folder):
    """For each source, the legs of its paths."""
    rows = iter(rows_of(folder / "sources.in"))
    found = []
    for _ in range(int(next(rows)[0])):
        count = int([next(rows) for _ in range(3)][2][0])
        found.append(
            ["".join(f"{leg:.0f}" for leg in [next(rows) for _ in range(3)][1]) for _ in range(count)]
        )
    return found


def geographic_model(top=0.0, moho=30.0, sediments=None, crust=None):
    """Surfaces are functions of longitude and latitude."""
    grid = Grid(np.linspace(15, 16, 201), np.linspace(44, 44.6, 121))
    top, moho, base = (f(*grid.lonlat) if callable(f) else f for f in (top, moho, sediments))
    layers = [Layer("crust", moho, {"vp": crust or Field(6.0)}), Layer("mantle", 50, {"vp": Field(8.0)})]
    return Model(grid, top, [*([Layer("sediments", base, {"vp": Field(3.0)})] if sediments else []), *layers])


def wedge(lon, lat):
    return np.maximum(0, 12 * (lon - 15.5))


def test_nodes_hold_control_values_not_samples(tmp_path):
    def moho(lon, lat):
        return 30 + 4 * np.sin(2 * np.pi * (lon - 15) / 0.5) * np.sin(2 * np.pi * (lat - 44) / 0.4)

    depth = np.arange(0, 40, 0.1)
    crust = Field(6.2 - 1.7 * np.exp(-depth / 4), depth)
    export(geographic_model(moho=moho, crust=crust), tmp_path / "run", spacing=5, node_spacing=(20, 2))
    lon, lat, z = np.random.default_rng(0).uniform((15, 44, 5), (16, 44.6, 25), (500, 3)).T
    # Samples would miss by 0.7 km and 0.03 km/s.
    found = 6371 - spline_at(grids_of(tmp_path / "run/interfaces.in")[1], lon, lat)
    np.testing.assert_allclose(found, moho(lon, lat), atol=0.02)
    found = spline_at(grids_of(tmp_path / "run/vgrids.in")[0], lon, lat, z)
    np.testing.assert_allclose(found, 6.2 - 1.7 * np.exp(-z / 4), atol=0.003)


@pytest.mark.parametrize("region", [SMALL, FIJI, (289, 290, -33, -32.4)])
def test_each_layer_keeps_its_own_values_out_to_the_grids_edges(tmp_path, region):
    model = dipping_model(region)
    assert export(model, tmp_path / "run", spacing=4)["vs"]["largest"] < 1e-4
    counts, steps, (height, south, west), _ = rows_of(tmp_path / "run/propgrid.in")
    lon, lat = np.meshgrid(west + steps[2] * np.arange(counts[2]), south + steps[1] * np.arange(counts[1]))
    interfaces, grids = grids_of(tmp_path / "run/interfaces.in"), grids_of(tmp_path / "run/vgrids.in")
    assert interfaces[0][0].max() <= 6371 + height
    assert interfaces[-1][0].min() >= 6371 + height - (counts[0] - 1) * steps[0]
    moho, y = 6371 - spline_at(interfaces[1], lon, lat), model.grid.projection.forward(lon, lat)[1]
    crust = 5.8 + 0.02 * moho + 0.001 * y
    for grid, expected in zip(grids, (crust, 8.0, crust / 1.75, 4.5), strict=True):
        np.testing.assert_allclose(spline_at(grid, lon, lat, moho), expected, atol=1e-4)


def test_a_basins_edge_leaves_no_false_sediment(tmp_path):
    export(geographic_model(sediments=lambda lon, lat: 3.0 * (lon > 15.5)), tmp_path / "run", spacing=4)
    top, base = grids_of(tmp_path / "run/interfaces.in")[:2]
    assert (base[0] <= top[0]).all()
    lon = np.linspace(15, 16, 400)
    thickness = spline_at(top, lon, 44.3) - spline_at(base, lon, 44.3)
    assert (thickness[lon < 15.44] < 1e-6).all()
    np.testing.assert_allclose(thickness[lon > 15.75], 3, atol=0.02)


def test_a_jump_inside_a_layer_never_drives_the_spline_to_zero(tmp_path):
    grid, depth = Grid.covering(SMALL, 10), np.array([0, 3.9, 4, 20])
    vp = np.broadcast_to(np.array([0.3, 0.3, 6, 6])[:, None, None], (4, *grid.shape))
    export(Model.gridded(grid, depth, vp=vp), tmp_path / "run", spacing=4, events=events([15.5], [44.3], [9]))
    assert grids_of(tmp_path / "run/vgrids.in")[0][0].min() > 0.1
    assert paths_of(tmp_path / "run") == [["01"]]


@pytest.mark.filterwarnings("ignore:1 events are too near")
def test_paths_follow_each_sources_layer(tmp_path):
    sources = events([15.8, 15.9, 15.8, 15.2, 15.8, 15.9], 44.3, [15, 2, 40, 0, 30, 0])
    export(
        geographic_model(sediments=wedge),
        tmp_path / "run",
        spacing=2,
        events=sources,
        stations=stations([15.3], [44.2]),
    )
    assert paths_of(tmp_path / "run") == [
        ["0221", "033221", "03343221"],
        ["022321", "02233221", "0223343221"],
        ["033221"],
        ["0221", "033221", "03343221"],
        ["033221"],
        ["022321", "02233221", "0223343221"],
    ]
    depths = [row[0] for row in rows_of(tmp_path / "run/sources.in") if len(row) == 3 and row[1] == 44.3]
    assert depths == [15, 2, 40, 0.0125, 30.06, 0]
    _, _, count, numbers, paths = rows_of(tmp_path / "run/receivers.in")
    assert (count, list(numbers[5:9]), list(paths[5:9])) == (14, [2, 3, 4, 4], [3, 1, 1, 2])


@pytest.mark.parametrize("seed", range(3))
def test_every_path_is_legal_and_is_known_again(seed):
    random = np.random.default_rng(seed)
    for _ in range(200):
        layers = int(random.integers(2, 7))
        stack = Stack(layers, 1, int(random.integers(2, layers + 1)))
        source, receiver = (int(layer) for layer in random.integers(1, layers + 1, 2))
        phase = str(random.choice(["Pg", "PmP", "Pn", "Sg", "SmS", "Sn"]))
        if route := stack.route(phase, source, receiver):
            legs = np.reshape(route.legs, (-1, 2))
            assert legs[0, 1] in (source, source + 1) and (np.abs(np.diff(legs[1:])) == 1).all()
            assert all(start in before for start, before in zip(legs[1:, 0], legs, strict=False))
            assert (legs[-1].min() or source) == receiver
            assert stack.phase(route, source) == phase
        else:
            assert max(source, receiver) >= stack.mantle


def test_stations_are_lowered_onto_the_spline_and_take_its_longitudes(tmp_path):
    base = dipping_model(FIJI)
    model = Model(base.grid, -0.5 + 0.002 * base.grid.x + 0 * base.top, base.layers, area=base.region)
    with pytest.warns(GeocrustWarning, match="lowered onto it by up to 3.. m.*: S0"):
        export(
            model, tmp_path / "run", spacing=4, stations=stations([-179.9, 179.8], [-17.3, -17.2], [800, 100])
        )
    depth, lat, lon = np.array([row for row in rows_of(tmp_path / "run/receivers.in") if len(row) == 3]).T
    assert list(lon) == [180.1, 179.8] and depth[1] == -0.1
    surface = 6371 - spline_at(grids_of(tmp_path / "run/interfaces.in")[0], lon, lat)
    assert depth[0] == pytest.approx(surface[0], abs=2e-6)


def test_a_profile_reaches_up_to_its_stations_and_loses_its_water(tmp_path):
    export(TWO_LAYERS, tmp_path / "land", stations=stations([15, 16], [44, 44.5], [1200, 300]))
    assert (grids_of(tmp_path / "land/interfaces.in")[0][0] == 6372.2).all()
    sea = Profile.layered([0, 3, 10], vp=[1.5, 6, 8], vs=[0, 3.5, 4.5])
    export(sea, tmp_path / "sea", region=SMALL)
    assert [grid[0].max() for grid in grids_of(tmp_path / "sea/interfaces.in")] == [6368, 6361, 6321]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": stations([44.3], [15.5])}, "swapped"),
        ({"events": events([15.5], [44.3], [70])}, "outside the grid"),
        ({"events": events([15.5], [44.3], [np.nan])}, "no position"),
        ({"phase": "Pg,PKP"}, "no path for 'PKP'"),
        ({"phase": ["Sg"]}, "no 'vs'"),
        ({"phase": ["Pn"], "depths": (0, 20)}, "needs a Moho"),
        ({"spacing": 0.02}, "too large"),
        ({"region": (14, 16, 44, 44.5)}, "--fill"),
    ],
)
def test_what_fm3d_would_stop_at_is_refused(tmp_path, options, message):
    with pytest.raises(GeocrustError, match=message):
        export(geographic_model(), tmp_path / "run", **{"spacing": 5} | options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("lon", "depth", "message"), [(15.7, 1, "two depth steps"), (15.01, 9, "of the edge")]
)
def test_sources_that_fm3d_fails_on_get_a_warning(tmp_path, lon, depth, message):
    with pytest.warns(GeocrustWarning, match=message):
        export(
            geographic_model(sediments=wedge),
            tmp_path / "run",
            spacing=4,
            events=events([lon], [44.3], [depth]),
        )


def test_the_refined_box_avoids_an_interface(tmp_path):
    model = geographic_model(moho=lambda lon, lat: 30.4 + 3 * (lon - 15.5))
    export(model, tmp_path / "run", spacing=2, events=events([15.5], [44.3], [20]))
    assert list(rows_of(tmp_path / "run/propgrid.in")[3]) == [5, 9]


@pytest.fixture
def folder(tmp_path):
    sources = events(
        [15.5, 15.6], 44.3, [9, 40], event=["shallow", "deep"], time=["2020-01-02T03:04:05", None]
    )
    export(
        TWO_LAYERS,
        tmp_path / "run",
        region=SMALL,
        spacing=4,
        events=sources,
        stations=stations([15.2], [44.2]),
    )
    rows = [(1, 1, 5.25), (1, 2, 9.5), (1, 3, -1), (2, 4, 8.125)]
    lines = [f"{1:6d}{source:6d}{ray:6d}{0:6d}{time:15.6f}    F    F\n" for source, ray, time in rows]
    (tmp_path / "run/arrivals.dat").write_text("".join(lines))
    return tmp_path / "run"


def test_arrivals_are_named_by_their_place_in_the_receivers_list(folder):
    picks = geocrust.read(folder / "arrivals.dat")
    assert list(picks.events["event"]) == ["shallow", "deep"]
    assert list(picks.table["station"] + " " + picks.table["phase"]) == ["S0 Pg", "S0 PmP", "S0 Pn"]
    assert list(picks.table["time"][[0, 2]]) == [
        pd.Timestamp("2020-01-02T03:04:10.25"),
        pd.Timestamp(8.125, unit="s"),
    ]


def test_lists_may_run_over_lines(tmp_path):
    (tmp_path / "a.in").write_text("  1\n -1.0D0, -41.7, 138.3  a comment\n 3\n 1 1\n 2\n\n 2*1 2\n")
    assert geocrust.read(tmp_path / "a.in").table.loc[0, "lon":"elevation"].tolist() == [138.3, -41.7, 1000]


def test_a_run_that_stopped_early_is_noticed(folder):
    (folder / "arrivals.dat").write_text((folder / "arrivals.dat").read_text()[:100])
    with pytest.warns(GeocrustWarning, match="2 of the 4 rays"):
        geocrust.read(folder, Picks)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("vgrids.in", lambda text: text[:-200], "cut short"),
        ("vgrids.in", lambda text: "1" + text[1:], "need 2 layers"),
        ("vgrids.in", lambda text: text.replace("6.000000", "6,000000", 1), "line 5.*decimal point"),
        ("interfaces.in", lambda text: text.replace("6371.0", "0.0"), "not depths"),
        ("arrivals.dat", lambda text: text[:-20], "line 4"),
        ("arrivals.dat", lambda text: text.replace("2     4", "2     1"), "Run fm3d again"),
    ],
)
def test_damaged_files_are_refused(folder, name, change, message):
    (folder / name).write_text(change((folder / name).read_text()))
    with pytest.raises(GeocrustError, match=f"{name}.*{message}"):
        geocrust.read(folder / name, format="fmtomo")


def test_crossing_interfaces_are_repaired_as_fm3d_repairs_them(folder):
    path = folder / "interfaces.in"
    for radius, depth in (("6.372d3 text after a value", 0), ("6300.0", 50)):
        original = path.read_text()
        path.write_text(original.replace("6341.000000", radius))
        assert geocrust.read(folder).sample_surfaces(15.5, 44.3)["moho"] == pytest.approx(depth)
        path.write_text(original)


def test_the_example_reads_as_its_formulas_on_a_sphere(data):
    model = geocrust.read(data / "fmtomo/dipping_moho")
    assert model.grid.projection.geod.a == model.grid.projection.geod.b == 6371000
    assert model.region == (5, 9, 59.4, 60.6)
    found = model.sample(6.37, 60.13, 17)
    assert (found["vp"], found["vs"]) == pytest.approx((6.213177, 6.213177 / 1.75), abs=4e-5)
    assert model.sample_surfaces(8.1, 59.7)["moho"] == pytest.approx(34 + 2.5 * 1.1 - 2 * 0.3, abs=1e-5)
    expected = pd.read_csv(data / "fmtomo/dipping_moho/expected_times.csv").query("fm3d_dr1_s > 0")
    picks = geocrust.read(data / "fmtomo/dipping_moho/arrivals.dat").table
    assert list(picks["phase"]) == list(expected["phase"])
    np.testing.assert_allclose(picks["travel_time"], expected["fm3d_dr1_s"], atol=1e-4)


def test_every_file_of_the_examples_opens(data):
    kinds = dict.fromkeys(["vgrids", "interfaces", "propgrid"], "model")
    for stem, kind in (kinds | {"receivers": "stations", "sources": "picks", "arrivals": "picks"}).items():
        for path in data.glob(f"fmtomo/*/{stem}.*"):
            assert (geocrust.info(path)["format"], geocrust.info(path)["kind"]) == ("fmtomo", kind)


def run_fm3d(folder):
    """The rows of arrivals.dat: receiver, source, ray and time. fm3d exits with 0 whatever happens."""
    log = subprocess.run("fm3d", cwd=folder, check=True, capture_output=True, text=True, timeout=1800)
    rows = [line.split() for line in (folder / "arrivals.dat").read_text().splitlines()]
    asked = sum(map(int, (folder / "receivers.in").read_text().split("\n")[2::4]))
    assert len(rows) == asked, log.stdout[-500:] + log.stderr
    return np.array([[*row[:3], row[4]] for row in rows], dtype=float).reshape(-1, 4)


@needs("fm3d")
def test_fm3d_meets_the_exact_times_of_the_example(data, tmp_path):
    example = shutil.copytree(data / "fmtomo/dipping_moho", tmp_path / "example")
    exact = pd.read_csv(example / "expected_times.csv")
    export(example, tmp_path / "run", stations=example, events=example, phase="Pg,PmP,Pn,Sg,SmS,Sn")
    time = run_fm3d(tmp_path / "run")[:, 3]
    assert (time[~exact["phase"].isin(["Pn", "Sn"])] > 0).all() and (time > 0).sum() >= 60
    error = np.abs(time - exact["exact_s"])[time > 0]
    assert (error < np.where(exact["ray"] <= 3, 0.10, 0.17)[time > 0]).all()


@needs("fm3d")
def test_fm3d_times_from_every_kind_of_source_across_180(tmp_path):
    """Sources at the surface, in the crust and in the mantle; receivers above and under the Moho."""
    depths, lon = [0, 11, 41], np.array([179.7, -179.7, -179.8])
    receivers = stations(lon, [-17.2, -17.4, -17.3], [0, 0, -35000])
    profile = Profile.layered([0, 30], ["crust", "mantle"], vp=[6.0, 6.0])
    sources = events(179.9, -17.3, depths)
    export(
        profile, tmp_path / "run", region=FIJI, spacing=2, stations=receivers, events=sources, phase="Pg,Pn"
    )
    run_fm3d(tmp_path / "run")
    picks = geocrust.read(tmp_path / "run", Picks).table
    first = picks.groupby(["event_index", "station"])["travel_time"].min().unstack()

    def position(lon, lat, depth):
        lon, lat = np.radians(lon), np.radians(lat)
        return (6371 - np.array(depth))[:, None] * np.array(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        ).T

    chords = position(179.9, -17.3, depths)[:, None] - position(lon, receivers.table["lat"], receivers.depth)
    np.testing.assert_allclose(first, np.linalg.norm(chords, axis=2) / 6, atol=0.1)


@needs("fm3d")
def test_fm3d_finds_the_head_wave_from_on_and_just_above_a_level_moho(tmp_path):
    receivers, profile = (
        stations([15.7, 15.9], [44.2, 44.2]),
        Profile.layered([0, 30], vp=[6, 8]).split_at(30),
    )
    with pytest.warns(GeocrustWarning, match="moved away"):
        export(
            profile,
            tmp_path / "run",
            region=SMALL,
            spacing=2,
            stations=receivers,
            events=events(15.202, 44.2, [29.98, 30]),
            phase="Pn",
        )
    arc = np.radians(receivers.table["lon"] - 15.202) * np.cos(np.radians(44.2)) * 6341
    exact, time = (
        arc.to_numpy() / 8 + 30.02 * np.sqrt(6**-2 - 8**-2),
        run_fm3d(tmp_path / "run")[:, 3].reshape(2, 2),
    )
    assert (time > 0).any(axis=1).all()  # fm3d's ray tracer gives up on some head waves
    assert (np.abs(time - exact)[time > 0] < 0.1).all()


@needs("fm3d")
def test_fm3d_runs_without_sources(tmp_path):
    for name, given in (("bare", {}), ("stations", {"stations": stations([15.2, 15.4], [44.2, 44.3])})):
        export(TWO_LAYERS, tmp_path / name, region=SMALL, spacing=4, **given)
        assert not len(run_fm3d(tmp_path / name))


@needs("fm3d")
@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_fm3d_runs_in_the_dinarides(dinarides, tmp_path):
    """The receivers stand on bedrock, in the Pannonian basin and on the floor of the Adriatic."""
    receivers = stations([16.8, 18.6, 15.0], [43.9, 45.6, 43.3], 3000)
    export(dinarides, tmp_path / "run", stations=receivers, events=events([16.2], [44.1], [10]))
    pg, pmp, pn = run_fm3d(tmp_path / "run")[:, 3].reshape(3, 3).T
    distance = WGS84.inv([16.2] * 3, [44.1] * 3, receivers.table["lon"], receivers.table["lat"])[2] / 1000
    assert ((distance / pg > 5.3) & (distance / pg < 7.0)).all()  # the range of the crust's Vp
    assert (pmp > pg - 0.05).all() and 0 < pn[1] < pg[1]
