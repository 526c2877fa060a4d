"""Read Moodle's grading worksheet or Canvas's gradebook export, and find a student's rows in it.

Moodle translates every header, so its columns are known by their order and their content.
"""

import codecs
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from . import tables
from .errors import Refused
from .roll import Student, kind, upload_kind

POINTS = re.compile(r"(?P<whole>\d[\d\s.,'’]*?)(?:(?P<point>[.,٫])(?P<part>\d{1,5}))?")
CANVAS_TITLE = re.compile(r"(.*) \(\d+\)", re.S)
CANVAS_TEXT = re.compile(r'="[^"]*"')  # how Canvas itself keeps a name from being computed
Row = list[str]


def number(cell: str) -> float | None:
    """Return the number in a cell, with any language's decimal mark, if it holds one."""
    found = POINTS.fullmatch(cell.strip())
    return float(re.sub(r"\D", "", found["whole"]) + f".{found['part'] or 0}") if found else None


@dataclass
class Sheet(ABC):
    """An export: the ``column`` of a set's marks and the cell that gives their ``maximum``."""

    rows: list[Row]
    set_name: str
    column: int
    maximum: str
    delimiter: str = ","
    encoding: str = "utf-8"

    platform = ""
    takes_more_than_maximum = False

    @abstractmethod
    def rows_of(self, student: Student) -> list[Row]:
        """Return the student's row, or those of a group's members."""

    @abstractmethod
    def feedback_name(self, student: Student, row: Row) -> str | None:
        """Return the name under which the platform takes a page back for a row, if it can."""

    @property
    def points(self) -> float:
        return number(self.maximum) or 0

    def fill(self, row: Row, mark: float) -> None:
        found = POINTS.fullmatch(self.maximum.strip())
        row[self.column] = f"{mark:.2f}".replace(".", found and found["point"] or ".")

    def dump(self) -> bytes:
        def cell(text: str) -> str:
            harmless = re.fullmatch(r"-[\d.,]*", text) or CANVAS_TEXT.fullmatch(text)
            return text if harmless or text.startswith("\t") else tables.as_text(text)

        header, *rows = self.rows  # the platform knows a column by its exact header
        lines = [header, *([cell(text) for text in row] for row in rows)]
        return tables.join(lines, self.delimiter).encode(self.encoding)


class Moodle(Sheet):
    platform = "Moodle"

    def rows_of(self, student: Student) -> list[Row]:
        own, name = student.numbers.get(kind("Moodle", self.set_name)), _letters(student.name)
        numbered = [row for row in self.rows[1:] if _participant(row) == own]
        if numbered and _letters(numbered[0][1]) == name:
            return numbered
        # A group's folder has the group's number, which may be some participant's too. Its name is
        # in the column before the grade, or before the marker's.
        near = slice(max(self.column - 2, 2), self.column)
        return [row for row in self.rows[1:] if name in map(_letters, row[near])] or numbered

    def feedback_name(self, student: Student, row: Row) -> str:
        stem = f"{_word(student)}_{_participant(row)}_assignsubmission_file"
        return f"{stem}_{self.set_name}-feedback.html"


class Canvas(Sheet):
    platform = "Canvas"
    takes_more_than_maximum = True

    def rows_of(self, student: Student) -> list[Row]:
        place = self.rows[0].index("ID")
        return [row for row in self.rows[1:] if row[place] == student.numbers.get("Canvas")]

    def feedback_name(self, student: Student, row: Row) -> str | None:
        """Canvas takes the first two numbers for the user and a file that the user sent."""
        upload = student.numbers.get(upload_kind("Canvas", self.set_name))
        stem = f"{_word(student)}_{student.numbers['Canvas']}_{upload}"
        return upload and f"{stem}_{self.set_name}-feedback.html"


def _letters(name: str) -> str:
    """Return what is left of a name after Moodle has made a folder's name of it."""
    return re.sub(r"[\W_]", "", name).casefold() or name + "?"


