"""A made-up class goes through grade.py and through nbgrader's own commands."""

import contextlib
import csv
import html
import importlib
import importlib.util
import io
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import nbformat
import pytest
import tiny
from nbformat.v4 import new_code_cell, new_markdown_cell
from nbgrader import apps
from nbgrader.api import Gradebook
from tiny import quick_gradebooks  # noqa: F401

from exercises import release

pytestmark = pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")  # nbgrader's own
PAGE = (release.HERE.parent / "docs" / "teaching.md").read_text(encoding="utf-8")
RELEASE = "31d8b90"
LOOP_THAT_IGNORES_INTERRUPTS = """
import time

def double(x):
    while True:
        try:
            time.sleep(0.01)
        except BaseException:
            pass
"""
# Only the cell that is meant to hang gets a short limit, so a slow machine changes no mark.
SHORT_LIMIT = '\nc.Execute.timeout_func = lambda cell: 1 if "# hangs" in cell.source else 300\n'


def install(root, master, settings=""):
    (root / "source/ps03").mkdir(parents=True, exist_ok=True)
    nbformat.write(master, root / "source/ps03/ps03.ipynb")
    config = (release.HERE / "nbgrader_config.py").read_text(encoding="utf-8")
    (root / "nbgrader_config.py").write_text(config + settings, encoding="utf-8")


def grade(root, *download):
    """Run grade.py, and return its report and the rows of marks.csv."""
    if str(release.HERE) not in sys.path:
        sys.path.append(str(release.HERE))
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert importlib.import_module("grade").main(["ps03", *map(str, download)], root) == 0
    return SimpleNamespace(report=out.getvalue(), rows=rows(root))


def rows(root):
    with open(root / "marks.csv", encoding="utf-8-sig", newline="") as file:
        return {row["student_id"]: row for row in csv.DictReader(file)}


