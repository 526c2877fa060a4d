"""Notebooks as students leave them: their names and the checks' do not disturb each other."""

import ast
import builtins
from contextlib import chdir

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

from hinflib._names import OwnNames
from hinflib.checks import CheckFailed
from tools.mutants import ROOT, read_tasks

SETS = sorted(folder.name for folder in ROOT.glob("exercises/source/ps*"))
GIVEN = "from numpy.linalg import norm\nfrom hinflib import checks\nchecks.keep_names()"
RIGHT = "def reach(x):\n    return max(norm(x), 1)"
CHECK = """
@checks.task(reach)
def check_reach(check, x):
    check.close("the reach", check.call([x]), max(norm([x]), 1))
cases = [0.5, -3]
check_reach(cases, seed=0)
"""


def notebook_with(*cells, given=GIVEN):
    names = OwnNames({"__name__": "__main__"})
    names.give(ast.parse(given))
    for cell in cells:
        exec(cell, names.notebook)
    return names


@pytest.mark.parametrize("name", SETS)
def test_a_right_answer_passes_though_every_name_is_overwritten(name, capsys):
    task = read_tasks(name)[0]
    names = notebook_with(task.answer, given=task.given)
    taken = [word for word in [*names.own, *vars(builtins)] if not word.startswith("__")]
    names.notebook |= dict.fromkeys(taken, 1.0)
    before = dict(names.notebook)
    with chdir(task.folder):
        names.check(ast.parse(task.visible + task.hidden))
    assert f"Passed: {task.name}" in capsys.readouterr().out
    assert names.notebook == before


@pytest.mark.parametrize(
    ("cell", "clash"),
    [
        ("norm = 1.0", "norm"),
        ("from numpy import *", "max"),
        ("def norm(x):\n    return 0", "norm"),
        (
            "def helper(x):\n    return norm(x)\nsize = lambda x: max(helper(x), 1)\nnorm = 2",
            "norm",
        ),
    ],
)
def test_an_answer_that_a_clash_breaks_passes_and_is_told(cell, clash, capsys):
    notebook_with(RIGHT, cell).check(ast.parse(CHECK))
    assert f"a new meaning to {clash}. Your answer passed" in capsys.readouterr().out


def test_an_answer_may_rely_on_its_own_meaning_of_a_name(capsys):
    answer = "from numpy import *\nnorm = 1\ndef reach(x):\n    return max([*abs(x), norm], axis=0)"
    notebook_with(answer).check(ast.parse(CHECK))
    assert capsys.readouterr().out == "Passed: reach, on 2 cases.\n"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([], "name 'reach' is not defined"),
        ([RIGHT, "reach = 3.0"], "reach is no longer your function.* float"),
        (["def reach(x):\n    return norm(x)", "norm = 1.0"], "(?s)not right yet.*meaning to norm"),
        (["def reach(x):\n    return 0", "def norm(x):\n    return 0\nmax = min"], r"\[0.5\]$"),
    ],
)
def test_a_failure_names_the_clash_that_bears_on_it(cells, message):
    with pytest.raises(CheckFailed, match=message):
        notebook_with(*cells).check(ast.parse(CHECK))


def test_an_import_that_takes_an_answers_name_is_named():
    task = read_tasks("ps03")[0]
    with pytest.raises(CheckFailed, match="vecs now means hinflib's vecs"):
        notebook_with(task.answer, "from hinflib import *", given=task.given).check(
            ast.parse(task.visible)
        )


def test_set_3_sees_a_ready_made_solver_under_the_students_name_for_it():
    [task] = [task for task in read_tasks("ps03") if task.name == "solve_iteratively"]
    answer = task.answer.replace("    n = len(A)\n", "    n = len(mine(A, Y))\n")
    alias = "from scipy.linalg import solve_continuous_lyapunov as mine"
    with pytest.raises(CheckFailed, match="calls of solve_continuous_lyapunov"):
        notebook_with(alias, answer, given=task.given).check(ast.parse(task.visible))


def test_a_kernel_routes_the_given_cells_and_the_checks():
    later = "def twice(x):\n    return 2 * norm(x)\nchecks.keep_names()"
    cells = [
        "from numpy import *",
        GIVEN,
        "checks = cases = norm = 'mine'",
        later,
        RIGHT,
        CHECK,
        "def reach(x):\n    open(__import__('os').devnull).close()\n    return 0",
        CHECK,
        "print(checks, cases, norm, twice([3, 4]), max.__module__, 'check_reach' in dir())",
    ]
    notebook = new_notebook(cells=[new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, allow_errors=True, coalesce_streams=True, timeout=300).execute()
    passed, failed, afterwards = (output for cell in notebook.cells for output in cell.outputs)
    assert "Passed: reach" in passed.text and "meaning to max, norm." in passed.text
    assert failed.traceback[0] == "reach is not right yet." and "meaning" not in failed.evalue
    assert afterwards.text == "mine mine mine 10.0 numpy False\n"


@pytest.mark.parametrize("name", SETS)
def test_each_given_cell_keeps_its_names(name):
    cells = nbformat.read(ROOT / f"exercises/source/{name}/{name}.ipynb", as_version=4).cells
    roles = [
        (cell, cell.metadata.get("nbgrader", {})) for cell in cells if cell.cell_type == "code"
    ]
    given = [cell.source for cell, role in roles if role.get("locked") and not role["grade"]]
    assert given and all(text.splitlines()[-1].startswith("checks.keep_names()") for text in given)
