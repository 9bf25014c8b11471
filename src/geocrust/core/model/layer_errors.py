"""How the errors of a minimum 1-D model go together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

VELOCITIES = ("vp", "vs")
DELAYS = ("delay_p", "delay_s")


@dataclass(frozen=True, eq=False)
class LayerErrors:
    """The covariance of the velocities of constant layers, and of the station delays that were found with them.

    Args:
        labels: A row for each number: its `quantity` (vp, vs, delay_p or delay_s), and its layer's `top` or
            its `station`, `network` and `sensor_codes`.
        covariance: In km/s and s, with rows and columns in that order.
    """

    labels: pd.DataFrame
    covariance: np.ndarray

    @cached_property
    def _root(self) -> np.ndarray:
        """The symmetric square root, which, unlike the eigenvectors, is the same on every machine."""
        values, vectors = np.linalg.eigh(self.covariance)
        return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T

    def draw(self, seed: int | None) -> np.ndarray:
        """A change of each number."""
        return self._root @ np.random.default_rng(seed).standard_normal(len(self.labels))

    def rows(self, quantity: str) -> np.ndarray:
        """The rows of one quantity."""
        return np.flatnonzero(self.labels["quantity"] == quantity)


def layers_of(depth: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """The layer of each of a profile's depths. Of a depth that comes twice, the first is in the layer above."""
    above_jump = np.diff(depth, append=np.inf) == 0
    return np.searchsorted(tops[1:], np.where(above_jump, np.nextafter(depth, -np.inf), depth), side="right")
