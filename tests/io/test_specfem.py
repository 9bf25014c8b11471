import re
import shutil
import subprocess

import meshio
import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.interpolate import interpn
from support import dipping_model, needs

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Profile, Stations
from geocrust.io.specfem.mesh import Mesh

PROGRAMS = ("xdecompose_mesh", "xgenerate_databases", "xspecfem3D")
DATABASES = "OUTPUT_FILES/DATABASES_MPI"
SMALL = (15, 15.8, 44, 44.5)
FIJI = (179.6, -179.6, -17.5, -17)


def export(model, folder, **options):
    return geocrust.export(model, format="specfem", output=folder, **options)


def stations_in(region, **columns):
    area = geocrust.Region.of(region)
    lon, lat = (np.linspace(*ends, 5)[1:-1] for ends in (area[:2], area[2:]))
    return Stations({"station": ["A", "B", "C"], "lon": lon, "lat": lat, **columns})


def basin_model(region=SMALL):
    """Sediments that thin from 4 km to nothing, under hills, over a dipping Moho."""
    base = dipping_model(region, spacing=4)
    x, y = np.meshgrid(base.grid.x, base.grid.y)
    top = -0.2 * np.cos(x / 9) * np.cos(y / 7)
    fields = {"vp": Field(3.0), "vs": Field(1.5), "density": Field(2.2)}
    sediments = Layer("sediments", top + np.clip(0.15 * x, 0, 4), fields)
    return Model(base.grid, top, [sediments, *base.layers], area=base.region)


def mesh_of(folder):
    """The corners of each element, shaped (elements, 8, 3), and its material."""
    nodes = np.loadtxt(folder / "MESH/nodes_coords_file", skiprows=1)
    elements = np.loadtxt(folder / "MESH/mesh_file", skiprows=1, dtype=int)
    materials = np.loadtxt(folder / "MESH/materials_file", dtype=int)
    for table in (nodes, elements, materials):
        assert (table[:, 0] == np.arange(len(table)) + 1).all()
    return nodes[elements[:, 1:] - 1, 1:], materials[:, 1]


def tomography_of(folder, number):
    lines = (folder / f"DATA/tomo_files/tomography_model_{number:02d}.xyz").read_text().split("\n")
    assert lines[-1] == "" and lines[-2] != ""
    lines = [line for line in lines if not line.startswith("#")]
    return [np.array(line.split(), dtype=float) for line in lines[:4]], np.loadtxt(lines[4:])


def settings_of(path):
    return dict(re.findall(r"^(\w+) *= *(\S+)", path.read_text(), re.MULTILINE))


def degrees(epsg, x, y):
    return pyproj.Transformer.from_crs(epsg, 4326, always_xy=True).transform(x, y)


@pytest.fixture(scope="module")
def basin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("basin") / "run"
    export(
        basin_model(),
        folder,
        spacing=8,
        stations=stations_in(SMALL),
        meshio=["vtu", "xdmf", "gmsh", "exodus"],
    )
    return folder


def test_elements_are_upright_and_none_is_thin(basin):
    corners, materials = mesh_of(basin)
    order = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    assert (np.sign(corners[:, :4, :2] - corners[:, :1, :2]) == np.array(order)[:, :2]).all()
    assert (corners[:, 4:, :2] == corners[:, :4, :2]).all()
    assert (corners[:, 4:, 2] - corners[:, :4, 2]).min() == pytest.approx(2000, abs=0.01)
    assert set(materials) == {-1, -2, -3}


def test_the_faces_are_those_of_the_sides_and_of_the_moho(basin):
    corners, materials = mesh_of(basin)
    nodes = np.loadtxt(basin / "MESH/nodes_coords_file", skiprows=1)[:, 1:]
    elements = np.loadtxt(basin / "MESH/mesh_file", skiprows=1, dtype=int)[:, 1:]

    def faces(name):
        rows = np.loadtxt(basin / "MESH" / name, skiprows=1, dtype=int)
        assert all(set(row[1:]) < set(elements[row[0] - 1]) for row in rows)
        return rows[:, 0] - 1, nodes[rows[:, 1:] - 1]

    for side, axis, end in (
        ("xmin", 0, np.min),
        ("xmax", 0, np.max),
        ("ymin", 1, np.min),
        ("ymax", 1, np.max),
        ("bottom", 2, np.min),
    ):
        owners, points = faces(f"absorbing_surface_file_{side}")
        assert (points[..., axis] == end(nodes[:, axis])).all()
        assert len(owners) == (corners[..., axis] == end(nodes[:, axis])).any(axis=1).sum()
    for name, surface, material in (
        ("free_or_absorbing_surface_file_zmax", "top", -1),
        ("moho_surface_file", "moho", -3),
    ):
        owners, points = faces(name)
        expected = basin_model().sample_surfaces(*degrees(32633, points[..., 0], points[..., 1]))[surface]
        assert np.nanmax(np.abs(points[..., 2] + 1000 * expected)) < 0.01
        assert (materials[owners] == material).all()


