"""Temperature from Vs throughout the crust of a 3-D model."""

from dataclasses import replace
from functools import partial

import numpy as np

from geocrust.core.data.result import Result
from geocrust.core.model.filling import COVER, family
from geocrust.core.model.layered import Field, Model
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import warn
from geocrust.workflows.temperature.columns import crust_levels
from geocrust.workflows.temperature.settings import Settings
from geocrust.workflows.temperature.velocity import STATUSES

_STEP = 1.0  # km between depths
_COLUMNS = 4000  # at a time
_FIELDS = ("temperature", "temperature_sigma", "temperature_low", "temperature_high", "temperature_status")


def in_volume(model: Model, settings: Settings) -> Result:
    from geocrust.workflows.temperature.figures import volume_figure

    model.require("vs")
    depth, (lon, lat) = crust_levels(model, settings.moho, _STEP), (a.ravel() for a in model.grid.lonlat)
    size = 4.0 * len(_FIELDS) * len(depth) * len(lon)
    require_memory(3 * size, f"the temperatures of {len(lon):,} columns", "Give a smaller --region.")
    mantle = model.layer_index("mantle") if model.moho_name and settings.moho is None else None

    def block(start: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = slice(start, start + _COLUMNS)
        _, found, slopes = settings.from_vs(model.columns(lon[rows], lat[rows]), depth)
        values = np.array([found.best, found.sigma, found.low, found.high, found.status], "f4")
        rock = found.table >= 0
        if mantle is not None:  # a layer's fields run on past its surfaces
            first = rock.argmax(axis=1)
            last = len(depth) - 1 - rock[:, ::-1].argmax(axis=1)
            nearest = np.clip(np.arange(len(depth)), first[:, None], last[:, None])
            values = np.take_along_axis(values, nearest[None], axis=2)
        return values, np.array(slopes), np.bincount(found.status[rock], minlength=len(STATUSES))

    values, slopes, counts = zip(
        *parallel_map(block, range(0, len(lon), _COLUMNS), label="Temperature"), strict=True
    )
    volumes = np.concatenate(values, axis=1).swapaxes(1, 2).reshape(len(_FIELDS), -1, *model.grid.shape)
    best, _, _, sigma, bound = np.concatenate(slopes, axis=1).reshape(-1, *model.grid.shape)
    layers = list(model.layers)
    for k, layer in enumerate(layers[:mantle]):
        if layer.solid and family(layer.name) not in COVER:
            upper, lower = np.searchsorted(depth, [np.nanmin(model.surfaces[k]), np.nanmax(layer.base)])
            levels = slice(max(upper - 1, 0), lower + 1)
            own = {name: Field(v[levels], depth[levels]) for name, v in zip(_FIELDS, volumes, strict=True)}
            layers[k] = replace(layer, fields={**layer.fields, **own})
    maps = {"vs_gradient": best, "vs_gradient_sigma": sigma}
    units = {"vs_gradient": "degC/km", "temperature_low": "degC", "temperature_high": "degC"}
    model = replace(
        model,
        layers=layers,
        maps={**model.maps, **maps, "vs_gradient_bound": bound},
        units={**model.units, **units},
    )
    fitted = np.isfinite(best)
    total = np.sum(counts, axis=0)
    if fitted.mean() < 0.5:
        warn(
            f"Vs gives a gradient in only {fitted.mean():.0%} of the columns. Another composition may fit; see --table."
        )
    if bound.any():
        warn(
            f"in {bound.mean():.0%} of the columns the lower crust is near melting, so the gradient is only a lower "
            "bound. The map vs_gradient_bound marks them. Another composition may fit; see --table."
        )
    summary = {
        **{name: np.median(array[fitted]) if fitted.any() else np.nan for name, array in maps.items()},
        "columns": best.size,
        "with_vs_gradient": int(fitted.sum()),
        "surface_temperature": settings.surface_temperature,
        "statuses": {name: int(count) for name, count in zip(STATUSES, total, strict=True) if count},
        "with_lower_bound": int(bound.sum()),
    }
    return Result(summary, datasets={"model": model}, figures={"temperature": partial(volume_figure, model)})
