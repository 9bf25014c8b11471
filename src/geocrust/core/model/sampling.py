"""Sampling a field along columns, without the compiler where that is quicker.

`sampling_kernels` defines the arguments. Loading numba takes as long as NumPy needs for several million points,
so a command that samples few has this copy of the one formula, which gives the same numbers to the last bit.
"""

import sys

import numpy as np

_KERNELS = "geocrust.core.model.sampling_kernels"
_WORTH_COMPILING = 2_000_000  # points, in the whole process
_sampled = 0


def sample_columns(
    values: np.ndarray,
    axis: np.ndarray,
    corner: np.ndarray,
    fraction: np.ndarray,
    depth: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out[n, m]` to the field at `depth[n, m]` in column n, wherever `wanted[n, m]`."""
    global _sampled
    _sampled += depth.size
    if _sampled > _WORTH_COMPILING or _KERNELS in sys.modules:
        from geocrust.core.model import sampling_kernels

        sampling_kernels.sample_columns(values, axis, corner, fraction, depth, wanted, out)
    else:
        sample_few(values, axis, corner, fraction, depth, wanted, out)


def sample_few(
    values: np.ndarray,
    axis: np.ndarray,
    corner: np.ndarray,
    fraction: np.ndarray,
    depth: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """`sample_columns`, in NumPy."""
    column, level = np.nonzero(wanted & ~np.isnan(depth))
    west, east, south, north = corner[column].T
    to_east, to_north = fraction[column].T

    def on_level(k: np.ndarray) -> np.ndarray:
        if values.shape[1] == 1:
            return values[k, 0, 0].astype(float)
        southern = _mix(values[k, south, west].astype(float), values[k, south, east].astype(float), to_east)
        northern = _mix(values[k, north, west].astype(float), values[k, north, east].astype(float), to_east)
        return _mix(southern, northern, to_north)

    if len(axis) == 1:
        out[column, level] = on_level(np.zeros_like(column))
        return
    z = depth[column, level].clip(axis[0], axis[-1])
    k = np.minimum(np.searchsorted(axis, z, side="right") - 1, len(axis) - 2)
    out[column, level] = _mix(on_level(k), on_level(k + 1), (z - axis[k]) / (axis[k + 1] - axis[k]))


def _mix(a: np.ndarray, b: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """A node of weight zero never counts, so NaN does not spread onto its neighbours."""
    with np.errstate(invalid="ignore"):
        return np.where(fraction == 0, a, np.where(fraction == 1, b, a + fraction * (b - a)))


def add_vertical_times(*arrays: np.ndarray) -> None:
    """The kernel of that name."""
    from geocrust.core.model import sampling_kernels

    sampling_kernels.add_vertical_times(*arrays)
