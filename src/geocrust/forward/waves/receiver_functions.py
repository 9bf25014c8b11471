"""P receiver functions of flat layers, and the delays of their phases."""

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError
from geocrust.forward.waves.propagator import synthetic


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
        vp, vs: km/s.
        density: g/cm³.
        slowness: The ray parameter, s/km.
        gauss: a, 1/s. The pulse has unit area.
        time: s after the direct P, in even steps.
        incidence: Degrees by which the axes are tilted, for Q/L. Zero gives R/Z.

    Returns:
        1/s, at each time. All NaN if a layer is no solid, or too fast for P at this ray parameter.
    """
    time = np.asarray(time, dtype=float)
    if time.ndim != 1 or len(time) < 2 or not time[-1] > time[0] or not gauss > 0:
        raise GeocrustError("a receiver function needs two or more rising times, and a Gaussian above 0.")
    step = (time[-1] - time[0]) / (len(time) - 1)
    if np.abs(time[1:] - time[:-1] - step).max() > 0.01 * step:
        raise GeocrustError("the times of a receiver function must rise in even steps.")
    thickness, vp, vs, density = stacked_layers(thickness, vp, vs, density)
    return synthetic(thickness, vp, vs, density, slowness, gauss, time, incidence)


def stacked_layers(thickness: ArrayLike, vp: ArrayLike, vs: ArrayLike, density: ArrayLike) -> np.ndarray:
    """A user's layers as the kernels take them, shaped (4, layers)."""
    try:
        layers = np.array([thickness, vp, vs, density], dtype=float)
    except ValueError:
        layers = np.empty(0)
    if layers.ndim != 2 or not layers.size:
        raise GeocrustError("give a thickness, vp, vs and density for each layer, the half-space included.")
    if not layers[0, :-1].min(initial=0.0) >= 0:
        raise GeocrustError("a layer's thickness must be 0 km or more.")
    return layers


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
