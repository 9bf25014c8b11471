"""Build, invert for and exchange seismic models of the Earth's crust.

The names here are the public API; every submodule but `geocrust.testing` is private. Each name is imported
when it is first used, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import Any

from geocrust._version import __version__ as __version__

_HOMES = {
    # Commands
    "build": "workflows.recipe",
    "compare": "workflows.compare",
    "locate": "workflows.locate",
    "rf": "workflows.rf",
    "select": "workflows.select",
    "synth": "workflows.synth",
    "temperature": "workflows.temperature",
    "traveltime": "workflows.traveltime",
    "demo": "workflows.demo",
    "derive": "workflows.relations",
    "export": "workflows.export",
    "info": "workflows.inspect",
    "interpolate": "workflows.interpolate",
    "invert": "workflows.invert",
    "list_plugins": "workflows.inspect",
    "plot": "workflows.plot",
    "sample": "workflows.inspect",
    "view": "workflows.plot",
    # Data
    "Dispersion": "core.dispersion",
    "Ensemble": "core.ensemble",
    "Field": "core.model",
    "Grid": "core.grid",
    "Layer": "core.model",
    "Medium": "core.medium",
    "Model": "core.model",
    "Picks": "core.picks",
    "Points": "core.points",
    "Profile": "core.profile",
    "Projection": "core.projection",
    "ReceiverFunctions": "core.receiver_functions",
    "Region": "core.projection",
    "Result": "core.result",
    "Stations": "core.points",
    "read": "core.reading",
    "GeocrustError": "core.errors",
    "GeocrustWarning": "core.errors",
    # For plugin authors
    "Context": "core.plugin",
    "Estimate": "core.plugin",
    "Export": "core.plugin",
    "Fit": "core.plugin",
    "Format": "core.plugin",
    "Interpolator": "core.plugin",
    "Inversion": "core.plugin",
    "Law": "core.plugin",
    "Probe": "core.text",
    "Readback": "core.plugin",
    "Relation": "core.plugin",
    "Samples": "core.plugin",
    "hookimpl": "core.registry",
    "warn": "core.run",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geocrust' has no attribute '{name}'")
    return getattr(import_module(f"geocrust.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
