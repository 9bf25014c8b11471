"""The result in words, for the report and the terminal."""

import math
from collections.abc import Mapping
from typing import Any

LABELS = {
    "temperature": "Temperature at the quartz transition (°C)",
    "gradient": "Gradient from quartz (°C/km)",
    "quartz_depth": "Depth of the quartz transition (km)",
    "pressure": "Pressure there (MPa)",
    "quartz_status": "Quartz transition",
    "vs_gradient": "Gradient from Vs (°C/km)",
    "vs_gradient_low": "Least gradient from Vs (°C/km)",
    "vs_gradient_high": "Greatest gradient from Vs (°C/km)",
    "vs_status": "Status of the gradient from Vs",
    "surface_temperature": "Surface temperature (°C)",
    "ground": "Depth of the ground (km)",
    "with_quartz": "Stations with a quartz transition",
    "with_vs_gradient": "Places with a gradient from Vs",
    "with_lower_bound": "Places where it is a lower bound",
    "compared": "Stations with both gradients",
    "gradient_difference": "Mean gradient from quartz less that from Vs (°C/km)",
    "gradient_correlation": "Correlation of the two gradients",
    "independent": "Vs is from an independent model",
}
CAPTIONS = {
    "temperature": "Temperature, or its gradient, with its uncertainty. What comes from Vs holds only for the "
    "composition of the tables.",
    "gradients": "Each station's gradient from the quartz transition and from Vs. On the dashed line they agree.",
}


def findings_of(summary: Mapping[str, Any]) -> list[str]:
    """For one place, many stations or a 3-D model."""
    findings = []
    if math.isfinite(summary.get("gradient", math.nan)):
        findings.append(
            f"If the interface at {summary['quartz_depth']:.1f} km is the quartz transition, the rock there is at "
            f"{summary['temperature']:.0f} ± {summary['temperature_sigma']:.0f} °C, and the gradient above it "
            f"{summary['gradient']:.1f} ± {summary['gradient_sigma']:.1f} °C/km."
        )
    if math.isfinite(summary.get("vs_gradient", math.nan)):
        what = "a median gradient of" if "columns" in summary else "a gradient of"
        bound = " at least" if summary.get("vs_status") == "lower bound" else ""
        findings.append(
            f"Vs gives {what}{bound} {summary['vs_gradient']:.1f} ± {summary['vs_gradient_sigma']:.1f} °C/km, "
            "if the crust has the composition of the tables."
        )
    if "stations" in summary:
        findings.append(
            f"Of {summary['stations']} stations, {summary['with_quartz']} have a gradient from the quartz "
            f"transition, and {summary['with_vs_gradient']} one from Vs."
        )
    if summary.get("compared"):
        findings.append(
            f"Where there are both, quartz less Vs averages {summary['gradient_difference']:+.1f} °C/km."
        )
    return findings or ["Neither the quartz transition nor Vs gives a gradient here."]
