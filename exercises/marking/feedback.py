"""Write a student's feedback page: a summary of the marks, then the notebook as it ran."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from nbconvert.exporters import Exporter
from nbformat import NotebookNode
from nbgrader.api import Gradebook
from nbgrader.coursedir import CourseDirectory
from pygments import highlight  # type: ignore[import-untyped]
from pygments.formatters import HtmlFormatter  # type: ignore[import-untyped]
from pygments.lexers import PythonLexer  # type: ignore[import-untyped]

from . import markup, scores
from .notebooks import grade_id
from .redaction import PICTURES, redact


class FeedbackPage(Exporter):
    """Take the place of nbgrader's page, which shows tracebacks whole and runs students' HTML."""

    def _file_extension_default(self) -> str:
        return ".html"

    def from_notebook_node(
        self, nb: NotebookNode, resources: Any = None, **kwargs: Any
    ) -> tuple[Any, Any]:
        nb, resources = super().from_notebook_node(nb, resources, **kwargs)
        course, names = CourseDirectory(config=self.config), resources["nbgrader"]
        resources["output_extension"] = self.file_extension
        with Gradebook(names["db_url"], course.course_id) as book:
            work = book.find_submission_notebook(
                names["notebook"], names["assignment"], names["student"]
            )
            return page(nb, work, Path(course.root)), resources


def page(notebook: NotebookNode, work: Any, course: Path) -> str:
    """Return the page for a notebook that has run, and its ``work`` in the gradebook."""
    redact(notebook, course)
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters |= {"markdown": markup.from_markdown, "python": _python, "output": _output}
    pages.filters |= {"grade_id": grade_id, "marks": lambda marks: round(float(marks), 2)}
    return pages.from_string(Path(__file__).with_suffix(".html.j2").read_text("utf-8")).render(
        name=work.name,
        cells=notebook.cells,
        score=scores.total(work),
        max_score=work.max_score,
        penalty=work.late_submission_penalty,
        # nbgrader keeps extra credit on some cell, but it is no mark for that cell's task.
        extra_credit=work.score - sum(map(_earned, work.grades)),
        grades={grade.name: (_earned(grade), grade.max_score) for grade in work.grades},
        unread={g.name for g in work.grades if g.auto_score is None and g.manual_score is None},
        comments={comment.name: comment.comment for comment in work.comments},
        colours=Markup(HtmlFormatter().get_style_defs(".highlight")),
    )


def _earned(grade: Any) -> float:
    return (grade.auto_score or 0) if grade.manual_score is None else grade.manual_score


def _python(source: str) -> Markup:
    return Markup(highlight(source, PythonLexer(), HtmlFormatter()))


def _output(output: NotebookNode) -> Markup:
    """Return the best form of an output that needs no script."""
    data = dict(output.get("data", {}))
    if "image/svg+xml" in data:
        data["image/svg+xml"] = base64.b64encode(data["image/svg+xml"].encode()).decode()
    for form in (*PICTURES, "image/svg+xml"):
        if form in data:
            return Markup('<img alt="A figure" src="data:{};base64,{}">').format(form, data[form])
    if "text/html" in data:
        unseen = r"(?is)<(script|style)\b.*?(?:</\1>|\Z)"
        return markup.from_html(re.sub(unseen, "", data["text/html"]))
    if prose := data.get("text/markdown") or data.get("text/latex"):
        return markup.from_markdown(prose)
    text = output.get("text") or data.get("text/plain") or "\n".join(output.get("traceback", []))
    return Markup('<pre class="{}">{}</pre>').format(output.output_type, text)
