"""Waveform inversion of receiver functions for Vs in fixed layers."""

from typing import ClassVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from geocrust import Context, Inversion, ModelInput, Result, RfInput, RfReading


class Rf1d(RfReading, Inversion):
    """Vs in fixed layers under one station, by fitting its receiver function.

    Many models fit one trace. This gives one near the start; rjmcmc shows their range.
    """

    name: ClassVar[str] = "rf1d"

    rf: list[RfInput] = Field(min_length=1)
    """One station's receiver functions: SAC files, a folder or a table. Several are combined."""
    model: ModelInput | None = None
    """The start: the folder that 'invert hk' wrote, or any model. Default: an H–κ stack of the trace."""
    spacing: float = Field(2.0, ge=0.05)
    """The thickest layer, km. The start's interfaces are kept."""
    bottom: PositiveFloat | None = None
    """Where the half-space starts, km below sea level. Default: 15 km under the start's Moho, or at 60."""
    window: tuple[float, float] = (-3, 30)
    """The times to fit, in seconds after P."""
    damping: PositiveFloat = 0.2
    """How firmly Vs is held to the start."""
    smoothing: NonNegativeFloat = 0.2
    """How firmly the change from the start is kept smooth."""
    iterations: NonNegativeInt = 30
    """The most iterations."""

    def run(self, context: Context) -> Result:
        from geocrust.plugins.inversions.rf1d.fitting import run_inversion

        return run_inversion(self, context.seed)
