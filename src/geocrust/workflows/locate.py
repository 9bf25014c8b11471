"""The `locate` command."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import FiniteFloat, NonNegativeFloat, PositiveFloat

from geocrust.core.data.picks import PICK_ERROR, Picks
from geocrust.core.data.points import Stations
from geocrust.core.data.result import Result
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
from geocrust.forward.timing.volume import TravelTimeModel
from geocrust.inverse.location.arrivals import MODEL_ERROR, UNKNOWN_STATION
from geocrust.inverse.location.fitting import LOCATED, Loss
from geocrust.inverse.location.problem import LocationProblem
from geocrust.inverse.location.searching import AT_EDGE
from geocrust.inverse.location.tables import catalogue
from geocrust.io.inputs import read_stations
from geocrust.workflows.results import check_folder, save_result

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
    model_error: NonNegativeFloat = MODEL_ERROR,
    pick_error: PositiveFloat = PICK_ERROR,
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
        model_error: The error of a computed time, s. Its square is added to that of the pick's.
        pick_error: The error of a pick that gives none, s. It doubles with each quality class.
        fix_depth: Hold every event at this depth, km, or each at its own with 'catalogue'.
        region: Where to search. Default: well beyond the stations.
        depths: The top and bottom of the search, km. Default: from the highest station down.
        spacing: Of the travel-time tables in a 3-D model, km. Default: by the size of the network.
        fill: What stands in where the model has no values: another model, or 'nearest'.
        flat: Ignore the Earth's curvature.
        force: Write into a folder that is not empty.
    """
    check_folder(output, force)
    readings, sites = load(picks, Picks), read_stations(stations, delays, model)
    setting = TravelTimeModel.read(model, fill, spacing, flat)
    fixed = readings.events["depth"].to_numpy() if fix_depth == "catalogue" else fix_depth
    area = None if region is None else Region.of(region)
    deepest = fixed if isinstance(fixed, float) else 0.0
    survey = LocationProblem.of(setting, readings, sites, (model_error, pick_error), area, depths, deepest)
    depth = None if fixed is None else np.broadcast_to(fixed, len(readings.events))
    if depth is not None and depths is None:
        survey.times.bounds[:, 2] = survey.times.reach[:, 2]
    arrivals, fit = survey.locate(loss, depth)
    events, residuals = catalogue(readings, sites, arrivals, fit, survey.frame)
    if depth is None:
        for flag, limit in zip(("at the top", "at the bottom"), survey.times.bounds[:, 2], strict=True):
            events.loc[(events["depth"] - limit).abs() < 1e-3, "flags"] = flag
    _report(events)
    result = Result(
        _summary(events, residuals),
        {"events": events, "residuals": residuals},
        citations=[_GEIGER, *setting.citations],
    )
    if (events["status"] == LOCATED).any():
        heard = Stations(sites.table.iloc[np.unique(arrivals.station)])
        result.figures["events"] = partial(_figure, events, heard)
    result.files["events.xml"] = partial(_write_quakeml, readings, events, residuals)
    return save_result(result, output)


def _report(events: pd.DataFrame) -> None:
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
    located, used = events[events["status"] == LOCATED], residuals["status"].isin(["used", "outlier"])
    return {
        "events": len(events),
        "located": len(located),
        "picks": len(residuals),
        "picks_used": int(used.sum()),
        "outliers": int((residuals["status"] == "outlier").sum()),
        "picks_at_unknown_stations": int((residuals["status"] == UNKNOWN_STATION).sum()),
        "unknown_stations": sorted(residuals["station"][residuals["status"] == UNKNOWN_STATION].unique()),
        "rms": np.sqrt((residuals["residual"][used] ** 2).mean()),
        "median_gap": located["gap"].median(),
        "median_ellipse_major": located["ellipse_major"].median(),
        "median_depth_sigma": located["depth_sigma"].median(),
    }


def _figure(events: pd.DataFrame, stations: Stations) -> Any:
    from geocrust.figures.events import events_figure

    return events_figure(events, stations)


def _write_quakeml(picks: Picks, events: pd.DataFrame, residuals: pd.DataFrame, path: Path) -> None:
    fitted = {name: residuals[name] for name in ("residual", "distance", "azimuth")}
    table = picks.table.assign(**fitted, used_weight=residuals["weight"])
    create(Format, "quakeml").write(Picks(events, table), path, Export())
