"""NLLOC_OBS: NonLinLoc's picks."""

import re
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.errors import GeocrustError
from geocrust.core.picks import Picks
from geocrust.core.plugin import Export, Format
from geocrust.core.run import note, warn
from geocrust.core.text import Probe, read_lines
from geocrust.io.nlloc.sources import check_labels

_PICK = re.compile(r"\s*(\S+\s+){6}\d{8}\s+\d{1,4}\s+[-+.\deE]+\s+(GAU|BOX|FIX|NON)\b", re.IGNORECASE)
_TEXT = {"station": 0, "instrument": 1, "channel": 2, "onset": 3, "phase": 4, "polarity": 5}
_NUMBERS = {"sigma": 10, "coda": 11, "amplitude": 12, "period": 13}
_DEFAULT_SIGMA = 0.1  # s


class Observations(Format):
    """NonLinLoc's NLLOC_OBS picks."""

    name: ClassVar[str] = "nlloc-obs"
    reads: ClassVar[tuple[type, ...]] = (Picks,)
    writes: ClassVar[tuple[type, ...]] = (Picks,)
    suffix: ClassVar[str] = ".obs"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return any(_PICK.match(line) for line in probe.lines[:50])

    def read(self, path: Path, kind: type) -> Picks:
        names: list[str] = []
        rows: list[list[Any]] = []
        name, in_event = None, False
        for number, line in enumerate(read_lines(path), 1):
            words = line.partition(">")[0].split()
            if not line.strip() or words[:1] == ["PUBLIC_ID"]:
                name, in_event = words[1] if words[1:] else name, False
            elif words and not words[0].startswith("#"):
                if not in_event:
                    names.append(name or str(len(names) + 1))
                    name, in_event = None, True
                rows.append([len(names) - 1, *_pick(words, path, number)])
        table = pd.DataFrame(rows, columns=["event_index", *_TEXT, "time", *_NUMBERS, "weight"])
        table[list(_TEXT)] = table[list(_TEXT)].replace("?", "")
        table[list(_NUMBERS)] = table[list(_NUMBERS)].where(table[list(_NUMBERS)] > 0)
        return Picks(pd.DataFrame({"event": names}), table)

    def write(self, item: Picks, path: Path, export: Export) -> None:
        write_observations(item, path)


def _pick(words: list[str], path: Path, number: int) -> list[Any]:
    if len(words) < 14:
        raise GeocrustError(
            f"a pick has 14 fields, not {len(words)}. Write ? or -1 for what is unknown.", path, number
        )
    try:
        day, clock = words[6], words[7].zfill(4)
        if len(day) != 8 or len(clock) != 4 or not 1700 < int(day[:4]) < 2200 or abs(float(words[8])) > 1e5:
            raise ValueError
        seconds = 3600 * int(clock[:2]) + 60 * int(clock[2:]) + float(words[8])
        time = np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}", "ns") + np.timedelta64(
            round(seconds * 1e6), "us"
        )
        numbers = [float(words[k]) for k in _NUMBERS.values()]
        return [*words[:6], time, *numbers, float(words[14]) if words[14:] else 1.0]
    except ValueError:
        raise GeocrustError(
            "expected yyyymmdd hhmm seconds GAU and four numbers from field 7 on.", path, number
        ) from None


def write_observations(picks: Picks, path: Path) -> None:
    table = picks.table.sort_values("event_index", kind="stable")
    check_labels(table["station"].unique())
    if table["sigma"].isna().any():
        note(f"{table['sigma'].isna().sum():,} picks have no uncertainty, and are given {_DEFAULT_SIGMA} s.")
    if empty := len(picks.events) - table["event_index"].nunique():
        warn(f"{empty} events have no picks, and NLLOC_OBS cannot hold them.")
    text = (
        table.reindex(columns=list(_TEXT))
        .fillna("")
        .astype(str)
        .replace(r"\s+", "_", regex=True)
        .replace("", "?")
    )
    numbers = table.reindex(columns=list(_NUMBERS)).fillna({"sigma": _DEFAULT_SIGMA}).fillna(-1)
    time = table["time"].dt.round("100us")
    minute = time.dt.floor("min")
    columns = (
        table["event_index"],
        text.to_numpy().tolist(),
        minute.dt.strftime("%Y%m%d %H%M"),
        (time - minute).dt.total_seconds(),
        numbers.to_numpy().tolist(),
        table["weight"],
    )
    with path.open("w", encoding="utf-8") as stream:
        current = None
        for event, words, start, seconds, values, weight in zip(*columns, strict=True):
            if event != current:
                stream.write(
                    ("" if current is None else "\n")
                    + f"PUBLIC_ID {'_'.join(picks.events['event'].iloc[event].split())}\n"
                )
                current = event
            stream.write(
                f"{' '.join(words)} {start} {seconds:7.4f} GAU {' '.join(f'{v:.6g}' for v in values)} {weight:.6g}\n"
            )
        stream.write("\n")
