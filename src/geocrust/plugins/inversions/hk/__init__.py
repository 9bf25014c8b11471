"""H–κ stacking."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, field_validator

from geocrust import Context, Inversion, ModelInput, Result, RfInput, RfReading, StationsInput


class Hk(RfReading, Inversion):
    """Crustal thickness and Vp/Vs from receiver functions, by H–κ stacking.

    The waveforms are fitted too, which solves sediments and checks the stack. The thickness is counted
    from the station, and the Moho from sea level.
    """

    name: ClassVar[str] = "hk"
    argument: ClassVar[str | None] = "rf"

    rf: list[RfInput] = Field(min_length=1)
    """Receiver functions of one station or many: SAC files, folders or tables."""
    vp: list[Annotated[float, Field(ge=2, le=7.6)]] = Field([6.3], min_length=1)
    """The mean Vp below any sediment, km/s. The errors span several; if none is given, they allow ± 0.15."""
    weights: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (0.55, 0.27, 0.18)
    """Of Ps, PpPs, and PpSs with PsPs."""
    thickness: tuple[float, float, float] = (8, 80, 0.1)
    """The thicknesses to try, km: from, to, step."""
    vpvs: tuple[float, float, float] = (1.6, 2.1, 0.01)
    """The ratios to try: from, to, step."""
    bootstrap: int = Field(500, ge=10, le=100_000)
    """The number of resamples."""
    sectors: list[float] = Field(default_factory=list)
    """Also stack sectors of back azimuth: their borders in degrees, or one number for so many equal ones."""
    subsample: bool = False
    """Also study how the errors depend on the number of traces."""
    stations: StationsInput | None = None
    """The stations' positions and elevations, in place of those in the files."""
    figures: NonNegativeInt = 12
    """Draw this many stations, from the first."""
    model: ModelInput | None = None
    """A model that gives each station's mean Vp, and the sediment from which its fit starts."""
    waveforms: bool = True
    """Fit the waveforms. Without that, the answer is the stack's, unchecked."""

    @field_validator("weights")
    @classmethod
    def _two_phases(cls, value: tuple[float, ...]) -> tuple[float, ...]:
        if sum(weight > 0 for weight in value) < 2:
            raise ValueError("one phase cannot fix both thickness and Vp/Vs. Give weight to at least two.")
        return value

    @field_validator("thickness", "vpvs")
    @classmethod
    def _axis(cls, value: tuple[float, float, float], about: Any) -> tuple[float, float, float]:
        first, last, step = value
        least, most = (0, 300) if about.field_name == "thickness" else (1, 10)
        if not (least < first < last <= most and step > 0 and 4 <= (last - first) / step <= 10_000):
            raise ValueError(
                f"give from, to and step, above {least} and up to {most}, for 4 to 10,000 steps."
            )
        return value

    @field_validator("sectors")
    @classmethod
    def _borders(cls, value: list[float]) -> list[float]:
        if len(value) != 1:
            return sorted({border % 360 for border in value})
        if value[0] % 1 or not 2 <= value[0] <= 72:
            raise ValueError("give two or more borders in degrees, or a number of sectors from 2 to 72.")
        return [360 * k / value[0] for k in range(int(value[0]))]

    def run(self, context: Context) -> Result:
        from geocrust.plugins.inversions.hk.network import run_network

        return run_network(self, context.seed)
