"""Hypocentres: a map with two depth sections and a histogram of depths."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import Region
from geocrust.figures.maps import map_aspect, map_axes, map_lon, mark_stations
from geocrust.figures.style import colour_limits, colours_for, new_figure


def events_figure(events: pd.DataFrame, stations: Stations) -> Figure:
    """Those of the `events` that have a position."""
    events = events.dropna(subset=["lon", "lat", "depth"])
    everything = pd.concat([events[["lon", "lat"]], stations.table[["lon", "lat"]]])
    region = Region.around(everything["lon"], everything["lat"])
    region = region.widened(max(5.0 * (region.north - region.south), 1.0))
    aspect = map_aspect(region)
    shares = {"width_ratios": [6, 2], "height_ratios": [6 * aspect, 2]}
    figure, (plan, east, south, counts) = new_figure(2, 2, (9.4, 6 * aspect + 3), **shares)
    lon, lat, depth = map_lon(events["lon"], region), events["lat"], events["depth"].to_numpy()
    size = float(np.clip(250 / math.sqrt(len(events) + 1), 1, 30))
    style = {"c": depth, "s": size, "cmap": colours_for("depth"), "rasterized": True, **colour_limits(depth)}
    style |= {"edgecolors": "black", "linewidths": 0.2 if len(events) < 3000 else 0, "zorder": 6}
    dots = plan.scatter(lon, lat, **style)
    mark_stations(plan, stations, region)
    south.scatter(lon, depth, **style)
    east.scatter(depth, lat, **style)
    top, bottom = min(depth.min(initial=0), stations.depth.min()) - 0.5, 1.05 * depth.max(initial=0) + 1
    for axes in (plan, east, south):
        map_axes(axes, region)
        axes.set_aspect("auto")
    for axis in (east.xaxis, south.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter("{x:g}")
    east.set(xlim=(top, bottom), xlabel="Depth (km)", yticklabels=[])
    south.set(ylim=(bottom, top), ylabel="Depth (km)")
    counts.hist(depth, bins=30, range=(top, bottom), orientation="horizontal", color="0.45")
    counts.set(ylim=(bottom, top), xlabel="Events", yticklabels=[])
    figure.colorbar(dots, ax=east, label="Depth (km)", extend="both").ax.invert_yaxis()
    plan.set_title(f"{len(events):,} events")
    return figure
