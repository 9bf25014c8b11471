"""A whole run: the inversion, its sweep and its tests, and the tables, model and figures that they give."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geocrust import Context, Model, Result, note, warn
from geocrust.inverse import LOCATED, Locations, catalogue, fit_summary, hypocentre_errors
from geocrust.plugins.inversions.tomo import Tomo
from geocrust.plugins.inversions.tomo.choice import choose_regularisation
from geocrust.plugins.inversions.tomo.differential import some_arrivals
from geocrust.plugins.inversions.tomo.errors import Misses
from geocrust.plugins.inversions.tomo.iteration import Inverter, Outcome
from geocrust.plugins.inversions.tomo.moho import moho_table
from geocrust.plugins.inversions.tomo.nodes import VELOCITIES, changed_model
from geocrust.plugins.inversions.tomo.preparation import prepare
from geocrust.plugins.inversions.tomo.problem import OUTSIDE, Tomography
from geocrust.plugins.inversions.tomo.resolution import read_tests, resolution_test

_CITATIONS = [
    "Papazachos (1998), Crustal P- and S-velocity structure of the Serbomacedonian Massif (Northern Greece) "
    "obtained by non-linear inversion of traveltimes, Geophys. J. Int. 134, 25–39.",
    "Paige and Saunders (1982), LSQR: an algorithm for sparse linear equations and sparse least squares, "
    "ACM Trans. Math. Software 8, 43–71.",
]
_DIFFERENTIAL = (
    "Zhang and Thurber (2003), Double-difference tomography: the method and its application to the Hayward fault, "
    "California, Bull. Seismol. Soc. Am. 93, 1875–1889."
)
_LABELS = {
    "share_p": "Share of the gain in fit that Vp alone would give",
    "share_s": "Share of the gain in fit that Vs alone would give",
    "pick_error": "Error of a P and an S pick (s)",
    "depths": "Top and bottom (km)",
    "smoothing": "Smoothing, sideways and in depth (km)",
    "spacing": "Spacing of the nodes (km)",
    "vertical_spacing": "Vertical spacing of the nodes (km)",
    "nodes_resolved_p": "Nodes with enough P rays",
    "nodes_resolved_s": "Nodes with enough S rays",
    "median_dvp_sigma": "Median error of resolved Vp (%)",
    "median_dvs_sigma": "Median error of resolved Vs (%)",
}
_CAPTIONS = {
    "slices": "Maps at the best-resolved depths. Grey is where too few rays pass.",
    "sections": "Sections along and across the trend of the events, on the lines of the first map.",
    "coverage": "The velocities' errors, and the length and the number of the rays about each node.",
    "convergence": "The misfit and the size of the change, by LSQR step and by iteration.",
    "tradeoff": "The misfit against the size of the change, for each damping.",
    "moho": "The depth at which resolved Vp rises to the mantle's, and its error.",
}
_SLICES = 4


def run_tomography(options: Tomo, context: Context) -> Result:
    choice = None
    if options.choose:
        options, choice = choose_regularisation(options, context)
    study = prepare(options, context.seed)
    tests = read_tests(options.test, study)
    inverter = Inverter(study, options)
    outcome = inverter.run(context)
    resolved = outcome.resolved
    result = _main_result(
        study, options, outcome, inverter.misses(outcome, context.seed) if options.draws else None
    )
    if choice is not None:
        result.tables["choice"] = choice

    if options.sweep:
        rows = []
        for damping in sorted({options.damping, *options.sweep}):
            other = outcome
            if damping != options.damping:
                inverter = Inverter(study, options.model_copy(update={"damping": damping}))
                other = inverter.run(context, f"damping-{damping:g}", f"λ = {damping:g}: ")
            change = study.percent(other.last.state.slowness)[resolved]
            scores = {key: value for key, value in other.history.iterations[-1].items() if "rms" in key}
            rows.append(
                {"damping": damping, "model_norm": np.sqrt(np.sum(change**2) / max(len(change), 1)), **scores}
            )
        result.tables["tradeoff"] = pd.DataFrame(rows)
        result.figures["tradeoff"] = partial(_figure, "tradeoff_figure", result.tables["tradeoff"])

    for kind, anomaly in tests.items():
        model, scores = resolution_test(kind, anomaly, study, options, outcome, context)
        result.datasets[kind] = model
        result.summary |= scores
        names = [name for name in model.field_names if name.startswith("d")]
        sizes = np.abs([model.layers[0].fields[name].values for name in names if name.endswith("_true")])
        put_in = sizes.max(axis=(0, 2, 3)) > 0.25 * sizes.max()
        _add_views(result, f"{kind}_", model, names, study, resolved & put_in[:, None, None])
    _describe(result)
    return result


def _main_result(study: Tomography, options: Tomo, outcome: Outcome, misses: Misses | None) -> Result:
    state, nodes, resolved = outcome.last.state, study.nodes, outcome.resolved
    waves = np.unique(study.arrivals.wave)
    extras = {}
    for wave, name in enumerate(VELOCITIES[: len(study.slowness)]):
        extras[f"hits_{name[1]}"] = outcome.hits[wave]
        extras[f"ray_density_{name[1]}"] = outcome.density[wave]
        extras[f"{name}_resolved"] = 1.0 * resolved[wave]
    model = changed_model(
        study.start, nodes, state.slowness, extras, None if misses is None else misses.sigma
    )
    if misses is not None:
        samples = np.moveaxis(misses.slowness, -1, 1)[: len(study.slowness)]
        model = model.with_perturbations(
            nodes.grid, nodes.depth, **dict(zip(VELOCITIES, samples, strict=False))
        )
    events, residuals, learnt = _catalogue(study, outcome, misses)
    iterations, steps = pd.DataFrame(outcome.history.iterations), pd.DataFrame(outcome.history.steps)
    moho = moho_table(model, nodes, *options.moho_range)

    summary = _summary(study, outcome, fit_summary(events, residuals)) | {"damping": options.damping} | learnt
    for wave in waves:
        if misses is not None and resolved[wave].any():
            relative = misses.sigma[wave][resolved[wave]] / study.node_slowness[wave][resolved[wave]]
            summary[f"median_d{VELOCITIES[wave]}_sigma"] = float(100 * np.median(relative))
    result = Result(summary, citations=_CITATIONS + [_DIFFERENTIAL] * (not study.is_pick.all()))
    result.datasets["model"] = model
    result.tables = {
        "iterations": iterations,
        "delays": _delays(study, outcome),
        "events": events,
        "residuals": residuals,
        "moho": moho.drop(columns="at_interface").dropna(),
        "lsqr": steps.reindex(columns=["iteration", "step", "rms_weighted", "norm_p", "norm_s"]),
    }
    names = [name for wave in waves for name in (VELOCITIES[wave], f"d{VELOCITIES[wave]}")]
    _add_views(result, "", model, names + ["vpvs"] * (len(waves) == 2), study, resolved)
    coverage = [f"{VELOCITIES[wave]}_sigma" for wave in waves if misses is not None]
    coverage += [f"{name}_{'ps'[wave]}" for wave in waves for name in ("ray_density", "hits")]
    depths = _slice_depths(study, resolved)
    result.figures["coverage"] = partial(
        _figure, "slices_figure", model, coverage, depths, model.region, events[:0], study.used_stations
    )
    result.figures["convergence"] = partial(_figure, "convergence_figure", iterations, result.tables["lsqr"])
    if moho["moho"].notna().any():
        maps = (
            moho[name].to_numpy().reshape(nodes.grid.shape) for name in ("lon", "lat", "moho", "moho_sigma")
        )
        result.figures["moho"] = partial(_figure, "moho_figure", *maps, model.region)
    _warn(study, options, outcome, moho, result.summary)
    return result


def _describe(result: Result) -> None:
    """The words of the report."""
    summary = result.summary
    result.findings = [
        f"The 3-D model takes the RMS residual of {summary['picks_used']:,} picks from {summary['rms_start']:.3g} "
        f"to {summary['rms']:.3g} s.",
        f"Enough P rays pass {summary['nodes_resolved_p']:,} of its {summary['nodes']:,} nodes; elsewhere it is "
        "little more than the start.",
    ]
    if "median_dvp_sigma" in summary:
        result.findings.append(
            f"At those nodes, the usual error of Vp is {summary['median_dvp_sigma']:.1f} %."
        )
    if "holdout_rms" in summary:
        result.findings.append(
            f"On picks that it has not seen, the RMS goes from {summary['holdout_rms_start']:.3f} to "
            f"{summary['holdout_rms']:.3f} s."
        )
    result.captions = {key: _CAPTIONS[key.rpartition("_")[2]] for key in result.figures}
    result.labels = dict(_LABELS)


def _warn(
    study: Tomography, options: Tomo, outcome: Outcome, moho: pd.DataFrame, summary: dict[str, Any]
) -> None:
    if moho["at_interface"].any():
        warn(
            f"under {moho['at_interface'].sum()} nodes, Vp jumps through --moho-range at a fixed interface of the "
            "starting model, so moho.csv leaves them out. --no-interfaces lets the Moho move."
        )
    elif moho["moho"].isna().all():
        note(
            "No resolved Vp passes through {:g}–{:g} km/s, so moho.csv is empty.".format(*options.moho_range)
        )
    if not outcome.resolved.any():
        warn(f"no node is passed by {options.min_hits} rays. Use more picks, or a wider --spacing.")
    if summary.get("holdout_rms", 0) > summary.get("holdout_rms_start", np.inf):
        warn("the held-out picks fit worse than at the start: the model fits noise. Raise --damping.")
    if (bound := study.limits.reached(outcome.last.state.slowness)).any():
        warn(
            f"{bound.sum():,} nodes are held at the bounds on velocity. Check the picks, or raise --damping."
        )


def _catalogue(
    study: Tomography, outcome: Outcome, misses: Misses | None
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """`events.csv`, `residuals.csv` and the errors learnt from them, with a warning of events that are not located."""
    last, picks = outcome.last, np.flatnonzero(study.is_pick)
    by_arrival = {name: getattr(last.fit, name)[picks] for name in ("residual", "weight", "time", "gradient")}
    arrivals, held_out = some_arrivals(last.arrivals, picks), study.held_out[picks]
    fit: Locations = replace(last.fit, **by_arrival)
    changes = None if misses is None else misses.times[picks].astype(float)
    fit, errors = hypocentre_errors(outcome.times, arrivals, fit, "l2", model_changes=changes, fitted=True)
    note(f"Learnt from the residuals: {errors}.")

    outlier = (fit.weight > 0) & ~last.used[picks]
    fit = replace(fit, weight=fit.weight * last.state.outlier_weight[picks])
    arrivals = replace(arrivals, sigma=np.where(held_out, np.inf, outcome.sigma[picks]))
    events, residuals = catalogue(study.picks, study.stations, arrivals, fit, study.mesh.frame)
    events.loc[events["depth"] < study.mesh.bounds[0, 2] + 1e-3, "flags"] = "at the top"
    residuals.loc[arrivals.row[outlier], "status"] = "outlier"
    residuals.loc[arrivals.row[held_out & np.isfinite(fit.residual)], "status"] = "held out"
    start = pd.Series(outcome.first.fit.residual[picks].round(5), arrivals.row)
    residuals.insert(residuals.columns.get_loc("status") + 1, "residual_start", start)
    failed = events["status"][events["status"] != LOCATED].value_counts()
    if len(failed):
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in failed.items())
        remedy = " A larger --region or --depths takes more in." if OUTSIDE in failed else ""
        warn(f"{failed.sum():,} of {len(events):,} events are not located: {reasons}.{remedy}")
    return events, residuals, errors.summary()


def _summary(study: Tomography, outcome: Outcome, counts: dict[str, Any]) -> dict[str, Any]:
    resolved = outcome.resolved
    first, last = outcome.history.iterations[0], outcome.history.iterations[-1]
    summary: dict[str, Any] = {}
    for key in (key for key in first if "rms" in key):
        summary |= {f"{key}_start": first[key], key: last[key]}
    scored = np.isfinite(outcome.last.fit.residual)
    return summary | {
        **outcome.history.shares,
        "iterations": last["iteration"],
        **{key: value for key, value in counts.items() if key != "rms"},
        "picks_held_out": int(np.sum(scored & study.held_out)),
        "pick_error": outcome.pick_error,
        "region": list(study.start.region),
        "depths": study.nodes.depth[[0, -1]],
        "spacing": study.nodes.steps[0],
        "vertical_spacing": study.nodes.steps[1],
        "smoothing": study.smoothing,
        "nodes": resolved[0].size,
        "nodes_resolved_p": int(resolved[0].sum()),
        "nodes_resolved_s": int(resolved[1].sum()),
    }


def _delays(study: Tomography, outcome: Outcome) -> pd.DataFrame:
    stations, arrivals = study.stations.table, study.arrivals
    used = outcome.last.used & study.is_pick
    delays = outcome.last.state.delays[:, : len(stations)]
    table = stations[["station"]].assign(delay_p=delays[0], delay_s=delays[1])
    for wave, name in enumerate(("picks_p", "picks_s")):
        table[name] = np.bincount(arrivals.station[used & (arrivals.wave == wave)], minlength=len(stations))
    return table.join(stations.filter(["network", "lon", "lat", "elevation", "sensor_codes"]))


def _add_views(
    result: Result, prefix: str, model: Model, names: list[str], study: Tomography, resolved: np.ndarray
) -> None:
    """Slices and sections of a model's fields."""
    events, region = result.tables["events"].dropna(subset="depth"), study.start.region
    lines, depth = _section_lines(study, events), study.nodes.depth
    result.figures[f"{prefix}slices"] = partial(
        _figure,
        "slices_figure",
        model,
        names,
        _slice_depths(study, resolved),
        region,
        events,
        study.used_stations,
        lines,
    )
    deepest = max(depth[resolved.any(axis=(0, 2, 3))].max(initial=depth[0]), events["depth"].quantile(0.99))
    bottom = min(deepest + 2 * study.nodes.steps[1], depth[-1])
    result.figures[f"{prefix}sections"] = partial(
        _figure, "sections_figure", model, names, lines, bottom, events, study.nodes.steps[0]
    )


