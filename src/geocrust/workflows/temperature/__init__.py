"""The crust's temperature, from the quartz transition and from Vs (Diaferia et al. 2019)."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from geocrust.core.data.ensemble import Ensemble
from geocrust.core.data.result import Result
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.model.regridding import nodes_over, on_grid
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import ModelInput, PathInput, RegionInput
from geocrust.core.runtime.reading import load, read
from geocrust.core.runtime.run import note
from geocrust.workflows.results import check_folder, save_result
from geocrust.workflows.temperature.columns import profile_under
from geocrust.workflows.temperature.quartz import Line
from geocrust.workflows.temperature.report import CAPTIONS, LABELS, findings_of
from geocrust.workflows.temperature.settings import Settings
from geocrust.workflows.temperature.site import at_site, at_stations
from geocrust.workflows.temperature.tables import SHIPPED, load_rock_table
from geocrust.workflows.temperature.volume import in_volume

_QUARTZ_PAPERS = [
    "Diaferia, G., Cammarano, F., Piana Agostinetti, N., Gao, C., Lekic, V., Molinari, I. and Boschi, L. (2019). "
    "Inferring crustal temperatures beneath Italy from joint inversion of receiver functions and surface waves. "
    "J. Geophys. Res. Solid Earth 124, 8771–8785.",
    "Shen, A. H., Bassett, W. A. and Chou, I. M. (1993). The alpha-beta quartz transition at high temperatures and "
    "pressures in a diamond-anvil cell by laser interferometry. Am. Mineral. 78, 694–698.",
]
_VS_PAPERS = [
    "Connolly, J. A. D. (2009). The geodynamic equation of state: what and how. Geochem. Geophys. Geosyst. 10.",
    "Holland, T. J. B. and Powell, R. (1998). An internally consistent thermodynamic data set for phases of "
    "petrological interest. J. Metamorph. Geol. 16, 309–343.",
    "Rudnick, R. L. and Gao, S. (2003). Composition of the continental crust. Treatise on Geochemistry 3, 1–64.",
    "Vitovtova, V. M., Shmonov, V. M. and Zharikov, A. V. (2014). The porosity trend and pore sizes of the rocks in "
    "the continental crust of the Earth. Izv. Phys. Solid Earth 50, 593–602.",
]


@command
def temperature(
    model: Medium | Ensemble | str | Path | None = None,
    *,
    output: PathInput | None = None,
    quartz_depth: Annotated[float, Field(gt=-9, le=100)] | None = None,
    quartz_sigma: NonNegativeFloat = 1.0,
    quartz_line: Line = "diaferia",
    density: Annotated[float, Field(ge=1, le=4)] | None = None,
    surface_temperature: Annotated[float, Field(ge=-90, le=100)] = 18.0,
    table: list[str | Path] | None = None,
    tolerance: PositiveFloat = 0.05,
    porosity: bool = True,
    moho: Annotated[float, Field(gt=0, le=800)] | None = None,
    at: tuple[float, float] | None = None,
    region: RegionInput | None = None,
    force: bool = False,
    max_misfit: PositiveFloat | None = None,
    vs_model: ModelInput | None = None,
) -> Result:
    """Estimate the crust's temperature, from the α–β quartz transition and from Vs.

    The transition gives `temperature` and `gradient`. Vs gives an interval and a status at each depth, and
    `vs_gradient`.

    Args:
        model: An rj-MCMC result, or a 1-D or 3-D model with Vs. With --quartz-depth it may be left out.
        output: The result folder.
        quartz_depth: The transition's depth, in km below sea level. Default: found in an rj-MCMC result.
        quartz_sigma: The error of --quartz-depth, in km.
        quartz_line: The straight line of Diaferia et al. (2019), or the parabola of Shen et al. (1993).
        density: The rock's mean density, in g/cm³. Default: the model's own densities.
        surface_temperature: °C.
        table: Perple_X .tab files, or upper, middle and lower. From the top down, they share the crust's
            thickness equally. Default: those three.
        tolerance: How far a table's Vs may be from the rock's, in km/s. The model's own error is added.
        porosity: Correct Vs for pores.
        moho: The crust's base, in km below sea level. Default: the model's.
        at: Take only the column under this point of a 3-D model.
        region: Take only this part of a 3-D model: west, east, south and north, in degrees.
        force: Write into a folder that is not empty.
        max_misfit: Leave out the stations of an rj-MCMC result whose χ² per datum is greater.
        vs_model: Take Vs under each station of an rj-MCMC result from this model, so that the two gradients
            are independent.
    """
    check_folder(output, force)
    if model is None and quartz_depth is None:
        raise GeocrustError("give an rj-MCMC result, a model with Vs, or --quartz-depth KM.")
    source = _load(model)
    if (at or region) and not isinstance(source, Model):
        raise GeocrustError("--at and --region are for 3-D models. Leave them out.")
    if (max_misfit or vs_model is not None) and not isinstance(source, Ensemble | dict):
        raise GeocrustError("--max-misfit and --vs-model are for rj-MCMC results. Leave them out.")
    if max_misfit and isinstance(source, Ensemble | dict):
        source = _well_fitted(source, max_misfit)
    other = None if vs_model is None else load(vs_model, Medium)
    assert other is None or isinstance(other, Model | Profile)
    tables = [] if source is None else [load_rock_table(name) for name in table or SHIPPED]
    settings = Settings(
        tables=tables,
        tolerance=tolerance,
        porosity=porosity,
        surface_temperature=surface_temperature,
        moho=moho,
        density=density,
        quartz_depth=quartz_depth,
        quartz_sigma=quartz_sigma,
        quartz_line=quartz_line,
    )
    if isinstance(source, dict):
        result = at_stations(source, settings, other)
    elif not isinstance(source, Model):
        result = at_site(source, settings, vs_model=other)
    elif not source.layers:
        raise GeocrustError("this grid has maps alone, and no Vs. Give a model with depths.")
    elif at:
        result = at_site(profile_under(source, *at), settings, from_top=True)
    elif quartz_depth is not None:
        raise GeocrustError("--quartz-depth holds at one place. Name it with --at LON LAT.")
    else:
        result = in_volume(_part(source, Region.of(region)) if region else source, settings)
    result.findings = findings_of(result.summary)
    result.captions = dict(CAPTIONS)
    result.labels = dict(LABELS)
    result.citations = _QUARTZ_PAPERS + (_VS_PAPERS if tables else [])
    return save_result(result, output)


def _load(model: object) -> Model | Profile | Ensemble | dict[str, Ensemble] | None:
    """The folder of an rj-MCMC run stands for its posterior, or for that of each of its stations."""
    if model is None or isinstance(model, Ensemble):
        return model
    if isinstance(model, str | Path):
        path = Path(model)
        if (path / "posterior.nc").is_file():
            return load(path / "posterior.nc", Ensemble)
        if path.is_dir() and (files := sorted(path.glob("*/posterior.nc"))):
            return {file.parent.name: load(file, Ensemble) for file in files}
        if path.suffix == ".nc" and isinstance(item := read(path), Ensemble | Model | Profile):
            return item
    return load(model, Medium)


def _well_fitted(source: Ensemble | dict[str, Ensemble], most: float) -> Ensemble | dict[str, Ensemble]:
    """Without the stations whose misfit is over `most`."""
    stations = source if isinstance(source, dict) else {source.station: source}
    misfits = [ensemble.misfit for ensemble in stations.values()]
    if not all(map(math.isfinite, misfits)):
        raise GeocrustError("--max-misfit needs each station's misfit. Give the whole folder of its run.")
    if min(misfits) > most:
        raise GeocrustError(
            f"no station's misfit is under --max-misfit {most:g}. The least is {min(misfits):.2f}."
        )
    if poor := [name for name, ensemble in stations.items() if ensemble.misfit > most]:
        note(f"Left out, with a misfit over {most:g}: {listing(poor)}.")
        return {name: ensemble for name, ensemble in stations.items() if name not in poor}
    return source


def _part(model: Model, region: Region) -> Model:
    if not model.grid.contains(*region.mesh()).any():
        raise GeocrustError(f"the region {region} lies outside the model, which covers {model.region}.")
    return replace(on_grid(model, nodes_over(model.grid, region)), area=region)
