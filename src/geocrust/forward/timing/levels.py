"""Where a layer's levels lie in the mesh, and the velocity that stands for the rock around each.

Young sediments double their velocity within metres of the ground. Even levels cannot follow that: a level's
value would be taken for that of its whole cell. So levels crowd where the velocity changes fast, and what is
finer still is averaged in slowness, which keeps the time across it.
"""

import numpy as np

from geocrust.core.model.grid import step_count
from geocrust.core.model.layered import Columns, Model

AIR = -1
"""The layer of the levels above the ground."""

_CONTRAST = 0.05  # a layer gets an even level for each such change in ln v from its top to its base,
_MOST_EVEN = 12  # up to so many
_STEEP = 0.12  # levels crowd where ln v changes by more than this in a step of 1 km; less on a finer mesh
_FINEST = 1 / 40  # of the mesh's vertical step: the closest that they crowd
_GROWTH = 0.4  # a step is at most this share longer than its neighbour, so that differences keep their order
_MOST_EXTRA = 24  # levels that crowding may add to a layer
_TRIAL_COLUMNS = 48
_TRIAL_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2  # close together at the top and the base
_SUBSAMPLES = 4  # in each half of a cell


def level_fractions(
    model: Model, k: int, lon: np.ndarray, lat: np.ndarray, top: np.ndarray, base: np.ndarray, step: float
) -> np.ndarray:
    """The levels of layer `k`, as fractions of its thickness from 0 to 1. All columns have the same.

    Args:
        lon, lat, top, base: Each column's place, and the depths (km) between which the levels lie.
        step: The largest vertical step, km.
    """
    thickness = base - top
    count = step_count(thickness.max(), step)
    names = [] if k == AIR else [name for name in ("vp", "vs") if name in model.layers[k].fields]
    if not names:
        return np.linspace(0, 1, count + 1)

    # Columns of every thickness stand for the others.
    present = np.flatnonzero(thickness > 1e-3)
    ranks = np.unique(np.linspace(0, len(present) - 1, _TRIAL_COLUMNS).round().astype(int))
    trial = present[np.argsort(thickness[present], kind="stable")[ranks]]
    columns = model.columns(lon[trial], lat[trial])
    depth = top[trial, None] + np.outer(thickness[trial], _TRIAL_FRACTIONS)
    velocity = np.array([columns.values(name, depth, layer=k) for name in names])
    log_velocity = np.log(np.where(velocity > 0, velocity, np.nan))  # (wave, column, fraction)

    contrast = np.nan_to_num(np.abs(log_velocity[0, :, -1] - log_velocity[0, :, 0])).max()
    count = max(count, int(np.clip(np.ceil(contrast / _CONTRAST), 2, _MOST_EVEN)))
    change = np.nan_to_num(np.abs(np.diff(log_velocity))).max(axis=(0, 1))
    allowed = _STEEP * min(step, 2.0) ** 0.5
    return _crowded(change / allowed, count, finest=_FINEST * step / thickness.max())


def _crowded(needed: np.ndarray, count: int, finest: float) -> np.ndarray:
    """Fractions that are at most 1 / `count` apart, and closer where steps are `needed`.

    Args:
        needed: How many steps each interval of the trial fractions should hold.
        finest: The shortest step, as a fraction.
    """
    widths = np.diff(_TRIAL_FRACTIONS)
    middles = _TRIAL_FRACTIONS[:-1] + widths / 2
    wanted = np.minimum(np.maximum(widths / np.maximum(needed, 1e-12), finest), 1 / count)
    if wanted.min() > 0.5 / count:
        return np.linspace(0, 1, count + 1)
    steps = (wanted + _GROWTH * np.abs(middles[:, None] - middles)).min(axis=1)
    extra = widths / steps - widths * count
    extra *= min(1.0, _MOST_EXTRA / extra.sum())
    level = np.r_[0, np.cumsum(widths * count + extra)]
    return np.interp(np.linspace(0, level[-1], int(np.ceil(level[-1])) + 1), level, _TRIAL_FRACTIONS)


def level_velocities(columns: Columns, k: int, name: str, depth: np.ndarray) -> np.ndarray:
    """The velocity (km/s) at each level of layer `k`, for depths shaped (columns, levels).

    It is the velocity at the level, corrected for the detail that a straight line between levels misses:

        1 / v = 1 / v(z) + ⟨1 / v − 1 / v_line⟩,    averaged over the half cells above and below

    So a linear gradient keeps its values, at an interface too, where a head wave runs at just that speed.
    """
    at_levels = columns.values(name, depth, layer=k)
    if len(columns.model.layers[k].fields[name].axis) < 2:
        return at_levels
    thickness = np.diff(depth, axis=1)
    rise = np.diff(at_levels, axis=1)
    missed = np.zeros_like(at_levels)  # s
    with np.errstate(divide="ignore", invalid="ignore"):
        for share in (np.arange(2 * _SUBSAMPLES) + 0.5) / (2 * _SUBSAMPLES):
            true = columns.values(name, depth[:, :-1] + share * thickness, layer=k)
            line = at_levels[:, :-1] + share * rise
            nearer = missed[:, :-1] if share < 0.5 else missed[:, 1:]
            nearer += (1 / true - 1 / line) * thickness / (2 * _SUBSAMPLES)
        padded = np.pad(thickness, ((0, 0), (1, 1)))
        around = np.maximum((padded[:, :-1] + padded[:, 1:]) / 2, 1e-9)
        return 1 / (1 / at_levels + missed / around)
