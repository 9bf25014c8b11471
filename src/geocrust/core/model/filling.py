"""Closing a model's gaps, from its own nearest values or from another model."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geocrust.core.model.grid import Grid, step_count
from geocrust.core.model.layered import Columns, Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import note

DEEPEST_GROUND = 11.0  # km; a model that starts below the deepest trench has left rock out
COVER = ("water", "ice", "sediments")
"""The layers that lie on the crystalline crust."""
_INSIDE = 1e-4  # km; this far above an interface, the upper layer answers


def family(name: str) -> str:
    """What a layer is a part of: `upper_sediments` and `sediments_2` are both `sediments`."""
    return re.sub(r"^(upper|middle|lower)_|(_\d+|_fill)+$", "", name)


def members(model: Model, name: str) -> list[int]:
    """The indices of the layers that answer to a name: the one that has it, and those that are its parts."""
    return [k for k, own in enumerate(model.layer_names) if name in (own, family(own))]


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
    """The model, with only `fields`, grown over `region` and from `top` to `bottom` with `filler`'s values.

    Its own nodes keep their values. Sideways its layers go on as the filler's layers of the same name, and
    the Moho as the filler's Moho; above and beneath it the filler's own layers follow.
    """
    grid, margins = _grown(model.grid, region, len(model.layers) * len(fields) * 100)
    if isinstance(filler, Profile):
        filler = filler.to_model(region, min(filler.depth[0], 0), max(bottom, np.nanmax(model.surfaces)))
    assert isinstance(filler, Model)
    other = _columns_for(filler, grid, region)

    def grow(values: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(values, (len(values), *model.grid.shape))
        return np.pad(whole, ((0, 0), *margins), constant_values=np.nan)

    own = grow(model.surfaces)
    outside = np.isnan(own).any(axis=0)
    surfaces = np.where(outside, _matched_surfaces(model, other).T.reshape(own.shape), own)

    def filled(k: int, name: str, item: Field) -> Field:
        values = np.where(outside, np.nan, grow(item.values))
        if not np.isnan(values).any():
            return replace(item, values=values)
        if _lacks(filler, model.layer_names[k], name):
            note(
                f"--fill has no {name} in the {model.layer_names[k]}, so the model's own nearest values go on."
            )
            return replace(item, values=nearest_filled(values, grid.spacing))
        datum = surfaces[0] if item.datum == "top" else 0.0
        span = np.nanmin(surfaces[k] - datum), min(np.nanmax(surfaces[k + 1] - datum), bottom + 20)
        item = _refined(replace(item, values=values), _levels(*span))
        depth = item.node_depths(surfaces[0]).reshape(len(item.axis), -1).T
        found = _layer_values(other, model, k, name, depth)
        # Holes in the model that lie beneath the filler stay open.
        found[(depth > other.surfaces[:, -1:] + _INSIDE) & ~outside.reshape(-1, 1)] = np.nan
        found = found.T.reshape(item.values.shape)
        return replace(item, values=np.where(np.isnan(item.values), found, item.values))

    layers = [
        Layer(layer.name, base, {n: filled(k, n, item) for n, item in layer.fields.items() if n in fields})
        for k, (layer, base) in enumerate(zip(model.layers, surfaces[1:], strict=True))
    ]
    ground = surfaces[0]
    if np.nanmax(model.top) > max(top, DEEPEST_GROUND):
        ground = np.minimum(other.surfaces[:, 0].reshape(grid.shape), surfaces[0])
        layers = _layers_between(other, ground, surfaces[0], fields) + layers
    if np.nanmin(surfaces[-1]) < bottom:
        layers += _layers_between(other, surfaces[-1], np.maximum(surfaces[-1], bottom), fields)
    return Model(
        grid,
        ground,
        _named_once(layers),
        units=model.units,
        attrs=model.attrs,
        area=region,
        uncertainty=model.uncertainty,
    )


def _columns_for(filler: Model, grid: Grid, region: Region) -> Columns:
    """The filler under each node. It need not reach the nodes beyond the region, which then take its edge."""
    lon, lat = (nodes.ravel() for nodes in grid.lonlat)
    beyond = np.isnan(filler.columns(lon, lat).surfaces).any(axis=1)
    edge = np.clip(wrap(lon, (region.west + region.east) / 2), *region[:2]), np.clip(lat, *region[2:])
    return filler.columns(*np.where(beyond, edge, (lon, lat)))


def _lacks(filler: Model, layer: str, name: str) -> bool:
    """Whether the filler has this layer but no values in it, as EPcrust has the mantle."""
    parts = [filler.layers[k].fields.get(name, Field(np.nan)) for k in members(filler, family(layer))]
    return bool(parts) and all(np.isnan(item.values).all() for item in parts)


def _refined(item: Field, levels: np.ndarray) -> Field:
    """The same field with nodes at these depths too, so that it can follow the filler between its own."""
    if item.depth is None or len(item.depth) == 1:
        return Field(np.repeat(item.values, len(levels), axis=0), levels, item.datum)
    axis = np.union1d(item.depth, levels[np.abs(levels[:, None] - item.depth).min(axis=1) > 0.1])
    place = np.interp(axis, item.depth, np.arange(len(item.depth)))
    above, below = item.values[np.floor(place).astype(int)], item.values[np.ceil(place).astype(int)]
    return Field(above + (place % 1)[:, None, None] * (below - above), axis, item.datum)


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


def _matched_surfaces(model: Model, other: Columns) -> np.ndarray:
    """The filler's counterpart of each of the model's surfaces, shaped (columns, layers + 1)."""
    names, theirs = model.layer_names, other.model.layer_names
    thickness = np.diff(other.surfaces, axis=1)
    floor = np.minimum(np.nanmax(model.surfaces[-1]), other.surfaces[:, -1])
    ground = other.surfaces[:, 0 if "water" in names else _first_solid(other.model)]
    if (start := np.nanmin(model.top)) > DEEPEST_GROUND:
        ground = np.maximum(ground, start)
    surfaces = np.empty((len(thickness), len(names) + 1))
    surfaces[:, 0] = np.minimum(ground, floor)
    crust = names.index("mantle") if "mantle" in names else len(names)
    moho = floor
    if crust < len(names):
        moho = (
            other.surfaces[:, theirs.index("mantle")]
            if "mantle" in theirs
            else np.nanmean(model.surfaces[crust])
        )
    moho = np.clip(moho, surfaces[:, 0], floor)
    # The thickest crustal layer takes up what the layers that both models name leave over.
    main = int(np.argmax(np.nanmean(np.diff(model.surfaces, axis=0), axis=(1, 2))[: max(crust, 1)]))

    def shared(k: int) -> np.ndarray:
        """The filler's thickness of a layer; of a whole family, for the first of its parts that it lacks."""
        parts = members(model, family(names[k]))
        if any(names[part] in theirs for part in parts) and len(parts) > 1:
            return thickness[:, members(other.model, names[k])[:1]].sum(axis=1)
        whole = family(names[k]) if family(names[k]) in COVER and k == parts[0] else names[k]
        return thickness[:, members(other.model, whole)].sum(axis=1)

    surfaces[:, crust + 1 :] = floor[:, None]
    surfaces[:, crust] = moho if crust else surfaces[:, 0]
    for k in range(main):
        surfaces[:, k + 1] = np.minimum(surfaces[:, k] + shared(k), moho)
    for k in range(crust - 1, main, -1):
        surfaces[:, k] = np.maximum(surfaces[:, k + 1] - shared(k), surfaces[:, main])
    return surfaces


