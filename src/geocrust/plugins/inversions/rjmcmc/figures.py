"""Ensembles of layered models, and how they fit their data."""

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geocrust import Ensemble
from geocrust.figures import colour_map, colours_for, label, new_figure


def posterior_figure(ensemble: Ensemble, profile: pd.DataFrame) -> Figure:
    """The density of each field with depth, its mean and 5–95 % range, and the probability of an interface."""
    figure, panels = new_figure(1, 4, (11, 6), sharey=True, width_ratios=[3, 2, 2, 1.6])
    depth, (moho, sigma) = profile["depth"].to_numpy(), ensemble.moho_range()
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
    words = [ensemble.station, f"Moho at {moho:.1f} ± {sigma:.1f} km" if np.isfinite(moho) else "No Moho"]
    figure.suptitle(": ".join(filter(None, words)))
    return figure


def chains_figure(ensemble: Ensemble, profile: pd.DataFrame, chains: int) -> Figure:
    """The number of layers, the Moho and the mean Vs, chain by chain, and R-hat with depth."""
    figure, (count, moho, mean, ratio) = new_figure(1, 4, (12, 4.2))
    depth, layers = profile["depth"].to_numpy(), ensemble.layers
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
    ratio.axvline(1.1, color="grey", ls="--", lw=0.8)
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
