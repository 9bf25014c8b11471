"""Cross-sections."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geocrust.core.model.layered import Model
from geocrust.core.model.projection import along_line, line_length
from geocrust.core.runtime.errors import GeocrustError
from geocrust.figures.style import colouring, hatch, label, new_figure, resolution_fields


def section_figure(
    model: Model,
    name: str,
    start: Sequence[float],
    end: Sequence[float],
    depths: tuple[float, float] | None = None,
) -> Figure:
    """A field between two points, with its uncertainty below it."""
    names = [name, *({f"{name}_sigma"} & set(model.field_names))]
    figure, panels = new_figure(len(names), 1, (10, 3.1 * len(names) + 0.5), sharex=True)
    for axes, key in zip(panels, names, strict=True):
        draw_section(axes, model, key, start, end, depths)
        axes.label_outer()
    panels[0].set_title(
        "From {:g}, {:g} to {:g}, {:g}".format(*(round(value, 3) for value in (*start, *end)))
    )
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
    model.require(name)
    distance = np.linspace(0, line_length(start, end), 700)
    columns = model.columns(*along_line(start, end, distance))
    if not columns.inside.any() or not distance[-1]:
        raise GeocrustError(
            f"the section does not cross the model, which covers {model.region}. Give each end as lon lat."
        )
    top, bottom = depths or (np.nanmin(columns.surfaces[:, 0]) - 1, np.nanmax(columns.surfaces[:, -1]))
    depth = np.linspace(top, bottom, 500)
    values = columns.values(name, depth).T
    image = axes.pcolormesh(distance, depth, values, rasterized=True, **colouring(name, values))
    if masks := resolution_fields(name, model.field_names):
        hatch(axes, distance, depth, np.min([columns.values(mask, depth).T for mask in masks], axis=0) < 0.5)
    axes.figure.colorbar(image, ax=axes, label=label(name, model.unit(name)), extend="both", pad=0.01)
    axes.plot(distance, columns.surfaces[:, :-1], color="black", lw=0.9)
    for horizon, surface in model.horizons.items():
        axes.plot(distance, columns.of_map(surface), ls="--", lw=1, label=horizon.replace("_", " "))
    if "moho_sigma" in model.all_maps:
        moho, sigma = (columns.of_map(model.all_maps[key]) for key in ("moho", "moho_sigma"))
        axes.plot(
            np.r_[distance, np.nan, distance],
            np.r_[moho - sigma, np.nan, moho + sigma],
            "k:",
            lw=0.8,
            label="Moho ± σ",
        )
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", fontsize="small")
    axes.set(xlabel="Distance (km)", ylabel="Depth (km)", xlim=(0, distance[-1]), ylim=(bottom, top))
