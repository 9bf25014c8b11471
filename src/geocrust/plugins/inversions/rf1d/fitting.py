"""Regularised Gauss–Newton steps, with the regularisation eased in stages (Kind et al., 1995)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geocrust import FlatLayers, GeocrustError, Medium, Profile, Result, listing, warn
from geocrust.forward import receiver_function
from geocrust.inverse import Observed, read_observed
from geocrust.plugins.inversions.rf1d.start import starting_layers

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rf1d import Rf1d

_STAGES = (16, 8, 4, 2)  # how many times firmer the first steps are held
_SLOWEST = 0.1  # km/s
_MOHO_REACH = 8.0  # km
# The share of the power that a model must explain. On R, the direct P alone holds more.
_LEAST_FIT = {"R": 0.5, "Q": 0.2}
_NUDGE = 1e-5  # km/s, for the derivatives

_KIND_1995 = (
    "Kind, R., Kosarev, G. L. and Petersen, N. V. (1995). Receiver functions at the stations of the German "
    "Regional Seismic Network (GRSN). Geophys. J. Int. 121, 191–202."
)


@dataclass(frozen=True, eq=False)
class WaveformFit:
    """Vs is free. Each layer keeps its Vp/Vs, and its density follows its Vp."""

    start: FlatLayers
    traces: list[Observed]

    def layers(self, vs: np.ndarray) -> FlatLayers:
        vp = vs * self.start.vp / self.start.vs
        density = self.start.density * FlatLayers.usual_density(vp) / FlatLayers.usual_density(self.start.vp)
        return self.start._replace(vp=vp, vs=vs, density=density)

    def predict(self, vs: np.ndarray) -> list[np.ndarray]:
        _, thickness, vp, vs, density = self.layers(vs)
        found = [np.zeros(len(trace.time)) for trace in self.traces]
        for trace, total in zip(self.traces, found, strict=True):
            for slowness, incidence, weight in trace.rays():
                total += weight * receiver_function(
                    thickness,
                    vp,
                    vs,
                    density,
                    slowness=slowness,
                    gauss=trace.gauss,
                    time=trace.time,
                    incidence=incidence,
                )
        return found

    def residuals(self, vs: np.ndarray) -> np.ndarray:
        """Scaled so that their squares add up to the mean share of a trace's power that is not explained."""
        pairs = zip(self.traces, self.predict(vs), strict=True)
        scaled = [(trace.amplitude - found) / np.linalg.norm(trace.amplitude) for trace, found in pairs]
        return np.concatenate(scaled) / np.sqrt(len(scaled))


def solve(
    fit: WaveformFit, damping: float, smoothing: float, iterations: int
) -> tuple[list[np.ndarray], bool]:
    """Vs at the start and after each iteration, and whether it has stopped changing."""
    first = fit.start.vs
    identity = np.eye(len(first))
    penalty = np.vstack([damping * identity, smoothing * np.diff(identity, axis=0)]) / np.sqrt(len(first))
    history = [first]
    for iteration in range(iterations):
        vs, firmness = history[-1], (*_STAGES, 1)[min(iteration, len(_STAGES))] * penalty

        def misfits(trial: np.ndarray, firmness: np.ndarray = firmness) -> np.ndarray:
            return np.r_[fit.residuals(trial), firmness @ (trial - first)]

        now = misfits(vs)
        jacobian = np.column_stack([(now - misfits(vs - _NUDGE * row)) / _NUDGE for row in identity])
        step = np.linalg.lstsq(jacobian, -now, rcond=None)[0]
        # A trial that P cannot cross has a misfit of NaN, and is passed over.
        trials = (np.maximum(vs + step / 2**halvings, _SLOWEST) for halvings in range(12))
        history.append(next((trial for trial in trials if (misfits(trial) ** 2).sum() < now @ now), vs))
        if iteration >= len(_STAGES) and np.abs(history[-1] - vs).max() < 1e-3:
            return history, True
    return history, False


