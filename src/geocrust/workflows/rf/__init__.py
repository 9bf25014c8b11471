"""Receiver functions from records."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from geocrust.core.data.result import Result
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.foreign import ForeignObject
from geocrust.core.runtime.inputs import PathInput, PicksInput, StationsInput
from geocrust.workflows.results import check_folder
from geocrust.workflows.rf.settings import Settings


@command
def rf(
    waveforms: list[PathInput | ForeignObject] | PathInput | ForeignObject,
    *,
    events: PicksInput | None = None,
    stations: StationsInput | None = None,
    output: PathInput,
    distance: tuple[NonNegativeFloat, PositiveFloat] = (30, 90),
    min_magnitude: float = 5.5,
    min_snr: NonNegativeFloat = 1.5,
    window: tuple[float, float] = (-10, 90),
    band: tuple[PositiveFloat, PositiveFloat] = (0.05, 2),
    response: Literal["velocity", "displacement", "none"] = "velocity",
    simulate: PositiveFloat = 15,
    sensor: tuple[PositiveFloat, PositiveFloat] | None = None,
    rotation: Literal["zrt", "lqt"] = "zrt",
    deconvolution: Literal["iterative", "water-level", "least-squares"] = "iterative",
    gauss: Annotated[float, Field(gt=0, le=100)] = 2.0,
    spikes: PositiveInt = 400,
    damping: Annotated[float, Field(gt=0, le=1)] = 0.01,
    min_fit: Annotated[float, Field(ge=0, le=100)] = 50,
    quality_control: bool = True,
    reference: Annotated[float, Field(ge=25, le=95)] = 67,
    piercing_depth: Annotated[float, Field(gt=0, le=800)] = 35,
    figures: NonNegativeInt = 12,
    seed: NonNegativeInt = 0,
    force: bool = False,
    orient: bool = True,
    turn: Annotated[float, Field(ge=-360, le=360)] | None = None,
) -> Result:
    """Compute P receiver functions from three-component records of distant earthquakes.

    Each station gets a folder of SAC files, with their stack and harmonics. records.csv says what was kept,
    and why the rest was not; orientations.csv, how each sensor points.

    Args:
        waveforms: Files or folders of records, in any format that ObsPy reads; or ObsPy streams.
        events: The earthquakes. Default: those in the SAC headers.
        stations: StationXML (a file or a folder), or any list of stations. Default: the SAC headers.
        output: The result folder.
        distance: The nearest and the farthest earthquake to use, in degrees.
        min_magnitude: The smallest earthquake to use. One without a magnitude is used.
        min_snr: The least ratio of the vertical RMS around P to that before it.
        window: The part of each record to use, in seconds after P.
        band: The corners of the band-pass, in Hz.
        response: The ground motion to restore, where the stations have responses.
        simulate: The period, in s, of the seismometer that a short-period sensor is made to act as.
        sensor: The period (s) and damping of short-period sensors that have no response.
        rotation: To radial and vertical, or to the axes of the P ray.
        deconvolution: The method.
        gauss: The a of the Gaussian exp(−ω²/4a²).
        spikes: The most spikes that the iterative method adds.
        damping: The water level, or the damping of least squares, as a share of the source's power.
        min_fit: The least share, in %, of the radial record that its receiver function must explain.
        quality_control: Reject receiver functions that fit badly, start wrongly or are unlike the others.
        reference: The distance, in degrees, to which stacks are moved out.
        piercing_depth: The depth of the piercing points, in km below the station.
        figures: Draw this many stations, from the first.
        seed: Fixes the bootstrap errors.
        force: Write into a folder that is not empty, in place of its receiver functions.
        orient: Correct a sensor that its P waves clearly show to be turned, reversed or swapped.
        turn: Take every sensor as turned by so many degrees, clockwise from what the metadata say.
    """
    given = locals()
    settings = Settings(**{name: given[name] for name in Settings._fields})
    if distance[0] >= distance[1] or band[0] >= band[1]:
        raise GeocrustError("--distance and --band each take the lower limit, then the upper.")
    if not (-300 <= window[0] <= -5 and 15 <= window[1] <= 1000):
        raise GeocrustError("--window must start 5 to 300 s before P and end 15 to 1,000 s after it: -10 90.")
    check_folder(output, force)
    from geocrust.workflows.rf.network import run_network

    sources = waveforms if isinstance(waveforms, list) else [waveforms]
    return run_network(sources, events, stations, settings, Path(output), figures)
