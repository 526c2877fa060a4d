"""A signal that the steps cannot follow draws a warning, and no other signal does."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import sawtooth, square

import hinflib as hl

pytestmark = pytest.mark.filterwarnings("error")

LAG, T = hl.Plant(A=-1, B=1, E=[[1, 1]], Q=1, R=1), np.linspace(0, 20, 201)
NOISE = np.random.default_rng(0).standard_normal(1000)


def pulse(start, width):
    return lambda s: (start <= s < start + width) / width


def tone(hertz, phase=1):
    return lambda s: np.sin(2 * np.pi * hertz * s + phase)


FAST = {
    **{f"{hertz} Hz": tone(hertz) for hertz in (7, 20, 50, 60, 1000)},
    "zero at every step and sample": tone(40, phase=0),
    "hum on an offset": lambda s: 100 + tone(60)(s),
    "hum on a slow signal": lambda s: np.sin(s) + 0.5 * tone(60)(s),
    "a late burst": lambda s: tone(60)(s) * (15 < s < 16),
    "a pulse at a sample": pulse(1, 0.01),
    "a pulse at the start": pulse(0, 0.01),
    "a pulse on a step's middle": pulse(1.02, 0.01),
    "pulse-width modulation": lambda s: square(400 * np.pi * s, 0.2),
    "a multisine": hl.multisine(band=(100, 400), seed=0),
}
ORDINARY = {
    "zero": lambda s: 0,
    "constant but for rounding": lambda s: np.sin(s) ** 2 + np.cos(s) ** 2,
    **{f"a step at {at}": lambda s, at=at: s > at for at in (0, 0.01, 1, 1.013, 19.99)},
    "a long pulse": pulse(1.013, 0.3),
    "a gap of one instant": lambda s: (s < 1) + 2 * (s > 1),
    "a square wave": lambda s: np.sign(np.sin(2 * np.pi * s)),
    "a square wave out of step": lambda s: square(7.3 * s, 0.3),
    "a sawtooth": lambda s: sawtooth(5 * s),
    "a staircase": lambda s: NOISE[int(s / 0.1)],
    "a staircase out of step": lambda s: NOISE[int(s / 0.23)],
    "a rough log, interpolated": lambda s: np.interp(s, T, NOISE[: len(T)]),
    "a sinusoid": tone(1),
    "a chirp": lambda s: np.sin(0.2 * s**2),
    "a decay": lambda s: np.exp(-10 * s),
    "a bump": lambda s: 3 * np.sin(np.pi * s / 0.5) ** 2 * (s < 0.5),
    "a multisine": hl.multisine(seed=0),
}


@pytest.mark.parametrize("name", FAST)
def test_a_fast_signal_draws_a_warning(name):
    with pytest.warns(RuntimeWarning, match="^u is too fast for the step of 0.05") as caught:
        hl.simulate(LAG, T, u=FAST[name], dt=0.05)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("dt", [None, 0.1, 0.035])
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_signal_draws_none(name, dt):
    hl.simulate(LAG, T, u=ORDINARY[name], dt=dt)


def test_each_channel_is_judged_in_its_own_units_unless_it_is_held():
    signals = {"u": tone(60), "v": lambda s: [1e6 * np.sin(s), 1e-6 * tone(60)(s)]}
    hl.simulate(LAG, T, **signals, held="both")
    with pytest.warns(RuntimeWarning, match="^v is too fast"):
        hl.simulate(LAG, T, **signals, held="u")


@pytest.mark.parametrize(
    ("signal", "exact"),
    [
        (pulse(0.1, 0.01), np.expm1(0.01) / 0.01 * np.exp(-0.4)),
        (tone(60), (np.exp(1j) * (1 - np.exp(-0.5)) / (1 + 120j * np.pi)).imag),
    ],
)
def test_the_step_that_the_warning_gives_is_fine_enough(signal, exact):
    with pytest.warns(RuntimeWarning) as caught:
        coarse = hl.simulate(LAG, T[:6], u=signal, dt=0.05)
    dt = float(re.search(r"pass dt=(\S+)$", str(caught[0].message))[1])
    assert coarse.x[0, -1, 0] != pytest.approx(exact, rel=0.5)
    assert hl.simulate(LAG, T[:6], u=signal, dt=dt).x[0, -1, 0] == pytest.approx(exact, rel=0.05)
    assert dt > 5e-5


def test_the_test_calls_a_signal_after_the_paths_and_once_for_each_step():
    calls = []
    hl.simulate(LAG, T, u=lambda s: calls.append(s) or np.sin(s), dt=0.1)
    np.testing.assert_allclose(calls[:401], [*T, *(T[1:] - 0.05)])
    assert len(calls) == 401 + 2 + 200


@pytest.mark.parametrize("length", [401, 1000])
def test_a_signal_with_a_state_gives_the_same_paths_and_is_not_judged(length):
    recording = iter(NOISE[:length])
    played = hl.simulate(LAG, T, u=lambda s: next(recording), dt=0.1)
    looked_up = hl.simulate(LAG, T, u=lambda s: NOISE[201 + int(s / 0.1)], dt=0.1)
    assert_array_equal(played.x, looked_up.x)


@pytest.mark.parametrize(
    ("t", "start", "width"),
    [([0, 100], 1, 0.01), ([0, 100], 5.03, 0.2), ([0, 33, 33.1, 100], 33, 1)],
)
def test_exact_moments_step_over_no_pulse(t, start, width):
    energy = hl.exact_moments(LAG, t, u=pulse(start, width)).I_x.sum()
    assert energy == pytest.approx((width + np.expm1(-width)) / width**2, rel=1e-8)
