"""The crust's temperature, from the quartz transition and from Vs (Diaferia et al. 2019)."""

import json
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
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import PathInput, RegionInput
from geocrust.core.runtime.reading import load, read
from geocrust.core.runtime.run import warn
from geocrust.workflows.results import check_folder, save_result
from geocrust.workflows.temperature.columns import profile_under
from geocrust.workflows.temperature.quartz import Line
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
    """
    check_folder(output, force)
    if model is None and quartz_depth is None:
        raise GeocrustError("give an rj-MCMC result, a model with Vs, or --quartz-depth KM.")
    source = _load(model)
    if (at or region) and not isinstance(source, Model):
        raise GeocrustError("--at and --region are for 3-D models. Leave them out.")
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
        result = at_stations(source, settings)
    elif not isinstance(source, Model):
        result = at_site(source, settings)
    elif not source.layers:
        raise GeocrustError("this grid has maps alone, and no Vs. Give a model with depths.")
    elif at:
        result = at_site(profile_under(source, *at), settings, from_top=True)
    elif quartz_depth is not None:
        raise GeocrustError("--quartz-depth holds at one place. Name it with --at LON LAT.")
    else:
        result = in_volume(_part(source, Region.of(region)) if region else source, settings)
    result.citations = _QUARTZ_PAPERS + (_VS_PAPERS if tables else [])
    return save_result(result, output)


def _load(model: object) -> Model | Profile | Ensemble | dict[str, Ensemble] | None:
    """The folder of an rj-MCMC run stands for its posterior, or for that of each of its stations."""
    if model is None or isinstance(model, Ensemble):
        return model
    if isinstance(model, str | Path):
        path = Path(model)
        if (path / "posterior.nc").is_file():
            return _posterior(path / "posterior.nc")
        if path.is_dir() and (files := sorted(path.glob("*/posterior.nc"))):
            return {file.parent.name: _posterior(file) for file in files}
        if path.suffix == ".nc" and isinstance(item := read(path), Ensemble | Model | Profile):
            return item
    return load(model, Medium)


def _posterior(path: Path) -> Ensemble:
    """The draws in a run's folder, with a warning if its summary says that they have not converged."""
    try:
        converged = json.loads(path.with_name("summary.json").read_bytes())["converged"]
    except (OSError, ValueError, LookupError, TypeError):
        converged = True
    if not converged:
        warn(f"the chains in {path.parent} have not converged, so do not use these temperatures.")
    return load(path, Ensemble)


def _part(model: Model, region: Region) -> Model:
    if not model.grid.contains(*region.mesh()).any():
        raise GeocrustError(f"the region {region} lies outside the model, which covers {model.region}.")
    return replace(on_grid(model, nodes_over(model.grid, region)), area=region)
