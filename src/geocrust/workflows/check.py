"""What a careful user looks for in a model before spending cluster hours on it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.model.regridding import nodes_over
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput, RegionInput
from geocrust.core.runtime.output import write_csv
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note

FAULT, REMARK = "fault", "remark"
_COLUMNS = ["level", "finding", "layer", "lon", "lat", "depth", "value", "columns"]
_LEAST_VPVS = math.sqrt(4 / 3)  # below it the bulk modulus is negative
_USUAL_VPVS = (1.45, 2.3)  # of rock that is faster than _SOFT
_SOFT = 2.0  # km/s of Vs; wet sediment may have any higher Vp/Vs
_DENSITY = (0.9, 6.0)  # g/cm³, from ice to the lower mantle
_USUAL_DENSITY = (2.0, 4.0)  # of rock that is faster than _SOFT, down to _UPPER_MANTLE km
_UPPER_MANTLE = 400.0
_VELOCITY = (0.01, 14.0)  # km/s
_FASTEST_LIQUID = 2.0  # km/s
_INVERSION = 10.0  # per cent below the fastest rock above
_SEAM = 3.0  # per cent, or a third as many km in a surface
_SEAM_STANDS_OUT = 4.0  # times the steps before and after it
_EDGE_LENGTH = 5  # nodes; a step that runs so far is an edge, as of a body or a fault,
_SEAM_LENGTH = 10  # and one that runs so far is taken for the side of a model
_SEAM_SPACING = 50.0  # km; on a coarser grid any contrast falls within one step
_MOST_PLACES = 5  # for each finding in a layer


class _Finding(NamedTuple):
    """`badness` is shaped (columns, levels): above 0 where the finding holds, and greatest where it is worst."""

    level: str
    name: str
    badness: np.ndarray
    value: np.ndarray
    least_columns: int = 1


@command
def check(
    model: ModelInput,
    *,
    spacing: PositiveFloat | None = None,
    region: RegionInput | None = None,
    output: PathInput | None = None,
) -> pd.DataFrame:
    """Look for holes, impossible or odd values, velocity inversions, seams and thin layers.

    Each row gives the worst place in a connected area, and how many columns that has. A fault would spoil a
    simulation, and makes the command exit with 1. A remark may be true of the Earth.

    Args:
        model: A 1-D or 3-D model.
        spacing: Also find layers that are thinner than this, km.
        region: West, east, south and north. Default: the model's.
        output: A CSV file for the findings. Default: standard output.
    """
    medium = load(model, Medium)
    if isinstance(medium, Profile):
        volume = medium.to_model(Region(0, 1, 0, 1), medium.depth[0], medium.depth[-1] + max(spacing or 0, 1))
    else:
        assert isinstance(medium, Model)
        volume = medium.on_grid(nodes_over(medium.grid, Region.of(region))) if region else medium
    if not volume.layers:
        raise GeocrustError("this file holds maps, and no layers to check.")
    rows = [row for layer in _layers(volume, spacing) for row in _places(volume, *layer)]
    table = pd.DataFrame(rows, columns=_COLUMNS).sort_values("level", kind="stable", ignore_index=True)
    if isinstance(medium, Profile):
        table = table.assign(lon=np.nan, lat=np.nan, columns=1)
    note(f"Faults: {(table['level'] == FAULT).sum()}. Remarks: {(table['level'] == REMARK).sum()}.")
    if output is not None:
        write_csv(table, output)
    return table


def _layers(model: Model, spacing: float | None) -> Iterator[tuple[str, np.ndarray, _Finding]]:
    """Each layer's name, the depths (columns, levels) at which it was looked at, and what was found there."""
    columns = model.columns(*model.grid.lonlat)
    names: list[str] = [name for name in ("vp", "vs", "density") if name in model.field_names]
    waves = [name for name in names if name != "density"]
    lost = np.isnan(columns.surfaces.sum(axis=1))[:, None]
    yield (
        "",
        np.full(lost.shape, np.nan),
        _Finding(FAULT, "hole in the surfaces", lost.astype(float), np.full(lost.shape, np.nan)),
    )
    fastest = {name: np.zeros(lost.shape) for name in waves}  # in the solid above
    lowest = {name: np.full(lost.shape, np.nan) for name in waves}  # at its base
    for k, layer in enumerate(model.layers):
        top, base = columns.surfaces[:, k, None], columns.surfaces[:, k + 1, None]
        present = base > top + 1e-6
        own = [item for name, item in layer.fields.items() if name in names]
        axes = {datum: [item.axis for item in own if item.datum == datum] for datum in ("sea", "top")}
        nodes = [
            np.unique(np.concatenate(found)) + columns.surfaces[:, :1] * (datum == "top")
            for datum, found in axes.items()
            if found
        ]
        unclipped = np.sort(np.hstack([top, *nodes, base]), axis=1)
        depth = np.clip(unclipped, top, base)
        values = {name: np.where(present, columns.values(name, depth, layer=k), np.nan) for name in names}

        findings = list(_of_values(values, depth, present)) if layer.solid else []
        if not layer.solid and "vp" in values:
            too_fast = (values["vp"] - _FASTEST_LIQUID) * (depth < _UPPER_MANTLE)
            findings.append(_Finding(FAULT, "no Vs, but the Vp of rock", too_fast, values["vp"]))
        for name in waves if layer.solid else ():
            above = np.fmax.accumulate(np.hstack([fastest[name], values[name]]), axis=1)
            drop = 100 * (1 - values[name] / np.maximum(above[:, 1:], _VELOCITY[0]))
            findings.append(_Finding(REMARK, f"{name} inversion (%)", drop - _INVERSION, drop))
            fastest[name] = above[:, -1:] * (not layer.name.startswith("ice"))
            if layer.name.endswith("_fill"):
                jump = 100 * np.abs(values[name][:, :1] / lowest[name] - 1)
                findings.append(
                    _Finding(FAULT, f"{name} jumps at the top of the fill (%)", jump - _SEAM, jump)
                )
            lowest[name] = np.where(present, values[name][:, -1:], lowest[name])
        yield from ((layer.name, depth, finding) for finding in findings)

        if spacing and k < len(model.layers) - 1:
            thin = np.where(present, spacing - (base - top), 0.0)
            yield layer.name, top, _Finding(REMARK, "thin layer (km)", thin, base - top)
        if max(model.grid.spacing) <= _SEAM_SPACING:
            for name in waves if layer.solid and set(waves) <= set(layer.fields) else ():
                levels = layer.fields[name].node_depths(model.top).reshape(len(layer.fields[name].axis), -1).T
                step = _lone_steps(100 * np.log(np.maximum(layer.fields[name].values, _VELOCITY[0])), model)
                step = np.where(
                    model.nodes_in_layer(k, layer.fields[name]).reshape(levels.T.shape).T, step, 0.0
                )
                yield (
                    layer.name,
                    np.clip(levels, top, base),
                    _Finding(FAULT, f"{name} jumps at a seam (%)", step - _SEAM, step, _EDGE_LENGTH),
                )
            step = _lone_steps(model.surfaces[k + 1][None], model)
            yield (
                layer.name,
                base,
                _Finding(FAULT, "base jumps at a seam (km)", step - _SEAM / 3, step, _EDGE_LENGTH),
            )


