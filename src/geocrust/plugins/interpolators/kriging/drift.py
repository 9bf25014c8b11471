"""The mean about which a field varies."""

import numpy as np

from geocrust import Samples

_TREND_MARGIN = 0.25  # of the data's width: how far beyond them a horizontal trend goes on


class Drift:
    """The mean m(x) = Σ βⱼ fⱼ(x), whose terms are 1, then perhaps the depth, then perhaps x and y.

    Each coordinate is centred on the data and divided by its spread among them.

    Args:
        mean: A known mean, which leaves no terms.
        depth: The mean is linear in depth, if the data have several depths.
        trend: It is linear across the map.
    """

    def __init__(self, samples: Samples, mean: float | None, *, depth: bool, trend: bool) -> None:
        positions = samples.positions
        self.mean = mean
        self.centre = positions.mean(axis=0)
        self.spread = positions.std(axis=0)
        self.spread[:2] = np.hypot(*self.spread[:2])
        self.low = positions[:, :2].min(axis=0)
        self.high = positions[:, :2].max(axis=0)
        wanted = ([2] if depth and positions.shape[1] == 3 else []) + ([0, 1] if trend else [])
        self.axes = [axis for axis in wanted if mean is None and self.spread[axis] > 1e-9]
        self.trend = 0 in self.axes
        self.horizontal = np.array(
            [] if mean is not None else [False, *(a < 2 for a in self.axes)], dtype=bool
        )
        """Which terms are those of the trend."""
        terms = self.terms(positions)
        values = samples.values - (mean or 0.0)
        # Data along one line say nothing of the slope across it, and `rcond` leaves that at zero.
        self.coefficients = np.linalg.lstsq(terms, values, rcond=0.02)[0]
        self.residuals = values - terms @ self.coefficients
        self.trend_variance = float(np.var(self.residuals + terms @ (self.coefficients * self.horizontal)))
        """The prior variance of the trend's coefficients: at most, they explain all the lateral change."""

    def terms(self, positions: np.ndarray) -> np.ndarray:
        """fⱼ at each position, shaped (n, terms)."""
        if self.mean is not None:
            return np.empty((len(positions), 0))
        coordinates = (self._held(positions) - self.centre)[:, self.axes] / self.spread[self.axes]
        return np.column_stack([np.ones(len(positions)), coordinates])

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """The mean as least squares give it. Kriging reproduces its drift, so this may be taken out first."""
        return self.terms(positions) @ self.coefficients + (self.mean or 0.0)

    def precision(self, total: float) -> np.ndarray:
        """The prior precision of each coefficient, times `total`, the sill plus the nugget."""
        return self.horizontal * (total / max(self.trend_variance, 1e-12 * total))

    def doubt(self, positions: np.ndarray) -> np.ndarray:
        """The error of not knowing whether a trend goes on beyond the data.

        It is half of what the trend would add on the way out, and at most its rise across the data.
        """
        if not self.trend:
            return np.zeros(len(positions))
        slope = np.hypot(*self.coefficients[self.horizontal]) / self.spread[0]
        outside = positions[:, :2] - np.clip(positions[:, :2], self.low, self.high)
        return slope * np.minimum(np.hypot(*outside.T) / 2, np.max(self.high - self.low))

    def _held(self, positions: np.ndarray) -> np.ndarray:
        """A dip does not go on for ever: a little way beyond the data, the trend is held level."""
        if not self.trend:
            return positions
        margin = _TREND_MARGIN * np.max(self.high - self.low)
        return np.column_stack(
            [np.clip(positions[:, :2], self.low - margin, self.high + margin), positions[:, 2:]]
        )


def level_step(samples: Samples) -> float:
    """The typical depth step between data at one site, km; 0 if no site has two."""
    if samples.positions.shape[1] < 3:
        return 0.0
    sites = samples.sites()
    order = np.lexsort((samples.positions[:, 2], sites))
    steps = np.diff(samples.positions[order, 2])[np.diff(sites[order]) == 0]
    return float(np.median(steps)) if len(steps) else 0.0
