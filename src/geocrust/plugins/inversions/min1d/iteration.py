"""From a starting model to a minimum one (Kissling and others, 1994)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geocrust import Medium
from geocrust.plugins.inversions.min1d.appraisal import appraise
from geocrust.plugins.inversions.min1d.equations import LEAST_VPVS, Equations, prior_precision
from geocrust.plugins.inversions.min1d.problem import Problem, Settings, Stage, State

_HALVINGS = 4
_RIGID_ITERATIONS = 6
_LEAST_GAIN = 1e-4  # of the misfit, below which a stage has converged
_SETTLED_DELAY = 0.02  # s
_DEPTH_TRIALS = (-6.0, -2.0, 3.0)  # km from an event's own depth; the median depth of all is tried too


class Iteration(NamedTuple):
    """A row of the history. Iteration 0 of a stage is the state that it starts from."""

    stage: int
    iteration: int
    rms: float
    rms_weighted: float
    velocity_change: float
    halvings: int


class Solution(NamedTuple):
    state: State
    history: list[Iteration]
    centre: np.ndarray
    """The velocities that the prior was centred on."""


def plain_rms(problem: Problem, residual: np.ndarray) -> float:
    return float(np.sqrt(np.mean(residual[problem.used] ** 2)))


def weighted_rms(problem: Problem, costs: np.ndarray) -> float:
    """The root of the mean cost: with plain least squares, of the weighted mean of the squared residuals."""
    return float(np.sqrt(costs.sum() / problem.weight.sum()))


def prepared(problem: Problem, settings: Settings, start: State) -> State:
    """The start with its events located, and its Vp and its Vs each shifted as a whole to fit best.

    A model that is too slow or too fast puts all events km too deep or too shallow. Layers and delays
    would adapt to that, and end in a local minimum. Two numbers cannot.
    """
    if settings.plain_steps:
        return start
    state, first = locate(problem, settings, start), settings.stages[0]
    if first.iterations < first.every:
        return state
    groups = problem.layer_groups
    loose = settings.layer_damping <= 1  # a layer that is damped more keeps apart
    whole = np.where(loose, np.take_along_axis(groups, loose.argmax(axis=1)[:, None], axis=1), groups)
    rigid = replace(problem, layer_groups=whole, delay_groups=np.full_like(problem.delay_groups, -1))
    stage, settings = Stage(_RIGID_ITERATIONS, 1, first.velocity_damping), replace(settings, prior=0.0)
    return run_stage(rigid, settings, stage, state, state.velocity, last=False, searches=0).state


def solve(problem: Problem, settings: Settings, state: State, centre: np.ndarray, start: State) -> Solution:
    """Run every stage, each from the delays of `start`. The prior is centred on `centre`."""
    history = []
    for number, stage in enumerate(settings.stages, 1):
        state, last = state._replace(delay=start.delay), number == len(settings.stages)
        state, rows, _ = run_stage(problem, settings, stage, state, centre, last, searches=2 if last else 1)
        history += [row._replace(stage=number) for row in rows]
    if not settings.plain_steps:
        state = restore_unsampled(problem, settings, state, start.velocity)
    return Solution(state, history, centre)


def locate(problem: Problem, settings: Settings, state: State) -> State:
    """Locate every event in a fixed model, both from where it is and from below its first station."""
    beneath = np.where(problem.known[:, None], state.hypocentres, problem.below_first_stations())
    return _best_of(problem, settings, state, [state.hypocentres, beneath], steps=25)


def relocated(problem: Problem, settings: Settings, state: State) -> State:
    """Every event at its best hypocentre in a fixed model."""
    state = try_other_depths(problem, settings, locate(problem, settings, state))
    cutoff = problem.cutoffs(problem.linearise(state).residual, settings.robust)
    return problem.relocate(state, settings, cutoff, 20)[0]


def try_other_depths(problem: Problem, settings: Settings, state: State) -> State:
    """Free the events that an interface holds in a local minimum."""
    own, trials = state.hypocentres[:, 2], []
    for depth in (*(own + shift for shift in _DEPTH_TRIALS), np.median(own)):
        trials.append(state.hypocentres.copy())
        trials[-1][:, 2] = np.where(problem.known, own, np.maximum(depth, problem.ceiling))
    return _best_of(problem, settings, state, trials, steps=5)


def _best_of(
    problem: Problem, settings: Settings, state: State, trials: list[np.ndarray], steps: int
) -> State:
    """Descend from each trial with the convex loss, which no outlier can trap, and then with the true one."""
    cutoff = problem.cutoffs(problem.linearise(state).residual, settings.robust)
    best, least = problem.relocate(state, settings, cutoff, 0)
    for trial in trials:
        moved, costs = problem.relocate(state._replace(hypocentres=trial), settings, cutoff / 4, steps, True)
        if settings.robust:
            moved, costs = problem.relocate(moved, settings, cutoff, 2)
        better = costs < least
        best.hypocentres[better], least[better] = moved.hypocentres[better], costs[better]
    return best


def run_stage(
    problem: Problem,
    settings: Settings,
    stage: Stage,
    state: State,
    start: np.ndarray,
    last: bool,
    searches: int,
) -> Solution:
    """Iterate until the misfit stops falling, or as often as the stage allows.

    Args:
        start: The velocities that the prior is centred on.
        last: A stage before the last keeps S delays from drifting away from P delays, which
            would move all depths.
        searches: How often other depths are tried.
    """
    ordered = np.full(np.diff(start).shape, not settings.low_velocity_layers)
    if not settings.low_velocity_layers:
        state = state._replace(velocity=state.velocity.copy())
        state.velocity[problem.waves] = np.maximum.accumulate(state.velocity[problem.waves], axis=1)
    prior, history = prior_precision(problem, settings.prior), []
    change, halvings, settled = 0.0, 0, False
    searches = 0 if settings.plain_steps else searches
    for number in range(stage.iterations + 1):
        # Other depths are tried once the model has settled, or at the latest with a third of the stage to go.
        if searches and number and (settled or number == (2 * stage.iterations + 2) // 3):
            state, searches, settled = try_other_depths(problem, settings, state), searches - 1, False
        linear = problem.linearise(state)
        cutoff = problem.cutoffs(linear.residual, settings.robust)
        costs, weight = problem.weigh(linear.residual, cutoff)
        misfits = plain_rms(problem, linear.residual), weighted_rms(problem, costs)
        history.append(Iteration(1, number, *misfits, change, halvings))
        if settled or number == stage.iterations:
            break
        equations = Equations(problem, settings, state, linear, weight)
        precision = prior * misfits[1] ** 2 * problem.redundancy(state, weight * linear.residual)
        joint = (number + 1) % stage.every == 0
        model = np.zeros_like(state.velocity), np.zeros_like(state.delay)
        if joint:
            model = equations.model_step(stage.velocity_damping, precision, start, ordered, not last)
        step = State(*model, equations.hypocentre_step(*model))
        moved, gain, halvings = _descend(problem, settings, state, step, cutoff, costs, precision, start)
        change = float(np.abs(moved.velocity - state.velocity).max())
        if settings.plain_steps:
            length = np.sqrt(sum(np.sum((new - old) ** 2) for new, old in zip(moved, state, strict=True)))
            settled = length < settings.least_step or (joint and gain <= 0)
        else:
            # A delay that is seconds off gains nothing until its picks cease to be outliers.
            travelling = np.abs(moved.delay - state.delay).max() > _SETTLED_DELAY
            settled = joint and gain < _LEAST_GAIN * (1 if last else 10) and not travelling
        state = moved
    return Solution(state, history, start)


def _descend(
    problem: Problem,
    settings: Settings,
    state: State,
    step: State,
    cutoff: np.ndarray,
    costs: np.ndarray,
    precision: np.ndarray,
    start: np.ndarray,
) -> tuple[State, float, int]:
    """Take the step, halved until it lowers the misfit. Gives the state, the part gained, and the halvings."""

    def misfit(at: State, event_costs: np.ndarray) -> float:
        departure = (at.velocity - start).ravel()
        return float(event_costs.sum() + departure @ precision @ departure)

    before, free = misfit(state, costs), ~problem.known
    for halvings in range(_HALVINGS + 1):
        trial = State(*(old + change / 2**halvings for old, change in zip(state, step, strict=True)))
        trial.hypocentres[free, 2] = np.maximum(trial.hypocentres[free, 2], problem.ceiling)
        trial, found = problem.relocate(
            trial, settings, cutoff, 5, enough=costs * (1 if settings.plain_steps else 0)
        )
        if (after := misfit(trial, found)) < before:
            return trial, 1 - after / before, halvings
    return state, 0.0, _HALVINGS


def restore_unsampled(problem: Problem, settings: Settings, state: State, start: np.ndarray) -> State:
    """Put layers that no ray enters back to their starting velocities, as far as their neighbours allow.

    Such a layer is raised to the nearest resolved velocity above it, so as not to become a low-velocity layer, but
    never from the crust's velocities to the mantle's. Only a ban on low-velocity layers makes it follow any other.
    """
    found = appraise(problem, settings, state)
    leading = found.resolved & ~((state.velocity[0] > Medium.mantle_vp) & (start[0, -1] <= Medium.mantle_vp))
    for wave in problem.waves:
        sampled = (found.linear.lengths > 0)[problem.used & (problem.wave == wave)].any(axis=0)
        if sampled.all():
            continue
        rising = np.diff(state.velocity[wave]) > -1e-9
        first = sampled.argmax()
        velocity = state.velocity.copy()
        own = velocity[wave]
        own[~sampled] = start[wave, ~sampled]
        above = 0.0
        for j in range(first, len(own)):
            if not sampled[j] and (not settings.low_velocity_layers or start[wave, j] >= start[wave, j - 1]):
                own[j] = max(own[j], above)
            if leading[wave, j] or not sampled[j] or not settings.low_velocity_layers:
                above = own[j]
        for j in np.flatnonzero(rising[:first])[::-1]:
            own[j] = min(own[j], own[j + 1])
        trial = state._replace(velocity=velocity)
        moved = np.abs(problem.linearise(trial).residual - found.linear.residual)[problem.used]
        if moved.max() < 1e-6 and (velocity[0] >= LEAST_VPVS * velocity[1])[~sampled].all():
            state = trial
    return state
