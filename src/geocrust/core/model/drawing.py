"""Drawing models that are as likely as the data allow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.runtime.errors import GeocrustError

_LEAST_SLOWNESS = 0.5  # of the model's own: no error more than doubles a velocity


@dataclass(frozen=True, eq=False)
class Perturbations:
    """Samples of a model's error in slowness: see `Model.with_perturbations`."""

    grid: Grid
    depth: np.ndarray
    slowness: Mapping[str, np.ndarray]

    def __post_init__(self) -> None:
        if not self.slowness or set(self.slowness) - {"vp", "vs"}:
            raise GeocrustError("give perturbations of the slowness of vp, vs or both.")
        shape = (len(self), len(self.depth), *self.grid.shape)
        for name, values in self.slowness.items():
            if values.shape != shape or not values.size or not np.isfinite(values).all():
                raise GeocrustError(
                    f"the perturbations of {name} must be numbers shaped (samples, depth, y, x) = {shape}."
                )

    def __len__(self) -> int:
        return len(next(iter(self.slowness.values())))

    def combined(self, random: np.random.Generator) -> Model:
        """δs = Σ wₖ δsₖ / √n with each wₖ from N(0, 1): Gaussian, with the covariance of the n samples."""
        weights = random.standard_normal(len(self)) / np.sqrt(len(self))
        fields = {
            name: Field(np.tensordot(weights.astype(np.float32), samples, 1), self.depth)
            for name, samples in self.slowness.items()
        }
        return Model(self.grid, 0.0, [Layer("errors", 1.0, fields)], endless=True)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How a model's errors go together. Its parts have places of their own, so they hold on any grid."""

    perturbations: tuple[Perturbations, ...] = ()


def drawn(model: Model, seed: int | None) -> Model:
    """As `Model.draw`."""
    assert model.uncertainty is not None
    random = np.random.default_rng(seed)
    draw = _without_errors(model)
    for perturbations in model.uncertainty.perturbations:
        draw = _with_slowness_added(draw, perturbations.combined(random))
    return draw


def _without_errors(model: Model) -> Model:
    layers = [
        replace(layer, fields={k: item for k, item in layer.fields.items() if not k.endswith("_sigma")})
        for layer in model.layers
    ]
    maps = {name: values for name, values in model.maps.items() if not name.endswith("_sigma")}
    return replace(model, layers=layers, maps=maps, uncertainty=None)


def _with_slowness_added(model: Model, change: Model) -> Model:
    """The model with the fields of `change`, in s/km, added to the slowness of its solid layers."""
    own = replace(model, endless=True).columns(*model.grid.lonlat)
    added = change.columns(*model.grid.lonlat)
    layers = list(model.layers)
    for k, layer in enumerate(model.layers):
        fields = dict(layer.fields)
        for name in change.field_names:
            if name not in fields or not layer.solid:
                continue
            nodes = _nodes_for_both(model, k, fields[name], change.levels)
            depth = nodes.node_depths(model.top).reshape(len(nodes.axis), -1).T
            velocity = own.values(name, depth, layer=k)
            velocity /= np.maximum(1 + velocity * added.values(name, depth, layer=0), _LEAST_SLOWNESS)
            fields[name] = replace(nodes, values=velocity.T.reshape(-1, *model.grid.shape))
        layers[k] = replace(layer, fields=fields)
    return replace(model, layers=layers)


def _nodes_for_both(model: Model, index: int, item: Field, levels: np.ndarray) -> Field:
    """A field with the depths of `item`, and those of `levels` that bear on layer `index`."""
    offset = np.nanmean(model.top) if item.datum == "top" else 0.0
    first = np.searchsorted(levels, np.nanmin(model.surfaces[index]), side="right") - 1
    last = np.searchsorted(levels, np.nanmax(model.surfaces[index + 1]))
    axis = levels[max(first, 0) : last + 1] - offset
    if item.depth is not None:
        apart = np.abs(axis[:, None] - item.depth).min(axis=1) > 1e-3
        axis = np.union1d(item.depth, axis[apart])
    return Field(axis, axis, item.datum)
