"""The receiver function of a stack of layers, or the reason why it has none."""

import numpy as np

from geocrust.core.errors import GeocrustError
from geocrust.workflows.layering import Layers

_DEEPEST = 700.0  # km


def crossed(layers: Layers, slowness: float) -> tuple[np.ndarray, ...]:
    """Thickness, Vp, Vs and density of the layers that a P wave comes up through.

    A model of the whole Earth is cut off below the transition zone, or where the ray turns in the mantle.
    """
    deep = (layers.top > _DEEPEST) | ((layers.top > 100) & (slowness * layers.vp > 0.95))
    top, thickness, vp, vs, density = (values[: deep.argmax() or None] for values in layers)
    if (wrong := ~((vs > 0) & (vs < vp) & (density > 0))).any():
        raise GeocrustError(
            f"the layer from {top[wrong.argmax()]:g} km is not solid rock: it needs 0 < Vs < Vp and a density."
        )
    if slowness * vp.max() >= 1:
        raise GeocrustError(
            f"P cannot cross a layer of {vp.max():g} km/s at a ray parameter of {slowness:g} s/km."
        )
    return thickness, vp, vs, density


def layer_response(
    layers: Layers, slowness: float, gauss: float, time: np.ndarray, incidence: float
) -> np.ndarray:
    from geocrust.solvers.propagator import synthetic

    thickness, vp, vs, density = crossed(layers, slowness)
    return synthetic(thickness, vp, vs, density, slowness, gauss, time, incidence)
