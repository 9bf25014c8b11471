"""From a quantity's sources to values and errors on the grid's nodes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.model.filling import nearest_filled
from geocrust.core.model.grid import Grid
from geocrust.core.model.projection import Projection, wrap
from geocrust.core.plugin import Interpolator
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.registry import create, registry
from geocrust.core.runtime.run import note, warn
from geocrust.workflows import estimation
from geocrust.workflows.recipe.schema import Quantity
from geocrust.workflows.recipe.sources import Need, read_source

_SHOWN = 20_000  # data kept in the model, for its figures


class Gridded(NamedTuple):
    """Values and errors shaped (depth, y, x); which columns are well resolved; tables to keep."""

    value: np.ndarray
    sigma: np.ndarray
    resolved: np.ndarray
    tables: dict[str, pd.DataFrame]


def interpolator_for(quantity: Quantity, name: str) -> Interpolator:
    choice = quantity.interpolator
    method = choice.name if choice else "linear" if name == "top" else "kriging"
    options = (choice.model_extra or {}) if choice else {}
    return create(Interpolator, method, {**registry().find(Interpolator, method).recipe_defaults, **options})


def grid_sources(quantity: Quantity, need: Need, label: str, levels: np.ndarray) -> Gridded:
    """`levels` are the depths of the nodes, used if the data have depths."""
    grid, region = need.frame.grid, need.frame.region
    metric = Projection.local(*region.centre) if grid.projection.geographic else grid.projection
    rows, averaged = _gather(quantity, need, metric)
    solid = "depth" in rows
    if solid and quantity.datum == "top":
        rows["depth"] -= need.frame.columns(rows["lon"], rows["lat"]).surfaces[:, 0]
    positions = np.column_stack(
        [*metric.forward(rows["lon"], rows["lat"]), *([rows["depth"]] if solid else [])]
    )
    samples = estimation.prepared(positions, rows["value"].to_numpy(), rows["sigma"].to_numpy(), label)
    interpolator = interpolator_for(quantity, need.name)
    fit = interpolator.fit(samples)
    score = None if averaged else estimation.cross_validate(interpolator, fit, samples, 10)
    note(
        f"{label}: {len(samples):,} points; {fit.description or interpolator.name}"
        + (f"\n  {score}" if score else "")
    )
    nodes = np.column_stack([a.ravel() for a in metric.forward(*grid.lonlat)])
    targets = (
        np.column_stack([np.tile(nodes, (len(levels), 1)), levels.repeat(len(nodes))]) if solid else nodes
    )
    value, sigma, _ = (
        a.reshape(-1, *grid.shape) for a in estimation.estimate_at(interpolator, fit, samples, targets, score)
    )
    beyond = np.isnan(value).all(axis=0)
    if beyond.all():
        raise GeocrustError(f"the data do not reach the region. Use kriging, or data that surround {region}.")
    if (gaps := beyond & region.contains(*grid.lonlat)).any():
        warn(
            f"{label}: {gaps.sum():,} nodes lie outside the data, where {interpolator.name} gives "
            "nothing. They take the nearest value."
        )
    value, sigma = (_smoothed(nearest_filled(a, grid.spacing), grid, quantity.smooth) for a in (value, sigma))
    # By default a node is poorly resolved where its error comes close to that far from all data.
    sampled = (levels >= positions[:, -1].min()) & (levels <= positions[:, -1].max())
    typical = np.median(sigma[sampled] if solid and sampled.any() else sigma, axis=0)
    far = np.mean(positions, axis=0, keepdims=True) + np.array([1e4, 0, 0])[: positions.shape[1]]
    ignorance = fit.predict(far).sigma
    scatter = (
        np.sqrt(2) * samples.values.std()
        if ignorance is None
        else min(ignorance[0], 1.2 * samples.values.std())
    )
    limit = quantity.resolved_below or max(0.85 * scatter, 1.02 * np.min(typical) + 1e-9)
    tables = (
        {"data": rows.iloc[:: len(rows) // _SHOWN + 1].reset_index(drop=True)} if need.name != "top" else {}
    )
    tables |= {} if fit.variogram is None else {"variogram": fit.variogram}
    return Gridded(value, sigma, ~beyond & ~(typical > limit), tables)


def _gather(quantity: Quantity, need: Need, metric: Projection) -> tuple[pd.DataFrame, bool]:
    """All the sources' rows, background ones only where there are no others; and whether any were averaged."""
    from scipy.spatial import KDTree

    parts: list[pd.DataFrame] = []
    averaged = False
    for source in sorted(quantity.sources, key=lambda source: source.beyond is not None):
        rows = read_source(source, need).drop(columns="model", errors="ignore")
        if source.average or (source.average is None and need.name == "top"):
            means = _block_means(rows, need.frame.grid, always=bool(source.average))
            rows, averaged = means, averaged or means is not rows
        if source.beyond and parts and len(rows):
            others = pd.concat(parts)
            tree = KDTree(np.column_stack(metric.forward(others["lon"], others["lat"])))
            rows = rows[
                tree.query(np.column_stack(metric.forward(rows["lon"], rows["lat"])))[0] > source.beyond
            ]
        parts += [rows] if len(rows) else []
    if not parts:
        raise GeocrustError(
            f"no data lie in or near the region {need.frame.region}. Check the sources and the region."
        )
    if len({"depth" in rows for rows in parts}) > 1:
        raise GeocrustError("some sources have depths and some do not. Give all a depth column, or none.")
    return pd.concat(parts, ignore_index=True), averaged


def _block_means(rows: pd.DataFrame, grid: Grid, always: bool) -> pd.DataFrame:
    """The mean of the data in each node's cell, placed at the node. Data sparser than the grid stay as they are."""
    x, y = grid.projection.forward(rows["lon"], rows["lat"])
    x = wrap(x, grid.x.mean()) if grid.projection.geographic else x
    dx, dy = grid.x[1] - grid.x[0], grid.y[1] - grid.y[0]
    cells = rows.assign(i=np.round((x - grid.x[0]) / dx), j=np.round((y - grid.y[0]) / dy))
    groups = cells.groupby(["i", "j", *(["depth"] if "depth" in rows else [])], as_index=False)
    if not len(rows) or (not always and len(rows) < 2 * groups.ngroups):
        return rows
    means = groups[["value", "sigma"]].mean()
    means = means[means["i"].between(-2, len(grid.x) + 1) & means["j"].between(-2, len(grid.y) + 1)]
    lon, lat = grid.projection.inverse(grid.x[0] + dx * means["i"], grid.y[0] + dy * means["j"])
    return means.drop(columns=["i", "j"]).assign(lon=lon, lat=lat)


def _smoothed(values: np.ndarray, grid: Grid, width: float) -> np.ndarray:
    """A horizontal Gaussian filter whose full width is six standard deviations, as in GMT."""
    if not width:
        return values
    from scipy.ndimage import gaussian_filter

    sigma = (0, width / 6 / grid.spacing[1], width / 6 / grid.spacing[0])
    weights = gaussian_filter(np.ones_like(values[:1]), sigma, mode="constant")
    return gaussian_filter(values, sigma, mode="constant") / weights
