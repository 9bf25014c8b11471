import numpy as np
import pytest

from geocrust.forward.timing.gradient import CRUST, FIRST, MANTLE, REFLECTED, travel_times

TWO_LAYERS = np.array([[-5.0, 30, 6, 6], [30, 500, 8, 8]])


def solve(layers, distance, source, receiver, branch=FIRST, moho=np.inf):
    arrays = (np.array(a, dtype=float, ndmin=1) for a in np.broadcast_arrays(distance, source, receiver))
    return travel_times(layers, moho, *arrays, np.full(np.broadcast(distance, source, receiver).size, branch))


def random_layers(random):
    """Gradients of both signs, constant layers, jumps of both signs, and joints without a jump."""
    edges = np.r_[0, np.sort(random.choice(np.arange(1, 40), 5, replace=False)), 60]
    top = np.linspace(4, 7.5, 6) + random.normal(0, 0.6, 6)
    base = top + random.choice([0, 0.02, 0.5, 1.2, -0.3], 6)
    joined = np.flatnonzero(random.random(5) < 0.4)
    top[joined + 1] = base[joined]
    return np.column_stack([edges[:-1], edges[1:], top, base])


def by_thin_layers(layers, distance, source, receiver, step=0.02):
    """For each depth that a path may reach, the time is the greatest p x + tau(p). The least of these is first."""
    z = np.arange(step / 2, 60, step)
    top, base, v1, v2 = layers[np.searchsorted(layers[:, 1], z)].T
    slowness = 1 / (v1 + (v2 - v1) * (z - top) / (base - top))
    upper, lower = sorted(round(depth / step) for depth in (source, receiver))
    limit = slowness[upper:lower].min()
    p = np.unique(np.r_[limit * np.sin(np.linspace(0, np.pi / 2, 400)), slowness[slowness <= limit]])[:, None]
    tau = step * np.sqrt(np.maximum(slowness**2 - p**2, 0))
    direct = p * distance + tau[:, upper:lower].sum(axis=1, keepdims=True)
    best = direct.max()
    for beyond in (np.arange(lower, len(z)), np.arange(upper)[::-1]):
        times = direct + 2 * (np.cumsum(tau[:, beyond], axis=1) - tau[:, beyond])
        passes = p <= np.minimum.accumulate(slowness[beyond])
        best = np.where(passes, times, -np.inf).max(axis=0).min(initial=best)
    return best


def test_the_three_branches_of_one_crustal_layer():
    x = np.array([0.0, 20, 57, 58, 150, 400])
    direct, head = np.hypot(x, 11) / 6, x / 8 + 51 * np.sqrt(1 / 36 - 1 / 64)
    head[x < 51 * 6 / np.sqrt(28)] = np.nan
    expected = {CRUST: direct, MANTLE: head, REFLECTED: np.hypot(x, 51) / 6, FIRST: np.fmin(direct, head)}
    for branch, times in expected.items():
        np.testing.assert_allclose(solve(TWO_LAYERS, x, 10, -1, branch, 30.0)[:, 0], times, atol=1e-7)


def test_a_source_in_the_mantle_has_only_pn():
    found = [solve(TWO_LAYERS, 10, 40, 0, branch, 30.0)[0, 0] for branch in (FIRST, MANTLE, CRUST, REFLECTED)]
    assert found[0] == found[1] and np.isnan(found[2:]).all()


def test_a_gradient_gives_the_closed_form():
    x, source, receiver = np.random.default_rng(0).uniform(0, [200, 40, 40], (500, 3)).T
    source[:20], x[10:30] = receiver[:20], 0
    edges = np.array([0, 3, 11, 12, 50, 300.0])
    layers = np.column_stack([edges[:-1], edges[1:], 4 + 0.05 * edges[:-1], 4 + 0.05 * edges[1:]])
    speeds = np.sqrt((4 + 0.05 * source) * (4 + 0.05 * receiver))
    exact = 40 * np.arcsinh(0.025 * np.hypot(x, source - receiver) / speeds)
    np.testing.assert_allclose(solve(layers, x, source, receiver)[:, 0], exact, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_any_layers_agree_with_a_sum_over_thin_ones(seed):
    random = np.random.default_rng(seed)
    layers = random_layers(random)
    for distance, source, receiver in zip(
        random.uniform(0, 12, 3) ** 2, [5.5, 17.3, 33.1], [0, 0.2, 21.7], strict=True
    ):
        expected = by_thin_layers(layers, distance, source, receiver)
        assert solve(layers, distance, source, receiver)[0, 0] == pytest.approx(expected, rel=1.5e-3)


@pytest.mark.parametrize("seed", range(10))
def test_derivatives_and_reciprocity(seed):
    random = np.random.default_rng(seed)
    layers, (x, source, receiver) = random_layers(random), random.uniform(0.1, [150, 45, 10], (300, 3)).T
    time, by_distance, by_depth, _ = solve(layers, x, source, receiver).T
    np.testing.assert_allclose(solve(layers, x, receiver, source)[:, 0], time, atol=1e-9)
    for found, moved in ((by_distance, (x + 1e-4, source)), (by_depth, (x, source + 1e-4))):
        np.testing.assert_allclose((solve(layers, *moved, receiver)[:, 0] - time) / 1e-4, found, atol=1e-3)
