"""Models, grids and profiles as a recipe's sources."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.model.filling import COVER, counterparts, family, members
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Projection, Region
from geocrust.core.model.regridding import on_grid
from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.io.tables.names import QUANTITIES, UNITS, unit_named, unit_size
from geocrust.workflows.data_errors import stated_sigma
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.schema import Source

_LATTICE = 9  # nodes along each side, at which a 1-D model with no place of its own is sampled
_FEWEST_NODES = 100  # a smaller table may lie on a grid by design, and is taken as measurements
_FEWEST_PLACES = 25


def from_medium(medium: Medium, source: Source, need: Need, path: Path) -> pd.DataFrame:
    """Rows of `lon`, `lat`, `value`, `sigma`, `quantity` and perhaps `depth`."""
    if isinstance(medium, Profile) and "lon" in medium.attrs:
        rows = _from_profile(medium, source, need, path)
    else:
        model = _everywhere(medium, need) if isinstance(medium, Profile) else medium
        assert isinstance(model, Model)
        flat = need.is_surface or (source.column or need.name) in model.maps or not model.layers
        rows = (_from_map if flat else _from_field)(model, source, need, path)
        rows = rows.assign(node=True, model=True)
    if source.unit and ("depth" in rows or isinstance(medium, Profile)):
        raise GeocrustError("unit is for tables and 2-D grids, and this is a model.", path)
    if len(rows) and rows["value"].isna().all():
        raise GeocrustError(f"it has no {rows['quantity'].iloc[0]} for '{need.layer}' in this region.", path)
    rows = rows.dropna(subset="value")
    if source.sigma is None:
        return rows
    sigma = stated_sigma(source.sigma, rows["value"].to_numpy())
    if sigma is None:
        raise GeocrustError(f"sigma = '{source.sigma}' must be a number or a percentage for a model.", path)
    return rows.assign(sigma=sigma)


def as_model_if_gridded(rows: pd.DataFrame, source: Source, need: Need) -> pd.DataFrame:
    """A table's rows. Those of a model get the column `model`, and the depths at which any model is sampled."""
    if source.kind == "measurements" or need.name == "top" or rows.empty:
        return rows
    if source.kind is None and not _is_grid(rows):
        return rows
    if "depth" not in rows:
        return rows.assign(model=True)
    levels = _sampled_depths(np.unique(rows["depth"]), source, need)
    rows = rows.sort_values(["lon", "lat", "depth"])
    table = rows[["lon", "lat", "depth", "value", "sigma"]].to_numpy(float)
    starts = np.flatnonzero(np.diff(table[:, :2], axis=0).any(axis=1)) + 1
    columns = []
    for column in np.split(table, starts):
        depth = levels[(levels >= column[0, 2]) & (levels <= column[-1, 2])]
        depth = depth if len(depth) else column[:, 2]
        columns.append(np.column_stack([np.interp(depth, column[:, 2], values) for values in column.T]))
    sampled = pd.DataFrame(np.concatenate(columns), columns=["lon", "lat", "depth", "value", "sigma"])
    return sampled.assign(quantity=rows["quantity"].iloc[0], model=True)


