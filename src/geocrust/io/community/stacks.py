"""Crustal models that give, at each node, a stack of uniform layers."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer

MANTLE_BASE = 150.0  # km; these models stop at the Moho, so their mantle needs a base


def stacked_layers(
    grid: Grid, names: Sequence[str], surfaces: np.ndarray, fields: Mapping[str, np.ndarray]
) -> list[Layer]:
    """Layers from `surfaces` (km, shaped (layers + 1, y, x)) and `fields` (layers, y, x)."""
    layers = []
    for k, name in enumerate(names):
        present = (surfaces[k + 1] > surfaces[k]) & (fields["vp"][k] > 0)
        own = {key: Field(_continued(values[k], present, grid.periodic)) for key, values in fields.items()}
        layers.append(Layer(name, surfaces[k + 1], own))
    return layers


def _continued(values: np.ndarray, present: np.ndarray, periodic: bool) -> np.ndarray:
    """A layer's values, with those of the neighbours where it is absent.

    Files hold zeros or leftovers at such nodes, which would leak into the layer as it thins out.
    """
    if not present.any():
        return values
    padded = np.pad([np.where(present, values, 0.0), present], ((0, 0), (1, 1), (0, 0)))
    padded = np.pad(padded, ((0, 0), (0, 0), (1, 1)), "wrap" if periodic else "constant")
    rows, columns = values.shape
    total, count = sum(padded[:, j : j + rows, i : i + columns] for j, i in product(range(3), repeat=2))  # type: ignore[misc]
    nearby = np.where(count > 0, total / np.maximum(count, 1), np.median(values[present]))
    return np.where(present, values, nearby)
