"""The packages in plugins-contrib, found as they are once installed: through their entry points."""

import ast
import json
import os
import re
import subprocess
import sys
import tomllib
from importlib import import_module

import pytest
from support import ROOT

import geocrust

PACKAGES = sorted(path.parent for path in ROOT.glob("plugins-contrib/*/pyproject.toml"))
PUBLIC = ("geocrust", "geocrust.forward", "geocrust.forward.kernels", "geocrust.inverse", "geocrust.figures")


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python with the packages on its path, beside the metadata that pip would write for them."""
    site = tmp_path_factory.mktemp("site")
    for package in PACKAGES:
        project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
        record = site / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(
            f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n"
        )
        points = "".join(
            f"{name} = {module}\n" for name, module in project["entry-points"]["geocrust"].items()
        )
        (record / "entry_points.txt").write_text(f"[geocrust]\n{points}")
    folders = [site, *(package / "src" for package in PACKAGES), ROOT / "src"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}

    def run(*words):
        done = subprocess.run(
            [sys.executable, "-m", *words], env=environment, cwd=site, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_they_are_found_and_cover_all_four_kinds(python):
    found = json.loads(python("geocrust", "plugins", "--json"))
    assert {(plugin["kind"], plugin["name"], plugin["package"]) for plugin in found} >= {
        ("format", "esri-ascii", "geocrust-rasters"),
        ("interpolator", "natural-neighbour", "geocrust-rasters"),
        ("inversion", "voronoi", "geocrust-voronoi"),
        ("inversion", "wadati", "geocrust-wadati"),
        ("relation", "poisson", "geocrust-wadati"),
    }


def test_their_own_tests_pass(python):
    assert " passed" in python(
        "pytest", "-q", "-p", "no:cacheprovider", *(str(p / "tests") for p in PACKAGES)
    )


def test_plugins_use_only_names_that_are_promised():
    """import-linter keeps private modules out. This looks at the names, and at attributes of `geocrust`."""
    for path in [*ROOT.glob("plugins-contrib/*/src/**/*.py"), *ROOT.glob("src/geocrust/plugins/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and re.match(r"geocrust\b(?!\.plugins)", node.module):
                assert node.module in PUBLIC, path
                assert {alias.name for alias in node.names} <= set(import_module(node.module).__all__), path
            elif isinstance(node, ast.Import):
                assert all(a.name in PUBLIC for a in node.names if a.name.startswith("geocrust.")), path
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "geocrust":
                assert node.attr in geocrust.__all__, path
