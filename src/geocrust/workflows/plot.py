"""Figures of a model, and the 3-D view."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Region
from geocrust.core.plugin import Export
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput, PicksInput, RegionInput, StationsInput
from geocrust.core.runtime.output import staged
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note, warn

_COMMON = "compare field sigma ax"
_MARKS = "start end line region stations events within overlay limits colours contours"
_OPTIONS = {
    "map": f"{_COMMON} {_MARKS} surface depth names".split(),
    "section": f"{_COMMON} {_MARKS} depths exaggeration".split(),
    "profile": f"{_COMMON} at depths".split(),
    "variogram": [],
}


@command
def plot(
    model: ModelInput,
    kind: Literal["map", "section", "profile", "variogram"],
    *,
    output: PathInput | None = None,
    field: list[str] | None = None,
    surface: list[str] | None = None,
    depth: list[float] | None = None,
    start: tuple[float, float] | None = None,
    end: tuple[float, float] | None = None,
    line: list[float] | list[list[float]] | None = None,
    at: list[float] | list[list[float]] | None = None,
    compare: list[ModelInput] | None = None,
    region: RegionInput | None = None,
    depths: tuple[float, float] | None = None,
    stations: StationsInput | None = None,
    names: bool = False,
    events: PicksInput | None = None,
    within: PositiveFloat | None = None,
    overlay: list[PathInput] | None = None,
    sigma: bool | None = None,
    limits: tuple[float, float] | None = None,
    colours: str | None = None,
    contours: NonNegativeFloat | None = None,
    exaggeration: PositiveFloat | None = None,
    dpi: PositiveInt | None = None,
    ax: Any = None,
) -> Any:
    """Draw maps, cross-sections, 1-D profiles or the variograms of a model.

    Args:
        model: The model.
        kind: What to draw.
        output: The image file; its ending (.png, .pdf, .svg) sets its type.
        field: The fields to show, as vp,vs. Default: vp.
        surface: For a map, the surfaces to show. Default: the Moho, unless a depth is given.
        depth: For a map, the depths of slices, in km.
        start: For a section, its first end: lon and lat. Default: the west side of the region.
        end: For a section, its other end.
        line: More sections, each as LON LAT LON LAT. On a map, their lines are marked.
        at: For a profile, LON LAT of one place or more. Default: the region's centre.
        compare: Other models, to show beside this one in the same colours.
        region: West, east, south and north. Default: the model's.
        depths: For a section or a profile, the top and the bottom, in km.
        stations: Stations to mark.
        names: On a map, name the stations where there is room.
        events: Hypocentres to mark.
        within: Mark the events within so many km. Default: 2.5 for a slice, and a twentieth of the length of
            a section.
        overlay: Files to draw on maps: GeoJSON, shapefiles, GeoPackages or tables of points.
        sigma: Show the errors, where the model has them. Default: yes.
        limits: The least and the greatest value of the colour scale. Default: the crust's.
        colours: A colour map of Crameri's or matplotlib's, such as batlow or viridis_r.
        contours: The step between contours; 0 for none. Default: round values, but none on slices.
        exaggeration: For a section, how many times depths are stretched. Default: to suit the page.
        dpi: Dots per inch. Default: 130, and 300 for the images in a PDF or SVG.
        ax: From Python, matplotlib axes to draw into: one for each panel. Errors then need `sigma=True`.
    """
    _warn_of_unused(kind, locals())
    from geocrust.figures import maps, profiles, sections
    from geocrust.figures.overlays import Overlays
    from geocrust.figures.painting import Look
    from geocrust.figures.style import save_figure

    if depths and depths[0] == depths[1]:
        raise GeocrustError("--depths takes the top, then the bottom, in km. They must differ.")
    if limits and limits[0] >= limits[1]:
        raise GeocrustError("--limits takes the least value, then the greatest. Reverse --colours with _r.")
    media = _named_media([model, *(compare or [])])
    sigma = ax is None if sigma is None else sigma
    if kind == "profile":
        figure = profiles.profile_figure(media, _places(at, "--at", 1), field, depths, sigma, ax)
    elif kind == "variogram":
        figure = _variogram_figure(next(iter(_models(media, kind).values())))
    else:
        models = _models(media, kind)
        first = next(iter(models.values()))
        area = Region.of(region) if region else first.region
        overlays = Overlays(
            stations=None if stations is None else load(stations, Stations),
            events=None if events is None else _hypocentres(events),
            within=within,
            names=names,
            lines=_lines(start, end, line, area, required=kind == "section"),
            shapes=_shapes(overlay or []),
        )
        look = Look(limits, colours, contours)
        if kind == "section":
            fields = field or [_main_field(first)]
            figure = sections.section_figure(models, fields, depths, overlays, look, sigma, exaggeration, ax)
        else:
            subjects = _subjects(first, field or [], surface or [], depth or [])
            figure = maps.map_figure(models, subjects, area, overlays, look, sigma, ax)
    if output is not None:
        with staged(output) as path:
            save_figure(figure, path, dpi)
        note(f"Wrote {output}")
    return figure


def _warn_of_unused(kind: str, given: dict[str, Any]) -> None:
    for name, value in given.items():
        of_another = name not in _OPTIONS[kind] and any(name in options for options in _OPTIONS.values())
        if of_another and value is not None and value is not False:
            warn(f"--{name} was not used: it does not apply to a {kind}.")


def _named_media(sources: Sequence[ModelInput]) -> dict[str, Medium]:
    """Each by its file's name; by its whole path if those are alike; and else by its number."""
    paths = [Path(source) if isinstance(source, str | Path) else None for source in sources]
    numbers = [f"model {k + 1}" for k in range(len(sources))]
    short = [_short_name(path) if path else number for path, number in zip(paths, numbers, strict=True)]
    whole = [str(path or number) for path, number in zip(paths, numbers, strict=True)]
    titles = next(titles for titles in (short, whole, numbers) if len(set(titles)) == len(sources))
    return {title: load(source, Medium) for title, source in zip(titles, sources, strict=True)}


