"""Every check of every problem set can pass, and can fail. One set alone: ``-k ps03``.

Cells run in this process, which is far quicker than a kernel. answers/psNN.toml holds the answers
to try besides the master's; docs/teaching.md describes it.
"""

import ast
import functools
import json
import pickle
import random
import re
import tempfile
import textwrap
import tomllib
from itertools import islice
from pathlib import Path

import matplotlib as mpl
import pytest

from exercises import release
from hinflib.checks import CheckFailed
from tools.mutants import read_tasks, with_lists
from tools.mutations import SOLUTION, mutants

HIDDEN = re.compile(r"^### BEGIN HIDDEN TESTS\n(.*?)### END HIDDEN TESTS", re.M | re.S)
SETS = release.set_names()
SAMPLE = 3  # mutants of each task; `make mutants` tries them all
PATIENCE = 30  # CPU seconds for one mutant, far more than any check needs


def read_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [
        cell | cell["metadata"].get("nbgrader", {}) | {"source": "".join(cell["source"])}
        for cell in cells
    ]


def by_id(cells):
    return {cell["grade_id"]: cell["source"] for cell in cells if "grade_id" in cell}


@functools.cache
def master(name):
    return read_cells(release.HERE / "source" / name / f"{name}.ipynb")


@functools.cache
def other_answers(name):
    path = Path(__file__).parent / "answers" / f"{name}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def functions(name):
    return [c["grade_id"] for c in master(name) if c.get("solution") and c["cell_type"] == "code"]


TASKS = [(name, function) for name in SETS for function in functions(name)]


def variants(kind):
    return [
        pytest.param(name, function, variant, id=f"{name}-{function}-{k}")
        for name, function in TASKS
        for k, variant in enumerate(other_answers(name).get(function, {}).get(kind, []))
    ]


def rewrite(name, function, variant):
    """Return the master's answer cell with another ``body``, or with one piece replaced."""
    source = by_id(master(name))[function]
    if "body" in variant:
        body = textwrap.dedent(variant["body"])
        return SOLUTION.sub(lambda region: textwrap.indent(body, region[1]), source)
    assert any(variant["replace"] in region[2] for region in SOLUTION.finditer(source)), (
        f"the solution does not contain {variant['replace']!r}"
    )
    return SOLUTION.sub(lambda region: region[0].replace(variant["replace"], variant["by"]), source)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("release")
    return functools.cache(lambda name: release.generate(name, Path(tempfile.mkdtemp(dir=scratch))))


@pytest.fixture
def student(released, monkeypatch):
    """Return a function that answers one task of a blank set, and gives its visible check."""

    def start(name, function, answer=None):
        monkeypatch.chdir(released(name))
        namespace = {"__name__": "__main__"}
        for cell in read_cells(released(name) / f"{name}.ipynb"):
            if cell.get("grade_id") == f"check-{function}":
                return namespace, cell["source"]
            if cell["cell_type"] == "code" and "grade_id" in cell and not cell["grade"]:
                is_answered = answer is not None and cell["grade_id"] == function
                exec(answer if is_answered else cell["source"], namespace)
        pytest.fail(f"{function} has no check cell")

    with mpl.rc_context():
        yield start


@pytest.mark.parametrize("name", SETS)
def test_the_set_has_the_agreed_form(name):
    cells, sources = master(name), by_id(master(name))
    prose = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
    numbers = re.findall(r"^## Task (\d+)", prose, re.M)
    assert 4 <= len(numbers) <= 6
    assert numbers == [str(k + 1) for k in range(len(numbers))]
    assert sum(cell.get("points", 0) for cell in cells) == 100
    written = [c for c in cells if c.get("solution") and c["cell_type"] == "markdown"]
    assert written, "no written interpretation"
    assert all(cell["grade"] and len(cell["source"].split()) >= 40 for cell in written)
    checks = [c["grade_id"] for c in cells if c.get("grade") and c["cell_type"] == "code"]
    assert checks == [f"check-{function}" for function in functions(name)]
    assert set(other_answers(name)) == set(functions(name))
    for function in functions(name):
        statements = ast.parse(sources[function]).body
        assert all(isinstance(statement, ast.FunctionDef) for statement in statements)
        assert function in [statement.name for statement in statements]
        assert len(SOLUTION.findall(sources[function])) == 1
        assert len(HIDDEN.findall(sources[f"check-{function}"])) == 1
        others = other_answers(name)[function]
        assert others.get("wrong"), f"{function} has no wrong answer"
        assert {"library"} <= set(others) <= {"library", "wrong", "right", "survivors"}


@pytest.mark.parametrize("name", SETS)
def test_the_checks_and_their_helpers_are_folded_under_a_line_that_says_to_run_them(name, released):
    for cell in read_cells(released(name) / f"{name}.ipynb"):
        if cell["cell_type"] == "code" and cell.get("locked"):
            assert "hide-input" in cell["metadata"].get("tags", [])  # on the site
            assert cell["metadata"]["jupyter"]["source_hidden"]  # in JupyterLab
            assert cell["source"].startswith("# Run this cell")


