"""The linear algebra, against dense matrices, closed forms and SciPy."""

from itertools import islice

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsqr

from geocrust.forward.timing.sensitivity import ray_lengths
from geocrust.inverse.lsqr import lsqr_steps
from geocrust.inverse.smoothing import Smoothing
from geocrust.plugins.inversions.tomo import system as module
from geocrust.plugins.inversions.tomo.system import Derivatives, Regularisation, System, outlier_weight

AXES = (np.arange(3) * 2.0, np.arange(4) * 10.0, np.arange(5) * 10.0)
NODES, PICKS, EVENTS, STATIONS = 120, 300, 20, 6


def random_system(seed, scaling=True, **options):
    random = np.random.default_rng(seed)
    lengths = 5 * random.random((PICKS, NODES)) * (random.random((PICKS, NODES)) < 0.15)
    lengths[:, :7] = 0
    derivatives = Derivatives(
        sparse.csr_array(lengths),
        random.normal(0, 0.15, (PICKS, 3)),
        np.sort(random.integers(0, EVENTS, PICKS)),
        random.integers(0, 2 * STATIONS, PICKS),
    )
    weight = random.uniform(2, 10, PICKS) * (random.random(PICKS) > 0.1)
    prior = Regularisation((0.02, 0.035), 0.5, Smoothing(AXES, (2, 15, 15)), scaling, STATIONS)
    return System(derivatives, weight, prior, **options), random


def test_a_ray_integrates_a_trilinear_field_and_keeps_its_length():
    shape = (4, 5, 6)
    k, j, i = np.indices(shape)
    field = 1 + 0.3 * k - 0.1 * j + 0.2 * i + 0.05 * k * j * i
    start, end = np.array([0.2, 3.9, 0.0]), np.array([3.0, 0.4, 4.6])
    points = np.array(
        [start, end, end, end, [1, 1, -3], [1, 1, -1]]
    )  # then a ray of no length, and one outside
    values, columns, starts = ray_lengths(points, np.array([7.0, 9, 0, 9, 2, 9]), np.arange(0, 7, 2), shape)
    matrix = sparse.csr_array((values, columns, starts), (3, field.size))
    z, y, x = (np.polynomial.Polynomial([a, b - a]) for a, b in zip(start, end, strict=True))
    exact = 7 * (1 + 0.3 * z - 0.1 * y + 0.2 * x + 0.05 * z * y * x).integ()(1)
    assert matrix @ field.ravel() == pytest.approx([exact, 0, 2 * field[1, 1, 0]], rel=2e-4)
    assert matrix.sum(axis=1) == pytest.approx([7, 0, 2])
    assert len(set(columns[: starts[1]])) == starts[1]


@pytest.mark.parametrize("damping", [0, 0.7])
def test_each_lsqr_step_is_scipys(damping):
    random = np.random.default_rng(1)
    matrix, data = random.normal(size=(60, 25)), random.normal(size=60)
    steps = lsqr_steps(lambda z: matrix @ z, lambda d: matrix.T @ d, data, damping)
    for count, (z, objective) in enumerate(islice(steps, 10), start=1):
        assert z == pytest.approx(lsqr(matrix, data, damping, 0, 0, iter_lim=count)[0], abs=1e-10)
        assert objective == pytest.approx(np.sum((matrix @ z - data) ** 2) + damping**2 * z @ z)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("scaling", "events_move"), [(True, True), (False, True), (True, False)])
def test_the_operators_pass_the_adjoint_test(seed, scaling, events_move):
    system, random = random_system(seed, scaling, events_move=events_move)
    z, data = random.normal(size=system.size), random.normal(size=PICKS)
    assert system.forward(z) @ data == pytest.approx(z @ system.adjoint(data), rel=1e-11)


def test_the_solution_is_that_of_the_papers_whole_system(monkeypatch):
    """The dense system has the hypocentres' columns, which ours eliminates."""
    monkeypatch.setattr(module, "_LEAST_GAIN", -1)
    system, random = random_system(5)
    derivatives, weight, residual = system.derivatives, system.weight, random.normal(0, 0.3, PICKS)
    factors = []
    for axis, radius in zip(AXES, (2, 15, 15), strict=True):
        distance = np.abs(axis[:, None] - axis) / radius
        gaussian = np.exp(-2 * distance**2) * (distance <= 2)
        factors.append(gaussian / gaussian.sum(axis=1)[:, None])
    smooth = np.kron(np.diag([0.02, 0.035]), np.kron(factors[0], np.kron(factors[1], factors[2])))
    slowness = smooth * system.scaling.ravel()
    hypocentres = np.zeros((PICKS, EVENTS, 4))
    hypocentres[np.arange(PICKS), derivatives.event] = np.c_[5 * derivatives.hypocentre, np.full(PICKS, 0.5)]
    delays = 0.5 * np.eye(2 * STATIONS)[derivatives.delay]
    whole = weight[:, None] * np.c_[derivatives.slowness @ slowness, delays, hypocentres.reshape(PICKS, -1)]
    z = np.linalg.solve(whole.T @ whole + np.eye(whole.shape[1]), whole.T @ (weight * residual))

    change, history = system.solve(residual, 1.0, 400)
    assert change.slowness.ravel() == pytest.approx(slowness @ z[:NODES], abs=1e-8)
    assert change.delays.ravel() == pytest.approx(0.5 * z[NODES : NODES + 2 * STATIONS], abs=1e-7)
    assert (np.diff(history[:20, 0]) < 0).all()


def test_the_column_scaling_falls_as_the_root_of_the_ray_length():
    counts = np.repeat([[400], [100]], 30, axis=1).ravel()
    column = np.repeat(np.arange(60), counts)
    rows = len(column)
    lengths = sparse.csr_array((np.ones(rows), (np.arange(rows), column)), (rows, NODES))
    derivatives = Derivatives(lengths, np.zeros((rows, 3)), np.zeros(rows, int), np.zeros(rows, int))
    prior = Regularisation((0.02, 0.035), 0.5, Smoothing(AXES, (0, 0, 0)), True, 1)
    scaling = System(derivatives, np.ones(rows), prior).scaling.ravel()
    floor = module._GREATEST_SCALING**-2
    assert scaling[:60] ** -2 - floor == pytest.approx(counts / 250)


def test_the_outlier_weight_is_the_papers():
    residual = np.array([0, -1.0, 2.5, -2.5, 4, 1e6])
    a, b = np.exp(-8), 8 / 2.5
    assert outlier_weight(residual, 2.5) == pytest.approx(
        [*1 / (1 + a * np.exp(b * np.abs(residual[:5]))), 0]
    )
    assert outlier_weight(residual, 2.5)[2] == 0.5
