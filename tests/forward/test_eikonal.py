import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from geocrust.forward.timing.eikonal import distances, solve
from geocrust.forward.timing.rays import interpolate, trace


def box(shape, dz):
    return np.broadcast_to(dz * np.arange(shape[2], dtype="f4"), shape).copy()


def in_gradient(distance, v1, v2, gradient):
    return np.arccosh(1 + (gradient * distance) ** 2 / (2 * v1 * v2)) / gradient


def rays(field, z, steps, source, points):
    layer = np.zeros(z.shape[2], dtype=int)
    which, foci = np.zeros(len(points), dtype=int), np.r_[source, 0.0][None]
    traced, offsets = trace(
        field[None], z, layer, np.ones_like(z), *steps, foci, points, which, min(steps) / 2, False
    )
    return np.split(traced, offsets[1:-1])


def times_at(field, z, steps, source, points):
    foci = np.r_[source, 0.0][None]
    return interpolate(field[None], z, *steps, foci, points, np.zeros(len(points), dtype=int))


def test_the_peers_case_is_within_5_ms_rms_and_20_ms_at_worst():
    z, source = box((201, 201, 61), 1.0), np.array([100.3, 99.6, 10.4])
    r = distances(z, 1, 1, source)
    error = solve(1 / (4 + 0.05 * z), z, 1, 1, source) * r - in_gradient(r, 4.52, 4 + 0.05 * z, 0.05)
    offset = np.sqrt(r**2 - (z - 10.4) ** 2)
    centre = (offset**2 + (z + 80) ** 2 - 90.4**2) / (2 * offset)
    error = error[(centre >= offset) | (np.hypot(centre, 90.4) <= 140)]  # the other rays dip under the grid
    assert np.sqrt(np.mean(error**2)) < 0.0005 and np.abs(error).max() < 0.003


@pytest.mark.parametrize("source", [(0, 0, 0), (30, 26.6, 12), (14, 0.35, 6.1), (14.5, 7.35, 0.2), (3, 7, 4)])
def test_a_uniform_medium_is_exact_for_any_source_and_steps(source):
    z = box((31, 39, 31), 0.4)
    assert solve(np.full(z.shape, 0.2), z, 1.0, 0.7, np.array(source)) == pytest.approx(0.2, rel=2e-4)


def test_an_oblique_gradient_on_undulating_levels():
    x, y = np.meshgrid(np.arange(61.0), 1.5 * np.arange(41), indexing="ij")
    z = box((61, 41, 41), 1.0) + (2 * np.sin(x / 9) * np.cos(y / 13)).astype("f4")[:, :, None]
    velocity = 5 + (0.02 * x - 0.01 * y)[:, :, None] + 0.03 * z
    source = np.array([20.2, 31.3, 14.6])
    r = distances(z, 1, 1.5, source)
    exact = in_gradient(r, 5 + source @ [0.02, -0.01, 0.03], velocity, np.linalg.norm([0.02, 0.01, 0.03]))
    error = solve(1 / velocity, z, 1, 1.5, source) * r - exact
    assert np.abs(error[3:-3, 3:-3, 4:-6]).max() < 0.005


def test_rays_are_arcs_in_a_gradient():
    z, source = box((81, 21, 31), 1.0), np.array([5.3, 10.2, 0.0])
    field = solve(1 / (4 + 0.1 * z), z, 1.0, 1.0, source)
    (ray,) = rays(field, z, (1.0, 1.0), source, np.array([[75.3, 10.2, 0.0]]))
    assert np.hypot(ray[:, 0] - 40.3, ray[:, 2] + 40) == pytest.approx(np.hypot(35, 40), abs=0.1)
    assert ray[-1] == pytest.approx(source)


@pytest.mark.parametrize("seed", range(4))
def test_in_rough_media_times_are_reciprocal_and_rays_arrive(seed):
    random = np.random.default_rng(seed)
    z, size = box((41, 41, 21), 1.0), np.array([40, 40, 20])
    noise = gaussian_filter(random.normal(size=z.shape), 3)
    slowness = 0.2 * np.exp(0.15 * noise / noise.std())
    ends = random.uniform(0, size, (2, 3))
    fields = [solve(slowness, z, 1.0, 1.0, end) for end in ends]
    there, back = (times_at(fields[k], z, (1.0, 1.0), ends[k], ends[None, 1 - k])[0, 0] for k in (0, 1))
    assert there == pytest.approx(back, rel=0.005)
    points = np.vstack([random.uniform(0, size, (200, 3)), [[0, 0, 0], size, ends[0]]])
    for ray in rays(fields[0], z, (1.0, 1.0), ends[0], points):
        assert ((ray >= 0) & (ray <= size)).all()
        assert np.linalg.norm(np.diff(ray, axis=0), axis=1).max() < 0.51


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_of_tenfold_contrast_gives_bounded_times(seed):
    z, source = box((25, 25, 15), 0.5), np.array([3.3, 20.1, 2.2])
    slowness = np.random.default_rng(seed).uniform(0.1, 1.0, z.shape)
    field = solve(slowness, z, 1.0, 1.0, source)
    assert ((field > 0.1) & (field < 1.0)).all()
    assert np.isfinite(
        np.vstack(rays(field, z, (1.0, 1.0), source, np.array([[24.0, 0, 7], [12, 12, 0]])))
    ).all()
