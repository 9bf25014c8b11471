import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import dipping_model, table_of

import geocrust
from geocrust.cli.main import COMMANDS


@pytest.fixture
def model(cli):
    geocrust.export(dipping_model(), format="netcdf", output="m.nc")
    return "m.nc"


def test_help_imports_nothing_slow():
    code = (
        "import sys; from geocrust.cli.main import main\ntry: main(['--help'])\nfinally: print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "click" in modules
    assert not {"numpy", "pandas", "pydantic", "numba", "xarray"} & set(modules)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_a_function(cli, name):
    assert "Usage:" in cli(*name.split(), "--help").stdout
    assert callable(getattr(geocrust, "list_plugins" if name == "plugins" else name.split()[0]))


def test_demo_keeps_an_edited_recipe(cli):
    Path("d").mkdir()
    shipped = Path(geocrust.__file__).parent / "data"
    Path("d/romania-moho.csv").write_bytes((shipped / "romania-moho.csv").read_bytes())
    Path("d/recipe.toml").write_text(
        (shipped / "demo.toml").read_text().replace("spacing = 5 ", "spacing = 10")
    )
    assert "Try next" in cli("demo", "-o", "d").stdout
    assert json.loads(cli("info", "d/model.nc", "--json").stdout)["spacing"] == [10, 10]
    assert all(Path("d", name).exists() for name in ("nlloc/P.in", "vtk/volume.vtu", "figures/moho.png"))
    found = table_of(cli("sample", "d/model.nc", "--at", "d/romania-moho.csv")).set_index("station")
    assert found["moho"].idxmax() in ("MLR", "E21")  # two stations at one place, over the deepest Moho
    misses = (found["moho"] - found["moho_given"]) / np.hypot(found["moho_sigma"], found["moho_sigma_given"])
    assert misses.abs().max() < 2


def test_sample(cli, model):
    Path("p.csv").write_text("name,lon,lat,depth_m\n007,16,44.75,10000\nfar,30,44.75,10000\n")
    result = cli("sample", model, "--at", "p.csv")
    assert result.stdout.splitlines()[1].startswith("007,16,44.75,10000,crust,6,")
    assert result.stdout.splitlines()[2] == "far,30,44.75,10000,,,,"
    assert "1 of 2 points lie outside" in result.stderr


def test_a_config_file_stands_for_flags(cli, model):
    Path("c.toml").write_text('format = "nlloc"\noutput = "out"\nspacing = 20\nrotation = -30\n')
    cli("export", model, "--config", "c.toml", "--spacing", 10, "--projection", "lambert", "--depths", -2, 30)
    header = Path("out/model/model.P.mod.hdr").read_text()
    assert "10.000000 SLOW_LEN" in header
    assert "LAMBERT" in header
    assert "RotCW -30" in header
    assert "m.nc" in json.loads(Path("out/geocrust.json").read_text())["inputs"]
    assert "--force" in cli("export", model, "--config", "c.toml", code=2).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("info none.nc", "none.nc: no such file"),
        ("info junk.bin", "junk.bin: the format is not recognised"),
        ("info m.nc --from gtsrce", "m.nc"),
        ("export m.nc --format nloc -o x", "Did you mean 'nlloc'"),
        ("export m.nc --format gtsrce -o x", "holds stations, not model"),
        ("derive m.nc --field vs --relation vpvs -o m.nc", "never written over"),
        ("derive m.nc --field vs --relation vpvs", "--output"),
        ("plot m.nc map --depth 99 -o x.png", "no vp at 99 km"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, model, words, message):
    Path("junk.bin").write_bytes(bytes(range(256)))
    result = cli(*words.split(), code=2)
    assert message in result.stderr
    assert not result.stdout


@pytest.mark.parametrize("words", ["map", "map --depth 10", "section", "profile --at 16 45"])
def test_plots(cli, model, words):
    cli("plot", model, *words.split(), "-o", "x.png")
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


def test_screenshot_needs_no_display(cli, model, monkeypatch):
    from matplotlib.image import imread

    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
    cli("view", model, "--screenshot", "x.png")
    assert (imread("x.png")[..., :3].min(axis=2) < 0.8).mean() > 0.15


def test_plugins_are_listed(cli):
    listed = json.loads(cli("plugins", "--json").stdout)
    assert {"name": "kriging", "kind": "interpolator", "package": "geocrust"}.items() <= listed[1].items()
