"""The built-in methods. They join through the same hooks as a third party's."""

from geocrust.core.registry import hookimpl, modules_in


@hookimpl
def geocrust_interpolators() -> list[str]:
    return modules_in("geocrust.plugins.interpolators")


@hookimpl
def geocrust_relations() -> list[str]:
    return modules_in("geocrust.plugins.relations")


@hookimpl
def geocrust_inversions() -> list[str]:
    return modules_in("geocrust.plugins.inversions")
