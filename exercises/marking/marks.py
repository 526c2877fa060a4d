"""Write marks.csv so that a spreadsheet reads it rightly, and read back what was typed into it."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

from nbgrader.api import Grade, Gradebook, MissingEntry, SubmittedAssignment
from nbgrader.plugins import ExportPlugin

from .download import text
from .errors import Refused
from .record import Record, keep, write

# nbgrader's own columns, then the three to type in, and the notes.
COLUMNS = [
    *("assignment", "duedate", "timestamp", "student_id", "last_name", "first_name", "email"),
    *("raw_score", "late_submission_penalty", "score", "max_score"),
    *("written", "extra_credit", "comment", "notes"),
]
TYPED = ("written", "extra_credit", "comment")
Table = dict[tuple[str, str], dict[str, Any]]  # rows by set and student


def grades(submission: SubmittedAssignment) -> list[Grade]:
    return sorted((g for nb in submission.notebooks for g in nb.grades), key=lambda g: g.name)


def essays(submission: SubmittedAssignment) -> list[Grade]:
    """Return the grades of the written answers, in the master's order."""
    answers = {comment.name for nb in submission.notebooks for comment in nb.comments}
    found = [grade for grade in grades(submission) if grade.name in answers]
    if len(found) > 1:
        order = [cell.name for cell in found[0].cell.notebook.source_cells]
        found.sort(key=lambda grade: order.index(grade.name))
    return found


def _comment(submission: SubmittedAssignment) -> Any:
    """Return the comment on the last written answer, which is the one that the file holds."""
    last = [grade.name for grade in essays(submission)[-1:]]
    return next((c for nb in submission.notebooks for c in nb.comments if [c.name] == last), None)


def table(book: Gradebook, record: Record) -> Table:
    """Return a row for each set and student. Its numbers are floats, and all else is text."""
    rows: Table = {}
    for assignment in book.assignments:
        submissions = {one.student.id: one for one in assignment.submissions}
        for student in sorted(book.students, key=lambda student: student.id):
            state = record.of(student.id, assignment.name)
            row: dict[str, Any] = dict.fromkeys(COLUMNS, "")
            row |= {key: getattr(student, key) or "" for key in COLUMNS[4:7]}
            row |= {"assignment": assignment.name, "duedate": str(assignment.duedate or "")}
            row |= {"student_id": student.id, "max_score": assignment.max_score}
            row |= {"raw_score": 0.0, "late_submission_penalty": 0.0, "score": 0.0}
            notes = state.get("notes", [])
            if work := submissions.get(student.id):
                penalty = work.late_submission_penalty
                row |= {"raw_score": work.score, "late_submission_penalty": penalty}
                row["score"] = max(0.0, work.score - penalty)
                row["timestamp"] = str(work.timestamp or "")
                written = essays(work)
                marked = [grade for grade in written if grade.manual_score is not None]
                if marked:
                    parts = [grade.score - (grade.extra_credit or 0) for grade in written]
                    several = " + ".join(f"{part:g}" for part in parts)
                    row["written"] = several if len(parts) > 1 else parts[0]
                row["extra_credit"] = sum(g.extra_credit or 0 for g in grades(work)) or ""
                credited = [grade for grade in grades(work) if grade.extra_credit]
                for column, given in (("written", marked), ("extra_credit", credited)):
                    stale = [grade for grade in given if grade.name in state.get("carried", [])]
                    if row[column] != "" and any(grade.needs_manual_grade for grade in stale):
                        row[column] = str(row[column]).removesuffix(".0") + "?"
                row["comment"] = (written and _comment(work).manual_comment or "").strip()
            row["notes"] = "; ".join(notes if work else ["nothing marked", *notes])
            rows[assignment.name, student.id] = row
    return rows


