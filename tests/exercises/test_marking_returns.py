"""Made-up sheets in Moodle's and Canvas's forms are filled in, and nothing else in them changes."""

import csv
import io
import zipfile
from types import SimpleNamespace

import pytest
from nbgrader.api import Gradebook
from tiny import quick_gradebooks  # noqa: F401

from exercises.marking import returns, sheets, tables
from exercises.marking.errors import Refused
from exercises.marking.record import Record

pytestmark = pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")  # nbgrader's own
ENGLISH = """\ufeffIdentifier,"Full name","ID number",Status,Grade,"Maximum grade",\
"Grade can be changed","Last modified (submission)","Last modified (grade)","Feedback comments"
"Participant 4101","Sample One",7,Submitted,,100.00,Yes,"Monday, 2:22 PM",-,
"Participant 4102","Sample Two",7,"No submission",12.50,100.00,Yes,-,-,"<p>On
paper</p>"
"""
GERMAN_BLIND = """\
ID;Status;Bewertung;Bestwertung;Bewertungsstatus;Bewertung kann geändert werden;Abgabe;Bewertet
Teilnehmer/in4101;Zur Bewertung abgegeben;;20,00;Unbewertet;Ja;-;-
Teilnehmer/in4102;Keine Abgabe;2,50;20,00;Unbewertet;Ja;-;-
"""
JAPANESE = """\
ID,フルネーム,ステータス,評点,最大評点,評定は変更可能です,最終更新日時 (提出),最終更新日時 (評定)
参加者4101,見本 一,提出済み,,100,Yes,-,-
参加者4102,見本 二,未提出,,100,Yes,-,-
"""
GROUPS = """\
Identifier,Full name,Status,Group,Grade,Maximum grade,Grade can be changed,Submitted,Graded
Participant 11,Sample One,Submitted,Team: A,,100.00,Yes,-,-
Participant 12,Sample Two,No submission,Team B,,100.00,Yes,-,-
Participant 13,Sample Three,Submitted,Team: A,,100.00,Yes,-,-
"""
CANVAS = """\
Student,ID,SIS Login ID,Section,Quiz 3 (70),Problem Set 3 (71),Problem Set 13 (72),Current Score
,,,,,Manual Posting,,
    Points Possible,,,,10.00,100.00,100.00,(read only)
"One, Sample",4101,s1,A,4.00,,N/A,40.00
"Two, Sample",4102,s2,A,-1.00,12.50,,
"""
CANVAS_GERMAN = """\
LastName;FirstName;ID;SIS Login ID;Section;Blatt 2 (70);Blatt 03 (71)
    Points Possible;;;;;10,00;1.000,00
One;Sample;4101;s1;A;4,00;
Two;Sample;4102;s2;A;;
"""
NUMBERS = {"Moodle ps03": "4101", "Canvas": "4101", "upload to Canvas ps03": "880011"}


def cells(content):
    content = content.removeprefix("\ufeff")
    return list(csv.reader(io.StringIO(content), delimiter=";" if ";" in content else ","))


class Class:
    """A gradebook in which each student has 62.5 of 100, and an essay that is not marked."""

    def __init__(self, root, book):
        self.root, self.name, self.book, self.record = root, "ps03", book, Record(root)
        book.add_assignment("ps03")
        book.add_notebook("ps03", "ps03")
        book.add_grade_cell("check", "ps03", "ps03", max_score=85, cell_type="code")
        book.add_grade_cell("essay", "ps03", "ps03", max_score=15, cell_type="markdown")
        book.add_solution_cell("essay", "ps03", "ps03")

    def notebook(self, step, student):
        return self.root / f"{student}.ipynb"

    def add(self, id="one", name="Sample One", numbers=NUMBERS):
        self.book.add_student(id)
        self.book.add_submission("ps03", id)
        self.record.of(id, "who").update(name=name, numbers=numbers)
        (self.root / f"{id}.html").write_text(f"for {id}")
        grade = self.book.find_grade("check", "ps03", "ps03", id)
        grade.auto_score = 62.5
        return grade

    def hand_back(self, content, column=None):
        self.book.db.commit()
        (self.root / "export.csv").write_bytes(content.encode())
        sheet = sheets.read(self.root / "export.csv", "ps03", column)
        report = "\n".join(returns.hand_back(sheet, self, self.book, self.record))
        grades, feedback = returns.paths(self)
        with zipfile.ZipFile(feedback) as archive:
            pages = {name: archive.read(name).decode() for name in archive.namelist()}
        text = grades.read_bytes().decode()
        pairs = zip(sum(cells(content), []), sum(cells(text), []), strict=True)
        changed = [new for old, new in pairs if old != new]
        return SimpleNamespace(report=report, pages=pages, text=text, changed=changed)


