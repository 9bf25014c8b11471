"""A model on other nodes, with its layers kept."""

from dataclasses import replace

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.projection import Region
from geocrust.core.runtime.limits import require_memory


def on_grid(model: Model, grid: Grid) -> Model:
    """The model's surfaces, maps and fields at the nodes of `grid`. Each field keeps its depth axis."""
    items = [item for layer in model.layers for item in layer.fields.values() if item.values.shape[1] > 1]
    levels = sum(len(item.axis) for item in items) + len(model.all_maps)
    require_memory(
        24.0 * levels * len(grid.x) * len(grid.y), f"a model of {len(grid.x):,} × {len(grid.y):,} columns"
    )
    columns = model.columns(*grid.lonlat)

    def moved(k: int, name: str, item: Field) -> Field:
        if item.values.shape[1] == 1:
            return item
        depth = item.axis + columns.surfaces[:, :1] if item.datum == "top" else item.axis
        return replace(item, values=columns.values(name, depth, layer=k).T.reshape(-1, *grid.shape))

    top, *bases = columns.surfaces.T.reshape(-1, *grid.shape)
    layers = [
        Layer(layer.name, base, {name: moved(k, name, item) for name, item in layer.fields.items()})
        for k, (layer, base) in enumerate(zip(model.layers, bases, strict=True))
    ]
    horizons, maps = (
        {name: columns.of_map(values).reshape(grid.shape) for name, values in group.items()}
        for group in (model.horizons, model.maps)
    )
    return replace(model, grid=grid, top=top, layers=layers, horizons=horizons, maps=maps, endless=False)


def on_depths(item: Field, like: Field, top: np.ndarray) -> np.ndarray:
    """A field's values at the depths of another's nodes, in a model with this `top`. They broadcast to those."""
    if len(item.axis) == 1 or (item.datum == like.datum and np.array_equal(item.axis, like.axis)):
        return item.values
    depth = like.axis[:, None, None]
    if item.datum != like.datum:
        depth = depth + np.nan_to_num(top if like.datum == "top" else -top)
    place = np.interp(depth, item.axis, np.arange(len(item.axis)))
    above, below = (
        np.take_along_axis(item.values, k.astype(int), 0) for k in (np.floor(place), np.ceil(place))
    )
    return above + (place % 1) * (below - above)


def nodes_over(grid: Grid, region: Region) -> Grid:
    """The grid's own nodes that cover a region."""
    x0, x1, y0, y1 = grid.projection.bounds(region)
    x = grid.x
    if grid.periodic and x1 - x0 > 360 - 2 * np.diff(x).max():
        x0, x1 = x[0], x[-1]
    elif grid.periodic:
        x = np.unique(np.concatenate([x + turn for turn in (-720, -360, 0, 360, 720)]).round(9))
    elif grid.projection.geographic:
        x = x + 360 * round(((x0 + x1) / 2 - x.mean()) / 360)

    def covering(axis: np.ndarray, low: float, high: float) -> np.ndarray:
        first = np.clip(np.searchsorted(axis, low, side="right") - 1, 0, len(axis) - 2)
        return axis[first : max(np.searchsorted(axis, high) + 1, first + 2)]

    return Grid(covering(x, x0, x1), covering(grid.y, y0, y1), grid.projection, grid.cells)
