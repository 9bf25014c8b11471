"""Travel-time tables kept on disk, under a digest of all that they depend on."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from geocrust._version import __version__
from geocrust.core.runtime.output import staged

_FORMAT = 2
_LIMIT = 2e9  # bytes; the tables that were used longest ago go first


class TableCache:
    """The tables for one mesh and slowness. A cache that cannot be read or written is as good as empty."""

    def __init__(self, folder: Path, *arrays: np.ndarray) -> None:
        self.folder = folder
        self._digest = hashlib.sha256(f"{_FORMAT} {__version__}".encode())
        for array in arrays:
            self._digest.update(str(array.shape).encode())
            self._digest.update(np.ascontiguousarray(array).data)

    def get(self, key: np.ndarray) -> np.ndarray | None:
        with suppress(OSError, ValueError, EOFError):
            table = np.load(self._path(key), allow_pickle=False)
            self._path(key).touch()
            return table
        return None

    def put(self, key: np.ndarray, table: np.ndarray) -> None:
        with suppress(OSError), staged(self._path(key)) as file:
            np.save(file, table, allow_pickle=False)

    def _path(self, key: np.ndarray) -> Path:
        digest = self._digest.copy()
        digest.update(key.tobytes())
        return self.folder / f"times-{digest.hexdigest()[:32]}.npy"


def prune(folder: Path) -> None:
    with suppress(OSError):
        total = 0
        for path in sorted(folder.glob("times-*.npy"), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > _LIMIT:
                path.unlink()
