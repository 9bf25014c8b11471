"""H–κ stacks, and a network's results on a map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geocrust import Model, ReceiverFunctions, Region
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
from geocrust.plugins.inversions.hk.crust import layers_of
from geocrust.plugins.inversions.hk.estimate import Estimate, Stacker
from geocrust.plugins.inversions.hk.verdict import phase_times
from geocrust.plugins.inversions.hk.waveforms import Waveforms

_LABELS = {"thickness": "Thickness (km)", "vpvs": "Vp/Vs"}


def station_figure(
    name: str,
    rfs: ReceiverFunctions,
    stacker: Stacker,
    stacked: Estimate,
    row: Mapping[str, Any],
    crust: np.ndarray | None,
) -> Figure:
    """The stack with the answer; the traces with the predicted times; and the fitted `crust` with its waveforms."""
    figure = Figure(figsize=(12, 5.5 if crust is None else 8.6), layout="constrained")
    grid = figure.add_gridspec(1, 2) if crust is None else figure.add_gridspec(2, 2, height_ratios=[5, 3])
    _draw_stack(figure.add_subplot(grid[0, 0]), stacker, stacked, row)
    traces = figure.add_subplot(grid[0, 1])
    _draw_traces(traces, rfs, row)
    if crust is not None:
        _draw_crust(figure.add_subplot(grid[1, 0]), crust, stacker)
        _draw_fit(figure.add_subplot(grid[1, 1], sharex=traces), Waveforms.of(rfs, stacker.vp, False), crust)
    answer = "{thickness:.1f} ± {thickness_sigma:.1f} km, Vp/Vs {vpvs:.2f} ± {vpvs_sigma:.2f}".format(**row)
    title = f"{name}: {'no Moho' if row['method'] == 'none' else answer}"
    if row["sediment"] > 0:
        title += f", with {row['sediment']:.1f} km of sediment"
    title += f", from {len(rfs)} traces at Vp {row['vp']:g} km/s"
    figure.suptitle(title + (f"\nFlags: {row['flags'].replace(';', ', ')}" if row["flags"] else ""))
    return figure


def _draw_stack(axes: Axes, stacker: Stacker, stacked: Estimate, row: Mapping[str, Any]) -> None:
    thickness, vpvs, cloud = stacker.thickness, stacker.vpvs, stacked.cloud
    relative = stacked.stack / max(np.abs(stacked.stack).max(), 1e-30)
    image = axes.pcolormesh(
        thickness, vpvs, relative, cmap=colour_map("vik"), vmin=-1, vmax=1, rasterized=True
    )
    axes.figure.colorbar(image, ax=axes, label="Stack, relative to its largest value")
    axes.plot(*cloud[:, :: max(cloud.shape[1] // 1500, 1)], ".", color="gold", ms=2, label="resamples")
    if row["method"] != "stack":
        axes.plot(
            row["thickness_stack"], row["vpvs_stack"], "X", mfc="black", mec="white", ms=8, label="maximum"
        )
    if row["method"] != "none":
        angle = np.linspace(0, 2 * np.pi, 100)
        lag = np.arccos(np.clip(np.nan_to_num(row["correlation"]), -1, 1))
        around = row["thickness_sigma"] * np.cos(angle), row["vpvs_sigma"] * np.cos(angle + lag)
        axes.plot(row["thickness"] + around[0], row["vpvs"] + around[1], color="cyan", lw=1.2, label="1σ")
        axes.plot(row["thickness"], row["vpvs"], "*", mfc="white", mec="black", ms=13, label="answer")
    axes.set(xlabel=_LABELS["thickness"], ylabel=_LABELS["vpvs"], xlim=thickness[[0, -1]], ylim=vpvs[[0, -1]])
    axes.legend(loc="upper right", facecolor="darkgrey")


def _draw_traces(axes: Axes, rfs: ReceiverFunctions, row: Mapping[str, Any]) -> None:
    rows = in_order(rfs.column("slowness"))
    slowness = rfs.column("slowness")[rows]
    times = phase_times(row, slowness)
    wiggles(axes, rfs.time, rfs.data[rows], 40 if row["method"] == "none" else times.max() + 6)
    for phase, time in zip(("Ps", "PpPs", "PpSs"), times.T, strict=True):
        if np.isfinite(time).all():
            axes.plot(time, np.arange(len(rows)), "|-", color="black", lw=0.9, ms=4)
            axes.text(time[-1], 1.01, phase, ha="center", transform=axes.get_xaxis_transform())
    label_traces(axes, slowness, "Ray parameter (s/km)", 3)


def _draw_crust(axes: Axes, crust: np.ndarray, stacker: Stacker) -> None:
    thickness, vp, vs, _ = layers_of(crust[None], stacker.vp)[0]
    thickness[-1] = 0.2 * thickness.sum()
    edges = np.r_[0, np.cumsum(thickness[thickness > 0])]
    for speeds, name in ((vp, "Vp"), (vs, "Vs")):
        axes.stairs(speeds[thickness > 0], edges, baseline=None, lw=1.5, label=name)
    axes.set(
        xlabel="Depth below the station (km)", ylabel="Velocity (km/s)", xlim=edges[[0, -1]], ylim=(0, 9)
    )
    axes.legend(loc="lower right", title="The crust that fits best")


def _draw_fit(axes: Axes, waveforms: Waveforms, crust: np.ndarray) -> None:
    offsets = np.arange(len(waveforms.stacks))
    scale = 1.2 / np.abs(waveforms.stacks).max()
    for traces, colour, name in (
        (waveforms.stacks, "black", "stacks"),
        (waveforms.predicted(crust), "#b2432f", "predicted"),
    ):
        axes.plot(waveforms.time, scale * traces.T + offsets, color=colour, lw=1)[0].set_label(name)
    axes.set_yticks(offsets, [f"{slowness:.3f}" for slowness in waveforms.slowness])
    axes.set(xlabel="Time after P (s)", ylabel="Ray parameter (s/km)")
    axes.legend(loc="upper right", ncols=2)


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


def model_figure(model: Model, table: pd.DataFrame, piercing: pd.DataFrame) -> Figure:
    """The stations' Moho and piercing points over the model's Moho; and their basement over the model's, if any."""
    region = Region.around(np.r_[table["lon"], piercing["lon"]], np.r_[table["lat"], piercing["lat"]], 25)
    lon, lat = region.mesh(200)
    surfaces = model.sample_surfaces(lon, lat)
    behind = {"moho": surfaces["moho"]}
    basements = [f"{name}_base" for name in model.layer_names if "sed" in name.lower()] + ["basement"]
    if found := [name for name in basements if name in surfaces]:
        behind["basement"] = surfaces[found[-1]]
    figure, panels = new_figure(1, len(behind), (6.5 * len(behind), 5 * map_aspect(region) + 0.9))
    panels[0].plot(
        map_lon(piercing["lon"], region), piercing["lat"], "k+", ms=4, mew=0.6, label="piercing points"
    )
    for axes, (name, surface) in zip(panels, behind.items(), strict=True):
        colours = {"cmap": colours_for(name), **colour_limits(np.r_[surface.ravel(), table[name]])}
        image = axes.pcolormesh(lon, lat, surface, rasterized=True, **colours)
        figure.colorbar(image, ax=axes, shrink=0.85, extend="both")
        places = map_lon(table["lon"], region), table["lat"]
        axes.scatter(
            *places,
            110 if len(table) <= 60 else 25,
            table[name],
            ec="black",
            zorder=4,
            label="H–κ",
            **colours,
        )
        map_axes(axes, region)
        axes.set_title(f"{name.capitalize()} depth (km), over the model's")
    panels[0].legend(loc="lower left", fontsize="small")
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
