"""A whole run, and the tables and figures that it gives."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geocrust import Context, Result, note, warn
from geocrust.inverse import LOCATED, catalogue, fit_at, hypocentre_errors, relocate, robust_sigma
from geocrust.plugins.inversions.dd import DoubleDifference
from geocrust.plugins.inversions.dd.noise import KINDS, OUTLIER
from geocrust.plugins.inversions.dd.preparation import Study, prepare
from geocrust.plugins.inversions.dd.relocation import Errors, Relocation

_CITATIONS = [
    "Waldhauser and Ellsworth (2000), A double-difference earthquake location algorithm: method and application "
    "to the northern Hayward fault, California, Bull. Seismol. Soc. Am. 90, 1353–1368."
]
_METHODS = ("catalogue", "correlation")
_CAPTIONS = {
    "map": "The events before and after their relocation.",
    "cluster": "One cluster before and after: a map, and sections along and across its best-fitting plane.",
    "residuals": "The residuals of the differential times. Humps away from zero are cycle skips.",
}
_DRAWN = 3  # clusters
_PLANE = 10  # the fewest events to which a plane is fitted
_TOUCHING = 1e-3  # km
_MANY_OUTLIERS = 0.25
_DOUBTFUL_MODEL = 10.0  # per cent


def run_relocation(options: DoubleDifference, context: Context) -> Result:
    study = prepare(options)
    linked = study.cluster >= 0
    note(
        f"{len(study.differences):,} differential times link {linked.sum():,} of {len(linked):,} events "
        f"in {study.clusters:,} cluster{'s' * (study.clusters > 1)}."
    )
    relocation = Relocation(study, context.seed)
    relocation.run(options.iterations, options.adjust_model)
    errors = relocation.errors()

    events, residuals = _catalogue(study, relocation, errors)
    tables = {
        "events": events,
        "residuals": residuals,
        "clusters": _clusters(study, relocation, errors),
        "differential_residuals": _by_station(study, relocation),
        "velocities": _velocities(study, relocation, errors),
        "iterations": pd.DataFrame(relocation.history),
    }
    result = Result(_summary(study, relocation, errors, events), tables, citations=list(_CITATIONS))
    _add_figures(result, study, relocation)
    _report(result, relocation)
    _describe(result)
    return result


def _catalogue(study: Study, relocation: Relocation, errors: Errors) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`events.csv` and `residuals.csv`. An event that is not linked is located by its own picks, if it can be."""
    linked, times = relocation.linked, relocation.times
    hypocentres = relocation.hypocentres
    status = np.where(linked, LOCATED, study.alone.status)
    covariance = errors.relative.copy()
    if len(rest := np.flatnonzero(~linked & (status == LOCATED))):
        own = study.arrivals.take(rest)
        alone = hypocentre_errors(times, own, relocate(times, own, study.alone.hypocentres[rest]))[0]
        hypocentres[rest] = alone.hypocentres
        covariance[rest] = alone.covariance
    fit = replace(fit_at(times, study.arrivals, hypocentres, status), covariance=covariance)
    events, residuals = catalogue(study.picks, study.stations, study.arrivals, fit, study.frame)
    events["status"] = study.status

    at_edge = np.abs(fit.hypocentres[:, None, :3] - times.bounds) < _TOUCHING
    events.loc[at_edge.any(axis=(1, 2)), "flags"] = "at the edge of the model"
    events.loc[at_edge[:, 0, 2], "flags"] = "at the top"
    events["cluster"] = study.cluster + 1
    data, now = relocation.data, relocation.now
    for correlated, method in enumerate(_METHODS):
        used = (now.noise.robust > OUTLIER) & (now.noise.kind // 2 == correlated)
        count, squares = (
            np.bincount(data.event, data.at_rays(values), len(events))
            for values in (used, used * now.residual**2)
        )
        events[f"{method}_times"] = count.astype(int)
        events[f"{method}_rms"] = np.sqrt(squares / np.where(count > 0, count, np.nan)).round(5)
    events["shift"] = np.linalg.norm(fit.hypocentres[:, :3] - study.start[:, :3], axis=1).round(4)
    return events, residuals


def _clusters(study: Study, relocation: Relocation, errors: Errors) -> pd.DataFrame:
    """Each cluster's mean position with its absolute error, and its best-fitting plane."""
    linked = relocation.linked
    points = pd.DataFrame(relocation.hypocentres[linked, :3]).groupby(study.cluster[linked])
    centre = points.mean().to_numpy()
    lon, lat = study.frame.lonlat(centre)
    table = pd.DataFrame({"cluster": np.arange(study.clusters) + 1, "events": points.size().to_numpy()})
    table = table.assign(lon=lon.round(6), lat=lat.round(6), depth=centre[:, 2].round(4))
    sigma = np.sqrt(errors.absolute.diagonal(axis1=1, axis2=2))
    anchored = np.isin(np.arange(study.clusters), relocation.now.anchors.cluster)
    table[["east_sigma", "north_sigma", "depth_sigma", "time_sigma"]] = np.where(
        anchored[:, None], sigma, np.nan
    ).round(4)

    planes = np.full((study.clusters, 4), np.nan)
    north = np.degrees(study.frame.north(lon, lat))
    for cluster in np.flatnonzero(table["events"] >= _PLANE):
        own = study.cluster == cluster
        strike, dip, scatter = _plane(relocation.hypocentres[own, :3])
        planes[cluster] = (strike - north[cluster]) % 360, dip, scatter, _plane(study.start[own, :3])[2]
    table[["strike", "dip"]] = planes[:, :2].round(1)
    table[["scatter", "scatter_start"]] = planes[:, 2:].round(4)
    return table


def _plane(points: np.ndarray) -> tuple[float, float, float]:
    """The strike from the y axis and the dip (degrees) of the best-fitting plane, and the robust scatter about it."""
    offset = points - points.mean(axis=0)
    normal = np.linalg.eigh(offset.T @ offset)[1][:, 0]
    east, north, down = normal if normal[2] < 0 else -normal  # it points up, and leans the way of the dip
    strike = np.degrees(np.arctan2(east, north)) - 90
    distance = offset @ normal
    return strike % 360, np.degrees(np.arccos(min(-down, 1))), robust_sigma(distance - np.median(distance))


def _by_station(study: Study, relocation: Relocation) -> pd.DataFrame:
    """The differential times of each station, wave and method, with their outliers and the others' RMS."""
    data, now = relocation.data, relocation.now
    row = (len(KINDS) * data.station)[data.first] + now.noise.kind
    used = now.noise.robust > OUTLIER
    count, inliers, squares = (np.bincount(row, values) for values in (None, used, used * now.residual**2))
    rows = np.flatnonzero(count)
    station, kind = np.divmod(rows, len(KINDS))
    return pd.DataFrame(
        {
            "station": study.stations.table["station"].to_numpy()[station],
            "phase": np.array(["P", "S"])[kind % 2],
            "method": np.array(_METHODS)[kind // 2],
            "times": count[rows],
            "outliers": (count - inliers)[rows].astype(int),
            "rms": np.sqrt(squares / np.where(inliers > 0, inliers, np.nan))[rows].round(5),
        }
    )


def _velocities(study: Study, relocation: Relocation, errors: Errors) -> pd.DataFrame:
    """The change that was made to the velocities, and their remaining error, in per cent."""
    times = relocation.times
    sigma = np.sqrt(errors.velocities.diagonal()[:-1]).reshape(times.at_nodes.shape)
    table = pd.DataFrame({"depth": times.depth})
    for wave in np.unique(study.differences.wave):
        name = ("dvp", "dvs")[wave]
        table[name] = 100 * np.expm1(-times.at_nodes[wave])
        table[f"{name}_sigma"] = 100 * sigma[wave]
    return table.round(3) + 0.0


def _summary(study: Study, relocation: Relocation, errors: Errors, events: pd.DataFrame) -> dict[str, Any]:
    now, linked = relocation.now, events[relocation.linked]
    summary: dict[str, Any] = {"events": len(events), "located": len(linked), "clusters": study.clusters}
    for correlated, method in enumerate(_METHODS):
        own = now.noise.kind // 2 == correlated
        if (used := own & (now.noise.robust > OUTLIER)).any():
            summary[f"{method}_times"] = int(own.sum())
            summary[f"{method}_outliers"] = int(own.sum() - used.sum())
            summary[f"{method}_rms_start"] = float(np.sqrt(np.mean(relocation.first_residual[used] ** 2)))
            summary[f"{method}_rms"] = float(np.sqrt(np.mean(now.residual[used] ** 2)))
    last = relocation.history[-1]
    return summary | {
        **{key: value for key, value in last.items() if key.startswith("error")},
        "slowness_error": errors.slowness,
        "model_smoothed": float(relocation.times.correction[-1]),
        "median_horizontal_sigma": float(np.hypot(linked["east_sigma"], linked["north_sigma"]).median()),
        "median_depth_sigma": float(linked["depth_sigma"].median()),
        "iterations": last["iteration"],
    }


def _report(result: Result, relocation: Relocation) -> None:
    events, summary = result.tables["events"], result.summary
    if len(failed := events["status"][~relocation.linked].value_counts()):
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in failed.items())
        warn(
            f"{failed.sum():,} of {len(events):,} events are not relocated: {reasons}. "
            "They keep their rows, with the location of their own picks where those give one."
        )
    if (bound := events["flags"].str.startswith("at the") & relocation.linked).any():
        warn(f"{bound.sum():,} events are held at the top or the edge of the model; `flags` marks them.")
    if not relocation.settled:
        warn(f"events still move after {summary['iterations']} steps. Raise --iterations.")
    for method in _METHODS:
        if (
            share := summary.get(f"{method}_outliers", 0) / summary.get(f"{method}_times", 1)
        ) > _MANY_OUTLIERS:
            warn(f"{share:.0%} of the {method} times are outliers. differential_residuals.csv says where.")
    change = result.tables["velocities"].filter(regex="^dv[ps]$").to_numpy()
    if change.any():
        report = warn if np.abs(change).max() > _DOUBTFUL_MODEL else note
        report(
            f"The events are relocated in velocities from {change.min():+.1f} to {change.max():+.1f} % off the "
            f"model's, with {summary['model_smoothed']:.0%} of its detail smoothed away: see velocities.csv. "
            "--no-adjust-model keeps the model as it is."
        )


def _describe(result: Result) -> None:
    """The words of the report."""
    summary, largest = result.summary, result.tables["clusters"].iloc[0]
    clusters = "in one cluster"
    if summary["clusters"] > 1:
        clusters = f"in {summary['clusters']:,} clusters, of which the largest holds {largest['events']:,.0f}"
    result.findings = [
        f"{summary['located']:,} of {summary['events']:,} events are relocated, {clusters}.",
        f"Within its cluster, a usual event is known to {1000 * summary['median_horizontal_sigma']:.0f} m sideways "
        f"and {1000 * summary['median_depth_sigma']:.0f} m in depth. Where each cluster lies is known less well: "
        "see clusters.csv.",
    ]
    if np.isfinite(largest["scatter"]):
        result.findings.append(
            f"The largest cluster scatters {1000 * largest['scatter']:.0f} m about a plane with strike "
            f"{largest['strike']:.0f}° and dip {largest['dip']:.0f}°; at the start it was "
            f"{1000 * largest['scatter_start']:.0f} m."
        )
    result.captions = {key: _CAPTIONS[key.partition("_")[0]] for key in result.figures}
    result.labels = {
        "located": "Events relocated",
        "slowness_error": "Relative error of the rays' slowness at the source",
        "model_smoothed": "Share of the model's detail that is smoothed away",
        "median_horizontal_sigma": "Median relative error, sideways (km)",
        "median_depth_sigma": "Median relative error in depth (km)",
        **{f"error_{kind}": f"Error of a {kind[:-2]} time of {kind[-1].upper()} (s)" for kind in KINDS},
        **{f"{method}_rms": f"RMS of the {method} times (s)" for method in _METHODS},
        **{f"{method}_rms_start": f"RMS of the {method} times at the start (s)" for method in _METHODS},
    }


def _add_figures(result: Result, study: Study, relocation: Relocation) -> None:
    events, now = result.tables["events"], relocation.now
    heard = study.stations.table.iloc[np.unique(study.differences.station)]
    before = np.column_stack([*study.frame.lonlat(study.start), study.start[:, 2]])
    result.figures["map"] = partial(_figure, "map_figure", before, events, heard)
    for row in result.tables["clusters"].head(_DRAWN).itertuples():
        own = study.cluster == row.cluster - 1
        if row.cluster == 1 or row.events >= _PLANE:
            points = study.start[own, :3], relocation.hypocentres[own, :3]
            title = f"Cluster {row.cluster}: {row.events:,} events about {row.lon:.3f}°, {row.lat:.3f}°"
            strike = _plane(points[1])[0]
            result.figures[f"cluster_{row.cluster}"] = partial(
                _figure, "cluster_figure", *points, strike, title
            )
    residuals = {}
    for correlated, method in enumerate(_METHODS):
        if len(rows := np.flatnonzero(now.noise.kind // 2 == correlated)):
            rows = rows[:: len(rows) // 200_000 + 1]
            residuals[method] = relocation.first_residual[rows], now.residual[rows]
    result.figures["residuals"] = partial(_figure, "residuals_figure", residuals)


def _figure(name: str, *arguments: Any) -> Any:
    """A figure of `figures`, which is imported only if one is drawn."""
    from geocrust.plugins.inversions.dd import figures

    return getattr(figures, name)(*arguments)
