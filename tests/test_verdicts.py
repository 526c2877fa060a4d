"""What ``learn`` must not accept in silence, what it takes, and what its result remembers."""

import copy
import io
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hinflib as hl
from benchmarks import small
from hinflib import _progress

pytestmark = pytest.mark.filterwarnings("error")  # a false alarm fails the test

U, V, TIMES = hl.multisine(seed=1), hl.multisine(seed=2), np.linspace(0, 20, 1001)
SCALAR = hl.Plant(A=-1, B=1, E=1, A1=0.5, Q=1, R=1)
NOISY_V = hl.Plant(A=-1, B=1, E=0.2, E_noise=1, Q=1, R=1)
NOISY_U = hl.Plant(A=-1, B=1, B_noise=1, Q=10, R=0.1)
MAST = hl.examples.mast()
METHODS = ["iv", "model", "plain-iv", "ls"]


@cache
def log_of(plant, paths=30):
    L, v = [[0, 1.5]] if plant is MAST else None, V if plant.p else None
    return hl.simulate(plant, TIMES, L=L, u=U, v=v, paths=paths, seed=0)


def without_v(data):
    return hl.Trajectories(t=data.t, x=data.x, u=data.u)


def said_of(data, **arguments):
    """Return a run that must warn, and all that it said."""
    with pytest.warns(RuntimeWarning) as caught:
        run = hl.learn(data, **arguments)
    assert run.warnings == tuple(str(warning.message) for warning in caught)
    return run, " ".join(run.warnings)


def test_a_perfect_log_of_one_state_is_learned_well():
    library, page = np.transpose([small.errors(SCALAR, 5, seed) for seed in range(300, 312)])
    assert library.max() < 0.06 and np.median(library) < 1.5 * np.median(page)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_library_does_as_well_as_the_chapters_code(n):
    plants = {seed: small.generated(n, seed) for seed in range(300, 306)}
    errors = [small.errors(plant, 2 * hl.hinf_norm(plant), s) for s, plant in plants.items()]
    library, page = np.transpose(errors)
    assert (library < 3 * np.maximum(page, np.median(page))).all()


@pytest.mark.parametrize("L0", [None, "auto"])
@pytest.mark.parametrize("method", ["iv", "model"])
def test_a_level_that_noise_in_v_forbids(method, L0):
    assert hl.optimal_gamma(NOISY_V) == pytest.approx(0.724, abs=1e-3)
    run, _ = said_of(log_of(NOISY_V), Q=1, R=1, gamma=0.4, method=method, L0=L0)
    assert not (run.converged and run.stabilizing)


def test_exact_moments_get_the_verdict_of_spu():
    moments = hl.exact_moments(NOISY_V, np.linspace(0, 10, 21), u=U, v=V)
    (run, said), model = said_of(moments, Q=1, R=1, gamma=0.4), hl.spu(NOISY_V, 0.4)
    assert_allclose(run.P, model.P, 1e-6)
    assert "M_vv" in said and run.converged and not run.stabilizing and not model.stabilizing


@pytest.mark.parametrize("method", METHODS)
def test_a_level_below_the_feedthrough(method):
    cost = {"C": [[1], [0]], "Du": [[0], [1]], "Dv": [[20], [0]]}
    run, _ = said_of(log_of(SCALAR), gamma=5, method=method, **cost)
    assert not (run.converged and run.stabilizing)


@pytest.mark.parametrize("method", ["plain-iv", "ls", "moments"])
@pytest.mark.parametrize(("plant", "gamma", "name"), [(NOISY_U, np.inf, "u"), (NOISY_V, 0.4, "v")])
def test_the_papers_equations_warn_of_noise_in_an_input(plant, gamma, name, method):
    data = hl.sample_moments(log_of(plant), 1) if method == "moments" else log_of(plant)
    options = {} if method == "moments" else {"method": method}
    assert (
        f"noise grows with {name},"
        in said_of(data, Q=plant.Q, R=plant.R, gamma=gamma, **options)[1]
    )


@pytest.mark.parametrize("method", ["iv", "model"])
def test_the_other_methods_learn_the_noisy_actuator(method):
    run = hl.learn(log_of(NOISY_U), Q=10, R=0.1, gamma=np.inf, method=method)
    assert run.L.item() == pytest.approx(0.97, abs=0.05)


def test_least_squares_warns_of_a_level_that_only_its_bias_allows():
    plant = hl.Plant(A=-1, B=0.1, E=1, A1=1, Q=1, R=1)
    gamma = 0.7 * hl.optimal_gamma(plant)
    moments = hl.sample_moments(log_of(plant, paths=1), 0.1)
    run, said = said_of(moments, Q=1, R=1, gamma=gamma)
    assert run.converged and "owe this root to its bias" in said


@pytest.mark.parametrize("method", METHODS)
def test_a_finite_level_needs_a_disturbance(method):
    data = hl.simulate(SCALAR, TIMES, u=U, paths=100, seed=0)
    run, said = said_of(without_v(data), Q=1, R=1, gamma=5, method=method)
    assert "no disturbance" in said and "E=" in said and run.norm_bound() == np.inf


@pytest.mark.parametrize("method", ["iv", "model"])
@pytest.mark.parametrize("is_absent", [True, False])
def test_a_disturbance_that_was_not_logged(method, is_absent):
    data = hl.simulate(MAST, TIMES, L=[[0, 1.5]], u=U, paths=40, seed=0)
    data = without_v(data) if is_absent else data
    run = hl.learn(data, Q=MAST.Q, R=MAST.R, E=MAST.E, gamma=4.4, L0="auto", method=method)
    truth = hl.solve_gare(MAST, 4.4)
    assert (np.abs(run.L - truth.L) < 4 * run.L_stderr).all() and run.F.shape == (1, 2)
    assert hl.hinf_norm(MAST, run.L) < 4.6 and run.norm_bound() < 5  # the LQ gain's norm is 7.5
    assert_allclose(hl.identify(data, Q=MAST.Q, R=MAST.R, E=MAST.E).E, MAST.E, 0)


