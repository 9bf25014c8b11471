"""The manual's commands run as they are written, and its links lead somewhere."""

import re
import runpy
import shutil
import subprocess
import sys

import pytest
from support import ROOT

PAGES = sorted((ROOT / "docs").rglob("*.md"))
TOOLS = runpy.run_path(str(ROOT / "docs" / "tools" / "pictures.py"))
DEMO = "geocrust demo -o demo\n"  # the pages share one


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=name)
def test_commands_run(page, tmp_path, request):
    script = TOOLS["commands_of"](page)
    if re.search(r"\bdata/", script) or page.parent.name == "tutorials":
        request.getfixturevalue("data")
        TOOLS["lay_out_data"](tmp_path)
    if DEMO in script:
        shutil.copytree(request.getfixturevalue("demo"), tmp_path / "demo")
    done = TOOLS["run"](script.replace(DEMO, ""), tmp_path)
    assert done.returncode == 0, done.stderr[-3000:]
    for _, source in TOOLS["pictures_of"](page):
        assert (tmp_path / source).is_file(), source


def test_the_pictures_are_small():
    assert sum(path.stat().st_size for path in (ROOT / "docs").rglob("*.png")) < 6e6


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *PAGES], ids=name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)# ]*)#?([^) ]*)[^)]*\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings], anchor


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_python_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
