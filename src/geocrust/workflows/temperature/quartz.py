"""Temperature from the depth of the α–β quartz transition (Diaferia et al. 2019)."""

import math
from typing import Literal

import numpy as np
import pandas as pd

from geocrust.core.data.ensemble import Ensemble
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.workflows.temperature.columns import GRAVITY

Line = Literal["diaferia", "shen"]

# °C against MPa, the highest power first.
_LINES = {"diaferia": (0.256, 575.0), "shen": (-6.406e-6, 0.2559, 574.3)}
_MEASURED_TO = 1100.0  # MPa (Shen et al. 1993)
KEYS = (
    "temperature",
    "temperature_sigma",
    "gradient",
    "gradient_sigma",
    "quartz_depth",
    "quartz_depth_sigma",
)


def judged_interfaces(ensemble: Ensemble, moho: float | None) -> pd.DataFrame:
    """The ensemble's interfaces, with a `verdict`: `quartz` for the strongest that meets the criteria."""
    table = ensemble.interfaces()
    moho, moho_sigma = ensemble.moho_range() if moho is None else (moho, 0.0)
    failures = {
        "shallower than 10 km": table["depth"] + ensemble.elevation / 1000 < 10,
        "not above the Moho": table["depth"] > moho - max(moho_sigma, 1.0),
        "poorly imaged": table["probability"] < 0.5,
        "Vs does not rise": table["discontinuity_factor"] <= 0,
        "Vs beneath is 3.8 or more": table["vs_below"] >= 3.8,
        "Vp/Vs beneath is 1.8 or less": table["vpvs_below"] <= 1.8,
    }
    verdict = np.select(list(failures.values()), list(failures), "weaker than another")
    if (fit := verdict == "weaker than another").any():
        verdict[np.where(fit, table["discontinuity_factor"], -np.inf).argmax()] = "quartz"
    return table.assign(verdict=verdict)


def pressure_scatter(ensemble: Ensemble, depth: float) -> float:
    """The standard deviation (MPa), over the draws, of the pressure at a depth."""
    tops = np.minimum(np.nan_to_num(ensemble.top, nan=depth), depth)
    return float(GRAVITY * np.nansum(np.diff(tops, append=depth) * ensemble.density, axis=1).std())


def transition(
    depth: tuple[float, float],
    pressure: tuple[float, float],
    ground: float,
    line: Line,
    surface_temperature: float,
) -> dict[str, float]:
    """The temperature (°C) at the transition and the mean gradient (°C/km) above it, with their errors.

    Args:
        depth: km below sea level, and its error.
        pressure: MPa there, and the error that the densities give it.
        ground: The depth of the surface, km.
    """
    burial = depth[0] - ground
    if burial <= 0:
        raise GeocrustError(f"--quartz-depth must lie beneath the ground, at {ground:g} km below sea level.")
    if not math.isfinite(pressure[0]):
        raise GeocrustError(f"the model has no density at some depths above {depth[0]:g} km. Give --density.")
    if pressure[0] > _MEASURED_TO:
        warn(
            f"the quartz transition was measured up to {_MEASURED_TO:g} MPa, and is continued to {pressure[0]:.0f}."
        )
    temperature = float(np.polyval(_LINES[line], pressure[0]))
    slope = float(np.polyval(np.polyder(_LINES[line]), pressure[0]))
    gradient = (temperature - surface_temperature) / burial
    # A deeper transition is hotter, which takes back part of what the depth does to the gradient.
    per_km = slope * pressure[0] / burial
    from_density = slope * pressure[1]
    temperature_sigma = math.hypot(per_km * depth[1], from_density)
    gradient_sigma = math.hypot((per_km - gradient) * depth[1], from_density) / burial
    values = (temperature, temperature_sigma, gradient, gradient_sigma, *depth)
    return {**dict(zip(KEYS, values, strict=True)), "pressure": pressure[0]}
