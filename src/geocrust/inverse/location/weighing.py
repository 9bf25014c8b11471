"""Locating with weights that follow the residuals."""

from dataclasses import replace

import numpy as np

from geocrust.forward.timing.phases import Times
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.blocks import Residuals
from geocrust.inverse.location.fitting import LOCATED, Locations, Loss, relocate
from geocrust.inverse.location.learning import can_learn, learn_sizes
from geocrust.inverse.location.searching import Search
from geocrust.inverse.location.time_errors import TimeErrors

_ROUNDS = 4
_SETTLED = 1.25  # the factor by which the errors may still change
_MISLEADING = 3.0  # errors that were wrong by this factor may have led the search to the wrong minimum


def located_with_learnt_weights(
    times: Times, arrivals: Arrivals, loss: Loss, depth: np.ndarray | None, hold_picks: bool
) -> tuple[Arrivals, Locations]:
    """Locate roughly, learn the sizes of the errors, and locate with those, until they settle.

    Returns:
        The arrivals with the errors by which they were weighed, and their fit.
    """
    search = Search(times, arrivals, depth)
    fixed = depth is not None

    def reweighed(arrivals: Arrivals, fit: Locations) -> Arrivals:
        residuals = Residuals.of(times.stations, arrivals, fit, fixed)
        errors = learn_sizes(residuals, hold_picks).errors if can_learn(residuals) else TimeErrors()
        time = np.nan_to_num(fit.time, nan=errors.typical_time)
        return replace(arrivals, sigma=errors.sigma(residuals.wave, time, arrivals.pick_sigma))

    # Outliers would spoil the residuals of least squares, so the errors are learnt from robust fits.
    hypocentres = search.rough(arrivals, "robust")
    searched_with = arrivals
    for _ in range(_ROUNDS):
        previous = arrivals
        arrivals = reweighed(arrivals, search.fit_at(arrivals, "robust", hypocentres))
        if _change(previous, arrivals) < _SETTLED:
            break
        if _change(searched_with, arrivals) > _MISLEADING:
            hypocentres = search.rough(arrivals, "robust")
            searched_with = arrivals
        else:
            hypocentres = relocate(times, arrivals, hypocentres, "robust", fixed, iterations=10).hypocentres
    fit = search.finish(arrivals, loss, hypocentres)
    if loss == "robust" and (fit.status == LOCATED).any():
        # Exact picks fit far better once the right depths are found.
        finer = reweighed(arrivals, fit)
        if _change(arrivals, finer) > _SETTLED:
            arrivals = finer
            fit = search.finish(
                arrivals, loss, np.where(np.isnan(fit.hypocentres), hypocentres, fit.hypocentres)
            )
    return arrivals, fit


def _change(old: Arrivals, new: Arrivals) -> float:
    """The typical factor between two sets of errors."""
    weighted = np.isfinite(old.sigma)
    return float(np.exp(np.median(np.abs(np.log(new.sigma[weighted] / old.sigma[weighted])))))
