"""LSQR (Paige and Saunders, 1982), a step at a time. SciPy's shows none of its steps."""

import math
from collections.abc import Callable, Iterator

import numpy as np

Product = Callable[[np.ndarray], np.ndarray]


def lsqr_steps(
    forward: Product, adjoint: Product, data: np.ndarray, damping: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield z and ‖A z − data‖² + damping² ‖z‖² after each step. It ends only at an exact solution.

    Args:
        forward, adjoint: Multiply a vector by A, and by its transpose.
        data: A vector, or columns that are solved as one system.
    """
    u, beta = _unit(data)
    v, alpha = _unit(adjoint(u))
    z, direction = np.zeros_like(v), v
    rho_bar, phi_bar, damped_out = alpha, beta, 0.0
    while alpha * beta > 0:
        u, beta = _unit(forward(v) - alpha * u)
        v, alpha = _unit(adjoint(u) - beta * v)
        # One rotation removes the damping, and a second the element below the diagonal.
        rho_hat = math.hypot(rho_bar, damping)
        damped_out += (damping / rho_hat * phi_bar) ** 2
        phi_bar *= rho_bar / rho_hat
        rho = math.hypot(rho_hat, beta)
        cos, sin = rho_hat / rho, beta / rho
        z = z + cos * phi_bar / rho * direction
        direction = v - sin * alpha / rho * direction
        rho_bar, phi_bar = -cos * alpha, sin * phi_bar
        yield z, phi_bar**2 + damped_out


def _unit(vector: np.ndarray) -> tuple[np.ndarray, float]:
    length = math.sqrt(np.sum(vector * vector))  # not BLAS, whose sums depend on its number of threads
    return (vector / length if length else vector), length
