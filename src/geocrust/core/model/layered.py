"""The layered 3-D model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geocrust.core.model.grid import Grid, checked_axis
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Region
from geocrust.core.model.quantities import unit_of
from geocrust.core.runtime.errors import GeocrustError, unknown

if TYPE_CHECKING:
    from geocrust.core.model.uncertainty import Uncertainty

_TOUCHING = 1e-6  # km; a point this close to the top or bottom of the model is inside it


@dataclass(frozen=True, eq=False)
class Field:
    """Values on a grid's nodes, linear between them, and constant beyond the ends of `depth`.

    Args:
        values: A number or an array (y, x); with `depth`, an array (depth,) or (depth, y, x). They are
            kept with three axes, of length 1 where they do not vary.
        depth: Rising depths, km.
        datum: Whether `depth` counts from sea level or from the model's top.
    """

    values: Any
    depth: Any = None
    datum: Literal["sea", "top"] = "sea"

    def __post_init__(self) -> None:
        values = np.asarray(self.values)
        values = values if values.dtype == np.float32 else values.astype(float, copy=False)
        if self.depth is not None:
            object.__setattr__(self, "depth", checked_axis(self.depth, "depth", least=1))
        if values.ndim < 3:
            values = values[None] if values.ndim == 2 else values.reshape(-1, 1, 1)
        if len(values) != len(self.axis):
            raise GeocrustError(f"a field has {len(values)} levels but {len(self.axis)} depths.")
        object.__setattr__(self, "values", np.require(values, requirements=["C", "W"]))

    @property
    def axis(self) -> np.ndarray:
        """`depth`, or a single zero for a field without one."""
        return np.zeros(1) if self.depth is None else self.depth

    def node_depths(self, top: np.ndarray) -> np.ndarray:
        """Depth below sea level of each node, shaped (depth, y, x), under a model's `top`."""
        return self.axis[:, None, None] + (top if self.datum == "top" else np.zeros_like(top))


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer: its name, the depth of its base (km, a number or an array (y, x)) and its own fields."""

    name: str
    base: Any
    fields: Mapping[str, Field] = field(default_factory=dict)

    @property
    def solid(self) -> bool:
        """False for water, and for a layer whose Vs is zero wherever it is known."""
        if self.name == "water":
            return False
        vs = self.fields["vs"].values if "vs" in self.fields else np.ones(1)
        return bool(vs.flat[0] > 0 or (vs > 0).any() or not (vs == 0).any())


@dataclass(frozen=True, eq=False, repr=False)
class Model(Medium):
    """Layers between surfaces that never cross. Sampling finds the layer, then interpolates inside it.

    Args:
        top: Depth of the ground or the sea surface, km: a number or an array (y, x).
        layers: From the top down. The top of the one named `mantle` is the Moho.
        horizons: Depths of named surfaces that part no layers.
        maps: Other arrays (y, x), such as `crust_base_sigma` or `resolved`.
        tables: Numbers that go with the model, such as the data behind a surface.
        units: Units of fields and maps that geocrust does not know by name.
        attrs: Text and numbers that describe the model.
        area: The region that the model was made for. Default: one that fits inside the grid.
        endless: Continue the edge values sideways instead of answering NaN. `cover` sets it.
        uncertainty: What `draw` needs. `build` and `with_perturbations` set it.
    """

    grid: Grid
    top: Any
    layers: Sequence[Layer]
    horizons: Mapping[str, np.ndarray] = field(default_factory=dict)
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    area: Region | None = None
    endless: bool = False
    uncertainty: "Uncertainty | None" = None

    def __post_init__(self) -> None:
        self._join_surfaces()
        for group in ("horizons", "maps"):
            object.__setattr__(self, group, {k: self._on_grid(v, k) for k, v in getattr(self, group).items()})
        for names in (self.layer_names, [*self._surface_names, *self.horizons, *self.maps], self.field_names):
            for name in names:
                if not re.fullmatch(r"\w[\w.+-]*", name) or names.count(name) > 1:
                    raise GeocrustError(f"'{name}' cannot name a part of a model: use one word, once.")
        for k, layer in enumerate(self.layers):
            if (self.surfaces[k + 1] < self.surfaces[k]).any():
                raise GeocrustError(f"the base of the layer '{layer.name}' rises above its top.")
            for name, item in layer.fields.items():
                if item.values.shape[1:] not in ((1, 1), self.grid.shape):
                    raise GeocrustError(
                        f"{layer.name}.{name} does not fit a grid of (y, x) = {self.grid.shape}."
                    )

    def _join_surfaces(self) -> None:
        """Make `top` and each layer's `base` views of one array, so that an edit of either shows in both."""
        bases = [self._on_grid(layer.base, layer.name) for layer in self.layers]
        surfaces = np.stack([self._on_grid(self.top, "top"), *bases])
        layers = tuple(
            replace(layer, base=base) for layer, base in zip(self.layers, surfaces[1:], strict=True)
        )
        self.__dict__.update(_surfaces=surfaces, top=surfaces[0], layers=layers)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_surfaces"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._join_surfaces()

    def _on_grid(self, values: ArrayLike, name: str) -> np.ndarray:
        array = np.asarray(values, dtype=float)
        if array.shape not in ((), self.grid.shape):
            raise GeocrustError(f"'{name}' has the shape {array.shape}, not (y, x) = {self.grid.shape}.")
        return np.array(np.broadcast_to(array, self.grid.shape), order="C")

    @classmethod
    def gridded(cls, grid: Grid, depth: ArrayLike, **fields: ArrayLike) -> "Model":
        """A plain gridded model: one layer, with fields shaped (depth, y, x)."""
        axis = checked_axis(depth, "depth")
        return cls(grid, axis[0], [Layer("volume", axis[-1], {k: Field(v, axis) for k, v in fields.items()})])

    @property
    def layer_names(self) -> list[str]:
        return [layer.name for layer in self.layers]

    @property
    def field_names(self) -> list[str]:
        return list(dict.fromkeys(name for layer in self.layers for name in layer.fields))

    @property
    def region(self) -> Region:
        return self.area or self.grid.region

    @property
    def surfaces(self) -> np.ndarray:
        """Depths of `top` and of each layer's base, shaped (layers + 1, y, x)."""
        return self.__dict__["_surfaces"]

    @property
    def _surface_names(self) -> list[str]:
        return ["top", *(f"{name}_base" for name in self.layer_names)] if self.layers else []

    @property
    def moho_name(self) -> str | None:
        """The name of the surface that is the Moho."""
        names = self.layer_names
        return self._surface_names[names.index("mantle")] if "mantle" in names else None

    @property
    def all_maps(self) -> dict[str, np.ndarray]:
        """Every array (y, x) by name: surfaces, `moho`, horizons and maps, each followed by its sigma."""
        found = {**dict(zip(self._surface_names, self.surfaces, strict=False)), **self.horizons, **self.maps}
        for suffix in ("", "_sigma"):
            if f"{self.moho_name}{suffix}" in found:
                found[f"moho{suffix}"] = found[f"{self.moho_name}{suffix}"]
        order = list(dict.fromkeys(name.removesuffix("_sigma") for name in found))
        return {key: found[key] for name in order for key in (name, f"{name}_sigma") if key in found}

    @property
    def levels(self) -> np.ndarray:
        """The depths below sea level at which any field has nodes."""
        fields = (item for layer in self.layers for item in layer.fields.values())
        axes = [item.depth for item in fields if item.depth is not None and item.datum == "sea"]
        return np.unique(np.concatenate([np.empty(0), *axes]))

    def unit(self, name: str) -> str:
        base = name.removesuffix("_sigma")
        return "km" if base in self.horizons else self.units.get(name, self.units.get(base, unit_of(name)))

    def layer_index(self, name: str) -> int:
        if name not in self.layer_names:
            raise GeocrustError(unknown("layer", name, self.layer_names))
        return self.layer_names.index(name)

    def depth_range(self, region: Region | None = None) -> tuple[float, float]:
        """The highest point of the top and the shallowest point of the bottom, within a region."""
        found = self.columns(*(region or self.region).mesh()).surfaces
        nodes = (region or self.region).contains(*self.grid.lonlat)
        tops, bottoms = (np.append(found[:, k], self.surfaces[k][nodes]) for k in (0, -1))
        if not np.isfinite(tops).any():
            tops, bottoms = self.surfaces[0], self.surfaces[-1]
        return float(np.nanmin(tops)), float(np.nanmin(bottoms))

    def columns(self, lon: ArrayLike, lat: ArrayLike) -> "Columns":
        """The vertical lines under points, for sampling many depths or one layer."""
        return Columns(self, lon, lat)

    def sample(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        depth: ArrayLike,
        fields: Sequence[str] | str | None = None,
        *,
        rock: bool = False,
    ) -> dict[str, np.ndarray]:
        fields = [fields] if isinstance(fields, str) else fields
        self.require(*(fields or ()))
        lon, lat, depth = np.broadcast_arrays(lon, lat, depth)
        columns, depths = self.columns(lon, lat), depth.reshape(-1, 1)
        index = columns.layer_at(depths, rock=rock)
        found = {} if fields is not None else {"layer": np.array([*self.layer_names, ""])[index]}
        for name in self.field_names if fields is None else fields:
            found[name] = columns.values(name, depths, layer=index)
        return {name: values.reshape(depth.shape) for name, values in found.items()}

    def sample_surfaces(self, lon: ArrayLike, lat: ArrayLike) -> dict[str, np.ndarray]:
        columns, shape = self.columns(lon, lat), np.broadcast(lon, lat).shape
        return {name: columns.of_map(values).reshape(shape) for name, values in self.all_maps.items()}

    def vertical_times(self, field: str, lon: ArrayLike, lat: ArrayLike, edges: ArrayLike) -> np.ndarray:
        self.require(field)
        return self.columns(lon, lat).vertical_times(field, edges).reshape(*np.broadcast(lon, lat).shape, -1)

    @property
    def can_draw(self) -> bool:
        return self.uncertainty is not None

    def draw(self, seed: int | None = None) -> "Model":
        from geocrust.core.model.drawing import drawn

        if self.uncertainty is None:
            super().draw(seed)
        return drawn(self, seed)

    def with_perturbations(self, grid: Grid, depth: ArrayLike, **slowness: ArrayLike) -> "Model":
        """The model with samples of its error, which `draw` combines with random weights.

        The samples are linear between their nodes and constant beyond them, and keep their own nodes
        whatever grid the model is moved to. They take the place of any uncertainty that the model had.

        Args:
            grid: The samples' horizontal nodes.
            depth: Their depths, km below sea level.
            slowness: `vp`, `vs` or both: errors of slowness in s/km, of mean zero and shaped
                (samples, depth, y, x). Samples with the same number go together.
        """
        from geocrust.core.model.uncertainty import Perturbations, Uncertainty

        self.require(*slowness)
        samples = {name: np.asarray(values, dtype=np.float32) for name, values in slowness.items()}
        perturbations = Perturbations(grid, checked_axis(depth, "depth", least=1), samples)
        return replace(self, uncertainty=Uncertainty(perturbations=(perturbations,)))

    def on_grid(self, grid: Grid) -> "Model":
        """The same layers and fields on other nodes."""
        from geocrust.core.model.regridding import on_grid

        return on_grid(self, grid)

    def nodes_in_layer(self, index: int, item: Field) -> np.ndarray:
        """Which nodes of a field, shaped (depth, y, x), bear on the inside of layer `index`."""
        top, base = self.surfaces[index], self.surfaces[index + 1]
        return nodes_between(item, self.top, top, base) & (base > top)

    def describe(self) -> dict[str, Any]:
        def span(values: np.ndarray) -> list[float] | None:
            finite = values[np.isfinite(values)]
            return [float(finite.min()), float(finite.max())] if finite.size else None

        def inside(k: int, item: Field) -> np.ndarray:
            return np.where(self.nodes_in_layer(k, item), item.values, np.nan)

        return {
            "crs": self.grid.projection.definition,
            "region": list(self.region),
            "nodes": [len(self.grid.x), len(self.grid.y)],
            "spacing": list(self.grid.spacing),
            "layers": self.layer_names,
            "fields": self.field_names,
            "surfaces": {name: span(values) for name, values in self.all_maps.items()},
            "values": {
                f"{layer.name}.{name}": span(inside(k, item))
                for k, layer in enumerate(self.layers)
                for name, item in layer.fields.items()
            },
        }

    def __repr__(self) -> str:
        return f"<Model of {self.layer_names} with {self.field_names} over {self.region}>"


