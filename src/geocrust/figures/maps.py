"""Maps: surfaces and depth slices, with their uncertainty beside them."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geocrust.core.model.layered import Columns, Model
from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.figures.map_frame import map_aspect, map_axes, map_lon, on_plane
from geocrust.figures.map_plane import MapPlane
from geocrust.figures.overlays import (
    MARKERS,
    Overlays,
    letter,
    mark_events,
    mark_lines,
    mark_shapes,
    mark_stations,
)
from geocrust.figures.painting import Look, Raster, Scale, given_axes
from geocrust.figures.style import hatch, label, placed_figure, resolution_fields

__all__ = ["Subject", "map_aspect", "map_axes", "map_figure", "map_lon"]

_PIXELS = 320
_DATA_WITHIN = 1.25  # km above and below a slice
_EVENTS_WITHIN = 2.5


class Subject(NamedTuple):
    """What a map shows: a field at a depth, or without one a surface."""

    name: str
    depth: float | None = None

    @property
    def place(self) -> str:
        return "" if self.depth is None else f" at {self.depth:g} km"


class _Panel(NamedTuple):
    subject: Subject
    title: str
    raster: Raster
    data: pd.DataFrame | None


def map_figure(
    models: Mapping[str, Model],
    subjects: Sequence[Subject],
    region: Region,
    overlays: Overlays,
    look: Look,
    sigma: bool = True,
    axes: Any = None,
) -> Figure:
    """A map of each subject in each model, each followed by that of its error if `sigma` and there is one."""
    plane = MapPlane(region)
    lon, lat = plane.inverse(*plane.pixels(_PIXELS))
    lat = np.where(region.contains(lon, lat), lat, np.nan)
    columns = {title: model.columns(lon, lat) for title, model in models.items()}
    panels = [
        panel
        for subject in subjects
        for title, own in columns.items()
        for panel in _panels(own, subject, title if len(models) > 1 else "", region, sigma)
    ]
    scales = _scales(panels, look)
    if axes is None:
        rows = len({subject.name if subject.depth is None else subject.depth for subject in subjects})
        figure, places = _sheet(len(panels), rows, map_aspect(region), max(scale.room for scale in scales))
    else:
        places = given_axes(axes, len(panels))
        figure = places[0].get_figure(root=True)  # type: ignore[assignment]
    for number, (place, panel, scale) in enumerate(zip(places, panels, scales, strict=True)):
        _draw(place, panel, scale, plane, overlays, look, small=len(panels) > 2)
        numbered = f"({letter(number).lower()}) " if len(panels) > 2 else ""
        place.set_title(numbered + panel.title, size="medium" if len(panels) > 2 else "large")
    if places[0].get_legend_handles_labels()[0]:
        places[0].legend(loc="lower left", fontsize="x-small").set_zorder(10)
    if axes is None:
        figure.text(0.01, 0.08 / figure.get_figheight(), _caption(panels, overlays), size="small")
    return figure


def _panels(columns: Columns, subject: Subject, model_name: str, region: Region, sigma: bool) -> list[_Panel]:
    model = columns.model
    if subject.depth is not None:
        model.require(subject.name)
    elif subject.name not in model.all_maps:
        raise GeocrustError(unknown("surface", subject.name, model.all_maps))
    known = model.all_maps if subject.depth is None else model.field_names
    names = [subject.name, *([f"{subject.name}_sigma"] if sigma and f"{subject.name}_sigma" in known else [])]
    panels = []
    for name in names:
        raster = _raster(columns, Subject(name, subject.depth))
        if np.isfinite(raster.values).any():
            title = label(name, model.unit(name)) + subject.place + (model_name and f"\n{model_name}")
            panels.append(_Panel(Subject(name, subject.depth), title, raster, _data(model, subject)))
        elif name == subject.name:
            raise GeocrustError(
                f"the model has no {name}{subject.place} in the region {region}.", model_name or None
            )
    return panels


def _raster(columns: Columns, subject: Subject) -> Raster:
    """Where nothing says how well this quantity is resolved, the model's own `resolved` does."""
    model = columns.model
    name = subject.name.removesuffix("_sigma")
    maps = model.all_maps
    if subject.depth is None:
        nowhere = np.zeros(len(columns.inside), bool)
        raster = Raster(columns.of_map(maps[subject.name]), nowhere, nowhere, nowhere)
        fields, masks = [], [f"{_surface_key(model, name)}_resolved"]
    else:
        fields = resolution_fields(name, model.field_names)
        raster = Raster.of(columns, subject.name, [subject.depth], fields)
        masks = [f"{layer}_{field}_resolved" for layer in model.layer_names for field in model.field_names]
    masks = [mask for mask in masks if mask in maps]
    if not masks and not fields and "resolved" in maps:
        masks = ["resolved"]
    poor = raster.poor.ravel()
    for mask in masks:
        poor = poor | (columns.of_map(maps[mask]) < 0.5)
    return Raster(*(part.reshape(_PIXELS, _PIXELS) for part in raster._replace(poor=poor)))


