"""Inventories, which list a station once for each epoch or channel."""

from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import wrap
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import note, warn

_SAME_PLACE = 20.0  # m
_METRES_PER_DEGREE = 111_200.0


def latest_stations(epochs: pd.DataFrame, path: Path) -> Stations:
    """Each station where its epoch with the latest `start` has it. One that has other places gets a warning.

    Args:
        epochs: `elevation` is that of the ground, and `sensor_depth` is in metres below it.
    """
    keys = ["network", "station"]
    numbered = epochs.assign(number=epochs.groupby(keys, sort=False).ngroup())
    ordered = numbered.sort_values(
        ["number", "start", "sensor_depth"], ascending=[True, False, True], kind="stable"
    )
    latest = ordered.drop_duplicates("number").set_index("number").drop(columns="start")
    lon, lat, elevation = latest[["lon", "lat", "elevation"]].to_numpy()[numbered["number"]].T
    across = np.hypot(wrap(epochs["lon"] - lon) * np.cos(np.radians(lat)), epochs["lat"] - lat)
    moved = np.hypot(across * _METRES_PER_DEGREE, epochs["elevation"] - elevation) > _SAME_PLACE
    if moved.any():
        names = listing(list(epochs["station"][moved].unique()))
        warn(
            f"{path}: these stations have several places, and the latest was taken: {names}. For older picks, "
            "use an inventory of their time."
        )
    buried = latest["sensor_depth"] > _SAME_PLACE
    if buried.any():
        names = listing(list(latest["station"][buried]))
        note(f"{path}: these stations have only buried sensors, and were put at the shallowest one: {names}.")
    latest["elevation"] -= latest.pop("sensor_depth").where(buried, 0.0)
    return Stations(latest)
