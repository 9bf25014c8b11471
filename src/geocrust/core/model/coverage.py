"""Making sure that a model has values wherever a target needs them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geocrust.core.model.filling import DEEPEST_GROUND, fill_from, fill_nearest
from geocrust.core.model.layered import Model, nodes_between
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import KM_PER_DEGREE, Region
from geocrust.core.model.regridding import nodes_over, on_grid
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note, warn


def export_volume(medium: Medium, export: Export) -> tuple[Region, float, float]:
    """The region, top and bottom of an export: those asked for, or else the model's own.

    A profile has no place of its own, so it takes that of the stations and events.
    """
    if isinstance(medium, Model):
        region = export.region or medium.region
        return region, *(export.depths or medium.depth_range(region))
    assert isinstance(medium, Profile)
    tables = [export.stations.table] if export.stations else []
    tables += [picks.events for picks in (export.events, export.picks) if picks is not None]
    lon, lat = (np.concatenate([np.empty(0), *(table[name] for table in tables)]) for name in ("lon", "lat"))
    if export.region is None and not np.isfinite(lon).any():
        raise GeocrustError("a 1-D model has no place of its own. Give --region W E S N, or --stations.")
    depths = export.depths or (min(medium.depth[0], 0.0), min(max(medium.depth[-1] + 20, 50.0), 200.0))
    return export.region or Region.around(lon, lat, margin=30), *depths


def cover(
    medium: Medium,
    region: Region,
    top: float,
    bottom: float,
    fields: Sequence[str],
    fill: Medium | str | None = None,
) -> Model:
    """A model that has `fields` throughout a volume. Raises, naming the gap, unless `fill` closes it.

    Beyond the volume the result holds its edge values, for the margins and cushions that targets need.

    Args:
        fill: What stands in where `medium` has no values: another model, or "nearest".
    """
    medium.require(*fields)
    model = medium.to_model(region, top, bottom) if isinstance(medium, Profile) else medium
    assert isinstance(model, Model)
    for layer in model.layers:
        missing = [name for name in fields if name not in layer.fields]
        if missing and layer.solid:
            raise GeocrustError(
                f"the layer '{layer.name}' has no {missing[0]}. Add it with 'geocrust derive'."
            )
    if not isinstance(fill, Medium):
        _require_values(model, region, top, bottom, fields)
    if gap := _gap(model, region, top, bottom, fields):
        if fill is None:
            raise GeocrustError(
                f"{gap}. Choose a smaller --region or --depths, or add --fill MODEL or --fill nearest."
            )
        note(
            f"{gap[0].upper()}{gap[1:]}: filled from {'the nearest values' if fill == 'nearest' else '--fill'}."
        )
        if isinstance(fill, Medium):
            fill.require(*fields)
            if isinstance(fill, Model) and not fill.grid.contains(*region.mesh()).any():
                raise GeocrustError(f"--fill covers {fill.region}, and none of the region {region}.")
            model = fill_from(_around(model, region), fill, region, top, bottom, fields)
            if gap := _gap(model, region, top, bottom, fields):
                raise GeocrustError(f"even with --fill, {gap}. Choose a larger model to fill with.")
        else:
            model = replace(model, top=np.where(model.top > max(top, DEEPEST_GROUND), top, model.top))
    if model.top.min() == model.top.max() > max(top, 0) + 0.5:
        warn(
            f"the model starts at {model.top.min():g} km, and its values there are continued up to {top:g} km."
        )
    return replace(fill_nearest(model, bottom, fields), endless=True, area=region)


def filled_if_asked(model: Model, region: Region, top: float, bottom: float, export: Export) -> Model:
    """For a target that can hold gaps: the model, with its velocities and density covered if there is a `fill`."""
    names = [name for name in ("vp", "vs", "density") if name in model.field_names]
    return cover(model, region, top, bottom, names, export.fill) if export.fill else model


def _around(model: Model, region: Region) -> Model:
    """The part of a model in and near a region, so that filling a global one costs no more than a local one."""
    near = region.widened(0.5 * KM_PER_DEGREE * max(region.north - region.south, 1.0))
    grid = nodes_over(model.grid, near)
    part = on_grid(model, grid) if grid.shape != model.grid.shape else model
    return model if np.isnan(part.top).all() else part


def _require_values(model: Model, region: Region, top: float, bottom: float, fields: Sequence[str]) -> None:
    """Raise if the volume reaches into a layer that has no values at all, and so no nearest ones."""
    for k, layer in enumerate(model.layers):
        for name in (name for name in fields if layer.solid and np.isnan(layer.fields[name].values).all()):
            upper, lower = model.columns(*region.mesh()).surfaces[:, k : k + 2].T
            if (reached := np.minimum(lower, bottom) > np.maximum(upper, top)).any():
                raise GeocrustError(
                    f"the model has no {name} in its layer '{layer.name}', from {upper[reached].min():.3g} km "
                    "down. End --depths above that, or add --fill MODEL; a 1-D model will do."
                )


def _gap(model: Model, region: Region, top: float, bottom: float, fields: Sequence[str]) -> str | None:
    """Where, if anywhere, the model falls short of the volume."""
    if not (model.endless or model.grid.contains(*region.mesh()).all()):
        return f"the region {region} reaches outside the model, which covers {model.region}"
    # The nodes that count are those inside the region and the corners of the cells that it touches.
    used = region.contains(*model.grid.lonlat)
    corner, fraction, _ = model.grid.place(*region.mesh(257))
    for i, weight_x in ((0, 1 - fraction[:, 0]), (1, fraction[:, 0])):
        for j, weight_y in ((2, 1 - fraction[:, 1]), (3, fraction[:, 1])):
            counts = weight_x * weight_y > 0
            used[corner[counts, j], corner[counts, i]] = True

    def place(nodes: np.ndarray) -> str:
        return f"within {Region.around(model.grid.lonlat[0][nodes], model.grid.lonlat[1][nodes])}"

    if (empty := used & np.isnan(model.surfaces).any(axis=0)).any():
        return f"the model has no values at {empty.sum():,} nodes {place(empty)}"
    if (sunken := used & (model.top > max(top + 1e-6, DEEPEST_GROUND))).any():
        return f"the model starts at {model.top[sunken].max():g} km {place(sunken)}, beneath the depth of {top:g} km"
    if (floor := model.depth_range(region)[1]) < bottom - 1e-6:
        return f"the model ends at {floor:g} km, above the depth of {bottom:g} km"
    for k, layer in enumerate(model.layers):
        for name in fields if layer.solid else ():
            item = layer.fields[name]
            if np.isnan(item.values).any():
                upper, lower = np.clip(model.surfaces[k : k + 2], top, bottom)
                needed = nodes_between(item, model.top, upper, lower) & (lower > upper) & used
                if (holes := needed & np.isnan(item.values)).any():
                    depths = np.clip(item.node_depths(model.top), upper, lower)[holes]
                    depths = np.append(upper[holes[0]], lower[holes[0]]) if item.depth is None else depths
                    return (
                        f"the model has no {name} at {holes.sum():,} nodes {place(holes.any(axis=0))}, "
                        f"from {depths.min():g} to {depths.max():g} km"
                    )
    return None