def test_tomography_files_hold_their_layers_in_specfems_order(basin):
    corners, materials = mesh_of(basin)
    for number in (1, 2, 3):
        (box, steps, counts, extremes), rows = tomography_of(basin, number)
        z, y, x = np.indices(counts[::-1].astype(int)).reshape(3, -1)
        np.testing.assert_allclose(
            rows[:, :3], box[:3] + np.column_stack([x, y, z]) * steps, rtol=0, atol=0.01
        )
        assert list(extremes) == [f(rows[:, k]) for k in (3, 4, 5) for f in (np.min, np.max)]
        own = corners[materials == -number].reshape(-1, 3)
        assert (own >= box[:3] - 0.01).all() and (own <= box[3:] + 0.01).all()
    assert tomography_of(basin, 2)[1][:, 3].max() < 7000
    assert (tomography_of(basin, 3)[1][:, 3:] == [8000, 4500, 3300]).all()


@pytest.mark.parametrize("datum", ["sea", "top"])
def test_linear_layers_under_hills_are_held_to_a_thousandth(tmp_path, datum):
    base, depth = dipping_model(SMALL, spacing=4), np.array([0.0, 25, 70])
    x, y = np.meshgrid(base.grid.x, base.grid.y)
    vp = 5.5 + 0.03 * depth[:, None, None] + 0.004 * x - 0.002 * y
    fields = {"vp": Field(vp, depth, datum), "vs": Field(vp / 1.75, depth, datum), "density": Field(2.7)}
    layers = [Layer("crust", 30 + 3 * np.sin(x / 20), fields), base.layers[1]]
    model = Model(base.grid, -1.0 + 0.8 * np.sin(x / 15) * np.cos(y / 12), layers, area=base.region)
    export(model, tmp_path / "run", spacing=8, region=(15.1, 15.7, 44.1, 44.4))
    corners, materials = mesh_of(tmp_path / "run")
    (box, _, counts, _), rows = tomography_of(tmp_path / "run", 1)
    axes = [np.linspace(box[k], box[k + 3], int(counts[k])) for k in (2, 1, 0)]
    points = np.concatenate([corners[materials == -1].mean(axis=1), *corners[materials == -1]])
    found = interpn(
        axes, rows[:, 3].reshape([*map(len, axes)]), points[:, ::-1], bounds_error=False, fill_value=None
    )
    columns = model.columns(*degrees(32633, points[:, 0], points[:, 1]))
    np.testing.assert_allclose(
        found / 1000, columns.values("vp", -points[:, 2:] / 1000, layer=0)[:, 0], rtol=1e-3
    )


def test_thin_sediments_keep_their_own_thickness(basin):
    lon, lat = basin_model().grid.projection.inverse([-15, 8, 8, 28], 0)
    found = geocrust.read(basin).sample(lon, lat, [0.3, 0.5, 1.7, 3.7])["vp"]
    np.testing.assert_allclose(found, [5.806, 3.0, 5.834, 3.0], atol=2e-3)


@pytest.mark.parametrize("name", ["mesh.vtu", "mesh.xdmf", "mesh.msh", "mesh.e"])
def test_meshio_files_hold_the_same_elements(basin, name):
    mesh, (corners, materials) = (
        meshio.read(basin / name, "gmsh" if name == "mesh.msh" else None),
        mesh_of(basin),
    )
    found = np.concatenate([mesh.points[block.data] for block in mesh.cells])
    np.testing.assert_allclose(np.sort(found.sum(axis=(1, 2))), np.sort(corners.sum(axis=(1, 2))), rtol=1e-12)
    if name != "mesh.e":
        assert (mesh.cell_data["layer"][0] == -materials).all()


