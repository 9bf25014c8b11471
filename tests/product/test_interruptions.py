"""Ctrl-C, a kill and a full disk leave nothing that looks whole."""

import signal
import subprocess
import sys
import time

import pytest
from support import dipping_model

import geocrust

resource = pytest.importorskip("resource")
EXPORT = [sys.executable, "-m", "geocrust", "export", "m.nc", "-o", "out", "--format"]


@pytest.fixture
def folder(tmp_path):
    geocrust.export(dipping_model(), format="netcdf", output=tmp_path / "m.nc")
    return tmp_path


def visible(folder):
    return [path.name for path in folder.iterdir() if not path.name.startswith(".partial-")]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_export(folder, how):
    def heed_ctrl_c():  # a shell tells the jobs that it runs in the background to ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        [*EXPORT, "nlloc", "--spacing", "0.2"],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=heed_ctrl_c,
    ) as process:
        while process.poll() is None and not list(folder.glob(".partial-*/out/model/*.buf")):
            time.sleep(0.01)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert visible(folder) == ["m.nc"]
    assert how == signal.SIGKILL or not list(folder.glob(".partial-*"))


@pytest.mark.parametrize("format", ["nlloc", "netcdf", "vtk"])
def test_a_full_disk(folder, format):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    geocrust.export(
        folder / "m.nc", format=format, output=folder / ".partial-warm" / "x", spacing=20
    )  # compiles
    done = subprocess.run(
        [*EXPORT, format, "--spacing", "0.8"], cwd=folder, capture_output=True, text=True, preexec_fn=limit
    )
    assert done.returncode == 2, done.stderr
    assert visible(folder) == ["m.nc"]
