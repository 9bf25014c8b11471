"""The `locate` command."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import FiniteFloat, NonNegativeFloat, NonNegativeInt, PositiveFloat

from geocrust.core.data.picks import PICK_ERROR, Picks
from geocrust.core.data.points import Stations
from geocrust.core.data.result import Result
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.command import command
from geocrust.core.runtime.inputs import (
    ModelInput,
    PathInput,
    PicksInput,
    RegionInput,
    StationsInput,
    TableInput,
)
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import note, warn
from geocrust.forward.timing.draws import delay_changes, draw_count
from geocrust.forward.timing.volume import TravelTimeModel
from geocrust.inverse.location.arrivals import MODEL_ERROR
from geocrust.inverse.location.checking import split_network
from geocrust.inverse.location.fitting import LOCATED, Loss
from geocrust.inverse.location.problem import LocationProblem
from geocrust.inverse.location.searching import AT_EDGE
from geocrust.inverse.location.tables import catalogue, fit_summary, warn_of_clocks
from geocrust.inverse.location.time_errors import TimeErrors
from geocrust.inverse.location.uncertainty import hypocentre_errors
from geocrust.io.inputs import read_stations
from geocrust.workflows.results import check_folder, save_result

_FAIR_SHARES = (0.55, 0.85)  # of the events, within a 68 % ellipsoid
_SOURCES = {
    "learnt": "were learnt from the residuals",
    "stated": "follow from the errors that were stated",
    "default": "follow from a default, as the events are too few to learn from",
}
_LABELS = {
    "draws": "Draws of the model",
    "check_events": "Events located from two halves of their stations",
    "check_within": "Share of those within their joint 68 % ellipsoid",
    "check_median_distance": "Median distance between the two locations (km)",
}
_GEIGER = (
    "Geiger, L. (1912). Probability method for the determination of earthquake epicenters from the arrival time "
    "only. Bulletin of St. Louis University 8, 60–71."
)


@command
def locate(
    *,
    picks: PicksInput,
    stations: StationsInput,
    model: ModelInput,
    output: PathInput | None = None,
    delays: TableInput | None = None,
    loss: Loss = "robust",
    model_error: NonNegativeFloat | None = None,
    pick_error: PositiveFloat | None = None,
    draws: NonNegativeInt | None = None,
    check: bool = False,
    fix_depth: FiniteFloat | Literal["catalogue"] | None = None,
    region: RegionInput | None = None,
    depths: tuple[FiniteFloat, FiniteFloat] | None = None,
    spacing: PositiveFloat | None = None,
    fill: ModelInput | None = None,
    flat: bool = False,
    force: bool = False,
) -> Result:
    """Locate earthquakes in a 1-D or 3-D model. No starting locations are needed.

    Args:
        picks: The arrival times.
        stations: The stations.
        model: The model, or the folder of an inversion, which brings its station delays.
        output: The result folder.
        delays: A table of station, delay_p and delay_s, in place of the stations' own.
        loss: 'robust' resists outliers; 'l2' is plain least squares.
        model_error: The error of a computed time, s. Its square is added to that of the pick's. Default: the
            errors are learnt from the residuals.
        pick_error: The error of a pick that gives none, s. It doubles with each quality class. Default: 0.1,
            and unless --model-error is given, all picks' errors are scaled to suit the residuals.
        draws: How many draws of the model carry its uncertainty into the errors; 0 takes it as exact. Default:
            32 of a 3-D model and 100 of a 1-D one, if it has any to give.
        check: Test the errors: locate each event from two halves of its stations, and compare.
        fix_depth: Hold every event at this depth, km, or each at its own with 'catalogue'.
        region: Where to search. Default: well beyond the stations.
        depths: The top and bottom of the search, km. Default: from the highest station down.
        spacing: Of the travel-time tables in a 3-D model, km. Default: by the size of the network.
        fill: What stands in where the model has no values: another model, or 'nearest'.
        flat: Ignore the Earth's curvature.
        force: Write into a folder that is not empty.
    """
    check_folder(output, force)
    readings = load(picks, Picks)
    sites = read_stations(stations, delays, model)
    setting = TravelTimeModel.read(model, fill, spacing, flat)
    draws = draw_count(setting.medium, draws, len(readings))
    fixed = readings.events["depth"].to_numpy() if fix_depth == "catalogue" else fix_depth
    depth = None if fixed is None else np.broadcast_to(fixed, len(readings.events))
    survey = LocationProblem.of(
        setting,
        readings,
        sites,
        (MODEL_ERROR if model_error is None else model_error, pick_error or PICK_ERROR),
        region=None if region is None else Region.of(region),
        depths=depths,
        deepest=fixed if isinstance(fixed, float) else 0.0,
    )
    if depth is not None and depths is None:
        survey.times.bounds[:, 2] = survey.times.reach[:, 2]

    hold_picks = pick_error is not None
    arrivals, fit = survey.locate(loss, depth, learn=model_error is None, hold_picks=hold_picks)
    own_delays = draws and delays is None and isinstance(model, str | Path)
    drawn_delays = None
    if own_delays and isinstance(setting.medium, Profile):
        drawn_delays = delay_changes(setting.medium, sites, draws)
    changes = survey.model_changes(arrivals, fit, draws, drawn_delays)
    fit, errors = hypocentre_errors(
        survey.times,
        arrivals,
        fit,
        loss,
        fix_depth=depth is not None,
        model_changes=changes,
        errors=None if model_error is None else TimeErrors.stated(model_error),
        hold_picks=hold_picks,
    )

    events, residuals = catalogue(readings, sites, arrivals, fit, survey.frame)
    if depth is None:
        for flag, limit in zip(("at the top", "at the bottom"), survey.times.bounds[:, 2], strict=True):
            events.loc[(events["depth"] - limit).abs() < 1e-3, "flags"] = flag
    _report(events, errors, draws)
    warn_of_clocks(residuals)
    result = Result(
        _summary(events, residuals) | errors.summary() | {"draws": draws},
        {"events": events, "residuals": residuals},
        citations=[_GEIGER, *setting.citations],
    )
    _describe(result, errors)
    if check:
        halves = split_network(survey.times, arrivals, fit, loss, depth, changes, errors, hold_picks)
        _add_check(result, halves)
    if (events["status"] == LOCATED).any():
        heard = Stations(sites.table.iloc[np.unique(arrivals.station)])
        result.figures["events"] = partial(_figure, events, heard)
    result.files["events.xml"] = partial(_write_quakeml, readings, events, residuals)
    return save_result(result, output)


def _describe(result: Result, errors: TimeErrors) -> None:
    summary = result.summary
    result.labels = _LABELS | errors.labels()
    result.captions["events"] = (
        "The epicentres with the stations that recorded them, and the hypocentres in section."
    )
    result.findings.append(f"{summary['located']:,} of {summary['events']:,} events are located.")
    if summary["located"]:
        result.findings += [
            f"Their picks fit to {summary['rms']:.2g} s RMS. A typical epicentre is known to "
            f"{summary['median_ellipse_major']:.2g} km, and a typical depth to {summary['median_depth_sigma']:.2g} km.",
            f"These errors {_SOURCES[errors.source]}.",
        ]
    if summary["draws"]:
        result.findings.append("They include the model's own uncertainty.")


def _add_check(result: Result, halves: pd.DataFrame) -> None:
    table = pd.concat([result.tables["events"]["event"], halves], axis=1, join="inner")
    result.tables["check"] = table.round(4)
    count = len(table)
    share = float(table["within"].mean())
    result.summary |= {"check_events": count, "check_within": share}
    if not count:
        warn("--check needs events that each half of their stations can locate, and there are none.")
        return
    result.summary["check_median_distance"] = float(table["distance"].median())
    found = (
        f"located from two halves of their stations, {count:,} events differ by a median of "
        f"{table['distance'].median():.2g} km, and {share:.0%} lie within their joint 68 % ellipsoid."
    )
    result.findings.append(found.capitalize())
    chance = 2 * np.sqrt(0.68 * 0.32 / count)
    if share < min(_FAIR_SHARES[0], 0.68 - chance):
        warn(
            f"{found} The errors are too small. Look for bad stations in residuals.csv, or invert for a model."
        )
    elif share > max(_FAIR_SHARES[1], 0.68 + chance):
        note(f"Check: {found} The errors are too large, or the halves share them.")
    else:
        note(f"Check: {found}")


def _report(events: pd.DataFrame, errors: TimeErrors, draws: int) -> None:
    if (events["status"] == LOCATED).any():
        if draws:
            note(f"The errors include the model's uncertainty, from {draws} draws (see --draws).")
        if errors.source == "learnt":
            note(f"Learnt from the residuals{', beyond what the draws explain' if draws else ''}: {errors}.")
        elif errors.source == "default":
            note(
                f"The events are too few to learn the errors from (see --model-error). By default: {errors}."
            )
    failed = events["status"][events["status"] != LOCATED].value_counts()
    if len(failed):
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in failed.items())
        remedy = " A wider --region may find them." if AT_EDGE in failed else ""
        warn(f"{failed.sum():,} of {len(events):,} events are not located: {reasons}.{remedy}")
    if count := (events["flags"] == "at the top").sum():
        note(f"{count:,} events lie at the top of the volume, and are flagged.")
    if count := (events["flags"] == "at the bottom").sum():
        warn(f"{count:,} events lie at the bottom of the volume, and are flagged. --depths sets it.")


def _summary(events: pd.DataFrame, residuals: pd.DataFrame) -> dict[str, Any]:
    located = events[events["status"] == LOCATED]
    return fit_summary(events, residuals) | {
        "median_gap": located["gap"].median(),
        "median_ellipse_major": located["ellipse_major"].median(),
        "median_depth_sigma": located["depth_sigma"].median(),
    }


def _figure(events: pd.DataFrame, stations: Stations) -> Any:
    from geocrust.figures.events import events_figure

    return events_figure(events, stations)


def _write_quakeml(picks: Picks, events: pd.DataFrame, residuals: pd.DataFrame, path: Path) -> None:
    fitted = {name: residuals[name] for name in ("residual", "distance", "azimuth", "takeoff")}
    table = picks.table.assign(**fitted, used_weight=residuals["weight"])
    create(Format, "quakeml").write(Picks(events, table), path, Export())