@pytest.mark.parametrize("seed", range(6))
def test_no_stack_of_layers_gives_a_flat_element(tmp_path, seed):
    random = np.random.default_rng(seed)
    grid = Grid.covering(SMALL, 12)
    thickness = np.maximum(random.normal(0, [[[0.1]], [[2]], [[0.5]], [[15]]], (4, *grid.shape)), 0)
    bases = np.minimum(np.cumsum(thickness, axis=0), 30)
    fields = {"vp": Field(6.0), "vs": Field(3.4), "density": Field(2.7)}
    layers = [
        Layer(name, base, fields)
        for name, base in zip(["a", "b", "c", "d", "mantle"], [*bases, 30], strict=True)
    ]
    with pytest.warns(GeocrustWarning, match="Moho comes too near"):
        export(Model(grid, 0.0, layers), tmp_path / "run", spacing=random.uniform(4, 12))
    corners, _ = mesh_of(tmp_path / "run")
    assert (corners[:, 4:, 2] - corners[:, :4, 2]).min() > 50


def test_a_flat_element_is_refused():
    surfaces = np.array([np.zeros((2, 2)), [[-5.0, -5.0], [-5.0, 0.0]]])
    with pytest.raises(GeocrustError, match="flat or inverted"):
        Mesh(np.arange(2.0), np.arange(2.0), surfaces, [1]).check_jacobians()


@pytest.mark.parametrize(("region", "zone"), [(SMALL, "33"), (FIJI, "-1"), ((289, 289.8, -33, -32.5), "-19")])
def test_utm_zones_and_stations_in_degrees(tmp_path, region, zone):
    stations = stations_in(region)
    fidelity = export(dipping_model(region), tmp_path / "run", spacing=10, stations=stations)
    assert fidelity["vp"]["rms"] < 1e-3
    settings = settings_of(tmp_path / "run/DATA/Par_file.settings")
    assert (settings["UTM_PROJECTION_ZONE"], settings["SUPPRESS_UTM_PROJECTION"]) == (zone, ".false.")
    lat, lon = np.loadtxt(tmp_path / "run/DATA/STATIONS", usecols=(2, 3)).T
    np.testing.assert_allclose(
        [lon % 360, lat], [stations.table["lon"] % 360, stations.table["lat"]], atol=1e-4, rtol=0
    )


def test_another_projection_puts_y_before_x(tmp_path):
    stations = stations_in(SMALL, network="CR")
    export(dipping_model(SMALL), tmp_path / "run", spacing=10, stations=stations, crs="EPSG:3035")
    assert settings_of(tmp_path / "run/DATA/Par_file.settings")["SUPPRESS_UTM_PROJECTION"] == ".true."
    y, x = np.loadtxt(tmp_path / "run/DATA/STATIONS", usecols=(2, 3)).T
    for found in (degrees(3035, x, y), geocrust.read(tmp_path / "run/DATA/STATIONS").table[["lon", "lat"]].T):
        np.testing.assert_allclose(found, stations.table[["lon", "lat"]].T, atol=1e-4, rtol=0)


def test_period_and_time_step_of_a_uniform_block(tmp_path, cli):
    pd.DataFrame({"top": [0], "vp": [6.0], "vs": [3.2], "density": [2.7]}).to_csv("block.csv", index=False)
    said = cli(
        "export",
        "block.csv",
        "--format",
        "specfem",
        "--region",
        *SMALL,
        "--depths",
        0,
        20,
        "--min-period",
        2,
        "-o",
        "run",
    ).stderr
    corners, _ = mesh_of(tmp_path / "run")
    edges = corners[0, 6] - corners[0, 0]
    period, step = (
        float(number) for number in re.search(r"resolved: (\S+) s. Stable time step: (\S+) s", said).groups()
    )
    assert 1.8 < period <= 2
    assert period == pytest.approx(1.25 * edges.max() / 3200, rel=5e-3)
    assert step == pytest.approx(0.5 * 0.1727 * edges.min() / 6000, rel=5e-3)
    assert 0.9 * step < float(settings_of(tmp_path / "run/DATA/Par_file.settings")["DT"]) <= step


def test_water_never_enters_an_elastic_material(tmp_path):
    grid, depth = Grid.covering(SMALL, 20), np.arange(0.0, 21, 2)
    wet = np.broadcast_to(depth[:, None, None] < 3, (len(depth), *grid.shape)) & (grid.x > 0)
    fields = {"vp": np.where(wet, 1.5, 6), "vs": np.where(wet, 0, 3.5), "density": np.where(wet, 1.02, 2.7)}
    export(Model.gridded(grid, depth, **fields), tmp_path / "gridded", spacing=10)
    assert (tomography_of(tmp_path / "gridded", 1)[1][:, 3:] == [6000, 3500, 2700]).all()
    sea = Profile.layered([0, 3, 10], vp=[1.5, 6, 8], vs=[0, 3.5, 4.5], density=[1.02, 2.7, 3.3])
    export(sea, tmp_path / "sea", region=SMALL, spacing=10)
    assert mesh_of(tmp_path / "sea")[0][..., 2].max() == -3000


def test_attenuation_and_a_floor_on_vs(tmp_path):
    export(basin_model(), tmp_path / "run", spacing=12, attenuation=True, min_vs=2)
    rows = tomography_of(tmp_path / "run", 1)[1]
    assert list(rows[rows[:, 4].argmin(), 3:]) == [4000, 2000, 2200, 200, 100]
    assert settings_of(tmp_path / "run/DATA/Par_file.settings")["ATTENUATION"] == ".true."
    own = Profile.layered([0], vp=[6], vs=[3.5], density=[2.7], qs=[100], qp=[900])
    with pytest.warns(GeocrustWarning, match="bulk Q"):
        export(own, tmp_path / "own", region=SMALL, spacing=20)
    assert list(tomography_of(tmp_path / "own", 1)[1][0, 6:]) == [900, 100]


def test_a_par_file_changes_only_where_it_must(tmp_path):
    text = "# mine\nSIMULATION_TYPE = 1\nNPROC = 4\nNSTEP = 100\nDT   = 0.5d0  # s\nMODEL = tomo\n"
    text += "SUPPRESS_UTM_PROJECTION = .true.\n"
    (tmp_path / "Par_file").write_text(text)
    export(dipping_model(SMALL), tmp_path / "run", spacing=10, par_file=tmp_path / "Par_file")
    copy = tmp_path / "run/DATA/Par_file"
    found = settings_of(copy)
    assert copy.read_text().startswith("# mine\nSIMULATION_TYPE = 1\nNPROC = 4\n")
    assert f"DT   = {found['DT']}  # s\nMODEL = default\n" in copy.read_text()
    assert float(found["DT"]) * int(found["NSTEP"]) == pytest.approx(50, abs=0.1)
    assert (tmp_path / "Par_file").read_text() == text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": stations_in((20, 21, 44, 45))}, "outside the grid"),
        ({"stations": stations_in(SMALL, network="NINELETTERS")}, "at most 8"),
        ({"min_period": 2}, "Give one of them"),
        ({"crs": "EPSG:4326"}, "projected"),
        ({"spacing": 0.01}, "too large"),
        ({"par_file": __file__}, "not a whole Par_file"),
        ({"region": (14, 16, 44, 44.5)}, "--fill"),
    ],
)
def test_what_specfem_would_get_wrong_is_refused(tmp_path, options, message):
    with pytest.raises(GeocrustError, match=message):
        export(dipping_model(SMALL), tmp_path / "run", **{"spacing": 10} | options)
    assert not (tmp_path / "run").exists()


def test_an_impossible_poissons_ratio_is_refused(tmp_path):
    with pytest.raises(GeocrustError, match=r"1\.155"):
        export(Profile.layered([0], vp=[4], vs=[3.5], density=[2.7]), tmp_path / "run", region=SMALL)


def test_both_meshers_files_read_as_one_model(basin, tmp_path):
    export(basin_model(), tmp_path / "run", spacing=8, mesher="internal")
    external, internal = geocrust.read(basin), geocrust.read(tmp_path / "run")
    assert internal.layer_names == external.layer_names == ["sediments", "crust", "mantle"]
    np.testing.assert_allclose(internal.surfaces, external.surfaces, atol=1e-6)


