"""Models as other libraries' objects, and geocrust's objects as HTML for a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.model.grid import checked_axis, step_count
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.model.quantities import title_of, unit_of
from geocrust.core.model.scene import build_scene
from geocrust.core.plugin import Export
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.output import plain

_DEPTH = {"units": "km", "positive": "down", "long_name": "depth below sea level"}
_EAST, _NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
_LEVELS = 60  # at the least, in a layered model


def to_xarray(medium: Medium, depth: ArrayLike | None = None) -> Any:
    """A Dataset of plain fields on depth, y and x. Each node has its own layer's value, and NaN outside the model.

    `layer` numbers each node's layer, and the surfaces are maps. A 1-D model has the depth axis alone.

    Args:
        depth: The levels, km. Default: the model's own, with more between them if it has several layers.
    """
    import xarray as xr

    if isinstance(medium, Profile):
        levels = medium.depth if depth is None else checked_axis(depth, "depth", least=1)
        found = medium.fields if depth is None else medium.sample(0, 0, levels, medium.field_names)
        fields = {name: ("depth", values, _described(name, unit_of(name))) for name, values in found.items()}
        names = medium.names if depth is None else medium.sample(0, 0, levels)["layer"]
        named = {"layer": ("depth", names)} if (names != "").any() else {}
        return xr.Dataset(fields | named, {"depth": ("depth", levels, _DEPTH)}, plain(medium.attrs))
    assert isinstance(medium, Model)
    plane, coordinates = _horizontal_axes(medium)
    variables: dict[str, Any] = {
        name: (plane, values, _described(name, medium.unit(name))) for name, values in medium.all_maps.items()
    }
    if medium.layers:
        levels = _levels(medium) if depth is None else checked_axis(depth, "depth", least=1)
        coordinates["depth"] = ("depth", levels, _DEPTH)
        variables = _sampled_fields(medium, levels, ("depth", *plane)) | variables
    return xr.Dataset(
        variables, coordinates, {key: value for key, value in medium.attrs.items() if np.isscalar(value)}
    )


def _described(name: str, unit: str) -> dict[str, str]:
    return {"long_name": title_of(name), **({"units": unit} if unit else {})}


def _horizontal_axes(model: Model) -> tuple[tuple[str, str], dict[str, Any]]:
    """The names of the two dimensions, and the coordinates in the CF conventions."""
    grid, plane = model.grid, ("y", "x")
    if grid.projection.geographic:
        x = ("x", grid.x, {**_EAST, "standard_name": "longitude"})
        y = ("y", grid.y, {**_NORTH, "standard_name": "latitude"})
        return plane, {"x": x, "y": y}
    lon, lat = grid.lonlat
    crs: dict[str, Any] = {
        "geocrust_projection": grid.projection.definition,
        "rotation": grid.projection.rotation,
    }
    if not (grid.projection.rotation or grid.projection.crs.is_geographic):
        crs["crs_wkt"] = grid.projection.crs.to_wkt()
    return plane, {
        "x": ("x", grid.x, {"units": "km", "standard_name": "projection_x_coordinate"}),
        "y": ("y", grid.y, {"units": "km", "standard_name": "projection_y_coordinate"}),
        "lon": (plane, lon, _EAST),
        "lat": (plane, lat, _NORTH),
        "crs": ((), 0, crs),
    }


def _levels(model: Model) -> np.ndarray:
    top, bottom = np.nanmin(model.surfaces[0]), np.nanmax(model.surfaces[-1])
    own = model.levels[(model.levels > top) & (model.levels < bottom)]
    if len(model.layers) == 1:
        return np.unique(np.r_[top, own, bottom])
    step = 2.0 ** np.floor(np.log2((bottom - top) / _LEVELS))
    first = np.ceil(top / step) * step
    return np.unique(np.r_[own, first + step * np.arange(step_count(bottom - first, step)), bottom].round(6))


def _sampled_fields(model: Model, levels: np.ndarray, dimensions: tuple[str, ...]) -> dict[str, Any]:
    shape = (len(levels), *model.grid.shape)
    require_memory(8.0 * np.prod(shape) * (len(model.field_names) + 4), "the dataset", "Give fewer depths.")
    columns = model.columns(*model.grid.lonlat)
    layer = columns.layer_at(levels)
    fields: dict[str, Any] = {
        name: (
            dimensions,
            columns.values(name, levels, layer=layer).T.reshape(shape),
            _described(name, model.unit(name)),
        )
        for name in model.field_names
    }
    flags = {
        "flag_values": np.arange(-1, len(model.layers)),
        "flag_meanings": " ".join(["outside", *model.layer_names]),
    }
    return fields | {"layer": (dimensions, layer.T.reshape(shape), flags)}


def to_pyvista(
    medium: Medium,
    region: Sequence[float] | None = None,
    depths: tuple[float, float] | None = None,
    spacing: float | None = None,
) -> Any:
    """An UnstructuredGrid of hexahedra, in km with z up. Each layer has its own cells, so interfaces stay sharp.

    Args:
        region: West, east, south and north. Default: the model's.
        depths: Top and bottom, km. Default: the model's.
        spacing: km. Default: the model's own nodes.
    """
    return build_scene(medium, Export(None if region is None else Region.of(region), depths, spacing))[
        "volume"
    ]


def to_meshio(medium: Medium, **options: Any) -> Any:
    """The mesh of `to_pyvista`, which takes the same options, as a meshio Mesh."""
    import meshio

    volume = to_pyvista(medium, **options)
    return meshio.Mesh(
        np.asarray(volume.points),
        [("hexahedron", volume.cell_connectivity.reshape(-1, 8))],
        point_data={name: np.asarray(values) for name, values in volume.point_data.items()},
        cell_data={"layer": [np.asarray(volume.cell_data["layer"])]},
    )


def html_of(medium: Medium) -> str:
    """What a notebook shows of a model."""
    if isinstance(medium, Profile):
        return f"<b>Profile</b>{medium.to_table().to_html(index=False, max_rows=30, border=0)}"
    return f"<b>{type(medium).__name__}</b>{html_pairs(plain(medium.describe()))}"


def html_pairs(values: Mapping[str, Any]) -> str:
    """Plain values as a table of two columns."""

    def cell(value: Any) -> str:
        if isinstance(value, dict):
            return f"<details><summary>{len(value)} items</summary>{html_pairs(value)}</details>"
        if isinstance(value, list):
            return ", ".join(map(cell, value[:20])) + ", …" * (len(value) > 20)
        return f"{value:.5g}" if isinstance(value, float) else escape(str(value))

    rows = (
        f"<tr><th>{escape(key)}</th><td style='text-align:left'>{cell(value)}</td></tr>"
        for key, value in values.items()
        if value not in (None, [])
    )
    return f"<table>{''.join(rows)}</table>"
