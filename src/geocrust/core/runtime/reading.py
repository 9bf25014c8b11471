"""Reading any file, in whichever installed format recognises it."""

import pkgutil
import struct
from pathlib import Path
from typing import Any, TypeVar

from geocrust.core.data.dispersion import Dispersion
from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.plugin import Format
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.foreign import foreign_class
from geocrust.core.runtime.registry import create, registry
from geocrust.core.runtime.run import current_run, log, record_input, unrecorded, warn
from geocrust.core.runtime.text import Probe

T = TypeVar("T")

READING_ERRORS = (ValueError, LookupError, ArithmeticError, EOFError, OSError, struct.error)
"""What a reader may raise on a damaged file, for the framework to explain."""

# A plain table goes to the reader of the kind that is wanted, which says what the table lacks.
_TABLE_FORMATS: dict[type, str] = {Dispersion: "dispersion-table", ReceiverFunctions: "rf-table"}


def read(path: Any, kind: type = object, *, format: str | None = None, **options: Any) -> Any:
    """Read a file or folder, or take in another library's object.

    Args:
        path: A path; or an xarray Dataset, a pandas table, or an ObsPy Catalog, Inventory or Stream.
        kind: The class wanted, such as `Stations`, for a file that holds several things.
        format: The format's name. Default: recognised by content.
        options: The format's own options.
    """
    if not isinstance(path, str | Path):
        return load(path, kind)
    return read_as(Path(path), kind, format or detect(path, kind), options)


def load(source: Any, kind: type[T] | Any) -> T | Any:
    """`source` itself if it is a `kind` already, or else what the file at that path holds."""
    if isinstance(source, str | Path):
        return read(source, kind)
    if foreign_class(source):
        # Objects are understood by the code that reads their files, which stands above this module.
        source = pkgutil.resolve_name("geocrust.io.objects:adopt")(source, kind)
    if not isinstance(source, kind):
        raise GeocrustError(f"expected {_noun(kind)} or a path, not a {type(source).__name__}.")
    return source


def read_as(path: Path, kind: type, name: str, options: dict[str, Any]) -> Any:
    reader = create(Format, name, options)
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
    return item


def detect(path: str | Path, kind: type = object) -> str:
    """The name of a file's format: the one that the run's `--from` gives, or the one that recognises it."""
    _require_exists(Path(path))
    if chosen := _chosen(Path(path), kind):
        return chosen
    probe = Probe(path)
    if not probe.head and probe.path.is_file():
        raise GeocrustError("the file is empty.", path)
    formats = registry().all(Format).values()
    for candidate in sorted(formats, key=lambda f: (f.fallback, not _gives(f, kind))):
        try:
            with unrecorded():
                if candidate.recognises(probe):
                    return _TABLE_FORMATS.get(kind, "csv") if candidate.name == "csv" else candidate.name
        except (GeocrustError, *READING_ERRORS):  # the file is not what this format expects
            log.debug("%s failed to look at %s", candidate.name, path, exc_info=True)
        except Exception as error:  # a fault of one format must not keep the others from being asked
            warn(
                f"the format {candidate.name} could not be asked about {path} ({type(error).__name__}: {error})."
            )
    names = listing(sorted(f.name for f in formats if _gives(f, kind)), 40)
    raise GeocrustError(
        f"the format is not recognised{_oddity(probe)}. Name it with --from, one of: {names}.", path
    )


def _oddity(probe: Probe) -> str:
    """What a person would notice about a file that no format knows."""
    if probe.path.is_dir():
        return " (it is a folder)"
    if not probe.lines:
        return " (it is binary, or text with a NUL byte in it)"
    return "" if sum(any(c.isdigit() for c in line) for line in probe.lines) else " (it holds no numbers)"


def _chosen(path: Path, kind: type) -> str | None:
    formats = current_run().formats
    for k, entry in enumerate(formats):
        file, _, name = entry.rpartition("=")
        reader = registry().find(Format, name)
        if not file and _gives(reader, kind):
            formats[k] = f"{path}={name}"  # from here on it stands for this file alone
            return reader.name
        if file and Path(file).resolve() == path.resolve():
            return reader.name
    return None


def _gives(reader: type[Format], kind: type) -> bool:
    return any(issubclass(candidate, kind) for candidate in reader.reads)


def _require_exists(path: Path) -> None:
    if not path.exists():
        raise GeocrustError("no such file or folder. Check the path.", path)


def _noun(kind: type) -> str:
    name = getattr(kind, "kind", "anything").replace("_", " ")
    return f"a {name}" if name in ("model", "profile") else name
