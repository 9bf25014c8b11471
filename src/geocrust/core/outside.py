"""Stations and events that lie outside what an export covers."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from geocrust.core.errors import GeocrustError, listing
from geocrust.core.points import swap_hint
from geocrust.core.run import warn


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
        message = f"{(~kept).sum()} {what}s lie outside the grid, or have no position: {names}."
        if not (skip_outside and kept.any()):
            remedy = "Widen --region or --depths (with --fill), or leave them out with --skip-outside."
            raise GeocrustError(f"{message}{swap_hint(lon, lat, inside)} {remedy}")
        warn(f"{message} They are left out.")
    return table[kept].reset_index(drop=True)
