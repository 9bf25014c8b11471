"""Poisson's ratio and the two velocities."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from geocrust import Law, Relation


def poisson_ratio(vpvs: np.ndarray) -> np.ndarray:
    return (vpvs**2 - 2) / (2 * vpvs**2 - 2)


class Poisson(Relation):
    """Vs or Vp by Poisson's ratio; or the field `poisson` from both."""

    name: ClassVar[str] = "poisson"

    ratio: float = Field(0.25, gt=-1, lt=0.5)
    """Poisson's ratio."""

    def laws(self) -> list[Law]:
        vpvs, source = math.sqrt((2 - 2 * self.ratio) / (1 - 2 * self.ratio)), "isotropic elasticity"
        return [
            Law("vs", ("vp",), lambda vp: vp / vpvs, source),
            Law("vp", ("vs",), lambda vs: vs * vpvs, source),
            Law("poisson", ("vp", "vs"), lambda vp, vs: poisson_ratio(vp / vs), source),
        ]