def _first_solid(model: Model) -> int:
    return next((k for k, layer in enumerate(model.layers) if layer.solid), 0)


def counterparts(model: Model, names: Sequence[str], index: int) -> range:
    """The layers of `model` that stand for one layer of another model, whose layers are called `names`.

    Water, ice and sediments answer to their own kind. Other layers take the rock on their side of the
    Moho, without the cover that has a layer of its own.
    """
    theirs, kind = model.layer_names, family(names[index])
    if kind in COVER and (parts := members(model, names[index]) or members(model, kind)):
        return range(parts[0], parts[-1] + 1)
    named = [k for above in names[:index] if family(above) in COVER for k in members(model, family(above))]
    first, stop = max(_first_solid(model), max(named, default=-1) + 1), len(theirs)
    if "mantle" in theirs and "mantle" in names:
        moho = theirs.index("mantle")
        first, stop = (moho, stop) if index >= names.index("mantle") else (first, moho)
    first = min(first, len(theirs) - 1)
    return range(first, max(stop, first + 1))


def _layer_values(other: Columns, model: Model, index: int, name: str, depth: np.ndarray) -> np.ndarray:
    """The filler's values for one of the model's layers, continued past the layers that stand for it."""
    parts = counterparts(other.model, model.layer_names, index)
    top, base = other.surfaces[:, parts.start, None], other.surfaces[:, parts.stop, None]
    held = np.maximum(np.minimum(depth, base - _INSIDE), top)
    values = other.values(name, held, layer=np.where(base > top, other.layer_at(held), parts.start))
    start = other.surfaces[:, :1]
    return np.where((start > DEEPEST_GROUND) & (depth < start), np.nan, values)


def _layers_between(other: Columns, top: np.ndarray, base: np.ndarray, fields: Sequence[str]) -> list[Layer]:
    """What the filler has between two surfaces. A part of its mantle is named so only if it starts at the Moho."""
    layers = []
    surfaces = other.surfaces.T.reshape(-1, *top.shape)
    clipped = np.where(np.isnan(surfaces), top, np.clip(surfaces, top, base))
    for k, layer in enumerate(other.model.layers):
        if (clipped[k + 1] > clipped[k]).any():
            axis = _levels(float(np.nanmin(clipped[k])), float(np.nanmax(clipped[k + 1])))
            items = {name: layer.fields.get(name, Field(np.nan)) for name in fields}
            values = {}
            for name, item in items.items():
                found = other.values(name, [0.0] if item.depth is None else axis, layer=k)
                values[name] = Field(found.T.reshape(-1, *top.shape), None if item.depth is None else axis)
            cut = layer.name == "mantle" and (surfaces[k] < top).any()
            layers.append(Layer("mantle_fill" if cut else layer.name, clipped[k + 1], values))
    return layers


def _named_once(layers: Sequence[Layer]) -> list[Layer]:
    named: list[Layer] = []
    for layer in layers:
        name = layer.name
        while any(known.name == name for known in named):
            name += "_fill"
        named.append(replace(layer, name=name))
    return named
