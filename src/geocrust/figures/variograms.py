"""Variograms."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geocrust.core.runtime.errors import GeocrustError
from geocrust.figures.style import new_figure


def variogram_figure(variograms: Mapping[str, pd.DataFrame]) -> Figure:
    """Each experimental variogram, with dots sized by their pairs and their least errors, and its model."""
    if not variograms:
        raise GeocrustError("no variogram was fitted, so there is none to draw.")
    columns = min(len(variograms), 3)
    rows = -(-len(variograms) // columns)
    figure, panels = new_figure(rows, columns, (4.4 * columns, 3.6 * rows))
    for axes, (name, bins) in zip(panels, variograms.items(), strict=False):
        seen = bins.dropna()
        axes.scatter(
            seen["distance"],
            seen["gamma"],
            8 + 60 * np.sqrt(seen["pairs"] / seen["pairs"].max()),
            label="data",
        )
        least_error = seen["model"] * np.sqrt(2 / seen["pairs"])  # as if the pairs were independent
        axes.errorbar(seen["distance"], seen["gamma"], least_error, fmt="none", linewidth=0.8)
        axes.plot(bins["distance"], bins["model"], color="black", label="model")
        axes.set(
            title=name.replace("_", " "),
            xlabel="Distance (km)",
            ylabel="Semivariance",
            xlim=(0, None),
            ylim=(0, None),
        )
    for axes in panels[len(variograms) :]:
        axes.remove()
    panels[0].legend(loc="lower right")
    return figure
