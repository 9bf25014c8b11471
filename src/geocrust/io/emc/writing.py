"""What an EMC file holds: a model's values on nodes of longitude, latitude and depth, and its attributes."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from geocrust.core.model.coverage import export_volume, filled_if_asked
from geocrust.core.model.grid import Grid, plan_axes, step_count
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Projection, Region
from geocrust.core.model.quantities import title_of
from geocrust.core.model.regridding import nodes_over
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.netcdf import stamp
from geocrust.core.runtime.run import note
from geocrust.io.emc.reading import CREDITS

AXES = {
    "depth": {
        "long_name": "depth below sea level",
        "units": "km",
        "positive": "down",
        "standard_name": "depth",
    },
    "latitude": {
        "long_name": "Latitude; positive north",
        "units": "degrees_north",
        "standard_name": "latitude",
    },
    "longitude": {
        "long_name": "Longitude; positive east",
        "units": "degrees_east",
        "standard_name": "longitude",
    },
}
_CF_UNITS = {"km/s": "km.s-1", "g/cm3": "g.cm-3", "%": "percent", "": "1"}
# What only the author or the archive can say, and what stands in until they do.
_OPEN = dict.fromkeys(("author_name", "author_institution", "reference", "year"), "unknown") | dict.fromkeys(
    ("reference_pid", "repository_pid"), "doi:unknown"
)
_BLOCK = 2_000_000  # nodes sampled at a time


@dataclass(frozen=True)
class Nodes:
    """A model to be written: its axes, the attributes of each field, and the global ones."""

    model: Model
    axes: Mapping[str, np.ndarray]
    fields: Mapping[str, Mapping[str, str]]
    attrs: Mapping[str, Any]

    @property
    def count(self) -> int:
        return math.prod(len(axis) for axis in self.axes.values())

    def blocks(self) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """A few latitudes at a time, with each field shaped (depth, latitude, longitude)."""
        depth, lat, lon = self.axes.values()
        step = max(_BLOCK // (len(depth) * len(lon)), 1)
        for start in range(0, len(lat), step):
            rows = slice(start, min(start + step, len(lat)))
            columns = self.model.columns(lon, lat[rows, None])
            layer = columns.layer_at(depth)
            values = {name: columns.values(name, depth, layer=layer) for name in self.fields}
            yield rows, {name: v.T.reshape(len(depth), -1, len(lon)) for name, v in values.items()}


class NodeFormat(Format):
    """The options that netCDF and GeoCSV share."""

    reads: ClassVar[tuple[type, ...]] = (Model,)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    fills_gaps: ClassVar[bool] = True

    depth_step: PositiveFloat | None = None
    """km between depths. Default: a gridded model's own depths; else 1, or the spacing if that is less."""
    attribute: list[Annotated[str, Field(pattern=r"^[A-Za-z]\w*=")]] = Field(default_factory=list)
    """A global attribute, as NAME=VALUE: `author_name=A. Mohorovičić`."""

    crs: str | None = None
    """On reading only: the CRS of a grid in x and y that states none."""

    def nodes(self, medium: Medium, export: Export) -> Nodes:
        if self.crs:
            raise GeocrustError("--crs is for reading. What is written lies on longitudes and latitudes.")
        if not medium.field_names:
            raise GeocrustError("this model has maps alone, and no fields. Export it as netcdf.")
        region, top, bottom = export_volume(medium, export)
        model = medium.to_model(region, top, bottom) if isinstance(medium, Profile) else medium
        assert isinstance(model, Model)
        grid, depth = _grid(model, region, export), self._depths(model, top, bottom, export)
        model = filled_if_asked(model, region, top, bottom, export)
        turns = 0 if grid.x[0] >= 0 and grid.x[-1] <= 360 else math.floor(grid.x[0] / 360)
        lon = grid.x if np.abs(grid.x).max() <= 180 else grid.x - 360 * turns
        axes = {"depth": depth, "latitude": grid.y, "longitude": lon - 360 if lon[-1] > 360 else lon}
        fields = {name: _about(model, name) for name in model.field_names}
        return Nodes(model, axes, fields, self._attributes(model, axes))

    def _depths(self, model: Model, top: float, bottom: float, export: Export) -> np.ndarray:
        own = model.levels[(model.levels > top) & (model.levels < bottom)]
        if self.depth_step is None and len(own) and sum(layer.solid for layer in model.layers) == 1:
            return np.unique(np.round([top, *own, bottom], 6))
        step = self.depth_step or min(export.spacing or 1.0, 1.0)
        top = top if export.depths else step * math.ceil(top / step - 1e-6)
        count = step_count(bottom - top, step)
        require_memory(1e3 * count, f"a grid of {count:,} depths", "Use a wider --depth-step.")
        return np.unique(np.round([*(top + step * np.arange(count)), bottom], 6))

    def _attributes(self, model: Model, axes: Mapping[str, np.ndarray]) -> dict[str, Any]:
        given = {key: str(model.attrs[key]) for key in CREDITS if model.attrs.get(key)}
        given |= {key: value for key, _, value in (text.partition("=") for text in self.attribute) if value}
        title = given.get("title", "A crustal model")
        name = re.sub(r"[^\w+-]+", "_", title)[:40].strip("_")
        attrs: dict[str, Any] = {
            "title": title,
            "id": name,
            "model": name,
            "summary": f"{title}: {listing([title_of(field) for field in model.field_names], 20)}.",
            "model_type": "3D Earth model",
            "model_subtype": "Seismic velocity",
            **_OPEN,
            "data_revision": "r0.0",
            "repository_name": "EMC",
            "repository_institution": "EarthScope DS",
            "Conventions": "CF-1.0",
            "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
            "grid_ref": "latitude_longitude",
            "grid_dim": "3D",
            "data_layout": "vertex",
            "geospatial_vertical_positive": "down",
        }
        for key, (axis, values) in zip(("vertical", "lat", "lon"), axes.items(), strict=True):
            extent = {"min": values[0], "max": values[-1], "units": AXES[axis]["units"]}
            extent["resolution"] = np.median(np.diff(values)).round(9)
            attrs |= {f"geospatial_{key}_{part}": value for part, value in extent.items()}
        if unsaid := [key for key in _OPEN if key not in given and key != "repository_pid"]:
            note(f"Before you submit it to EMC, set {listing(unsaid)} with --attribute NAME=VALUE.")
        return attrs | given | stamp("emc")


def _grid(model: Model, region: Region, export: Export) -> Grid:
    """The model's own nodes if they lie on meridians and parallels, and nothing else is asked for."""
    own = model.grid
    if own.projection.geographic and not (export.spacing or export.fill or model.endless):
        return nodes_over(own, region) if export.region else own
    spacing = export.spacing or min(own.spacing)
    plan = plan_axes(region, spacing, Projection())
    require_memory(1e3 * max(count for _, _, count in plan), f"a grid with nodes {spacing:g} km apart")
    lon, lat = ((start + step * np.arange(count)).round(9) for start, step, count in plan)
    return Grid(lon, lat)


def _about(model: Model, name: str) -> dict[str, str]:
    title, unit = title_of(name).replace("σ", "standard error"), model.unit(name)
    return {
        "long_name": title,
        "display_name": title if unit in ("", "1") else f"{title} ({unit})",
        "units": _CF_UNITS.get(unit, unit),
        "source": "data-derived",
    }
