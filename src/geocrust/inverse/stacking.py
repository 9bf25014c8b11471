"""Moveout, stacks, piercing points and back-azimuth harmonics."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.data.receiver_functions import SURFACE_VP, ReceiverFunctions
from geocrust.core.model.projection import WGS84

KIND_1995 = (
    "Kind, R., Kosarev, G. L. and Petersen, N. V. (1995). Receiver functions at the stations of the German "
    "Regional Seismic Network (GRSN). Geophys. J. Int. 121, 191–202."
)
_RESAMPLES = 500
TERMS = ("k0", "cos1", "sin1", "cos2", "sin2")
# Depth, Vp and Vs of iasp91 (Kennett and Engdahl, 1991).
_EARTH = np.array(
    [
        *[(0, 5.8, 3.36), (20, 5.8, 3.36), (20, 6.5, 3.75), (35, 6.5, 3.75), (35, 8.04, 4.47)],
        *[(120, 8.05, 4.5), (210, 8.3, 4.52), (410, 9.03, 4.87), (410, 9.36, 5.07), (660, 10.2, 5.6)],
    ]
).T
_DEPTH = np.arange(0.0, 2001.0)
_MIDDLE = _DEPTH[1:] - 0.5
_VP, _VS = (np.interp(_MIDDLE, _EARTH[0], speed) for speed in _EARTH[1:])


def _horizontal(slowness: float) -> np.ndarray:
    """A ray's horizontal slowness in each kilometre of a spherical Earth."""
    return slowness * 6371 / (6371 - _MIDDLE)


def ps_delays(slowness: float) -> np.ndarray:
    """How long after P a conversion arrives from each whole kilometre of depth, s."""
    p = _horizontal(slowness)
    vertical_p, vertical_s = (np.sqrt(np.maximum(speed**-2 - p**2, 1e-6)) for speed in (_VP, _VS))
    return np.r_[0, np.cumsum(np.maximum(vertical_s - vertical_p, 1e-3))]


def scaled_to(rfs: ReceiverFunctions, slowness: float) -> ReceiverFunctions:
    """The traces with the amplitudes of one ray parameter, to which conversions are nearly proportional."""
    data = rfs.data * (slowness / rfs.column("slowness"))[:, None]
    table = rfs.table.assign(slowness=slowness, incidence=_incidence(rfs, slowness))
    return ReceiverFunctions(rfs.time, data, table)


def _incidence(rfs: ReceiverFunctions, slowness: float) -> np.ndarray:
    sine = np.sin(np.radians(rfs.column("incidence"))) * slowness / rfs.column("slowness")
    return np.degrees(np.arcsin(np.minimum(sine, 1)))


def moveout(rfs: ReceiverFunctions, slowness: float) -> ReceiverFunctions:
    """The traces as they would be at one ray parameter, if all that follows P were direct conversions."""
    from scipy.interpolate import CubicSpline

    reference, data = ps_delays(slowness), []
    for trace, own in zip(rfs.data, rfs.column("slowness"), strict=True):
        time = np.where(rfs.time > 0, np.interp(rfs.time, reference, ps_delays(own)), rfs.time)
        data.append(np.where(time <= rfs.time[-1] + 1e-9, CubicSpline(rfs.time, trace)(time), 0.0))
    return scaled_to(replace(rfs, data=data), slowness)


