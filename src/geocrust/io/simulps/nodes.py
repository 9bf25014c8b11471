"""The file of velocities at nodes that SIMULPS, tomoDD and hypoDD share.

bld nx ny nz            the step of the program's index of nodes, and the counts
x, y and z              each on a line, or several
0 0 0                   SIMULPS only: the fixed nodes end with this, and the linked ones with another
Vp                      nz × ny rows of nx values
Vp/Vs                   the same again, if there is S
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.community.rows import numbers_of

_HEADER = re.compile(r"\s*(\d*[.,]\d+|1\.?)[\s,;]+(\d+)[\s,;]+(\d+)[\s,;]+(\d+)(?![.\d])(.*)")
_PER_LINE = 20  # as the oldest versions read them
_RATIOS = (1.0, 3.0)  # the least and greatest typical Vp/Vs


class Nodes(NamedTuple):
    """A file's content. Values are shaped (z, y, x).

    Args:
        remark: What follows the counts on the first line.
        has_lists: Whether lists of fixed and linked nodes stand before the velocities.
    """

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    vp: np.ndarray
    vpvs: np.ndarray | None
    remark: str = ""
    has_lists: bool = False


class Lines:
    """Numbers as Fortran reads them: each request starts on a new line, and takes as many lines as it needs."""

    def __init__(self, lines: Sequence[str], path: Path) -> None:
        self.path = path
        self.rows = [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;")]
        self.next = 0

    @property
    def ended(self) -> bool:
        return self.next >= len(self.rows)

    def take(self, count: int, what: str) -> np.ndarray:
        values: list[float] = []
        while len(values) < count:
            if self.ended:
                raise GeocrustError(f"the file ends within {what}. Check that it is whole.", self.path)
            number, line = self.rows[self.next]
            found = numbers_of(line) or numbers_of(_spaced(line))
            values += found
            self.next += 1
            if not found or len(values) > count:
                raise GeocrustError(f"expected {count} numbers for {what}.", self.path, number)
        return np.array(values)

    def block(self, shape: tuple[int, int, int], what: str) -> np.ndarray:
        return np.reshape(
            [self.take(shape[2], f"a row of {what}") for _ in range(shape[0] * shape[1])], shape
        )

    def skip_lists(self) -> list[int]:
        """Pass the lists of fixed and linked nodes, whose lines hold whole numbers only. Gives their numbers."""
        first = self.next
        while not self.ended and re.fullmatch(r"\s*\d+(\s+\d+\s+\d+)?\s*", self.rows[self.next][1]):
            self.next += 1
        return [number for number, _ in self.rows[first : self.next]]


def _spaced(line: str) -> str:
    """A line with blanks between numbers that fill their fields, and with `3*1.5` written out."""
    line = re.sub(r"(?<=\d)-", " -", line)
    line = re.sub(r"(\.\d\d)(?=\d\d\.)", r"\1 ", line)
    return re.sub(r"\b(\d{1,3})\*(\S+)", lambda repeat: f"{repeat[2]} " * int(repeat[1]), line)


def read_axes(lines: Lines) -> tuple[list[np.ndarray], str]:
    """The nodes along x, y and z, and the first line's remark."""
    header = _HEADER.fullmatch(lines.rows[0][1]) if lines.rows else None
    if header is None or not 0 < float(header[1].replace(",", ".")) <= 1:
        raise GeocrustError(
            "the first line must give bld, and the counts of nodes along x, y and z.", lines.path
        )
    lines.next = 1
    axes = []
    for name, count in zip("xyz", header.group(2, 3, 4), strict=True):
        axes.append(lines.take(int(count), f"the nodes along {name}"))
        if len(axes[-1]) < 2 or (np.diff(axes[-1]) <= 0).any():
            raise GeocrustError(
                f"the nodes along {name} must rise.", lines.path, lines.rows[lines.next - 1][0]
            )
    return axes, header[5]


def read_nodes(text: Sequence[str], path: Path) -> Nodes:
    lines = Lines(text, path)
    (x, y, z), remark = read_axes(lines)
    account = Account.of(path)
    lists = lines.skip_lists()
    account.skipped(lists, "the lists of fixed and linked nodes", harmless=True)
    shape = (len(z), len(y), len(x))
    vp = lines.block(shape, "Vp")
    account.used("first block", "vp", "km/s")
    if not ((vp > 0) & (vp < 15)).all():
        raise GeocrustError(f"Vp runs from {vp.min():g} to {vp.max():g}, which is impossible in km/s.", path)
    vpvs = None if lines.ended else lines.block(shape, "Vp/Vs")
    if vpvs is not None and not (_RATIOS[0] < np.median(vpvs) < _RATIOS[1] and vpvs.min() > 0):
        account.passed_over(
            f"the second block, whose values are about {np.median(vpvs):g}", "It is not Vp/Vs."
        )
        vpvs = None
    elif vpvs is not None:
        account.used("second block", "vpvs")
    account.skipped([number for number, _ in lines.rows[lines.next :]], "what follows the velocities")
    return Nodes(x, y, z, vp, vpvs, remark, bool(lists))


def text_of(nodes: Nodes, bld: float) -> Iterator[str]:
    """The file's lines. Numbers keep to the fields of the old fixed formats wherever a blank can part them."""
    counts = "".join(f" {len(axis):2d}" for axis in nodes[:3])
    yield f"{bld:4.1f}{counts}{nodes.remark}\n"
    for axis in nodes[:3]:
        yield from _wrapped([f"{value:6.1f}" if k == 0 else f" {value:5.1f}" for k, value in enumerate(axis)])
    yield from ["  0  0  0\n"] * (2 if nodes.has_lists else 0)
    decimals = 2 if nodes.has_lists else 3
    for block in (nodes.vp, nodes.vpvs):
        for row in () if block is None else block.reshape(-1, len(nodes.x)):
            yield from _wrapped([f" {value:.{decimals}f}" for value in row])


def _wrapped(words: list[str]) -> Iterator[str]:
    for start in range(0, len(words), _PER_LINE):
        yield "".join(words[start : start + _PER_LINE]) + "\n"
