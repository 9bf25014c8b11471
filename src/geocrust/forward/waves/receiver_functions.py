"""P receiver functions of flat layers, and the delays of their phases."""

import math

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.jit import kernel
from geocrust.forward.waves.propagator import synthetic
from geocrust.forward.waves.stack import stacked_layers

_GREATEST_SLOWNESS = 1.0  # s/km: a greater one is in s/deg


def receiver_function(
    thickness: ArrayLike,
    vp: ArrayLike,
    vs: ArrayLike,
    density: ArrayLike,
    *,
    slowness: float = 0.06,
    gauss: float = 2.0,
    time: ArrayLike,
    incidence: float = 0.0,
) -> np.ndarray:
    """The radial receiver function of flat elastic layers (Thomson 1950; Haskell 1953).

        r(t) = F⁻¹[ R(ω) / Z(ω) · exp(−ω² / 4a²) ]

    Args:
        thickness: km, from the top down. The last layer is the half-space, whatever its thickness.
        vp, vs: km/s. A first layer with a Vs of 0 is water, and the station stands on the sea floor.
        density: g/cm³.
        slowness: The ray parameter, s/km.
        gauss: a, 1/s. The pulse has unit area.
        time: s after the direct P, in even steps.
        incidence: Degrees by which the axes are tilted, for Q/L. Zero gives R/Z.

    Returns:
        1/s, at each time. All NaN if a layer is no solid, or too fast for P at this ray parameter.
    """
    time = np.ascontiguousarray(time, dtype=float)
    if time.ndim != 1 or len(time) < 2 or not time[-1] > time[0] or not 0 < gauss < math.inf:
        raise GeocrustError("a receiver function needs two or more rising times, and a Gaussian above 0.")
    if not _is_even(time):
        raise GeocrustError("the times of a receiver function must rise in even steps.")
    if not 0 <= slowness < _GREATEST_SLOWNESS:
        raise GeocrustError(
            f"the ray parameter is in s/km, such as 0.06, and not {slowness:g}. 1 s/km is 111.2 s/deg."
        )
    layers = stacked_layers(thickness, vp, vs, density, check_rock=False)
    return synthetic(layers[0], layers[1], layers[2], layers[3], slowness, gauss, time, incidence)


@kernel
def _is_even(time: np.ndarray) -> bool:
    step = (time[-1] - time[0]) / (len(time) - 1)
    even = True
    for k in range(1, len(time)):
        even &= abs(time[k] - time[k - 1] - step) <= 0.01 * step
    return even


def delays_per_km(slowness: np.ndarray | float, vp: float, vpvs: np.ndarray | float) -> np.ndarray:
    """Delays of Ps, PpPs and PpSs after P, per km of crust (Zhu and Kanamori 2000).

        t / H = ηs − ηp,  ηs + ηp,  2 ηs,    where η = √(1/v² − p²)

    Args:
        slowness: The ray parameter p, s/km.
        vp: The crust's mean P velocity, km/s.
        vpvs: κ.

    Returns:
        s/km, shaped (..., 3).
    """
    eta_p = np.sqrt(vp**-2 - np.square(slowness))
    eta_s = np.sqrt(np.square(vpvs) / vp**2 - np.square(slowness))
    return np.stack([eta_s - eta_p, eta_s + eta_p, 2 * eta_s], axis=-1)
