"""The model's errors: random Earths and random noise are inverted on the final rays, and the misses are kept.

A miss holds both the noise that the inversion lets in and the structure that it smooths away. The noise is as
large as the residuals. The Earths are a rough and a smooth random field, mixed so that what comes back of them
is as strong and as rough as the model that came back from the real data.
"""

from collections import deque
from dataclasses import dataclass
from itertools import islice

import numpy as np

from geocrust.inverse import Smoothing, lsqr_steps, nonnegative_least_squares
from geocrust.plugins.inversions.tomo.problem import Tomography
from geocrust.plugins.inversions.tomo.system import Change, System

_RADII = (0.8, 2.5)  # of the two fields, in units of the smoothing's radii
_LEAST_RADIUS = 2.0  # nodes: that unit where there is less smoothing
_P_WITH_S = 0.7  # the correlation of their anomalies
_PILOTS = 2  # trials of each field and of the noise, which set their sizes
_LEAST_SIZE = 0.005  # of the slowness: no start is known better than this where no ray passes


@dataclass(frozen=True, eq=False)
class Misses:
    """Samples of what is found less what is true.

    Args:
        slowness: s/km, shaped (wave, depth, y, x, draws).
        times: What they and the delays' misses add to each arrival's time, s, shaped (arrivals, draws).
    """

    slowness: np.ndarray
    times: np.ndarray

    @property
    def sigma(self) -> np.ndarray:
        return np.sqrt(np.mean(self.slowness**2, axis=-1))


class Trials:
    """Inverts made-up data as the real ones were.

    Args:
        system: That of the final rays.
        damping: λ.
        steps: For each iteration, its LSQR steps and the share of its change that was taken.
    """

    def __init__(
        self, study: Tomography, system: System, damping: float, steps: list[tuple[int, float]], seed: int
    ) -> None:
        self.study, self.system, self.damping, self.steps = study, system, damping, steps
        self._random = np.random.default_rng([seed, *b"errors"])

    def misses(self, found: Change, residual: np.ndarray, resolved: np.ndarray, draws: int) -> Misses:
        """`found` is the real inversion's whole change, and `residual` what it left, s."""
        sizes, noise = self._sizes(found, residual, resolved)
        slowness = sum(size.reshape(2, 1, 1, 1, 1) * self._field(k, draws) for k, size in enumerate(sizes))
        spread = np.sqrt(np.mean(found.delays**2, axis=1))[:, None, None]
        true = Change(np.asarray(slowness), spread * self._normal(*found.delays.shape, draws))
        back = self._inverted(self._weighted(true) + noise * self._noise(draws))
        miss = Change(back.slowness - true.slowness, back.delays - true.delays)
        return Misses(miss.slowness, self.system.times(miss))

    def _sizes(self, found: Change, residual: np.ndarray, resolved: np.ndarray) -> tuple[np.ndarray, float]:
        """The size of each field, shaped (field, wave), as a share of the slowness; and that of the noise."""
        none = np.zeros((*found.delays.shape, _PILOTS), np.float32)
        data = [self._weighted(Change(self._field(k, _PILOTS), none)) for k in range(len(_RADII))]
        # LSQR treats all columns alike, so none may outweigh the others.
        noise = self._noise(_PILOTS)
        units = [np.linalg.norm(noise) / max(float(np.linalg.norm(part)), 1e-20) for part in data]
        back = self._inverted(
            np.hstack([*(unit * part for unit, part in zip(units, data, strict=True)), noise])
        )
        fitted = self._weighted(Change(back.slowness[..., -_PILOTS:], back.delays[..., -_PILOTS:]))
        left = np.sum(self.system.separated(noise - fitted) ** 2) / _PILOTS
        scale = float(np.sqrt(np.sum((self.system.weight * residual) ** 2) / max(left, 1e-20)))

        sizes = np.zeros((len(_RADII), 2))
        for wave in range(len(self.study.slowness)):
            seen = resolved[wave] if resolved[wave].any() else np.ones_like(resolved[wave])
            real = _strength(found.slowness[wave, ..., None], seen)
            *fields, chance = (_strength(part, seen) for part in np.split(back.slowness[wave], 3, axis=-1))
            if (real > 0).all():
                variances = nonnegative_least_squares(
                    np.transpose(fields) / real[:, None], 1 - scale**2 * chance / real
                )
                sizes[:, wave] = np.sqrt(variances) * units
        sizes[-1] = np.maximum(sizes[-1], _LEAST_SIZE)
        return sizes, scale

    def _field(self, kind: int, count: int) -> np.ndarray:
        """Random changes of slowness as large as the slowness itself, shaped (wave, depth, y, x, count)."""
        nodes = self.study.nodes
        radii = _RADII[kind] * np.maximum(self.study.smoothing, _LEAST_RADIUS * np.array(nodes.steps))
        smoothing = Smoothing(nodes.axes, (radii[1], radii[0], radii[0]))
        field = smoothing.apply(self._normal(2, *nodes.shape, count))
        field[1] = _P_WITH_S * field[0] + (1 - _P_WITH_S**2) ** 0.5 * field[1]
        return field * (self.study.node_slowness / smoothing.gain)[..., None].astype(np.float32)

    def _noise(self, count: int) -> np.ndarray:
        return self._normal(len(self.system.weight), count) * (self.system.weight > 0)[:, None]

    def _normal(self, *shape: int) -> np.ndarray:
        return self._random.standard_normal(shape, np.float32)

    def _weighted(self, change: Change) -> np.ndarray:
        return self.system.weight[:, None] * self.system.times(change)

    def _inverted(self, data: np.ndarray) -> Change:
        """All columns as one system, so that LSQR is the same linear filter for each."""
        system = self.system
        data = system.separated(data.astype(np.float32))
        total = np.zeros((system.size, data.shape[1]), np.float32)
        for steps, length in self.steps:
            left = data - system.forward(total) if total.any() else data
            for z, _ in deque(
                islice(lsqr_steps(system.forward, system.adjoint, left, self.damping), steps), 1
            ):
                total += length * z
        return system.change(total)


def _strength(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The mean square of columns on the nodes, and that of their second differences, where they are `seen`."""
    padded = np.pad(values, [(1, 1)] * 3 + [(0, 0)], mode="edge")
    bends = sum(
        np.diff(padded, 2, axis)[tuple(np.s_[:] if k == axis else np.s_[1:-1] for k in range(3))] ** 2
        for axis in range(3)
    )
    return np.array([np.mean(values[seen] ** 2), np.mean(np.asarray(bends)[seen])], dtype=float)