def _of_values(values: dict[str, np.ndarray], depth: np.ndarray, present: np.ndarray) -> Iterator[_Finding]:
    def beyond(found: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        return np.maximum(limits[0] - found, found - limits[1])

    for name, found in values.items():
        yield _Finding(FAULT, f"hole in {name}", (np.isnan(found) & present) * 1.0, found)
        yield _Finding(
            FAULT, f"impossible {name}", beyond(found, _DENSITY if name == "density" else _VELOCITY), found
        )
    rock = (values["vs"] if "vs" in values else values.get("vp", depth * np.nan) / 1.8) > _SOFT
    if "vp" in values and "vs" in values:
        ratio = values["vp"] / np.maximum(values["vs"], _VELOCITY[0])
        yield _Finding(FAULT, "impossible Vp/Vs", _LEAST_VPVS - ratio, ratio)
        odd = np.where(rock, beyond(ratio, _USUAL_VPVS), _USUAL_VPVS[0] - ratio)
        yield _Finding(REMARK, "unusual Vp/Vs", odd * (ratio >= _LEAST_VPVS), ratio)
    if "density" in values:
        density = values["density"]
        possible = (beyond(density, _DENSITY) <= 0) & rock & (depth < _UPPER_MANTLE)
        yield _Finding(REMARK, "unusual density", beyond(density, _USUAL_DENSITY) * possible, density)


def _lone_steps(values: np.ndarray, model: Model) -> np.ndarray:
    """The size of each step to the next node east or north that stands out from the steps beside it, or else 0.

    Args:
        values: Shaped (levels, y, x), or constant sideways.

    Returns:
        Shaped (columns, levels).
    """
    found = np.zeros((len(values), *model.grid.shape), np.float32)
    for axis, places in ((1, model.grid.y), (2, model.grid.x)):
        if values.shape[axis] > 3:
            step = np.abs(np.diff(np.moveaxis(values, axis, -1)))
            slope = step / np.diff(places)
            lone = slope[..., 1:-1] > _SEAM_STANDS_OUT * np.fmax(slope[..., :-2], slope[..., 2:])
            view = np.moveaxis(found, axis, -1)[..., 1:-2]
            np.maximum(view, np.where(lone, step[..., 1:-1], 0.0), out=view)
    return found.reshape(len(values), -1).T


def _places(model: Model, layer: str, depth: np.ndarray, finding: _Finding) -> Iterator[list[Any]]:
    """A row for the worst node of each of the worst connected areas."""
    from scipy import ndimage

    badness = np.nan_to_num(finding.badness)
    worst = badness.max(axis=1).reshape(model.grid.shape)
    if not (worst > 0).any():
        return
    areas, count = ndimage.label(worst > 0, np.ones((3, 3)))
    sizes = np.bincount(areas.ravel())[1:]
    places = np.ravel_multi_index(
        np.transpose(ndimage.maximum_position(worst, areas, range(1, count + 1))), worst.shape
    )
    large = np.flatnonzero(sizes >= finding.least_columns)
    if len(large) > _MOST_PLACES:
        note(
            f"{layer}: '{finding.name}' holds in {len(large)} areas, of which the {_MOST_PLACES} worst are listed."
        )
    for area in large[np.lexsort((-sizes[large], -worst.flat[places[large]]))][:_MOST_PLACES]:
        column = places[area]
        level = badness[column].argmax()
        lon, lat = (round(float(values.flat[column]), 4) for values in model.grid.lonlat)
        found = round(float(depth[column, level]), 3), round(float(finding.value[column, level]), 3)
        short = finding.least_columns > 1 and sizes[area] < min(_SEAM_LENGTH, min(model.grid.shape) // 2)
        yield [REMARK if short else finding.level, finding.name, layer, lon, lat, *found, int(sizes[area])]
