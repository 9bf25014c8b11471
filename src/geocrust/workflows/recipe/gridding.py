"""From a quantity's sources to values and errors on the grid's nodes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.model.filling import nearest_filled
from geocrust.core.model.grid import Grid
from geocrust.core.model.projection import Projection
from geocrust.core.model.uncertainty import ErrorTerm
from geocrust.core.plugin import Interpolator
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.registry import create, registry
from geocrust.core.runtime.run import note, warn
from geocrust.workflows.recipe.background import ModelSource
from geocrust.workflows.recipe.combining import Nodes, from_models, interpolated, with_models
from geocrust.workflows.recipe.comparison import background_of, compared
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.parts import kept_apart, pooled, read_parts
from geocrust.workflows.recipe.schema import Quantity

_SHOWN = 20_000  # data kept in the model, for its figures


class Gridded(NamedTuple):
    """A quantity on the grid.

    Args:
        value, sigma: Shaped (depth, y, x), with length 1 where they do not vary.
        terms: How the errors go together.
        resolved: Which columns the measurements resolve.
        measured: Whether any source is measurements.
    """

    value: np.ndarray
    sigma: np.ndarray | None
    terms: tuple[ErrorTerm, ...]
    resolved: np.ndarray | None = None
    measured: bool = False
    tables: dict[str, pd.DataFrame] | None = None


def interpolator_for(quantity: Quantity, name: str) -> Interpolator:
    choice = quantity.interpolator
    method = choice.name if choice else "linear" if name == "top" else "kriging"
    options = (choice.model_extra or {}) if choice else {}
    return create(Interpolator, method, {**registry().find(Interpolator, method).recipe_defaults, **options})


def measured_plane(grid: Grid, centre: tuple[float, float]) -> tuple[Projection, np.ndarray]:
    """The projection in which distances are measured, and the nodes' places in it, shaped (y, x, 2)."""
    if not grid.projection.geographic:
        return grid.projection, np.stack(np.meshgrid(grid.x, grid.y), axis=-1)
    metric = Projection.local(*centre)
    return metric, np.stack(metric.forward(*grid.lonlat), axis=-1)


def grid_sources(quantity: Quantity, need: Need, label: str, levels: np.ndarray) -> Gridded:
    """`levels` are the depths of the nodes, used if the data have depths."""
    grid = need.frame.grid
    metric, plane = measured_plane(grid, need.frame.region.centre)
    parts = read_parts(quantity, need, metric)
    nodes = Nodes(plane, levels if parts[0].positions.shape[1] == 3 else None)
    interpolator = interpolator_for(quantity, need.name)
    if getattr(interpolator, "sill", None) and all(part.model for part in parts):
        parts = [part._replace(model=False) for part in parts]  # a stated variogram takes the nodes as data
    measurements = kept_apart([part for part in parts if not part.model])
    models = [ModelSource(part, metric) for part in parts if part.model]
    data = measurements or kept_apart(parts)
    samples = fit = None
    if measurements or quantity.interpolator:
        samples = pooled(data, label)
        fit = interpolator.fit(samples)
        note(f"{label}: {len(samples):,} points; {fit.description or interpolator.name}")
        checked = not any(part.averaged for part in data)
        found = interpolated(interpolator, fit, samples, nodes, quantity.resolved_below, checked)
    comparison = compared(measurements, models, interpolator, fit, label)
    if models:
        background = background_of(models, comparison, label, bool(measurements))
        if measurements and samples is not None:
            found = with_models(found, samples, background, nodes, label)
        else:
            found = from_models(background, nodes, found if fit else None, quantity.resolved_below)
    _check_reach(np.isnan(found.value).all(axis=0), need, label, interpolator.name)
    value, sigma = (_smoothed(nearest_filled(a, grid.spacing), grid, quantity.smooth) for a in found[:2])
    terms = tuple(replace(term, weight=nearest_filled(term.weight, grid.spacing)) for term in found.terms)
    tables = {}
    if need.name != "top":
        named = [part.rows.assign(source=part.name) if len(data) > 1 else part.rows for part in data]
        rows = pd.concat(named, ignore_index=True)
        tables["data"] = rows.iloc[:: len(rows) // _SHOWN + 1].reset_index(drop=True)
    if fit is not None and fit.variogram is not None:
        tables["variogram"] = fit.variogram
    if len(parts) > 1:
        tables["sources"] = comparison
    return Gridded(value, sigma, terms, found.resolved, bool(measurements), tables)


def _check_reach(empty: np.ndarray, need: Need, label: str, method: str) -> None:
    region = need.frame.region
    if empty.all():
        raise GeocrustError(f"the data do not reach the region. Use kriging, or data that surround {region}.")
    if (gaps := empty & region.contains(*need.frame.grid.lonlat)).any():
        warn(
            f"{label}: {gaps.sum():,} nodes lie outside the data, where {method} gives "
            "nothing. They take the nearest value."
        )


def _smoothed(values: np.ndarray, grid: Grid, width: float) -> np.ndarray:
    """A horizontal Gaussian filter whose full width is six standard deviations, as in GMT."""
    if not width:
        return values
    from scipy.ndimage import gaussian_filter

    sigma = (0, width / 6 / grid.spacing[1], width / 6 / grid.spacing[0])
    weights = gaussian_filter(np.ones_like(values[:1]), sigma, mode="constant")
    return gaussian_filter(values, sigma, mode="constant") / weights
