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
        return _crust(trace, _stacked(trace))
    if isinstance(source, str | Path):
        table = Path(source) / "stations.csv" if Path(source).is_dir() else Path(source)
        if table.is_file() and table.suffix == ".csv" and "flags" in read_table(table):
            return _crust(trace, _hk_result(table, trace.station))
    return read(source, Medium)


def _stacked(trace: Observed) -> dict[str, float]:
    from geocrust.inverse import hk_search

    grid = np.linspace(20, 60, 401), np.linspace(1.6, 2.0, 41)
    weights, slowness = np.array([0.55, 0.27, 0.18]), np.array([trace.slowness])
    found = hk_search(trace.time, trace.amplitude[None], slowness, _CRUST_VP, weights, *grid, np.ones((1, 1)))
    thickness, vpvs = round(found.thickness[0], 1), round(found.vpvs[0], 2)
    note(
        f"The start is this trace's H–κ maximum from 20 to 60 km: {thickness:g} km and Vp/Vs {vpvs:g}. Under "
        "sediment, or for another crust, give the folder of 'invert hk' as --model."
    )
    return {"thickness": thickness, "vpvs": vpvs, "vp": _CRUST_VP}


def _hk_result(path: Path, station: str) -> dict[str, float]:
    table = read_table(path)
    names = list(table.text("station"))
    if len(names) == 1 and (not station or names == ["unnamed"]):
        station = names[0]
    if names.count(station) != 1:
        raise table.error(f"this must have one row for the station '{station}'. It has: {listing(names)}.")
    row = names.index(station)
    flags = table.text("flags")[row]
    wanted = ("thickness", "vpvs", "vp", "sediment", "sediment_vs", "sediment_vpvs")
    found = {
        name: float(table.raw_numbers(name)[row])
        for name in wanted
        if name in wanted[:3] or name in table.headings
    }
    if math.isnan(found["thickness"] + found["vpvs"] + found["vp"]):
        raise table.error(f"H–κ found no Moho at {station} ({flags}). Give another start with --model.", row)
    if flags:
        warn(f"the H–κ result that starts the inversion is flagged: {flags}.")
    return found


def _crust(trace: Observed, found: dict[str, float]) -> Profile:
    """The layers of a row of H–κ results."""
    top = 0.0 - np.nan_to_num(trace.elevation) / 1000
    sediment = np.nan_to_num(found.get("sediment", 0.0))
    rows = [
        ("crust", top + sediment, found["vp"], found["vp"] / found["vpvs"]),
        ("mantle", top + found["thickness"], _MANTLE_VP, _MANTLE_VS),
    ]
    if sediment:
        rows.insert(0, ("sediment", top, found["sediment_vs"] * found["sediment_vpvs"], found["sediment_vs"]))
    names, tops, vp, vs = map(list, zip(*rows, strict=True))
    return Profile.layered(tops, names, vp=vp, vs=vs, density=FlatLayers.usual_density(np.array(vp)))
