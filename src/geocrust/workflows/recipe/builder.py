"""Assembling the surfaces and fields that a recipe describes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.model.grid import Grid, plan_axes, step_count
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.projection import Projection, Region
from geocrust.core.plugin import Law, Relation
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import PathInput
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.options import read_toml, validated
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import note, warn
from geocrust.workflows.data_errors import stated_sigma
from geocrust.workflows.export import save
from geocrust.workflows.polygons import inside_polygons
from geocrust.workflows.recipe.gridding import grid_sources, interpolator_for
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.schema import LayerRecipe, Quantity, Recipe
from geocrust.workflows.relations import related, with_fields

_FROM_RATIO = (
    Law("vs", ("vp", "vpvs"), lambda vp, ratio: vp / ratio, "Vp/Vs"),
    Law("vp", ("vs", "vpvs"), lambda vs, ratio: vs * ratio, "Vp/Vs"),
)
_LIMITS = {"vp": (0.0, 15.0), "vs": (0.0, 9.0), "density": (0.0, 14.0), "vpvs": (1.0, 100.0)}


@command
def build(recipe: PathInput | dict[str, Any], *, output: PathInput | None = None) -> Model:
    """Build a 3-D model from a recipe.

    Reports each variogram and cross-validation score as it goes.

    Args:
        recipe: A TOML file; in Python, also its content as a dict.
        output: Write the model to this netCDF file.
    """
    if isinstance(recipe, dict):
        builder = _Builder(validated(Recipe, recipe, "the recipe"), Path(), "the recipe")
    else:
        builder = _Builder(validated(Recipe, read_toml(recipe), recipe), Path(recipe).parent, str(recipe))
    model = builder.build()
    if output is not None:
        save(model, output)
        note(f"Wrote {output}")
    return model


class _Builder:
    def __init__(self, recipe: Recipe, folder: Path, name: str) -> None:
        self.recipe, self.folder, self.name = recipe, folder, name
        with self._about("grid"):
            region = Region.of(recipe.grid.region)
            projection = Projection(recipe.grid.crs) if recipe.grid.crs else Projection.local(*region.centre)
            self._require_room(region, projection)
        ranges = (np.linspace(a, b, step_count(b - a, step) + 1) for a, b, step in recipe.grid.depths)
        self.levels = np.unique(np.concatenate(list(ranges)).round(9))
        self.reach = region.widened(recipe.grid.margin)
        grid = Grid.covering(region, recipe.grid.spacing, projection)
        self.model = Model(grid, 0.0, [], area=region, endless=True)
        self.resolved = np.ones(grid.shape, dtype=bool)
        self.maps: dict[str, np.ndarray] = {}
        self.tables: dict[str, pd.DataFrame] = {}

    @contextmanager
    def _about(self, key: str) -> Iterator[None]:
        try:
            yield
        except GeocrustError as error:
            raise GeocrustError(f"{key}: {error}", self.name) from error

    def _require_room(self, region: Region, projection: Projection) -> None:
        (_, _, nx), (_, _, ny) = plan_axes(region, self.recipe.grid.spacing, projection)
        nz = sum(step_count(b - a, step) for a, b, step in self.recipe.grid.depths) + 1
        fields = [
            layer.all_fields
            for layer in self.recipe.layers
            if any(q.sources for q in layer.all_fields.values())
        ]
        # Each field has its sigma, and the work on one of them takes about ten arrays more.
        arrays = nz * (2 * sum(map(len, fields)) + 10 if fields else 1) + 20 * len(self.recipe.layers)
        require_memory(8.0 * nx * ny * arrays, f"a grid of {nx:,} × {ny:,} × {nz:,} nodes")

    def build(self) -> Model:
        self._check_plugins()
        if self.recipe.top:
            top, sigma = self._surface(self.recipe.top, "top", "top", "top")
            self.model = replace(self.model, top=top)
            self._keep_sigma("top", sigma)
        for k in range(len(self.recipe.layers)):
            self._add_layer(k)
        horizons = {}
        for horizon in self.recipe.horizons:
            depth = self._below(horizon.depth, horizon.thickness, horizon.name, horizon.name, "top")
            horizons[horizon.name] = np.clip(depth, self.model.top, self.model.surfaces[-1])
        for k, layer in enumerate(self.recipe.layers):
            self._add_fields(k, layer)
        attrs = {"title": self.recipe.title} if self.recipe.title else {}
        maps = {**self.maps, "resolved": self.resolved.astype(float)}
        return replace(
            self.model, horizons=horizons, maps=maps, tables=self.tables, attrs=attrs, endless=False
        )

    def _check_plugins(self) -> None:
        """Find a wrong plugin name or option before the slow work, not after it."""
        for layer in self.recipe.layers:
            for name, quantity in {
                "base": layer.base,
                "thickness": layer.thickness,
                **layer.all_fields,
            }.items():
                with self._about(f"{layer.name}.{name}"):
                    if quantity and quantity.sources:
                        interpolator_for(quantity, name)
                    if quantity and quantity.relation:
                        create(Relation, quantity.relation.name, quantity.relation.model_extra)

    def _keep_sigma(self, name: str, sigma: np.ndarray | None) -> None:
        if sigma is not None:
            self.maps[f"{name}_sigma"] = np.broadcast_to(sigma, self.model.grid.shape)

    def _values(
        self, quantity: Quantity, name: str, layer: str, key: str, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """A quantity's values and errors, shaped (depth, y, x) or with length 1 where they do not vary."""
        label = "top" if name == "top" else f"{layer}.{'base' if name == 'moho' else name}"
        with self._about(label):
            if quantity.value is not None:
                value = quantity.value + (
                    np.zeros(1) if quantity.gradient is None else quantity.gradient * levels
                )
                sigma = None if quantity.sigma is None else stated_sigma(quantity.sigma, value)
                if sigma is None and quantity.sigma is not None:
                    raise GeocrustError(f"sigma = '{quantity.sigma}' must be a number or a percentage.")
                return value[:, None, None], None if sigma is None else sigma[:, None, None]
            sea = self.recipe.layers[0].name == "water"
            need = Need(name, layer, self.folder, self.reach, self.model, sea, quantity.datum)
            gridded = grid_sources(quantity, need, label, levels)
        if quantity.resolved_below or name != "top":
            self.maps[f"{key}_resolved"] = gridded.resolved.astype(float)
            self.resolved &= gridded.resolved
        self.tables |= {f"{key}_{kind}": table for kind, table in gridded.tables.items()}
        return gridded.value, gridded.sigma

    def _surface(
        self, quantity: Quantity, name: str, layer: str, key: str
    ) -> tuple[np.ndarray, np.ndarray | None]:
        value, sigma = self._values(quantity, name, layer, key, np.zeros(1))
        return np.broadcast_to(value[0], self.model.grid.shape), None if sigma is None else sigma[0]

    def _below(
        self,
        depth: Quantity | None,
        thickness: Quantity | None,
        layer: str,
        key: str,
        above: str,
        moho: bool = False,
    ) -> np.ndarray:
        """A surface given by its depth, or by its thickness below the surface `above`. Keeps its sigma."""
        if depth:
            value, sigma = self._surface(depth, "moho" if moho else "base", layer, key)
            self._keep_sigma(key, sigma)
            return value + self.model.top if depth.datum == "top" else value
        assert thickness is not None
        value, sigma = self._surface(thickness, "thickness", layer, f"{layer}_thickness")
        if thickness.zero_inside:
            with self._about(f"{layer}.thickness"):
                absent = inside_polygons(self.folder / thickness.zero_inside, *self.model.grid.lonlat)
            value, sigma = (
                np.where(absent, 0.0, value),
                None if sigma is None else np.where(absent, 0.0, sigma),
            )
        self._keep_sigma(f"{layer}_thickness", sigma)
        if sigma is not None:
            self.maps[f"{layer}_thickness"] = np.maximum(value, 0)
        errors = [error for error in (sigma, self.maps.get(f"{above}_sigma")) if error is not None]
        self._keep_sigma(key, np.sqrt(sum(error**2 for error in errors)) if errors else None)
        return (self.model.top if above == "top" else self.model.surfaces[-1]) + np.maximum(value, 0)

    def _add_layer(self, k: int) -> None:
        layers, top = self.recipe.layers, self.model.surfaces[-1]
        layer, base = layers[k], np.full(top.shape, self.levels[-1])
        if layer.base or layer.thickness:
            above = f"{layers[k - 1].name}_base" if k else "top"
            moho = k + 1 < len(layers) and layers[k + 1].name == "mantle"
            base = self._below(layer.base, layer.thickness, layer.name, f"{layer.name}_base", above, moho)
        if (crossed := base < top).any():
            cause = "its base lies above its top" if layer.base else "the grid's depths end above its top"
            say = warn if crossed.all() or not layer.base else note
            say(f"{layer.name}: {cause} at {crossed.sum():,} nodes, so it has no thickness there.")
        with self._about(layer.name):
            self.model = replace(
                self.model, layers=[*self.model.layers, Layer(layer.name, np.maximum(base, top))]
            )

    def _add_fields(self, k: int, layer: LayerRecipe) -> None:
        waiting: dict[str, Relation] = {}
        for name, quantity in layer.all_fields.items():
            if quantity.relation:
                waiting[name] = create(Relation, quantity.relation.name, quantity.relation.model_extra)
                continue
            levels = self._levels(k, quantity)
            value, sigma = self._values(quantity, name, layer.name, f"{layer.name}_{name}", levels)
            found = {name: value} if sigma is None else {name: value, f"{name}_sigma": sigma}
            axis = levels if len(value) > 1 else None
            self._put(k, name, {key: Field(values, axis, quantity.datum) for key, values in found.items()})
        while self._derive_one(k, layer, waiting):
            pass
        for name, relation in waiting.items():
            with self._about(f"{layer.name}.{name}"):
                relation.law_for(name, self.model.layers[k].fields)

    def _derive_one(self, k: int, layer: LayerRecipe, waiting: dict[str, Relation]) -> bool:
        """Add one field whose inputs are there by now, if there is any."""
        have = self.model.layers[k].fields
        ratios = [law for law in _FROM_RATIO if law.gives not in (*have, *layer.all_fields)]
        for law in (
            *ratios,
            *(law for name, relation in waiting.items() for law in relation.laws() if law.gives == name),
        ):
            if all(need == "depth" or need in have for need in law.needs):
                waiting.pop(law.gives, None)
                self._put(k, law.gives, related(self.model, k, law.gives, law))
                return True
        return False

    def _levels(self, k: int, quantity: Quantity) -> np.ndarray:
        """The depths of a field's nodes: the grid's, from just above the layer to just below it."""
        datum = self.model.top if quantity.datum == "top" else 0.0
        top, base = (
            float((self.model.surfaces[k] - datum).min()),
            float((self.model.surfaces[k + 1] - datum).max()),
        )
        levels = np.unique([min(top, self.levels[0]), *self.levels, max(base, self.levels[-1])])
        if not quantity.sources:
            return levels
        return levels[max(int(np.searchsorted(levels, top)) - 3, 0) : np.searchsorted(levels, base) + 3]

    def _put(self, k: int, name: str, fields: dict[str, Field]) -> None:
        self.model = with_fields(self.model, k, fields)
        layer, item = self.model.layers[k], fields[name]
        if name in _LIMITS:
            low, high = _LIMITS[name]
            wrong = (item.values < low) | (item.values > high) | ((item.values == 0) & (name != "vs"))
            if wrong.any() and (wrong := wrong & self.model.nodes_in_layer(k, item)).any():
                worst = np.broadcast_to(item.values, wrong.shape)[wrong][0]
                cause = (
                    f"{worst:.4g} is impossible. Velocities are in km/s and densities in g/cm³; check the "
                    "units, gradient or relation."
                )
                raise GeocrustError(f"{layer.name}.{name}: {cause}", self.name)