def _slice_depths(study: Tomography, resolved: np.ndarray) -> np.ndarray:
    """A few levels of nodes, spread over those that are best resolved."""
    counts = resolved.sum(axis=(0, 2, 3))
    levels = study.nodes.depth[counts >= 0.2 * counts.max()]
    return np.unique(levels[((np.arange(_SLICES) + 0.5) / _SLICES * len(levels)).astype(int)]).round(3)


def _section_lines(study: Tomography, events: pd.DataFrame) -> list[Any]:
    """Two lines through the middle of the epicentres, along and across their trend, as far as the region goes."""
    projection, x, y = study.nodes.grid.projection, study.nodes.grid.x, study.nodes.grid.y
    epicentres = np.column_stack(projection.forward(events["lon"], events["lat"]))
    middle = np.median(epicentres, axis=0)
    offsets = epicentres - middle
    lines = []
    for direction in np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]:
        eastward = direction if direction[0] >= 0 else -direction
        along = np.linspace(-1, 1, 801) * np.hypot(np.ptp(x), np.ptp(y))
        lon, lat = projection.inverse(*(middle + along[:, None] * eastward).T)
        inside = np.flatnonzero(study.nodes.grid.contains(lon, lat))
        lines.append(tuple((float(lon[k]), float(lat[k])) for k in inside[[0, -1]]))
    return lines


def _figure(name: str, *arguments: Any) -> Any:
    """A figure of `figures.tomography`, which is imported only if one is drawn."""
    from geocrust.plugins.inversions.tomo import figures as tomography

    return getattr(tomography, name)(*arguments)
