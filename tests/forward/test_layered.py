import numpy as np
import pandas as pd
import pytest

from geocrust.forward.timing.layered import DIRECT, direct_wave, head_wave, layer_table, travel_times

RADIUS = 6371.0


def random_case(seed, rays=50):
    """Layers with velocities in any order, and ends anywhere in or above them."""
    rng = np.random.default_rng(seed)
    top = np.cumsum(rng.uniform(0.5, 6, 6)) - 5
    depths = rng.uniform(top[0] - 2, top[-1] + 4, (2, rays))
    return top, rng.uniform(3, 8, 6), rng.uniform(0, 120, rays), *depths


def quickest_polyline(top, velocity, distance, source, receiver):
    """Fermat's principle by brute force: straight hops between closely spaced points on the interfaces."""
    levels = np.unique([*top[1:], source, receiver])
    slowness = 1 / velocity[np.searchsorted(top[1:], np.r_[levels[0] - 1, levels], side="right")]
    x = np.linspace(0, distance, 500)
    apart = abs(x[:, None] - x)
    times = np.full((len(levels), len(x)), np.inf)
    times[np.searchsorted(levels, source), 0] = 0
    rows = list(range(len(levels)))
    for row in rows + rows[::-1] + rows:
        for other in {max(row - 1, 0), min(row + 1, rows[-1])} - {row}:
            hop = np.hypot(apart, levels[row] - levels[other]) * slowness[max(row, other)]
            times[row] = np.minimum(times[row], (times[other] + hop).min(axis=1))
        times[row] = (times[row] + apart * slowness[row : row + 2].min()).min(axis=1)
    return times[np.searchsorted(levels, receiver), -1]


def test_one_layer_over_a_half_space_has_the_textbook_times():
    distance = np.linspace(0, 300, 61)
    found = travel_times([0, 30], [6, 8], distance, 10, -2)
    direct = np.hypot(distance, 12) / 6
    head = distance / 8 + (20 + 32) * np.sqrt(1 / 36 - 1 / 64)
    np.testing.assert_allclose(found.time, np.minimum(direct, head), atol=1e-9)
    np.testing.assert_array_equal(found.refractor, np.where(head < direct, 1, DIRECT))


def test_each_wave_can_be_asked_for_where_it_is_not_first():
    table = layer_table(np.array([0.0, 30]), np.array([6.0, 8]), np.inf)
    critical = 50 * np.tan(np.arcsin(6 / 8))
    assert head_wave(table, 1, critical - 0.01, 10.0, 0.0)[0] == np.inf
    assert head_wave(table, 1, critical + 1e-9, 10.0, 0.0)[0] == pytest.approx(np.hypot(critical, 50) / 6)
    assert head_wave(table, 1, 200.0, 31.0, 0.0)[0] == np.inf
    assert direct_wave(table, 300.0, 10.0, 0.0)[0] == pytest.approx(np.hypot(300, 10) / 6)


@pytest.mark.parametrize("seed", range(6))
def test_no_path_is_quicker(seed):
    top, velocity, distance, source, receiver = random_case(seed, rays=4)
    found = travel_times(top, velocity, distance / 4, source, receiver).time
    brute = [
        quickest_polyline(top, velocity, *ray) for ray in zip(distance / 4, source, receiver, strict=True)
    ]
    assert (brute - found).min() > -1e-9
    assert (brute - found).max() < 2e-3


@pytest.mark.parametrize("radius", [np.inf, RADIUS])
@pytest.mark.parametrize("seed", range(10))
def test_derivatives_and_reciprocity(seed, radius):
    top, velocity, distance, source, receiver = random_case(seed)
    found, step = travel_times(top, velocity, distance, source, receiver, radius, lengths=True), 1e-5

    def slope(dv=0, dx=0, dz=0):
        ahead = travel_times(top, velocity + dv, distance + dx, source + dz, receiver, radius)
        behind = travel_times(top, velocity - dv, distance - dx, source - dz, receiver, radius)
        return (ahead.time - behind.time) / (2 * step)

    np.testing.assert_allclose(found.slowness, slope(dx=step), atol=1e-6)
    np.testing.assert_allclose(found.dt_dz, slope(dz=step), atol=1e-5)
    by_velocity = np.transpose([slope(dv=change) for change in step * np.eye(6)])
    np.testing.assert_allclose(-found.lengths / velocity**2, by_velocity, atol=1e-5)
    back = travel_times(top, velocity, distance, receiver, source, radius)
    np.testing.assert_allclose(back.time, found.time, atol=1e-9)


@pytest.mark.parametrize("radius", [np.inf, RADIUS])
@pytest.mark.parametrize("seed", range(10))
def test_times_are_continuous_on_interfaces(seed, radius):
    top, velocity, *_ = random_case(seed)
    distance, source, receiver = np.meshgrid([0, 0.1, 7, 90], top, top)
    on = travel_times(top, velocity, distance, source, receiver, radius, lengths=True)
    np.testing.assert_allclose(on.lengths @ (1 / velocity), on.time, atol=1e-6)
    for nudge in (-1e-9, 1e-13, 1e-9):
        near = travel_times(top, velocity, distance, source + nudge, receiver, radius)
        np.testing.assert_allclose(near.time, on.time, atol=1e-4)


def test_rays_in_a_uniform_sphere_are_chords():
    distance, depth = np.meshgrid(np.linspace(0, 200, 21), [0, 7, 25, 60])
    deep, high = RADIUS - depth, RADIUS + 2
    chord = np.sqrt((high - deep) ** 2 + 4 * deep * high * np.sin(distance / RADIUS / 2) ** 2)
    found = travel_times([0, 10, 30], [6, 6, 6], distance, depth, -2, RADIUS)
    np.testing.assert_allclose(found.time, chord / 6, atol=2e-3)


def test_an_unknown_position_gives_no_time():
    assert np.isnan(travel_times([0, 5], [5, 6], [np.nan, 9, 9], [1, np.nan, 1], [0, 0, np.nan]).time).all()


def test_velest_times_in_central_italy(data):
    folder = data / "picks-central-italy" / "expected"
    layers = pd.read_csv(folder / "model.csv")
    stations = pd.read_csv(folder / "station_delays.csv", dtype={"station": str})
    rays = pd.read_csv(folder / "start_traveltimes.csv", dtype={"station": str})
    rays = rays.merge(stations, on="station")
    assert len(rays) == 18634
    for phase, ray in rays.groupby("phase"):
        velocity = layers[f"v{phase.lower()}_start"]
        found = travel_times(
            layers.top_km, velocity, ray.distance_km, ray.source_depth_km, -ray.elevation_m / 1e3
        )
        np.testing.assert_allclose(found.time, ray.t_velest_s, atol=1e-3)
