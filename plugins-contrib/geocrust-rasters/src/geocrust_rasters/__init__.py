"""A format and an interpolator for geocrust. Each is imported only when its kind is asked for."""

import geocrust


@geocrust.hookimpl
def geocrust_formats() -> list[str]:
    return ["geocrust_rasters.esri:EsriAscii"]


@geocrust.hookimpl
def geocrust_interpolators() -> list[str]:
    return ["geocrust_rasters.sibson:NaturalNeighbour"]
