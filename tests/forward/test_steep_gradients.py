"""3-D travel times under sediments whose velocity doubles within metres, against ray integrals."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import geocrust
from geocrust import Relation, Stations
from geocrust.core.model.projection import WGS84
from geocrust.forward import TravelTimes

RECIPE = """
[grid]
region = [15.3, 16.1, 44.9, 45.1]
spacing = 10
depths = [[0, 30, 5]]
[[layers]]
name = "sediments"
thickness = 4
vp.relation = "{law}"
vs.relation = "brocher2005"
[[layers]]
name = "crust"
vp = 6.0
vs = 3.5
"""
LAWS = [
    "neogene-sediments",
    "quaternary-sediments",
    "cenozoic-sediments",
    "la-honda",
    "great-valley",
    "franciscan",
    "granite",
]
SOURCE, DISTANCES = (15.5, 45.0, 10.0), np.array([0.0, 8.0, 20.0, 35.0])
TOLERANCE = {"P": 0.02, "S": 0.04}
pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")


def ray_integrals(law, phase):
    """X(p) = ∫ p v / √(1 − p²v²) dz and T(p) = ∫ 1 / (v √(1 − p²v²)) dz, from the source up, in steps of 0.5 m."""
    step = 5e-4
    depth = np.arange(step / 2, SOURCE[2], step)
    v = Relation.named(law).laws()[0].function(depth)
    if phase == "S":
        v = Relation.named("brocher2005").law_for("vs", ["vp"]).function(v)
    v = np.where(depth < 4, v, {"P": 6.0, "S": 3.5}[phase])

    def time_to(distance):
        p = brentq(
            lambda p: np.sum(p * v / np.sqrt(1 - (p * v) ** 2)) * step - distance, 0, 0.999999 / v.max()
        )
        return np.sum(1 / (v * np.sqrt(1 - (p * v) ** 2))) * step

    return np.array([time_to(distance) for distance in DISTANCES])


def case(law, folder):
    (folder / "recipe.toml").write_text(RECIPE.format(law=law))
    lon, lat, _ = WGS84.fwd(*np.tile([*SOURCE[:2], 90], (len(DISTANCES), 1)).T, 1000 * DISTANCES)
    return geocrust.build(folder / "recipe.toml"), Stations(
        pd.DataFrame({"station": list("ABCD"), "lon": lon, "lat": lat})
    )


def error(model, stations, law, phase, spacing):
    table = geocrust.traveltime(
        model, source=SOURCE, stations=stations, phase=phase, flat=True, spacing=spacing
    )
    return np.abs(table["time"] - ray_integrals(law, phase)).max()


@pytest.mark.parametrize("law", LAWS)
def test_each_depth_law_gives_its_ray_integrals(law, tmp_path):
    model, stations = case(law, tmp_path)
    for phase, tolerance in TOLERANCE.items():
        assert error(model, stations, law, phase, 1.0) < tolerance


def test_the_error_falls_with_the_spacing(tmp_path):
    model, stations = case(LAWS[0], tmp_path)
    coarse, middling, fine = (error(model, stations, LAWS[0], "S", spacing) for spacing in (8, 3, 0.5))
    assert fine < middling < coarse
    assert fine < 0.01


def test_tables_from_stations_on_the_sediment_agree_too(tmp_path):
    model, stations = case(LAWS[0], tmp_path)
    times = TravelTimes(model, stations, spacing=2, flat=True)
    for phase, tolerance in TOLERANCE.items():
        np.testing.assert_allclose(
            times.times(*SOURCE, phase)[0], ray_integrals(LAWS[0], phase), atol=tolerance
        )
