"""A user's layers, checked and in the form that the kernels take."""

import math

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.jit import kernel

_FAULTS = (
    "",
    "a layer's thickness must be a number, 0 km or more.",
    "velocities and densities must be numbers above 0. Only a top layer of water may have a Vs of 0.",
    "a layer's Vp must be above its Vs. Check the order: thickness, vp, vs, density.",
)
_NONE, _THICKNESS, _NOT_POSITIVE, _NO_SOLID = range(len(_FAULTS))


def stacked_layers(
    thickness: ArrayLike, vp: ArrayLike, vs: ArrayLike, density: ArrayLike, check_rock: bool = True
) -> np.ndarray:
    """Rows of thickness, Vp, Vs and density, shaped (4, layers).

    Args:
        check_rock: Refuse a layer that is neither a solid nor water at the top.
    """
    try:
        layers = np.array([thickness, vp, vs, density], dtype=float)
    except (TypeError, ValueError):
        layers = np.empty(0)
    if layers.ndim != 2 or not layers.size:
        raise GeocrustError("give a thickness, vp, vs and density for each layer, the half-space included.")
    fault = _fault(layers)
    if fault == _THICKNESS or (fault and check_rock):
        raise GeocrustError(_FAULTS[fault])
    return layers


@kernel
def _fault(layers: np.ndarray) -> int:
    """Compiled, because numpy would take longer over these checks than the solvers take over their work."""
    count = layers.shape[1]
    for j in range(count - 1):
        if not 0 <= layers[0, j] < math.inf:
            return _THICKNESS
    for j in range(count):
        vp, vs, density = layers[1, j], layers[2, j], layers[3, j]
        water = vs == 0 and j == 0 and count > 1
        if not (0 < vp < math.inf and 0 < density < math.inf and (vs > 0 or water)):
            return _NOT_POSITIVE
        if not vs < vp:
            return _NO_SOLID
    return _NONE
