"""Notebooks for Colab, which opens them only from GitHub, and reads Markdown but not MyST."""

import re

from nbformat import NotebookNode
from nbgrader.utils import compute_checksum

from .notebooks import COLLAPSED, FRONT_MATTER
from .numbering import outside_code

BRANCH = "colab-notebooks"  # .github/workflows/pages.yml pushes them there
BOX = re.compile(r"^(:{3,})\{([\w:]+)\} *(.*)\n((?::\w+:.*\n)*)((?s:.*?))^\1 *$", re.M)
TARGET = re.compile(r"^ *\([\w-]+\)=\n", re.M)


def link(repository: str, page: str) -> str:
    """Return the address that opens a page in Colab."""
    return f"https://colab.research.google.com/github/{repository}/blob/{BRANCH}/{page}.ipynb"


def adapt(notebook: NotebookNode) -> None:
    """Write statements as plain Markdown, and fold code and solutions in Colab's own way."""
    folded = []
    for cell in notebook.cells:
        if "id" in cell:
            cell.metadata.id = cell.id
        if cell.metadata.get(COLLAPSED):
            folded.append(cell.metadata.get("id"))
        if "nbgrader" in cell.metadata and cell.cell_type == "markdown":
            continue  # nbgrader compares its text
        if cell.cell_type == "markdown":
            cell.source = outside_code(cell.source.removeprefix(FRONT_MATTER), _plain)
        elif cell.metadata.get("jupyter", {}).get("source_hidden"):
            _fold(cell)
    notebook.metadata.colab = {"collapsed_sections": folded}


def _fold(cell: NotebookNode) -> None:
    """Make a cell a form. Colab shows only its title, for which an opening comment serves."""
    cell.metadata.cellView = "form"
    code = cell.source.removeprefix("# ")
    cell.source = f"#@title {code}" if code != cell.source else f"#@title Code\n{code}"
    if "checksum" in cell.metadata.get("nbgrader", {}):
        cell.metadata.nbgrader.checksum = compute_checksum(cell)


def _plain(text: str) -> str:
    return BOX.sub(_box, TARGET.sub("\n", text))


def _box(match: re.Match[str]) -> str:
    _, kind, title, lines, body = match.groups()
    options = dict(re.findall(r":(\w+): *(.*)", lines))
    name = f"{kind.removeprefix('prf:').title()} {options.get('enumerator', '')}".strip()
    heading = title if kind == "admonition" else f"{name} ({title})" if title else name
    body = _plain(body).strip()
    if "dropdown" in options.get("class", ""):
        return f"<details><summary><b>{heading}</b></summary>\n\n{body}\n\n</details>\n"
    return f"\n***\n\n**{heading}**\n\n{body}\n\n***\n"
