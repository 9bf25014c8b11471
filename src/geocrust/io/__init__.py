"""File formats. Each is listed by address, so that it loads on its own."""

from geocrust.core.registry import hookimpl


@hookimpl
def geocrust_formats() -> list[str]:
    return [
        "geocrust.io.native:Native",
        "geocrust.io.nlloc:NonLinLoc",
        "geocrust.io.nlloc.observations:Observations",
        "geocrust.io.nlloc.sources:Sources",
        "geocrust.io.seiscrust:SeisCrust",
        "geocrust.io.vtk:Vtk",
        "geocrust.io.tables.format:Csv",
    ]
