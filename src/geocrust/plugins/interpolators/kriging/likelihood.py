"""The restricted likelihood of a variogram, in Vecchia's approximation.

The data are put in a fixed random order, and each is predicted by simple kriging from its nearest
forerunners. With dᵢ the variance of that prediction, and eᵢ and Gᵢ what it leaves of the value and of the
drift's terms, each divided by √dᵢ:

    −2 log L = Σ log dᵢ + |e − G β|² + βᵀ P β + log |Gᵀ G + P| − log |P|,    β = (Gᵀ G + P)⁻¹ Gᵀ e

P is the prior precision of a horizontal trend, which makes fits with and without one comparable. If every
forerunner is a neighbour, as in a small set, this is exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geocrust import Samples
from geocrust.plugins.interpolators.kriging import kernels
from geocrust.plugins.interpolators.kriging.drift import Drift
from geocrust.plugins.interpolators.kriging.system import JITTER
from geocrust.plugins.interpolators.kriging.variogram import Variogram

_PREDICTED = 2000  # data, at most
_SMALL_SET = 200
_NEIGHBOURS = {"small": 32, "large": 16}
_FEWEST_SITES = 3  # with fewer, the samples of a profile must vouch for each other


class Evaluation(NamedTuple):
    """−log L, with what its curvature follows from: each prediction's error, and the log of its variance."""

    cost: float
    error: np.ndarray
    log_variance: np.ndarray


class Likelihood:
    """The likelihood of one set of data.

    A profile's samples share its errors. So only other sites predict it, as when a map is made from them,
    and its n samples count as √n.

    Args:
        noise: The variance of each datum's own error.
        metric: The variogram by whose distances the neighbours are chosen.
    """

    def __init__(self, samples: Samples, noise: np.ndarray, metric: Variogram) -> None:
        self.samples = samples
        sites = samples.sites()
        if sites.max() + 1 < _FEWEST_SITES:
            sites = np.arange(len(samples))
        turn = np.random.default_rng(0).permutation(sites.max() + 1)[sites]
        self.weight = float(np.sqrt((sites.max() + 1) / len(samples)))
        rows, neighbours = _forerunners(metric.scaled(samples.positions), turn)
        self.used, index = np.unique(np.column_stack([rows, neighbours]), return_inverse=True)
        index = index.reshape(len(rows), -1)
        self.rows = index[:, 0]
        self.neighbours = np.where(neighbours < 0, -1, index[:, 1:])
        self.positions = samples.positions[self.used]
        self.noise = noise[self.used]
        self.count = self.weight * len(rows)
        """How many independent data it rests on."""

    def columns(self, drift: Drift) -> np.ndarray:
        """The drift's terms and the values, less the mean but with any trend left in."""
        terms = drift.terms(self.positions)
        trend = terms @ (drift.coefficients * drift.horizontal)
        return np.ascontiguousarray(np.column_stack([terms, drift.residuals[self.used] + trend]))

    def __call__(self, variogram: Variogram, drift: Drift, columns: np.ndarray) -> Evaluation:
        total = variogram.sill + variogram.nugget
        points = variogram.scaled(self.positions)
        diagonal = 1 + JITTER + self.noise / total
        shape, table = variogram.kernel_arguments
        share = variogram.sill / total
        no_solutions = np.empty((0, 0, 0))
        products = kernels.local_systems(
            points, diagonal, columns, points[self.rows], self.neighbours, share, shape, table, no_solutions
        )
        variance = total * np.maximum(diagonal[self.rows] - products[:, 0, 0], JITTER)
        left = columns[self.rows] - products[:, 0, 1:]
        weighted = left * (self.weight / variance)[:, None]
        precision = drift.precision(total) / total
        normal = weighted[:, :-1].T @ left[:, :-1] + np.diag(precision)
        normal[np.diag_indices_from(normal)] += 1e-12 / total
        beta = np.linalg.solve(normal, weighted[:, :-1].T @ left[:, -1])
        error = left[:, -1] - left[:, :-1] @ beta
        log_variance = np.log(variance)
        twice = self.weight * np.sum(log_variance + error**2 / variance) + precision @ beta**2
        twice += np.linalg.slogdet(normal)[1] - np.log(precision[drift.horizontal]).sum()
        return Evaluation(float(twice) / 2, error, log_variance)


def _forerunners(points: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows to predict, and for each the nearest rows whose `turn` is earlier; −1 where there are too few.

    Of a large set the first rows are predicted, which lie far apart and so show the long distances, and
    the last, which have nearly all the data around them and show the short ones.
    """
    order = np.argsort(turn, kind="stable")
    count = min(_NEIGHBOURS["small" if len(points) <= _SMALL_SET else "large"], len(points) - 1)
    if len(points) <= _PREDICTED:
        return order, _nearest_earlier(points, turn, order, order, count)
    sites = int(turn.max()) + 1
    first_sites = max(_PREDICTED // 2 * sites // len(points), min(sites - 1, 30))
    last_sites = min(first_sites, sites - first_sites)
    first = order[turn[order] < first_sites]
    last = order[turn[order] >= sites - last_sites]
    others = order[: len(order) - len(last)]
    count = min(count, len(first))
    random = np.random.default_rng(0)
    early, late = (random.permutation(rows)[: _PREDICTED // 2] for rows in (first, last))
    near_late = others[KDTree(points[others], balanced_tree=False).query(points[late], count)[1]]
    return np.r_[early, late], np.r_[_nearest_earlier(points, turn, early, first, count), near_late]


def _nearest_earlier(
    points: np.ndarray, turn: np.ndarray, rows: np.ndarray, among: np.ndarray, count: int
) -> np.ndarray:
    distance = cdist(points[rows], points[among], "sqeuclidean")
    distance[turn[among] >= turn[rows, None]] = np.inf
    nearest = np.argpartition(distance, count - 1, axis=1)[:, :count]
    return np.where(np.isinf(np.take_along_axis(distance, nearest, axis=1)), -1, among[nearest])
