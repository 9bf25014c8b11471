import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

from geocrust.forward.waves.propagator import WORK, synthetic, transfer
from geocrust.forward.waves.receiver_functions import delays_per_km
from geocrust.inverse.hk import hk_search
from geocrust.workflows.rf.deconvolution import Deconvolver

MODELS = ["simple_crust", "slow_sediment", "crustal_lvz", "random20"]
CRUST = np.array([[35, 0], [6.3, 8.1], [3.6, 4.5], [2.786, 3.362]])


def spectrum(layers, slowness, step, count, incidence=0.0):
    out = np.empty(count, complex)
    assert transfer(*np.ascontiguousarray(layers), slowness, incidence, step, out, np.empty(WORK))
    return out


def columns(path):
    return pd.read_csv(path).to_numpy().T


@pytest.mark.parametrize("name", MODELS)
def test_synthetics_match_rfmini(data, name):
    layers = columns(data / f"forward/{name}_model.csv")
    _, real, imaginary = columns(data / f"forward/{name}_rz_spectrum.csv")
    np.testing.assert_allclose(spectrum(layers, 0.06, 0.01, 201)[1:], real + 1j * imaginary, rtol=1e-5)
    if name != "random20":  # it rings for ever, so its trace depends on the length of the transform
        time, radial, _ = columns(data / f"forward/{name}_rf.csv")
        np.testing.assert_allclose(synthetic(*layers, 0.06, 2.0, time), radial, atol=1e-5)
        np.testing.assert_allclose(synthetic(*layers, 0.06, 2.0, time[::10]), radial[::10], atol=1e-5)


def test_a_half_space_turns_p_by_twice_the_angle_of_s():
    angle = 2 * np.arcsin(0.07 * 3.5)
    rock = np.array([[0], [6.0], [3.5], [2.7]])
    np.testing.assert_allclose(spectrum(rock, 0.07, 0.1, 5), np.tan(angle))
    np.testing.assert_allclose(spectrum(rock, 0.07, 0.1, 5, 20.0), np.tan(angle - np.radians(20)))


def by_matrix_exponential(layers, p, frequency):
    """R/Z from the equations of motion (Aki and Richards, eq. 7.28), with no use of their eigenvectors' form."""

    def system(vp, vs, density):
        mu, modulus = density * vs**2, density * vp**2
        share = 1 - 2 * mu / modulus
        zeta = 4 * mu * (1 - mu / modulus)
        return np.array(
            [
                [0, p, 1 / mu, 0],
                [-p * share, 0, 0, 1 / modulus],
                [p * p * zeta - density, 0, 0, p * share],
                [0, -density, -p, 0],
            ]
        )

    product = np.eye(4)
    for thickness, *rock in layers.T[:-1]:
        product = expm(2 * np.pi * frequency * thickness * system(*rock)) @ product
    values, vectors = np.linalg.eig(system(*layers[1:, -1]))
    rising_s = np.linalg.inv(vectors)[values.imag.argmin()] @ product
    return np.conj(rising_s[1] / (1j * rising_s[0]))


def test_random_layers_agree_with_the_equations_of_motion_in_every_batch():
    random = np.random.default_rng(0)
    for count in (2, 3, 9):
        vs = random.uniform(1.5, 4.7, count)
        layers = np.array(
            [random.uniform(0.5, 9, count), vs * random.uniform(1.6, 2.1, count), vs, 1.5 + 0.4 * vs]
        )
        found = spectrum(layers, 0.075, 0.004, 700)
        for k in (0, 1, 17, 255, 256, 300, 699):
            assert found[k] == pytest.approx(by_matrix_exponential(layers, 0.075, 0.004 * k), rel=1e-8)


def test_a_layer_that_p_cannot_cross_gives_no_numbers():
    assert np.isnan(synthetic(*CRUST, 0.125, 2.0, np.arange(0, 10, 0.1))).all()


@pytest.mark.parametrize(
    ("method", "setting"), [("iterative", 400), ("water_level", 1e-5), ("least_squares", 1e-5)]
)
def test_deconvolution_recovers_spikes_with_unit_area(method, setting):
    time, source = np.arange(1000) * 0.1 - 10, np.zeros(1000)
    source[100:200] = np.random.default_rng(1).standard_normal(100) * np.exp(-np.arange(100) / 20)
    spikes = {0: 0.5, 43: 0.15, 190: -0.08}
    record = sum(size * np.roll(source, lag) for lag, size in spikes.items())
    found = getattr(Deconvolver(source, 0.1, 2.0, 100), method)(record, setting)
    pulses = sum(
        size * 2 / np.sqrt(np.pi) * np.exp(-4 * (time - lag / 10) ** 2) for lag, size in spikes.items()
    )
    np.testing.assert_allclose(found.data, pulses, atol=3e-3)
    assert found.fit > 99.9


def test_deconvolution_agrees_with_rf_and_seispy(data):
    for path in sorted(data.glob("rf-raw-pb01/expected/*.csv")):
        table = pd.read_csv(path)
        solver, shown = Deconvolver(table["z"].to_numpy(), 0.2, 2.0, 50), table["time_s"].between(-5, 30)
        for found, name, least in (
            (solver.iterative(table["r"].to_numpy()), "rf_iter_r", 0.9),
            (solver.water_level(table["r"].to_numpy()), "rf_water_r", 0.99),
        ):
            assert np.corrcoef(found.data[shown], table[name][shown])[0, 1] > least


def test_each_resample_is_the_plain_stack_of_its_traces():
    random, time, slowness = np.random.default_rng(2), np.arange(-5, 45, 0.05), np.linspace(0.04, 0.08, 8)
    traces = np.array([synthetic(*CRUST, p, 2.0, time) for p in slowness])
    traces += 0.02 * np.sin(random.uniform(1, 3, (8, 1)) * time)
    thickness, vpvs, weights = np.linspace(25, 45, 201), np.linspace(1.6, 1.9, 31), np.array([0.5, 0.3, 0.2])
    mixtures = random.multinomial(8, np.full(8, 1 / 8), 5) / 8
    found = hk_search(time, traces, slowness, 6.3, weights, thickness, vpvs, mixtures)

    def plain(shares, h, k):
        total = 0
        for share, trace, p in zip(shares, traces, slowness, strict=True):
            a, b = np.sqrt(6.3**-2 - p * p), np.sqrt((k[:, None] / 6.3) ** 2 - p * p)
            for weight, delay in ((0.5, b - a), (0.3, b + a), (-0.2, 2 * b)):
                total = total + share * weight * CubicSpline(time, trace)(h * delay)
        return total

    np.testing.assert_allclose(found.stack, plain(mixtures[0], thickness, vpvs), atol=5e-4)
    h, k = np.linspace(34, 36, 201), np.linspace(1.72, 1.78, 121)
    for shares, *best in zip(mixtures, found.thickness, found.vpvs, strict=True):
        row, column = np.unravel_index(plain(shares, h, k).argmax(), (121, 201))
        assert (np.abs(np.subtract(best, [h[column], k[row]])) < [0.05, 0.002]).all()


def test_delays_at_vertical_incidence():
    np.testing.assert_allclose(delays_per_km(0.0, 6.0, 2.0), [1 / 6, 3 / 6, 4 / 6])
