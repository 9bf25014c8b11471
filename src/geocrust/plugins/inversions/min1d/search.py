"""Many starts, and the choice among the models that they lead to."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust import parallel_map
from geocrust.plugins.inversions.min1d.appraisal import appraise
from geocrust.plugins.inversions.min1d.equations import LEAST_VPVS
from geocrust.plugins.inversions.min1d.iteration import (
    Solution,
    plain_rms,
    prepared,
    relocated,
    run_stage,
    solve,
    weighted_rms,
)
from geocrust.plugins.inversions.min1d.problem import Problem, Settings, State
from geocrust.plugins.inversions.min1d.stability import TESTS, Trial, instability, run_test

_LEADERS = 5  # models that are tested and that relocate the catalogue
_TIE = 0.005  # misfits that differ by less than this part are equal
# The parts by which a random start differs: as a whole, from top to bottom, layer by layer, and in Vp/Vs.
_SHIFT, _TILT, _ROUGHNESS, _RATIO = 0.08, 0.12, 0.025, 0.04


class Choice(NamedTuple):
    """The number (from 0) of the best start, why it is, its tests, and a row for every start."""

    best: int
    reason: str
    trials: list[Trial]
    table: pd.DataFrame | None


def starting_models(problem: Problem, given: Sequence[np.ndarray], count: int, seed: int) -> list[np.ndarray]:
    """The given velocities, then variations of each in turn, which add no low-velocity layer."""
    models, rng = list(given), np.random.default_rng([seed, 0])
    for number in range(len(given), count):
        parent = given[number % len(given)]
        tilt = rng.uniform(-_TILT, _TILT) * np.linspace(-0.5, 0.5, parent.shape[1])
        factor = 1 + rng.uniform(-_SHIFT, _SHIFT) + tilt + rng.normal(0, _ROUGHNESS, parent.shape[1])
        factor = np.array([factor, factor * (1 if problem.tied_vpvs else 1 + rng.uniform(-_RATIO, _RATIO))])
        varied = parent.copy()
        for wave in problem.waves:
            groups = problem.layer_groups[wave]
            own = parent[wave] * factor[wave, np.searchsorted(groups, groups)]
            runs = np.split(own, np.flatnonzero(np.diff(parent[wave]) < 0) + 1)
            varied[wave] = np.concatenate([np.maximum.accumulate(run) for run in runs])
        varied[1] = np.minimum(
            varied[1], np.maximum(varied[0] / LEAST_VPVS, parent[1] / parent[0] * varied[0])
        )
        models.append(varied)
    return models


def run_start(
    problem: Problem, settings: Settings, cascade: bool, reference: int | None, start: State
) -> Solution:
    """One start's solution. In a `cascade`, P alone and then S alone go through the first stage before it."""
    state = prepared(problem, settings, start)
    centre = state.velocity
    for wave in (0, 1) if cascade else ():
        alone, velocity = problem.only(wave, reference), state.velocity.copy()
        if not alone.used.any():
            continue
        if wave == 1:
            first = np.searchsorted(problem.layer_groups[1], problem.layer_groups[1])
            velocity[1] = (velocity[0] * centre[1] / centre[0])[first]
        found = run_stage(
            alone,
            settings,
            settings.stages[0],
            state._replace(velocity=velocity),
            velocity,
            last=False,
            searches=0,
        )
        # One wave alone ties depths loosely, so only its velocities go on.
        state = state._replace(velocity=found.state.velocity)
    return solve(problem, settings, state, centre, start)


def misfits(problem: Problem, settings: Settings, states: Sequence[State]) -> np.ndarray:
    """The plain and the weighted RMS of each state (2, states), with outliers judged alike in all."""
    cutoff = problem.cutoffs(problem.linearise(states[0]).residual, settings.robust)
    found = []
    for state in states:
        residual = problem.linearise(state).residual
        found.append(
            [plain_rms(problem, residual), weighted_rms(problem, problem.weigh(residual, cutoff)[0])]
        )
    return np.transpose(found)


def run_tests(
    problem: Problem, settings: Settings, seed: int, solutions: Sequence[tuple[State, np.ndarray]]
) -> list[list[Trial]]:
    """Every test of each solution, which comes with the centre of its prior."""
    cases = [(name, *solution) for solution in solutions for name in TESTS]
    trials = list(parallel_map(partial(run_test, problem, settings, seed), cases, label="Tests", remote=True))
    return [trials[first : first + len(TESTS)] for first in range(0, len(trials), len(TESTS))]


def choose(
    problem: Problem,
    settings: Settings,
    seed: int,
    solutions: Sequence[Solution],
    catalogue: Problem,
    hypocentres: np.ndarray,
) -> Choice:
    """Of the models that fit best, and equally well when they relocate the catalogue, the most stable.

    Args:
        catalogue, hypocentres: All the events' picks, and where they start.
    """
    if len(solutions) == 1:
        return Choice(0, "", [], None)
    states = [solution.state for solution in solutions]
    rms, weighted = misfits(problem, settings, states)
    leaders = np.argsort(weighted, kind="stable")[:_LEADERS]
    resolved = appraise(problem, settings, states[leaders[0]]).resolved
    trials = run_tests(problem, settings, seed, [(states[k], solutions[k].centre) for k in leaders])
    drift = np.array([instability(states[k], own, resolved) for k, own in zip(leaders, trials, strict=True)])
    unlocated = [states[k]._replace(hypocentres=hypocentres) for k in leaders]
    work = parallel_map(partial(relocated, catalogue, settings), unlocated, label="Catalogue", remote=True)
    whole_rms, whole = misfits(catalogue, settings, list(work))
    tied = np.flatnonzero(whole <= whole.min() * (1 + _TIE))
    winner = int(tied[np.argmin(np.nan_to_num(drift[tied], nan=np.inf))])

    table = pd.DataFrame({"start": np.arange(len(states)) + 1, "rms": rms, "rms_weighted": weighted})
    for name, values in (
        ("catalogue_rms", whole_rms),
        ("catalogue_rms_weighted", whole),
        ("instability", drift),
    ):
        table[name] = pd.Series(values, leaders)
    table["chosen"] = table.index == leaders[winner]
    verdict = (
        f"Of the {len(leaders)} best, {len(tied)} relocate the catalogue within {_TIE:.1%} of the least misfit, "
        "and it is the most stable of them"
        if len(tied) > 1
        else f"Of the {len(leaders)} best, it relocates the catalogue with the least misfit"
    )
    reason = (
        f"Start {leaders[winner] + 1} ranks {winner + 1} of {len(states)} by weighted misfit "
        f"({weighted[leaders[winner]]:.4f} s). {verdict}: its misfit there is {whole[winner]:.4f} s, and the "
        f"tests change its well-sampled velocities by {drift[winner]:.3f} km/s RMS."
    )
    return Choice(int(leaders[winner]), reason, trials[winner], table)