def _word(student: Student) -> str:
    """Return a name that neither platform could split, or take for a number."""
    word = re.sub(r"[_/\\]", "-", student.id)
    return word if word[0].isalpha() else f"id-{word}"


def _participant(row: Row) -> str:
    found = re.fullmatch(r"\D+(\d+)", row[0].strip())
    return found[1] if found else ""


def read(path: Path, set_name: str, column: str | None = None) -> Sheet:
    """Return the sheet in a file. ``column`` is the title of the set's assignment on Canvas."""
    content = tables.content(path)
    delimiter = tables.delimiter_of(content.partition("\n")[0])
    rows = [row for row in tables.parse(content, delimiter, path.name) if any(row)]
    if len(rows) > 1 and any(len(row) != len(rows[0]) for row in rows):
        raise Refused(f"The rows of {path.name} differ in length. Export it again, as CSV.")
    encoding = "utf-8-sig" if path.read_bytes().startswith(codecs.BOM_UTF8) else "utf-8"
    if len(rows) > 1 and all(map(_participant, rows[1:])):
        if column:
            raise Refused(f"--column is for Canvas, and {path.name} is from Moodle.")
        place = _moodle_column(rows, path.name)
        return Moodle(rows, set_name, place, rows[1][place + 1], delimiter, encoding)
    if len(rows) > 1 and "ID" in rows[0][1:3]:
        user = rows[0].index("ID")
        place = _canvas_column(rows, user, set_name, column)
        points = [row[place] for row in rows[1:] if not row[user] and number(row[place])]
        if not points:
            raise Refused(f"{rows[0][place]} has no points possible in {path.name}. Give it some.")
        return Canvas(rows, set_name, place, points[0], delimiter, encoding)
    raise Refused(
        f"{path.name} is neither Moodle's grading worksheet, which the assignment's page gives, "
        "nor Canvas's gradebook export, or it has no students. For other platforms, use marks.csv."
    )


def _moodle_column(rows: list[Row], name: str) -> int:
    """The grade comes before the maximum, which is one number in all rows, and a yes or a no."""
    columns = [set(cells) for cells in zip(*rows[1:], strict=True)]
    for place in reversed(range(2, len(columns) - 3)):
        grades, (maximum, *others), after = columns[place : place + 3]
        numeric = all(not cell or number(cell) is not None for cell in grades)
        worded = all(re.search(r"[^\W\d]", cell) for cell in after)
        if numeric and number(maximum) and not others and worded:
            return place
    raise Refused(f"{name} has no maximum grade. In Moodle, grade by points and not by a scale.")


def _canvas_column(rows: list[Row], user: int, set_name: str, wanted: str | None) -> int:
    titles = {
        n: found[1] for n, cell in enumerate(rows[0]) if (found := CANVAS_TITLE.fullmatch(cell))
    }
    if wanted:
        fits = [
            n for n in titles if wanted.casefold() in map(str.casefold, (titles[n], rows[0][n]))
        ]
    else:
        digits = r"0*" + re.sub(r"\D", "", set_name).lstrip("0") + r"(?!\d)"
        ours = rf"(?i)\b(?:{re.escape(set_name)}(?!\d)|(?:ps|pset|problem set)\W*{digits})"
        fits = [n for n in titles if re.search(ours, titles[n])]
        # A title in other words is only a guess, so it must not cost another assignment's marks.
        numbered = [n for n in titles if re.search(rf"(?<!\d){digits}", titles[n])]
        marked = [
            row for row in rows[1:] for n in numbered if row[user] and number(row[n]) is not None
        ]
        fits = fits or ([] if marked else numbered)
    if len(fits) != 1:
        choices = "".join(f'\n  --column "{rows[0][n]}"' for n in titles)
        raise Refused(
            f"Say which of Canvas's assignments is {set_name}:{choices or ' it has none.'}"
        )
    return fits[0]