def tomography_text(order=(0, 1, 2), extremes="5000 6000 3000 3000 2700 2700", scale=1):
    nodes = np.indices((2, 2, 2)).reshape(3, -1)[::-1][list(order)].T
    rows = [
        f"{5e5 + 1e4 * i} {5e6 + 1e4 * j} {1e4 * k - 1e4} {(6000 - 1000 * k) / scale} 3000 2700"
        for i, j, k in nodes
    ]
    header = ["# crs: EPSG:32633", "5e5 5e6 -1d4 5.1e5 5.01e6 0", "1e4 1e4 1e4", "2 2 2", extremes]
    return "\n".join([*header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tomography_text(order=(2, 1, 0)), "x must run fastest"),
        (tomography_text(scale=1000), "km/s"),
        (tomography_text().replace("1e4 1e4 1e4", "1e4 1e4 -10"), "above zero"),
        (tomography_text()[:-12], "line 13"),
        (tomography_text().replace("2 2 2", "2 2 3"), "12 rows"),
        (tomography_text().replace("6000.0", "NaN", 1), "line 6"),
        ("# coordinate format: lon / lat / depth\n" + tomography_text(), "surface of a mesh"),
    ],
)
def test_damaged_tomography_files_are_refused(tmp_path, text, message):
    (tmp_path / "a.xyz").write_text(text)
    with pytest.raises(GeocrustError, match=message):
        geocrust.read(tmp_path / "a.xyz")


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_the_fourth_line_clips_a_file(tmp_path, encoding):
    (tmp_path / "a.xyz").write_text(
        tomography_text(extremes="5000 5500 3000 3000 2700 2700"), encoding, newline="\r\n"
    )
    with pytest.warns(GeocrustWarning, match="clips vp"):
        found = geocrust.read(tmp_path / "a.xyz").sample(*degrees(32633, 5.05e5, 5.005e6), [0, 10])
    assert list(found["vp"]) == [5.0, 5.5]


def test_the_accepted_example_reads_as_its_formulas(data):
    folder = data / "specfem/two_layer"
    a, b, z = np.random.default_rng(0).uniform((0, 0, -50000), (48000, 32000, 0), (500, 3)).T
    crust = z > -(28000 + 0.10 * a + 0.05 * b)
    vp = np.where(crust, 5800 + 0.004 * a - 0.002 * b - 0.025 * z, 7900 - 0.001 * a + 0.003 * b - 0.004 * z)
    found = geocrust.read(folder).sample(*degrees(32632, a + 380000, b + 6640000), -z / 1000)
    np.testing.assert_allclose(found["vp"], vp / 1000, atol=1e-5)
    assert (found["layer"] == np.where(crust, "crust", "mantle")).all()
    assert list(geocrust.read(folder, Stations).table["elevation"]) == [0, 0, -250]


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_every_file_of_the_examples_opens(data):
    for path in (data / "specfem").glob("*/**/*"):
        assert path.name == "CMTSOLUTION" or geocrust.info(path)["format"] == "specfem"


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_crust1_exports_under_the_sea_and_under_ice(data, tmp_path):
    for name, region in (("fiji", (177, -178, -20, -16)), ("greenland", (-52, -44, 68, 71))):
        assert export(data / "crust1", tmp_path / name, region=region, spacing=20)["vp"]["rms"] < 0.15
        assert tomography_of(tmp_path / name, 1)[1][:, 4].min() > 100


def run_specfem(folder, lon, lat, mesher="xdecompose_mesh 1 MESH " + DATABASES):
    """Runs the programs for 40 steps. Gives the mesher's report, and x, y, z, vp, vs and rho at each point."""
    par_file = folder / "DATA/Par_file"
    par_file.write_text(re.sub(r"NSTEP *= *\d+", "NSTEP = 40", par_file.read_text(), count=1))
    source = [
        "event name: test",
        "time shift: 0",
        "half duration: 1",
        f"latorUTM: {lat}",
        f"longorUTM: {lon}",
        "depth: 5",
    ]
    tensor = [f"M{key}: {1e22 * (key[0] == key[1])}" for key in ("rr", "tt", "pp", "rt", "rp", "tp")]
    (folder / "DATA/CMTSOLUTION").write_text(
        "\n".join(["PDE 2000 1 1 0 0 0 0 0 5 4 4 test", *source, *tensor, ""])
    )
    for command in (mesher, *PROGRAMS[1:]):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True, timeout=900)
    assert "End of the simulation" in (folder / "OUTPUT_FILES/output_solver.txt").read_text()

    def saved(name, kind="f4"):
        return np.fromfile(folder / DATABASES / f"proc000000_{name}.bin", kind)[1:-1]

    points = [saved(axis)[saved("ibool", "i4") - 1].astype(float) for axis in "xyz"]
    report = (folder / "OUTPUT_FILES/output_generate_databases.txt").read_text()
    return report, *points, saved("vp"), saved("vs"), saved("rho")


