"""What an inversion, or any command with a result folder, gives."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from geocrust.core.runtime.output import safe_name


@dataclass(repr=False)
class Result:
    """The framework saves each part under its key, which may hold a subfolder (`Z16A/profile`).

    Args:
        summary: Numbers and text, for `summary.json`.
        tables: Saved as `KEY.csv`.
        datasets: Models and xarray datasets, saved as `KEY.nc`.
        figures: matplotlib figures, or functions that make one, saved as `KEY.png`.
        files: Functions that write any other file, given its path; or mappings, saved as JSON.
            Here the key is the whole file name.
        citations: The papers to cite for the method.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    datasets: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Any] = field(default_factory=dict)
    citations: list[str] = field(default_factory=list)

    @staticmethod
    def key(*parts: str) -> str:
        """A key with subfolders, from names that may hold any character: `Result.key(station, "fit")`."""
        return "/".join(map(safe_name, parts))

    def __repr__(self) -> str:
        return f"<Result with {[*self.tables, *self.datasets, *self.figures, *self.files]}>"
