"""Draws from stored perturbations, and edits of a model in place."""

import copy
import pickle

import numpy as np
import pytest

import geocrust
from geocrust import Field, GeocrustError, Grid, Layer, Model, Region
from geocrust.workflows.draw import draw

REGION = Region(25, 27, 44, 46)


def plain() -> Model:
    crust = Layer("crust", 35, {"vp": Field(6.0), "vs": Field([3.2, 3.8], [0, 40]), "vp_sigma": Field(0.1)})
    mantle = Layer("mantle", 60, {"vp": Field(8.0), "vs": Field(4.5)})
    return Model(Grid.covering(REGION, 40), 0, [crust, mantle], area=REGION)


def perturbed() -> tuple[Model, np.ndarray]:
    nodes = Grid(np.array([25.0, 26, 27]), np.array([44.0, 45, 46]))
    samples = np.random.default_rng(1).normal(0, 0.002, (5, 3, 1, 1)) * np.ones(nodes.shape)
    return plain().with_perturbations(nodes, [0, 20, 50], vp=samples, vs=1.7 * samples), samples[:, :, 0, 0]


def test_draws_have_the_covariance_of_the_perturbations():
    model, samples = perturbed()
    depth = np.array([0, 20, 50])
    found = [model.draw(seed).sample(26, 45, depth) for seed in range(300)]
    errors = 1 / np.array([values["vp"] for values in found]) - 1 / np.array([6, 6, 8])
    expected = samples.T @ samples / len(samples)
    assert errors.T @ errors / len(errors) == pytest.approx(expected, abs=0.25 * expected.max())
    assert 1 / found[0]["vs"] - 1 / np.array([3.2, 3.5, 4.5]) == pytest.approx(1.7 * errors[0], abs=1e-8)
    assert "vp_sigma" not in found[0]
    assert not model.draw(1).can_draw


def test_perturbations_survive_the_file_and_other_grids(tmp_path):
    model, _ = perturbed()
    geocrust.export(model, format="netcdf", output=tmp_path / "m.nc")
    expected = model.draw(3).sample(26, 45, [5, 45], "vp")["vp"]
    for other in (
        geocrust.read(tmp_path / "m.nc"),
        model.on_grid(Grid.covering((25.5, 26.5, 44.5, 45.5), 10)),
        model.cover(Region(24, 28, 43, 47), 0, 80, ["vp"], "nearest"),
    ):
        assert other.draw(3).sample(26, 45, [5, 45], "vp")["vp"] == pytest.approx(expected)


def test_the_command_writes_ordinary_models_and_replaces_earlier_ones(tmp_path):
    model, _ = perturbed()
    files = draw(model, count=3, output=tmp_path / "draws")
    speeds = [float(geocrust.read(file).sample(26, 45, 10, "vp")["vp"]) for file in files]
    assert len(set(speeds)) == 3
    with pytest.raises(GeocrustError, match="not empty"):
        draw(model, count=2, output=tmp_path / "draws")
    draw(model, count=2, output=tmp_path / "draws", force=True)
    assert sorted(path.name for path in (tmp_path / "draws").iterdir()) == ["draw-001.nc", "draw-002.nc"]
    assert geocrust.read(files[1]).sample(26, 45, 10, "vp")["vp"] == speeds[1]


def test_a_model_without_uncertainty_says_how_to_get_draws():
    assert not plain().can_draw
    with pytest.raises(GeocrustError, match="geocrust build"):
        plain().draw(seed=1)


@pytest.mark.parametrize("copied", [lambda m: m, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_an_edit_in_place_shows_everywhere(tmp_path, copied):
    model = plain()
    assert model.sample_surfaces(26, 45)["moho"] == 35
    model = copied(model)
    model.layers[0].base[:] = 50
    geocrust.export(model, format="netcdf", output=tmp_path / "m.nc")
    for seen in (model, geocrust.read(tmp_path / "m.nc")):
        assert seen.sample_surfaces(26, 45)["moho"] == 50
        assert seen.sample(26, 45, 45, "vp")["vp"] == 6
