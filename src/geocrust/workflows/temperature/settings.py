"""The choices that hold for every column of a run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geocrust.core.model.layered import Columns
from geocrust.workflows.temperature.columns import Crust, sample_crust
from geocrust.workflows.temperature.quartz import Line
from geocrust.workflows.temperature.tables import RockTable
from geocrust.workflows.temperature.velocity import Gradients, Temperatures, gradients, temperatures


@dataclass(frozen=True)
class Settings:
    """As the options of `temperature`."""

    tables: Sequence[RockTable]
    tolerance: float
    porosity: bool
    surface_temperature: float
    moho: float | None
    density: float | None
    quartz_depth: float | None
    quartz_sigma: float
    quartz_line: Line

    def from_vs(self, columns: Columns, depth: np.ndarray) -> tuple[Crust, Temperatures, Gradients]:
        """The crust at these depths, its temperatures, and each column's gradient."""
        crust = sample_crust(columns, depth, self.moho, self.density)
        names = columns.model.layer_names
        surface = self.surface_temperature
        found = temperatures(crust, names, self.tables, self.tolerance, self.porosity, surface)
        return crust, found, gradients(crust, found, surface)
