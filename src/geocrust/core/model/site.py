"""Site parameters, exact for a model's own nodes: Vs30, and the depths at which a field reaches a value."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.model.layered import Columns, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn

Crossing = Literal["first", "last"]
_BASIN_VS = (1.0, 2.5)  # km/s
_VS30_DEPTH = 0.03  # km
_NEAR_GROUND = 1.0  # km
_COLUMNS = 5000  # at a time


def site_parameters(
    medium: Medium, lon: ArrayLike, lat: ArrayLike, crossing: Crossing = "first"
) -> dict[str, np.ndarray]:
    """`vs30_m_s`, `z1.0_m` and `z2.5_m`, counted from the ground or the sea floor. NaN where the model has none."""
    medium.require("vs")
    parts = []
    for depth, vs in _pieces(medium, "vs", lon, lat):
        depths = {f"z{value:.1f}_m": 1000 * _reaching(depth, vs, value, crossing) for value in _BASIN_VS}
        parts.append({"vs30_m_s": 1000 * _VS30_DEPTH / _time_through(depth, vs, _VS30_DEPTH), **depths})
    return {
        name: np.concatenate([part[name] for part in parts]).reshape(np.broadcast(lon, lat).shape)
        for name in parts[0]
    }


def isosurface(
    medium: Medium, name: str, value: float, lon: ArrayLike, lat: ArrayLike, crossing: Crossing = "first"
) -> np.ndarray:
    """km below the ground or the sea floor at which a field rises to `value`. NaN where it never does."""
    medium.require(name)
    found = [_reaching(depth, values, value, crossing) for depth, values in _pieces(medium, name, lon, lat)]
    return np.concatenate(found).reshape(np.broadcast(lon, lat).shape)


def _pieces(
    medium: Medium, name: str, lon: ArrayLike, lat: ArrayLike
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The straight pieces of a field in the solid under some points at a time.

    Yields the depths below the ground (km) and the values, at the top and the base of each piece, shaped
    (2, points, pieces). A piece may have no thickness.
    """
    lon, lat = (values.ravel() for values in np.broadcast_arrays(lon, lat))
    if isinstance(medium, Profile):
        # A 1-D model often starts high, to hold the stations. Its ground is sea level, or else its sea floor.
        solid = medium.solid()
        ground = solid.depth[0] if medium.wet[0] else 0.0
        medium = solid.to_model(Region(-1, 1, -1, 1), ground, max(solid.depth[-1], ground) + 1)
    elif isinstance(medium, Model) and np.ptp(medium.top) == 0 and medium.top.max() > _NEAR_GROUND:
        raise GeocrustError(
            f"the model starts at {medium.top.max():g} km, so it has no ground. Merge it into one that has."
        )
    elif isinstance(medium, Model) and np.ptp(medium.top) == 0 and medium.top.max() != 0:
        warn(f"the model's top is level, at {medium.top.max():g} km, and is taken for the ground.")
    assert isinstance(medium, Model)
    for start in range(0, max(len(lon), 1), _COLUMNS):
        yield _in_columns(medium.columns(lon[start : start + _COLUMNS], lat[start : start + _COLUMNS]), name)


def _in_columns(columns: Columns, name: str) -> tuple[np.ndarray, np.ndarray]:
    solid = [k for k, layer in enumerate(columns.model.layers) if layer.solid]
    depths, values = [], []
    for k in solid:
        top, base = columns.surfaces[:, k, None], columns.surfaces[:, k + 1, None]
        item = columns.model.layers[k].fields.get(name)
        nodes = np.empty(0) if item is None else item.axis + columns.surfaces[:, :1] * (item.datum == "top")
        knots = np.hstack([top, np.clip(nodes, top, base), base])
        found = columns.values(name, knots, layer=k)
        depths.append([knots[:, :-1], knots[:, 1:]])
        values.append([found[:, :-1], found[:, 1:]])
    return np.concatenate(depths, axis=2) - columns.surfaces[:, solid[0], None], np.concatenate(
        values, axis=2
    )


def _time_through(depth: np.ndarray, velocity: np.ndarray, bottom: float) -> np.ndarray:
    """The vertical time (s) from the ground to `bottom` km. Across a piece, t = h ln(v₂ / v₁) / (v₂ − v₁)."""
    thickness = np.diff(np.minimum(depth, bottom), axis=0)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = (velocity[1] / velocity[0] - 1) * thickness / (depth[1] - depth[0])  # v₂ / v₁ − 1
        time = thickness / velocity[0] * np.where(np.abs(growth) > 1e-12, np.log1p(growth) / growth, 1.0)
    total = np.where(thickness > 0, time, 0.0).sum(axis=1)
    return np.where(depth[1, :, -1] >= bottom, total, np.nan)


def _reaching(depth: np.ndarray, values: np.ndarray, level: float, crossing: Crossing) -> np.ndarray:
    """The first depth (km) at which the values are `level` or more; or the last at which they rise to it."""
    present = depth[1] > depth[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = depth[0] + (depth[1] - depth[0]) * (level - values[0]) / (values[1] - values[0])
    starts = np.where(values[0] >= level, depth[0], inside)
    reaches = present & (values.max(axis=0) >= level)
    if crossing == "last":
        # A piece that starts at the level is a new rise only if the piece before it ended below.
        pieces = np.arange(present.shape[1])
        before = np.maximum.accumulate(np.where(present, pieces, -1), axis=1)
        before = np.pad(before, ((0, 0), (1, 0)), constant_values=-1)[:, :-1]
        ended_below = (before < 0) | (np.take_along_axis(values[1], before, axis=1) < level)
        found = np.where(reaches & ((values[0] < level) | ended_below), starts, -np.inf).max(axis=1)
        unknown = (present & np.isnan(values).any(axis=0)).any(axis=1)
    else:
        found = np.where(reaches, starts, np.inf).min(axis=1)
        unknown = (present & np.isnan(values).any(axis=0) & (depth[0] < found[:, None])).any(axis=1)
    return np.where(np.isfinite(found) & ~unknown, found, np.nan)
