"""The compiled forward kernels, for a sampler that calls them from its own `geocrust.kernel`s.

They check nothing and allocate nothing. From Python, use the functions of `geocrust.forward`.
"""

from geocrust.forward.timing.layered import first_arrival, first_arrival_path, layer_table
from geocrust.forward.waves.modes import GROUP_SPREAD, find_roots, group_velocity
from geocrust.forward.waves.modes import WORK as ROOT_WORK
from geocrust.forward.waves.propagator import WORK as TRANSFER_WORK
from geocrust.forward.waves.propagator import gaussian, highest_frequency, transfer

__all__ = [
    "GROUP_SPREAD",
    "ROOT_WORK",
    "TRANSFER_WORK",
    "find_roots",
    "first_arrival",
    "first_arrival_path",
    "gaussian",
    "group_velocity",
    "highest_frequency",
    "layer_table",
    "transfer",
]
