"""learn, against spu on exact moments and against solve_gare on sampled paths."""

from functools import cache

import numpy as np
import pytest

import hinflib as hl
from hinflib._estimators.record import Record

pytestmark = pytest.mark.filterwarnings("error")  # a false alarm fails the test

F16, TWINS = hl.examples.f16(), hl.examples.twin_pendulums()
CLEAN = F16.replace(A1=None)
TIMES = np.linspace(0, 20, 2001)
PAPER_START = {"L0": [0.3976, -1.1913, 0.6625], "F0": [0.4749, 1.3719, 0.3130]}


def signals(plant, seed=0):
    v = hl.multisine(plant.p, seed=2000 + seed) if plant.p else None
    return {"u": hl.multisine(plant.m, seed=1000 + seed), "v": v}


def fly(plant, seed=0, t=TIMES, paths=10, **changes):
    experiment = signals(plant, seed) | {"x0": np.full(plant.n, 0.1)} | changes
    return hl.simulate(plant, t, paths=paths, seed=seed, **experiment)


def learn(plant, data, gamma=5, **options):
    return hl.learn(data, Q=plant.Q, R=plant.R, gamma=gamma, **options)


def error(plant, run, gamma=5):
    P = hl.solve_gare(plant, gamma).P
    return np.linalg.norm(run.P - P) / np.linalg.norm(P)


def assert_near_truth(plant, run, gamma, tolerance):
    """The truth is within four standard errors, and those are small enough to mean something."""
    truth = hl.solve_gare(plant, gamma)
    assert run.converged and run.stabilizing
    assert (np.abs(run.P - truth.P) < 4 * run.P_stderr).all()
    assert (np.abs(run.L - truth.L) < 4 * run.L_stderr).all()
    assert np.linalg.norm(run.P_stderr) < tolerance * np.linalg.norm(truth.P)


@cache
def f16_moments():
    return hl.exact_moments(F16, np.linspace(0, 12, 25), x0=[0.1] * 3, **signals(F16))


def assert_same_run(run, reference):
    for name in ("history", "L_history", "F_history"):
        np.testing.assert_allclose(getattr(run, name), getattr(reference, name), atol=1e-7, rtol=0)
    assert (run.converged, run.stabilizing) == (reference.converged, reference.stabilizing)


@pytest.mark.parametrize(("gamma", "start"), [(5, {}), (5, PAPER_START), (np.inf, {})])
def test_exact_moments_give_every_iterate_of_spu(gamma, start):
    options = start | {"tol": None, "max_iter": 10}
    assert_same_run(learn(F16, f16_moments(), gamma, **options), hl.spu(F16, gamma, **options))


@pytest.mark.parametrize("held", ["none", "u"])
def test_exact_moments_give_spu_with_two_of_everything(held):
    plant = TWINS.replace(R=[[2, 0.5], [0.5, 1]])
    L, gamma = hl.solve_gare(plant, np.inf).L, 2 * hl.optimal_gamma(plant)
    moments = hl.exact_moments(plant, np.linspace(0, 16, 65), L=L, held=held, **signals(plant))
    options = {"L0": L, "F0": np.arange(8).reshape(2, 4) / 100, "tol": None, "max_iter": 8}
    assert_same_run(learn(plant, moments, gamma, **options), hl.spu(plant, gamma, **options))


@pytest.mark.parametrize("gamma", [6, np.inf])
def test_exact_moments_give_spu_with_noise_in_both_inputs(gamma):
    plant = F16.replace(B_noise=[0, 0.2, 0.5], E_noise=[0.3, 0.1, 0])
    moments = hl.exact_moments(plant, np.linspace(0, 15, 31), x0=[0.1] * 3, **signals(plant))
    options = {"tol": None, "max_iter": 8}
    assert_same_run(learn(plant, moments, gamma, **options), hl.spu(plant, gamma, **options))


def test_a_wrong_root_is_reported():
    P0 = np.eye(3) + 1
    with pytest.warns(RuntimeWarning, match="not stabilizing"):
        run = learn(F16, f16_moments(), L0=F16.B.T @ P0, F0=-F16.E.T @ P0 / 25)
    assert run.converged and not run.stabilizing
    assert run.P[0, 0] == pytest.approx(16.4876, abs=1e-4)


def test_a_root_that_needs_the_disturbance_to_be_stable_is_not_stabilizing():
    # 2P + 3P² + 0.25 = 0 has the root −1/2, where A − BL − EF = −1/2 but A − BL = 3/2.
    plant = hl.Plant(A=1, B=1, E=1, Q=0.25, R=1)
    moments = hl.exact_moments(plant, np.linspace(0, 5, 11), L=3, **signals(plant))
    with pytest.warns(RuntimeWarning, match="not stabilizing"):
        run = learn(plant, moments, 0.5, L0=-0.6, F0=2.4)
    assert run.P[0, 0] == pytest.approx(-0.5) and not run.stabilizing


