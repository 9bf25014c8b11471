"""What a table's reader did not use, and whether that could change what the table means."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geocrust.core.runtime.column_names import IGNORED, columns_option
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note, warn
from geocrust.io.tables.names import QUANTITIES, is_known
from geocrust.io.tables.table import Table, is_own_output

_MOST_LOOKED_AT = 50  # columns; a wider table is a matrix of something else
# The values that a column must keep within to pass for one that is lacking, in any usual unit.
_COULD_BE = {
    "depth": (-1e6, 1e6),
    "elevation": (-12500, 9000),
    "vp": (0.1, 15000),
    "vs": (0, 9000),
    "density": (0.9, 14000),
    "delay_p": (-5, 5),
    "delay_s": (-5, 5),
}


def unused_columns(table: Table) -> list[int]:
    """The places of the columns that nothing has asked for, and that the user has not set aside."""
    return [k for k, column in enumerate(table._columns) if k not in table._used and not column.ignored]


def account_for_rest(
    table: Table, lacking: Sequence[str] = (), strangers: Sequence[int] | None = None
) -> None:
    """Name to the user the columns of numbers that were not used, and whose headings are not known.

    Args:
        lacking: What the reader would have used, had the table had it. A column that could be one gets a warning.
        strangers: The places of the columns to speak of. Default: the unused ones.
    """
    unused = unused_columns(table)
    if is_own_output(table.path):
        return
    unknown = [k for k in (unused if strangers is None else strangers) if not is_known(table.names[k])]
    absent = [name for name in lacking if name not in table]
    suspects: dict[str, list[str]] = {}  # heading: what it could be
    quiet = []
    for k in unknown[:_MOST_LOOKED_AT]:
        values = _numbers(table, k)
        heading = table._columns[k].written
        first_word = table.names[k].partition("_")[0]  # vp_start is no density
        options = [name for name in absent if first_word == name or first_word not in ("vp", "vs", "moho")]
        if values is not None and (could_be := [name for name in options if _could_be(name, values)]):
            suspects[heading] = could_be
        elif values is not None and k in unused:
            quiet.append(heading)
    if suspects:
        first = next(iter(suspects))
        wanted = " or ".join(name for name in absent if any(name in names for names in suspects.values()))
        warn(
            f"{table.path} has no {wanted}, and these columns are not known: {listing(list(suspects))}. If one holds "
            f"that, name it, as with {columns_option(table.path, {first: suspects[first][0]})}; the name {IGNORED} "
            "passes over a column."
        )
    if quiet:
        note(f"{table.path}: these columns are not used: {listing(quiet)}.")


def _numbers(table: Table, k: int) -> np.ndarray | None:
    """A column's values, without counting it as used. None if it holds no numbers."""
    try:
        values = table._parsed(k) if table.is_numeric(k) else None
    except GeocrustError:
        return None
    return None if values is None or np.isnan(values).all() else values


def _could_be(name: str, values: np.ndarray) -> bool:
    least, most = _COULD_BE.get(name, (0, np.inf))
    if name.startswith("delay") and not (values % 1 > 0).any():
        return False
    return bool(least <= np.nanmin(values) and np.nanmax(values) <= most)


def check_repeats(
    table: Table, positions: np.ndarray, values: np.ndarray, rows: np.ndarray, may_have_depth: bool = True
) -> None:
    """Refuse or warn where most rows share their position with others, and would be merged into one value.

    Args:
        positions: Each row's coordinates, shaped (rows of the table, 2 or 3).
        rows: Which rows are used.
        may_have_depth: A column of depths would be used, had the table one.
    """
    place = pd.DataFrame(positions[rows]).groupby(list(range(positions.shape[1]))).ngroup().to_numpy()
    count = len(place)
    places = int(place.max(initial=0)) + 1
    if count < 4 or places > 0.6 * count or _distinct(place, values[rows]) == places:
        return
    for k in unused_columns(table)[:_MOST_LOOKED_AT]:
        other = _numbers(table, k)
        if other is None or table.names[k].endswith("sigma") or table.names[k] in ("vp", "vs", "density"):
            continue
        levels = len(np.unique(other[rows]))
        # The same few values at every position, and none twice there, make it an axis.
        if places > 1 and _distinct(place, other[rows]) == count and levels * places <= 2 * count:
            raise _lost_axis(table, k, other[rows], may_have_depth and positions.shape[1] == 2)
    scatter = pd.Series(values[rows]).groupby(place).std().mean()
    unused = [table._columns[k].written for k in unused_columns(table)]
    warn(
        f"{table.path}: its {count:,} rows lie at only {places:,} positions. The values at each, which scatter by "
        f"{scatter:.3g}, are merged into their mean."
        + (f" Check whether a column tells them apart: {listing(unused)}." if unused else "")
    )


def _distinct(place: np.ndarray, values: np.ndarray) -> int:
    return int((~pd.DataFrame({"place": place, "value": values}).duplicated()).sum())


def _lost_axis(table: Table, k: int, values: np.ndarray, may_be_depth: bool) -> GeocrustError:
    column = table._columns[k]
    metres = column.meaning.unit is None and np.nanmax(np.abs(values)) > QUANTITIES["depth"].most
    upward = column.name == "elevation" or np.nanmedian(values) < 0
    depth = columns_option(table.path, {column.written: "-" * bool(upward) + "depth" + "_m" * bool(metres)})
    return table.error(
        f"each position comes several times, and the column {column.written} tells the rows apart. "
        + (f"If it is the depth, give {depth}. " if may_be_depth else "")
        + f"To average over it, give {columns_option(table.path, {column.written: IGNORED})}."
    )


def depths_from_ground(table: Table, name: str) -> bool:
    """Whether a column's heading says that it counts from the ground, for a reader that can allow for that."""
    table._counts_from_ground = True
    return table._columns[table.index(name)].meaning.from_ground
