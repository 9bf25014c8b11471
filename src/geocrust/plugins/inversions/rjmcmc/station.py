"""What one station's chains say: tables, a summary, and the ensemble as ArviZ takes it."""

from typing import Any

import numpy as np
import pandas as pd

from geocrust import Ensemble, Profile, warn
from geocrust.forward import dispersion, receiver_function
from geocrust.plugins.inversions.rjmcmc.chain import turns_of
from geocrust.plugins.inversions.rjmcmc.likelihood import trace_errors, whitener
from geocrust.plugins.inversions.rjmcmc.moves import MOVES, VS
from geocrust.plugins.inversions.rjmcmc.sampling import RHAT_LIMIT, Job

_FIT_DRAWS = 200
_FIT_COLUMNS = ["data", "time", "period", "observed", "sigma", "predicted", "predicted_p05", "predicted_p95"]
_UNITS = {"top": "km", "moho": "km", "vs": "km/s", "vpvs": "1", "density": "g/cm3"}


def profile_table(job: Job, ensemble: Ensemble) -> pd.DataFrame:
    columns = {"depth": job.depths}
    for name in ("vs", "vpvs", "density", "vp"):
        values = ensemble.at(job.depths, name)
        columns[name], columns[f"{name}_sigma"] = values.mean(axis=0), values.std(axis=0)
        columns[f"{name}_p05"], columns[f"{name}_p95"] = np.percentile(values, [5, 95], axis=0)
    columns["interface_probability"] = ensemble.interface_probability(job.depths, Ensemble.depth_step / 2)
    columns["discontinuity_factor"] = ensemble.discontinuities(job.depths)["discontinuity_factor"]
    columns["rhat"], columns["ess"] = job.convergence(ensemble)
    return pd.DataFrame(columns).round(5)


def mean_model(profile: pd.DataFrame, moho: float) -> pd.DataFrame:
    """The mean profile as a 1-D model, with its mantle named."""
    names = [f"{name}{ending}" for name in ("vp", "vs", "density") for ending in ("", "_sigma")]
    model = Profile(profile["depth"], profile[names].to_dict("list"), ["crust"] * len(profile))
    model = model.split_at(round(moho, 3)) if np.isfinite(moho) else model
    return pd.DataFrame({"depth": model.depth, **model.fields, "layer": model.names}).round(5)


def fit_table(job: Job, ensemble: Ensemble) -> pd.DataFrame:
    """The data beside the median and range of what the draws predict, computed afresh and in full."""
    stacks = []
    for k in np.linspace(0, len(ensemble) - 1, min(_FIT_DRAWS, len(ensemble))).astype(int):
        top, vs, vpvs, density = (
            getattr(ensemble, name)[k, np.isfinite(ensemble.top[k])]
            for name in ("top", "vs", "vpvs", "density")
        )
        stacks.append(np.array([np.diff(top, append=top[-1]), vs * vpvs, vs, density]))
    parts = []
    for s, trace in enumerate(job.site.traces):
        # The chains' Fourier transform is short, and folds what comes one length later onto the trace.
        predicted, folded = (
            np.array(
                [
                    receiver_function(
                        h,
                        vp,
                        vs,
                        rho,
                        slowness=trace.slowness,
                        gauss=trace.gauss,
                        time=time,
                        incidence=trace.incidence,
                    )
                    for h, vp, vs, rho in stacks
                ]
            )
            for time in (trace.time, trace.time + 1 / job.data.traces[s, 2])
        )
        if (
            np.median(((folded @ whitener(trace).T) ** 2).sum(axis=1))
            > 10 * job.draws("noise")[..., s].mean() ** 2
        ):
            warn(
                f"{job.site.prefix}the models ring for longer than the chains allow for, which spoils the fit. "
                "Give --window a later end; it may lie beyond the data."
            )
        parts.append(
            ({"time": trace.time, "observed": trace.amplitude, "sigma": trace_errors(trace)}, predicted)
        )
    for curve in job.site.curves.values():
        wave, kind = curve[["wave", "type"]].iloc[0]
        predicted = np.array(
            [dispersion(*stack, periods=curve["period"], wave=wave, type=kind) for stack in stacks]
        )
        parts.append(
            ({"period": curve["period"], "observed": curve["velocity"], "sigma": curve["sigma"]}, predicted)
        )
    tables = []
    for name, (columns, predicted) in zip(job.site.data_sets, parts, strict=True):
        band = dict(zip(_FIT_COLUMNS[-3:], np.percentile(predicted, [50, 5, 95], axis=0), strict=True))
        tables.append(pd.DataFrame({"data": name, **columns, **band}))
    return (
        (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame())
        .reindex(columns=_FIT_COLUMNS)
        .round(7)
    )


