"""nbgrader reads this file when it is run from this folder."""

import sys
from pathlib import Path

c = get_config()  # type: ignore[name-defined]  # noqa: F821
here = str(Path(__file__).resolve().parent)
if here not in sys.path:
    sys.path.append(here)  # for the package marking

c.CourseDirectory.root = here
c.CourseDirectory.course_id = "hinf"
c.CourseDirectory.ignore = [".*", "*.pyc", "__pycache__", "feedback"]

c.ClearSolutions.code_stub = {
    "python": '# YOUR CODE HERE\nraise NotImplementedError("not answered yet")'
}
c.ClearSolutions.text_stub = "*Replace this line with your answer.*"

c.Execute.timeout = 60  # seconds for one cell
c.Execute.startup_timeout = 300
c.Execute.iopub_timeout = 60

c.Autograde.sanitize_preprocessors = [
    "marking.RestoreCells",
    "nbgrader.preprocessors.ClearOutput",
    "nbgrader.preprocessors.OverwriteKernelspec",
    "nbgrader.preprocessors.OverwriteCells",
    "nbgrader.preprocessors.CheckCellMetadata",
]
c.Autograde.autograde_preprocessors = [
    "marking.ExecuteAndRecover",
    "nbgrader.preprocessors.LimitOutput",
    "nbgrader.preprocessors.SaveAutoGrades",
    "marking.KeepLatePenalty",
    "nbgrader.preprocessors.CheckCellMetadata",
]
c.GenerateFeedback.preprocessors = []
c.GenerateFeedback.exporter_class = "marking.feedback.FeedbackPage"
c.ExportApp.plugin_class = "marking.marks.Export"
