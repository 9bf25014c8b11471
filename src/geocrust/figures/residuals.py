"""Residuals against distance, for several models."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geocrust.figures.style import new_figure

_MOST_DOTS = 20_000


def residuals_figure(residuals: pd.DataFrame, binned: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    """A column for each model and a row for each phase: the picks, and their mean and spread by distance."""
    models, phases = scores["model"].unique(), [name for name in scores["phase"].unique() if name != "all"]
    size = (3.9 * len(models) + 0.8, 2.5 * len(phases) + 0.7)
    figure, panels = new_figure(len(phases), len(models), size, sharex=True, sharey="row")
    for row, phase in zip(panels.reshape(len(phases), -1), phases, strict=True):
        dots, bins, totals = (table[table["phase"] == phase] for table in (residuals, binned, scores))
        limit = max(1.3 * np.percentile(dots["residual"].abs(), 99), 0.01)
        for axes, model in zip(row, models, strict=True):
            own, mean, total = (table[table["model"] == model] for table in (dots, bins, totals))
            own = own.iloc[:: len(own) // _MOST_DOTS + 1]
            axes.plot(own["distance"], own["residual"], ".", color="0.55", ms=3 if len(own) < 2000 else 1)
            axes.axhline(0, color="black", lw=0.7)
            axes.errorbar(
                mean["distance"], mean["bias"], mean["spread"], fmt="o-", color="#b2182b", ms=3, lw=1
            )
            rms, bias = total[["rms", "bias"]].iloc[0]
            axes.set_title(f"{model}, {phase}\nRMS {rms:.3f} s, bias {bias:+.3f} s", fontsize="medium")
            axes.set(xlabel="Distance (km)", ylabel="Observed − computed (s)", ylim=(-limit, limit))
            axes.label_outer()
    return figure