def _short_name(path: Path) -> str:
    return (path.parent.name if path.stem == "model" else "") or path.stem


def _models(media: dict[str, Medium], kind: str) -> dict[str, Model]:
    models = {title: medium for title, medium in media.items() if isinstance(medium, Model)}
    if len(models) < len(media):
        raise GeocrustError(f"a 1-D model has no {kind}. Plot its profile.")
    return models


def _variogram_figure(model: Model) -> Any:
    from geocrust.figures.variograms import variogram_figure

    tables = model.tables.items()
    return variogram_figure({k.removesuffix("_variogram"): t for k, t in tables if k.endswith("_variogram")})


def _places(numbers: Any, flag: str, together: int) -> list[list[float]]:
    """Longitude and latitude of places, which must come so many `together`."""
    flat = np.hstack(numbers or [[]])
    if len(flat) % (2 * together):
        raise GeocrustError(f"{flag} takes {' '.join(['LON LAT'] * together)}, but has {len(flat)} numbers.")
    return list(flat.reshape(-1, 2).tolist())


def _lines(start: Any, end: Any, more: Any, area: Region, required: bool) -> list[Any]:
    """The ends of each section. The usual one runs from west to east, or across the pole of a polar cap."""
    ends = _places(more, "--line", 2)
    lines = list(zip(ends[::2], ends[1::2], strict=True))
    if not (start or end or (required and not lines)):
        return lines
    west, east = (area.west, area.centre[1]), (area.east, area.centre[1])
    if area.east - area.west > 180:
        reach, lat = (85, area.centre[1]) if area.south < 0 < area.north else (90, min(area[2:], key=abs))
        west, east = (area.centre[0] - reach, lat), (area.centre[0] + reach, lat)
    return [(start or west, end or east), *lines]


def _subjects(model: Model, fields: list[str], surfaces: list[str], depths: list[float]) -> list[Any]:
    from geocrust.figures.maps import Subject

    if depths:
        slices = [Subject(name, depth) for depth in depths for name in fields or [_main_field(model)]]
        return [*map(Subject, surfaces), *slices]
    for name in set(fields) & set(model.field_names):
        raise GeocrustError(f"a map of {name} needs a --depth.")
    usual = "moho" if "moho" in model.all_maps else next(iter(model.all_maps), "moho")
    return [Subject(name) for name in surfaces + fields or [usual]]


def _hypocentres(events: PicksInput) -> pd.DataFrame:
    table = load(events, Picks).events
    placed = table.dropna(subset=["lon", "lat", "depth"])
    if len(placed) < len(table):
        warn(f"{len(table) - len(placed):,} of {len(table):,} events have no hypocentre, and are not drawn.")
    return placed


def _shapes(paths: Sequence[PathInput]) -> dict[str, Any]:
    from geocrust.workflows.overlay_files import read_overlay

    alike = len({Path(path).stem for path in paths}) < len(paths)
    return {str(path) if alike else Path(path).stem: read_overlay(Path(path)) for path in paths}


def _main_field(medium: Medium) -> str:
    return "vp" if "vp" in medium.field_names else next(iter(medium.field_names), "vp")


@command
def view(
    model: ModelInput,
    *,
    field: str | None = None,
    region: RegionInput | None = None,
    stations: StationsInput | None = None,
    events: PicksInput | None = None,
    exaggeration: PositiveFloat | None = None,
    screenshot: PathInput | None = None,
) -> None:
    """Open a model in a 3-D window.

    Args:
        model: The model.
        field: The field to colour by. Default: vp.
        region: West, east, south and north. Default: the model's.
        stations: Stations to mark.
        events: Hypocentres to mark.
        exaggeration: How many times depths are stretched. Default: to a fifth of the width.
        screenshot: Save an image here instead; this needs no display.
    """
    from geocrust.core.model.scene import build_scene
    from geocrust.figures import volume

    if (
        screenshot is None
        and sys.platform == "linux"
        and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    ):
        raise GeocrustError("there is no display for a window. Use --screenshot FILE.png.")
    medium = load(model, Medium)
    name = field or _main_field(medium)
    medium.require(name)
    request = Export(
        region=Region.of(region) if region else None,
        stations=None if stations is None else load(stations, Stations),
        events=None if events is None else load(events, Picks),
    )
    scene = build_scene(medium, request)
    if screenshot is None:
        volume.show(scene, name, exaggeration)
    else:
        with staged(screenshot) as path:
            volume.screenshot(scene, name, exaggeration, path)
        note(f"Wrote {screenshot}")
