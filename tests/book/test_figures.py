"""hinflib.plots and hinflib.widgets, without a kernel or a browser."""

import base64
import io
import json
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from bs4 import BeautifulSoup
from PIL import Image

from hinflib import plots, widgets
from hinflib.widgets import Slider, explore


@pytest.fixture
def shown(monkeypatch):
    """The bundles that were displayed."""
    bundles = []
    for module in (plots, widgets):
        monkeypatch.setattr(module, "display", lambda bundle, **_: bundles.append(bundle))
    monkeypatch.delenv("HINFLIB_BUILDING_BOOK", raising=False)
    return bundles


@pytest.fixture
def building(shown, monkeypatch):
    monkeypatch.setenv("HINFLIB_BUILDING_BOOK", "1")


def patch(red=0, blue=0):
    figure = plt.figure(figsize=(1, 1))
    figure.add_axes((0, 0, 1, 1), facecolor=(red, 0, blue))
    return figure


def colour(url):
    picture = Image.open(io.BytesIO(base64.b64decode(url.split(",")[-1]))).convert("RGB")
    red, _, blue = picture.getpixel((75, 75))
    return pytest.approx((red / 255, blue / 255), abs=0.02)


def test_importing_the_library_loads_no_teaching_aid():
    code = "import sys, hinflib; assert not {'matplotlib', 'ipywidgets'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_show_displays_the_figure_once(shown):
    figure = patch(red=1)
    plots.show(figure, alt="A red\n  square.")
    assert shown[0]["text/plain"] == "[Figure: A red square.]"
    assert colour(shown[0]["image/png"]) == (1, 0)
    assert not plt.fignum_exists(figure.number)


def test_the_site_gets_the_alt_text_verbatim(shown, building):
    plots.show(patch(), alt='x < 1 & "y"')
    assert BeautifulSoup(shown[0]["text/html"], "html.parser").img["alt"] == 'x < 1 & "y"'


@pytest.mark.parametrize("name", plots.SKETCHES)
def test_a_drawing_is_described_and_ignores_the_readers_style(shown, building, name):
    plots.sketch(name)
    with plt.rc_context({"font.family": "monospace", "savefig.bbox": "tight"}):
        plots.sketch(name)
    assert shown[0] == shown[1]
    assert len(BeautifulSoup(shown[0]["text/html"], "html.parser").img["alt"].split()) > 25


@pytest.mark.parametrize("name", plots.SKETCHES)
def test_a_drawings_words_are_whole_apart_and_legible_on_a_phone(name):
    with plt.style.context("default"):
        figure = plots.SKETCHES[name][0]()
        texts = figure.axes[0].texts
        boxes = [text.get_window_extent().padded(-2) for text in texts]
    for text, box in zip(texts, boxes, strict=True):
        assert figure.bbox.count_contains(box.corners()) == 4, text
        assert box.count_overlaps(boxes) == 1, text
        assert (
            text.get_size() / 72 * 358 / figure.get_figwidth() > 9.5
        )  # pixels, on a screen of 390


def test_a_student_waits_for_one_frame_only(shown):
    calls = []
    slider = Slider("red", np.linspace(0, 1, 11), default=0.3)
    explore(lambda red: calls.append(red) or patch(red), red=slider, alt="Red.")
    assert calls == [pytest.approx(0.3)]
    assert set(shown[0]) == {"text/plain", "application/vnd.jupyter.widget-view+json"}
    still = BeautifulSoup(shown[1]["text/html"], "html.parser")
    assert colour(still.img["src"]) == (0.3, 0) and "red = 0.3" in still.p.text


def test_a_live_error_replaces_the_picture():
    box = widgets._live(lambda x: patch(1 / x), {"x": Slider("x", [0, 1, 2])}, "Red.", "<img>")
    slider, picture = box.children
    with pytest.raises(ZeroDivisionError):
        slider.index = 0
    assert "ZeroDivisionError" in picture.value and "<img" not in picture.value
    slider.index = 2
    assert colour(BeautifulSoup(picture.value, "html.parser").img["src"]) == (0.5, 0)


def test_the_book_holds_each_frame_once_and_in_order(shown, building):
    explore(patch, red=Slider("r", [0, 0.5, 1]), blue=Slider("b", [0, 1], default=0), alt="Hue.")
    html = BeautifulSoup(shown[0]["text/html"], "html.parser")
    frames = json.loads(html.script.string)
    assert frames.index(None) == 2
    found = [colour(frame or html.img["src"]) for frame in frames]
    assert found == [(red, blue) for red in (0, 0.5, 1) for blue in (0, 1)]


def test_an_error_names_the_position(shown, building):
    with pytest.raises(ZeroDivisionError) as error:
        explore(lambda x: patch(1 / x), x=Slider("x", [0, 1, 2]), alt="Red.")
    assert error.value.__notes__ == ["at x = 0"]


def test_too_many_frames_are_refused_before_any_is_drawn(shown, building):
    with pytest.raises(ValueError, match="121 positions"):
        explore(pytest.fail, a=Slider("a", range(11)), b=Slider("b", range(11)), alt="Many.")


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        (np.linspace(-0.1, 0.2, 4), ["−0.1", "0", "0.1", "0.2"]),
        ([3.481, 3.482, np.inf], ["3.481", "3.482", "∞"]),
        ([1e-18, 1], ["1e−18", "1"]),
        (np.array([50, 1600]), ["50", "1600"]),
        (["ls", "iv"], ["ls", "iv"]),
    ],
)
def test_readouts_tell_the_stops_apart(values, texts):
    assert Slider("x", values)._texts == texts


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Slider("", [1, 2]), "label"),
        (lambda: Slider("x", 3), "values must be a sequence"),
        (lambda: Slider("x", [1]), "from 2 to"),
        (lambda: Slider("x", iter(int, 1)), "from 2 to"),
        (lambda: Slider("x", [1, np.nan]), "NaN"),
        (lambda: Slider("x", [1, 1]), "read differently"),
        (lambda: Slider("x", [0.1, 0.2], format=".0f"), "read differently"),
        (lambda: Slider("x", [1, 2], default=3), "default"),
        (lambda: Slider("x", [1, 2], play="yes"), "play must be"),
        (lambda: plots.sketch("boat"), "name must be one of 'mast', "),
        (lambda: plots.sketch(["mast"]), "name must be one of"),
        (lambda: explore(patch, alt="A."), "one or two"),
        (lambda: explore(patch, red=(0, 1), alt="A."), "red must be a Slider"),
        (lambda: explore(patch, red=Slider("r", [0, 1]), alt=" "), "alt"),
        (lambda: explore(lambda x: None, x=Slider("x", [0, 1]), alt="A."), "return a figure"),
        (lambda: plots.show("figure", alt="A."), "figure must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
