"""The error that every ray shares: that of a model which is too fast or too slow as a whole."""

from dataclasses import replace

import numpy as np

from geocrust.inverse.location.blocks import Residuals

_PRIOR_SIGMA = np.array([0.03, 0.03, 0.2])  # of the parts of P and S time, and of the delay of S in s


class Bias:
    """The best β in r = β₁ T(P) + β₂ T(S) + β₃ (S), over all events, each of which is free to move.

    It moves each hypocentre in one direction. Taken for scatter, it would widen the errors in all of them.
    """

    def __init__(self, residuals: Residuals) -> None:
        self._residuals = residuals
        is_s = residuals.wave == 1
        time = np.nan_to_num(residuals.time)
        self._patterns = np.column_stack([time * ~is_s, time * is_s, is_s])
        self._shifts = residuals.shifts(self._patterns)
        self._left = self._patterns - np.einsum("na,nak->nk", residuals.design, self._shifts[residuals.event])
        # The weights are scaled to the residuals, so that the prior means the same whatever errors were stated.
        misfit = max(residuals.weight @ np.nan_to_num(residuals.residual) ** 2, 1e-300)
        weighted = self._left.T * (residuals.weight * residuals.evidence / misfit)
        self._doubt = np.linalg.inv(weighted @ self._left + np.diag(_PRIOR_SIGMA**-2.0))
        estimator = self._doubt @ weighted
        self.found = estimator @ np.nan_to_num(residuals.residual)
        self._of_draws = estimator @ residuals.model_changes

    def removed(self) -> Residuals:
        """The residuals, and the draws' changes, each without its own bias."""
        residuals = self._residuals
        return replace(
            residuals,
            residual=residuals.residual - self._left @ self.found,
            model_changes=residuals.model_changes - (self._patterns @ self._of_draws).astype(np.float32),
        )

    def covariance(self) -> np.ndarray:
        """E[b bᵀ] of each event's shift b, shaped (events, 4, 4); less, as far as the draws have such shifts too."""
        if not self._of_draws.size:
            return self._shifts @ (np.outer(self.found, self.found) + self._doubt) @ self._shifts.mT
        located = np.unique(self._residuals.event[self._residuals.used])
        shifts = self._shifts @ np.column_stack([self.found, self._of_draws])
        own, *drawn = np.median(np.linalg.norm(shifts[located, :3], axis=1), axis=0) ** 2
        unexplained = max(1 - np.mean(drawn) / max(own, 1e-300), 0.0)
        return unexplained * shifts[:, :, :1] * shifts[:, None, :, 0]
