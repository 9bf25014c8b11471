"""A recipe's sources, read as rows of `lon`, `lat`, `value`, `sigma` and, if they have one, `depth`."""

import glob
import re
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.points import Points, swap_hint
from geocrust.core.model.medium import Medium
from geocrust.core.plugin import Format, Relation
from geocrust.core.runtime.column_names import naming_columns
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.reading import detect, read_as
from geocrust.core.runtime.registry import create, registry
from geocrust.core.runtime.run import warn
from geocrust.io.inputs import load_table
from geocrust.io.tables import read_table
from geocrust.workflows.recipe.model_sources import as_model_if_gridded, from_medium
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.schema import Source
from geocrust.workflows.recipe.table_sources import from_table, unheaded
from geocrust.workflows.relations import apply_law

__all__ = ["Need", "read_source"]


def read_source(source: Source, need: Need) -> pd.DataFrame:
    pattern = str(need.folder / source.path)
    paths = [pattern]
    if not Path(pattern).exists() and re.search(r"[*?]", source.path):
        paths = sorted(glob.glob(str(Path(glob.escape(str(need.folder))) / source.path), recursive=True))  # noqa: PTH207
        paths = [path for path in paths if Path(path).is_file()]
        if not paths:
            raise GeocrustError("no file matches this pattern. Paths are relative to the recipe.", pattern)
    rows = pd.concat([_read_file(Path(path), source, need) for path in paths], ignore_index=True)
    lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
    near, hint = need.reach.contains(lon, lat), swap_hint(lon, lat, need.reach.contains)
    if "node" in rows:  # a coarse model's nodes just beyond the reach are needed too
        near, hint = near | rows.pop("node").eq(True).to_numpy(), ""
    if len(rows) and (hint or not near.any()):
        message = f"{'most' if near.any() else 'all'} of its data lie far from the region {need.frame.region}.{hint}"
        if hint and not near.any():
            raise GeocrustError(message, pattern)
        warn(f"{pattern}: {message}")
    return _converted(rows[near], source, need)


def _read_file(path: Path, source: Source, need: Need) -> pd.DataFrame:
    with naming_columns(path, source.columns, in_recipe=True):
        rows, from_top, clip = _rows_of(path, source, need)
    top = need.frame.columns(rows["lon"], rows["lat"]).surfaces[:, 0]
    datum = source.datum or ("top" if from_top else None)
    if datum == "top" and "depth" in rows:
        rows["depth"] += top
    elif need.name in ("moho", "base") and datum not in (None, need.datum):
        rows["value"] += top if datum == "top" else -top
    if "depth" in rows:
        rows = _within_layer(
            rows, need, clip if source.clip is None else source.clip, source.clip is None, path
        )
    return rows


def _rows_of(path: Path, source: Source, need: Need) -> tuple[pd.DataFrame, bool, bool]:
    """A file's rows; whether its depths count from the ground; and whether it is a model."""
    name = source.format or detect(path, Points)
    reader = registry().find(Format, name)
    options = source.options | ({"crs": source.crs} if source.crs and "crs" in reader.model_fields else {})
    if name == "csv" and options:
        raise GeocrustError("a table takes no options. Leave them out.", path)
    if name != "csv" and (source.columns or (source.crs and "crs" not in options)):
        key = "columns" if source.columns else "crs"
        raise GeocrustError(f"{key} does not apply to the format {name}. Leave it out.", path)
    if name != "csv" and any(issubclass(kind, Medium) for kind in reader.reads):
        medium = read_as(path, Medium, name, options)
        if source.where or source.start:
            raise GeocrustError("where, start and end are for tables, and this is a model.", path)
        return from_medium(medium, source, need, path), medium.attrs.get("datum") == "top", True
    table = (
        read_table(path, unheaded(source, need))
        if name == "csv"
        else load_table(read_as(path, object, name, options))
    )
    rows, from_top = from_table(table, source, need)
    rows = as_model_if_gridded(rows, source, need)
    return rows, from_top, "model" in rows


def _within_layer(rows: pd.DataFrame, need: Need, clip: bool, check: bool, path: Path) -> pd.DataFrame:
    k = need.frame.layer_index(need.layer)
    surfaces = need.frame.columns(rows["lon"], rows["lat"]).surfaces
    # A source with a Moho of its own has told crust from mantle already, and better than our surface can.
    trusted = rows["own_moho"].to_numpy(bool) if "own_moho" in rows else np.zeros(len(rows), bool)
    names = [*need.frame.layer_names, ""]
    above = (rows["depth"] < surfaces[:, k]) & ~(trusted & (names[k] == "mantle")) & (k > 0)
    below = (rows["depth"] > surfaces[:, k + 1]) & ~(trusted & (names[k + 1] == "mantle"))
    outside = (above | below) & ~rows.get("own_layer", pd.Series(False, rows.index))
    if check and not clip and outside.mean() > 0.1:
        warn(
            f"{path}: {outside.mean():.0%} of the samples lie outside the layer '{need.layer}'. They "
            "are used; clip = true drops them."
        )
    return rows[~outside] if clip else rows


def _converted(rows: pd.DataFrame, source: Source, need: Need) -> pd.DataFrame:
    if source.relation and len(rows):
        given = str(rows["quantity"].iloc[0])
        law = create(Relation, source.relation.name, source.relation.model_extra).law_for(need.name, [given])
        if given not in law.needs:
            raise GeocrustError(f"the relation {source.relation.name} does not take {given}.", source.path)
        inputs = {given: rows["value"].to_numpy(), f"{given}_sigma": rows["sigma"].to_numpy()}
        value, sigma = apply_law(law, inputs, source.path)
        rows = rows.assign(value=value, sigma=sigma)
    return rows.drop(columns=["quantity", "own_moho", "own_layer"], errors="ignore")