def suggested(report):
    """The period and the time step that xgenerate_databases printed."""
    return [
        float(re.search(rf"{words} = +(\S+)", report)[1])
        for words in ("period resolved", "suggested time step")
    ]


@needs(*PROGRAMS, "xmeshfem3D")
@pytest.mark.parametrize(
    ("region", "epsg", "mesher"), [(FIJI, 32701, "external"), (SMALL, 32633, "internal")]
)
def test_specfem_takes_our_velocities_on_both_sides_of_the_moho(data, tmp_path, caplog, region, epsg, mesher):
    model, stations, folder = dipping_model(region), stations_in(region), tmp_path / "run"
    par_file = shutil.copy(data / "specfem/two_layer/DATA/Par_file", tmp_path)
    with caplog.at_level("INFO", "geocrust"):
        export(
            model,
            folder,
            spacing=10,
            stations=stations,
            par_file=par_file,
            mesher=mesher,
            attenuation=mesher == "internal",
        )
    if mesher == "external":
        path = folder / "DATA/Par_file"
        path.write_text(path.read_text().replace("SAVE_MOHO_MESH = .false.", "SAVE_MOHO_MESH = .true."))
    first = ["xmeshfem3D"] if mesher == "internal" else []
    report, x, y, z, *values = run_specfem(folder, *model.region.centre, *first)
    lon, lat = degrees(epsg, x, y)
    centres = [np.repeat(a.reshape(-1, 125).mean(axis=1), 125) for a in (x, y, z)]
    mantle = -centres[2] / 1000 > model.sample_surfaces(*degrees(epsg, *centres[:2]))["moho"]
    known = model.grid.contains(lon, lat) & model.grid.contains(*degrees(epsg, *centres[:2]))
    assert known.mean() > 0.9 and 0.3 < mantle.mean() < 0.7
    for name, found in zip(("vp", "vs", "density"), values, strict=True):
        ours = model.columns(lon, lat).values(name, -z[:, None] / 1000, layer=mantle[:, None].astype(int))[
            :, 0
        ]
        np.testing.assert_allclose(found[known] / 1000, ours[known], rtol=1e-3)
    printed = re.search(r"resolved: (\S+) s. Stable time step: (\S+) s", caplog.text).groups()
    np.testing.assert_allclose(np.array(printed, dtype=float), suggested(report), rtol=0.015)
    used = np.loadtxt(folder / "OUTPUT_FILES/output_list_stations.txt", usecols=(2, 3))
    east, north = degrees(epsg, *used.T)
    np.testing.assert_allclose(
        [east % 360, north], [stations.table["lon"] % 360, stations.table["lat"]], atol=1e-4, rtol=0
    )


@needs(*PROGRAMS)
@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_specfem_runs_in_the_dinarides(data, dinarides, tmp_path):
    folder, stations = tmp_path / "run", stations_in((15.5, 16.5, 44, 45))
    export(
        dinarides, folder, spacing=20, stations=stations, par_file=data / "specfem/two_layer/DATA/Par_file"
    )
    report, *_, vp, _, _ = run_specfem(folder, 16.1, 44.4)
    assert 700 <= vp.min() < 1500 and vp.max() == pytest.approx(8120, abs=1)
    assert float(settings_of(folder / "DATA/Par_file")["DT"]) <= suggested(report)[1]
    trace = np.loadtxt(next((folder / "OUTPUT_FILES").glob("XX.B.*Z.semd")))[:, 1]
    assert np.isfinite(trace).all() and 0 < np.abs(trace).max() < 1
