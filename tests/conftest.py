import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GEOCRUST_CACHE", "none")

import pytest
from click.testing import CliRunner
from support import DATA, build_dinarides

from geocrust.cli.main import main


@pytest.fixture(scope="session")
def data():
    """The folder of real data and other programs' results."""
    if not DATA.is_dir():
        pytest.skip("the reference data are absent; GEOCRUST_DATA names their folder")
    return DATA


@pytest.fixture(scope="session")
def dinarides(data, tmp_path_factory):
    """The path of the model that examples/dinarides builds."""
    return build_dinarides(data, tmp_path_factory.mktemp("dinarides"))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