def test_a_singular_first_step_is_an_error():
    plant = hl.Plant(A=0, B=1, Q=1, R=1)
    with pytest.raises(hl.NoSolutionError, match="stabilizing L0"):
        learn(plant, hl.exact_moments(plant, range(6), x0=1, u=np.sin))


def test_the_accuracy_at_the_papers_budget():
    t = np.linspace(0, 20, 4001)
    errors = [error(F16, learn(F16, fly(F16, seed, t, 50))) for seed in range(20)]
    assert np.median(errors) <= 0.015


def test_the_intervals_cover_the_truth():
    plant = hl.examples.pendulum().replace(R=3)
    gamma, L, t = 2 * hl.optimal_gamma(plant), hl.solve_gare(plant, np.inf).L, TIMES[:501]
    truth, scores = hl.solve_gare(plant, gamma), []
    for seed in range(60):
        run = learn(plant, fly(plant, seed, t, 20, L=L, dt=0.01), gamma, L0=L)
        P, gain = (run.P - truth.P) / run.P_stderr, (run.L - truth.L) / run.L_stderr
        scores.append([*P[np.triu_indices(2)], *gain[0]])
    assert np.mean(np.abs(scores) < 1.96) > 0.88
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.3)


def test_the_error_falls_with_more_data():
    few, many = (
        np.median([error(F16, learn(F16, fly(F16, seed, TIMES[::2], paths))) for seed in range(5)])
        for paths in (6, 150)
    )
    assert many < few / 2


@pytest.mark.parametrize(
    "experiment",
    [
        {"x0": np.zeros(3)},
        {"t": np.linspace(0, 240, 12_001), "paths": 1},
        {"t": np.sort(np.random.default_rng(0).uniform(0, 20, 2000))},
        {"t": TIMES[::5], "paths": 40, "held": "u", "L": [0.4, -1.2, 0.7]},
        {"t": TIMES[::5], "paths": 40, "held": "both", "F": [0.5, 1.4, 0.3]},
        {"t": np.linspace(0, 100, 5001), "x0": [1000, 0, 1000]},
    ],
    ids=["from rest", "one path", "uneven", "u held", "both held", "large transient"],
)
def test_other_experiments_on_the_f16(experiment):
    assert_near_truth(F16, learn(F16, fly(F16, **experiment)), 5, 0.06)


def test_an_unstable_plant_with_two_of_everything():
    L, gamma = hl.solve_gare(TWINS, np.inf).L, 2 * hl.optimal_gamma(TWINS)
    data = fly(TWINS, L=L, paths=20)
    assert_near_truth(TWINS, learn(TWINS, data, gamma, L0=L), gamma, 0.06)
    with pytest.warns(RuntimeWarning):
        assert not learn(TWINS, data, gamma).stabilizing  # zero is no stabilizing start


def test_the_integrals_keep_the_noise_that_a_midpoint_smooths_away():
    # The trapezoid rule is unbiased here, as 𝔼x² is constant. Midpoints alone are 1.25% low.
    plant, h = hl.Plant(A=-0.5, B=1, A1=1, Q=1, R=1), 0.05
    data = fly(plant, t=h * np.arange(11), paths=4000, x0=1, u=lambda s: 1e-9 * s, dt=h)
    record = Record.of([data])
    total = sum(record.integrals(step, [(0, 0)]).sum() for step in record.batches())
    assert total / 4000 == pytest.approx(hl.sample_moments(data, 0.5).I_x[0, 0], rel=0.002)


@pytest.mark.parametrize("method", ["iv", "model", "plain-iv", "ls"])
@pytest.mark.parametrize("x0", [0, 0.1])
def test_data_without_noise(method, x0):
    run = learn(CLEAN, fly(CLEAN, paths=1, x0=[x0] * 3), method=method)
    assert error(CLEAN, run) < 1e-3 and run.stabilizing and run.method == method


@pytest.mark.parametrize("seed", range(3))
def test_weakly_excited_states_are_not_lost_to_quadrature(seed):
    # From rest and with no gust, x₁ and x₂ barely move. The trapezoid rule is 6% to 2000% off.
    plant = CLEAN.replace(E=None)
    assert (
        error(plant, learn(plant, fly(plant, seed, paths=1, x0=np.zeros(3)), np.inf), np.inf) < 0.01
    )


def test_the_lq_problem_needs_no_disturbance():
    plant = hl.examples.pendulum()
    L = hl.solve_gare(plant, np.inf).L * 1.5
    data = fly(plant, L=L, v=None)
    run = learn(plant, data, np.inf, L0=L)
    assert_near_truth(plant, run, np.inf, 0.1)
    np.testing.assert_array_equal(run.F, np.zeros((1, 2)))
    bare = learn(plant, hl.Trajectories(t=data.t, x=data.x, u=data.u), np.inf, L0=L)
    np.testing.assert_allclose(bare.P, run.P)
    assert bare.F.shape == (0, 2)