def _surface_key(model: Model, name: str) -> str | None:
    return model.moho_name if name == "moho" else name


def _data(model: Model, subject: Subject) -> pd.DataFrame | None:
    """The data that the model was built from: those of a surface, or those near a slice."""
    if subject.depth is None:
        return model.tables.get(f"{_surface_key(model, subject.name)}_data")
    keys = [f"{layer}_{subject.name}_data" for layer in model.layer_names]
    tables = [model.tables[key] for key in keys if key in model.tables]
    near = [t[(t["depth"] - subject.depth).abs() <= _DATA_WITHIN] if "depth" in t else t for t in tables]
    return pd.concat(near) if near else None


def _scales(panels: Sequence[_Panel], look: Look) -> list[Scale]:
    """Models share a subject's scale. So do the depths of a change in per cent, which is then comparable."""

    def key(subject: Subject) -> Subject:
        return Subject(subject.name) if subject.name in ("dvp", "dvs") else subject

    scales = {}
    for shared in {key(panel.subject) for panel in panels}:
        rasters = [panel.raster for panel in panels if key(panel.subject) == shared]
        scales[shared] = Scale(shared.name, rasters, Look() if _is_beside(shared, panels) else look)
    return [scales[key(panel.subject)] for panel in panels]


def _is_beside(subject: Subject, panels: Sequence[_Panel]) -> bool:
    """Whether this is an error beside its quantity, to which the user's colours and limits do not apply."""
    return any(f"{panel.subject.name}_sigma" == subject.name for panel in panels)


def _sheet(count: int, rows: int, aspect: float, bar_room: float) -> tuple[Figure, list[Axes]]:
    """A row for each depth or surface; but a single file of maps is folded into a block."""
    across = count // rows
    if count % rows or across == 1 or across > 4:
        across = count if count <= 3 else 2 if count == 4 else 3 if count % 3 == 0 or count == 5 else 4
    width = (5.6 if count == 1 else 4.6 if count == 2 else 3.4) / max(math.sqrt(aspect), 1)
    height = width * aspect
    boxes = [
        (
            0.85 + (k % across) * (width + bar_room + 0.65),
            0.55 + (k // across) * (height + 0.85),
            width,
            height,
        )
        for k in range(count)
    ]
    return placed_figure(boxes, bar_room, 0.55)


def _draw(
    axes: Axes, panel: _Panel, scale: Scale, plane: MapPlane, overlays: Overlays, look: Look, small: bool
) -> None:
    region = plane.region
    is_sigma = panel.subject.name.endswith("_sigma")
    if panel.data is not None:
        _mark_data(axes, panel.data, region, None if is_sigma else scale, small)
    mark_shapes(axes, overlays.shapes, region)
    if overlays.events is not None:
        events = overlays.events
        if panel.subject.depth is not None:
            events = events[
                (events["depth"] - panel.subject.depth).abs() <= (overlays.within or _EVENTS_WITHIN)
            ]
        mark_events(axes, map_lon(events["lon"], region), events["lat"])
    mark_lines(axes, overlays.lines, region)
    if overlays.stations:
        mark_stations(axes, overlays.stations, region, overlays.names, 4.5 if small else 6)
    if small:
        axes.tick_params(labelsize="small")
    map_axes(axes, region)
    x, y = plane.pixels(_PIXELS)
    sheet = on_plane(axes)
    scale.paint(axes, panel.raster, plane.limits, transform=sheet)
    if not is_sigma and (look.contours or panel.subject.depth is None):
        scale.add_contours(axes, x, y, panel.raster, look.contours, transform=sheet)
    hatch(axes, x, y, panel.raster.poor, transform=sheet)
    scale.add_bars(axes)


def _mark_data(axes: Axes, data: pd.DataFrame, region: Region, scale: Scale | None, small: bool) -> None:
    """In the map's own colours, with a shape for each source; without a scale, as dots."""
    if scale is None:
        axes.plot(map_lon(data["lon"], region), data["lat"], ".", color="black", ms=2.5, mew=0, zorder=4)
        return
    size = (22 if len(data) < 300 else 10) * (0.6 if small else 1)
    named = "source" in data and data["source"].nunique() > 1
    sources = data.groupby("source", sort=False, dropna=False) if named else [(None, data)]
    for (source, rows), marker in zip(sources, cycle(MARKERS)):
        style: dict[str, Any] = {"marker": marker, "edgecolors": "black", "linewidths": 0.4, "zorder": 4}
        axes.scatter(map_lon(rows["lon"], region), rows["lat"], size, rows["value"], **style, **scale.style)
        if named:
            axes.plot([], [], marker, mfc="white", mec="black", mew=0.5, ms=4, label=str(source))


def _caption(panels: Sequence[_Panel], overlays: Overlays) -> str:
    words = ["Hatched: poorly resolved."] if any(panel.raster.poor.any() for panel in panels) else []
    if overlays.events is not None and any(panel.subject.depth is not None for panel in panels):
        words.append(f"Black dots: events within {overlays.within or _EVENTS_WITHIN:g} km of the slice.")
    return " ".join(words)
