"""The result in words, for the report and the terminal."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

LABELS = {
    "moho_probability": "Share of the draws that have a Moho",
    "moho_resolved": "Moho resolved",
    "layers": "Likeliest number of layers",
    "misfit": "χ² per datum",
    "noise": "Factor on the stated errors",
    "rms": "RMS residual",
    "rhat": "Greatest R-hat",
    "ess": "Least effective sample size",
    "stopped": "Stopped early",
    "swap_acceptance": "Acceptance of swaps, from cold to hot",
    "temperatures": "Temperatures of the replicas",
}
CAPTIONS = {
    "posterior": "How often each value is drawn at each depth, with the mean and the 5–95 % range. On the right, the "
    "chance of an interface; the grey line is the Moho.",
    "layers": "The number of layers, the Moho and the mean Vs, chain by chain. The chains should agree, and R-hat "
    "should lie left of the dashed line.",
    "fits": "The data with their stated errors, and the median and 5–95 % range of what the draws predict.",
    "clusters": "The mean profiles' Vp/Vs against Vs, in three clusters; and each discontinuity's depth and strength.",
    "misfit": "How well each station's data are fitted. Near 1 or less is within their errors.",
}


def station_findings(summary: Mapping[str, Any]) -> list[str]:
    depth = f"{summary['moho']:.1f} ± {summary['moho_sigma']:.1f} km below sea level"
    if math.isnan(summary["moho"]):
        findings = ["Most of the layered models that were drawn have no Moho."]
    elif summary["moho_resolved"]:
        findings = [f"The Moho lies {depth}."]
    else:
        findings = [f"The data do not resolve the Moho; the models drawn put it {depth}."]
    if summary["data"]:
        verdict = "within" if summary["misfit"] < 2 else "worse than"
        findings.append(
            f"The data are fitted {verdict} their errors: χ² per datum is {summary['misfit']:.1f}."
        )
    if summary["converged"]:
        return [*findings, f"The chains agree, and are worth at least {summary['ess']:,} independent models."]
    cause = (
        "The run was stopped before the chains agreed"
        if summary["stopped"]
        else "The chains have not converged"
    )
    return [f"{cause}, so these numbers must not be used.", *findings]


def network_findings(stations: pd.DataFrame) -> list[str]:
    converged = stations[stations["converged"]]
    mohos = converged.loc[converged["moho_resolved"], "moho"]
    findings = [
        f"The chains converged at {len(converged)} of {len(stations)} stations. Only those should be used."
    ]
    if len(mohos):
        findings.append(
            f"The Moho is resolved at {len(mohos)} of them, from {mohos.min():.1f} to {mohos.max():.1f} km."
        )
    return findings
