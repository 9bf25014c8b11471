"""Dispersion curves of flat layers."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError
from geocrust.forward.waves.modes import velocities
from geocrust.forward.waves.receiver_functions import stacked_layers


def dispersion(
    thickness: ArrayLike,
    vp: ArrayLike,
    vs: ArrayLike,
    density: ArrayLike,
    *,
    periods: ArrayLike,
    wave: Literal["rayleigh", "love"] = "rayleigh",
    type: Literal["phase", "group"] = "phase",
) -> np.ndarray:
    """The velocity of the fundamental mode in flat elastic layers (Dunkin 1965).

    The phase velocity c = ω/k is the lowest root of the secular function. The group velocity is dω/dk.

    Args:
        thickness: km, from the top down. The last layer is the half-space, whatever its thickness.
        vp, vs: km/s.
        density: g/cm³.
        periods: s, in any order.
        wave: Rayleigh or Love.
        type: Phase or group velocity.

    Returns:
        km/s, at each period. NaN where the mode leaks into the half-space.
    """
    if wave not in ("rayleigh", "love") or type not in ("phase", "group"):
        raise GeocrustError(f"give 'rayleigh' or 'love', and 'phase' or 'group', not {wave!r} and {type!r}.")
    layers = stacked_layers(thickness, vp, vs, density)
    periods = np.array(periods, dtype=float, ndmin=1)
    if not (layers[1:].min() > 0 and periods.min(initial=1.0) > 0):
        raise GeocrustError("velocities, densities and periods must be numbers above 0.")
    return velocities(layers, periods, wave == "love", type == "group")
