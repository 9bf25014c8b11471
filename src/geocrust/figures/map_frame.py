"""What makes axes a map: the projection, degrees on the frame, coasts, borders and a scale bar."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, TextArea, VPacker
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox, Transform
from numpy.typing import ArrayLike

from geocrust.core.model.coastlines import outlines
from geocrust.core.model.projection import Region, wrap
from geocrust.figures.map_plane import MapPlane, OntoPlane

_OUTLINES: dict[Any, dict[str, Any]] = {
    "coast": {
        "color": "0.1",
        "lw": 0.6,
        "path_effects": [withStroke(linewidth=1.5, foreground=(1, 1, 1, 0.4))],
    },
    "borders": {"color": "0.25", "lw": 0.5, "ls": (0, (4, 2)), "gapcolor": (1, 1, 1, 0.7)},
}
_PARTS = (*_OUTLINES, "graticule", "scale", "names")  # the ids of the artists that `map_axes` adds
ALWAYS_SHOWN = "letter"  # the id of a name that stays even where it has no room
_ABOVE_IMAGES = 1.8  # the z-order: under lines and markers
_LETTER_WIDTH = 0.62  # of the font's size
_NARROW = 24  # font sizes


def map_axes(axes: Axes, region: Region) -> None:
    """Make `axes` a map of `region`, with coasts, borders and a scale bar, in a projection that suits it.

    Draw on it in degrees, before or after, with longitudes from `map_lon`. Names that were put beside points
    with `annotate` are moved apart, and left out where there is no room.
    """
    plane = MapPlane(region)
    for artist in axes.get_children():
        if artist.get_gid() in _PARTS:
            artist.remove()
        elif isinstance(artist, PathCollection):
            artist.set_zorder(max(artist.zorder, Line2D.zorder))  # no coast may cross a marker
    across, up = plane.km_per_unit
    axes.set(xlim=plane.limits[:2], ylim=plane.limits[2:], aspect=up / across)
    if plane.curved:
        _project(axes, plane)
        _draw_graticule(axes, plane)
    else:
        degree_ticks(axes.xaxis, "EW")
        degree_ticks(axes.yaxis, "NS")
    for kind, style in _OUTLINES.items():
        lon, lat = outlines(kind, plane.shown)
        if len(lon):
            _add(axes, Line2D(lon, lat, zorder=_ABOVE_IMAGES, **style), kind)
    if not plane.global_:
        _add(axes, _scale_bar(axes, plane), "scale")
    if names := [text for text in axes.texts if _is_name(text)]:
        _add(axes, _NamePlacer(names), "names")


def map_lon(lon: ArrayLike, region: Region) -> np.ndarray:
    """Longitudes as the map of `region` counts them."""
    return wrap(lon, (region.west + region.east) / 2)


def map_aspect(region: Region) -> float:
    """A map's height divided by its width, kept within what a page holds."""
    width, height = MapPlane(region).size
    return float(np.clip(height / width, 0.35, 1.6))


def on_plane(axes: Axes) -> Transform:
    """The transform for x and y of the `MapPlane`, in place of degrees."""
    return axes.transScale + (axes.transLimits + axes.transAxes)


def degree_ticks(axis: Axis, sides: str) -> None:
    """Round degrees along an axis, as many as have room. `sides` is "EW" or "NS"."""
    axis.set_major_locator(_RoomyLocator(steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _degrees(value, sides)))


def _degrees(value: float, sides: str, digits: int = 6) -> str:
    value = round(float(wrap(value)), digits)
    return f"{abs(value):.9g}°{'' if abs(value) in (0, 180) else sides[value < 0]}"


def _add(axes: Axes, artist: Artist, part: str) -> None:
    artist.set(gid=part, in_layout=False)
    axes.add_artist(artist)


