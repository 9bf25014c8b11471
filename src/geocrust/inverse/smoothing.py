"""Smoothing on a grid of nodes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse


class Smoothing:
    """S: a Gaussian mean of the nodes around, whose weights fall to e⁻² at the radius and sum to 1.

    Args:
        axes, radii: km, along depth, y and x.
    """

    def __init__(self, axes: Sequence[np.ndarray], radii: Sequence[float]) -> None:
        self._matrices = []
        for axis, radius in zip(axes, radii, strict=True):
            distance = np.abs(axis[:, None] - axis) / max(radius, 1e-9)
            weights = np.where(distance <= 2, np.exp(-2 * distance**2), 0.0)
            self._matrices.append(sparse.csr_array(weights / weights.sum(axis=1, keepdims=True)))
        self._transposes = [matrix.T.tocsr() for matrix in self._matrices]
        self.shape = tuple(len(axis) for axis in axes)

    def apply(self, values: np.ndarray, transpose: bool = False) -> np.ndarray:
        """S, or its transpose, times values shaped (wave, depth, y, x)."""
        for axis, matrix in enumerate(self._transposes if transpose else self._matrices, start=1):
            turned = np.moveaxis(values, axis, 0)
            values = np.moveaxis((matrix @ turned.reshape(len(turned), -1)).reshape(turned.shape), 0, axis)
        return values
