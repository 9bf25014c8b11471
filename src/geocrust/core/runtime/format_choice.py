"""An entry of `--from`: [FILE=]FORMAT[:KEY=VALUE...]."""

import re
import shlex
from pathlib import Path
from typing import Any, NamedTuple

from geocrust.core.runtime.column_names import is_in_recipe
from geocrust.core.runtime.errors import GeocrustError

_ENTRY = re.compile(r"(?:(.+?)=)??([\w.+-]+)((?::\w+=.*)?)")


class FormatChoice(NamedTuple):
    """The file, or "" for the first that the format can read; the format's name; and its options."""

    file: str
    name: str
    options: dict[str, Any]


def parse_choice(entry: str) -> FormatChoice:
    """An option of several numbers has slashes between them, as in `simulps:origin=-120.5/35.9`."""
    parts = _ENTRY.fullmatch(entry)
    if parts is None:
        raise GeocrustError(f"--from {entry} names no format. Give FORMAT, or FILE=FORMAT.")
    words = re.split(r":(\w+)=", parts[3])[1:]
    options = {
        key: value.split("/") if re.fullmatch(r"[-+\d.]+(/[-+\d.]+)+", value) else value
        for key, value in zip(words[::2], words[1::2], strict=True)
    }
    return FormatChoice(parts[1] or "", parts[2], options)


def format_option(path: str | Path, name: str, **options: str | tuple[str, ...]) -> str:
    """The words that give a file's format these options, where the user is: in a recipe, or in a command."""
    if is_in_recipe(path):
        if list(options) == ["crs"]:
            return f'crs = "{options["crs"]}"'
        pairs = (
            f"{key} = {v if isinstance(v, str) else '[' + ', '.join(v) + ']'}" for key, v in options.items()
        )
        return "options = { " + ", ".join(pairs) + " }"
    words = "".join(f":{key}={v if isinstance(v, str) else '/'.join(v)}" for key, v in options.items())
    return "--from " + shlex.quote(f"{path}={name}{words}")
