"""simulate and multisine, against closed forms, SciPy and the moment equation."""

import io
import sys
from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import cont2discrete

import hinflib as hl
from hinflib import _progress, simulation

F16 = hl.examples.f16()
A = np.array([[-1.0, 2.0], [-0.5, -0.3]])
SOURCES = np.array([[[0.0, 0.9], [0.2, 0.1]], [[0.5, 0.0], [-0.8, -0.4]]])  # they do not commute


def plant_of(A, A1=None):
    return hl.Plant(A=A, B=np.ones(len(A)), A1=A1, Q=np.eye(len(A)), R=1)


def order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def test_without_noise_it_converges_to_scipy_with_order_two():
    t, x0 = np.array([1.0, 1.4, 3.0, 3.2]), [1, -1, 0.5]
    L, F = np.array([[0.4, -1, 0.6]]), np.array([[0.1, 0.2, 0]])

    def rate(s, x):
        return F16.A @ x + F16.B @ (np.sin(2 * s) - L @ x) + F16.E @ (np.cos(s) - F @ x)

    exact = solve_ivp(rate, t[[0, -1]], x0, t_eval=t, rtol=1e-12, atol=1e-12).y.T
    fly = partial(hl.simulate, F16.replace(A1=None), t, x0=x0, L=L, F=F, v=np.cos)
    steps = [0.1, 0.05, 0.025]
    runs = [fly(u=lambda s: np.sin(2 * s), dt=dt) for dt in [*steps, None]]
    errors = [np.abs(run.x[0] - exact).max() for run in runs]
    assert order(steps, errors[:3]) == pytest.approx(2, abs=0.1)
    assert errors[3] < 1e-5
    np.testing.assert_allclose(runs[3].u[0], np.sin(2 * t)[:, None] - exact @ L.T, atol=1e-5)
    np.testing.assert_allclose(runs[3].v[0], np.cos(t)[:, None] - exact @ F.T, atol=1e-5)


def test_strong_order_is_one():
    # The last state is the Brownian motion itself, so the first has a closed form on each path.
    plant = plant_of(np.diag([-0.5, 0, 0]), [[0.8, 0, 0], [0, 0, 0], [0, 1, 0]])
    steps, errors = [1 / 8, 1 / 32, 1 / 128], []
    for dt in steps:
        x = hl.simulate(plant, [0, 1], x0=[1, 1, 0], paths=4000, dt=dt, seed=0).x[:, -1]
        errors.append(np.abs(x[:, 0] - np.exp(-0.5 - 0.32 + 0.8 * x[:, 2])).mean())
    assert order(steps, errors) == pytest.approx(1, abs=0.1)


def test_weak_order_is_two_with_noise_that_does_not_commute(monkeypatch):
    # Gauss-Hermite nodes in place of random draws give one step's second moment exactly.
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    grid = np.array(np.meshgrid(*[range(4)] * 3, indexing="ij")).reshape(3, -1)
    draws = np.array([[nodes[grid[0]], nodes[grid[1]]], [0 * grid[0], nodes[grid[2]]]])
    chance = weights[grid].prod(axis=0) / weights.sum() ** 3

    class Nodes:
        def standard_normal(self, shape):
            return draws.reshape(shape)

    monkeypatch.setattr(simulation, "_generator", lambda seed: Nodes())
    x0, I = np.array([1.0, -2.0]), np.eye(2)
    operator = np.kron(A, I) + np.kron(I, A) + sum(np.kron(a, a) for a in SOURCES)
    steps, errors = [0.02, 0.01, 0.005], []
    for h in steps:
        x = hl.simulate(plant_of(A, SOURCES), [0, h], x0=x0, paths=64, dt=h).x[:, -1]
        exact = expm(operator * h) @ np.kron(x0, x0)
        errors.append(np.abs((x.T * chance @ x).ravel() - exact).max())
    assert order(steps, errors) == pytest.approx(3, abs=0.1)  # one more than the global order


def test_paths_have_the_moments_of_the_moment_equation():
    x0, I = np.array([1.0, -2.0]), np.eye(2)
    x = hl.simulate(plant_of(A, SOURCES), [0, 1], x0=x0, paths=40_000, dt=0.02, seed=0).x[:, -1]
    operator = np.kron(A, I) + np.kron(I, A) + sum(np.kron(a, a) for a in SOURCES)
    samples = np.hstack([x, (x[:, :, None] * x[:, None]).reshape(-1, 4)])
    exact = np.concatenate([expm(A) @ x0, expm(operator) @ np.kron(x0, x0)])
    assert (np.abs(samples.mean(axis=0) - exact) < 4 * samples.std(axis=0) / 200).all()


