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
        marks.write_out(self.path, self.book, self.record)
        return self.rows()

    def rows(self):
        content = self.path.read_text(encoding="utf-8-sig")
        return list(csv.DictReader(io.StringIO(content), delimiter=content[len("assignment")]))

    def type(self, *changes, delimiter=",", encoding="utf-8"):
        rows = [row | change for row, change in zip(self.rows(), changes, strict=True)]
        with open(self.path, "w", encoding=encoding, errors="replace", newline="") as file:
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
        point = "," if "," in mark else "."
        assert (ps02["score"], ps03["score"]) == (f"37{point}5", f"85{point}0")
        assert ps02["Seen by"] == "me" and f"{delimiter}score" in sheet.path.read_text("utf-8")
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
        ({"student_id": "bo"}, "no such submission"),
        ({"late_submission_penalty": "10%"}, "not a number"),
        ({"late_submission_penalty": "-10"}, "not 0 to 100"),
        ({"max_score": "90"}, "max_score cannot be set"),
        ({"timestamp": "2030-01-01"}, "timestamp cannot be set"),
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


def test_a_penalty_an_address_and_a_note_are_kept(sheet):
    sheet.record.of("ada", "ps02")["notes"] = ["a flag; read it"]
    sheet.run()
    note = "a flag; read it; ill in week 2"
    sheet.type({"late_submission_penalty": "5", "notes": note}, {"email": "ada@example.org"})
    assert sheet.run()[0]["notes"] == note
    sheet.record = Record(sheet.path.parent)
    sheet.record.of("ada", "ps02")["notes"] = []
    ps02 = sheet.run()[0]
    assert (ps02["score"], ps02["email"]) == ("25.0", "ada@example.org")
    assert ps02["notes"] == "ill in week 2"
    sheet.type({"late_submission_penalty": "0", "notes": "-"}, {})
    assert [sheet.run()[0][column] for column in ("score", "notes")] == ["30.0", ""]


def test_two_addresses_for_one_student_are_refused(sheet):
    sheet.type({"email": "a@example.org"}, {"email": "b@example.org"})
    with pytest.raises(Refused, match="email differs"):
        sheet.run()


def test_what_is_typed_around_the_table_is_kept(sheet):
    header, first, second = sheet.path.read_text("utf-8-sig").splitlines()
    lines = ["Autumn term", header, f"{first},,see me", second, ",,,,mean,,,,,30"]
    sheet.path.write_text("\n".join(lines), "utf-8")
    for _ in range(2):
        sheet.run()
        file = marks.load(sheet.path)
        assert file.above == "Autumn term\n" and file.rows["ps02", "ada"]["column 17"] == "see me"
        assert [(row["last_name"], row["score"]) for row in file.own_rows] == [("mean", "30")]


def test_what_a_spreadsheet_garbles_is_not_taken_for_typing(sheet):
    sheet.book.update_or_create_student("ada", last_name="李明")
    sheet.book.update_or_create_assignment("ps02", duedate="2030-10-05 14:00:00")
    sheet.run()
    sheet.type({}, {"duedate": "10/5/30 2:00 PM", "written": "3"}, encoding="cp1252")
    assert [sheet.run()[1][column] for column in ("last_name", "score")] == ["李明", "33.0"]


def test_own_columns_follow_a_student_who_was_marked_blind(sheet):
    sheet.book.add_student("participant-1")
    sheet.run()
    sheet.type({"Seen by": ""}, {"Seen by": "me"}, {}, {})
    sheet.run()
    sheet.book.remove_student("participant-1")
    sheet.record.of("ada", "ps02")["was"] = "participant-1"
    assert [row["Seen by"] for row in sheet.run()] == ["me", ""]
