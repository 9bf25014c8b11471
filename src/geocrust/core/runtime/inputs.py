"""The types of inputs, for the options of commands and plugins: an object, or the path of any readable file."""

from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from geocrust.core.data.dispersion import Dispersion
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Points, Stations
from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.model.medium import Medium
from geocrust.core.runtime.reading import load

PathInput = str | Path
ModelInput = Medium | str | Path
StationsInput = Stations | str | Path
PicksInput = Picks | str | Path
TableInput: TypeAlias = pd.DataFrame | Points | Stations | str | Path
RfInput: TypeAlias = ReceiverFunctions | pd.DataFrame | str | Path
DispersionInput: TypeAlias = Dispersion | pd.DataFrame | str | Path
RegionInput = tuple[float, float, float, float]


def load_fill(fill: ModelInput | None) -> Medium | Literal["nearest"] | None:
    """What a `fill` option stands for."""
    if isinstance(fill, str) and fill.lower() == "nearest":
        return "nearest"
    return None if fill is None else load(fill, Medium)
