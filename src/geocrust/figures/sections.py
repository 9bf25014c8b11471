"""Cross-sections."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from geocrust.core.model.layered import Model
from geocrust.core.model.projection import KM_PER_DEGREE, WGS84, Region, along_line, line_length
from geocrust.core.runtime.errors import GeocrustError
from geocrust.figures.map_frame import map_aspect, map_axes, map_lon
from geocrust.figures.overlays import Line, Overlays, letter, mark_events, mark_lines, mark_shapes
from geocrust.figures.painting import Look, Raster, Scale, given_axes
from geocrust.figures.style import hatch, label, placed_figure, resolution_fields

_COLUMNS = 700
_ROWS = 360
_LEAST_CONTRAST = 0.01  # the relative jump at an interface that is drawn
_LEAST_RELIEF = 0.05  # km, for a strip of topography
_WIDTH = 7.5  # inches, of the longest section
_STRIP = 0.45  # inches, the height of the topography
_LOCATOR = 2.1  # inches


class _Cut:
    """A model under a line."""

    def __init__(self, model: Model, line: Line) -> None:
        self.model = model
        self.line = line
        self.length = line_length(*line)
        self.distance = (np.arange(_COLUMNS) + 0.5) * self.length / _COLUMNS
        self.columns = model.columns(*along_line(*line, self.distance))
        if not np.isfinite(self.columns.surfaces).any() or not self.length:
            raise GeocrustError(
                f"the section does not cross the model, which covers {model.region}. Give each end as lon lat."
            )

    @property
    def ground(self) -> np.ndarray:
        """The depth of the land or the sea floor, km."""
        return self.columns.surfaces[:, int(self.model.layer_names[0] == "water")]

    @property
    def has_relief(self) -> bool:
        return bool(np.nanmax(self.ground) - np.nanmin(self.ground) > _LEAST_RELIEF)

    def raster(self, name: str, depths: tuple[float, float]) -> Raster:
        """Shaped (depth, distance)."""
        self.model.require(name)
        masks = resolution_fields(name.removesuffix("_sigma"), self.model.field_names)
        return Raster(*(part.T for part in Raster.of(self.columns, name, _levels(depths), masks)))

    def interfaces(self, name: str) -> np.ndarray:
        """The depths of the surfaces between layers, (distance, surfaces); NaN where nothing changes across one."""
        depth = self.columns.surfaces[:, 1:-1]
        contrast = np.zeros(depth.shape, bool)
        for field in {"vp", "vs", "density"} & set(self.model.field_names) or {name}:
            above, below = (self.columns.values(field, depth + step) for step in (-1e-4, 1e-4))
            contrast |= np.abs(below - above) > _LEAST_CONTRAST * np.abs(below)
        return np.where(contrast, depth, np.nan)


def section_figure(
    models: Mapping[str, Model],
    names: Sequence[str],
    depths: tuple[float, float] | None,
    overlays: Overlays,
    look: Look,
    sigma: bool = True,
    exaggeration: float | None = None,
    axes: Any = None,
) -> Figure:
    """Each field of each model under each of `overlays.lines`, one below another and all to one scale."""
    cuts = {
        (k, title): _Cut(model, line)
        for k, line in enumerate(overlays.lines)
        for title, model in models.items()
    }
    depths = depths or _whole_depth(list(cuts.values()))
    panels = [
        (k, title, key)
        for (k, title), cut in cuts.items()
        for name in names
        for key in (name, f"{name}_sigma")
        if key == name or (sigma and key in cut.model.field_names and key not in names)
    ]
    rasters = {(k, title, key): cuts[k, title].raster(key, depths) for k, title, key in panels}
    scales = {
        key: Scale(
            key, [rasters[panel] for panel in panels if panel[2] == key], look if key in names else Look()
        )
        for key in {panel[2] for panel in panels}
    }
    heads = [key == names[0] for _, _, key in panels]
    longest = max(cut.length for cut in cuts.values())
    within = overlays.within or float(f"{longest / 20:.1g}")
    if axes is None:
        strips = [head and cuts[panel[:2]].has_relief for head, panel in zip(heads, panels, strict=True)]
        true_height = _WIDTH * (depths[1] - depths[0]) / longest
        height = true_height * (exaggeration or _round_stretch(true_height, len(panels)))
        widths = [_WIDTH * cuts[panel[:2]].length / longest for panel in panels]
        region = _locator_region(list(models.values()), overlays.lines)
        room = max(scale.room for scale in scales.values())
        figure, places, locator = _sheet(widths, height, heads, strips, room, map_aspect(region))
        _draw_locator(locator, region, next(iter(models.values())), overlays)
        words = _caption(height / true_height, list(rasters.values()), overlays, within)
        figure.text(0.01, 0.08 / figure.get_figheight(), words, size="small")
    else:
        places = [(place, None) for place in given_axes(axes, len(panels))]
        figure = places[0][0].get_figure(root=True)  # type: ignore[assignment]
    for number, ((place, strip), (k, title, key)) in enumerate(zip(places, panels, strict=True)):
        cut = cuts[k, title]
        _draw(
            place, cut, key, rasters[k, title, key], scales[key], depths, look.contours if key in names else 0
        )
        _mark(place, cut, overlays, within, heads[number])
        if strip:
            _draw_topography(strip, cut)
        if heads[number]:
            ends = "from {:g}, {:g} to {:g}, {:g}".format(*np.round(np.ravel(cut.line), 3))
            words = f"{letter(k)}–{letter(k)}′, {ends}" + (f": {title}" if len(models) > 1 else "")
            (strip or place).set_title(words, loc="left", size="medium")
        if axes is None and number < len(panels) - 1:
            place.set_xlabel("")
        if axes is not None and exaggeration:
            place.set_aspect(exaggeration)
    _add_legend(places[0][0])
    return figure


def draw_section(
    axes: Axes,
    model: Model,
    name: str,
    start: Sequence[float],
    end: Sequence[float],
    depths: tuple[float, float] | None = None,
) -> None:
    """Draw a field and the surfaces on `axes`, against km from `start` and depth."""
    cut = _Cut(model, (start, end))
    depths = depths or _whole_depth([cut])
    raster = cut.raster(name, depths)
    _draw(axes, cut, name, raster, Scale(name, [raster], Look()), depths, None)
    _add_legend(axes)


def project_onto(line: Line, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The km of points along a line from its start, and to its right, by Napier's rules on the sphere."""
    start, end = line
    heading = WGS84.inv(start[0], start[1], end[0], end[1])[0]
    start_lon, start_lat, lon, lat = np.broadcast_arrays(start[0], start[1], lon, lat)
    azimuth, _, metres = WGS84.inv(start_lon, start_lat, lon, lat)
    turn = np.radians(azimuth - heading)
    arc = np.radians(metres / 1000 / KM_PER_DEGREE)
    along = np.arctan2(np.sin(arc) * np.cos(turn), np.cos(arc))
    across = np.arcsin(np.sin(arc) * np.sin(turn))
    return np.degrees(along) * KM_PER_DEGREE, np.degrees(across) * KM_PER_DEGREE