class _RoomyLocator(MaxNLocator):
    """The most ticks whose labels do not touch, at the size that the axes have when they are drawn."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        sideways = axis.axis_name == "x"
        # matplotlib counts three font sizes to a label along x, and two along y.
        room = axis.get_tick_space() * (3 if sideways else 2)
        for count in range(6, 0, -1):
            self.set_params(nbins=count, min_n_ticks=1)
            ticks = self.tick_values(low, high)
            letters = max(len(_degrees(tick, "EW")) for tick in ticks)
            needed = _LETTER_WIDTH * letters + 1 if sideways else 2.5
            if room * (ticks[1] - ticks[0]) >= needed * (high - low):
                break
        if sideways and room < _NARROW:  # one of a row of panels, whose labels must keep to its own width
            overhang = (needed - 1) / 2 / max(room, 1) * (high - low)
            within = [tick for tick in ticks if low + overhang <= tick <= high - overhang]
            return within or ticks
        return ticks


def _project(axes: Axes, plane: MapPlane) -> None:
    """Send all that is drawn in degrees, so far and from here on, through the projection."""
    for image in [image for image in axes.images if image.get_transform() is axes.transData]:
        left, right, bottom, top = image.get_extent()
        values: Any = image.get_array()
        lon = np.linspace(left, right, values.shape[1] + 1)
        lat = np.linspace(*((bottom, top) if image.origin == "lower" else (top, bottom)), len(values) + 1)
        colours: dict[str, Any] = {"cmap": image.cmap, "norm": image.norm}
        mesh = axes.pcolormesh(lon, lat, values, rasterized=True, **colours)
        mesh.set(zorder=image.zorder, alpha=image.get_alpha())
        image.set_visible(False)  # an image cannot bend, but its colour bar may still be wanted
    before = axes.transData
    axes.transData = OntoPlane(plane) + on_plane(axes)
    for artist in axes.get_children():
        if isinstance(artist, Collection) and artist.get_offset_transform() is before:
            artist.set_offset_transform(axes.transData)
        elif Artist.get_transform(artist) is before:
            artist.set_transform(axes.transData)


def _draw_graticule(axes: Axes, plane: MapPlane) -> None:
    """Meridians and parallels, named where they meet the frame. Circles round a pole are named on the map."""
    shown = plane.shown
    left, right, bottom, top = plane.limits
    meridians = np.arange(-180.0, 180, 30)
    if shown.east - shown.west < 180:
        meridians = np.asarray(MaxNLocator(7, steps=[1, 2, 3, 5, 10]).tick_values(*shown[:2]))
    parallels = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*plane.region[2:]))
    parallels = parallels[np.abs(parallels) < 90 - 1e-9]
    along = np.append(np.linspace(0, 1, 120), np.nan)
    lines = [np.broadcast_arrays(lon, shown.south + (shown.north - shown.south) * along) for lon in meridians]
    lines += [np.broadcast_arrays(shown.west + (shown.east - shown.west) * along, lat) for lat in parallels]
    _add(axes, Line2D(*np.hstack(lines), color="0.3", lw=0.4, alpha=0.5, zorder=_ABOVE_IMAGES), "graticule")

    lower_edge = np.linspace(left, right, 400)
    left_edge = np.linspace(bottom, top, 400)
    _edge_ticks(axes.xaxis, lower_edge, plane.inverse(lower_edge, bottom)[0], meridians, "EW")
    if not plane.polar:
        _edge_ticks(axes.yaxis, left_edge, plane.inverse(left, left_edge)[1], parallels, "NS")
        return
    _edge_ticks(axes.yaxis, left_edge, plane.inverse(left, left_edge)[0], meridians, "EW")
    for lat in parallels[(parallels >= plane.region.south) & (parallels <= plane.region.north)]:
        style: dict[str, Any] = {"size": "x-small", "ha": "center", "va": "center", "clip_on": True}
        axes.text(plane.lon + 45, lat, _degrees(lat, "NS"), gid="graticule", **style)


def _edge_ticks(axis: Axis, places: np.ndarray, degrees: np.ndarray, wanted: np.ndarray, sides: str) -> None:
    """Ticks where the `degrees` at `places` along an edge pass the `wanted` ones."""
    degrees = np.unwrap(degrees, period=360)
    ticks: dict[float, float] = {}
    for value in wanted:
        miss = wrap(degrees - value)
        for k in np.flatnonzero((miss[:-1] * miss[1:] <= 0) & (np.abs(miss[:-1]) < 90))[:1]:
            ticks[places[k] + (places[k + 1] - places[k]) * miss[k] / (miss[k] - miss[k + 1])] = value

    def name(place: float, _: int) -> str:
        """Also right for ticks that a caller puts elsewhere."""
        if place in ticks:
            return _degrees(ticks[place], sides)
        return _degrees(float(np.interp(place, places, degrees)), sides, digits=1)

    spaced: list[float] = []
    for place in sorted(ticks):
        if not spaced or place - spaced[-1] > 0.14 * (places[-1] - places[0]):
            spaced.append(place)
    axis.set_major_locator(FixedLocator(spaced))
    axis.set_major_formatter(FuncFormatter(name))


def _scale_bar(axes: Axes, plane: MapPlane) -> Artist:
    """A round length, of up to a quarter of the map's width."""
    most = plane.size[0] / 4
    power = 10.0 ** math.floor(math.log10(most))
    km = max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9))
    bar = AuxTransformBox(on_plane(axes))
    bar.add_artist(Line2D([0, km / plane.km_per_unit[0]], [0, 0], color="black", lw=2, solid_capstyle="butt"))
    words = TextArea(f"{km:g} km" if km >= 1 else f"{1000 * km:g} m", textprops={"size": "x-small"})
    box = AnchoredOffsetbox(
        _emptiest_corner(axes),
        child=VPacker(children=[words, bar], align="center", pad=0, sep=2),
        pad=0.3,
        frameon=True,
    )
    box.set_zorder(_ABOVE_IMAGES + 0.1)
    box.patch.set(alpha=0.75, linewidth=0)
    return box


