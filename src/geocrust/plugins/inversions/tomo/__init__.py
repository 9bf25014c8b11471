"""Local earthquake tomography."""

from typing import Annotated, ClassVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from geocrust import (
    Context,
    DifferentialInput,
    Inversion,
    ModelInput,
    PicksInput,
    RegionInput,
    Result,
    StationsInput,
    TableInput,
)

_SlownessSigma = Annotated[float, Field(ge=0, le=1)]


class Tomo(Inversion):
    """3-D P and S velocities, hypocentres and station delays from local earthquakes (Papazachos, 1998)."""

    name: ClassVar[str] = "tomo"

    picks: PicksInput
    """Events and their P and S picks."""
    stations: StationsInput
    """The stations."""
    model: ModelInput
    """The starting model, 1-D or 3-D. A result folder brings its hypocentres and delays."""
    events: PicksInput | None = None
    """Starting hypocentres, in place of those of the picks or the model's folder."""
    delays: TableInput | None = None
    """Starting station delays: a table of station, delay_p and delay_s."""
    fill: ModelInput | None = None
    """What stands in where the starting model has no values: a model, or 'nearest'."""
    region: RegionInput | None = None
    """Stations and events outside it are left out. Default: around the network and its events."""
    depths: tuple[float, float] | None = None
    """km. Default: from the highest station to below the deepest ray."""
    spacing: PositiveFloat | None = None
    """km between nodes, horizontally. Default: from the stations' spacing and the rays' lengths."""
    vertical_spacing: PositiveFloat | None = None
    """km between nodes in depth. Default: from the depth range."""
    ray_spacing: PositiveFloat | None = None
    """km between the nodes of the travel-time tables, horizontally. Default: from a third of --spacing to all of it."""
    interfaces: bool = True
    """Keep the starting model's interfaces sharp and fixed. If not, it is first averaged onto the nodes."""
    flat: bool = False
    """Leave out the Earth's curvature."""
    iterations: PositiveInt = 3
    """The most times that rays are traced and the system is solved."""
    lsqr_steps: PositiveInt = 100
    """The most LSQR steps in an iteration. It stops sooner when it gains little."""
    damping: PositiveFloat = 1.0
    """λ. At 1, the errors of the picks and the priors are taken at their word."""
    smoothing: tuple[NonNegativeFloat, NonNegativeFloat] | None = None
    """The horizontal and the vertical radius, km. Default: two nodes each."""
    column_scaling: bool = True
    """Even out the effect of ray density on the size of anomalies."""
    pick_error: Annotated[list[PositiveFloat], Field(min_length=1, max_length=2)] | None = None
    """The error of a typical pick, s: one for both waves, or P and S. Default: the spread of the starting residuals."""
    slowness_sigma: tuple[_SlownessSigma, _SlownessSigma] = (0.02, 0.035)
    """The prior error of P and S slowness, s/km."""
    delay_sigma: NonNegativeFloat = 0.5
    """The prior error of a station delay, s; 0 holds the delays."""
    cutoff: PositiveFloat | None = None
    """The residual at which a pick's weight is halved, s. Default: ten times its wave's --pick-error."""
    holdout: float = Field(0.0, ge=0, le=0.5)
    """The fraction of the picks to keep out of the inversion, and to score it on."""
    sweep: list[PositiveFloat] = Field(default_factory=list)
    """Dampings to invert with as well, for a trade-off curve."""
    test: list[ModelInput] = Field(default_factory=list)
    """Resolution tests to run, with noise, on the same events and stations: checkerboard,
    boxcar, spike, or a model of your own with vp and vs, or dvp and dvs in per cent."""
    test_size: tuple[PositiveFloat, PositiveFloat] | None = None
    """The width and the height of a test's blocks, km. Default: four nodes."""
    test_amplitude: float = Field(5.0, gt=0, le=25)
    """The size of a test's anomalies, per cent of velocity."""
    min_hits: PositiveInt = 30
    """A node counts as resolved if so many rays pass through its cells."""
    moho_range: tuple[PositiveFloat, PositiveFloat] = (7.1, 7.4)
    """The range of Vp that marks the Moho, km/s."""
    differential: list[DifferentialInput] = Field(default_factory=list)
    """Differential times, which sharpen the model among the events."""
    choose: bool = False
    """Choose the damping and the smoothing by held-out picks, starting from those given. It takes five to ten runs."""
    draws: NonNegativeInt = 24
    """The trial inversions from which the model's errors come. 0 gives no errors."""

    @field_validator("depths", "moho_range")
    @classmethod
    def _rising(cls, pair: tuple[float, float] | None) -> tuple[float, float] | None:
        if pair is not None and pair[0] >= pair[1]:
            raise ValueError("give the smaller number first.")
        return pair

    def run(self, context: Context) -> Result:
        from geocrust.plugins.inversions.tomo.products import run_tomography

        return run_tomography(self, context)
