"""Keeping sources away from the places at which fm3d fails.

It first marches through a finer box about each source. If every node of an interface in that box is past the
critical angle, the layer beneath gets no times, and the run stops or traces no rays.
"""

import numpy as np
import pandas as pd

from geocrust.core.model.projection import KM_PER_DEGREE, Region
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import warn
from geocrust.io.fmtomo.grids import REFINEMENT, Propagation, SplineModel
from geocrust.io.fmtomo.splines import RADIUS

_REFINED_CELLS = (10, 9, 11, 8, 12, 7, 13, 6, 5)
_UNDER = 0.06  # depth steps; from nearer beneath an interface, steep rays are lost


def clear_of_interfaces(events: pd.DataFrame, model: SplineModel, grid: Propagation) -> pd.DataFrame:
    """The events, each on the surface or far enough inside its layer. On an interface, that is the deeper one."""
    lon, lat, depth = (events[name].to_numpy() for name in ("lon", "lat", "depth"))
    surfaces, rows, least = model.depths(lon, lat), np.arange(len(events)), 2.5 * grid.tolerance
    usable = (np.diff(surfaces, axis=1) > 2 * least) & (surfaces[:, 1:] > depth[:, None] + 1e-6)
    layer = np.where(usable.any(axis=1), usable.argmax(axis=1), usable.shape[1] - 1)
    top, base = surfaces[rows, layer], surfaces[rows, layer + 1]
    highest = top + np.where(top > surfaces[:, 0] + least, _UNDER * grid.depth_step, least)
    lowest = np.minimum(base - least, _steep_enough(events, layer, surfaces, model, grid))
    moved = np.where(
        highest <= lowest, np.clip(depth, highest, lowest), np.clip(depth, top + least, base - least)
    )
    moved = np.where((layer == 0) & (depth < top + least), top, moved)
    if (far := np.abs(moved - depth) > 0.03).any():
        warn(
            f"{far.sum()} events are too near an interface for fm3d, and are moved away from it by up to "
            f"{1000 * np.abs(moved - depth).max():.0f} m: {listing(list(events['event'][far]))}. "
            "It may still trace no rays from them."
        )
    inner = Region(grid.lon[2], grid.lon[-3], grid.lat[2], grid.lat[-3])
    thin = (base - top < 2 * grid.depth_step) | (highest > lowest)
    _warn_of(events, thin, "in a layer that is under two depth steps thick", "Use a closer --spacing.")
    _warn_of(events, ~inner.contains(lon, lat), "within two cells of the edge", "Widen --region.")
    return events.assign(depth=moved)


def _steep_enough(
    events: pd.DataFrame, layer: np.ndarray, surfaces: np.ndarray, model: SplineModel, grid: Propagation
) -> np.ndarray:
    """The depth above which each source reaches a node of every deeper interface within the critical angle."""
    lon, lat, depth = (events[name].to_numpy() for name in ("lon", "lat", "depth"))
    offsets = []
    for values, axis in ((lon, grid.lon), (lat, grid.lat)):
        step = (axis[1] - axis[0]) / REFINEMENT
        offsets.append(KM_PER_DEGREE * ((values - axis[0] + step / 2) % step - step / 2))
    distance, lowest = (
        np.hypot(offsets[0] * np.cos(np.radians(lat)), offsets[1]),
        np.full(len(events), np.inf),
    )
    for splines in model.velocities.values():
        own = np.array([spline.at(RADIUS - depth, lat, lon) for spline in splines])[
            layer, np.arange(len(layer))
        ]
        for k, spline in enumerate(splines):
            contrast = spline.at(RADIUS - surfaces[:, k], lat, lon) / own
            height = 1.3 * distance * np.sqrt(np.maximum(contrast**2 - 1, 0))  # with room for a dip
            lowest = np.where(k > layer, np.minimum(lowest, surfaces[:, k] - height), lowest)
    return lowest


def refined_cells(events: pd.DataFrame, model: SplineModel, grid: Propagation) -> int:
    """A size of box that no interface enters at its side alone, or as few as can be."""
    levels = (model.depths(*np.meshgrid(grid.lon, grid.lat))[..., 1:-1] - grid.depth[0]) / grid.depth_step
    nodes = [
        np.rint((events[name] - axis[0]) / (axis[1] - axis[0])).astype(int)
        for name, axis in grid._asdict().items()
    ]

    def clipped(cells: int) -> np.ndarray:
        found = []
        for k, j, i in zip(*nodes, strict=True):
            box = levels[max(j - cells, 0) : j + cells + 1, max(i - cells, 0) : i + cells + 1]
            found.append(((box.min(axis=(0, 1)) < k + cells + 0.1) & (levels[j, i] > k + cells - 0.3)).any())
        return np.array(found, dtype=bool)

    best = min(_REFINED_CELLS, key=lambda cells: clipped(cells).sum())
    remedy = "If it does, export those by themselves."
    _warn_of(events, clipped(best), "where an interface clips the finer grid about them", remedy)
    return best


def _warn_of(events: pd.DataFrame, risky: np.ndarray, where: str, remedy: str) -> None:
    if risky.any():
        names = listing(list(events["event"][risky]))
        warn(f"{risky.sum()} events lie {where}, so fm3d may stop or trace no rays: {names}. {remedy}")
