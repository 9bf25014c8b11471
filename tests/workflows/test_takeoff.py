"""Take-off angles and azimuths, against closed forms and TauP."""

import numpy as np
import pandas as pd
import pyproj
import pytest

import geocrust
from geocrust import Field, Grid, Layer, Model, Picks, Profile, Region, Stations

SOURCE = (16.0, 45.0, 9.0)
GRADIENT = Profile([0, 60], {"vp": [4.0, 10.0]})
DISTANCES = np.array([3.0, 10, 25, 45, 70])
AZIMUTHS = np.array([20.0, 100, 190, 250, 340])


def around(distances=DISTANCES, azimuths=AZIMUTHS):
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        *np.broadcast_arrays(*SOURCE[:2], azimuths, 1000 * distances)
    )
    return Stations({"station": [f"S{k}" for k in range(len(lon))], "lon": lon, "lat": lat, "elevation": 0.0})


def circular_takeoff(distance, depth, velocity=4.0, gradient=0.1):
    """Rays are circles whose centres lie where the velocity would be zero."""
    height = velocity / gradient
    centre = (distance**2 + height**2 - (height + depth) ** 2) / (2 * distance)
    return np.degrees(np.arctan2(height + depth, centre))


@pytest.mark.parametrize(
    ("model", "tolerance"), [(GRADIENT, 0.01), (GRADIENT.to_model(Region(14, 18, 44, 46), 0, 50), 0.5)]
)
def test_angles_in_a_gradient(model, tolerance):
    found = geocrust.traveltime(model, source=SOURCE, stations=around(), flat=True, spacing=1.5)
    np.testing.assert_allclose(found["takeoff"], circular_takeoff(DISTANCES, SOURCE[2]), atol=tolerance)
    np.testing.assert_allclose(found["azimuth"], AZIMUTHS, atol=tolerance)


def test_a_lateral_gradient_turns_the_azimuth():
    grid = Grid.covering((15, 17, 44.3, 45.7), 5)
    east = grid.x - grid.projection.forward(*SOURCE[:2])[0]
    model = Model(grid, 0, [Layer("crust", 30, {"vp": Field((6 + 0.02 * east) * np.ones(grid.shape))})])
    stations = around(np.array([50.0]), np.array([0.0]))
    found = geocrust.traveltime(model, source=(*SOURCE[:2], 0), stations=stations, flat=True, spacing=2)
    assert found["azimuth"][0] == pytest.approx(np.degrees(np.arctan(25 / 300)), abs=0.5)


@pytest.mark.parametrize(("gridded", "tolerance"), [(False, 0.1), (True, 0.5)])
def test_angles_in_layers_agree_with_taup(gridded, tolerance):
    from obspy.taup import TauPyModel

    taup = TauPyModel("ak135")
    profile = Profile(
        [0, 20, 20, 35, 35, 77.5], {"vp": [5.8, 5.8, 6.5, 6.5, 8.04, 8.045]}, ["crust"] * 4 + ["mantle"] * 2
    )
    model = profile.to_model(Region(12, 20, 42, 48), 0, 60) if gridded else profile
    distances = np.array([8.0, 40, 90, 190, 220])
    stations = around(distances, np.full(5, 80.0))
    for depth in (9.0, 27.0):
        found = geocrust.traveltime(model, source=(*SOURCE[:2], depth), stations=stations, spacing=2.5)
        first = [taup.get_travel_times(depth, km / 111.195, ["p", "P", "Pn"])[0] for km in distances]
        np.testing.assert_allclose(found["takeoff"], [ray.takeoff_angle for ray in first], atol=tolerance)


def test_locate_gives_the_angles_and_keeps_polarities(tmp_path):
    import obspy

    event = pd.DataFrame([SOURCE], columns=["lon", "lat", "depth"])
    made = geocrust.synth("picks", GRADIENT, stations=around(), events=event, phase="P", noise=0, flat=True)
    picks = Picks(made.events, made.table.assign(polarity=["U", "D", "U", "U", "D"]))
    result = geocrust.locate(
        picks=picks, stations=around(), model=GRADIENT, flat=True, output=tmp_path / "out", no_figures=True
    )
    expected = circular_takeoff(DISTANCES, SOURCE[2])
    np.testing.assert_allclose(result.tables["residuals"]["takeoff"], expected, atol=0.05)
    np.testing.assert_allclose(result.tables["residuals"]["azimuth"], AZIMUTHS, atol=0.1)
    written = obspy.read_events(tmp_path / "out" / "events.xml")[0]
    np.testing.assert_allclose([a.takeoff_angle for a in written.origins[0].arrivals], expected, atol=0.05)
    assert [pick.polarity for pick in written.picks[:2]] == ["positive", "negative"]


@pytest.mark.parametrize("slope", [-0.08, 0.08])
def test_pn_leaves_at_the_critical_angle_to_a_dipping_moho(slope):
    grid = Grid.covering((15.5, 18.5, 44.6, 45.4), 5)
    east = grid.x - grid.projection.forward(*SOURCE[:2])[0]
    moho = (28 + slope * (east - 60)) * np.ones(grid.shape)
    model = Model(
        grid, 0, [Layer("crust", moho, {"vp": Field(6.0)}), Layer("mantle", 60, {"vp": Field(8.0)})]
    )
    stations = around(np.array([160.0]), np.array([90.0]))
    found = geocrust.traveltime(model, source=SOURCE, stations=stations, phase="Pn", flat=True, spacing=2.5)
    assert found["takeoff"][0] == pytest.approx(np.degrees(np.arcsin(6 / 8) - np.arctan(slope)), abs=0.5)
