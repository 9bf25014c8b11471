"""Each of a quantity's sources against the others; and the error of a model that states none."""

import numpy as np
import pandas as pd

from geocrust.core.plugin import Fit, Interpolator
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note, warn
from geocrust.workflows.recipe.background import Background, ModelSource
from geocrust.workflows.recipe.parts import Part, pooled

FEWEST_COMPARED = 6
"""A misfit at fewer points than this says little of a model's error."""
COVERED = 0.9
"""The `cover` at which a point lies within a model."""
_MOST_COMPARED = 5000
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
        difference = (
            _less_measurements(part, others, interpolator, fit, label) if others and fit else np.empty(0)
        )
        rows.append((part, difference if len(difference) else _less_models([part], models)))
    for model in models:
        difference = -_less_models(measurements, [model])
        others = [other for other in models if other is not model]
        rows.append((model.part, difference if len(difference) else _less_models([model.part], others)))
    table = pd.DataFrame(
        {
            "source": part.name,
            "kind": "model" if part.model else "measurements",
            "points": len(part.rows),
            "compared": len(difference),
            "bias": difference.mean() if len(difference) else np.nan,
            "scatter": difference.std() if len(difference) else np.nan,
        }
        for part, difference in rows
    )
    for row in table.itertuples() if len(table) > 1 else ():
        found = (
            f"bias {row.bias:+.3g}, scatter {row.scatter:.3g} against the others, at {row.compared:,} points"
        )
        note(f"  {row.source} ({row.kind}): {found if row.compared else 'it overlaps no other source'}")
    return table


def background_of(models: list[ModelSource], table: pd.DataFrame, label: str, measured: bool) -> Background:
    """The models with their errors: as stated, or else the RMS misfit in `table`, which `compared` gave.

    The measurements' own errors are left in that misfit. Most models were fitted to the measurements that
    there are, so they are better where they can be checked than where they are needed.
    """
    errors = []
    for model, row in zip(models, table[table["kind"] == "model"].itertuples(), strict=True):
        misfit = float(np.hypot(row.bias, row.scatter))
        errors.append(
            misfit if row.compared >= FEWEST_COMPARED else float(np.fmax(misfit, model.anomaly.std()))
        )
        if not np.isnan(model.sigma).all():
            how = "as stated"
        elif row.compared >= FEWEST_COMPARED:
            how = f"{misfit:.3g}, its misfit to the other sources"
        else:
            how = f"unknown, so {errors[-1]:.3g}, as much as it varies, stands in. Give it a sigma"
        say = warn if measured and np.isnan(model.sigma).all() and not row.compared else note
        say(f"{label}: {row.source} is taken as a model (see 'kind'). Its error is {how}.")
    return Background(models, errors)


def _thinned(part: Part) -> tuple[np.ndarray, np.ndarray]:
    step = len(part.rows) // _MOST_COMPARED + 1
    return part.positions[::step], part.rows["value"].to_numpy(float)[::step]


def _less_models(parts: list[Part], models: list[ModelSource]) -> np.ndarray:
    """The parts' values less those of each model that covers them."""
    differences = [np.empty(0)]
    for positions, values in map(_thinned, parts):
        depths = positions[:, 2:] if positions.shape[1] == 3 else np.zeros((1, 1))
        for model in models:
            found = model.at(positions[:, :2], depths)
            differences.append((values - found.value[:, 0])[found.cover[:, 0] > COVERED])
    return np.concatenate(differences)


def _less_measurements(
    part: Part, others: list[Part], interpolator: Interpolator, fit: Fit, label: str
) -> np.ndarray:
    """A part's values less the estimates from the others, where those know something."""
    positions, values = _thinned(part)
    far = positions[:1] + np.array([1e4, 0, 0])[: positions.shape[1]]
    try:
        found = (fit.refit or interpolator.fit)(pooled(others, label)).predict(
            np.concatenate([positions, far])
        )
    except GeocrustError:  # too few data are left for this method
        return np.empty(0)
    difference = values - found.value[:-1]
    informed = True if found.sigma is None else found.sigma[:-1] <= _INFORMED * found.sigma[-1] + 1e-9
    return difference[np.isfinite(difference) & informed]
