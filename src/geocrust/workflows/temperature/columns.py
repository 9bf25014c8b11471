"""The crust under points of a model, as both routes to temperature need it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.data.ensemble import DEPTH_STEP, Ensemble
from geocrust.core.model.filling import DEEPEST_GROUND
from geocrust.core.model.layered import Columns, Model
from geocrust.core.model.medium import MANTLE_VP
from geocrust.core.model.naming import in_mantle
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn

GRAVITY = 9.81
"""m/s². Times a density in g/cm³ and a depth in km, it gives MPa."""
USUAL_DENSITY = 2.7
_WATER_DENSITY = 1.02
_MANTLE_VS = 4.3


@dataclass(frozen=True)
class Crust:
    """Columns sampled at depths below sea level. Arrays are shaped (columns, depths), or (columns, 1).

    Args:
        ground: The depth of the land surface or the sea floor, km.
        layer: The index of the model's layer, or -1.
        pressure: MPa.
    """

    depth: np.ndarray
    ground: np.ndarray
    moho: np.ndarray
    layer: np.ndarray
    vs: np.ndarray
    vs_sigma: np.ndarray
    pressure: np.ndarray

    @property
    def burial(self) -> np.ndarray:
        """km below the ground."""
        return self.depth - self.ground

    @property
    def inside(self) -> np.ndarray:
        return (self.depth >= self.ground) & (self.depth < self.moho)


def crust_levels(model: Model, moho: float | None, step: float) -> np.ndarray:
    """Depths at whole steps, from the model's top to beneath its deepest Moho."""
    if np.nanmin(model.top) > DEEPEST_GROUND:
        raise GeocrustError(f"the model starts at {np.nanmin(model.top):g} km, and must reach the surface.")
    bottom = moho or np.nanmax(model.all_maps.get("moho", np.minimum(model.surfaces[-1], 100)))
    return step * np.arange(math.floor(np.nanmin(model.top) / step), math.ceil(bottom / step) + 1)


def sample_crust(columns: Columns, depth: np.ndarray, moho: float | None, density: float | None) -> Crust:
    model = columns.model
    layer = columns.layer_at(depth)
    vs, sigma = (columns.values(name, depth, layer=layer) for name in ("vs", "vs_sigma"))
    if moho is not None:
        base = np.full(len(vs), moho)
    elif "moho" in model.all_maps:
        base = columns.of_map(model.all_maps["moho"])
    else:
        name, limit = ("vp", MANTLE_VP) if "vp" in model.field_names else ("vs", _MANTLE_VS)
        speeds = columns.values(name, depth, layer=layer)
        fast = in_mantle(speeds) if name == "vp" else speeds > limit
        base = np.where(
            fast.any(axis=1), depth[fast.argmax(axis=1)], np.minimum(columns.surfaces[:, -1], depth[-1])
        )
        warn(
            f"the model has no Moho, so the crust ends where {name} first exceeds {limit} km/s, or else with "
            "the model. --moho sets its depth."
        )
    pressure = pressure_at(columns, depth, density)
    return Crust(depth, ground_of(columns)[:, None], base[:, None], layer, vs, np.nan_to_num(sigma), pressure)


def ground_of(columns: Columns) -> np.ndarray:
    """The top of the first solid layer."""
    return columns.surfaces[:, [layer.solid for layer in columns.model.layers].index(True)]


def pressure_at(columns: Columns, depth: np.ndarray, density: float | None) -> np.ndarray:
    """The weight (MPa) of all that lies above each depth. `density` stands for the rock's own."""
    model = columns.model
    total = np.zeros((len(columns.surfaces), len(depth)))
    if density is None and "density" not in model.field_names:
        warn(f"the model has no density, so {USUAL_DENSITY} g/cm³ is assumed. --density sets it.")
        density = USUAL_DENSITY
    for k, layer in enumerate(model.layers):
        edges = np.clip(
            np.append(-np.inf, depth), columns.surfaces[:, k, None], columns.surfaces[:, k + 1, None]
        )
        thickness = np.diff(edges, axis=1)
        own: ArrayLike | None = density if layer.solid else _WATER_DENSITY
        if own is None:
            own = columns.values("density", edges[:, 1:] - thickness / 2, layer=k)
        total += np.where(thickness > 0, thickness * own, 0.0)
    return GRAVITY * np.cumsum(total, axis=1)


def profile_under(model: Model, lon: float, lat: float) -> Profile:
    """One column of a model, with its interfaces kept sharp."""
    columns = model.columns(lon, lat)
    surfaces = columns.surfaces[0]
    if np.isnan(surfaces).any():
        raise GeocrustError(f"{lon:g}, {lat:g} lies outside the model, which covers {model.region}.")
    nodes = np.union1d(model.levels, np.arange(-10, 100, DEPTH_STEP))
    depth: list[float] = []
    layer: list[int] = []
    for k in np.flatnonzero(np.diff(surfaces) > 0):
        depth += [surfaces[k], *nodes[(nodes > surfaces[k]) & (nodes < surfaces[k + 1])], surfaces[k + 1]]
        layer += [int(k)] * (len(depth) - len(layer))
    fields = {name: columns.values(name, depth, layer=np.array(layer))[0] for name in model.field_names}
    return Profile(depth, fields, np.array(model.layer_names)[layer], {"lon": lon, "lat": lat})


def profile_of(ensemble: Ensemble) -> Profile:
    """An ensemble's median Vs with half the width of its central 68 %, its mean density, and its Moho."""
    ground = -ensemble.elevation / 1000
    moho = ensemble.moho_range()[0]
    bottom = moho + 10 if np.isfinite(moho) else np.nanmax(ensemble.top)
    depth = np.append(
        ground, np.arange(math.floor(ground / DEPTH_STEP) + 1, bottom / DEPTH_STEP + 1) * DEPTH_STEP
    )
    low, middle, high = np.percentile(ensemble.at(depth, "vs"), [15.87, 50, 84.13], axis=0)
    fields = {
        "vs": middle,
        "vs_sigma": (high - low) / 2,
        "density": ensemble.at(depth, "density").mean(axis=0),
    }
    profile = Profile(depth, fields)
    return profile.split_at(moho) if np.isfinite(moho) else profile
