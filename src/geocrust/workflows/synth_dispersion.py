"""Dispersion curves of a model."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from geocrust.core.model.layered import Model
from geocrust.core.model.layering import flat_layers
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import ModelInput, PathInput
from geocrust.core.runtime.output import write_csv
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import warn

_WATER_DENSITY = 1.02  # g/cm³


@command
def synth_dispersion(
    model: ModelInput,
    *,
    periods: list[Annotated[float, Field(ge=0.001, le=1000)]] | None = None,
    wave: Literal["rayleigh", "love"] = "rayleigh",
    type: Literal["phase", "group"] = "phase",
    at: tuple[float, float] | None = None,
    noise: NonNegativeFloat = 0.0,
    seed: NonNegativeInt = 0,
    output: PathInput | None = None,
    spherical: bool = False,
    attenuation: bool = False,
) -> pd.DataFrame:
    """Compute the fundamental mode's dispersion curve, under the model's water if it has any.

    Args:
        model: The model.
        periods: In s. Default: 20 from 5 to 45 s, evenly spaced in their logarithm.
        wave: The kind of surface wave.
        type: The kind of velocity.
        at: The place in a 3-D model.
        noise: Add Gaussian noise with this standard deviation, km/s.
        seed: Fixes the noise.
        output: Write the table to this file.
        spherical: Allow for the Earth's curvature. Default: flat layers.
        attenuation: Take the model to hold at 1 s, and slow longer periods by the Q of PREM. Default: elastic.
    """
    from geocrust.forward.waves.surface_waves import dispersion

    period = np.array(periods or np.geomspace(5, 45, 20).round(3), dtype=float)
    thickness, vp, vs, density = _layers(load(model, Medium), at)
    qs = "prem" if attenuation else None
    velocity = dispersion(
        thickness, vp, vs, density, periods=period, wave=wave, type=type, spherical=spherical, qs=qs
    )
    if np.isnan(velocity).any():
        lost = listing([f"{value:g}" for value in period[np.isnan(velocity)]])
        warn(
            f"no {wave.title()} wave is trapped at {lost} s. It needs a half-space that is faster than itself."
        )
    velocity += np.random.default_rng(seed).normal(0, noise, len(period))
    errors = {"sigma": noise} if noise else {}
    table = pd.DataFrame(
        {"period": period, "velocity": velocity.round(7), **errors, "wave": wave, "type": type}
    )
    if output is not None:
        write_csv(table, output)
    return table


def _layers(medium: Medium, at: Sequence[float] | None) -> np.ndarray:
    if at is None and isinstance(medium, Model):
        raise GeocrustError("this is a 3-D model. Choose a place in it with --at LON LAT.")
    lon, lat = at or (0.0, 0.0)
    layers = flat_layers(medium, lon, lat, step=0.1)
    if (wrong := ~((layers.vs > 0) & (layers.vp > 1.16 * layers.vs) & (layers.density > 0))).any():
        raise GeocrustError(
            f"the layer at {layers.top[wrong.argmax()]:g} km is no elastic solid. "
            "Give it a positive Vs and density, and a Vp/Vs above 1.16."
        )
    rock = np.array([layers.thickness, layers.vp, layers.vs, layers.density])
    return np.hstack([_water(medium, lon, lat, layers.top[0]), rock])


def _water(medium: Medium, lon: float, lat: float, floor: float) -> np.ndarray:
    """The water above the rock as one layer, shaped (4, 1); or (4, 0) if there is none."""
    if isinstance(medium, Model):
        surface = float(medium.columns(lon, lat).surfaces[0, 0])
    else:
        assert isinstance(medium, Profile)
        surface = float(medium.depth[0])
    found = medium.sample(lon, lat, (surface + floor) / 2)
    if not (floor > surface and found["vs"] == 0):
        return np.empty((4, 0))
    density = float(found.get("density", np.nan))
    return np.array(
        [[floor - surface], [float(found["vp"])], [0.0], [density if density > 0 else _WATER_DENSITY]]
    )
