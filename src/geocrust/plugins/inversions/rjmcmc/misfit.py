"""A model's residuals against the data, given up as soon as they are too large.

Residuals are whitened: they are independent, and each has the variance f² + λ. The factor f on its data set's
stated errors is sampled, and λ is the share of all that the layers leave out.
"""

from typing import NamedTuple

import numpy as np

from geocrust import kernel
from geocrust.forward.kernels import ROOT_WORK, TRANSFER_WORK, find_roots, group_velocity, transfer
from geocrust.plugins.inversions.rjmcmc.moves import DENSITY, ROWS, THICKNESS, VP, VS

VECTOR = (
    32  # single-precision numbers: arrays are padded to multiples of this, so that loops have no remainder
)
WATER_VP = 1.5  # km/s
WATER_DENSITY = 1.03  # g/cm³


class PackedData(NamedTuple):
    """The data sets as the kernels take them: the receiver functions, then the curves.

    Args:
        starts: Where each set's residuals start, and where the last set's end.
        whitened: Every set's whitened data, padded with zeros.
        theory: λ for each of those.
        noise: For each set, the least and greatest f.
        traces: For each receiver function: slowness, incidence, frequency step, number of frequencies.
        trace_design: For each, the matrix that turns the real and imaginary parts of R/Z into whitened data.
        omega: The angular frequencies at which roots are needed, those of Rayleigh waves first.
        rayleigh: How many of them are of Rayleigh waves.
        points: For each velocity: its place in `omega`, and 1 if it is a group velocity.
        curve_design: The matrix, a block for each curve, that turns those velocities into whitened data.
        water: Its depth above the station, km.
    """

    starts: np.ndarray
    whitened: np.ndarray
    theory: np.ndarray
    noise: np.ndarray
    traces: np.ndarray
    trace_design: np.ndarray
    omega: np.ndarray
    rayleigh: int
    points: np.ndarray
    curve_design: np.ndarray
    water: float


class Trial(NamedTuple):
    """A proposed model, what `measure` finds for it, and the scratch arrays that it needs.

    Args:
        roots: The phase velocities at `omega`. Each search starts from the value that is there.
        stack: The model under its water.
    """

    model: np.ndarray
    residuals: np.ndarray
    roots: np.ndarray
    stack: np.ndarray
    work: np.ndarray
    spectrum: np.ndarray
    parts: np.ndarray
    velocities: np.ndarray

    @classmethod
    def of(cls, data: PackedData, most_layers: int) -> "Trial":
        width = data.trace_design.shape[2]
        return cls(
            model=np.zeros((ROWS, most_layers + 1)),
            residuals=np.zeros(len(data.whitened)),
            roots=np.full(len(data.omega), np.nan),
            stack=np.zeros((ROWS, most_layers + 2)),
            work=np.empty(max(TRANSFER_WORK, ROOT_WORK)),
            spectrum=np.empty(width // 2, complex),
            parts=np.zeros(width, np.float32),
            velocities=np.empty(len(data.points)),
        )


@kernel(fast=True, allocates=False)
def energy_of(residuals: np.ndarray, weights: np.ndarray) -> float:
    """Σ w r² / 2: minus the log likelihood, but for a constant."""
    total = 0.0
    for k in range(len(residuals)):
        total += weights[k] * residuals[k] * residuals[k]
    return total / 2


@kernel(allocates=False)
def _under_water(model: np.ndarray, n: int, water: float, stack: np.ndarray) -> int:
    """Copy the model into `stack`, beneath a layer of water if there is any. Gives the number of layers."""
    top = 1 if water > 0 else 0
    stack[THICKNESS, 0] = water
    stack[VP, 0] = WATER_VP
    stack[VS, 0] = 0.0
    stack[DENSITY, 0] = WATER_DENSITY
    for row in range(ROWS):
        for j in range(n):
            stack[row, top + j] = model[row, j]
    return n + top


@kernel(fast=True, allocates=False)
def _trace_residuals(s: int, data: PackedData, weights: np.ndarray, allowance: float, trial: Trial) -> float:
    """Fill in those of receiver function `s`, from its spectrum. Gives what is left of the allowance."""
    design = data.trace_design
    count = int(data.traces[s, 3])
    parts = trial.parts[: 2 * count + -2 * count % VECTOR]  # past 2 × count, the design holds zeros
    for k in range(count):
        parts[2 * k] = trial.spectrum[k].real
        parts[2 * k + 1] = trial.spectrum[k].imag
    first = data.starts[s]
    for row in range(data.starts[s + 1] - first):
        predicted = np.float32(0)
        for k in range(len(parts)):
            predicted += design[s, row, k] * parts[k]
        residual = predicted - data.whitened[first + row]
        trial.residuals[first + row] = residual
        allowance -= weights[first + row] * residual * residual / 2
        if allowance < 0:
            break
    return allowance


@kernel(fast=True, allocates=False)
def _curve_residuals(data: PackedData, weights: np.ndarray, allowance: float, trial: Trial) -> float:
    """Fill in those of every curve, from the roots. Gives what is left of the allowance."""
    roots = trial.roots
    velocities = trial.velocities
    for i in range(len(velocities)):
        place = data.points[i, 0]
        velocities[i] = group_velocity(roots[place], roots[place + 1]) if data.points[i, 1] else roots[place]
    first = data.starts[len(data.traces)]
    for row in range(len(velocities)):
        residual = -data.whitened[first + row]
        for i in range(len(velocities)):
            residual += data.curve_design[row, i] * velocities[i]
        trial.residuals[first + row] = residual
        allowance -= weights[first + row] * residual * residual / 2
    return allowance


@kernel(allocates=False)
def measure(trial: Trial, n: int, data: PackedData, weights: np.ndarray, allowance: float) -> bool:
    """Fill in the residuals of the trial's first `n` layers. False once their energy passes `allowance`."""
    stack = trial.stack
    work = trial.work
    n = _under_water(trial.model, n, data.water, stack)
    thickness, vp, vs, density = stack[THICKNESS, :n], stack[VP, :n], stack[VS, :n], stack[DENSITY, :n]
    for s in range(len(data.traces)):
        slowness, incidence, step = data.traces[s, 0], data.traces[s, 1], data.traces[s, 2]
        spectrum = trial.spectrum[: int(data.traces[s, 3])]
        if not transfer(thickness, vp, vs, density, slowness, incidence, step, spectrum, work):
            return False
        allowance = _trace_residuals(s, data, weights, allowance, trial)
        if not allowance > 0:
            return False
    for wave in range(2):
        first = data.rayleigh if wave else 0
        last = len(data.omega) if wave else data.rayleigh
        if not find_roots(stack, n, wave == 1, data.omega[first:last], trial.roots[first:last], work):
            return False
    return _curve_residuals(data, weights, allowance, trial) > 0
