"""STATION0.HYP, read by its columns as `hyp` reads it."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.fields import fortran_real

RESET = re.compile(r"RESET TEST\( ?(\d{1,3})\)=(.*)", re.IGNORECASE)
STATION = re.compile(r"[ -].{5}[ \d]{2}[ \d.]{5}[NSns][ \d]{3}[ \d.]{5}[EWew ]")
DATUM = 40  # the setting that makes depths count from the highest station
_GRADIENTS = 105
_LEAST_VS = 0.05  # km/s; less is the last digit of a misaligned depth
_LONGEST_DELAY = 10.0  # s; more is the last digit of a misaligned elevation

Line = tuple[int, str]


class Blocks(NamedTuple):
    """The parts of the file, which blank lines divide."""

    resets: list[Line]
    stations: list[Line]
    layers: list[Line]
    control: list[Line]


def read_blocks(path: Path) -> Blocks:
    blocks: list[list[Line]] = [[]]
    for number, line in enumerate(read_lines(path), 1):
        if line.strip():
            blocks[-1].append((number, line))
        elif blocks[-1] or len(blocks) == 1:
            blocks.append([])
    if blocks[0] and STATION.match(blocks[0][0][1]):  # the blank first line has been lost
        blocks.insert(0, [])
    if len(blocks) < 4 or not blocks[3]:
        raise GeocrustError(
            "expected settings, stations, layers and a control line, with a blank line after each. Check that "
            "the file is whole.",
            path,
        )
    account = Account.of(path)
    remarks = [number for number, line in blocks[0] if not RESET.match(line)]
    remarks += [number for block in (blocks[3][2:], *blocks[4:]) for number, _ in block]
    account.skipped(remarks, "remarks, which hyp passes over too", harmless=True)
    return Blocks(*blocks[:4])


def station_table(blocks: Blocks, path: Path) -> pd.DataFrame:
    """A row for each line, repeated names included."""
    rows = []
    for number, line in blocks.stations:
        try:
            rows.append(_station(line.ljust(38)))
        except ValueError:
            raise GeocrustError(
                "expected a station in columns 2-6, its latitude in 7-14, longitude in 15-23, elevation in 24-27 "
                "and delays in 28-38.",
                path,
                number,
            ) from None
    return pd.DataFrame(rows, columns=["station", "lon", "lat", "elevation", "delay_p", "delay_s"])


def _station(line: str) -> tuple[Any, ...]:
    lat = fortran_real(line[6:8], 0) + fortran_real(line[8:13], 3) / 60
    lon = fortran_real(line[14:17], 0) + fortran_real(line[17:22], 3) / 60
    if "\t" in line[:38].rstrip() or not line[1:6].strip() or abs(lat) > 90:
        raise ValueError
    line = line.replace("\t", " ")
    return (
        line[1:6].strip(),
        -lon if line[22] in "Ww" else lon,
        -lat if line[13] in "Ss" else lat,
        fortran_real(line[23:27], 0) * (-1 if line[0] == "-" else 1),
        fortran_real(line[27:33], 2),
        fortran_real(line[33:38], 2),
    )


def read_stations(path: Path) -> Stations:
    blocks = read_blocks(path)
    placed = [bool(line[6:].strip()) for _, line in blocks.stations]  # a name alone is a title
    table = station_table(blocks, path)[placed]
    account = Account.of(path)
    account.used("columns 2-27", "station, latitude, longitude, elevation", "degrees, minutes and m")
    account.used("columns 28-38", "P and S delays", "s")
    account.skipped(
        [number for number, line in blocks.stations if not line[6:].strip()], "titles", harmless=True
    )
    if any(line[38:].strip() for _, line in blocks.stations):
        account.passed_over("magnitude corrections, networks and remarks after column 38", harmless=True)
    if len(late := table["station"][table["delay_p"].abs() >= _LONGEST_DELAY]):
        warn(
            f"{path}: hyp reads a delay of {_LONGEST_DELAY:g} s or more at {listing(list(late))}. Check that the "
            "elevation ends in column 27."
        )
    return Stations.first_of_each(table, path)


def read_model(path: Path) -> Profile:
    blocks = read_blocks(path)
    stations = station_table(blocks, path)
    settings = _settings(blocks, path)
    layers = _layers(blocks, path)
    account = Account.of(path)
    account.used("layers", "Vp, top, Vs, and N for the Moho or B for the Conrad", "km/s and km")
    account.used("the control line", "starting depth, near and far distances, Vp/Vs", "km")
    if any(line[22:].strip() for _, line in blocks.layers):
        account.passed_over("density, Q and remarks after column 22, which hyp ignores too", harmless=True)
    if settings.get(_GRADIENTS):
        account.passed_over(
            f"TEST({_GRADIENTS}), with which hyp uses gradients", "The layers were read as constant."
        )
    top = layers["top"].to_numpy() - layers["top"][0]  # only thicknesses count
    datum = stations["elevation"].max() / 1000 if settings.get(DATUM, 0) else 0.0
    if datum:
        top -= datum
        note(
            f"{path} counts depth from its highest station, at {datum:g} km. The layers were moved to sea "
            "level; depths that hyp found with this file were not."
        )
    if len(top) > 1 and top[1] <= top[0]:  # the first layer reaches up to the highest station
        top[0] = min(top[1] - 0.001, -stations["elevation"].max() / 1000)
    if (rising := np.diff(top) < 0).any():
        raise GeocrustError("layer tops must grow downwards.", path, blocks.layers[rising.argmax() + 1][0])

    number, control = blocks.control[0]
    start, near, far, ratio = _fields(
        control, [(0, 5, 0), (5, 10, 0), (10, 15, 0), (15, 20, 2)], path, number
    )
    fields = {"vp": layers["vp"], "vs": layers["vs"]}
    if layers["vs"][0] < _LEAST_VS:
        if not 1 < ratio < 5:
            raise GeocrustError("the layers give no Vs, so columns 16-20 must give Vp/Vs.", path, number)
        fields["vs"] = layers["vp"] / ratio
    elif (wrong := ~layers["vs"].between(_LEAST_VS, layers["vp"], inclusive="left")).any():
        raise GeocrustError(
            "the first layer gives Vs, so each needs one below its Vp in columns 15-21.",
            path,
            blocks.layers[wrong.argmax()][0],
        )
    attrs = {
        "stations": len(stations),
        "start_depth": max(start - datum, 0.0),
        "near": near,
        "far": far,
        "vpvs": ratio,
        "agency": blocks.control[1][1][:3].strip() if blocks.control[1:] else "",
        "resets": " ".join(f"{index}={value:g}" for index, value in settings.items() if index != DATUM),
    }
    profile = Profile.layered(top, _names(list(layers["mark"])), **fields)
    return Profile(profile.depth, profile.fields, profile.names, attrs).with_mantle(path)


def _settings(blocks: Blocks, path: Path) -> dict[int, float]:
    found = ((number, RESET.match(line)) for number, line in blocks.resets)
    return {
        int(reset[1]): _fields(reset[2], [(0, 9, 4)], path, number)[0] for number, reset in found if reset
    }


def _fields(line: str, columns: list[tuple[int, int, int]], path: Path, number: int) -> list[float]:
    values = []
    for start, end, decimals in columns:
        try:
            values.append(fortran_real(line[start:end], decimals))
        except ValueError:
            raise GeocrustError(
                f"'{line[start:end].strip()}' stands where hyp reads a number. Check the columns.",
                path,
                number,
            ) from None
    return values


def _layers(blocks: Blocks, path: Path) -> pd.DataFrame:
    rows = []
    for number, line in blocks.layers:
        vp, top, vs = _fields(line, [(0, 7, 3), (7, 14, 3), (14, 21, 3)], path, number)
        if not 0 < vp < 15:
            raise GeocrustError(
                "expected Vp in km/s in columns 1-7, and the layer's top in 8-14.", path, number
            )
        if 0 < vs < _LEAST_VS or (top and "." not in line[7:14]):
            warn(
                f"{path}, line {number}: hyp reads this top as {top:g} km, since it takes columns 8-14 as F7.3."
            )
        if line[21:22].upper() not in ("N", "B") and re.fullmatch(r"\s+[NB]\s*", line[21:].upper()):
            warn(f"{path}, line {number}: hyp ignores this mark, since it is not in column 22.")
        rows.append((vp, top, vs, line[21:22].upper()))
    return pd.DataFrame(rows, columns=["vp", "top", "vs", "mark"])


def _names(marks: list[str]) -> list[str] | None:
    """B marks the Conrad, and N the Moho."""
    if "N" not in marks and "B" not in marks:
        return None
    names = ["upper_crust" if "B" in marks else "crust"]
    for mark in marks[1:]:
        names.append("mantle" if mark == "N" else "lower_crust" if mark == "B" else names[-1])
    return names
