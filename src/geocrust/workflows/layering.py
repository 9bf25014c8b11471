"""Any model as a stack of constant layers, which is what plane-wave solvers take."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geocrust.core.errors import GeocrustError
from geocrust.core.medium import Medium
from geocrust.core.model import Model
from geocrust.core.profile import Profile
from geocrust.core.run import warn


class Layers(NamedTuple):
    """Each layer's top (km below sea level) and thickness. The last is the half-space, of thickness 0."""

    top: np.ndarray
    thickness: np.ndarray
    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray


def usual_density(vp: np.ndarray) -> np.ndarray:
    """Density in g/cm³ from Vp in km/s, after Berteussen (1977)."""
    return 0.32 * vp + 0.77


def flat_layers(
    medium: Medium, lon: float = 0.0, lat: float = 0.0, top: float | None = None, step: float = 0.5
) -> Layers:
    """The rock under a point. Interfaces stay where they are, and gradients become steps.

    Args:
        top: Where the stack starts, km below sea level. Default: at the top of the rock.
        step: The thickest step, km. Below 100 km it grows with depth.
    """
    medium.require("vp", "vs")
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
    tops, middles = np.array(edges[:-1]), np.convolve(edges, [0.5, 0.5], "valid")
    found = medium.sample(lon, lat, middles, rock=True)
    if "density" not in found:
        warn("the model has no density, so it is taken as 0.32 Vp + 0.77 (Berteussen, 1977).")
    values = np.array([found["vp"], found["vs"], found.get("density", usual_density(found["vp"]))])
    if (wrong := ~np.isfinite(values).all(axis=0)).any():
        raise GeocrustError(
            f"the model lacks vp, vs or density at a depth of {middles[wrong.argmax()]:g} km."
        )
    new = np.r_[True, (np.abs(np.diff(values)) > 1e-9).any(axis=0)]
    return Layers(tops[new], np.diff(tops[new], append=tops[new][-1]), *np.ascontiguousarray(values[:, new]))
