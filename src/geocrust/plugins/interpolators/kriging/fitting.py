"""Choosing a variogram from the data, and keeping close data from making the estimates wild."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geocrust import Estimate, Fit, GeocrustError, Samples, warn
from geocrust.plugins.interpolators.kriging.system import System
from geocrust.plugins.interpolators.kriging.variogram import (
    SHAPES,
    Variogram,
    experimental,
    fitted,
    pairs,
    stretched,
)

if TYPE_CHECKING:
    from geocrust.plugins.interpolators.kriging import Kriging

_NEIGHBOURS = 48
_ALL_AT_ONCE = {2: 2500, 3: 500}  # by dimension; a volume has many more targets than a map
_ANISOTROPIES = (1.0, 0.3, 0.1, 0.05, 0.02, 0.01, 0.003)
_CUTOFFS = (1 / 3, 1 / 6, 2 / 3)  # of the data's diagonal; the first is gstat's
_HELD_OUT = 2000


class _Candidate(NamedTuple):
    variogram: Variogram
    bins: pd.DataFrame
    rmse: float
    shortfall: float


def fit_kriging(samples: Samples, options: "Kriging") -> Fit:
    solid = samples.positions.shape[1] == 3
    neighbours = options.neighbours
    if neighbours is None:
        neighbours = 0 if len(samples) <= _ALL_AT_ONCE[samples.positions.shape[1]] else _NEIGHBOURS

    def system(data: Samples, variogram: Variogram, count: int = neighbours) -> System:
        drift, added = solid and options.drift == "depth", options.errors == "added"
        return System(data, variogram, count, drift=drift, steady=options.neighbours is None, added=added)

    free = {name for name in ("nugget", "sill", "range") if getattr(options, name) is None}
    start = Variogram(
        options.variogram or "spherical",
        options.nugget or 0.0,
        options.sill or 1.0,
        options.range or 1.0,
        options.anisotropy or 1.0,
        options.smoothness,
    )
    # A fitted nugget holds the data's own errors. On the diagonal they are counted there instead.
    on_diagonal = samples.sigma is not None and options.errors == "diagonal"
    noise = float(np.median(samples.sigma**2)) if on_diagonal and samples.sigma is not None else 0.0
    bins = None
    if free:
        variogram, bins = _choose(system(samples, start, _NEIGHBOURS), options, free, noise)
    elif options.variogram is None:
        raise GeocrustError("a nugget, sill and range mean nothing without a shape. Give --variogram too.")
    else:
        variogram = start
    solver = system(_merge_close(samples, variogram, noise), variogram)
    if variogram.smooth:
        solver = _tamed(solver)
    variogram = solver.variogram

    def predict(system: System, positions: np.ndarray) -> Estimate:
        value, variance = system.predict(positions, options.exact)
        new = variance + (noise if "nugget" in free else 0.0)
        return Estimate(
            value, np.sqrt(np.maximum(variance - variogram.nugget, 0)), np.sqrt(np.maximum(new, 0))
        )

    def refit(part: Samples) -> Fit:
        return Fit(partial(predict, solver.rebuilt(_merge_close(part, variogram, noise))))

    words = [f"{variogram.shape} variogram", f"nugget {variogram.nugget:.4g}", f"sill {variogram.sill:.4g}"]
    words += [f"range {variogram.range:.4g} km", *([f"anisotropy {variogram.anisotropy:g}"] if solid else [])]
    words += [f"data variance {noise:.4g}"] if noise else []
    words += [f"{solver.neighbours} neighbours" if solver.neighbours else "all data"]
    if bins is not None:
        curve = pd.DataFrame({"distance": np.linspace(0, bins["distance"].max(), 50)})
        bins = pd.concat([bins, curve]).sort_values("distance", ignore_index=True)
        bins["model"] = variogram.gamma(bins["distance"].to_numpy()) + noise
    return Fit(partial(predict, solver), ", ".join(words), bins, refit)


def _choose(
    base: System, options: "Kriging", free: set[str], noise: float
) -> tuple[Variogram, pd.DataFrame | None]:
    """Of the variograms that fit the experimental ones, the one that best predicts sites left out."""
    samples, start = base.samples, base.variogram
    extent = float(np.hypot.reduce(np.ptp(samples.positions[:, :2], axis=0))) or float(
        np.ptp(samples.positions)
    )
    spread = float(base.residuals.var())
    if len(samples) < 6 or spread <= 1e-24 * float(np.mean(samples.values**2)):
        if len(samples) < 6:
            warn(
                f"{len(samples)} data are too few to fit a variogram; their variance and half their extent stand in."
            )
        guess = {"sill": spread or noise or 1e-24, "range": extent / 2 or 1.0}
        return replace(start, **{name: guess[name] for name in guess.keys() & free}), None  # type: ignore[arg-type]
    solid = samples.positions.shape[1] == 3
    anisotropies = _ANISOTROPIES if solid and options.anisotropy is None else (start.anisotropy,)
    shapes: list[str] = [options.variogram] if options.variogram else list(SHAPES)

    level_step = _level_step(samples) if solid else 0.0

    def candidates(anisotropy: float, shapes: list[str]) -> Iterator[_Candidate]:
        points = stretched(samples.positions, anisotropy)
        lags = pairs(points, base.residuals)
        rows, index = _left_out(samples, points)
        for cutoff in _CUTOFFS:
            bins = experimental(*lags, cutoff * extent, int(np.clip(len(samples) // 4, 6, 15)))
            bins = bins if len(bins) >= 3 else experimental(*lags, float(lags[0].max()), 6)
            for shape in shapes:
                trial = replace(start, shape=shape, anisotropy=anisotropy, nugget=start.nugget + noise)
                trial = fitted(trial, bins, free, least_nugget=1e-8 * spread if trial.smooth else 0.0)
                trial = replace(trial, nugget=max(trial.nugget - noise, 0.0))
                value, variance = base.rebuilt(samples, trial).with_neighbours(samples.positions[rows], index)
                squares = (value - samples.values[rows]) ** 2
                variance = np.maximum(variance, 1e-30)
                yield _Candidate(
                    trial,
                    bins,
                    float(np.sqrt(squares.mean())),
                    _shortfall(squares, variance, base.noise[rows]),
                )

    def score(candidate: _Candidate) -> float:
        # A smooth shape is bolder between the data, so it must win clearly; so must one with false errors.
        bold = 1.02 if candidate.variogram.smooth else 1.0
        # A vertical range shorter than the step between the data's levels would make the model striped.
        reach = candidate.variogram.range * candidate.variogram.anisotropy
        striped = (
            2.0 if reach * (1 if candidate.variogram.shape == "spherical" else 3) < 3 * level_step else 1.0
        )
        return candidate.rmse * bold * striped * (1 + 0.01 * np.log(candidate.shortfall))

    anisotropy = anisotropies[0]
    if len(anisotropies) > 1:
        anisotropy = min(
            (c for a in anisotropies for c in candidates(a, shapes[:2])), key=score
        ).variogram.anisotropy
    best = min(candidates(anisotropy, shapes), key=score)
    variogram = best.variogram
    if {"nugget", "sill"} <= free:
        variogram = replace(
            variogram, nugget=variogram.nugget * best.shortfall, sill=variogram.sill * best.shortfall
        )
    return variogram, best.bins


def _level_step(samples: Samples) -> float:
    """The typical depth step between data at one site; 0 if no site has two."""
    sites = samples.sites()
    order = np.lexsort((samples.positions[:, 2], sites))
    steps = np.diff(samples.positions[order, 2])[np.diff(sites[order]) == 0]
    return float(np.median(steps)) if len(steps) else 0.0


def _shortfall(squares: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> float:
    """The factor, 1 or more, that makes the kriging variances as large as the squared residuals show."""
    factor = 1.0
    for _ in range(8):
        factor = max(factor * float(np.mean(squares / (factor * variance + noise))), 1.0)
    return factor


def _left_out(samples: Samples, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, and for each its nearest data at other sites: a profile must not vouch for itself."""
    sites = samples.sites()
    sites = sites if sites.max() >= 3 else np.arange(len(samples))
    rows = np.random.default_rng(0).permutation(len(samples))[:_HELD_OUT]
    reach = min(_NEIGHBOURS + int(np.bincount(sites).max()), len(samples))
    index = KDTree(points).query(points[rows], reach)[1]
    same = sites[index] == sites[rows, None]
    order = np.argsort(same, axis=1, kind="stable")[:, :_NEIGHBOURS]
    return rows, np.take_along_axis(np.where(same, -1, index), order, axis=1)


