"""The starting model, in the layers that the inversion keeps."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np

from geocrust import (
    FlatLayers,
    GeocrustError,
    Medium,
    Model,
    ModelInput,
    Profile,
    listing,
    note,
    read,
    read_table,
    warn,
)
from geocrust.inverse import Observed

_CRUST_VP, _MANTLE_VP, _MANTLE_VS = 6.3, 8.04, 4.47
_MOST_LAYERS = 400


def starting_layers(
    source: ModelInput | None, trace: Observed, spacing: float, bottom: float | None
) -> tuple[FlatLayers, float]:
    """The layers from the station down, and the Moho's depth or NaN.

    A station of unknown elevation stands on top of the model's rock.
    """
    medium = _medium(source, trace)
    if isinstance(medium, Model) and math.isnan(trace.lon + trace.lat):
        raise GeocrustError(
            "the starting model is 3-D, but the receiver functions do not say where they are."
        )
    lon, lat = np.nan_to_num([trace.lon, trace.lat])
    given = medium.flat_layers(
        lon, lat, None if math.isnan(trace.elevation) else 0.0 - trace.elevation / 1000
    )
    moho = float(medium.sample_surfaces(lon, lat).get("moho", math.nan))
    if bottom is None:
        bottom = moho + 15 if moho > 10 else 60.0
    if not 1 <= (bottom - given.top[0]) / spacing <= _MOST_LAYERS:
        raise GeocrustError(f"--bottom and --spacing must give 1 to {_MOST_LAYERS} layers.")
    # A gradient's small steps are not interfaces.
    jumps = given.top[1:][np.abs(np.diff(given.vs)) > 0.05]
    fixed = [given.top[0], *jumps[jumps < bottom - 0.01], bottom]
    parts = [
        np.linspace(a, b, math.ceil((b - a) / spacing - 1e-6), endpoint=False) for a, b in pairwise(fixed)
    ]
    top = np.round(np.concatenate([*parts, [bottom]]), 6)
    thickness = np.diff(top, append=top[-1])
    rows = np.searchsorted(given.top, top + thickness / 2 + 1e-6, side="right") - 1
    return FlatLayers(top, thickness, given.vp[rows], given.vs[rows], given.density[rows]), moho


def _medium(source: ModelInput | None, trace: Observed) -> Medium:
    if source is None:
        return _one_layer(trace, *_stacked(trace), _CRUST_VP)
    if isinstance(source, str | Path):
        table = Path(source) / "stations.csv" if Path(source).is_dir() else Path(source)
        if table.is_file() and table.suffix == ".csv" and "flags" in read_table(table):
            return _one_layer(trace, *_hk_result(table, trace.station))
    return read(source, Medium)


def _stacked(trace: Observed) -> tuple[float, float]:
    from geocrust.inverse import hk_search

    grid = np.linspace(20, 60, 401), np.linspace(1.6, 2.0, 41)
    weights, slowness = np.array([0.55, 0.27, 0.18]), np.array([trace.slowness])
    found = hk_search(trace.time, trace.amplitude[None], slowness, _CRUST_VP, weights, *grid, np.ones((1, 1)))
    thickness, vpvs = round(found.thickness[0], 1), round(found.vpvs[0], 2)
    note(f"The start is this trace's H–κ maximum: {thickness:g} km and Vp/Vs {vpvs:g} (see --model).")
    return thickness, vpvs


def _hk_result(path: Path, station: str) -> tuple[float, float, float]:
    table = read_table(path)
    names = list(table.text("station"))
    if len(names) == 1 and (not station or names == ["unnamed"]):
        station = names[0]
    if names.count(station) != 1:
        raise table.error(f"this must have one row for the station '{station}'. It has: {listing(names)}.")
    row = names.index(station)
    if flags := table.text("flags")[row]:
        warn(f"the H–κ result that starts the inversion is flagged: {flags}.")
    thickness, vpvs, vp = (table.numbers(name, required=True)[row] for name in ("thickness", "vpvs", "vp"))
    return thickness, vpvs, vp


def _one_layer(trace: Observed, thickness: float, vpvs: float, vp: float) -> Profile:
    top, speeds = 0.0 - np.nan_to_num(trace.elevation) / 1000, np.array([vp, _MANTLE_VP])
    shear = [vp / vpvs, _MANTLE_VS]
    return Profile.layered(
        [top, top + thickness],
        ["crust", "mantle"],
        vp=speeds,
        vs=shear,
        density=FlatLayers.usual_density(speeds),
    )
