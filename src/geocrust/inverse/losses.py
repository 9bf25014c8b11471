"""Losses and scales that resist outliers."""

import numpy as np


def robust_sigma(residual: np.ndarray) -> float:
    """A standard deviation about zero that outliers do not move: 1.4826 times the median absolute residual.

    NaN residuals are left out. With no other, the result is NaN.
    """
    known = residual[np.isfinite(residual)]
    return 1.4826 * float(np.median(np.abs(known))) if len(known) else np.nan
