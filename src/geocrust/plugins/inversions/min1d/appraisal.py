"""What the picks determine: rays, resolution and standard errors."""

from typing import NamedTuple

import numpy as np

from geocrust.plugins.inversions.min1d.equations import Equations, prior_precision
from geocrust.plugins.inversions.min1d.problem import Linear, Problem, Settings, State

_FEW_RAYS = 20
_LOOSE = 0.1  # km/s of standard error
_USUAL_SPREAD = 0.5  # km/s; stands in for the prior of a run that has none
_DELAY_SPREAD = 2.0  # s
_VAGUE = 1e-6  # the damping of a quantity that is left to the data


class Appraisal(NamedTuple):
    """Arrays of layers are (2, layers), and those of stations (2, stations); NaN where nothing is known."""

    linear: Linear
    weight: np.ndarray
    """Each pick's, once outliers have lost theirs."""
    variance: float
    """Of a pick of weight 1, s²."""
    redundancy: float
    rays: np.ndarray
    head_waves: np.ndarray
    resolution: np.ndarray
    velocity_sigma: np.ndarray
    vpvs_sigma: np.ndarray
    delay_sigma: np.ndarray
    covariance: np.ndarray
    """Of all the velocities and then all the delays, in flat order. Where the picks say little, the prior bounds it."""
    equations: Equations

    @property
    def resolved(self) -> np.ndarray:
        """The velocities that are well sampled."""
        return (self.rays >= _FEW_RAYS) & (self.velocity_sigma <= _LOOSE)


def appraise(problem: Problem, settings: Settings, state: State) -> Appraisal:
    linear = problem.linearise(state)
    _, weight = problem.weigh(linear.residual, problem.cutoffs(linear.residual, settings.robust))
    counted, layers = weight > 0.5 * problem.weight, len(problem.top)
    own = [counted & (problem.wave == wave) for wave in (0, 1)]
    rays = np.array([(linear.lengths > 0)[rows].sum(axis=0) for rows in own])
    head_waves = np.array([np.bincount(linear.refractor[rows] + 1, minlength=layers + 1)[1:] for rows in own])

    equations = Equations(problem, settings, state, linear, weight)
    matrix = equations.reduced[0]
    active = problem.per_event(problem.used) > 0
    freedom = counted.sum() - len(matrix) - np.where(problem.known, 1, 4)[active].sum()
    variance = float(weight @ linear.residual**2) / freedom if freedom > 0 else np.nan
    redundancy = problem.redundancy(state, weight * linear.residual)
    precision = prior_precision(problem, settings.prior) * np.nan_to_num(variance) * redundancy
    damped = equations.regularised(settings.stages[-1].velocity_damping, precision)
    resolution = equations.scatter(np.diag(np.linalg.solve(damped, matrix)), scaled=False)[0]

    # Errors owe nothing to the damping or the prior, which would make an ill-sampled layer look certain.
    covariance = variance * redundancy * np.linalg.inv(matrix + _VAGUE * np.eye(len(matrix)))
    velocity_sigma, delay_sigma = equations.scatter(np.sqrt(np.abs(np.diag(covariance))))
    velocity_sigma[rays == 0] = np.nan
    delay_sigma[problem.per_station(problem.used) == 0] = np.nan
    by_velocity = np.vstack(
        [np.diag(1 / state.velocity[1]), np.diag(-state.velocity[0] / state.velocity[1] ** 2)]
    )
    by_unknown, count = equations.gather(by_velocity), equations.velocities
    vpvs_sigma = np.sqrt(np.abs(np.sum(by_unknown * (covariance[:count, :count] @ by_unknown), axis=0)))
    vpvs_sigma[(rays == 0).any(axis=0)] = np.nan

    errors = velocity_sigma, vpvs_sigma, delay_sigma, _posterior(equations, variance * redundancy)
    return Appraisal(linear, weight, variance, redundancy, rays, head_waves, resolution, *errors, equations)


def _posterior(equations: Equations, variance: float) -> np.ndarray:
    """(N / variance + P)⁻¹, with N the reduced normal matrix and P the precision of the prior."""
    count = equations.velocities
    prior = prior_precision(equations.problem, equations.settings.prior or _USUAL_SPREAD)
    precision = np.eye(len(equations.reduced[0])) / _DELAY_SPREAD**2
    precision[:count, :count] = equations.gather(equations.gather(prior).T)
    if np.isfinite(variance):
        precision += equations.reduced[0] / max(variance, _VAGUE)
    factor = equations.factor * (equations.column >= 0)
    return np.linalg.inv(precision)[np.ix_(equations.column, equations.column)] * np.outer(factor, factor)
