"""A class that a release marked opens whole, and its marking goes on.

data/class_8907a13.zip is the folder that grade.py of that commit left after three runs on the set
of tiny.py, with three made-up students. Never write it again with later code.

sample-one has a mark, a comment and a column of the instructor's own, typed into marks.csv.
sample-two has a mark and extra credit, for an upload that was then replaced. sample-three has a
mark and a comment entered in nbgrader, and one of each typed after the last run.
"""

import io
import json
import re
import subprocess
import zipfile
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
import tiny
from nbgrader.api import Gradebook
from test_grade import feedback, grade, install, scores, type_in

pytestmark = pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")  # nbgrader's own
ROOT = Path(__file__).parents[2]
RELEASES = re.search("^RELEASES := (.*)", (ROOT / "Makefile").read_text("utf-8"), re.M)[1].split()
BY_HAND = {
    ("sample-one", "essay", "mark"): 12.5,
    ("sample-one", "essay", "comment"): "- Très bien,\nbut say why.",
    ("sample-two", "essay", "mark"): 7,
    ("sample-two", "check-square", "extra credit"): 4,
    ("sample-three", "check-double", "mark"): 20,
    ("sample-three", "double", "comment"): "Right on paper.",
    ("sample-three", "essay", "mark"): 9,
    ("sample-three", "essay", "comment"): "Typed after the last run.",
}


def by_hand(root):
    """Return all that the gradebook holds of the instructor's own."""
    entries = {}
    with Gradebook(f"sqlite:///{root / 'gradebook.db'}", "hinf") as book:
        for work in book.notebook_submissions("ps03", "ps03"):
            for one in work.grades:
                entries[work.student.id, one.name, "mark"] = one.manual_score
                entries[work.student.id, one.name, "extra credit"] = one.extra_credit
            for one in work.comments:
                entries[work.student.id, one.name, "comment"] = one.manual_comment
    return {key: value for key, value in entries.items() if value is not None}


@pytest.fixture(scope="module")
def term(tmp_path_factory):
    root = tmp_path_factory.mktemp("term")
    with zipfile.ZipFile(ROOT / "tests/data/class_8907a13.zip") as archive:
        archive.extractall(root)
        kept = re.compile(r"saved/|uploads/ps03/")
        copies = {name: archive.read(name) for name in archive.namelist() if kept.match(name)}
    install(root, nbformat.read(root / "source/ps03/ps03.ipynb", as_version=4))
    opened = grade(root)
    opened.by_hand = by_hand(root)
    opened.feedback = {student: feedback(root, student) for student in opened.rows}

    type_in(root, "sample-two", written="8")
    uploads = {
        "Sample Three_3_assignsubmission_file/ps03.ipynb": tiny.work(double=None, square=None),
        "Sample Four_4_assignsubmission_file/ps03.ipynb": tiny.work(),
    }
    people = [f"Participant {n},Sample,Submitted,,50.00,Yes,-,-" for n in range(1, 6)]
    (root / "export.csv").write_text("\n".join(["Identifier,b,c,Grade,e,f,g,h", *people]))
    later = tiny.zipped(root / "later.zip", uploads, day=3)
    later = grade(root, "--sheet", root / "export.csv", later)
    return SimpleNamespace(root=root, copies=copies, opened=opened, later=later)


def test_every_mark_and_comment_is_read(term):
    rows = term.opened.rows
    assert term.opened.by_hand == BY_HAND
    assert scores(rows) == {"sample-one": 97.5, "sample-two": 96, "sample-three": 84}
    assert (rows["sample-two"]["written"], rows["sample-two"]["extra_credit"]) == ("7?", "4?")
    assert rows["sample-one"]["Seen by"] == "tutor"
    for (student, cell, kind), text in BY_HAND.items():
        if kind == "comment":
            assert text.splitlines()[-1] in term.opened.feedback[student]
            assert cell != "essay" or rows[student]["comment"].strip() == text


def test_marking_goes_on_and_loses_nothing(term):
    rows = term.later.rows
    assert by_hand(term.root) == BY_HAND | {("sample-two", "essay", "mark"): 8}
    expected = {"sample-one": 97.5, "sample-two": 97, "sample-three": 29, "sample-four": 85}
    assert scores(rows) == expected
    assert (rows["sample-three"]["written"], rows["sample-one"]["Seen by"]) == ("9?", "tutor")
    assert len(term.copies) == 5
    assert all((term.root / name).read_bytes() == copy for name, copy in term.copies.items())


def test_a_blank_upload_that_replaces_marked_work_is_flagged(term):
    assert "sample-three: a replaced upload did better at square;" in term.later.report
    assert [id for id, row in term.later.rows.items() if "better" in row["notes"]] == [
        "sample-three"
    ]


def test_the_marks_and_the_feedback_go_back_to_moodle(term):
    folder = term.root / "returns/ps03"
    rows = (folder / "ps03-grades.csv").read_text("utf-8").splitlines()[1:]
    assert [row.split(",")[3] for row in rows] == ["48.75", "48.50", "14.50", "42.50", ""]
    with zipfile.ZipFile(folder / "ps03-feedback.zip") as archive:
        assert len(archive.namelist()) == 4
        page = archive.read("sample-one_1_assignsubmission_file_ps03-feedback.html").decode()
    assert "97.5 / 100.0" in page and "Très bien" in page
    assert "still unmarked (2)\n  sample-four: essay\n  sample-three: essay" in term.later.report


def marked_cells(master):
    """Return the cells that a gradebook holds marks or comments for."""
    roles = [cell["metadata"].get("nbgrader", {}) for cell in json.loads(master)["cells"]]
    return {
        (role["grade_id"], role["grade"], role["solution"])
        for role in roles
        if role.get("grade") or role.get("solution")
    }


@pytest.mark.parametrize("commit", RELEASES)
def test_todays_masters_have_the_cells_that_a_release_marked(commit):
    """nbgrader refuses a master that has gained or lost one, once the set has been marked."""
    command = ["git", "archive", "--format=zip", commit, "exercises/source"]
    old = subprocess.run(command, cwd=ROOT, capture_output=True)
    if old.returncode:
        pytest.skip("this copy has no git history")
    archive = zipfile.ZipFile(io.BytesIO(old.stdout))
    masters = [name for name in archive.namelist() if name.endswith(".ipynb")]
    assert masters
    for name in masters:
        assert marked_cells((ROOT / name).read_bytes()) == marked_cells(archive.read(name)), name
