"""Vp against depth below the surface: Brocher's (2008) rules for northern California, as revised by Aagaard
et al. (2010). Their pieces do not quite meet."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.polynomial import Polynomial

from geocrust import Law, Relation

# A piece: the depth where it starts, the depth that its polynomial counts from, and the coefficients.
Piece = tuple[float, float, list[float]]
_YOUNGEST: list[Piece] = [(0, 0, [0.7, 42.968, -575.8, 2931.6, -3977.6]), (0.04, 0, [1.5, 3.735, -3.543])]
_DEEP_CENOZOIC: list[Piece] = [(4, 4, [4.64, 0.417]), (7, 7, [5.891, 0.06])]


class _DepthLaw(Relation):
    pieces: ClassVar[list[Piece]]
    deepest: ClassVar[float]

    def laws(self) -> Sequence[Law]:
        def vp(depth: np.ndarray) -> np.ndarray:
            z = np.maximum(depth, 0.0)
            found = np.full(np.shape(z), np.nan)
            for start, origin, coefficients in self.pieces:
                found = np.where(z >= start, Polynomial(coefficients)(z - origin), found)
            return found

        return [Law("vp", ("depth",), vp, "Aagaard et al. (2010)", {"depth": (0.0, self.deepest)})]


class Neogene(_DepthLaw):
    """Vp of a young basin: Plio-Quaternary to 0.5 km, then Tertiary, then older Cenozoic below 4 km."""

    name: ClassVar[str] = "neogene-sediments"
    pieces: ClassVar[list[Piece]] = [*_YOUNGEST, (0.5, 0, [2.24, 0.6]), *_DEEP_CENOZOIC]
    deepest: ClassVar[float] = 12


class Quaternary(_DepthLaw):
    """Vp of Holocene and Plio-Quaternary sediments, to 0.5 km."""

    name: ClassVar[str] = "quaternary-sediments"
    pieces: ClassVar[list[Piece]] = [*_YOUNGEST, (0.5, 0, [2.48175])]
    deepest: ClassVar[float] = 0.5


class OlderCenozoic(_DepthLaw):
    """Vp of older Cenozoic sedimentary rock."""

    name: ClassVar[str] = "cenozoic-sediments"
    pieces: ClassVar[list[Piece]] = [(0, 0, [0.7, 31.4]), (0.05, 0.05, [2.24, 0.6]), *_DEEP_CENOZOIC]
    deepest: ClassVar[float] = 12


class LaHonda(_DepthLaw):
    """Vp of well-compacted Tertiary rock, as in the La Honda basin."""

    name: ClassVar[str] = "la-honda"
    pieces: ClassVar[list[Piece]] = [(0, 0, [2.24, 2.62, -0.74432, 0.0707]), (3, 3, [5.32, 0.027])]
    deepest: ClassVar[float] = 12


class GreatValley(_DepthLaw):
    """Vp of Mesozoic forearc sediments, as in the Great Valley sequence."""

    name: ClassVar[str] = "great-valley"
    pieces: ClassVar[list[Piece]] = [
        (0, 0, [2.5, 0.5833]), (3.6, 3.6, [4.6, 0.18182]), (8, 8, [5.4, 0.166]), (11, 11, [5.9, 0.0666]),
    ]  # fmt: skip
    deepest: ClassVar[float] = 25


class Franciscan(_DepthLaw):
    """Vp of an accretionary complex, as in the Franciscan."""

    name: ClassVar[str] = "franciscan"
    pieces: ClassVar[list[Piece]] = [(0, 0, [2.5, 2]), (1, 1, [4.5, 0.45]), (3, 3, [5.4, 0.0588])]
    deepest: ClassVar[float] = 25


class Granite(_DepthLaw):
    """Vp of granite, weathered at the top."""

    name: ClassVar[str] = "granite"
    pieces: ClassVar[list[Piece]] = [
        (0, 0, [1.5, 5]), (0.5, 0.5, [4, 1.3]), (1.5, 1.5, [5.3, 0.3]), (2.5, 2.5, [5.6, 0.08]), (5, 5, [5.8, 0.06]),
    ]  # fmt: skip
    deepest: ClassVar[float] = 25
