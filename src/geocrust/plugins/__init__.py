"""The built-in methods. Each is listed by address, so that it loads on its own."""

from geocrust.core.registry import hookimpl


@hookimpl
def geocrust_interpolators() -> list[str]:
    return [
        "geocrust.plugins.interpolators.kriging:Kriging",
        "geocrust.plugins.interpolators.simple:Linear",
        "geocrust.plugins.interpolators.simple:Nearest",
        "geocrust.plugins.interpolators.simple:InverseDistance",
        "geocrust.plugins.interpolators.simple:Spline",
    ]


@hookimpl
def geocrust_relations() -> list[str]:
    return [
        "geocrust.plugins.relations.empirical:Brocher2005",
        "geocrust.plugins.relations.empirical:NafeDrake",
        "geocrust.plugins.relations.empirical:Gardner",
        "geocrust.plugins.relations.empirical:ChristensenMooney",
        "geocrust.plugins.relations.empirical:Godfrey",
        "geocrust.plugins.relations.empirical:Mudline",
        "geocrust.plugins.relations.empirical:Mafic",
        "geocrust.plugins.relations.empirical:Attenuation",
        "geocrust.plugins.relations.empirical:FixedRatio",
        "geocrust.plugins.relations.depth_laws:Neogene",
        "geocrust.plugins.relations.depth_laws:Quaternary",
        "geocrust.plugins.relations.depth_laws:OlderCenozoic",
        "geocrust.plugins.relations.depth_laws:LaHonda",
        "geocrust.plugins.relations.depth_laws:GreatValley",
        "geocrust.plugins.relations.depth_laws:Franciscan",
        "geocrust.plugins.relations.depth_laws:Granite",
    ]


@hookimpl
def geocrust_inversions() -> list[str]:
    return []
