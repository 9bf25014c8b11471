"""Setting local models into a regional one, and making its top fit for a simulation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat

from geocrust.core.data.points import Points
from geocrust.core.model.coverage import export_volume
from geocrust.core.model.grid import Grid, step_count
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.merging.blending import PROPERTIES, SHARE, Patch, merged
from geocrust.core.model.merging.weights import WAVES, Taper
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import KM_PER_DEGREE, Projection, Region
from geocrust.core.model.regridding import nodes_over
from geocrust.core.model.shallow import with_geotechnical_layer, with_vs_floor
from geocrust.core.plugin import Export, Relation
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import ModelInput, PathInput, RegionInput, load_fill
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note, warn
from geocrust.workflows.export import save
from geocrust.workflows.polygons import read_polygons

_REGIONAL = 20.0  # degrees of latitude; a larger base is cut down to the patches' surroundings
_STEPS_IN_TAPER = 4
_MOST_OUTSIDE = 150  # nodes on each side of a patch, unless the base's own are closer
_VS30_RANGE = (50.0, 4000.0)  # m/s


@command
def merge(
    base: ModelInput,
    patches: list[ModelInput] | None = None,
    *,
    taper: PositiveFloat | None = None,
    vertical_taper: PositiveFloat | None = None,
    polygon: PathInput | None = None,
    unresolved: bool = False,
    percent: bool = False,
    region: RegionInput | None = None,
    depths: tuple[float, float] | None = None,
    spacing: PositiveFloat | None = None,
    fill: ModelInput | None = None,
    vs30: PositiveFloat | ModelInput | Points | None = None,
    geotechnical_depth: PositiveFloat = 0.35,
    min_vs: PositiveFloat | None = None,
    output: PathInput | None = None,
) -> Model:
    """Set local models into a regional one with no false edge, and add a geotechnical layer.

    Args:
        base: The regional model, 1-D or 3-D.
        patches: The local models. Each is set into the result of those before it.
        taper: km inside a patch's edge over which it takes over. Default: a tenth of its width.
        vertical_taper: The same above its bottom, km. Default: a fifth of its depth range, or --taper if less.
        polygon: Confine the patches to these polygons. A 1-D patch needs them.
        unresolved: Take a patch also where it is marked as not resolved.
        percent: Apply a patch's dvp and dvs to the base, even if it has velocities of its own.
        region: West, east, south and north. Default: the base's, or the patches' surroundings in a larger one.
        depths: Top and bottom, km. Default: the base's.
        spacing: km between nodes. Default: the finest patch's own nodes, continued outward.
        fill: What stands in where the base has no values: another model, or 'nearest'.
        vs30: Add a geotechnical layer (Ely et al. 2010) for this Vs30 in m/s, or for a map or table of it.
        geotechnical_depth: That layer's thickness, km.
        min_vs: Raise slower solids to this Vs, km/s. Vp rises with it.
        output: The model file to write.
    """
    if not (patches or vs30 is not None or min_vs):
        raise GeocrustError("there is nothing to do. Give a patch, --vs30 or --min-vs.")
    if min_vs and min_vs > 10:
        raise GeocrustError(f"--min-vs is in km/s. For {min_vs:g} m/s, give {min_vs / 1000:g}.")
    medium = load(base, Medium)
    sources = [load(source, Medium) for source in patches or []]
    polygons = [] if polygon is None else read_polygons(Path(polygon))
    if not polygons and any(isinstance(source, Profile) for source in sources):
        raise GeocrustError("a 1-D patch has no place of its own. Give it one with --polygon.")
    outline = _outline(sources, polygons)
    area = Region.of(region) if region else _usual_region(medium, outline)
    area, top, bottom = export_volume(medium, Export(area, depths))
    bottom = bottom if depths or isinstance(medium, Model) else max([bottom, *map(_bottom, sources)])
    model = _whole_base(medium, area, top, bottom, load_fill(fill))

    sideways = taper or (0.1 * _width(outline) if outline else np.inf)
    grid = _grid(model, [source for source in sources if isinstance(source, Model)], area, spacing, sideways)
    if not sources:
        model = model.on_grid(grid)
    for number, (given, source) in enumerate(zip(patches or [], sources, strict=True), 1):
        name = str(given) if isinstance(given, str | Path) else f"patch {number}"
        placed = source if isinstance(source, Model) else source.cover(area, top, bottom, [])
        patch = Patch(placed, name, polygons, not unresolved, _in_percent(source, percent, name))
        vertical = vertical_taper or min(
            sideways, float(np.nanmax(placed.surfaces) - np.nanmin(placed.surfaces)) / 5
        )
        _report_fields(model, patch)
        model = merged(model, patch, grid, Taper(sideways, vertical))
        _report_share(model, name, sideways, vertical)
    if vs30 is not None:
        vp, density = (
            Relation.named("brocher2005").law_for(*law) for law in (("vp", ["vs"]), ("density", ["vp"]))
        )
        model = with_geotechnical_layer(
            model, _vs30_on(grid, vs30), geotechnical_depth, vp.function, density.function
        )
        if {"qp", "qs"} & set(model.field_names):
            note(
                "The geotechnical layer has the Q of the rock beneath it. 'geocrust derive' can give it its own."
            )
    if min_vs:
        model = with_vs_floor(model, min_vs)
    if sources and any(source.can_draw for source in (medium, *sources)):
        note(
            "The errors of each value are kept, but not how they go together. For draws, merge draws of the inputs."
        )
    model = replace(model, area=area, endless=False)
    if output is not None:
        save(model, output)
        note(f"Wrote {output}")
    return model


def _outline(sources: Sequence[Medium], polygons: Sequence[object]) -> Region | None:
    """The region that the patches may change."""
    import shapely

    if polygons:
        return Region.around(*shapely.get_coordinates(polygons).T)
    nodes = [np.reshape(source.grid.lonlat, (2, -1)) for source in sources if isinstance(source, Model)]
    return Region.around(*np.hstack(nodes)) if nodes else None


def _width(region: Region) -> float:
    """km across its shorter side."""
    east_west = (region.east - region.west) * np.cos(np.radians(region.centre[1]))
    return float(KM_PER_DEGREE * min(east_west, region.north - region.south))


def _usual_region(base: Medium, outline: Region | None) -> Region | None:
    if outline is None or (isinstance(base, Model) and base.region.north - base.region.south <= _REGIONAL):
        return None
    region = outline.widened(_width(outline) / 2)
    note(f"The result covers the patches' surroundings, {region} (see --region).")
    return region


def _bottom(source: Medium) -> float:
    return source.depth_range()[1] if isinstance(source, Model) else 0.0


def _whole_base(
    medium: Medium, region: Region, top: float, bottom: float, fill: Medium | str | None
) -> Model:
    """The base with no holes, down to `bottom`."""
    names = [name for name in (*WAVES, "density") if name in medium.field_names]
    if not set(WAVES) & set(names):
        raise GeocrustError(
            "the base has neither vp nor vs. Give the regional model first, and then the patches."
        )
    model = medium.cover(region, top, bottom, names, fill)
    layers = [replace(layer, base=np.minimum(layer.base, bottom)) for layer in model.layers]
    return replace(model, top=np.minimum(model.top, bottom), layers=layers)


def _in_percent(patch: Medium, asked: bool, name: str) -> bool:
    fields = set(patch.field_names)
    if not fields & ({"dvp", "dvs"} if asked else {*WAVES, "dvp", "dvs"}):
        raise GeocrustError(
            f"{name} has no {'' if asked else 'vp, vs, '}dvp or dvs, only {listing(patch.field_names)}."
        )
    return asked or not fields & set(WAVES)


def _grid(base: Model, patches: list[Model], region: Region, spacing: float | None, taper: float) -> Grid:
    """Nodes that hold the finest patch exactly, and the base too if it has the same projection."""
    finest = min(patches or [base], key=lambda model: min(model.grid.spacing)).grid
    if spacing or not patches:
        if spacing is None and np.isinf(taper) and min(finest.shape) > 2:
            return nodes_over(finest, region)
        step = spacing or min(taper / _STEPS_IN_TAPER, *finest.spacing, _width(region) / 20)
        return Grid.covering(region, step, finest.projection if spacing is None or patches else None)
    limits = np.reshape(finest.projection.bounds(region), (2, 2))
    if finest.projection.geographic:
        limits[0] += 360 * round((finest.x.mean() - limits[0].mean()) / 360)
    alike = [model.grid for model in (base, *patches) if model.grid.projection == finest.projection]
    axes = []
    for k, (own, step_km) in enumerate(zip((finest.x, finest.y), finest.spacing, strict=True)):
        per_km = float(np.median(np.diff(own))) / step_km
        edges = np.array(finest.extent[2 * k : 2 * k + 2])
        knots = np.concatenate(
            [limits[k], edges, edges + np.array([1, -1]) * taper * per_km, *((g.x, g.y)[k] for g in alike)]
        )
        outside = max(step_km, min(base.grid.spacing[k], np.ptp(limits[k]) / per_km / _MOST_OUTSIDE))
        axes.append(_divided(knots, limits[k], edges, per_km * taper / _STEPS_IN_TAPER, per_km * outside))
    require_memory(
        400.0 * len(axes[0]) * len(axes[1]), f"a grid of {len(axes[0]):,} × {len(axes[1]):,} nodes"
    )
    return Grid(axes[0], axes[1], finest.projection)


def _divided(
    knots: np.ndarray, limits: np.ndarray, edges: np.ndarray, inside: float, outside: float
) -> np.ndarray:
    """The knots within `limits`, with more between them: steps of at most `inside` between `edges`, else `outside`."""
    knots = np.unique(knots.clip(*limits).round(7))
    parts = [knots[:1]]
    for low, high in pairwise(knots):
        step = inside if edges[0] <= (low + high) / 2 <= edges[1] else outside
        parts.append(np.linspace(low, high, step_count(high - low, step) + 1)[1:])
    return np.concatenate(parts)


def _report_fields(base: Model, patch: Patch) -> None:
    own = {name.removeprefix("d") for name in patch.model.field_names if name in ("dvp", "dvs")}
    own = own if patch.percent else set(patch.model.field_names) & set(PROPERTIES)
    if lost := sorted(own - set(base.field_names)):
        warn(f"the base has no {listing(lost)}, so that of {patch.name} is left out. See 'geocrust derive'.")
    if not own & set(WAVES) & set(base.field_names):
        raise GeocrustError(
            f"{patch.name} and the base have no velocity in common. Add one with 'geocrust derive'."
        )
    for name in [name for name in base.field_names if name in PROPERTIES and name not in own]:
        how = "follows the other velocity, at the base's Vp/Vs" if name in WAVES else "stays the base's"
        note(f"{patch.name} has no {name}: it {how}.")


def _report_share(model: Model, name: str, sideways: float, vertical: float) -> None:
    share = [field for field in model.field_names if field.startswith(SHARE)][-1]
    most = max(float(layer.fields[share].values.max()) for layer in model.layers)
    note(
        f"{name} takes over within {sideways:.3g} km sideways and {vertical:.3g} km vertically; {share} shows where."
    )
    if most < 0.99:
        warn(f"{name} rules nowhere by more than {most:.0%}. Shorten the tapers, or add --unresolved.")


def _vs30_on(grid: Grid, source: object) -> np.ndarray:
    """km/s at the nodes, from a number, a grid or a table in m/s. NaN where a map does not reach."""
    from scipy.interpolate import griddata

    with suppress(ValueError):
        source = float(source) if isinstance(source, str) else source
    item = source if isinstance(source, float) else load(source, object)
    if isinstance(item, float):
        values = np.full(grid.shape, item)
    elif isinstance(item, Model):
        name = _vs30_name(list(item.maps))
        values = item.sample_surfaces(*grid.lonlat)[name] * (1000 if item.unit(name) == "km/s" else 1)
    else:
        table = getattr(item, "table", None)
        if table is None or "lon" not in table:
            raise GeocrustError("--vs30 takes a number in m/s, a grid, or a table of lon, lat and vs30.")
        name = _vs30_name([name for name in table.select_dtypes("number") if name not in ("lon", "lat")])
        plane = Projection.local(*grid.region.centre)
        known = table.dropna(subset=["lon", "lat", name])
        values = griddata(plane.forward(known["lon"], known["lat"]), known[name], plane.forward(*grid.lonlat))
    if np.isnan(values).all():
        raise GeocrustError("the Vs30 map does not reach the model. Check its longitudes and latitudes.")
    if np.nanmin(values) < _VS30_RANGE[0] or np.nanmax(values) > _VS30_RANGE[1]:
        raise GeocrustError(f"Vs30 runs from {np.nanmin(values):g} to {np.nanmax(values):g}. Give it in m/s.")
    if np.isnan(values).any():
        warn(
            f"the Vs30 map leaves out {np.isnan(values).mean():.0%} of the model, which gets no geotechnical layer."
        )
    return values / 1000


def _vs30_name(names: list[str]) -> str:
    chosen = [name for name in names if "vs30" in name.lower() and "sigma" not in name] or names
    if len(chosen) != 1:
        raise GeocrustError(f"--vs30 needs one column or map named vs30, and has {listing(names) or 'none'}.")
    return chosen[0]
