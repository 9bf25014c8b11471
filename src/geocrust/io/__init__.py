"""File formats: one module or small package each."""

from geocrust.core.runtime.registry import hookimpl, modules_in


@hookimpl
def geocrust_formats() -> list[str]:
    return modules_in("geocrust.io")
