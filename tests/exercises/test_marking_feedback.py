"""One untidy notebook is marked. Its page shows all of the work, and nothing of the marker's."""

import json
import re
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
import tiny
from bs4 import BeautifulSoup
from nbconvert import HTMLExporter
from nbformat.v4 import new_code_cell, new_markdown_cell
from test_grade import grade, install, type_in
from tiny import quick_gradebooks  # noqa: F401

from exercises.marking import markup
from exercises.marking.course import Course
from exercises.marking.errors import Refused

pytestmark = pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")  # nbgrader's own
PICTURE = "iVBORw0KGgo="
ESSAY = """![mine](attachment:my%20plot.png) ![lost](attachment:image.png)

If a<b and c>d, <script>alert(1)</script> then <!-- it grows."""
SQUARE = """import traceback, warnings
def square(x):
    warnings.warn("careful", stacklevel=2)
    traceback.print_stack()
    return x * x"""
CURIOUS = [
    "print(In)",
    "%history",
    "print(open('ps03.ipynb').read())",
    "from IPython.display import Code\nCode(_ih[5], language='python')",
    "import json, os, sys\nprint(os.getcwd(), sys.path, sys.executable)\njson",
    "import json\njson.loads('my slip')",
    "# BEGIN HIDDEN TESTS is what the manual calls them",
]


def as_from_colab():
    work = tiny.work(double="def double(x):\n    return 6 // (x == 3)", square=SQUARE, essay=ESSAY)
    tiny.cell(work, "essay").attachments = {"my plot.png": {"image/png": PICTURE}}
    work.cells.append(new_markdown_cell("See [Lemma 1](../../../chapters/01.ipynb#lem)."))
    work.cells += map(new_code_cell, CURIOUS)
    content = json.loads(tiny.raw(work)) | {"nbformat_minor": 0}
    for cell in content["cells"]:
        cell["metadata"]["id"] = cell.pop("id")
    return json.dumps(content).encode()


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    root = tmp_path_factory.mktemp("a private folder")
    install(root, tiny.master())
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        grade(root, tiny.zipped(root / "a.zip", {"ada.ipynb": as_from_colab()}))
    type_in(root, "ada", extra_credit="4", written="9", comment="Is x<y or y>z?")
    grade(root)
    page = BeautifulSoup((root / "feedback/ada/ps03/ps03.html").read_text("utf-8"), "html.parser")
    ran = nbformat.read(root / "autograded/ada/ps03/ps03.ipynb", as_version=4)
    return SimpleNamespace(root=root, page=page, text=page.body.text, ran=ran, warned=warned)


def test_no_hidden_test_and_no_path_is_shown(marked):
    outputs = json.dumps([cell.get("outputs") for cell in marked.ran.cells])
    for secret in ("double(311)", "96721", "a private folder", sys.prefix, "END HIDDEN"):
        assert secret in outputs and secret not in marked.text
    assert not re.search(r"~/|/tmp/|site-packages", marked.text)
    assert str(Path.home()) not in marked.text


def test_the_students_own_errors_are_shown(marked):
    errors = "".join(error.text for error in marked.page.select("pre.error"))
    for words in ("return 6 // (x == 3)", "ZeroDivisionError", "'my slip'", "Expecting value"):
        assert words in errors


def test_a_pasted_picture_is_shown_here_and_in_nbgraders_own_pages(marked):
    address = f"data:image/png;base64,{PICTURE}"
    assert [picture["src"] for picture in marked.page.select("img")] == [address]
    assert "not in the notebook: lost" in marked.text
    assert address in HTMLExporter().from_notebook_node(marked.ran)[0]


def test_text_stays_text(marked):
    assert ESSAY.splitlines()[-1] in marked.page.select(".marked")[-1].text
    assert "Is x<y or y>z?" in marked.text and not marked.page.body.select("script")


def test_the_summary_names_each_task_and_shows_extra_credit_apart(marked):
    rows = [[cell.text for cell in row.select("th, td")][:2] for row in marked.page.select("tr")]
    assert rows == [
        ["double", "0.0 / 30.0"],
        ["square", "0.0 / 55.0"],
        ["Written answer: essay", "9.0 / 15.0"],
        ["Extra credit", "4.0"],
    ]
    assert marked.page.h1.text == "ps03: 13.0 / 100.0"


def test_every_link_leads_somewhere(marked):
    links = marked.page.select("a")
    assert len(links) == 3 and "See Lemma 1." in marked.text
    assert all(link.text in marked.page.select_one(link["href"]).header.text for link in links)


def test_colabs_notebook_gives_no_warning(marked):
    assert not [one for one in marked.warned if "nbformat" in one.category.__module__]


@pytest.mark.parametrize(
    "source",
    [
        "![a](attachment:a (1).png)",
        '![a](attachment:a%20(1).png "A title")',
        '<img src="attachment:a (1).png" width=300 onerror="alert(1)">',
        "![a][b]\n\n[b]: attachment:a%20(1).png",
    ],
)
def test_a_picture_is_found_however_it_is_named(source):
    shown = markup.from_markdown(source, {"a (1).png": {"image/png": [PICTURE, "\n"]}})
    assert f'src="data:image/png;base64,{PICTURE}"' in shown and "alert" not in shown


def test_a_folder_that_nbgrader_cannot_read_is_named_as_the_cause(tmp_path):
    install(tmp_path / "Control [2026]", tiny.master())
    with pytest.raises(Refused, match="square brackets in .*Control"):
        Course(tmp_path / "Control [2026]", "ps03")
