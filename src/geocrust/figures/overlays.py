"""What is marked on top of maps and sections: stations, events, section lines and the user's own shapes."""

import math
import string
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import Region
from geocrust.figures.map_frame import ALWAYS_SHOWN, map_lon

Line = tuple[Sequence[float], Sequence[float]]
MARKERS = "osDvPX<>ph"
_COLOURS = ("#c51b7d", "#1b7837", "#e66101", "#5e3c99", "#0571b0", "#8c510a")


class Shapes(NamedTuple):
    """Points, and lines parted by rows of NaN. Each has rows of longitude and latitude."""

    points: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True, eq=False)
class Overlays:
    """Marks for every panel of a figure.

    Args:
        events: With `lon`, `lat` and `depth`.
        within: Only the events and stations within so many km of a slice or a section are shown on it.
        names: Whether stations are named.
        lines: The ends of sections.
        shapes: By their names in the legend.
    """

    stations: Stations | None = None
    events: pd.DataFrame | None = None
    within: float | None = None
    names: bool = False
    lines: Sequence[Line] = ()
    shapes: Mapping[str, Shapes] = field(default_factory=dict)


def letter(number: int) -> str:
    """A, B, ... Z, AA, BB, ... for numbers from 0."""
    return string.ascii_uppercase[number % 26] * (number // 26 + 1)


def mark_stations(
    axes: Axes, stations: Stations, region: Region, names: bool = False, size: float = 6
) -> None:
    table = stations.table[region.contains(stations.table["lon"], stations.table["lat"])]
    lon = map_lon(table["lon"], region)
    axes.plot(lon, table["lat"], "^", mfc="white", mec="black", ms=size, mew=size / 8, zorder=5)
    for name, x, y in zip(table["station"], lon, table["lat"], strict=True) if names else ():
        _name(axes, name, x, y, size="x-small")


def mark_events(axes: Axes, x: Any, y: Any) -> None:
    size = float(np.clip(60 / math.sqrt(len(x) + 1), 1.2, 4))
    axes.plot(
        x, y, "o", mfc="black", mec="white", ms=size, mew=size / 10, zorder=4.5, rasterized=len(x) > 5000
    )


def mark_lines(axes: Axes, lines: Sequence[Line], region: Region) -> None:
    """Each section's line, with its letter at the start and the primed letter at the end."""
    halo = [withStroke(linewidth=2.2, foreground="white")]
    for number, (start, end) in enumerate(lines):
        lon, lat, _ = Region.line(start, end, 50)
        lon = map_lon(lon, region)
        axes.plot(lon, lat, color="black", lw=1.2, zorder=6, path_effects=halo)
        inside = np.flatnonzero(region.contains(lon, lat))
        for k, prime in zip(inside[[0, -1]], ("", "′"), strict=True) if len(inside) else ():
            _name(axes, letter(number) + prime, lon[k], lat[k], size="small", weight="bold", gid=ALWAYS_SHOWN)


def _name(axes: Axes, text: str, x: float, y: float, **style: Any) -> None:
    box = {"boxstyle": "round,pad=0.1", "fc": "white", "lw": 0, "alpha": 0.7}
    axes.annotate(text, (x, y), (0, 6), textcoords="offset points", ha="center", bbox=box, zorder=7, **style)


def mark_shapes(axes: Axes, shapes: Mapping[str, Shapes], region: Region) -> None:
    for (name, (points, lines)), colour, marker in zip(shapes.items(), cycle(_COLOURS), cycle(MARKERS)):
        if len(lines):
            lon = map_lon(lines[:, 0], region)
            far_side = np.flatnonzero(np.abs(np.diff(lon)) > 180) + 1
            path = np.insert(np.column_stack([lon, lines[:, 1]]), far_side, np.nan, axis=0)
            axes.plot(*path.T, color=colour, lw=1.2, zorder=4.2, label=name)
        if len(points):
            style: dict[str, Any] = {"mfc": colour, "mec": "white", "mew": 0.4, "zorder": 4.2}
            style |= {"ms": 5 if len(points) < 300 else 3, "label": None if len(lines) else name}
            axes.plot(map_lon(points[:, 0], region), points[:, 1], marker, **style)
