"""Dispersion curves of a model."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from geocrust.core.model.layered import Model
from geocrust.core.model.layering import flat_layers
from geocrust.core.model.medium import Medium
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import ModelInput, PathInput
from geocrust.core.runtime.output import write_csv
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import warn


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
) -> pd.DataFrame:
    """Compute the fundamental mode's dispersion curve, for flat elastic layers.

    Args:
        model: The model.
        periods: In s. Default: 20 from 5 to 45 s, evenly spaced in their logarithm.
        wave: The kind of surface wave.
        type: The kind of velocity.
        at: The place in a 3-D model.
        noise: Add Gaussian noise with this standard deviation, km/s.
        seed: Fixes the noise.
        output: Write the table to this file.
    """
    from geocrust.forward.waves.modes import velocities

    period = np.array(periods or np.geomspace(5, 45, 20).round(3), dtype=float)
    velocity = velocities(_solid_layers(load(model, Medium), at), period, wave == "love", type == "group")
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


def _solid_layers(medium: Medium, at: Sequence[float] | None) -> np.ndarray:
    if at is None and isinstance(medium, Model):
        raise GeocrustError("this is a 3-D model. Choose a place in it with --at LON LAT.")
    lon, lat = at or (0.0, 0.0)
    layers = flat_layers(medium, lon, lat, step=0.1)
    if (wrong := ~((layers.vs > 0) & (layers.vp > 1.16 * layers.vs) & (layers.density > 0))).any():
        raise GeocrustError(
            f"the layer at {layers.top[wrong.argmax()]:g} km is no elastic solid. "
            "Give it a positive Vs and density, and a Vp/Vs above 1.16."
        )
    if medium.sample(lon, lat, layers.top[0] - 1e-6, ["vs"])["vs"] == 0:
        warn("the model's water is left out, which makes Rayleigh waves of short period too fast.")
    return np.array([layers.thickness, layers.vp, layers.vs, layers.density])
