"""Ensembles of layered models, and how they fit their data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocrust import Ensemble, Region
from geocrust.figures import colour_map, colours_for, label, map_axes, map_lon, new_figure
from geocrust.plugins.inversions.rjmcmc.sampling import RHAT_LIMIT


def posterior_figure(ensemble: Ensemble, profile: pd.DataFrame, summary: Mapping[str, Any]) -> Figure:
    """The density of each field with depth, its mean and 5–95 % range, and the probability of an interface."""
    figure, panels = new_figure(1, 4, (11, 6), sharey=True, width_ratios=[3, 2, 2, 1.6])
    depth = profile["depth"].to_numpy()
    moho, sigma = summary["moho"], summary["moho_sigma"]
    for axes, name in zip(panels, ("vs", "vpvs", "density"), strict=False):
        values = ensemble.at(depth, name)
        edges = np.linspace(values.min() - 0.02, values.max() + 0.02, 81)
        counts = np.array([np.histogram(column, edges)[0] for column in values.T])
        centres = (edges[1:] + edges[:-1]) / 2
        axes.pcolormesh(
            centres, depth, counts, cmap=colour_map("oslo_r"), norm=PowerNorm(0.6, 0, 1.5 * counts.max())
        )
        axes.plot(profile[name], depth, color="C3", lw=1.2, label="Mean")
        axes.plot(profile[[f"{name}_p05", f"{name}_p95"]], depth, "k--", lw=0.6, label=["5–95 %", None])
        axes.set_xlabel(label(name))
    panels[0].legend(loc="lower left")
    panels[0].set(ylabel="Depth (km)", ylim=(depth[-1], depth[0]))
    panels[3].fill_betweenx(depth, profile["interface_probability"], step="mid")
    panels[3].set(xlabel="Interface probability", xlim=(0, None))
    panels[3].axhline(moho, color="grey", ls="--", lw=0.8)
    title = f"Moho at {moho:.1f} ± {sigma:.1f} km" if np.isfinite(moho) else "No Moho"
    title += ", unresolved" * bool(np.isfinite(moho) and not summary["moho_resolved"])
    title += " (the chains have not converged)" * (not summary["converged"])
    figure.suptitle(": ".join(filter(None, [ensemble.station, title])))
    return figure


def chains_figure(ensemble: Ensemble, profile: pd.DataFrame, chains: int) -> Figure:
    """The number of layers, the Moho and the mean Vs, chain by chain, and R-hat with depth."""
    figure, (count, moho, mean, ratio) = new_figure(1, 4, (12, 4.2))
    depth = profile["depth"].to_numpy()
    layers = ensemble.layers
    count.hist(
        list(layers.reshape(chains, -1)),
        np.arange(layers.min() - 0.5, layers.max() + 1),
        stacked=True,
        density=True,
    )
    count.set(xlabel="Layers, with the half-space", ylabel="Probability")
    count.xaxis.set_major_locator(MaxNLocator(integer=True))
    moho.plot(ensemble.moho.reshape(chains, -1).T, ".", ms=1.5)
    moho.set(xlabel="Draw", ylabel=label("moho"))
    moho.invert_yaxis()
    mean.plot(ensemble.at(depth, "vs").reshape(chains, -1, len(depth)).mean(axis=1).T, depth, lw=1)
    mean.set(xlabel="Mean " + label("vs"), ylabel="Depth (km)", ylim=(depth[-1], depth[0]))
    ratio.plot(profile["rhat"], depth, "k", lw=1)
    ratio.axvline(RHAT_LIMIT, color="grey", ls="--", lw=0.8)
    ratio.set(xlabel="R-hat of Vs", ylabel="Depth (km)", ylim=(depth[-1], depth[0]))
    figure.suptitle("Each colour is a chain")
    return figure


def fits_figure(fits: pd.DataFrame) -> Figure:
    """Each data set with its errors, and the 5–95 % range of the predictions."""
    count = fits["data"].nunique()
    figure, panels = new_figure(count, 1, (8, 0.4 + 2.7 * count))
    for axes, (name, rows) in zip(panels, fits.groupby("data", sort=False), strict=True):
        observed, sigma = rows["observed"], rows["sigma"]
        if rows["time"].notna().all():
            x = rows["time"]
            axes.fill_between(x, observed - sigma, observed + sigma, color="0.85", lw=0)
            axes.plot(x, observed, "k", lw=0.8, label="Observed")
            axes.set(xlabel="Time after P (s)", ylabel="Amplitude (1/s)")
        else:
            x = rows["period"]
            axes.errorbar(x, observed, sigma, fmt="k.", lw=0.8, label="Observed")
            axes.set(xlabel="Period (s)", ylabel="Velocity (km/s)")
        axes.fill_between(x, rows["predicted_p05"], rows["predicted_p95"], color="C3", alpha=0.3, lw=0)
        axes.plot(x, rows["predicted"], color="C3", lw=1, label="Predicted")
        axes.set_title(str(name).replace("rf", "receiver function").replace("_", " ").capitalize())
    panels[0].legend()
    return figure


def misfit_figure(stations: pd.DataFrame) -> Figure:
    """A map of each kind of data's misfit (Diaferia et al. 2019, figure 2). Squares have not converged."""
    stations = stations.dropna(subset=["lon", "lat"])
    kinds = {"rf_misfit": "Receiver functions", "dispersion_misfit": "Dispersion"}
    kinds = {name: title for name, title in kinds.items() if stations[name].notna().any()}
    box = Region.around(stations["lon"], stations["lat"])
    region = box.widened(max(0.1 * box.length, 20))
    figure, panels = new_figure(1, len(kinds), (5.5 * len(kinds), 5))
    for axes, (name, title) in zip(panels, kinds.items(), strict=True):
        style = {
            "cmap": colour_map("lajolla_r"),
            "vmin": 0,
            "vmax": max(stations[name].max(), 2),
            "edgecolors": "k",
        }
        for converged, rows in stations.groupby("converged"):
            marker = "o" if converged else "s"
            dots = axes.scatter(
                map_lon(rows["lon"], region), rows["lat"], 90, rows[name], marker=marker, zorder=3, **style
            )
        if len(stations) <= 40:
            places = zip(map_lon(stations["lon"], region), stations["lat"], strict=True)
            for station, place in zip(stations["station"], places, strict=True):
                axes.annotate(station, place, (6, 6), textcoords="offset points", fontsize="small")
        map_axes(axes, region)
        axes.set_title(title if stations["converged"].all() else f"{title} (squares: not converged)")
        figure.colorbar(dots, ax=axes, shrink=0.8, label="χ² per datum")
    return figure


