"""The solid part of a model, for targets that keep its layers apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geocrust.core.model.coverage import cover, export_volume
from geocrust.core.model.filling import nearest_filled
from geocrust.core.model.layered import Columns, Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Region
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note

_ABSENT = 1e-5  # km; a layer that is nowhere thicker is left out


@dataclass(frozen=True, eq=False)
class Rock:
    """The solid layers that are present in a volume, from the ground or the sea floor to a flat bottom.

    Args:
        model: It has values above zero everywhere, even beyond the region.
        indices: Which of its layers these are.
        top: No surface rises above this depth, km.
    """

    model: Model
    indices: list[int]
    region: Region
    top: float
    bottom: float

    @classmethod
    def of(cls, medium: Medium, export: Export, fields: Sequence[str]) -> "Rock":
        if isinstance(medium, Model) and not medium.layers:
            raise GeocrustError("the model has surfaces alone, and no layers to export.")
        region, top, bottom = export_volume(medium, export)
        model = cover(medium, region, top, bottom, fields, export.fill)
        solid = [k for k, layer in enumerate(model.layers) if layer.solid]
        rock = cls(model, solid, region, top if export.depths else -np.inf, bottom)
        thickest = np.diff(np.clip(rock.survey().surfaces, rock.top, bottom), axis=1).max(axis=0)
        present = [k for k in solid if thickest[k] > _ABSENT]
        if not present:
            raise GeocrustError(
                f"the model has no rock from {top:g} to {bottom:g} km. Choose other --depths."
            )
        if (np.delete(thickest, solid) > _ABSENT).any():
            note("The water is left out: the sea floor is the surface.")
        layers = [
            _without_water(layer, fields, model.grid.spacing) if k in present else layer
            for k, layer in enumerate(model.layers)
        ]
        return replace(rock, model=replace(model, layers=layers), indices=present)

    @property
    def layers(self) -> list[Layer]:
        return [self.model.layers[k] for k in self.indices]

    @property
    def names(self) -> list[str]:
        return [layer.name for layer in self.layers]

    def survey(self) -> Columns:
        """Columns all over the region, the model's own nodes among them."""
        own = self.region.contains(*self.model.grid.lonlat)
        pairs = zip(self.region.mesh(), self.model.grid.lonlat, strict=True)
        return self.model.columns(*(np.append(mesh, nodes[own]) for mesh, nodes in pairs))

    def surfaces(self, columns: Columns) -> np.ndarray:
        """The depths of the ground and of each layer's base, shaped (columns, layers + 1)."""
        indices = np.array(self.indices)
        tops, bases = columns.surfaces[:, indices], columns.surfaces[:, indices + 1]
        ground = np.where(bases > tops, tops, self.bottom).min(axis=1, keepdims=True)
        found = np.maximum.accumulate(np.hstack([ground, bases]), axis=1)
        found[:, -1] = self.bottom
        return np.clip(found, self.top, self.bottom)


def _without_water(layer: Layer, fields: Sequence[str], spacing: tuple[float, float]) -> Layer:
    """The layer with rock at the nodes that hold water or air: that beneath them, or else the nearest."""
    shear, dried = layer.fields.get("vs", Field(1.0)), dict(layer.fields)
    for name in fields:
        item = layer.fields[name]
        wet = ~(item.values > 0)
        if item.values.shape == shear.values.shape and np.array_equal(item.axis, shear.axis):
            wet |= shear.values <= 0
        if wet.all():
            raise GeocrustError(f"the layer '{layer.name}' has no {name} above zero. Correct the model.")
        if wet.any():
            values = np.where(wet, np.nan, item.values)
            for level in range(len(values) - 2, -1, -1):
                values[level] = np.where(wet[level], values[level + 1], values[level])
            dried[name] = replace(item, values=nearest_filled(values, spacing))
    if len(shear.axis) > 1 and (shear.values <= 0).any():
        note(f"Where Vs is zero in the layer '{layer.name}', the rock beneath is continued upward.")
    return replace(layer, fields=dried)
