"""Relations between Vp, Vs, density and Q. Equation numbers are those of Brocher (2005)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field

from geocrust import Law, Relation


def _polynomial(
    gives: str, needs: str, coefficients: list[float], valid: tuple[float, float], source: str
) -> Law:
    return Law(gives, (needs,), Polynomial(coefficients), source, {needs: valid})


_NAFE_DRAKE = _polynomial(
    "density", "vp", [0, 1.6612, -0.4721, 0.0671, -0.0043, 0.000106], (1.5, 8.5), "Brocher (2005), eq. 1"
)


class Brocher2005(Relation):
    """Vs and density from Vp, and Vp from either, for crustal rock that is not mafic (Brocher 2005)."""

    name: ClassVar[str] = "brocher2005"

    def laws(self) -> Sequence[Law]:
        # Each direction is a fit of its own: a round trip misses by up to 0.11 km/s.
        return [
            _NAFE_DRAKE,
            _polynomial(
                "vs", "vp", [0.7858, -1.2344, 0.7949, -0.1238, 0.0064], (1.5, 8), "Brocher (2005), eq. 6"
            ),
            _polynomial(
                "vp", "vs", [0.9409, 2.0947, -0.8206, 0.2683, -0.0251], (0, 4.5), "Brocher (2005), eq. 9"
            ),
            _polynomial(
                "vp",
                "density",
                [0, 39.128, -63.064, 37.083, -9.1819, 0.8228],
                (2, 3.5),
                "Brocher (2005), eq. 5",
            ),
        ]


class NafeDrake(Relation):
    """Density from Vp: the Nafe–Drake curve."""

    name: ClassVar[str] = "nafe-drake"

    def laws(self) -> Sequence[Law]:
        return [_NAFE_DRAKE]


class Gardner(Relation):
    """Density from Vp, for sedimentary rock (Gardner et al. 1974)."""

    name: ClassVar[str] = "gardner"

    def laws(self) -> Sequence[Law]:
        return [
            Law("density", ("vp",), lambda vp: 1.74 * vp**0.25, "Gardner et al. (1974)", {"vp": (1.5, 6.1)})
        ]


class ChristensenMooney(Relation):
    """Density from Vp, for crystalline rock (Christensen and Mooney 1995)."""

    name: ClassVar[str] = "christensen-mooney"

    def laws(self) -> Sequence[Law]:
        return [_polynomial("density", "vp", [0.541, 0.3601], (5.5, 7.5), "Christensen and Mooney (1995)")]


class Godfrey(Relation):
    """Density from Vp, for basalt and gabbro (Godfrey et al. 1997)."""

    name: ClassVar[str] = "godfrey"

    def laws(self) -> Sequence[Law]:
        return [_polynomial("density", "vp", [2.4372, 0.0761], (5.9, 7.1), "Godfrey et al. (1997)")]


class Mudline(Relation):
    """Vs from Vp, for clay-rich sediments (Castagna et al. 1985)."""

    name: ClassVar[str] = "mudline"

    def laws(self) -> Sequence[Law]:
        return [
            Law("vs", ("vp",), lambda vp: (vp - 1.36) / 1.16, "Castagna et al. (1985)", {"vp": (1.5, 4.25)})
        ]


class Mafic(Relation):
    """Vs from Vp, for mafic and calcium-rich rock (Brocher 2005)."""

    name: ClassVar[str] = "mafic"

    def laws(self) -> Sequence[Law]:
        return [
            Law(
                "vs",
                ("vp",),
                lambda vp: 2.88 + 0.52 * (vp - 5.25),
                "Brocher (2005), eq. 8",
                {"vp": (5.25, 7.25)},
            )
        ]


class Attenuation(Relation):
    """Qs and Qp from Vs (Brocher 2008)."""

    name: ClassVar[str] = "q-from-vs"

    def laws(self) -> Sequence[Law]:
        def qs(vs: np.ndarray) -> np.ndarray:
            return np.where(vs < 0.3, 13.0, Polynomial([-16, 104.13, -25.225, 8.2184])(vs))

        valid = {"vs": (0.0, np.inf)}
        return [
            Law("qs", ("vs",), qs, "Brocher (2008)", valid),
            Law("qp", ("vs",), lambda vs: 2 * qs(vs), "Brocher (2008)", valid),
        ]


class FixedRatio(Relation):
    """Vs from Vp, or Vp from Vs, by a fixed Vp/Vs; or Vp/Vs from both."""

    name: ClassVar[str] = "vpvs"

    ratio: float = Field(1.73, gt=1.155)
    """Vp/Vs."""

    def laws(self) -> Sequence[Law]:
        source = f"Vp/Vs = {self.ratio:g}"
        return [
            Law("vs", ("vp",), lambda vp: vp / self.ratio, source),
            Law("vp", ("vs",), lambda vs: vs * self.ratio, source),
            Law("vpvs", ("vp", "vs"), lambda vp, vs: vp / np.where(vs > 0, vs, np.nan), "its definition"),
        ]
