import numpy as np
import pandas as pd
import pytest
from geocrust_wadati.inversion import Wadati
from geocrust_wadati.relation import Poisson

from geocrust import Context, GeocrustError, Picks
from geocrust.testing import check_inversion, check_relation


def picks(noise, phases="PS", events=150, stations=8):
    """Vp/Vs is 1.8, and one S pick in thirty is two seconds late."""
    random = np.random.default_rng(0)
    event, station = np.divmod(np.arange(events * stations), stations)
    travel = random.uniform(1, 6, len(event))
    late = 2.0 * (np.arange(len(event)) % 30 == 0)
    seconds = {"P": random.normal(travel, noise), "S": random.normal(1.8 * travel + late, 2 * noise)}
    origin = pd.Timestamp("2020-01-01") + pd.to_timedelta(event, "h")
    parts = [
        {
            "event_index": event,
            "station": station,
            "phase": phase,
            "time": origin + pd.to_timedelta(seconds[phase], "s"),
        }
        for phase in phases
    ]
    return Picks(pd.DataFrame(index=range(events)), pd.concat(map(pd.DataFrame, parts)))


def test_it_conforms_and_finds_the_ratio_despite_outliers():
    summary = check_inversion(Wadati(picks=picks(0.1), bootstrap=50)).summary
    assert 0 < summary["vpvs_sigma"] < 0.01
    assert summary["vpvs"] == pytest.approx(1.8, abs=3 * summary["vpvs_sigma"])


def test_exact_times_give_the_exact_ratio():
    summary = Wadati(picks=picks(0), bootstrap=2).run(Context()).summary
    assert (summary["vpvs"], summary["pairs"]) == (pytest.approx(1.8), 1160)


def test_it_needs_s_picks():
    with pytest.raises(GeocrustError, match="no event has both P and S"):
        Wadati(picks=picks(0, "P")).run(Context())


def test_a_poisson_solid_has_a_ratio_of_root_three():
    check_relation(Poisson)
    vs, _, poisson = Poisson().laws()
    assert vs.function(6.0) == pytest.approx(6 / 3**0.5)
    assert poisson.function(6.0, 3.0) == pytest.approx(1 / 3)
