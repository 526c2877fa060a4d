"""Building a sample book with the course's settings."""

import contextlib
import functools
import os
import shutil
import subprocess
import sysconfig
import threading
import venv
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urldefrag
from urllib.request import urlopen

import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from tools import addresses, browser, notebooks, pdf
from tools.running import code_cells

from .sample import ROOT, build, edit, write_book
from .test_figures import colour
from .test_pack import links

SET = "exercises/release/ps01/ps01"


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    """A folder for a book, and the local address at which its site is served."""
    root = tmp_path_factory.mktemp("book")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=root / "_build")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield root, f"http://127.0.0.1:{server.server_port}/html"
        server.shutdown()


@pytest.fixture(scope="module")
def built(hosted):
    root, address = hosted
    write_book(root, repository="https://github.com/owner/name")
    with contextlib.chdir(root):
        notebooks.main(["--no-run"])
    status, log = build(root, SITE_URL=f"{address}/", COLAB_REPOSITORY="owner/name")
    assert status == 0, log
    assert "ran chapters/03_decay" in log
    return root


@pytest.fixture
def copy(built, tmp_path):
    shutil.copytree(built, tmp_path / "book", ignore=shutil.ignore_patterns("html", ".doctrees"))
    return tmp_path / "book"


def read(root, page):
    return BeautifulSoup((root / f"_build/html/{page}.html").read_text("utf-8"), "html.parser")


def test_statements_citations_and_links_read_as_in_the_notebook(built):
    decay = read(built, "chapters/03_decay").article
    assert decay.select_one("#thm-decay .statement-title").text == "Theorem 3.1 (It decays)"
    assert "See Itô (2001), and others (A et al., 2003)." in decay.text
    link = read(built, "chapters/00_start").article.select_one("p a")
    assert (link.text, link["href"]) == ("Theorem 3.1", "03_decay.html#thm-decay")


def test_a_solution_folds_with_its_code_and_nothing_more(built):
    solution = read(built, "chapters/03_decay").select_one("details.solution:not([open])")
    assert "Take logarithms" in solution.text and "0.693" in solution.text
    assert "The end" not in solution.text


def test_a_problem_set_is_not_run_and_comes_with_its_data(built):
    archive, notebook, data, _ = (a["href"] for a in read(built, SET).select(".downloads a"))
    folder = built / "_build/html/exercises/release/ps01"
    assert (folder / data).read_text() == "t,x1\n0,1\n"
    button = built / f"_build/html/_sources/{SET}.ipynb"
    assert (folder / notebook).read_bytes() == button.read_bytes()
    names = zipfile.ZipFile(folder / archive).namelist()
    assert [Path(name).name for name in names if "/ps01/" in name] == ["log.csv", "ps01.ipynb"]


@pytest.mark.parametrize("folder", ["html/_sources", "colab"])
@pytest.mark.parametrize("page", ["chapters/03_decay", SET])
def test_the_links_of_a_notebook_taken_alone_lead_to_the_site(built, folder, page):
    found = links(nbformat.read(built / "_build" / folder / f"{page}.ipynb", 4))
    assert found
    for address, anchor in map(urldefrag, found):
        assert BeautifulSoup(urlopen(address).read(), "html.parser").find(id=anchor)


@pytest.mark.parametrize("page", ["chapters/03_decay", SET])
def test_colab_links_open_what_the_workflow_pushes(built, tmp_path, page):
    workflow = yaml.safe_load((ROOT / ".github/workflows/pages.yml").read_text("utf-8"))
    folder = workflow["jobs"]["publish"]["steps"][-1]["with"]["path"]
    push = workflow["jobs"]["colab"]["steps"][-1]["run"]
    shutil.copytree(built / folder, tmp_path / "job")
    subprocess.run(["git", "init", "--quiet", "--bare", tmp_path / "remote"], check=True)
    variables = os.environ | {"REMOTE": str(tmp_path / "remote")}
    subprocess.run(["bash", "-ec", push], cwd=tmp_path / "job", env=variables, check=True)
    link = read(built, page).select_one("a.btn-colab")["href"]
    start, _, rest = link.partition("/blob/")
    assert start == "https://colab.research.google.com/github/owner/name"
    show = ["git", "--git-dir", tmp_path / "remote", "show", rest.replace("/", ":", 1)]
    assert subprocess.check_output(show) == (built / folder / f"{page}.ipynb").read_bytes()


