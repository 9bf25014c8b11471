"""geocrust's own file: CF netCDF-4, flat, so that plain xarray opens all of it.

Each variable's `geocrust_role` attribute says which part of the model it is. What `draw` needs lies apart,
in the group `uncertainty`, which a reader may pass over.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Projection, Region
from geocrust.core.model.quantities import title_of, unit_of
from geocrust.core.model.resampling import resampled
from geocrust.core.model.uncertainty import Derivation, ErrorTerm, EstimateError, Perturbations, Uncertainty
from geocrust.core.plugin import Export, Format, Samples
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.netcdf import is_netcdf, open_netcdf, stamp, writing_netcdf
from geocrust.core.runtime.output import json_text
from geocrust.core.runtime.text import Probe


class Native(Format):
    """geocrust's own netCDF file, which keeps a model whole."""

    name: ClassVar[str] = "netcdf"
    reads: ClassVar[tuple[type, ...]] = (Model, Profile)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    fills_gaps: ClassVar[bool] = True
    suffix: ClassVar[str] = ".nc"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if not is_netcdf(probe):
            return False
        try:
            with open_netcdf(probe.path) as file:
                return getattr(file, "geocrust_kind", None) in ("model", "profile")
        except GeocrustError:
            return True  # a damaged or a newer file: `read` says which

    def read(self, path: Path, kind: type) -> Medium:
        with open_netcdf(path) as file:
            reader = {"model": _read_model, "profile": _read_profile}.get(getattr(file, "geocrust_kind", ""))
            if reader is None:
                raise GeocrustError("this netCDF file is not a geocrust model. Try --from emc.", path)
            return reader(file)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        import netCDF4

        if isinstance(item, Model) and (export.region or export.depths or export.spacing or export.fill):
            item = resampled(item, export)
        assert isinstance(item, Model | Profile)
        with writing_netcdf(), netCDF4.Dataset(path, "w") as file:
            file.setncatts(
                {"Conventions": "CF-1.8", **stamp(item.kind), "geocrust_attrs": json_text(item.attrs)}
            )
            _write_model(file, item) if isinstance(item, Model) else _write_profile(file, item)


def _put(file: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray, **attributes: Any) -> str:
    while name in file.variables:
        name += "_"
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    text = values.dtype.kind in "UO"
    variable = file.createVariable(
        name, str if text else values.dtype, dimensions, zlib=values.ndim > 1, complevel=1
    )
    variable[...] = values.astype(object) if text else values
    variable.setncatts({key: value for key, value in attributes.items() if value != ""})
    return name


def _write_profile(file: Any, profile: Profile) -> None:
    _put(file, "depth", ("node",), profile.depth, units="km", positive="down")
    _put(file, "layer", ("node",), profile.names)
    for name, values in profile.fields.items():
        _put(file, name, ("node",), values, units=unit_of(name), geocrust_role="field", geocrust_name=name)


def _read_profile(file: Any) -> Profile:
    fields = {v.geocrust_name: v[...] for v in _with_role(file, "field")}
    return Profile(file["depth"][...], fields, file["layer"][...], json.loads(file.geocrust_attrs))