@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_exact_moments_give_spu_for_any_cost(seed, logged):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 3, 3)

    def draw(*shape):
        return rng.normal(size=shape) / 2

    C, Du = draw(n + m, n), draw(n + m, m) + np.eye(n + m, m)
    cost = [
        {"C": C, "Du": Du, "Dv": draw(n + m, p)},
        {"Q": C.T @ C, "R": Du.T @ Du, "S": C.T @ Du},
        {"C": C[:n], "D": Du},
    ][seed % 3]
    dynamics = {"A": draw(n, n) - 2 * np.eye(n), "B": draw(n, m), "E": draw(n, p)}
    plant = hl.Plant(**dynamics, A1=draw(n, n), B_noise=draw(n, m) * (seed > 2), **cost)
    u, v = hl.multisine(m, seed=rng), hl.multisine(p, seed=rng) if logged else None
    moments = hl.exact_moments(plant, np.linspace(0, 15, 31), x0=np.ones(n), u=u, v=v)
    options = {"gamma": 2 * hl.hinf_norm(plant), "tol": None, "max_iter": 8}
    run = hl.learn(moments, E=None if logged else plant.E, **cost, **options)
    model = hl.spu(plant, **options)
    for name in ("history", "L_history", "F_history"):
        assert_allclose(getattr(run, name), getattr(model, name), atol=1e-7)
    assert run.stabilizing and model.stabilizing


@pytest.mark.parametrize("method", ["iv", "model"])
def test_a_log_and_a_cost_with_feedthrough(method):
    cost = {"C": [[3], [1]], "Du": [[2], [0]], "Dv": [[0.5], [1]]}
    plant = SCALAR.replace(R=None, **cost)
    run = hl.learn(log_of(SCALAR), gamma=3, method=method, **cost)
    assert abs(run.L - hl.solve_gare(plant, 3).L) < 4 * run.L_stderr < 0.1
    assert run.norm_bound() == pytest.approx(hl.hinf_norm(plant, run.L), rel=0.05)
    assert (run.Q, run.R, run.S) == (10, 4, 6) and (run.Dv == plant.Dv).all()
    assert_allclose(hl.identify(log_of(SCALAR), **cost).Dv, plant.Dv, 0)


@pytest.mark.parametrize(
    "call", [hl.identify, lambda data, **cost: hl.learn(data, gamma=5, **cost)]
)
@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ({"Q": 1, "R": 1, "E": 1}, "E is for a disturbance that was not logged"),
        ({"R": 1}, "exactly one of Q and C"),
        ({"Q": 1}, "the control needs a price"),
        ({"C": 1, "R": 1, "Dv": [[1, 2]]}, "Dv must have shape"),
    ],
)
def test_a_malformed_cost_is_named(call, cost, message):
    with pytest.raises(ValueError, match=message):
        call(log_of(SCALAR), **cost)


def test_a_result_remembers_and_shows_its_problem():
    quiet = hl.learn(log_of(SCALAR), Q=2, R=3, gamma=7)
    assert (quiet.gamma, quiet.Q, quiet.R, quiet.S, quiet.warnings) == (7, 2, 3, None, ())
    lines = [line.split() for line in repr(quiet).splitlines()]
    assert ["gamma", "7"] in lines and ["R", "[[3.]]"] in lines and ["warnings", "none"] in lines
    run, _ = said_of(log_of(SCALAR), Q=1, R=1, gamma=0.1)
    assert " ".join(run.warnings) in " ".join(repr(run).split())
    for twin in (pickle.loads(pickle.dumps(quiet)), copy.deepcopy(quiet)):
        assert twin.norm_bound() == quiet.norm_bound() < np.inf


def test_a_fitted_plant_keeps_its_findings_and_warnings():
    data = log_of(SCALAR)
    x = data.x.copy()
    x[2, 500] = 100
    with pytest.warns(RuntimeWarning, match="left out 1 row"):
        model = hl.identify(hl.Trajectories(t=data.t, x=x, u=data.u, v=data.v), Q=1, R=1)
    changed = model.replace(R=2)
    assert changed.R == 2 and changed.findings.bad_rows == ((2, 500),)
    assert changed.warnings == model.warnings and "left out 1 row" in changed.warnings[0]


def test_the_operating_point_has_an_entry_for_an_idle_disturbance():
    data = hl.simulate(SCALAR, TIMES, u=U, paths=20, seed=0)
    shifted = hl.Trajectories(t=data.t, x=data.x + 3, u=data.u, v=data.v)
    point = hl.learn(shifted, Q=1, R=1, gamma=np.inf).findings.operating_point
    assert_allclose(point, [3, 0, 0], atol=0.05)


def test_a_long_run_shows_its_progress(monkeypatch):
    screen, tqdm = io.StringIO(), _progress.tqdm
    monkeypatch.setenv("JPY_SESSION_NAME", "notebook")
    at_once = {"delay": 0, "mininterval": 0, "miniters": 1, "file": screen}
    monkeypatch.setattr(_progress, "tqdm", lambda **options: tqdm(**options | at_once))
    hl.learn(log_of(SCALAR), Q=1, R=1, gamma=5, L0="auto")
    for stage in ("learn:", "fitting a model", "summing the equations", "finding the first gains"):
        assert stage in screen.getvalue()