@pytest.mark.parametrize("method", ["iv", "model", "ls"])
def test_the_answer_does_not_depend_on_units(method):
    data, s, tick = fly(F16, paths=30), np.array([1e-4, 1, 1e4]), 1e3
    scaled = hl.Trajectories(t=data.t * tick, x=data.x * s, u=data.u * 1e3, v=data.v / 1e2)
    Q, R, gamma = np.diag(s**-2) / tick, 1e-6 / tick, 5e2 / np.sqrt(tick)
    run = learn(F16, data, method=method)
    other = hl.learn(scaled, Q=Q, R=R, gamma=gamma, method=method)
    np.testing.assert_allclose(other.P * np.outer(s, s), run.P, rtol=1e-6)
    np.testing.assert_allclose(other.L * s / 1e3, run.L, rtol=1e-6)
    assert other.condition == pytest.approx(run.condition) and other.stabilizing


@pytest.mark.parametrize("method", ["iv", "ls"])
@pytest.mark.parametrize(
    ("changes", "rank"),
    [
        ({"v": None}, 9),
        ({"u": None, "L": [1, 1, 1]}, 9),
        ({"u": np.sin, "v": np.sin}, 9),
        ({"u": None, "v": None, "x0": np.zeros(3)}, 0),
    ],
    ids=["no gust", "feedback alone", "one signal twice", "at rest"],
)
def test_poor_excitation_is_an_error(method, changes, rank):
    with pytest.raises(hl.ExcitationError, match=f"rank {rank}, but rank 12 .*exploration signal"):
        learn(F16, fly(F16, t=TIMES[::4], **changes), method=method)


def test_too_few_rows_are_an_error():
    with pytest.raises(hl.ExcitationError, match="rank 5, but rank 12 .* only 5 windows"):
        learn(F16, hl.sample_moments(fly(F16), 4))
    with pytest.raises(hl.ExcitationError, match="only 1 sample steps"):
        learn(F16, fly(F16, t=[0, 1], paths=1))


@pytest.mark.parametrize("gamma", [3, 1, 0.1])
def test_a_level_below_the_optimum_is_never_silent(gamma):
    with pytest.warns(RuntimeWarning):
        run = learn(F16, fly(F16), gamma)
    assert not (run.converged and run.stabilizing)


def test_running_out_of_steps_is_never_silent():
    with pytest.warns(RuntimeWarning, match="did not converge in 2 steps"):
        run = learn(F16, fly(F16), max_iter=2)
    assert not run.converged and run.P_stderr is None


def test_doubtful_data_are_never_silent():
    data = fly(F16)
    x = data.x + 0.01 * np.random.default_rng(0).normal(size=data.x.shape)
    blurred = hl.Trajectories(t=data.t, x=x, u=data.u, v=data.v)
    for message, doubtful, methods in [
        ("measurement noise", blurred, ["plain-iv"]),
        ("between samples", fly(F16, t=TIMES[::30], paths=100), ["iv", "plain-iv", "model"]),
        ("standard error", fly(F16, x0=[300, 0, 300]), ["iv"]),  # the transient swamps the signals
    ]:
        for method in methods:
            with pytest.warns(RuntimeWarning) as caught:
                learn(F16, doubtful, method=method)
            assert any(message in str(warning.message) for warning in caught), message


def test_rounding_in_a_log_is_not_taken_for_measurement_noise():
    data = fly(CLEAN, paths=1)
    logged = hl.Trajectories(t=data.t, x=data.x.round(5), u=data.u.round(5), v=data.v.round(5))
    assert error(CLEAN, learn(CLEAN, logged)) < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": F16}, "data must be a Trajectories or Moments"),
        ({"Q": np.eye(2)}, "Q must have shape"),
        ({"R": -1}, "R must be positive definite"),
        ({"gamma": 0}, "gamma must be"),
        ({"L0": [1, 2]}, "L0 must have shape"),
        ({"F0": [1, 1, 1], "gamma": np.inf}, "F0 must be zero"),
        ({"method": "iv"}, "method, for Moments, must be one of 'ls'"),
        ({"data": []}, "data must hold at least one run"),
        ({"data": [F16]}, r"data\[0\] must be a Trajectories"),
        ({"data": [fly(F16, t=[0, 1]), fly(TWINS, t=[0, 1])]}, r"data\[1\] has n=4.*has n=3"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        (
            {"data": hl.Trajectories(t=[0, 1], x=np.ones((2, 3)), u=np.ones((2, 41)))},
            "the limit for learning is 20 states and 40 inputs",
        ),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        hl.learn(**{"data": f16_moments(), "Q": np.eye(3), "R": 1, "gamma": 5} | arguments)


@pytest.mark.parametrize("x0", [0, 1e-4])
def test_a_log_may_begin_with_the_plant_at_rest(x0):
    late = {name: lambda s, f=f: f(s) * (s > 10) for name, f in signals(F16).items()}
    data = fly(F16, t=np.linspace(0, 30, 1501), x0=[x0] * 3, **late)
    assert_near_truth(F16, learn(F16, data), 5, 0.06)
