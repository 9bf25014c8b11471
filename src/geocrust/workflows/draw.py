"""Drawing models from a model's uncertainty."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveInt

from geocrust.core.data.ensemble import Ensemble
from geocrust.core.model.medium import Medium
from geocrust.core.plugin import Format
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.inputs import ModelInput, PathInput
from geocrust.core.runtime.output import staged
from geocrust.core.runtime.reading import detect, load, read
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.run import current_run, note
from geocrust.workflows.export import save
from geocrust.workflows.results import check_folder


@command
def draw(
    model: ModelInput | Ensemble,
    *,
    count: PositiveInt = 1,
    seed: Annotated[int, Field(ge=0)] = 0,
    output: PathInput | None = None,
    force: bool = False,
) -> list[Medium] | list[Path]:
    """Draw models that are as likely as the data allow.

    Each is an ordinary model, ready for any export. What is computed from them scatters as much as the
    model's errors make it. In Python, gives the models; or, with an output, their files.

    Args:
        model: A built model, the result of min1d or tomo, or a station's rj-MCMC ensemble.
        count: How many to draw.
        seed: Fixes the draws. A larger count starts with the same ones.
        output: The folder for draw-001.nc, draw-002.nc and so on.
        force: Write into a folder that is not empty, in place of the draws that it holds.
    """
    check_folder(output, force)
    source = _source(model)
    seeds = np.random.SeedSequence(seed).generate_state(count).tolist()

    def one(own_seed: int) -> Medium:
        found = source.draw(seed=own_seed)
        return replace(found, attrs={**found.attrs, "draw_seed": own_seed})

    first = one(seeds[0])  # alone, since it prepares what the others share
    others = parallel_map(one, seeds[1:], label="Drawing")
    if output is None:
        return [first, *others]
    names = [f"draw-{number:0{max(len(str(count)), 3)}}.nc" for number in range(1, count + 1)]
    with staged(output) as folder:
        save(first, folder / names[0])
        for name, found in zip(names[1:], others, strict=True):
            save(found, folder / name)
    _remove_other_draws(Path(output), names)
    note(f"Wrote {count} draw{'s' if count > 1 else ''} to {output}")
    return [Path(output) / name for name in names]


def _source(model: ModelInput | Ensemble) -> Any:
    """What to draw from: an ensemble wherever there is one, rather than the profile that sums it up."""
    if isinstance(model, Ensemble):
        return model
    if not isinstance(model, str | Path):
        return load(model, Medium)
    path = Path(model)
    ensembles = sorted(path.glob("posterior.nc")) or sorted(path.glob("*/posterior.nc"))
    if len(ensembles) > 1:
        stations = listing([found.parent.name for found in ensembles])
        raise GeocrustError(f"this holds the ensembles of {stations}. Name one: {ensembles[0]}", path)
    if ensembles:
        return read(ensembles[0], Ensemble)
    if path.is_file() and Ensemble in registry().find(Format, detect(path, Medium)).reads:
        return read(path, Ensemble)
    medium = read(path, Medium)
    if not medium.can_draw:
        try:
            medium.draw()
        except GeocrustError as error:
            raise GeocrustError(str(error), path) from error
    return medium


def _remove_other_draws(folder: Path, names: list[str]) -> None:
    """Left in the folder, those of an earlier run would pass for this one's."""
    for path in folder.iterdir():
        stale = re.fullmatch(r"draw-\d{3,}\.nc", path.name) and path.name not in names
        if stale and path.resolve() not in current_run().inputs:
            path.unlink()
