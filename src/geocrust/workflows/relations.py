"""Applying relations: choosing the law, checking its range and carrying errors through it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.regridding import on_depths
from geocrust.core.model.uncertainty import Derivation
from geocrust.core.plugin import Law, Relation
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import note, warn
from geocrust.workflows.export import save

# Depths below the surface at which a law of depth alone is tabulated: closest where such laws change fastest.
_LAW_DEPTHS = (
    np.concatenate(
        [
            np.arange(0, 100, 2),
            np.arange(100, 1000, 10),
            np.arange(1000, 4000, 50),
            np.arange(4000, 100_001, 250),
        ]
    )
    / 1000
)


@command
def derive(
    model: ModelInput,
    *,
    field: str,
    relation: str | Relation | type[Relation],
    layers: list[str] | None = None,
    output: PathInput | None = None,
    **options: Any,
) -> Medium:
    """Add a field to a model, or replace one, by a relation.

    Args:
        model: The model.
        field: The field to compute, such as vs or density.
        relation: The relation's name; `geocrust plugins` lists them. In Python, also its class or an instance.
        layers: Only in these layers. Default: all solid ones.
        output: Write the model to this file: a table if it ends in .csv, else geocrust's netCDF.
        options: The relation's own options.
    """
    medium, chosen = load(model, Medium), create(Relation, relation, options)
    if isinstance(medium, Profile):
        medium = _derive_profile(medium, field, chosen, layers)
    else:
        wanted = [medium.layer_index(name) for name in layers or ()]
        for k in wanted or [k for k, layer in enumerate(medium.layers) if layer.solid]:
            medium = _derive_in_layer(medium, k, field, chosen)
    if output is not None:
        save(medium, output)
        note(f"Wrote {output}")
    return medium


def apply_law(
    law: Law, values: Mapping[str, np.ndarray], where: str, counts: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray | None]:
    """A law's result, and its error if any input has a `_sigma`, to first order.

    Warns of the inputs outside the law's range, among those that `counts` marks.
    """
    inputs = [np.asarray(values[name], dtype=float) for name in law.needs]
    for name, given in zip(law.needs, inputs, strict=True):
        low, high = law.valid.get(name, (-np.inf, np.inf))
        given, counted = np.broadcast_arrays(given, counts)
        outside = given[counted & ((given < low - 1e-9) | (given > high + 1e-9))]
        if outside.size:
            extreme = outside[np.argmax(np.maximum(low - outside, outside - high))]
            warn(
                f"{where}: {name} is outside the range {low:g} to {high:g} of {law.source} at "
                f"{100 * outside.size / counted.sum():.2g} % of the values, and reaches {extreme:.3g}."
            )
    with np.errstate(all="ignore"):
        variances = []
        for k, name in enumerate(law.needs):
            if f"{name}_sigma" in values:
                up, down = (
                    law.function(*inputs[:k], inputs[k] + step, *inputs[k + 1 :]) for step in (1e-5, -1e-5)
                )
                variances.append(((up - down) / 2e-5 * values[f"{name}_sigma"]) ** 2)
        return np.asarray(law.function(*inputs), dtype=float), np.sqrt(sum(variances)) if variances else None


def _derive_in_layer(model: Model, index: int, name: str, relation: Relation) -> Model:
    layer = model.layers[index]
    law = relation.law_for(name, [key for key in layer.fields if key != name])
    model = with_fields(model, index, related(model, index, name, law))
    if (known := model.uncertainty) is None:
        return model
    derivations = (*known.derivations, Derivation.of(layer.name, law, relation))
    return replace(model, uncertainty=replace(known, derivations=derivations))


def related(model: Model, index: int, name: str, law: Law) -> dict[str, Field]:
    """A field of one layer, with its sigma, from the layer's other fields."""
    layer = model.layers[index]
    known = {key: item for key, item in layer.fields.items() if key != name}
    keys = [key for need in law.needs for key in (need, f"{need}_sigma") if key in known]
    like = _finest(model, index, [known[key] for key in keys], law)
    values = {key: on_depths(known[key], like, model.top) for key in keys}
    values["depth"] = like.axis[:, None, None] - (0 if like.datum == "top" else model.top)
    value, sigma = apply_law(law, values, f"{layer.name}.{name}", _strictly_inside(model, index, like))
    found = {name: value} if sigma is None else {name: value, f"{name}_sigma": sigma}
    return {
        key: replace(like, values=np.broadcast_to(v, (len(like.axis), *v.shape[1:])))
        for key, v in found.items()
    }


def with_fields(model: Model, index: int, fields: Mapping[str, Field]) -> Model:
    """The model with these fields in one layer. The sigma of a field that is replaced goes with it."""
    layer = model.layers[index]
    kept = {name: item for name, item in layer.fields.items() if name.removesuffix("_sigma") not in fields}
    changed = Layer(layer.name, layer.base, {**kept, **fields})
    return replace(model, layers=[*model.layers[:index], changed, *model.layers[index + 1 :]])


def _finest(model: Model, index: int, items: list[Field], law: Law) -> Field:
    """A field with the depth axis on which to apply the law."""
    finest = max(items, key=lambda item: (item.datum == "top", len(item.axis)), default=Field(0.0))
    if "depth" in law.needs and finest.depth is None:
        reach = np.nanmax(model.surfaces[index + 1] - model.top)
        axis = _LAW_DEPTHS[: np.searchsorted(_LAW_DEPTHS, reach) + 2]
        return Field(axis, axis, "top")
    if len(finest.axis) == 2:  # a straight line does not stay one through a law
        axis = np.linspace(finest.axis[0], finest.axis[1], 33)
        return Field(axis, axis, finest.datum)
    return finest


def _strictly_inside(model: Model, index: int, like: Field) -> np.ndarray:
    top, base = model.surfaces[index : index + 2]
    if like.depth is None:
        return (base > top)[None]
    depth = like.node_depths(model.top)
    return (depth >= top) & (depth <= base) & (base > top)


def _derive_profile(profile: Profile, name: str, relation: Relation, layers: list[str] | None) -> Profile:
    law = relation.law_for(name, [key for key in profile.fields if key != name])
    if unknown := set(layers or ()) - set(profile.names):
        raise GeocrustError(f"the profile has no layer '{unknown.pop()}'.")
    if "depth" in law.needs:
        profile = profile.refined(
            profile.depth[0] + _LAW_DEPTHS[max(np.ptp(profile.depth), 12) >= _LAW_DEPTHS]
        )
    rows = np.isin(profile.names, layers) if layers else ~profile.wet
    value, sigma = apply_law(law, {**profile.fields, "depth": profile.depth - profile.depth[0]}, name, rows)
    fields = {**profile.fields, name: np.where(rows, value, profile.fields.get(name, np.nan))}
    errors = np.where(rows, np.nan if sigma is None else sigma, fields.pop(f"{name}_sigma", np.nan))
    return replace(profile, fields=fields if np.isnan(errors).all() else {**fields, f"{name}_sigma": errors})
