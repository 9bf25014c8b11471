"""Drawing the error of a kriged estimate: conditional simulation.

A random field U with the variogram's covariance is sampled at the data's places, with their noise, and
kriged with the data's own weights λ:

    error(x) = U(x) − Σ λᵢ(x) (U(xᵢ) + noiseᵢ)

This has the covariance of the estimate's error between any two places. Like `sigma`, it leaves out the
nugget. U is a sum of plane waves, drawn anew each time, so no grid limits its range or its roughness.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from geocrust import parallel_map
from geocrust.plugins.interpolators.kriging.system import System
from geocrust.plugins.interpolators.kriging.variogram import Variogram

_WAVES = 1024
_LONGEST = 0.05  # the least wavenumber that is told apart, per range
_CHUNK = 2048  # places at a time
_KEPT = 2e7  # covariances between nodes and data that are kept from one draw to the next
_LOCAL_NODES = 4e4  # nodes that are given weights of their own, where coarser ones would do
_MOST_LOCAL_NODES = 1e6  # and in any case


def variance_below(variogram: Variogram, wavenumber: np.ndarray) -> np.ndarray:
    """The share of the sill in waves of up to these wavenumbers, per range: the 3-D spectrum, integrated."""
    from scipy import special

    if variogram.shape == "gaussian":  # each component of the wave vector is N(0, 2)
        return special.gammainc(1.5, wavenumber**2 / 4)
    if variogram.shape == "spherical":  # (6/π) ∫ j₁(u)² du, to u = k/2
        u = wavenumber / 2
        bessels = 2 * special.spherical_jn(0, u) ** 2 + special.spherical_jn(1, u) ** 2
        return 2 / np.pi * (special.sici(2 * u)[0] - u * bessels)
    smoothness = variogram.smoothness if variogram.shape == "matern" else 0.5
    return special.betainc(
        1.5, smoothness, wavenumber**2 / (1 + wavenumber**2)
    )  # spectrum (1 + k²)^−(ν + 3/2)


class RandomField:
    """U(x) = Re Σ aⱼ exp(i kⱼ·x), with one wave of random direction and amplitude in each band of |k|.

    The bands are even in log |k|. Waves drawn from the spectrum itself would seldom be short, and it is
    the short ones that are left between the data.

    Args:
        shortest: The least distance that matters, in ranges.
    """

    def __init__(self, variogram: Variogram, shortest: float, random: np.random.Generator) -> None:
        highest = 12.0 if variogram.shape == "gaussian" else max(30 / shortest, 100.0)
        edges = np.geomspace(_LONGEST, highest, _WAVES + 1)
        share = np.diff(np.r_[0, variance_below(variogram, edges[1:-1]), 1])
        direction = random.standard_normal((_WAVES, 3))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        self.wavevectors = variogram.scaling @ (direction.T * random.uniform(edges[:-1], edges[1:]))
        """Radians per km along x, y and depth, shaped (3, waves)."""
        real, imaginary = np.sqrt(variogram.sill * np.maximum(share, 0)) * random.standard_normal((2, _WAVES))
        self.amplitudes = (real + 1j * imaginary).astype(np.complex64)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """U at scattered positions (n, 2 or 3)."""
        chunks = (positions[first : first + _CHUNK] for first in range(0, len(positions), _CHUNK))
        return np.concatenate([(self._waves(chunk) @ self.amplitudes).real for chunk in chunks])

    def on_grid(self, x: np.ndarray, y: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """U shaped (depth, y, x), under places `x` and `y` shaped (y, x). A wave is a product of its axes'."""
        down = self.amplitudes * _unit_circle(depths[:, None] * self.wavevectors[2])
        if (x == x[:1]).all() and (y == y[:, :1]).all():
            east = _unit_circle(x[0, :, None] * self.wavevectors[0])
            north = _unit_circle(y[:, :1] * self.wavevectors[1])
            return np.array([_real_product(north * level, east) for level in down])
        rows = [_real_product(down, self._waves(np.column_stack(row))) for row in zip(x, y, strict=True)]
        return np.stack(rows, axis=1)

    def _waves(self, positions: np.ndarray) -> np.ndarray:
        return _unit_circle(positions @ self.wavevectors[: positions.shape[1]])


def _unit_circle(phase: np.ndarray) -> np.ndarray:
    """exp(i phase), in single precision."""
    phase = phase.astype(np.float32)
    return np.stack([np.cos(phase), np.sin(phase)], axis=-1).view(np.complex64)[..., 0]


