"""The types of inputs, for the options of commands and plugins: an object, or the path of any readable file."""

from pathlib import Path
from typing import Literal, TypeAlias

from geocrust.core.data.dispersion import Dispersion
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Points, Stations
from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.model.medium import Medium
from geocrust.core.runtime.foreign import ForeignObject
from geocrust.core.runtime.reading import load

PathInput = str | Path
ModelInput: TypeAlias = Medium | ForeignObject | str | Path
StationsInput: TypeAlias = Stations | ForeignObject | str | Path
PicksInput: TypeAlias = Picks | ForeignObject | str | Path
TableInput: TypeAlias = Points | Stations | ForeignObject | str | Path
RfInput: TypeAlias = ReceiverFunctions | ForeignObject | str | Path
DispersionInput: TypeAlias = Dispersion | ForeignObject | str | Path
RegionInput = tuple[float, float, float, float]


def load_fill(fill: ModelInput | None) -> Medium | Literal["nearest"] | None:
    """What a `fill` option stands for."""
    if isinstance(fill, str) and fill.lower() == "nearest":
        return "nearest"
    return None if fill is None else load(fill, Medium)
