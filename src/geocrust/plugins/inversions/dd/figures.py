"""Hypocentres before and after their relocation, and the residuals of the differential times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geocrust import Region
from geocrust.figures import colour_limits, colours_for, map_aspect, map_axes, map_lon, new_figure

_TITLES = ("Before", "After")


def map_figure(before: np.ndarray, events: pd.DataFrame, stations: pd.DataFrame) -> Figure:
    """All events. `before` has their starting longitudes, latitudes and depths."""
    after = events[["lon", "lat", "depth"]].to_numpy()
    linked = events["cluster"].to_numpy() > 0
    both = np.vstack([before[linked], after[linked]])
    region = Region.around(both[:, 0], both[:, 1])
    region = region.widened(max(0.15 * region.length, 0.2))
    figure, panels = new_figure(1, 2, (11, 4.6 * map_aspect(region) + 0.9))
    style = _dots(linked.sum(), after[linked, 2])
    for axes, points, title in zip(panels, (before, after), _TITLES, strict=True):
        lon, lat, depth = map_lon(points[:, 0], region), points[:, 1], points[:, 2]
        axes.plot(lon[~linked], lat[~linked], "x", color="0.6", ms=3, mew=0.6)
        dots = axes.scatter(lon[linked], lat[linked], c=depth[linked], **style)
        axes.plot(map_lon(stations["lon"], region), stations["lat"], "^", mfc="white", mec="black")
        map_axes(axes, region)
        axes.set_title(title)
    figure.colorbar(dots, ax=panels, label="Depth (km)", shrink=0.8, extend="both").ax.invert_yaxis()
    if not linked.all():
        panels[0].set_xlabel("Crosses: events that are not linked", fontsize="small")
    return figure


def cluster_figure(before: np.ndarray, after: np.ndarray, strike: float, title: str) -> Figure:
    """A map, and sections along and across the strike (degrees), of rows of x, y and depth. All are true to scale."""
    figure, panels = new_figure(2, 3, (12, 8), sharex="col", sharey="col")
    centre = after.mean(axis=0) * [1, 1, 0]
    sine, cosine = np.sin(np.radians(strike)), np.cos(np.radians(strike))
    style = _dots(len(after), after[:, 2])
    labels = [
        ("East (km)", "North (km)"),
        (f"Along the strike, towards {strike:.0f}° (km)", "Depth (km)"),
        (f"Across the strike, towards {(strike + 90) % 360:.0f}° (km)", "Depth (km)"),
    ]
    views = []
    for east, north, depth in ((points - centre).T for points in (before, after)):
        views.append(
            [(east, north), (east * sine + north * cosine, depth), (east * cosine - north * sine, depth)]
        )
    for column, view, (across, up) in zip(
        panels.reshape(2, 3).T, np.swapaxes(views, 0, 1), labels, strict=True
    ):
        low, high = np.quantile(view, [0.002, 0.998], axis=2)
        middle = (low.min(axis=0) + high.max(axis=0)) / 2
        half = 0.55 * max((high.max(axis=0) - low.min(axis=0)).max(), 0.01)
        downward = -1 if up.startswith("Depth") else 1
        for axes, (x, y), name in zip(column, view, _TITLES, strict=True):
            axes.scatter(x, y, c=after[:, 2], **style)
            axes.set(xlim=middle[0] + [-half, half], ylim=middle[1] + downward * np.array([-half, half]))
            axes.set(aspect=1, title=name, ylabel=up)
        column[1].set_xlabel(across)
    figure.suptitle(f"{title}, coloured by their final depth")
    return figure


def residuals_figure(residuals: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """For each method, the residuals (s) before and after. The scale is logarithmic, so that cycle skips show."""
    figure, panels = new_figure(1, len(residuals), (5.5 * len(residuals), 3.6))
    for axes, (method, both) in zip(panels, residuals.items(), strict=True):
        reach = 1000 * max(1.5 * np.quantile(np.abs(both[0]), 0.98), 0.01)
        edges = np.linspace(-reach, reach, 121)
        for values, name, colour in zip(both, _TITLES, ("0.6", "C0"), strict=True):
            axes.stairs(np.histogram(1000 * values, edges)[0], edges, label=name, color=colour)
        axes.set(xlabel=f"Residual of the {method} times (ms)", ylabel="Count", yscale="log")
    panels[0].legend()
    return figure


def _dots(count: int, depth: np.ndarray) -> dict[str, Any]:
    size = float(np.clip(150 / np.sqrt(count), 0.5, 25))
    edge = 0.2 if count < 3000 else 0
    return {
        "s": size,
        "cmap": colours_for("depth"),
        "edgecolors": "black",
        "linewidths": edge,
        **colour_limits(depth),
    }
