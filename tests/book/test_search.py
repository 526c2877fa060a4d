"""The search, with the site opened from disk."""

import pytest
from playwright.sync_api import expect

from .visiting import DESKTOP, PHONE, point_at, visit


@pytest.fixture(scope="module")
def page(chromium, site):
    page, faults = visit(chromium, site / "search.html")
    yield page
    assert faults == []


def search(page, query):
    page.locator(".bd-search-container input").fill(query)
    links = page.locator("#search-results a")
    return links.evaluate_all("links => links.map(link => link.getAttribute('href'))")


@pytest.mark.parametrize(
    ("query", "place"),
    [
        ("small gain", "#thm-small-gain"),
        ("bounded real lemma", "#lem-bounded-real"),
        ("H-infinity norm", "#def-hinf-norm"),
        ("Ito", "chapters/01_"),
        ("Frechet", "#index-frechet-derivative"),
        ("Oksendal", "chapters/references.html#oksendal"),
        ("Kantorovich", "chapters/06_"),
        ("hinf_norm", "#hinflib.hinf_norm"),
        ("Chapter 4", "chapters/04_hinf_problem.html"),
        ("problem set 3", "ps03.html"),
    ],
)
def test_a_name_leads_to_its_place(page, query, place):
    assert place in search(page, query)[0]


@pytest.mark.parametrize(
    ("query", "title"),
    [
        ("Theorem 4.1", "Theorem 4.1 ("),
        ("thm. 4.1", "Theorem 4.1 ("),
        ("exercise 12.3", "Exercise 12.3:"),
        ("(4.5)", "Equation (4.5)"),
    ],
)
def test_a_number_leads_to_what_bears_it(page, query, title):
    search(page, query)
    assert page.locator("#search-results a").first.inner_text().startswith(title)


@pytest.mark.parametrize(
    "spellings",
    [
        ("Itô", "ITO", "Ito\u0302", "Itō's"),
        ("Øksendal", "oksendal"),
        ("H∞ control", "H-infinity control", "h infinity control", r"$H_\infty$ control"),
        ("stabilizing gains", "stabilising gain"),
        ("γ", "gamma"),
    ],
    ids=lambda spellings: spellings[1],
)
def test_spelling_does_not_matter(page, spellings):
    first, *others = (search(page, spelling) for spelling in spellings)
    assert first and all(other == first for other in others)


@pytest.mark.parametrize("query", ["Theorem 44.1", "constructor zzz", "(", "[a-", " "])
def test_a_query_may_find_nothing(page, query):
    assert search(page, query) == []
    expect(page.get_by_role("button", name="Show more")).to_be_hidden()


def test_a_query_stays_text(page):
    query = '<img src="absent.png" onerror="absent()"><b>gain</b>'
    search(page, query)
    expect(page.locator("#search-status")).to_contain_text(query)
    assert page.locator(".bd-search-container :is(img, b)").count() == 0


def test_more_results_come_on_request(page):
    first = search(page, "gain")
    point_at(page.get_by_role("button", name="Show more"))
    expect(page.locator("#search-results a")).to_have_count(2 * len(first))


def test_every_result_has_an_anchor_to_arrive_at(page, site):
    places = page.evaluate("PASSAGES.map(passage => [passage.page, passage.anchor])")
    texts = {name: (site / name).read_text("utf-8") for name in {name for name, _ in places}}
    assert [place for place in places if f'id="{place[1]}"' not in texts[place[0]]] == []


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["mouse", "finger"])
def test_a_reader_gets_from_the_front_page_to_a_theorem_and_back(chromium, site, viewport):
    page, faults = visit(chromium, site / "chapters/00_welcome.html", viewport)
    opener = ".search-button-field" if viewport == DESKTOP else ".bd-header-article .search-button"
    point_at(page.locator(f"{opener}:visible").first)
    page.keyboard.type("bounded real lemma\n")
    first = page.locator("#search-results li").first
    expect(first.locator("p")).not_to_be_empty(timeout=60_000)
    first.locator("a").click()
    expect(page.locator("#lem-bounded-real")).to_be_in_viewport(timeout=60_000)
    page.go_back()
    expect(first).to_contain_text("The bounded real lemma")
    assert faults == []
