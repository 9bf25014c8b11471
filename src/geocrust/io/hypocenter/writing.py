"""Writing STATION0.HYP. `hyp` hangs or misreads where a column or a blank line is out of place."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import wrap
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.location.fields import fitted

MOST_LAYERS = 148  # hyp holds 149, and one may be added under the Moho
_PADDING = 50.0  # km; the thickness of a last layer that needs another beneath it


def reset_lines(settings: Mapping[int, float]) -> list[str]:
    return [
        f"RESET TEST({index:02d})={fitted(value, 9, 7, f'TEST({index})').strip().rstrip('0')}"
        for index, value in sorted(settings.items())
    ]


def station_lines(stations: Stations, codes: list[str]) -> list[str]:
    lines = []
    for code, row in zip(codes, stations.table.itertuples(), strict=True):
        height = round(row.elevation)
        if abs(height) > 9999:
            raise GeocrustError(f"HYPOCENTER cannot hold the elevation of {row.station}, {height} m.")
        sign, height = ("-", -height) if height < -999 else (" ", height)
        line = f"{sign}{code if len(code) == 5 else ' ' + code:5}{_angle(row.lat, 2, 'NS')}"
        line += f"{_angle(float(wrap(row.lon)), 3, 'EW')}{height:4d}"
        if row.delay_p or row.delay_s:
            what = f"a delay of {row.station}"
            line += fitted(row.delay_p, 6, 2, what) + fitted(row.delay_s, 5, 2, what)
        lines.append(line)
    return lines


def _angle(degrees: float, width: int, hemispheres: str) -> str:
    """Degrees, then thousandths of a minute with no decimal point."""
    whole, rest = divmod(round(abs(degrees) * 60_000), 60_000)
    return f"{whole:{width}d}{rest:05d}{hemispheres[1] if degrees < 0 else hemispheres[0]}"


def layer_lines(layers: pd.DataFrame, highest: float) -> list[str]:
    """`highest` is the depth of the highest station, km, up to which hyp stretches the first layer."""
    first = max(int(np.searchsorted(layers["top"], highest, side="right")) - 1, 0)
    rows = layers.iloc[first:].reindex(columns=["vp", "top", "vs"]).to_numpy(copy=True)
    names = list(layers["layer"][first:])
    marks = [""] * len(rows)
    for name, mark in (("lower_crust", "B"), ("mantle", "N")):
        if name in names[1:] and name != names[0]:
            marks[names.index(name)] = mark
    rows[0, 1] = 0.0  # any other first depth would move every interface
    # Pn is lost if the Moho tops the last layer, and a single layer can hang the program.
    if marks[-1] == "N" or len(rows) == 1:
        rows = np.vstack([rows, rows[-1] + np.array([0.001, _PADDING, 0.001])])
        marks.append("")
    return [
        "".join(" " * 7 if np.isnan(value) else fitted(value, 7, 3, "a layer's value") for value in row)
        + mark
        for row, mark in zip(rows, marks, strict=True)
    ]


def control_line(start_depth: float, near: float, far: float, vpvs: float) -> str:
    values = {"--start-depth": start_depth, "--near": near, "--far": far, "Vp/Vs": vpvs}
    return "".join(fitted(value, 5, 3, what) for what, value in values.items())
