"""Running an inversion plugin and saving what it gives."""

from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt

from geocrust.core.data.result import Result
from geocrust.core.plugin import Context, Inversion
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import PathInput
from geocrust.core.runtime.registry import create
from geocrust.workflows.results import check_folder, save_result


@command
def invert(
    method: str | Inversion | type[Inversion],
    *,
    output: PathInput | None = None,
    seed: NonNegativeInt = 0,
    force: bool = False,
    resume: bool = False,
    **options: Any,
) -> Result:
    """Run an inversion.

    Args:
        method: The inversion's name; in Python, also its class or an instance.
        output: The result folder.
        seed: Fixes the result, whatever --jobs is.
        force: Write into a folder that is not empty.
        resume: Go on from the checkpoints in the folder.
        options: The inversion's inputs and options.
    """
    inversion: Inversion = create(Inversion, method, options)
    if resume and output is None:
        raise GeocrustError("--resume needs the result folder to go on in. Give it with -o.")
    check_folder(output, force or resume)
    result = inversion.run(Context(seed, None if output is None else Path(output), resume))
    return save_result(result, output)
