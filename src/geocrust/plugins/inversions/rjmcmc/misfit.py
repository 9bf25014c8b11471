"""A model's χ² against each data set, given up as soon as it is too large."""

from typing import NamedTuple

import numpy as np

from geocrust import kernel
from geocrust.forward.kernels import ROOT_WORK, TRANSFER_WORK, find_roots, group_velocity, transfer
from geocrust.plugins.inversions.rjmcmc.moves import DENSITY, THICKNESS, VP, VS

WORK = max(TRANSFER_WORK, ROOT_WORK)


class Data(NamedTuple):
    """The data sets as the kernels take them: the receiver functions, then the curves.

    Args:
        traces: For each receiver function: slowness, incidence, frequency step, number of frequencies.
        design: For each, the matrix that turns the real and imaginary parts of R/Z into whitened data.
        whitened: For each, its whitened data.
        omega: The angular frequencies at which roots are needed, those of Rayleigh waves first.
        rayleigh: How many of them are of Rayleigh waves.
        points: For each velocity: data set, place in `omega`, 1 if it is a group velocity, value, error.
        sizes: The number of independent data in each set.
        noise: For each set, the least and greatest factor on its errors.
    """

    traces: np.ndarray
    design: np.ndarray
    whitened: np.ndarray
    omega: np.ndarray
    rayleigh: int
    points: np.ndarray
    sizes: np.ndarray
    noise: np.ndarray


class Scratch(NamedTuple):
    work: np.ndarray
    spectrum: np.ndarray
    parts: np.ndarray

    @classmethod
    def of(cls, data: Data) -> "Scratch":
        width = data.design.shape[2]
        return cls(np.empty(WORK), np.empty(width // 2, complex), np.zeros(width, np.float32))


@kernel(fast=True)
def _trace_misfit(
    design: np.ndarray, whitened: np.ndarray, rows: int, parts: np.ndarray, most: float
) -> float:
    total = 0.0
    for row in range(rows):
        predicted = np.float32(0)
        for k in range(len(parts)):
            predicted += design[row, k] * parts[k]
        total += float(predicted - whitened[row]) ** 2
        if total > most:
            break
    return total


@kernel
def measure(
    model: np.ndarray,
    n: int,
    data: Data,
    weights: np.ndarray,
    allowance: float,
    misfits: np.ndarray,
    roots: np.ndarray,
    scratch: Scratch,
) -> bool:
    """Fill `misfits`, and `roots` from the values there. False once the weighted sum passes `allowance`."""
    work, spectrum, parts = scratch
    traces, points, split = data.traces, data.points, data.rayleigh
    for s in range(len(traces)):
        count = int(traces[s, 3])
        thickness, vp, vs, density = model[THICKNESS, :n], model[VP, :n], model[VS, :n], model[DENSITY, :n]
        slowness, incidence, step = traces[s, 0], traces[s, 1], traces[s, 2]
        if not transfer(thickness, vp, vs, density, slowness, incidence, step, spectrum[:count], work):
            return False
        for k in range(count):
            parts[2 * k], parts[2 * k + 1] = spectrum[k].real, spectrum[k].imag
        misfits[s] = _trace_misfit(
            data.design[s], data.whitened[s], data.sizes[s], parts, allowance / weights[s]
        )
        allowance -= weights[s] * misfits[s]
        if not allowance > 0:
            return False
    for wave in range(2):
        first, last = (split, len(roots)) if wave else (0, split)
        if first == last:
            continue
        if not find_roots(model, n, wave == 1, data.omega[first:last], roots[first:last], work):
            return False
        for i in range(len(points)):
            s, place = int(points[i, 0]), int(points[i, 1])
            if first <= place < last:
                velocity = group_velocity(roots[place], roots[place + 1]) if points[i, 2] else roots[place]
                square = ((velocity - points[i, 3]) / points[i, 4]) ** 2
                misfits[s] = square + (misfits[s] if i and points[i - 1, 0] == s else 0.0)
                allowance -= weights[s] * square
        if not allowance > 0:
            return False
    return allowance > 0