def _is_grid(rows: pd.DataFrame) -> bool:
    """Whether the places are nodes of a grid: in longitude and latitude, or evenly spaced in any projection."""
    from scipy.spatial import KDTree

    lon, lat = rows[["lon", "lat"]].round(6).drop_duplicates().to_numpy().T
    if len(rows) < _FEWEST_NODES or len(lon) < _FEWEST_PLACES:
        return False
    counts = len(np.unique(lon)), len(np.unique(lat))
    if min(counts) >= 3 and counts[0] * counts[1] <= 3 * len(lon):
        return True
    # Inside an even grid, a node's neighbours come in opposite pairs, and do not lie on one line.
    places = np.column_stack(Projection.local(*Region.around(lon, lat).centre).forward(lon, lat))
    tree = KDTree(places)
    some = places[:: len(places) // 500 + 1, None]
    offsets = places[tree.query(some[:, 0], [2, 3, 4, 5])[1]] - some
    paired = tree.query(some - offsets)[0] < 0.03 * np.linalg.norm(offsets, axis=2)
    widths = np.linalg.svd(offsets, compute_uv=False)
    return bool(np.mean(paired.all(axis=1) & (widths[:, 1] > 0.2 * widths[:, 0])) > 0.3)


def _sampled_depths(own: np.ndarray, source: Source, need: Need) -> np.ndarray:
    """Every `step`; and a coarser model's own levels too, so that it keeps its corners."""
    top, bottom = need.frame.surfaces[0].min(), need.frame.surfaces[-1].max()
    levels = np.arange(top + source.step / 2, bottom, source.step)
    own = own[(own >= top) & (own <= bottom)]
    if len(own) < 2 or np.median(np.diff(own)) <= source.step:
        return levels
    return np.union1d(levels.round(6), own.round(6))


def _everywhere(profile: Profile, need: Need) -> Model:
    """A profile that holds throughout the recipe's grid."""
    own = need.frame.grid
    x, y = (np.linspace(axis[0], axis[-1], _LATTICE) for axis in (own.x, own.y))
    bottom = profile.depth[-1] + 1 if need.is_surface else need.frame.surfaces[-1].max()
    top = profile.depth[0] if need.is_surface else need.frame.top.min()
    return on_grid(profile.to_model(need.frame.region, top, bottom), Grid(x, y, own.projection))


def _from_profile(profile: Profile, source: Source, need: Need, path: Path) -> pd.DataFrame:
    lon, lat = profile.attrs["lon"], profile.attrs["lat"]
    name = source.column or need.name
    if need.is_surface:
        surfaces = _with_thicknesses(profile.sample_surfaces([lon], [lat]))
        name = _map_name(surfaces, source, need, path)
        found = {"value": surfaces[name], "sigma": profile.attrs.get("moho_sigma", np.nan)}
    else:
        profile.require(name)
        depth = np.arange(profile.depth[0] + source.step / 2, profile.depth[-1], source.step)
        if profile.moho is not None:
            depth = depth[depth >= profile.moho] if need.layer == "mantle" else depth[depth < profile.moho]
        values = profile.sample(lon, lat, depth)
        found = {"depth": depth, "value": values[name], "sigma": values.get(f"{name}_sigma", np.nan)}
    own_moho = profile.moho is not None
    return pd.DataFrame({"lon": lon, "lat": lat, **found, "quantity": name, "own_moho": own_moho})


def _near(model: Model, need: Need) -> np.ndarray:
    return need.reach.widened(max(model.grid.spacing)).contains(*model.grid.lonlat)


def _from_map(model: Model, source: Source, need: Need, path: Path) -> pd.DataFrame:
    near = _near(model, need)
    maps = {key: values[near] for key, values in model.all_maps.items()}
    for kind in {family(name) for name in model.layer_names} - {"mantle"}:
        parts = members(model, kind)
        upper, lower = model.surfaces[[parts[0], parts[-1] + 1]][:, near]
        maps |= {f"{kind}_thickness": lower - upper} | ({f"{kind}_base": lower} if len(parts) > 1 else {})
    maps = _with_thicknesses(maps) | maps
    name = _map_name(maps, source, need, path)
    heights = need.is_surface and (source.elevation or name == "elevation")
    if need.name == "top" and not (heights or model.layers or name in ("top", "depth") or source.column):
        raise GeocrustError(
            f"{name} could be a height or a depth. Say elevation = true, or column = '{name}'.", path
        )
    scale = _scale(model.unit(name), source, heights, path)
    value = maps[name] * (-scale if heights and need.name != "thickness" else scale)
    known = QUANTITIES.get({"base": "depth"}.get(need.name, need.name))
    most = 12.0 if need.name == "top" else known.most if known and not source.relation else np.inf
    if (np.abs(value) > most).any() or (need.name == "moho" and (value < 0).any()):
        raise GeocrustError(
            f"{name} runs from {np.nanmin(value):g} to {np.nanmax(value):g}, which is impossible for "
            f'{need.name}. Give its unit, such as unit = "m", and elevation = true if it is positive up.',
            path,
        )
    lon, lat = (nodes[near] for nodes in model.grid.lonlat)
    sigma = maps.get(f"{name}_sigma", np.nan) * scale
    return pd.DataFrame({"lon": lon, "lat": lat, "value": value, "sigma": sigma, "quantity": name})


def _scale(stated: str, source: Source, heights: bool, path: Path) -> float:
    """The size in geocrust's units of a map's unit. Heights are in metres unless something says otherwise."""
    own, given = unit_named(stated), unit_named(source.unit or "")
    if source.unit and not given:
        raise GeocrustError(
            unknown("unit", source.unit, [u for units in UNITS.values() for u in units]), path
        )
    if own and given and own != given:
        raise GeocrustError(f"its values are in {stated}, not in {source.unit}. Leave out the unit.", path)
    return unit_size(own or given or ("m" if heights else None))


def _with_thicknesses(maps: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    bases = [name for name in maps if name == "top" or name.endswith("_base")]
    pairs = itertools.pairwise(bases)
    return maps | {f"{b.removesuffix('_base')}_thickness": maps[b] - maps[a] for a, b in pairs}


def _map_name(maps: dict[str, np.ndarray], source: Source, need: Need, path: Path) -> str:
    """The map that the source names, or else the one that answers to the need."""
    usual = {
        "top": ["top" if need.sea else "water_base", "top", "elevation"],
        "moho": ["moho"],
        "base": [f"{need.layer}_base", need.layer],
        "thickness": [f"{need.layer}_thickness", "thickness"],
    }.get(need.name, [need.name])
    wanted = [source.column, source.column.lower()] if source.column else usual
    found = next((name for name in wanted if name in maps), None)
    only = [name for name in maps if not name.endswith("_sigma")]
    # A grid's one variable will do, unless its name says that it is something else.
    fits = source.relation or source.elevation or only[0] not in QUANTITIES or only[0] == "depth"
    if found is None and not source.column and len(only) == 1 and fits:
        found = only[0]
    if found is None:
        raise GeocrustError(unknown("surface", wanted[0], maps) + ' Choose one with column = "...".', path)
    return found


def _from_field(model: Model, source: Source, need: Need, path: Path) -> pd.DataFrame:
    name = source.column or need.name
    name = name if name in model.field_names else name.lower()
    model.require(name)
    near = _near(model, need)
    if not source.average:  # nodes much closer than the recipe's own would only slow the interpolation
        i, j = (
            max(int(a / b + 1e-6), 1)
            for a, b in zip(need.frame.grid.spacing, model.grid.spacing, strict=True)
        )
        rows, columns = np.indices(near.shape)
        near &= (rows % j == 0) & (columns % i == 0)
    lon, lat = (nodes[near] for nodes in model.grid.lonlat)
    lines, parts = replace(model, endless=True).columns(lon, lat), _layers_for(model, need)
    bottom = need.frame.surfaces[-1].max()
    levels = _sampled_depths(model.levels, source, need)
    # A layer thinner than the step is sampled in its middle, or it would fall between the levels.
    upper, lower = lines.surfaces[:, parts], lines.surfaces[:, [k + 1 for k in parts]]
    missed = (np.searchsorted(levels, upper) == np.searchsorted(levels, lower)) & (upper < bottom)
    middles = np.where(missed & (lower > upper), (upper + lower) / 2, np.nan)
    depth = np.column_stack([np.broadcast_to(levels, (len(lon), len(levels))), middles])
    index = lines.layer_at(depth)
    wanted = np.isin(index, parts)
    row = np.nonzero(wanted)[0]
    value, sigma = (lines.values(field, depth, layer=index)[wanted] for field in (name, f"{name}_sigma"))
    return pd.DataFrame({"lon": lon[row], "lat": lat[row], "depth": depth[wanted], "value": value}).assign(
        sigma=sigma,
        quantity=name,
        own_moho="mantle" in model.layer_names,
        own_layer=family(need.layer) in COVER and bool(members(model, family(need.layer))),
    )


def _layers_for(model: Model, need: Need) -> list[int]:
    """The source's layers that stand for the recipe's."""
    if need.layer in model.layer_names and need.layer not in ("crust", "mantle"):
        return members(model, need.layer)
    return list(counterparts(model, need.frame.layer_names, need.frame.layer_index(need.layer)))
