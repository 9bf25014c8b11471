"""Hypocentres: a map with two depth sections and a histogram of depths."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import Region
from geocrust.figures.map_frame import degree_ticks, map_axes, on_plane
from geocrust.figures.map_plane import MapPlane
from geocrust.figures.overlays import mark_stations
from geocrust.figures.style import colour_limits, colours_for, placed_figure

_MOST_RAYS = 3000
_MOST_COLOURS = 32
_SIDE = 1.7  # inches, the depth of a section


def events_figure(events: pd.DataFrame, stations: Stations, rays: Sequence[np.ndarray] = ()) -> Figure:
    """A map of the events that have a position, with sections along its two sides.

    Args:
        events: With `lon`, `lat` and `depth`.
        stations: The stations to mark.
        rays: Each with rows of longitude, latitude and depth, as from `TravelTimes.rays`. Of more than
            3,000, an even choice is drawn.
    """
    events = events.dropna(subset=["lon", "lat", "depth"])
    plane = MapPlane(_region(pd.concat([events[["lon", "lat"]], stations.table[["lon", "lat"]]])))
    figure, (plan, east, south, counts, bar) = _sheet(plane)
    mark_stations(plan, stations, plane.region)
    map_axes(plan, plane.region)
    plan.tick_params(labelbottom=plane.curved)

    x, y = plane.forward(events["lon"], events["lat"])
    depth = events["depth"].to_numpy()
    scale = ScalarMappable(Normalize(**colour_limits(depth)), colours_for("depth"))
    views = ((plan, [0, 1]), (south, [0, 2]), (east, [2, 1]))
    rays = [ray for ray in rays if len(ray)]
    paths = [
        np.column_stack([*plane.forward(ray[:, 0], ray[:, 1]), ray[:, 2]])
        for ray in rays[:: math.ceil(len(rays) / _MOST_RAYS) or 1]
    ]
    for axes, pair in views:
        _draw_rays(axes, [path[:, pair] for path in paths])
        _draw_dots(axes, np.column_stack([x, y, depth])[:, pair], depth, scale)
    station_x, station_y = plane.forward(stations.table["lon"], stations.table["lat"])
    style: dict[str, Any] = {"mfc": "white", "mec": "black", "ms": 4, "mew": 0.6, "zorder": 5}
    south.plot(station_x, stations.depth, "^", **style)
    east.plot(stations.depth, station_y, "<", **style)

    deepest = max([depth.max(initial=0), *(path[:, 2].max() for path in paths)])
    highest = min(depth.min(initial=0), stations.depth.min())
    margin = 0.05 * (deepest - highest) + 0.1
    top, bottom = highest - margin, deepest + margin
    _frame_sections(east, south, plane, top, bottom)
    heights, edges = np.histogram(depth, 30, (top, bottom))
    counts.stairs(heights, edges, orientation="horizontal", fill=True, color="0.45")
    counts.set(ylim=(bottom, top), xlabel="Events", yticks=[])
    counts.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    figure.colorbar(scale, bar, label="Depth (km)", extend="both").ax.invert_yaxis()
    drawn = "" if len(paths) == len(rays) else f"{len(paths):,} of "
    plan.set_title(f"{len(events):,} events" + (f" and {drawn}{len(rays):,} rays" if rays else ""), y=1)
    return figure


def _region(places: pd.DataFrame) -> Region:
    """Round the places, with a margin, and no narrower than half its length."""
    region = Region.around(places["lon"], places["lat"], 0.1)
    region = region.widened(max(0.05 * max(MapPlane(region).size), 0.5))
    width, height = MapPlane(region).size
    wider = region.widened(max(max(width, height) / 2 - min(width, height), 0) / 2)
    return Region(*wider[:2], *region[2:]) if width < height else Region(*region[:2], *wider[2:])


def _sheet(plane: MapPlane) -> tuple[Figure, list[Axes]]:
    """Axes for the map, the sections to its east and south, the histogram and the colour bar."""
    width, height = 6 * np.array(plane.size) / max(plane.size)
    left, top = 0.95, 0.5
    beside = left + width + 0.15
    below = top + height + (0.35 if plane.curved else 0.15)
    boxes = [
        (left, top, width, height),
        (beside, top, _SIDE, height),
        (left, below, width, _SIDE),
        (beside, below, _SIDE, _SIDE),
        (beside + _SIDE + 0.15, top, 0.15, height),
    ]
    return placed_figure(boxes, 0.75, 0.55)


def _frame_sections(east: Axes, south: Axes, plane: MapPlane, top: float, bottom: float) -> None:
    east.set(xlim=(top, bottom), ylim=plane.limits[2:], yticks=[])
    east.set_title("Depth (km)", size="medium", y=1, pad=17)
    east.xaxis.tick_top()
    east.tick_params(pad=1)
    south.set(xlim=plane.limits[:2], ylim=(bottom, top), ylabel="Depth (km)")
    for axis in (east.xaxis, south.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if plane.curved:
        south.set_xlabel("Across the map (km)")
    else:
        degree_ticks(south.xaxis, "EW")


def _draw_rays(axes: Axes, paths: Sequence[np.ndarray]) -> None:
    if paths:
        alpha = float(np.clip(8 / math.sqrt(len(paths)), 0.1, 0.8))
        style: dict[str, Any] = {"colors": "0.35", "linewidths": 0.3, "alpha": alpha, "rasterized": True}
        axes.add_collection(LineCollection(paths, transform=on_plane(axes), **style), autolim=False)


def _draw_dots(axes: Axes, points: np.ndarray, depth: np.ndarray, scale: ScalarMappable) -> None:
    """Dots of one colour are stamped, which is many times faster than `scatter`. Shallow ones lie on top."""
    size = math.sqrt(np.clip(250 / math.sqrt(len(depth) + 1), 1, 30))
    style: dict[str, Any] = {"ms": size, "mec": "black", "mew": 0.2 if len(depth) < 3000 else 0, "zorder": 6}
    style |= {"transform": on_plane(axes), "rasterized": len(depth) > 5000, "scalex": False, "scaley": False}
    shade = (np.asarray(scale.norm(depth)) * _MOST_COLOURS).clip(0, _MOST_COLOURS - 1).astype(int)
    for k in np.unique(shade)[::-1]:
        axes.plot(*points[shade == k].T, "o", mfc=scale.cmap((k + 0.5) / _MOST_COLOURS), **style)
