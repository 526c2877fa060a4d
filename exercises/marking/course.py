"""Run nbgrader's own steps on one set, for the students whose work or master has changed."""

import glob
import hashlib
import logging
import shutil
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbgrader.api import Gradebook, MissingEntry
from nbgrader.converters import Autograde, GenerateAssignment, GenerateFeedback, NbGraderException
from nbgrader.coursedir import CourseDirectory
from traitlets.config.loader import PyFileConfigLoader

import hinflib

from . import markup, notebooks, scores
from .errors import Refused
from .steps import MISSING


class Course:
    """The folder of the course, with one of its sets, ``name``, in hand."""

    def __init__(self, root: Path, name: str) -> None:
        self.root, self.name = root, name
        if str(root) not in glob.glob(str(root)):
            raise Refused(
                f"nbgrader takes the square brackets in {root} for a pattern, and finds no files. "
                "Rename that folder."
            )
        self.masters = {
            path.stem: nbformat.read(path, as_version=4)
            for path in sorted(root.glob("source/*/*.ipynb"))
            if path.stem == path.parent.name
        }
        if name not in self.masters:
            raise Refused(f"There is no set {name}. The sets are {', '.join(self.masters)}.")
        self.config = PyFileConfigLoader(str(root / "nbgrader_config.py")).load_config()
        self.log = logging.Logger("nbgrader", logging.WARNING)
        # The marks depend on the master, its data, the settings and the library.
        files = [*(root / "source" / name).glob("[!.]*"), root / "nbgrader_config.py"]
        files += Path(hinflib.__file__).parent.rglob("*.py")
        contents = b"".join(path.read_bytes() for path in sorted(files) if path.is_file())
        self.version = hashlib.sha256(contents).hexdigest()[:16]

    def gradebook(self) -> Gradebook:
        folders = CourseDirectory(config=self.config)
        return Gradebook(folders.db_url, folders.course_id)

    def notebook(self, step: str, student: str) -> Path:
        return self.root / step / student / self.name / f"{self.name}.ipynb"

    def students(self) -> list[str]:
        """Return those who have a notebook in submitted/, however it came there."""
        found = self.root.glob(f"submitted/*/{self.name}/{self.name}.ipynb")
        return sorted(path.parts[-3] for path in found)

    def _run(self, step: Any, student: str = "*", **folders: str) -> bool:
        config = self.config.copy()
        place = CourseDirectory(config=config, assignment_id=self.name, student_id=student)
        for key, value in folders.items():
            setattr(place, key, value)
        try:
            step(place, config=config, force=True, log=self.log).start()
        except NbGraderException:
            return False
        return True

    def record_master(self) -> None:
        """Bring the gradebook's copy of the checks up to date, and leave release/ alone."""
        with tempfile.TemporaryDirectory() as scratch:
            if not self._run(GenerateAssignment, release_directory=scratch):
                raise Refused(
                    f"nbgrader refused the master of {self.name}; see uploads/nbgrader.log. "
                    "Once a set has been marked, its cells' IDs must stay as they are."
                )

    def mark(self, student: str, state: dict[str, Any]) -> None:
        """Autograde a student if need be, and note the hand marks given to another version."""
        sent, before = self._read("submitted", student), self._read("autograded", student)
        digest = notebooks.digest(sent) if sent else ""
        if "marked" in state:
            replaced = state["marked"][0] != digest
        else:  # marked by nbgrader alone, if at all
            replaced = bool(sent and before and self._answers(sent) != self._answers(before))
        with self.gradebook() as book:
            pending = {g.name: g.needs_manual_grade for g in self._grades(book, student)}
            if before and pending and state.get("marked") == [digest, self.version]:
                return
            if replaced:
                state["carried"] = self._by_hand(book, student)
                best = state.get("best", {})
                state["best"] = {
                    n: max(v, best.get(n, 0)) for n, v in self._worth(book, student).items()
                }
        done = self._run(Autograde, glob.escape(student))
        state["marked"] = [digest, self.version]
        with self.gradebook() as book:
            for grade in self._grades(book, student):
                if not done:  # or an earlier upload's marks would pass for this one's
                    grade.auto_score = None
                if replaced and grade.name in state["carried"]:
                    grade.needs_manual_grade = True
                elif grade.manual_score is not None or grade.name in state.get("carried", []):
                    # nbgrader would ask again for a mark, and drop the flag on extra credit.
                    grade.needs_manual_grade = pending[grade.name]
            book.db.commit()
            worth = self._worth(book, student)
            state["best"] = {n: v for n, v in state.get("best", {}).items() if v > worth.get(n, 0)}

    def review(self, student: str, state: dict[str, Any]) -> list[str]:
        """Return what the instructor should read in a student's work, and flag it in nbgrader."""
        sent, marked = self._read("submitted", student), self._read("autograded", student)
        if not sent or not marked:
            return ["nbgrader could not run the notebook; see uploads/nbgrader.log"]
        notes, master = [], self.masters[self.name]
        with self.gradebook() as book:
            grades = {grade.name: grade for grade in self._grades(book, student)}
            carried = state.get("carried", [])
            if carried:
                left = [n for n in carried if n not in grades or grades[n].needs_manual_grade]
                notes += [f"your mark or comment on {n} is for a replaced upload" for n in left]
                state["carried"] = [name for name in left if name in grades]
            if worse := ", ".join(name.removeprefix("check-") for name in state.get("best", {})):
                notes.append(
                    f"a replaced upload did better at {worse}; "
                    f"it is in uploads/{self.name}/{student}"
                )
            credited = any(grade.extra_credit for grade in grades.values())
            for name, grade in grades.items():
                if grade.score or grade.manual_score is not None:
                    continue
                if why := notebooks.doubt(name, sent, marked, master, state.get("extras", [])):
                    grade.needs_manual_grade = True
                    task = name.removeprefix("check-")
                    notes.append(f"0 for {task} may be undeserved: {why}")
            if credited and notes:
                notes.append("extra credit has been given")
            book.db.commit()
        return notes

    def feedback(self, student: str) -> bool:
        shutil.rmtree(self.notebook("feedback", student).parent, ignore_errors=True)
        return self._run(GenerateFeedback, glob.escape(student))

    def _read(self, step: str, student: str) -> NotebookNode | None:
        try:
            return notebooks.parse(self.notebook(step, student).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def _answers(self, notebook: NotebookNode) -> list[str]:
        """Return the text of the cells that marking leaves as they were sent."""
        master = notebooks.cells(self.masters[self.name])
        fixed = {name for name, cell in master.items() if not cell.metadata.nbgrader.solution}
        return [
            markup.with_pictures(cell.source, cell.get("attachments", {}))
            for cell in notebook.cells
            if notebooks.grade_id(cell) not in fixed and cell.source != MISSING
        ]

    def _grades(self, book: Gradebook, student: str) -> list[Any]:
        try:
            return scores.grades(book.find_submission(self.name, student))
        except MissingEntry:
            return []

    def _worth(self, book: Gradebook, student: str) -> dict[str, float]:
        """Return each check's marks, and the most for a written answer that is not blank."""
        grades = self._grades(book, student)
        ran = any(grade.auto_score is not None for grade in grades)
        return {g.name: g.max_score * ran if g.auto_score is None else g.auto_score for g in grades}

    def _by_hand(self, book: Gradebook, student: str) -> list[str]:
        grades = self._grades(book, student)
        names = {g.name for g in grades if g.manual_score is not None or g.extra_credit}
        comments = grades[0].notebook.comments if grades else []
        return sorted(names | {comment.name for comment in comments if comment.manual_comment})
