"""A quantity's sources, read and placed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.model.grid import Grid
from geocrust.core.model.projection import Projection, wrap
from geocrust.core.plugin import Samples
from geocrust.core.runtime.errors import GeocrustError
from geocrust.workflows import estimation
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.schema import Quantity
from geocrust.workflows.recipe.sources import read_source


class Part(NamedTuple):
    """One source.

    Args:
        rows: `lon`, `lat`, `value`, `sigma` and perhaps `depth`, counted from the quantity's datum.
        positions: Those of the rows in km, shaped (n, 2 or 3).
        model: It is a model, not measurements.
        averaged: Its rows are the means in the grid's cells.
    """

    name: str
    rows: pd.DataFrame
    positions: np.ndarray
    model: bool
    beyond: float | None
    averaged: bool


def read_parts(quantity: Quantity, need: Need, metric: Projection) -> list[Part]:
    """The sources that have data here, those with `beyond` last."""
    parts: list[Part] = []
    paths = [source.path for source in quantity.sources]
    for number, source in sorted(enumerate(quantity.sources, 1), key=lambda item: item[1].beyond is not None):
        rows = read_source(source, need)
        gridded = "model" in rows and bool(rows.pop("model").eq(True).any())
        model = source.kind == "model" if source.kind else gridded or bool(source.beyond and parts)
        averaged = False
        if source.average or (source.average is None and need.name == "top"):
            means = _block_means(rows, need.frame.grid, always=bool(source.average))
            averaged = means is not rows
            rows = means
        if "depth" in rows and quantity.datum == "top":
            rows = rows.assign(
                depth=rows["depth"] - need.frame.columns(rows["lon"], rows["lat"]).surfaces[:, 0]
            )
        if len(rows):
            depth = [rows["depth"]] if "depth" in rows else []
            positions = np.column_stack([*metric.forward(rows["lon"], rows["lat"]), *depth])
            name = source.path if paths.count(source.path) == 1 else f"{source.path} ({number})"
            # A grid of heights is as near to a measurement of the ground as there is.
            parts.append(Part(name, rows, positions, model and need.name != "top", source.beyond, averaged))
    if not parts:
        raise GeocrustError(
            f"no data lie in or near the region {need.frame.region}. Check the sources and the region."
        )
    if len({part.positions.shape[1] for part in parts}) > 1:
        raise GeocrustError("some sources have depths and some do not. Give all a depth column, or none.")
    return parts


def kept_apart(parts: list[Part]) -> list[Part]:
    """The parts without the rows that lie within their `beyond` of an earlier part's."""
    from scipy.spatial import KDTree

    kept: list[Part] = []
    for part in parts:
        far = np.ones(len(part.rows), dtype=bool)
        if part.beyond and kept:
            others = np.concatenate([other.positions[:, :2] for other in kept])
            far = KDTree(others).query(part.positions[:, :2])[0] > part.beyond
        if far.any():
            kept.append(part._replace(rows=part.rows[far], positions=part.positions[far]))
    return kept


def pooled(parts: list[Part], label: str) -> Samples:
    """The parts' rows as one set of data."""
    values, sigma = (
        np.concatenate([part.rows[name].to_numpy(float) for part in parts]) for name in ("value", "sigma")
    )
    return estimation.prepared(np.concatenate([part.positions for part in parts]), values, sigma, label)


def _block_means(rows: pd.DataFrame, grid: Grid, always: bool) -> pd.DataFrame:
    """The mean of the data in each node's cell, placed at the node. Data sparser than the grid stay as they are."""
    x, y = grid.projection.forward(rows["lon"], rows["lat"])
    x = wrap(x, grid.x.mean()) if grid.projection.geographic else x
    dx, dy = grid.x[1] - grid.x[0], grid.y[1] - grid.y[0]
    cells = rows.assign(i=np.round((x - grid.x[0]) / dx), j=np.round((y - grid.y[0]) / dy))
    groups = cells.groupby(["i", "j", *(["depth"] if "depth" in rows else [])], as_index=False)
    if not len(rows) or (not always and len(rows) < 2 * groups.ngroups):
        return rows
    means = groups[["value", "sigma"]].mean()
    means = means[means["i"].between(-2, len(grid.x) + 1) & means["j"].between(-2, len(grid.y) + 1)]
    lon, lat = grid.projection.inverse(grid.x[0] + dx * means["i"], grid.y[0] + dy * means["j"])
    return means.drop(columns=["i", "j"]).assign(lon=lon, lat=lat)
