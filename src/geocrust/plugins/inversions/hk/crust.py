"""The crusts whose waveforms are fitted: sediment with a gradient, one or two layers of rock, and the mantle.

A crust is a row of unknowns, so that thousands are tried at once. Whole parts are switched off by a zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geocrust import FlatLayers

(
    THICKNESS,  # km, from the station to the Moho
    VPVS,  # of the rock between the sediment and the Moho
    MOHO_STEP,  # ln of the ratio of Vs across the Moho; 0 for no Moho
    SEDIMENT_TIME,  # s, of a vertical S wave through the sediment; 0 for no sediment
    SEDIMENT_VS,  # ln of its mean Vs in km/s
    SEDIMENT_GRADIENT,  # ln of the ratio of Vs at its base to that at its top
    SEDIMENT_VP,  # ln of the ratio of its Vp to the usual one for its Vs
    SEDIMENT_DENSITY,  # the same for its density
    UPPER_SHARE,  # the share of the rock's S time that lies above the interface within it
    INNER_STEP,  # ln of the ratio of Vs across that interface; 0 for none
    INNER_VPVS,  # the same for Vp/Vs
    DECAY,  # 1/s: attenuation and roughness weaken later arrivals by exp(−decay × time)
    PULSE,  # ln of the ratio of the pulse's Gaussian a to the stated one
) = range(13)
UNKNOWNS = 13
MOHO = [THICKNESS, VPVS, MOHO_STEP]
SEDIMENT = [SEDIMENT_TIME, SEDIMENT_VS, SEDIMENT_GRADIENT, SEDIMENT_VP, SEDIMENT_DENSITY]
INNER = [UPPER_SHARE, INNER_STEP, INNER_VPVS]

THICKEST_SEDIMENT = 12.0  # km
FASTEST_SEDIMENT = 3.0  # km/s, of S
THINNEST_ROCK = 3.0  # km
SEDIMENT_LAYERS = 4  # the steps that stand for its gradient
_SUBLAYERS = (np.arange(SEDIMENT_LAYERS) + 0.5) / SEDIMENT_LAYERS - 0.5
_MANTLE_VPVS = 1.79
_FASTEST_MANTLE = 8.6  # km/s, of P
_BROCHER_VP = (-0.0251, 0.2683, -0.8206, 2.0947, 0.9409)  # Vp from Vs in km/s (Brocher 2005, eq. 9)

# Each unknown's least value, greatest value, usual value, and standard deviation about that.
_EXPECTED = {
    THICKNESS: (0.0, 0.0, 35.0, 100.0),
    VPVS: (0.0, 0.0, 1.76, 0.09),
    MOHO_STEP: (0.04, 0.45, 0.19, 0.07),
    SEDIMENT_TIME: (0.03, 8.0, 1.0, 10.0),
    SEDIMENT_VS: (np.log(0.25), np.log(FASTEST_SEDIMENT), np.log(1.5), 0.7),
    SEDIMENT_GRADIENT: (0.0, 2.0, 0.4, 0.6),
    SEDIMENT_VP: (-0.4, 0.4, 0.0, 0.12),
    SEDIMENT_DENSITY: (-0.35, 0.2, 0.0, 0.08),
    UPPER_SHARE: (0.15, 0.92, 0.5, 0.5),
    INNER_STEP: (0.01, 0.3, 0.07, 0.06),
    INNER_VPVS: (-0.12, 0.12, 0.01, 0.03),
    DECAY: (0.0, 0.12, 0.01, 0.025),
    PULSE: (-0.7, 0.7, 0.0, 0.1),
}


class Basin(NamedTuple):
    """The sediment that a model has under a station: km, and its mean Vs and Vp in km/s."""

    thickness: float
    vs: float
    vp: float


@dataclass(frozen=True, eq=False)
class Expectations:
    """What is known before the waveforms: each unknown's limits, and a normal distribution within them."""

    least: np.ndarray
    most: np.ndarray
    usual: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(
        cls, thickness: np.ndarray, vpvs: np.ndarray, basin: Basin | None, pulse_known: bool
    ) -> "Expectations":
        """For the axes of the H–κ grid, and the sediment of a model, if there is one."""
        least, most, usual, spread = np.array([_EXPECTED[k] for k in range(UNKNOWNS)]).T
        least[[THICKNESS, VPVS]] = max(thickness[0], THINNEST_ROCK), vpvs[0]
        most[[THICKNESS, VPVS]] = thickness[-1], vpvs[-1]
        if not pulse_known:
            spread[PULSE] = 0.4
        if basin is not None:
            usual[SEDIMENT_TIME] = basin.thickness / basin.vs
            usual[SEDIMENT_VS] = np.log(basin.vs)
            usual[SEDIMENT_VP] = np.log(basin.vp / np.polyval(_BROCHER_VP, basin.vs))
            spread[SEDIMENT_TIME] = 0.3 * usual[SEDIMENT_TIME] + 0.1
            spread[[SEDIMENT_VS, SEDIMENT_VP]] = 0.15, 0.08
        return cls(least, most, np.clip(usual, least, most), spread)

    def bare(self) -> np.ndarray:
        """Uniform rock, with no sediment and no interface."""
        crust = self.usual.copy()
        crust[[MOHO_STEP, SEDIMENT_TIME, INNER_STEP]] = 0
        return crust


