"""Reading any file, in whichever installed format recognises it."""

import pkgutil
import re
import struct
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TypeVar

from geocrust.core.plugin import Format
from geocrust.core.runtime.column_names import FRAME, Columns, names_for, naming_columns, unclaimed_names
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.foreign import foreign_class
from geocrust.core.runtime.format_choice import FormatChoice, parse_choice
from geocrust.core.runtime.plausibility import check_physics
from geocrust.core.runtime.registry import create, registry
from geocrust.core.runtime.run import current_run, log, record_input, unrecorded, warn
from geocrust.core.runtime.text import Probe
from geocrust.core.runtime.unread import unread_format

T = TypeVar("T")

READING_ERRORS = (ValueError, LookupError, ArithmeticError, EOFError, OSError, struct.error)
"""What a reader may raise on a damaged file, for the framework to explain."""

# A plain table goes to the reader of the kind that is wanted, which says what the table lacks.
_TABLE_FORMATS: dict[str, str] = {
    "dispersion": "dispersion-table",
    "receiver_functions": "rf-table",
    "differential_times": "differential-table",
}


def read(
    path: Any,
    kind: type = object,
    *,
    format: str | None = None,
    columns: Columns | None = None,
    **options: Any,
) -> Any:
    """Read a file or folder, or take in another library's object.

    Args:
        path: A path; or an xarray Dataset, a pandas table, or an ObsPy Catalog, Inventory or Stream.
        kind: The class wanted, such as `Stations`, for a file that holds several things.
        format: The format's name. Default: recognised by content.
        columns: A table's columns: their names in order, or a name for each of some headings.
        options: The format's own options.
    """
    is_path = isinstance(path, str | Path)
    with naming_columns(path if is_path else FRAME, columns) if columns else nullcontext():
        if not is_path:
            return load(path, kind)
        return read_as(Path(path), kind, format or detect(path, kind), options)


def load(source: Any, kind: type[T] | Any) -> T | Any:
    """`source` itself if it is a `kind` already, or else what the file at that path holds."""
    if isinstance(source, str | Path):
        return read(source, kind)
    if name := foreign_class(source):
        # Objects are understood by the code that reads their files, which stands above this module.
        source = pkgutil.resolve_name("geocrust.io.objects:adopt")(source, kind)
        check_physics(source, FRAME if name == "DataFrame" else f"the {name}")
    if not isinstance(source, kind):
        raise GeocrustError(f"expected {_noun(kind)} or a path, not a {type(source).__name__}.")
    return source


def read_as(path: Path, kind: type, name: str, options: dict[str, Any]) -> Any:
    choice = _choice_for(path)
    chosen = choice.options if choice and choice.name.lower() == name.lower() else {}
    reader = create(Format, name, chosen | options)
    if not _gives(type(reader), kind):
        held = listing([_noun(k) for k in reader.reads]) or "nothing that geocrust reads"
        raise GeocrustError(f"the {reader.name} format holds {held}, not {_noun(kind)}.", path)
    _require_exists(path)
    record_input(path)
    try:
        item = reader.read(path, kind)
    except GeocrustError as error:
        if path.name in str(error) or str(path) in str(error):
            raise
        raise GeocrustError(str(error), path) from error
    except READING_ERRORS as error:
        raise GeocrustError(
            f"this {reader.name} file is damaged or cut short ({error}). Check it, or name its format with --from.",
            path,
        ) from error
    if not isinstance(item, kind):
        raise GeocrustError(f"this holds {_noun(type(item))}, not {_noun(kind)}.", path)
    check_physics(item, path)
    return item


def detect(path: str | Path, kind: type = object) -> str:
    """The name of a file's format: the one that the run's `--from` gives, or the one that recognises it."""
    _require_exists(Path(path))
    if chosen := _chosen(Path(path), kind):
        return chosen
    probe = Probe(path)
    if not probe.head and probe.path.is_file():
        raise GeocrustError("the file is empty.", path)
    if _has_named_columns(probe):
        return _table_format(kind)
    for candidate in _in_turn(kind):
        if candidate.name == "csv" and (message := unread_format(probe, last=False)):
            raise GeocrustError(message, path)
        try:
            with unrecorded():
                if candidate.recognises(probe):
                    return _table_format(kind) if candidate.name == "csv" else candidate.name
        except (GeocrustError, *READING_ERRORS):  # the file is not what this format expects
            log.debug("%s failed to look at %s", candidate.name, path, exc_info=True)
        except Exception as error:  # a fault of one format must not keep the others from being asked
            warn(
                f"the format {candidate.name} could not be asked about {path} ({type(error).__name__}: {error})."
            )
    if message := unread_format(probe, last=True):
        raise GeocrustError(message, path)
    names = listing(sorted(f.name for f in registry().all(Format).values() if _gives(f, kind)), 40)
    raise GeocrustError(
        f"the format is not recognised{_oddity(probe)}. Name it with --from, one of: {names}.", path
    )


def _in_turn(kind: type) -> Iterator[type[Format]]:
    """The formats in the order in which they are asked. Those after the one that answers are not even imported."""

    def is_likely(format: type[Format]) -> bool:
        return not format.fallback and _gives(format, kind)

    yield from filter(is_likely, registry().each(Format))
    others = (format for format in registry().all(Format).values() if not is_likely(format))
    # Almost any text with numbers passes for a table, so that is asked last.
    yield from sorted(others, key=lambda f: (f.fallback, f.name == "csv", not _gives(f, kind)))


def _table_format(kind: type) -> str:
    return _TABLE_FORMATS.get(getattr(kind, "kind", ""), "csv")


def _has_named_columns(probe: Probe) -> bool:
    """Whether the user has named this file's columns one by one, which no format but a table needs."""
    names = names_for(probe.path)
    widths = {len(re.split(r"[\s,;]+", line.strip())) for line in probe.lines if line.strip()[:1] not in "#"}
    return bool(names and names.in_order) or (len(widths) == 1 and unclaimed_names(widths.pop()) is not None)


def _oddity(probe: Probe) -> str:
    """What a person would notice about a file that no format knows."""
    if probe.path.is_dir():
        return " (it is a folder)"
    if not probe.lines:
        return " (it is binary, or text with a NUL byte in it)"
    return "" if sum(any(c.isdigit() for c in line) for line in probe.lines) else " (it holds no numbers)"


def _chosen(path: Path, kind: type) -> str | None:
    formats = current_run().formats
    for k, choice in enumerate(map(parse_choice, formats)):
        reader = registry().find(Format, choice.name)
        if not choice.file and _gives(reader, kind) and not _choice_for(path):
            formats[k] = f"{path}={formats[k]}"  # from here on it stands for this file alone
    choice_made = _choice_for(path)
    return choice_made and registry().find(Format, choice_made.name).name


def _choice_for(path: Path) -> FormatChoice | None:
    """What `--from` says of this very file."""
    choices = map(parse_choice, current_run().formats)
    return next((c for c in choices if c.file and Path(c.file).resolve() == path.resolve()), None)


def _gives(reader: type[Format], kind: type) -> bool:
    return any(issubclass(candidate, kind) for candidate in reader.reads)


def _require_exists(path: Path) -> None:
    if not path.exists():
        raise GeocrustError("no such file or folder. Check the path.", path)


def _noun(kind: type) -> str:
    name = getattr(kind, "kind", "anything").replace("_", " ")
    return f"a {name}" if name in ("model", "profile") else name
