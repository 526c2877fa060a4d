"""Tell what was typed into a row of marks.csv, and enter it or say why not."""

import math
import re
from typing import Any

from nbgrader.api import Gradebook, MissingEntry, SubmittedAssignment

from .record import Record
from .scores import COLUMNS, NOTHING_MARKED, essays, grades, last_comment

PERSON = ("last_name", "first_name", "email")
MARKS = ("written", "extra_credit", "late_submission_penalty", "comment")
TOTALS = ("raw_score", "score")
DATES = ("duedate", "timestamp")
NUMBERS = (*TOTALS, "max_score", "late_submission_penalty", "extra_credit")
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)")
Row = dict[str, Any]


def _value(column: str, typed: Any) -> Any:
    if column in (*NUMBERS, "written") and NUMBER.fullmatch(str(typed)):
        return round(float(str(typed).replace(",", ".")), 6)
    return typed.replace("\r\n", "\n").strip() if isinstance(typed, str) else typed


def _resaved(column: str, old: Any, new: Any) -> bool:
    """Tell whether a spreadsheet may have made the difference, with nothing typed."""
    if column in DATES and old:  # it writes them in its own way
        parts = [int(number) for number in re.findall(r"\d+", old)]
        known = {form for n in parts for form in (n, n % 100, n % 12 or 12)}
        found = {int(number) for number in re.findall(r"\d{1,9}", new)}
        return bool(found) and found <= known
    if isinstance(old, str) and isinstance(new, str) and len(old) == len(new):
        return all(a == b or (b == "?" and not a.isascii()) for a, b in zip(old, new, strict=True))
    return old == new


def changes(typed: Row, written: Row) -> Row:
    """Return the cells of a row that differ from those that were written."""
    cells = {c: [_value(c, row.get(c, "")) for row in (written, typed)] for c in COLUMNS}
    del cells["assignment"], cells["student_id"]
    # A blank erases nothing: it may come from a copy that was open during the last run.
    return {c: new for c, (old, new) in cells.items() if new != "" and not _resaved(c, old, new)}


def enter(
    changed: Row, written: Row, now: Row, key: tuple[str, str], book: Gradebook, record: Record
) -> None:
    """Enter the changes to the row of a set and a student, or raise ValueError."""
    for column, value in changed.items():
        if column in (*DATES, "max_score"):
            raise ValueError(f"{column} cannot be set here; put {value} in a column of your own")
        if column in NUMBERS and not isinstance(value, float):
            raise ValueError(f"{column} is {value!r}, which is not a number")
        current = _value(column, now[column])
        unchanged = _resaved(column, current, _value(column, written.get(column, "")))
        if column in (*MARKS, *PERSON) and current != value and not unchanged:
            raise ValueError(f"{column} is {value} here, but has become {current} in nbgrader")
    student, state = book.find_student(key[1]), record.of(key[1], key[0])
    for column in changed.keys() & PERSON:
        setattr(student, column, changed[column])
    if "notes" in changed:
        ours = "|".join(map(re.escape, [NOTHING_MARKED, *state.get("notes", [])]))
        note = re.sub(f"(?:{ours})(?:; )?", "", changed["notes"]).strip("; ")
        state["own_note"] = "" if note == "-" else note
    if changed.keys() & {*MARKS, *TOTALS}:
        try:
            work = book.find_submission(*key)
        except MissingEntry:
            raise ValueError("the gradebook has no such submission to give marks to") from None
        _enter_marks(changed, work, state)
        book.db.flush()
        book.db.expire_all()
        _check_totals(changed, work)


def _enter_marks(changed: Row, work: SubmittedAssignment, state: dict[str, Any]) -> None:
    if changed.keys() & {"written", "comment"} and not essays(work):
        raise ValueError("the set has no written answer, so use the formgrader")
    if "written" in changed:
        _enter_written(str(changed["written"]), work)
    if "comment" in changed:
        last_comment(work).manual_comment = changed["comment"]
    if "extra_credit" in changed:
        _enter_extra_credit(changed["extra_credit"], work)
    if (penalty := changed.get("late_submission_penalty")) is not None:
        if not 0 <= penalty <= work.max_score:
            raise ValueError(
                f"late_submission_penalty is {penalty:g}, not 0 to {work.max_score:g} to take off"
            )
        state["penalty"] = work.notebooks[0].late_submission_penalty = penalty


def _enter_written(typed: str, work: SubmittedAssignment) -> None:
    parts = [_value("written", part.strip()) for part in typed.split("+")]
    if len(parts) != len(essays(work)) or not all(
        isinstance(part, float) and 0 <= part <= essay.max_score
        for part, essay in zip(parts, essays(work), strict=True)
    ):
        wanted = " + ".join(f"0 to {g.max_score:g} for {g.name}" for g in essays(work))
        raise ValueError(f"written is {typed}, not {wanted}")
    for part, essay in zip(parts, essays(work), strict=True):
        essay.manual_score, essay.needs_manual_grade = part, False


def _enter_extra_credit(credit: float, work: SubmittedAssignment) -> None:
    """nbgrader ignores it on an unmarked essay, so it goes to a check: a flagged one first."""
    checks = [grade for grade in grades(work) if grade.auto_score is not None]
    if not checks:
        raise ValueError("the notebook could not be run, so use the formgrader")
    checks = [grade for grade in checks if grade not in essays(work)] or checks
    worst = min(checks, key=lambda g: (not g.needs_manual_grade, g.auto_score - g.max_score))
    for grade in grades(work):
        if grade in checks and (grade.extra_credit or grade is worst):
            grade.needs_manual_grade = False
        grade.extra_credit = (credit or None) if grade is worst else None


def _check_totals(changed: Row, work: SubmittedAssignment) -> None:
    for column in changed.keys() & TOTALS:
        total = work.score - work.late_submission_penalty * (column == "score")
        if not math.isclose(changed[column], max(total, 0), abs_tol=1e-6):
            raise ValueError(
                f"{column} is {changed[column]:g}, but the marks add up to {total:g}; "
                "empty it, and put your marks in a column named written or extra_credit"
            )