def clusters_figure(points: pd.DataFrame, clusters: pd.DataFrame, interfaces: pd.DataFrame) -> Figure:
    """Vp/Vs against Vs with the clusters' medians and borders; and the discontinuities."""
    figure, (left, right) = new_figure(1, 2, (11, 4.6))
    dots = left.scatter(points["vs"], points["vpvs"], 14, points["depth"], cmap=colours_for("depth"))
    figure.colorbar(dots, ax=left, label="Depth (km)").ax.invert_yaxis()
    left.plot(clusters["vs"], clusters["vpvs"], "k+", ms=14, mew=2)
    vs, vpvs = np.meshgrid(*(np.linspace(low, high, 300) for low, high in (left.get_xlim(), left.get_ylim())))
    distances = np.array([np.abs(vs - row.vs) + np.abs(vpvs - row.vpvs) for row in clusters.itertuples()])
    if len(clusters) > 1:
        borders = np.arange(len(clusters) - 1) + 0.5
        left.contour(vs, vpvs, distances.argmin(axis=0), borders, colors="k", linestyles="--", linewidths=0.7)
    left.set(xlabel=label("vs"), ylabel=label("vpvs"), title="Mean profiles, in k-medians clusters")
    factor = interfaces["discontinuity_factor"].to_numpy()
    most = np.abs(factor).max(initial=0.1)
    style = {"cmap": colour_map("vik_r"), "vmin": -most, "vmax": most, "edgecolors": "k", "linewidths": 0.5}
    dots = right.scatter(interfaces["vs_below"], interfaces["depth"], 60, factor, **style)
    figure.colorbar(dots, ax=right, label="Discontinuity factor (km/s)")
    right.set(xlabel=label("vs") + " below", ylabel="Depth (km)", title="Discontinuities")
    right.set_ylim(points["depth"].max(), points["depth"].min())
    return figure
