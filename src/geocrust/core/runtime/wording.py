"""Numbers as a reader wants them: with plain names, units, and only the digits that mean something."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.output import plain

# The keys that several commands share. A method names its others in `Result.labels`.
_LABELS = {
    "events": "Events",
    "located": "Events located",
    "picks": "Picks",
    "picks_used": "Picks used",
    "outliers": "Picks treated as outliers",
    "picks_at_unknown_stations": "Picks at stations that are not listed",
    "unknown_stations": "Stations that are not listed",
    "rms": "RMS residual (s)",
    "rms_p": "RMS residual of P (s)",
    "rms_s": "RMS residual of S (s)",
    "rms_weighted": "Weighted RMS residual (s)",
    "holdout_rms": "RMS residual of the picks held out (s)",
    "errors": "Source of the times' errors",
    "median_gap": "Median azimuthal gap (°)",
    "median_ellipse_major": "Median long semi-axis of the 68 % ellipse (km)",
    "median_depth_sigma": "Median depth error (km)",
    "moho": "Moho depth (km)",
    "moho_least": "Shallowest Moho (km)",
    "moho_most": "Deepest Moho (km)",
    "thickness": "Crustal thickness (km)",
    "vp": "Vp (km/s)",
    "vs": "Vs (km/s)",
    "vpvs": "Vp/Vs",
    "lon": "Longitude (°)",
    "lat": "Latitude (°)",
    "region": "West, east, south and north (°)",
    "elevation": "Elevation (m)",
}
_IN_DEGREES = ("lon", "lat", "region")


def readable(summary: Mapping[str, Any], labels: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """A plain name and a text for each value of a summary. Empty ones are left out."""
    values = plain(summary)
    for key, value in values.items():
        measured = values.get(key.removesuffix("_sigma"))
        if value in (None, "", [], {}) or (key.endswith("_sigma") and isinstance(measured, int | float)):
            continue
        name, unit = _name_and_unit(key, {**_LABELS, **labels})
        if isinstance(value, dict):
            yield from (
                (f"{name}: {inner[:1].lower()}{inner[1:]}", text) for inner, text in readable(value, labels)
            )
        elif isinstance(value, list) and isinstance(value[0], dict | list):
            continue  # a table of its own, for summary.json
        else:
            if key in _IN_DEGREES and not isinstance(value, str):
                text = ", ".join(f"{part:.4f}" for part in (value if isinstance(value, list) else [value]))
            else:
                text = _text(value, values.get(f"{key}_sigma"))
            yield name, f"{text}{unit}" if unit == "°" else f"{text} {unit}".rstrip()


def _name_and_unit(key: str, labels: Mapping[str, str]) -> tuple[str, str]:
    if key not in labels and key.removesuffix("_start") in labels:
        name, unit = _name_and_unit(key.removesuffix("_start"), labels)
        return f"{name} at the start", unit
    label = labels.get(key) or key.replace("_", " ").capitalize()
    with_unit = re.fullmatch(r"(.*) \(([^()]+)\)", label)
    return (with_unit[1], with_unit[2]) if with_unit else (label, "")


def _text(value: Any, sigma: Any = None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return listing([_text(item) for item in value], 12)
    if isinstance(value, int | float) and isinstance(sigma, int | float) and sigma > 0:
        # An error has one digit that means something, or two if the first is a 1 or a 2.
        decimals = -math.floor(math.log10(sigma / 3))
        return " ± ".join(f"{round(number, decimals):,.{max(decimals, 0)}f}" for number in (value, sigma))
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else "none" if value is None else str(value)
