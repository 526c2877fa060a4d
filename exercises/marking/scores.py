"""Read the gradebook as a table, with a row for each set and student."""

from typing import Any

from nbgrader.api import Grade, Gradebook, SubmittedAssignment

from .record import Record

# nbgrader's own columns, then the three to type in, and the notes.
COLUMNS = [
    *("assignment", "duedate", "timestamp", "student_id", "last_name", "first_name", "email"),
    *("raw_score", "late_submission_penalty", "score", "max_score"),
    *("written", "extra_credit", "comment", "notes"),
]
NOTHING_MARKED = "nothing marked"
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


def total(work: Any) -> float:
    """Return the marks of a submission or its notebook, less any late penalty."""
    return max(0.0, work.score - (work.late_submission_penalty or 0))


def unread(submission: SubmittedAssignment) -> list[str]:
    """Return the written answers that wait for a mark."""
    return [grade.name for grade in essays(submission) if grade.needs_manual_grade]


def last_comment(submission: SubmittedAssignment) -> Any:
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
            if work := submissions.get(student.id):
                penalty = work.late_submission_penalty
                row |= {"raw_score": work.score, "late_submission_penalty": penalty}
                row["score"] = total(work)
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
                row["comment"] = (written and last_comment(work).manual_comment or "").strip()
            notes = [NOTHING_MARKED] * (not work) + state.get("notes", [])
            row["notes"] = "; ".join(filter(None, [*notes, state.get("own_note")]))
            rows[assignment.name, student.id] = row
    return rows
