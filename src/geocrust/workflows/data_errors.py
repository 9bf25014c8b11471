"""The standard errors of a table's values, however the user gives them."""

import re

import numpy as np

from geocrust.core.runtime.column_names import columns_option
from geocrust.core.runtime.run import warn
from geocrust.io.tables import Table
from geocrust.io.tables.names import unit_size


def stated_sigma(sigma: float | str, values: np.ndarray) -> np.ndarray | None:
    """The errors that a number or a percentage stands for; None if `sigma` is neither."""
    parts = re.fullmatch(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*(%?)\s*", str(sigma).lower())
    if parts is None:
        return None
    return np.abs(values) * float(parts[1]) / 100 if parts[2] else np.full(len(values), float(parts[1]))


def table_sigma(
    table: Table, column: str, sigma: float | str | None, values: np.ndarray, unit: str | None = None
) -> np.ndarray | None:
    """The errors of `values`, which are the table's `column`, converted. It is in `unit` if its heading names none.

    `sigma` is a number, a percentage or a column. Without it, `COLUMN_sigma` or `sigma` is used if it is
    there. A column of errors that names no unit is in the unit of its values, and the other way round.
    """
    if sigma is not None and (stated := stated_sigma(sigma, values)) is not None:
        return stated
    own = f"{table.names[table.index(column)]}_sigma"
    name = str(sigma) if sigma is not None else next((n for n in (own, "sigma") if n in table), None)
    if name is None or table.index(name) == table.index(column):
        return None
    errors = table.raw_numbers(name)
    if (errors < 0).any():
        raise table.error(f"the error in the column {name} is negative.", int((errors < 0).argmax()))
    if table.is_percent(table.index(name)):
        return errors * np.abs(values) / 100
    scale = _scale_of(table.raw_numbers(column), values)
    if table.unit(name) and (table.unit(column) or unit or table.is_known(column)):
        scale *= table.unit_size(name) / unit_size(table.unit(column) or unit)
    elif table.unit_size(name) != 1:
        option = columns_option(table.path, {column: f"{column}_UNIT"})
        warn(
            f"{table.path}: {column} names no unit, and is taken to be in that of its errors. If not, give {option}."
        )
    return errors * scale


def _scale_of(raw: np.ndarray, converted: np.ndarray) -> float:
    """The factor by which a column was converted."""
    usable = np.flatnonzero(np.isfinite(converted) & (raw != 0))
    return float(abs(converted[usable[0]] / raw[usable[0]])) if len(usable) else 1.0
