"""The model that a change in slowness makes of the starting one, and the limits on that change."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geocrust import Field, Grid, Layer, Model
from geocrust.forward import Nodes

VELOCITIES = ("vp", "vs")
_FASTEST = (9.5, 5.5)  # km/s, of P and S
_LEAST_VPVS = 1.3
_MOST_REFINEMENT = 6


class Limits:
    """Keeps velocities physical: from half to 1.5 times the start's, no faster than any rock, Vp/Vs over 1.3.

    Each bound is linear in slowness, so what holds at the nodes holds between them.

    Args:
        slowness: The starting model's, for P and perhaps S, at points that sample every cell.
        indices: Those points among the nodes.
    """

    def __init__(self, nodes: Nodes, slowness: list[np.ndarray], indices: np.ndarray) -> None:
        self._low, self._high = np.zeros((2, 2, *nodes.shape))
        for wave, values in enumerate(slowness):
            least = nodes.least_around(values, indices)
            self._low[wave] = np.clip(1 / _FASTEST[wave] - least, -least / 3, 0)
            self._high[wave] = least
        self._room = np.full(nodes.shape, np.inf)
        if len(slowness) == 2:
            self._room = np.maximum(nodes.least_around(slowness[1] - _LEAST_VPVS * slowness[0], indices), 0)

    def apply(self, change: np.ndarray) -> np.ndarray:
        """A change in P and S slowness, cut back to the bounds."""
        p, s = np.clip(change, self._low, self._high)
        return np.stack([p, np.maximum(s, _LEAST_VPVS * p - self._room)])

    def reached(self, change: np.ndarray) -> np.ndarray:
        """The nodes at which a change could go no further."""
        return (self.apply(1.001 * change) != 1.001 * change).any(axis=0)


def changed_model(
    start: Model,
    nodes: Nodes,
    change: np.ndarray,
    extras: Mapping[str, np.ndarray],
    sigma: np.ndarray | None = None,
) -> Model:
    """The starting model, layer by layer, with a change in slowness and with other fields of the nodes.

    A model is linear in velocity between its nodes, not in slowness, so it gets at least twice as many.
    `sigma` is the error of the slowness, shaped as `change`; that of a velocity v is v² times it.
    """
    factor = min(max(math.ceil(nodes.steps[0] / min(start.grid.spacing) - 0.01), 2), _MOST_REFINEMENT)
    x, y = (np.linspace(a[0], a[-1], factor * (len(a) - 1) + 1) for a in (nodes.grid.x, nodes.grid.y))
    model = start.on_grid(Grid(x, y, nodes.grid.projection))
    columns = model.columns(*model.grid.lonlat)
    top, bottom = nodes.depth[0], nodes.depth[-1]
    layers, exposed = [], np.ones(model.grid.shape, dtype=bool)
    for k, layer in enumerate(model.layers):
        upper, lower = np.minimum(model.surfaces[k : k + 2], bottom)
        if not (lower > upper).any():
            continue
        # The start's errors are not the result's, and its Vp/Vs is computed again.
        fields = {n: f for n, f in layer.fields.items() if not n.startswith((*VELOCITIES, "dvp", "dvs"))}
        if not layer.solid:
            layers.append(Layer(layer.name, lower, layer.fields))
            continue
        reach = np.where(exposed, np.minimum(upper, top), upper)  # rock is continued upward
        exposed &= lower <= upper
        own = [layer.fields[name] for name in VELOCITIES if name in layer.fields]
        datum = own[0].datum
        shift = model.top if datum == "top" else np.zeros(model.grid.shape)
        kinks = [item.depth for item in own if item.depth is not None and item.datum == datum]
        axis = _levels(nodes, (reach - shift).min(), (lower - shift).max(), kinks)
        depth = axis[:, None, None] + shift
        indices = nodes.indices(x, y[:, None], depth)
        values: dict[str, np.ndarray] = {}
        for wave, name in enumerate(VELOCITIES[: len(own)]):
            before = columns.values(name, depth.reshape(len(axis), -1).T, layer=k).T.reshape(depth.shape)
            ratio = 1 / np.maximum(1 + before * Nodes.interpolated(change[wave], indices), 0.5)
            values |= {name: before * ratio, f"d{name}": 100 * (ratio - 1)}
        if len(own) == 2:
            values["vpvs"] = values["vp"] / values["vs"]
        values |= {name: Nodes.interpolated(extra, indices) for name, extra in extras.items()}
        if sigma is not None:
            for wave, name in enumerate(VELOCITIES[: len(own)]):
                values[f"{name}_sigma"] = values[name] ** 2 * Nodes.interpolated(sigma[wave], indices)
        changed = {name: Field(array.astype(np.float32), axis, datum) for name, array in values.items()}
        layers.append(
            Layer(layer.name, lower, changed | {n: f for n, f in fields.items() if n not in changed})
        )
    units = {**model.units, "dvp": "%", "dvs": "%", "ray_density_p": "km", "ray_density_s": "km"}
    return replace(
        model, top=np.minimum(model.top, bottom), layers=layers, maps={}, tables={}, units=units, attrs={}
    )


def _levels(nodes: Nodes, top: float, bottom: float, kinks: list[np.ndarray]) -> np.ndarray:
    """Depths from `top` to `bottom`: the nodes', those halfway between them, and the start's own."""
    step = nodes.steps[1] / 2
    first = nodes.depth[0] + step * math.floor((top - nodes.depth[0]) / step + 1e-6)
    even = first + step * np.arange(Grid.steps_over(bottom - first, step) + 1)
    levels = np.unique(np.concatenate([even, *kinks]).round(6))
    return levels[(levels >= even[0] - 1e-6) & (levels <= even[-1] + 1e-6)]