def _emptiest_corner(axes: Axes) -> str:
    """Where the scale bar covers the fewest marks. The lower left is for a legend."""
    marks = [line.get_xydata() for line in axes.lines if line.get_gid() not in _PARTS]
    marks += [dots.get_offsets() for dots in axes.collections if isinstance(dots, PathCollection)]
    x, y = (axes.transData - axes.transAxes).transform(np.vstack([np.empty((0, 2)), *marks])).T
    corners = {"lower right": (0.85, 0.05), "upper right": (0.85, 0.95), "upper left": (0.15, 0.95)}
    covered = {name: np.sum((abs(x - a) <= 0.16) & (abs(y - b) <= 0.08)) for name, (a, b) in corners.items()}
    return min(covered, key=covered.__getitem__)


def _is_name(text: Any) -> bool:
    return isinstance(text, Annotation) and text.anncoords == "offset points" and text.arrow_patch is None


class _NamePlacer(Artist):
    """Just before names are drawn, gives each the first free place round its point, or hides it."""

    zorder = -1

    def __init__(self, names: list[Any]) -> None:
        super().__init__()
        self.offsets = {name: name.xyann for name in names}

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        point = renderer.points_to_pixels(1.0)
        taken = [bar.get_window_extent(renderer) for bar in axes.artists if bar.get_gid() == "scale"]
        anchors = axes.transData.transform([name.xy for name in self.offsets])
        taken += [Bbox([anchor - 2 * point, anchor + 2 * point]) for anchor in anchors]
        for (name, offset), anchor in zip(self.offsets.items(), anchors, strict=True):
            name.set_visible(True)
            name.xyann = offset
            box = name.get_window_extent(renderer)
            reach = box.size / 2 + max(np.hypot(*offset), 4) * point
            sides = [(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8)]
            shifts = [np.zeros(2), *(anchor + reach * sides - box.min - box.size / 2)]
            for shift in shifts:
                moved = box.translated(*shift)
                if axes.bbox.count_contains(moved.corners()) == 4 and not moved.count_overlaps(taken):
                    name.xyann = tuple(offset + shift / point)
                    taken.append(moved.padded(point))
                    break
            else:
                name.set_visible(name.get_gid() == ALWAYS_SHOWN)
