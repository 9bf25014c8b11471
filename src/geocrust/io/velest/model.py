"""VELEST's model file: P layers, and perhaps S layers with tops of their own."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.model.profile import Profile
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.fields import NUMBER, filled_after, fitted, fortran_real

_COUNT = re.compile(r"\s*(\d{1,3})(\s+[^\s\d.+-].*|\s*)")
_LAYER = re.compile(rf"\s*(\d*\.\d+|\d+\.)\s+({NUMBER})\s+({NUMBER})(\s+[^\s\d.+-].*|\s*)")
_COLUMNS = ((slice(0, 5), 2), (slice(10, 17), 2), (slice(19, 26), 3))


def is_model(lines: list[str]) -> bool:
    return len(lines) > 2 and bool(_COUNT.fullmatch(lines[1]) and _LAYER.fullmatch(lines[2]))


def read_layers(path: Path) -> dict[str, pd.DataFrame]:
    """For `vp` and perhaps `vs`, the layers as written: `top`, `velocity`, `damping` and `reflector`."""
    lines = read_lines(path)
    found: dict[str, pd.DataFrame] = {}
    number = 2
    for name in ("vp", "vs"):
        if found and not "".join(lines[number - 1 :]).strip():
            break
        count = _COUNT.fullmatch(lines[number - 1]) if number <= len(lines) else None
        if not count or not int(count[1]):
            raise GeocrustError("expected the number of layers. Check the count above too.", path, number)
        last = number + int(count[1])
        if last > len(lines):
            raise GeocrustError(
                f"{count[1]} layers are announced, but the file ends before them.", path, number
            )
        rows = [_layer(lines[n - 1], path, n) for n in range(number + 1, last + 1)]
        found[name] = pd.DataFrame(rows, columns=["velocity", "top", "damping", "reflector"])
        if (rising := np.diff(found[name]["top"]) < 0).any():
            raise GeocrustError("layer tops must grow downwards.", path, number + 2 + int(rising.argmax()))
        Account.of(path).used(f"lines {number + 1}-{last}", f"{name}, top and damping", "km/s and km")
        number = last + 1
    Account.of(path).skipped([1], "the title", harmless=True)
    Account.of(path).skipped(
        filled_after(lines, number - 1), "what follows the layers that the counts announce"
    )
    return found


def _layer(line: str, path: Path, number: int) -> tuple[float, float, float, bool]:
    parts = _LAYER.fullmatch(line)
    if not parts or not 0 < float(parts[1]) < 15:
        raise GeocrustError(
            "expected a velocity in km/s, the layer's top in km, and a damping.", path, number
        )
    velocity, top, damping = map(float, parts.group(1, 2, 3))
    try:
        aligned = np.allclose(
            [fortran_real(line[a], d) for a, d in _COLUMNS], [velocity, top, damping], atol=0.01
        )
    except ValueError:
        aligned = False
    if not aligned:
        warn(f"{path} was read as it is meant, but VELEST would not: it needs columns 1-5, 11-17 and 20-26.")
    return velocity, top, damping, parts[4].split()[:1] in (["M"], ["m"])


def read_model(path: Path) -> Profile:
    waves = read_layers(path)
    tops = np.unique(np.concatenate([layers["top"] for layers in waves.values()]))
    own = {
        name: layers.iloc[np.maximum(np.searchsorted(layers["top"], tops, side="right") - 1, 0)]
        for name, layers in waves.items()
    }
    fields = {name: layers["velocity"].to_numpy() for name, layers in own.items()}
    if "vs" in fields and (fields["vs"] >= fields["vp"]).any():
        raise GeocrustError("an S velocity is not below the P velocity. The P layers must come first.", path)
    return Profile.layered(tops, None, **fields).with_mantle(path)


def model_text(layers: pd.DataFrame, damping: np.ndarray, reflector: bool = False) -> str:
    """`layers` has `top`, `layer`, `vp` and perhaps `vs`. With `reflector`, the Moho is marked as one."""
    moho = np.flatnonzero(layers["layer"] == "mantle")[: int(reflector)]
    lines = ["geocrust model"]
    for name in layers.columns.intersection(["vp", "vs"]):
        lines.append(f"{len(layers):3d}        {name}, top, damping (f5.2,5x,f7.2,2x,f7.3,3x,a1)")
        for k, (velocity, top) in enumerate(zip(layers[name], layers["top"], strict=True)):
            lines.append(
                f"{fitted(velocity, 5, 3, 'a velocity')}     {fitted(top, 7, 3, 'a depth')}  "
                f"{fitted(damping[k], 7, 3, 'a damping')}{'   M' if k in moho and name == 'vp' else ''}"
            )
    return "\n".join([*lines, ""])
