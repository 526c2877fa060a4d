"""The PDF that `make pdf` wrote."""

import re
import unicodedata

import pytest
from bs4 import BeautifulSoup
from pypdf import PdfReader

from tools.contents import pages
from tools.pdf import OUTPUT

from .sample import ROOT

pytestmark = pytest.mark.release


def squeeze(text):
    return "".join(unicodedata.normalize("NFKC", text).split())


@pytest.fixture(scope="module")
def pdf():
    return PdfReader(ROOT / OUTPUT)


@pytest.fixture(scope="module")
def texts(pdf):
    return [page.extract_text() for page in pdf.pages]


@pytest.fixture(scope="module")
def articles(site):
    files = [site / f"{name}.html" for name in pages(ROOT)]
    return [BeautifulSoup(file.read_text("utf-8"), "html.parser").article for file in files]


def test_the_contents_give_the_page_on_which_each_chapter_starts(pdf, texts, articles):
    marks = [mark for mark in pdf.outline if not isinstance(mark, list)]
    assert [mark.title for mark in marks] == [a.h1.text.removesuffix("#") for a in articles]
    starts = [pdf.get_destination_page_number(mark) for mark in marks]
    assert starts == sorted(set(starts))
    contents = squeeze("".join(texts[: starts[0]]))
    for mark, start in zip(marks, starts, strict=True):
        assert squeeze(f"{mark.title}{start + 1}") in contents
        assert squeeze(mark.title) in squeeze(texts[start])
        assert str(start + 1) in texts[start], "the page does not show its number"


def test_the_site_links_to_this_pdf(site):
    path = site / f"{pages(ROOT)[0]}.html"
    link = BeautifulSoup(path.read_text("utf-8"), "html.parser").select_one("a.book-pdf")
    assert (path.parent / link["href"]).read_bytes() == (ROOT / OUTPUT).read_bytes()


def test_the_maths_is_typeset(texts, articles):
    text = squeeze("".join(texts))
    assert not re.findall(r"\\(?:tag|frac|begin)\{", text)
    formulas = "".join(formula.text for a in articles for formula in a.select("div.math"))
    numbers = re.findall(r"\\tag\{(.*?)\}", formulas)
    assert numbers and [number for number in numbers if f"({number})" not in text] == []


def test_every_figure_and_solution_is_printed(pdf, texts, articles):
    figures = sum(len(article.select("img")) for article in articles)
    assert sum(len(page.images) for page in pdf.pages) >= figures > 0
    solutions = sum(len(article.select("details.solution")) for article in articles)
    assert len(re.findall(r"^Solution$", "\n".join(texts), re.M)) >= solutions > 0
