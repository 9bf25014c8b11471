"""What the steps of `ccp` share."""

from typing import NamedTuple


class Settings(NamedTuple):
    """The options of `ccp` that decide the image."""

    region: tuple[float, float, float, float] | None
    spacing: float | None
    depths: tuple[float, float, float]
    width: float
    moho: tuple[float, float]
    min_hits: int
    vpvs_sigma: float
    bootstrap: int
    keep_reverberations: bool
    start: tuple[float, float] | None
    end: tuple[float, float] | None
    seed: int
