"""File formats: one module or small package each."""

from geocrust.core.runtime.registry import hookimpl, modules_in


@hookimpl
def geocrust_formats() -> list[str]:
    # geocrust's own files are the commonest input, and then no other format need be imported.
    return sorted(modules_in("geocrust.io"), key=lambda name: name != "geocrust.io.native")