def test_colab_gets_plain_markdown_and_its_own_folds(built):
    notebook = nbformat.read(built / "_build/colab/chapters/03_decay.ipynb", 4)
    text = notebook.cells[0].source
    assert text.startswith("# 3. Decay") and ":::" not in text and ")=" not in text
    assert "**Theorem 3.1 (It decays)**" in text
    assert "<details><summary><b>Proof</b></summary>\n\nIntegrate.\n\n</details>" in text
    folded = notebook.metadata.colab.collapsed_sections
    assert [c.source for c in notebook.cells if c.metadata.id in folded] == ["#### Solution"]


def test_without_hinflib_a_notebook_says_where_it_is_and_in_colab_gets_it(built, hosted, tmp_path):
    venv.create(tmp_path / "env")  # with this environment's packages, all but hinflib
    packages = next(tmp_path.glob("env/lib/*/site-packages"))
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if "hinflib" not in package.name:
            (packages / package.name).symlink_to(package)
    cell = code_cells(nbformat.read(built / f"_build/colab/{SET}.ipynb", 4))[0].source

    def run(code):
        command = [tmp_path / "env/bin/python", "-I", "-c", code]
        variables = os.environ | {"PIP_NO_INDEX": "1", "PIP_NO_CACHE_DIR": "1"}
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    message = run(cell).stderr.rpartition("ModuleNotFoundError")[2]
    assert f"{hosted[1]}/course-pack.zip" in message and "-r requirements.txt" in message
    assert not (packages / "hinflib").exists() and not (tmp_path / "log.csv").exists()
    mock = "import sys, types; sys.modules['google.colab'] = types.ModuleType('google.colab')\n"
    done = run(mock + cell)
    assert f"{packages / 'hinflib/__init__.py'} t,x1" in done.stdout, done.stdout + done.stderr


def test_the_repository_address_switches_on_the_launch_button(built):
    links = [link["href"] for link in read(built, "chapters/03_decay").select("a[href]")]
    binder = "https://mybinder.org/v2/gh/owner/name/main?urlpath=lab/tree/chapters/03_decay.ipynb"
    assert binder in links


def test_a_formula_of_several_lines_gets_its_number(built, chromium):
    page = chromium.new_page()
    page.goto((built / "_build/html/chapters/03_decay.html").as_uri())
    browser.wait_for_maths(page)
    assert browser.unrendered_maths(page) == []
    assert "(3.1)" in page.locator("#eq-decay").text_content()


def test_two_sliders_pick_the_right_frame_by_keyboard_and_by_touch(built, chromium):
    page = chromium.new_page(has_touch=True, viewport={"width": 390, "height": 800})
    page.goto((built / "_build/html/chapters/03_decay.html").as_uri())
    image = page.get_by_alt_text("Colour")
    assert colour(image.get_attribute("src")) == (0.5, 0)
    page.get_by_role("slider", name="red").press("ArrowRight")
    assert colour(image.get_attribute("src")) == (1, 0)
    blue = page.get_by_role("slider", name="blue")
    blue.tap(position={"x": blue.bounding_box()["width"] - 5, "y": 15})
    assert colour(image.get_attribute("src")) == (1, 1)
    assert page.locator(".readout").all_inner_texts() == ["1", "1"]


@pytest.fixture
def growth(built, chromium):
    page = chromium.new_page(viewport={"width": 1366, "height": 800})
    page.goto((built / "_build/html/chapters/05_growth.html").as_uri())
    yield page
    page.close()


def test_the_play_button_plays_pauses_and_yields_to_the_reader(growth):
    growth.clock.install(time=0)
    growth.clock.pause_at(60)
    slider, image = growth.get_by_role("slider"), growth.get_by_alt_text("Reddening")

    def after(stops):
        growth.clock.run_for(500 * stops)
        assert colour(image.get_attribute("src")) == (int(slider.input_value()) / 4, 0)
        return int(slider.input_value())

    assert after(1) == 2
    growth.get_by_role("button", name="Play time").press("Enter")
    assert [after(0), after(1), after(1)] == [0, 1, 2]
    growth.get_by_role("button", name="Pause time").press("Space")
    assert after(3) == 2
    growth.get_by_role("button", name="Play time").click()
    assert [after(1), after(9)] == [3, 4]
    growth.get_by_role("button", name="Play time").click()
    assert after(0) == 0
    slider.press("ArrowRight")
    assert after(3) == 1


def test_the_imports_take_no_room_until_they_are_asked_for(growth):
    question = growth.get_by_text("Why?").bounding_box()
    gap = growth.locator(".explore").bounding_box()["y"] - question["y"] - question["height"]
    assert 0 < gap < 65
    code = growth.locator(".tag_imports pre")
    expect(code).to_be_hidden()
    growth.get_by_text("Show the imports").click()
    expect(code).to_be_visible()


