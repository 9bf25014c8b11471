"""Other libraries' objects as geocrust's. Each is understood as its file would be, by the same code."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.data.differential import DifferentialTimes
from geocrust.core.data.dispersion import Dispersion
from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.model.projection import Projection
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.foreign import foreign_class
from geocrust.io import tables
from geocrust.io.differential.table import read_rows
from geocrust.io.emc.reading import to_model
from geocrust.io.emc.variables import Variable
from geocrust.io.obspy_objects import from_catalog, from_inventory
from geocrust.io.receiver_functions.stream import from_stream


def adopt(item: Any, kind: type) -> Any:
    """What a foreign object holds. `kind` chooses among the things that a table can be."""
    name = foreign_class(item)
    if name == "Catalog":
        return from_catalog(item)
    if name == "Inventory":
        return from_inventory(item)
    if name == "Stream":
        return from_stream(item)
    if name == "DataFrame":
        return _from_frame(item, kind)
    return _from_xarray(item.to_dataset(name=item.name or "value") if name == "DataArray" else item)


def _from_frame(frame: Any, kind: type) -> Any:
    if kind is DifferentialTimes:
        return read_rows(frame)
    if kind is Dispersion:
        return Dispersion(frame)
    if kind is ReceiverFunctions:
        return ReceiverFunctions.from_table(frame)
    named_index = any(name is not None and name not in frame for name in frame.index.names)
    return tables.Csv().read(frame.reset_index() if named_index else frame, kind)


def _from_xarray(dataset: Any) -> Any:
    if len(dataset.sizes) == 1:  # a profile, or scattered points
        scalars = [name for name, array in dataset.variables.items() if not array.dims]
        frame = dataset.drop_vars(scalars).to_dataframe().reset_index()
        units = {name: array.attrs.get("units", "1") for name, array in dataset.variables.items()}
        headings = {
            name: f"{name} ({unit})" for name, unit in units.items() if unit != "1" and "degrees" not in unit
        }
        return tables.Csv().read(frame.rename(columns=headings), object)
    if dataset.attrs.get("geocrust_kind", "emc") != "emc":
        raise GeocrustError("xarray shows only a part of geocrust's own files. Give the file's path instead.")
    variables = [
        Variable(str(name), tuple(array.dims), np.array(array.values, dtype=float), dict(array.attrs))
        for name, array in dataset.variables.items()
        if array.dtype.kind in "iuf" and "flag_meanings" not in array.attrs
    ]
    own = dataset["crs"].attrs if "crs" in dataset.variables else {}
    if "geocrust_projection" not in own:
        return to_model(variables, dataset.attrs, Path("the dataset"))
    # The CF conventions know neither a turned grid nor VELEST's projection. Any plane serves to read the values.
    plain = [variable for variable in variables if variable.name not in ("lon", "lat", "crs")]
    model = to_model(plain, {**dataset.attrs, "epsg": 3857}, Path("the dataset"))
    return replace(
        model, grid=replace(model.grid, projection=Projection(own["geocrust_projection"], own["rotation"]))
    )
