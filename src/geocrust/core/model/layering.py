"""Any model as a stack of constant layers, which is what plane-wave solvers take.

Every routine for constant layers takes their velocities from `Medium.vertical_times`. They differ in where
they cut: here, in thin steps under one point.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn

_DEEPEST = 700.0  # km
_SAME = 1e-9  # km/s, or g/cm³


class FlatLayers(NamedTuple):
    """Each layer's top (km below sea level) and thickness. The last is the half-space, of thickness 0."""

    top: np.ndarray
    thickness: np.ndarray
    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray

    @staticmethod
    def usual_density(vp: np.ndarray) -> np.ndarray:
        """Density in g/cm³ from Vp in km/s, after Berteussen (1977)."""
        return 0.32 * vp + 0.77

    def crossed_by(self, slowness: float) -> "FlatLayers":
        """The layers that a P wave of this ray parameter (s/km) comes up through. Raises if it cannot.

        A model of the whole Earth is cut off below the transition zone, or where the ray turns in the mantle.
        """
        deep = (self.top > _DEEPEST) | ((self.top > 100) & (slowness * self.vp > 0.95))
        layers = FlatLayers(*(values[: deep.argmax() or None] for values in self))
        if (wrong := ~((layers.vs > 0) & (layers.vs < layers.vp) & (layers.density > 0))).any():
            raise GeocrustError(
                f"the layer from {layers.top[wrong.argmax()]:g} km is not solid rock: "
                "it needs 0 < Vs < Vp and a density."
            )
        if slowness * layers.vp.max() >= 1:
            raise GeocrustError(
                f"P cannot cross a layer of {layers.vp.max():g} km/s at a ray parameter of {slowness:g} s/km."
            )
        return layers


def flat_layers(
    medium: Medium, lon: float = 0.0, lat: float = 0.0, top: float | None = None, step: float = 0.5
) -> FlatLayers:
    """The rock under a point. Interfaces stay where they are, and gradients become steps.

    Each step has the velocities that keep its vertical travel times, and the density at its middle.

    Args:
        top: Where the stack starts, km below sea level. Default: at the top of the rock.
        step: The thickest step, km. Below 100 km it grows with depth.
    """
    medium.require("vp", "vs")
    edges = _step_edges(medium, lon, lat, top, step)
    middles = (edges[:-1] + edges[1:]) / 2
    found = medium.sample(lon, lat, middles, rock=True)
    if "density" not in found:
        warn("the model has no density, so it is taken as 0.32 Vp + 0.77 (Berteussen, 1977).")
    for name in ("vp", "vs"):
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.diff(edges) / medium.vertical_times(name, lon, lat, edges).ravel()
        # A constant layer keeps its value to the last digit, and a liquid its Vs of zero.
        found[name] = np.where((mean > 0) & (np.abs(mean - found[name]) > _SAME), mean, found[name])
    values = np.array([found["vp"], found["vs"], found.get("density", FlatLayers.usual_density(found["vp"]))])
    if (wrong := ~np.isfinite(values).all(axis=0)).any():
        raise GeocrustError(
            f"the model lacks vp, vs or density at a depth of {middles[wrong.argmax()]:g} km."
        )
    new = np.r_[True, (np.abs(np.diff(values)) > _SAME).any(axis=0)]
    tops = edges[:-1][new]
    return FlatLayers(tops, np.diff(tops, append=tops[-1]), *np.ascontiguousarray(values[:, new]))


def _step_edges(medium: Medium, lon: float, lat: float, top: float | None, step: float) -> np.ndarray:
    """The interfaces from `top` down, and even steps between them."""
    if isinstance(medium, Model):
        surfaces = medium.columns(lon, lat).surfaces[0]
        if np.isnan(surfaces).any():
            raise GeocrustError(f"{lon:g}, {lat:g} lies outside the model, which covers {medium.region}.")
    else:
        assert isinstance(medium, Profile)
        surfaces = np.r_[medium.depth, medium.depth[-1] + step]
    surfaces = np.unique(surfaces)
    if top is None:
        solid = medium.sample(lon, lat, (surfaces[:-1] + surfaces[1:]) / 2, ["vs"])["vs"] > 0
        top = float(surfaces[solid.argmax()])
    edges = [top]
    for upper, lower in pairwise([top, *(surfaces[surfaces > top] if surfaces[-1] > top else [top + step])]):
        count = math.ceil((lower - upper) / (step * max(1, upper / 100) ** 2))
        edges += list(np.linspace(upper, lower, count + 1)[1:])
    return np.array(edges)
