"""The non-linear inversion: trace rays, solve, relocate, and keep the step only if the true misfit falls."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust import Context, GeocrustError, note
from geocrust.forward import MeshTimes
from geocrust.inverse import Arrivals, Locations, Smoothing, robust_sigma
from geocrust.plugins.inversions.tomo import Tomo
from geocrust.plugins.inversions.tomo.errors import Misses, Trials
from geocrust.plugins.inversions.tomo.problem import Tomography
from geocrust.plugins.inversions.tomo.system import (
    Change,
    Derivatives,
    Regularisation,
    System,
    outlier_weight,
)

_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.125)
_LEAST_GAIN = 0.002  # of the weighted RMS: an iteration that gains less is the last
_GRAZING = 0.05  # of the spacing: rays that give a node less length than this only graze its cells
_LEAST_SIGMA = 0.02  # s
_LEAST_DIFFERENTIAL_SIGMA = 0.002  # s
_GROUP_FREEDOM = 30.0  # the prior error of a group's delay, over that which its own times leave it
_ALIGNMENTS = 6
_CUTOFF = 10.0  # standard errors
_METHOD = 2  # rises when a checkpoint's content changes its meaning
_SOLVING = {
    "damping",
    "lsqr_steps",
    "smoothing",
    "column_scaling",
    "pick_error",
    "slowness_sigma",
    "delay_sigma",
    "cutoff",
    "flat",
}


class State(NamedTuple):
    """All that fixes a solution: the events are relocated from here, with these weights.

    Args:
        slowness: The change from the starting model, shaped (wave, depth, y, x), s/km.
        delays: (wave, station), s.
        hypocentres: (events, 4): x, y, depth and origin time.
        outlier_weight: Of each arrival.
    """

    slowness: np.ndarray
    delays: np.ndarray
    hypocentres: np.ndarray
    outlier_weight: np.ndarray


@dataclass
class History:
    """A row for each iteration from 0, a row for each LSQR step, and the waves' shares of the first gain."""

    iterations: list[dict[str, Any]] = field(default_factory=list)
    steps: list[dict[str, Any]] = field(default_factory=list)
    shares: dict[str, float] = field(default_factory=dict)
    converged: bool = False


