"""Each of a quantity's sources against the others; and the error of a model that states none."""

from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.plugin import Fit, Interpolator
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note, warn
from geocrust.workflows.recipe.background import Background, ModelSource, places_and_depths
from geocrust.workflows.recipe.parts import Part, pooled

FEWEST_COMPARED = 6
"""A misfit at fewer points than this says little of a model's error."""
COVERED = 0.9
"""The `cover` at which a point lies within a model."""
_MOST_COMPARED = 5000
_FEWEST_QUARTERED = 60
_CELLS = 12  # across the points, for weighting them by area
_NOWHERE = np.empty((0, 3))
_INFORMED = 0.85  # of the error far from all data: where it is less, the other measurements have a say


def compared(
    measurements: list[Part],
    models: list[ModelSource],
    interpolator: Interpolator,
    fit: Fit | None,
    label: str,
) -> pd.DataFrame:
    """Reports the mean (`bias`) and standard deviation (`scatter`) of each source less the others.

    Measurements are compared with the other measurements and, failing those, with the models. A model is
    compared with the measurements and, failing those, with the other models.
    """
    rows = []
    for part in measurements:
        others = [other for other in measurements if other is not part]
        found = _less_measurements(part, others, interpolator, fit, label) if others and fit else _NOWHERE
        rows.append(_summary(part, found if len(found) else _less_models([part], models)))
    for model in models:
        found = _less_models(measurements, [model]) * [1, 1, -1]
        rivals = [other for other in models if other is not model]
        rows.append(_summary(model.part, found if len(found) else _less_models([model.part], rivals)))
    table = pd.DataFrame(rows)
    for row in table.itertuples() if len(table) > 1 else ():
        words = (
            f"bias {row.bias:+.3g}, scatter {row.scatter:.3g} against the others, at {row.compared:,} points"
        )
        note(f"  {row.source} ({row.kind}): {words if row.compared else 'it overlaps no other source'}")
    return table


def background_of(models: list[ModelSource], table: pd.DataFrame, label: str, measured: bool) -> Background:
    """The models with their errors: as stated, or else the `misfit` in `table`, which `compared` gave."""
    errors = []
    for model, row in zip(models, table[table["kind"] == "model"].itertuples(), strict=True):
        enough = row.compared >= FEWEST_COMPARED
        errors.append(float(row.misfit if enough else np.fmax(row.misfit, model.anomaly.std())))
        if not np.isnan(model.sigma).all():
            how = "as stated"
        elif enough:
            how = f"{row.misfit:.3g}, its misfit to the other sources"
        else:
            how = f"unknown, so {errors[-1]:.3g}, as much as it varies, stands in. Give it a sigma"
        say = warn if measured and np.isnan(model.sigma).all() and not row.compared else note
        say(f"{label}: {row.source} is taken as a model (see 'kind'). Its error is {how}.")
    return Background(models, errors)


def _summary(part: Part, differences: np.ndarray) -> dict[str, Any]:
    kind = "model" if part.model else "measurements"
    about = {"source": part.name, "kind": kind, "points": len(part.rows), "compared": len(differences)}
    if not len(differences):
        return about | {"bias": np.nan, "scatter": np.nan, "misfit": np.nan}
    x, y, difference = differences.T
    return about | {
        "bias": difference.mean(),
        "scatter": difference.std(),
        "misfit": _misfit(x, y, difference),
    }


def _misfit(x: np.ndarray, y: np.ndarray, difference: np.ndarray) -> float:
    """The RMS difference in the worst quarter of the points, weighted by area so that no dense array rules it.

    It is a cautious figure, and leaves the measurements' own errors in. Most models were fitted to the
    measurements that there are, so they are better where they can be checked than where they are needed.
    """
    size = max(np.ptp(x), np.ptp(y), 1e-6) / _CELLS
    cell = np.unique((x - x.min()) // size + 1j * ((y - y.min()) // size), return_inverse=True)[1]
    weight = 1 / np.bincount(cell)[cell]
    quarters = [np.arange(len(x))]
    if len(x) >= _FEWEST_QUARTERED:
        halves = np.array_split(np.argsort(x), 2)
        quarters = [rows for half in halves for rows in np.array_split(half[np.argsort(y[half])], 2)]
    return float(np.sqrt(max(np.average(difference[rows] ** 2, weights=weight[rows]) for rows in quarters)))


def _thinned(part: Part) -> tuple[np.ndarray, np.ndarray]:
    step = len(part.rows) // _MOST_COMPARED + 1
    return part.positions[::step], part.rows["value"].to_numpy(float)[::step]


def _less_models(parts: list[Part], models: list[ModelSource]) -> np.ndarray:
    """Rows of x, y and a part's value less a model's, wherever a model covers a part."""
    differences = [_NOWHERE]
    for positions, values in map(_thinned, parts):
        for model in models:
            found = model.at(*places_and_depths(positions))
            rows = np.column_stack([positions[:, :2], values - found.value[:, 0]])
            differences.append(rows[found.cover[:, 0] > COVERED])
    return np.concatenate(differences)


def _less_measurements(
    part: Part, others: list[Part], interpolator: Interpolator, fit: Fit, label: str
) -> np.ndarray:
    """Rows of x, y and a part's value less the estimate from the others, where those know something."""
    positions, values = _thinned(part)
    far = positions[:1] + np.array([1e4, 0, 0])[: positions.shape[1]]
    try:
        found = (fit.refit or interpolator.fit)(pooled(others, label)).predict(
            np.concatenate([positions, far])
        )
    except GeocrustError:  # too few data are left for this method
        return _NOWHERE
    difference = values - found.value[:-1]
    informed = True if found.sigma is None else found.sigma[:-1] <= _INFORMED * found.sigma[-1] + 1e-9
    return np.column_stack([positions[:, :2], difference])[np.isfinite(difference) & informed]
