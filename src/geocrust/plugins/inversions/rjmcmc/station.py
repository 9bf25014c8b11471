"""What one station's chains say: tables, a summary, and the ensemble as ArviZ takes it."""

from typing import Any

import numpy as np
import pandas as pd

from geocrust import Ensemble, Profile, warn
from geocrust.plugins.inversions.rjmcmc.chain import turns_of
from geocrust.plugins.inversions.rjmcmc.moves import MOVES, VS
from geocrust.plugins.inversions.rjmcmc.sampling import LEAST_SAMPLE, RHAT_LIMIT, Job

# A Moho is resolved if this share of all draws has it within so many km, or this share of its depth if that is more.
_MOHO_AGREEMENT = 0.9
_SIGMAS_AT_AGREEMENT = 1.645  # a Gaussian has that share within so many standard deviations
_MOHO_REACH = 5.0
_MOHO_REACH_SHARE = 0.12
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


def moho_summary(ensemble: Ensemble, deepest: float) -> tuple[float, float, str | None]:
    """The Moho, its error, and why it is unresolved, if it is. The error then covers the draws' tails too.

    Args:
        deepest: The greatest depth that the prior allows, km below the station.
    """
    moho, sigma = ensemble.moho_range()
    if np.isnan(moho):
        return moho, sigma, "most draws have none. See --mantle-vs and --max-depth"
    ground = -ensemble.elevation / 1000
    reach = max(_MOHO_REACH, _MOHO_REACH_SHARE * (moho - ground))
    offsets = np.abs(ensemble.moho - moho)
    near = (offsets <= reach).mean()
    lacking = np.isnan(offsets).mean()
    if near < _MOHO_AGREEMENT:
        doubt = f"only {near:.0%} of the draws have it within {reach:.0f} km of {moho:.1f} km"
        if lacking > (1 - near) / 2:
            doubt += f", and {lacking:.0%} have no rock as fast as --mantle-vs. Lower that for a hot mantle"
        else:
            doubt += ". See layers.png"
    elif (ensemble.moho - ground > 0.98 * deepest).mean() > 0.025:
        doubt = "it presses against --max-depth. Raise that"
    else:
        return moho, sigma, None
    return moho, max(sigma, float(np.nanquantile(offsets, _MOHO_AGREEMENT)) / _SIGMAS_AT_AGREEMENT), doubt


def summary_of(job: Job, ensemble: Ensemble, profile: pd.DataFrame, fits: pd.DataFrame) -> dict[str, Any]:
    site = job.site
    ladders = [chain.ladder for chain in job.chains]
    tried, accepted = np.sum([(ladder.tried, ladder.accepted) for ladder in ladders], axis=0)
    rates = accepted / np.maximum(tried, 1)
    misfits, noise = (job.draws(name).mean(axis=(0, 1)) for name in ("misfits", "noise"))
    moho, moho_sigma, moho_doubt = moho_summary(ensemble, job.prior.deepest)
    sizes = np.diff(job.data.starts)
    data = {}
    for name, misfit, factor in zip(site.data_sets, misfits / sizes, noise, strict=True):
        rows = fits[fits["data"] == name]
        rms = np.sqrt(((rows["observed"] - rows["predicted"]) ** 2).mean())
        data[name] = {"misfit": misfit, "rms": rms, "noise": factor}
    summary = {
        "station": site.name or None,
        "moho": moho,
        "moho_sigma": moho_sigma,
        "moho_probability": np.isfinite(ensemble.moho).mean(),
        "layers": int(np.bincount(ensemble.layers).argmax()),
        "misfit": misfits.sum() / sizes.sum() if data else np.nan,
        "rhat": profile["rhat"].max(),
        "ess": round(profile["ess"].min()),
        "converged": job.has_converged(profile["rhat"].to_numpy(), profile["ess"].to_numpy()),
        "iterations": job.iteration,
        "steps": job.iteration * len(job.chains) * len(turns_of(len(tried))),
        "data": data,
        "acceptance": {move: rates[0, k] for k, move in enumerate(MOVES) if tried[0, k]},
        "swap_acceptance": rates[:-1, -1].round(3),
        "temperatures": np.median([1 / ladder.betas for ladder in ladders], axis=0).round(2),
        "moho_resolved": moho_doubt is None,
        "stopped": job.stopped,
    }
    _warn_of_chains(job, profile, summary)
    if data:
        _warn_of_fit(job, profile, summary)
    if data and moho_doubt:
        warn(f"{site.prefix}the Moho is unresolved: {moho_doubt}.")
    return summary


def _warn_of_chains(job: Job, profile: pd.DataFrame, summary: dict[str, Any]) -> None:
    prefix = job.site.prefix
    if job.stopped:
        cause = "reached --max-time" if job.stopped == "max-time" else "was interrupted"
        warn(
            f"{prefix}the run {cause} at iteration {job.iteration:,}. This is the result so far; --resume goes on."
        )
    if len(job.chains) == 1:
        warn(f"{prefix}one chain cannot show that it has converged. Give --chains 4.")
    elif not summary["converged"]:
        remedy = "" if job.stopped else " Give more --iterations or --chains, or tie --vpvs and --density."
        warn(
            f"{prefix}the chains have not converged: R-hat is {summary['rhat']:.2f} at "
            f"{profile['depth'][profile['rhat'].idxmax()]:g} km, and the effective sample {summary['ess']}. After "
            f"burn-in they must be under {RHAT_LIMIT} and at least {LEAST_SAMPLE}. Do not use the result.{remedy}"
        )


def _warn_of_fit(job: Job, profile: pd.DataFrame, summary: dict[str, Any]) -> None:
    prefix = job.site.prefix
    for name, fit in summary["data"].items():
        if fit["misfit"] > 9:
            warn(
                f"{prefix}{name} is missed by {np.sqrt(fit['misfit']):.1f} times its errors. They may be too "
                "small, or flat layers within the prior may not explain it."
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
        dims = ("chain", "draw", "data_set")
        index_by_set = {**index, "data_set": sets}
        groups["posterior"]["noise"] = xr.DataArray(job.draws("noise"), index_by_set, dims)
        groups["sample_stats"] = xr.Dataset(
            {"misfit": (dims, job.draws("misfits") / np.diff(job.data.starts))}, index_by_set
        )
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=ensemble.file_attributes()), **groups})
