"""Steps for nbgrader's autograder, so that one bad cell costs only its own marks."""

import copy
import re
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbgrader import utils
from nbgrader.api import Gradebook
from nbgrader.coursedir import CourseDirectory
from nbgrader.preprocessors import AssignLatePenalties, Execute, NbGraderPreprocessor

from . import markup, sandbox
from .notebooks import grade_id
from .record import Record

INSTALLING = 5  # a cell that installs a package gets this many times as long
EXPERIMENT = 5  # and so does an experiment, which may give a slow answer far more work than a check
MISSING = "*This cell was not in the submission. The answer may be in another.*"


class RestoreCells(NbGraderPreprocessor):
    """Put back the master's checks and given code, whether edited, retagged or deleted.

    nbgrader by itself restores only a cell's text. It would give full marks to a check tagged
    ``skip-execution``, and refuse a submission whose metadata had been changed.
    """

    def preprocess(self, nb: NotebookNode, resources: Any) -> tuple[NotebookNode, Any]:
        course, names = CourseDirectory(config=self.config), resources["nbgrader"]
        folder = Path(course.format_path(course.source_directory, ".", names["assignment"]))
        master = nbformat.read(folder / f"{names['notebook']}.ipynb", as_version=4)
        originals = {grade_id(cell): cell for cell in master.cells if grade_id(cell)}

        # Of a cell and its copies, the last counts. All others become ordinary cells.
        places = {grade_id(cell): index for index, cell in enumerate(nb.cells)}
        for index, cell in enumerate(nb.cells):
            cell.metadata.pop("nbgrader", None)
            cell.id = f"sent-{index}"  # Colab writes none, and a pasted cell may repeat one
            if cell.cell_type == "markdown":
                cell.source = markup.with_pictures(cell.source, cell.pop("attachments", {}))

        missing = []
        following = len(nb.cells)
        for name, original in reversed(originals.items()):
            cell = copy.deepcopy(original)
            cell.id = name[:64]  # the format's limit
            if name in places:
                following = places[name]
                if utils.is_solution(cell):
                    cell.source = nb.cells[following].source
                nb.cells[following] = cell
            elif not utils.is_solution(cell):
                missing.append((following, cell))
            elif utils.is_grade(cell):  # a written answer needs a cell to carry its mark
                cell.source = MISSING
                missing.append((following, cell))
        for index, cell in sorted(missing, key=lambda pair: -pair[0]):
            nb.cells.insert(index, cell)
        nb.nbformat_minor = master.nbformat_minor
        return nbformat.validator.normalize(nb)[1], resources


class KeepLatePenalty(AssignLatePenalties):
    """Put back a penalty that was given by hand, which nbgrader clears as it marks."""

    def preprocess(self, nb: NotebookNode, resources: Any) -> tuple[NotebookNode, Any]:
        course, names = CourseDirectory(config=self.config), resources["nbgrader"]
        student, name = names["student"], names["assignment"]
        with Gradebook(names["db_url"], course.course_id) as book:
            work = book.find_submission_notebook(names["notebook"], name, student)
            # Without the time of submission, a penalty cannot have been nbgrader's own.
            scripted = None if work.assignment.timestamp else work.late_submission_penalty
            penalty = Record(Path(course.root)).of(student, name).get("penalty")
            book.db.commit()
            nb, resources = super().preprocess(nb, resources)
            if (by_hand := penalty if scripted is None else scripted) is not None:
                book.db.refresh(work)
                work.late_submission_penalty = by_hand
                book.db.commit()
        return nb, resources


class ExecuteAndRecover(Execute):
    """When a cell hangs or kills the kernel, fail that cell and go on in a new kernel.

    An interrupt would not do: a loop can catch it, and compiled code does not see it. Each
    notebook has a throwaway Python of its own, which is where its ``pip install`` goes.
    """

    def preprocess(self, nb: NotebookNode, resources: Any = None, km: Any = None) -> Any:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            self._python, self._variables = sandbox.create(Path(folder))
            return self._run(nb, resources)

    def create_kernel_manager(self) -> Any:
        manager: Any = super().create_kernel_manager()
        launch = ["-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=ERROR"]
        manager.kernel_spec.argv = [self._python, *launch]
        manager.kernel_spec.env = self._variables
        return manager

    def _run(self, nb: NotebookNode, resources: Any) -> Any:
        self.interrupt_on_timeout, self.shutdown_kernel = False, "immediate"
        self._finished: set[int] = set()  # not run again after a restart
        self._patient = True  # until a cell runs out of time, so an endless loop waits long once
        for _ in nb.cells:  # each restart finishes one more cell
            try:
                return super().preprocess(nb, resources)
            except CellTimeoutError:
                self._give_up(nb, f"This cell ran out of time. {self._why_late(nb)}")
                self._patient = False
            except DeadKernelError:
                self._give_up(nb, "Python crashed or quit while this cell was running.")
        return nb, resources

    def preprocess_cell(self, cell: NotebookNode, resources: Any, index: int) -> Any:
        if index not in self._finished:
            self._running = index
            usual: Any = self.timeout  # type: ignore[has-type]
            if usual and re.search(r"\bpip3?\W+install\b", cell.source):
                self.timeout = INSTALLING * usual
            elif usual and self._patient and self._finished and not grade_id(cell):
                self.timeout = EXPERIMENT * usual
            try:
                super().preprocess_cell(cell, resources, index)
            finally:
                self.timeout = usual
            if utils.is_grade(cell):
                self._finished.add(index)
        return cell, resources

    def on_cell_executed(self, **kwargs: Any) -> None:
        # After exit() the kernel replies first and stops later, so the next cell would be blamed.
        payload = kwargs["execute_reply"]["content"].get("payload", [])
        if any(item.get("source") == "ask_exit" for item in payload):
            raise DeadKernelError("exit() was called")
        super().on_cell_executed(**kwargs)

    def _why_late(self, nb: NotebookNode) -> str:
        cell = nb.cells[self._running]
        if not utils.is_grade(cell):
            return "It carries no marks. If it uses answers that passed their checks, one is slow."
        if any("Passed: " in output.get("text", "") for output in cell.outputs):
            return "The answer was right on the cases that it finished, but too slow for the rest."
        return "The answer is very slow, or has a loop that never ends."

    def _give_up(self, nb: NotebookNode, message: str) -> None:
        error = nbformat.v4.new_output("error", ename="Stopped", evalue="", traceback=[message])
        nb.cells[self._running].outputs = [error]
        self._finished.add(self._running)
