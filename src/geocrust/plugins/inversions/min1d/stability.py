"""The stability tests: disturb a solution, invert again, and see how much of it comes back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.plugins.inversions.min1d.iteration import run_stage
from geocrust.plugins.inversions.min1d.problem import Problem, Settings, State

TESTS = ("low_velocity", "high_velocity", "systematic_shift", "random_shift")

_VELOCITY_SHIFT = np.array([[0.5], [0.3]])  # km/s, of Vp and Vs
_DEPTH_SHIFT, _DEPTH_SHIFT_OF_S = 10.0, 7.5  # km
_RANDOM_SHIFT = (10.0, 15.0)  # km
_ITERATIONS = 9


class Trial(NamedTuple):
    """One test: the disturbed state, and where the inversion took it."""

    name: str
    disturbed: State
    recovered: State
    rms: float


def run_test(problem: Problem, settings: Settings, seed: int, case: tuple[str, State, np.ndarray]) -> Trial:
    """`case` is the test's name, the solution, and the centre of its prior."""
    name, solution, start = case
    velocity, hypocentres = solution.velocity.copy(), solution.hypocentres.copy()
    if name.endswith("velocity"):
        shift = np.minimum(_VELOCITY_SHIFT, 0.3 * velocity) * (1 if name == "high_velocity" else -1)
        if problem.tied_vpvs:
            shift[1] = shift[0] / problem.tied_vpvs
        velocity[problem.waves] += shift[problem.waves]
        start = start + velocity - solution.velocity  # or the prior would help the model to come back
    else:
        shift = _hypocentre_shifts(problem, hypocentres[:, 2], name, seed)
        hypocentres[~problem.known, :3] += shift[~problem.known]
    disturbed = State(velocity, solution.delay, hypocentres)
    stage = settings.stages[-1]._replace(iterations=_ITERATIONS, every=1 if name.endswith("velocity") else 2)
    recovered, history, _ = run_stage(problem, settings, stage, disturbed, start, last=True, searches=1)
    return Trial(name, disturbed, recovered, history[-1].rms)


def _hypocentre_shifts(problem: Problem, depth: np.ndarray, name: str, seed: int) -> np.ndarray:
    if name == "systematic_shift":
        return np.tile(
            [0.0, 0.0, _DEPTH_SHIFT_OF_S if problem.waves == [1] else _DEPTH_SHIFT], (len(depth), 1)
        )
    rng = np.random.default_rng([seed, 1])
    shift = rng.normal(size=(len(depth), 3))
    shift *= (rng.uniform(*_RANDOM_SHIFT, len(depth)) / np.linalg.norm(shift, axis=1))[:, None]
    airborne = depth + shift[:, 2] < problem.ceiling
    shift[airborne, 2] = np.abs(shift[airborne, 2])
    return shift


def moved_events(problem: Problem) -> np.ndarray:
    return (problem.per_event(problem.used) > 0) & ~problem.known


def instability(solution: State, trials: Sequence[Trial], resolved: np.ndarray) -> float:
    """The RMS change of the well-sampled velocities over all the tests, km/s."""
    changes = np.array([(trial.recovered.velocity - solution.velocity)[resolved] for trial in trials])
    return float(np.sqrt(np.mean(changes**2))) if changes.size else np.nan


def differences(
    problem: Problem, solution: State, trials: Sequence[Trial], resolved: np.ndarray
) -> pd.DataFrame:
    """A row for each test: the mean and standard deviation of what is left of the disturbance."""
    events, stations, rows = moved_events(problem), problem.per_station(problem.used) > 0, []
    for trial in trials:
        velocity, delay, hypocentres = (new - old for new, old in zip(trial.recovered, solution, strict=True))
        left = {
            "epicentre": np.linalg.norm(hypocentres[events, :2], axis=1),
            "hypocentre": np.linalg.norm(hypocentres[events, :3], axis=1),
            "origin_time": hypocentres[events, 3],
            "vp": velocity[0, resolved[0]],
            "vs": velocity[1, resolved[1]],
            "delay_p": delay[0, stations[0]],
            "delay_s": delay[1, stations[1]],
        }
        row: dict[str, object] = {"test": trial.name}
        for name, values in left.items():
            row[name], row[f"{name}_std"] = (values.mean(), values.std()) if len(values) else (np.nan, np.nan)
        rows.append(row | {"rms": trial.rms})
    return pd.DataFrame(rows)
