"""The linear system of Papazachos (1998), Cd^(−1/2) A Cx^(1/2) S H z = Cd^(−1/2) d with λ z = 0.

The model's change is x = Cx^(1/2) S H z. The factors are applied in turn, and never multiplied together.
"""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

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
    """

    slowness: sparse.csr_array
    hypocentre: np.ndarray
    event: np.ndarray
    delay: np.ndarray


class Change(NamedTuple):
    """Changes in slowness (wave, depth, y, x; s/km) and in delays (wave, station; s)."""

    slowness: np.ndarray
    delays: np.ndarray


def outlier_weight(residual: np.ndarray, cutoff: np.ndarray | float) -> np.ndarray:
    """1 / (1 + a exp(b |residual|)), with a and b such that it falls sharply through a half at `cutoff`."""
    return expit(_SHARPNESS * (1 - np.abs(residual) / cutoff))


@dataclass(frozen=True, eq=False)
class Prior:
    """Cx^(1/2), S and whether to use H.

    Args:
        slowness: Standard errors of P and S slowness, s/km.
        delay: That of a station correction, s.
    """

    slowness: tuple[float, float]
    delay: float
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
        self, derivatives: Derivatives, weight: np.ndarray, prior: Prior, events_move: bool = True
    ) -> None:
        self.derivatives, self.weight, self.prior = derivatives, weight, prior
        self._shape = (2, *prior.smoothing.shape)
        self._nodes = int(np.prod(self._shape))
        self._sigma = np.reshape(prior.slowness, (2, 1, 1, 1))
        self._remove = (
            HypocentreSeparation(derivatives.hypocentre, derivatives.event, weight).remove
            if events_move
            else np.asarray
        )
        self.size = self._nodes + 2 * prior.stations
        self.scaling = self._column_scaling() if prior.scaling else np.ones(self._shape)

    def _column_scaling(self) -> np.ndarray:
        """H = h^(−1/2), with h a column's sum: the weighted ray length about its node.

        h is counted in units of the typical sampled node's, so that the priors keep their meaning there.
        """
        along_rays = (self.derivatives.slowness.T @ self.weight).reshape(self._shape)
        scaling = np.ones(self._shape)
        for wave, length in enumerate(self.prior.smoothing.apply(along_rays, transpose=True)):
            if (sampled := along_rays[wave] > 0).any():
                scaling[wave] = (length / length[sampled].mean() + _GREATEST_SCALING**-2) ** -0.5
        return scaling

    def change(self, z: np.ndarray) -> Change:
        """x = Cx^(1/2) S H z."""
        slowness = self._sigma * self.prior.smoothing.apply(
            self.scaling * z[: self._nodes].reshape(self._shape)
        )
        return Change(slowness, self.prior.delay * z[self._nodes :].reshape(2, -1))

    def forward(self, z: np.ndarray) -> np.ndarray:
        change = self.change(z)
        times = (
            self.derivatives.slowness @ change.slowness.ravel()
            + change.delays.ravel()[self.derivatives.delay]
        )
        return self._remove(self.weight * times)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        weighted = self.weight * self._remove(data)
        nodes = self._sigma * (self.derivatives.slowness.T @ weighted).reshape(self._shape)
        delays = self.prior.delay * np.bincount(self.derivatives.delay, weighted, 2 * self.prior.stations)
        return np.concatenate(
            [(self.scaling * self.prior.smoothing.apply(nodes, transpose=True)).ravel(), delays]
        )

    def solve(self, residual: np.ndarray, damping: float, steps: int) -> tuple[Change, np.ndarray]:
        """The change that LSQR has reached when it stops gaining, or after `steps`.

        Returns:
            The change; and a row for each step from 0, with the linearised weighted RMS (s) and the
            norms of the changes in P and S slowness (s/km).
        """
        data, total = self._remove(self.weight * residual), np.sum(self.weight**2)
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
