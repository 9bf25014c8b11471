"""R-hat and the effective sample size, both on ranks of split chains (Vehtari et al., 2021)."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return np.asarray(ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4))).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within the chains, and that of all together."""
    count = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (count - 1) / count + draws.mean(axis=1).var(axis=0, ddof=1)


def rhat(draws: np.ndarray) -> np.ndarray:
    """For draws shaped (chain, draw, quantity): the larger of R-hat for the centre and for the spread."""
    halves = _halves(draws)
    ratios = []
    for values in (halves, np.abs(halves - np.median(halves, axis=(0, 1)))):
        within, overall = _variances(_normal_scores(values))
        ratios.append(np.sqrt((overall + 1e-12) / (within + 1e-12)))
    return np.asarray(np.maximum(*ratios))


def effective_size(draws: np.ndarray) -> np.ndarray:
    """For draws shaped (chain, draw, quantity): how many independent draws would give as good a median."""
    scores = _normal_scores(_halves(draws))
    chains, count = scores.shape[:2]
    power = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * count, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), axis=0)[: count // 2 * 2] / count
    within, overall = _variances(scores)
    correlation = 1 - (within - covariance) / (overall + 1e-12)
    correlation[0] = 1
    # Sums of neighbouring lags are positive and falling, until noise takes over (Geyer, 1992).
    pairs = np.minimum.accumulate(np.maximum(correlation[::2] + correlation[1::2], 0), axis=0)
    return np.asarray(chains * count / np.maximum(2 * pairs.sum(axis=0) - 1, 1))
