"""From data and options to a `Fit`; and keeping close data from making the estimates wild."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geocrust import Estimate, Fit, GeocrustError, Samples, warn
from geocrust.plugins.interpolators.kriging.drift import Drift
from geocrust.plugins.interpolators.kriging.search import Candidate, Search
from geocrust.plugins.interpolators.kriging.simulation import ErrorSimulator
from geocrust.plugins.interpolators.kriging.system import System
from geocrust.plugins.interpolators.kriging.variogram import Variogram, experimental, pairs

if TYPE_CHECKING:
    from geocrust.plugins.interpolators.kriging import Kriging

_FEWEST = 6  # data to which a variogram is fitted
_PAIRED = 1000  # data whose pairs make the experimental variogram, at most
_REFUTED = 10.0  # the loss in log probability at which the data refute a stated nugget
_SAFE_NUGGET = 0.01  # of the sill: with this much, no data can make a smooth variogram's estimates wild


def fit_kriging(samples: Samples, options: "Kriging") -> Fit:
    weighed = samples.sigma is not None and options.errors == "diagonal"
    noise = samples.sigma**2 if samples.sigma is not None and weighed else np.zeros(len(samples))
    typical_noise = float(np.median(noise))
    fitting = None in (options.nugget, options.sill, options.range)
    if not fitting and options.variogram is None:
        raise GeocrustError("a nugget, sill and range mean nothing without a shape. Give --variogram too.")
    variogram, trend = (
        _chosen(samples, noise, options) if fitting else (_stated(options), options.trend == "linear")
    )
    settled = options.model_copy(update={"trend": "linear" if trend else "none"})
    system = System(_merge_close(samples, variogram, typical_noise), variogram, settled)
    if variogram.smooth and variogram.nugget + noise.min() < _SAFE_NUGGET * variogram.sill:
        system = _with_safe_nugget(system)
    variogram = system.variogram
    # A stated nugget is taken to hold a new measurement's error, as in gstat. A fitted one leaves it out.
    new_noise = typical_noise if options.nugget is None else 0.0

    def predict(system: System, positions: np.ndarray) -> Estimate:
        value, variance, without_nugget = system.predict(positions, options.exact)
        sigma = np.sqrt(np.maximum(without_nugget, 0))
        return Estimate(value, sigma, np.sqrt(np.maximum(variance + new_noise, 0)))

    def refit(part: Samples) -> Fit:
        return Fit(partial(predict, System(_merge_close(part, variogram, typical_noise), variogram, settled)))

    return Fit(
        partial(predict, system),
        _description(system, typical_noise),
        _plotted(system) if fitting and len(samples) >= _FEWEST else None,
        refit,
        options=_options_of(system),
        simulate=partial(ErrorSimulator, system),
    )


def _stated(options: "Kriging") -> Variogram:
    return Variogram(
        options.variogram or "spherical",
        options.nugget or 0.0,
        options.sill or 1.0,
        options.range or 1.0,
        options.anisotropy or 1.0,
        options.smoothness,
        options.azimuth or 0.0,
        options.ratio or 1.0,
    )


def _chosen(samples: Samples, noise: np.ndarray, options: "Kriging") -> tuple[Variogram, bool]:
    """The variogram, and whether there is a horizontal trend."""
    drift = Drift(samples, options.mean, depth=options.drift == "depth", trend=False)
    spread = float(np.mean(drift.residuals**2))
    constant = spread <= 1e-24 * float(np.mean(samples.values**2))
    if len(samples) >= _FEWEST and not constant:
        best = Search(samples, noise, options).best()
        if options.nugget is not None:
            best = _undistorted(best, samples, noise, options)
        return best.variogram, best.trend
    if len(samples) < _FEWEST:
        warn(
            f"{len(samples)} data are too few to fit a variogram; their variance and half their extent stand in."
        )
    size = np.ptp(samples.positions, axis=0)
    extent = float(np.hypot(*size[:2])) or float(size[-1])
    sill = options.sill or spread or float(np.median(noise)) or 1e-24
    variogram = replace(_stated(options), sill=sill, range=options.range or extent / 2 or 1.0)
    return variogram, options.trend == "linear"


def _undistorted(best: Candidate, samples: Samples, noise: np.ndarray, options: "Kriging") -> Candidate:
    """Under too small a nugget, the likelihood explains close data by a range so short that no map is left.

    So if the data refute the stated nugget, it is kept, but the rest comes from a fit with a free one.
    A smooth shape cannot keep it, since its estimates would be wild.
    """
    stated = best.variogram.nugget
    free = Search(samples, noise, options.model_copy(update={"nugget": None})).best()
    if free.variogram.nugget <= stated or free.cost > best.cost - _REFUTED:
        return best
    if free.variogram.smooth:
        _warn_of_raised_nugget(free.variogram, stated)
        return free
    warn(
        f"the data call for a nugget near {free.variogram.nugget:.3g}, so with {stated:.3g} the errors near them "
        "are too small. Leave the nugget out to have it fitted."
    )
    sill = options.sill or free.variogram.sill + free.variogram.nugget - stated
    return free._replace(variogram=replace(free.variogram, nugget=stated, sill=sill))


def _options_of(system: System) -> dict[str, Any]:
    parameters = dict(vars(system.variogram))
    return system.options.model_dump() | {"variogram": parameters.pop("shape"), **parameters}


def _description(system: System, noise: float) -> str:
    variogram = system.variogram
    words = [f"{variogram.shape} variogram", f"nugget {variogram.nugget:.4g}", f"sill {variogram.sill:.4g}"]
    words.append(f"range {variogram.range:.4g} km")
    if variogram.ratio < 1:
        words.append(f"azimuth {variogram.azimuth:.0f}°, ratio {variogram.ratio:.2f}")
    if system.samples.positions.shape[1] == 3:
        words.append(f"anisotropy {variogram.anisotropy:.3g}")
    if system.drift.trend:
        words.append("linear trend")
    if noise:
        words.append(f"data variance {noise:.4g}")
    words.append(f"{system.neighbours} neighbours" if system.neighbours else "all data")
    return ", ".join(words)


def _plotted(system: System) -> pd.DataFrame:
    """The experimental variogram of what the drift leaves, with the model's curve.

    Distances are stretched as the variogram's are. Each pair is weighted by its precision, so that a few
    poor data do not hide the good ones, and the curve is raised by the pairs' errors under the same weights.
    """
    variogram = system.variogram
    first, second = pairs(system.points, _PAIRED)
    distance = variogram.range * np.linalg.norm(system.points[first] - system.points[second], axis=1)
    gamma = (system.drift.residuals[first] - system.drift.residuals[second]) ** 2 / 2
    noise = (system.noise[first] + system.noise[second]) / 2
    weight = (variogram.nugget + np.mean(gamma) / 2 + noise + 1e-30) ** -2.0
    cutoff = float(np.quantile(distance[:: len(distance) // 10_000 + 1], 0.75))
    bins = experimental(distance, gamma, cutoff, int(np.clip(len(system.points) // 4, 6, 15)), weight)
    curve = pd.DataFrame({"distance": np.linspace(0, bins["distance"].max(), 50)})
    table = pd.concat([bins, curve]).sort_values("distance", ignore_index=True)
    return table.assign(
        model=variogram.gamma(table["distance"].to_numpy()) + np.average(noise, weights=weight)
    )


def _merge_close(samples: Samples, variogram: Variogram, noise: float) -> Samples:
    """With no nugget and no errors, data within a millionth of the range are one datum."""
    if variogram.nugget or noise:
        return samples
    close = KDTree(variogram.scaled(samples.positions)).query_pairs(1e-6, output_type="ndarray")
    links = coo_array((np.ones(len(close)), tuple(close.T)), shape=(len(samples),) * 2)
    return samples.merged(connected_components(links, directed=False)[1])


def _with_safe_nugget(system: System) -> System:
    """The system with the least nugget that keeps the estimates between the data near their range.

    Only places between data are tried: beyond them, a dip rightly carries the estimates out of that range.
    """
    samples = system.samples
    given = system.variogram
    random = np.random.default_rng(0)
    rows = random.integers(len(samples), size=500)
    near = KDTree(system.points).query(system.points[rows], list(range(1, min(len(samples), 12) + 1)))[1]
    ends = samples.positions[near[np.arange(len(rows)), random.integers(near.shape[1], size=len(rows))]]
    ends[::2] = samples.positions[random.integers(len(samples), size=len(rows) // 2)]  # across the gaps too
    probes = ends + random.uniform(size=(len(rows), 1)) * (samples.positions[rows] - ends)
    low = samples.values.min()
    high = samples.values.max()
    leeway = 0.25 * (high - low) + 1e-9 * abs(high)
    larger = [share * given.sill for share in 10.0 ** np.arange(-9, -1) if share * given.sill > given.nugget]
    for nugget in (given.nugget, *larger):
        if nugget > given.nugget:
            system = System(samples, replace(given, nugget=float(nugget)), system.options)
        value = system.predict(probes)[0]
        if ((value >= low - leeway) & (value <= high + leeway)).all():
            break
    if system.variogram.nugget > max(given.nugget, 1e-6 * given.sill):
        _warn_of_raised_nugget(system.variogram, given.nugget)
    return system


def _warn_of_raised_nugget(variogram: Variogram, given: float) -> None:
    warn(
        f"close data disagree too much for a {variogram.shape} variogram with a nugget of {given:.3g}; "
        f"it was raised to {variogram.nugget:.3g}."
    )
