"""Finding the ground, the sea and the discontinuities in values on a plain grid."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.naming import in_mantle
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import current_run, note

_SEA_FLOOR = 6.0  # km; empty nodes that reach deeper than the ocean basins are a gap, not air or water
_LIQUID_VS = 0.01  # km/s


def layered(grid: Grid, depth: np.ndarray, fields: Mapping[str, np.ndarray], source: object) -> Model:
    """A model of fields shaped (depth, y, x), whose arrays it takes over. Values at nodes stay as they are.

    Empty nodes at the top of a column are air, and nodes there with no Vs are a layer of water that ends
    midway to the first node of rock. The rock's own values go on upward, so that neither blends into it.
    A depth that comes twice parts two layers.
    """
    if depth[0] == depth[-1] or (depth[2:] == depth[:-2]).any():
        raise GeocrustError("a model needs two depths at least, and none of them more than twice.")
    empty = _empty(fields)
    level = np.arange(len(depth))[:, None, None]
    first = np.argmin(empty, axis=0)
    first[depth[np.maximum(first - 1, 0)] > _SEA_FLOOR] = 0
    wet = fields["vs"] < _LIQUID_VS if "vs" in fields else np.zeros_like(empty)
    first_rock = np.maximum(np.argmin(wet | (level < first), axis=0), first)
    top = np.where(empty.all(axis=0), np.nan, depth[first])
    layers = []
    if first.any():
        note(
            f"{source}: empty nodes above the ground put its top at {np.nanmin(top):g} to {np.nanmax(top):g} km."
        )
    if (sea := first_rock > first).any():
        floor = np.where(sea, (depth[first_rock - 1] + depth[first_rock]) / 2, top)
        levels = np.unique(depth[: first_rock.max()], return_index=True)[1]
        wet = ((level >= first) & (level < first_rock))[levels]
        water = {name: Field(_water(values[levels], wet), depth[levels]) for name, values in fields.items()}
        layers.append(Layer("water", floor, water))
        note(f"{source}: nodes with no Vs become a layer of water, down to {floor[sea].max():g} km at most.")
    for values in fields.values():
        for k in reversed(range(first_rock.max())):
            values[k] = np.where(k < first_rock, values[k + 1], values[k])
    layers += _rock(depth, fields, layers[0].base if layers else top, source)
    return Model(grid, top, layers)


def _empty(fields: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which nodes hold nothing. Those whose velocity is zero are emptied too."""
    void = np.zeros(next(iter(fields.values())).shape, dtype=bool)
    if "vp" in fields:
        void = fields["vp"] == 0
    elif "vs" in fields:
        void |= ~(fields["vs"] > 0).any(axis=0)
    for values in fields.values():
        values[void] = np.nan
    telling = [name for name in ("vp", "vs") if name in fields] or list(fields)
    return np.logical_and.reduce([np.isnan(fields[name]) for name in telling])


def _water(values: np.ndarray, wet: np.ndarray) -> np.ndarray:
    given = values[wet & ~np.isnan(values)]
    return np.where(wet, values, np.median(given) if given.size else np.nan)


def _rock(
    depth: np.ndarray, fields: Mapping[str, np.ndarray], top: np.ndarray, source: object
) -> list[Layer]:
    cuts = [0, *(np.flatnonzero(np.diff(depth) == 0) + 1), len(depth)]
    layers: list[Layer] = []
    for start, stop in pairwise(cuts):
        name = f"volume_{len(layers) + 1}" if layers else "volume"
        if start and "mantle" not in (layer.name for layer in layers) and _is_moho(depth, fields, start):
            name = "mantle"
            note(f"{source}: the mantle starts at the discontinuity at {depth[start]:g} km (see --mantle).")
        own = {key: Field(values[start:stop], depth[start:stop]) for key, values in fields.items()}
        layers.append(Layer(name, np.maximum(top, depth[stop - 1]), own))
    return layers


def _is_moho(depth: np.ndarray, fields: Mapping[str, np.ndarray], below: int) -> bool:
    chosen = current_run().mantle
    if chosen is not None:
        return chosen != "none" and abs(float(chosen) - depth[below]) < 1e-3
    if "vp" not in fields:
        return False
    vp = fields["vp"][below - 1 : below + 1]
    above, beneath = in_mantle(vp, axis=0)
    return bool((beneath & ~above & np.isfinite(vp[0])).sum() > np.isfinite(vp[1]).sum() / 2)
