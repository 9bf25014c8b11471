"""What the steps of `rf` share."""

from typing import NamedTuple


class Settings(NamedTuple):
    """The options of `rf` that decide what becomes of a record."""

    distance: tuple[float, float]
    min_magnitude: float
    min_snr: float
    window: tuple[float, float]
    band: tuple[float, float]
    response: str
    simulate: float
    sensor: tuple[float, float] | None
    rotation: str
    deconvolution: str
    gauss: float
    spikes: int
    damping: float
    min_fit: float
    quality_control: bool
    reference: float
    piercing_depth: float
    seed: int
    orient: bool
    turn: float | None


class Skipped(Exception):
    """A record that is not used: a `reason` that many may share, and the `detail` of this one."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail
