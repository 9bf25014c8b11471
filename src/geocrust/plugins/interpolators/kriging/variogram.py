"""Variograms: the models, the experimental one, and the fit of one to the other. Conventions are gstat's."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar, nnls
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from geocrust.plugins.interpolators.kriging import kernels as kriging

SHAPES = {
    "spherical": kriging.SPHERICAL,
    "exponential": kriging.EXPONENTIAL,
    "gaussian": kriging.GAUSSIAN,
    "matern": kriging.TABULATED,
}
_ALL_PAIRS = 2500  # up to this many points, every pair is used


@dataclass(frozen=True)
class Variogram:
    """gamma(h) = nugget + sill (1 - correlation(h / range)), with depths divided by `anisotropy` first."""

    shape: str
    nugget: float
    sill: float
    range: float
    anisotropy: float = 1.0
    smoothness: float = 1.5

    @property
    def kernel_arguments(self) -> tuple[int, np.ndarray]:
        return SHAPES[self.shape], _matern_table(self.smoothness) if self.shape == "matern" else np.zeros(
            (1, 4)
        )

    @property
    def smooth(self) -> bool:
        """Whether the field has a slope, which close data that disagree can make wild."""
        return self.shape == "gaussian" or (self.shape == "matern" and self.smoothness > 0.5)

    def scaled(self, positions: np.ndarray) -> np.ndarray:
        """Positions (n, 3) in which the covariance is isotropic, with a range of 1."""
        return stretched(positions, self.anisotropy) / self.range

    def gamma(self, distance: np.ndarray) -> np.ndarray:
        lags = np.zeros((3, len(distance)))
        lags[0] = distance / self.range
        return self.nugget + self.sill * (
            1 - kriging.correlations(np.zeros((1, 3)), lags, *self.kernel_arguments)[0]
        )


def stretched(positions: np.ndarray, anisotropy: float) -> np.ndarray:
    out = np.zeros((len(positions), 3))
    out[:, : positions.shape[1]] = positions
    out[:, 2] /= anisotropy
    return out


@functools.cache
def _matern_table(smoothness: float) -> np.ndarray:
    from scipy.interpolate import CubicSpline
    from scipy.special import gamma, kv

    knots = np.arange(4097)
    u = kriging.TABLE_REACH * (knots[1:] / knots[-1]) ** 4
    values = 2 ** (1 - smoothness) / gamma(smoothness) * u**smoothness * kv(smoothness, u)
    return np.ascontiguousarray(CubicSpline(knots, np.r_[1.0, np.minimum(values, 1.0)]).c.T)


def pairs(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distance and half the squared difference for all pairs; in a large set, for a fixed sample of them."""
    if len(points) <= _ALL_PAIRS:
        return pdist(points), pdist(values[:, None], "sqeuclidean") / 2
    chosen = np.random.default_rng(0).choice(len(points), _ALL_PAIRS, replace=False)
    far, far_gamma = pairs(points[chosen], values[chosen])
    near, index = KDTree(points).query(points[chosen], 17)  # a sample alone would miss the shortest lags
    near_gamma = (values[index[:, 1:]] - values[chosen, None]) ** 2 / 2
    return np.r_[far, near[:, 1:].ravel()], np.r_[far_gamma, near_gamma.ravel()]


def experimental(distance: np.ndarray, gamma: np.ndarray, cutoff: float, bins: int) -> pd.DataFrame:
    """Mean distance and semivariance in equal bins, each holding its upper limit and not its lower."""
    near = (distance <= cutoff) & (distance > 0)
    index = np.ceil(distance[near] * (bins / cutoff)).astype(int)
    count = np.bincount(index)
    used = count > 0
    means = {
        name: np.bincount(index, v[near])[used] / count[used]
        for name, v in (("distance", distance), ("gamma", gamma))
    }
    return pd.DataFrame({**means, "pairs": count[used]})


def fitted(start: Variogram, bins: pd.DataFrame, free: set[str], least_nugget: float = 0.0) -> Variogram:
    """The `free` ones of nugget, sill and range, by least squares with weights of pairs / distance²."""
    distance, observed = bins["distance"].to_numpy(), bins["gamma"].to_numpy()
    # One very close pair must not outweigh all the others.
    weight = np.sqrt(bins["pairs"].to_numpy()) / np.maximum(distance, distance[-1] / len(distance) / 4)
    linear = [name for name in ("nugget", "sill") if name in free]
    floor = {"nugget": least_nugget, "sill": 1e-6 * observed.max() + 1e-30}
    base = {name: floor[name] if name in free else getattr(start, name) for name in floor}

    def solve(length: float) -> tuple[float, Variogram]:
        terms = {
            "nugget": np.ones(len(distance)),
            "sill": replace(start, nugget=0, sill=1, range=length).gamma(distance),
        }
        rest = weight * (observed - sum(base[name] * terms[name] for name in terms))
        added, misfit = (
            nnls(np.column_stack([weight * terms[n] for n in linear]), rest)
            if linear
            else ([], np.hypot.reduce(rest))
        )
        values = base | {name: base[name] + float(more) for name, more in zip(linear, added, strict=True)}
        return misfit, replace(start, range=length, nugget=values["nugget"], sill=values["sill"])

    if "range" not in free:
        return solve(start.range)[1]
    # The data say nothing of a range far beyond their longest lag, or far below their shortest.
    logs = np.linspace(
        np.log(distance[0] / (1 if start.shape == "spherical" else 3)), np.log(3 * distance[-1]), 25
    )
    best = int(np.argmin([solve(np.exp(value))[0] for value in logs]))
    bounds = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    return solve(
        float(np.exp(minimize_scalar(lambda v: solve(np.exp(v))[0], bounds=bounds, method="bounded").x))
    )[1]
