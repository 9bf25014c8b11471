"""Result folders."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from geocrust.core.data.result import Result
from geocrust.core.model.medium import Medium
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import PathInput
from geocrust.core.runtime.netcdf import FORMAT_VERSION, stamp, writing_netcdf
from geocrust.core.runtime.output import csv_text, json_text, require_empty, safe_name, staged
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import current_run, note, provenance
from geocrust.workflows.background import drawing
from geocrust.workflows.report import report_html


def check_folder(folder: PathInput | None, force: bool) -> None:
    """Call this before the work: it refuses a result folder that cannot be used."""
    if folder is not None:
        if Path(folder).is_file():
            raise GeocrustError("this is a file, but the output is a folder. Choose another name.", folder)
        require_empty(folder, force)


def save_result(result: Result, folder: PathInput | None) -> Result:
    """Write a result's parts, `report.html` and, last of all, `summary.json`. With no folder, write nothing."""
    result._run = current_run()
    if folder is None:
        return result
    with staged(folder) as root:
        root.mkdir()

        def place(key: str, suffix: str = "") -> Path:
            path = root.joinpath(*map(safe_name, f"{key}{suffix}".split("/")))
            path.parent.mkdir(parents=True, exist_ok=True)
            return path

        images = {key: place(key, ".png") for key in result.figures if current_run().figures}
        with drawing({path: partial(result.figure, key) for key, path in images.items()}):
            for key, table in result.tables.items():
                place(key, ".csv").write_text(csv_text(table), encoding="utf-8")
            for key, dataset in result.datasets.items():
                _write_dataset(dataset, place(key, ".nc"), key.rpartition("/")[2])
            for key, content in result.files.items():
                if callable(content):
                    content(place(key))
                else:
                    versioned = {**content, "geocrust": {"format_version": FORMAT_VERSION}}
                    place(key).write_text(json_text(versioned) + "\n", encoding="utf-8")
        record, warnings = provenance(), current_run().warnings
        (root / "report.html").write_text(report_html(result, images, record, warnings), encoding="utf-8")
        files = sorted(path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file())
        stale = _earlier_files(Path(folder), files)
        summary = {
            **result.summary,
            "warnings": warnings,
            "geocrust": {**record, "format_version": FORMAT_VERSION, "files": files},
        }
        (root / "summary.json").write_text(json_text(summary) + "\n", encoding="utf-8")
        (Path(folder) / "summary.json").unlink(missing_ok=True)
    for path in stale:
        path.unlink(missing_ok=True)
    note(f"Wrote {folder}; report.html there shows it all.")
    return result


def _earlier_files(folder: Path, renewed: list[str]) -> list[Path]:
    """What an earlier run wrote in the folder and this one does not: left there, it would pass for this run's."""
    try:
        listed = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["geocrust"]["files"]
        paths = [(folder / name).resolve() for name in set(listed) - set(renewed)]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    inputs = current_run().inputs
    return [
        path
        for path in paths
        if path.is_relative_to(folder.resolve()) and path.is_file() and path not in inputs
    ]


def _write_dataset(dataset: Any, path: Path, kind: str) -> None:
    if isinstance(dataset, Medium):
        create(Format, "netcdf").write(dataset, path, Export())
    else:  # an xarray Dataset or DataTree
        stamped = dataset.copy()
        stamped.attrs = {**stamp(kind), **dataset.attrs}
        with writing_netcdf():
            stamped.to_netcdf(path, engine="netcdf4")
