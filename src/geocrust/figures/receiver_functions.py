"""Receiver functions: sections by back azimuth, harmonics, piercing points and fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.model.projection import Region
from geocrust.figures.maps import map_aspect, map_axes, map_lon
from geocrust.figures.style import new_figure

TIME_LABEL = "Time after P (s)"
_POSITIVE, _NEGATIVE = "#b2432f", "#3a6ea5"
_MOST_TRACES = 80


def wiggles(axes: Axes, time: np.ndarray, data: np.ndarray, end: float, scale: float | None = None) -> float:
    """Draw trace k about the height k, up to `end` s. Returns the scale, which another panel may share."""
    shown = np.flatnonzero((time >= -3) & (time <= end))
    shown = shown[:: max(len(shown) // 500, 1)]
    time, data = time[shown], data[:, shown]
    scale = scale or max(1, len(data) / 25) / max(np.percentile(np.abs(data), 99), 1e-12)
    edge = np.r_[time[0], time, time[-1]]
    for colour, clip in ((_POSITIVE, np.maximum), (_NEGATIVE, np.minimum)):
        lobes = [np.c_[edge, k + scale * np.r_[0, clip(trace, 0), 0]] for k, trace in enumerate(data)]
        axes.add_collection(PolyCollection(lobes, facecolors=colour, linewidths=0, alpha=0.8))
    lines = [np.c_[time, k + scale * trace] for k, trace in enumerate(data)]
    axes.add_collection(LineCollection(lines, colors="black", linewidths=0.3))
    top = max(len(data), (np.arange(len(data)) + scale * data.max(axis=1)).max() + 0.2)
    axes.set(xlim=(time[0], time[-1]), ylim=(-1.2, top), xlabel=TIME_LABEL)
    return scale


def in_order(values: np.ndarray) -> np.ndarray:
    """The rows that sort `values`, thinned to as many as a section can show."""
    order = np.argsort(values, kind="stable")
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_TRACES)).round().astype(int)]


def label_traces(axes: Axes, values: np.ndarray, title: str, digits: int) -> None:
    ticks = np.unique(np.linspace(0, len(values) - 1, 9).round().astype(int))
    axes.set_yticks(ticks, [f"{values[k]:.{digits}f}" for k in ticks])
    axes.set_ylabel(title)


def section_figure(
    title: str, components: Sequence[ReceiverFunctions], terms: Mapping[str, Mapping[str, np.ndarray]]
) -> Figure:
    """Each component's stack, its traces in order of back azimuth, and its harmonic `terms`."""
    figure, panels = new_figure(3, len(components), (11, 10), sharex=True, height_ratios=[1, 5, 2])
    scales: list[float | None] = [None, None]
    for (top, middle, bottom), rfs in zip(panels.reshape(3, -1).T, components, strict=True):
        name, azimuth = rfs.table["component"].iloc[0], rfs.column("back_azimuth")
        mean, error = rfs.data.mean(axis=0), rfs.data.std(axis=0) / np.sqrt(max(len(rfs) - 1, 1))
        top.fill_between(rfs.time, mean - error, mean + error, color="grey", alpha=0.4, lw=0)
        top.plot(rfs.time, mean, color="black", lw=0.9)
        top.set(title=f"{name}: stack of {len(rfs)}", ylabel="Amplitude (1/s)")
        if top is not panels[0]:
            top.sharey(panels[0])
        rows = in_order(azimuth)
        scales[0] = wiggles(middle, rfs.time, rfs.data[rows], 30, scales[0])
        label_traces(middle, azimuth[rows], "Back azimuth (°)", 0)
        middle.set_xlabel("")
        scales[1] = wiggles(bottom, rfs.time, np.array(list(terms[name].values()))[::-1], 30, scales[1])
        bottom.set_yticks(range(len(terms[name])), list(terms[name])[::-1])
        bottom.set_ylabel("Harmonics")
    for row in panels.reshape(3, -1)[1:]:  # a trace stands at one height in every component
        top_limit = max(axes.get_ylim()[1] for axes in row)
        for axes in row:
            axes.set_ylim(top=top_limit)
    figure.suptitle(title)
    return figure


def piercing_figure(table: pd.DataFrame, depth: float) -> Figure:
    """The stations, and where their traces were converted."""
    lon, lat = (np.r_[table[name], table[f"piercing_{name}"]] for name in ("lon", "lat"))
    region = Region.around(lon, lat, 10)
    figure, (axes,) = new_figure(size=(7, 6 * map_aspect(region) + 0.8))
    axes.plot(map_lon(table["piercing_lon"], region), table["piercing_lat"], "+", color=_NEGATIVE, ms=5)
    stations = table.drop_duplicates(["network", "station"])
    axes.plot(map_lon(stations["lon"], region), stations["lat"], "^", mfc="white", mec="black")
    map_axes(axes, region)
    axes.set_title(f"Piercing points, {depth:g} km below the stations")
    return figure
