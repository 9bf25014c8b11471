"""The errors of arrival times: how large they are, and how far neighbouring rays share them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geocrust.inverse.location.arrivals import MODEL_ERROR

LEAST_SIGMA = 1e-3  # s
_NOTABLE_BIAS = 0.005


@dataclass(frozen=True, eq=False)
class TimeErrors:
    """The covariance of one event's arrival times. Pairs of numbers are for P and S.

        Cᵢⱼ = [(f σᵢ)² + (1 − s) mᵢ²] δᵢⱼ + s mᵢ mⱼ κᵢⱼ exp(−dᵢⱼ / L),    m² = a² + b² (T / T₀)^2γ

    σ is the pick's own error, m the model's, T the travel time and d the distance between two stations.
    Apart from C, all events share the error of a model that is wrong as a whole: the `bias`.

    Args:
        pick_factor: f.
        floor: a, s.
        growth: b, s.
        typical_time: T₀, s.
        power: γ.
        shared: s, from 0 to 1.
        between_waves: κ between a P and an S. Within a wave it is 1.
        length: L, km.
        bias: The parts by which the true P and S times are longer than the model's, and a delay (s) of every S.
        source: "learnt" from the residuals, "stated" by the user, or the "default".
    """

    pick_factor: tuple[float, float] = (1.0, 1.0)
    floor: tuple[float, float] = (MODEL_ERROR, MODEL_ERROR)
    growth: tuple[float, float] = (0.1, 0.1)
    typical_time: float = 10.0
    power: float = 1.0
    shared: float = 0.5
    between_waves: float = 0.5
    length: float = 20.0
    bias: tuple[float, float, float] = (0.0, 0.0, 0.0)
    source: str = "default"

    @classmethod
    def stated(cls, model_error: float) -> "TimeErrors":
        """One independent error (s) for every computed time."""
        return cls(floor=(model_error, model_error), growth=(0.0, 0.0), shared=0.0, source="stated")

    def model_sigma(self, wave: np.ndarray, time: np.ndarray) -> np.ndarray:
        """m, s, for waves (0 for P, 1 for S) and their travel times (s)."""
        grown = np.take(self.growth, wave) * (np.abs(time) / self.typical_time) ** self.power
        return np.sqrt(np.take(self.floor, wave) ** 2 + grown**2)

    def sigma(self, wave: np.ndarray, time: np.ndarray, pick_sigma: np.ndarray) -> np.ndarray:
        """√Cᵢᵢ, s."""
        return np.sqrt(
            (np.take(self.pick_factor, wave) * pick_sigma) ** 2 + self.model_sigma(wave, time) ** 2
        )

    def summary(self) -> dict[str, Any]:
        """Keys for `summary.json`."""
        numbers = {
            name: np.round(value, 5).tolist() for name, value in vars(self).items() if name != "source"
        }
        return {"errors": self.source, "time_errors": numbers}

    @staticmethod
    def labels() -> dict[str, str]:
        """Plain names of those keys, for `Result.labels`."""
        return {
            "time_errors": "Errors of the times",
            "pick_factor": "Factor on those of P and S picks",
            "floor": "The model's, for short P and S rays (s)",
            "growth": "What a typical P and S ray adds (s)",
            "typical_time": "Typical travel time (s)",
            "power": "Power of their growth with travel time",
            "shared": "Part that nearby rays share",
            "between_waves": "Correlation of P with S",
            "length": "Distance over which they are shared (km)",
            "bias": "Bias of P times, of S times, and delay of S",
        }

    def __str__(self) -> str:
        times = self.typical_time * np.array([0.3, 1.0, 3.0])
        p, s = (", ".join(f"{m:.2g}" for m in self.model_sigma(np.full(3, wave), times)) for wave in (0, 1))
        travel = ", ".join(np.format_float_positional(t, 2, fractional=False, trim="-") for t in times)
        factors = " and ".join(f"{factor:.2g}" for factor in self.pick_factor)
        found = (
            f"after {travel} s of travel, computed P times are off by {p} s and S times by {s} s; "
            f"rays to stations within about {self.length:.0f} km share {self.shared:.0%} of that variance; "
            f"the errors of P and S picks count {factors} times"
        )
        longer_p, longer_s, later_s = self.bias
        if max(abs(longer_p), abs(longer_s), abs(later_s) / self.typical_time) < _NOTABLE_BIAS:
            return found
        return (
            f"{found}; and throughout, observed times differ from the model's by {longer_p:+.1%} for P, "
            f"and by {longer_s:+.1%} {later_s:+.2f} s for S"
        )
