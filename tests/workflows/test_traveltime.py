import numpy as np
import pandas as pd
import pyproj
import pytest
from support import dipping_model, table_of

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Profile, Region, Stations
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.mesh import Mesh
from geocrust.forward.timing.profile import ProfileTimes
from geocrust.forward.timing.tables import MeshTimes

CRUST = Profile.layered([0, 30.4], ["crust", "mantle"], vp=[6, 8], vs=[3.5, 4.6])
BASIN = Profile(
    [0, 1.3, 1.3, 12, 12, 20, 20, 33.4, 33.4, 80],
    {"vp": [2.5, 3.2, 5.5, 6.3, 5.8, 5.9, 6.4, 7, 7.9, 8.3]},
    np.repeat(["sediments", "upper", "slow", "lower", "mantle"], 2),
)


def line(lon, lat, distances, azimuth=70.0, elevation=0.0):
    start = np.broadcast_arrays(lon, lat, azimuth, np.multiply(distances, 1000.0))
    lons, lats, _ = pyproj.Geod(ellps="WGS84").fwd(*start)
    names = [f"S{k}" for k in range(len(lons))]
    return Stations(pd.DataFrame({"station": names, "lon": lons, "lat": lats, "elevation": elevation}))


def test_the_dipping_moho_has_its_exact_times(data):
    folder = data / "fmtomo" / "dipping_moho"
    expected = pd.read_csv(folder / "expected_times.csv")
    receivers = expected.drop_duplicates("receiver")
    stations = Stations(
        receivers.assign(station=receivers["receiver"], elevation=-1000 * receivers["depth_km"])
    )
    found = geocrust.traveltime(
        folder, source=(5.37, 59.83, 11.3), stations=stations, phase="Pg,PmP,Pn,Sg,SmS,Sn"
    )
    np.testing.assert_allclose(found["time"], expected["exact_s"], atol=0.01)
    np.testing.assert_allclose(found["distance"], expected["distance_km"], atol=0.001)


def test_velests_times_to_a_millisecond(data):
    folder = data / "picks-central-italy"
    expected = pd.read_csv(folder / "expected" / "start_traveltimes.csv")
    profile = geocrust.read(folder / "velest_in" / "italy.mod", Profile)
    frame, count = Frame.about([0], [0], flat=True), len(expected)
    stations = geocrust.read(folder / "velest_in" / "italy.sta", Stations)
    ends = np.column_stack(
        [np.zeros((count, 2)), stations.depth[stations.find(expected["station"].str[-4:])]]
    )
    points = np.column_stack([expected["distance_km"], np.zeros(count), expected["source_depth_km"]])
    found = ProfileTimes(profile, frame, ends)(
        points, np.arange(count), (expected["phase"] == "S").to_numpy(int)
    )
    np.testing.assert_allclose(found[0], expected["t_velest_s"], atol=0.001)


@pytest.mark.parametrize("place", [(16, 45), (179.6, -44), (350, 0.1), (20, 88)])
def test_rays_in_a_uniform_sphere_are_chords(place):
    stations = line(*place, [0, 3, 80, 400], elevation=1500.0)
    found = geocrust.traveltime(Profile([0], {"vp": [6]}), source=(*place, 12), stations=stations)
    to_space = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True).transform
    ends = np.array(to_space(*stations.table[["lon", "lat", "elevation"]].to_numpy().T)).T
    chords = np.linalg.norm(ends - to_space(*place, -12000), axis=1) / 1000
    np.testing.assert_allclose(found["time"], chords / 6, atol=5e-4)


def test_first_arrivals_agree_with_taup():
    from obspy.taup import TauPyModel

    taup = TauPyModel("ak135")
    layers = taup.model.s_mod.v_mod.layers[:12]
    depth = np.column_stack([layers["top_depth"], layers["bot_depth"]]).ravel()
    vp = np.column_stack([layers["top_p_velocity"], layers["bot_p_velocity"]]).ravel()
    frame, degrees = Frame(geocrust.Projection(), 6371.0), np.array([0.3, 1.5, 4.0, 9.0, 15.0])
    points = np.column_stack([2 * 6371 * np.tan(np.radians(degrees) / 2), 0 * degrees, 0 * degrees + 14])
    zero = np.zeros(len(degrees), dtype=int)
    found = ProfileTimes(Profile(depth, {"vp": vp}), frame, np.zeros((1, 3)))(points, zero, zero)[0]
    expected = [taup.get_travel_times(14, arc, ["p", "P", "Pn"])[0].time for arc in degrees]
    np.testing.assert_allclose(found, expected, atol=0.003)


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.parametrize(("profile", "depth"), [(CRUST, 9.3), (CRUST, 41.0), (BASIN, 0.0), (BASIN, 14.2)])
def test_interfaces_between_nodes_leave_no_bias(profile, depth, flat):
    options = {"source": (179.7, -40, depth), "phase": "P,Pg,Pn,PmP", "flat": flat}
    options["stations"] = line(179.7, -40, [0, 15, 40, 100, 135], elevation=0.0)
    exact = geocrust.traveltime(profile, **options)["time"]
    found = geocrust.traveltime(profile.to_model(Region(179, 182, -41, -39), 0, 70), spacing=2, **options)[
        "time"
    ]
    np.testing.assert_allclose(found, exact, atol=0.05 if profile is BASIN else 0.006)


