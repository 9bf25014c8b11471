"""Finding the mantle, and naming the layers, in a model whose files do neither."""

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.model.medium import MANTLE_VP
from geocrust.core.runtime.run import current_run, note


def in_mantle(vp: ArrayLike, axis: int = -1) -> np.ndarray:
    """Which values lie in the mantle: all from the first that exceeds 7.6 km/s, with depth along `axis`."""
    return np.logical_or.accumulate(np.greater(vp, MANTLE_VP), axis=axis)


def name_layers(stated: list[str], vp: ArrayLike, tops: ArrayLike, source: object) -> list[str]:
    """The names stated, if every layer has its own. Otherwise the first fast layer is the mantle.

    The run's `--mantle` overrides both, and picks the layer whose top is nearest.

    Args:
        vp, tops: Each layer's typical Vp (km/s) and the mean depth of its top (km).
    """
    chosen, count = current_run().mantle, np.size(vp)
    if chosen is None and len(stated) == len(set(stated)) == count:
        return stated
    names, fast = [f"layer_{k + 1}" for k in range(count)], np.flatnonzero(in_mantle(np.ravel(vp)))
    if chosen == "none" or count == 1 or (chosen is None and not len(fast)):
        return names
    if chosen is None:
        mantle = int(fast[0])
        note(
            f"{source}: layer {mantle + 1} is the mantle, as its Vp exceeds {MANTLE_VP} km/s (see --mantle)."
        )
    else:
        mantle = int(np.abs(np.subtract(tops, float(chosen))).argmin())
    names[mantle] = "mantle"
    return ["crust", *names[1:]] if mantle == 1 else names
