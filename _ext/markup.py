"""Render on the site what the notebooks write for JupyterLab: statements, proofs and solutions.

The numbers are already in the source (see tools/numbering.py), so nothing here counts.
"""

import re
from typing import Any

import nbformat
from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.domains import Domain
from sphinx.transforms import SphinxTransform
from sphinx.util.docutils import SphinxDirective
from sphinx.writers.html5 import HTML5Translator

from tools.notebooks import FRONT_MATTER
from tools.numbering import LINK, STATEMENTS, outside_code


class fold(nodes.General, nodes.Element):
    """A <details> element, whose first child is its summary."""


class summary(nodes.General, nodes.TextElement):
    """The line of a fold that is always visible."""


class Statement(SphinxDirective):
    """A theorem, a proof or one of their kin, with the options that jupyterlab-myst reads."""

    has_content = True
    optional_arguments = 1
    final_argument_whitespace = True
    option_spec = {
        "label": directives.unchanged_required,
        "class": directives.class_option,
        "enumerator": directives.unchanged_required,
        "enumerated": directives.unchanged,
    }

    def run(self) -> list[nodes.Node]:
        kind = self.name.removeprefix("prf:")
        name = f"{kind.title()} {self.options.get('enumerator', '')}".strip()
        title: list[nodes.Node] = [nodes.strong(text=name)]
        if self.arguments:
            title += self.state.inline_text(f"({self.arguments[0]})", self.lineno)[0]
            title.insert(1, nodes.Text(" "))
        box: nodes.Element
        if "dropdown" in self.options.get("class", []):
            box = fold("", summary("", "", *title))
        else:
            box = nodes.container("", nodes.paragraph("", "", *title, classes=["statement-title"]))
        box["classes"] += ["statement", kind]
        self.set_source_info(box)
        if "label" in self.options:
            box["names"].append(nodes.fully_normalize_name(self.options["label"]))
            self.state.document.note_explicit_target(box)
        elif "enumerator" in self.options:  # the search and the index need somewhere to lead
            box["ids"].append(nodes.make_id(name))
        self.state.nested_parse(self.content, self.content_offset, box)
        return [box]


class Statements(Domain):
    """Sphinx reads the "prf" of "prf:theorem" as the name of a domain."""

    name = "prf"
    directives = dict.fromkeys((*STATEMENTS, "proof"), Statement)

    def resolve_any_xref(self, *_arguments: Any, **_options: Any) -> list[Any]:
        return []  # a statement's label is an ordinary one


class FoldSolutions(SphinxTransform):
    """Turn each section headed "Solution" into a fold, code cells and all."""

    default_priority = 400

    def apply(self, **_options: Any) -> None:
        for section in list(self.document.findall(nodes.section)):
            title = section[0].astext()
            if re.match(r"Exercise \d", title):
                section["classes"].append("exercise")
            elif title == "Solution" and "exercise" in section.parent["classes"]:
                body = section.children[1:]
                # A label for the next exercise is parsed as the last child of this solution.
                labels = [body.pop()] if body and isinstance(body[-1], nodes.target) else []
                box = fold("", summary("", "", nodes.strong(text=title)), *body)
                box["classes"] += ["statement", "solution"]
                section.parent.replace(section, [box, *labels])


class KeepTags(SphinxTransform):
    """Stop Sphinx wrapping a formula of several lines in "split", which allows no number."""

    default_priority = 400

    def apply(self, **_options: Any) -> None:
        for formula in list(self.document.findall(nodes.math_block)):
            if r"\tag{" in formula.astext():
                formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]
                formula["nowrap"] = True


def site_link(match: re.Match[str]) -> str:
    words, file, label = match.groups()
    if label and file and file.endswith("references.md"):
        return f"{{cite:{'t' if words.endswith(')') else 'alp'}}}`{label}`"
    if label and file and file.endswith(".ipynb"):
        return f"[{words}](#{label})"  # Sphinx finds a label on any page
    return match[0]


def adapt_source(app: Sphinx, docname: str, source: list[str]) -> None:
    def adapt(text: str) -> str:
        return outside_code(text.removeprefix(FRONT_MATTER), lambda t: LINK.sub(site_link, t))

    if str(app.env.doc2path(docname)).endswith(".ipynb"):
        notebook = nbformat.reads(source[0], as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = adapt(cell.source)
        source[0] = nbformat.writes(notebook)
    else:
        source[0] = adapt(source[0])


def html_element(tag: str) -> tuple[Any, Any]:
    def visit(writer: HTML5Translator, node: nodes.Element) -> None:
        writer.body.append(writer.starttag(node, tag, ""))

    def depart(writer: HTML5Translator, _node: nodes.Element) -> None:
        writer.body.append(f"</{tag}>\n")

    return visit, depart


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_domain(Statements)
    app.add_node(fold, html=html_element("details"))
    app.add_node(summary, html=html_element("summary"))
    app.add_transform(FoldSolutions)
    app.add_transform(KeepTags)
    app.connect("source-read", adapt_source)
    return {"parallel_read_safe": True}