def run_inversion(options: "Rf1d", seed: int) -> Result:
    observed = read_observed(options.rf, options, seed)
    if len(stations := sorted({trace.station for trace in observed})) > 1:
        raise GeocrustError(
            f"these receiver functions are of {listing(stations)}. Give those of one station."
        )
    start, moho = starting_layers(options.model, observed[0], options.spacing, options.bottom)
    if len(start.crossed_by(max(trace.rays()[-1][0] for trace in observed)).top) < len(start.top):
        raise GeocrustError("P turns above the half-space. Give a shallower --bottom.")
    traces = [trace.between(*options.window, 0.25 / trace.gauss) for trace in observed]
    if not all(trace.amplitude.any() for trace in traces):
        raise GeocrustError("the receiver function is zero throughout --window.")
    fit = WaveformFit(start, traces)
    history, converged = solve(fit, options.damping, options.smoothing, options.iterations)
    unexplained = float((fit.residuals(history[-1]) ** 2).sum())
    trusted = unexplained < 1 - _LEAST_FIT["Q" if traces[0].incidence else "R"]
    if not trusted:
        how = (
            f"explains only {1 - unexplained:.0%} of the trace"
            if unexplained < 1
            else "fits worse than a flat line"
        )
        warn(
            f"the model {how}, so it is given no Moho and should not be used. Check the trace's amplitude "
            "(--gauss, --normalisation), the sensor's orientation, and the start (--model)."
        )
    elif options.iterations and not converged:
        warn(f"Vs was still changing after {options.iterations} iterations. Raise --iterations or --damping.")
    profiles = [_profile(fit.layers(vs)) for vs in (history[0], history[-1])]
    final = profiles[1]
    if trusted:
        found = _moho(fit.layers(history[-1]), moho)
        final = (final if found is None else final.split_at(found)).with_mantle("the result")
    fits = _fits(traces, fit.predict(history[0]), fit.predict(history[-1]))
    data = fits["observed"].to_numpy()
    progress = pd.DataFrame(
        {
            "iteration": np.arange(len(history)),
            "rms": [np.sqrt(np.mean((data - np.concatenate(fit.predict(vs))) ** 2)) for vs in history],
            "fit": [100 * (1 - (fit.residuals(vs) ** 2).sum()) for vs in history],
        }
    )
    first, last = progress.iloc[0], progress.iloc[-1]
    summary: dict[str, Any] = {
        "station": stations[0] or None,
        "traces": sum(trace.traces for trace in traces),
    }
    summary.update(iterations=len(history) - 1, converged=converged, rms_start=first["rms"], rms=last["rms"])
    summary.update(fit_start=first["fit"], fit=last["fit"], moho=final.moho if trusted else None)

    def figure() -> Any:
        from geocrust.plugins.inversions.rf1d.figures import fit_figure

        title = (
            f"{stations[0]} fit: {first['fit']:.1f} % at the start, {last['fit']:.1f} % at the end".strip()
        )
        return fit_figure(title, profiles[0], final, fits)

    tables = {"model": final.to_table(), "start": profiles[0].to_table(), "fit": fits, "iterations": progress}
    result = Result(summary, tables, figures={"fit": figure}, citations=[_KIND_1995])
    result.findings = _findings(summary, trusted)
    result.captions["fit"] = (
        "The starting and the final Vs, and the traces that they predict beside the data."
    )
    result.labels.update(fit="Trace explained (%)", fit_start="Trace explained by the start (%)")
    result.labels.update(rms="RMS misfit (1/s)", rms_start="RMS misfit of the start (1/s)")
    return result


def _findings(summary: dict[str, Any], trusted: bool) -> list[str]:
    if not trusted:
        return ["No model was found that explains the receiver function. Do not use this one."]
    moho = "" if summary["moho"] is None else f", with a Moho {summary['moho']:.0f} km below sea level"
    return [
        f"The model explains {summary['fit']:.0f} % of the receiver function{moho}.",
        "It is one of many that fit, near the start, and has no errors: trust its contrasts more than its velocities.",
    ]


def _moho(layers: FlatLayers, expected: float) -> float | None:
    """The sharpest rise of Vs near the start's Moho: the data fix contrasts far better than speeds.

    If the start has no crust, it is sought near the deepest layer that is slower than mantle.
    """
    if not expected > layers.top[0] + 1:
        slow = np.flatnonzero(layers.vp <= Medium.mantle_vp)
        expected = layers.top[slow[-1] + 1] if len(slow) and layers.vp[-1] > Medium.mantle_vp else np.nan
    rises = np.where(np.abs(layers.top[1:] - expected) <= _MOHO_REACH, np.diff(layers.vs), 0)
    return float(layers.top[1 + rises.argmax()]) if rises.max() > 0 else None


def _profile(layers: FlatLayers) -> Profile:
    return Profile.layered(
        layers.top, vp=layers.vp.round(5), vs=layers.vs.round(5), density=layers.density.round(5)
    )


def _fits(traces: list[Observed], start: list[np.ndarray], final: list[np.ndarray]) -> pd.DataFrame:
    parts = []
    for k, trace in enumerate(traces):
        columns = {"trace": k + 1, "gauss": trace.gauss, "time": trace.time, "observed": trace.amplitude}
        errors = np.nan if trace.sigma is None else trace.sigma
        parts.append(pd.DataFrame(columns | {"sigma": errors, "start": start[k], "final": final[k]}))
    return pd.concat(parts, ignore_index=True)
