"""What the draws predict, beside the data; and the deep mantle and anisotropy that the curves then ask for."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geocrust import Ensemble, warn
from geocrust.forward import receiver_function
from geocrust.plugins.inversions.rjmcmc.earth import predict, with_water
from geocrust.plugins.inversions.rjmcmc.likelihood import curve_covariances, trace_errors, whitener
from geocrust.plugins.inversions.rjmcmc.sampling import Job

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

_DRAWS = 200
_BAND = {"predicted": 50, "predicted_p05": 5, "predicted_p95": 95}
_COLUMNS = ["data", "time", "period", "observed", "sigma", *_BAND]
_FOLDED = 10.0  # the χ² of what wraps round, from which it spoils a fit


def fit_tables(job: Job, ensemble: Ensemble, options: "Rjmcmc") -> dict[str, pd.DataFrame]:
    """`fits`, computed afresh and in full; and `deep_mantle` and `anisotropy`, where the curves feel them."""
    site = job.site
    stacks = [
        with_water(_layers_of(ensemble, k), site.water)
        for k in np.linspace(0, len(ensemble) - 1, min(_DRAWS, len(ensemble))).astype(int)
    ]
    observed = [
        {"time": trace.time, "observed": trace.amplitude, "sigma": trace_errors(trace)}
        for trace in site.traces
    ]
    predicted = [_trace_predictions(job, s, stacks) for s in range(len(site.traces))]
    tables: dict[str, pd.DataFrame] = {}
    if site.curves:
        velocities, tables = _curve_predictions(job, stacks, options)
        predicted += velocities
        observed += [
            {"period": curve["period"], "observed": curve["velocity"], "sigma": curve["sigma"]}
            for curve in site.curves.values()
        ]
    parts = [
        pd.DataFrame({"data": name, **columns}).assign(
            **{column: np.percentile(values, percent, axis=0) for column, percent in _BAND.items()}
        )
        for name, columns, values in zip(site.data_sets, observed, predicted, strict=True)
    ]
    if not parts:
        return {}
    return {"fits": pd.concat(parts, ignore_index=True).reindex(columns=_COLUMNS).round(7)} | tables


def _layers_of(ensemble: Ensemble, k: int) -> np.ndarray:
    used = np.isfinite(ensemble.top[k])
    top, vs, vpvs, density = (getattr(ensemble, name)[k, used] for name in ("top", "vs", "vpvs", "density"))
    return np.array([np.diff(top, append=top[-1]), vs * vpvs, vs, density])


def _trace_predictions(job: Job, s: int, stacks: list[np.ndarray]) -> np.ndarray:
    """Shaped (draws, samples). The chains' transform is short, and folds what comes one length later onto them."""
    trace = job.site.traces[s]
    ray = {"slowness": trace.slowness, "gauss": trace.gauss, "incidence": trace.incidence}

    def at(time: np.ndarray) -> np.ndarray:
        return np.array([receiver_function(h, vp, vs, rho, time=time, **ray) for h, vp, vs, rho in stacks])

    folded = at(trace.time + 1 / job.data.traces[s, 2]) @ whitener(trace).T
    if np.median((folded**2).sum(axis=1)) > _FOLDED * job.draws("noise")[..., s].mean() ** 2:
        warn(
            f"{job.site.prefix}the models ring for longer than the chains allow for, which spoils the fit. "
            "Give --window a later end; it may lie beyond the data."
        )
    return at(trace.time)


def _curve_predictions(
    job: Job, stacks: list[np.ndarray], options: "Rjmcmc"
) -> tuple[list[np.ndarray], dict[str, pd.DataFrame]]:
    """Each curve's velocities, shaped (draws, periods), and a table for each kind of departure (see `earth`).

    Given a draw's residuals r, the departures are Gaussian, with the mean K r and the covariance C − K G C.
    C is their prior covariance, E that of the errors, and K = C Gᵀ (G C Gᵀ + E)⁻¹.
    """
    from scipy.linalg import block_diag

    curves, departures = job.site.curves, job.earth.departures
    layered = np.hstack(
        [
            np.array([predict(stack, curves[name]) for stack in stacks]) * job.earth.corrections[name]
            for name in curves
        ]
    )
    factors = job.draws("noise").mean(axis=(0, 1))[-len(curves) :]
    covariances = [curve_covariances(curve, options) for curve in curves.values()]
    total = block_diag(
        *(f**2 * stated + theory for f, (stated, theory) in zip(factors, covariances, strict=True))
    )
    slopes = {}
    for kind, departure in departures.items():
        blank = {name: np.zeros((len(curve), len(departure.tops))) for name, curve in curves.items()}
        slopes[kind] = np.vstack(list((blank | departure.sensitivity).values()))
        total += slopes[kind] @ departure.covariance @ slopes[kind].T

    residuals = np.concatenate([curve["velocity"] for curve in curves.values()]) - layered
    half_space = np.array([[stack[2, -1]] for stack in stacks])
    tables = {}
    for kind, departure in departures.items():
        gain = np.linalg.solve(total, slopes[kind] @ departure.covariance).T
        means = residuals @ gain.T
        variance = np.diag(departure.covariance - gain @ slopes[kind] @ departure.covariance)
        layered = layered + means @ slopes[kind].T
        if kind == "deep_mantle":
            name, unit, values = (
                "vs",
                half_space.mean() * departure.mean,
                half_space * departure.mean * (1 + means),
            )
        else:
            name, unit, values = "anisotropy", np.full(len(variance), 100.0), 100 * means
        columns = {
            "top": departure.tops - job.site.elevation / 1000,
            name: values.mean(axis=0),
            f"{name}_sigma": np.sqrt(values.var(axis=0) + unit**2 * variance),
        }
        tables[kind] = pd.DataFrame(columns).round(3)
    return np.split(layered, np.cumsum([len(curve) for curve in curves.values()])[:-1], axis=1), tables