@pytest.fixture
def course(tmp_path):
    with Gradebook("sqlite://") as book:
        yield Class(tmp_path, book)


@pytest.mark.parametrize(
    ("content", "place", "mark", "page"),
    [
        (ENGLISH, (1, 4), "62.50", "one_4101_assignsubmission_file_ps03-feedback.html"),
        (GERMAN_BLIND, (1, 2), "12,50", "one_4101_assignsubmission_file_ps03-feedback.html"),
        (JAPANESE, (1, 3), "62.50", "one_4101_assignsubmission_file_ps03-feedback.html"),
        (CANVAS, (3, 5), "62.50", "one_4101_880011_ps03-feedback.html"),
        (CANVAS_GERMAN, (2, 6), "625,00", "one_4101_880011_ps03-feedback.html"),
    ],
    ids=["Moodle", "blind, in German", "in Japanese", "Canvas", "Canvas in German"],
)
def test_one_cell_is_filled_for_one_submission(course, content, place, mark, page):
    course.add()
    course.book.add_student("two")
    course.record.of("two", "who").update(name="Sample Two", numbers={"Canvas": "4102"})
    back = course.hand_back(content)
    assert back.changed == [mark] == [cells(back.text)[place[0]][place[1]]]
    assert back.pages == {page: "for one"} and back.text[:3] == content[:3]
    assert "still unmarked (1)\n  one: essay" in back.report


def test_each_member_of_a_moodle_group_gets_its_mark_whoever_has_its_number(course):
    course.add("team-a", "Team A", {"Moodle ps03": "12"})
    back = course.hand_back(GROUPS)
    assert [row[4] for row in cells(back.text)[1:]] == ["62.50", "", "62.50"]
    assert [name.split("_")[1] for name in back.pages] == ["11", "13"]


@pytest.mark.parametrize(("content", "mark"), [(ENGLISH, "100.00"), (CANVAS, "107.50")])
def test_penalty_and_extra_credit_count_as_far_as_the_platform_allows(course, content, mark):
    grade = course.add()
    grade.extra_credit, grade.notebook.late_submission_penalty = 50, 5
    back = course.hand_back(content)
    assert back.changed == [mark] and ("107.5 was cut" in back.report) == (content is ENGLISH)


def test_every_mark_that_is_left_out_or_replaced_is_reported(course):
    course.add()
    course.add("two", numbers={"Canvas": "4102"})
    for id, number in (("three", "4103"), ("four", "4104"), ("twin", "4104")):
        course.add(id, numbers={"Canvas": number})
    back = course.hand_back(CANVAS.replace("4.00,,", "4.00,EX,") + "Four,4104,s4,A,,,,\n")
    assert back.changed == ["62.50"] and not back.pages
    for line in (
        "one: left alone, since the sheet says EX",
        "two: 62.5 replaces the sheet's 12.5",
        "two: no feedback is in the zip",
        "three: not in the sheet",
        "twin: left alone, since another student",
    ):
        assert line in back.report


def test_text_stays_text_in_the_sheet_and_a_name_cannot_pass_for_a_number(course):
    course.add("12_34")
    back = course.hand_back(CANVAS.replace('"One, Sample"', "@SUM(1)").replace("s2", '"=""=x"""'))
    assert back.changed == ["\t@SUM(1)", "62.50"]
    assert list(back.pages) == ["id-12-34_4101_880011_ps03-feedback.html"]


def test_the_instructor_may_name_canvass_column(course):
    course.add()
    assert course.hand_back(CANVAS, "quiz 3").changed == ["6.25"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CANVAS.replace("Problem Set 3", "Riccati"), r'--column "Riccati \(71\)"'),
        (CANVAS.replace("Set 13", "Set 3 again"), "Say which"),
        (CANVAS.replace("10.00,100.00", "10.00,0.00"), "no points possible"),
        (ENGLISH.replace("100.00", '"Poor\nGood"'), "not by a scale"),
        (ENGLISH.replace("Participant 4", "Participant 5"), "no row of the sheet"),
        (ENGLISH[:-40], "differ in length"),
        ("Last Name,First Name,Username\nOne,Sample,s1\n", "neither Moodle's"),
        ("", "neither Moodle's"),
        ("PK\x03\x04", "saved as CSV"),
        ("x" * 5000, "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_sheet_that_cannot_be_filled_is_refused(course, monkeypatch, content, words):
    monkeypatch.setattr(tables, "MAX_SIZE", 4000)
    monkeypatch.setattr(csv, "field_size_limit", lambda limit: None)  # it is the whole process's
    course.add()
    with pytest.raises(Refused, match=words):
        course.hand_back(content)
    assert not (course.root / "returns").exists()
