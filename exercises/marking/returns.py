"""Write what goes back to the platform: its sheet filled in, and a zip of the feedback."""

import io
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

from nbgrader.api import Gradebook

from . import scores
from .course import Course
from .errors import Refused
from .record import Record, write
from .sheets import Row, Sheet, number


def paths(course: Course) -> tuple[Path, Path]:
    """Return the places of the sheet and of the zip."""
    folder = course.root / "returns" / course.name
    return folder / f"{course.name}-grades.csv", folder / f"{course.name}-feedback.zip"


def hand_back(sheet: Sheet, course: Course, book: Gradebook, record: Record) -> list[str]:
    """Write both files, and return their part of the report."""
    works = {work.student.id: work for work in book.find_assignment(course.name).submissions}
    found = {one: sheet.rows_of(one) for one in record.roll(book) if one.id in works}
    if not any(found.values()):
        raise Refused(
            "Nothing was written to returns: no row of the sheet has the number of a student who "
            f"sent {course.name}. Use the sheet and the download of one assignment on "
            f"{sheet.platform}. After anonymous grading on Canvas, post the grades, and then mark "
            "a new download."
        )
    claims = Counter(id(row) for rows in found.values() for row in rows)
    notes, filled, packed = [], 0, io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for student, rows in found.items():
            remarks = [] if rows else ["not in the sheet, so enter the mark yourself"]
            page = course.notebook("feedback", student.id).with_suffix(".html")
            for row in rows:
                held = row[sheet.column].strip()
                if claims[id(row)] > 1:
                    remarks.append("left alone, since another student here has the same row")
                elif held and number(held) is None:
                    remarks.append(f"left alone, since the sheet says {held}")
                else:
                    remarks += _fill(sheet, row, works[student.id])
                    filled += 1
                    if page.exists() and (name := sheet.feedback_name(student, row)):
                        archive.writestr(name, page.read_bytes())
                    else:
                        remarks.append("no feedback is in the zip")
            notes += [f"  {student.id}: {remark}" for remark in dict.fromkeys(remarks)]
        pages = len(archive.namelist())
    grades, feedback = paths(course)
    write(grades, sheet.dump())
    write(feedback, packed.getvalue())

    title = sheet.rows[0][sheet.column]
    lines = [f"\nFor {sheet.platform}, in returns/{course.name}"]
    lines.append(f"  {grades.name}: {filled} marks out of {sheet.points:g}, in the column {title}")
    lines += [f"  {feedback.name}: {pages} pages", *notes]
    unread = [f"  {id}: {name}" for id in sorted(works) for name in scores.unread(works[id])]
    if unread:
        lines += [f"\nWritten answers that are still unmarked ({len(unread)})", *unread]
    return lines


def _fill(sheet: Sheet, row: Row, work: Any) -> list[str]:
    """Enter a mark on the sheet's scale, and return what the instructor should know of it."""
    remarks, held = [], number(row[sheet.column])
    mark = round(scores.total(work) * sheet.points / work.max_score, 2)
    if mark > sheet.points and not sheet.takes_more_than_maximum:
        remarks.append(
            f"{mark:g} was cut to {sheet.points:g}, the most that {sheet.platform} takes"
        )
        mark = sheet.points
    if held not in (None, mark):
        remarks.append(f"{mark:g} replaces the sheet's {held:g}")
    sheet.fill(row, mark)
    return remarks
