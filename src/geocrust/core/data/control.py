"""Another program's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd


@dataclass(frozen=True, eq=False)
class ControlFile:
    """What a control file says, in its own program's terms, for a method that can run from one.

    Args:
        settings: Numbers, under the program's own names.
        files: The input files that it names, by their role.
        layers: Settings that go by layer: a table with `top` (km) for each field of the model.
    """

    kind: ClassVar[str] = "settings"

    settings: Mapping[str, float]
    files: Mapping[str, Path]
    layers: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def describe(self) -> dict[str, Any]:
        return {"settings": dict(self.settings), "files": dict(self.files)}
