"""Timing a program in a process of its own, and printing the rows of a comparison."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

DATA = Path(os.environ.get("GEOCRUST_DATA", Path(__file__).parents[2] / "shared" / "data"))
ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Usage(NamedTuple):
    """Wall time (s), peak memory (GB), standard output and CPU time (s) of a process, with its children."""

    seconds: float
    gigabytes: float
    output: str
    cpu_seconds: float = 0.0


def measure(
    command: Sequence[str | Path], cwd: Path | None = None, stdin: str = "", **variables: str
) -> Usage:
    """Run a program with its linear algebra on one thread. Its messages are shown only if it fails."""
    start = time.perf_counter()
    environment = os.environ | ONE_THREAD | variables
    with tempfile.TemporaryFile("w+", errors="replace") as messages:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": messages}
        with subprocess.Popen(
            command, cwd=cwd, env=environment, text=True, errors="replace", **pipes
        ) as process:
            process.stdin.write(stdin)
            process.stdin.close()
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            raise RuntimeError(f"{command[0]} failed with exit code {process.returncode}:\n{messages.read()}")
    return Usage(
        time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, output, usage.ru_utime + usage.ru_stime
    )


def isolated(function: Callable[..., float], *arguments: object) -> Usage:
    """Call a function of the running script in a new process. The time is the one that it returns."""
    script = Path(sys.modules[function.__module__].__file__)
    call = f"runpy.run_path({str(script)!r})[{function.__name__!r}](*{arguments!r})"
    code = f"import json, runpy, sys; sys.path.insert(0, {str(script.parent)!r}); print(json.dumps({call}))"
    usage = measure([sys.executable, "-c", code])
    return usage._replace(seconds=json.loads(usage.output.splitlines()[-1]))


def row(case: str, ours: Usage, peer: str = "", theirs: Usage | None = None) -> None:
    text = f"{case}: geocrust {ours.seconds:.3g} s, {ours.gigabytes:.2f} GB"
    if theirs:
        text += f"; {peer} {theirs.seconds:.3g} s, {theirs.gigabytes:.2f} GB; {theirs.seconds / ours.seconds:.1f} times"
    elif peer:
        text += f"; {peer} is not installed"
    print(text, flush=True)
