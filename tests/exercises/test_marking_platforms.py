"""Each platform's download gives each student one row, from upload to upload and set to set."""

import json

import pytest
import tiny
from nbgrader.api import Gradebook
from tiny import quick_gradebooks  # noqa: F401

from exercises.marking import download, uploads
from exercises.marking.errors import Refused
from exercises.marking.record import Record
from exercises.marking.roll import lookalikes

pytestmark = pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")  # nbgrader's own
MASTERS = {"ps03": tiny.master(), "ps02": tiny.master("halve", "cube")}


class Term:
    def __init__(self, root, book):
        self.root, self.book = root, book
        for name in MASTERS:
            book.add_assignment(name)

    def collect(self, name, paths, **others):
        """Return the students of the notebooks that count, and keep the doubts."""
        files = {}
        for path in paths:
            files[path] = tiny.master() if name == "ps03" else tiny.master("halve", "cube")
            tiny.cell(files[path], "essay").source = path
        read = download.read(tiny.zipped(self.root / "a.zip", files | others))
        self.doubts = uploads.collect(read, MASTERS, name, self.book, self.root)
        self.doubts += lookalikes(Record(self.root).roll(self.book), self.ids())
        return {f.path: f.detail.split(",")[0] for f in read if f.outcome == "marked"}

    def ids(self):
        return {student.id for student in self.book.students}


@pytest.fixture
def term(tmp_path):
    with Gradebook("sqlite://") as book:
        yield Term(tmp_path, book)


def moodle(name, number):
    return f"{name}_{number}_assignsubmission_file/a.ipynb"


def blackboard(title, user, day):
    return f"{title}_{user}_attempt_2030-10-{day:02}-14-22-31_a.ipynb"


# The student, an upload for one set, and an earlier and a later upload for the next.
FORMS = {
    id: [f"{name}_5101_{upload}_a.ipynb" for upload in (880011, 990011, 1000011)]
    for id, name in [
        ("group1-5101", "group1"),
        ("id-12-5101", "12"),
        ("परीक्षा-5101", "परीक्षा"),
        ("ตัวอย่าง-5101", "ตัวอย่าง"),
        ("isim-5101", "İsim".lower()),
    ]
} | {
    "s-one": [blackboard(f"Problem Set {n}", "s_one", d) for n, d in [(2, 1), (3, 9), (3, 10)]],
    "sample-one-30411": [
        "30411-77001 - Sample One - Sep 5, 2030 222 PM/a.ipynb",
        "30411-77002 - Sample One - Oct 5, 2030 959 AM/a.ipynb",
        "30411-77002 - Sample One - Oct 5, 2030 105 PM - a.ipynb",
    ],
}


@pytest.mark.parametrize("student", FORMS)
def test_a_student_keeps_one_row_and_the_later_upload_counts(term, student):
    first, earlier, later = FORMS[student]
    assert term.collect("ps02", [first]) == {first: student}
    assert term.collect("ps03", [later, earlier]) == {later: student}
    assert term.collect("ps03", [earlier]) == {}
    assert term.ids() == {student} and not term.doubts


def test_a_new_name_on_the_same_number_is_one_student_and_is_reported(term):
    term.collect("ps02", ["group1_5101_880011_a.ipynb"])
    term.collect("ps03", ["onesample_5101_880099_a.ipynb"])
    assert term.ids() == {"group1-5101"} and "was called group1" in term.doubts[0]


def test_a_group_under_another_members_number_is_asked_about(term):
    term.collect("ps02", ["group1_5101_880011_a.ipynb"])
    term.collect("ps03", ["group1_5102_880099_a.ipynb"])
    assert term.doubts == ["group1-5101 and group1-5102 were kept apart. Are they one student?"]


def test_a_year_does_not_merge_two_downloads(term):
    term.collect("ps03", ["eve_2030_333_a.ipynb"])
    term.collect("ps03", ["fay_2030_444_a.ipynb"])
    assert term.ids() == {"eve-2030", "fay-2030"}


NAMES = ["ada", "bo", "cy"]
NAMED = {
    "Moodle": lambda n, shift: moodle(NAMES[n], 4101 + n + shift),
    "Canvas": lambda n, shift: f"{NAMES[n]}_{51 + n}_{880 + n + shift}_a.ipynb",
}


@pytest.mark.parametrize("known", [False, True], ids=["first set", "later set"])
@pytest.mark.parametrize(
    ("platform", "blind"),
    [
        ("Moodle", lambda n: moodle("Participant", 4101 + n)),
        ("Moodle", lambda n: moodle("Teilnehmerin", 4101 + n)),
        ("Canvas", lambda n: f"anon_Ab{n}dE_{880 + n}_a.ipynb"),
    ],
)
def test_blind_marking_followed_by_names_keeps_one_row_and_the_marks(term, platform, blind, known):
    if known:
        term.collect("ps02", [NAMED[platform](n, -100) for n in range(3)])
    hidden = term.collect("ps03", map(blind, range(3)))[blind(1)]
    assert not term.doubts
    work = term.book.add_submission("ps03", hidden).id

    named = term.collect("ps03", [NAMED[platform](n, 0) for n in range(3)])
    bo = named[NAMED[platform](1, 0)]
    assert term.ids() == set(named.values()) and len(named) == 3 and bo.startswith("bo")
    assert term.book.find_submission("ps03", bo).id == work
    assert {path.name for path in term.root.glob("submitted/*")} == term.ids()
    assert f"{hidden} is now {bo}, with the same marks." in term.doubts

    term.collect("ps03", map(blind, range(3)))  # the old download again
    assert term.ids() == set(named.values()) and not term.doubts


def test_blind_sets_are_neither_merged_nor_asked_about(term):
    term.collect("ps02", [moodle("Teilnehmerin", n) for n in range(100, 104)])
    term.collect("ps03", [moodle("Teilnehmerin", 200)])
    assert len(term.ids()) == 5 and not term.doubts


def test_an_anonymous_upload_that_no_name_claims_is_reported(term):
    term.collect("ps03", ["anon_Ab3dE_880_a.ipynb"])
    term.collect("ps03", ["ada_51_999_a.ipynb"])
    assert "anon-ab3de is still anonymous" in term.doubts[0]


def test_blackboards_receipt_names_the_student_in_any_language(term):
    stem = "Blatt_3_s_one_Versuch_2030-10-05-14-22-31"
    receipt = {f"{stem}.txt": b"Name: Sample One (s_one)\r\nAufgabe: Blatt_3\r\n"}
    assert list(term.collect("ps03", [f"{stem}_a.ipynb"], **receipt).values()) == [
        "sample-one-s-one"
    ]


def gradescope(number):
    names = f"submission_{number}:\n  :submitters:\n  - :name: Sample One\n    :sid: '007'\n"
    path = f"assignment_6001_export/submission_{number}/a.ipynb"
    return [path], {"assignment_6001_export/submission_metadata.yml": names.encode()}


def test_gradescopes_list_names_the_students(term):
    for name, number in (("ps02", 31000001), ("ps03", 32000001)):
        paths, names = gradescope(number)
        assert term.collect(name, paths, **names) == {paths[0]: "sample-one"}


@pytest.mark.parametrize("names", [None, b"[", b"submission_1: 3"])
def test_gradescope_without_its_list_is_refused_by_name(term, names):
    paths, listed = gradescope(31000001)
    with pytest.raises(Refused, match="Gradescope"):
        term.collect("ps03", paths, **(dict.fromkeys(listed, names) if names else {}))
    assert not term.ids()


@pytest.mark.parametrize(
    ("id", "name", "number", "download"),
    [
        ("id-880011-5101", "880011", "5101", (["group1_5101_880011_a.ipynb"], {})),
        ("s1-attempt-14-22-31", "s1 attempt -14-22-31", "", ([blackboard("Set 3", "s1", 5)], {})),
        ("id-77001-sample", "77001 Sample", "30411", (FORMS["sample-one-30411"][:1], {})),
        ("id-31000001", "31000001", "31000001", gradescope(31000001)),
    ],
)
def test_a_row_that_a_release_misnamed_is_kept(term, id, name, number, download):
    [path], others = download
    term.book.add_student(id)
    who = {"name": name, "numbers": {"number": number} if number else {}}
    (term.root / "uploads").mkdir()
    (term.root / "uploads/record.json").write_text(
        json.dumps({id: {"who": who, "ps03": {"notes": []}}})
    )
    (term.root / "uploads/ps03.txt").write_text(f"ps03: 1 files\n\nMarked (1)\n  {path}: {id}\n\n")
    assert term.collect("ps03", [path], **others) == {path: id} and term.ids() == {id}
