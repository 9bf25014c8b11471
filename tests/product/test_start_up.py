"""A command imports what it needs and no more, and the short cuts for that change no result."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from support import dipping_model

import geocrust
from geocrust.core.model import sampling, sampling_kernels
from geocrust.core.runtime.run import Run, running
from geocrust.figures import new_figure
from geocrust.workflows.background import drawing

LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); "


def run(folder, *words):
    """What a command prints, and the modules that it has loaded."""
    script = LIST_MODULES + "from geocrust.cli.main import main; main()"
    environment = os.environ | {"GEOCRUST_CACHE": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", script, *words], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, set(done.stderr.split())


def test_sampling_a_few_points_needs_no_compiler_and_no_other_format(tmp_path):
    geocrust.export(dipping_model(), format="netcdf", output=tmp_path / "model.nc")
    (tmp_path / "at.csv").write_text("lon,lat,depth\n16,45,50\n")
    assert not {"numba", "matplotlib", "obspy", "geocrust.io.specfem"} & run(tmp_path, "info", "model.nc")[1]
    printed, modules = run(tmp_path, "sample", "model.nc", "--at", "at.csv")
    assert "mantle,8,4.5" in printed and "numba" not in modules


def test_a_help_page_is_kept_until_its_source_changes(tmp_path):
    first, second = (run(tmp_path, "invert", "hk", "--help") for _ in range(2))
    assert first[0] == second[0] and "--bootstrap" in first[0]
    assert "numpy" in first[1] - second[1]
    (page,) = tmp_path.glob("help-*.json")
    page.write_text(page.read_text().replace('.py": ', '.py": 1', 1).replace("--bootstrap", "--stale"))
    assert run(tmp_path, "invert", "hk", "--help")[0] == first[0]


@pytest.mark.parametrize("shape", [(1, 1, 1), (4, 1, 1), (1, 3, 5), (4, 3, 5)])
def test_numpy_samples_to_the_same_bits_as_the_kernel(shape):
    random = np.random.default_rng(0)
    values = np.where(random.random(shape) < 0.1, np.nan, random.random(shape)).astype(np.float32)
    axis = np.arange(shape[0]) ** 2.0
    i, j = random.integers(4, size=200), random.integers(2, size=200)
    fraction = random.choice([0, 1, 0.3, 0.71], (200, 2))
    depth = random.choice([-1, 0, 0.4, 1, 2.5, 4, 9, 12, np.nan], (200, 6))
    arguments = (
        values,
        axis,
        np.column_stack([i, i + 1, j, j + 1]),
        fraction,
        depth,
        random.random(depth.shape) < 0.8,
    )
    found = np.full((2, *depth.shape), -1.0)
    sampling.sample_few(*arguments, found[0])
    sampling_kernels.sample_columns(*arguments, found[1])
    np.testing.assert_array_equal(*found)


def test_figures_drawn_aside_bring_their_warnings_and_errors_back(tmp_path):
    def doubtful():
        geocrust.warn("look at this figure.")
        return new_figure(size=(1, 1))[0]

    with (
        pytest.warns(geocrust.GeocrustWarning, match="look at"),
        running(Run(jobs=2)),
        drawing({tmp_path / "a.png": doubtful}),
    ):
        time.sleep(0.3)
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]
    with pytest.raises(ZeroDivisionError), running(Run(jobs=2)), drawing({tmp_path / "b.png": lambda: 1 / 0}):
        time.sleep(0.3)


def test_no_figures(cli, tmp_path):
    cli("temperature", "--quartz-depth", 30, "--no-figures", "-o", "out")
    assert (tmp_path / "out" / "report.html").is_file() and not list(tmp_path.rglob("*.png"))


def test_a_kernel_follows_a_change_in_another_module(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from geocrust import kernel\nfrom inner import factor\n@kernel\ndef twice():\n    return 2 * factor()\n"
    )
    for value in (3, 40):
        (tmp_path / "inner.py").write_text(
            f"from geocrust import kernel\n@kernel\ndef factor():\n    return {value}\n"
        )
        script = "import outer; print(outer.twice())"
        done = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout.strip() == str(2 * value), done.stderr


def test_a_kernel_rounds_alike_whatever_was_compiled_or_loaded_before_it(tmp_path):
    script = """
import sys, numpy as np
from geocrust.forward.waves import modes, secular
layers = np.array([np.full(9, 4.0), np.linspace(5, 8, 9), np.linspace(3, 4.5, 9), np.full(9, 2.8)])
velocity, work = np.full(30, 3.3), np.ones(modes.WORK)
if sys.argv[1:]:
    secular.evaluate(layers, 9, False, 3 * work, 8)
modes.find_roots(layers, 9, False, np.linspace(0.1, 2, 30), velocity, work)
print(velocity.tobytes().hex())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = {
        subprocess.run(
            [sys.executable, "-c", script, *words], env=environment, capture_output=True, check=True
        ).stdout
        for words in ([], [], ["inner first"])
    }
    assert len(printed) == 1


def test_a_kernel_that_another_calls_can_print_and_raise(capsys):
    @geocrust.kernel
    def inner(values):
        print(values)
        if values[0] < 0:
            raise ValueError(values[0])
        return values[0]

    @geocrust.kernel
    def outer(values):
        return 2 * inner(values)

    assert outer(np.ones(2)) == 2 == 2 * inner(np.ones(2))
    assert capsys.readouterr().out == 2 * "[1. 1.]\n"
    with pytest.raises(ValueError, match="-1"):
        outer(-np.ones(2))
