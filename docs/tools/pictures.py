"""Remake the manual's pictures, from the commands of its own pages and the reference data.

A picture's title names the file that the page's commands write: `![What it shows](pictures/a.png "out/map.png")`.
Other pages may show the same picture, without a title. `python docs/tools/pictures.py PAGE...` remakes some.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("GEOCRUST_DATA", ROOT.parent / "shared" / "data"))
WIDEST = 1100  # pixels
# What the Dinarides' recipe expects in its own data folder.
DINARIDES = ["moho-europe/seisCRUST*", "surfaces-alps/*.xyz", "vp-profiles-alps"]


def commands_of(page: Path) -> str:
    return "\n".join(
        re.findall(r"^```sh\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    )


def lay_out_data(folder: Path) -> None:
    """Put the reference data, and the example's files, where the tutorials look for them."""
    (folder / "data").mkdir()
    for path in {*DATA.iterdir(), *(path for pattern in DINARIDES for path in DATA.glob(pattern))}:
        (folder / "data" / path.name).symlink_to(path.resolve())
    for name in ("recipe.toml", "bedrock.geojson"):
        shutil.copy(ROOT / "examples" / "dinarides" / name, folder)


def run(script: str, folder: Path) -> subprocess.CompletedProcess[str]:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["bash", "-exc", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )


def pictures_of(page: Path) -> list[tuple[str, str]]:
    """Each picture's path from the page, and the file that it is made from."""
    return re.findall(r'!\[[^]]*\]\((\S+) "([^"]+)"\)', page.read_text(encoding="utf-8"))


def shrink(source: Path, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    image.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE).save(
        target, optimize=True
    )


if __name__ == "__main__":
    pages = [Path(name) for name in sys.argv[1:]] or sorted((ROOT / "docs").rglob("*.md"))
    for page in filter(pictures_of, pages):
        with tempfile.TemporaryDirectory() as name:
            lay_out_data(Path(name))
            done = run(commands_of(page), Path(name))
            if done.returncode:
                sys.exit(f"{page}: {done.stderr[-2000:]}")
            print(f"== {page}\n{done.stdout}")
            for picture, source in pictures_of(page):
                if not Path(name, source).is_file():
                    drawn = " ".join(str(path.relative_to(name)) for path in Path(name).rglob("*.png"))
                    sys.exit(f"{page}: its commands draw no {source}, only: {drawn}")
                shrink(Path(name, source), page.parent / picture)