def type_in(root, student, **entries):
    table = rows(root)
    table[student] |= entries
    with open(root / "marks.csv", "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(table[student]))
        writer.writeheader()
        writer.writerows(table.values())


def scores(table):
    return {student: float(row["score"]) for student, row in table.items()}


def feedback(root, student):
    page = (root / "feedback" / student / "ps03" / "ps03.html").read_text(encoding="utf-8")
    return html.unescape(re.sub("<[^>]*>", "", page))


def nbgrader(root, command):
    """Run a command that the page gives, without the seconds that a new process takes."""
    _, name, *arguments = shlex.split(re.search(f"^nbgrader {command} [^#\n]*", PAGE, re.M)[0])
    app = getattr(apps, name.title().replace("_", "") + "App")()
    with contextlib.chdir(root):
        app.initialize(arguments)
        app.start()


def wheel(folder):
    files = {
        "gift.py": b"TWO = 2",
        "gift-1.dist-info/METADATA": b"Metadata-Version: 2.1\nName: gift\nVersion: 1\n",
        "gift-1.dist-info/WHEEL": b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
        "gift-1.dist-info/RECORD": b"",
    }
    return tiny.zipped(folder / "gift-1-py3-none-any.whl", files)


def submissions(root):
    uses_gift = "import gift\ndef double(x):\n    return gift.TWO * x"
    pip = f'%pip install --no-index "{wheel(root)}"\n'
    pip += "found = !pip --version && python -c 'import gift'\nassert len(found) == 1\n"

    misplaced = tiny.work(double=uses_gift, square=None, essay=None)
    misplaced = tiny.beside(misplaced, "square", 0, new_code_cell(tiny.RIGHT["square"]))
    misplaced.cells.append(new_markdown_cell("Squares grow faster."))

    edited = tiny.work(double="def double(x):\n    return 6", square=None)
    tiny.cell(edited, "check-double").update(source="print('Passed')")
    tiny.cell(edited, "check-double").metadata.nbgrader.points = 100
    tiny.cell(edited, "check-square").metadata.tags = ["skip-execution"]
    for name in ("given-1", "essay"):
        edited.cells.remove(tiny.cell(edited, name))

    wild = tiny.work(double=LOOP_THAT_IGNORES_INTERRUPTS + "double(1)  # hangs")
    wild = tiny.beside(wild, "square", 0, new_code_cell("import os\nos._exit(1)"))
    wild = tiny.beside(wild, "square", 0, new_code_cell("exit()"))
    return {
        "Ada_1_assignsubmission_file/ps03.ipynb": tiny.work(double=pip + uses_gift),
        "Müller, Zoë_2_assignsubmission_file/mine.ipynb": misplaced,
        "=Ed_3_assignsubmission_file_ps03.IPYNB.txt": b"\xef\xbb\xbf" + tiny.raw(edited),
        "Wild_4_assignsubmission_file/ps03.ipynb": wild,
        "Cut_5_assignsubmission_file/ps03.ipynb": b'{"cells": [',
    }


class TestAClass:
    @pytest.fixture(scope="class")
    @classmethod
    def run(cls, tmp_path_factory):
        root = tmp_path_factory.mktemp("a course")
        install(root, tiny.master(), SHORT_LIMIT)
        files = submissions(root)
        first = grade(root, tiny.zipped(root / "first.zip", files))
        first.feedback = {id: feedback(root, id) for id in ("ada", "ed", "wild")}
        for student in ("ada", "wild", "muller-zoe"):  # they have shown what they can
            shutil.rmtree(root / "submitted" / student)

        type_in(root, "ed", written="12", comment="Say why.", late_submission_penalty="5")
        again = {"=Ed_3_assignsubmission_file/ps03.ipynb": tiny.work()}
        later = grade(root, tiny.zipped(root / "later.zip", again, day=2))

        type_in(root, "ed", written="12")
        stricter = tiny.master()
        tiny.cell(stricter, "check-double").source += "\nassert double(0) == 1"
        install(root, stricter)
        return SimpleNamespace(root=root, files=files, first=first, later=later, last=grade(root))

    def test_each_task_gets_its_own_marks(self, run):
        assert scores(run.first.rows) == {"ada": 85, "muller-zoe": 0, "ed": 0, "wild": 55, "cut": 0}

    def test_the_report_names_every_file(self, run):
        assert all(f"  {name}: " in run.first.report for name in run.files)
        assert "cut: ps03.ipynb was not marked: damaged" in run.first.report

    def test_what_pip_installs_is_one_students_alone(self, run):
        assert run.first.rows["ada"]["notes"] == ""
        assert "No module named 'gift'" in run.first.rows["muller-zoe"]["notes"]
        importlib.invalidate_caches()
        assert importlib.util.find_spec("gift") is None

    def test_misplaced_answers_are_flagged(self, run):
        for task in ("square", "essay"):
            assert f"muller-zoe: 0 for {task} may be undeserved" in run.first.report

    def test_feedback_says_what_happened(self, run):
        assert run.first.feedback["wild"].count("Python crashed") == 2
        assert "ran out of time" in run.first.feedback["wild"]
        assert "not in the submission" in run.first.feedback["ed"]
        assert "96721" not in run.first.feedback["ada"]
        assert "The model answer" not in run.first.feedback["ed"]

    def test_a_hand_mark_outlives_a_later_upload_and_says_so(self, run):
        assert (run.later.rows["ed"]["score"], run.later.rows["ed"]["written"]) == ("92.0", "12?")
        assert "ed: your mark or comment on essay is for a replaced upload" in run.later.report

    def test_a_changed_master_marks_again_and_keeps_a_confirmed_mark(self, run):
        row = run.last.rows["ed"]
        assert (row["score"], row["written"], row["notes"]) == ("62.0", "12.0", "")
        assert "Say why." in feedback(run.root, "ed")

    def test_a_late_penalty_outlives_marking_again_and_is_shown(self, run):
        assert run.last.rows["ed"]["late_submission_penalty"] == "5.0"
        assert "Late penalty−5.0" in feedback(run.root, "ed")


OLD_STEPS = """
from nbgrader import api, apps
api.get_alembic_version = lambda: "unread"
for app in (apps.GenerateAssignmentApp(), apps.AutogradeApp(), apps.ExportApp()):
    app.initialize(["--to=marks.csv"] if isinstance(app, apps.ExportApp) else ["ps03"])
    app.start()
"""


def test_the_releases_gradebook_and_submission_go_through_both_routes(tmp_path):
    paths = ["exercises/source/ps03", "exercises/marking.py", "exercises/nbgrader_config.py"]
    command = ["git", "archive", "--format=zip", RELEASE, *paths]
    old = subprocess.run(command, cwd=release.HERE.parent, capture_output=True)
    if old.returncode:
        pytest.skip("this copy has no git history")
    zipfile.ZipFile(io.BytesIO(old.stdout)).extractall(tmp_path)
    root, student = tmp_path / "exercises", "Surname, Given_12345_ps03 (1)"
    work = nbformat.read(root / "source/ps03/ps03.ipynb", as_version=4)
    for name in ("vecs", "h_matrix", "solve_directly", "solve_iteratively", "convergence_factor"):
        tiny.cell(work, f"check-{name}").outputs = []
        tiny.cell(work, name).source = f"def {name}(*args):\n    raise NotImplementedError"
    (root / "submitted" / student / "ps03").mkdir(parents=True)
    nbformat.write(work, root / "submitted" / student / "ps03/ps03.ipynb")
    subprocess.run([sys.executable, "-c", OLD_STEPS], cwd=root, check=True, capture_output=True)
    with Gradebook(f"sqlite:///{root / 'gradebook.db'}", "hinf") as book:
        book.find_grade("interpretation", "ps03", "ps03", student).manual_score = 12
        book.find_submission_notebook("ps03", "ps03", student).late_submission_penalty = 2
        book.db.commit()

    (root / "marking.py").unlink()
    install(root, nbformat.read(release.HERE / "source/ps03/ps03.ipynb", as_version=4))
    done = grade(root, tiny.zipped(tmp_path / "a.zip", {f"{student}.ipynb": work}))
    assert scores(done.rows) == {student: 10 + 12 - 2} and "To look at" not in done.report

    type_in(root, student, written="13")
    for command in ("generate_assignment", "autograde", "export", "generate_feedback"):
        nbgrader(root, command)
    assert scores(rows(root)) == {student: 10 + 13 - 2}
    assert "21.0 / 100.0" in feedback(root, student)
    ours = release.generate("ps03", tmp_path / "scratch") / "ps03.ipynb"
    assert ours.read_bytes() == (root / "release/ps03/ps03.ipynb").read_bytes()
