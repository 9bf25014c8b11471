import numpy as np
import pandas as pd
from geocrust_voronoi.inversion import Voronoi

from geocrust import Picks, Profile, Projection, Stations
from geocrust.testing import check_inversion

PLANE = Projection.local(20, -10)
VP, BLOB, RADIUS = 6.0, np.array([8.0, -5.0, 8.0]), 8.0


def slowness(points):
    """A body that is 5 % slow at its centre."""
    return 1 / (VP * (1 - 0.05 * np.exp(-((points - BLOB) ** 2).sum(axis=-1) / RADIUS**2)))


def test_it_recovers_a_slow_body_from_times_along_straight_lines():
    random = np.random.default_rng(0)
    receivers = random.uniform([-30, -30, 0], [30, 30, 0], (25, 3))
    sources = random.uniform([-28, -28, 3], [28, 28, 20], (150, 3))
    event, station = np.indices((len(sources), len(receivers))).reshape(2, -1)
    run = receivers[station] - sources[event]
    along = sources[event, None] + run[:, None] * (np.arange(50)[:, None] + 0.5) / 50
    seconds = np.linalg.norm(run, axis=1) * slowness(along).mean(axis=1) + random.normal(0, 0.01, len(run))

    origin = pd.Timestamp("2020-01-01")
    lon, lat = PLANE.inverse(*sources.T[:2])
    events = pd.DataFrame({"time": origin, "lon": lon, "lat": lat, "depth": sources[:, 2]})
    times = origin + pd.to_timedelta(seconds, unit="s")
    table = pd.DataFrame(
        {"event_index": event, "station": station, "phase": "P", "time": times, "sigma": 0.01}
    )
    lon, lat = PLANE.inverse(*receivers.T[:2])
    stations = Stations(pd.DataFrame({"station": range(len(receivers)), "lon": lon, "lat": lat}))

    plugin = Voronoi(
        picks=Picks(events, table), stations=stations, model=Profile([0], {"vp": [VP]}), trials=20
    )
    model = check_inversion(plugin).datasets["model"]

    points = random.uniform([-20, -20, 2], [20, 20, 14], (500, 3))
    points[0] = BLOB
    found = model.sample(*PLANE.inverse(*points.T[:2]), points[:, 2])["dvp"]
    assert np.corrcoef(found, 1 / slowness(points))[0, 1] > 0.85
    assert -6 < found[0] < -2.5
