import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from typing import ClassVar

import pandas as pd
import pytest
from support import needs

import geocrust
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.wording import readable
from geocrust.figures import new_figure
from geocrust.workflows.results import save_result

NAME = "=A1<script>document.title='run'</script>/../../$\\x$"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The result of a third party's inversion, at a station with an awkward name."""

    class Echo(geocrust.Inversion):
        name: ClassVar[str] = "echo"
        station: str

        def run(self, context):
            geocrust.warn(f"Look at {self.station}.")
            figure, (axes,) = new_figure()
            axes.set_title(self.station)
            table = pd.DataFrame({"station": [self.station], "moho": [30.5]})
            tables = {"stations": table, f"{self.station}/fit": table}
            return geocrust.Result(
                {"station": self.station}, tables, figures={"map": figure}, citations=["A paper."]
            )

    monkeypatch.setitem(registry().all(geocrust.Inversion), "echo", Echo)
    with pytest.warns(geocrust.GeocrustWarning):
        geocrust.invert("echo", station=NAME, output=tmp_path / "a" / "b" / "out")
    return tmp_path / "a" / "b" / "out"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text(folder, tmp_path):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert all(part in page.text for part in (f"Look at {NAME}.", "30.5", "A paper.", geocrust.__version__))
    assert [link[:15] for link in page.links] == ["data:image/png;"]
    assert (folder / "stations.csv").read_text().splitlines()[1].startswith("'=A1")
    assert all(path.is_relative_to(folder) for path in tmp_path.rglob("*") if path.is_file())


@needs("chromium")
def test_a_browser_shows_it_alone(folder, tmp_path):
    alone = shutil.copy(folder / "report.html", tmp_path)
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={tmp_path / 'profile'}",
        *(f"--disable-{q}" for q in quiet),
    ]
    flags += ["--no-sandbox"] if sys.platform == "linux" and os.geteuid() == 0 else []
    shown = subprocess.run(
        ["chromium", *flags, "--dump-dom", Path(alone).as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "<title>geocrust invert echo</title>" in shown.stdout
    assert NAME in Page(shown.stdout).text


def test_a_forced_run_leaves_nothing_of_the_last_but_the_users_own_files(tmp_path):
    table = pd.DataFrame({"station": ["A"], "delay_p": [0.1]})
    save_result(geocrust.Result(tables={"delays": table, "events": table}), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    save_result(geocrust.Result(tables={"events": table}), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        "events.csv",
        "notes.txt",
        "report.html",
        "summary.json",
    }


def test_numbers_have_plain_names_units_and_the_digits_that_their_errors_allow():
    summary = {
        "moho": 29.5312,
        "moho_sigma": 0.4049,
        "vpvs": 1.73412,
        "vpvs_sigma": 0.01521,
        "heat": 776.9,
        "heat_sigma": 43.2,
    }
    summary |= {"redundancy": 8.65973, "picks": 18634, "converged": True, "flags": "", "rms": float("nan")}
    assert dict(readable(summary, {"heat": "Temperature (°C)", "redundancy": "Picks for each unknown"})) == {
        "Moho depth": "29.5 ± 0.4 km",
        "Vp/Vs": "1.734 ± 0.015",
        "Temperature": "780 ± 40 °C",
        "Picks for each unknown": "8.66",
        "Picks": "18,634",
        "Converged": "yes",
    }


def test_a_report_opens_with_the_findings_and_gives_figures_their_captions(tmp_path):
    figures = {"AB/fit": lambda: new_figure(size=(1, 1))[0]}
    result = geocrust.Result(
        {"moho": 30}, figures=figures, findings=["It is <30> km."], captions={"fit": "The fit."}
    )
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("It is &lt;30&gt; km.") < page.index("AB: The fit.") < page.index("Moho depth")
