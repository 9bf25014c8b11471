"""How many straight rays cross each cell of a map."""

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import Projection
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_memory


def ray_coverage(
    projection: Projection,
    epicentres: np.ndarray,
    station: np.ndarray,
    stations: Stations,
    cell: float | None,
) -> tuple[pd.DataFrame, tuple[np.ndarray, np.ndarray], np.ndarray]:
    """The rays in each cell, as a table; and the cells' corners and counts, as grids."""
    starts = np.column_stack(projection.forward(*epicentres.T))
    ends = np.column_stack(projection.forward(stations.table["lon"], stations.table["lat"]))[station]
    points = np.vstack([starts, ends])
    if not np.abs(points).max() < 5000:
        raise GeocrustError("events and stations lie thousands of km apart. Check their coordinates.")
    cell = cell or float(f"{max(np.ptp(points, axis=0).max() / 40, 0.01):.1g}")
    low = np.floor(points.min(axis=0) / cell)
    shape = np.floor(points.max(axis=0) / cell) - low + 1
    require_memory(200 * shape.prod(), f"a map with cells of {cell:g} km")
    counts = rays_in_cells(starts / cell - low, ends / cell - low, (int(shape[0]), int(shape[1])))
    edges = [(first + np.arange(size + 1)) * cell for first, size in zip(low, counts.shape, strict=True)]
    lon, lat = projection.inverse(*((np.argwhere(counts) + low + 0.5) * cell).T)
    table = pd.DataFrame({"lon": lon.round(5), "lat": lat.round(5), "rays": counts[counts > 0]})
    return table, projection.inverse(*np.meshgrid(*edges, indexing="ij")), counts


def rays_in_cells(starts: np.ndarray, ends: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """How many straight lines pass through each unit cell: the one they start in, and one for each crossing."""
    counts = np.zeros(shape, dtype=int)
    np.add.at(counts, tuple(np.minimum(starts.astype(int), np.subtract(shape, 1)).T), 1)
    for along, across in ((0, 1), (1, 0)):
        here, last = starts[:, along].astype(int), np.minimum(ends[:, along].astype(int), shape[along] - 1)
        rays, view = np.arange(len(starts)), counts.T if along else counts
        while len(rays := rays[here[rays] != last[rays]]):
            forward = last[rays] > here[rays]
            start, run = starts[rays], ends[rays] - starts[rays]
            beside = (
                start[:, across] + (here[rays] + forward - start[:, along]) * run[:, across] / run[:, along]
            )
            here[rays] += np.where(forward, 1, -1)
            np.add.at(view, (here[rays], beside.astype(int).clip(0, shape[across] - 1)), 1)
    return counts
