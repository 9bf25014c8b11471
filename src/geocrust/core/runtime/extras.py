"""Libraries that only some formats need."""

import importlib
from pathlib import Path
from types import ModuleType

from geocrust.core.runtime.errors import GeocrustError


def gis_library(module: str, what: str, path: Path) -> ModuleType:
    """A module of rasterio or pyogrio, or an error that says how to get it. `what` is the file's format."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise GeocrustError(
            f"this is {what}, which needs {module.partition('.')[0]}. Install it: pip install 'geocrust[gis]'.",
            path,
        ) from None