def rms(residual: np.ndarray) -> float:
    """The plain RMS of the residuals that exist."""
    known = residual[np.isfinite(residual)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def spread(residual: np.ndarray, least: float = _LEAST_SIGMA) -> float:
    """A standard deviation that outliers do not move, s."""
    return float(np.maximum(robust_sigma(residual), least))


def spreads(study: Tomography, residual: np.ndarray) -> np.ndarray:
    """The spread of each of `Tomography.kind`, s; NaN for one that has no residuals."""
    least = [_LEAST_SIGMA] * 2 + [_LEAST_DIFFERENTIAL_SIGMA] * 2
    return np.array([spread(residual[study.kind == kind], least[kind]) for kind in range(4)])


def scaled_errors(study: Tomography, typical: np.ndarray) -> np.ndarray:
    """The arrivals' errors, scaled so that each kind's median is `typical` (s)."""
    sigma, weighted = study.arrivals.sigma.copy(), np.isfinite(study.arrivals.sigma)
    for kind in np.unique(study.kind[weighted]):
        own = weighted & (study.kind == kind)
        sigma[own] *= np.nan_to_num(typical[kind], nan=np.nanmax(typical)) / np.median(sigma[own])
    return sigma


@dataclass(frozen=True, eq=False)
class Solution:
    """A model with its events relocated."""

    state: State
    arrivals: Arrivals
    fit: Locations

    @property
    def used(self) -> np.ndarray:
        """The arrivals that bear on the model."""
        return (self.fit.weight > 0) & (self.state.outlier_weight >= 0.5)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where an inversion began and ended.

    Args:
        hits, density: Rays and their length (km) at each node, shaped (wave, depth, y, x).
        resolved: Where there are enough of both.
        pick_error: The error of a typical P and S pick, s.
        sigma: That of each arrival, s.
        times, derivatives: Those of the last model.
    """

    first: Solution
    last: Solution
    history: History
    hits: np.ndarray
    density: np.ndarray
    resolved: np.ndarray
    pick_error: np.ndarray
    sigma: np.ndarray
    times: MeshTimes
    derivatives: Derivatives


class Inverter:
    """Inverts a study's picks. Making one locates the events in the starting model, and weighs the picks."""

    def __init__(self, study: Tomography, options: Tomo) -> None:
        self.study, self.options = study, options
        horizontal, vertical = study.smoothing
        smoothing = Smoothing(study.nodes.axes, (vertical, horizontal, horizontal))
        self.prior = Regularisation(
            options.slowness_sigma,
            options.delay_sigma,
            smoothing,
            options.column_scaling,
            study.delays.shape[1],
        )
        unchanged, wave = np.zeros((2, *study.nodes.shape)), study.arrivals.wave
        self._times = study.times(unchanged)
        stated = study.weighed(study.delays, np.where(study.is_pick, study.arrivals.sigma, np.inf))
        rough = study.locate(self._times, stated, study.hypocentres, "robust")
        seen = np.where(rough.weight > 0, rough.residual, np.nan)
        if not np.isfinite(seen).any():
            raise GeocrustError(
                "no event can be located. Check the stations' names and positions, and --region."
            )
        # The picks' own errors and weights give their ratios, and the residuals their scale.
        self.pick_error = np.resize(options.pick_error or spreads(study, seen)[:2], 2)
        self._set_errors(self.pick_error)
        state = State(unchanged, study.delays, study.hypocentres, np.ones(len(wave)))
        self.first = Solution(state, stated, rough)
        for _ in range(2):
            self.first = self._relocated(self._next(self.first), self._times)
        if not study.is_pick.all():
            self._align_groups()

    def _set_errors(self, differential: np.ndarray) -> None:
        """Weigh the arrivals by the picks' typical errors and by these, of P and S from differential times."""
        typical = np.r_[self.pick_error, differential]
        self.sigma = scaled_errors(self.study, typical)
        self.cutoff = _CUTOFF * np.nan_to_num(typical, nan=np.inf)[self.study.kind]
        if self.options.cutoff:
            self.cutoff[self.study.is_pick] = self.options.cutoff

    def _align_groups(self) -> None:
        """Fit the groups' delays and the events in turn, so that the residuals show the differential times' errors."""
        study, rows = self.study, ~self.study.is_pick
        own = study.arrivals.wave[rows], study.delay_column[rows]
        for _ in range(_ALIGNMENTS):
            residual, delays = self.first.fit.residual.copy(), self.first.state.delays.copy()
            medians = (
                pd.Series(residual[rows]).groupby(study.group[rows]).transform("median").fillna(0).to_numpy()
            )
            delays[own] += medians
            residual[rows] -= medians
            self._set_errors(spreads(study, residual)[2:])
            aligned = Solution(
                self.first.state._replace(delays=delays),
                self.first.arrivals,
                replace(self.first.fit, residual=residual),
            )
            self.first = self._relocated(self._next(aligned), self._times)
        # With columns of one length, LSQR settles all the groups in a step or two.
        delay = np.full(study.delays.shape, float(self.options.delay_sigma))
        delay[:, len(study.stations) :] = 0
        information = np.bincount(study.group[rows], self.sigma[rows] ** -2.0)[study.group[rows]]
        delay[own] = _GROUP_FREEDOM * max(self.options.damping, 1) / np.sqrt(information)
        self.prior = replace(self.prior, delay=delay)

    def run(self, context: Context, name: str = "inversion", label: str = "") -> Outcome:
        """Iterate. With a `label`, this is a side run, which starts afresh if its checkpoint does not fit."""
        solution, history = self.first, History([self._scores(self.first, 0, 0.0, 0)])
        checkpoint = context.checkpoint(name, *self._decisive())
        if saved := checkpoint.load(strict=not label):
            if len(saved["history"]["iterations"]) <= self.options.iterations + 1:
                state = State(*(saved[key] for key in State._fields))
                self._times = self.study.times(state.slowness)
                solution, history = self._relocated(state, self._times), History(**saved["history"])
                note(f"{label}Going on from iteration {len(history.iterations) - 1}.")
            elif not label:
                raise GeocrustError(
                    "this checkpoint has more iterations than --iterations. Start again, with --force for --resume.",
                    checkpoint.path,
                )
        while len(history.iterations) <= self.options.iterations and not history.converged:
            solution = self._iterate(solution, history, label)
            checkpoint.save({**solution.state._asdict(), "history": vars(history)})
        derivatives = self.study.derivatives(self._times, solution.fit)
        hits, density = self.study.coverage(derivatives, solution.used)
        least = self.options.min_hits
        resolved = (hits >= least) & (density >= least * _GRAZING * self.study.nodes.steps[0])
        return Outcome(
            self.first,
            solution,
            history,
            hits,
            density,
            resolved,
            self.pick_error,
            self.sigma,
            self._times,
            derivatives,
        )

    def misses(self, outcome: Outcome, seed: int) -> Misses:
        """Samples of the model's error."""
        last, options = outcome.last, self.options
        steps = [(row["lsqr_steps"], row["step_length"]) for row in outcome.history.iterations[1:]]
        system = System(outcome.derivatives, self._weight(last.state, last.fit), self.prior)
        trials = Trials(self.study, system, options.damping, steps or [(1, 1.0)], seed)
        found = Change(last.state.slowness, last.state.delays - outcome.first.state.delays)
        return trials.misses(found, np.nan_to_num(last.fit.residual), outcome.resolved, options.draws)

    def _iterate(self, solution: Solution, history: History, label: str) -> Solution:
        number, state = len(history.iterations), self._next(solution)
        weight, residual = self._weight(state, solution.fit), np.nan_to_num(solution.fit.residual)
        derivatives = self.study.derivatives(self._times, solution.fit)
        change, steps = System(derivatives, weight, self.prior).solve(
            residual, self.options.damping, self.options.lsqr_steps
        )
        if number == 1 and not label:
            history.shares = self._shares(derivatives, weight, residual, steps[-1, 0])
        del derivatives
        for length in _STEP_LENGTHS:
            slowness = self.study.limits.apply(state.slowness + length * change.slowness)
            times = self.study.times(slowness)
            delays = state.delays + length * change.delays
            trial = self._relocated(state._replace(slowness=slowness, delays=delays), times)
            # Both are judged with the same weights, and a pick that the step loses counts as it was.
            after = np.where(np.isfinite(trial.fit.residual), trial.fit.residual, residual)
            misfits = [np.sum((weight * values) ** 2) for values in (residual, after)]
            if misfits[1] < misfits[0]:
                break
        else:
            note(f"{label}Iteration {number}: no step lowers the misfit, so the inversion ends.")
            history.converged = True
            return solution
        self._times = times
        history.converged = bool(misfits[1] > (1 - _LEAST_GAIN) ** 2 * misfits[0])
        history.iterations.append(self._scores(trial, number, length, len(steps) - 1))
        history.steps += [
            {"iteration": number, "step": k, "rms_weighted": misfit, "norm_p": p, "norm_s": s}
            for k, (misfit, p, s) in enumerate(steps.tolist())
        ]
        shortened = "" if length == 1 else f", with {length:g} of the step"
        before, now = (row["rms"] for row in history.iterations[-2:])
        note(f"{label}Iteration {number}: the RMS goes from {before:.4f} to {now:.4f} s{shortened}.")
        return trial

    def _next(self, solution: Solution) -> State:
        """The state that goes on from a solution's hypocentres, with outlier weights from its residuals."""
        found, residual = solution.fit.hypocentres, solution.fit.residual
        hypocentres = np.where(np.isfinite(found), found, solution.state.hypocentres)
        weight = np.maximum(outlier_weight(np.nan_to_num(residual), self.cutoff), 1e-6)
        return solution.state._replace(hypocentres=hypocentres, outlier_weight=weight)

    def _relocated(self, state: State, times: MeshTimes) -> Solution:
        arrivals = self.study.weighed(state.delays, self.sigma / state.outlier_weight)
        return Solution(state, arrivals, self.study.locate(times, arrivals, state.hypocentres, "l2"))

    def _weight(self, state: State, fit: Locations) -> np.ndarray:
        """Cd^(−1/2), 1/s."""
        return np.where(fit.weight > 0, state.outlier_weight / self.sigma, 0.0)

    def _shares(
        self, derivatives: Derivatives, weight: np.ndarray, residual: np.ndarray, reached: float
    ) -> dict[str, float]:
        """The fall in linearised misfit from one wave's slowness alone, over that from all the unknowns."""
        shares = {}
        for name, keep in (("share_p", (1, 0)), ("share_s", (0, 1))):
            alone = replace(self.prior, slowness=tuple(np.multiply(self.prior.slowness, keep)), delay=0.0)
            system = System(derivatives, weight, alone, events_move=False)
            misfit = system.solve(residual, self.options.damping, self.options.lsqr_steps)[1][:, 0]
            shares[name] = float((misfit[0] ** 2 - misfit[-1] ** 2) / max(misfit[0] ** 2 - reached**2, 1e-30))
        return shares

    def _scores(self, solution: Solution, number: int, length: float, steps: int) -> dict[str, Any]:
        study, residual = self.study, solution.fit.residual
        weight = self._weight(self._next(solution), solution.fit) * study.is_pick
        used = solution.fit.weight > 0
        scores = {
            "iteration": number,
            "rms": rms(residual[used & study.is_pick]),
            "rms_p": rms(residual[used & (study.kind == 0)]),
            "rms_s": rms(residual[used & (study.kind == 1)]),
            "rms_weighted": float(np.sqrt(np.nansum((weight * residual) ** 2) / np.sum(weight**2))),
        }
        if self.study.held_out.any():
            scores["holdout_rms"] = rms(residual[self.study.held_out])
        scores |= {"step_length": length, "lsqr_steps": steps}
        if not study.is_pick.all():
            scores["differential_rms"] = rms(residual[solution.used & ~study.is_pick])
        return scores

    def _decisive(self) -> list[Any]:
        """All that the iterations depend on. The last digits of a computed number may differ between machines."""
        study, arrivals = self.study, self.study.arrivals
        picks = (
            arrivals.event,
            arrivals.station,
            arrivals.wave,
            arrivals.time,
            arrivals.sigma,
            study.held_out,
        )
        start = (study.places, study.hypocentres, study.delays, *study.nodes.axes, *study.slowness)
        rounded = [np.asarray(values, dtype=np.float32) for values in (*picks, *start)]
        return [_METHOD, self.options.model_dump(include=_SOLVING), study.smoothing, *rounded]
