"""Hooks for mkdocs: the pages that live elsewhere in the project, and the references that come from the code."""

import re
import runpy
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[2]


def on_files(files: Any, config: Any) -> Any:
    def add(name: str, text: str, listed: bool = True) -> None:
        level = InclusionLevel.INCLUDED if listed else InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, name, content=text, inclusion=level))

    add("index.md", (ROOT / "README.md").read_text(encoding="utf-8"))
    add("CONTRIBUTING.md", (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"))
    for page in [*ROOT.glob("examples/*/README.md"), *ROOT.glob("plugins-contrib/*/README.md")]:
        add(page.relative_to(ROOT).as_posix(), page.read_text(encoding="utf-8"), listed=False)
    for name, text in runpy.run_path(str(Path(__file__).with_name("reference.py")))["pages"]().items():
        add(f"reference/{name}.md", text)
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """On the site, what is in `docs/` stands beside what is in the project's top folder."""
    markdown = re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
    return re.sub(r"\]\(\.\./((?:\.\./)*(?:examples/|plugins-contrib/|CONTRIBUTING))", r"](\1", markdown)
