"""The kernels of the locator, each against plain numpy or scipy."""

import numpy as np
from scipy.ndimage import map_coordinates

from geocrust import Profile
from geocrust.forward import Frame, ProfileTimes
from geocrust.forward.timing.integrals import add_at_points
from geocrust.inverse.location.hypocentre import best_nodes, bounded_steps, medians, normal_equations

RANDOM = np.random.default_rng(0)
DESIGN = np.column_stack([RANDOM.normal(0, 0.15, (9, 3)), np.ones(9)])
RESIDUAL = RANDOM.normal(0, 0.3, 9)
OFFSETS = np.array([0, 9])


def test_a_free_step_is_that_of_least_squares_and_a_bounded_one_solves_the_rest():
    loss, matrix, right = normal_equations(RESIDUAL, DESIGN, np.full(9, 4.0), OFFSETS, np.array([np.inf]))
    np.testing.assert_allclose(loss, 4 * RESIDUAL @ RESIDUAL)
    wide = np.full((1, 3), 100.0)
    free = bounded_steps(matrix, right, np.zeros(1), -wide, wide)[0]
    np.testing.assert_allclose(free, np.linalg.lstsq(DESIGN, RESIDUAL)[0], atol=1e-8)
    limit = abs(free[2]) / 2
    room = np.array([[100, 100, limit]])
    held = bounded_steps(matrix, right, np.zeros(1), -room, room)[0]
    rest = np.linalg.lstsq(DESIGN[:, [0, 1, 3]], RESIDUAL - DESIGN[:, 2] * free[2] / 2)[0]
    np.testing.assert_allclose(held, np.insert(rest, 2, free[2] / 2), atol=1e-8)


def test_medians_count_only_what_they_are_told_to():
    values = np.array([5.0, 1, 99, 3, 7, 2])
    assert medians(values, values < 50, np.array([0, 4, 4, 6])).tolist() == [3, 0, 7]


def test_the_best_node_is_found_despite_an_outlier():
    tables = np.random.default_rng(1).uniform(0, 20, (9, 40)).astype(np.float32)
    time = 3.0 + tables[:, 27].astype(float)
    time[0] += 8
    best, origin = best_nodes(tables, np.arange(9), time, OFFSETS, 2)
    assert best[0, 1] == 27 and abs(origin[0, 1] - 3) < 0.1


def test_sums_along_rays_are_trilinear():
    random = np.random.default_rng(2)
    values = random.normal(size=(4, 5, 6, 2)).astype(np.float32)
    places = random.uniform(-1, 6, (20, 3))
    weights = random.uniform(size=20)
    sums = np.zeros((1, 2), np.float32)
    add_at_points(values, places, weights, np.zeros(20, int), sums)
    expected = [weights @ map_coordinates(values[..., k], places.T, order=1, mode="nearest") for k in (0, 1)]
    np.testing.assert_allclose(sums[0], expected, atol=1e-5)


def test_the_two_solvers_agree_where_the_faster_one_is_used():
    layers = Profile.layered([-1, 2, 9, 14, 28], vp=[4.0, 6.1, 5.7, 6.6, 8.0], vs=[2.2, 3.5, 3.3, 3.8, 4.5])
    times = ProfileTimes(layers.split_at(28), Frame.about([10], [50]), np.array([[0, 0, -0.8]]))
    random = np.random.default_rng(3)
    points = random.uniform([0, 0, -1], [70, 70, 45], (2000, 3))
    station = np.zeros(2000, int)
    wave = random.integers(0, 4, 2000)
    fast = times(points, station, wave)
    times._near = 0.0
    general = times(points, station, wave)
    np.testing.assert_allclose(fast[0], general[0], atol=5e-4)
    assert np.percentile(np.abs(fast[1] - general[1]), 99) < 1e-3