def _real_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re (a bᵀ), at half the cost of a complex product."""
    return a.view(np.float32) @ b.conj().view(np.float32).T


class ErrorSimulator:
    """Call it with a random generator for the estimate's error at a grid's nodes, shaped (depth, y, x).

    On a large grid the kriged part, which is smooth between the data, is computed at every few nodes.

    Args:
        plane: The nodes' x and y, km, shaped (y, x, 2).
        depths: Their depths in 3-D, km; else None.
    """

    def __init__(self, system: System, plane: np.ndarray, depths: np.ndarray | None) -> None:
        x, y = np.moveaxis(plane, -1, 0)
        self.system = system
        self.depths = np.zeros(1) if depths is None else depths
        # Phases count from the grid's corner, which keeps them small enough for single precision.
        self.origin = np.array([x[0, 0], y[0, 0], 0.0])[: system.samples.positions.shape[1]]
        self.x = x - x[0, 0]
        self.y = y - y[0, 0]
        cell = float(np.hypot(self.x[1, 1], self.y[1, 1]) / np.sqrt(2))
        self.shortest = cell / system.variogram.range
        stride = self._stride(x, y, cell)
        rows, columns = (np.unique(np.r_[0:size:stride, size - 1]) for size in x.shape)
        self.to_rows = _linear_weights(rows)
        self.to_columns = _linear_weights(columns)
        places = np.column_stack([axis[np.ix_(rows, columns)].ravel() for axis in (x, y)])
        if depths is not None:
            places = np.column_stack([np.tile(places, (len(depths), 1)), depths.repeat(len(places))])
        self.terms = system.drift.terms(places)
        self.doubt = system.drift.doubt(places)
        self.chunks = [places[first : first + _CHUNK] for first in range(0, len(places), _CHUNK)]
        self.kept: list[np.ndarray] | None = None
        if system.neighbours:
            self._find_local_weights()
        elif len(places) * len(system.points) <= _KEPT:
            self.kept = [self._covariances(chunk) for chunk in self.chunks]

    def __call__(self, random: np.random.Generator) -> np.ndarray:
        system = self.system
        field = RandomField(system.variogram, self.shortest, random)
        rows = self.used if system.neighbours else np.arange(len(system.points))
        noise = system.variogram.nugget + (system.columns[:, -1] if system.added else system.noise)[rows]
        data = field.at(system.samples.positions[rows] - self.origin)
        data = data + np.sqrt(noise) * random.standard_normal(len(rows))
        # Coefficients that have a prior are not reproduced in full, so the true ones are drawn from it.
        count = len(system.precision)
        prior_variance = np.divide(
            system.total, system.precision, np.zeros(count), where=system.precision > 0
        )
        coefficients = np.sqrt(prior_variance) * random.standard_normal(count)
        data += system.columns[rows, :count] @ coefficients
        kriged = self.weights @ data if system.neighbours else self._kriged_from_all(data)
        smooth = self.terms @ coefficients + self.doubt * random.standard_normal() - kriged
        smooth = smooth.reshape(len(self.depths), self.to_rows.shape[1], -1)
        return field.on_grid(self.x, self.y, self.depths) + self.to_rows @ smooth @ self.to_columns.T

    def _stride(self, x: np.ndarray, y: np.ndarray, cell: float) -> int:
        """As the cost demands; but steps stay below half the typical distance from a node to a datum."""
        system = self.system
        nodes = x.size * len(self.depths)
        affordable = _LOCAL_NODES if system.neighbours else _KEPT / len(system.points)
        if nodes <= affordable:
            return 1
        some = np.column_stack([x.ravel(), y.ravel()])[:: x.size // 1000 + 1]
        gap = np.median(KDTree(np.unique(system.samples.positions[:, :2], axis=0)).query(some)[0])
        stride = min(np.ceil(np.sqrt(nodes / affordable)), max(gap / 2 // cell, 1))
        return int(max(stride, np.ceil(np.sqrt(nodes / _MOST_LOCAL_NODES)) if system.neighbours else 1))

    def _find_local_weights(self) -> None:
        self.system.nearest(self.system.points[:1])  # builds the tree before the threads need it
        parts = list(parallel_map(self.system.local_weights, self.chunks))
        rows = np.concatenate([rows for rows, _ in parts], dtype=np.int32)
        weights = np.concatenate([weights for _, weights in parts])
        needed = np.bincount(rows.ravel()) > 0
        self.used = np.flatnonzero(needed)
        columns = (np.cumsum(needed, dtype=np.int32) - 1)[rows.ravel()]
        self.weights = csr_array((weights.ravel(), columns, np.arange(0, rows.size + 1, rows.shape[1])))

    def _covariances(self, places: np.ndarray) -> np.ndarray:
        return self.system.covariances(self.system.variogram.scaled(places))

    def _kriged_from_all(self, data: np.ndarray) -> np.ndarray:
        """fᵀ β + cᵀ C⁻¹ (z − F β), with β by generalised least squares."""
        inverse, white_columns = self.system.whitening
        white_terms = white_columns[:, : len(self.system.precision)]
        white_data = inverse @ data
        normal = white_terms.T @ white_terms + np.diag(self.system.precision)
        beta = np.linalg.solve(normal, white_terms.T @ white_data)
        dual = (white_data - white_terms @ beta) @ inverse
        covariances = self.kept or map(self._covariances, self.chunks)
        return self.terms @ beta + np.concatenate([dual @ chunk for chunk in covariances])


def _linear_weights(chosen: np.ndarray) -> np.ndarray:
    """The matrix that interpolates from the `chosen` nodes of an axis, the ends among them, to all of its nodes."""
    every = np.arange(chosen[-1] + 1)
    return np.column_stack([np.interp(every, chosen, unit) for unit in np.eye(len(chosen))])
