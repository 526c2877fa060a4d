"""What hinflib.checks accepts, what it refuses, and what it says."""

import contextlib
import dataclasses
import functools
import pickle
import pkgutil
import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import numpy as np
import pytest
from scipy.signal import StateSpace

import hinflib as hl
from hinflib import checks
from hinflib import solve_gle as renamed
from hinflib._solvers.operator import Operator
from hinflib.checks import CheckFailed

M = np.array([[1.0, 2.0], [3.0, 4.0]])
SIGNAL = hl.multisine(seed=1)


def run(answer, judge, allow=()):
    checks.task(answer, allow=allow)(judge)([()], seed=0)


def message(answer, judge, allow=()):
    with pytest.raises(CheckFailed) as failure:
        run(answer, judge, allow)
    return str(failure.value)


def scalar_gle(check):
    check.close("X", check.call(-1.0, 1.0, -3.0), 3.0)


def in_a_thread(*args):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(hl.solve_gle, *args).result()


def behind_a_failure(a, sigma, y):
    try:
        hl.solve_gle("not a matrix", sigma, y)
    except ValueError:
        return 3.0


@pytest.mark.parametrize(
    "answer",
    [
        hl.solve_gle,
        functools.partial(hl.solve_gle),
        lambda *args: renamed(*args),
        lambda *args: sys.modules["hinflib.lyapunov"].solve_gle(*args),
        lambda a, sigma, y: y / hl.h_representation(a, sigma),
        lambda a, s, y: Operator(np.array([[a]]), np.array([[[s]]])).solve(np.eye(1) * y),
        lambda *args: hl.vecs(hl.unvecs([1.0])) * hl.solve_gle(*args),
        in_a_thread,
        behind_a_failure,
    ],
)
def test_the_library_is_noticed_however_it_is_reached(answer):
    said = message(answer, scalar_gle, allow=[hl.vecs, hl.unvecs])
    assert "calls hinflib's" in said
    assert "may use vecs, unvecs" in said
    assert sys.getprofile() is None


def test_allowed_functions_and_plants_are_free(capsys):
    def answer(a, sigma, y):
        plant = hl.Plant(A=a, B=1, E=1, A1=sigma, Q=1, R=1)
        return hl.solve_gle(plant.A, plant.A1, y * hl.examples.f16().R)

    run(answer, scalar_gle, allow=[hl.solve_gle])
    assert capsys.readouterr().out == "Passed: answer, on 1 case.\n"


def use_the_public_things(*_):
    from hinflib import plots, widgets

    plant = hl.Plant.from_statespace(StateSpace(-1, 1, 1, 0), R=1).replace(A=-2)
    things = [getattr(hl.examples, name)() for name in hl.examples.__all__]
    things += [plant, (plant.n, plant.m, plant.p), widgets.Slider("σ", [0, 1]), SIGNAL(0.5)]
    things += [hl.Trajectories(t=[0, 1], x=[1, 2], u=[0, 1]), hl.NoSolutionError("none")]
    things += [hl.Moments(delta=[[1]], I_x=[[1]], I_xu=[[1]]), *results()]
    repr(pickle.loads(pickle.dumps(things)))
    for result in filter(dataclasses.is_dataclass, results()[:-1]):
        dataclasses.replace(result)
    results()[-1].replace(R=2)
    with contextlib.suppress(AttributeError):
        plant.A = 0
    with matplotlib.rc_context():
        plots.use_style()
    for draw in (plots.show, plots.sketch, widgets.explore):
        with pytest.raises(ValueError):  # it is enough that they are entered
            draw("nothing", **({} if draw is plots.sketch else {"alt": ""}))
    return 3.0


@functools.cache
def results():
    plant = hl.Plant(A=-1, B=1, E=1, A1=0.3, Q=1, R=1)
    t, gust = np.linspace(0, 20, 1001), hl.multisine(seed=2)
    log = hl.simulate(plant, t, u=SIGNAL, v=gust, paths=10, seed=0)
    solution, model = hl.solve_gare(plant, 5), hl.identify(log, Q=1, R=1)
    runs = hl.spu(plant, 5), hl.learn(log, Q=1, R=1, gamma=5)
    return solution, *runs, hl.kantorovich(plant, 5, solution.P), model.findings, model


def test_the_public_classes_the_examples_and_the_figures_are_free():
    results()  # are made here, where nothing is watched
    run(use_the_public_things, scalar_gle)


