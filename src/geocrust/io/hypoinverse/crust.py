"""Crust models of flat layers: a velocity and the depth of a layer's top on each line."""

import re
from pathlib import Path

import numpy as np

from geocrust.core.model.profile import Profile
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe
from geocrust.io.location.cards import Cards

_LAYER = re.compile(r"(?=[ \d.]{5}[ \d.-]{1,6} *$) *\d\.\d* *-?\d*\.\d* *")
_TABLE_HEADER = re.compile(
    r"\W*[\w()/\[\]]*(v|depth|top|thick)\S*\s+\S*(v|depth|top|thick|z)\S*\s*", re.IGNORECASE
)
_SLOWEST_BASEMENT_VP = 5.0  # km/s


def is_crust(probe: Probe) -> bool:
    """A title, then two numbers in five columns each. A table of two columns differs only by its header."""
    title, *layers = [*probe.lines[:1], *(line for line in probe.lines[1:] if line.strip())] or [""]
    if not layers or not all(_LAYER.fullmatch(line) for line in layers) or _LAYER.fullmatch(title):
        return False
    if {".crh", ".cre"} & {suffix.lower() for suffix in probe.path.suffixes}:
        return True
    starts_at_surface = not layers[0][5:].strip(" 0.") and bool(layers[0][:5].strip(" 0."))
    return starts_at_surface and not title.lstrip().startswith("#") and not _TABLE_HEADER.fullmatch(title)


def read_crust(lines: list[str], path: Path) -> Profile:
    Account.of(path).skipped([1], "the title", harmless=True)
    cards = Cards(path, lines, (number for number, line in enumerate(lines[1:], 2) if line.strip()))
    return layers_of(cards, cards.real(1, 5, 2), cards.real(6, 11 if _overflows(cards) else 10, 2))


def _overflows(cards: Cards) -> bool:
    return any(line[10:11].isdigit() for line in cards.lines) and all("." in line[5:] for line in cards.lines)


def layers_of(cards: Cards, vp: np.ndarray, top: np.ndarray, vpvs: float | None = None) -> Profile:
    """The profile of the layers on some cards. A blank depth is 0."""
    if not len(cards):
        raise GeocrustError("no layers were found.", cards.path)
    top = np.nan_to_num(top)
    cards.require((vp > 0) & (vp < 15), "expected a velocity in km/s, and then the depth of the layer's top.")
    cards.require(np.diff(top, prepend=-np.inf) > 0, "the layers' tops must grow down the file.")
    account = Account.of(cards.path)
    account.used("first number", "vp", "km/s")
    account.used("second number", "the layer's top, with the model's surface at sea level", "km")
    if vp.max() < _SLOWEST_BASEMENT_VP:
        warn(
            f"{cards.path} was read as P velocities, but it is slow enough to be an S model. "
            "To give both, make a table headed top, vp, vs."
        )
    fields = {"vp": vp} if vpvs is None else {"vp": vp, "vs": vp / vpvs}
    return Profile.layered(top, None, **fields).with_mantle(cards.path)
