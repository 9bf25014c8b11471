"""Drawing models that are as likely as the data allow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.regridding import on_depths, on_grid
from geocrust.core.model.uncertainty import RATIO_LAWS, Derivation, EstimateError, Uncertainty
from geocrust.core.plugin import Law

# A Gaussian error knows no bounds, and rock does.
_POSITIVE = ("vp", "vs", "vpvs", "density", "qp", "qs")
_LEAST_SHARE = 0.2  # of such a field's own value
_LEAST_SLOWNESS = 0.5  # of the model's own
_LEAST_VPVS = 1.2  # below 1.155 the bulk modulus is negative


def drawn(model: Model, seed: int | None) -> Model:
    """As `Model.draw`."""
    uncertainty = model.uncertainty
    assert uncertainty is not None
    # Each part has its own stream, so that a model that has lost a field draws the others as before.
    streams = np.random.default_rng(seed).spawn(len(uncertainty.estimates) + len(uncertainty.perturbations))
    estimates = list(zip(uncertainty.estimates, streams, strict=False))
    slowness = [
        {name: _on(model.grid, part.grid, item) for name, item in part.draw(random).items()}
        for part, random in zip(uncertainty.perturbations, streams[len(estimates) :], strict=True)
    ]
    draw = _with_surfaces(
        model, {error.name: (error, random) for error, random in estimates if not error.layer}
    )
    layers = []
    for layer, moved in zip(model.layers, draw.layers, strict=True):
        fields = _LayerFields(layer, model.top, moved.base, uncertainty)
        for error, random in estimates:
            if error.layer == layer.name and error.name in fields.new:
                fields.add(error.name, _on(model.grid, error.grid, error.draw(random)))
        for changes in slowness if layer.solid else ():
            fields.add_slowness(changes)
        for derivation in uncertainty.derivations:
            if derivation.layer == layer.name:
                fields.follow(derivation)
        layers.append(Layer(layer.name, moved.base, fields.finished()))
    return replace(draw, layers=layers)


def _on(grid: Grid, own: Grid, item: Field) -> Field:
    """A field on the nodes `own`, moved to those of `grid`, and held constant beyond its edges."""
    same = np.array_equal(grid.x, own.x) and np.array_equal(grid.y, own.y)
    if item.values.shape[1] == 1 or (same and np.allclose(grid.lonlat, own.lonlat, rtol=0, atol=1e-9)):
        return item
    holder = Model(own, 0.0, [Layer("errors", 1.0, {"error": item})], endless=True)
    return on_grid(holder, grid).layers[0].fields["error"]


def _with_surfaces(model: Model, errors: Mapping[str, tuple[EstimateError, np.random.Generator]]) -> Model:
    """The model with its surfaces moved, from the top down. One that would cross that above it lies on it."""
    old = model.all_maps
    new: dict[str, np.ndarray] = {}

    def moved(name: str) -> np.ndarray:
        if name not in errors:
            return old[name]
        error, random = errors[name]
        depth = old[name] + _on(model.grid, error.grid, error.draw(random)).values[0]
        return depth + new[error.follows] - old[error.follows] if error.follows in new else depth

    above = new["top"] = moved("top")
    maps = {name: values for name, values in model.maps.items() if not name.endswith("_sigma")}
    layers = []
    for layer in model.layers:
        name = f"{layer.name}_base"
        # Where the model was cut off above a surface, the surface is not where it seems to be.
        cut_off = (layer.base == model.surfaces[-1]) & (layer is not model.layers[-1])
        new[name] = np.maximum(np.where(cut_off, layer.base, moved(name)), above)
        if f"{layer.name}_thickness" in maps:
            maps[f"{layer.name}_thickness"] = new[name] - above
        layers.append(replace(layer, base=new[name]))
        above = new[name]
    horizons = {name: np.clip(moved(name), new["top"], above) for name in model.horizons}
    for name, depth in horizons.items():
        if f"{name}_thickness" in maps:
            maps[f"{name}_thickness"] = depth - new["top"]
    return replace(model, top=new["top"], layers=layers, horizons=horizons, maps=maps, uncertainty=None)


class _LayerFields:
    """One layer's fields as they were (`old`), and as they are drawn (`new`)."""

    def __init__(self, layer: Layer, top: np.ndarray, base: np.ndarray, uncertainty: Uncertainty) -> None:
        self.top = top
        self.bottom = float(np.nanmax(base, initial=-np.inf))
        self.names = [name for name in layer.fields if not name.endswith("_sigma")]
        self.old = {name: layer.fields[name] for name in self.names}
        wanted = any(d.layer == layer.name and "vpvs" in d.needs for d in uncertainty.derivations)
        if wanted and "vpvs" not in self.old and {"vp", "vs"} <= self.old.keys():  # filling drops it
            nodes = self._nodes(self.old["vp"], self.old["vs"])
            self.old["vpvs"] = replace(nodes, values=self._apply(RATIO_LAWS[2], self.old, nodes))
        self.new = dict(self.old)

    def add(self, name: str, error: Field) -> None:
        nodes = self._nodes(self.new[name], error)
        self._set(name, nodes, self._at(self.new[name], nodes) + self._at(error, nodes))

    def add_slowness(self, errors: Mapping[str, Field]) -> None:
        for name in errors.keys() & self.new.keys():
            nodes = self._nodes(self.new[name], errors[name])
            velocity = self._at(self.new[name], nodes)
            self._set(
                name,
                nodes,
                velocity / np.maximum(1 + velocity * self._at(errors[name], nodes), _LEAST_SLOWNESS),
            )
        self.follow(Derivation("", "vpvs", ("vp", "vs")))

    def follow(self, derivation: Derivation) -> None:
        """Change a derived field as its law says that the change in its parents does."""
        parents = [name for name in derivation.needs if name != "depth"]
        if not {derivation.name, *parents} <= self.old.keys():
            return
        if all(self.new[name] is self.old[name] for name in parents):
            self.new[derivation.name] = self.old[derivation.name]  # it may have replaced an estimated field
            return
        law = derivation.law
        nodes = self._nodes(self.old[law.gives], *(self.new[name] for name in parents))
        change = self._apply(law, self.new, nodes) - self._apply(law, self.old, nodes)
        self._set(
            law.gives, nodes, self._at(self.old[law.gives], nodes) + np.where(np.isfinite(change), change, 0)
        )

    def finished(self) -> dict[str, Field]:
        """The layer's own fields, with Vs kept below Vp."""
        if {"vp", "vs"} <= self.old.keys() and any(self.new[n] is not self.old[n] for n in ("vp", "vs")):
            nodes = self._nodes(self.new["vs"], self.new["vp"])
            with np.errstate(all="ignore"):
                least = np.fmin(self._apply(RATIO_LAWS[2], self.old, nodes), _LEAST_VPVS)
            highest = self._at(self.new["vp"], nodes) / least
            vs = self._at(self.new["vs"], nodes)
            if (vs > highest).any():
                self.new["vs"] = replace(nodes, values=np.where(vs > highest, highest, vs))
        return {name: self.new[name] for name in self.names}

    def _set(self, name: str, nodes: Field, values: np.ndarray) -> None:
        if name in _POSITIVE:
            own = self._at(self.old[name], nodes)
            values = np.maximum(
                values, np.minimum(own, _LEAST_VPVS) if name == "vpvs" else _LEAST_SHARE * own
            )
        self.new[name] = replace(nodes, values=np.broadcast_to(values, (len(nodes.axis), *values.shape[1:])))

    def _apply(self, law: Law, fields: Mapping[str, Field], nodes: Field) -> np.ndarray:
        inputs = [
            nodes.node_depths(self.top) - self.top if name == "depth" else self._at(fields[name], nodes)
            for name in law.needs
        ]
        with np.errstate(all="ignore"):
            values = np.asarray(law.function(*inputs), dtype=float)
        return np.broadcast_to(values, (len(nodes.axis), *values.shape[1:]))

    def _at(self, item: Field, nodes: Field) -> np.ndarray:
        return on_depths(item, nodes, self.top)

    def _nodes(self, *items: Field) -> Field:
        """A field with the depths of the first of `items` that has any, and the others' down to the layer's base."""
        first, *others = [item for item in items if item.depth is not None] or [Field(0.0)]
        if first.depth is None:
            return first
        offset = {"sea": 0.0, "top": float(np.nanmean(self.top))}
        axis = first.depth
        for item in others:
            more = item.depth[: np.searchsorted(item.depth + offset[item.datum], self.bottom) + 1]
            more = more + offset[item.datum] - offset[first.datum]
            axis = np.union1d(axis, more[np.abs(more[:, None] - axis).min(axis=1) > 1e-3])
        return Field(axis, axis, first.datum)
