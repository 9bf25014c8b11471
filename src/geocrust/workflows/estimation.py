"""What the framework adds to any interpolator: merging, cross-validation, and errors where it has none."""

from typing import NamedTuple

import numpy as np

from geocrust.core.plugin import Estimate, Fit, Interpolator, Samples
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn

_CHECKED = 20_000  # data that cross-validation predicts, at most
_THINNED = 50_000  # data from which the errors of a method without its own are estimated, at most


class Score(NamedTuple):
    """The misfit to data that were left out. `z` is the RMS of the residuals divided by their errors."""

    folds: int
    rmse: float
    bias: float
    z: float

    def __str__(self) -> str:
        z = f", residuals {self.z:.2f} times their errors" if np.isfinite(self.z) else ""
        return f"{self.folds}-fold cross-validation RMSE {self.rmse:.4g}, bias {self.bias:+.2g}{z}"


def prepared(positions: np.ndarray, values: np.ndarray, sigma: np.ndarray | None, what: str) -> Samples:
    """Data fit for an interpolator: an error for all or for none, and one value at each position."""
    if sigma is not None and np.isnan(sigma).all():
        sigma = None
    if sigma is not None and np.isnan(sigma).any():
        warn(
            f"{what}: {np.isnan(sigma).sum()} values have no error, and get the largest given, {np.nanmax(sigma):.3g}."
        )
        sigma = np.nan_to_num(sigma, nan=float(np.nanmax(sigma)))
    groups = np.unique(positions.round(9) + 0.0, axis=0, return_inverse=True)[1].ravel()
    return Samples(positions, values, sigma).merged(groups)


def cross_validate(
    interpolator: Interpolator, fit: Fit, samples: Samples, folds: int, seed: int = 0
) -> Score:
    """Predict each fold from the others. Samples at one place on the map are left out together."""
    sites = samples.sites()
    sites = sites if sites.max() >= 3 else np.arange(len(samples))
    folds = min(folds, int(sites.max()) + 1)
    fold = (np.random.default_rng(seed).permutation(sites.max() + 1) % folds)[sites]
    residuals, errors = [np.empty(0)], [np.empty(0)]
    for k in range(folds if folds > 1 else 0):
        rows = np.flatnonzero(fold == k)
        rows = rows[:: max(len(samples) // _CHECKED, 1)]
        try:
            estimate = (fit.refit or interpolator.fit)(samples.take(fold != k)).predict(
                samples.positions[rows]
            )
        except GeocrustError:  # too few data are left for this method
            continue
        residuals.append(samples.values[rows] - estimate.value)
        errors.append(_expected_misfit(estimate, samples, rows))
    residual, error = np.concatenate(residuals), np.concatenate(errors)
    known = np.isfinite(residual)
    if not known.any():
        return Score(folds, np.nan, np.nan, np.nan)
    z = np.sqrt(np.mean((residual[known] / np.maximum(error[known], 1e-12)) ** 2))
    return Score(
        folds, float(np.sqrt(np.mean(residual[known] ** 2))), float(residual[known].mean()), float(z)
    )


def _expected_misfit(estimate: Estimate, samples: Samples, rows: np.ndarray) -> np.ndarray:
    """`sigma_new` at these data, with each one's own error in place of the typical one."""
    if estimate.sigma_new is None:
        return np.full(len(rows), np.nan)
    if samples.sigma is None or estimate.sigma is None:
        return estimate.sigma_new
    rest = np.maximum(estimate.sigma_new**2 - np.median(samples.sigma**2), estimate.sigma**2)
    return np.sqrt(rest + samples.sigma[rows] ** 2)


def estimate_at(
    interpolator: Interpolator, fit: Fit, samples: Samples, targets: np.ndarray, score: Score | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, `sigma` and `sigma_new` at the targets.

    For a method that gives no errors they are its cross-validation RMSE, which beyond the data's typical
    spacing grows as the root of the distance, up to the scatter between any two data.
    """
    value, sigma, sigma_new = Estimate(*fit.predict(targets))
    if sigma is not None:
        return value, sigma, sigma if sigma_new is None else sigma_new
    from scipy.spatial import KDTree

    if score is None:
        score = cross_validate(
            interpolator, fit, samples.take(np.arange(len(samples))[:: len(samples) // _THINNED + 1]), 5
        )
    places = np.unique(samples.positions[:, :2], axis=0)
    tree = KDTree(places)
    spacing = np.median(tree.query(places[:: len(places) // _CHECKED + 1], 2)[0][:, 1])
    growth = np.sqrt(np.maximum(tree.query(targets[:, :2])[0] / spacing, 1))
    sigma = np.minimum(score.rmse * growth, np.fmax(score.rmse, np.sqrt(2) * samples.values.std()))
    if samples.sigma is not None:
        sigma = np.fmax(sigma, np.median(samples.sigma))
    sigma = np.where(np.isnan(value), np.nan, sigma)
    return value, sigma, sigma
