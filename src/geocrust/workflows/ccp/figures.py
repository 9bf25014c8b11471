"""A section through the stacked volume, and a map of its Moho."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geocrust.core.model.layered import Model
from geocrust.core.model.projection import Region
from geocrust.figures import (
    colour_limits,
    colour_map,
    colours_for,
    label,
    map_aspect,
    map_axes,
    map_lon,
    new_figure,
)

_BEYOND = 25.0  # km past the last station, of the default section
_NEAR = 30.0  # km from the section, within which stations are marked


def section_figure(
    volume: Model, stations: pd.DataFrame, start: Sequence[float] | None, end: Sequence[float] | None
) -> Figure:
    """The amplitude with the picked Moho, and its error, by default along the stations' long axis."""
    projection = volume.grid.projection
    places = np.column_stack(projection.forward(stations["lon"].to_numpy(), stations["lat"].to_numpy()))
    if start is None or end is None:
        start, end = np.column_stack(projection.inverse(*_long_axis(places).T))
    lon, lat, distance = Region.line(start, end, 500)
    columns, depth = volume.columns(lon, lat), volume.levels
    amplitude, sigma = (columns.values(name, depth).T for name in ("amplitude", "amplitude_sigma"))
    # The direct P would take all the colours.
    below = np.abs(amplitude[depth >= min(10, depth[len(depth) // 2])])
    reach = 1.4 * colour_limits(below)["vmax"]  # the darkest colours would hide the picks
    figure, (upper, lower) = new_figure(2, 1, (10, 7), sharex=True, sharey=True, height_ratios=[3, 2])
    panels = (
        (upper, amplitude, "Amplitude (1/s)", {"cmap": colour_map("vik"), "vmin": -reach, "vmax": reach}),
        (
            lower,
            sigma,
            "σ of amplitude (1/s)",
            {"cmap": colours_for("amplitude_sigma"), **colour_limits(sigma)},
        ),
    )
    for axes, values, words, colours in panels:
        image = axes.pcolormesh(distance, depth, values, rasterized=True, **colours)
        figure.colorbar(image, ax=axes, label=words, extend="both", pad=0.01)
        axes.set(ylabel="Depth (km)", facecolor="lightgrey")

    moho, error = (columns.of_map(volume.all_maps[name]) for name in ("moho", "moho_sigma"))
    upper.plot(distance, moho, color="black", lw=1.2, label="Moho")
    upper.plot(distance, np.column_stack([moho - error, moho + error]), "k:", lw=0.8)[0].set_label("± σ")
    line = np.column_stack(projection.forward(lon, lat))
    apart = np.linalg.norm(places[:, None] - line, axis=2)
    near = apart.min(axis=1) <= _NEAR
    along = distance[apart.argmin(axis=1)][near]
    upper.plot(along, np.full(len(along), depth[0]), "v", mfc="white", mec="black", clip_on=False, zorder=5)
    upper.legend(loc="lower left", fontsize="small")
    upper.set_title("From {:.2f}, {:.2f} to {:.2f}, {:.2f}".format(*start, *end), pad=10)
    lower.set(xlabel="Distance (km)", xlim=(0, distance[-1]), ylim=(depth[-1], depth[0]))
    return figure


def _long_axis(places: np.ndarray) -> np.ndarray:
    """The two ends, as rows of x and y, of the line along which the stations spread most."""
    centre = places.mean(axis=0)
    direction = np.linalg.svd(places - centre, full_matrices=False)[2][0]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    along = (places - centre) @ direction
    return centre + np.outer([along.min() - _BEYOND, along.max() + _BEYOND], direction)


def moho_figure(volume: Model, stations: pd.DataFrame) -> Figure:
    """The picks and their errors."""
    lon, lat = volume.grid.lonlat
    picked = np.isfinite(volume.horizons["moho"])
    region = Region.around(np.r_[lon[picked], stations["lon"]], np.r_[lat[picked], stations["lat"]], 15)
    figure, panels = new_figure(1, 2, (12, 4.6 * map_aspect(region) + 0.9))
    for axes, name in zip(panels, ("moho", "moho_sigma"), strict=True):
        values = volume.all_maps[name]
        colours = {"cmap": colours_for(name), **colour_limits(values)}
        image = axes.pcolormesh(map_lon(lon, region), lat, values, rasterized=True, **colours)
        figure.colorbar(image, ax=axes, shrink=0.85, extend="both")
        axes.plot(map_lon(stations["lon"], region), stations["lat"], "^", mfc="white", mec="black", ms=5)
        map_axes(axes, region)
        axes.set_title(label(name))
    return figure
