"""Show the library's docstrings with typeset mathematics, and with links to the chapters."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

from tools.numbering import chapter_number

from . import formulas

CHAPTERS = re.compile(r"(Chapters?\s+\d+[a-z]?(?:(?:,|,?\s+and)\s+\d+[a-z]?\b)*)")
CHAPTER = re.compile(r"((?:Chapters?\s+)?\d+[a-z]?)")


def keep_bars(_app: Sphinx, _what: str, _name: str, _obj: Any, _how: Any, lines: list[str]) -> None:
    """In a docstring |z| is a norm, where reStructuredText would see a substitution."""
    in_example = False
    for i, line in enumerate(lines):
        in_example = bool(line.strip()) and (in_example or line.lstrip().startswith(">>>"))
        if not in_example:
            lines[i] = re.sub(r"(``.*?``)|\|", lambda match: match[1] or r"\|", line)


def enrich(app: Sphinx, _domain: str, _kind: str, description: nodes.Element) -> None:
    for text in list(description.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph) and not _states_a_type(text.parent):
            parts = enumerate(CHAPTERS.split(text.astext()))
            made = [_link(app, part) if i % 2 else _typeset(part) for i, part in parts]
            # By identity, because a Text is a string and equals any other with the same words.
            place = next(i for i, child in enumerate(text.parent.children) if child is text)
            text.parent[place : place + 1] = [node for some in made for node in some]


def _states_a_type(paragraph: nodes.paragraph) -> bool:
    """Sphinx makes its own links of a type, and needs it as one piece of text."""
    field = paragraph.parent.parent
    return isinstance(field, nodes.field) and field[0].astext().split()[0].endswith("type")


def _typeset(text: str) -> list[nodes.Node]:
    made: list[nodes.Node] = []
    for stretch, is_formula in formulas.split(text):
        if is_formula:
            made += [nodes.math(text=formulas.to_tex(part)) for part in formulas.lines(stretch)]
        elif stretch:
            made.append(nodes.Text(stretch))
    return made


def _link(app: Sphinx, mention: str) -> list[nodes.Node]:
    """Link each number in "Chapters 8 and 9b". Sphinx warns of one that names no page."""
    made: list[nodes.Node] = []
    for i, words in enumerate(CHAPTER.split(mention)):
        if i % 2:
            link = addnodes.pending_xref(refdomain="std", reftype="doc", refexplicit=True)
            link.attributes.update(reftarget=f"/{_page(app, words.split()[-1])}", refwarn=True)
            link += nodes.inline(text=words)
            made.append(link)
        elif words:
            made.append(nodes.Text(words))
    return made


def _page(app: Sphinx, name: str) -> str:
    number, letter = (name[:-1], name[-1]) if name[-1].isalpha() else (name, "a")
    pages = sorted(
        page for page in app.env.found_docs if chapter_number(Path(f"{page}.ipynb")) == int(number)
    )
    return dict(zip("abcdefgh", pages, strict=False)).get(letter, f"Chapter {name}")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("object-description-transform", enrich)
    return {"parallel_read_safe": True}
