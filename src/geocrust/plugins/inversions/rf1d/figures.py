"""The starting and the final model, and how they fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geocrust import Profile
from geocrust.figures import label


def fit_figure(title: str, start: Profile, final: Profile, fits: pd.DataFrame) -> Figure:
    """The starting and final Vs, and what each predicts beside the data."""
    count = fits["trace"].nunique()
    figure = Figure(figsize=(11, max(5, 2.4 * count)), layout="constrained")
    grid = figure.add_gridspec(count, 2, width_ratios=[1, 2.6])
    left = figure.add_subplot(grid[:, 0])
    styles: dict[str, Any] = {
        "start": {"color": "#3a6ea5", "ls": "--", "lw": 1.1},
        "final": {"color": "#b2432f", "lw": 1.4},
    }
    bottom = final.depth[-1] + 5
    for (name, style), profile in zip(styles.items(), (start, final), strict=True):
        vs = profile.fields["vs"]
        left.plot(np.r_[vs, vs[-1]], np.r_[profile.depth, bottom], label=name, **style)
    left.set(xlabel=label("vs"), ylabel="Depth (km)", ylim=(bottom, final.depth[0]))
    left.grid(alpha=0.25)
    for row, (_, fit) in enumerate(fits.groupby("trace")):
        axes = figure.add_subplot(grid[row, 1])
        low, high = fit["observed"] - fit["sigma"], fit["observed"] + fit["sigma"]
        axes.fill_between(fit["time"], low, high, color="grey", alpha=0.35, lw=0)
        axes.plot(fit["time"], fit["observed"], color="black", lw=1, label="observed")
        for name, style in styles.items():
            axes.plot(fit["time"], fit[name], label=name, **style)
        axes.set(xlabel="Time after P (s)", ylabel="Amplitude (1/s)", xlim=fit["time"].iloc[[0, -1]])
        axes.legend(title=f"a = {fit['gauss'].iloc[0]:g}", loc="upper right")
    figure.suptitle(title)
    return figure
