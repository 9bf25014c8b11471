"""From a file's variables to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.model.gridded import layered
from geocrust.core.model.layered import Model
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note
from geocrust.io.emc.axes import Axis, depth_axis, horizontal_axes
from geocrust.io.emc.variables import Variable, quantities

CREDITS = ("title", "reference", "reference_pid", "author_name", "author_institution", "year")
"""The global attributes that stay with a model."""


def to_model(
    variables: Sequence[Variable], attrs: Mapping[str, Any], path: Path, crs: str | None = None
) -> Model:
    """Variables with a depth become fields, and those without become maps."""
    attrs = {key.lower(): value for key, value in attrs.items()}
    grid, y, x = horizontal_axes(variables, attrs, path, crs)
    plane = {y.dimension, x.dimension}
    data = [_squeezed(v) for v in variables if plane <= set(v.dimensions) and v.axis is None]
    if not data:
        raise GeocrustError("no variable lies on its grid.", path)
    if off_grid := [v.name for v in variables if v.values.size > 1 and not _is_placed(v, plane)]:
        Account.of(path).passed_over(
            f"the variables {listing(off_grid)}, which do not lie on the grid", harmless=True
        )
    kept = {key: str(attrs[key]) for key in CREDITS if key in attrs}
    maps, units = quantities([_arranged(v, y, x) for v in data if len(v.dimensions) == 2], path)
    vertical = _vertical(variables, [v for v in data if len(v.dimensions) > 2], plane, path)
    if vertical is None:
        return Model(grid, 0.0, [], maps=maps, units=units, attrs=kept)
    z = depth_axis(vertical, attrs, path)
    solid = [v for v in data if set(v.dimensions) == {*plane, z.dimension}]
    if others := [v.name for v in data if len(v.dimensions) > 2 and not any(v is used for used in solid)]:
        Account.of(path).passed_over(
            f"the variables {listing(others)}", "They have other dimensions, and were left out."
        )
    fields, field_units = quantities([_arranged(v, z, y, x) for v in solid], path)
    datum = vertical.text("long_name", "standard_name", "description")
    if ("surface" in datum or "ground" in datum) and "sea" not in datum:
        kept["datum"] = "top"
        note(f"{path}: its depths count from the ground. Outside a recipe, that is taken to be at sea level.")
    model = layered(grid, z.values, fields, path)
    maps = {f"{name}_map" if name in model.all_maps else name: values for name, values in maps.items()}
    return replace(model, maps=maps, units=units | field_units, attrs=kept)


def _is_placed(variable: Variable, plane: set[str]) -> bool:
    """Whether a variable lies on the grid, or is an axis."""
    return (
        plane <= set(variable.dimensions)
        or variable.dimensions == (variable.name,)
        or variable.axis is not None
    )


def _squeezed(variable: Variable) -> Variable:
    """Without its dimensions of length 1, such as a single time."""
    sizes = zip(variable.dimensions, variable.values.shape, strict=True)
    dimensions = tuple(name for name, size in sizes if size > 1)
    return variable._replace(dimensions=dimensions, values=variable.values.squeeze())


def _arranged(variable: Variable, *axes: Axis) -> Variable:
    values = variable.values.transpose([variable.dimensions.index(axis.dimension) for axis in axes])
    for k, axis in enumerate(axes):
        if not np.array_equal(axis.order, np.arange(values.shape[k])):
            values = values.take(axis.order, k)
    return variable._replace(values=values)


def _vertical(
    variables: Sequence[Variable], solid: Sequence[Variable], plane: set[str], path: Path
) -> Variable | None:
    """The coordinate of the third dimension, if any variable has one."""
    if not solid:
        return None
    dimensions = [name for v in solid if len(v.dimensions) == 3 for name in v.dimensions if name not in plane]
    candidates = [v for v in variables if len(v.dimensions) == 1 and v.dimensions[0] in dimensions]
    for wanted in ("depth", "z", "elevation", "radius", *dimensions):
        for variable in candidates:
            if variable.name.lower() == wanted.lower():
                return variable
    raise GeocrustError(
        f"{solid[0].name} has the dimensions {listing(solid[0].dimensions)}, and no depths.", path
    )
