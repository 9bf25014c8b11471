"""The non-linear inversion: trace rays, solve, relocate, and keep the step only if the true misfit falls."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from geocrust import Context, GeocrustError, note
from geocrust.forward import MeshTimes
from geocrust.inverse import Arrivals, Locations, Smoothing, robust_sigma
from geocrust.plugins.inversions.tomo import Tomo
from geocrust.plugins.inversions.tomo.problem import Tomography
from geocrust.plugins.inversions.tomo.system import Derivatives, Prior, System, outlier_weight

_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.125)
_LEAST_GAIN = 0.002  # of the weighted RMS: an iteration that gains less is the last
_GRAZING = 0.05  # of the spacing: rays that give a node less length than this only graze its cells
_LEAST_SIGMA = 0.02  # s
_CUTOFF = 10.0  # standard errors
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


def spread(residual: np.ndarray) -> float:
    """A standard deviation that outliers do not move, s."""
    return float(np.maximum(robust_sigma(residual), _LEAST_SIGMA))


def scaled_errors(arrivals: Arrivals, typical: np.ndarray) -> np.ndarray:
    """The arrivals' errors, scaled so that each wave's median is `typical` (s)."""
    sigma, weighted = arrivals.sigma.copy(), np.isfinite(arrivals.sigma)
    for wave in np.unique(arrivals.wave[weighted]):
        own = weighted & (arrivals.wave == wave)
        sigma[own] *= np.nan_to_num(typical[wave], nan=np.nanmax(typical)) / np.median(sigma[own])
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
    """

    first: Solution
    last: Solution
    history: History
    hits: np.ndarray
    density: np.ndarray
    resolved: np.ndarray
    pick_error: np.ndarray
    sigma: np.ndarray


class Inverter:
    """Inverts a study's picks. Making one locates the events in the starting model, and weighs the picks."""

    def __init__(self, study: Tomography, options: Tomo) -> None:
        self.study, self.options = study, options
        horizontal, vertical = study.smoothing
        smoothing = Smoothing(study.nodes.axes, (vertical, horizontal, horizontal))
        self.prior = Prior(
            options.slowness_sigma,
            options.delay_sigma,
            smoothing,
            options.column_scaling,
            len(study.stations),
        )
        unchanged, wave = np.zeros((2, *study.nodes.shape)), study.arrivals.wave
        self._times = study.times(unchanged)
        stated = study.weighed(study.delays, study.arrivals.sigma)
        rough = study.locate(self._times, stated, study.hypocentres, "robust")
        seen = np.where(rough.weight > 0, rough.residual, np.nan)
        if not np.isfinite(seen).any():
            raise GeocrustError(
                "no event can be located. Check the stations' names and positions, and --region."
            )
        # The picks' own errors and weights give their ratios, and the residuals their scale.
        self.pick_error = np.resize(options.pick_error or [spread(seen[wave == k]) for k in (0, 1)], 2)
        self.sigma = scaled_errors(study.arrivals, self.pick_error)
        self.cutoff = options.cutoff or _CUTOFF * np.nan_to_num(self.pick_error, nan=np.inf)[wave]
        state = State(unchanged, study.delays, study.hypocentres, np.ones(len(wave)))
        self.first = Solution(state, stated, rough)
        for _ in range(2):
            self.first = self._relocated(self._next(self.first), self._times)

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
        hits, density = self.study.coverage(self._times, solution.fit, solution.used)
        least = self.options.min_hits
        resolved = (hits >= least) & (density >= least * _GRAZING * self.study.nodes.steps[0])
        return Outcome(self.first, solution, history, hits, density, resolved, self.pick_error, self.sigma)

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
        residual, wave = solution.fit.residual, self.study.arrivals.wave
        weight = self._weight(self._next(solution), solution.fit)
        scores = {
            "iteration": number,
            "rms": rms(residual),
            "rms_p": rms(residual[wave == 0]),
            "rms_s": rms(residual[wave == 1]),
            "rms_weighted": float(np.sqrt(np.nansum((weight * residual) ** 2) / np.sum(weight**2))),
        }
        if self.study.held_out.any():
            scores["holdout_rms"] = rms(residual[self.study.held_out])
        return scores | {"step_length": length, "lsqr_steps": steps}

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
        return [self.options.model_dump(include=_SOLVING), *rounded]
