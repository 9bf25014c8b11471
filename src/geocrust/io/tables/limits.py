"""Refusing a column whose values cannot be what its heading says, with the option that would settle it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.runtime.column_names import columns_option
from geocrust.io.tables.columns import Column
from geocrust.io.tables.names import QUANTITIES

_SMALLER_UNIT = {"km": "m", "km_s": "m_s", "g_cm3": "kg_m3"}
# A column that never reaches this, in geocrust's unit, is headed with a unit a thousand times too small.
_REACHES = {"vp": 0.02, "vs": 0.01, "density": 0.02, "moho": 0.2}
_HIGHEST_KM = 9.0  # no elevation in km is greater


class Fault(NamedTuple):
    message: str
    row: int | None = None


def impossible(path: str | Path, column: Column, what: str, values: np.ndarray, wrong: np.ndarray) -> Fault:
    """Why the `wrong` ones of a column's `values`, in geocrust's unit, cannot be a `what`."""
    known = QUANTITIES[what]
    finite = values[~np.isnan(values)]
    stated = column.meaning.unit is not None
    smaller = _SMALLER_UNIT.get(known.unit)

    def named(name: str) -> str:
        return columns_option(path, {column.written: name})

    if not column.given and re.fullmatch(r"column\d+", column.written) and what in ("lon", "lat"):
        option = columns_option(path, ["NAME", "NAME", "..."])
        remedy = f"There is no header, so {column.written} was taken for it. Name the columns with {option}"
    elif what == "lat" and np.abs(finite).max() <= 360:
        option = columns_option(path, {"lat": "lon", "lon": "lat"})
        remedy = f"Longitude and latitude may be swapped: if so, give {option}"
    elif what in ("lon", "lat"):
        remedy = f"Give degrees, or name projected coordinates so: {named('x_m' if what == 'lon' else 'y_m')}"
    elif smaller and not stated and np.median(np.abs(finite[finite != 0])) > known.most / 4:
        minus = "-" * bool(finite.max() <= 0)
        if minus and finite.min() >= -known.most:
            remedy = f"Depths are positive downwards. If these are negative, give {named('-' + what)}"
        else:
            remedy = (
                f"If the column is in {smaller.replace('_', '/')}, give {named(f'{minus}{what}_{smaller}')}"
            )
    elif known.kind == "length" and np.median(finite) <= 0 and what != "elevation":
        other_way = "-" * (column.meaning.sign > 0) + what
        remedy = f"Depths are positive downwards. If the column counts the other way, give {named(other_way)}"
    elif what in ("vp", "vs", "density") and finite.min() < 0 < finite.max() < 100:
        remedy = f"If these are changes in percent, give {named(f'd{what}_percent')}"
    elif known.kind == "time" and not stated:
        remedy = f"If the column is in ms, give {named(what + '_ms')}"
    elif what == "elevation" and column.meaning.unit == "km":
        remedy = f"If the column is in m, give {named('elevation_m')}"
    elif wrong.sum() > len(finite) / 2:
        remedy = f"If the column holds something else, give {named('NAME')}"
    else:
        remedy = "Correct it, or leave the cell empty"
    row = int(wrong.argmax())
    unit = f" in {(column.meaning.unit or known.unit).replace('_', '/')}" if smaller else ""
    return Fault(f"{column.heading} = {column.cells[row]} is impossible{unit}. {remedy}.", row)


def too_small(path: str | Path, column: Column, what: str, values: np.ndarray) -> Fault | None:
    """Whether a column holds km under a heading of metres, or the like."""
    most = np.fmax.reduce(np.abs(values), initial=0.0)
    unit = QUANTITIES[what].unit
    if column.meaning.unit == _SMALLER_UNIT.get(unit, "") and 0 < most < _REACHES.get(what, 0):
        option = columns_option(path, {column.written: f"{what}_{unit}"})
        return Fault(
            f"the values of {column.written} are too small for its unit. "
            f"If they are in {unit.replace('_', '/')}, give {option}."
        )
    return None


def looks_like_km(elevation: np.ndarray) -> bool:
    """Whether elevations that should be in metres are all small, and not whole."""
    finite = elevation[~np.isnan(elevation)]
    return bool((finite % 1).any() and np.abs(finite).max() < _HIGHEST_KM)


def with_clear_elevations(table: pd.DataFrame) -> pd.DataFrame:
    """A table in geocrust's units, whose elevations are headed with their unit if they could pass for km."""
    doubtful = "elevation" in table.select_dtypes("number") and looks_like_km(
        table["elevation"].to_numpy(float)
    )
    return table.rename(columns={"elevation": "elevation_m"}) if doubtful else table
