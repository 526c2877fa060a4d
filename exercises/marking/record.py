"""Keep what nbgrader's gradebook has no place for, and write files so that none is lost."""

import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nbgrader.api import Gradebook

from . import platforms, students
from .download import File
from .platforms import Sender
from .roll import Student, numbers_of


class Record:
    """By student: ``who`` they are, and the state of each set.

    A set's state holds the ``upload`` that counts and its ``order``, all that were ``seen``,
    its ``extras`` and the ``remarks`` on it, what was ``marked``, the hand marks ``carried`` over
    from a replaced upload and the ``best`` that it did where this one
    does worse, the ID that it ``was`` under, and
    for marks.csv the ``notes``, the instructor's ``own_note`` and the late ``penalty``.
    """

    def __init__(self, root: Path) -> None:
        self.path = root / "uploads" / "record.json"
        self.all = json.loads(self.path.read_bytes()) if self.path.exists() else {}

    def of(self, student: str, topic: str) -> dict[str, Any]:
        return self.all.setdefault(student, {}).setdefault(topic, {})

    def save(self) -> None:
        write(self.path, json.dumps(self.all, indent=1).encode())

    def roll(self, book: Gradebook) -> list[Student]:
        """Return the gradebook's students. One who was collected by hand is named by a file."""
        roll = {}
        for id in sorted(student.id for student in book.students):
            who = self.of(id, "who")
            if not who:
                sender = students.sender_of(id)
                numbers = {sender.source or "number": sender.number} if sender.number else {}
                who.update(name=sender.name, numbers=numbers)
            roll[id] = Student(id, **who)
        # A record from an earlier release lacks some platforms' numbers, but its reports have them.
        for assignment in book.assignments:
            for id, sender in self._reported(assignment.name):
                if id in roll and self.of(id, assignment.name):
                    for label, number in numbers_of(sender, assignment.name).items():
                        roll[id].numbers.setdefault(label, number)
        return list(roll.values())

    def _reported(self, name: str) -> Iterator[tuple[str, Sender]]:
        """Yield the student and the sender of each file that was marked, the latest first."""
        path = self.path.with_name(f"{name}.txt")
        reports = path.read_text("utf-8", "replace") if path.exists() else ""
        for group in reversed(re.findall(r"^Marked \(\d+\)\n((?:  .*\n)+)", reports, re.M)):
            lines = re.findall(r"^  (.*): (.*?)(?:, in place of .*)?$", group, re.M)
            files = {File(tuple(path.split("/"))): id for path, id in lines}
            for file, sender in platforms.senders(list(files)).items():
                yield files[file], sender


def write(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that an interruption leaves the old one whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(data)
    draft.replace(path)


def keep(data: bytes, folder: Path, suffix: str) -> Path:
    """Store a copy under a name that only the same content could have."""
    path = folder / (hashlib.sha256(data).hexdigest()[:12] + suffix)
    write(path, data)
    return path