@pytest.mark.parametrize("name", SETS)
def test_nothing_leaks_into_the_release(name, released):
    cells = read_cells(released(name) / f"{name}.ipynb")
    text = "\n".join(cell["source"] for cell in cells)
    assert not re.search("(BEGIN|END) (SOLUTION|HIDDEN|MARK)", text)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    for cell, public in zip(master(name), cells, strict=True):
        if cell.get("solution") and cell["cell_type"] == "markdown":
            assert public["source"] == "*Replace this line with your answer.*"
        for hidden in HIDDEN.findall(cell["source"]):
            assert hidden.strip() not in text
        for _, solution in SOLUTION.findall(cell["source"]):
            # Short lines, such as "n = len(A)", are bound to recur.
            lines = [line.strip().removeprefix("return ") for line in solution.splitlines()]
            telling = [line for line in lines if len(line) >= 30]
            shown = [line for line in telling if line in text]
            assert len(shown) <= len(telling) // 3, f"the solution is on show: {shown}"
    source = release.HERE / "source" / name
    data = [path for path in source.glob("[!._]*") if path.suffix != ".ipynb"]
    assert {p.name for p in released(name).iterdir()} == {f"{name}.ipynb", *(p.name for p in data)}
    assert all(path.read_bytes() == (released(name) / path.name).read_bytes() for path in data)


@pytest.mark.parametrize(("name", "function"), TASKS)
def test_a_blank_task_is_not_answered_yet(name, function, student):
    namespace, check = student(name, function)
    with pytest.raises(CheckFailed, match=f"^{function}: not answered yet"):
        exec(check, namespace)


def fingerprint(value):
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):  # a function made on the spot
        return None


@pytest.mark.parametrize(("name", "function"), TASKS)
def test_the_solution_passes_alone_but_a_table_of_its_results_does_not(name, function, student):
    sources = by_id(master(name))
    namespace, visible = student(name, function, sources[function])
    solution, table, mode = namespace[function], {}, "record"

    @functools.wraps(solution)
    def answer(*args, **kwargs):
        key = tuple(map(fingerprint, [*args, *kwargs.values()]))
        if mode == "look up":
            return table.get(key, next(iter(table.values())))
        result = solution(*args, **kwargs)
        if mode == "record":
            table[key] = result
        # Lists must do as well as arrays, unless the task sets a limit on memory.
        return result if "with_memory" in visible else with_lists(result)

    namespace[function] = answer
    exec(visible, namespace)
    assert len(table) >= 2, "the visible check must try several inputs"
    hidden = HIDDEN.search(sources[f"check-{function}"])[1]
    mode = "solve"
    exec(hidden, namespace)
    mode = "look up"
    with pytest.raises(CheckFailed):
        exec(hidden, namespace)


@pytest.mark.parametrize(("name", "function", "variant"), variants("wrong"))
def test_a_wrong_answer_gets_its_hint(name, function, variant, student):
    namespace, check = student(name, function, rewrite(name, function, variant))
    with pytest.raises(CheckFailed) as failure:
        exec(check, namespace)
    assert variant["hint"].strip()
    assert variant["hint"] in str(failure.value).partition("The input was")[0], str(failure.value)


@pytest.mark.parametrize(("name", "function", "variant"), variants("right"))
def test_another_method_passes(name, function, variant, student, capsys):
    namespace, _ = student(name, function, rewrite(name, function, variant))
    exec(by_id(master(name))[f"check-{function}"], namespace)
    assert capsys.readouterr().out.count("Passed") >= 2


@pytest.mark.parametrize(
    ("name", "function"),
    [task for task in TASKS if other_answers(task[0]).get(task[1], {}).get("library")],
)
def test_handing_the_work_to_hinflib_is_refused(name, function, student):
    body = other_answers(name)[function]["library"]
    namespace, check = student(name, function, rewrite(name, function, {"body": body}))
    with pytest.raises(CheckFailed, match="calls hinflib's"):
        exec(check, namespace)


@pytest.mark.parametrize("name", SETS)
def test_a_sample_of_mutants_fails_the_visible_checks(name):
    for task in read_tasks(name):
        sources, excused = mutants(task.answer), task.excused()
        assert set(excused) <= set(sources), f"{task.name} lists a mutant that it no longer has"
        doomed = [mutant for mutant in sources if mutant not in excused]
        drawn = random.Random(task.name).sample(doomed, min(SAMPLE, len(doomed)))
        spare = [mutant for mutant in doomed if mutant not in drawn][:SAMPLE]
        # One that runs out of time has had no verdict, so another takes its place.
        outcomes = ((mutant, task.outcome(sources[mutant], PATIENCE)) for mutant in drawn + spare)
        verdicts = dict(islice((pair for pair in outcomes if pair[1] != "time"), len(drawn)))
        assert list(verdicts.values()) == ["visible"] * len(drawn), (task.name, verdicts)