def test_code_is_large_and_100_characters_fit_a_laptop(growth):
    browser.open_folds(growth)
    size, lines = growth.locator(".tag_imports pre").evaluate(
        """pre => {
          pre.innerHTML = `<span>${"a = 1 + 2 ".repeat(10).trim()}0</span>`;
          const size = parseFloat(getComputedStyle(pre).fontSize);
          return [size, pre.firstChild.getClientRects().length];
        }"""
    )
    assert size >= 13.5 and lines == 1


def test_a_drawing_has_no_fold_and_practice_has_one(built):
    page = read(built, "chapters/05_growth")
    assert page.select_one("img[alt*='mast']") and "plots.sketch" not in page.article.text
    assert "Any will do" in page.select_one("details.solution:not([open])").text
    assert page.select_one("#thm-aside .statement-title").text == "Theorem (Aside)"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("thm-growth", "05_more.html#thm-growth"),
        ("an-old-heading", "05_growth.html#a-new-heading"),
        ("eq-first", "05_growth.html#eq-first"),
    ],
)
def test_an_old_address_leads_to_what_it_named(built, chromium, old, new):
    folder = (built / "_build/html/chapters").as_uri()
    page = chromium.new_page()
    page.goto(f"{folder}/05_growth.html#{old}", wait_until="commit")
    page.wait_for_url(f"{folder}/{new}")
    expect(page.locator(f"#{new.partition('#')[2]}")).to_be_in_viewport()


def test_without_scripts_an_old_address_shows_a_link(built, chromium):
    page = chromium.new_page(java_script_enabled=False)
    page.goto((built / "_build/html/chapters/05_growth.html").as_uri() + "#thm-growth")
    expect(page.locator(".moved:visible a")).to_have_attribute("href", "05_more.html#thm-growth")


def test_the_index_is_made_of_bold_terms_and_titles(built):
    entries = read(built, "chapters/terms").select(".term-index li")
    assert [(entry.text.strip(), [a["href"] for a in entry.select("a")]) for entry in entries] == [
        ("Aside: Chapter 5a, A new heading", ["05_growth.html#thm-aside"]),
        ("Évolution: Chapter 3", ["03_decay.html#index-evolution"]),
        ("It decays: Theorem 3.1", ["03_decay.html#thm-decay"]),
        (
            "rate: Theorem 3.1; Theorem 5.1",
            ["03_decay.html#index-rate", "05_growth.html#theorem-5-1"],
        ),
    ]
    pack = zipfile.ZipFile(built / "_build/html/course-pack.zip")
    packed = pack.read("stochastic-hinf-control/chapters/terms.ipynb").decode()
    assert "Évolution: [Chapter 3](03_decay.ipynb)" in packed


def test_a_served_site_searches_and_saves_a_notebook(built, hosted, chromium):
    page = chromium.new_page()
    page.goto(f"{hosted[1]}/search.html?q=theorem+3.1")
    expect(page.locator("#search-results li").first).to_contain_text("tend to zero if a > 0")
    page.locator("#search-results a").first.click()
    page.get_by_role("button", name="Download this page").hover()
    with page.expect_download() as saved:
        page.locator(".btn-download-source-button").click()
    source = built / "_build/html/_sources/chapters/03_decay.ipynb"
    assert saved.value.path().read_bytes() == source.read_bytes()


def test_pages_link_to_the_pdf_only_once_it_is_there(built, tmp_path):
    site = shutil.copytree(built / "_build/html", tmp_path / "_build/html")
    assert not read(tmp_path, SET).select("a.book-pdf")
    (tmp_path / "printed.pdf").write_bytes(b"%PDF")
    pdf.publish(tmp_path / "printed.pdf", site)
    for page in (SET, "chapters/03_decay", "search"):
        (link,) = read(tmp_path, page).select(".bd-sidebar-primary a.book-pdf")
        assert ((site / page).parent / link["href"]).read_bytes() == b"%PDF"


def test_a_lost_address_is_noticed(built):
    found = addresses.forwards(built, built / "_build/html")
    assert [old for old, new in found.items() if new is None] == [("chapters/05_growth", "lost")]


def test_an_exception_at_one_slider_position_fails_the_build(copy):
    edit(copy / "chapters/03_decay.ipynb", "(red, 0, blue)", "(red, 0 / (red + blue - 2), blue)")
    status, log = build(copy)
    assert status != 0
    assert "ZeroDivisionError" in log and "at red = 1, blue = 1" in log


def test_a_warning_fails_the_build_and_new_prose_runs_nothing(copy):
    edit(copy / "chapters/03_decay.ipynb", "Integrate.", "[Integrate](#nowhere).")
    status, log = build(copy)
    assert status != 0 and "nowhere" in log
    assert "ran chapters/" not in log
    assert "0.693" in read(copy, "chapters/03_decay").text
