"""The kriging equations, for all the data at once or for each target's neighbours."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from geocrust import GeocrustError, Samples, parallel_map, require_memory
from geocrust.plugins.interpolators.kriging import kernels as kriging
from geocrust.plugins.interpolators.kriging.variogram import Variogram

_JITTER = 1e-11  # of the total sill, on the diagonal
_SAME_PLACE = 1e-9  # km


class System:
    """Kriging of fixed data with a fixed variogram.

    Args:
        neighbours: 0 for all the data.
        drift: The mean is linear in depth.
        steady: Draw a neighbourhood's drift towards that of all the data, which keeps it from running away.
        added: Krige the data's variances and add them afterwards, instead of putting them on the diagonal.
    """

    def __init__(
        self,
        samples: Samples,
        variogram: Variogram,
        neighbours: int,
        *,
        drift: bool,
        steady: bool,
        added: bool,
    ) -> None:
        self.samples, self.variogram = samples, variogram
        self._settings = neighbours, {"drift": drift, "steady": steady, "added": added}
        self.neighbours = 0 if neighbours >= len(samples) else neighbours
        self.total = variogram.sill + variogram.nugget
        self.share = variogram.sill / self.total
        self.points = variogram.scaled(samples.positions)
        depth = samples.positions[:, 2] if drift else np.zeros(len(samples))
        self.centre, self.spread = float(depth.mean()), float(depth.std()) if np.ptp(depth) > 1e-9 else np.inf
        self.slope_precision = 1.0 if steady and self.neighbours else 0.0
        # Kriging reproduces its drift exactly, so taking the overall one out first changes nothing but rounding.
        terms = self._terms(samples.positions)
        self.trend = np.linalg.lstsq(terms, samples.values)[0]
        self.residuals = samples.values - terms @ self.trend
        variance = None if samples.sigma is None else samples.sigma**2
        self.added = added and variance is not None
        self.noise = np.zeros(len(samples)) if variance is None or added else variance
        self.columns = np.column_stack(
            [terms, self.residuals, *([variance] if added and variance is not None else [])]
        )
        self.diagonal = 1 + _JITTER + self.noise / self.total

    def rebuilt(self, samples: Samples, variogram: Variogram | None = None) -> "System":
        """The same kind of kriging, of other data or with another variogram."""
        return System(samples, variogram or self.variogram, self._settings[0], **self._settings[1])

    def _terms(self, positions: np.ndarray) -> np.ndarray:
        depth = positions[:, -1] if np.isfinite(self.spread) else np.zeros(len(positions))
        return np.column_stack([np.ones(len(positions)), (depth - self.centre) / self.spread])

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of the covariance's Cholesky factor, and the data's columns multiplied by it."""
        count = len(self.points)
        require_memory(9.0 * count**2, f"kriging {count:,} points at once", "Give --neighbours 48.")
        for jitter in (0.0, 1e-9, 1e-7, 1e-5):
            covariance = self._covariances(self.points)
            np.fill_diagonal(covariance, self.diagonal + jitter)
            factor, failed = lapack.dpotrf(covariance, lower=1, overwrite_a=1)
            if not failed:
                inverse = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
                return inverse, inverse @ self.columns
        raise GeocrustError("the kriging system is singular. Give a --nugget.")

    def _covariances(self, targets: np.ndarray) -> np.ndarray:
        """Shaped (data, targets), in Fortran order."""
        found = kriging.correlations(
            targets, np.ascontiguousarray(self.points.T), *self.variogram.kernel_arguments
        )
        found *= self.share
        return found.T

    def predict(self, positions: np.ndarray, exact: bool = False) -> np.ndarray:
        """Values, and variances with the nugget, shaped (2, m)."""
        step = 4096 if self.neighbours else int(np.clip(4e6 // len(self.points), 256, 4096))
        _ = self.tree, self.neighbours or self._whitening  # made once, before the threads need them
        chunks = [positions[first : first + step] for first in range(0, max(len(positions), 1), step)]
        parts = parallel_map(
            lambda chunk: self._chunk(chunk, exact), chunks, label="Kriging" if len(chunks) > 8 else ""
        )
        return np.concatenate(list(parts), axis=1)

    def _chunk(self, positions: np.ndarray, exact: bool) -> np.ndarray:
        targets = self.variogram.scaled(positions)
        distance, index = (
            a.reshape(len(targets), max(self.neighbours, 1))
            for a in self.tree.query(targets, max(self.neighbours, 1))
        )
        if self.neighbours:
            found = self.with_neighbours(positions, index)
        else:
            found = self._solve(self._global_products(targets), positions)
        on = np.flatnonzero(distance[:, 0] * self.variogram.range < _SAME_PLACE) if exact else ()
        if len(on):
            # On a datum the nugget is common to both, so the estimate moves to the datum as far as its error allows.
            found[:, on] = self._on_data(found[:, on], index[on, 0])
        return found

    def _on_data(self, found: np.ndarray, rows: np.ndarray) -> np.ndarray:
        nugget, noise = self.variogram.nugget, self.noise[rows]
        if not nugget:
            return found
        kept = noise / (nugget + noise)
        value = self.samples.values[rows] + kept * (found[0] - self.samples.values[rows])
        variance = self.columns[rows, 3] if self.added else kept**2 * (found[1] - nugget) + kept * nugget
        return np.array([value, variance])

    def _global_products(self, targets: np.ndarray) -> np.ndarray:
        inverse, columns = self._whitening
        white = _triangular_product(inverse, self._covariances(targets))
        products = np.empty((len(targets), columns.shape[1] + 1, columns.shape[1] + 1))
        products[:, 0, 0] = np.einsum("ij,ij->j", white, white)
        products[:, 0, 1:] = products[:, 1:, 0] = white.T @ columns
        products[:, 1:, 1:] = columns.T @ columns
        return products

    def with_neighbours(self, positions: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Values and variances, shaped (2, m), each from the data that its row of `index` names."""
        products = kriging.local_systems(
            self.points,
            self.diagonal,
            self.columns,
            self.variogram.scaled(positions),
            np.ascontiguousarray(index),
            self.share,
            *self.variogram.kernel_arguments,
        )
        return self._solve(products, positions)

    def _solve(self, products: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Eliminate the mean, then the slope, from the products of (covariances, 1, depth, data...)."""
        terms = self._terms(positions)
        short = terms - products[:, 0, 1:3]  # what simple kriging's weights lack to reproduce the drift
        ones, cross = products[:, 1, 1], products[:, 1, 2] / products[:, 1, 1]
        slope = products[:, 2, 2] - cross * products[:, 1, 2]
        # Neighbours at one depth say nothing of the slope, and leave the overall one in force.
        slope = np.where(slope > 1e-9 * ones, slope + self.slope_precision, np.inf)
        short_slope = short[:, 1] - cross * short[:, 0]
        data = products[:, :, 3:]
        estimates = data[:, 0] + (short[:, 0] / ones)[:, None] * data[:, 1]
        estimates += (short_slope / slope)[:, None] * (data[:, 2] - cross[:, None] * data[:, 1])
        variance = self.total * (1 - products[:, 0, 0] + short[:, 0] ** 2 / ones + short_slope**2 / slope)
        if self.added:  # negative weights can take a kriged variance below zero
            variance = np.maximum(variance, 0) + np.maximum(estimates[:, 1], 0)
        return np.array([estimates[:, 0] + terms @ self.trend, variance])


def _triangular_product(lower: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`lower @ matrix`, in bands that skip the zeros. Unlike scipy's `dtrmm`, this releases the GIL."""
    out = np.empty(matrix.shape)
    for first in range(0, len(lower), 256):
        last = first + 256
        np.matmul(lower[first:last, :last], matrix[:last], out=out[first:last])
    return out
