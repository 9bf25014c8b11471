"""QuakeML's words and units, and geocrust's."""

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.model.projection import KM_PER_DEGREE

OWN = "urn:geocrust:quakeml:1"  # the namespace of what QuakeML has no place for
ONSETS = {"I": "impulsive", "E": "emergent", "Q": "questionable"}
POLARITIES = {1: "positive", -1: "negative", 0: ""}


def km_per_degree_east(lat: ArrayLike) -> np.ndarray:
    return KM_PER_DEGREE * np.cos(np.radians(lat))
