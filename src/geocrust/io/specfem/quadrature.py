"""What SPECFEM's integration points make of layers that are thinner than the gaps between them.

Each of the five points up an element stands for a share of its height, its Gauss-Lobatto-Legendre weight. So a
film of sediment at the surface counts as a twentieth of the element, however thin it is.
"""

import numpy as np

from geocrust.core.model.layered import Columns
from geocrust.core.model.rock import Rock

POINTS = 0.5 + 0.5 * np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def cell_edges(top: np.ndarray, base: np.ndarray, elements: int) -> np.ndarray:
    """The depths between which each point counts, shaped (columns, 4 × elements + 2).

    Two elements share the point between them.
    """
    inner = (np.arange(elements)[:, None] + np.cumsum(WEIGHTS)[:-1]).ravel() / elements
    return top[:, None] + (base - top)[:, None] * np.r_[0, inner, 1]


def cell_means(rock: Rock, columns: Columns, name: str, edges: np.ndarray) -> np.ndarray:
    """A field's mean in each cell. That of a velocity keeps the vertical travel time.

    Each column has its own `edges`, which `Columns.vertical_times` does not allow.
    """
    power = -1.0 if name in ("vp", "vs") else 1.0
    surfaces = rock.surfaces(columns)
    total = np.zeros_like(edges[:, 1:])
    gauss = np.polynomial.legendre.leggauss(6)
    for k, index in enumerate(rock.indices):
        inside = np.clip(edges, surfaces[:, k, None], surfaces[:, k + 1, None])
        thickness = np.diff(inside)
        for node, weight in zip(*gauss, strict=True) if thickness.any() else ():
            values = columns.values(name, inside[:, :-1] + thickness * (1 + node) / 2, layer=index)
            total += weight / 2 * thickness * values**power
    return (total / np.diff(edges)) ** power
