"""What all of geocrust's netCDF files share: the format version, and one way to open them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.output import json_text
from geocrust.core.runtime.run import provenance
from geocrust.core.runtime.text import Probe, read_bytes

FORMAT_VERSION = 1


def stamp(kind: str) -> dict[str, Any]:
    """The global attributes that mark a file as geocrust's, and record the run that made it."""
    return {
        "geocrust_format_version": FORMAT_VERSION,
        "geocrust_kind": kind,
        "geocrust_provenance": json_text(provenance()),
    }


def is_netcdf(probe: Probe) -> bool:
    return probe.head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """A netCDF4 dataset, gzipped or not, whose variables give plain arrays. Refuses a newer format version."""
    import netCDF4

    try:
        with path.open("rb") as stream:
            unzipped = read_bytes(path) if stream.read(2) == b"\x1f\x8b" else None
        with netCDF4.Dataset(path, memory=unzipped) as file:
            version = int(getattr(file, "geocrust_format_version", FORMAT_VERSION))
            if version > FORMAT_VERSION:
                raise GeocrustError(
                    f"this file has format version {version}, and this geocrust reads up to {FORMAT_VERSION}. "
                    "Upgrade geocrust.",
                    path,
                )
            file.set_auto_mask(False)
            yield file
    except (OSError, RuntimeError) as error:
        raise GeocrustError(
            f"this netCDF file is cut short or damaged ({error}). Copy it again.", path
        ) from error


@contextmanager
def writing_netcdf() -> Iterator[None]:
    """The library reports a failed write without its cause."""
    try:
        yield
    except RuntimeError as error:
        raise GeocrustError(
            f"the netCDF file could not be written ({error}). Check that the disk has room."
        ) from error
