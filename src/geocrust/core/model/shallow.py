"""The top few hundred metres as simulations want them: a geotechnical layer, and a floor on Vs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geocrust.core.model.filling import family
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.runtime.errors import GeocrustError

NAME = "geotechnical"
_A, _B, _C = 1 / 2, 2 / 3, 3 / 2  # Ely et al. (2010)
_FRACTIONS = np.linspace(0, 1, 71) ** 2  # even in √z, which the profile follows near the ground
_LEAST_DENSITY = 1.0  # g/cm³; the Nafe–Drake curve falls below water's at the slowest velocities

Law = Callable[[np.ndarray], np.ndarray]


def with_geotechnical_layer(
    model: Model, vs30: np.ndarray, thickness: float, vp_of_vs: Law, density_of_vp: Law
) -> Model:
    """The model with its top replaced by the profile of Ely et al. (2010), on land that is free of ice.

        Vs = f Vs_T + g Vs30,    Vp = f Vp_T + g P(Vs30),    ρ = R(Vp)
        f = z + b (z − z²),      g = a − a z + c (z² + 2√z − 3z)

    z runs from 0 at the ground to 1 at the layer's base, where the model has Vs_T and Vp_T.

    Args:
        vs30: km/s, shaped (y, x). Where it is NaN, the model stays as it is.
        thickness: km.
        vp_of_vs, density_of_vp: P and R.
    """
    model.require("vp", "vs")
    if NAME in model.layer_names:
        raise GeocrustError("the model has a geotechnical layer already. Start from the one without it.")
    first = next(k for k, layer in enumerate(model.layers) if layer.solid and family(layer.name) != "ice")
    ground = model.surfaces[first]
    bare = (ground <= model.top + 1e-6) & np.isfinite(vs30)
    base = np.where(bare, np.minimum(ground + thickness, model.surfaces[-1]), ground)
    columns = model.columns(*model.grid.lonlat)

    def beneath(name: str) -> np.ndarray:
        depth = np.minimum(ground + thickness, model.surfaces[-1]).reshape(-1, 1)
        return columns.values(name, depth, rock=True).reshape(model.grid.shape)

    z = _FRACTIONS[:, None, None]
    f = z + _B * (z - z**2)
    g = _A - _A * z + _C * (z**2 + 2 * np.sqrt(z) - 3 * z)
    # Where the layer thins out to nothing, it needs values all the same.
    vs30 = np.where(np.isfinite(vs30), vs30, np.nanmedian(vs30))
    profiles = {"vs": f * beneath("vs") + g * vs30, "vp": f * beneath("vp") + g * vp_of_vs(vs30)}
    if "density" in model.field_names:
        profiles["density"] = np.maximum(density_of_vp(profiles["vp"]), _LEAST_DENSITY)
    fields = {
        name: Field(values.astype(np.float32), thickness * _FRACTIONS, "top")
        for name, values in profiles.items()
    }
    others = [name for name in model.field_names if not name.startswith((*profiles, "dv"))]
    fields |= {name: Field(beneath(name)) for name in others}
    deeper = [replace(layer, base=np.maximum(layer.base, base)) for layer in model.layers[first:]]
    return replace(model, layers=[*model.layers[:first], Layer(NAME, base, fields), *deeper])


def with_vs_floor(model: Model, least: float) -> Model:
    """The model with no solid slower than `least` km/s. Where Vs is raised, Vp rises with it, and Vp/Vs stays."""
    model.require("vs")
    layers = list(model.layers)
    for k, layer in enumerate(model.layers):
        if layer.solid and "vs" in layer.fields and (layer.fields["vs"].values < least).any():
            layers[k] = replace(layer, fields={**layer.fields, **_raised(model, k, least)})
    return replace(model, layers=layers)


def _raised(model: Model, k: int, least: float) -> dict[str, Field]:
    own = model.layers[k].fields
    names = [name for name in ("vp", "vs") if name in own]
    datum = own["vs"].datum
    axis = np.unique(np.concatenate([own[name].axis for name in names if own[name].datum == datum]))
    columns = model.columns(*model.grid.lonlat)
    depth = axis + columns.surfaces[:, :1] * (datum == "top")
    values = {
        name: columns.values(name, depth, layer=k).T.reshape(len(axis), *model.grid.shape) for name in names
    }
    factor = least / np.where((values["vs"] > 0) & (values["vs"] < least), values["vs"], least)
    return {name: Field((factor * found).astype(np.float32), axis, datum) for name, found in values.items()}