def _merge_close(samples: Samples, variogram: Variogram, noise: float) -> Samples:
    """With no nugget and no errors, data within a millionth of the range are one datum."""
    if variogram.nugget or noise:
        return samples
    close = KDTree(variogram.scaled(samples.positions)).query_pairs(1e-6, output_type="ndarray")
    links = coo_array((np.ones(len(close)), tuple(close.T)), shape=(len(samples),) * 2)
    return samples.merged(connected_components(links, directed=False)[1])


def _tamed(solver: System) -> System:
    """The system with the least nugget that keeps estimates among and around the data near their range."""
    samples, given = solver.samples, solver.variogram
    random = np.random.default_rng(0)
    around = samples.positions[random.integers(len(samples), size=1000)]
    reach = given.range * np.array([1, 1, given.anisotropy])[: around.shape[1]]
    probes = around + reach * random.normal(size=around.shape) * 10 ** random.uniform(-2, 0, (len(around), 1))
    if around.shape[1] == 3:
        probes[:, 2] = np.clip(probes[:, 2], samples.positions[:, 2].min(), samples.positions[:, 2].max())
    low, high = samples.values.min(), samples.values.max()
    limit = 0.5 * (high - low) + 1e-9 * abs(high)
    for share in (0.0, *10.0 ** np.arange(-9, 1)):
        if share and share * given.sill <= given.nugget:
            continue
        solver = solver.rebuilt(samples, replace(given, nugget=share * given.sill)) if share else solver
        value = solver.predict(probes)[0]
        if ((value >= low - limit) & (value <= high + limit)).all():
            break
    if solver.variogram.nugget > max(given.nugget, 1e-6 * given.sill):
        warn(
            f"close data disagree too much for a {given.shape} variogram with a nugget of {given.nugget:.3g}; "
            f"it was raised to {solver.variogram.nugget:.3g}."
        )
    return solver
