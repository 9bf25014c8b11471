"""The linear system of Papazachos (1998), Cd^(−1/2) A Cx^(1/2) S H z = Cd^(−1/2) d with λ z = 0.

The model's change is x = Cx^(1/2) S H z. The factors are applied in turn, and never multiplied together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geocrust.inverse import HypocentreSeparation, Smoothing, lsqr_steps

_GREATEST_SCALING = 2.0  # of a node that no ray nears
_SHARPNESS = 8.0  # b × cutoff in the outlier weight
_PATIENCE, _LEAST_GAIN = 3, 2e-3  # LSQR stops when so many steps add under this share to its gain


class Derivatives(NamedTuple):
    """The matrix A, with a row for each pick.

    Args:
        slowness: km; the columns are the P nodes, then the S nodes.
        hypocentre: (picks, 3), s/km.
        event: The event of each row.
        delay: The station correction of each row: P at each station, then S.
        interval: Which rows are S−P times, from which the P correction is subtracted.
    """

    slowness: sparse.csr_array
    hypocentre: np.ndarray
    event: np.ndarray
    delay: np.ndarray
    interval: np.ndarray | bool = False


class Change(NamedTuple):
    """Changes in slowness (wave, depth, y, x; s/km) and in delays (wave, station; s)."""

    slowness: np.ndarray
    delays: np.ndarray


def outlier_weight(residual: np.ndarray, cutoff: np.ndarray | float) -> np.ndarray:
    """1 / (1 + a exp(b |residual|)), with a and b such that it falls sharply through a half at `cutoff`.

    It is the paper's own weight, and so none of the shared losses.
    """
    return np.exp(-np.logaddexp(0, _SHARPNESS * (np.abs(residual) / cutoff - 1)))


@dataclass(frozen=True, eq=False)
class Regularisation:
    """Cx^(1/2), S and whether to use H.

    Args:
        slowness: Standard errors of P and S slowness, s/km.
        delay: That of a station correction, s: one for all, or shaped (wave, stations).
        stations: The corrections of each wave: one for each station, and for each group of differential times.
    """

    slowness: tuple[float, float]
    delay: float | np.ndarray
    smoothing: Smoothing
    scaling: bool
    stations: int


class System:
    """One iteration's system.

    Args:
        weight: Cd^(−1/2), 1/s; zero for a pick that is not used.
        events_move: Solve for the hypocentres too.
    """

    def __init__(
        self, derivatives: Derivatives, weight: np.ndarray, prior: Regularisation, events_move: bool = True
    ) -> None:
        self.derivatives, self.weight, self.prior = derivatives, weight, prior
        self._shape = (2, *prior.smoothing.shape)
        self._nodes = int(np.prod(self._shape))
        rows = np.arange(len(weight))
        interval = np.broadcast_to(derivatives.interval, rows.shape)
        self.separated: Callable[[np.ndarray], np.ndarray] = np.asarray
        """What is left of weighted data when the events have moved."""
        if events_move:
            self.separated = HypocentreSeparation(
                derivatives.hypocentre, derivatives.event, weight, ~interval
            ).remove
        signs = np.r_[np.ones(len(rows)), -np.ones(interval.sum())]
        places = (
            np.r_[rows, rows[interval]],
            np.r_[derivatives.delay, derivatives.delay[interval] - prior.stations],
        )
        by_delay = sparse.csr_array((signs, places), (len(rows), 2 * prior.stations))
        self._matrices = {np.dtype(float): (derivatives.slowness, by_delay)}
        self.size = self._nodes + 2 * prior.stations
        self.scaling = self._column_scaling() if prior.scaling else np.ones(self._shape)
        self._sigma = np.reshape(prior.slowness, (2, 1, 1, 1))
        self._delay_sigma = np.broadcast_to(prior.delay, (2, prior.stations))

    def _matrix(self, values: np.ndarray) -> tuple[sparse.csr_array, ...]:
        """A, for slowness and for delays, in the precision of `values`."""
        if values.dtype not in self._matrices:
            slowness, delays = self._matrices[np.dtype(float)]
            self._matrices[values.dtype] = slowness.astype(values.dtype), delays.astype(values.dtype)
        return self._matrices[values.dtype]

    def _column_scaling(self) -> np.ndarray:
        """H = h^(−1/2), with h a column's sum: the weighted ray length about its node.

        h is counted in units of the typical sampled node's, so that the priors keep their meaning there.
        """
        along_rays = (abs(self.derivatives.slowness).T @ self.weight).reshape(self._shape)
        scaling = np.ones(self._shape)
        for wave, length in enumerate(self.prior.smoothing.apply(along_rays, transpose=True)):
            if (sampled := along_rays[wave] > 0).any():
                scaling[wave] = (length / length[sampled].mean() + _GREATEST_SCALING**-2) ** -0.5
        return scaling

    def change(self, z: np.ndarray) -> Change:
        """x = Cx^(1/2) S H z. Here and below, a last axis may hold several columns."""
        nodes = z[: self._nodes].reshape(*self._shape, *z.shape[1:])
        delays = z[self._nodes :].reshape(2, -1, *z.shape[1:])
        slowness = self.prior.smoothing.apply(_scaled(self._sigma * self.scaling, nodes))
        return Change(slowness, _scaled(self._delay_sigma, delays))

    def times(self, change: Change) -> np.ndarray:
        """A x: what a change adds to each time, s."""
        by_slowness, by_delay = self._matrix(change.slowness)
        columns = change.delays.shape[2:]
        return by_slowness @ change.slowness.reshape(-1, *columns) + by_delay @ change.delays.reshape(
            -1, *columns
        )

    def forward(self, z: np.ndarray) -> np.ndarray:
        return self.separated(_scaled(self.weight, self.times(self.change(z))))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        by_slowness, by_delay = self._matrix(data)
        weighted, columns = _scaled(self.weight, self.separated(data)), data.shape[1:]
        nodes = self.prior.smoothing.apply(
            (by_slowness.T @ weighted).reshape(*self._shape, *columns), transpose=True
        )
        delays = _scaled(self._delay_sigma.ravel(), by_delay.T @ weighted)
        return np.concatenate([_scaled(self._sigma * self.scaling, nodes).reshape(-1, *columns), delays])

    def solve(self, residual: np.ndarray, damping: float, steps: int) -> tuple[Change, np.ndarray]:
        """The change that LSQR has reached when it stops gaining, or after `steps`.

        Returns:
            The change; and a row for each step from 0, with the linearised weighted RMS (s) and the
            norms of the changes in P and S slowness (s/km).
        """
        data, total = self.separated(self.weight * residual), np.sum(self.weight**2)
        change, objectives = self.change(np.zeros(self.size)), [np.sum(data**2)]
        history = [[np.sqrt(objectives[0] / total), 0.0, 0.0]]
        for z, objective in islice(lsqr_steps(self.forward, self.adjoint, data, damping), steps):
            change, misfit = self.change(z), max(objective - damping**2 * np.sum(z**2), 0.0)
            history.append([np.sqrt(misfit / total), *np.sqrt(np.sum(change.slowness**2, axis=(1, 2, 3)))])
            objectives.append(objective)
            recent = objectives[max(len(objectives) - 1 - _PATIENCE, 0)] - objective
            if recent < _LEAST_GAIN * (objectives[0] - objective):
                break
        return change, np.array(history)


def _scaled(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Values times a factor for their first axes, in their own precision."""
    return factor.astype(values.dtype).reshape(*factor.shape, *[1] * (values.ndim - factor.ndim)) * values
