"""Layered models drawn from a posterior."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geocrust.core.model.profile import Profile
from geocrust.core.runtime.netcdf import stamp
from geocrust.core.runtime.run import warn

DEPTH_STEP = 0.5
"""km between the depths at which an ensemble is summed up."""
_REACH = 1.0  # km either side of an interface, for its probability and its jump


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Draws of the layers under one station.

    Args:
        top, vs, vpvs, density: Shaped (draws, layers), from the surface down, with NaN after the half-space.
            Depths are km below sea level.
        moho: Each draw's, or NaN if it has none.
        elevation: Metres.
        converged: Whether the chains that drew them had; None if that is not known.
        misfit: Their mean χ² per datum, if it is known.
    """

    kind: ClassVar[str] = "posterior"
    depth_step: ClassVar[float] = DEPTH_STEP
    """km between the depths at which draws are summarised."""

    top: np.ndarray
    vs: np.ndarray
    vpvs: np.ndarray
    density: np.ndarray
    moho: np.ndarray
    station: str = ""
    lon: float = math.nan
    lat: float = math.nan
    elevation: float = 0.0
    converged: bool | None = None
    misfit: float = math.nan

    def __len__(self) -> int:
        return len(self.top)

    @property
    def vp(self) -> np.ndarray:
        return np.asarray(self.vs * self.vpvs)

    @property
    def layers(self) -> np.ndarray:
        """How many each draw has, the half-space included."""
        return np.asarray(np.isfinite(self.top).sum(axis=1))

    def at(self, depths: ArrayLike, field: str) -> np.ndarray:
        """A field, shaped (draws, depths). The first layer continues upward."""
        layer = np.zeros((len(self), np.size(depths)), dtype=np.intp)
        for top in self.top.T[1 : self.layers.max()]:
            layer += top[:, None] <= np.ravel(depths)
        return np.take_along_axis(getattr(self, field), layer, axis=1)

    def draw(self, seed: int | None = None) -> Profile:
        """One of the draws, chosen at random, as a 1-D model whose mantle starts at its own Moho."""
        if self.converged is False:
            warn("the chains have not converged, so their draws do not show the uncertainty.")
        k = np.random.default_rng(seed).integers(len(self))
        used = np.isfinite(self.top[k])
        top = self.top[k, used]
        fields = {name: getattr(self, name)[k, used] for name in ("vp", "vs", "density")}
        names = ["mantle" if depth >= self.moho[k] else "crust" for depth in top]
        place = {"lon": self.lon, "lat": self.lat} if np.isfinite(self.lon) else {}
        return replace(Profile.layered(top, names, **fields), attrs=place)

    def interface_probability(self, depths: ArrayLike, reach: float) -> np.ndarray:
        """The share of the draws that have an interface within `reach` km of each depth."""
        return np.array([(np.abs(self.top[:, 1:] - z) <= reach).any(axis=1).mean() for z in np.ravel(depths)])

    def discontinuities(self, depths: ArrayLike) -> pd.DataFrame:
        """At each depth, the probability of an interface within 1 km, and the mean values 1 km either side.

        That probability times the jump in Vs is the discontinuity factor of Diaferia et al. (2019).
        """
        z = np.ravel(depths)
        table = pd.DataFrame({"depth": z, "probability": self.interface_probability(z, _REACH)})
        for field in ("vs", "vpvs"):
            table[f"{field}_above"] = self.at(z - _REACH, field).mean(axis=0)
            table[f"{field}_below"] = self.at(z + _REACH, field).mean(axis=0)
        return table.assign(
            discontinuity_factor=table["probability"] * (table["vs_below"] - table["vs_above"])
        )

    def interfaces(self) -> pd.DataFrame:
        """The `discontinuities` at the peaks of interface probability, with each peak's `depth_sigma`."""
        found = np.sort(self.top[:, 1:][np.isfinite(self.top[:, 1:])])
        peaks = []
        while len(found):
            counts = np.searchsorted(found, found + _REACH) - np.searchsorted(found, found - _REACH)
            if counts.max() < 0.2 * len(self):
                break
            centre = np.median(found[np.abs(found - found[counts.argmax()]) <= _REACH])
            # The peak reaches out to three of its own standard deviations.
            reach = 3 * _REACH
            for _ in range(5):
                low, middle, high = np.percentile(found[np.abs(found - centre) <= reach], [15.87, 50, 84.13])
                reach = min(max(1.5 * (high - low), 1.5 * _REACH), 5 * _REACH)
            peaks.append((middle, (high - low) / 2))
            found = found[np.abs(found - centre) > reach]
        depth, sigma = np.array(sorted(peaks)).reshape(-1, 2).T
        table = self.discontinuities(depth)
        table.insert(1, "depth_sigma", sigma)
        return table

    def moho_range(self) -> tuple[float, float]:
        """The median Moho, and half the width of its central 68 %. NaN unless most draws have one."""
        if np.isfinite(self.moho).mean() <= 0.5:
            return math.nan, math.nan
        low, middle, high = np.nanpercentile(self.moho, [15.87, 50, 84.13])
        return float(middle), float(high - low) / 2

    def describe(self) -> dict[str, Any]:
        moho, sigma = self.moho_range()
        return {
            "station": self.station or None,
            "lon": self.lon,
            "lat": self.lat,
            "draws": len(self),
            "layers": [self.layers.min(), self.layers.max()],
            "moho": moho,
            "moho_sigma": sigma,
            "converged": self.converged,
        }

    def file_attributes(self) -> dict[str, Any]:
        """The global attributes by which geocrust knows a netCDF file of these draws."""
        place = {"lon": self.lon, "lat": self.lat} if np.isfinite(self.lon) else {}
        verdict = {} if self.converged is None else {"converged": int(self.converged), "misfit": self.misfit}
        return {**stamp(self.kind), "station": self.station, "elevation": self.elevation, **place, **verdict}

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} draws>"
