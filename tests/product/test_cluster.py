"""`--scheduler`, against a real scheduler and two workers on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from support import dipping_model

import geocrust

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

PROFILE = geocrust.Profile.layered(
    [0, 8, 32], None, vp=[5.6, 6.3, 8.1], vs=[3.2, 3.6, 4.5], density=[2.6, 2.8, 3.3]
)
LON, LAT = np.random.default_rng(0).uniform((15.6, 44.4), (16.4, 45.1), (8, 2)).T
STATIONS = geocrust.Stations({"station": [f"S{k}" for k in range(8)], "lon": LON, "lat": LAT})


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as found,
    ):
        yield found


def tasks_done(client):
    return client.run_on_scheduler(
        lambda dask_scheduler: sum(p.state_counts["memory"] for p in dask_scheduler.task_prefixes.values())
    )


def assert_same(client, run):
    local, before = run(jobs=1), tasks_done(client)
    remote = run(scheduler=client.scheduler.address)
    assert tasks_done(client) > before + 1
    for name, table in local.tables.items():
        pd.testing.assert_frame_equal(remote.tables[name], table, check_exact=True)


def test_travel_time_tables(client):
    picks = geocrust.synth("picks", PROFILE, stations=STATIONS, count=5)
    assert_same(
        client,
        lambda **how: geocrust.locate(
            picks=picks, stations=STATIONS, model=dipping_model(), spacing=5, **how
        ),
    )


def test_starting_models(client):
    picks = geocrust.synth("picks", PROFILE, stations=STATIONS, count=20)
    assert_same(
        client,
        lambda **how: geocrust.invert(
            "min1d", picks=picks, stations=STATIONS, model=[PROFILE], starts=4, **how
        ),
    )


def test_stations(client, tmp_path):
    geocrust.synth(
        "rf", PROFILE, stations=STATIONS, slowness=[0.05, 0.06, 0.07], noise=0.01, output=tmp_path / "rf"
    )
    assert_same(
        client, lambda **how: geocrust.invert("hk", rf=[tmp_path / "rf"], bootstrap=20, figures=0, **how)
    )


def test_chains_survive_the_death_of_a_worker(client, tmp_path):
    geocrust.synth("dispersion", PROFILE, periods=[6, 10, 20, 35], noise=0.02, output=tmp_path / "curve.csv")
    killed, finished = [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not finished.is_set():
            for address, tasks in client.processing().items():
                if tasks and not killed:
                    os.kill(processes[address], signal.SIGKILL)
                    killed.append(address)
            time.sleep(0.005)

    def run(**how):
        if "scheduler" in how:
            killer.start()
        return geocrust.invert(
            "rjmcmc", dispersion=[tmp_path / "curve.csv"], chains=4, iterations=3000, **how
        )

    processes, killer = client.run(os.getpid), threading.Thread(target=kill_a_busy_worker)
    try:
        assert_same(client, run)
    finally:
        finished.set()
    assert killed
