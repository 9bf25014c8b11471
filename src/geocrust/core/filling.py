"""Closing a model's gaps, from its own nearest values or from another model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geocrust.core.grid import Grid, step_count
from geocrust.core.limits import require_memory
from geocrust.core.medium import Medium
from geocrust.core.model import Columns, Field, Layer, Model
from geocrust.core.profile import Profile
from geocrust.core.projection import Region


def nearest_filled(values: np.ndarray, spacing: tuple[float, float]) -> np.ndarray:
    """An array (depth, y, x) without NaN: from the nearest node at that depth, or else the nearest level."""
    holes = np.isnan(values)
    if not holes.any() or holes.all():
        return values
    from scipy.ndimage import distance_transform_edt

    filled = values.copy()
    levels = np.flatnonzero(~holes.all(axis=(1, 2)))
    for k in levels[holes.any(axis=(1, 2))[levels]]:
        j, i = distance_transform_edt(holes[k], spacing[::-1], return_distances=False, return_indices=True)
        filled[k] = values[k, j, i]
    return filled[levels[np.abs(levels - np.arange(len(values))[:, None]).argmin(axis=1)]]


def fill_nearest(model: Model, bottom: float, fields: Sequence[str]) -> Model:
    """The model with `fields` at every node, and its last layer reaching `bottom` at least."""
    spacing = model.grid.spacing
    whole = np.where(np.isnan(model.surfaces).any(axis=0), np.nan, model.surfaces)
    surfaces = nearest_filled(whole, spacing).copy()
    surfaces[-1] = np.maximum(surfaces[-1], bottom)
    layers = []
    for layer, base in zip(model.layers, surfaces[1:], strict=True):
        filled = {
            name: replace(item, values=nearest_filled(item.values, spacing)) if name in fields else item
            for name, item in layer.fields.items()
        }
        layers.append(Layer(layer.name, base, filled))
    return replace(model, top=surfaces[0], layers=layers)


def fill_from(
    model: Model, filler: Medium, region: Region, top: float, bottom: float, fields: Sequence[str]
) -> Model:
    """The model, with only `fields`, grown over `region` and down to `bottom` with the values of `filler`.

    Its own nodes keep their values. Sideways its layers go on as the filler's layers of the same name, and
    the Moho as the filler's Moho; beneath it the filler's own layers follow.
    """
    grid, margins = _grown(model.grid, region, len(model.layers) * len(fields) * max(len(model.levels), 100))
    if isinstance(filler, Profile):
        filler = filler.to_model(region, min(top, filler.depth[0]), max(bottom, np.nanmax(model.surfaces)))
    assert isinstance(filler, Model)
    other = filler.columns(*grid.lonlat)

    def grow(values: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(values, (len(values), *model.grid.shape))
        return np.pad(whole, ((0, 0), *margins), constant_values=np.nan)

    own = grow(model.surfaces)
    outside = np.isnan(own).any(axis=0)
    floor = float(np.nanmax(own[-1]))
    surfaces = np.where(outside, _matched_surfaces(model, other, floor).T.reshape(own.shape), own)
    layers = []
    for k, layer in enumerate(model.layers):
        filled = {}
        for name in (name for name in fields if name in layer.fields):
            item = layer.fields[name]
            values = np.where(outside, np.nan, grow(item.values))
            if item.depth is None:
                axis = _levels(float(np.nanmin(surfaces[k])), float(np.nanmax(surfaces[k + 1])))
                item, values = Field(axis, axis), np.repeat(values, len(axis), axis=0)
            depth = item.node_depths(surfaces[0])
            found = _layer_values(other, model, layer, name, depth.reshape(len(depth), -1).T)
            filled[name] = replace(
                item, values=np.where(np.isnan(values), found.T.reshape(values.shape), values)
            )
        layers.append(Layer(layer.name, surfaces[k + 1], filled))
    if model.depth_range(region)[1] < bottom:
        layers += _layers_beneath(other, layers, grid, bottom, fields)
    return Model(grid, surfaces[0], layers, units=model.units, attrs=model.attrs, area=region)


def _levels(top: float, bottom: float) -> np.ndarray:
    return np.linspace(top, max(bottom, top + 1), min(step_count(bottom - top, 0.5), 200) + 1)


def _grown(grid: Grid, region: Region, values_per_node: int) -> tuple[Grid, list[tuple[int, int]]]:
    """The grid continued at its own step over `region`, and the nodes added before and after y and x."""
    x0, x1, y0, y1 = grid.projection.bounds(region)
    if grid.projection.geographic:
        turns = 360 * round((grid.x.mean() - (x0 + x1) / 2) / 360)
        x0, x1 = (grid.x[0], grid.x[-1]) if grid.periodic else (x0 + turns, x1 + turns)
    axes, margins = [], []
    for axis, low, high in ((grid.y, y0, y1), (grid.x, x0, x1)):
        step = float(np.median(np.diff(axis)))
        before, after = (step_count(gap, step) if gap > 0 else 0 for gap in (axis[0] - low, high - axis[-1]))
        axes.append(
            np.r_[axis[0] - step * np.arange(before, 0, -1), axis, axis[-1] + step * np.arange(1, after + 1)]
        )
        margins.append((before, after))
    y, x = axes
    require_memory(32.0 * len(x) * len(y) * values_per_node, f"filling {len(x):,} × {len(y):,} columns")
    return Grid(x, y, grid.projection), margins


def _matched_surfaces(model: Model, other: Columns, floor: float) -> np.ndarray:
    """The filler's counterpart of each of the model's surfaces, shaped (columns, layers + 1)."""
    names, theirs = model.layer_names, other.model.layer_names
    thickness = np.diff(other.surfaces, axis=1)
    wet = [not layer.solid and layer.name not in names for layer in other.model.layers]
    surfaces = np.empty((len(thickness), len(names) + 1))
    surfaces[:, 0] = np.minimum(other.surfaces[:, 0] + thickness[:, wet].sum(axis=1), floor)
    crust = names.index("mantle") if "mantle" in names else len(names)
    moho = np.full(len(thickness), floor)
    if crust < len(names):
        moho[:] = (
            other.surfaces[:, theirs.index("mantle")]
            if "mantle" in theirs
            else np.nanmean(model.surfaces[crust])
        )
    moho = np.clip(moho, surfaces[:, 0], floor)
    # The thickest crustal layer takes up what the layers that both models name leave over.
    main = int(np.argmax(np.nanmean(np.diff(model.surfaces, axis=0), axis=(1, 2))[: max(crust, 1)]))

    def shared(k: int) -> np.ndarray | float:
        return thickness[:, theirs.index(names[k])] if names[k] in theirs else 0.0

    surfaces[:, crust + 1 :] = floor
    surfaces[:, crust] = moho if crust else surfaces[:, 0]
    for k in range(main):
        surfaces[:, k + 1] = np.minimum(surfaces[:, k] + shared(k), moho)
    for k in range(crust - 1, main, -1):
        surfaces[:, k] = np.maximum(surfaces[:, k + 1] - shared(k), surfaces[:, main])
    return surfaces


def _layer_values(other: Columns, model: Model, layer: Layer, name: str, depth: np.ndarray) -> np.ndarray:
    """The filler's values for one of the model's layers, from the same side of the Moho."""
    theirs = other.model.layer_names
    if layer.name in theirs and layer.name in ("water", "ice", "sediments"):
        return other.values(name, depth, layer=theirs.index(layer.name))
    if "mantle" in theirs and "mantle" in model.layer_names:
        moho = other.surfaces[:, theirs.index("mantle"), None]
        deep = model.layer_index(layer.name) >= model.layer_index("mantle")
        depth = np.maximum(depth, moho) if deep else np.minimum(depth, moho - 1e-4)
    return other.values(name, np.minimum(depth, other.surfaces[:, -1:]), rock=True)


def _layers_beneath(
    other: Columns, above: list[Layer], grid: Grid, bottom: float, fields: Sequence[str]
) -> list[Layer]:
    layers, top = [], above[-1].base
    for k, layer in enumerate(other.model.layers):
        base = np.maximum(np.minimum(other.surfaces[:, k + 1].reshape(grid.shape), bottom), top)
        if layer.solid and (base > top).any():
            axis = _levels(float(np.nanmin(top)), float(np.nanmax(base)))
            values = {
                n: Field(other.values(n, axis, layer=k).T.reshape(-1, *grid.shape), axis) for n in fields
            }
            taken = any(known.name == layer.name for known in above)
            layers.append(Layer(f"{layer.name}_fill" if taken else layer.name, base, values))
            top = base
    return layers
