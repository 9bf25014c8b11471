"""Starting models as constant layers."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from geocrust import GeocrustError, Medium, Profile, Stations, note, warn

MOST_LAYERS = 200

_USUAL_TOPS = np.array([0, 2, 4, 6, 8, 10, 12, 15, 18, 21, 25, 30, 35, 40, 50, 60, 80, 100], dtype=float)


def layer_tops(medium: Medium, chosen: Sequence[float], highest: float) -> np.ndarray:
    """The tops that were chosen, or the model's own. The first is raised to the `highest` station's depth."""
    top = np.array(chosen, dtype=float) if len(chosen) else _own_tops(medium)
    if (np.diff(top) <= 0).any():
        raise GeocrustError("--tops takes the layers' tops in km below sea level, each deeper than the last.")
    if len(top) > MOST_LAYERS:
        raise GeocrustError(f"{len(top)} layers are more than picks can resolve. Choose fewer with --tops.")
    if highest < top[0] - 1e-9:
        warn(
            f"a station stands {top[0] - highest:.3g} km above the model's top, so the first layer was "
            "continued up to it."
        )
        top[0] = np.floor(highest * 10) / 10
    return top


def _own_tops(medium: Medium) -> np.ndarray:
    if not isinstance(medium, Profile):
        raise GeocrustError("a 3-D model has no layers to invert for. Give their tops with --tops.")
    pieces = medium.segments
    if "vs" in pieces:
        pieces = pieces[(pieces["vs"] > 0).cummax() | ~(pieces["vs"] > 0).any()]  # no water
    top = pieces["top"].to_numpy(copy=True)
    sloping = pieces.filter(regex="^v[ps]_gradient$").fillna(0).to_numpy().any(axis=1)
    if not sloping.any():
        return top
    jumps = np.r_[top[0], medium.depth[1:][np.diff(medium.depth) == 0]]
    jumps = jumps[(jumps >= top[0]) & (jumps <= max(_USUAL_TOPS[-1], top[0]))]
    clear = np.abs(_USUAL_TOPS[:, None] - jumps).min(axis=1) >= 1
    top = np.union1d(jumps, _USUAL_TOPS[clear & (top[0] < _USUAL_TOPS) & (top[-1] >= _USUAL_TOPS)])
    note(f"The model's gradients were cut into {len(top)} constant layers (see --tops).")
    return top


def averaged(medium: Medium, top: np.ndarray, stations: Stations, vpvs: float | None) -> np.ndarray:
    """Vp and Vs (2, layers) that keep each layer's vertical time, in the mean under the stations.

    A velocity that the model lacks follows from the other by `vpvs`, or is NaN without it.
    """
    edges = np.r_[top, top[-1] + 1e-3]
    lon, lat = (0.0, 0.0) if isinstance(medium, Profile) else (stations.table["lon"], stations.table["lat"])
    velocity = np.full((2, len(top)), np.nan)
    for wave, name in enumerate(("vp", "vs")):
        if name in medium.field_names:
            times = medium.vertical_times(name, lon, lat, edges).reshape(-1, len(top))
            whole = np.isfinite(times).all(axis=1)
            if not whole.any():
                raise GeocrustError(
                    f"a model has no {name} from {top[0]:g} to {top[-1]:g} km under any station. "
                    "Choose other --tops."
                )
            velocity[wave] = np.round(np.diff(edges) / times[whole].mean(axis=0), 6)
    if np.isnan(velocity).all():
        medium.require("vp")
    if vpvs is None:
        return velocity
    velocity = np.where(np.isnan(velocity), velocity[::-1] * [[vpvs], [1 / vpvs]], velocity)
    if not ((velocity[1] > 0) & (velocity[0] > velocity[1])).all():
        raise GeocrustError("a starting model needs Vp above Vs, and Vs above zero, in every layer.")
    return velocity


def layer_names(medium: Medium, top: np.ndarray) -> np.ndarray | None:
    """The name of the starting model's layer in the middle of each, if it names any."""
    if not isinstance(medium, Profile) or (medium.names == "").all():
        return None
    middles = [(upper + lower) / 2 for upper, lower in pairwise([*top, top[-1] + 1e-3])]
    return medium.sample(0, 0, middles, rock=True)["layer"]


def crust_and_mantle(top: np.ndarray, vp: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """Names for layers that had none, if any is as fast as the mantle. Without them, a reader would take it so.

    Args:
        top: The layers' tops, km.
        vp: The result, km/s.
        known: The same where the rays resolve it, and the starting velocity elsewhere.

    Returns:
        "mantle" for the layers from which on both are above `Medium.mantle_vp`, and "crust" for the others.
    """
    fast = vp > Medium.mantle_vp
    if not fast.any():
        return None
    mantle = np.logical_and.accumulate((fast & (known > Medium.mantle_vp))[::-1])[::-1]
    if not mantle.any():
        warn(
            f"Vp exceeds {Medium.mantle_vp} km/s at {top[fast][0]:g} km, but the rays do not show that it stays so "
            "from there down. The model gets no Moho; --mantle KM gives it one where it is used."
        )
    return np.where(mantle, "mantle", "crust")
