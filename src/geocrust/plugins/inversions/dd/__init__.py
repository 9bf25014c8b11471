"""Relocation from differential times."""

from typing import ClassVar

from pydantic import Field, PositiveFloat, PositiveInt

from geocrust import (
    Context,
    DifferentialInput,
    Inversion,
    ModelInput,
    PicksInput,
    Result,
    StationsInput,
    TableInput,
)


class DoubleDifference(Inversion):
    """Precise relative hypocentres from differential times (Waldhauser and Ellsworth, 2000)."""

    name: ClassVar[str] = "dd"

    picks: PicksInput
    """Events and their P and S picks. With --differential, a catalogue without picks will do."""
    stations: StationsInput
    """The stations."""
    model: ModelInput
    """A 1-D or 3-D model. A result folder brings its station delays."""
    differential: list[DifferentialInput] = Field(default_factory=list)
    """Differential times. Catalogue times among them take the place of the pairs that are formed from the picks."""
    events: PicksInput | None = None
    """Starting positions, in place of those of the picks."""
    delays: TableInput | None = None
    """Station delays: a table of station, delay_p and delay_s."""
    fill: ModelInput | None = None
    """What stands in where the model has no values: a model, or 'nearest'."""
    spacing: PositiveFloat | None = None
    """km between the nodes of the travel-time tables in a 3-D model. Default: by the size of the network."""
    flat: bool = False
    """Leave out the Earth's curvature."""
    neighbours: int = Field(10, ge=0, le=50)
    """The events, near and less near, with which each event's picks are paired. 0 forms no pairs."""
    max_separation: PositiveFloat = 10.0
    """The most km between two events whose picks are paired."""
    min_links: int = Field(6, ge=4)
    """The differential times that two events need to count as linked."""
    adjust_model: bool = True
    """Correct the velocities, by a factor that is smooth in depth, as far as the data demand it."""
    iterations: PositiveInt = 40
    """The most steps. It stops sooner when the events stop moving."""

    def run(self, context: Context) -> Result:
        from geocrust.plugins.inversions.dd.products import run_relocation

        return run_relocation(self, context)
