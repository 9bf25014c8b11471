"""The sources that are models, as one function of position with an error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from geocrust.core.model.grid import Grid
from geocrust.core.model.projection import Projection, Region, wrap
from geocrust.workflows.recipe.parts import Part

_FADE = 0.05  # of a model's width: the least distance over which it fades out beyond its edge
_DEPTH_FADE = 0.2  # and of its range of depths, above and below it
_OVERSHOOT = 0.1  # of the range of its values: how far its gradient may carry them


class Values(NamedTuple):
    """A model at points; its stated error, or NaN; and `cover`, which falls from 1 to 0 beyond its nodes."""

    value: np.ndarray
    sigma: np.ndarray
    cover: np.ndarray


def ramp(distance: np.ndarray, beyond: float) -> np.ndarray:
    """The share of a background: 0 within half of `beyond` km of other data, rising smoothly to 1 at `beyond`."""
    t = np.clip(2 * distance / beyond - 1, 0, 1)
    return t * t * (3 - 2 * t)


def places_and_depths(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scattered positions (n, 2 or 3), as `at` takes them."""
    return positions[:, :2], positions[:, 2:] if positions.shape[1] == 3 else np.zeros((1, 1))


class ModelSource:
    """One model, linear between its nodes. Above and below a column's nodes, its mean gradient goes on."""

    def __init__(self, part: Part, metric: Projection) -> None:
        self.part = part
        self.metric = metric
        places, first, site = np.unique(
            part.positions[:, 0] + 1j * part.positions[:, 1], return_index=True, return_inverse=True
        )
        self.places = np.column_stack([places.real, places.imag])
        self.lonlat = part.rows[["lon", "lat"]].to_numpy(float)[first].T
        self.tree = KDTree(self.places)
        self.spacing = self.tree.query(self.places, [min(5, len(places))])[0][:, 0]
        depth = part.positions[:, 2] if part.positions.shape[1] == 3 else np.zeros(len(site))
        order = np.lexsort((depth, site))
        self.site = site[order]
        self.depth = depth[order]
        self.value = part.rows["value"].to_numpy(float)[order]
        self.sigma = part.rows["sigma"].to_numpy(float)[order]
        if not np.isnan(self.sigma).all():
            self.sigma = np.nan_to_num(self.sigma, nan=float(np.nanmax(self.sigma)))
        count = np.bincount(self.site)
        self.bottom = self.depth[np.cumsum(count) - 1]
        self.top = self.depth[np.cumsum(count) - count]
        below_middle = self.depth - (np.bincount(self.site, self.depth) / count)[self.site]
        self.gradient = float(below_middle @ self.value / max(below_middle @ below_middle, 1e-12))
        level = np.unique(self.depth.round(), return_inverse=True)[1]
        flattened = self.value - self.gradient * self.depth
        self.anomaly = (flattened - (np.bincount(level, flattened) / np.bincount(level))[level]).round(9)
        """Each node's value less the mean at its depth."""

    def at(self, places: np.ndarray, depths: np.ndarray) -> Values:
        """The model under places (m, 2), at depths (m, k) or (1, k). The results are shaped (m, k)."""
        distance, nearest = self.tree.query(places)
        sites, weights = self._corners(places, nearest)
        stride = np.ptp(self.depth) + 1  # lays the columns end to end, for one call of np.interp
        keys = self.site * stride + self.depth
        value, sigma, outside = np.zeros((3, len(places), depths.shape[1]))
        for site, weight in zip(sites.T[..., None], weights.T[..., None], strict=True):
            inside = np.clip(depths, self.top[site], self.bottom[site])
            value += weight * (
                np.interp(site * stride + inside, keys, self.value) + self.gradient * (depths - inside)
            )
            sigma += weight * np.interp(site * stride + inside, keys, self.sigma)
            outside += weight * np.abs(depths - inside)
        leeway = _OVERSHOOT * np.ptp(self.value)
        spacing = self.spacing[nearest]
        fade = np.maximum(spacing, _FADE * np.ptp(self.places, axis=0).max() + 1e-3)
        gap = np.hypot((np.maximum(distance - spacing, 0) / fade)[:, None], outside / (_DEPTH_FADE * stride))
        cover = 1 / (1 + gap**4)
        return Values(np.clip(value, self.value.min() - leeway, self.value.max() + leeway), sigma, cover)

    def _corners(self, places: np.ndarray, nearest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns around each place and their weights: bilinear on a geographic grid, else by triangles."""
        lon, lat = self.lonlat
        lon = wrap(lon, Region.around(lon, lat).centre[0])
        (x, i), (y, j) = (np.unique(axis.round(6), return_inverse=True) for axis in (lon, lat))
        if min(len(x), len(y)) > 1 and len(x) * len(y) <= 3 * len(lon):
            site_at = np.full((len(y), len(x)), -1)
            site_at[j, i] = np.arange(len(lon))
            corner, fraction, _ = Grid(x, y).place(*self.metric.inverse(*places.T))
            east, north = fraction.T
            sites = site_at[corner[:, [2, 2, 3, 3]], corner[:, [0, 1, 0, 1]]]
            weights = np.column_stack(
                [(1 - east) * (1 - north), east * (1 - north), (1 - east) * north, east * north]
            )
        else:
            sites, weights = self._triangles(places)
        weights = np.column_stack([np.where(sites < 0, 0, weights), np.full(len(places), 1e-12)])
        return np.column_stack([sites, nearest]), weights / weights.sum(axis=1, keepdims=True)

    def _triangles(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            mesh = Delaunay(self.places)
        except QhullError:  # too few nodes, or all on one line
            return np.empty((len(places), 0), dtype=int), np.empty((len(places), 0))
        triangle = mesh.find_simplex(places)
        transform = mesh.transform[triangle]
        two = np.einsum("mij,mj->mi", transform[:, :2], places - transform[:, 2])
        return np.where(triangle[:, None] < 0, -1, mesh.simplices[triangle]), np.c_[two, 1 - two.sum(axis=1)]


@dataclass(frozen=True)
class Background:
    """All of a quantity's models, averaged by inverse variance. One with `beyond` gives way to those before it.

    Args:
        errors: For each, the error that stands in where it states none.
    """

    models: list[ModelSource]
    errors: list[float]

    def at(self, places: np.ndarray, depths: np.ndarray) -> tuple[Values, np.ndarray]:
        """As `ModelSource.at`; and each model's share, shaped (models, m, k)."""
        found = [model.at(places, depths) for model in self.models]
        sigma = np.array(
            [np.nan_to_num(own.sigma, nan=error) for own, error in zip(found, self.errors, strict=True)]
        )
        cover = np.array([own.cover for own in found])
        distance = np.full(len(places), np.inf)
        for k, model in enumerate(self.models):
            if model.part.beyond:
                cover[k] *= ramp(distance, model.part.beyond)[:, None]
            distance = np.minimum(distance, model.tree.query(places)[0])
        # Where a model's own cover fades, a precise one must not outweigh another that is really there.
        shares = cover**3 / (sigma**2 + 1e-24)
        shares /= shares.sum(axis=0)
        value = np.sum(shares * [own.value for own in found], axis=0)
        covered = np.max([own.cover for own in found], axis=0)
        return Values(value, np.sqrt(np.sum((shares * sigma) ** 2, axis=0)), covered), shares