def _write_model(file: Any, model: Model) -> None:
    plane, placed = _write_grid(file, model.grid)
    file.setncatts(
        {"geocrust_layers": json.dumps(model.layer_names), "geocrust_units": json_text(model.units)}
    )
    if model.area:
        file.geocrust_region = list(model.area)

    def put_map(name: str, values: np.ndarray, role: str, key: str) -> None:
        attributes = {"long_name": title_of(name), "units": model.unit(name), **placed}
        _put(file, name, plane, values, **attributes, geocrust_role=role, geocrust_name=key)

    put_map("top", model.top, "top", "top")
    for layer in model.layers:
        put_map(f"{layer.name}_base", layer.base, "base", layer.name)
    for role, group in (("horizon", model.horizons), ("map", model.maps)):
        for name, values in group.items():
            put_map(name, values, role, name)
    for name in ("moho", "moho_sigma"):
        if name in model.all_maps and name not in file.variables:
            put_map(name, model.all_maps[name], "copy", name)
    axes: dict[tuple[str, bytes], str] = {}
    for layer in model.layers:
        for name, item in layer.fields.items():
            values, dimensions, attributes = item.values, plane, placed
            if values.shape[1:] == (1, 1):
                values, dimensions, attributes = values[:, 0, 0], (), {}
            if item.depth is None:
                values = values[0, ...]
            else:
                dimensions = (_depth_axis(file, item, axes), *dimensions)
            about = {
                "long_name": f"{title_of(name)} in {layer.name}",
                "units": model.unit(name),
                **attributes,
            }
            part = {"geocrust_role": "field", "geocrust_name": name, "geocrust_layer": layer.name}
            _put(file, f"{layer.name}_{name}", dimensions, values, **about, **part)
    for name, table in model.tables.items():
        for column in table:
            part = {"geocrust_role": "column", "geocrust_name": column, "geocrust_table": name}
            values = table[column].to_numpy()
            _put(
                file,
                f"{name}_{column}",
                (f"{name}_row",),
                values.astype("i1") if values.dtype == bool else values,
                **part,
            )
    if model.uncertainty is not None:
        _write_uncertainty(file.createGroup("uncertainty"), model.uncertainty)


def _write_uncertainty(group: Any, uncertainty: Uncertainty) -> None:
    group.derivations = json_text([vars(derivation) for derivation in uncertainty.derivations])
    for number, part in enumerate(uncertainty.perturbations, 1):
        own = group.createGroup(f"perturbations_{number}")
        plane, _ = _write_grid(own, part.grid)
        _put(own, "depth", ("depth",), part.depth, units="km", positive="down")
        for name, values in part.slowness.items():
            about = {"long_name": f"errors of 1/{name}", "units": "s/km", "geocrust_role": "perturbation"}
            _put(own, name, ("sample", "depth", *plane), values, **about)
    for number, error in enumerate(uncertainty.estimates, 1):
        _write_estimate_error(group.createGroup(f"estimate_{number}"), error)


def _write_estimate_error(group: Any, error: EstimateError) -> None:
    group.about = json_text({key: getattr(error, key) for key in ("name", "layer", "datum", "follows")})
    plane, _ = _write_grid(group, error.grid)
    _put(group, "plane", (*plane, "axis"), error.plane, units="km")
    if error.depth is not None:
        _put(group, "depth", ("depth",), error.depth, units="km", positive="down")
    if error.overlap is not None:
        _put(group, "overlap", plane, error.overlap, units="km")
    for number, term in enumerate(error.terms, 1):
        own = group.createGroup(f"term_{number}")
        own.about = json_text({"interpolator": term.interpolator, "options": term.options})
        _put(own, "weight", ("level", "row", "column"), term.weight)
        for name, values in vars(term.samples).items() if term.samples else ():
            if values is not None:
                _put(own, name, ("datum", "coordinate")[: values.ndim], values)


def _read_uncertainty(group: Any) -> Uncertainty:
    perturbations, estimates = [], []
    for name, own in group.groups.items():
        if name.startswith("estimate"):
            estimates.append(_read_estimate_error(own))
        else:
            slowness = {variable.name: variable[...] for variable in _with_role(own, "perturbation")}
            perturbations.append(Perturbations(_read_grid(own), own["depth"][...], slowness))
    steps = json.loads(getattr(group, "derivations", "[]"))
    derivations = (Derivation(**step | {"needs": tuple(step["needs"])}) for step in steps)
    return Uncertainty(tuple(perturbations), tuple(estimates), tuple(derivations))


def _read_estimate_error(group: Any) -> EstimateError:
    terms = []
    for own in group.groups.values():
        data = {name: variable[...] for name, variable in own.variables.items()}
        weight = data.pop("weight")
        terms.append(ErrorTerm(weight, samples=Samples(**data) if data else None, **json.loads(own.about)))
    arrays = {name: group[name][...] for name in ("plane", "depth", "overlap") if name in group.variables}
    return EstimateError(grid=_read_grid(group), terms=tuple(terms), **arrays, **json.loads(group.about))


