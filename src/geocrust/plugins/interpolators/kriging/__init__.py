"""Ordinary and universal kriging."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from geocrust import Fit, Interpolator, Samples


class Kriging(Interpolator):
    """Kriging, with variance. What is not given is fitted, and chosen by cross-validation."""

    name: ClassVar[str] = "kriging"
    recipe_defaults: ClassVar[Mapping[str, Any]] = {"exact": False}

    variogram: Literal["spherical", "exponential", "gaussian", "matern"] | None = None
    """The variogram's shape."""
    nugget: NonNegativeFloat | None = None
    """The nugget, in the values' unit squared."""
    sill: PositiveFloat | None = None
    """The partial sill, without the nugget, as in gstat."""
    range: PositiveFloat | None = None
    """The horizontal range in km, as in gstat: for the exponential shape, the e-folding length."""
    smoothness: float = Field(1.5, ge=0.2, le=10)
    """The Matérn shape's smoothness (gstat's kappa)."""
    anisotropy: PositiveFloat | None = None
    """In 3-D, the vertical range divided by the horizontal one."""
    drift: Literal["depth", "none"] = "depth"
    """In 3-D, whether the mean changes linearly with depth."""
    neighbours: NonNegativeInt | None = None
    """How many of the nearest data each estimate uses; 0 for all. Default: all of a small set, else 48."""
    errors: Literal["diagonal", "added"] = "diagonal"
    """Data errors weigh the data (diagonal), or are kriged as variances and added afterwards (added)."""
    exact: bool = True
    """Return a datum itself at its own position, as gstat does. If not, the nugget is smoothed out there too."""

    def fit(self, samples: Samples) -> Fit:
        from geocrust.plugins.interpolators.kriging.fitting import fit_kriging

        return fit_kriging(samples, self)
