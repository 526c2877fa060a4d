"""Where the course's treatment of Algorithm 3 departs from the paper's."""

import numpy as np
import pytest

import hinflib as hl

F16, TIMES = hl.examples.f16(), np.linspace(0, 20, 4001)
GAINS = {"L": [0.3976, -1.1913, 0.6625], "F": [0.4749, 1.3719, 0.3130]}


def fly(plant, seed, paths=50, t=TIMES):
    u, v = hl.multisine(seed=1000 + seed), hl.multisine(seed=2000 + seed)
    return hl.simulate(plant, t, x0=[0.1] * 3, u=u, v=v, paths=paths, seed=seed, **GAINS)


def learned(data, method=None):
    return hl.learn(data, Q=F16.Q, R=F16.R, gamma=5, method=method).P


def error(P, plant=F16):
    truth = hl.solve_gare(plant, 5).P
    return np.linalg.norm(P - truth) / np.linalg.norm(truth)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_start_of_a_window_must_be_averaged_when_paths_run_freely():
    data = fly(F16, 0, paths=2000, t=TIMES[::5])
    moments = hl.sample_moments(data, 0.5)
    x = data.x[:, :-1:20]
    starts = hl.vecs(x[..., None] * x[..., None, :])
    errors = []
    for path in range(9):  # take x̃(tⱼ) from one path, as the conditional expectation suggests
        delta = moments.delta + starts.mean(axis=0) - starts[path]
        literal = hl.Moments(delta=delta, I_x=moments.I_x, I_xu=moments.I_xu, I_xv=moments.I_xv)
        errors.append(error(learned(literal)))
    assert error(learned(moments)) < 0.05 < 0.5 < np.median(errors)


def test_the_papers_single_start_is_right_when_paths_restart_from_it():
    rng, t = np.random.default_rng(0), TIMES[::5]
    inputs = {"u": hl.multisine(seed=1000), "v": hl.multisine(seed=2000), **GAINS}
    start, changes, rows = np.full(3, 0.1), [], []
    for j in range(40):
        data = hl.simulate(
            F16, t[20 * j : 20 * j + 21], x0=start, paths=4000, dt=0.025, seed=rng, **inputs
        )
        ends = data.x[:, -1]
        changes.append(hl.vecs(ends.T @ ends / len(ends) - np.outer(start, start)))
        rows.append(hl.sample_moments(data, 0.5))
        start = ends[0]
    integrals = {f: np.vstack([getattr(row, f) for row in rows]) for f in ("I_x", "I_xu", "I_xv")}
    assert error(learned(hl.Moments(delta=np.array(changes), **integrals))) < 0.05


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # poor runs count too
def test_least_squares_is_biased_at_the_papers_budget_and_instruments_are_not():
    flights = [fly(F16, seed) for seed in range(7)]
    squares = [learned(hl.sample_moments(data, 0.5, quadrature="right")) for data in flights]
    instruments = [learned(data, "plain-iv") for data in flights]
    assert np.median([error(P) for P in squares]) > 0.08
    assert np.median([error(P) for P in instruments]) < 0.015
    assert error(np.mean(squares, axis=0)) > 0.08  # a bias does not average out
    assert error(np.mean(instruments, axis=0)) < 0.01


def test_right_endpoint_sums_are_of_first_order_and_trapezoids_of_second():
    plant, errors = F16.replace(A1=None), {"right": [], "trapezoid": []}
    for t in (TIMES[::2], TIMES):
        data = fly(plant, 0, 1, t)
        for rule, found in errors.items():
            found.append(error(learned(hl.sample_moments(data, 0.5, quadrature=rule)), plant))
    assert np.divide(*errors["right"]) == pytest.approx(2, rel=0.1)
    assert np.divide(*errors["trapezoid"]) == pytest.approx(4, rel=0.1)
    assert errors["trapezoid"][1] < errors["right"][1] / 30
