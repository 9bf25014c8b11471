"""Dispersion curves of layers: flat or on a sphere, elastic or not."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError
from geocrust.forward.waves.modes import GROUP_SPREAD, group_velocity, velocities
from geocrust.forward.waves.stack import stacked_layers

_EARTH_RADIUS = 6371.0  # km
_DEEPEST = 2800.0  # km: the mantle ends about here
_REACH = 3.0  # wavelengths: a sphere's half-space is cut into shells down to here
_THINNEST_SHELL = 5.0  # km
_SHELL_GROWTH = 1.08  # each shell's base over its top, at depth
_DENSITY_POWER = {"love": 5.0, "rayleigh": 2.275}
_PREM_Q = {
    0.0: 600.0,
    80.0: 80.0,
    220.0: 143.0,
    670.0: 312.0,
}  # from each depth (Dziewonski and Anderson 1981)


def dispersion(
    thickness: ArrayLike,
    vp: ArrayLike,
    vs: ArrayLike,
    density: ArrayLike,
    *,
    periods: ArrayLike,
    wave: Literal["rayleigh", "love"] = "rayleigh",
    type: Literal["phase", "group"] = "phase",
    spherical: bool = False,
    qs: ArrayLike | Literal["prem"] | None = None,
) -> np.ndarray:
    """The velocity of the fundamental mode in constant layers (Dunkin 1965).

    The phase velocity c = ω/k is the lowest root of the secular function. The group velocity is dω/dk.

    Args:
        thickness: km, from the top down. The last layer is the half-space, whatever its thickness.
        vp, vs: km/s. A first layer with a Vs of 0 is water.
        density: g/cm³.
        periods: s, in any order.
        wave: Rayleigh or Love.
        type: Phase or group velocity.
        spherical: The layers are shells of the Earth. Otherwise they are flat.
        qs: The quality factor of S waves: one, one for each layer, or "prem" for that of PREM at each depth.
            With it, `vp` and `vs` hold at 1 s, and longer periods are slower. Otherwise the layers are elastic.

    Returns:
        km/s, at each period. NaN where the mode leaks into the half-space.
    """
    if wave not in ("rayleigh", "love") or type not in ("phase", "group"):
        raise GeocrustError(f"give 'rayleigh' or 'love', and 'phase' or 'group', not {wave!r} and {type!r}.")
    layers = stacked_layers(thickness, vp, vs, density)
    periods = _checked_periods(periods)
    if not spherical and qs is None:
        return velocities(layers, periods, wave == "love", type == "group")
    if isinstance(qs, str) and qs == "prem":
        layers, tops, _ = _cut(layers, list(_PREM_Q))
        quality = np.array(list(_PREM_Q.values()))[np.searchsorted(list(_PREM_Q), tops, side="right") - 1]
    else:
        quality = _checked_quality(qs, layers.shape[1])
    if spherical:
        wavelength = periods.max(initial=0.0) * layers[2].max()
        layers, source = _flattened(layers, _DENSITY_POWER[wave], _REACH * wavelength)
        quality = quality[source]
    if qs is None:
        return velocities(layers, periods, wave == "love", type == "group")

    def phase(period: float) -> float:
        return float(
            velocities(_relaxed(layers, quality, period), np.array([period]), wave == "love", False)[0]
        )

    if type == "phase":
        return np.array([phase(period) for period in periods])
    pairs = [(phase(period / (1 - GROUP_SPREAD)), phase(period / (1 + GROUP_SPREAD))) for period in periods]
    return np.array([group_velocity(*pair) for pair in pairs])


def _checked_periods(periods: ArrayLike) -> np.ndarray:
    try:
        values = np.array(periods, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not all(0 < period < math.inf for period in values.tolist()):
        raise GeocrustError("periods must be a list of numbers above 0, in s.")
    return values


def _checked_quality(qs: ArrayLike | None, count: int) -> np.ndarray:
    try:
        quality = np.broadcast_to(np.asarray(np.inf if qs is None else qs, dtype=float), count)
    except (TypeError, ValueError):
        raise GeocrustError(f"give one qs, one for each of the {count} layers, or 'prem'.") from None
    if not (quality >= 5).all():
        raise GeocrustError("qs must be 5 or more: it is Q, and not 1/Q. Give water any such value.")
    return quality


def _cut(layers: np.ndarray, depths: list[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same stack with its rock cut at these depths too; each part's top; and the layer that it is from."""
    tops = np.r_[0, np.cumsum(layers[0, :-1])]
    sea_floor = tops[1] if layers[2, 0] == 0 else 0.0
    edges = np.union1d(tops, [depth for depth in depths if depth > sea_floor])
    source = np.searchsorted(tops, edges, side="right") - 1
    return np.vstack([np.diff(edges, append=edges[-1]), layers[1:].take(source, axis=1)]), edges, source


def _flattened(layers: np.ndarray, density_power: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Flat layers with the dispersion of these shells (Biswas and Knopoff 1970; Biswas 1972).

        z = a ln(a/r),   v → v a/r,   ρ → ρ (r/a)ⁿ

    a is the Earth's radius. n = 5 is exact for Love waves, and n = 2.275 is a fit for Rayleigh waves. A constant
    shell becomes a gradient, so thick shells are cut up, and so is the half-space down to `reach` km.

    Returns:
        The flat layers, and the index of the shell that each comes from.
    """
    cuts = [0.0]
    while cuts[-1] < min(reach, _DEEPEST):
        cuts.append(max(cuts[-1] + _THINNEST_SHELL, cuts[-1] * _SHELL_GROWTH))
    (_, vp, vs, density), edges, source = _cut(layers, cuts)
    if edges[-1] >= _EARTH_RADIUS:
        raise GeocrustError(f"the layers are {edges[-1]:g} km thick, which is more than the Earth's radius.")
    middles = np.r_[(edges[:-1] + edges[1:]) / 2, edges[-1]]
    stretch = _EARTH_RADIUS / (_EARTH_RADIUS - middles)
    flat_edges = -_EARTH_RADIUS * np.log1p(-edges / _EARTH_RADIUS)
    thickness = np.diff(flat_edges, append=flat_edges[-1])
    return np.array([thickness, vp * stretch, vs * stretch, density / stretch**density_power]), source


def _relaxed(layers: np.ndarray, qs: np.ndarray, period: float) -> np.ndarray:
    """The layers at a period T, s, from those at 1 s, for a constant Q (Kanamori and Anderson 1977).

        v(T) = v(1 s) [1 − ln(T) / πQ]

    Nothing is lost in compression, so 1/Qp = (4/3) (Vs/Vp)² / Qs.
    """
    thickness, vp, vs, density = layers
    loss_s = math.log(period) / (math.pi * qs)
    loss_p = 4 / 3 * (vs / vp) ** 2 * loss_s
    return np.array([thickness, vp * (1 - loss_p), vs * (1 - loss_s), density])
