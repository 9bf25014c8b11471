"""Holding each cluster in place by its events' absolute picks.

Differential times say little that can be trusted about where a cluster lies. So each cluster is also moved as a
whole, like one event whose residual at a station is the mean of its events' there. Such a mean is mostly the
model's error along the path, which does not shrink with more events, and which neighbouring paths share.
A catalogue may have been made with better corrections, so a cluster leaves it only as far as the picks demand.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geocrust.inverse import Arrivals, robust_sigma
from geocrust.plugins.inversions.dd.noise import cauchy_weight
from geocrust.plugins.inversions.dd.system import sums_by

_PRIOR = np.array([10.0, 10.0, 10.0, 100.0])  # km and s: how far a cluster is expected to lie from its start
_CATALOGUE_ERROR = 1.0  # km; the usual error of a cluster's place in a catalogue. Far larger ones occur
_S_OVER_P = 1.73  # in the paths' errors
_USUAL_PATH_ERROR = 0.03  # s; it counts as one station, and keeps a few stations from fitting too well
_LEAST_PICK_ERROR = 0.005  # s
_REWEIGHTINGS = 4
_TREND = 3.0  # the prior error of a trend with travel time, in path errors at the usual travel time
_SECTORS = 8  # of azimuth; paths in one, and within a factor of two in length, count as one
_CHANCE = 7.8  # χ² of a shift in space that errors alone exceed one time in twenty


@dataclass(frozen=True, eq=False)
class AnchorFit:
    """The clusters' shifts by the picks. A path is a cluster's P or S to one station.

    Args:
        shift: For each cluster: x, y, depth (km) and time (s).
        covariance: Of the best fit's four.
        held_covariance: The same if the velocities were known.
        withheld: The part of the best fit's shift that is not made.
        mean: The matrix, shaped (paths, picks), that takes the picks' weighted mean on each path.
        cluster, residual, weight: For each path; the residual in s, the weight in 1/s².
        derivatives: Of each path's time by its cluster's shift.
    """

    shift: np.ndarray
    covariance: np.ndarray
    held_covariance: np.ndarray
    withheld: np.ndarray
    mean: sparse.csc_array
    cluster: np.ndarray
    residual: np.ndarray
    weight: np.ndarray
    derivatives: np.ndarray

    def unexplained(self, times: np.ndarray) -> np.ndarray:
        """What is left of columns of times on the paths, once each cluster has moved to fit them."""
        products = (self.weight[:, None] * self.derivatives)[:, :, None] * times[:, None, :]
        totals = sums_by(self.cluster, len(self.shift)) @ products.reshape(len(times), 4 * times.shape[1])
        shifts = self.held_covariance @ totals.reshape(len(self.shift), 4, -1)
        return times - np.einsum("pi,pim->pm", self.derivatives, shifts[self.cluster])


class Anchors:
    """The picks of the linked events.

    Args:
        cluster: For each event, from 0; -1 if it is not linked.
    """

    def __init__(self, arrivals: Arrivals, cluster: np.ndarray) -> None:
        rows = np.flatnonzero(np.isfinite(arrivals.sigma) & (cluster[arrivals.event] >= 0))
        self.event = arrivals.event[rows]
        self.station = arrivals.station[rows]
        self.wave = arrivals.wave[rows]
        self.observed = (arrivals.time - arrivals.delay)[rows]
        self._sigma = arrivals.sigma[rows]
        self._clusters = cluster.max() + 1
        slots = 2 * self.station.max(initial=0) + 2
        keys, self._path = np.unique(
            cluster[self.event] * slots + 2 * self.station + self.wave, return_inverse=True
        )
        self._cluster = keys // slots
        self._is_s = keys % 2 == 1

    def fit(
        self, residual: np.ndarray, time: np.ndarray, gradient: np.ndarray, moved: np.ndarray
    ) -> AnchorFit:
        """Shift the clusters to fit the picks.

        Args:
            residual, time, gradient: For each pick: its residual and travel time (s), and the time's gradient.
            moved: How far each cluster has been shifted already.
        """
        paths = len(self._cluster)
        if not paths:
            none, unknown = np.empty(0), np.tile(np.diag(_PRIOR**2), (self._clusters, 1, 1))
            mean = sums_by(self._path, 0)
            return AnchorFit(
                0 * moved, unknown, unknown, 0 * moved, mean, self._cluster, none, none, np.empty((0, 4))
            )
        mean, scatter = self._means(residual)
        observed = mean @ residual
        travel_time = mean @ time
        # Velocities that are off would pass for a change in depth, so each cluster's fit may scale them.
        derivatives = np.column_stack([mean @ gradient, np.ones(paths), travel_time])
        # A path's error grows with its length, and is larger for S.
        slower = np.where(self._is_s, _S_OVER_P, 1.0)
        length = travel_time / slower
        usual = max(np.median(length), 1e-3)
        shape = np.hypot(1, length / usual) * slower
        alike = _alike(self._cluster, derivatives, length, self._is_s)
        totals = sums_by(self._cluster, self._clusters)
        freedom = max(paths - 5 * len(np.unique(self._cluster)), 0)

        left = observed
        for _ in range(_REWEIGHTINGS):
            unexplained = paths * max(robust_sigma(left / shape) ** 2 - np.median(scatter / shape**2), 0)
            path_error = np.sqrt((unexplained + _USUAL_PATH_ERROR**2) / (freedom + 1))
            variance = (path_error * shape) ** 2
            weight = cauchy_weight(left / np.sqrt(variance + scatter)) / (alike * variance + scatter)
            weighted = weight[:, None] * derivatives
            prior = np.r_[_PRIOR, _TREND * np.sqrt(np.median(variance + scatter)) / usual] ** -2
            normal = (totals @ (weighted[:, :, None] * derivatives[:, None, :]).reshape(paths, -1)).reshape(
                -1, 5, 5
            )
            covariance = np.linalg.inv(normal + np.diag(prior))
            right = totals @ (weighted * observed[:, None])
            right[:, :4] -= moved * prior[:4]
            shift = np.einsum("cij,cj->ci", covariance, right)
            left = observed - np.einsum("pi,pi->p", derivatives, shift[self._cluster])

        # The origin times are then set to fit the place that is taken, without the scaling.
        total = np.maximum(totals @ weight, 1e-12)
        best = moved + shift[:, :4]
        withheld = np.zeros_like(best)
        withheld[:, :3] = best[:, :3] - _demanded(best[:, :3], covariance[:, :3, :3])
        step = shift[:, :4] - withheld
        left = observed - np.einsum("pi,pi->p", derivatives[:, :4], step[self._cluster])
        step[:, 3] += (totals @ (weight * left)) / total
        held = np.linalg.inv(normal[:, :4, :4] + np.diag(prior[:4]))
        fit = covariance[:, :4, :4], held, withheld
        return AnchorFit(step, *fit, mean, self._cluster, observed, weight, derivatives[:, :4])

    def _means(self, residual: np.ndarray) -> tuple[sparse.csc_array, np.ndarray]:
        """The matrix of robust means on each path, and the variance (s²) that the picks' scatter leaves them."""
        paths = len(self._cluster)
        counts = np.bincount(self._path)
        order = np.argsort(self._path + (0.5 + np.arctan(residual) / 4))  # by path, and then by residual
        median = residual[order[np.cumsum(counts) - (counts + 1) // 2]]
        deviation = (residual - median[self._path]) / self._sigma
        scale = np.nan_to_num(robust_sigma(deviation[counts[self._path] > 2]), nan=1.0)
        sigma = np.maximum(scale * self._sigma, _LEAST_PICK_ERROR)
        weight = cauchy_weight(deviation * self._sigma / sigma) / sigma**2
        total = np.bincount(self._path, weight)
        return sums_by(self._path, paths, weight / total[self._path]), 1 / total


def _alike(cluster: np.ndarray, derivatives: np.ndarray, length: np.ndarray, is_s: np.ndarray) -> np.ndarray:
    """For each path, how many of its cluster's run the same way and about as far, itself included."""
    sector = np.arctan2(derivatives[:, 0], derivatives[:, 1]) // (2 * np.pi / _SECTORS) % _SECTORS
    octave = np.log2(np.clip(length, 2.0**-16, 2.0**15)) // 1 + 16
    key = ((cluster * 2 + is_s) * _SECTORS + sector) * 32 + octave
    _, index, counts = np.unique(key, return_inverse=True, return_counts=True)
    return counts[index]


def _demanded(shift: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The part of each cluster's best-fitting shift in space (km) that overrules the catalogue.

    The picks are weighed against the catalogue's own error, and a shift that chance could explain is not made.
    """
    information = np.linalg.inv(covariance)
    weighed = np.zeros_like(shift)
    for _ in range(_REWEIGHTINGS):
        trust = cauchy_weight(np.linalg.norm(weighed, axis=1) / _CATALOGUE_ERROR) / _CATALOGUE_ERROR**2
        both = information + trust[:, None, None] * np.eye(3)
        weighed = np.linalg.solve(both, information @ shift[:, :, None])[:, :, 0]
    chi_squared = np.einsum("ci,cij,cj->c", weighed, both, weighed)
    return weighed * (1 - (_CHANCE / np.maximum(chi_squared, _CHANCE)) ** 2)[:, None]
