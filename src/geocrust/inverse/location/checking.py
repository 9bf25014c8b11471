"""The split-network test: do two independent locations of one event agree as well as their errors say?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from geocrust.forward.timing.phases import Times
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.fitting import LOCATED, Locations, Loss
from geocrust.inverse.location.searching import find_hypocentres
from geocrust.inverse.location.tables import CHI_SQUARED
from geocrust.inverse.location.time_errors import TimeErrors
from geocrust.inverse.location.uncertainty import hypocentre_errors


def split_network(
    times: Times,
    arrivals: Arrivals,
    fit: Locations,
    loss: Loss,
    depth: np.ndarray | None,
    model_changes: np.ndarray,
    errors: TimeErrors,
    hold_picks: bool,
) -> pd.DataFrame:
    """Locate each event from two halves of its stations, each with errors of its own, and compare the two.

        χ² = dᵀ (C₁ + C₂)⁻¹ d,    where d is the difference of the two positions

    Errors that both halves share cancel in d, so the test cannot show that they are large enough.

    Returns:
        A row for each event that both halves locate, indexed by its row: `distance`, `horizontal` and `vertical`
        (km), `chi_squared`, and whether that is `within` its 68 % point.
    """
    side = _sides(arrivals)
    halves = []
    for own in (side, ~side):
        half = replace(arrivals, sigma=np.where(own & (fit.weight > 0), arrivals.sigma, np.inf))
        found, _ = hypocentre_errors(
            times,
            half,
            find_hypocentres(times, half, loss, depth),
            loss,
            fix_depth=depth is not None,
            model_changes=model_changes,
            errors=errors if errors.source == "stated" else None,
            hold_picks=hold_picks,
        )
        halves.append(found)
    first, second = halves
    events = np.flatnonzero((first.status == LOCATED) & (second.status == LOCATED))
    axes = 3 if depth is None else 2
    apart = (first.hypocentres - second.hypocentres)[events, :3]
    joint = (first.covariance + second.covariance)[events, :axes, :axes]
    chi_squared = np.einsum("ea,eab,eb->e", apart[:, :axes], np.linalg.inv(joint), apart[:, :axes])
    columns = {
        "distance": np.linalg.norm(apart, axis=1),
        "horizontal": np.linalg.norm(apart[:, :2], axis=1),
        "vertical": np.abs(apart[:, 2]),
        "chi_squared": chi_squared,
        "within": chi_squared < CHI_SQUARED[axes],
    }
    return pd.DataFrame(columns, index=events)


def _sides(arrivals: Arrivals) -> np.ndarray:
    """For each arrival, its half. Each event deals out its stations anew, so that no one split decides the test."""
    width = arrivals.station.max() + 1
    pairs, pair = np.unique(arrivals.event * width + arrivals.station, return_inverse=True)
    weighted = np.bincount(pair, np.isfinite(arrivals.sigma)) > 0
    order = np.lexsort((np.random.default_rng(0).uniform(size=len(pairs)), weighted, pairs // width))
    side = np.empty(len(pairs), dtype=bool)
    side[order] = np.arange(len(pairs)) % 2 == 0
    return side[pair]
