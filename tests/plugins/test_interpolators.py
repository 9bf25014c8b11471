import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.special import gamma, kv

import geocrust
from geocrust.plugins.interpolators.kriging import Kriging, variogram

SHAPES = {"sph": "spherical", "exp": "exponential"}
CORRELATIONS = {
    "spherical": lambda u: np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0),
    "exponential": lambda u: np.exp(-u),
    "gaussian": lambda u: np.exp(-(u**2)),
    "matern": lambda u: np.where(u > 0, 2**0.2 / gamma(0.8) * u**0.8 * kv(0.8, u + 1e-300), 1),
}


@pytest.fixture
def gstat(data):
    folder = data / "kriging-gstat"
    return lambda name: (
        json.loads((folder / name).read_text()) if name.endswith("json") else pd.read_csv(folder / name)
    )


def fixed(gstat, case, shape):
    model = gstat("expected.json")[case]["models"][shape]
    return {
        "variogram": SHAPES[shape],
        "nugget": model["nugget"],
        "sill": model["psill"],
        "range": model["range"],
    }


def assert_matches(found, value, expected, variance):
    np.testing.assert_allclose(found[value], expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(found[f"{value}_sigma_new"] ** 2, variance, atol=1e-6, rtol=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("case", "neighbours"), [("global", 0), ("n32", 32)])
@pytest.mark.parametrize("axes", [["x", "y"], ["lon", "lat"]])
def test_moho_matches_gstat(gstat, shape, case, neighbours, axes):
    points, targets = gstat("moho_points.csv"), gstat("moho_targets.csv")
    options = fixed(gstat, "moho", shape) | {"neighbours": neighbours, "crs": "EPSG:3035"}
    found = geocrust.interpolate(points[[*axes, "depth"]], value="depth", at=targets[axes], **options)
    assert_matches(found, "depth", targets[f"{shape}_{case}_pred"], targets[f"{shape}_{case}_var"])


def test_data_errors_match_gstat(gstat):
    points, targets = gstat("moho_points.csv"), gstat("moho_targets.csv")
    points = points[["x", "y", "depth"]].assign(error=points["variance"] ** 0.5)
    options = fixed(gstat, "moho", "sph") | {
        "value": "depth",
        "sigma": "error",
        "at": targets[["x", "y"]],
        "neighbours": 0,
    }
    found = geocrust.interpolate(points, **options | {"nugget": 0})
    assert_matches(found, "depth", targets["noisy_sph_global_pred"], targets["noisy_sph_global_var"])
    found = geocrust.interpolate(points, **options, errors="added")
    assert_matches(
        found, "depth", targets["sph_global_pred"], targets["sph_global_var"] + targets["datavar_sph_global"]
    )


@pytest.mark.parametrize(("case", "neighbours"), [("global", 0), ("n32_scaled", 32)])
def test_vp_matches_gstat(gstat, case, neighbours):
    targets = gstat("vp_targets.csv")
    targets = targets[targets["n32_scaled_tie"] == 0] if neighbours else targets
    options = fixed(gstat, "vp", "sph") | {"anisotropy": 0.05, "neighbours": neighbours}
    found = geocrust.interpolate(gstat("vp_points.csv"), value="vp", at=targets[["x", "y", "z"]], **options)
    assert_matches(found, "vp", targets[f"{case}_pred"], targets[f"{case}_var"])


def test_the_experimental_variogram_matches_gstat(gstat):
    points, expected = gstat("moho_points.csv"), gstat("moho_variogram.csv")
    gamma = pdist(points[["depth"]], "sqeuclidean") / 2
    bins = variogram.experimental(pdist(points[["x", "y"]]), gamma, 400, 20)
    np.testing.assert_allclose(bins, expected[["dist", "gamma", "np"]], rtol=1e-9)


def test_automatic_kriging_predicts_the_stored_folds(gstat):
    points = gstat("moho_points.csv")
    parts = [
        geocrust.interpolate(points[points["fold"] != k], value="depth", at=points[points["fold"] == k])
        for k in range(1, 11)
    ]
    found = pd.concat(parts)
    residual = found["depth"] - found["depth_given"]
    assert np.sqrt(np.mean(residual**2)) <= 4.62
    assert 0.85 <= np.sqrt(np.mean((residual / found["depth_sigma_new"]) ** 2)) <= 1.2


@pytest.mark.parametrize("shape", CORRELATIONS)
@pytest.mark.parametrize("neighbours", [0, 12])
def test_against_the_textbook_system(shape, neighbours):
    random = np.random.default_rng(3)
    points, targets = random.uniform(0, (100, 100, 20), (2, 40, 3))
    values, sigma = random.normal(size=40) + 0.1 * points[:, 2], random.uniform(0.1, 0.3, 40)
    options = {
        "variogram": shape,
        "nugget": 0.1,
        "sill": 2,
        "range": 60,
        "anisotropy": 0.2,
        "smoothness": 0.8,
    }
    found = (
        Kriging(**options, neighbours=neighbours)
        .fit(geocrust.Samples(points, values, sigma))
        .predict(targets)
    )
    for k, target in enumerate(targets):
        distance = cdist([target / [60, 60, 12]], points / [60, 60, 12])[0]
        near = np.argsort(distance)[: neighbours or 40]
        scaled, drift = points[near] / [60, 60, 12], np.c_[np.ones(len(near)), points[near, 2]]
        covariance = 2 * CORRELATIONS[shape](cdist(scaled, scaled)) + np.diag(0.1 + sigma[near] ** 2)
        right = np.r_[2 * CORRELATIONS[shape](distance[near]), 1, target[2]]
        weights = np.linalg.solve(np.block([[covariance, drift], [drift.T, np.zeros((2, 2))]]), right)
        assert found.value[k] == pytest.approx(weights[:-2] @ values[near], abs=1e-7)
        assert found.sigma[k] ** 2 == pytest.approx(2 - weights @ right, abs=1e-7)


@pytest.mark.filterwarnings("ignore:close data")
@pytest.mark.parametrize("gap", [0, 1e-9, 1e-3, 0.14])
@pytest.mark.parametrize("method", [*CORRELATIONS, "automatic", "linear", "nearest", "idw", "spline"])
def test_close_points_that_disagree_give_nothing_wild(method, gap):
    random = np.random.default_rng(4)
    points = pd.DataFrame(random.uniform(0, 300, (30, 2)), columns=["x", "y"])
    points["value"] = 35 + 5 * np.sin(points["x"] / 70)
    points.loc[30] = points.loc[0] + [gap, 0, 10]
    targets = pd.DataFrame(
        points[["x", "y"]].to_numpy()[random.integers(5, size=200)] * 0.7 + 45, columns=["x", "y"]
    )
    targets += random.normal(0, 5, targets.shape)
    options = {"variogram": method, "nugget": 0, "sill": 20, "range": 150} if method in CORRELATIONS else {}
    options = options or ({} if method == "automatic" else {"method": method})
    found = geocrust.interpolate(points, at=targets, **options).dropna()
    assert len(found) > 150
    assert found["value"].between(20, 58).all()


@pytest.mark.parametrize("method", ["kriging", "linear", "nearest", "idw", "spline"])
def test_a_smooth_surface_across_the_date_line(method):
    lon, lat = np.random.default_rng(5).uniform((178, -42), (182, -39), (400, 2)).T
    points = pd.DataFrame(
        {"lon": (lon + 180) % 360 - 180, "lat": lat, "moho": 30 + 3 * np.sin(lon) + (lat + 40)}
    )
    targets = pd.DataFrame({"lon": [179.5, 180, 180.5], "lat": -40.5})
    found = geocrust.interpolate(points, value="moho", at=targets, method=method, cross_validate=5)
    np.testing.assert_allclose(found["moho"], 29.5 + 3 * np.sin(targets["lon"]), atol=0.5)
    assert found["moho_sigma"].between(0, 0.5).all()


def test_anisotropy_is_found_and_jobs_change_nothing():
    random = np.random.default_rng(6)
    points = pd.DataFrame(random.uniform(0, (300, 300, 30), (900, 3)), columns=["x", "y", "depth"])
    truth = 6 + 0.02 * points["depth"] + 0.3 * np.sin(points["x"] / 60) * np.cos(points["depth"] / 3)
    data, targets = (
        points[:800].assign(vp=truth + random.normal(0, 0.02, 900)),
        pd.concat([points[800:]] * 50),
    )
    one, two = (geocrust.interpolate(data, value="vp", at=targets, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert np.std(one["vp"][:100].to_numpy() - truth[800:]) < 0.04


@pytest.mark.parametrize("neighbours", [0, 11])
def test_on_a_datum_with_an_error_the_estimate_keeps_one(neighbours):
    """Beside a Gaussian process whose signal holds the nugget. With 11 neighbours, the twelfth datum is far off."""
    random = np.random.default_rng(0)
    places = np.r_[random.uniform(0, 60, (11, 2)), [[9000, 0]]]
    values, sigma = random.normal(size=12), random.uniform(0.2, 1, 12)
    signal = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 30) + 0.8 * np.eye(12)
    gain = signal @ np.linalg.inv(signal + np.diag(sigma**2))
    kriging = Kriging(variogram="exponential", nugget=0.8, sill=1, range=30, mean=0, neighbours=neighbours)
    found = kriging.fit(geocrust.Samples(places, values, sigma)).predict(places[:11])
    np.testing.assert_allclose(found.value, (gain @ values)[:11], atol=1e-6)
    np.testing.assert_allclose(found.sigma**2, np.diag(signal - gain @ signal)[:11], atol=1e-6)
