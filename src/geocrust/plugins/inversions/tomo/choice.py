"""Choosing the damping and the smoothing by picks that are held out."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geocrust import Context, note, warn
from geocrust.plugins.inversions.tomo import Tomo
from geocrust.plugins.inversions.tomo.iteration import Inverter
from geocrust.plugins.inversions.tomo.preparation import prepare

_HOLDOUT = 0.2
_FACTORS = (3.0, 1.5)  # by which the damping and the smoothing's radii are changed
_MOST_STEPS = 3  # of each, in each direction
_CAP = 3.0  # standard errors: no pick counts as worse than this


def choose_regularisation(options: Tomo, context: Context) -> tuple[Tomo, pd.DataFrame]:
    """The options with the damping and smoothing that predict held-out picks best, and a row for each trial.

    The damping is changed for as long as that helps, and then the smoothing.
    """
    study = prepare(options.model_copy(update={"holdout": options.holdout or _HOLDOUT}), context.seed)
    trials: dict[tuple[int, ...], dict[str, float]] = {}

    def misfit(powers: tuple[int, ...]) -> float:
        if powers not in trials:
            damping = options.damping * _FACTORS[0] ** powers[0]
            horizontal, vertical = (radius * _FACTORS[1] ** powers[1] for radius in study.smoothing)
            inverter = Inverter(
                replace(study, smoothing=(horizontal, vertical)),
                options.model_copy(update={"damping": damping}),
            )
            label = f"λ = {damping:.3g}, smoothing {horizontal:.3g} km: "
            outcome = inverter.run(context, "choice{:+}{:+}".format(*powers), label)
            scored = study.held_out & np.isfinite(outcome.first.fit.residual)
            standardised = np.nan_to_num(outcome.last.fit.residual / outcome.sigma, nan=_CAP)[scored]
            trials[powers] = {
                "damping": damping,
                "horizontal_smoothing": horizontal,
                "vertical_smoothing": vertical,
                "holdout_misfit": float(np.sqrt(np.mean(np.minimum(standardised**2, _CAP**2)))),
                "holdout_rms": outcome.history.iterations[-1]["holdout_rms"],
            }
        return trials[powers]["holdout_misfit"]

    best: tuple[int, ...] = (0, 0)
    for step in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        while abs(np.dot(best, step)) < _MOST_STEPS:
            nearby = (best[0] + step[0], best[1] + step[1])
            if misfit(best) <= misfit(nearby):
                break
            best = nearby
    chosen = trials[best]
    smoothing = chosen["horizontal_smoothing"], chosen["vertical_smoothing"]
    note(
        "The held-out picks choose --damping {:.3g} and --smoothing {:.3g} {:.3g}.".format(
            chosen["damping"], *smoothing
        )
    )
    if _MOST_STEPS in np.abs(best):
        warn(
            "the choice lies at the end of the range that was tried. Give its values, and choose again from there."
        )
    table = pd.DataFrame(trials.values()).assign(chosen=[powers == best for powers in trials])
    return options.model_copy(update={"damping": chosen["damping"], "smoothing": smoothing}), table
