"""Smoothing on a grid of nodes."""

import math
from collections.abc import Sequence

import numpy as np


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
            self._matrices.append(weights / weights.sum(axis=1, keepdims=True))
        self.shape = tuple(len(axis) for axis in axes)

    @property
    def gain(self) -> np.ndarray:
        """The standard deviation that S leaves at each node of independent values whose own is 1."""
        return np.einsum("k,j,i->kji", *(np.linalg.norm(matrix, axis=1) for matrix in self._matrices))

    def apply(self, values: np.ndarray, transpose: bool = False) -> np.ndarray:
        """S, or its transpose, times values shaped (wave, depth, y, x), or (wave, depth, y, x, columns)."""
        shape = values.shape
        for axis, matrix in enumerate(self._matrices, start=1):
            factor = (matrix.T if transpose else matrix).astype(np.result_type(values, np.float32))
            if math.prod(shape[axis + 1 :]) == 1:
                values = values.reshape(math.prod(shape[: axis - 1]), shape[axis - 1], -1) @ factor.T
            else:
                values = factor @ values.reshape(math.prod(shape[:axis]), shape[axis], -1)
        return values.reshape(shape)
