"""What a reader does on a page, with a mouse and with a finger, and with the site on disk."""

import io
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from tools import browser

from .visiting import DESKTOP, PHONE, point_at, visit

WELCOME, GAME = "chapters/00_welcome.html", "chapters/04_the_game.html"
with_each_pointer = pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["mouse", "finger"])


@pytest.fixture(autouse=True)
def _close_pages(chromium):
    yield
    for context in chromium.contexts:
        context.close()


@with_each_pointer
def test_the_two_folds_that_share_a_line_both_open(chromium, site, viewport):
    page, _ = visit(chromium, site / WELCOME, viewport)
    for words in ("the code", "the imports"):
        fold = page.locator("details.hide", has_text=f"Show {words}").first
        point_at(fold.locator("summary"))
        expect(fold.locator("pre")).to_be_visible()
        point_at(fold.locator("summary"))
        expect(fold.locator("pre")).to_be_hidden()


@with_each_pointer
def test_a_proof_is_still_open_after_back_but_not_on_a_new_visit(chromium, site, viewport):
    page, faults = visit(chromium, site / GAME, viewport)
    outward = "a[href*='.html']"
    proof = page.locator(f"details.proof:has({outward})").first
    point_at(proof.locator("summary"))
    with page.expect_navigation():
        proof.locator(outward).first.click()
    page.go_back()
    browser.wait_for_maths(page)
    expect(proof.locator(outward).first).to_be_in_viewport()
    assert page.locator("article details[open]").count() == 1
    page.goto((site / WELCOME).as_uri())
    page.goto((site / GAME).as_uri())
    assert page.locator("article details[open]").count() == 0
    assert faults == []


def test_a_printed_page_has_its_proofs_and_solutions(chromium, site):
    page, _ = visit(chromium, site / GAME)
    proofs = page.locator(".statement.proof").count()
    assert page.locator("details.proof:not([open])").count() > 0
    printed = "".join(sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf())).pages)
    assert printed.count("∎") == proofs
    last_words = page.locator("details.solution > p").last.evaluate(
        "paragraph => paragraph.textContent.match(/[a-z]+( [a-z]+){3}/)[0]"
    )
    assert last_words.replace(" ", "") in "".join(printed.split())
    assert page.locator("article details[open]").count() == 0


@pytest.mark.parametrize("link", [".btn-download-source-button", ".downloads a.download"])
def test_a_download_is_a_file(chromium, site, link):
    page, faults = visit(chromium, site / "exercises/release/ps03/ps03.html")
    if "btn" in link:
        page.get_by_role("button", name="Download this page").hover()
    with page.expect_download() as saved:
        page.locator(link).first.click()
    source = Path(url2pathname(urlsplit(page.locator(link).first.evaluate("a => a.href")).path))
    assert saved.value.suggested_filename == "ps03.ipynb"
    assert saved.value.path().read_bytes() == source.read_bytes()
    assert faults == []


def test_on_a_phone_a_printed_sentence_wraps_and_a_printed_table_does_not(chromium, site, tmp_path):
    path = tmp_path / "printed.html"
    outputs = ("the learned P is 10% off " * 4, "window     0.2     0.6     " * 4)
    path.write_text(
        f'<link rel="stylesheet" href="{site.as_uri()}/_static/course.css">'
        f'<script src="{site.as_uri()}/_static/overflow.js"></script>'
        '<article class="bd-article"><div class="cell_output">'
        + "".join(f'<pre style="overflow: auto">{output}</pre>' for output in outputs)
    )
    page, _ = visit(chromium, path, PHONE)
    is_cut = "boxes => boxes.map(box => box.scrollWidth > box.clientWidth)"
    assert page.locator("pre").evaluate_all(is_cut) == [False, True]
    assert page.locator(".scrolls").all_inner_texts() == [outputs[1]]


def test_the_reference_typesets_its_formulas_and_links_to_the_chapters(chromium, site):
    page, _ = visit(chromium, site / "docs/reference.html")
    entry = page.locator("[id='hinflib.learn'] + dd")
    assert entry.locator("mjx-container").count() > 0
    prose = page.locator("dl.py p").evaluate_all(
        """paragraphs => paragraphs.flatMap(paragraph => [...paragraph.childNodes])
          .map(node => node.nodeValue ?? "").join(" ")"""
    )
    assert "ᵀ" not in prose and "Chapter" not in prose
    with page.expect_navigation(url="**/chapters/08_*"):
        point_at(entry.get_by_role("link", name="Chapters 8").first)