def test_every_class_and_figure_in_the_reference_is_free():
    page = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")
    classes = re.findall(r"autoclass:: (hinflib[\w.]+)", page)
    aids = re.findall(r"autofunction:: (hinflib.(?:plots|widgets|examples)[\w.]+)", page)
    things = [pkgutil.resolve_name(name) for name in (*classes, *aids)]
    allowed = checks._allowed_code([])
    assert len(classes) >= 10 and len(aids) >= 9
    for thing in things:
        assert (thing.__init__ if isinstance(thing, type) else thing).__code__ in allowed, thing


@pytest.mark.parametrize(
    "helper",
    [
        lambda: hl.plant.best_gains(M, 1),
        lambda: hl.plant.feed_back(np.eye(2), np.ones((1, 1))),
        lambda: hl.examples.f16()._game.matrix(np.eye(3)),
        lambda: hl.trajectories.held_inputs("u", 1, 1),
    ],
)
def test_the_mathematics_beside_a_free_class_is_not_free(helper):
    assert "calls hinflib's" in message(lambda *_: [helper()], scalar_gle)


def test_moving_code_to_another_module_changes_no_verdict(monkeypatch):
    monkeypatch.setitem(hl.Plant.__init__.__globals__, "__name__", "hinflib._solvers.model")
    monkeypatch.setitem(hl.solve_gle.__globals__, "__name__", "hinflib.plant")
    run(lambda *_: 3.0 * hl.Plant(A=-1, Q=1).n, scalar_gle)
    assert "calls hinflib's solve_gle" in message(lambda *a: hl.solve_gle(*a), scalar_gle)


@pytest.mark.parametrize(
    ("got", "expected", "passes"),
    [
        (M + 1e-9, M, True),
        (M + 1e-7, M, False),
        (M.tolist(), M, True),
        (M + 0j, M, True),
        (M + 1j, M, False),
        (1e-20 * M, 2e-20 * M, False),
        (np.ones(2), np.ones((2, 2)), False),
        (np.ones((2, 1)), np.ones(2), False),
        (np.ones((1, 1)), 1.0, True),
        (np.nan, 1.0, False),
        (np.inf, np.inf, True),
        (1e300, np.inf, False),
        ([np.inf, 1.0], [np.inf, 2.0], False),
        (np.True_, True, True),
        (False, True, False),
        ("stable", "stable", True),
        (1.0, "stable", False),
        ("1.0", 1.0, False),
        ([1.0, [2.0]], [1.0, 2.0], False),
        ({}, 1.0, False),
    ],
)
def test_closeness(got, expected, passes, capsys):
    def judge(check):
        check.close("X", check.call(), expected)

    if passes:
        run(lambda: got, judge)
        assert "Passed" in capsys.readouterr().out
    else:
        assert "Expected: X = " in message(lambda: got, judge)


def test_a_failure_gives_expected_found_hint_and_input():
    def double(x):
        return 3 * x

    slips = {"Not this.": 5.0, "Nor this.": lambda: 1 / 0, "You tripled it.": lambda: 6.0}
    assert message(double, lambda check: check.close("y", check.call(2.0), 4.0, slips=slips)) == (
        "double is not right yet.\nExpected: y = 4\nGot: 6\nwhich is off by 2\n"
        "Hint: You tripled it.\n\nThe input was:\nx = 2"
    )


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda X: -X, "sign"),
        (lambda X: X.T, "transpose"),
        (lambda X: X[0], "of shape (2,), not (2, 2)"),
        (lambda X: None, "return statement"),
        (lambda X: X[5], "IndexError"),
        (lambda X: np.linalg.inv(0 * X), "np.linalg.inv(0 * X)"),
        (lambda X: sys.exit(), "SystemExit"),
        (lambda: M, "TypeError"),
    ],
)
def test_common_mistakes_are_named(answer, words):
    assert words in message(answer, lambda check: check.close("X", check.call(M), M))


@pytest.mark.parametrize(
    ("got", "words"),
    [(M * np.nan, "finite real"), (M + 1j, "finite real"), ("M", "finite"), (M[0], "(any, 2)")],
)
def test_array_refuses_other_things(got, words):
    assert words in message(lambda: got, lambda check: check.array("X", check.call(), (None, 2)))


def test_a_result_of_the_wrong_form_is_explained_but_a_faulty_check_is_not_hidden():
    def judge(check):
        P, L = check.call()

    assert "could not use the result" in message(lambda: 1.0, judge)
    with pytest.raises(ZeroDivisionError):
        run(lambda: 1.0, lambda check: 1 / 0)


