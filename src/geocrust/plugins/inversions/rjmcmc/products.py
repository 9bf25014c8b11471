"""The result folder, of one station or many."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geocrust import Ensemble, Result
from geocrust.plugins.inversions.rjmcmc import figures as ensembles
from geocrust.plugins.inversions.rjmcmc.clusters import k_medians
from geocrust.plugins.inversions.rjmcmc.fits import fit_tables
from geocrust.plugins.inversions.rjmcmc.report import CAPTIONS, LABELS, network_findings, station_findings
from geocrust.plugins.inversions.rjmcmc.sampling import Job
from geocrust.plugins.inversions.rjmcmc.station import (
    mean_model,
    posterior_tree,
    profile_table,
    summary_of,
)

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

CITATIONS = [
    "Diaferia, G., Cammarano, F., Piana Agostinetti, N., Gao, C., Lekic, V., Molinari, I. and Boschi, L. (2019). "
    "Inferring crustal temperatures beneath Italy from joint inversion of receiver functions and surface waves. "
    "J. Geophys. Res. Solid Earth 124, 8771–8785.",
    "Bodin, T., Sambridge, M., Tkalčić, H., Arroucau, P., Gallagher, K. and Rawlinson, N. (2012). Transdimensional "
    "inversion of receiver functions and surface wave dispersion. J. Geophys. Res. 117, B02301.",
]
_RANKED = ["moho", "moho_sigma", "layers", "misfit", "rhat", "ess", "converged", "steps", "moho_resolved"]


def result_of(jobs: list[Job], options: "Rjmcmc", several: bool) -> Result:
    """One station's parts lie at the top of the folder. If the run is of `several`, each gets a subfolder."""
    result = Result(citations=CITATIONS, captions=dict(CAPTIONS), labels=dict(LABELS))
    stations = []
    profiles = []
    interfaces = []
    for job in jobs:
        folder = f"{Result.key(job.site.name)}/" if several else ""
        result.summary = _add_station(result, job, options, folder)
        place = {"station": job.site.name, "lon": job.site.lon, "lat": job.site.lat}
        stations.append(place | {key: result.summary[key] for key in _RANKED} | _misfits_by_kind(job))
        model = result.tables[f"{folder}model"].drop_duplicates("depth", keep="last")
        profiles.append(pd.DataFrame(place | dict(model)))
        interfaces.append(result.tables[f"{folder}interfaces"])

    ranked = pd.DataFrame(stations).sort_values("misfit", kind="stable", ignore_index=True).round(6)
    points = pd.concat(profiles, ignore_index=True)
    pairs = pd.DataFrame({"vs": points["vs"], "vpvs": (points["vp"] / points["vs"]).round(5)})
    cluster, centres = k_medians(pairs.to_numpy())
    points["cluster"] = cluster + 1
    sizes = points.groupby("cluster")["depth"].agg(depth="median", points="size")
    clusters = pd.DataFrame(centres, range(1, len(centres) + 1), ["vs", "vpvs"]).join(sizes)
    tables = {"stations": ranked, "profiles": points, "clusters": clusters.reset_index(names="cluster")}
    figure = partial(ensembles.clusters_figure, points.assign(**pairs), clusters, pd.concat(interfaces))
    result.findings = network_findings(ranked) if several else station_findings(result.summary)
    if not several:
        result.tables |= tables
        result.figures["clusters"] = figure
        return result
    result.tables, result.figures = tables | result.tables, {"clusters": figure} | result.figures
    if ranked["lon"].notna().any() and ranked["misfit"].notna().any():
        result.figures = {"misfit": partial(ensembles.misfit_figure, ranked)} | result.figures
    result.summary = {
        "stations": len(jobs),
        "rhat": ranked["rhat"].max(),
        "ess": ranked["ess"].min(),
        "converged": ranked["converged"].all(),
        "steps": ranked["steps"].sum(),
        "moho": dict(zip(ranked["station"], ranked["moho"], strict=True)),
        "stopped": next((job.stopped for job in jobs if job.stopped), None),
    }
    return result


def _misfits_by_kind(job: Job) -> dict[str, float]:
    """χ² per datum of all the receiver functions, and of all the curves."""
    misfits = job.draws("misfits").mean(axis=(0, 1))
    sizes = np.diff(job.data.starts)
    is_trace = np.arange(len(sizes)) < len(job.site.traces)
    kinds = {"rf_misfit": is_trace, "dispersion_misfit": ~is_trace}
    return {
        name: misfits[own].sum() / sizes[own].sum() if own.any() else np.nan for name, own in kinds.items()
    }


def _add_station(result: Result, job: Job, options: "Rjmcmc", folder: str) -> dict[str, Any]:
    """Put a station's parts in the result, and give its summary."""
    ensemble = job.ensemble(options.mantle_vs)
    profile = profile_table(job, ensemble)
    fitted = fit_tables(job, ensemble, options)
    fits = fitted.get("fits", pd.DataFrame())
    summary = summary_of(job, ensemble, profile, fits)
    result.tables |= {
        f"{folder}profile": profile,
        f"{folder}model": mean_model(profile, summary["moho"]),
        f"{folder}interfaces": ensemble.interfaces().round(5),
        **{f"{folder}{name}": table for name, table in fitted.items()},
    }
    verdicts = {key: summary[key] for key in ("converged", "misfit")}

    def later(make: Callable[[Ensemble], Any]) -> Callable[[], Any]:
        """Ensembles are made again when they are needed, so that many stations fit in memory."""
        return lambda: make(replace(job.ensemble(options.mantle_vs), **verdicts))

    result.figures[f"{folder}posterior"] = later(
        partial(ensembles.posterior_figure, profile=profile, summary=summary)
    )
    result.figures[f"{folder}layers"] = later(
        partial(ensembles.chains_figure, profile=profile, chains=len(job.chains))
    )
    if len(fits):
        result.figures[f"{folder}fits"] = partial(ensembles.fits_figure, fits)
    tree = later(partial(posterior_tree, job))

    if folder:
        result.files[f"{folder}posterior.nc"] = lambda path: tree().to_netcdf(path, engine="netcdf4")
        result.files[f"{folder}summary.json"] = summary
    else:
        result.datasets["posterior"] = tree()
    return summary
