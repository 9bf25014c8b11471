"""Estimates at a grid's nodes: from measurements, from models, or from both."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geocrust.core.model.uncertainty import ErrorTerm
from geocrust.core.plugin import Estimate, Fit, Interpolator, Samples
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import note, warn
from geocrust.workflows import estimation
from geocrust.workflows.recipe.background import Background, places_and_depths, ramp
from geocrust.workflows.recipe.comparison import COVERED, FEWEST_COMPARED

_RESOLVED = 0.85  # of the error far from all data
_ABOUT_ZERO = {"mean": 0.0, "exact": False, "ratio": 1.0}  # how a model's error is kriged
_NODES_FOR_SHAPE = 300
_REMOTE = 0.5  # of the measurements' width: so far from them, they say nothing of a model's error


class Nodes(NamedTuple):
    """A grid's places in km, shaped (y, x, 2), and in 3-D its depths."""

    plane: np.ndarray
    levels: np.ndarray | None

    @property
    def places(self) -> np.ndarray:
        return self.plane.reshape(-1, 2)

    @property
    def depths(self) -> np.ndarray:
        """Shaped (1, levels), as `Background.at` takes them."""
        return np.zeros((1, 1)) if self.levels is None else self.levels[None]

    @property
    def positions(self) -> np.ndarray:
        """Of every node, level by level."""
        if self.levels is None:
            return self.places
        return np.column_stack(
            [np.tile(self.places, (len(self.levels), 1)), self.levels.repeat(len(self.places))]
        )

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """Values at `positions`, or shaped (places, levels), as (depth, y, x)."""
        return values.T.reshape(-1, *self.plane.shape[:2])


class Found(NamedTuple):
    """Values and errors shaped (depth, y, x); which columns are resolved; and how the errors go together."""

    value: np.ndarray
    sigma: np.ndarray
    resolved: np.ndarray
    terms: tuple[ErrorTerm, ...]


def interpolated(
    interpolator: Interpolator, fit: Fit, samples: Samples, nodes: Nodes, limit: float | None, checked: bool
) -> Found:
    """The fit at the nodes.

    Args:
        limit: The error up to which a node is resolved. Default: a little less than far from all data.
        checked: Report a cross-validation.
    """
    score = estimation.cross_validate(interpolator, fit, samples, 10) if checked else None
    if score:
        note(f"  {score}")
    value, sigma, _ = map(
        nodes.shaped, estimation.estimate_at(interpolator, fit, samples, nodes.positions, score)
    )
    depth = samples.positions[:, -1]
    sampled = (
        np.zeros(1, bool)
        if nodes.levels is None
        else (nodes.levels >= depth.min()) & (nodes.levels <= depth.max())
    )
    typical = np.median(sigma[sampled] if sampled.any() else sigma, axis=0)
    far = samples.positions.mean(axis=0, keepdims=True) + np.array([1e4, 0, 0])[: samples.positions.shape[1]]
    ignorance = Estimate(*fit.predict(far)).sigma
    spread = samples.values.std()
    scatter = np.sqrt(2) * spread if ignorance is None else min(ignorance[0], 1.2 * spread)
    limit = limit or max(_RESOLVED * scatter, 1.02 * np.min(typical) + 1e-9)
    if fit.simulate is not None and fit.options is not None:
        term = ErrorTerm(np.ones((1, 1, 1)), interpolator.name, fit.options, samples)
    else:
        term = _unconditional(sigma, _between_data(samples), samples.positions.shape[1])
    return Found(value, sigma, ~np.isnan(value).all(axis=0) & ~(typical > limit), (term,))


def from_models(background: Background, nodes: Nodes, own: Found | None, limit: float | None) -> Found:
    """Models alone: linear between their nodes, unless the recipe's interpolator gave `own`.

    Beyond the models the error grows by the scatter between any two of their nodes. Nothing is resolved,
    unless the recipe gives a `limit` of the error.
    """
    value, sigma, cover = map(nodes.shaped, background.at(nodes.places, nodes.depths)[0])
    sigma = np.hypot(
        sigma, (1 - cover) * np.sqrt(2) * max(model.anomaly.std() for model in background.models)
    )
    if own is not None:
        value = own.value
        sigma = np.fmax(sigma, own.sigma)
    resolved = np.median(sigma, axis=0) <= limit if limit else np.zeros(sigma.shape[1:], dtype=bool)
    term = _unconditional(sigma, _like_the_models(background), nodes.positions.shape[1])
    return Found(value, sigma, resolved, (term,))


