"""Variograms: the models, in gstat's conventions, and the experimental one to draw beside them."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geocrust.plugins.interpolators.kriging import kernels

_SHAPES = {"spherical": kernels.SPHERICAL, "exponential": kernels.EXPONENTIAL, "gaussian": kernels.GAUSSIAN}
_NO_TABLE = np.zeros((1, 4))


@dataclass(frozen=True)
class Variogram:
    """γ(h) = nugget + sill (1 − correlation(u)), where u is the separation h in units of the range.

    Args:
        range: km, along `azimuth`.
        anisotropy: The vertical range divided by `range`.
        azimuth: Degrees clockwise from the y axis.
        ratio: The range across `azimuth` divided by `range`.
    """

    shape: str
    nugget: float
    sill: float
    range: float
    anisotropy: float = 1.0
    smoothness: float = 1.5
    azimuth: float = 0.0
    ratio: float = 1.0

    @property
    def kernel_arguments(self) -> tuple[int, np.ndarray]:
        if self.shape != "matern":
            return _SHAPES[self.shape], _NO_TABLE
        if self.smoothness == 1.5:
            return kernels.MATERN_3_2, _NO_TABLE
        return kernels.TABULATED, _matern_table(self.smoothness)

    @property
    def smooth(self) -> bool:
        """Whether the field has a slope, which close data that disagree can make wild."""
        return self.shape == "gaussian" or (self.shape == "matern" and self.smoothness > 0.5)

    @property
    def scaling(self) -> np.ndarray:
        """The matrix (3, 3) that takes a row of x, y and depth to ranges across, along and down."""
        sin = np.sin(np.radians(self.azimuth))
        cos = np.cos(np.radians(self.azimuth))
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return turn / (self.range * np.array([self.ratio, 1, self.anisotropy]))

    def scaled(self, positions: np.ndarray) -> np.ndarray:
        """Positions (n, 3) in which the covariance is isotropic, with a range of 1."""
        return positions @ self.scaling[: positions.shape[1]]

    def gamma(self, distance: np.ndarray) -> np.ndarray:
        """The semivariance at distances in km along `azimuth`."""
        lags = np.zeros((3, len(distance)))
        lags[0] = distance / self.range
        correlation = kernels.correlations(np.zeros((1, 3)), lags, *self.kernel_arguments)[0]
        return self.nugget + self.sill * (1 - correlation)


@functools.cache
def _matern_table(smoothness: float) -> np.ndarray:
    from scipy.interpolate import CubicSpline
    from scipy.special import gamma, kv

    knots = np.arange(4097)
    u = kernels.TABLE_REACH * (knots[1:] / knots[-1]) ** 4
    values = 2 ** (1 - smoothness) / gamma(smoothness) * u**smoothness * kv(smoothness, u)
    return np.ascontiguousarray(CubicSpline(knots, np.r_[1.0, np.minimum(values, 1.0)]).c.T)


def pairs(points: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The two rows of every pair; among over `most` points, of the pairs within a fixed sample of them."""
    if len(points) <= most:
        return np.triu_indices(len(points), 1)
    chosen = np.random.default_rng(0).choice(len(points), most, replace=False)
    first, second = np.triu_indices(most, 1)
    near = KDTree(points).query(points[chosen], 17)[1][:, 1:]  # a sample alone would miss the shortest lags
    return np.r_[chosen[first], chosen.repeat(near.shape[1])], np.r_[chosen[second], near.ravel()]


def experimental(
    distance: np.ndarray, gamma: np.ndarray, cutoff: float, bins: int, weight: np.ndarray | None = None
) -> pd.DataFrame:
    """Mean distance and semivariance in equal bins, each holding its upper limit and not its lower."""
    near = (distance <= cutoff) & (distance > 0)
    index = np.ceil(distance[near] * (bins / cutoff)).astype(int)
    weights = np.ones(len(index)) if weight is None else weight[near]
    count = np.bincount(index)
    used = count > 0
    total = np.bincount(index, weights)[used]
    means = {
        name: np.bincount(index, weights * values[near])[used] / total
        for name, values in (("distance", distance), ("gamma", gamma))
    }
    return pd.DataFrame({**means, "pairs": count[used]})
