"""Transdimensional joint inversion of receiver functions and surface-wave dispersion."""

from typing import Annotated, Any, ClassVar, TypeAlias

from pydantic import Field, PositiveFloat, PositiveInt, ValidationInfo, field_validator

from geocrust import (
    Context,
    DispersionInput,
    Inversion,
    Result,
    RfInput,
    RfReading,
    StationsInput,
)

_Choice: TypeAlias = list[Annotated[float | str, Field(union_mode="left_to_right")]]
_POSSIBLE = {
    "vs": (0.05, 7),
    "vpvs": (1.2, 10),
    "density": (0.9, 6),
    "noise": (1e-3, 1e3),
    "layers": (1, 100),
}


class Rjmcmc(RfReading, Inversion):
    """Layers under a station, from receiver functions and dispersion, by reversible-jump MCMC.

    The number of layers, their depths, Vs, Vp/Vs and density are unknown (Diaferia et al. 2019). Tempered
    chains run until they agree.
    """

    name: ClassVar[str] = "rjmcmc"

    rf: list[RfInput] = Field(default_factory=list)
    """Receiver functions: tables, SAC files or folders, of one station or many."""
    dispersion: list[DispersionInput] = Field(default_factory=list)
    """Dispersion curves or maps: tables or SURF96 files."""
    slowness: list[float] = Field(default_factory=list)  # type: ignore[assignment]
    """The ray parameter in s/km, in place of the files' own: one, or one for each --rf."""
    gauss: list[PositiveFloat] = Field(default_factory=list)  # type: ignore[assignment]
    """The a of the Gaussian exp(−ω²/4a²), for files that state none: one, or one for each --rf."""
    stations: StationsInput | None = None
    """The stations' positions and elevations, in place of the data's own."""
    at: tuple[float, Annotated[float, Field(ge=-90, le=90)]] | None = None
    """The position of a single station."""
    window: tuple[float, float] = (-5, 35)
    """The part of each receiver function to fit, s after P."""
    periods: tuple[PositiveFloat, PositiveFloat] | None = None
    """The shortest and longest period to fit, s. Default: up to 120 s, or less with a shallow --max-depth."""
    layers: list[int] = Field([2, 20])
    """The fewest and the most layers, the half-space included; or one fixed number."""
    max_depth: float = Field(75, gt=0, le=700)
    """The greatest depth of an interface, km below the station."""
    vs: tuple[float, float] = (1.5, 4.7)
    """The range of Vs, km/s."""
    vpvs: _Choice = Field([1.6, 2.1])
    """The range of Vp/Vs; or one fixed value; or a relation that gives Vp from Vs."""
    density: _Choice = Field([2.0, 3.4])
    """The range of density, g/cm³; or one fixed value; or a relation that gives it from Vp."""
    noise: list[float] = Field([1, 10])
    """The range of the sampled factor on each data set's errors; or one fixed value."""
    plausible: bool = True
    """Refuse Vp over 8.5 km/s, Vs over 5 km/s, and a top layer faster or denser than the half-space."""
    mantle_vs: PositiveFloat = 4.0
    """The least mean Vs in the 10 km below a Moho, km/s."""
    prior_only: bool = False
    """Switch the likelihood off, to see the prior."""
    chains: PositiveInt = Field(4, le=1000)
    """Independent chains."""
    replicas: PositiveInt = Field(8, le=100)
    """Tempered replicas in each chain."""
    iterations: int | None = Field(None, ge=20)
    """Rounds in which every replica steps; half are burn-in. Default: as many as convergence takes."""
    max_time: PositiveFloat | None = None
    """Stop sampling after this many seconds, and give the result so far. --resume goes on from there."""
    theory_error: float | None = Field(None, ge=0, le=20)
    """What layers cannot explain of a phase velocity, in per cent. Default: 0.5, or 0 with a fixed --noise."""
    rf_theory_error: float | None = Field(None, ge=0, le=200)
    """What layers cannot explain of an arrival's amplitude, in per cent. Default: 20, or 0 with a fixed --noise."""
    anisotropy: float = Field(4, ge=0, le=20)
    """How far Vsh, which Love waves feel, may be from Vs: a standard deviation, in per cent."""
    deep_mantle: float = Field(4, ge=0, le=20)
    """How far Vs beneath --max-depth may stray from the half-space's, in per cent. With 0 that goes on for ever."""
    spherical: bool = True
    """Allow for the Earth's curvature in the dispersion."""
    attenuation: bool = True
    """Allow for the slowing of long periods by the Q of PREM. The result holds at 1 s."""
    water: float | None = Field(None, ge=0, le=11)
    """The depth of water above the station, km. Default: its depth, if it is over 450 m below sea level."""

    @field_validator("slowness")
    @classmethod
    def _possible(cls, value: Any) -> Any:
        return [RfReading._possible(slowness) for slowness in value]

    @field_validator(*_POSSIBLE)
    @classmethod
    def _range(cls, value: Any, info: ValidationInfo) -> Any:
        least, most = _POSSIBLE[str(info.field_name)]
        if len(value) == 1 and isinstance(value[0], str):  # a relation
            return value
        if len(value) not in (1, 2) or any(isinstance(item, str) for item in value):
            raise ValueError("give the least and the greatest value, or one value.")
        if not least <= value[0] <= value[-1] <= most:
            raise ValueError(f"give values from {least:g} to {most:g}, the least first.")
        return value

    @field_validator("vs", "window", "periods")
    @classmethod
    def _rising(cls, value: tuple[float, float] | None) -> tuple[float, float] | None:
        if value is not None and not value[0] < value[1]:
            raise ValueError("the first value must be below the second.")
        return value

    def run(self, context: Context) -> Result:
        from geocrust.plugins.inversions.rjmcmc.products import result_of
        from geocrust.plugins.inversions.rjmcmc.sampling import sample
        from geocrust.plugins.inversions.rjmcmc.sites import load_sites

        sites = load_sites(self, context.seed)
        return result_of(sample(sites, self, context), self, several=len(sites) > 1)
