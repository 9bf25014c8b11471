"""Figures of a model, and the 3-D view."""

import os
import sys
from typing import Any, Literal

from pydantic import PositiveFloat

from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Region
from geocrust.core.plugin import Export
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput, RegionInput, StationsInput
from geocrust.core.runtime.output import staged
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note


@command
def plot(
    model: ModelInput,
    kind: Literal["map", "section", "profile", "variogram"],
    *,
    output: PathInput | None = None,
    field: str | None = None,
    surface: str | None = None,
    depth: float | None = None,
    start: tuple[float, float] | None = None,
    end: tuple[float, float] | None = None,
    at: tuple[float, float] | None = None,
    region: RegionInput | None = None,
    depths: tuple[float, float] | None = None,
    stations: StationsInput | None = None,
) -> Any:
    """Draw a map, a cross-section, a 1-D profile or the variograms of a model.

    Args:
        model: The model.
        kind: What to draw.
        output: The image file; its ending (.png, .pdf, .svg) sets its type.
        field: The field to show. Default: vp.
        surface: For a map, the surface to show. Default: the Moho, unless a depth is given.
        depth: For a map, the depth of the slice, in km.
        start: For a section, its first end: lon and lat. Default: the west side of the region.
        end: For a section, its other end.
        at: For a profile, lon and lat. Default: the region's centre.
        region: West, east, south and north. Default: the model's.
        depths: For a section or a profile, the top and the bottom, in km.
        stations: For a map, stations to mark.
    """
    from geocrust.figures import maps, profiles, sections, variograms
    from geocrust.figures.style import save_figure

    medium = load(model, Medium)
    if kind == "profile":
        figure = profiles.profile_figure(medium, at, [field] if field else None, depths)
    elif not isinstance(medium, Model):
        raise GeocrustError(f"a 1-D model has no {kind}. Plot its profile.")
    elif kind == "variogram":
        tables = medium.tables.items()
        figure = variograms.variogram_figure(
            {k.removesuffix("_variogram"): t for k, t in tables if k.endswith("_variogram")}
        )
    else:
        area = Region.of(region) if region else medium.region
        if kind == "section":
            ends = start or (area.west, area.centre[1]), end or (area.east, area.centre[1])
            figure = sections.section_figure(medium, field or _main_field(medium), *ends, depths)
        else:
            marks = None if stations is None else load(stations, Stations)
            if depth is not None:
                figure = maps.slice_figure(medium, field or _main_field(medium), depth, area, marks)
            elif field in medium.field_names:
                raise GeocrustError(f"a map of {field} needs a --depth.")
            else:
                default = "moho" if "moho" in medium.all_maps else next(iter(medium.all_maps), "moho")
                figure = maps.surface_figure(medium, surface or field or default, area, marks)
    if output is not None:
        with staged(output) as path:
            save_figure(figure, path)
        note(f"Wrote {output}")
    return figure


def _main_field(medium: Medium) -> str:
    return "vp" if "vp" in medium.field_names else next(iter(medium.field_names), "vp")


@command
def view(
    model: ModelInput,
    *,
    field: str | None = None,
    region: RegionInput | None = None,
    stations: StationsInput | None = None,
    exaggeration: PositiveFloat | None = None,
    screenshot: PathInput | None = None,
) -> None:
    """Open a model in a 3-D window.

    Args:
        model: The model.
        field: The field to colour by. Default: vp.
        region: West, east, south and north. Default: the model's.
        stations: Stations to mark.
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
    marks = None if stations is None else load(stations, Stations)
    scene = build_scene(medium, Export(region=Region.of(region) if region else None, stations=marks))
    if screenshot is None:
        volume.show(scene, name, exaggeration)
    else:
        with staged(screenshot) as path:
            volume.screenshot(scene, name, exaggeration, path)
        note(f"Wrote {screenshot}")