def _depth_axis(file: Any, item: Field, axes: dict[tuple[str, bytes], str]) -> str:
    key = (item.datum, item.depth.tobytes())
    if key not in axes:
        count = sum(datum == item.datum for datum, _ in axes)
        name = ("depth" if item.datum == "sea" else "depth_below_top") + (f"_{count + 1}" if count else "")
        words = "depth below sea level" if item.datum == "sea" else "depth below the top of the model"
        axes[key] = _put(
            file,
            name,
            (name,),
            item.depth,
            long_name=words,
            units="km",
            positive="down",
            geocrust_datum=item.datum,
        )
    return axes[key]


def _write_grid(file: Any, grid: Grid) -> tuple[tuple[str, ...], Mapping[str, str]]:
    """Returns the dimensions of a map, and the attributes that place it."""
    projection = grid.projection
    crs = file.createVariable("crs", "i4")
    if not projection.rotation:  # CF has no word for turned axes; `lon` and `lat` place them
        crs.setncatts(projection.crs.to_cf())
    crs.setncatts(
        {
            "geocrust_crs": projection.definition,
            "geocrust_rotation": projection.rotation,
            "geocrust_cells": int(grid.cells),
        }
    )
    plane = ("lat", "lon") if projection.geographic else ("y", "x")
    lon, lat = (grid.x, grid.y) if projection.geographic else grid.lonlat
    if not projection.geographic:
        for name, axis in (("x", grid.x), ("y", grid.y)):
            _put(file, name, (name,), axis, units="km", standard_name=f"projection_{name}_coordinate")
    _put(file, "lon", plane[-lon.ndim :], lon, units="degrees_east", standard_name="longitude")
    _put(file, "lat", plane[: lat.ndim], lat, units="degrees_north", standard_name="latitude")
    return plane, {"grid_mapping": "crs", "coordinates": "" if projection.geographic else "lon lat"}


def _with_role(file: Any, role: str) -> list[Any]:
    return [
        variable for variable in file.variables.values() if getattr(variable, "geocrust_role", "") == role
    ]


def _read_grid(file: Any) -> Grid:
    crs = file["crs"]
    projection = Projection(crs.geocrust_crs, crs.geocrust_rotation)
    x, y = ("lon", "lat") if projection.geographic else ("x", "y")
    return Grid(file[x][...], file[y][...], projection, bool(crs.geocrust_cells))


def _read_model(file: Any) -> Model:
    grid = _read_grid(file)
    plane = ("lat", "lon") if grid.projection.geographic else ("y", "x")
    maps = {
        role: {v.geocrust_name: v[...] for v in _with_role(file, role)}
        for role in ("top", "base", "horizon", "map")
    }
    fields: dict[str, dict[str, Field]] = {name: {} for name in json.loads(file.geocrust_layers)}
    for variable in _with_role(file, "field"):
        axis = next((file[name] for name in variable.dimensions if name not in plane), None)
        item = Field(variable[...]) if axis is None else Field(variable[...], axis[...], axis.geocrust_datum)
        fields[variable.geocrust_layer][variable.geocrust_name] = item
    columns: dict[str, dict[str, np.ndarray]] = {}
    for variable in _with_role(file, "column"):
        columns.setdefault(variable.geocrust_table, {})[variable.geocrust_name] = variable[...]
    return Model(
        grid,
        maps["top"]["top"],
        [Layer(name, maps["base"][name], own) for name, own in fields.items()],
        horizons=maps["horizon"],
        maps=maps["map"],
        tables={name: pd.DataFrame(table) for name, table in columns.items()},
        units=json.loads(file.geocrust_units),
        attrs=json.loads(file.geocrust_attrs),
        area=Region(*file.geocrust_region.tolist()) if "geocrust_region" in file.ncattrs() else None,
        uncertainty=_read_uncertainty(file["uncertainty"]) if "uncertainty" in file.groups else None,
    )
