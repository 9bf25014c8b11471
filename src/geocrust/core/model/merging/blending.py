"""Mixing two models by a weight w: surfaces as surfaces, and each layer's fields within that layer.

    depth = (1 − w) depth_base + w depth_patch,    v = (1 − w) v_base + w v_patch

Errors are mixed in the same way, which takes them as fully correlated: the cautious choice.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geocrust.core.model.filling import family, fill_nearest
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.merging.pairing import Pair, Stack, paired
from geocrust.core.model.merging.weights import WAVES, Taper, Weights
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import warn

PROPERTIES = (*WAVES, "density", "qp", "qs", "temperature")
"""The fields that a merge keeps, with their errors."""
SHARE = "share_"
"""With a patch's number, the field that says how far it rules."""
_NEAR_GROUND = 1.0  # km; a patch that starts no deeper than this below the ground has no edge there
_UNDER_THE_MOHO = 3.0  # km
_SLOWEST_MANTLE = 7.2  # km/s
_CHUNK = 500_000  # nodes at a time
_RESAMPLED = np.r_[
    0:2:0.05, 2:10:0.25, 10:800:2.0
]  # km below the top, where the two count from different datums


@dataclass(frozen=True)
class Patch:
    """A model to set into another.

    Args:
        model: `endless` if it has no outline of its own.
        name: For messages, and for the record.
        polygons: shapely polygons in degrees that confine it.
        resolved_only: Leave out what it marks as not resolved.
        percent: Take its `dvp` and `dvs` as changes to the base, and nothing else of it.
    """

    model: Model
    name: str
    polygons: Sequence[Any] = ()
    resolved_only: bool = True
    percent: bool = False


def merged(base: Model, patch: Patch, grid: Grid, taper: Taper) -> Model:
    """The base, which must cover `grid` and have no holes, with the patch set into it."""
    return _Merge(base, replace(patch, model=_without_empty_fields(patch.model)), grid, taper).model()


def _without_empty_fields(model: Model) -> Model:
    """A layer with no values, such as EPcrust's mantle, is no hole: its surfaces count, and the base fills it."""

    def known(layer: Layer) -> dict[str, Field]:
        return {name: item for name, item in layer.fields.items() if not np.isnan(item.values).all()}

    return replace(model, layers=[replace(layer, fields=known(layer)) for layer in model.layers])