def _levels(depths: tuple[float, float]) -> np.ndarray:
    return depths[0] + (np.arange(_ROWS) + 0.5) * (depths[1] - depths[0]) / _ROWS


def _whole_depth(cuts: Sequence[_Cut]) -> tuple[float, float]:
    top = min(float(np.nanmin(cut.columns.surfaces[:, 0])) for cut in cuts)
    bottom = max(float(np.nanmax(cut.columns.surfaces[:, -1])) for cut in cuts)
    return top - min(1.0, 0.03 * (bottom - top)), bottom


def _round_stretch(true_height: float, panels: int) -> float:
    """An exaggeration that makes a section, `true_height` inches high without any, fit to read."""
    wanted = (2.8 if panels <= 2 else 1.9) / true_height
    if 0.6 < wanted < 1.5:
        return 1.0
    return float(f"{wanted:.1g}")


def _sheet(
    widths: Sequence[float],
    height: float,
    heads: Sequence[bool],
    strips: Sequence[bool],
    bar_room: float,
    locator_aspect: float,
) -> tuple[Figure, list[tuple[Axes, Axes | None]], Axes]:
    """The figure; each section's axes, with those of its topography; and the locator map's. Sizes in inches."""
    if not 0.2 < height < 40:
        raise GeocrustError(f"the section would be {height:.2g} inches high. Give another --exaggeration.")
    left, top = 0.8, 0.1
    boxes = []
    for width, head, strip in zip(widths, heads, strips, strict=True):
        top += 0.3 if head else 0.05
        if strip:
            boxes.append((left, top, width, _STRIP))
            top += _STRIP + 0.06
        boxes.append((left, top, width, height))
        top += height + 0.35
    boxes.append((left + _WIDTH + bar_room + 0.6, 0.4, _LOCATOR, _LOCATOR * locator_aspect))
    figure, made = placed_figure(boxes, 0.25, 0.7)
    remaining = iter(made)
    places = []
    for strip in strips:
        above = next(remaining) if strip else None
        places.append((next(remaining), above))
    return figure, places, made[-1]