def dump(rows: Table) -> bytes:
    """Return the rows as CSV, in which a tab keeps a spreadsheet from computing with a text."""

    def cell(column: str, value: Any) -> Any:
        if not isinstance(value, str):
            return round(value, 6)
        if column not in COLUMNS:  # the instructor's own, which may hold formulas
            return value
        risky = r"\s*[-=+@\d]" if column in ("last_name", "first_name", "comment") else r"\s*[-=+@]"
        return "\t" + value if re.match(risky, value) else value

    columns = list(dict.fromkeys([*COLUMNS, *(key for row in rows.values() for key in row)]))
    out = io.StringIO()
    csv.writer(out).writerow(columns)
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC).writerows(
        [cell(column, row.get(column, "")) for column in columns] for row in rows.values()
    )
    # Excel needs the byte-order mark to read accents; other readers are spared it if possible.
    return out.getvalue().encode("ascii" if out.getvalue().isascii() else "utf-8-sig", "replace")


def load(path: Path) -> Table:
    """Read a marks file as a spreadsheet may have saved it."""
    content = text(path.read_bytes())
    header = re.search(r"^.*student_id.*$", content, re.M | re.I)
    if not header or "assignment" not in header[0].lower():
        raise Refused(f"{path.name} has no columns assignment and student_id. Move it away.")
    delimiter = max(",;\t", key=header[0].count)
    stream = io.StringIO(content[header.start() :], newline="")
    try:
        first, *lines = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise Refused(f"{path.name} cannot be read as CSV: {error}.") from None
    columns = [c.strip().lower() if c.strip().lower() in COLUMNS else c.strip() for c in first]
    if any(columns.count(column) > 1 for column in columns if column):
        raise Refused(f"{path.name} has two columns of one name. Rename one.")
    rows: Table = {}
    for line in lines:
        row = {c: v.replace("\r\n", "\n").strip() for c, v in zip(columns, line, strict=False) if c}
        key = row.get("assignment", ""), row.get("student_id", "")
        if any(key) and rows.setdefault(key, row) != row and "written" in columns:
            raise Refused(f"{path.name} has two rows for {key[1]} in {key[0]}. Delete one.")
    return rows


def _value(column: str, typed: Any) -> Any:
    if column != "comment" and re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)", str(typed)):
        return round(float(str(typed).replace(",", ".")), 6)
    return typed.replace("\r\n", "\n") if isinstance(typed, str) else typed


def _last(path: Path) -> Path:
    return path.with_name(f".{path.name}")


def take_in(path: Path, book: Gradebook, record: Record) -> list[str]:
    """Enter what was typed since the file was written: all of it, or none and raise Refused."""
    last = _last(path)
    if not path.exists() or (last.exists() and last.read_bytes() == path.read_bytes()):
        return []
    typed, now = load(path), table(book, record)
    before = load(last) if last.exists() else now
    faults, entered = [], []
    for key, row in typed.items():
        old = {c: _value(c, before.get(key, {}).get(c, "")) for c in COLUMNS}
        new = {c: _value(c, row.get(c, "")) for c in COLUMNS}
        # A blank erases nothing: it may come from a copy that was open during the last run.
        changes = {c: new[c] for c in (*TYPED, "score", "raw_score") if new[c] not in ("", old[c])}
        try:
            if changes and (key in now or changes.keys() & TYPED or last.exists()):
                _enter(changes, old, now.get(key), key, book)
                entered += [key[0]] * bool(changes.keys() & TYPED)
        except ValueError as error:
            faults.append(f"  {key[0]}, {key[1]}: {error}")
    if faults:
        book.db.rollback()
        advice = f"Nothing was changed. Mend {path.name}, or rename it to go on without it:"
        raise Refused("\n".join([advice, *faults]))
    copy = keep(path.read_bytes(), path.parent / "saved", f"-{path.name}")
    book.db.commit()
    write(last, path.read_bytes())  # so that nothing is entered twice
    sets = ", ".join(f"{entered.count(name)} of {name}" for name in sorted(set(entered)))
    return [f"Rows taken from {path.name}: {sets or 'none'}. Your copy is saved/{copy.name}."]


