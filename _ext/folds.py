"""What folds away besides proofs and exercises: imports, and practice."""

import re
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

from tools.running import code_cells

IMPORTS = "# Imports"
SKETCH = re.compile(r"""(#.*\n)*plots\.sketch\(["'][\w-]+["']\)\s*""")


def quieten(app: Sphinx, docname: str, source: list[str]) -> None:
    """Name the fold of the imports, and give a drawing none: its one line teaches nothing."""
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = nbformat.reads(source[0], as_version=4)
    for cell in code_cells(notebook):
        if "hide-input" not in cell.metadata.get("tags", []):
            continue
        if cell.source.startswith(IMPORTS):
            cell.metadata.tags.append("imports")
            cell.metadata.mystnb = {
                "code_prompt_show": "Show the imports",
                "code_prompt_hide": "Hide the imports",
            }
        elif SKETCH.fullmatch(cell.source):
            cell.metadata.tags = ["remove-input"]
    source[0] = nbformat.writes(notebook)


class MarkPractice(SphinxTransform):
    """Treat a section headed "Practice: ..." as an exercise, though it has no number."""

    default_priority = 399  # just before the solutions of exercises are folded

    def apply(self, **_options: Any) -> None:
        for section in self.document.findall(nodes.section):
            if section[0].astext().startswith("Practice:"):
                section["classes"].append("exercise")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("source-read", quieten)
    app.add_transform(MarkPractice)
    return {"parallel_read_safe": True}