def test_held_inputs_match_the_zero_order_hold():
    plant, t, L = F16.replace(A1=None), np.arange(8) * 0.5, np.array([[0.4, -1, 0.6]])
    x0 = [[1, 0, 0], [0, 1, 2]]
    data = hl.simulate(plant, t, x0=x0, L=L, u=np.cos, v=np.sin, held="both")
    entry = np.hstack([plant.B, plant.E])
    Ad, Bd, *_ = cont2discrete((plant.A, entry, np.eye(3), np.zeros((3, 2))), 0.5)
    inputs = np.concatenate([np.cos(t)[:, None] - data.x @ L.T, data.v], axis=2)
    np.testing.assert_allclose(data.x[:, 1:], (data.x @ Ad.T + inputs @ Bd.T)[:, :-1], atol=1e-12)
    np.testing.assert_array_equal(data.x[:, 0], x0)
    assert data.held == "both"


def test_a_seed_repeats_and_the_sampling_does_not_change_the_paths():
    fly = partial(hl.simulate, F16, x0=[1, 0, 0], u=np.sin, paths=3, dt=0.01)
    fine, coarse = fly(np.linspace(0, 2, 201), seed=5), fly([0, 0.5, 2], seed=5)
    np.testing.assert_allclose(fine.x[:, [0, 50, 200]], coarse.x, atol=1e-12)
    assert np.abs(fly([0, 0.5, 2], seed=6).x - coarse.x).max() > 1e-3


def test_the_default_step_resolves_a_fast_multisine():
    plant, u = plant_of(np.zeros((1, 1))), hl.multisine(band=(200, 300), seed=0)
    fine = np.linspace(0, 2, 200_001)
    exact = u((fine[1:] + fine[:-1]) / 2).sum() * 1e-5
    assert hl.simulate(plant, [0, 2], u=u).x[0, -1, 0] == pytest.approx(exact, abs=3e-6)


def test_the_units_of_the_states_do_not_change_the_paths():
    T = np.diag([1e-3, 1e3, 1])
    inverse = np.linalg.inv(T)
    scaled = F16.replace(A=T @ F16.A @ inverse, A1=T @ F16.A1 @ inverse)
    x = hl.simulate(F16, [0, 1], x0=np.ones(3), seed=0).x
    np.testing.assert_allclose(hl.simulate(scaled, [0, 1], x0=np.diag(T), seed=0).x, x @ T)


@pytest.mark.filterwarnings("error")
def test_divergence_is_an_error():
    with pytest.raises(hl.ConvergenceError, match="diverged.*stabilizing L"):
        hl.simulate(plant_of([[50.0]], 1), [0, 100], x0=1, dt=0.1, seed=0)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_to_a_person(monkeypatch, terminal):
    screen, tqdm = io.StringIO(), _progress.tqdm
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delenv("JPY_SESSION_NAME", raising=False)
    hl.simulate(F16, [0, 1], dt=0.5)
    assert not screen.getvalue()  # a short run never shows it
    monkeypatch.setattr(_progress, "tqdm", lambda **options: tqdm(**options | {"delay": 0}))
    hl.simulate(F16, [0, 1], dt=0.5)
    assert ("simulate" in screen.getvalue()) == terminal


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": [0, 1, 1]}, "t must increase"),
        ({"x0": [1, 2]}, r"x0 must have shape \(3,\)"),
        ({"x0": np.ones((2, 3)), "paths": 5}, "x0 has 2 rows"),
        ({"L": np.ones((2, 3))}, "L must have shape"),
        ({"u": [1, 2]}, "u must be a function of time"),
        ({"u": hl.multisine(2)}, r"u\(t\) must have shape \(1,\)"),
        ({"v": lambda s: np.nan}, r"v\(t\) must be finite"),
        ({"held": True}, "held must be one of"),
        ({"paths": 0}, "paths must be"),
        ({"paths": 10**7}, "the limit is"),
        ({"dt": 1e-12}, "the limit is"),
        ({"dt": -1}, "dt must be"),
        ({"seed": 0.5}, "seed must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        hl.simulate(F16, **{"t": [0, 1]} | arguments)


def test_multisine_has_its_amplitude_and_stays_in_its_band():
    t = np.arange(40_000) * 0.1
    values = hl.multisine(2, amplitude=[0.5, 3], band=(2, 5), tones=6, seed=0)(t)
    np.testing.assert_allclose(values.std(axis=0), [0.5, 3], rtol=0.01)
    power = np.abs(np.fft.rfft(values * np.hanning(len(t))[:, None], axis=0)) ** 2
    frequency = 2 * np.pi * np.fft.rfftfreq(len(t), 0.1)
    assert power[(frequency < 1.95) | (frequency > 5.05)].sum() < 1e-6 * power.sum()
    assert abs(np.corrcoef(values.T)[0, 1]) < 0.1


def test_multisines_differ_unless_they_share_a_seed():
    assert hl.multisine()(1.0) != hl.multisine()(1.0)
    assert hl.multisine(seed=3)(1.0) == hl.multisine(seed=3)(1.0)


@pytest.mark.parametrize(
    "arguments", [{"channels": 0}, {"amplitude": -1}, {"band": (3, 1)}, {"band": 2}, {"tones": 1.5}]
)
def test_multisine_names_bad_input(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        hl.multisine(**arguments)
