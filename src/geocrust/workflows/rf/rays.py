"""The direct P from a distant earthquake, in iasp91."""

import functools
import threading
from typing import Any

import numpy as np

from geocrust.core.data.receiver_functions import KM_PER_DEGREE
from geocrust.core.model.projection import WGS84

_LOCK = threading.Lock()


def path_between(lon: float, lat: float, event_lon: float, event_lat: float) -> tuple[float, float]:
    """The distance and the back azimuth from a station to an earthquake, degrees."""
    azimuth, _, metres = WGS84.inv(lon, lat, event_lon, event_lat)
    return metres / 1000 / KM_PER_DEGREE, azimuth % 360


def direct_p(distance: float, depth: float) -> tuple[float, float] | None:
    """The first P's travel time (s) and ray parameter (s/km); None in the shadow of the core.

    TauP's rays are traced once for each source depth and interpolated, which is a thousand times as fast
    as shooting one for each station.
    """
    with _LOCK:
        angle, time, slope = _rays(round(max(depth, 0.0)))
    x = np.radians(distance)
    k = np.flatnonzero(((angle[:-1] - x) * (angle[1:] - x) <= 0) & (angle[:-1] != angle[1:]))
    if not len(k):
        return None
    slopes = slope[k] + (slope[k + 1] - slope[k]) * (x - angle[k]) / (angle[k + 1] - angle[k])
    times = time[k] + (x - angle[k]) * (slope[k] + slopes) / 2
    return float(times.min()), float(slopes[times.argmin()]) / 6371


@functools.cache
def _model() -> Any:
    from obspy.taup.tau_model import TauModel

    return TauModel.from_file("iasp91", cache=False)


@functools.cache
def _rays(depth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distance (radians), time (s) and ray parameter (s/rad) of the P rays from a depth in km."""
    from obspy.taup.seismic_phase import SeismicPhase

    phase = SeismicPhase("P", _model().depth_correct(float(depth)))
    return phase.dist, phase.time, phase.ray_param
