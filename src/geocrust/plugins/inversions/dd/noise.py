"""The errors of differential times, learnt from their residuals.

The error of the difference between rays i and j, whose events lie Δx apart, is taken to be

    shape · (ε + η_i − η_j) + u·Δx,        shape = relative error · growth(|Δx|)

ε belongs to the one measurement. η belongs to a ray, and so returns in every pair of its event: it is all of a
pick's error, and what a waveform's own shape does to its correlations. u is the error of the model's slowness
vector towards a station. Each has its own size for P and S, from picks and from correlation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from geocrust.inverse import Differences, cauchy_loss, robust_sigma
from geocrust.plugins.inversions.dd.system import Links, NormalEquations, sums_by

KINDS = ("catalogue_p", "catalogue_s", "correlation_p", "correlation_s")
CAUCHY = 2.385  # standard deviations; 95 % efficient for Gaussian errors (Holland and Welsch 1977)
_CAUCHY_VARIANCE = 0.92  # for Gaussian errors: the variance, over that which the final weights imply
OUTLIER = 0.2  # a weight below this: a residual of nearly five standard deviations
_LEAST_SIGMA = np.array([4e-3, 4e-3, 3e-4, 3e-4])  # s, for each kind
_SAMPLE = 100_000  # residuals that are enough for a median
_FEW = 30  # residuals of a kind: with fewer, it borrows those of its method's other wave
_BIN = 150  # the fewest residuals in a range of separations
_MOST_LEVERAGE = 0.8
_PATCH = 1.0  # km
_STRETCH = 1.5  # in units of u: rays that are all too steep, or rock that is too fast, leave no residual
_TRIALS = 8  # simulations that measure the slowness vectors' error


@dataclass(frozen=True, eq=False)
class Noise:
    """The errors of a set of differences.

    Args:
        kind: For each difference, an index into `KINDS`.
        shape: For each difference, its error over that of a usual one between close events.
        own, ray: For each kind, the standard deviations of ε and of η, s.
        robust: For each difference, the share of its weight that its residual leaves it, from 0 to 1.
    """

    differences: Differences
    kind: np.ndarray
    shape: np.ndarray
    own: np.ndarray
    ray: np.ndarray
    robust: np.ndarray

    @classmethod
    def of(
        cls, differences: Differences, residual: np.ndarray, separation: np.ndarray, leverage: np.ndarray
    ) -> "Noise":
        """Fit the errors to residuals (s).

        Args:
            separation: Of each difference's events, km.
            leverage: For each ray, the share of its error that the fit has taken up.
        """
        ray_kind = (2 * differences.correlated + differences.wave).astype(np.int8)
        kind = ray_kind[differences.first]
        shape, spread = np.empty(len(kind)), np.zeros(len(KINDS))
        for k in np.unique(ray_kind):
            rows = sample = np.flatnonzero(kind == k)
            if len(rows) < _FEW:
                sample = np.flatnonzero(kind // 2 == k // 2)
            sample = sample[:: len(sample) // _SAMPLE + 1]
            usual = np.median(differences.error[sample])
            km, sigma = _spreads(residual[sample] * usual / differences.error[sample], separation[sample])
            sigma = np.maximum(sigma, _LEAST_SIGMA[k])
            spread[k] = sigma[0]
            shape[rows] = differences.error[rows] / usual * np.interp(separation[rows], km, sigma / sigma[0])

        scaled = residual / shape
        spread = np.maximum(spread, _LEAST_SIGMA)
        inlier = cauchy_weight(scaled / spread[kind]) > OUTLIER
        total, by_ray, unfitted = _variances(
            differences, ray_kind, np.where(inlier, scaled, 0), inlier, leverage
        )
        total = np.maximum(total, np.maximum(_LEAST_SIGMA**2, spread**2 / 2))
        by_ray[:2] = total[:2] / 2  # a difference of picks has no error but theirs
        robust = cauchy_weight(scaled / (spread * np.sqrt(unfitted))[kind])
        return cls(differences, kind, shape, np.sqrt(total - 2 * by_ray), np.sqrt(by_ray), robust)

    @property
    def sigma(self) -> np.ndarray:
        """For each kind, the error of a usual difference between close events, s."""
        return np.sqrt(self.own**2 + 2 * self.ray**2)

    def weight(self) -> np.ndarray:
        """W = 1 / (shape² (σ_ε² + n σ_η²)), 1/s², where n − 1 differences share each of the two rays.

        Where n events are all paired with each other, this is generalised least squares exactly. So a pick
        counts once however many pairs it is in, and the two methods balance by what each really knows.
        """
        data = self.differences
        partners = np.maximum(data.at_rays(self.robust > OUTLIER), 1)
        sharing = 1 + (partners[data.first] + partners[data.second]) / 2
        return self.robust / (self.shape**2 * ((self.own**2)[self.kind] + sharing * (self.ray**2)[self.kind]))


def cauchy_weight(standardised: np.ndarray) -> np.ndarray:
    return cauchy_loss(standardised, CAUCHY)[1]


def _spreads(residual: np.ndarray, separation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals' robust spread (s) at some separations (km). It never falls as they grow.

    Each bin holds half of the pairs that are left, since the few wide ones differ most.
    """
    order = np.argsort(separation, kind="stable")
    left = len(order) * np.r_[0.75, 0.5 ** np.arange(1, 10)]
    cuts = len(order) - left[left >= _BIN].astype(int) if len(order) >= 4 * _BIN else []
    bins = np.split(order, cuts)
    sigma = [robust_sigma(residual[rows]) for rows in bins]
    rising = isotonic_regression(sigma, weights=[len(rows) for rows in bins]).x
    return np.array([np.median(separation[rows]) for rows in bins]), rising


