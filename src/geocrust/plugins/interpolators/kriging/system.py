"""The kriging equations, for all the data at once or for each target's neighbours.

With C the data's covariance, c their covariance with the target, F and f the drift's terms at the data
and at the target, and z the values:

    A = Fᵀ C⁻¹ F + P,    g = f − Fᵀ C⁻¹ c
    estimate = cᵀ C⁻¹ z + gᵀ A⁻¹ Fᵀ C⁻¹ z
    variance = sill + nugget − cᵀ C⁻¹ c + gᵀ A⁻¹ g

P is the prior precision of the drift's coefficients, which is zero in gstat. All of it follows from the
products uᵀ C⁻¹ v of the vectors c, F and z. Here covariances are fractions of the sill plus the nugget.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from geocrust import GeocrustError, Samples, parallel_map, require_memory
from geocrust.plugins.interpolators.kriging import kernels
from geocrust.plugins.interpolators.kriging.drift import Drift, level_step
from geocrust.plugins.interpolators.kriging.variogram import Variogram

if TYPE_CHECKING:
    from geocrust.plugins.interpolators.kriging import Kriging

JITTER = 1e-11  # of the total sill, on the diagonal
_SAME_PLACE = 1e-9  # km
_NEIGHBOURS = 48
_ALL_AT_ONCE = {2: 2500, 3: 500}  # data, by dimension; a volume has many more targets than a map


class System:
    """Kriging of fixed data with a fixed variogram.

    Args:
        options: Its `neighbours`, `drift`, `trend`, `mean` and `errors` count.
    """

    def __init__(self, samples: Samples, variogram: Variogram, options: "Kriging") -> None:
        self.samples = samples
        self.variogram = variogram
        self.options = options
        count = options.neighbours
        if count is None:
            count = 0 if len(samples) <= _ALL_AT_ONCE[samples.positions.shape[1]] else _NEIGHBOURS
        self.neighbours = 0 if count >= len(samples) else count
        self.total = variogram.sill + variogram.nugget
        self.share = variogram.sill / self.total
        self.points = variogram.scaled(samples.positions)
        self.drift = Drift(
            samples, options.mean, depth=options.drift == "depth", trend=options.trend == "linear"
        )
        self.precision = self.drift.precision(self.total)
        if self.neighbours and options.neighbours is None:
            # A neighbourhood's slopes are drawn towards those of all the data, or they could run away.
            self.precision[1:] = 1.0
        variance = np.zeros(len(samples)) if samples.sigma is None else samples.sigma**2
        self.added = options.errors == "added" and samples.sigma is not None
        self.noise = np.zeros(len(samples)) if self.added else variance
        columns = [
            self.drift.terms(samples.positions),
            self.drift.residuals,
            *([variance] if self.added else []),
        ]
        self.columns = np.ascontiguousarray(np.column_stack(columns))
        self.diagonal = 1 + JITTER + self.noise / self.total

    @cached_property
    def _search(self) -> tuple[KDTree, np.ndarray]:
        """The tree in which neighbours are sought, and the factors that take scaled positions into it.

        If the data lie on levels far apart, the nearest would all be on one, and the estimate would jump
        midway to the next. So by default a level counts as no further than the sixth nearest site.
        """
        factors = np.ones(3)
        if self.neighbours and self.options.neighbours is None and (step := level_step(self.samples)):
            sites = self.points[np.unique(self.samples.sites(), return_index=True)[1], :2]
            reach = np.median(KDTree(sites).query(sites[:: len(sites) // 1000 + 1], [7])[0])
            factors[2] = min(reach / (step * self.variogram.scaling[2, 2]), 1.0)
        return KDTree(self.points * factors), factors

    def nearest(self, targets: np.ndarray) -> np.ndarray:
        """The rows of each scaled target's neighbours, the nearest first; with all data, that one alone."""
        tree, factors = self._search
        count = max(self.neighbours, 1)
        return np.ascontiguousarray(tree.query(targets * factors, count)[1].reshape(len(targets), count))

    @cached_property
    def whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """L⁻¹, where C = L Lᵀ over all the data, and L⁻¹ times the columns."""
        count = len(self.points)
        require_memory(9.0 * count**2, f"kriging {count:,} points at once", "Give --neighbours 48.")
        for jitter in (0.0, 1e-9, 1e-7, 1e-5):
            covariance = self.covariances(self.points)
            np.fill_diagonal(covariance, self.diagonal + jitter)
            factor, failed = lapack.dpotrf(covariance, lower=1, overwrite_a=1)
            if not failed:
                inverse = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
                return inverse, inverse @ self.columns
        raise GeocrustError("the kriging system is singular. Give a --nugget.")

    def covariances(self, targets: np.ndarray) -> np.ndarray:
        """c for scaled targets, shaped (data, targets), in Fortran order."""
        points = np.ascontiguousarray(self.points.T)
        found = kernels.correlations(targets, points, *self.variogram.kernel_arguments)
        found *= self.share
        return found.T

    def predict(self, positions: np.ndarray, exact: bool = False) -> np.ndarray:
        """Values, their variances with the nugget, and those without, shaped (3, m)."""
        step = 4096 if self.neighbours else int(np.clip(4e6 // len(self.points), 256, 4096))
        _ = self._search, self.neighbours or self.whitening  # made once, before the threads need them
        chunks = [positions[first : first + step] for first in range(0, max(len(positions), 1), step)]
        parts = parallel_map(
            lambda chunk: self._predict(chunk, exact), chunks, label="Kriging" if len(chunks) > 8 else ""
        )
        return np.concatenate(list(parts), axis=1)

    def local_weights(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each target's neighbours, and their weights in its estimate; both (m, neighbours)."""
        targets = self.variogram.scaled(positions)
        rows = self.nearest(targets)
        vectors = 1 + len(self.precision)
        solutions = np.empty((len(targets), vectors, self.neighbours))
        products = self._local_products(targets, rows, solutions)
        # A datum's weight is the estimate from values that are 1 there and 0 elsewhere.
        products = np.concatenate([products[:, :vectors, :vectors], solutions], axis=2)
        return rows, self._with_drift(products, positions)[:, 1:]

    def _predict(self, positions: np.ndarray, exact: bool) -> np.ndarray:
        targets = self.variogram.scaled(positions)
        rows = self.nearest(targets) if self.neighbours or exact else np.empty((0, 0), dtype=int)
        if self.neighbours:
            products = self._local_products(targets, rows, np.empty((0, 0, 0)))
        else:
            products = self._global_products(targets)
        explained, residual, *kriged_variance = self._with_drift(products, positions).T
        variance = self.total * (1 - explained) + self.drift.doubt(positions) ** 2
        if self.added:  # negative weights can take a kriged variance below zero
            variance = np.maximum(variance, 0) + np.maximum(kriged_variance[0], 0)
        found = np.array([self.drift(positions) + residual, variance, variance - self.variogram.nugget])
        if exact and self.variogram.nugget:
            on = np.linalg.norm(positions - self.samples.positions[rows[:, 0]], axis=1) < _SAME_PLACE
            found[:, on] = self._on_data(found[:, on], rows[on, 0])
        return found

    def _on_data(self, found: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """On a datum the nugget is common to both, so the estimate moves to it as far as its error allows.

        The nugget is then part of the value, and no longer of its error: both variances are the same.
        """
        nugget = self.variogram.nugget
        kept = self.noise[rows] / (nugget + self.noise[rows])
        value = self.samples.values[rows] + kept * (found[0] - self.samples.values[rows])
        variance = self.columns[rows, -1] if self.added else kept**2 * found[2] + kept * nugget
        return np.array([value, variance, variance])

    def _global_products(self, targets: np.ndarray) -> np.ndarray:
        inverse, columns = self.whitening
        white = _triangular_product(inverse, self.covariances(targets))
        products = np.empty((len(targets), columns.shape[1] + 1, columns.shape[1] + 1))
        products[:, 0, 0] = np.einsum("ij,ij->j", white, white)
        products[:, 0, 1:] = products[:, 1:, 0] = white.T @ columns
        products[:, 1:, 1:] = columns.T @ columns
        return products

    def _local_products(self, targets: np.ndarray, rows: np.ndarray, solutions: np.ndarray) -> np.ndarray:
        shape, table = self.variogram.kernel_arguments
        return kernels.local_systems(
            self.points, self.diagonal, self.columns, targets, rows, self.share, shape, table, solutions
        )

    def _with_drift(self, products: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Gaussian elimination of the drift's terms from the products of (c, F, z...), which it overwrites.

        Returns:
            cᵀ C⁻¹ c − gᵀ A⁻¹ g, and then the estimate from each z, shaped (m, 1 + number of z).
        """
        count = len(self.precision)
        products = products[:, : count + 1]
        products[:, 0, 1 : count + 1] -= self.drift.terms(positions)
        products[:, 1:, 0] = products[:, 0, 1 : count + 1]
        least = 1e-9 * products[:, count and 1, count and 1]
        for term, precision in enumerate(self.precision, 1):
            # Neighbours at one depth say nothing of the slope, and leave the overall one in force.
            pivot = products[:, term, term]
            pivot = np.where(pivot > least, pivot + precision, np.inf)
            products -= products[:, :, term, None] * (products[:, term] / pivot[:, None])[:, None, :]
        return np.column_stack([products[:, 0, 0], products[:, 0, count + 1 :]])


def _triangular_product(lower: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`lower @ matrix`, in bands that skip the zeros. Unlike scipy's `dtrmm`, this releases the GIL."""
    out = np.empty(matrix.shape)
    for first in range(0, len(lower), 256):
        last = first + 256
        np.matmul(lower[first:last, :last], matrix[:last], out=out[first:last])
    return out
