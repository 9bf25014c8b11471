"""Ordinary and universal kriging."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from geocrust import Fit, Interpolator, Samples


class Kriging(Interpolator):
    """Kriging, with variance. What is not given is fitted by restricted likelihood."""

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
    trend: Literal["linear", "none"] | None = None
    """Whether the mean is a plane across the map. Default: if the data call for it, and no sill or range is given."""
    azimuth: float | None = None
    """The direction of the longest horizontal range, in degrees clockwise from the map's north. Goes with ratio."""
    ratio: float | None = Field(None, gt=0, le=1)
    """The shortest horizontal range divided by the longest. Default: 1, unless the data call for less."""
    mean: float | None = None
    """The mean, if it is known: simple kriging, with no drift or trend."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.azimuth is None) != (self.ratio is None) and self.ratio != 1:
            raise ValueError("azimuth and ratio go together. Give both.")
        if self.mean is not None and self.trend == "linear":
            raise ValueError("a known mean leaves no trend to fit. Give one or the other.")
        return self

    def fit(self, samples: Samples) -> Fit:
        from geocrust.plugins.interpolators.kriging.fitting import fit_kriging

        return fit_kriging(samples, self)
