"""The Moho of a layered model."""

import numpy as np

_STEP_REACH = 3.0  # km either side of an interface, for its step in Vs
_MANTLE_REACH = 10.0  # km below it, which must look like mantle
_CRUST = 0.4  # km/s below the least Vs of the mantle: a rise from slower rock counts only from here
_SURE = 0.3  # km/s above the least Vs of the mantle, from which rock can be nothing else


def moho_depths(top: np.ndarray, vs: np.ndarray, mantle_vs: float) -> np.ndarray:
    """For each draw, the greatest rise in Vs onto mantle, or NaN. Arrays are as in an `Ensemble`.

    Means over a few km keep a thin layer from passing for the Moho, and interfaces well inside the mantle,
    such as the base of a slow zone, do not count.
    """
    width = max(int(np.isfinite(top).sum(axis=1).max()), 2)
    top, vs = (np.c_[values, np.full(len(values), np.nan)][:, :width] for values in (top, vs))
    depth = top[:, 1:]
    jump = np.nan_to_num(np.diff(np.maximum(vs, mantle_vs - _CRUST)))
    below = depth[:, None, :] - depth[:, :, None]  # how far each interface lies below each other

    def mean_vs(start: float, end: float, least: float = 0.0) -> np.ndarray:
        """From `start` to `end` km below each interface, with no Vs counted as less than `least`."""
        raised = np.maximum(vs, least)
        share = np.nan_to_num(np.clip((end - below) / (end - start), 0, 1))
        return np.asarray(raised[:, :1] + (share * np.nan_to_num(np.diff(raised))[:, None, :]).sum(axis=2))

    step = mean_vs(0, _STEP_REACH, mantle_vs - _CRUST) - mean_vs(-_STEP_REACH, 0, mantle_vs - _CRUST)
    beneath = mean_vs(0, _MANTLE_REACH)
    sure = (beneath >= mantle_vs + _SURE) & (vs[:, 1:] >= mantle_vs)
    inside = depth > np.where(sure, depth, np.inf).min(axis=1, keepdims=True) + _MANTLE_REACH / 2
    inside |= mean_vs(-_MANTLE_REACH, 0) >= mantle_vs + _SURE
    score = np.where((jump > 0) & (step > 0) & (beneath >= mantle_vs) & ~inside, step + jump, 0)
    chosen = np.take_along_axis(depth, score.argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.where(score.max(axis=1) > 0, chosen, np.nan)
