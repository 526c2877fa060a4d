"""Print the built site as one PDF, with contents, bookmarks and page numbers.

Jupyter Book's own PDF builders either need LaTeX or fail on these pages. Joining the site's pages
also means that the PDF shows exactly what the site's tests have checked.
"""

import html
import io
import json
import posixpath
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import yaml
from bs4 import BeautifulSoup, Tag
from playwright.sync_api import sync_playwright
from pypdf import PdfReader, PdfWriter

from . import browser
from .contents import PDF, parts
from .running import write_whole

OUTPUT = Path("_build", PDF)
DORMANT_LINK = re.compile(r"<!--pdf (.*?) pdf-->", re.S)  # see _ext/templates/book-pdf.html
SCREEN_ONLY = (
    ".headerlink, .toctree-wrapper, details.hide, .downloads, script, .explore input, .play,"
    " .moved, .index-letters"
)
HEAD = """<!doctype html><html lang="en" data-theme="light">
<meta charset="utf-8"><title>{title}</title>
<link rel="stylesheet" href="{site}/_static/pygments.css">
<link rel="stylesheet" href="{site}/_static/course.css">
<style>{style}</style>
<script>MathJax = {{
  options: {{enableMenu: false, enableAssistiveMml: false, processHtmlClass: "math"}},
  chtml: {{matchFontHeight: false}},
}}</script>
<script defer src="{site}/_static/mathjax/tex-chtml.js"></script>
"""
# Paper cannot scroll, so a formula or a table that is too wide is set smaller.
SHRINK = """() => {
  const boxes = [...document.querySelectorAll("div.math, .pst-scrollable-table-container")];
  const ratios = boxes.map((box) => box.clientWidth / box.scrollWidth);
  boxes.forEach((box, i) => { if (ratios[i] < 1) box.style.zoom = 0.98 * ratios[i]; });
}"""


def anchor(page: str, fragment: str = "") -> str:
    """Return an id that is unique in the whole book."""
    return f"{page.replace('/', '.')}.{fragment}"


def read_article(site: Path, page: str, pages: list[str]) -> Tag:
    """Return a page's content, ready to stand in one document with the others."""
    soup = BeautifulSoup((site / f"{page}.html").read_text(encoding="utf-8"), "html.parser")
    article = soup.select("article.bd-article")[0]
    for element in article.select(SCREEN_ONLY):
        element.extract()
    for fold in article.select("details"):
        fold["open"] = ""
    for element in article.select("[id]"):
        element["id"] = anchor(page, str(element["id"]))
    article["id"] = anchor(page)

    def from_root(path: str) -> str:
        return posixpath.normpath(posixpath.join(posixpath.dirname(page), path))

    for image in article.select("img:not([src^='data:'])"):
        image["src"] = (site / from_root(str(image["src"]))).as_uri()
    for link in article.select("a[href]"):
        url = urlsplit(str(link["href"]))
        target = from_root(url.path).removesuffix(".html") if url.path else page
        if not url.scheme and target in pages:
            link["href"] = "#" + anchor(target, unquote(url.fragment))
        elif not url.scheme:
            link.unwrap()  # a file of the site, which the PDF's reader does not have
    return article


def assemble(root: Path) -> tuple[str, list[Tag]]:
    """Return the whole book as one HTML document, and the headings that its contents list."""
    site = (root / "_build/html").resolve()
    title = html.escape(yaml.safe_load((root / "_config.yml").read_text("utf-8"))["title"])
    book = parts(root)
    pages = [page for _, names in book for page in names]
    style = Path(__file__).with_name("print.css").read_text(encoding="utf-8")
    contents, body = [], []
    headings: list[Tag] = []
    for caption, names in book:
        contents.append(f"<h2>{html.escape(caption)}</h2>" if caption else "")
        for page in names:
            article = read_article(site, page, pages)
            # Each page of the site gets a page style of its own, for its running head.
            name, head = f"page{pages.index(page)}", article.select("h1")[0].get_text()
            article["style"] = f"page: {name}"
            quoted = json.dumps(head, ensure_ascii=False)
            style += f"@page {name} {{ @top-center {{ content: {quoted} }} }}"
            for heading in article.select("h1, h2" if page.startswith("chapters/") else "h1"):
                heading["id"] = target = anchor(page, f"heading{len(headings)}")
                headings.append(heading)
                contents.append(
                    f'<a class="{heading.name}" href="#{target}">'
                    f"<span>{html.escape(heading.get_text())}</span><b>000</b></a>"
                )
            body.append(str(article))
    document = HEAD.format(title=title, site=site.as_uri(), style=style)
    document += f"<header>{title}</header><nav><h1>Contents</h1>{''.join(contents)}</nav>"
    return document + "".join(body), headings


def page_numbers(pdf: bytes) -> dict[str, int]:
    """Return the page, counted from 1, on which each link's target fell."""
    reader = PdfReader(io.BytesIO(pdf))
    index: dict[object, int] = {
        page.indirect_reference: i for i, page in enumerate(reader.pages, 1)
    }
    return {name.lstrip("/"): index[to.page] for name, to in reader.named_destinations.items()}


def build(root: Path) -> Path:
    """Write the PDF of the book whose site is in ``root/_build/html``, and return its path."""
    document, headings = assemble(root)
    source = (root / "_build/print.html").resolve()
    source.write_text(document, encoding="utf-8")
    with sync_playwright() as playwright:
        page = browser.launch(playwright).new_page()
        page.set_default_timeout(600_000)
        page.goto(source.as_uri())
        browser.wait_for_maths(page)
        if unrendered := browser.unrendered_maths(page):
            raise SystemExit(f"These formulas did not render: {unrendered[:10]}")
        page.evaluate(SHRINK)
        # The first printing finds the page numbers. Writing them in moves nothing.
        numbers = page_numbers(page.pdf(prefer_css_page_size=True, print_background=True))
        page.eval_on_selector_all(
            "nav a",
            "(links, at) => links.forEach(a => a.lastChild.textContent = at[a.hash.slice(1)])",
            numbers,
        )
        printed = page.pdf(prefer_css_page_size=True, print_background=True)
    writer = PdfWriter(io.BytesIO(printed), incremental=True)
    chapter = None
    for heading in headings:
        text, index = heading.get_text(), numbers[str(heading["id"])] - 1
        if heading.name == "h1":
            chapter = writer.add_outline_item(title=text, page_number=index, is_open=False)
        else:
            writer.add_outline_item(title=text, page_number=index, parent=chapter)
    writer.write(root / OUTPUT)
    return root / OUTPUT


def publish(pdf: Path, site: Path) -> None:
    """Put the PDF into the site, and link to it from every page until that is next built."""
    shutil.copyfile(pdf, site / PDF)
    for page in site.rglob("*.html"):
        text, links = DORMANT_LINK.subn(r"\1", page.read_text(encoding="utf-8"))
        if links:
            write_whole(page, text)


if __name__ == "__main__":
    written = build(Path.cwd())
    publish(written, Path("_build/html"))
    print(f"Open {written}")
