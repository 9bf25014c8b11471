"""Scoring models against picks."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveFloat

from geocrust.core.data.picks import PICK_ERROR, Picks
from geocrust.core.data.result import Result
from geocrust.core.model.medium import Medium
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import (
    ModelInput,
    PathInput,
    PicksInput,
    StationsInput,
    TableInput,
    load_fill,
)
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import warn
from geocrust.forward.timing.volume import TravelTimeModel
from geocrust.inverse.location.arrivals import MODEL_ERROR
from geocrust.inverse.location.fitting import Loss
from geocrust.inverse.location.problem import LocationProblem
from geocrust.inverse.location.tables import catalogue
from geocrust.inverse.location.time_errors import TimeErrors
from geocrust.inverse.location.uncertainty import hypocentre_errors
from geocrust.io.inputs import read_stations
from geocrust.workflows.results import check_folder, save_result

_BINS = 12  # of distance, roughly


@command
def compare(
    models: list[ModelInput],
    *,
    picks: PicksInput,
    stations: StationsInput,
    output: PathInput | None = None,
    relocate: bool = False,
    delays: TableInput | None = None,
    loss: Loss = "robust",
    model_error: NonNegativeFloat | None = None,
    pick_error: PositiveFloat = PICK_ERROR,
    spacing: PositiveFloat | None = None,
    fill: ModelInput | None = None,
    flat: bool = False,
    force: bool = False,
) -> Result:
    """Score models by their residuals, phase by phase and against distance. All are scored on the same picks.

    Args:
        models: 1-D or 3-D models. The folder of an inversion brings its station delays.
        picks: The arrival times, with their hypocentres unless --relocate.
        stations: The stations.
        output: The result folder.
        relocate: Locate the events anew in each model, instead of holding the catalogue's hypocentres.
        delays: A table of station, delay_p and delay_s, for every model.
        loss: With --relocate: 'robust' resists outliers; 'l2' is plain least squares.
        model_error: With --relocate: the error of a computed time, s. Default: 0.1 for the weights, which are
            the same in every model; and for the hypocentres' errors, what each model's residuals show.
        pick_error: With --relocate: the error of a pick that gives none, s.
        spacing: Of the travel-time tables in a 3-D model, km. Default: by the size of the network.
        fill: What stands in where a model has no values: another model, or 'nearest'.
        flat: Ignore the Earth's curvature.
        force: Write into a folder that is not empty.
    """
    if not models:
        raise GeocrustError("there is nothing to compare. Name one model or more.")
    check_folder(output, force)
    readings, filler = load(picks, Picks), load_fill(fill)
    if not relocate and readings.events[["time", "lon", "lat", "depth"]].isna().any(axis=1).all():
        raise GeocrustError("the picks come without hypocentres and origin times. Add --relocate.")
    settings = [TravelTimeModel(load(model, Medium), filler, spacing, flat) for model in models]
    stated = None if model_error is None else TimeErrors.stated(model_error)
    weighing = (MODEL_ERROR if model_error is None else model_error, pick_error)
    events, residuals = {}, {}
    for name, model, setting in zip(_names(models), models, settings, strict=True):
        sites = read_stations(stations, delays, model)
        survey = LocationProblem.of(setting, readings, sites, weighing)
        arrivals, fit = survey.locate(loss) if relocate else survey.as_catalogued()
        if relocate:
            fit = hypocentre_errors(survey.times, arrivals, fit, loss, errors=stated)[0]
        events[name], residuals[name] = catalogue(readings, sites, arrivals, fit, survey.frame)
        del survey  # its tables would stay in memory beside the next model's
    usable = np.array([table["weight"].gt(0) | table["status"].eq("outlier") for table in residuals.values()])
    common = usable.all(axis=0)
    if not common.any():
        raise GeocrustError(
            "no pick has a residual in every model. Check that they cover the events, or add --fill."
        )
    if lost := int((usable.any(axis=0) & ~common).sum()):
        warn(f"{lost:,} picks have no residual in some of the models, and are scored in none.")
    every = _stacked({name: table.assign(scored=common) for name, table in residuals.items()})
    scored = every[every["scored"]]
    scores = pd.concat(
        [_scores(table, []) for table in (scored.assign(phase="all"), scored)], ignore_index=True
    )
    binned = _scores(scored.assign(distance=_bin_centres(scored["distance"])), ["distance"])
    overall = scores[scores["phase"] == "all"].set_index("model")
    summary = {
        "best": overall["rms"].idxmin(),
        "picks": int(common.sum()),
        "hypocentres": "relocated" if relocate else "fixed",
        **{f"rms {name}": rms for name, rms in overall["rms"].items()},
        "scores": scores.to_dict("records"),
    }
    tables = {
        "scores": scores,
        "by_distance": binned.sort_values(["model", "phase", "distance"]),
        "residuals": every,
    }
    if relocate:
        tables["events"] = _stacked(events)
    figures = {"residuals": partial(_figure, scored, tables["by_distance"], scores)}
    citations = list(dict.fromkeys(paper for setting in settings for paper in setting.citations))
    result = Result(summary, tables, figures=figures, citations=citations)
    result.labels = {
        "best": "Best model",
        **{f"rms {name}": f"RMS residual in {name} (s)" for name in residuals},
    }
    result.captions["residuals"] = "Observed less computed times in each model, against distance."
    result.findings = [
        f"{summary['best']} fits the {common.sum():,} picks best, to {overall['rms'].min():.3g} s RMS.",
        "The events were located anew in each model."
        if relocate
        else "The catalogue's hypocentres were held, which favours the model in which they were found.",
    ]
    return save_result(result, output)


def _names(models: list[Any]) -> list[str]:
    """The shortest kind of name that tells the models apart."""
    paths = [
        Path(model if isinstance(model, str | Path) else f"model {k}") for k, model in enumerate(models, 1)
    ]
    for names in ([path.stem for path in paths], [str(path) for path in paths]):
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"{path} ({k})" for k, path in enumerate(paths, 1)]


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)


def _bin_centres(distance: pd.Series) -> pd.Series:
    wanted = max(distance.max(), 1.0) / _BINS
    widths = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 5, 10])
    width = widths[np.abs(np.log(widths / wanted)).argmin()]
    return (distance // width + 0.5) * width


def _scores(residuals: pd.DataFrame, more: list[str]) -> pd.DataFrame:
    """Plain statistics, without weights, for each model and phase."""
    columns = residuals.assign(squared=residuals["residual"] ** 2, size=residuals["residual"].abs())
    scores = columns.groupby(["model", "phase", *more], sort=False).agg(
        picks=("residual", "size"),
        rms=("squared", "mean"),
        bias=("residual", "mean"),
        spread=("residual", "std"),
        median_absolute=("size", "median"),
    )
    return scores.assign(rms=np.sqrt(scores["rms"])).round(5).reset_index()


def _figure(*tables: pd.DataFrame) -> Any:
    from geocrust.figures.residuals import residuals_figure

    return residuals_figure(*tables)
