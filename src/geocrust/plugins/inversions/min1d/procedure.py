"""The whole procedure: the starts, the choice among them, the tests and the result."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geocrust import Profile, Result, listing, note, parallel_map, warn
from geocrust.inverse import LOCATED, fit_summary, robust_sigma
from geocrust.plugins.inversions.min1d import Minimum1D, search, stability, tables, velest
from geocrust.plugins.inversions.min1d.appraisal import Appraisal, appraise
from geocrust.plugins.inversions.min1d.inputs import TOO_FEW, Inputs
from geocrust.plugins.inversions.min1d.iteration import Solution, locate, plain_rms, restore_unsampled
from geocrust.plugins.inversions.min1d.problem import WAVES, State

_RAJH = (
    "Rajh, G., Stipčević, J., Živčić, M., Herak, M., Gosar, A. and the AlpArray Working Group (2022). "
    "One-dimensional velocity structure modeling of the Earth's crust in the northwestern Dinarides. "
    "Solid Earth 13, 177–203."
)
_KISSLING = (
    "Kissling, E., Ellsworth, W. L., Eberhart-Phillips, D. and Kradolfer, U. (1994). Initial reference models in "
    "local earthquake tomography. Journal of Geophysical Research 99, 19635–19646."
)
_LABELS = {
    "picks_repeated": "Picks that repeat a phase",
    "reference": "Reference station",
    "redundancy": "Picks that count as one independent datum",
    "unsampled_layers": "Tops of the layers that no ray enters (km)",
    "suspect_clocks": "Stations with a likely clock fault",
    "rms_velest_start": "RMS as VELEST gives it, at the start (s)",
    "rms_velest": "RMS as VELEST gives it (s)",
    "instability": "Change of the velocities in the tests (km/s)",
    "blast_epicentre": "Mean mislocation of the blasts' epicentres (km)",
    "blast_hypocentre": "Mean mislocation of the blasts (km)",
    "blast_epicentre_start": "Mean mislocation of the blasts' epicentres at the start (km)",
    "blast_hypocentre_start": "Mean mislocation of the blasts at the start (km)",
}
_CAPTIONS = {
    "model": "The velocities with their standard errors, beside the start. No ray enters the hatched layers.",
    "delays": "Each station's delay. A late station stands on slower rock than the model's.",
    "residuals": "The residuals against distance, at the start and at the end. A trend points to a wrong layer.",
    "convergence": "The misfit at each iteration. It should level off.",
    "rays": "Up to 500 of the rays, in map and sections. Layers that none enters are not resolved.",
    "events": "The final epicentres with the stations, and the hypocentres in section.",
    "velocity_tests": "Inversions from velocities that are too high and too low. Well-resolved layers come back.",
    "shift_tests": "How far each event lies from its hypocentre after being shifted, and after a new inversion.",
    "blasts": "Where the blasts are located, relative to their known positions.",
}
_SUSPECT_LAG = 0.5  # s
_ODD_DELAY = 5.0  # times the scatter of the stations' delays
_CLOCK_SHIFT = 0.3  # s, of P and S alike
_HUGE_DELAY = np.array([[2.0], [3.5]])  # s, of P and of S: more than a deep basin gives
_UNSETTLED = 0.05  # km/s in the last iteration


def run(options: Minimum1D, seed: int) -> Result:
    control = None
    if options.velest is not None:
        given = {name: getattr(options, name) for name in options.model_fields_set}
        given = {name: value for name, value in given.items() if value is not None}
        merged, control = velest.read_run(options.velest, given)
        options = Minimum1D.checked(merged, options.velest)
    inputs = Inputs(options, control)
    problem, settings, others = inputs.data.problem, inputs.settings, inputs.others()
    catalogue = inputs.data if inputs.catalogue is None else inputs.dataset(inputs.catalogue)
    blasts = None if inputs.blasts is None else inputs.dataset(inputs.blasts)

    first = _first_state(inputs)
    starts = search.starting_models(problem, inputs.velocities, options.starts, seed)
    cascade = len(starts) > 1 if options.cascade is None else options.cascade
    cascade &= len(problem.waves) == 2 and not problem.tied_vpvs
    invert = partial(search.run_start, problem, settings, cascade, inputs.reference)
    states = [first._replace(velocity=velocity) for velocity in starts]
    solutions = list(parallel_map(invert, states, label="Starts" * (len(starts) > 1), remote=True))

    choice = search.choose(problem, settings, seed, solutions, catalogue.problem, catalogue.hypocentres)
    start, solution = states[choice.best], solutions[choice.best]
    if choice.best >= len(inputs.velocities):  # where no ray goes, the user's velocities beat random ones
        parent = inputs.velocities[choice.best % len(inputs.velocities)]
        solution = solution._replace(state=restore_unsampled(problem, settings, solution.state, parent))
    found, ensemble = (
        appraise(problem, settings, solution.state),
        np.array([s.state.velocity for s in solutions]),
    )
    layers = tables.layer_table(inputs, start.velocity, solution.state, found, ensemble, others)
    events, residuals, errors = tables.event_tables(inputs, solution.state, found)
    before = problem.linearise(first).residual
    result = Result(
        _summary(inputs, solution, found, before, events, residuals), citations=[_KISSLING, _RAJH]
    )
    result.tables = {
        "model": tables.model_table(inputs, layers, found),
        "layers": layers,
        "delays": tables.delay_table(inputs, solution.state, found),
        "events": events,
        "residuals": residuals,
        "convergence": pd.DataFrame(solution.history).round(6),
    }
    result.files["covariance.csv"] = partial(tables.write_covariance, inputs, found)
    result.summary |= errors.summary()
    if errors.source == "learnt":
        note(f"Learnt from the residuals: {errors}.")
    result.summary["suspect_clocks"] = _suspect_clocks(inputs, solution.state)
    _warn(inputs, solution, found, events)
    _describe(result, problem.top, found)
    result.labels |= errors.labels()

    used = problem.used
    distance = residuals["distance"].to_numpy()[inputs.data.arrivals.row[used]]
    misfits = problem.wave[used], distance, before[used], found.linear.residual[used]
    _draw(result, "model", layers, problem.waves, ensemble, others)
    _draw(result, "delays", result.tables["delays"], problem.waves, result.summary["reference"])
    _draw(result, "residuals", *misfits)
    _draw(result, "convergence", result.tables["convergence"], choice.table)
    _draw(result, "events", events, inputs.stations)
    final = Profile.layered(problem.top, vp=solution.state.velocity[problem.waves[0]])
    ends = inputs.data.arrivals.event[used], inputs.data.arrivals.station[used]
    _draw(result, "rays", events, inputs.stations, final, *ends, options.flat)
    if choice.table is not None:
        _add_search(result, choice, problem.top, starts, ensemble)
    if options.tests:
        trials = (
            choice.trials or search.run_tests(problem, settings, seed, [(solution.state, solution.centre)])[0]
        )
        result.tables["tests"] = stability.differences(problem, solution.state, trials, found.resolved).round(
            5
        )
        result.summary["instability"] = stability.instability(solution.state, trials, found.resolved)
        _draw(result, "velocity_tests", problem.top, problem.waves, solution.state, trials[:2])
        _draw(
            result, "shift_tests", np.flatnonzero(stability.moved_events(problem)), solution.state, trials[2:]
        )
    if blasts is not None:
        table = result.tables["blasts"] = tables.blast_table(inputs, blasts, first, solution.state)
        for name in ("epicentre", "hypocentre", "epicentre_start", "hypocentre_start"):
            result.summary[f"blast_{name}"] = table[name].mean()
        _draw(result, "blasts", table)
    return result


def _first_state(inputs: Inputs) -> State:
    """The first starting model, in which the events that came without an origin have been located."""
    state, guessed = inputs.start, inputs.data.guessed
    if not guessed.any() or inputs.velest.get("itrial"):
        return state
    located = locate(inputs.data.problem, inputs.settings, state).hypocentres
    return state._replace(hypocentres=np.where(guessed[:, None], located, state.hypocentres))


def _summary(
    inputs: Inputs,
    solution: Solution,
    found: Appraisal,
    before: np.ndarray,
    events: pd.DataFrame,
    residuals: pd.DataFrame,
) -> dict[str, Any]:
    problem, after = inputs.data.problem, found.linear.residual
    summary = fit_summary(events, residuals) | {
        "picks_repeated": int((residuals["status"] == "repeated").sum()),
        "reference": None if inputs.reference is None else inputs.stations.table["station"][inputs.reference],
        "iterations": sum(row.iteration > 0 for row in solution.history),
        "rms_start": plain_rms(problem, before),
    }
    for wave in problem.waves:
        summary[f"rms_{WAVES[wave].lower()}"] = np.sqrt(
            np.mean(after[problem.used & (problem.wave == wave)] ** 2)
        )
    summary["rms_weighted"] = solution.history[-1].rms_weighted
    if inputs.control:
        summary |= {"rms_velest_start": velest.rms(problem, before), "rms_velest": velest.rms(problem, after)}
    unsampled = (found.rays[problem.waves] == 0).any(axis=0)
    return summary | {"redundancy": found.redundancy, "unsampled_layers": problem.top[unsampled]}


def _describe(result: Result, top: np.ndarray, found: Appraisal) -> None:
    summary = result.summary
    resolved = top[found.resolved.any(axis=0)]
    result.labels |= _LABELS
    result.captions |= _CAPTIONS
    result.findings += [
        f"With {summary['located']:,} events, the layers and station delays take the RMS residual from "
        f"{summary['rms_start']:.3g} to {summary['rms']:.3g} s.",
        f"The picks resolve the layers with tops at {listing([f'{depth:.3g}' for depth in resolved], 20)} km."
        if len(resolved)
        else "The picks resolve no layer well.",
    ]
    if len(resolved) < len(top):
        result.findings.append("The other layers owe much to the starting model; model.csv flags them.")


def _suspect_clocks(inputs: Inputs, state: State) -> list[str]:
    """The stations whose delays are more likely a clock's than the rock's, with a warning.

    Rock delays S more than P, and neither by many seconds. A clock shifts both alike.
    """
    problem = inputs.data.problem
    heard = problem.per_station(problem.used) > 0
    excess = np.full(state.delay.shape, np.nan)
    for wave in problem.waves:
        excess[wave, heard[wave]] = state.delay[wave, heard[wave]] - np.median(state.delay[wave, heard[wave]])
    odd = np.abs(excess) > _ODD_DELAY * np.array([[robust_sigma(row)] for row in excess])
    alike = (np.abs(excess[0]) > _CLOCK_SHIFT) & (np.abs(excess[1] - excess[0]) < np.abs(excess[0]) / 3)
    suspects = np.flatnonzero((odd & (np.abs(excess) > _HUGE_DELAY)).any(axis=0) | (odd[0] & alike))
    names = inputs.stations.table["station"].to_numpy()
    described = []
    for station in suspects:
        shifts = (
            f"{WAVES[wave]} {excess[wave, station]:+.2f} s" for wave in np.flatnonzero(heard[:, station])
        )
        described.append(f"{names[station]} ({', '.join(shifts)})")
    if described:
        warn(
            f"these stations' delays lie so far from the others' that a clock fault is likely: {listing(described)}. "
            "Check their timing and positions. A delay mends only a clock that was wrong by one amount throughout."
        )
    return list(names[suspects])


def _warn(inputs: Inputs, solution: Solution, found: Appraisal, events: pd.DataFrame) -> None:
    problem = inputs.data.problem
    if len(lost := events["event"][events["status"] != LOCATED]):
        warn(
            f"{len(lost):,} of {len(events):,} events have {TOO_FEW}, and are not used: {listing(list(lost))}."
        )
    if count := int((events["flags"] == "at the top").sum()):
        note(f"{count:,} events lie at the least depth, {problem.ceiling:g} km, and are flagged.")
    for wave in problem.waves:
        if len(tops := problem.top[found.rays[wave] == 0]):
            note(
                f"No {WAVES[wave]} ray enters the layers with tops at {listing([f'{t:g}' for t in tops])} km."
            )
    if not found.resolved.any():
        warn("the picks resolve no layer well. Add events, or choose fewer --tops.")
    counts, outliers = (
        problem.per_station(problem.used),
        problem.per_station(found.weight < 0.2 * problem.weight),
    )
    if len(odd := inputs.stations.table["station"][((counts >= 6) & (outliers > counts / 2)).any(axis=0)]):
        warn(f"most P or S picks are outliers at {listing(list(odd))}. Check the clocks and the positions.")
    both = counts.min(axis=0)
    lag = np.diff(solution.state.delay, axis=0)[0] @ both / max(both.sum(), 1)
    if abs(lag) > _SUSPECT_LAG and inputs.reference is not None:
        warn(
            f"S delays differ from P delays by {lag:+.2f} s on average, which trades off with all depths and "
            "the upper layers. This may be a local minimum: try --starts 20."
        )
    last, errors = solution.history[-1], found.velocity_sigma[found.resolved]
    limit = _UNSETTLED
    if last.iteration == inputs.options.iterations[-1] and len(errors):  # it ran out of iterations
        limit = min(np.median(errors), _UNSETTLED)
    if last.velocity_change > limit and not inputs.control:
        warn(
            f"a velocity still changed by {last.velocity_change:.2g} km/s in the last iteration. "
            "See convergence.csv, and raise --iterations."
        )


def _add_search(
    result: Result, choice: search.Choice, top: np.ndarray, starts: list[np.ndarray], ensemble: np.ndarray
) -> None:
    assert choice.table is not None
    result.summary |= {"starts": len(starts), "best_start": choice.best + 1, "reason": choice.reason}
    columns = {"start": np.repeat(np.arange(len(starts)) + 1, len(top)), "top": np.tile(top, len(starts))}
    for ending, velocities in (("", ensemble), ("_start", np.array(starts))):
        columns |= {f"vp{ending}": velocities[:, 0].ravel(), f"vs{ending}": velocities[:, 1].ravel()}
    result.tables |= {"starts": choice.table.round(6), "ensemble": pd.DataFrame(columns).round(5)}


def _draw(result: Result, name: str, *arguments: Any) -> None:
    """Add a figure, which is drawn only if the result is saved."""

    def figure() -> Any:
        from geocrust.plugins.inversions.min1d.figures import FIGURES

        return FIGURES[name](*arguments)

    result.figures[name] = figure
