"""Cut the built pages into the passages that search.js looks through.

Sphinx's own search knows whole pages, minds accents, and must fetch a page to quote it. The
passages are written as a script, which a site opened from disk may load, as it may not load JSON.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bs4 import BeautifulSoup, Tag
from sphinx.application import Sphinx

from tools.addresses import read_page
from tools.contents import pages
from tools.running import write_whole

from .wording import from_tex, statement_names

PASSAGES = "passages.js"
UNREAD = (
    "script, .headerlink, .toctree-wrapper, .moved, .downloads, .term-index, details.hide,"
    " .cell_output, .citation > .label"
)


class Passage(NamedTuple):
    """What one result leads to. A query that is one of its ``names`` asks for it outright.

    A ``solution`` is searched but never quoted, so that no result gives an answer away.
    """

    kind: str
    anchor: str
    title: str
    names: list[str]
    text: str
    solution: str = ""


def passages(article: Tag) -> Iterator[Passage]:
    """Yield a page's passages. Each is taken out of the page, so that no other repeats it."""
    for element in article.select(UNREAD):
        element.extract()
    yield from _equations(article)
    for formula in article.select(".math"):
        formula.string = from_tex(formula.text[2:-2]) if formula.name == "span" else " … "
    for term in article.select("strong[id]"):
        if term.parent is not None:
            yield Passage(
                "term", str(term["id"]), _words(term), [_words(term)], _words(term.parent)
            )
    for box in article.select(".statement[id]:not(.proof, .solution, .solution *)"):
        title = _words(box.extract().select(".statement-title, summary")[0].extract())
        number, names = statement_names(title)
        kind = "definition" if "definition" in box["class"] else "statement"
        yield Passage(kind, str(box["id"]), title, [number, *names], _words(box))
    for signature in reversed(article.select("dl.py > dt[id]")):
        name, entry = str(signature["id"]), signature.find_next_siblings("dd")[0]
        signature.extract()
        yield Passage("code", name, name, [name, name.rpartition(".")[2]], _words(entry.extract()))
    for work in article.select(".citation[id]"):
        text = _words(work.extract())
        yield Passage("work", str(work["id"]), text, [], "")
    for section in reversed(article.select("section[id]")):
        yield _section(section.extract())


def _words(element: Tag) -> str:
    return " ".join(element.text.split())


def _equations(article: Tag) -> Iterator[Passage]:
    for formula in article.select("div.math[id]"):
        if tag := re.search(r"\\tag\{(.*?)\}", formula.text):
            title = f"Equation ({tag[1]})"
            yield Passage("equation", str(formula["id"]), title, [title], "")


def _section(section: Tag) -> Passage:
    heading = section.select("h1, h2, h3, h4, h5, h6")[0].extract()
    title = _words(heading)
    if chapter := re.fullmatch(r"(\d+)([a-z]?)\. (.*)", title):
        number, letter, name = chapter.groups()
        names = [name, f"Chapter {number}{letter}", *[f"Chapter {number}"] * (letter == "a")]
    else:
        names = title.split(": ", 1)  # "Exercise 4.1: The best scalar gain"
    kind = "page" if heading.name == "h1" else "section"
    solution = " ".join(_words(fold.extract()) for fold in section.select(".solution"))
    return Passage(kind, str(section["id"]), title, names, _words(section), solution)


def write_passages(app: Sphinx, error: Exception | None) -> None:
    if error is not None or app.builder.name != "html":
        return
    site, found = Path(app.outdir), []
    for page in pages(Path(app.srcdir)):
        article = BeautifulSoup(read_page(site, page), "html.parser").select("article.bd-article")
        own = list(passages(article[0]))
        within = {"page": f"{page}.html", "pageTitle": own[-1].title}
        found += [within | passage._asdict() for passage in own]
    write_whole(site / PASSAGES, f"const PASSAGES = {json.dumps(found, ensure_ascii=False)};\n")


def replace_search(app: Sphinx) -> None:
    """Without its index Sphinx writes no search page, so ours is an extra page."""
    app.builder.search = False  # type: ignore[attr-defined]
    app.config.html_additional_pages["search"] = "search.html"
    app.config.html_context["passages"] = PASSAGES


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("builder-inited", replace_search)
    app.connect("build-finished", write_passages)
    return {"parallel_read_safe": True}
