"""marks.csv keeps names whole, and what is typed into it is entered or refused, never lost."""

import csv
import io

import pytest
from nbgrader.api import Gradebook
from tiny import quick_gradebooks  # noqa: F401

from exercises.marking import marks
from exercises.marking.errors import Refused
from exercises.marking.record import Record

pytestmark = pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")  # nbgrader's own
NAMES = ["Müller, Zoë", 'Al "B"; C', "=1+1", "+1", "-Cy", "@Di", "007"]


class Sheet:
    """Two sets in a gradebook in memory, in each of which ada has 30 automatic marks."""

    def __init__(self, folder, book):
        self.path, self.book, self.record = folder / "marks.csv", book, Record(folder)
        book.add_student("ada", last_name="Zoë")
        for name in ("ps02", "ps03"):
            book.add_assignment(name)
            book.add_notebook(name, name)
            book.add_grade_cell("check", name, name, max_score=85, cell_type="code")
            book.add_grade_cell("essay", name, name, max_score=15, cell_type="markdown")
            book.add_solution_cell("essay", name, name)
            book.add_submission(name, "ada")
            book.find_grade("check", name, name, "ada").auto_score = 30
        book.db.commit()
        self.run()

    def run(self):
        marks.take_in(self.path, self.book, self.record)
        marks.write_out(self.path, marks.table(self.book, self.record))
        return self.rows()

    def rows(self):
        return list(csv.DictReader(io.StringIO(self.path.read_text(encoding="utf-8-sig"))))

    def type(self, *changes, delimiter=",", encoding="utf-8"):
        rows = [row | change for row, change in zip(self.rows(), changes, strict=True)]
        with open(self.path, "w", encoding=encoding, newline="") as file:
            writer = csv.DictWriter(file, list(rows[0] | rows[1]), delimiter=delimiter)
            writer.writeheader()
            writer.writerows(reversed(rows))


@pytest.fixture
def sheet(tmp_path):
    with Gradebook("sqlite://") as book:
        yield Sheet(tmp_path, book)


def test_names_come_out_whole_and_as_text(sheet):
    for index, name in enumerate(NAMES):
        sheet.book.add_student(f"s{index}", last_name=name)
    rows = sheet.run()[1 : len(NAMES) + 1]
    assert [row["last_name"] for row in rows] == NAMES[:2] + ["\t" + name for name in NAMES[2:]]
    assert {(row["max_score"], row["notes"]) for row in rows} == {("100.0", "nothing marked")}
    assert sheet.path.read_bytes().startswith(b"\xef\xbb\xbfassignment,")


@pytest.mark.parametrize(
    ("delimiter", "encoding", "mark"),
    [(",", "utf-8-sig", "7.5"), (";", "cp1252", "7,5"), ("\t", "utf-16", " 7.50 ")],
)
def test_what_is_typed_for_any_set_is_kept(sheet, delimiter, encoding, mark):
    first = {"written": mark, "comment": "- Très bien,\nZoë; merci", "Seen by": "me"}
    sheet.type(first, {"extra_credit": "55", "score": "85"}, delimiter=delimiter, encoding=encoding)
    typed = sheet.path.read_bytes()
    for _ in range(2):
        ps02, ps03 = sheet.run()
        assert (ps02["score"], ps02["Seen by"], ps03["score"]) == ("37.5", "me", "85.0")
    assert sheet.book.find_comment("essay", "ps02", "ps02", "ada").comment == first["comment"]
    assert [path.read_bytes() for path in sheet.path.parent.glob("saved/*")] == [typed]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"written": "16"}, "not 0 to 15"),
        ({"extra_credit": "nan"}, "not a number"),
        ({"score": "42"}, "add up to 30"),
        ({"written": "5", "student_id": "bo"}, "no such submission"),
        ({"written": "5", "assignment": "ps03"}, "two rows"),
    ],
)
def test_a_doubtful_entry_changes_nothing(sheet, change, words):
    sheet.type(change, {"written": "3"})
    typed = sheet.path.read_bytes()
    with pytest.raises(Refused, match=words):
        sheet.run()
    assert sheet.path.read_bytes() == typed
    assert sheet.book.find_submission("ps03", "ada").score == 30


def test_the_file_never_overwrites_a_newer_mark_from_the_formgrader(sheet):
    sheet.book.find_grade("essay", "ps02", "ps02", "ada").manual_score = 9
    sheet.book.db.commit()
    sheet.type({"written": "4"}, {})
    with pytest.raises(Refused, match="has become 9"):
        sheet.run()
    sheet.type({"written": "2"}, {"written": ""})  # the rows are now in the other order
    assert [row["score"] for row in sheet.run()] == ["39.0", "32.0"]


def test_several_written_answers_are_marked_in_the_notebooks_order(sheet):
    book = sheet.book
    book.add_assignment("ps04")
    book.add_notebook("ps04", "ps04")
    for name, points in (("why", 5), ("how", 10)):
        book.add_grade_cell(name, "ps04", "ps04", max_score=points, cell_type="markdown")
        book.add_solution_cell(name, "ps04", "ps04")
        book.add_source_cell(name, "ps04", "ps04", cell_type="markdown")
    book.add_submission("ps04", "ada")
    sheet.run()
    sheet.type({}, {}, {"written": "12"})
    with pytest.raises(Refused, match=r"0 to 5 for why \+ 0 to 10 for how"):
        sheet.run()
    sheet.type({"written": "3+9,5"}, {}, {})  # the rows are now in the other order
    assert [sheet.run()[2][column] for column in ("written", "score")] == ["3 + 9.5", "12.5"]