def _enter(
    changes: dict[str, Any], old: dict[str, Any], now: Any, key: tuple[str, str], book: Gradebook
) -> None:
    try:
        work = book.find_submission(*key)
    except MissingEntry:
        raise ValueError("the gradebook has no such submission to give marks to") from None
    for column, value in changes.items():
        if column not in ("written", "comment") and not isinstance(value, float):
            raise ValueError(f"{column} is {value!r}, which is not a number")
        if column in TYPED and _value(column, now[column]) not in (old[column], value):
            raise ValueError(f"{column} is {value} here, but has become {now[column]} in nbgrader")
    if changes.keys() & {"written", "comment"} and not essays(work):
        raise ValueError("the set has no written answer, so use the formgrader")
    if "written" in changes:
        parts = [_value("written", part.strip()) for part in str(changes["written"]).split("+")]
        if len(parts) != len(essays(work)) or not all(
            isinstance(part, float) and 0 <= part <= essay.max_score
            for part, essay in zip(parts, essays(work), strict=True)
        ):
            wanted = " + ".join(f"0 to {g.max_score:g} for {g.name}" for g in essays(work))
            raise ValueError(f"written is {changes['written']}, not {wanted}")
        for part, essay in zip(parts, essays(work), strict=True):
            essay.manual_score, essay.needs_manual_grade = part, False
    if "comment" in changes:
        _comment(work).manual_comment = changes["comment"]
    if "extra_credit" in changes:
        # nbgrader ignores it on an unmarked essay, so it goes to a check: a flagged one first.
        checks = [grade for grade in grades(work) if grade.auto_score is not None]
        if not checks:
            raise ValueError("the notebook could not be run, so use the formgrader")
        checks = [grade for grade in checks if grade not in essays(work)] or checks
        worst = min(checks, key=lambda g: (not g.needs_manual_grade, g.auto_score - g.max_score))
        for grade in grades(work):
            if grade in checks and (grade.extra_credit or grade is worst):
                grade.needs_manual_grade = False
            grade.extra_credit = (changes["extra_credit"] or None) if grade is worst else None
    book.db.flush()
    book.db.expire_all()
    for column in changes.keys() - TYPED:
        total = work.score - work.late_submission_penalty * (column == "score")
        if not math.isclose(changes[column], max(total, 0), abs_tol=1e-6):
            raise ValueError(
                f"{column} is {changes[column]:g}, but the marks add up to {total:g}; "
                "empty it, and put your marks in a column named written or extra_credit"
            )


def write_out(path: Path, rows: Table) -> None:
    """Write the rows, with any columns that the instructor has added."""
    for key, row in (load(path) if path.exists() else {}).items():
        if key in rows:
            rows[key] |= {column: row[column] for column in row if column not in COLUMNS}
    write(path, dump(rows))
    write(_last(path), dump(rows))


class Export(ExportPlugin):
    """Give ``nbgrader export`` the same table, and marks.csv the same care."""

    def export(self, gradebook: Gradebook) -> None:
        root, path = Path(self.parent.coursedir.root), Path(self.to or "grades.csv")
        record, ours = Record(root), path.resolve() == (root / "marks.csv").resolve()
        try:
            if ours and _last(path).exists():
                for line in take_in(path, gradebook, record):
                    self.log.info(line)
            elif ours and path.exists():  # an older export, whose scores may just be out of date
                keep(path.read_bytes(), root / "saved", f"-{path.name}")
                path.unlink()
        except Refused as error:
            self.parent.fail("%s", error)
        sets, ids = ([str(item) for item in wanted] for wanted in (self.assignment, self.student))
        rows = {
            (name, id): row
            for (name, id), row in table(gradebook, record).items()
            if name in (sets or [name]) and id in (ids or [id])
        }
        if ours:
            write_out(path, rows)
        else:
            path.write_bytes(dump(rows))
        self.log.info("Exported the marks to %s", path)
