"""Taking the hypocentres out of a linear system (after Pavlis and Booker 1980)."""

from functools import cached_property

import numpy as np
from scipy import sparse

_HYPOCENTRE_SIGMA = np.array([5.0, 5.0, 5.0, 0.5])  # km and s, as in Papazachos (1998)


class HypocentreSeparation:
    """Eliminates each event's four unknowns from the system, which leaves the others' solution the same.

    With B an event's weighted columns, its rows are multiplied by (I + B Bᵀ)^(−1/2). Left in, these
    long columns would take up the first hundreds of LSQR's steps.

    Args:
        gradient: Each time's derivatives by x, y and depth, s/km, shaped (rows, 3).
        event: The event of each row, numbered from 0.
        weight: One over each row's error, 1/s.
        absolute: Each time's derivative by the origin time: 0 for an S−P time.
    """

    def __init__(
        self, gradient: np.ndarray, event: np.ndarray, weight: np.ndarray, absolute: np.ndarray | float = 1.0
    ) -> None:
        rows = len(weight)
        events = event.max() + 1
        columns = np.column_stack([gradient, np.ones(rows) * absolute]) * _HYPOCENTRE_SIGMA * weight[:, None]
        normal = np.empty((events, 4, 4))
        for i, j in np.ndindex(4, 4):
            normal[:, i, j] = np.bincount(event, columns[:, i] * columns[:, j], events)
        squares, vectors = np.linalg.eigh(normal)
        root = np.sqrt(1 + np.maximum(squares, 0))
        scaled = np.einsum("ri,rij->rj", columns, (vectors / np.sqrt(root * (1 + root))[:, None])[event])
        places = (4 * event[:, None] + np.arange(4)).ravel()
        self._basis = sparse.csr_array((scaled.ravel(), places, 4 * np.arange(rows + 1)), (rows, 4 * events))

    def remove(self, data: np.ndarray) -> np.ndarray:
        """What is left of weighted data when the events have moved. The operator is symmetric."""
        basis = self._basis if data.dtype == float else self._single
        return data - basis @ (basis.T @ data)

    @cached_property
    def _single(self) -> sparse.csr_array:
        return self._basis.astype(np.float32)
