"""Temperatures from Vs and from the quartz transition."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geocrust.core.model.layered import Model
from geocrust.figures.maps import map_aspect, map_axes
from geocrust.figures.style import colour_limits, colours_for, label, new_figure

_VS, _QUARTZ = "tab:blue", "tab:red"


def geotherm_figure(table: pd.DataFrame | None, summary: Mapping[str, Any]) -> Figure:
    """Both routes against depth, beside the Vs that was used."""
    figure, panels = new_figure(1, 1 if table is None else 2, (5.5 if table is None else 9, 5.5), sharey=True)
    axes = panels[-1]
    ground = summary["ground"]
    surface = summary["surface_temperature"]
    bottom = 1.1 * np.nanmax([summary["quartz_depth"], summary.get("moho", np.nan), ground + 1])
    if table is not None:
        _draw_vs(panels[0], table)
        _draw_intervals(axes, table)
        for panel in panels:
            panel.axhline(summary["moho"], color="grey", ls="--", lw=0.8)
    for key, colour, route in (("vs_gradient", _VS, "Vs"), ("gradient", _QUARTZ, "Quartz")):
        if np.isfinite(slope := summary.get(key, np.nan)):
            bound = "at least " * (route == "Vs" and summary["vs_status"] == "lower bound")
            words = f"{route}: {bound}{slope:.1f} ± {summary[f'{key}_sigma']:.1f} °C/km"
            axes.plot(
                [surface, surface + slope * (bottom - ground)], [ground, bottom], color=colour, label=words
            )
    if np.isfinite(summary["temperature"]):
        errors = {"xerr": summary["temperature_sigma"], "yerr": summary["quartz_depth_sigma"]}
        words = f"α–β quartz: {summary['temperature']:.0f} ± {summary['temperature_sigma']:.0f} °C"
        axes.errorbar(
            summary["temperature"], summary["quartz_depth"], **errors, fmt="o", color=_QUARTZ, label=words
        )
    else:
        axes.set_title(f"Quartz: {summary['quartz_status']}", fontsize="medium")
    axes.set(xlabel=label("temperature"), xlim=(0, max(axes.get_xlim()[1], 800)), ylim=(bottom, ground))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize="small")
    panels[0].set_ylabel("Depth (km)")
    for panel in panels:
        panel.grid(alpha=0.25)
    return figure


def _draw_vs(axes: Axes, table: pd.DataFrame) -> None:
    depth, vs, sigma = table["depth"], table["vs"], table["vs_sigma"]
    axes.fill_betweenx(depth, vs - sigma, vs + sigma, color="grey", alpha=0.3, lw=0)
    axes.plot(vs, depth, color="black", label="Observed")
    limits = axes.get_xlim()
    axes.plot(vs + table["vs_correction"], depth, color=_VS, ls=":", label="Without pores")
    axes.set(xlabel=label("vs"), xlim=(limits[0], limits[1] + 0.2))
    axes.legend(loc="lower left", fontsize="small")


def _draw_intervals(axes: Axes, table: pd.DataFrame) -> None:
    depth = table["depth"]
    sure = table["status"] == "ok"
    band = (table["temperature_low"], table["temperature_high"])
    axes.fill_betweenx(depth, *band, color=_VS, alpha=0.15, lw=0, step="mid", label="Interval from Vs")
    axes.plot(table["temperature"][sure], depth[sure], ".", color=_VS)
    if (flagged := ~sure & table["temperature"].notna()).any():
        axes.plot(table["temperature"][flagged], depth[flagged], ".", color=_VS, mfc="white", label="Flagged")
    for status, marker, edge in (("too fast", "<", 0.02), ("too slow", ">", 0.98)):
        if len(beyond := depth[table["status"] == status]):
            style: dict[str, Any] = {"color": "grey", "ms": 3, "transform": axes.get_yaxis_transform()}
            axes.plot(np.full(len(beyond), edge), beyond, marker, label=f"Vs {status} for the table", **style)


def comparison_figure(stations: pd.DataFrame) -> Figure:
    """Each station's two gradients side by side, and one against the other."""
    figure, (listed, paired) = new_figure(1, 2, (10, max(4.5, 0.22 * len(stations))))
    rows = np.arange(len(stations))
    for key, colour, route, shift in (
        ("vs_gradient", _VS, "Vs", -0.12),
        ("gradient", _QUARTZ, "Quartz", 0.12),
    ):
        listed.errorbar(
            stations[key], rows + shift, xerr=stations[f"{key}_sigma"], fmt="o", color=colour, label=route
        )
    bound = (stations["vs_status"] == "lower bound").to_numpy()
    if bound.any():
        arrow: dict[str, Any] = {"color": _VS, "mfc": "white", "ms": 10, "zorder": 3}
        listed.plot(stations["vs_gradient"][bound], rows[bound] - 0.12, ">", label="Lower bound", **arrow)
        paired.plot(stations["vs_gradient"][bound], stations["gradient"][bound], ">", **arrow)
    listed.set_yticks(rows, stations["station"])
    listed.set(xlabel="Gradient (°C/km)", ylim=(len(rows) - 0.5, -0.5))
    listed.legend()
    errors = {"xerr": stations["vs_gradient_sigma"], "yerr": stations["gradient_sigma"]}
    paired.errorbar(stations["vs_gradient"], stations["gradient"], **errors, fmt="o", color="black")
    for row in stations.dropna(subset=["vs_gradient", "gradient"]).itertuples():
        paired.annotate(row.station, (row.vs_gradient, row.gradient), (4, 4), textcoords="offset points")
    limits = (0, max(50, *paired.get_xlim(), *paired.get_ylim()))
    paired.plot(limits, limits, color="grey", ls="--", lw=0.8)
    paired.set(xlim=limits, ylim=limits, aspect=1, xlabel="From Vs (°C/km)", ylabel="From quartz (°C/km)")
    return figure


def volume_figure(model: Model) -> Figure:
    """The gradient and its error at the nearest node. Grey is where Vs gives none."""
    region = model.region
    figure, panels = new_figure(1, 2, (12, 4.6 * map_aspect(region) + 0.9))
    lon, lat = region.mesh(400)
    corner, fraction, inside = model.grid.place(lon, lat)
    i, j = (np.where(fraction[:, k] < 0.5, corner[:, 2 * k], corner[:, 2 * k + 1]) for k in (0, 1))
    titles = {"vs_gradient": "Gradient from Vs (°C/km)", "vs_gradient_sigma": "Its error (°C/km)"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        values = np.where(inside, model.maps[name][j, i], np.nan).reshape(lon.shape)
        colours = colours_for(name.replace("vs_gradient", "temperature"))
        image = axes.pcolormesh(lon, lat, values, cmap=colours, rasterized=True, **colour_limits(values))
        figure.colorbar(image, ax=axes, shrink=0.85, extend="both")
        map_axes(axes, region)
        axes.set(title=title, facecolor="lightgrey")
    panels[0].set_xlabel("Grey: Vs gives no gradient", fontsize="small")
    return figure
