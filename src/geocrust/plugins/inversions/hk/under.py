"""What a model has under a station: its sediment, and the mean Vp of the rock from there to the Moho."""

import math

import numpy as np

from geocrust import GeocrustError, Medium
from geocrust.plugins.inversions.hk.crust import FASTEST_SEDIMENT, Basin

_THINNEST_BASIN = 0.05  # km


def crust_under(model: Medium, lon: float, lat: float) -> tuple[float, Basin | None] | None:
    """The rock's mean Vp (km/s) and the sediment; None where the model has no crust over a Moho.

    Sediment is whatever lies above the first rock with a Vs of 3 km/s. Means are over vertical travel time.
    """
    if math.isnan(lon + lat) and hasattr(model, "grid"):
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
