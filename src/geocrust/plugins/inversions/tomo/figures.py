"""A tomographic model in slices and sections, and the course of its inversion."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocrust import Model, Region
from geocrust.figures import (
    colour_limits,
    colour_map,
    colours_for,
    label,
    map_aspect,
    map_axes,
    map_lon,
    new_figure,
    resolution_fields,
)

_PIXELS = 160
_UNRESOLVED = "0.85"
_LABELS = {
    "dvp": "Vp change (%)",
    "dvs": "Vs change (%)",
    "dvp_true": "Vp change put in (%)",
    "dvs_true": "Vs change put in (%)",
    "ray_density_p": "P ray density (km)",
    "ray_density_s": "S ray density (km)",
    "hits_p": "P rays",
    "hits_s": "S rays",
}

Line = tuple[tuple[float, float], tuple[float, float]]


def slices_figure(
    model: Model,
    names: Sequence[str],
    depths: Sequence[float],
    region: Region,
    events: pd.DataFrame,
    stations: pd.DataFrame,
    lines: Sequence[Line] = (),
) -> Figure:
    """A row of maps for each depth, with a column for each field. `lines` mark the sections."""
    lon, lat = region.mesh(_PIXELS)
    columns = model.columns(lon, lat)
    width = 2.7
    figure, panels = _panels(
        len(depths), len(names), width, width * map_aspect(region), (0.1, 0.1), len(events) > 0
    )
    reach = np.diff(depths).min() / 2 if len(depths) > 1 else np.inf
    for column, name in zip(panels.T, names, strict=True):
        values = _masked(columns, name, np.asarray(depths)).T.reshape(-1, *lon.shape)
        colours = _colours(name, values, model)
        for axes, depth, level in zip(column, depths, values, strict=True):
            image = axes.imshow(level, extent=region, origin="lower", **colours)
            near = events[(events["depth"] - depth).abs() <= reach]
            _dots(axes, map_lon(near["lon"], region), near["lat"], len(events))
            axes.plot(
                map_lon(stations["lon"], region),
                stations["lat"],
                "^",
                mfc="white",
                mec="black",
                ms=4,
                mew=0.5,
            )
            map_axes(axes, region)
            axes.set_aspect("auto")
        _colour_bar(column[0], image, name)
    for axes, depth in zip(panels[:, 0], depths, strict=True):
        axes.set_ylabel(f"{depth:g} km", fontweight="bold")
    for letter, (start, end) in zip("AB", lines, strict=False):
        x, y, _ = Region.line(start, end, 20)
        panels[0, 0].plot(map_lon(x, region), y, "k--", lw=0.8)
        panels[0, 0].text(float(map_lon(x[2], region)), y[2], letter, fontweight="bold", clip_on=True)
    return figure


def sections_figure(
    model: Model,
    names: Sequence[str],
    lines: Sequence[Line],
    bottom: float,
    events: pd.DataFrame,
    reach: float,
) -> Figure:
    """A column for each line, with a row for each field, and the hypocentres within `reach` km of it."""
    top = float(model.top.min())
    depth = np.linspace(top, bottom, _PIXELS)
    figure, panels = _panels(len(names), len(lines), 5.5, 1.6, (0.15, 0.15), True, right=1.1)
    points = [Region.line(*line, 2 * _PIXELS) for line in lines]
    places = [(lon, lat) for lon, lat, _ in points]
    distances = [distance for *_, distance in points]
    columns = [model.columns(*place) for place in places]
    for row, name in zip(panels, names, strict=True):
        values = np.stack([_masked(column, name, depth).T for column in columns])
        colours = _colours(name, values, model)
        for axes, distance, section in zip(row, distances, values, strict=True):
            image = axes.imshow(section, extent=(0, distance[-1], bottom, top), aspect="auto", **colours)
            axes.autoscale(False)
        figure.colorbar(image, row[-1].inset_axes((1.02, 0, 0.025, 1)), label=_label(name), extend="both")
        row[0].set_ylabel("Depth (km)")
    hypocentres = np.column_stack(model.grid.projection.forward(events["lon"], events["lat"]))
    for letter, column, (start, end) in zip("AB", panels.T, lines, strict=False):
        first, last = (np.array(model.grid.projection.forward(*point)) for point in (start, end))
        east, north = (last - first) / np.hypot(*(last - first))
        along, across = ((hypocentres - first) @ [[east, -north], [north, east]]).T
        near = np.abs(across) <= reach
        for axes in column:
            _dots(axes, along[near], events["depth"][near], len(events))
        column[0].set_title("{}: from {:.2f}, {:.2f} to {:.2f}, {:.2f}".format(letter, *start, *end))
        column[-1].set_xlabel("Distance (km)")
    return figure


def convergence_figure(iterations: pd.DataFrame, steps: pd.DataFrame) -> Figure:
    """Misfit and model norm against LSQR step, and the true misfits against iteration."""
    figure, (misfit, norm, plain) = new_figure(1, 3, (12, 3.6))
    taken = np.cumsum(iterations["lsqr_steps"].to_numpy())
    for number, rows in steps.groupby("iteration"):
        x, first = rows["step"] + taken[number - 1], number == 1
        misfit.plot(x, rows["rms_weighted"], color="C0", label="linearised" if first else None)
        for wave, colour in (("p", "C0"), ("s", "C1")):
            norm.plot(x, rows[f"norm_{wave}"], color=colour, label=wave.upper() if first else None)
    misfit.plot(taken, iterations["rms_weighted"], "ko", label="true")
    misfit.set(xlabel="LSQR step", ylabel="Weighted RMS (s)")
    norm.set(xlabel="LSQR step", ylabel="Norm of the change (s/km)")
    for name, text in (("rms", "all picks"), ("holdout_rms", "held-out picks")):
        if name in iterations:
            plain.plot(iterations["iteration"], iterations[name], "o-", label=text)
    plain.set(xlabel="Iteration", ylabel="RMS (s)", xticks=iterations["iteration"])
    for axes in (misfit, norm, plain):
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    return figure


def tradeoff_figure(table: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(size=(6, 4.5))
    for name, text in (("rms", "all picks"), ("holdout_rms", "held-out picks")):
        if name in table:
            axes.plot(table["model_norm"], table[name], "o-", label=text)
    for row in table.itertuples():
        axes.annotate(f"λ = {row.damping:g}", (row.model_norm, row.rms), (5, 5), textcoords="offset points")
    axes.set(xlabel="RMS velocity change at resolved nodes (%)", ylabel="RMS residual (s)")
    axes.margins(0.12)
    axes.legend()
    return figure


def moho_figure(
    lon: np.ndarray, lat: np.ndarray, moho: np.ndarray, sigma: np.ndarray, region: Region
) -> Figure:
    """The Moho and its error under nodes shaped (y, x)."""
    figure, panels = new_figure(1, 2, (12, 4.6 * map_aspect(region) + 0.9))
    for axes, name, values in zip(panels, ("moho", "moho_sigma"), (moho, sigma), strict=True):
        image = axes.pcolormesh(
            map_lon(lon, region), lat, values, cmap=colours_for(name), **colour_limits(values)
        )
        figure.colorbar(image, ax=axes, shrink=0.85, extend="both")
        map_axes(axes, region)
        axes.set(title=label(name), facecolor=_UNRESOLVED)
    panels[0].set_xlabel("Grey: too few rays, or no crossing", fontsize="small")
    return figure


def _panels(
    rows: int,
    columns: int,
    width: float,
    height: float,
    gaps: tuple[float, float],
    dots: bool,
    right: float = 0.2,
) -> tuple[Figure, np.ndarray]:
    """Panels of a size in inches. They are placed by hand: a layout engine takes seconds over so many."""
    left, above, below = 0.9, 0.75, 0.75
    across = left + columns * width + (columns - 1) * gaps[0] + right
    down = above + rows * height + (rows - 1) * gaps[1] + below
    figure = Figure(figsize=(across, down))
    margins = {
        "left": left / across,
        "right": 1 - right / across,
        "bottom": below / down,
        "top": 1 - above / down,
    }
    spaces = {"wspace": gaps[0] / width, "hspace": gaps[1] / height}
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spaces)
    for (row, column), axes in np.ndenumerate(panels):
        axes.set_facecolor(_UNRESOLVED)
        axes.xaxis.set_visible(row == rows - 1)
        axes.yaxis.set_visible(column == 0)
    note = "Grey: too few rays." + " Dots: hypocentres nearby." * dots
    figure.text(left / across, 0.1 / down, note, fontsize="small")
    return figure, panels


def _masked(columns: Any, name: str, depths: np.ndarray) -> np.ndarray:
    """A field under columns, and NaN where a wave that it rests on has too few rays."""
    values = columns.values(name, depths)
    if name.endswith("_sigma"):
        return values
    if name.startswith(("ray_density", "hits")):
        return np.where(values > 0, values, np.nan)
    for mask in resolution_fields(name.removesuffix("_true"), columns.model.field_names):
        values[columns.values(mask, depths) < 0.5] = np.nan
    return values


def _colours(name: str, values: np.ndarray, model: Model) -> dict[str, Any]:
    limits = colour_limits(values)
    if name.startswith("dv"):
        most = model.attrs.get("amplitude") or max(abs(limit) for limit in limits.values())
        return {"cmap": colour_map("vik_r"), "norm": Normalize(-most, most)}
    if name.endswith("_sigma"):
        return {"cmap": colours_for(name), "norm": Normalize(**limits)}
    if name.startswith(("ray_density", "hits")):
        return {"cmap": colour_map("lajolla_r"), "norm": PowerNorm(0.5, 0, limits["vmax"])}
    return {"cmap": colour_map("roma_r" if name == "vpvs" else "roma"), "norm": Normalize(**limits)}


def _colour_bar(axes: Axes, image: Any, name: str) -> None:
    """A bar above a map."""
    height = axes.get_position().height * axes.get_figure(root=True).get_figheight()  # type: ignore[union-attr]
    place = axes.inset_axes((0.05, 1 + 0.08 / height, 0.9, 0.12 / height))
    bar = axes.figure.colorbar(image, place, location="top", label=_label(name), ticks=MaxNLocator(4))
    bar.ax.tick_params(labelsize="small")


def _dots(axes: Axes, x: Any, y: Any, events: int) -> None:
    axes.plot(x, y, ".", color="black", ms=2.5 if events < 1500 else 1.2, mew=0, alpha=0.7)


def _label(name: str) -> str:
    return _LABELS.get(name) or label(name)