def _variances(
    differences: Differences,
    ray_kind: np.ndarray,
    scaled: np.ndarray,
    inlier: np.ndarray,
    leverage: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Part the residuals' variance into ε and η, by the method of moments. For a ray in n differences:

        ⟨r²⟩ = σ_ε² + 2 σ_η²,        ⟨(the ray's mean r)²⟩ = σ_ε² / n + σ_η² (1 + 1/n)

    Both are first given back what the fit has taken up.

    Returns:
        For each kind: σ_ε² + 2 σ_η²; σ_η²; and the first over the variance of the residuals.
    """
    count = differences.at_rays(inlier)
    partners = np.maximum(count, 1)
    absorbed = np.clip(leverage, 0, _MOST_LEVERAGE)
    mean_square = ((differences.matrix.T @ scaled) / partners) ** 2 / (1 - absorbed)
    ends = np.maximum(np.bincount(ray_kind, count, len(KINDS)), 1)

    def mean(at_rays: np.ndarray) -> np.ndarray:
        return np.bincount(ray_kind, count * at_rays, len(KINDS)) / ends

    seen = mean(differences.at_rays(scaled**2) / partners)
    total = seen + 2 * mean(absorbed * mean_square * partners / (partners + 1))
    single = mean(1 / partners)
    by_ray = (mean(mean_square) - single * total) / np.maximum(1 - single, 0.1)
    return total, np.clip(by_ray, 0, 0.499 * total), np.maximum(total / np.maximum(seen, 1e-20), 1)


class Simulation:
    """Draws errors like those of the data, and gives their pull on each ray: see `NormalEquations.pull`.

    Args:
        offset: Each event's x, y and depth from its cluster's mean, km.
        gradient: Of each ray's time, s/km.
        residual: Of each difference, s.
    """

    def __init__(
        self,
        noise: Noise,
        equations: NormalEquations,
        offset: np.ndarray,
        gradient: np.ndarray,
        residual: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        self._equations, self._random = equations, random
        links: Links = equations.links
        data = self._data = links.differences
        self._offset, self._gradient = offset[data.event], gradient
        self._cluster = links.cluster[data.event]
        self._path = np.unique(self._cluster * (data.station.max() + 1) + data.station, return_inverse=True)[
            1
        ]
        term = 2 * self._path + data.wave
        self._terms = sums_by(term, term.max() + 1)
        slowness = np.linalg.norm(gradient, axis=1)
        self._slowness = (self._terms @ slowness)[term] / np.bincount(term)[term]

        # A datum that lost weight is taken to be as much less exact, which is what the Cauchy loss assumes.
        size = noise.shape * np.sqrt(_CAUCHY_VARIANCE / noise.robust)
        self._ray_size = size * noise.ray[noise.kind]
        self._measured = np.flatnonzero(data.correlated[data.first])
        self._own_size = (size * noise.own[noise.kind])[self._measured]
        self._fit_trends()
        self.slowness_error = self.slowness_error_in(residual)
        """The size of u, as a share of the slowness."""

    def pull(self, others: np.ndarray) -> np.ndarray:
        """That of ε, η, u and `others` (s on each ray). The rock round each cluster is off as well."""
        wider, taller = self._random.normal(size=(2, self._cluster.max() + 1))
        stretch = (_STRETCH * np.column_stack([wider, wider, wider + taller])).take(self._cluster, axis=0)
        times = self._turned() + np.einsum("ri,ri,ri->r", self._gradient, stretch, self._offset)
        return self._equations.pull(
            self._measurement() + self._data.matrix @ (self.slowness_error * times + others)
        )

    def _measurement(self) -> np.ndarray:
        errors = self._ray_size * (self._data.matrix @ self._random.standard_normal(len(self._path)))
        errors[self._measured] += self._own_size * self._random.standard_normal(len(self._measured))
        return errors

    def _turned(self) -> np.ndarray:
        """u·x for each ray, with u as large as the slowness. P and S to one station are turned alike.

        Half of u's variance is the same all over a cluster, and half changes within `_PATCH`.
        """
        paths = self._path.max() + 1
        steady, wavy = (
            np.einsum("ri,ri->r", self._random.normal(size=(paths, 3)).take(self._path, axis=0), self._offset)
            for _ in range(2)
        )
        phase = self._random.uniform(0, 2 * np.pi, paths)[self._path]
        return self._slowness * (
            steady / np.sqrt(2) + _PATCH * np.sin(wavy / _PATCH + phase, dtype=np.float32)
        )

    def slowness_error_in(self, residual: np.ndarray) -> float:
        """The u at which simulated residuals trend across the clusters as strongly as these do."""
        excess = self._trend(residual) / (1 - self._absorbed) - self._by_chance
        return float(np.sqrt(max(excess, 0) / max(self._per_unit, 1e-12)))

    def _fit_trends(self) -> None:
        equations, matrix = self._equations, self._data.matrix
        moment = sum(self._terms @ (axis * equations.pull(matrix @ axis)) for axis in self._offset.T)
        self._moment = np.maximum(moment, 1e-12)
        self._by_chance = sum(self._trend(self._measurement()) for _ in range(_TRIALS)) / _TRIALS
        self._per_unit = sum(self._trend(matrix @ self._turned()) for _ in range(_TRIALS)) / _TRIALS
        absorbed = np.average(equations.leverage(), weights=self._data.at_rays(equations.weight))
        self._absorbed = min(float(absorbed), _MOST_LEVERAGE)

    def _trend(self, errors: np.ndarray) -> float:
        """About the χ² that a plane through each station's errors, as a function of the events' places, explains."""
        slopes = self._terms @ (self._equations.pull(errors)[:, None] * self._offset)
        return float(np.sum(np.sum(slopes**2, axis=1) / self._moment))
