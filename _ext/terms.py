"""The index of terms, made of the chapters' bold terms and the titles of their statements."""

import re
import unicodedata
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode

from tools.running import is_chapter

from .wording import plain_text, statement_names

MOST_WORDS = 5  # a longer bold phrase is a stress, and not a term


class Mention(NamedTuple):
    """A term, and the place that introduces it."""

    term: str
    page: str
    anchor: str
    place: str


class term_index(nodes.General, nodes.Element):
    """Where the index goes, once every page has been read."""


class TermIndex(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        self.env.metadata[self.env.docname]["has_index"] = True
        return [term_index()]


def note_terms(app: Sphinx, document: nodes.document) -> None:
    """Keep a page's terms with its metadata, which Sphinx drops when it reads the page again."""
    page = app.env.docname
    if not is_chapter(Path(app.env.doc2path(page))):
        return
    mentions: dict[str, Mention] = {}
    for box in document.findall(_is_statement):
        _, names = statement_names(plain_text(box[0]))
        if names and box["ids"] and not names[0].startswith(("What ", "When ", "Why ", "How ")):
            mentions.setdefault(_key(names[0]), Mention(names[0], page, box["ids"][0], _place(box)))
    for bold in document.findall(nodes.strong):
        term = plain_text(bold)
        if _is_term(bold, term) and _key(term) not in mentions:
            anchor = f"index-{_key(term).replace(' ', '-')}"
            bold["ids"].append(anchor)
            mentions[_key(term)] = Mention(term, page, anchor, _place(bold))
    app.env.metadata[page]["terms"] = list(mentions.values())


def _is_statement(node: nodes.Node) -> bool:
    return isinstance(node, nodes.Element) and "statement" in node["classes"]


def _is_term(bold: nodes.strong, words: str) -> bool:
    """Bold also marks a box's title, a step of an algorithm, and a sentence that leads a list."""
    for holder in _ancestors(bold):
        if {"statement-title", "algorithm", "solution"} & set(holder["classes"]):
            return False
    is_phrase = len(words.split()) <= MOST_WORDS and not words.endswith((".", ":", "?", "!"))
    return is_phrase and isinstance(bold.parent, nodes.paragraph) and bool(_key(words))


def _ancestors(node: nodes.Element) -> list[nodes.Element]:
    return [node.parent, *_ancestors(node.parent)] if node.parent is not None else []


def _place(node: nodes.Element) -> str:
    """Return "Definition 2.1", or else the chapter and the section's title."""
    holders = [node, *_ancestors(node)]
    if box := next(filter(_is_statement, holders), None):
        number, _ = statement_names(plain_text(box[0]))
        if number[-1].isdigit():
            return number
    titles = [plain_text(holder[0]) for holder in holders if isinstance(holder, nodes.section)]
    chapter = re.match(r"\d+[a-z]?(?=\. )", titles[-1])
    page = f"Chapter {chapter[0]}" if chapter else titles[-1]
    return f"{page}, {titles[0]}" if len(titles) > 1 else page


def _key(term: str) -> str:
    """Return what a term is sorted and merged by: no article, case, accents or hyphens."""
    term = re.sub(r"^(the|an?) ", "", term.casefold())
    letters = re.sub(r"[\u0300-\u036f'’]", "", unicodedata.normalize("NFKD", term))
    return " ".join(re.findall(r"\w+", letters.replace("∞", " infinity ")))


def pages_with_an_index(_app: Sphinx, env: BuildEnvironment) -> list[str]:
    """They are written again in every build, since any chapter may have changed them."""
    return [page for page, metadata in env.metadata.items() if metadata.get("has_index")]


def write_index(app: Sphinx, document: nodes.document, page: str) -> None:
    for placeholder in list(document.findall(term_index)):
        mentions = [m for metadata in app.env.metadata.values() for m in metadata.get("terms", [])]
        mentions.sort(key=lambda mention: (_key(mention.term), mention.page))
        letters = nodes.paragraph(classes=["index-letters"])
        index = nodes.container("", letters, classes=["term-index"])
        for letter, group in groupby(mentions, _initial):
            anchor = f"index-{nodes.make_id(letter) or ord(letter[0])}"
            letters += [nodes.reference(text=letter, refid=anchor), nodes.Text(" ")]
            entries = groupby(group, lambda mention: _key(mention.term))
            items = [_entry(app, page, list(same)) for _, same in entries]
            index += [nodes.rubric(text=letter, ids=[anchor]), nodes.bullet_list("", *items)]
        placeholder.replace_self(index)


def _initial(mention: Mention) -> str:
    first = _key(mention.term)[0]
    return "0–9" if first.isdigit() else first.upper()


def _entry(app: Sphinx, page: str, mentions: list[Mention]) -> nodes.list_item:
    # Only a title or a sentence's start gives a capital to a word that elsewhere has none.
    line = nodes.paragraph("", "", nodes.strong(text=max(mention.term for mention in mentions)))
    for i, mention in enumerate(mentions):
        words = nodes.Text(mention.place)
        line += nodes.Text("; " if i else ": ")
        line += make_refnode(app.builder, page, mention.page, mention.anchor, words)
    return nodes.list_item("", line)


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("term-index", TermIndex)
    app.connect("doctree-read", note_terms)
    app.connect("env-updated", pages_with_an_index)
    app.connect("doctree-resolved", write_index)
    return {"parallel_read_safe": True}
