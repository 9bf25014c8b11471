"""The figures of a minimum 1-D model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocrust import Profile, Region, Stations
from geocrust.figures import colour_map, events_figure, label, map_aspect, map_axes, map_lon, new_figure
from geocrust.forward import TravelTimes
from geocrust.plugins.inversions.min1d.problem import WAVES, State
from geocrust.plugins.inversions.min1d.stability import Trial

_BEFORE, _AFTER = "0.65", "C0"
_MOST_RAYS = 500
_MOST_POINTS = 5000


def _panels(
    rows: int,
    columns: int,
    size: tuple[float, float],
    margins: tuple[float, float, float, float],
    **options: Any,
) -> tuple[Figure, np.ndarray]:
    """`new_figure` with margins in inches (left, right, bottom, top), which is drawn in half the time."""
    (left, right, bottom, top), (width, height) = margins, size
    grid = {
        "left": left / width,
        "right": 1 - right / width,
        "bottom": bottom / height,
        "top": 1 - top / height,
    }
    spaces = {name: options.pop(name) for name in ("wspace", "hspace") if name in options}
    figure, panels = new_figure(rows, columns, size, gridspec_kw=grid | spaces, **options)
    figure.set_layout_engine(None)
    return figure, panels


def _edges(top: np.ndarray) -> np.ndarray:
    return np.r_[top, top[-1] + max(0.15 * (top[-1] - top[0]), 3)]


def _with_ratio(velocity: np.ndarray) -> np.ndarray:
    """Vp, Vs and Vp/Vs along the axis before the last."""
    return np.concatenate([velocity, velocity[..., :1, :] / velocity[..., 1:, :]], axis=-2)


def _steps(axes: Axes, edges: np.ndarray, values: np.ndarray, **style: Any) -> None:
    axes.plot(np.repeat(values, 2, axis=-1).T, np.repeat(edges, 2)[1:-1], **style)


def _band(axes: Axes, edges: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> None:
    axes.fill_betweenx(np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), lw=0, **style)


def model_figure(
    layers: pd.DataFrame, waves: Sequence[int], ensemble: np.ndarray, others: Mapping[str, np.ndarray]
) -> Figure:
    """`layers` is the table of that name. `ensemble` is (starts, 2, layers), and each of `others` (2, layers)."""
    edges, shown = _edges(layers["top"].to_numpy()), [0, 1, 2] if len(waves) == 2 else waves
    start = _with_ratio(layers[["vp_start", "vs_start"]].to_numpy().T)
    unsampled = (layers[["rays_p", "rays_s"]].to_numpy() == 0).T
    unsampled = np.vstack([unsampled, unsampled.any(axis=0)])
    legend = 0.22 * -(-(4 + 2 * (len(ensemble) > 1) + len(others)) // (len(shown) + 1))
    size, margins = (2.8 * len(shown) + 2, 5.8 + legend), (0.7, 0.2, 0.75 + legend, 0.15)
    figure, panels = _panels(1, len(shown), size, margins, wspace=0.08, sharey=True)
    for axes, row in zip(panels, shown, strict=True):
        name = ("vp", "vs", "vpvs")[row]
        _steps(axes, edges, start[row], color="0.4", ls="--", lw=1, label="Start")
        if len(ensemble) > 1:
            members = _with_ratio(ensemble)[:, row]
            low, median, high = np.percentile(members, [15, 50, 85], axis=0)
            _steps(axes, edges, members[:200], color="0.6", lw=0.4, alpha=0.4)
            _band(axes, edges, low, high, color="0.3", alpha=0.3, label="15th–85th percentile")
            _steps(axes, edges, median, color="black", lw=1, label="Median")
        for number, (title, velocity) in enumerate(others.items(), 1):
            _steps(axes, edges, _with_ratio(velocity)[row], color=f"C{number}", lw=1.2, label=title)
        value, sigma = layers[name].to_numpy(), layers[f"{name}_sigma"].to_numpy()
        _steps(axes, edges, value, color=_AFTER, lw=2, label="Minimum 1-D")
        limits = axes.get_xlim()
        _band(axes, edges, value - sigma, value + sigma, color=_AFTER, alpha=0.25, label="Standard error")
        for count, j in enumerate(np.flatnonzero(unsampled[row])):
            hatch = {"fc": "none", "ec": "0.8", "hatch": "//", "lw": 0, "zorder": 0}
            axes.axhspan(edges[j], edges[j + 1], label=None if count else "No rays", **hatch)
        axes.set(xlabel=label(name), xlim=limits, ylim=(edges[-1], edges[0]))
    panels[0].set_ylabel("Depth (km)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=len(shown) + 1)
    return figure


def delay_figure(delays: pd.DataFrame, waves: Sequence[int], reference: str | None) -> Figure:
    seen = delays[delays["picks_p"] + delays["picks_s"] > 0]
    region = Region.around(seen["lon"], seen["lat"], 1.0)
    region = region.widened(0.05 * region.length)
    size = 5.6 * len(waves), 3.7 * map_aspect(region) + 0.8
    figure, panels = _panels(1, len(waves), size, (0.8, 0.4, 0.4, 0.4), wspace=0.28)
    for axes, wave in zip(panels, waves, strict=True):
        own = seen[seen[f"picks_{WAVES[wave].lower()}"] > 0]
        delay = own[f"delay_{WAVES[wave].lower()}"]
        limit = max(float(delay.abs().quantile(0.97)), 0.02)
        colours = {"c": delay, "cmap": colour_map("vik"), "vmin": -limit, "vmax": limit}
        dots = axes.scatter(map_lon(own["lon"], region), own["lat"], s=70, ec="black", lw=0.5, **colours)
        figure.colorbar(dots, ax=axes, shrink=0.85, extend="both", label="s; positive is late")
        held = seen[seen["station"] == reference]
        axes.plot(map_lon(held["lon"], region), held["lat"], "*", color="black", ms=8)
        map_axes(axes, region)
        axes.set_title(f"{WAVES[wave]} delays" + (f" (star: {reference})" if len(held) else ""))
    return figure


def residual_figure(wave: np.ndarray, distance: np.ndarray, before: np.ndarray, after: np.ndarray) -> Figure:
    waves = np.unique(wave)
    size, shares = (9.5, 3 * len(waves) + 0.3), {"width_ratios": [2, 1], "wspace": 0.04, "hspace": 0.25}
    figure, panels = _panels(len(waves), 2, size, (0.8, 0.2, 0.55, 0.15), sharey="row", **shares)
    for (against, histogram), number in zip(panels.reshape(-1, 2), waves, strict=True):
        rows = np.flatnonzero(wave == number)
        few = rows[:: len(rows) // _MOST_POINTS + 1]
        limit = max(1.5 * np.percentile(np.abs([before[rows], after[rows]]), 95, axis=1).max(), 0.01)
        for title, residual, colour in (("Start", before, _BEFORE), ("Final", after, _AFTER)):
            against.plot(distance[few], residual[few], ".", color=colour, ms=2, mew=0, rasterized=True)
            counts, edges = np.histogram(residual[rows], 60, (-limit, limit))
            words = f"{title}: RMS {np.sqrt(np.mean(residual[rows] ** 2)):.3f} s"
            histogram.stairs(
                counts, edges, orientation="horizontal", fill=True, color=colour, alpha=0.7, label=words
            )
        against.axhline(0, color="black", lw=0.6)
        against.set(xlabel="Distance (km)", ylabel=f"{WAVES[number]} residual (s)", ylim=(-limit, limit))
        histogram.set_xlabel("Picks")
        histogram.legend(loc="upper right", fontsize="small")
    return figure


def convergence_figure(history: pd.DataFrame, starts: pd.DataFrame | None) -> Figure:
    columns = 1 if starts is None else 2
    figure, panels = _panels(1, columns, (4.5 * columns + 1.5, 3.6), (0.8, 0.2, 0.55, 0.15), wspace=0.25)
    done = (history["iteration"] > 0).cumsum()
    for stage, rows in history.groupby("stage"):
        for name, title, colour in (("rms", "Plain", _AFTER), ("rms_weighted", "Weighted", "C1")):
            panels[0].plot(
                done[rows.index], rows[name], ".-", color=colour, label=title if stage == 1 else None
            )
        if stage > 1:
            panels[0].axvline(
                done[rows.index[0]], color="0.5", ls=":", label="Next stage" if stage == 2 else None
            )
    panels[0].set(xlabel="Iteration", ylabel="RMS residual (s)", ylim=(0, 1.1 * panels[0].get_ylim()[1]))
    panels[0].legend(loc="lower left")
    if starts is not None:
        ranked = starts.sort_values("rms_weighted", kind="stable", ignore_index=True)
        panels[1].plot(ranked.index + 1, ranked["rms_weighted"], ".", color="C1")
        chosen = ranked[ranked["chosen"]]
        panels[1].plot(
            chosen.index + 1, chosen["rms_weighted"], "o", mfc="none", color="black", label="Chosen"
        )
        panels[1].set(xlabel="Starts, best first", ylabel="Weighted RMS residual (s)")
        panels[1].legend(loc="upper left")
    for axes in panels:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def velocity_test_figure(
    top: np.ndarray, waves: Sequence[int], solution: State, trials: Sequence[Trial]
) -> Figure:
    edges = _edges(top)
    figure, panels = new_figure(1, len(waves), (3 * len(waves) + 2, 6), sharey=True)
    for axes, wave in zip(panels, waves, strict=True):
        _steps(axes, edges, solution.velocity[wave], color=_AFTER, lw=2.5, label="Minimum 1-D")
        for trial, colour in zip(trials, ("C1", "C3"), strict=True):
            side = trial.name.partition("_")[0]
            _steps(
                axes, edges, trial.disturbed.velocity[wave], color=colour, ls=":", lw=1, label=f"Too {side}"
            )
            _steps(axes, edges, trial.recovered.velocity[wave], color=colour, lw=1, label=f"Back from {side}")
        axes.set(xlabel=label(("vp", "vs")[wave]), ylim=(edges[-1], edges[0]))
    panels[0].set_ylabel("Depth (km)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def shift_test_figure(events: np.ndarray, solution: State, trials: Sequence[Trial]) -> Figure:
    """`events` are the rows of those that were shifted."""
    figure, panels = new_figure(4, len(trials), (10, 7.5), sharex=True)
    few = events[:: len(events) // _MOST_POINTS + 1]
    for column, trial in zip(panels.reshape(4, -1).T, trials, strict=True):
        for k, title in enumerate(("East (km)", "North (km)", "Depth (km)", "Origin time (s)")):
            for words, state, colour in (
                ("Shifted", trial.disturbed, _BEFORE),
                ("Back", trial.recovered, "black"),
            ):
                change = (state.hypocentres - solution.hypocentres)[few, k]
                column[k].plot(few + 1, change, ".", color=colour, ms=3, mew=0, label=words)
            column[k].set_ylabel(title)
        column[0].set_title(trial.name.replace("_", " ").capitalize())
        column[-1].set_xlabel("Event")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=3)
    return figure


def blast_figure(blasts: pd.DataFrame) -> Figure:
    figure, (plan, section) = new_figure(1, 2, (9.5, 4.4))
    for ending, title, colour in (("_start", "Starting model", _BEFORE), ("", "Minimum 1-D", _AFTER)):
        plan.plot(blasts[f"east{ending}"], blasts[f"north{ending}"], "o", color=colour, ms=4, label=title)
        section.plot(blasts[f"epicentre{ending}"], blasts[f"down{ending}"], "o", color=colour, ms=4)
    for axes in (plan, section):
        axes.plot(0, 0, "+", color="black", ms=14)
    plan.set(
        xlabel="Mislocation east (km)", ylabel="Mislocation north (km)", aspect="equal", adjustable="datalim"
    )
    plan.legend()
    section.set(xlabel="Mislocation of the epicentre (km)", ylabel="Mislocation downward (km)")
    section.invert_yaxis()
    return figure


def rays_figure(
    events: pd.DataFrame,
    stations: Stations,
    model: Profile,
    event: np.ndarray,
    station: np.ndarray,
    flat: bool,
) -> Figure:
    """An even choice of rays in the final model. `event` and `station` hold each pick's rows."""
    chosen = np.unique(np.linspace(0, len(event) - 1, _MOST_RAYS).astype(int))
    heard, rows = np.unique(station[chosen], return_inverse=True)
    times = TravelTimes(model, Stations(stations.table.iloc[heard]), flat=flat)
    lon, lat, depth = events[["lon", "lat", "depth"]].to_numpy()[event[chosen]].T
    rays = times.rays(lon, lat, depth, station=rows)
    return events_figure(events, stations, [ray for ray in rays if len(ray)])


FIGURES: dict[str, Callable[..., Figure]] = {
    "model": model_figure,
    "delays": delay_figure,
    "residuals": residual_figure,
    "convergence": convergence_figure,
    "events": events_figure,
    "rays": rays_figure,
    "velocity_tests": velocity_test_figure,
    "shift_tests": shift_test_figure,
    "blasts": blast_figure,
}
