"""Whole commands with default options on real data, beside each peer's whole run. All times are CPU time.

Each of geocrust's commands runs as a process, on one core, with its kernels compiled and its figures drawn unless
the row says otherwise. `--first` also times each with an empty cache of kernels. Name parts to run only those.
"""

import compileall
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

from common import DATA, measure
from peers.tomodd import run_tomodd

import geocrust

ITALY = DATA / "picks-central-italy"
NETWORK = ["--picks", ITALY / "original/phase_allday.txt", "--stations", ITALY / "original/station.dat"]
MIN1D = ["invert", "min1d", *NETWORK, "--model", ITALY / "original/italy.mod"]
IMPORTS = [sys.executable, "-c", "import pandas, netCDF4, pyproj"]


def ours(folder: Path, *words: str | Path, **variables: str) -> float:
    """The median of three runs, after one that fills the caches."""
    return median([once(folder, *words, **variables) for _ in range(4)][1:])


def once(folder: Path, *words: str | Path, **variables: str) -> float:
    command = [sys.executable, "-m", "geocrust", *words]
    return measure(command, folder, **{"GEOCRUST_CACHE": "none"} | variables).cpu_seconds


def beside(folder: Path, case: str, words: list[str | Path], peer: str, theirs: float | None) -> None:
    words = [*words, "--force", "--jobs", "1"]
    for ending in ([], ["--no-figures"]):
        seconds = ours(folder, *words, *ending)
        ratio = f"{theirs:.1f} s; {theirs / seconds:.1f} times" if theirs else "is not installed"
        print(f"{' '.join([case, *ending])}: geocrust {seconds:.2f} s; {peer} {ratio}", flush=True)
    first_use(folder, case, [*words, "--no-figures"], seconds)


def first_use(folder: Path, case: str, words: list[str | Path], later: float) -> None:
    if "--first" in sys.argv:
        with tempfile.TemporaryDirectory() as empty:
            print(
                f"  the first use of {case} takes {once(folder, *words, NUMBA_CACHE_DIR=empty) - later:.1f} s more",
                flush=True,
            )


def minimum_1d(folder: Path) -> None:
    theirs = None
    if shutil.which("velest"):
        run = shutil.copytree(ITALY / "velest_in", folder / "velest", copy_function=shutil.copyfile)
        run.chmod(0o755)
        theirs = measure(["velest"], run).cpu_seconds
    beside(folder, "invert min1d", [*MIN1D, "-o", "result"], "VELEST", theirs)


def location(folder: Path) -> None:
    """NLLoc gets the same model, delays and picks, on the grids and with the search that `export` writes."""
    theirs = None
    if shutil.which("NLLoc"):
        once(folder, "export", "min1d", "--format", "nlloc", *NETWORK, "-o", "nlloc")
        steps = (["Grid2Time", "P.in"], ["Grid2Time", "S.in"], ["NLLoc", "P.in"])
        theirs = sum(measure(step, folder / "nlloc").cpu_seconds for step in steps)
    beside(
        folder,
        "locate",
        ["locate", *NETWORK, "--model", "min1d", "-o", "result"],
        "Grid2Time and NLLoc",
        theirs,
    )


def tomography(folder: Path) -> None:
    peer = run_tomodd(folder)
    words = ["invert", "tomo", *NETWORK, "--model", "min1d", "-o", "result"]
    theirs = peer and peer[0].cpu_seconds
    beside(folder, "invert tomo", words, "tomoDD", theirs)
    seconds = ours(folder, *words, "--force", "--jobs", "1", "--no-figures", "--draws", "0")
    print(
        f"  without its errors too: {seconds:.2f} s" + (f"; {theirs / seconds:.1f} times" if theirs else ""),
        flush=True,
    )


def start_up(folder: Path) -> None:
    seconds = ours(folder, "demo", "--jobs", "1")
    print(f"demo: {seconds:.1f} s", flush=True)
    first_use(folder, "demo", ["demo", "--jobs", "1"], seconds)
    model, stations = "demo/model.nc", "demo/stations.csv"
    grids = ["export", model, "--format", "nlloc", "--stations", stations, "-o", "grids", "--force"]
    cases = {
        "export --help, the first time": (["export", "--help"], "none"),
        "export --help": (["export", "--help"], str(folder)),
        "info": (["info", model], "none"),
        "sample": (["sample", model, "--at", stations], "none"),
        "export --format nlloc": (grids, "none"),
    }
    for case, (words, cache) in cases.items():
        # These runs are short, and a machine's speed wanders, so the two take turns.
        pairs = [(once(folder, *words, GEOCRUST_CACHE=cache), measure(IMPORTS).cpu_seconds) for _ in range(9)]
        seconds, imports = map(median, zip(*pairs, strict=True))
        print(
            f"{case}: {seconds:.2f} s; {seconds / imports:.1f} times the {imports:.2f} s of the imports",
            flush=True,
        )


def other_methods(folder: Path) -> None:
    """Those without a peer here, for their first use."""
    station, calaveras = DATA / "joint-real", DATA / "picks-format-samples/calaveras_hypodd"
    cases = {
        "invert dd": [
            *("--picks", calaveras / "Calaveras.pha", "--stations", calaveras / "station.dat"),
            *("--model", DATA / "differential-times/model.csv"),
        ],
        "invert hk": [station / "rf"],
        "invert rjmcmc": [
            "--rf",
            station / "rf",
            "--dispersion",
            station / "nnall.dsp",
            "--iterations",
            "200",
        ],
    }
    for case, options in cases.items():
        words = [*case.split(), *options, "-o", "result", "--force", "--jobs", "1", "--no-figures"]
        print(f"{case} --no-figures: {(seconds := ours(folder, *words)):.1f} s", flush=True)
        first_use(folder, case, words, seconds)


PARTS: dict[str, Callable[[Path], None]] = {
    "start": start_up,
    "min1d": minimum_1d,
    "locate": location,
    "tomo": tomography,
    "others": other_methods,
}

if __name__ == "__main__":
    compileall.compile_dir(Path(geocrust.__file__).parent, quiet=1)  # as pip leaves a package
    chosen = [name for name in PARTS if name in sys.argv] or list(PARTS)
    with tempfile.TemporaryDirectory() as scratch:
        if ITALY.is_dir():
            once(Path(scratch), *MIN1D, "--no-figures", "-o", "min1d")
        for name in chosen if ITALY.is_dir() else ["start"]:
            PARTS[name](Path(scratch))