def with_models(measured: Found, samples: Samples, background: Background, nodes: Nodes, label: str) -> Found:
    """The models M, corrected by the measurements, wherever they may be used; elsewhere `measured`.

    The truth is M + s R, where s is the models' error and R a random field about zero. R is kriged from the
    misfits, so far from the measurements the estimate is M and its error s. With w the models' share,

        value = (1 − w) measured + w (M + s R),    σ = (1 − w) σ(measured) + w s σ(R)

    The errors add in full, since both estimates miss the same detail of the truth.
    """
    found, shares = background.at(nodes.places, nodes.depths)
    model, scale, cover = map(nodes.shaped, found)
    sites = np.unique(samples.positions[:, :2], axis=0)
    distance = KDTree(sites).query(nodes.places)[0][:, None]
    held_back, remote = np.zeros((2, *model.shape))
    for own, source in zip(shares, background.models, strict=True):
        away = ramp(distance, source.part.beyond or _REMOTE * np.ptp(sites, axis=0).max() or 1.0)
        remote += nodes.shaped(own * away)
        held_back += nodes.shaped(own * (1 - away)) if source.part.beyond else 0
    share = np.where(np.isnan(measured.value), 1.0, cover * np.maximum(1 - held_back, 0))

    misfits, fit = _fitted_misfits(samples, background, label)
    assert fit.options is not None
    correction = np.zeros_like(model)
    unit_sigma = np.ones_like(model)
    used = share > 0
    correction[used], unit_sigma[used], _ = fit.predict(nodes.positions[used.ravel()])
    # Away from the measurements the models' whole error counts, whatever the fit calls nugget or a lasting bias.
    model_sigma = scale * np.sqrt(unit_sigma**2 + remote * np.maximum(1 - unit_sigma**2, 0))

    own_sigma = np.nan_to_num(measured.sigma)
    value = (1 - share) * np.nan_to_num(measured.value) + share * (model + scale * correction)
    sigma = (1 - share) * own_sigma + share * model_sigma
    # The two terms are drawn apart, so they are raised to give that sum.
    raised = sigma / np.maximum(np.hypot((1 - share) * own_sigma, share * model_sigma), 1e-30)
    terms = [
        replace(term, weight=np.nan_to_num(term.weight) * raised * (1 - share)) for term in measured.terms
    ]
    weight = raised * share * model_sigma / np.maximum(unit_sigma, 1e-30)
    terms.append(ErrorTerm(weight, "kriging", fit.options, misfits))
    return Found(value, sigma, measured.resolved & (np.median(cover * remote, axis=0) < 0.5), tuple(terms))


def _fitted_misfits(samples: Samples, background: Background, label: str) -> tuple[Samples, Fit]:
    """The measurements less the models, in units of the models' error; and the kriging of that."""
    dimensions = samples.positions.shape[1]
    value, scale, cover = (a[:, 0] for a in background.at(*places_and_depths(samples.positions))[0])
    rows = (cover > COVERED) & (scale > 1e-9)
    own = samples.take(rows)
    misfits = Samples(
        own.positions,
        (own.values - value[rows]) / scale[rows],
        None if own.sigma is None else own.sigma / scale[rows],
    )
    stated = not any(np.isnan(model.sigma).all() for model in background.models)
    if len(misfits) >= FEWEST_COMPARED:
        options = {**_ABOUT_ZERO, "variogram": "exponential", "sill": 1.0 if stated else None}
        excess = np.mean(misfits.values**2 - (0 if misfits.sigma is None else misfits.sigma**2))
        if stated and excess > 2**2:
            warn(
                f"{label}: the models miss the measurements by {np.sqrt(excess):.1f} times their stated error. "
                "Unless the measurements are that poor, raise the models' sigma, or leave it to be estimated."
            )
    else:
        options = {**_like_the_models(background), "nugget": 0.1}
        if not len(misfits) or all(model.part.beyond for model in background.models):
            misfits = _no_data(dimensions)
    return misfits, create(Interpolator, "kriging", options).fit(misfits)


def _no_data(dimensions: int) -> Samples:
    """One datum so poor that it says nothing, since an interpolator must have some."""
    return Samples(np.zeros((1, dimensions)), np.zeros(1), np.full(1, 1e6))


def _unconditional(sigma: np.ndarray, options: Mapping[str, Any], dimensions: int) -> ErrorTerm:
    return ErrorTerm(sigma, "kriging", options, _no_data(dimensions))


def _unit_variogram(reach: float, anisotropy: float) -> dict[str, Any]:
    shape = {"variogram": "matern", "nugget": 0.0, "sill": 1.0, "range": reach, "anisotropy": anisotropy}
    return _ABOUT_ZERO | shape


def _between_data(samples: Samples) -> dict[str, Any]:
    """A variogram for the errors of an interpolator that has none: they last from one datum to the next."""
    places = np.unique(samples.positions[:, :2], axis=0)
    spacing = np.median(KDTree(places).query(places[:: len(places) // 1000 + 1], [min(2, len(places))])[0])
    return _unit_variogram(float(spacing) or 100.0, 0.1)


def _like_the_models(background: Background) -> dict[str, Any]:
    """A variogram for a model's error where nothing shows it: it varies as slowly as the model itself."""
    model = max(background.models, key=lambda model: len(model.value))
    rows = np.random.default_rng(0).permutation(len(model.value))[:_NODES_FOR_SHAPE]
    positions = np.column_stack([model.places[model.site[rows]], model.depth[rows]])
    solid = np.ptp(positions[:, 2]) > 0
    if len(rows) < FEWEST_COMPARED or model.anomaly[rows].std() <= 1e-6 * np.abs(model.value).max():
        return _unit_variogram(float(np.ptp(model.places, axis=0).max()) or 100.0, 0.1)
    samples = estimation.prepared(
        positions[:, : 3 if solid else 2], model.anomaly[rows], None, model.part.name
    )
    options = create(Interpolator, "kriging", _ABOUT_ZERO | {"variogram": "matern"}).fit(samples).options
    return _unit_variogram(options["range"], options["anisotropy"] if solid else 0.1)