def piercing_points(table: pd.DataFrame, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude at which each trace's S wave was converted, `depth` km under its station."""
    offsets = []
    for slowness in table["slowness"]:
        sine = np.minimum(_horizontal(slowness) * _VS, 0.999)
        steps = sine / np.sqrt(1 - sine**2) * 6371 / (6371 - _MIDDLE)
        offsets.append(np.interp(depth, _DEPTH, np.r_[0, np.cumsum(steps)]))
    lon, lat, azimuth = table[["lon", "lat", "back_azimuth"]].to_numpy(dtype=float).T
    return WGS84.fwd(lon, lat, azimuth, 1000 * np.array(offsets))[:2]


class Harmonics(NamedTuple):
    """The terms that the back azimuths can resolve, in the order of `TERMS`, each a row over time.

    `sigma` holds their bootstrap errors, and `correlation` that of the noise at each lag in samples. Both
    are None for a single trace.
    """

    terms: np.ndarray
    sigma: np.ndarray | None
    correlation: np.ndarray | None


def harmonics(rfs: ReceiverFunctions, seed: int, most: int = 2) -> Harmonics:
    """Fit a constant and the cosines and sines of up to `most` times the back azimuth, at each time."""
    design = _design(np.radians(rfs.column("back_azimuth")), most)
    inverse = np.linalg.pinv(design)
    terms = inverse @ rfs.data
    if len(rfs) == 1:
        return Harmonics(terms, None, None)
    # Residuals are resampled, not traces: a draw of traces may leave whole quadrants empty.
    leverage = np.einsum("ij,ji->i", design, inverse)
    residuals = (rfs.data - design @ terms) / np.sqrt(np.maximum(1 - leverage, 0.05))[:, None]
    draws = np.random.default_rng(seed).integers(0, len(rfs), (_RESAMPLES, len(rfs)))
    cells = (draws + len(rfs) * np.arange(_RESAMPLES)[:, None]).ravel()
    sigma = []
    for weights in inverse:
        mixtures = np.bincount(cells, np.tile(weights, _RESAMPLES), draws.size).reshape(draws.shape)
        sigma.append((mixtures @ residuals).std(axis=0, ddof=1))
    return Harmonics(terms, np.array(sigma), _noise_correlation(residuals, rfs.delta))


def _design(azimuth: np.ndarray, most: int) -> np.ndarray:
    """The most terms that leave three traces to each, and at most double the error of the constant."""
    columns = [np.ones(len(azimuth))]
    for k in range(1, most + 1) if np.isfinite(azimuth).all() else ():
        wider = np.column_stack([*columns, np.cos(k * azimuth), np.sin(k * azimuth)])
        if len(azimuth) < 3 * wider.shape[1] or np.linalg.cond(wider) > 20:
            break
        if len(azimuth) * np.linalg.inv(wider.T @ wider)[0, 0] > 4:
            break
        columns = list(wider.T)
    return np.column_stack(columns)


def _noise_correlation(residuals: np.ndarray, delta: float) -> np.ndarray | None:
    """The residuals' autocorrelation, tapered to nothing at 20 s. The taper keeps it positive definite."""
    count, scatter = residuals.shape[1], residuals.std(axis=0)
    if not scatter.max() > 1e-12:
        return None
    evened = residuals / np.maximum(scatter, 0.3 * scatter.mean())
    power = (np.abs(np.fft.rfft(evened, 2 * count)) ** 2).sum(axis=0)
    covariance = np.fft.irfft(power)[:count]
    lag = np.minimum(np.arange(count) * delta / 20, 1)
    parzen = np.where(lag < 0.5, 1 - 6 * lag**2 * (1 - lag), 2 * (1 - lag) ** 3)
    return covariance / covariance[0] * parzen


def combined(rfs: ReceiverFunctions, found: Harmonics) -> ReceiverFunctions:
    """The constant term of one station's traces, as a receiver function."""
    row: dict[str, Any] = {
        name: rfs.table[name].iloc[0] for name in ("station", "network", "component", "gauss")
    }
    row.update({name: rfs.table[name].mean() for name in ("slowness", "incidence")})
    row.update({name: rfs.table[name].iloc[0] for name in ("lon", "lat", "elevation")})
    sigma = None if found.sigma is None else found.sigma[0]
    return ReceiverFunctions(rfs.time, found.terms[0], [row], sigma, found.correlation)


def isotropic(rfs: ReceiverFunctions, seed: int) -> ReceiverFunctions:
    """The k = 0 harmonic (Bianchi et al., 2010) at the traces' mean ray parameter, for waveform inversion.

    The times are left alone: the moveout that aligns conversions would double the scatter of the multiples.
    """
    if len(rfs) == 1:
        return rfs
    alike = scaled_to(rfs, float(rfs.column("slowness").mean()))
    stack = combined(alike, harmonics(alike, seed))
    return replace(stack, table=stack.table.assign(slowness_spread=rfs.column("slowness").std()))


def usual_incidence(slowness: Any) -> Any:
    """The angle of P from the vertical at the surface of iasp91, degrees."""
    return np.degrees(np.arcsin(SURFACE_VP * slowness))