def summary_of(job: Job, ensemble: Ensemble, profile: pd.DataFrame, fits: pd.DataFrame) -> dict[str, Any]:
    site, ladders = job.site, [chain.ladder for chain in job.chains]
    tried, accepted = np.sum([(ladder.tried, ladder.accepted) for ladder in ladders], axis=0)
    rates = accepted / np.maximum(tried, 1)
    misfits, noise = (job.draws(name).mean(axis=(0, 1)) for name in ("misfits", "noise"))
    moho, moho_sigma = ensemble.moho_range()
    data = {}
    for name, misfit, factor in zip(site.data_sets, misfits / job.data.sizes, noise, strict=True):
        rows = fits[fits["data"] == name]
        rms = np.sqrt(((rows["observed"] - rows["predicted"]) ** 2).mean())
        data[name] = {"misfit": misfit, "rms": rms, "noise": factor}
    summary = {
        "station": site.name or None,
        "moho": moho,
        "moho_sigma": moho_sigma,
        "moho_probability": np.isfinite(ensemble.moho).mean(),
        "layers": int(np.bincount(ensemble.layers).argmax()),
        "misfit": misfits.sum() / job.data.sizes.sum() if data else np.nan,
        "rhat": profile["rhat"].max(),
        "ess": round(profile["ess"].min()),
        "converged": bool(profile["rhat"].max() < RHAT_LIMIT and len(job.chains) > 1),
        "iterations": job.end,
        "steps": job.end * len(job.chains) * len(turns_of(len(tried))),
        "data": data,
        "acceptance": {move: rates[0, k] for k, move in enumerate(MOVES) if tried[0, k]},
        "swap_acceptance": rates[:-1, -1].round(3),
        "temperatures": np.median([1 / ladder.betas for ladder in ladders], axis=0).round(2),
    }
    _warn_of_doubts(job, ensemble, profile, summary)
    return summary


def _warn_of_doubts(job: Job, ensemble: Ensemble, profile: pd.DataFrame, summary: dict[str, Any]) -> None:
    prefix = job.site.prefix
    if len(job.chains) == 1:
        warn(f"{prefix}one chain cannot show that it has converged. Give --chains 4.")
    elif not summary["converged"]:
        warn(
            f"{prefix}the chains have not converged: R-hat is {summary['rhat']:.2f} at "
            f"{profile['depth'][profile['rhat'].idxmax()]:g} km, and must be under {RHAT_LIMIT}. Do not use the "
            "result. Give more --iterations or --replicas, or tie --vpvs and --density."
        )
    for name, fit in summary["data"].items():
        if fit["misfit"] > 9:
            warn(
                f"{prefix}{name} is missed by {np.sqrt(fit['misfit']):.1f} times its errors. They may be too "
                "small, or flat layers within the prior may not explain it."
            )
    if not summary["data"]:
        return
    if np.isnan(summary["moho"]):
        warn(f"{prefix}most draws have no Moho. See --mantle-vs and --max-depth.")
    elif (
        astray := (np.abs(ensemble.moho - summary["moho"]) > max(5, 3 * summary["moho_sigma"])).mean()
    ) > 0.05:
        warn(
            f"{prefix}{astray:.0%} of the draws put the Moho far from {summary['moho']:.1f} km. See layers.png."
        )
    least, most = job.prior.bounds[VS]
    margin = 0.02 * (most - least)
    if ((profile["vs_p95"] < least + 3 * margin) | (profile["vs_p05"] > most - margin)).any():
        warn(f"{prefix}Vs presses against a bound of its prior. Widen --vs.")


def posterior_tree(job: Job, ensemble: Ensemble) -> Any:
    """An xarray DataTree with the groups of ArviZ's InferenceData."""
    import xarray as xr

    def variable(name: str, values: np.ndarray, *more: str) -> Any:
        shaped = values.reshape(len(job.chains), len(ensemble) // len(job.chains), *values.shape[1:])
        unit = _UNITS.get(name.removeprefix("layer_"))
        stored = shaped.astype(np.float32) if "depth" in more else shaped
        return xr.Variable(("chain", "draw", *more), stored, {"units": unit} if unit else {}, {"zlib": True})

    variables = {"layers": variable("layers", ensemble.layers), "moho": variable("moho", ensemble.moho)}
    for name in ("vs", "vpvs", "density"):
        variables[name] = variable(name, ensemble.at(job.depths, name), "depth")
    for name in ("top", "vs", "vpvs", "density"):
        variables[f"layer_{name}"] = variable(f"layer_{name}", getattr(ensemble, name), "layer")
    chains, draws = variables["moho"].shape
    index = {"chain": np.arange(chains), "draw": np.arange(draws)}
    depth = ("depth", job.depths, {"units": "km", "positive": "down"})
    groups = {"posterior": xr.Dataset(variables, {**index, "depth": depth})}
    if sets := job.site.data_sets:
        dims, index_by_set = ("chain", "draw", "data_set"), {**index, "data_set": sets}
        groups["posterior"]["noise"] = xr.DataArray(job.draws("noise"), index_by_set, dims)
        groups["sample_stats"] = xr.Dataset(
            {"misfit": (dims, job.draws("misfits") / job.data.sizes)}, index_by_set
        )
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=ensemble.file_attributes()), **groups})
