"""velest.cmn: a run's settings and the names of its files."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.fields import is_number

CONTROL = "velest.cmn"
# One entry for each line. The values are those written; an integer must stay one.
_SETTINGS: tuple[dict[str, float], ...] = (
    {"olat": 0.0, "olon": 0.0, "icoordsystem": 0, "zshift": 0.0, "itrial": 0, "ztrial": 0.0, "ised": 0},
    {"neqs": 0, "nshot": 0, "rotate": 0.0},
    {"isingle": 0, "iresolcalc": 0},
    {"dmax": 200.0, "itopo": 0, "zmin": -0.2, "veladj": 0.2, "zadj": 5.0, "lowveloclay": 0},
    {"nsp": 2, "swtfac": 0.5, "vpvs": 1.73, "nmod": 2},
    {"othet": 0.01, "xythet": 0.01, "zthet": 0.01, "vthet": 1.0, "stathet": 0.01},
    {"nsinv": 1, "nshcor": 0, "nshfix": 0, "iuseelev": 1, "iusestacorr": 1},
    {"iturbo": 1, "icnvout": 1, "istaout": 2, "ismpout": 0},
    dict.fromkeys(["irayout", "idrvout", "ialeout", "idspout", "irflout", "irfrout", "iresout"], 0),
    {"delmin": 0.01, "ittmax": 9, "invertratio": 1},
)
# Version 4.5 has two more lines after the dampings, which regrade the classes and weigh them.
_GRADING_AT = 6
_GRADING: tuple[dict[str, float], ...] = (
    {"iqc": 0, **{f"iwt{grade}": 0 for grade in range(6)}},
    {"iqf": 0, **{f"iwf{grade}": 0.0 for grade in range(6)}},
)
_INPUTS = ("model", "stations", "seismometers", "region names", "region coordinates", "topography 1",
           "topography 2", "events", "shots")  # fmt: skip
_OUTPUTS = {
    "log": "main.out",
    "single events": "",
    "final events": "final.cnv",
    "final stations": "final.sta",
}


class Control(NamedTuple):
    """Settings under VELEST's own names (`olon` is positive west), and the input files that are named."""

    settings: dict[str, float]
    files: dict[str, Path]


def _statements(lines: list[str]) -> list[tuple[int, str]]:
    return [(number, line) for number, line in enumerate(lines, 1) if not line.startswith("*")]


def _values(line: str, count: int) -> list[float] | None:
    words = line.replace(",", " ").split()[:count]
    return [float(word) for word in words] if len(words) == count and all(map(is_number, words)) else None


def is_control(lines: list[str]) -> bool:
    rows = [line for _, line in _statements(lines)[1:]]
    sized = [
        _values(row, len(names)) and not _values(row, 8) for row, names in zip(rows, _SETTINGS, strict=False)
    ]
    return len(sized) > 3 and all(sized[:3]) and not _values(rows[2], 5)


def _layout(rows: list[str]) -> tuple[dict[str, float], ...]:
    """The lines of settings: those of version 3, or of 4.5."""
    grading = rows[_GRADING_AT : _GRADING_AT + len(_GRADING)]
    if grading and all(_values(row, len(_GRADING[0])) for row in grading):
        return (*_SETTINGS[:_GRADING_AT], *_GRADING, *_SETTINGS[_GRADING_AT:])
    return _SETTINGS


def read_control(path: str | Path) -> Control:
    """Read a control file, or the one in a folder. File names count from its folder."""
    path = Path(path) / CONTROL if Path(path).is_dir() else Path(path)
    rows = _statements(read_lines(path))[1:]
    layout = _layout([line for _, line in rows])
    if len(rows) < len(layout) + _INPUTS.index("events") + 1:
        raise GeocrustError("the control file ends before it has named its input files.", path)
    settings: dict[str, float] = {}
    for (number, line), names in zip(rows, layout, strict=False):
        values = _values(line, len(names))
        if values is None:
            raise GeocrustError(f"expected a number for each of {', '.join(names)}.", path, number)
        settings |= {
            name: type(usual)(value) for (name, usual), value in zip(names.items(), values, strict=True)
        }
    for switch, what in (("iqc", "new classes for the picks"), ("iqf", "weights for the classes")):
        if settings.get(switch):
            Account.of(path).passed_over(
                f"the {what} that {switch} asks for",
                "Picks keep their classes, and each class doubles the error.",
            )
    named = zip(_INPUTS, (line.strip() for _, line in rows[len(layout) :]), strict=False)
    wanted = ("model", "stations", "events", "shots")
    return Control(settings, {role: path.parent / name for role, name in named if name and role in wanted})


def control_text(settings: Mapping[str, float], files: Mapping[str, str]) -> str:
    lines = ["* title", "geocrust"]
    for names in _SETTINGS:
        lines += [
            "* " + " ".join(names),
            " ".join(str(settings.get(name, usual)) for name, usual in names.items()),
        ]
    for role, name in ({role: files.get(role, "") for role in _INPUTS} | _OUTPUTS).items():
        lines += [f"* {role}", name]
    return "\n".join([*lines, ""])
