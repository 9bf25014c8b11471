import copy
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import ClassVar

import pandas as pd
import pytest

import geocrust
from geocrust.core.runtime import executor
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.output import csv_text, staged
from geocrust.core.runtime.registry import Registry
from geocrust.core.runtime.run import Run, record_input, running, warn


def test_a_broken_plugin_costs_one_warning():
    class Good(geocrust.Format):
        name: ClassVar[str] = "good"

    class Hooks:
        @geocrust.hookimpl
        def geocrust_formats(self):
            return ["no_such_module:Format", Good]

    registry = Registry()
    registry.add(Hooks(), "other")
    with pytest.warns(geocrust.GeocrustWarning, match="other .* failed to load") as caught:
        assert list(registry.all(geocrust.Format)) == ["good"]
    assert len(caught) == 1


@pytest.mark.parametrize("jobs", [1, 3])
def test_parallel_results_keep_their_order(jobs):
    with running(Run(jobs=jobs)):
        assert list(parallel_map(lambda k: k * k, range(50))) == [k * k for k in range(50)]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "a") as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a", "old")]


def test_an_input_inside_an_output_folder_is_kept(tmp_path):
    (tmp_path / "a").write_text("input")
    with running(Run()), pytest.raises(geocrust.GeocrustError, match="never written over"):
        record_input(tmp_path / "a")
        with staged(tmp_path) as folder:
            folder.mkdir()
            (folder / "a").write_text("output")
    assert (tmp_path / "a").read_text() == "input"


def test_text_cannot_become_a_formula():
    assert (
        csv_text(pd.DataFrame({"station": ["=1+1", "A"], "x": [-1.5, None]})) == "station,x\n'=1+1,-1.5\nA,\n"
    )


def test_stations_are_found_by_name_network_and_case():
    stations = geocrust.Stations(
        {"station": ["A", "A", "b"], "network": ["X", "Y", "X"], "lon": [1, 2, 3], "lat": 0}
    )
    assert list(stations.find(["A", "X.A", "B", "C"], ["Y", "", "", ""])) == [1, 0, 2, -1]
    with pytest.raises(geocrust.GeocrustError, match="several stations"):
        stations.find(["A"])


def test_an_accent_matches_whether_or_not_it_is_joined_to_its_letter():
    stations = geocrust.Stations({"station": ["C\u030cAK", "\u017dIR", "CAK"], "lon": [1, 2, 3], "lat": 0})
    assert list(stations.find(["\u010cAK", "z\u030cir", "CAK"])) == [0, 1, 2]


def test_warnings_of_another_machine_reach_the_run(monkeypatch):
    class Elsewhere(ThreadPoolExecutor):
        """Like a cluster, it works on a copy of the task."""

        def submit(self, task, item):
            return super().submit(copy.deepcopy(task), item)

    @contextmanager
    def cluster(scheduler):
        with Elsewhere(1) as pool:
            yield pool, 1

    monkeypatch.setattr(executor, "_executor", cluster)
    with running(Run(scheduler="elsewhere")) as run, pytest.warns(geocrust.GeocrustWarning):
        list(executor.parallel_map(warn, ["first", "second", "first"], remote=True))
    assert run.warnings == ["first", "second"]
