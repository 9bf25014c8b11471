"""LAYER statements: NonLinLoc's 1-D models."""

from pathlib import Path

import numpy as np

from geocrust.core.model.profile import Profile
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import read_lines

_FIELDS = ("vp", "vs", "density")
_DEEPEST = 800.0  # km; a gradient in the last layer is followed this far
INCLUDE = {"INCLUDE": "names a file that may hold more; read that one, or join the two"}
_MODEL_STATEMENTS = INCLUDE | dict.fromkeys(
    ["POLYGON2", "POLYGON3", "SOLID", "SPHERE", "DISK", "ROUGH", "SURFACE", "VGINP"],
    "makes the model vary sideways; read the grid that Vel2Grid writes",
)


def statements(lines: list[str], keyword: str) -> list[tuple[int, list[str]]]:
    """The line number and the fields of each statement with this keyword."""
    split = ((number, line.partition("#")[0].split()) for number, line in enumerate(lines, 1))
    return [(number, words[1:]) for number, words in split if words and words[0].upper() == keyword]


def account_for_others(path: Path, lines: list[str], used: list[str], matter: dict[str, str]) -> None:
    """Report the statements that were not `used`. Those that `matter`, for the reasons given, get a warning."""
    found: dict[str, list[int]] = {}
    for number, line in enumerate(lines, 1):
        keyword = "".join(line.partition("#")[0].upper().split()[:1])
        if line.strip() and keyword not in used:
            found.setdefault(keyword if keyword in matter else "", []).append(number)
    for keyword, numbers in found.items():
        what = f"{keyword}, which {matter[keyword]}" if keyword else "comments and other statements"
        Account.of(path).skipped(numbers, what, harmless=not keyword)


def has_layers(lines: list[str]) -> bool:
    return any(len(words) >= 3 and words[0][-1] in "0123456789." for _, words in statements(lines, "LAYER"))


def read_layers(path: Path) -> Profile:
    rows: list[list[float]] = []
    lines = read_lines(path)
    Account.of(path).used("LAYER", "top, then Vp, Vs and density with their gradients", "km, km/s and g/cm³")
    account_for_others(path, lines, ["LAYER"], _MODEL_STATEMENTS)
    for number, words in statements(lines, "LAYER"):
        try:
            row = [float(word) for word in words[:7]]
        except ValueError:
            row = []
        if len(row) < 7 or not np.isfinite(row).all():
            raise GeocrustError(
                "LAYER needs seven numbers: top, then Vp, Vs and density, each with its gradient.",
                path,
                number,
            )
        if rows and row[0] < rows[-1][0]:
            raise GeocrustError(
                "this layer lies above the one before it. Put the layers in order.", path, number
            )
        if not 0 < row[1] < 15:
            raise GeocrustError(f"Vp = {row[1]:g} is impossible in km/s.", path, number)
        rows.append(row)
    if not rows:
        raise GeocrustError("no LAYER lines were found.", path)
    table = np.array(rows)
    tops, values, gradients = table[:, 0], table[:, 1::2], table[:, 2::2]
    bases = np.append(tops[1:], max(_DEEPEST, tops[-1]))
    nodes = np.stack([values, values + gradients * (bases - tops)[:, None]], axis=1).reshape(-1, 3)
    keep = slice(None) if gradients[-1].any() else slice(-1)
    fields = {name: nodes[keep, k] for k, name in enumerate(_FIELDS) if values[:, k].any()}
    return Profile(np.column_stack([tops, bases]).ravel()[keep], fields).with_mantle(path)


def layer_lines(profile: Profile) -> str:
    lines = ["#     top  Vp gradient  Vs gradient  density gradient"]
    for piece in profile.segments.fillna(0).to_dict("records"):
        numbers = [
            piece["top"],
            *(piece.get(name + part, 0.0) for name in _FIELDS for part in ("", "_gradient")),
        ]
        lines.append("LAYER " + " ".join(f"{number:.9g}" for number in numbers))
    return "\n".join(lines) + "\n"
