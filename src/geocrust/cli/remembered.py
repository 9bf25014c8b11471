"""Help pages, kept between runs.

A page is made from the command's options, and importing those takes longer than reading the page. A kept page is
used only while the installed plugins are the same, and none of the source files behind it has changed.
"""

import hashlib
import json
import shutil
import sys
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path

from geocrust.core.runtime.caches import cache_folder


class HelpPage:
    """The page that a command line asks for."""

    def __init__(self, words: list[str]) -> None:
        points = sorted(point.value for point in entry_points(group="geocrust"))
        self._packages = {"geocrust", *(point.partition(":")[0].partition(".")[0] for point in points)}
        key = json.dumps([sys.argv[0], __file__, words, shutil.get_terminal_size().columns, points])
        folder = cache_folder()
        self._path = folder and folder / f"help-{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"

    def recall(self) -> str | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            kept = json.loads(self._path.read_text(encoding="utf-8")) if self._path else {}
            if all(Path(file).stat().st_mtime_ns == changed for file, changed in kept["sources"].items()):
                return str(kept["text"])
        return None

    def keep(self, text: str) -> None:
        modules = [module for name, module in sys.modules.items() if name.partition(".")[0] in self._packages]
        files = [Path(file) for module in modules if (file := getattr(module, "__file__", None))]
        with suppress(OSError):
            if self._path:
                # A folder's date shows a module that was added to it.
                sources = {
                    str(path): path.stat().st_mtime_ns for file in files for path in (file, file.parent)
                }
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(json.dumps({"sources": sources, "text": text}), encoding="utf-8")
