"""The minimum 1-D model: the procedure of Kissling and others (1994), as Rajh and others apply it."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from geocrust import (
    Context,
    Inversion,
    ModelInput,
    PathInput,
    Picks,
    PicksInput,
    Result,
    StationsInput,
    TableInput,
)

__all__ = ["Minimum1D"]


class Minimum1D(Inversion):
    """Find layer velocities, station delays and hypocentres together: the minimum 1-D model.

    Give --picks, --stations and --model, or an existing run of VELEST with --velest. The defaults resist
    outliers and run two stages, the first lightly damped.
    """

    name: ClassVar[str] = "min1d"

    picks: PicksInput | None = None
    """The arrival times. Events need no starting location."""
    stations: StationsInput | None = None
    """The stations."""
    model: list[ModelInput] = Field(default_factory=list)
    """One or more starting models. Each is averaged onto the first one's layers."""
    velest: PathInput | None = None
    """A velest.cmn, which gives the inputs and settings. Options given here win."""
    events: PicksInput | None = None
    """Starting hypocentres, in place of those that come with the picks."""
    delays: TableInput | None = None
    """Starting station delays. Default: the stations' own, or those of a result folder given as the model."""
    shots: PicksInput | None = None
    """Picks of shots, which join the inversion with their positions held."""

    phases: Literal["P", "S", "both"] = "both"
    """The waves to invert."""
    tops: list[float] = Field(default_factory=list)
    """The tops of the layers, km below sea level. Default: the first model's."""
    vpvs: Annotated[float, Field(ge=1.2)] = 1.73
    """Gives the starting Vs where a model has none."""
    pick_error: PositiveFloat = Picks.usual_error
    """The error of a pick of full weight, s. Picks that state a larger one weigh less."""
    s_weight: PositiveFloat = 0.5
    """The weight of an S pick's squared residual, beside 1 for a P pick of its class."""
    loss: Literal["robust", "l2"] = "robust"
    """Whether outliers lose their weight, or the fit is plain least squares."""
    max_distance: PositiveFloat | None = None
    """Leave out picks farther than this from their starting epicentre, km."""
    reference: str | None = None
    """The station whose P delay is held at zero. Default: one with many picks, near the middle."""
    fix_delays: bool = False
    """Hold every station delay at its starting value."""
    low_velocity_layers: bool = True
    """Whether a layer may be slower than the one above."""
    min_depth: float | None = None
    """The least depth of a hypocentre, km. Default: that of the highest station."""
    flat: bool = False
    """Ignore the Earth's curvature."""

    iterations: list[NonNegativeInt] = Field([10, 20], min_length=1)
    """The most iterations of each stage; there are as many stages as numbers."""
    every: list[PositiveInt] = Field([2, 1], min_length=1)
    """For each stage: velocities and delays move only in every n-th iteration."""
    velocity_damping: list[NonNegativeFloat] = Field([0.1, 1.0], min_length=1)
    """For each stage, the damping of velocities (VELEST's vthet)."""
    layer_damping: list[NonNegativeFloat] = Field(default_factory=list)
    """For each layer from the top, a factor whose square multiplies that damping (vdamp). Default: 1."""
    hypocentre_damping: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (0.01, 0.01, 0.01)
    """The damping of origin time, epicentre and depth."""
    delay_damping: NonNegativeFloat = 0.01
    """The damping of station delays."""
    prior: NonNegativeFloat = 0.5
    """How far Vp is expected to lie from its start, km/s. It steadies ill-sampled layers; 0 turns it off."""
    velocity_step: PositiveFloat = 0.2
    """The largest change of a velocity in one iteration, km/s."""
    depth_step: PositiveFloat = 5.0
    """The largest change of a depth in one joint step, km."""

    starts: Annotated[int, Field(ge=1, le=10_000)] = 1
    """The number of starts: the models given, then random variations of them."""
    cascade: bool | None = None
    """Invert P alone, then S alone, before both. Default: only if there are several starts."""
    catalogue: PicksInput | None = None
    """Picks of all events, relocated in the leading models to choose among them. Default: --picks."""
    tests: bool = False
    """Run the stability tests: high and low velocities, and shifted hypocentres."""
    blasts: PicksInput | None = None
    """Picks of blasts with known positions, to relocate in the final and the starting model."""
    compare: list[ModelInput] = Field(default_factory=list)
    """Other models to draw beside the result, averaged onto its layers."""

    def run(self, context: Context) -> Result:
        from geocrust.plugins.inversions.min1d.procedure import run

        return run(self, context.seed)
