"""Losses and scales that resist outliers.

Each loss takes a residual r and a cutoff c in one unit, as numbers or arrays, from Python or from a kernel. It
gives the cost ρ, which is r² while r is small, and the weight w = ρ′ / 2r that reweighted least squares gives the
residual. With an infinite cutoff, each is plain least squares.
"""

from typing import Any

import numpy as np

from geocrust.core.runtime.jit import kernel

_SIGMA_PER_MEDIAN = 1.4826  # of a Gaussian's absolute values
_TINY = 1e-30  # keeps f(q) / q defined at q = 0


@kernel(inline=True)
def huber_loss(residual: Any, cutoff: Any) -> tuple[Any, Any]:
    """The smooth form of Huber's loss. It is convex, so no outlier can trap a search, but each keeps a pull.

    ρ = 2c² (√(1 + q) − 1),    w = 1 / √(1 + q),    where q = r² / c²
    """
    root = np.sqrt(1.0 + (residual / cutoff) ** 2)
    return 2.0 * residual * residual / (1.0 + root), 1.0 / root


@kernel(inline=True)
def cauchy_loss(residual: Any, cutoff: Any) -> tuple[Any, Any]:
    """Cauchy's loss (Holland and Welsch 1977). The weight is a half at the cutoff, and the pull fades as 1 / r.

    ρ = c² ln(1 + q),    w = 1 / (1 + q),    where q = r² / c²
    """
    ratio = (residual / cutoff) ** 2 + _TINY
    return residual * residual * np.log1p(ratio) / ratio, 1.0 / (1.0 + ratio)


@kernel(inline=True)
def arctan_loss(residual: Any, cutoff: Any) -> tuple[Any, Any]:
    """A loss that levels off. The weight stays near 1, is a half at the cutoff, and is 6 % at twice that.

    ρ = c² arctan q,    w = 1 / (1 + q²),    where q = r² / c²
    """
    ratio = (residual / cutoff) ** 2 + _TINY
    return residual * residual * np.arctan(ratio) / ratio, 1.0 / (1.0 + ratio * ratio)


def robust_sigma(residual: np.ndarray) -> float:
    """A standard deviation about zero that outliers do not move: 1.4826 times the median absolute residual.

    NaN residuals are left out. With no other, the result is NaN.
    """
    known = residual[np.isfinite(residual)]
    return _SIGMA_PER_MEDIAN * float(np.median(np.abs(known))) if len(known) else np.nan
