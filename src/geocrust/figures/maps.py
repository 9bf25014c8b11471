"""Maps: surfaces and depth slices, with their uncertainty beside them."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.figures.style import colouring, hatch, label, new_figure, resolution_fields

_PIXELS = 300


def map_axes(axes: Axes, region: Region) -> None:
    """Make `axes` a map in degrees, true to scale at its centre. Draw on it through `map_lon`."""

    def degrees(value: float, sides: str) -> str:
        return f"{abs(round(value, 6)):g}°{'' if abs(value) in (0, 180) else sides[value < 0]}"

    axes.set(xlim=region[:2], ylim=region[2:], aspect=1 / math.cos(math.radians(region.centre[1])))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: degrees(float(wrap(value)), "EW")))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: degrees(float(value), "NS")))


def map_lon(lon: ArrayLike, region: Region) -> np.ndarray:
    """Longitudes as the map of `region` counts them."""
    return wrap(lon, (region.west + region.east) / 2)


def map_aspect(region: Region) -> float:
    """A map's height divided by its width, kept within what a page holds."""
    width = (region.east - region.west) * math.cos(math.radians(region.centre[1]))
    return float(np.clip((region.north - region.south) / width, 0.35, 1.6))


def mark_stations(axes: Axes, stations: Stations, region: Region) -> None:
    axes.plot(
        map_lon(stations.table["lon"], region),
        stations.table["lat"],
        "^",
        mfc="white",
        mec="black",
        ms=6,
        zorder=5,
    )


def surface_figure(model: Model, name: str, region: Region, stations: Stations | None = None) -> Figure:
    if name not in model.all_maps:
        raise GeocrustError(unknown("surface", name, model.all_maps))
    found = model.sample_surfaces(*region.mesh(_PIXELS))
    key = model.moho_name if name == "moho" else name
    return _map_pair(
        model, name, found, region, model.tables.get(f"{key}_data"), stations, "", [f"{key}_resolved"]
    )


def slice_figure(
    model: Model, name: str, depth: float, region: Region, stations: Stations | None = None
) -> Figure:
    names = [name, *({f"{name}_sigma"} & set(model.field_names))]
    masks = resolution_fields(name, model.field_names)
    found = model.sample(*region.mesh(_PIXELS), depth, names + masks)
    tables = [
        model.tables[key] for layer in model.layer_names if (key := f"{layer}_{name}_data") in model.tables
    ]
    near = [table[(table["depth"] - depth).abs() <= 1.25] if "depth" in table else table for table in tables]
    masks += [f"{layer}_{field}_resolved" for layer in model.layer_names for field in model.field_names]
    return _map_pair(
        model, name, found, region, pd.concat(near) if near else None, stations, f" at {depth:g} km", masks
    )


def _map_pair(
    model: Model,
    name: str,
    found: dict[str, np.ndarray],
    region: Region,
    data: pd.DataFrame | None,
    stations: Stations | None,
    place: str,
    masks: list[str],
) -> Figure:
    """`masks` names the maps that may say where this quantity is resolved; else the model's own does."""
    if np.isnan(found[name]).all():
        raise GeocrustError(f"the model has no {name}{place} in the region {region}.")
    names = [key for key in (name, f"{name}_sigma") if key in found and np.isfinite(found[key]).any()]
    figure, panels = new_figure(1, len(names), (6 * len(names), 4.6 * map_aspect(region) + 0.9))
    lon, lat = region.mesh(_PIXELS)
    surfaces = model.sample_surfaces(lon, lat)
    for axes, key in zip(panels, names, strict=True):
        colours = colouring(key, found[key])
        image = axes.pcolormesh(lon, lat, found[key], rasterized=True, **colours)
        figure.colorbar(image, ax=axes, shrink=0.85, extend="both")
        if "top" in surfaces and np.nanmin(surfaces["top"]) < 0 < np.nanmax(surfaces["top"]):
            axes.contour(lon, lat, surfaces["top"], [0], colors="black", linewidths=0.7)
        own = [known[mask] for known in (surfaces, found) for mask in masks if mask in known]
        poor = np.min(own or [surfaces.get("resolved", np.ones(1))], axis=0) < 0.5
        hatch(axes, lon, lat, poor)
        if data is not None:
            style = (
                {"c": data["value"], "s": 22 if len(data) < 300 else 10, **colours}
                if key == name
                else {"c": "black", "s": 3}
            )
            axes.scatter(
                map_lon(data["lon"], region),
                data["lat"],
                edgecolors="black",
                linewidths=0.4,
                zorder=4,
                **style,
            )
        if stations:
            mark_stations(axes, stations, region)
        map_axes(axes, region)
        axes.set_title(label(key, model.unit(key)) + place)
        if poor.any() and key == name:
            axes.set_xlabel("Hatched: poorly resolved", fontsize="small")
    return figure
