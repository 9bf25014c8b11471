"""The part of a model that an export asks for."""

from dataclasses import replace

import numpy as np

from geocrust.core.model.coverage import export_volume, filled_if_asked
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.model.projection import KM_PER_DEGREE
from geocrust.core.model.regridding import nodes_over, on_grid
from geocrust.core.plugin import Export


def resampled(model: Model, export: Export, *, projected: bool = False) -> Model:
    """The part of a model that an export asks for: on its own nodes, unless it asks for a spacing.

    Args:
        projected: The result's axes must be in km.
    """
    region, top, bottom = export_volume(model, export)
    model = filled_if_asked(model, region, top, bottom, export)
    own = model.grid
    if projected and own.projection.geographic:
        # The new nodes fall between a coarse model's own, so it takes many more to keep its shape.
        fine = max((region.north - region.south) * KM_PER_DEGREE / 60, min(own.spacing) / 10)
        model = on_grid(model, Grid.covering(region, export.spacing or min(*own.spacing, fine)))
    elif export.spacing or (export.fill and not own.contains(*region.mesh()).all()):
        model = on_grid(model, Grid.covering(region, export.spacing or min(own.spacing), own.projection))
    elif export.region or export.fill:
        model = on_grid(model, nodes_over(own, region))
    model = replace(model, area=export.region or model.area)
    if export.depths:
        layers = [replace(layer, base=np.clip(layer.base, top, bottom)) for layer in model.layers]
        model = replace(model, top=np.clip(model.top, top, bottom), layers=layers)
    return model
