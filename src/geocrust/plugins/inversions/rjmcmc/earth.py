"""What the real Earth does to a dispersion curve that flat, elastic, isotropic layers do not.

Each effect is a few per cent at most, and hardly changes from draw to draw. So it is worked out once, for a smooth
model that fits the curves, and costs the chains nothing (the approximation error of Kaipio and Somersalo 2007):

    observed = layers' velocity × correction + G θ + errors

The correction holds the Earth's curvature, attenuation, and the mantle's mean rise in speed. θ holds the unknown
departures of the deep mantle from the half-space, and the radial anisotropy. Their prior is Gaussian, so they are
integrated out, which adds G Cov(θ) Gᵀ to the covariance of the errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust import FlatLayers
from geocrust.forward import dispersion
from geocrust.plugins.inversions.rjmcmc.misfit import WATER_DENSITY, WATER_VP
from geocrust.plugins.inversions.rjmcmc.sites import Site

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

_LAYERS = 8  # in the smooth model, above its half-space
_VPVS = 1.76
_DEEP_TOPS = 1.3 ** np.arange(10)  # in units of --max-depth
_DEEPEST = 700.0  # km
# Depth (km), and Vs over that of the uppermost mantle, rounded from ak135 (Kennett et al. 1995).
_MANTLE_RISE = np.array([(210, 1.0), (410, 1.08), (411, 1.13), (660, 1.245), (661, 1.32)]).T
# In ln(depth), the distances over which the departures lose their likeness.
_DEEP_LIKENESS = 0.7
_ANISOTROPY_LIKENESS = 1.5
_NUDGE = 0.005  # of Vs, for a finite difference


class Departure(NamedTuple):
    """Unknown relative changes of Vs in a stack of layers.

    Args:
        tops: km below the station.
        mean: Vs there over the half-space's, before any change. For anisotropy it is 1.
        covariance: The prior's.
        sensitivity: For each curve that feels them, G: km/s, shaped (periods, layers).
    """

    tops: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    sensitivity: dict[str, np.ndarray]


@dataclass(frozen=True)
class RealEarth:
    """For each curve, the factor on the layers' velocities; and the `deep_mantle` and `anisotropy`, if any."""

    corrections: dict[str, np.ndarray]
    departures: dict[str, Departure]


def with_water(rock: np.ndarray, water: float) -> np.ndarray:
    """Rows of thickness, Vp, Vs and density, beneath this many km of water."""
    return np.column_stack([[water, WATER_VP, 0, WATER_DENSITY], rock]) if water else rock


def predict(layers: np.ndarray, curve: pd.DataFrame, **physics: Any) -> np.ndarray:
    """The velocities of these layers at a curve's periods, km/s."""
    thickness, vp, vs, density = layers
    kind = {"wave": curve["wave"].iat[0], "type": curve["type"].iat[0]}
    return dispersion(thickness, vp, vs, density, periods=curve["period"].to_numpy(), **kind, **physics)


def real_earth(site: Site, options: "Rjmcmc") -> RealEarth:
    if not site.curves:
        return RealEarth({}, {})
    tops, vs = _smooth_model(site.curves, options.max_depth, site.water)
    deep_tops = options.max_depth * _DEEP_TOPS
    deep_tops = deep_tops[deep_tops <= _DEEPEST]
    rise = np.interp(deep_tops * np.sqrt(_DEEP_TOPS[1]), *_MANTLE_RISE)
    rise = rise / np.interp(options.max_depth, *_MANTLE_RISE) if options.deep_mantle else np.ones(len(rise))
    whole_tops = np.r_[tops[:-1], deep_tops]
    whole_vs = np.r_[vs[:-1], vs[-1] * rise]

    simple = _stack(tops, vs, site.water)
    whole = _stack(whole_tops, whole_vs, site.water)
    physics = {"spherical": options.spherical, "qs": "prem" if options.attenuation else None}
    # A Love wave that the smooth model barely traps may have no root: it needs no correction either.
    corrections = {
        name: np.nan_to_num(predict(whole, curve, **physics) / predict(simple, curve), nan=1.0)
        for name, curve in site.curves.items()
    }

    slopes = {name: _sensitivity(whole, len(whole_tops), curve) for name, curve in site.curves.items()}
    departures = {}
    if options.deep_mantle:
        covariance = _covariance(deep_tops, options.deep_mantle, _DEEP_LIKENESS)
        deep = {name: slope[:, _LAYERS:] for name, slope in slopes.items()}
        departures["deep_mantle"] = Departure(deep_tops, rise, covariance, deep)
    # The layers' Vs is Vsv if anything measures that. Love waves feel Vsh.
    love = {name: slope for name, slope in slopes.items() if name.startswith("love")}
    if options.anisotropy and love and len(love) < len(site.data_sets):
        covariance = _covariance(
            np.maximum(whole_tops, tops[1] / 2), options.anisotropy, _ANISOTROPY_LIKENESS
        )
        departures["anisotropy"] = Departure(whole_tops, np.ones(len(whole_tops)), covariance, love)
    return RealEarth(corrections, departures)


def _stack(tops: np.ndarray, vs: np.ndarray, water: float) -> np.ndarray:
    vp = _VPVS * vs
    return with_water(np.array([np.diff(tops, append=tops[-1]), vp, vs, FlatLayers.usual_density(vp)]), water)


def _smooth_model(
    curves: Mapping[str, pd.DataFrame], deepest: float, water: float
) -> tuple[np.ndarray, np.ndarray]:
    """The tops and Vs of layers that get faster with depth, and roughly fit the curves."""
    from scipy.optimize import least_squares

    rows = pd.concat(curves.values())
    observed = rows["velocity"].to_numpy()
    sensed = observed * rows["period"].to_numpy() / 3  # km: a third of the wavelength
    tops = np.r_[0, np.geomspace(min(sensed.min() / 2, deepest / 10), deepest, _LAYERS)]
    order = np.argsort(sensed)
    guess = np.maximum.accumulate(np.log(1.1 * np.interp(tops, sensed[order], observed[order])))
    start = np.r_[guess[0], np.diff(guess) + 0.01]

    def misfits(steps: np.ndarray) -> np.ndarray:
        layers = _stack(tops, np.exp(np.cumsum(steps)), water)
        predicted = np.concatenate([predict(layers, curve) for curve in curves.values()])
        return np.r_[np.nan_to_num(predicted / observed - 1, nan=0.3), 0.05 * (steps - start)]

    bounds = (np.r_[-np.inf, np.full(_LAYERS, 1e-3)], np.inf)
    fit = least_squares(misfits, start, bounds=bounds, diff_step=1e-3, ftol=1e-3, max_nfev=30)
    return tops, np.exp(np.cumsum(fit.x))


def _sensitivity(layers: np.ndarray, solid: int, curve: pd.DataFrame) -> np.ndarray:
    """∂velocity / ∂ln Vs of each of the last `solid` layers, with Vp in step: shaped (periods, layers)."""
    before = predict(layers, curve)
    columns = []
    for j in range(-solid, 0):
        nudged = layers.copy()
        nudged[1:3, j] *= 1 + _NUDGE
        columns.append((predict(nudged, curve) - before) / _NUDGE)
    return np.nan_to_num(np.transpose(columns))


def _covariance(depths: np.ndarray, percent: float, likeness: float) -> np.ndarray:
    return (percent / 100) ** 2 * np.exp(-np.abs(np.subtract.outer(*[np.log(depths)] * 2)) / likeness)
