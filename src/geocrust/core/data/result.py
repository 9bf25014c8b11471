"""What an inversion, or any command with a result folder, gives."""

import importlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from geocrust.core.runtime.errors import GeocrustError, listing, unknown
from geocrust.core.runtime.output import safe_name
from geocrust.core.runtime.run import Run, running
from geocrust.core.runtime.wording import readable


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
        findings: A few sentences on what was found and how far to trust it. The report opens with them.
        captions: What each figure shows, by its key, or by the last part of its key.
        labels: Plain names for the summary's keys, with the unit in brackets: "Moho depth (km)". A key that has a
            `KEY_sigma` beside it is shown with that error.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    datasets: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Any] = field(default_factory=dict)
    citations: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    captions: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    _run: Run | None = field(default=None, init=False, compare=False)  # the command that made it

    def figure(self, key: str | None = None) -> Any:
        """One of the `figures` as a matplotlib figure; by default, the first."""
        name = next(iter(self.figures), "") if key is None else key
        if name not in self.figures:
            raise GeocrustError(unknown("figure", name, self.figures))
        item = self.figures[name]
        return item if hasattr(item, "savefig") else item()

    def save(self, folder: str | Path, force: bool = False) -> None:
        """Write the result folder that the command would have written, with its options and warnings.

        Args:
            folder: Where to.
            force: Write into a folder that is not empty.
        """
        results = importlib.import_module(
            "geocrust.workflows.results"
        )  # it needs the formats and the figures
        with running(self._run or Run()):
            results.check_folder(folder, force)
            results.save_result(self, folder)

    def _repr_html_(self) -> str:
        parts = {"tables": self.tables, "datasets": self.datasets, "figures": self.figures}
        shown = {"findings": " ".join(self.findings) or None} | dict(readable(self.summary, self.labels))
        shown |= {name: ", ".join(part) or None for name, part in parts.items()}
        warnings = {"warnings": " ".join(self._run.warnings) or None} if self._run else {}
        return (
            f"<b>Result</b>{importlib.import_module('geocrust.core.conversion').html_pairs(shown | warnings)}"
        )

    @staticmethod
    def key(*parts: str) -> str:
        """A key with subfolders, from names that may hold any character: `Result.key(station, "fit")`."""
        return "/".join(map(safe_name, parts))

    def __repr__(self) -> str:
        parts = dict.fromkeys([*self.tables, *self.datasets, *self.figures, *self.files])
        return f"<Result with {listing(list(parts))}>"
