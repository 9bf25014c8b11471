"""Looking into files, models and the installation."""

from pathlib import Path
from typing import Any

from geocrust.core.runtime.accounting import describe_reading
from geocrust.core.runtime.command import command
from geocrust.core.runtime.inputs import PathInput
from geocrust.core.runtime.output import plain
from geocrust.core.runtime.reading import detect, read
from geocrust.core.runtime.registry import KINDS, registry


@command
def info(file: PathInput) -> dict[str, Any]:
    """Say what a file holds, and how it was understood.

    Args:
        file: A file or folder in any readable format.
    """
    name = detect(file)
    item = read(Path(file), format=name)
    return dict(plain({"kind": item.kind, "format": name, **item.describe(), **describe_reading(file)}))


@command
def list_plugins() -> list[dict[str, str]]:
    """List the installed interpolators, inversions, relations and formats."""
    return [
        {
            "name": name,
            "kind": kind.kind,
            "package": registry().package_of(plugin),
            "summary": plugin.summary(),
        }
        for kind in KINDS
        for name, plugin in sorted(registry().all(kind).items())
    ]
