"""Each format that geocrust writes and reads, cut, corrupted and saved in other ways."""

import contextlib
import gzip
import re
import shutil
import warnings

import numpy as np
import pytest
from support import dipping_model

import geocrust
from geocrust import Dispersion, Format, GeocrustError, Model, Picks, Profile, ReceiverFunctions, Stations
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.run import Run, running

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

PROFILE = Profile.layered([0, 12, 33], None, vp=[5.8, 6.5, 8.1], vs=[3.3, 3.7, 4.5], density=[2.6, 2.9, 3.3])
STATIONS = Stations(
    {
        "station": ["AAA", "BBB", "CCC", "DDD"],
        "network": "XX",
        "lon": [15.5, 16.25, 16.5, 15.75],
        "lat": [44.25, 45.125, 44.5, 45.0],
        "elevation": [120, 850, 40, 1500],
    }
)
CASES = [
    (name, kind)
    for name, plugin in sorted(registry().all(Format).items())
    for kind in (Model, Profile, Stations, Picks, Dispersion, ReceiverFunctions)
    if kind in plugin.reads and kind in plugin.writes
]
IDS = [f"{name}-{kind.kind}" for name, kind in CASES]


def receiver_function():
    time = np.arange(-2, 8, 0.2)
    return ReceiverFunctions(
        time, [np.exp(-4 * time**2)], {"station": ["AAA"], "slowness": [0.06], "gauss": [2.0]}
    )


def example(kind):
    makers = {
        Model: lambda: dipping_model(spacing=60),
        Profile: lambda: PROFILE,
        Stations: lambda: STATIONS,
        Picks: lambda: geocrust.synth("picks", PROFILE, stations=STATIONS, count=3),
        Dispersion: lambda: Dispersion(geocrust.synth("dispersion", PROFILE, periods=[8, 15, 30])),
        ReceiverFunctions: receiver_function,
    }
    return makers[kind]()


@pytest.fixture(scope="module", params=CASES, ids=IDS)
def written(request, tmp_path_factory):
    """The format's name, the kind of thing, and a file or folder that holds one."""
    name, kind = request.param
    path = tmp_path_factory.mktemp(name) / f"sample{registry().find(Format, name).suffix}"
    options = {"stations": STATIONS} if kind in (Model, Profile) else {}
    options |= {"spacing": 30} if kind is Model else {}
    with warnings.catch_warnings(action="ignore"):
        geocrust.export(example(kind), format=name, output=path, **options)
    return name, kind, path


def numbers(item):
    """What a file was read as, in a form that can be compared."""
    if isinstance(item, geocrust.Medium):
        return item.sample([[15.6], [16.4]], [[44.4], [45.1]], np.arange(1, 50, 7.0), item.field_names)
    if isinstance(item, ReceiverFunctions):
        return {"time": item.time, "data": item.data}
    tables = [item.table, *([item.events] if isinstance(item, Picks) else [])]
    return {
        f"{k}{name}": column.to_numpy()
        for k, t in enumerate(tables)
        for name, column in t.select_dtypes(["number", "datetime"]).items()
    }


def files_that_matter(name, kind, path):

    with running(Run()) as run:
        geocrust.read(path, kind, format=name)
    return sorted(file for file in run.inputs if file.is_file() and file.name != "geocrust.json")


def text_files(name, kind, path):
    return [
        file
        for file in files_that_matter(name, kind, path)
        if re.fullmatch(rb"[^\0\x80-\xff]*", file.read_bytes())
    ]


def copy_of(path, folder):
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(path.parent, folder)
    return folder / path.name


def test_it_is_recognised_by_its_own_format_alone(written):
    name, kind, path = written
    claims = []
    for plugin in registry().all(Format).values():
        with contextlib.suppress(GeocrustError):
            claims += [plugin.name] if not plugin.fallback and plugin.recognises(geocrust.Probe(path)) else []
    assert claims == ([] if registry().find(Format, name).fallback else [name])
    assert isinstance(geocrust.read(path, kind), kind)


SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "trailing blanks": lambda text: text.replace("\n", "  \n").encode(),
    "no last line end": lambda text: text.removesuffix("\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def test_other_ways_of_saving_read_alike_or_say_why_not(written, tmp_path):
    name, kind, path = written
    expected = numbers(geocrust.read(path, kind))
    texts = text_files(name, kind, path)
    for way, save in SAVED.items():
        copy = copy_of(path, tmp_path / "copy")
        for file in texts:
            (copy.parent / file.relative_to(path.parent)).write_bytes(save(file.read_text(encoding="utf-8")))
        np.testing.assert_equal(numbers(geocrust.read(copy, kind)), expected, err_msg=way)


def damaged(content, random):
    at = int(random.integers(len(content)))
    lines = content.split(b"\n")
    row = int(random.integers(len(lines)))
    junk = [b"x", b"\0", b"-", b"nan", b"1e999", b"99999999999", b"\n", b'"', b"\xff", b" ", b","][
        random.integers(11)
    ]
    return [
        content[:at],
        content[:at] + junk + content[at + 1 :],
        content[:at] + junk + content[at:],
        b"\n".join(lines[:row] + lines[row + 1 :]),
        b"\n".join(lines[: row + 1] + lines[row:]),
        content[: at // 20] + junk + content[at // 20 + 1 :],  # in the header
    ][random.integers(6)]


def test_damage_never_gives_a_traceback_or_an_infinite_value(written, tmp_path):
    name, kind, path = written
    if registry().find(Format, name).suffix == ".nc":
        pytest.skip("netCDF is parsed by its own library")
    random = np.random.default_rng(0)
    copy, files = copy_of(path, tmp_path / "copy"), files_that_matter(name, kind, path)
    for _ in range(40):
        file = files[random.integers(len(files))]
        target = copy.parent / file.relative_to(path.parent)
        target.write_bytes(damaged(file.read_bytes(), random))
        try:
            item = geocrust.read(copy, kind, format=name)
        except GeocrustError as error:
            assert str(copy.parent) in str(error)
        else:
            item.describe()
            assert not any(np.isinf(v).any() for v in numbers(item).values() if v.dtype.kind == "f")
        target.write_bytes(file.read_bytes())


def test_a_letter_inside_a_number_is_never_read_as_another_number(written, tmp_path):
    """The result is a message or the same numbers, as when the letter falls in a comment."""
    name, kind, path = written
    expected, random = numbers(geocrust.read(path, kind)), np.random.default_rng(1)
    copy = copy_of(path, tmp_path / "copy")
    for file in text_files(name, kind, path):
        content, target = file.read_bytes(), copy.parent / file.relative_to(path.parent)
        places = [
            k + 1
            for k in range(1, len(content) - 1)
            if content[k] == ord(".") and content[k - 1 : k + 2 : 2].isdigit()
        ]
        for at in random.permutation(places)[:12]:
            target.write_bytes(content[:at] + b"x" + content[at + 1 :])
            try:
                found = numbers(geocrust.read(copy, kind, format=name))
            except GeocrustError:
                continue
            np.testing.assert_equal(found, expected, err_msg=str(content[max(at - 60, 0) : at + 1]))
        target.write_bytes(content)