def test_a_layer_carries_no_wave_where_it_has_pinched_out():
    grid = Grid.covering((15, 17, 44, 45), 5)
    thickness = np.clip(grid.x - 20, 0, 10) / 5 * np.ones(grid.shape)
    layers = [Layer("basalt", thickness, {"vp": Field(7.0)}), Layer("crust", 30, {"vp": Field(5.0)})]
    options = {"source": (15.2, 44.5, 0), "flat": True, "spacing": 1.5}
    found = geocrust.traveltime(Model(grid, 0, layers), stations=line(15.2, 44.5, [60, 130], 90), **options)
    edge = 20 - grid.projection.forward(15.2, 44.5)[0]
    assert found["time"][0] == pytest.approx(60 / 5, abs=0.005)
    assert found["time"][1] == pytest.approx(edge / 5 + (130 - edge) / 7, abs=0.06)


def test_rays_take_their_times_through_layers():
    frame, random = Frame.about([16], [45]), np.random.default_rng(0)
    model = BASIN.to_model(Region(14, 18, 44, 46), 0, 50)
    mesh = Mesh.of(model, frame, (-90, 90, -20, 20), 0, 50, 2.0)
    station, points = np.array([[-80.3, 1.2, 0.0]]), random.uniform([-90, -20, 0], [90, 20, 40], (300, 3))
    zero = np.zeros(len(points), dtype=int)
    ray, middle, length = (
        MeshTimes(mesh, {"P": mesh.sample(model, "vp")}, station).rays(points, zero, zero).segments()
    )
    along = np.bincount(ray, length / BASIN.sample(0, 0, middle[:, 2])["vp"])
    excess = along - ProfileTimes(BASIN, frame, station)(points, zero, zero)[0]
    assert excess.min() > -0.01 and np.median(excess) < 0.02 and excess.max() < 0.15


@pytest.mark.parametrize("model", [CRUST, CRUST.to_model(Region(15, 19, 44, 46), 0, 60)])
def test_rays_turn_where_snells_law_says(model, tmp_path):
    options = {"source": (16, 45, 10.4), "stations": line(16, 45, [126]), "flat": True, "spacing": 2}
    geocrust.traveltime(model, phase="PmP,Pn", rays=tmp_path / "rays.csv", **options)
    rays = pd.read_csv(tmp_path / "rays.csv")
    rays["x"] = (
        pyproj.Geod(ellps="WGS84").inv(*np.broadcast_arrays(16.0, 45.0, rays["lon"], rays["lat"]))[2] / 1000
    )
    on_moho = rays[rays["depth"] > 30.39].groupby("phase")["x"].agg(["min", "max"])
    assert on_moho.loc["PmP"].tolist() == pytest.approx([50, 50], abs=1)
    assert on_moho.loc["Pn", "max"] == pytest.approx(126 - 30.4 * 6 / 28**0.5, abs=1)
    head = rays[rays["phase"] == "Pn"]
    velocity = np.where(head["depth"].rolling(2).mean() > 30.3999, 8, 6)
    seconds = np.nansum(np.hypot(head["x"].diff(), head["depth"].diff()) / velocity)
    assert seconds == pytest.approx(126 / 8 + 50.4 * (1 / 36 - 1 / 64) ** 0.5, rel=0.005)


def test_the_command_writes_times_rays_and_a_figure(cli, tmp_path):
    import pyvista

    geocrust.export(dipping_model(), format="netcdf", output="model.nc")
    line(15.2, 44.3, [10, 110, 400]).table.to_csv("stations.csv", index=False)
    words = "traveltime model.nc --source 15.2 44.3 8 --stations stations.csv --phase pg,Pn --spacing 3"
    result = cli(*words.split(), "--rays", "rays.vtp", "--figure", "rays.png")
    table = table_of(result)
    assert list(table) == ["station", "phase", "distance", "time", "azimuth", "takeoff"]
    assert table["time"].notna().tolist() == [True, False, True, True, False, False]
    assert "outside the model" in result.stderr and (tmp_path / "rays.png").stat().st_size > 10_000
    assert list(pyvista.read("rays.vtp")["phase"]) == ["Pg", "Pg", "Pn"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (CRUST, {"phase": "PKP"}, "unknown phase"),
        (CRUST, {"source": (16, 45, 10_000)}, "outside the model"),
        (CRUST, {"source": (-120, 45, 10)}, "too wide"),
        (CRUST, {"rays": "rays.png"}, "--rays writes"),
        (BASIN, {"phase": "S"}, "no 'vs'"),
        (Profile([0], {"vp": [6]}), {"phase": "Pn"}, "needs a Moho"),
        (dipping_model(), {"source": (45, 16, 10)}, "outside the model"),
        (dipping_model(), {"spacing": 0.0001}, "memory"),
    ],
)
def test_bad_requests_are_explained(model, options, message):
    with pytest.raises(GeocrustError, match=message):
        geocrust.traveltime(model, **{"source": (16, 45, 10), "stations": line(16, 45, [30]), **options})


def test_fill_reaches_stations_outside_the_model():
    options = {"source": (16.9, 45, 10), "stations": line(16.9, 45, [3, 60], 90), "spacing": 3}
    with pytest.warns(GeocrustWarning, match="S1"):
        assert geocrust.traveltime(dipping_model(), **options)["time"].isna().tolist() == [False, True]
    assert geocrust.traveltime(dipping_model(), fill="nearest", **options)["time"][1] == pytest.approx(
        10.2, abs=0.2
    )
