"""H–κ stacks, and a network's results on a map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geocrust import ReceiverFunctions, Region
from geocrust.figures import (
    colour_limits,
    colour_map,
    colours_for,
    in_order,
    label,
    label_traces,
    map_aspect,
    map_axes,
    map_lon,
    new_figure,
    wiggles,
)
from geocrust.forward import delays_per_km

_LABELS = {"thickness": "Thickness (km)", "vpvs": "Vp/Vs"}


def station_figure(
    name: str,
    rfs: ReceiverFunctions,
    thickness: np.ndarray,
    vpvs: np.ndarray,
    stack: np.ndarray,
    cloud: np.ndarray,
    row: Mapping[str, Any],
) -> Figure:
    """The stack with the resamples and the error ellipse; beside it, the traces with the predicted times."""
    figure, (left, right) = new_figure(1, 2, (12, 5.5))
    image = left.pcolormesh(
        thickness, vpvs, stack / np.abs(stack).max(), cmap=colour_map("vik"), vmin=-1, vmax=1
    )
    figure.colorbar(image, ax=left, label="Stack, relative to its largest value")
    left.plot(*cloud[:, :: max(cloud.shape[1] // 1500, 1)], ".", color="gold", ms=1.5, label="resamples")
    angle, lag = np.linspace(0, 2 * np.pi, 100), np.arccos(np.clip(np.nan_to_num(row["correlation"]), -1, 1))
    ellipse = (
        row["thickness"] + row["thickness_sigma"] * np.cos(angle),
        row["vpvs"] + row["vpvs_sigma"] * np.cos(angle + lag),
    )
    left.plot(*ellipse, color="cyan", lw=1.2, label="1σ")
    left.set(xlabel=_LABELS["thickness"], ylabel=_LABELS["vpvs"], xlim=thickness[[0, -1]], ylim=vpvs[[0, -1]])
    left.legend(loc="upper right", markerscale=4, facecolor="darkgrey")

    rows = in_order(rfs.column("slowness"))
    slowness = rfs.column("slowness")[rows]
    times = row["thickness"] * delays_per_km(slowness, row["vp"], row["vpvs"])
    wiggles(right, rfs.time, rfs.data[rows], times.max() + 6)
    for phase, time in zip(("Ps", "PpPs", "PpSs"), times.T, strict=True):
        right.plot(time, np.arange(len(rows)), "|-", color="black", lw=0.9, ms=4)
        right.text(time[-1], 1.01, phase, ha="center", transform=right.get_xaxis_transform())
    label_traces(right, slowness, "Ray parameter (s/km)", 3)
    figure.suptitle(
        f"{name}: {row['thickness']:.1f} ± {row['thickness_sigma']:.1f} km, Vp/Vs {row['vpvs']:.3f} ± "
        f"{row['vpvs_sigma']:.3f}, from {len(rfs)} traces at Vp {row['vp']:g} km/s"
        + (f"\nFlags: {row['flags'].replace(';', ', ')}" if row["flags"] else "")
    )
    return figure


def network_figure(table: pd.DataFrame) -> Figure:
    region = Region.around(table["lon"], table["lat"], 20)
    figure, panels = new_figure(1, 2, (12, 4.6 * map_aspect(region) + 0.9))
    lon, flagged = map_lon(table["lon"], region), (table["flags"] != "").to_numpy()
    size = 110 if len(table) <= 60 else 25
    for axes, name in zip(panels, ("moho", "vpvs"), strict=True):
        colours = {"cmap": colours_for(name), **colour_limits(table[name].to_numpy())}
        for rows, marker in ((~flagged, "o"), (flagged, "X")):
            values = table[name][rows]
            dots = axes.scatter(
                lon[rows], table["lat"][rows], size, values, marker=marker, ec="black", lw=0.5, **colours
            )
        for x, y, station in (
            zip(lon, table["lat"], table["station"], strict=True) if len(table) <= 60 else ()
        ):
            axes.annotate(
                station, (x, y), (0, 7), textcoords="offset points", ha="center", fontsize="x-small"
            )
        figure.colorbar(dots, ax=axes, shrink=0.85, extend="both")
        map_axes(axes, region)
        axes.set_title(label(name))
    if flagged.any():
        panels[0].set_xlabel("Crosses: flagged", fontsize="small")
    return figure


def sectors_figure(name: str, table: pd.DataFrame) -> Figure:
    half = ((table["azimuth_to"] - table["azimuth_from"] - 1e-9) % 360) / 2
    middle = (table["azimuth_from"] + half) % 360
    figure, panels = new_figure(2, 1, sharex=True)
    for axes, (column, words) in zip(panels, _LABELS.items(), strict=True):
        for turn in (-360, 0, 360):  # a sector across north shows at both ends
            axes.errorbar(middle + turn, table[column], table[f"{column}_sigma"], half, "o", color="C0")
        axes.set_ylabel(words)
    panels[1].set(xlabel="Back azimuth (°)", xlim=(0, 360), xticks=range(0, 361, 45))
    figure.suptitle(f"{name}: sectors")
    return figure


def subsampling_figure(name: str, table: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 1, sharex=True)
    for axes, (column, words) in zip(panels, _LABELS.items(), strict=True):
        axes.errorbar(table["traces"], table[column], table[f"{column}_sigma"], fmt="o", ms=4)
        axes.set_ylabel(words)
    panels[1].set_xlabel("Traces in each resample")
    figure.suptitle(f"{name}: mean and scatter of the resamples")
    return figure
