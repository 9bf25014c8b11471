"""What a model has under a station: its sediment, and the mean Vp of the rock; and where the rays cross its Moho."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from geocrust import GeocrustError, Medium, Model, ReceiverFunctions
from geocrust.plugins.inversions.hk.crust import FASTEST_SEDIMENT, Basin

_THINNEST_BASIN = 0.05  # km


def crust_under(model: Medium, lon: float, lat: float) -> tuple[float, Basin | None] | None:
    """The rock's mean Vp (km/s) and the sediment; None where the model has no crust over a Moho.

    Sediment is whatever lies above the first rock with a Vs of 3 km/s. Means are over vertical travel time.
    """
    if math.isnan(lon + lat) and isinstance(model, Model):
        return None
    lon, lat = np.nan_to_num([lon, lat])
    try:
        top, thickness, vp, vs, _ = model.flat_layers(lon, lat)
    except GeocrustError:  # it lies outside the model
        return None
    moho = float(model.sample_surfaces(lon, lat).get("moho", math.nan))
    if math.isnan(moho):
        moho = top[(vp > Medium.mantle_vp).argmax()]
    thickness = np.clip(moho - top, 0, np.r_[thickness[:-1], np.inf])
    soft = np.cumsum(vs >= FASTEST_SEDIMENT) == 0
    if not thickness[~soft].sum() > 0:
        return None

    def mean(speeds: np.ndarray, rows: np.ndarray) -> float:
        return float(thickness[rows].sum() / (thickness / speeds)[rows].sum())

    sediment = float(thickness[soft].sum())
    basin = Basin(sediment, mean(vs, soft), mean(vp, soft)) if sediment >= _THINNEST_BASIN else None
    return round(mean(vp, ~soft), 3), basin


def piercing_points(row: Mapping[str, Any], rfs: ReceiverFunctions) -> list[dict[str, float]]:
    """Where each trace's Ps was converted, at the Moho of a station's row: H tan(asin(p Vs)) towards its source."""
    from pyproj import Geod

    slowness, azimuth = rfs.column("slowness"), rfs.column("back_azimuth")
    metres = 1000 * row["thickness"] * np.tan(np.arcsin(slowness * row["vp"] / row["vpvs"]))
    lon, lat, _ = Geod(ellps="WGS84").fwd(
        np.full(len(rfs), row["lon"]), np.full(len(rfs), row["lat"]), azimuth, metres
    )
    points = np.column_stack([lon, lat, azimuth, slowness]).round(5)
    names = ("lon", "lat", "back_azimuth", "slowness")
    return [dict(zip(names, point, strict=True)) for point in points if np.isfinite(point).all()]
