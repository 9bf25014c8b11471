"""Differential times as arrivals that the tomography takes like picks.

The differences at one station and wave tie events into groups. Within a group they fix each arrival time, but
for one constant (VanDecar and Crosson 1990). So each ray gets one exact time, and each group an unknown delay,
which takes up the constant and all that the rays share on their way. What is left bears on the rock between
the events, as in Zhang and Thurber (2003), and an event counts once however many pairs it is in.
"""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from geocrust import note, warn
from geocrust.forward import ProfileTimes
from geocrust.inverse import Arrivals, Differences, cauchy_loss, robust_sigma

NOT_A_PICK = -1  # in `Arrivals.row`
_CAUCHY = 2.385  # standard deviations
_REWEIGHTINGS = 8
_LEAST_ERROR = 5e-4  # s
_PULL = 1e-4  # the weight, beside a difference's, that holds a ray near its computed time
_SWEEPS = 5


def with_differences(
    arrivals: Arrivals,
    differences: Differences,
    origins: np.ndarray,
    hypocentres: np.ndarray,
    times: ProfileTimes,
) -> tuple[Arrivals, np.ndarray]:
    """The picks, and after each event's an arrival for each of its rays that have differential times.

    Args:
        origins: The catalogue's origin times, from which the differences count, s after `arrivals.reference`.
        hypocentres: Each event's x, y, depth and origin time; NaN if it takes no part.

    Returns:
        The arrivals; and the group of each, from 0, or -1 for a pick.
    """
    data = _useful(arrivals, differences, hypocentres)
    if not len(data):
        return arrivals, np.full(len(arrivals.event), -1)
    travel_time = times(hypocentres[data.event, :3], data.station, data.wave)[0]
    data.check_sign(travel_time)
    computed = hypocentres[data.event, 3] + travel_time
    residual = data.observed - data.matrix @ (computed - np.nan_to_num(origins)[data.event])
    late, exactness, group = _adjusted(data, residual)

    pick = _picks_of(arrivals, data)
    lag = _lags(data.event, group, late - np.where(pick >= 0, arrivals.time[pick] - computed, 0.0))
    note(f"{len(data):,} differential times give {len(late):,} arrivals, in {group.max() + 1:,} groups.")
    added = {
        "event": data.event,
        "station": data.station,
        "row": np.full(len(late), NOT_A_PICK),
        "wave": data.wave,
        "time": computed + late - lag,
        "delay": np.zeros(len(late)),
        "sigma": exactness,
        "pick_sigma": exactness,
        "minus": np.full(len(late), -1),
    }
    both = replace(
        arrivals, **{name: np.r_[getattr(arrivals, name), values] for name, values in added.items()}
    )
    order = np.argsort(both.event, kind="stable")
    return some_arrivals(both, order), np.r_[np.full(len(arrivals.event), -1), group][order]


def some_arrivals(arrivals: Arrivals, rows: np.ndarray) -> Arrivals:
    """Those that `rows` gives, which must be in the order of their events."""
    names = {field.name for field in fields(arrivals)} - {"offsets", "reference", "status"}
    offsets = np.searchsorted(arrivals.event[rows], np.arange(len(arrivals.offsets)))
    return replace(arrivals, **{name: getattr(arrivals, name)[rows] for name in names}, offsets=offsets)


def _useful(arrivals: Arrivals, data: Differences, hypocentres: np.ndarray) -> Differences:
    placed = np.isfinite(hypocentres[data.event, 0])
    placed = placed[data.first] & placed[data.second]
    if not placed.all():
        warn(f"{np.sum(~placed):,} differential times of events that are not located are not used.")
    picked = (_picks_of(arrivals, data) >= 0) & ~data.correlated
    known = picked[data.first] & picked[data.second] & placed
    if known.any():
        note(f"{known.sum():,} catalogue times are differences of picks that are in use, and so add nothing.")
    return data.take(placed & ~known)


def _picks_of(arrivals: Arrivals, data: Differences) -> np.ndarray:
    """For each ray, the arrival that is its pick, or -1."""
    rows = np.flatnonzero(np.isfinite(arrivals.sigma) & arrivals.absolute)
    picks = pd.MultiIndex.from_arrays([arrivals.event[rows], arrivals.station[rows], arrivals.wave[rows]])
    found = picks.get_indexer(pd.MultiIndex.from_arrays([data.event, data.station, data.wave]))
    return np.where(found >= 0, rows[found], -1)


def _adjusted(data: Differences, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times a of the rays that make D a fit the residuals. A cycle skip shows in loops that do not close.

    Returns:
        For each ray: a, s; its relative error; and its group.
    """
    matrix, error = data.matrix, data.error / np.median(data.error)
    robust, late = np.ones(len(data)), np.zeros(len(data.event))
    for _ in range(_REWEIGHTINGS):
        normal = matrix.T @ sparse.diags_array(robust / error**2) @ matrix + _PULL * sparse.eye_array(
            len(late)
        )
        jacobi = sparse.diags_array(1 / normal.diagonal())
        late = cg(normal, matrix.T @ (robust / error**2 * residual), late, rtol=1e-5, M=jacobi)[0]
        misfit = (residual - matrix @ late) / error
        robust = cauchy_loss(misfit / max(robust_sigma(misfit), _LEAST_ERROR), _CAUCHY)[1]
    # Half of a difference's variance is taken to come from the waveforms themselves, and does not average out.
    exactness = np.sqrt(0.25 + 0.5 / data.at_rays(robust / error**2))
    return late, exactness, connected_components(normal, directed=False)[1]


def _lags(event: np.ndarray, group: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """For each ray, what its event and its group add to all their times beyond the picks, by median polish.

    Correlation follows the middle of the pulse, and may count from another catalogue's origin time.
    """
    left = pd.Series(excess)
    for _ in range(_SWEEPS):
        for label in (group, event):
            left -= left.groupby(label).transform("median")
    return excess - left.to_numpy()
