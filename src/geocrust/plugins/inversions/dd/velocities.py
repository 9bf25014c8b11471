"""A smooth correction of the model's velocities, and how well the data know it.

A velocity that is 3 % off stretches a cluster by 3 %, and hardly shows in the differential times. Over a
kilometre that is ten times their own error. So the slowness is multiplied by exp(m), where m is linear in depth
between a few nodes, for P and for S.

Sharp layers that the Earth lacks stretch it too, most of all in depth. So m has one more entry: the share by
which the model's times are blended with those of a smoothed column of it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from geocrust import Medium, Profile
from geocrust.forward import MeshTimes, ProfileTimes

_VELOCITIES = ("vp", "vs")
_NODES = np.array([0.0, 0.5, 1.0, 1.5, 3.0])  # depths below the stations, in units of the events' median
_LEAST_DEPTH = 1.0  # km
_NUDGE = 1e-4  # of m, for its derivatives
_SIZES = np.array([0.0025, 0.005, 0.01, 0.02, 0.04, 0.08])  # of m: all as likely before the data are seen
_COMMON = 0.5  # the share of m's variance that is the same at all depths
_REACH = 1.5  # nodes, over which the rest is correlated
_P_WITH_S = 0.8  # their correlation
_DEEPER = np.array([10.0, 25, 50, 100])  # km; further depths of the smooth column
_LEAST_GRADIENT = 0.002  # 1/s, in that column
_BLEND = 20.0  # the prior size of the blend, over that of the rest of m
UNKNOWNS = 2 * len(_NODES) + 1


@dataclass(eq=False)
class CorrectedTimes:
    """Travel times in the corrected model.

    The correction to a time is computed in a smoothed column of the model. In the model itself, it would be full of
    the kinks where one refracted wave overtakes another, which the Earth does not share.

    Args:
        given: The times in the model as it was given.
        column: That column, under the middle of the events.
        depth: Of the nodes, km.
        correction: m: P at each node, S at each node, and the blend.
    """

    given: MeshTimes | ProfileTimes
    column: Profile
    depth: np.ndarray
    correction: np.ndarray

    def __post_init__(self) -> None:
        self.stations = self.given.stations
        self.bounds = self.given.bounds

    @classmethod
    def about(
        cls, given: MeshTimes | ProfileTimes, medium: Medium, points: np.ndarray, station: np.ndarray
    ) -> "CorrectedTimes":
        """With no correction yet, and nodes that suit events at `points` and these stations."""
        middle = np.median(points, axis=0)
        ground = float(np.median(given.stations[station, 2]))
        depth = ground + _NODES * max(middle[2] - ground, _LEAST_DEPTH)
        central = points[np.linalg.norm(points - middle, axis=1).argmin()]
        levels = np.r_[depth, _DEEPER[1.5 * depth[-1] < _DEEPER]]
        column = _smooth_column(medium, *given.frame.lonlat(central[None]), levels, central[2])
        return cls(given, column, depth, np.zeros(UNKNOWNS))

    @property
    def at_nodes(self) -> np.ndarray:
        """m for the slowness, shaped (wave, node)."""
        return self.correction[:-1].reshape(2, -1)

    def __call__(
        self, points: np.ndarray, station: np.ndarray, wave: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row: the time (s) and its gradient by x, y and depth (s/km)."""
        time, gradient = self.given(points, station, wave)
        if self.correction.any():
            corrected = self.smooth(points, station, wave)
            plain = replace(self, correction=0 * self.correction).smooth(points, station, wave)
            kept = 1 - self.correction[-1]
            time = corrected[0] + kept * (time - plain[0])
            gradient = corrected[1] + kept * (gradient - plain[1])
        return time, gradient

    def derivatives(self, points: np.ndarray, station: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """∂T/∂m, s, shaped (rows, `UNKNOWNS`)."""
        time = self.smooth(points, station, wave)[0]
        found = np.zeros((len(time), 2, len(self.depth)))
        for node, nudge in enumerate(_NUDGE * np.eye(len(self.depth))):
            nudged = replace(self, correction=self.correction + np.r_[nudge, nudge, 0]).smooth(
                points, station, wave
            )[0]
            found[np.arange(len(time)), wave, node] = (nudged - time) / _NUDGE
        plain = replace(self, correction=0 * self.correction).smooth(points, station, wave)[0]
        return np.column_stack([found.reshape(len(time), -1), plain - self.given(points, station, wave)[0]])

    @cached_property
    def smooth(self) -> ProfileTimes:
        """The times in the corrected column."""
        profile = self.column
        fields = {
            name: profile.fields[name] * np.exp(-np.interp(profile.depth, self.depth, self.at_nodes[wave]))
            for wave, name in enumerate(_VELOCITIES)
            if name in profile.fields
        }
        return ProfileTimes(replace(profile, fields=fields), self.given.frame, self.given.stations)


def _smooth_column(
    medium: Medium, lon: np.ndarray, lat: np.ndarray, levels: np.ndarray, inside: float
) -> Profile:
    """A model's mean velocities about some depths under a point, made to rise with depth.

    Args:
        inside: A depth at which the model has values.
    """
    depth = np.r_[np.linspace(levels[:-1], levels[1:], 20, endpoint=False).T.ravel(), inside]
    nearest = np.abs(depth[:, None] - levels).argmin(axis=1)
    fields = {}
    for name in (name for name in _VELOCITIES if name in medium.field_names):
        velocity = medium.sample(lon[0], lat[0], depth, [name], rock=True)[name]
        known = velocity > 0
        count = np.bincount(nearest[known], minlength=len(levels))
        slowness = np.bincount(nearest[known], 1 / velocity[known], len(levels))
        mean = np.interp(levels, levels[count > 0], count[count > 0] / slowness[count > 0])
        fields[name] = np.maximum.accumulate(mean - _LEAST_GRADIENT * levels) + _LEAST_GRADIENT * levels
    return Profile(levels, fields)


def posterior(information: np.ndarray, evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of m, for data whose log-likelihood is evidenceᵀ m − ½ mᵀ information m.

    The prior's size is averaged over, so a model that fits is left as it is, and one that is wrong where the
    data can see is doubted where they cannot.
    """
    nodes = np.arange(len(_NODES))
    by_depth = _COMMON + (1 - _COMMON) * np.exp(-np.abs(nodes[:, None] - nodes) / _REACH)
    correlation = block_diag(np.kron([[1, _P_WITH_S], [_P_WITH_S, 1]], by_depth), _BLEND**2)
    priors = _SIZES[:, None, None] ** 2 * correlation
    covariances = np.linalg.inv(np.linalg.inv(priors) + information)
    means = covariances @ evidence
    log_odds = (means @ evidence + np.linalg.slogdet(covariances)[1] - np.linalg.slogdet(priors)[1]) / 2
    odds = np.exp(log_odds - log_odds.max())
    mean = np.average(means, axis=0, weights=odds)
    apart = means - mean
    return mean, np.average(covariances + apart[:, :, None] * apart[:, None, :], axis=0, weights=odds)
