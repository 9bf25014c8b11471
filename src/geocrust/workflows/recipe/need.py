"""What a recipe wants of a source."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from geocrust.core.model.layered import Model
from geocrust.core.model.projection import Region


@dataclass(frozen=True)
class Need:
    """What the sources are read for.

    Args:
        name: A field, or `top`, `moho`, `base` or `thickness`.
        layer: The name of its layer, or of its horizon.
        folder: What paths are relative to.
        reach: Only data in this region are used.
        frame: The model so far; for a field, it has all its surfaces.
        sea: The recipe's first layer is water.
        datum: What a surface's depths are to count from.
    """

    name: str
    layer: str
    folder: Path
    reach: Region
    frame: Model
    sea: bool = False
    datum: Literal["sea", "top"] = "sea"

    @property
    def is_surface(self) -> bool:
        return self.name in ("top", "moho", "base", "thickness")
