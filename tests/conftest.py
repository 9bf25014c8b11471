import os
import subprocess
import sys
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GEOCRUST_CACHE", "none")

import pytest
from click.testing import CliRunner
from filelock import FileLock
from support import DATA, build_dinarides

from geocrust.cli.main import main


@pytest.fixture(scope="session")
def data():
    """The folder of real data and other programs' results."""
    if not DATA.is_dir():
        pytest.skip("the reference data are absent; GEOCRUST_DATA names their folder")
    return DATA


def made_once(name, make, tmp_path_factory):
    """A folder that `make` fills once, for all the processes that run the tests. Tests must not change it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / f"shared-{name}"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            scratch = tmp_path_factory.mktemp(name)
            make(scratch)
            scratch.rename(folder)
    return folder


@pytest.fixture(scope="session")
def dinarides(data, tmp_path_factory):
    """The path of the model that examples/dinarides builds."""
    return made_once("dinarides", partial(build_dinarides, data), tmp_path_factory) / "model.nc"


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder that `geocrust demo` makes."""

    def make(folder):
        subprocess.run([sys.executable, "-m", "geocrust", "demo", "-o", "."], cwd=folder, check=True)

    return made_once("demo", make, tmp_path_factory)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
