"""``learn(L0="auto")``, against the Riccati solver and against a start at the true solution."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hinflib as hl
from benchmarks.start import CASES, Case, experiment, outcome, unstable
from hinflib.off_policy import Equations

UNSTABLE = hl.Plant(
    A=[[0, 1], [2, -0.2]], B=[0, 1], E=[0.5, 1], A1=0.2 * np.eye(2), Q=np.eye(2), R=1
)


def exact(plant, L=None):
    """Return moments with no error of sampling."""
    u, v = (
        hl.multisine(plant.m, band=(0.3, 8), seed=1),
        hl.multisine(plant.p, band=(0.3, 8), seed=2),
    )
    t = np.linspace(0, 6 if L is not None else 3, 41)
    return hl.exact_moments(plant, t, x0=np.ones(plant.n), L=L, u=u, v=v)


def auto(data, plant, gamma, **options):
    return hl.learn(data, Q=plant.Q, R=plant.R, gamma=gamma, L0="auto", **options)


@pytest.fixture(scope="module")
def moments():
    return exact(UNSTABLE)


@pytest.fixture(scope="module")
def log():
    return experiment(Case("", paths=5), 5)


def test_a_discount_on_the_data_shifts_the_plant(moments):
    equations = Equations.of_windows(moments, given_drift=np.zeros((2, 4))).discounted(3)
    P, _ = equations.evaluate(np.zeros((2, 2)), np.diag([1.0, 1, 0, 0]))
    assert_allclose(P, hl.solve_gle(UNSTABLE.A - 3 * np.eye(2), UNSTABLE.A1, -np.eye(2)), 1e-6)


@pytest.mark.parametrize("level", [np.inf, 1.01])
@pytest.mark.parametrize("Q", [np.eye(2), np.diag([0, 1]), np.zeros((2, 2)), 1e8 * np.eye(2)])
def test_exact_data_give_the_stabilizing_solution(moments, Q, level):
    plant = UNSTABLE.replace(Q=Q)
    gamma = level * hl.optimal_gamma(plant)
    run, truth = auto(moments, plant, gamma), hl.solve_gare(plant, gamma)
    assert run.converged and run.stabilizing
    assert_allclose(run.L, truth.L, 1e-4)


@pytest.mark.parametrize("seed", [2, 3])
def test_larger_plants_in_closed_loop(seed):
    plant = unstable(seed, rank_one=True)
    gamma = 1.1 * hl.optimal_gamma(plant)
    run = auto(exact(plant, hl.solve_gare(plant, np.inf).L), plant, gamma)
    assert_allclose(run.L, hl.solve_gare(plant, gamma).L, 1e-3)


def test_a_stable_plant_with_nothing_to_pay_gets_no_gain():
    plant = hl.Plant(A=-1, B=1, E=1, A1=0.3, Q=0, R=1)
    run = auto(exact(plant), plant, 2)
    assert run.converged and run.stabilizing and abs(run.L).max() < 1e-12


@pytest.mark.parametrize(
    "case", [c for c in CASES[1:] if c.level > 1 and c.paths > 4], ids=lambda case: case.name
)
def test_a_noisy_log_gives_the_answer_of_a_good_start(case):
    assert outcome(replace(case, paths=5), 5)["same"]


def test_a_zero_start_fails_there_and_points_to_auto(log):
    plant, data = log
    with pytest.warns(RuntimeWarning, match='try L0="auto"'):
        run = hl.learn(data, Q=plant.Q, R=plant.R, gamma=np.inf, method="plain-iv")
    assert not run.stabilizing


def test_instruments_solve_no_fitted_plant(log, monkeypatch):
    plant, data = log
    plain = auto(data, plant, np.inf, method="plain-iv")
    monkeypatch.delattr("hinflib.learning.solve_gare")
    assert_allclose(auto(data, plant, np.inf).P, plain.P, 1e-10)


def test_the_model_needs_no_start(log):
    plant, data = log
    given = hl.learn(data, Q=plant.Q, R=plant.R, gamma=5, method="model")
    assert_allclose(auto(data, plant, 5, method="model").P, given.P, 0)


@pytest.mark.parametrize("method", ["iv", "model", "ls"])
@pytest.mark.parametrize("level", [0.9, 0.3])
def test_a_gamma_below_the_optimum_is_named(log, method, level):
    plant, data = log
    best = hl.optimal_gamma(plant)
    with pytest.warns(RuntimeWarning, match="below the optimal level") as caught:
        run = auto(data, plant, level * best, method=method)
    reached = float(str(caught[0].message).split("only to ")[1].split(",")[0])
    assert not run.converged and run.P_stderr is None
    assert reached == pytest.approx(best, rel=0.05)


def test_noise_in_v_sets_a_level_of_its_own():
    plant = hl.Plant(A=1, B=1, E=0.1, E_noise=1, Q=1, R=1)
    data, best = exact(plant), hl.optimal_gamma(plant)
    assert_allclose(auto(data, plant, 1.1 * best).P, hl.solve_gare(plant, 1.1 * best).P, 1e-6)
    with pytest.warns(RuntimeWarning, match="below the optimal level"):
        assert not auto(data, plant, 0.5 * best).converged


HIDDEN = hl.Plant(A=[[0.5, 0], [1, -1]], B=[0, 1], E=[1, 1], Q=np.eye(2), R=1)


@pytest.mark.parametrize(("seed", "message"), [(3, "owe this root to its bias"), (6, "stalled")])
def test_least_squares_does_not_stabilize_by_its_bias_in_silence(seed, message):
    plant, t = HIDDEN.replace(A1=[[0.2, 0], [0.1, 0.2]]), np.linspace(0, 3, 301)
    u, v = (hl.multisine(band=(0.2, 6), seed=seed + k) for k in (1, 20))
    x0 = np.random.default_rng(seed).normal(size=(10, 2))
    with pytest.warns(RuntimeWarning, match=message):
        auto(hl.simulate(plant, t, x0=x0, u=u, v=v, dt=0.01, seed=seed), plant, 10, method="ls")


@pytest.mark.parametrize("plant", [HIDDEN, hl.Plant(A=1, B=1, E=1, B_noise=1, Q=1, R=1)])
def test_a_plant_that_cannot_be_stabilized_is_named(plant):
    with pytest.warns(RuntimeWarning, match="not stabilizable"):
        run = auto(exact(plant), plant, 10)
    assert not run.converged and not run.stabilizing


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"L0": "Auto"}, "L0 must be a gain or \"auto\", got 'Auto'"),
        ({"L0": "auto", "F0": [0, 0]}, "F0 cannot be given"),
    ],
)
def test_a_malformed_start_is_refused(moments, start, message):
    with pytest.raises(ValueError, match=message):
        hl.learn(moments, Q=np.eye(2), R=1, gamma=5, **start)
