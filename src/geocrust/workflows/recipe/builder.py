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
from geocrust.core.model.uncertainty import RATIO_LAWS, Derivation, ErrorTerm, EstimateError, Uncertainty
from geocrust.core.plugin import Relation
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
from geocrust.workflows.recipe.gridding import Gridded, grid_sources, interpolator_for, measured_plane
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.schema import LayerRecipe, Quantity, Recipe
from geocrust.workflows.relations import related, with_fields

_LIMITS = {"vp": (0.0, 15.0), "vs": (0.0, 9.0), "density": (0.0, 14.0), "vpvs": (1.0, 100.0)}


@command
def build(recipe: PathInput | dict[str, Any], *, output: PathInput | None = None) -> Model:
    """Build a 3-D model from a recipe.

    Reports each variogram, cross-validation score and source's bias as it goes.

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


def _stated(quantity: Quantity, levels: np.ndarray) -> Gridded:
    """A quantity given by its value. Its error is that of one number, the same all over the map."""
    assert quantity.value is not None
    value = quantity.value + (np.zeros(1) if quantity.gradient is None else quantity.gradient * levels)
    if quantity.sigma is None:
        return Gridded(value[:, None, None], None, ())
    sigma = stated_sigma(quantity.sigma, value)
    if sigma is None:
        raise GeocrustError(f"sigma = '{quantity.sigma}' must be a number or a percentage.")
    return Gridded(value[:, None, None], sigma[:, None, None], (ErrorTerm(sigma[:, None, None]),))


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
        self.plane = measured_plane(grid, region.centre)[1]
        self.errors: list[EstimateError] = []
        self.derivations: list[Derivation] = []
        self.resolved: dict[str, list[np.ndarray]] = {"measured": [], "modelled": []}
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
            top = self._values(self.recipe.top, "top", "top", "top")
            self.model = replace(self.model, top=np.broadcast_to(top.value[0], self.model.grid.shape))
            self._keep_sigma("top", top.sigma)
            self.errors.append(self._error("top", "", top.terms))
        for k in range(len(self.recipe.layers)):
            self._add_layer(k)
        horizons = {}
        for horizon in self.recipe.horizons:
            depth, error = self._below(horizon.depth, horizon.thickness, horizon.name, horizon.name, "top")
            horizons[horizon.name] = np.clip(depth, self.model.top, self.model.surfaces[-1])
            self.errors.append(replace(error, overlap=depth - horizons[horizon.name] + error.overlap))
        for k, layer in enumerate(self.recipe.layers):
            self._add_fields(k, layer)
        # Quantities that models alone gave count only if none was measured.
        resolved = np.all(self.resolved["measured"] or self.resolved["modelled"], axis=0)
        uncertainty = Uncertainty(estimates=tuple(self.errors), derivations=tuple(self.derivations))
        return replace(
            self.model,
            horizons=horizons,
            maps={**self.maps, "resolved": resolved.astype(float)},
            tables=self.tables,
            attrs={"title": self.recipe.title} if self.recipe.title else {},
            endless=False,
            uncertainty=uncertainty if any(error.terms for error in self.errors) else None,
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
            self.maps[f"{name}_sigma"] = np.broadcast_to(sigma, (1, *self.model.grid.shape))[0]

    def _error(self, name: str, layer: str, terms: tuple[ErrorTerm, ...], **more: Any) -> EstimateError:
        terms = tuple(
            replace(term, weight=term.weight.astype(np.float32)) for term in terms if term.weight.any()
        )
        return EstimateError(name, layer, self.model.grid, self.plane, terms, **more)

    def _values(
        self, quantity: Quantity, name: str, layer: str, key: str, levels: np.ndarray | None = None
    ) -> Gridded:
        """A quantity's values and errors; a field's at the depths `levels`. `key` names its maps and tables."""
        levels = np.zeros(1) if levels is None else levels
        label = "top" if name == "top" else f"{layer}.{'base' if name == 'moho' else name}"
        with self._about(label):
            if quantity.value is not None:
                return _stated(quantity, levels)
            sea = self.recipe.layers[0].name == "water"
            need = Need(name, layer, self.folder, self.reach, self.model, sea, quantity.datum)
            gridded = grid_sources(quantity, need, label, levels)
        assert gridded.resolved is not None
        if quantity.resolved_below or name != "top":
            self.maps[f"{key}_resolved"] = gridded.resolved.astype(float)
            counts = gridded.measured or quantity.resolved_below
            self.resolved["measured" if counts else "modelled"].append(gridded.resolved)
        self.tables |= {f"{key}_{kind}": table for kind, table in (gridded.tables or {}).items()}
        return gridded

    def _below(
        self,
        depth: Quantity | None,
        thickness: Quantity | None,
        layer: str,
        key: str,
        above: str,
        moho: bool = False,
    ) -> tuple[np.ndarray, EstimateError]:
        """A surface given by its depth, or by its thickness below the surface `above`. Keeps its sigma."""
        level = np.zeros(self.model.grid.shape)
        if depth:
            found = self._values(depth, "moho" if moho else "base", layer, key)
            self._keep_sigma(key, found.sigma)
            from_top = depth.datum == "top"
            error = self._error(key, "", found.terms, follows="top" if from_top else "", overlap=level)
            return found.value[0] + (self.model.top if from_top else level), error
        assert thickness is not None
        found = self._values(thickness, "thickness", layer, f"{layer}_thickness")
        present = np.ones(level.shape)
        if thickness.zero_inside:
            with self._about(f"{layer}.thickness"):
                present[inside_polygons(self.folder / thickness.zero_inside, *self.model.grid.lonlat)] = 0
        value = found.value[0] * present
        sigma = None if found.sigma is None else found.sigma[0] * present
        self._keep_sigma(f"{layer}_thickness", sigma)
        if sigma is not None:
            self.maps[f"{layer}_thickness"] = np.maximum(value, 0)
        errors = [error for error in (sigma, self.maps.get(f"{above}_sigma")) if error is not None]
        self._keep_sigma(key, np.sqrt(sum(error**2 for error in errors)) if errors else None)
        terms = tuple(replace(term, weight=term.weight * present) for term in found.terms)
        error = self._error(key, "", terms, follows=above, overlap=np.minimum(value, 0))
        return self.model.all_maps.get(above, self.model.top) + np.maximum(value, 0), error

    def _add_layer(self, k: int) -> None:
        layers = self.recipe.layers
        layer = layers[k]
        top = self.model.surfaces[-1]
        base = np.full(top.shape, self.levels[-1])
        if layer.base or layer.thickness:
            above = f"{layers[k - 1].name}_base" if k else "top"
            moho = k + 1 < len(layers) and layers[k + 1].name == "mantle"
            base, error = self._below(
                layer.base, layer.thickness, layer.name, f"{layer.name}_base", above, moho
            )
            self.errors.append(replace(error, overlap=np.minimum(base - top, 0) + error.overlap))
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
            value, sigma, terms, *_ = self._values(quantity, name, layer.name, f"{layer.name}_{name}", levels)
            found = {name: value} if sigma is None else {name: value, f"{name}_sigma": sigma}
            axis = levels if len(value) > 1 else None
            self._put(k, name, {key: Field(values, axis, quantity.datum) for key, values in found.items()})
            if (error := self._error(name, layer.name, terms, depth=axis, datum=quantity.datum)).terms:
                self.errors.append(error)
        while self._derive_one(k, layer, waiting):
            pass
        for name, relation in waiting.items():
            with self._about(f"{layer.name}.{name}"):
                relation.law_for(name, self.model.layers[k].fields)

    def _derive_one(self, k: int, layer: LayerRecipe, waiting: dict[str, Relation]) -> bool:
        """Add one field whose inputs are there by now, if there is any."""
        have = self.model.layers[k].fields
        ratios = [law for law in RATIO_LAWS[:2] if law.gives not in (*have, *layer.all_fields)]
        for law in (
            *ratios,
            *(law for name, relation in waiting.items() for law in relation.laws() if law.gives == name),
        ):
            if all(need == "depth" or need in have for need in law.needs):
                self.derivations.append(Derivation.of(layer.name, law, waiting.pop(law.gives, None)))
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
