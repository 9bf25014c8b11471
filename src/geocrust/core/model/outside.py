"""Stations and events that lie outside what a model or an export covers."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations, swap_hint
from geocrust.core.model.layered import Model
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn

_HARD_ROCK = 5.0  # km/s


def rows_inside(
    table: pd.DataFrame,
    what: str,
    inside: Callable[[np.ndarray, np.ndarray], np.ndarray],
    skip_outside: bool,
    bottom: float = np.inf,
) -> pd.DataFrame:
    """The rows whose `lon` and `lat` are `inside`. Any others are an error, unless `skip_outside`.

    Args:
        what: "station" or "event": the column that names the rows.
        bottom: Rows must also have a `depth` above this, km.
    """
    lon, lat = (table[name].to_numpy(dtype=float) for name in ("lon", "lat"))
    kept = inside(lon, lat)
    if np.isfinite(bottom):
        kept &= table["depth"].to_numpy(dtype=float) < bottom
    if not kept.all():
        names = listing(list(table[what][~kept]))
        unplaced = (
            ", or have no position" if table.filter(["lon", "lat", "depth"]).isna().any(axis=None) else ""
        )
        message = f"{(~kept).sum()} {what}s lie outside the grid{unplaced}: {names}."
        if not (skip_outside and kept.any()):
            remedy = "Widen --region or --depths (with --fill), or leave them out with --skip-outside."
            raise GeocrustError(f"{message}{swap_hint(lon, lat, inside)} {remedy}")
        warn(f"{message} They are left out.")
    return table[kept].reset_index(drop=True)


def check_heights(model: Model, stations: Stations) -> None:
    """Under a station that stands above the model's top, soft rock continued upward makes the times late."""
    place = (stations.table["lon"], stations.table["lat"])
    slowness = 1 / model.sample(*place, stations.depth, ["vp"], rock=True)["vp"]
    late = (model.columns(*place).surfaces[:, 0] - stations.depth).clip(0) * (slowness - 1 / _HARD_ROCK)
    if len(names := list(stations.table["station"][late > 0.1])):
        warn(
            f"these stations stand above the model's top, and its slow rock, continued up to them, delays P by "
            f"up to {np.nanmax(late):.2f} s: {listing(names)}. Give the model finer topography."
        )
