"""The public `TravelTimes`, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from support import dipping_model

from geocrust import GeocrustError, Grid, Model, Profile
from geocrust.core.model.projection import WGS84
from geocrust.forward import Nodes, TravelTimes

STATIONS = pd.DataFrame(
    {"station": ["A", "B", "C"], "lon": [15.7, 16.3, 16.0], "lat": [44.6, 44.7, 45.0], "elevation": 0}
)
LON, LAT, DEPTH = np.array([[15.9, 16.1], [44.8, 44.65], [8.0, 15.0]])
V0, GRADIENT = 5.0, 0.04
PROFILE = Profile([0, 50], {"vp": [V0, V0 + 50 * GRADIENT]})
GRID = Grid.covering((15, 17, 44, 45.5), 10)
MODEL = Model.gridded(GRID, [0, 50], vp=np.array([V0, V0 + 50 * GRADIENT]))
BOTH = pytest.mark.parametrize("model", [PROFILE, MODEL], ids=["1-D", "3-D"])


def exact(lon, lat, depth):
    """In a linear gradient g, T = arcosh(1 + g² r² / 2 v₁ v₂) / g."""
    ends = np.broadcast_arrays(
        lon[:, None], lat[:, None], STATIONS["lon"].to_numpy(), STATIONS["lat"].to_numpy()
    )
    squared = (WGS84.inv(*ends)[2] / 1000) ** 2 + depth[:, None] ** 2
    return np.arccosh(1 + GRADIENT**2 * squared / (2 * V0 * (V0 + GRADIENT * depth[:, None]))) / GRADIENT


@BOTH
def test_times_and_their_derivatives_by_the_source(model):
    times = TravelTimes(model, STATIONS, spacing=2, flat=True)
    np.testing.assert_allclose(times.times(LON, LAT, DEPTH), exact(LON, LAT, DEPTH), atol=0.004)
    np.testing.assert_allclose(
        times.times(LON, LAT, DEPTH, station=[2, 0]), exact(LON, LAT, DEPTH)[[0, 1], [2, 0]], atol=0.004
    )
    east, north = (WGS84.fwd(LON, LAT, [azimuth] * 2, [10, 10])[:2] for azimuth in (90, 0))
    moved = [exact(*east, DEPTH), exact(*north, DEPTH), exact(LON, LAT, DEPTH + 0.01)]
    expected = (np.stack(moved, axis=-1) - exact(LON, LAT, DEPTH)[..., None]) / 0.01
    np.testing.assert_allclose(times.jacobian(LON, LAT, DEPTH).hypocentre, expected, atol=0.002)


@BOTH
def test_the_jacobian_times_the_slowness_is_the_time(model):
    """T is homogeneous of degree one in slowness, so Σ s ∂T/∂s = T."""
    nodes = Nodes(GRID, np.arange(0, 31.0))
    slowness = np.broadcast_to(1 / (V0 + GRADIENT * nodes.depth[:, None, None]), nodes.shape)
    matrix = (
        TravelTimes(model, STATIONS, spacing=2, flat=True).jacobian(LON, LAT, DEPTH, nodes=nodes).slowness
    )
    np.testing.assert_allclose(matrix @ slowness.ravel(), exact(LON, LAT, DEPTH).ravel(), atol=0.004)


@BOTH
def test_rays_run_from_each_source_to_each_station(model):
    rays = TravelTimes(model, STATIONS, spacing=2).rays(LON, LAT, DEPTH)
    assert len(rays) == 6
    np.testing.assert_allclose(rays[4][[0, -1]], [[16.1, 44.65, 15], [16.3, 44.7, 0]], atol=1e-3)


def test_tables_grow_for_later_sources_and_give_nothing_outside_the_model():
    times = TravelTimes(MODEL, STATIONS, spacing=2, flat=True)
    times.times(LON, LAT, DEPTH)
    lon, lat, depth = np.array([[15.05, 20.0], [45.4, 45.0], [45.0, 10.0]])
    found = times.times(lon, lat, depth)
    np.testing.assert_allclose(found[0], exact(lon, lat, depth)[0], atol=0.01)
    assert np.isnan(found[1]).all()
    assert [len(ray) for ray in times.rays(20, 45, 10)] == [0, 0, 0]
    assert times.jacobian(20, 45, 10, nodes=Nodes(GRID, np.arange(3.0))).slowness.nnz == 0


def test_a_head_wave_has_no_time_inside_the_critical_distance():
    times = TravelTimes(dipping_model(), STATIONS, spacing=3)
    assert np.isnan(times.times(15.72, 44.6, 5, "Pn")[0, 0])
    reflected = times.rays(15.72, 44.6, 5, "PmP")[0]
    assert reflected[:, 2].max() == pytest.approx(28.85, abs=0.3)


def test_bad_requests_are_explained():
    times = TravelTimes(PROFILE, STATIONS)
    with pytest.raises(GeocrustError, match="rows of the stations"):
        times.times(16, 45, 5, station=[-1])
    with pytest.raises(GeocrustError, match="no 'vs'"):
        times.times(16, 45, 5, "S")
