"""Other libraries' objects as geocrust's. Each is understood as its file would be, by the same code."""

from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.data.dispersion import Dispersion
from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.model.layered import Model
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.foreign import foreign_class
from geocrust.io import tables
from geocrust.io.emc.reading import to_model
from geocrust.io.emc.variables import Variable


def adopt(item: Any, kind: type) -> Any:
    """What a foreign object holds. `kind` chooses among the things that a table can be."""
    name = foreign_class(item)
    if name == "DataFrame":
        return _from_frame(item, kind)
    return _from_xarray(item.to_dataset(name=item.name or "value") if name == "DataArray" else item)


def _from_frame(frame: Any, kind: type) -> Any:
    if kind is Dispersion:
        return Dispersion(frame)
    if kind is ReceiverFunctions:
        return ReceiverFunctions.from_table(frame)
    named_index = any(name is not None and name not in frame for name in frame.index.names)
    return tables.Csv().read(frame.reset_index() if named_index else frame, kind)


def _from_xarray(dataset: Any) -> Model:
    if dataset.attrs.get("geocrust_kind", "emc") != "emc":
        raise GeocrustError("xarray shows only a part of geocrust's own files. Give the file's path instead.")
    variables = [
        Variable(str(name), tuple(array.dims), np.array(array.values, dtype=float), dict(array.attrs))
        for name, array in dataset.variables.items()
        if array.dtype.kind in "iuf" and "flag_meanings" not in array.attrs
    ]
    return to_model(variables, dataset.attrs, Path("the dataset"))