def in_use(crusts: np.ndarray) -> np.ndarray:
    """Which unknowns of each crust have any effect."""
    used = np.ones(crusts.shape, dtype=bool)
    for part, switch in ((MOHO, MOHO_STEP), (SEDIMENT, SEDIMENT_TIME), (INNER, INNER_STEP)):
        used[..., part] = crusts[..., [switch]] > 0
    return used


def sediment_thickness(crusts: np.ndarray) -> np.ndarray:
    """km."""
    return crusts[..., SEDIMENT_TIME] * np.exp(crusts[..., SEDIMENT_VS])


def layers_of(crusts: np.ndarray, rock_vp: float) -> np.ndarray:
    """The layers of each crust: four of sediment, two of rock, and the mantle.

    The layers of each part keep its vertical travel times, so that its velocities are means over time.

    Args:
        crusts: Shaped (crusts, unknowns).
        rock_vp: The mean Vp between the sediment and the Moho, km/s.

    Returns:
        Thickness (km), Vp, Vs (km/s) and density (g/cm³), shaped (crusts, 4, layers).
    """
    column = crusts.T[:, :, None]
    sediment = sediment_thickness(crusts)[:, None]

    # Steps of equal time whose Vs grows by one factor make a gradient that is linear in depth.
    growth = np.exp(column[SEDIMENT_GRADIENT] * _SUBLAYERS)
    growth /= growth.mean(axis=1, keepdims=True)
    rock_vs = rock_vp / column[VPVS]
    soft_vs = np.minimum(np.exp(column[SEDIMENT_VS]) * growth, rock_vs)
    soft_vp = np.polyval(_BROCHER_VP, soft_vs) * np.exp(column[SEDIMENT_VP])
    soft_vp = np.maximum(np.minimum(soft_vp, rock_vp), 1.5 * soft_vs)
    soft_density = 1.74 * soft_vp**0.25 * np.exp(column[SEDIMENT_DENSITY])  # Gardner et al. (1974)
    soft = [sediment * growth / len(_SUBLAYERS), soft_vp, soft_vs, soft_density]

    layered = column[INNER_STEP] > 0
    lower = np.array([0.0, 1.0])
    time_shares = np.where(layered, np.abs(lower - column[UPPER_SHARE]), lower)
    vs_ratios = np.exp(column[INNER_STEP] * lower)
    vs_ratios /= (time_shares * vs_ratios).sum(axis=1, keepdims=True)
    depth_shares = time_shares * vs_ratios
    vp_ratios = vs_ratios * np.exp(layered * column[INNER_VPVS] * lower)
    vp = rock_vp * vp_ratios * (depth_shares / vp_ratios).sum(axis=1, keepdims=True)
    vs = rock_vs * vs_ratios
    thickness = np.maximum(column[THICKNESS] - sediment, THINNEST_ROCK) * depth_shares
    rock = [thickness, vp, vs, FlatLayers.usual_density(vp)]

    mantle_vs = vs[:, 1:] * np.exp(column[MOHO_STEP])
    mantle_vp = np.maximum(np.minimum(_MANTLE_VPVS * mantle_vs, _FASTEST_MANTLE), 1.5 * mantle_vs)
    mantle_vp = np.where(column[MOHO_STEP] > 0, mantle_vp, vp[:, 1:])
    mantle = [0 * mantle_vs, mantle_vp, mantle_vs, FlatLayers.usual_density(mantle_vp)]
    return np.stack([np.hstack(parts) for parts in zip(soft, rock, mantle, strict=True)], axis=1)
