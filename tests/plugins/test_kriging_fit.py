"""Fitting by likelihood, and drawing errors, against dense linear algebra and known fields."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import geocrust
from geocrust import Samples
from geocrust.plugins.interpolators.kriging import Kriging, simulation
from geocrust.plugins.interpolators.kriging.drift import Drift
from geocrust.plugins.interpolators.kriging.likelihood import Likelihood
from geocrust.plugins.interpolators.kriging.variogram import Variogram

CORRELATIONS = {
    "spherical": lambda u: np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0),
    "exponential": lambda u: np.exp(-u),
    "gaussian": lambda u: np.exp(-(u**2)),
    "matern": lambda u: np.where(u > 0, 2**-0.5 / gamma(1.5) * u**1.5 * kv(1.5, u + 1e-100), 1),
}


def field(random, covariance):
    return np.linalg.cholesky(covariance) @ random.standard_normal(len(covariance))


@pytest.mark.parametrize("shape", CORRELATIONS)
def test_the_likelihood_of_a_small_set_is_the_exact_one(shape):
    random = np.random.default_rng(0)
    samples = Samples(random.uniform(0, 100, (25, 2)), random.normal(30, 2, 25))
    noise = random.uniform(0, 1, 25)
    variogram = Variogram(shape, 0.5, 3.0, 40.0)
    covariance = 3 * CORRELATIONS[shape](cdist(samples.positions, samples.positions) / 40) + np.diag(
        0.5 + noise
    )
    inverse = np.linalg.inv(covariance)
    centred = samples.values - inverse.sum(axis=0) @ samples.values / inverse.sum()
    expected = np.linalg.slogdet(covariance)[1] + np.log(inverse.sum()) + centred @ inverse @ centred
    likelihood = Likelihood(samples, noise, variogram)
    drift = Drift(samples, None, depth=False, trend=False)
    assert 2 * likelihood(variogram, drift, likelihood.columns(drift)).cost == pytest.approx(expected)


def test_a_known_variogram_and_its_direction_are_found():
    random = np.random.default_rng(1)
    points = random.uniform(0, 1000, (700, 2))
    along, across = points @ [0.5, 0.75**0.5], points @ [0.75**0.5, -0.5]  # 30° east of north
    scaled = np.c_[along / 200, across / 50]
    values = field(random, 9 * np.exp(-cdist(scaled, scaled)) + 1.25 * np.eye(700))
    found = Kriging().fit(Samples(points, values, np.full(700, 0.5))).options
    assert found["variogram"] == "exponential"
    assert found["azimuth"] == pytest.approx(30, abs=8)
    assert found["ratio"] == pytest.approx(0.25, abs=0.08)
    assert found["nugget"] == pytest.approx(1, abs=0.45)
    assert found["sill"] / found["range"] == pytest.approx(9 / 200, rel=0.3)


def test_noisy_planes_get_their_dip_and_their_noise():
    random = np.random.default_rng(2)
    corners = np.array([[30.0, 30], [220, 220], [410, 410]])
    errors, scatters = [], []
    for _ in range(12):
        points = random.uniform(0, 440, (30, 2))
        fit = Kriging().fit(Samples(points, 30 + points @ [0.027, 0.009] + random.normal(0, 0.5, 30)))
        found = fit.predict(corners)
        errors.append(found.value - 30 - corners @ [0.027, 0.009])
        scatters.append(found.sigma_new)
    assert np.sqrt(np.mean(np.square(errors))) < 0.35
    assert 0.5 < np.median(scatters) < 0.7
    far = fit.predict(np.array([[5000.0, 220]]))
    assert far.value[0] < 50
    assert far.sigma[0] > 10


def test_few_noisy_data_keep_a_nugget_and_honest_errors():
    random = np.random.default_rng(3)
    z = []
    for _ in range(20):
        points = random.uniform(0, 600, (70, 2))
        values = field(random, 9 * np.exp(-((cdist(points, points) / 200) ** 2)) + 6.25 * np.eye(70))
        fit = Kriging().fit(Samples(points[:20], values[:20]))
        assert fit.options["nugget"] > 0.8
        found = fit.predict(points[20:])
        z.append((found.value - values[20:]) / found.sigma_new)
    assert 0.85 < np.std(z) < 1.12


def test_levels_far_apart_give_no_staircase():
    x, y, depth = (a.ravel() for a in np.meshgrid(*[np.arange(0, 250, 25.0)] * 2, [0, 20, 40, 60, 100, 150]))
    vp = np.interp(depth, [0, 40, 60, 150], [5.4, 6.7, 7.8, 8.2]) + 0.1 * np.sin(x / 50) * np.cos(y / 70)
    targets = np.c_[np.full((21, 2), 110), np.linspace(40, 60, 21)]
    found = Kriging().fit(Samples(np.c_[x, y, depth], vp)).predict(targets).value
    assert np.diff(found).max() < 2 * 1.1 / 20


@pytest.mark.parametrize(
    ("shape", "neighbours", "turn"),
    [("spherical", 0, 0), ("exponential", 10, 0), ("gaussian", 0, 0.1), ("matern", 0, 0)],
)
def test_drawn_errors_have_the_closed_form_covariance(shape, neighbours, turn, monkeypatch):
    monkeypatch.setattr(simulation, "_WAVES", 96)  # fewer waves leave the covariance as it is
    random = np.random.default_rng(4)
    points, sigma = random.uniform(0, (100, 100, 20), (30, 3)), random.uniform(0.1, 0.4, 30)
    options = {"variogram": shape, "nugget": 0.05, "sill": 2, "range": 50, "anisotropy": 0.4}
    fit = Kriging(**options, neighbours=neighbours).fit(Samples(points, random.normal(size=30), sigma))
    x, y = np.meshgrid([20.0, 26, 150], [40.0, 55])
    plane, depths = np.stack([x + turn * y, y], axis=-1), np.array([5.0, 9])
    nodes = np.c_[np.tile(plane.reshape(-1, 2), (2, 1)), depths.repeat(6)]
    scaled = np.r_[nodes, points] / [50, 50, 20]
    covariance = 2 * CORRELATIONS[shape](cdist(scaled, scaled)) + np.diag(
        np.r_[np.zeros(12), 0.05 + sigma**2]
    )
    error = np.eye(12, 42)
    for k in range(12):
        near = 12 + np.argsort(cdist(scaled[k : k + 1], scaled[12:])[0])[: neighbours or 30]
        drift = np.c_[np.ones(len(near)), scaled[near, 2]]
        matrix = np.block([[covariance[np.ix_(near, near)], drift], [drift.T, np.zeros((2, 2))]])
        error[k, near] = -np.linalg.solve(matrix, np.r_[covariance[k, near], 1, scaled[k, 2]])[:-2]
    expected = error @ covariance @ error.T
    simulate, count = fit.simulate(plane, depths), 1500
    draws = np.array([simulate(random).ravel() for _ in range(count)])
    sampling = np.sqrt((expected**2 + np.outer(*[expected.diagonal()] * 2)) / count)
    assert np.abs((draws.T @ draws / count - expected) / sampling).max() < 4.5


@pytest.mark.parametrize("neighbours", [None, 15])
@pytest.mark.parametrize("options", [{"trend": "linear"}, {"mean": 30}, {"azimuth": 60, "ratio": 0.3}])
def test_drawn_errors_are_as_large_as_sigma(options, neighbours, monkeypatch):
    monkeypatch.setattr(simulation, "_WAVES", 96)
    random = np.random.default_rng(5)
    points = random.uniform(0, 100, (40, 2))
    samples = Samples(points, 30 + 0.05 * points[:, 0] + random.normal(size=40))
    fit = Kriging(**options, neighbours=neighbours).fit(samples)
    plane = np.stack(np.meshgrid([50.0, 110, 300], [30.0, 90]), axis=-1)
    simulate = Kriging(**fit.options).fit(samples).simulate(plane, None)
    found = np.std([simulate(random).ravel() for _ in range(600)], axis=0)
    assert found == pytest.approx(fit.predict(plane.reshape(-1, 2)).sigma, rel=0.12)


def test_commands_take_a_plugin_itself():
    points = pd.DataFrame({"x": [0.0, 10], "y": 0.0, "value": [1.0, 3]})
    method = Kriging(variogram="exponential", nugget=0, sill=1, range=5)
    found = geocrust.interpolate(points, at=pd.DataFrame({"x": [5.0], "y": 0.0}), method=method)
    assert found["value"][0] == pytest.approx(2)
    profile = geocrust.Profile.layered([0, 30], vp=[6.0, 8.0])
    derived = geocrust.derive(profile, field="vs", relation=geocrust.Relation.named("vpvs", ratio=2))
    assert derived.sample(0, 0, 10)["vs"] == pytest.approx(3)


def test_a_stated_nugget_that_the_data_refute_leaves_the_range_alone():
    random = np.random.default_rng(6)
    points = random.uniform(0, 500, (40, 2)).repeat(2, axis=0) + random.normal(0, 0.05, (80, 2))
    values = 5 * np.sin(points[:, 0] / 100) + random.normal(size=80)
    with pytest.warns(geocrust.GeocrustWarning, match="call for a nugget"):
        found = Kriging(nugget=0, variogram="exponential", ratio=1).fit(Samples(points, values)).options
    assert found["nugget"] == 0
    assert found["range"] > 100