def _draw(
    axes: Axes,
    cut: _Cut,
    name: str,
    raster: Raster,
    scale: Scale,
    depths: tuple[float, float],
    contours: float | None,
) -> None:
    model, columns, distance = cut.model, cut.columns, cut.distance
    axes.set(xlabel="Distance (km)", ylabel="Depth (km)", xlim=(0, cut.length), ylim=depths[::-1])
    scale.paint(axes, raster, (0, cut.length, *depths))
    scale.add_bars(axes, label(name, model.unit(name)))
    scale.add_contours(axes, distance, _levels(depths), raster, contours)
    hatch(axes, distance, _levels(depths), raster.poor)
    axes.plot(
        distance, np.column_stack([columns.surfaces[:, 0], cut.interfaces(name)]), color="black", lw=0.7
    )
    for horizon, surface in model.horizons.items():
        axes.plot(distance, columns.of_map(surface), ls="--", lw=1, label=horizon.replace("_", " "))
    maps = model.all_maps
    if model.moho_name:
        moho = columns.of_map(maps["moho"])
        axes.plot(distance, moho, color="black", lw=1.5, gid="moho")
        if "moho_sigma" in maps:
            sigma = columns.of_map(maps["moho_sigma"])
            band: dict[str, Any] = {"fc": (1, 1, 1, 0.35), "ec": "black", "ls": ":", "lw": 0.7}
            axes.fill_between(distance, moho - sigma, moho + sigma, label="Moho ± σ", **band)


def _add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", fontsize="small")


def _mark(axes: Axes, cut: _Cut, overlays: Overlays, within: float, with_stations: bool) -> None:
    """The events and stations near the line, projected onto it."""

    def near(table: Any) -> tuple[np.ndarray, np.ndarray]:
        along, across = project_onto(cut.line, table["lon"], table["lat"])
        rows = np.flatnonzero((np.abs(across) <= within) & (along >= 0) & (along <= cut.length))
        return rows, along[rows]

    if overlays.events is not None:
        rows, along = near(overlays.events)
        mark_events(axes, along, overlays.events["depth"].to_numpy()[rows])
    if overlays.stations and with_stations:
        rows, along = near(overlays.stations.table)
        depth = overlays.stations.depth[rows].clip(axes.get_ylim()[1])
        axes.plot(along, depth, "v", mfc="white", mec="black", ms=6, mew=0.7, clip_on=False, zorder=5)


def _draw_topography(axes: Axes, cut: _Cut) -> None:
    height = -cut.ground
    low, high = min(np.nanmin(height), 0), max(np.nanmax(height), 0)
    floor = low - 0.1 * (high - low)
    axes.fill_between(cut.distance, height, -cut.columns.surfaces[:, 0], color="#b5dcf5", lw=0)
    axes.fill_between(cut.distance, floor, height, fc="0.8", ec="black", lw=0.6)
    axes.set(xlim=(0, cut.length), ylim=(floor, high + 0.1 * (high - low)), xticks=[])
    axes.set_ylabel("Height\n(km)", size="x-small")
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize="x-small")
    axes.spines[["top", "right"]].set_visible(False)


def _locator_region(models: Sequence[Model], lines: Sequence[Line]) -> Region:
    """The first model's region with the lines, or only their surroundings if the model is far larger."""
    lon, lat = np.hstack([Region.line(*line, 30)[:2] for line in lines])
    longest = max(line_length(*line) for line in lines)
    region = models[0].region
    if (region.north - region.south) * KM_PER_DEGREE > 3 * longest:
        return Region.around(lon, lat, longest)
    if region.east - region.west > 180:
        return region
    model_lon, model_lat = region.mesh(9)
    return Region.around(np.append(lon, model_lon), np.append(lat, model_lat), 0.08 * longest)


def _draw_locator(axes: Axes, region: Region, model: Model, overlays: Overlays) -> None:
    lon, lat = model.region.mesh(60)
    edge = [np.concatenate([part[0], part[:, -1], part[-1, ::-1], part[::-1, 0]]) for part in (lon, lat)]
    if region.east - region.west > (model.region.east - model.region.west) / 2:
        axes.fill(edge[0] + map_lon(lon.mean(), region) - lon.mean(), edge[1], color="#f3ecd9", lw=0)
    mark_shapes(axes, overlays.shapes, region)
    if overlays.events is not None:
        axes.plot(
            map_lon(overlays.events["lon"], region), overlays.events["lat"], ".", color="0.4", ms=1.5, mew=0
        )
    mark_lines(axes, overlays.lines, region)
    axes.tick_params(labelsize="x-small")
    axes.set_anchor("N")
    map_axes(axes, region)


def _caption(stretch: float, rasters: Sequence[Raster], overlays: Overlays, within: float) -> str:
    words = ["True to scale." if abs(stretch - 1) < 1e-6 else f"Vertical exaggeration {stretch:.3g}."]
    if any(raster.poor.any() for raster in rasters):
        words.append("Hatched: poorly resolved.")
    marked = [name for name in ("events", "stations") if getattr(overlays, name) is not None]
    if marked:
        words.append(f"{' and '.join(marked).capitalize()} within {within:g} km of the line.")
    return " ".join(words)