def test_raises_wants_the_right_error_and_is_not_met_by_a_blank():
    def blank():
        raise NotImplementedError  # which is a RuntimeError

    def judge(check):
        check.raises(RuntimeError, "it diverges")

    assert message(blank, judge) == "blank: not answered yet."
    assert "RuntimeError to be raised when it diverges\nGot: 1" in message(lambda: 1, judge)
    assert "Got: ZeroDivisionError" in message(lambda: 1 / 0, judge)


def test_another_packages_refusal_is_not_taken_for_a_blank():
    def refused():
        raise NotImplementedError("input type 'bool' not supported")

    assert "'bool' not supported" in message(refused, lambda check: check.call())


def test_an_answer_cannot_change_what_it_is_judged_by():
    def erase(X):
        X *= 0
        return X

    X = M.copy()
    assert "Expected" in message(erase, lambda check: check.close("X", check.call(X), X))


def test_nothing_reaches_stderr(capsys):
    def noisy():
        warnings.warn("careful", stacklevel=1)
        print("here", file=sys.stderr)
        return 1

    run(noisy, lambda check: check.call())
    assert capsys.readouterr() == ("here\nPassed: noisy, on 1 case.\n", "")


def test_inputs_depend_on_the_seed_and_the_case_alone():
    drawn = []
    draw = checks.task(abs)(lambda check, _: drawn.append(check.random.random()))
    for seed in (0, 0, 1):
        draw("ab", seed)
    assert drawn[:2] == drawn[2:4]
    assert len(set(drawn)) == 4


def test_a_check_that_could_not_work_is_refused():
    with pytest.raises(ValueError, match="cases is empty"):
        checks.task(abs)(scalar_gle)([], seed=0)
    with pytest.raises(ValueError, match="allow must hold"):
        checks.task(abs, allow=["vecs"])


def test_importing_hinflib_does_not_load_the_checks():
    code = "import sys, hinflib; sys.exit('hinflib.checks' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("form", [tuple, list])
def test_lists_come_back_as_arrays(form):
    def judge(check):
        alpha, X, (v, word) = check.call()
        check.close("X Xᵀ v", alpha * X @ X.T @ v, 2 * M @ M.T @ [1, 1])
        check.that(word == "stable", "the word", word)

    run(lambda: form([2, M.tolist(), form([[1, 1], "stable"])]), judge)


@pytest.mark.parametrize(
    ("judge", "hint"),
    [
        (
            lambda c: c.close("X", X := c.call(), 2 * M, slips={"So.": X}),
            "Hint (only a guess): So.",
        ),
        (lambda c: c.close("x", c.call().max(), 1, slips={"So.": 4}), "Hint (only a guess): So."),
        (lambda c: c.close("x", c.call().max(), 1, slips={"So.": lambda: 4}), "Hint: So."),
        (lambda c: c.close("X", X := c.call(), 2 * M, slips={"So.": M, "No.": X}), "Hint: So."),
        (lambda c: c.close("X", X := c.call(), -M, slips={"No.": X}), "Hint: The sign"),
        (lambda c: c.that(False, "more", 1, slips={"So.": True}), "Hint (only a guess): So."),
        (lambda c: c.that(False, "more", 1, slips={"So.": c.call().max() > 3}), "Hint: So."),
        (lambda c: c.that(False, "more", 1, slips={"So.": lambda: True}), "Hint: So."),
        (lambda c: c.call("too many", if_raises="So."), "Hint (only a guess): So."),
    ],
)
def test_a_guess_is_told_from_a_diagnosis(judge, hint):
    assert hint in message(lambda: M, judge)


def test_a_slow_answer_is_told_so_once_and_its_experiment_goes_on():
    setup = """
import time
from hinflib import _slow, checks

_slow.SLOW, _slow._GLANCE = 0.2, 0.01

def work(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass
    return 1

def answer(seconds):
    return work(seconds)

checks.task(answer)(lambda check: check.close("x", check.call(0), 1))([()], seed=0)
"""
    cells = map(nbformat.v4.new_code_cell, [setup, "print(answer(0.8))", "print(work(0.4))"])
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=list(cells)))
    check, slow, other = ("".join(out.text for out in cell.outputs) for cell in notebook.cells)
    assert (check, other) == ("Passed: answer, on 1 case.\n", "1\n")
    note, result = slow.splitlines()
    assert note.startswith("answer passed its check, but it is slow")
    assert result == "1"
