"""Common-conversion-point stacking of receiver functions."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from geocrust.core.data.receiver_functions import Flavour, RfReading
from geocrust.core.data.result import Result
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput, RegionInput, RfInput, StationsInput
from geocrust.workflows.ccp.settings import Settings
from geocrust.workflows.results import check_folder, save_result


@command
def ccp(
    rf: list[RfInput] | RfInput,
    *,
    model: ModelInput,
    output: PathInput | None = None,
    stations: StationsInput | None = None,
    region: RegionInput | None = None,
    spacing: PositiveFloat | None = None,
    depths: tuple[float, float, PositiveFloat] = (0, 100, 0.5),
    width: NonNegativeFloat = 0,
    moho: tuple[float, float] = (10, 80),
    min_hits: PositiveInt = 5,
    vpvs_sigma: NonNegativeFloat = 0.04,
    bootstrap: Annotated[int, Field(ge=10, le=2000)] = 100,
    keep_reverberations: bool = False,
    start: tuple[float, float] | None = None,
    end: tuple[float, float] | None = None,
    fill: ModelInput | None = None,
    slowness: float | None = None,
    gauss: float | None = None,
    onset: float | str | None = None,
    normalisation: Literal["area", "peak"] | None = None,
    flavour: Flavour | None = None,
    slowness_header: str | None = None,
    seed: NonNegativeInt = 0,
    force: bool = False,
) -> Result:
    """Image interfaces by stacking receiver functions at their common conversion points, and pick the Moho.

    model.nc holds the amplitude, its error and the hits. moho.csv is a source for a recipe.

    Args:
        rf: The receiver functions of any number of stations: files, folders or tables.
        model: A 1-D or 3-D model with Vp and Vs, through which times become depths.
        output: The result folder.
        stations: The stations' positions and elevations, in place of those in the files.
        region: West, east, south and north. Default: as far as the rays reach.
        spacing: Between the volume's columns, km. Default: 5, or more for a network over 750 km across.
        depths: Of the volume, km below sea level: from, to, step.
        width: The least radius, km, over which a conversion counts, where its Fresnel zone is smaller.
        moho: The shallowest and the deepest Moho to pick, km below sea level.
        min_hits: The fewest traces behind a pick.
        vpvs_sigma: The doubt about the crust's Vp/Vs in the model, which the picks' errors include.
        bootstrap: The number of resamples.
        keep_reverberations: Leave in the traces the ringing that the model's sediment predicts.
        start: The first end of the section that is drawn: lon and lat. Default: along the network's long axis.
        end: Its other end.
        fill: A model, or "nearest", for stations outside a 3-D model.
        slowness: The ray parameter in s/km, in place of the files' own.
        gauss: The a of the Gaussian exp(−ω²/4a²), in place of the files' own. Where they have several, it chooses.
        onset: Where the direct P is: a time on the file's own axis, or a SAC header such as a or t0.
        normalisation: Whether the Gaussian pulse has unit area or unit peak. Default: as the files' program writes it.
        flavour: The program that wrote the SAC files. Default: recognised by their headers.
        slowness_header: The SAC header with the ray parameter, and its unit if that is not s/km: user3:s/deg.
        seed: Fixes the resamples.
        force: Write into a folder that is not empty.
    """
    given = locals()
    reading = RfReading.checked({name: given[name] for name in RfReading.model_fields})
    settings = Settings(**{name: given[name] for name in Settings._fields})
    if not (-10 <= depths[0] < depths[1] <= 1000 and 2 <= (depths[1] - depths[0]) / depths[2] <= 5000):
        raise GeocrustError("--depths takes from, to and step, within −10 to 1,000 km, for 2 to 5,000 steps.")
    if not -5 <= moho[0] < moho[1] - 2 <= 150:
        raise GeocrustError("--moho takes the shallowest depth, then the deepest, in km: 10 80.")
    if (start is None) != (end is None):
        raise GeocrustError("a section needs both --start and --end.")
    check_folder(output, force)
    from geocrust.workflows.ccp.imaging import image
    from geocrust.workflows.ccp.network import covering_model, load_network

    network = load_network(rf if isinstance(rf, list) else [rf], reading, stations)
    return save_result(image(network, covering_model(model, network, settings, fill), settings), output)
