import numpy as np
import pytest
from networks import network
from scipy.optimize import minimize, nnls

from geocrust.inverse import nonnegative_least_squares
from geocrust.plugins.inversions.min1d import Minimum1D
from geocrust.plugins.inversions.min1d.equations import Equations, constrained_minimum
from geocrust.plugins.inversions.min1d.inputs import Inputs
from geocrust.plugins.inversions.min1d.problem import State


def test_eliminating_the_events_gives_the_step_of_the_whole_system():
    true = network(layers={"top": [-2, 4, 10], "vp": [5.2, 5.9, 6.4]}, events=12, stations=7, depths=(3, 15))
    limits = {"velocity_step": 9, "depth_step": 99, "layer_damping": [3, 1, 2], "delay_damping": 0.2}
    inputs = Inputs(Minimum1D(**true.inputs(0.1), **limits, hypocentre_damping=(0.1, 0.02, 0.03)), None)
    problem, state = inputs.data.problem, inputs.start
    linear = problem.linearise(state)
    equations = Equations(problem, inputs.settings, state, linear, problem.weight)
    model = equations.model_step(0.7, np.zeros((6, 6)), state.velocity, np.zeros((2, 2), dtype=bool), False)
    step = np.concatenate([part.ravel() for part in (*model, equations.hypocentre_step(*model))])

    def residual(change):
        parts = np.split(change, [6, 20])
        return problem.linearise(
            State(*(a + b.reshape(a.shape) for a, b in zip(state, parts, strict=True)))
        ).residual

    design = np.transpose([(residual(-h) - residual(h)) / 2e-5 for h in 1e-5 * np.eye(len(step))])
    damping = np.r_[0.7 * np.tile([9, 1, 4], 2), np.full(14, 0.2), np.tile([0.02, 0.02, 0.03, 0.1], 12)]
    damping[6 + inputs.reference] = 1e15
    weighted = design.T * problem.weight
    whole = np.linalg.solve(weighted @ design + np.diag(damping), weighted @ linear.residual)
    np.testing.assert_allclose(step, whole, atol=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_constrained_minimum_is_that_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    root, pull = rng.normal(size=(8, 6)), rng.normal(0, 5, 6)
    matrix, rows, bounds = root.T @ root, rng.normal(size=(9, 6)), -rng.uniform(0, 0.5, 9)
    limits = {"type": "ineq", "fun": lambda x: rows @ x - bounds}
    expected = minimize(lambda x: x @ matrix @ x / 2 - pull @ x, np.zeros(6), constraints=limits, tol=1e-12).x
    np.testing.assert_allclose(constrained_minimum(matrix, pull, rows, bounds), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 2), (30, 8), (8, 30), (25, 80)])
def test_nonnegative_least_squares_fits_as_well_as_scipys(shape):
    random = np.random.default_rng(0)
    for _ in range(50):
        matrix = random.normal(size=shape) * 10 ** random.uniform(-3, 3, shape[1])
        matrix[:, -1] = random.choice([0, 1, -1]) * matrix[:, 0]  # empty, repeated or opposed
        target = random.normal(size=shape[0])
        x = nonnegative_least_squares(matrix, target)
        assert x.min() >= 0
        assert np.linalg.norm(matrix @ x - target) == pytest.approx(nnls(matrix, target)[1], abs=1e-9)
