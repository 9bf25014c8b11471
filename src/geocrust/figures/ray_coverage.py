"""A map of the rays that cross each cell."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import Region
from geocrust.figures.map_frame import map_aspect, map_axes, map_lon
from geocrust.figures.overlays import mark_stations
from geocrust.figures.style import colour_map, new_figure


def coverage_figure(
    corners: tuple[np.ndarray, np.ndarray], rays: np.ndarray, events: pd.DataFrame, stations: Stations
) -> Figure:
    """`corners` are the longitudes and latitudes of the cells' corners, and `rays` the count in each cell."""
    region = Region.around(*corners)
    figure, (axes,) = new_figure(size=(7.5, 5.8 * map_aspect(region) + 0.8))
    image = axes.pcolormesh(
        map_lon(corners[0], region),
        corners[1],
        np.where(rays > 0, rays, np.nan),
        cmap=colour_map("batlow"),
        norm=LogNorm(1, max(rays.max(), 10)),
        rasterized=True,
    )
    figure.colorbar(image, ax=axes, shrink=0.85, label="Rays in the cell", format="{x:g}")
    axes.plot(map_lon(events["lon"], region), events["lat"], ".", color="black", ms=2.5)
    mark_stations(axes, stations, region)
    map_axes(axes, region)
    axes.set_title(f"Ray coverage of {len(events):,} events")
    return figure
