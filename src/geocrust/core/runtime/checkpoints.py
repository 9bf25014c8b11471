"""The state of a long run, kept so that it can go on from there. Every inversion uses this one format."""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geocrust._version import __version__
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.output import json_text, staged
from geocrust.core.runtime.run import note

_HEADER = "geocrust_checkpoint"
_FORMAT = 2
_ANEW = "or start anew with --force in place of --resume."


@dataclass(frozen=True)
class Checkpoint:
    """What `Context.checkpoint` gives.

    Args:
        path: Its file; None if the run saves nothing.
        fingerprint: A checksum of all that decides the state.
        resume: Whether the user asked to go on from it.
    """

    path: Path | None
    fingerprint: str
    resume: bool

    def save(self, state: Mapping[str, Any]) -> None:
        """Replace the file, whole or not at all. Each value is an array, or something that JSON holds."""
        if self.path is None:
            return
        arrays: dict[str, Any] = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
        others = {key: value for key, value in state.items() if key not in arrays}
        header = {"version": [_FORMAT, __version__], "fingerprint": self.fingerprint, "state": others}
        arrays[_HEADER] = json.dumps(header, default=lambda number: number.tolist())
        with staged(self.path) as file:
            np.savez(file, **arrays)

    def load(self, strict: bool = True) -> dict[str, Any] | None:
        """The state that was saved last, or None if the run is to start from the beginning.

        Args:
            strict: A checkpoint of other data or settings is an error. Otherwise it is passed over.
        """
        if not (self.resume and self.path and self.path.is_file()):
            return None
        try:
            with self.path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                arrays = dict(file)
            header = json.loads(str(arrays.pop(_HEADER, "{}")))
        except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise GeocrustError(f"this checkpoint is damaged. Copy it again, {_ANEW}", self.path) from error
        if header.get("version") != [_FORMAT, __version__]:
            kept = self.path.replace(self.path.with_suffix(".old.npz"))
            note(
                f"Another version of geocrust wrote {self.path}. It is set aside as {kept.name}; the run starts anew."
            )
            return None
        if header["fingerprint"] == self.fingerprint:
            return header["state"] | arrays
        if strict:
            raise GeocrustError(
                f"this checkpoint is of other data, options or seed. Give the same, {_ANEW}", self.path
            )
        return None


def fingerprint(value: Any) -> str:
    """A checksum of arrays, numbers and text, in any nesting of lists and mappings."""
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        content = " ".join(map(fingerprint, value)).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    else:
        content = json_text(value.to_numpy() if hasattr(value, "to_numpy") else value).encode()
    return hashlib.sha256(content).hexdigest()
