"""Choose each student's notebook, put it where nbgrader looks, and keep what it replaces."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from nbformat import NotebookNode
from nbgrader.api import Gradebook

from . import notebooks, roll, students
from .download import File
from .record import Record, keep, write

Order = tuple[int, int, str]


def sort_out(
    files: list[File], masters: dict[str, NotebookNode], name: str
) -> dict[File, NotebookNode]:
    """Return the notebooks of the set ``name``, and settle all other files."""
    found = {}
    for file in (file for file in files if not file.outcome):
        try:
            notebook = notebooks.parse(file.data)
        except ValueError as error:
            if ".ipynb" in file.parts[-1].lower() and not file.path.endswith((".pdf", ".html")):
                file.settle("unreadable", str(error))
            else:
                file.settle("skipped", "not a notebook")
            continue
        holds = notebooks.which_set(notebook, masters, name)
        if holds == name:
            found[file] = notebook
        elif holds:
            file.settle("wrong set", f"it is {holds}")
        else:
            file.settle("skipped", "a notebook with none of the set's tasks")
    return found


def collect(
    files: list[File], masters: dict[str, NotebookNode], name: str, book: Gradebook, root: Path
) -> list[str]:
    """Settle every file, fill submitted/, and return what the instructor should look at."""
    found = sort_out(files, masters, name)
    meant = [file for file in files if file in found or file.outcome in ("unreadable", "wrong set")]
    # With nothing to mark, it is probably the wrong download, and no student is enrolled from it.
    owners, warnings = students.senders(files, meant) if found else ({}, [])
    record = Record(root)
    matches = roll.identify(owners.values(), record.roll(book), name)
    warnings += matches.doubts
    for student in set(matches.students.values()):
        _enrol(student, book, record)
    for anonymous, student in matches.revealed.items():
        warnings += _reveal(anonymous, student, name, book, record, root)
    orders = {file: students.order(file, sender) for file, sender in owners.items()}
    sent = defaultdict(list)
    for file, sender in owners.items():
        sent[matches.students[sender].id].append(file)
    for file in found.keys() - owners.keys():
        file.settle("skipped", "its path names no student; rename it")
    warnings += [f"{f.path} was not marked: {f.detail}." for f in meant if f not in owners]

    for id, own in sorted(sent.items()):
        state = record.of(id, name)
        usable = {file: found[file] for file in own if file in found}
        state["remarks"] = [
            f"{file.parts[-1]} was not marked: {file.detail}"
            for file in own
            if file.outcome == "unreadable" or (not usable and file.outcome != "litter")
            if file.outcome != "opened"
        ]
        if not usable and not state["remarks"]:
            state["remarks"].append("the upload holds no notebook")
        if not usable and "upload" in state:
            state["remarks"].append("an earlier upload counts")
        if usable:
            state["extras"] = [file.parts[-1] for file in own if file.outcome == "skipped"]
            file = _choose(usable, orders, masters[name], state["remarks"])
            _install(file, usable[file], orders[file], root, id, name, state)
            for other in usable:
                keep(other.data, root / "uploads" / name / id, ".ipynb")
        record.save()
    return warnings


def _enrol(student: roll.Student, book: Gradebook, record: Record) -> None:
    entry, who = book.update_or_create_student(student.id), record.of(student.id, "who")
    if not entry.last_name or entry.last_name == who.get("name"):  # else the instructor typed it
        entry.last_name = student.name
    book.db.commit()
    who.update(name=student.name, numbers=student.numbers)
    record.save()


def _reveal(
    old: roll.Student, new: roll.Student, name: str, book: Gradebook, record: Record, root: Path
) -> list[str]:
    """Move a set that was marked blind, with its marks, to the student who sent it."""
    places = ["submitted/{id}/{set}", "autograded/{id}/{set}", "feedback/{id}/{set}"]
    moves = [
        [root / place.format(id=student.id, set=name) for student in (old, new)]
        for place in [*places, "uploads/{set}/{id}"]
    ]
    entry, heir = book.find_student(old.id), book.find_student(new.id)
    if any(target.exists() for _, target in moves) or any(
        work.name == name for work in heir.submissions
    ):
        return [f"{old.id} is {new.id}, and both have a row for {name}. Drop one of them."]
    for source, target in moves:
        if source.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            if not any(source.parent.iterdir()):
                source.parent.rmdir()
    for work in [work for work in entry.submissions if work.name == name]:
        work.student = heir
    heir.first_name, heir.email = heir.first_name or entry.first_name, heir.email or entry.email
    book.db.commit()
    record.of(new.id, name).update(record.all[old.id].pop(name, {}), was=old.id)
    for label in [label for label in old.numbers if label.endswith(f" {name}")]:
        del old.numbers[label]
    if not entry.submissions:
        book.remove_student(old.id)
        del record.all[old.id]
    record.save()
    return [f"{old.id} is now {new.id}, with the same marks."]


def _choose(
    own: dict[File, NotebookNode],
    orders: dict[File, Order],
    master: NotebookNode,
    remarks: list[str],
) -> File:
    tried = {file: notebooks.answered(notebook, master) for file, notebook in own.items()}
    last = max(own, key=lambda file: (tried[file] > 0, orders[file]))
    for file in (file for file in own if file is not last):
        if notebooks.digest(own[file]) == notebooks.digest(own[last]):
            file.settle("replaced", f"the same as {last.path}")
            continue
        file.settle("replaced", f"by {last.path}")
        remarks.append(
            f"took {last.path} ({tried[last]} tasks tried) and not {file.path} ({tried[file]}); "
            "is that the later upload, and from the same student?"
        )
    return last


def _install(
    file: File,
    notebook: NotebookNode,
    order: Order,
    root: Path,
    id: str,
    name: str,
    state: dict[str, Any],
) -> None:
    target = root / "submitted" / id / name / f"{name}.ipynb"
    digest, (upload, _, time) = notebooks.digest(notebook), order
    last_upload, last_time = state.get("order", (0, ""))
    file.settle("marked", id)
    if target.exists() and digest != state.get("upload"):
        older = upload < last_upload if upload and last_upload else time <= last_time
        if older and (digest in state.get("seen", []) or 0 < upload < last_upload):
            file.settle("replaced", "by a later upload, from another download")
            return
        if time < last_time:
            state["remarks"].append(f"{file.path} is dated before the upload that it replaced")
        kept = keep(target.read_bytes(), root / "uploads" / name / id, ".ipynb")
        if target.read_bytes().strip() != notebooks.as_submitted(file.data).strip():
            file.detail += f", in place of {kept.relative_to(root).as_posix()}"
    # The same upload again leaves the copy alone, since the instructor may have mended it.
    if not target.exists() or digest != state.get("upload"):
        write(target, notebooks.as_submitted(file.data))
        last_upload, last_time = 0, ""
    state["upload"], state["seen"] = digest, sorted({digest, *state.get("seen", [])})
    state["order"] = max(upload, last_upload), max(time, last_time)
