"""What the user says a table's columns are: `--columns`, or `columns` on a recipe's source."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import current_run, running

IGNORED = "-"
"""The name for a column that is not to be used."""

FRAME = "the table"
"""What stands for the path of a data frame."""

Columns = str | Sequence[str] | Mapping[str, str]


@dataclass
class ColumnNames:
    """The user's names for the columns of one table.

    Args:
        file: The table's path. Without one, names in order go to the first table that they fit.
        in_order: A name for each column, from the left.
        by_heading: A name for each of some headings.
        in_recipe: They come from a recipe's source, so messages must speak of that.
        used: Whether any table has taken them.
    """

    file: Path | None = None
    in_order: list[str] = field(default_factory=list)
    by_heading: dict[str, str] = field(default_factory=dict)
    in_recipe: bool = False
    used: bool = False

    def __bool__(self) -> bool:
        return bool(self.in_order or self.by_heading)

    def __str__(self) -> str:
        return ",".join([*self.in_order, *(f"{old}={new}" for old, new in self.by_heading.items())])

    def is_for(self, path: str | Path) -> bool:
        return self.file is not None and self.file.resolve() == Path(path).resolve()

    def add(self, entry: str) -> None:
        heading, equals, name = entry.rpartition("=")
        if equals:
            self.by_heading[heading.strip()] = name.strip() or IGNORED
        else:
            self.in_order.append(name.strip() or IGNORED)


def parse_columns(entries: Iterable[str]) -> list[ColumnNames]:
    """The value of `--columns`: NAME or HEADING=NAME, with commas between. FILE= starts those of one file."""
    groups = [ColumnNames()]
    for entry in (part for whole in entries for part in whole.split(",")):
        file, equals, rest = entry.partition("=")
        if equals and Path(file).is_file():
            groups.append(ColumnNames(Path(file)))
            entry = rest
        elif "=" in rest:
            raise GeocrustError("no such file. Check the path in --columns.", file)
        groups[-1].add(entry)
    return [group for group in groups if group]


@contextmanager
def naming_columns(path: str | Path, columns: Columns | None, in_recipe: bool = False) -> Iterator[None]:
    """Within this block, the table at `path` has these columns."""
    names = ColumnNames(Path(path), in_recipe=in_recipe)
    if isinstance(columns, Mapping):
        names.by_heading = dict(columns)
    else:
        for entry in (
            re.split(r"\s*,\s*|\s+(?![(\[])", columns.strip()) if isinstance(columns, str) else columns or ()
        ):
            names.add(entry)
    run = current_run()
    with running(replace(run, columns=[names, *run.columns])):
        yield


def names_for(path: str | Path) -> ColumnNames | None:
    """The names that were given for this very file."""
    return next((names for names in current_run().columns if names and names.is_for(path)), None)


def unclaimed_names(width: int) -> ColumnNames | None:
    """Names in order, given for no file in particular, that fit a table of this width."""
    free = (names for names in current_run().columns if names.file is None)
    return next((names for names in free if len(names.in_order) == width), None)


def is_in_recipe(path: str | Path) -> bool:
    """Whether the file is being read as a recipe's source."""
    return any(names.in_recipe and names.is_for(path) for names in current_run().columns)


def columns_option(path: str | Path, names: Sequence[str] | Mapping[str, str]) -> str:
    """The words that give a table's columns these names, where the user is: in a recipe, or in a command."""
    earlier = names_for(path)
    if isinstance(names, Mapping) and earlier:
        names = earlier.by_heading | dict(names)
    if is_in_recipe(path):
        if isinstance(names, Mapping):
            return "columns = { " + ", ".join(f'"{old}" = "{new}"' for old, new in names.items()) + " }"
        return "columns = [" + ", ".join(f'"{name}"' for name in names) + "]"
    entries = [f"{old}={new}" for old, new in names.items()] if isinstance(names, Mapping) else list(names)
    entries = [entry.replace(",", " ") for entry in entries]  # a heading is found without its punctuation
    return "--columns " + shlex.quote(f"{path}=" * Path(path).is_file() + ",".join(entries))