class _Merge:
    def __init__(self, base: Model, patch: Patch, grid: Grid, taper: Taper) -> None:
        self.base, self.patch, self.grid = base, patch, grid
        self.lon, self.lat = (values.ravel() for values in grid.lonlat)
        self.names = [name for name in base.field_names if name.removesuffix("_sigma") in PROPERTIES]
        self.names += [
            f"{name}_sigma"
            for name in self.names
            if f"{name}_sigma" in set(patch.model.field_names) - set(self.names)
        ]
        self.shares = [name for name in base.field_names if name.startswith(SHARE)]
        self.share = f"{SHARE}{len(self.shares) + 1}"

        # Beyond its edge and in its holes the patch has no weight, but must have some value.
        whole = fill_nearest(patch.model, -np.inf, patch.model.field_names)
        self.source = replace(whole, endless=True)
        below = Stack(base, base.columns(self.lon, self.lat).surfaces.T)
        own = Stack(self.source, self.source.columns(self.lon, self.lat).surfaces.T)
        self.weights = Weights(
            patch.model, grid, taper, self._span(below, own), patch.polygons, patch.resolved_only
        )
        self.rows = np.flatnonzero(self.weights.sideways > 0)
        if not len(self.rows):
            raise GeocrustError(f"{patch.name} does not reach into the base, which covers {base.region}.")
        self.tops, self.pairs = self._layers(below, own)
        self._warn_of_a_lost_moho(below)

    def _span(self, below: Stack, own: Stack) -> tuple[float, np.ndarray]:
        """The depth of the patch's upper edge, and that of its lower edge in each column.

        They are infinite where it has none: where it reaches the ground or the base's bottom, and at the floor
        of a basin, which is an interface.
        """
        top, bottom = own.surfaces[0], own.surfaces[-1]
        buried = np.ptp(top) == 0 and top[0] > max(below.surfaces[0].max(), 0.0) + _NEAR_GROUND
        open_below = not own.rock or (bottom >= below.surfaces[-1] - 1e-6).all()
        return top[0] if buried else -np.inf, np.full_like(bottom, np.inf) if open_below else bottom.copy()

    def _layers(self, below: Stack, own: Stack) -> tuple[tuple[np.ndarray, np.ndarray], list[Pair]]:
        """Each model's top, and the result's layers."""
        ground, floor = below.surfaces[0], below.surfaces[-1]
        if self.patch.percent:
            bases = enumerate(below.surfaces[1:])
            return (ground, ground), [Pair((k, None), (depth, depth), (True, False)) for k, depth in bases]
        surfaces = np.minimum(own.surfaces, floor)
        # A level top is no topography: the ground, the sea and the ice stay the base's.
        level = np.ptp(surfaces[0]) == 0 and not own.cover("water")
        kept = [*below.cover("water"), *below.cover("ice")] if level else []
        if np.isfinite(self.weights.span[0]):  # nor does a buried patch know of the sediments
            kept += below.cover("sediments")
        if level:
            start = below.surfaces[len(kept)]
            surfaces = np.where(surfaces > surfaces[0], np.maximum(surfaces, start), start)
        if own.rock:
            surfaces[-1] = floor  # the patch's bottom is no interface
        pairs = paired(below, Stack(self.source, surfaces), self.weights.sideways > 0)
        for n in range(len(kept)):
            if pairs[n].layers[1] is None:
                pairs[n] = pairs[n]._replace(bases=(pairs[n].bases[0],) * 2)
        return (ground, ground if level else surfaces[0]), pairs

    def _warn_of_a_lost_moho(self, below: Stack) -> None:
        """A patch that names no mantle leaves the base's Moho in place, whatever rock it puts beneath."""
        if (
            self.patch.percent
            or self.source.moho_name
            or not self.base.moho_name
            or "vp" not in self.source.field_names
        ):
            return
        depth = below.surfaces[self.base.layer_index("mantle"), self.rows, None] + _UNDER_THE_MOHO
        vp = self.source.columns(self.lon[self.rows], self.lat[self.rows]).values("vp", depth)
        if (crustal := (self.weights.at(self.rows, depth)["vp"] > 0.5) & (vp < _SLOWEST_MANTLE)).any():
            warn(
                f"{self.patch.name} names no Moho, so the base's stays. But in {crustal.mean():.0%} of its area its "
                f"Vp beneath that is a crust's, down to {vp[crustal].min():.1f} km/s. Give it a layer named mantle."
            )

    def model(self) -> Model:
        surfaces, weights = zip(
            *(self._surface(*depths) for depths in (self.tops, *(pair.bases for pair in self.pairs))),
            strict=True,
        )
        depths = np.maximum.accumulate(surfaces)
        present = [n for n in range(len(self.pairs)) if (depths[n + 1] > depths[n] + 1e-9).any()]
        axes = {n: self._axis(self.pairs[n], depths[0], depths[n], depths[n + 1]) for n in present}
        nodes = len(self.lon) * sum(len(axis) for axis, _ in axes.values())
        require_memory(
            4.0 * nodes * (len(self.names) + len(self.shares) + 1), f"a merge onto {nodes:,} nodes"
        )
        layers, maps = [], {}
        for n, name in zip(present, self._names(present), strict=True):
            fields = self._fields(self.pairs[n], *axes[n], depths[0])
            layers.append(Layer(name, depths[n + 1].reshape(self.grid.shape), fields))
            if np.isfinite(sigma := self._surface_sigma(self.pairs[n], weights[n + 1])).any():
                maps[f"{name}_base_sigma"] = sigma.reshape(self.grid.shape)
        attrs = {**self.base.attrs, self.share: self.patch.name}
        units = {**self.base.units, self.share: "1"}
        return Model(
            self.grid,
            depths[0].reshape(self.grid.shape),
            layers,
            {},
            maps,
            {},
            units,
            attrs,
            self.base.area,
            True,
        )

    def _surface(self, own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A surface, and the patch's weight in it: the greatest that it has between the two depths."""
        between = np.linspace(own[self.rows], other[self.rows], 5, axis=1)
        weight = np.zeros(len(own))
        weight[self.rows] = np.max(list(self.weights.at(self.rows, between).values()), axis=(0, 2))
        return own + weight * (other - own), weight

    def _surface_sigma(self, pair: Pair, weight: np.ndarray) -> np.ndarray:
        errors = []
        for model, k, own in zip((self.base, self.source), pair.layers, pair.own_base, strict=True):
            sigma = model.maps.get(f"{model.layer_names[k]}_base_sigma") if own and k is not None else None
            errors.append(
                np.full(len(weight), np.nan)
                if sigma is None
                else model.columns(self.lon, self.lat).of_map(sigma)
            )
        return errors[0] if not pair.own_base[1] else _mixed(errors[0], errors[1], weight)

    def _names(self, present: list[int]) -> list[str]:
        """The base's names, or the patch's for a layer that only it has. Parts of one layer are numbered."""
        names: list[str] = []
        for own, other in (self.pairs[n].layers for n in present):
            name = self.source.layer_names[other or 0] if own is None else self.base.layer_names[own]
            numbered = (
                f"{family(name) if name[-1].isdigit() else name}_{count}" for count in itertools.count(2)
            )
            names.append(next(new for new in itertools.chain([name], numbered) if new not in names))
        return names

    def _own_fields(self, pair: Pair) -> list[Field]:
        layers = [
            model.layers[k]
            for model, k in zip((self.base, self.source), pair.layers, strict=True)
            if k is not None
        ]
        layers += self.source.layers if self.patch.percent else []
        return [
            item
            for layer in layers
            for name, item in layer.fields.items()
            if name in (*self.names, *self.shares, "dvp", "dvs")
        ]

    def _axis(
        self, pair: Pair, ground: np.ndarray, top: np.ndarray, base: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """A layer's depths and their datum: the nodes of both models, and those of the weight."""
        items = [item for item in self._own_fields(pair) if len(item.axis) > 1]
        draped = any(item.datum == "top" for item in items)
        knots = [item.axis for item in items if (item.datum == "top") == draped]
        others = np.concatenate([self.weights.levels, *(item.axis for item in items if item.datum == "sea")])
        shift = ground if draped else 0.0
        first, last = (top - shift).min(), (base - shift).max()
        if not draped:
            knots.append(others)
        elif np.ptp(ground) == 0:
            knots.append(others - ground[0])
        elif ((others > top.min()) & (others < base.max())).any():
            knots.append(_RESAMPLED)
        depth = np.unique(np.concatenate([[first, last], *knots]).clip(first, last).round(9))
        return depth, "top" if draped else "sea"

    def _fields(self, pair: Pair, axis: np.ndarray, datum: Any, ground: np.ndarray) -> dict[str, Field]:
        values: dict[str, np.ndarray] = {}
        for start in range(0, len(self.lon), step := max(_CHUNK // len(axis), 1)):
            rows = np.arange(start, min(start + step, len(self.lon)))
            for name, part in self._values(pair, rows, axis, datum == "top", ground[rows, None]).items():
                if name not in values:
                    values[name] = np.empty((len(axis), len(self.lon)), np.float32)
                values[name][:, start : start + step] = part.T
        return {
            name: Field(array.reshape(len(axis), *self.grid.shape), axis, datum)
            for name, array in values.items()
        }

    def _values(
        self, pair: Pair, rows: np.ndarray, axis: np.ndarray, draped: bool, ground: np.ndarray
    ) -> dict[str, np.ndarray]:
        """A layer's fields in some columns, shaped (columns, levels)."""
        depth = axis + ground * draped

        def sampled(model: Model, k: int | None, names: Sequence[str], where: Any) -> dict[str, np.ndarray]:
            """A field that follows the ground is read at the same depth below its own model's ground."""
            columns = model.columns(self.lon[rows][where], self.lat[rows][where])
            if k is None:
                within = np.minimum(depth[where], columns.surfaces[:, -1:])
                return {
                    name: columns.values(name, within, rock=True)
                    for name in names
                    if name in model.field_names
                }
            lift = columns.surfaces[:, :1] - ground[where]
            fields = {name: item for name, item in model.layers[k].fields.items() if name in names}
            return {
                name: columns.values(name, depth[where] + lift * (item.datum == "top"), layer=k)
                for name, item in fields.items()
            }

        own, other = pair.layers
        if own is None:
            found = sampled(self.source, other, self.names, np.s_[:])
            self._require_all(found, other)
            return (
                found | dict.fromkeys(self.shares, np.zeros(depth.shape)) | {self.share: np.ones(depth.shape)}
            )
        found = sampled(self.base, own, [*self.names, *self.shares], np.s_[:]) | {
            self.share: np.zeros(depth.shape)
        }
        near = self.weights.sideways[rows] > 0
        if other is None and not (self.patch.percent and self.base.layers[own].solid):
            return found
        here = {name: values[near] for name, values in found.items()}
        if self.patch.percent:
            changes = sampled(self.source, None, ("dvp", "dvs"), near)
            given = {
                wave: here[wave] * (1 + changes[f"d{wave}"] / 100)
                for wave in WAVES
                if f"d{wave}" in changes and wave in here
            }
        else:
            given = sampled(self.source, other, self.names, near)
        for name, values in blended(
            here, given, self.weights.at(rows[near], depth[near]), self.share
        ).items():
            found.setdefault(name, np.full(depth.shape, np.nan))[near] = values
        return found

    def _require_all(self, found: dict[str, np.ndarray], k: int | None) -> None:
        layer = self.source.layers[k or 0]
        for name in self.names:
            if name in PROPERTIES and name not in found and layer.solid:
                raise GeocrustError(
                    f"{self.patch.name} has no {name} in its layer '{layer.name}', and the base has no such layer. "
                    f"Add it: geocrust derive MODEL --field {name} --relation NAME -o OUT"
                )


def blended(
    base: dict[str, np.ndarray], patch: dict[str, np.ndarray], weights: dict[str, np.ndarray], share: str
) -> dict[str, np.ndarray]:
    """The fields of one layer, mixed. A field that the patch lacks stays the base's, but for Vp and Vs.

    Those two are mixed as far as the patch knows both. Beyond that the better known goes on alone, and the other
    keeps their ratio. So Vp/Vs always lies between the base's and the patch's.
    """
    known = {wave: weights[wave] * (wave in patch and wave in base) for wave in WAVES}
    most = np.maximum(*known.values())
    found = {}
    for name in {*base, *patch} - {*WAVES, share}:
        quantity = name.removesuffix("_sigma")
        if name.startswith(SHARE):
            found[name] = base[name] * (1 - most)
        elif quantity in patch:
            found[name] = _mixed(base.get(name, np.nan), patch.get(name, np.nan), known.get(quantity, most))
    both = np.minimum(*known.values())
    common = {wave: _mixed(base[wave], patch.get(wave, np.nan), both) for wave in WAVES if wave in base}
    alone = {wave: _mixed(base[wave], patch.get(wave, np.nan), known[wave]) for wave in common}
    growth = np.prod(
        [
            np.divide(alone[wave], common[wave], out=np.ones_like(both), where=common[wave] > 0)
            for wave in common
        ],
        axis=0,
    )
    return found | {wave: values * growth for wave, values in common.items()} | {share: most}


def _mixed(base: Any, patch: Any, weight: np.ndarray) -> np.ndarray:
    """What has no weight does not count, even if it is NaN."""
    return np.where(weight <= 0, base, np.where(weight >= 1, patch, base + weight * (patch - base)))
