import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from support import table_of

from geocrust.forward import dispersion
from geocrust.forward.waves.modes import WORK, find_roots

PERIODS = np.geomspace(5, 45, 20)


def velocities(layers, periods, love=False, group=False):
    wave, kind = "love" if love else "rayleigh", "group" if group else "phase"
    return dispersion(*layers, periods=periods, wave=wave, type=kind)


def random_layers(rng):
    """Up to twenty layers in any order, so that most models have strong low-velocity zones."""
    count = rng.integers(2, 21)
    vs = np.r_[rng.uniform(1.5, 4.7, count - 1), rng.uniform(4, 4.7)]
    thickness = 75 * rng.dirichlet(np.ones(count))
    return np.array([thickness, vs * rng.uniform(1.6, 2.1, count), vs, rng.uniform(2, 3.4, count)])


@pytest.mark.parametrize("name", ["simple_crust", "slow_sediment", "crustal_lvz", "random20"])
@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize(("kind", "tolerance"), [("phase", 1e-4), ("group", 0.01)])
def test_curves_match_disba(data, cli, name, wave, kind, tolerance):
    expected = pd.read_csv(data / "forward" / f"{name}_dispersion.csv")
    model = data / "forward" / f"{name}_model.csv"
    words = ["--wave", wave, "--type", kind, "--periods", *expected["period_s"]]
    found = table_of(cli("synth", "dispersion", model, *words))
    np.testing.assert_allclose(found["velocity"], expected[f"{wave}_{kind}_disba"], atol=tolerance, rtol=0)


@pytest.mark.parametrize("group", [False, True])
def test_a_poisson_solid_has_rayleighs_speed_at_any_period(group):
    layers = np.array([[0.001, 30, 400, 0], [3 * np.sqrt(3)] * 4, [3] * 4, [2.7] * 4])
    found = velocities(layers, np.geomspace(0.05, 500, 70), group=group)
    np.testing.assert_allclose(found, 3 * np.sqrt(2 - 2 / np.sqrt(3)), atol=1e-5, rtol=0)


@pytest.mark.parametrize("period", [0.05, 1, 10, 100])
def test_love_waves_in_one_layer_follow_loves_equation(period):
    def equation(c):
        inside, below = np.sqrt(1 / 0.3**2 - 1 / c**2), np.sqrt(1 / c**2 - 1 / 3.5**2)
        return 2 * np.pi / period * 2 * inside - np.arctan(2.7 * 3.5**2 * below / (1.8 * 0.3**2 * inside))

    found = velocities(np.array([[2, 0], [1.6, 6], [0.3, 3.5], [1.8, 2.7]]), [period], love=True)
    assert found[0] == pytest.approx(brentq(equation, 0.3 + 1e-12, 3.5, xtol=1e-12), abs=1e-6)


def free_surface_determinant(layers, omega, c):
    """By matrix exponentials of the equations of motion (Aki and Richards, 2002, eq. 7.28)."""
    k, solutions = omega / c, None
    for h, vp, vs, density in layers.T[::-1]:
        mu, modulus = density * vs**2, density * vp**2
        ratio, inertia = 1 - 2 * mu / modulus, density * omega**2
        system = np.array(
            [
                [0, k, 1 / mu, 0],
                [-k * ratio, 0, 0, 1 / modulus],
                [4 * k**2 * mu * (1 - mu / modulus) - inertia, 0, 0, k * ratio],
                [0, -inertia, -k, 0],
            ]
        )
        if solutions is None:
            rates, vectors = np.linalg.eig(system)
            decaying = vectors[:, np.argsort(rates.real)[:2]].real
            solutions = decaying @ np.linalg.inv(decaying[:2])
        else:
            solutions = expm(-system * h) @ solutions
    return np.linalg.det(solutions[2:])


def test_the_rayleigh_root_is_the_slowest_of_all():
    rng = np.random.default_rng(1)
    for _ in range(12):
        layers = random_layers(rng)[:, -6:]
        layers[2, -1], layers[1, -1] = 4.7, 8.2
        layers[0] *= 25 / layers[0].sum()
        root = velocities(layers, [8.0])[0]
        trials = [*np.linspace(1.2, root - 1e-5, 60), root + 1e-5]
        signs = np.sign([free_surface_determinant(layers, 2 * np.pi / 8, c) for c in trials])
        assert (signs[:-1] == -signs[-1]).all()


@pytest.mark.parametrize("love", [False, True])
def test_any_start_finds_the_root_of_the_full_search(love):
    rng, work, omega = np.random.default_rng(0), np.empty(WORK), 2 * np.pi / PERIODS
    found, expected, warm = [], [], np.full(20, np.nan)
    for k in range(3000):
        layers = random_layers(rng)
        expected.append(velocities(layers, PERIODS, love))
        # From near the root, or from the roots of an unrelated model.
        warm = expected[-1] + rng.normal(0, 0.03, 20) if k % 2 else warm.copy()
        find_roots(layers, layers.shape[1], love, omega, warm, work)
        found.append(warm)
    assert np.isfinite(expected).mean() > 0.98
    np.testing.assert_allclose(found, expected, atol=1e-5, rtol=0)


def test_a_mode_that_leaks_is_left_empty(cli, tmp_path):
    (tmp_path / "lid.csv").write_text("thickness,vp,vs,density\n10,7,4,2.9\n0,5,2.8,2.5\n")
    result = cli("synth", "dispersion", "lid.csv", "--periods", 1, 300)
    assert table_of(result)["velocity"].isna().tolist() == [True, False]
    assert "no Rayleigh wave is trapped at 1 s" in result.stderr
