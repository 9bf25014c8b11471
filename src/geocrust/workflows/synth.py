"""Synthetic data of any kind."""

import pkgutil
from collections.abc import Callable
from typing import Any

from geocrust.core.runtime.errors import GeocrustError, unknown

_KINDS = ("picks", "rf", "dispersion")


def synth(kind: str, *arguments: Any, **options: Any) -> Any:
    """Make synthetic `picks`, receiver functions (`rf`) or `dispersion` curves, as `geocrust synth KIND` does."""
    return synth_command(kind)(*arguments, **options)


def synth_command(kind: str) -> Callable[..., Any]:
    if kind not in _KINDS:
        raise GeocrustError(unknown("kind of data", kind, _KINDS))
    return pkgutil.resolve_name(f"geocrust.workflows.synth_{kind}:synth_{kind}")