def nodes_between(item: Field, surface: np.ndarray, top: ArrayLike, base: ArrayLike) -> np.ndarray:
    """Which nodes of a field, shaped (depth, y, x), bear on the depths from `top` to `base`."""
    depth = item.node_depths(surface)
    far = np.full_like(depth[:1], np.inf)
    return (np.concatenate([depth[1:], far]) > top) & (np.concatenate([-far, depth[:-1]]) < base)


class Columns:
    """Vertical lines through a model, in flat order. Depths are shaped (m,) or (columns, m)."""

    def __init__(self, model: Model, lon: ArrayLike, lat: ArrayLike) -> None:
        self.model = model
        self._corner, self._fraction, inside = model.grid.place(lon, lat)
        self.inside = np.isfinite(self._fraction).all(axis=1) if model.endless else inside
        found = np.stack([self.of_map(surface) for surface in model.surfaces], axis=1)
        self.surfaces = np.maximum.accumulate(found, axis=1)
        """Depths of the top and of each layer's base, shaped (columns, layers + 1)."""

    def of_map(self, values: np.ndarray) -> np.ndarray:
        """An array (y, x) at each column."""
        out = np.full((len(self.inside), 1), np.nan)
        self._fill(Field(values), np.zeros_like(out), self.inside[:, None].copy(), out)
        return out[:, 0]

    def layer_at(self, depth: ArrayLike, *, rock: bool = False) -> np.ndarray:
        """The index of the layer at each depth, or -1 outside the model."""
        depths = self._depths(depth)
        tops, bases = self._limits(rock)
        index = np.full(depths.shape, -1)
        for k in range(len(self.model.layers)):
            top, base = tops[:, k, None], bases[:, k, None]
            reach = np.where(top == self.surfaces[:, :1], top - _TOUCHING, top)
            index[(base > top) & (depths >= reach) & (depths <= base + _TOUCHING)] = k
        return index

    def values(
        self, name: str, depth: ArrayLike, *, layer: int | np.ndarray | None = None, rock: bool = False
    ) -> np.ndarray:
        """A field, shaped (columns, m). With `layer`, that layer's own values, even past its surfaces."""
        depths = self._depths(depth)
        index = self.layer_at(depths, rock=rock) if layer is None else np.broadcast_to(layer, depths.shape)
        out = np.full(depths.shape, np.nan)
        for k, candidate in enumerate(self.model.layers):
            if item := candidate.fields.get(name):
                below = depths - self.surfaces[:, :1] if item.datum == "top" else depths
                self._fill(item, below, (index == k) & self.inside[:, None], out)
        return out

    def vertical_times(self, name: str, edges: ArrayLike) -> np.ndarray:
        """As `Medium.vertical_times`, shaped (columns, len(edges) - 1)."""
        from geocrust.core.model.sampling import add_vertical_times

        depths = checked_axis(edges, "depth")
        tops, bases = self._limits(rock=True)
        deepest = np.where(bases > tops, bases, -np.inf).max(axis=1)
        out = np.where(depths[1:] <= deepest[:, None] + _TOUCHING, 0.0, np.nan)
        for k, layer in enumerate(self.model.layers):
            item = layer.fields.get(name, Field(np.nan))
            datum = self.surfaces[:, 0].copy() if item.datum == "top" else np.zeros(len(out))
            top, base = tops[:, k].copy(), bases[:, k].copy()
            add_vertical_times(
                item.values, item.axis, self._corner, self._fraction, datum, top, base, depths, out
            )
        return out

    def _limits(self, rock: bool) -> tuple[np.ndarray, np.ndarray]:
        """Top and base of each layer. With `rock`, the first solid one takes in all that is above it."""
        tops, bases = self.surfaces[:, :-1], self.surfaces[:, 1:]
        if not rock:
            return tops, bases
        solid = (bases > tops) & [layer.solid for layer in self.model.layers]
        beneath = np.cumsum(solid, axis=1)
        return np.where(beneath - solid == 0, -np.inf, tops), np.where(beneath == 0, -np.inf, bases)

    def _depths(self, depth: ArrayLike) -> np.ndarray:
        depths = np.atleast_2d(np.asarray(depth, dtype=float))
        return np.array(np.broadcast_to(depths, (len(self.inside), depths.shape[1])), order="C")

    def _fill(self, item: Field, depths: np.ndarray, wanted: np.ndarray, out: np.ndarray) -> None:
        from geocrust.core.model.sampling import sample_columns

        sample_columns(item.values, item.axis, self._corner, self._fraction, depths, wanted, out)
