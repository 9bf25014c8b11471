import numpy as np
import pytest
from support import dipping_model

import geocrust
from geocrust import Profile

CHECKS = [
    ("brocher2005", "vp", "density", {1.5: 1.6351, 3: 2.2239, 6: 2.7167, 8: 3.2910}),
    ("brocher2005", "density", "vp", {2: 2.0832, 2.7: 5.9127, 3.3: 8.1124}),
    ("brocher2005", "vp", "vs", {1.5: 0.3373, 3: 1.4125, 6: 3.5494, 8: 4.6130}),
    ("brocher2005", "vs", "vp", {1: 2.4582, 3.5: 5.9568, 4.5: 7.9062}),
    ("gardner", "vp", "density", {2: 2.0692, 4: 2.4607}),
    ("christensen-mooney", "vp", "density", {6: 2.7016, 7: 3.0617}),
    ("godfrey", "vp", "density", {6: 2.8938, 7: 2.9699}),
    ("mudline", "vp", "vs", {2: 0.5517, 4: 2.2759}),
    ("mafic", "vp", "vs", {6: 3.27, 7: 3.79}),
    ("q-from-vs", "vs", "qs", {0.2: 13, 1: 71.1234, 3.5: 391.8127}),
    ("vpvs", "vp", "vs", {6.92: 4}),
]
DEPTH_CHECKS = {
    "neogene-sediments": {0.02: 1.3519, 0.2: 2.1053, 1: 2.84, 3: 4.04, 5: 5.057},
    "cenozoic-sediments": {2: 3.41, 5: 5.057},
    "la-honda": {1: 4.1864},
    "great-valley": {2: 3.6666},
    "franciscan": {2: 4.95},
    "granite": {1: 4.65},
}


@pytest.mark.parametrize(("relation", "given", "wanted", "checks"), CHECKS)
def test_check_values(relation, given, wanted, checks):
    profile = Profile(np.arange(len(checks)), {given: list(checks)})
    found = geocrust.derive(profile, field=wanted, relation=relation).fields[wanted]
    np.testing.assert_allclose(found, list(checks.values()), atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*outside the range")
@pytest.mark.parametrize("relation", DEPTH_CHECKS)
def test_depth_laws(relation):
    model = geocrust.derive(Profile([0, 10], {"density": [2, 2]}), field="vp", relation=relation)
    checks = DEPTH_CHECKS[relation]
    np.testing.assert_allclose(model.sample(0, 0, list(checks))["vp"], list(checks.values()), atol=1e-4)


def test_errors_are_carried_and_ranges_checked():
    profile = Profile([0, 1], {"vp": [4, 7], "vp_sigma": [0.2, 0.2]})
    with pytest.warns(geocrust.GeocrustWarning, match=r"outside the range 1.5 to 6.1 of Gardner"):
        found = geocrust.derive(profile, field="density", relation="gardner")
    np.testing.assert_allclose(found.fields["density_sigma"], 0.2 * 1.74 / 4 * np.array([4, 7]) ** -0.75)


def test_derive_in_one_layer():
    model = geocrust.derive(dipping_model(), field="vs", relation="vpvs", ratio=2, layers=["mantle"])
    np.testing.assert_allclose(model.sample(16, 44.75, [10, 50])["vs"], [6 / 1.75, 4], atol=1e-6)
    with pytest.raises(geocrust.GeocrustError, match="It gives density from vp"):
        geocrust.derive(model, field="vs", relation="gardner")
