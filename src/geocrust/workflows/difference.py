"""The difference of two models, as a model."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat

from geocrust.core.model.grid import Grid, step_count
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.merging.blending import PROPERTIES
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.model.quantities import unit_of
from geocrust.core.model.regridding import nodes_over
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput, RegionInput
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note
from geocrust.workflows.export import save

_STEP = 0.5  # km; the second model's interfaces are blurred over this much at most,
_MOST_LEVELS = 200  # unless a layer would need more levels than this
_INSIDE = 1e-6  # km


@command
def difference(
    model: ModelInput,
    reference: ModelInput,
    *,
    percent: bool = False,
    region: RegionInput | None = None,
    spacing: PositiveFloat | None = None,
    output: PathInput | None = None,
) -> Medium:
    """Subtract one model from another. The result is a model, for `plot` and ParaView.

    Args:
        model: The model whose layers and nodes the result has; or the reference's nodes, if this one is 1-D.
        reference: The model to subtract.
        percent: Give per cent of the reference (dvp, dvs, density_percent), in place of vp_difference and so on.
        region: West, east, south and north. Default: the model's.
        spacing: km. Default: the model's own nodes.
        output: The model file to write.
    """
    first, second = load(model, Medium), load(reference, Medium)
    names = [name for name in PROPERTIES if name in first.field_names and name in second.field_names]
    if not names and not (
        isinstance(first, Model) and isinstance(second, Model) and set(first.all_maps) & set(second.all_maps)
    ):
        raise GeocrustError("the two models have no field in common. Add one with 'geocrust derive'.")
    found: Medium
    if isinstance(first, Profile) and isinstance(second, Profile):
        found = _of_profiles(first, second, names, percent)
    else:
        placed = first if isinstance(first, Model) else second
        assert isinstance(placed, Model)
        area = Region.of(region) if region else placed.region
        grid = (
            Grid.covering(area, spacing)
            if spacing
            else nodes_over(placed.grid, area)
            if region
            else placed.grid
        )
        own = first if isinstance(first, Model) else first.cover(area, *placed.depth_range(area), names)
        found = _of_models(
            replace(own.on_grid(grid), area=area), second, names, percent, first.sample_surfaces(*grid.lonlat)
        )
    if output is not None:
        save(found, output)
        note(f"Wrote {output}")
    return found


def _named(name: str, percent: bool) -> str:
    if not percent:
        return f"{name}_difference"
    return f"d{name}" if name in ("vp", "vs") else f"{name}_percent"


def _less(first: np.ndarray, second: np.ndarray, percent: bool) -> np.ndarray:
    return 100 * (first / np.where(second == 0, np.nan, second) - 1) if percent else first - second


def _of_profiles(first: Profile, second: Profile, names: list[str], percent: bool) -> Profile:
    """Each depth of either comes twice, for the values above it and below it."""
    depth = np.union1d(first.depth, second.depth).repeat(2)
    sides = depth - np.tile([_INSIDE, 0], len(depth) // 2)
    own, other = first.sample(0, 0, sides), second.sample(0, 0, sides)
    return Profile(
        depth, {_named(name, percent): _less(own[name], other[name], percent) for name in names}, own["layer"]
    )


def _of_models(
    first: Model, second: Medium, names: list[str], percent: bool, surfaces: dict[str, np.ndarray]
) -> Model:
    """`surfaces` are the first model's own, before a 1-D one was given a top and a bottom."""
    lon, lat = (values.reshape(-1, 1) for values in first.grid.lonlat)
    columns = first.columns(lon, lat)
    if isinstance(second, Profile):
        knots = np.concatenate([first.levels, second.depth, second.depth - _INSIDE])
    else:
        assert isinstance(second, Model)
        knots = np.union1d(first.levels, second.levels)
    layers = []
    for k, layer in enumerate(first.layers):
        top, base = columns.surfaces[:, k, None], columns.surfaces[:, k + 1, None]
        draped = any(layer.fields[name].datum == "top" for name in names if name in layer.fields)
        shift = columns.surfaces[:, :1] * draped
        least, most = np.nanmin(top - shift), np.nanmax(base - shift)
        even = np.linspace(least, most, min(step_count(most - least, _STEP), _MOST_LEVELS) + 1)
        own = (
            np.concatenate([item.axis for item in layer.fields.values() if item.datum == "top"])
            if draped
            else knots
        )
        axis = np.union1d(even, own[(own > least) & (own < most)])
        require_memory(100.0 * len(axis) * len(lon), f"a layer of {len(axis) * len(lon):,} nodes")
        # Past its surfaces a layer keeps the difference that it has at them.
        depth = np.clip(axis + shift, top + _INSIDE, np.maximum(base - _INSIDE, top + _INSIDE))
        other = second.sample(lon, lat, depth, names)
        changes = {name: _less(columns.values(name, depth, layer=k), other[name], percent) for name in names}
        shaped = {
            name: values.T.reshape(len(axis), *first.grid.shape).astype(np.float32)
            for name, values in changes.items()
        }
        fields = {
            _named(name, percent): Field(values, axis, "top" if draped else "sea")
            for name, values in shaped.items()
        }
        layers.append(Layer(layer.name, layer.base, fields))
    theirs = second.sample_surfaces(*first.grid.lonlat)
    shared = [name for name in surfaces if name in theirs and not name.endswith(("_sigma", "resolved"))]
    maps = {f"{name}_difference": surfaces[name] - theirs[name] for name in shared}
    if not any(
        np.isfinite(values).any()
        for values in (*maps.values(), *(f.values for layer in layers for f in layer.fields.values()))
    ):
        raise GeocrustError("the two models do not overlap. 'geocrust info' shows where each lies.")
    units = {_named(name, percent): "%" if percent else unit_of(name) for name in names}
    units |= {f"{name}_difference": first.unit(name) or "km" for name in shared}
    return Model(first.grid, first.top, layers, maps=maps, units=units, area=first.area)
