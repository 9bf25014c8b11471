"""`forward.dispersion` and `forward.receiver_function`, against closed forms and another program."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import spherical_jn
from support import table_of

from geocrust import GeocrustError
from geocrust.forward import dispersion, kernels, receiver_function

CRUST = ([35, 0], [6.3, 8.1], [3.6, 4.5], [2.8, 3.3])
TIME = np.arange(-100, 601) / 20
RADIUS = 6371.0
SEA_PERIODS = [1, 2, 5, 8, 12, 20, 50]
# Rayleigh phase velocities from disba 0.7.0, by the water's depth.
DISBA = {
    0.3: [0.532166, 0.801697, 3.658937, 3.911785, 3.994476, 4.048386, 4.105687],
    4.0: [0.532031, 0.721727, 1.541337, 1.949899, 3.595073, 3.972374, 4.082768],
}


def ocean(water):
    return np.array([[water, 0.5, 6, 0], [1.5, 2, 6.5, 8.1], [0, 0.6, 3.7, 4.5], [1.03, 1.9, 2.9, 3.3]])


@pytest.mark.parametrize("water", DISBA)
def test_rayleigh_waves_under_water_match_disba(water):
    np.testing.assert_allclose(
        dispersion(*ocean(water), periods=SEA_PERIODS), DISBA[water], atol=1e-5, rtol=0
    )


def test_synth_takes_the_water_of_a_model(cli, tmp_path):
    np.savetxt(tmp_path / "sea.csv", ocean(4).T, "%g", ",", header="thickness,vp,vs,density", comments="")
    found = table_of(cli("synth", "dispersion", "sea.csv", "--periods", *SEA_PERIODS))
    np.testing.assert_allclose(found["velocity"], DISBA[4], atol=1e-5, rtol=0)


def test_deep_water_carries_scholtes_wave_and_love_waves_ignore_it():
    def scholte(c):
        in_water, p, s = np.sqrt(1 - (c / np.array([1.5, 3.5, 1.8])) ** 2)
        return (2 - (c / 1.8) ** 2) ** 2 - 4 * p * s + (c / 1.8) ** 4 * p / (2.2 * in_water)

    found = dispersion([500, 0], [1.5, 3.5], [0, 1.8], [1, 2.2], periods=[0.1, 3])
    np.testing.assert_allclose(found, brentq(scholte, 0.5, 1.4999), atol=1e-6)
    wet, dry = (dispersion(*layers, periods=[2, 20], wave="love") for layers in (ocean(4), ocean(4)[:, 1:]))
    np.testing.assert_array_equal(wet, dry)


def sphere_secular(wave, order, omega, vp, vs):
    """Of the free modes of a uniform sphere without gravity (Lamb 1882), in terms of x j′(x) / j(x)."""
    p, s = omega * RADIUS / vp, omega * RADIUS / vs
    jp, js = spherical_jn(order, [p, s])
    dp, ds = spherical_jn(order, [p, s], derivative=True) * [p, s]
    if wave == "love":
        return ds - js
    square = order * (order + 1)
    radial = (2 * square - s * s) * jp - 4 * dp, 2 * square * (ds - js)
    tangential = 2 * (dp - jp), (2 * square - 2 - s * s) * js - 2 * ds
    return radial[0] * tangential[1] - radial[1] * tangential[0]


@pytest.mark.parametrize(("wave", "bracket"), [("love", (4.5, 4.9)), ("rayleigh", (4.0, 4.4))])
@pytest.mark.parametrize("order", [100, 300])
def test_a_uniform_sphere_has_lambs_modes(wave, bracket, order):
    k = (order + 0.5) / RADIUS
    exact = brentq(lambda c: sphere_secular(wave, order, c * k, 8.0, 4.5), *bracket)
    found = dispersion([0], [8.0], [4.5], [3.3], periods=2 * np.pi / (exact * k), wave=wave, spherical=True)
    flat = 4.5 if wave == "love" else dispersion([0], [8.0], [4.5], [3.3], periods=50)[0]
    assert found[0] - flat == pytest.approx(exact - flat, rel=0.07)


def test_attenuation_slows_a_love_wave_as_it_slows_s():
    """With one Q, every Vs changes by one factor f, and c(T) becomes f c(fT)."""
    periods = np.array([0.5, 10, 60])

    def expected(periods):
        factor = 1 - np.log(periods) / (100 * np.pi)
        return factor * dispersion(*CRUST, periods=factor * periods, wave="love")

    np.testing.assert_allclose(dispersion(*CRUST, periods=periods, wave="love", qs=100), expected(periods))
    slower, faster = periods * 1.001, periods / 1.001
    group = (1 / faster - 1 / slower) / (1 / (faster * expected(faster)) - 1 / (slower * expected(slower)))
    found = dispersion(*CRUST, periods=periods, wave="love", type="group", qs=100)
    np.testing.assert_allclose(found, group, rtol=1e-4)


def test_the_q_of_prem_goes_by_depth():
    cut = ([35, 45, 140, 450, 0], *([crust, *[mantle] * 4] for crust, mantle in CRUST[1:]))
    expected = dispersion(*cut, periods=[20, 100], qs=[600, 600, 80, 143, 312])
    np.testing.assert_allclose(dispersion(*CRUST, periods=[20, 100], qs="prem"), expected)


def test_a_half_space_gives_one_gaussian_pulse():
    pulse = 2.5 / np.sqrt(np.pi) * np.exp(-((2.5 * TIME) ** 2))
    found = receiver_function([0], [6], [3.5], [2.7], slowness=0.07, gauss=2.5, time=TIME)
    np.testing.assert_allclose(found, np.tan(2 * np.arcsin(0.07 * 3.5)) * pulse, atol=1e-7)


def test_the_mohos_phases_come_on_time():
    eta_p, eta_s = np.sqrt(np.array([6.3, 3.6]) ** -2 - 0.06**2)
    trace = receiver_function(*CRUST, time=TIME)
    for delay, sign in ((eta_s - eta_p, 1), (eta_s + eta_p, 1), (2 * eta_s, -1)):
        near = np.abs(TIME - 35 * delay) < 1.5
        assert TIME[near][(sign * trace[near]).argmax()] == pytest.approx(35 * delay, abs=0.03)


def test_the_sea_floor_moves_as_the_equations_of_motion_say():
    """By matrix exponentials (Aki and Richards 2002, eq. 7.28), with the water as a fluid of its own."""
    layers, p, found = ocean(3), 0.06, np.empty(300, complex)
    assert kernels.transfer(*layers, p, 0.0, 0.007, found, np.empty(kernels.TRANSFER_WORK))

    def system(vp, vs, density):
        mu, modulus = density * vs**2, density * vp**2
        share, zeta = 1 - 2 * mu / modulus, 4 * mu * (1 - mu / modulus)
        rows = [0, p, 1 / mu, 0], [-p * share, 0, 0, 1 / modulus], [p * p * zeta - density, 0, 0, p * share]
        return np.array([*rows, [0, -density, -p, 0]])

    values, vectors = np.linalg.eig(system(*layers[1:, -1]))
    for k in (1, 40, 299):
        omega = 2 * np.pi * 0.007 * k
        row = np.linalg.inv(vectors)[values.imag.argmin()]
        for thickness, *rock in layers.T[-2:0:-1]:
            row = row @ expm(omega * thickness * system(*rock))
        motion, pressure = expm(omega * 3 * np.array([[0, (1.5**-2 - p * p) / 1.03], [-1.03, 0]]))[:, 0]
        assert found[k] == pytest.approx(
            np.conj((row[1] + row[3] * pressure / motion) / (1j * row[0])), rel=1e-8
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"thickness": [35]}, "for each layer"),
        ({"thickness": [-1, 0]}, "thickness"),
        ({"thickness": [np.inf, 0]}, "thickness"),
        ({"vs": [3.6, 0]}, "above 0"),
        ({"vs": [np.nan, 4.5]}, "above 0"),
        ({"density": "heavy"}, "for each layer"),
        ({"vp": [3, 8.1]}, "above its Vs"),
        ({"periods": [10, 0]}, "periods"),
        ({"periods": [np.inf]}, "periods"),
        ({"periods": [[10, 20]]}, "periods"),
        ({"wave": "Lamb"}, "rayleigh"),
        ({"qs": 0.01}, "not 1/Q"),
        ({"qs": [1, 2, 3]}, "one for each"),
        ({"thickness": [35_000, 0], "spherical": True}, "radius"),
    ],
)
def test_dispersion_refuses_bad_input(change, message):
    given = dict(zip(("thickness", "vp", "vs", "density"), CRUST, strict=True), periods=[10])
    with pytest.raises(GeocrustError, match=message):
        dispersion(**given | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [0]}, "two or more"),
        ({"time": TIME[::-1]}, "rising"),
        ({"time": [0, 1, 3]}, "even steps"),
        ({"time": [0, np.nan, 2]}, "even steps"),
        ({"gauss": 0}, "Gaussian"),
        ({"slowness": 6.4}, "s/deg"),
    ],
)
def test_receiver_function_refuses_bad_input(change, message):
    with pytest.raises(GeocrustError, match=message):
        receiver_function(*CRUST, **{"time": TIME} | change)


def test_a_layer_that_is_no_solid_gives_no_trace():
    assert np.isnan(receiver_function([35, 0], [3, 8], [3.6, 4.5], [2.8, 3.3], time=TIME)).all()
