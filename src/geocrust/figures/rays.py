"""Rays on a cross-section."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geocrust.core.model.layered import Model
from geocrust.core.model.projection import WGS84, along_line
from geocrust.figures.sections import draw_section
from geocrust.figures.style import new_figure

_COLOURS = {"": "#00c853", "g": "#7b1fa2", "n": "#d81b60", "m": "white"}  # by a phase's second letter


def rays_figure(model: Model, name: str, rays: pd.DataFrame, depths: tuple[float, float]) -> Figure:
    """The section through the source and the farthest station, with every ray projected onto it.

    `rays` has `ray`, `phase`, `lon`, `lat` and `depth`, and each ray starts at the source.
    """
    source = (rays["lon"].iloc[0], rays["lat"].iloc[0])
    lon, lat = rays["lon"].to_numpy(), rays["lat"].to_numpy()
    azimuth, _, metres = WGS84.inv(np.full_like(lon, source[0]), np.full_like(lat, source[1]), lon, lat)
    farthest = int(np.argmax(metres))
    along = metres / 1000 * np.cos(np.radians(azimuth - azimuth[farthest]))
    margin = max(0.02 * np.ptp(along), 1.0)
    target = rays[["lon", "lat"]].iloc[farthest].tolist()
    start, end = np.column_stack(along_line(source, target, [along.min() - margin, along.max() + margin]))
    rays = rays.assign(along=along - along.min() + margin)
    figure, (axes,) = new_figure(size=(10, 4))
    draw_section(axes, model, name, start, end, depths)
    for phase, group in rays.groupby("phase", sort=False):
        style = {"color": _COLOURS[phase[1:2]], "lw": 0.8, "ls": "--" if phase[0] == "S" else "-"}
        for k, (_, ray) in enumerate(group.groupby("ray")):
            axes.plot(ray["along"], ray["depth"], label=None if k else phase, **style)
    ends = rays.groupby("ray").last()
    axes.plot(ends["along"], ends["depth"], "v", mfc="white", mec="black", clip_on=False)
    axes.plot(rays["along"].iloc[0], rays["depth"].iloc[0], "*", mfc="yellow", mec="black", ms=14)
    axes.legend(loc="lower right", fontsize="small", ncols=4, facecolor="0.8")
    axes.set_title(
        f"Rays from {source[0]:g}, {source[1]:g}, projected along azimuth {azimuth[farthest] % 360:.0f}°"
    )
    return figure
