"""Vp/Vs from the slope of S times against P times (Wadati 1933)."""

from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

import geocrust
from geocrust import Context, GeocrustError, Inversion, Picks, Result
from geocrust_wadati.relation import poisson_ratio

_LEAST_PAIRS = 3
_LEAST_SCATTER = 0.01  # s; so that exact times do not make outliers of rounding errors


class Wadati(Inversion):
    """Vp/Vs from Wadati diagrams, with no model and no locations.

    One slope is fitted to all events, each with an origin time of its own. It assumes that P and S take the
    same paths.
    """

    name: ClassVar[str] = "wadati"

    picks: Picks | Path
    """P and S picks, in any readable format."""
    error_ratio: float = Field(2.0, gt=0)
    """How many times larger the errors of S picks are than those of P picks."""
    cutoff: float = Field(3.0, ge=2)
    """Pairs further from the line than this many robust standard deviations are left out."""
    bootstrap: int = Field(500, ge=2, le=100_000)
    """How many times the events are resampled, for the error."""

    def run(self, context: Context) -> Result:
        picks = self.picks if isinstance(self.picks, Picks) else geocrust.read(self.picks, Picks)
        pairs = _pairs(picks)
        used = np.ones(len(pairs), dtype=bool)
        for _ in range(10):
            moments = _moments(pairs[used])
            vpvs = float(self._slope(moments.sum()))
            origin = ((vpvs * pairs["p"] - pairs["s"]) / (vpvs - 1)).rename("origin")
            own = origin.groupby(pairs["event_index"]).transform("median")
            residual = (own - origin) * (vpvs - 1)
            used = residual.abs() <= self.cutoff * max(
                1.4826 * residual[residual != 0].abs().median(), _LEAST_SCATTER
            )
        if not vpvs > 1:
            raise GeocrustError(f"Vp/Vs comes out as {vpvs:.2f}. Check whether P and S are swapped.")
        random = np.random.default_rng(context.seed)
        slopes = [
            self._slope(moments.sample(frac=1, replace=True, random_state=random).sum())
            for _ in range(self.bootstrap)
        ]
        table = pd.DataFrame(
            {
                "event": picks.events["event"].to_numpy()[pairs["event_index"]],
                "station": pairs["station"],
                "p_time": pairs["p"] - own,
                "s_minus_p": pairs["s"] - pairs["p"],
                "residual": residual,
                "used": used,
            }
        )
        summary = {
            "vpvs": vpvs,
            "vpvs_sigma": float(np.std(slopes, ddof=1)) if len(moments) > 1 else np.nan,
            "poisson": poisson_ratio(np.float64(vpvs)),
            "events": len(moments),
            "pairs": int(used.sum()),
            "rms": float(np.sqrt(np.mean(residual[used] ** 2))),
        }
        return Result(
            summary,
            tables={"pairs": table},
            figures={"wadati": partial(_diagram, table, vpvs)},
            citations=[
                "Wadati, K. (1933). On the travel time of earthquake waves, part II. Geophys. Mag. 7."
            ],
        )

    def _slope(self, sums: pd.Series) -> float:
        """Deming's regression: errors in the P times would flatten a least-squares line."""
        weight = self.error_ratio**2
        excess = sums["ss"] - weight * sums["pp"]
        return (excess + np.sqrt(excess**2 + 4 * weight * sums["ps"] ** 2)) / (2 * sums["ps"])


def _pairs(picks: Picks) -> pd.DataFrame:
    """A row for each event and station with both waves: `p` and `s`, in seconds after the event's first pick."""
    table = picks.table.assign(wave=np.char.lower(picks.waves))[
        picks.first_arrivals() & (picks.weights() > 0)
    ]
    seconds = (table["time"] - table.groupby("event_index")["time"].transform("min")).dt.total_seconds()
    wide = table.assign(seconds=seconds).pivot(
        index=["event_index", "network", "station"], columns="wave", values="seconds"
    )
    pairs = wide.reindex(columns=["p", "s"]).dropna().reset_index()
    pairs = pairs[pairs.groupby("event_index")["p"].transform("size") >= _LEAST_PAIRS]
    if pairs.empty:
        raise GeocrustError(f"no event has both P and S at {_LEAST_PAIRS} stations. Give more picks.")
    return pairs.reset_index(drop=True)


def _moments(pairs: pd.DataFrame) -> pd.DataFrame:
    """Each event's sums of squares and products, about its own mean times."""
    p, s = (pairs[wave] - pairs.groupby("event_index")[wave].transform("mean") for wave in "ps")
    return pd.DataFrame({"pp": p * p, "ps": p * s, "ss": s * s}).groupby(pairs["event_index"]).sum()


def _diagram(table: pd.DataFrame, vpvs: float) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.subplots()
    for used, colour, label in ((False, "lightgrey", "Left out"), (True, "tab:blue", "Used")):
        axes.plot(
            "p_time", "s_minus_p", ".", ms=3, color=colour, label=label, data=table[table["used"] == used]
        )
    axes.axline((0, 0), slope=vpvs - 1, color="black", lw=1, label=f"Vp/Vs = {vpvs:.3f}")
    axes.set(xlabel="P travel time (s)", ylabel="S − P (s)")
    axes.legend(loc="upper left")
    return figure
