"""The built-in methods. They join through the same hooks as a third party's."""

import pkgutil

from geocrust import hookimpl


def _modules_in(kind: str) -> list[str]:
    """The address of each method, so that each loads, or fails, on its own."""
    package = pkgutil.resolve_name(f"{__name__}.{kind}")
    return [module.name for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}.")]


@hookimpl
def geocrust_interpolators() -> list[str]:
    return _modules_in("interpolators")


@hookimpl
def geocrust_relations() -> list[str]:
    return _modules_in("relations")


@hookimpl
def geocrust_inversions() -> list[str]:
    return _modules_in("inversions")
