"""Mark a problem set: from a download of submissions to marks.csv and the feedback.

With --sheet, returns/ also gets the marks and the feedback as Moodle or Canvas takes them back.
The download and the sheet are only read. Run it again at any time: marks and comments entered by
hand, in marks.csv or in nbgrader, are kept. docs/teaching.md has the details.
"""

import argparse
import logging
import os
import sys
import sysconfig
import warnings
from contextlib import closing
from pathlib import Path

from marking import download, marks, returns, roll, scores, sheets, uploads
from marking.course import Course
from marking.errors import Refused
from marking.record import Record
from tqdm import tqdm

HERE = Path(__file__).resolve().parent
OUTCOMES = ("marked", "replaced", "wrong set", "unreadable", "skipped", "opened")


def grade(course: Course, source: Path | None) -> str:
    """Do all of the steps, and return the report."""
    root, name, sheet = course.root, course.name, course.root / "marks.csv"
    if source and root.is_relative_to(source.resolve()):
        raise Refused(f"{source} holds the course itself. Name the folder of the submissions.")
    files = download.read(source) if source else []
    if source and not files:
        raise Refused(f"{source} holds no files.")
    if not source and not course.students():
        raise Refused(f"Nothing has been collected for {name}. Name the download.")
    if sheet.exists():
        sheet.open("ab").close()  # fail now and not at the end, if Excel has it open

    with course.gradebook() as book:
        taken = marks.take_in(sheet, book, Record(root))
    course.record_master()
    with course.gradebook() as book:
        doubts = uploads.collect(files, course.masters, name, book, root)

    record, collected = Record(root), course.students()
    for student in tqdm(collected, f"Marking {name}", unit="student", leave=False, disable=None):
        course.mark(student, record.of(student, name))
        record.save()
    with course.gradebook() as book:  # marking takes minutes, in which more may have been typed
        taken += marks.take_in(sheet, book, record)
        enrolled = record.roll(book)
    present = {one.id for one in enrolled if record.of(one.id, name).keys() - {"own_note"}}
    for student in sorted(present):
        state = record.of(student, name)
        notes = course.review(student, state) if student in collected else []
        state["notes"] = state.get("remarks", []) + notes
        doubts += [f"{student}: {note}" for note in state["notes"]]
    doubts += roll.lookalikes(enrolled, present)
    record.save()

    with course.gradebook() as book:
        marks.write_out(sheet, book, record)
        work = book.find_assignment(name).submissions
        waiting = sum(len(scores.unread(one)) for one in work)
    for student in tqdm(collected, "Feedback", unit="student", leave=False, disable=None):
        if not course.feedback(student):
            doubts.append(f"{student}: no feedback was written; see uploads/nbgrader.log")

    lines = _account(files, name, source) if source else []
    if doubts:
        lines += [f"\nTo look at ({len(doubts)})", *(f"  {line}" for line in doubts)]
    lines += ["", *taken, f"Notebooks: {len(collected)}. Written answers to read: {waiting}."]
    lines.append(f"The marks are in marks.csv, and the feedback is in feedback/*/{name}.")
    return "\n".join(lines).lstrip()


def _account(files: list[download.File], name: str, source: Path) -> list[str]:
    """Return the lines of the report that say what became of each file."""
    lines = [f"{name}: {len(files)} files in {source}"]
    for outcome in OUTCOMES:
        if group := [file for file in files if file.outcome == outcome]:
            lines.append(f"\n{outcome.capitalize()} ({len(group)})")
            lines += [f"  {file.path}: {file.detail}" for file in group]
    if litter := sum(file.outcome == "litter" for file in files):
        lines.append(f"\nSkipped as checkpoints or system files ({litter})")
    return lines


def _tell(report: str, course: Course) -> None:
    """Print a report, and keep it with the earlier ones."""
    with open(course.root / "uploads" / f"{course.name}.txt", "a", encoding="utf-8") as reports:
        print(report, end="\n\n\n", file=reports)
    encoding = sys.stdout.encoding or "utf-8"  # on Windows, a pipe cannot take every name
    print(report.encode(encoding, "backslashreplace").decode(encoding))


def main(arguments: list[str] | None = None, root: Path = HERE) -> int:
    """Mark the set, print the report and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", help="such as ps03")
    parser.add_argument(
        "download", nargs="?", type=Path, help="a zip or a folder; default: those collected before"
    )
    parser.add_argument(
        "--sheet",
        type=Path,
        help="Moodle's grading worksheet or Canvas's gradebook export, to fill in",
    )
    parser.add_argument("--column", help="the title of the set's assignment in Canvas's export")
    options = parser.parse_intermixed_args(arguments)
    if options.column and not options.sheet:
        parser.error("--column needs --sheet")
    try:
        course = Course(root, options.set)
        if options.sheet and options.sheet.resolve() == returns.paths(course)[0].resolve():
            raise Refused(f"{options.sheet} would be written over. Name the platform's export.")
        export = options.sheet and sheets.read(options.sheet, options.set, options.column)
        (root / "uploads").mkdir(exist_ok=True)
        with closing(logging.FileHandler(root / "uploads/nbgrader.log", "w", "utf-8")) as log:
            course.log.addHandler(log)
            _tell(grade(course, options.download), course)
        if export:
            with course.gradebook() as book:
                _tell("\n".join(returns.hand_back(export, course, book, Record(root))), course)
    except Refused as error:
        print(error, file=sys.stderr)
        return 1
    except PermissionError as error:
        print(f"{error}. If another program has it open, close it there.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    # nbgrader calls the program alembic, which is beside this Python even if that is not activated.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")
    warnings.filterwarnings("ignore", module="nbgrader")  # about its own use of SQLAlchemy
    sys.exit(main())
