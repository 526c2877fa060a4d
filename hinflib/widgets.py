"""Figures with sliders: live in a notebook, and drawn in advance for the site."""

import contextlib
import html
import io
import itertools
import json
import math
import uuid
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import ipywidgets
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from . import _validate as check
from .plots import _building_book, _data_url, _description, _img, _render

__all__ = ["Slider", "explore"]

_WIDGET = "application/vnd.jupyter.widget-view+json"
_MAX_POSITIONS = 1000  # of one slider
_MAX_FRAMES = 100  # of one figure on the site, where the reader downloads them all
_PLAY_MILLISECONDS = 6000  # from the first stop to the last
_STOP_MILLISECONDS = (60, 500)  # quicker is a blur, and slower looks stuck
# JupyterLab would say "model not found" where the widgets were, in the output before a still.
_HIDE_DEAD = ".jp-OutputArea-child:has(+ * .course-still):not(:has(.widget-vbox)) {display: none}"


class Slider:
    """A labelled slider that stops at the given values.

    Parameters
    ----------
    label : str
        Plain text, such as ``"noise level σ"``.
    values : sequence of numbers or strings
        From 2 to 1000 stops, from left to right.
    default : number or string, optional
        The stop at which the slider starts, and which the PDF shows. Without it, the middle one.
    format : str, optional
        How a number is shown, such as ``".2f"``. Without it, three significant digits, or as
        many more as it takes to tell the stops apart.
    play : bool, optional
        Add a button that runs through the stops in about six seconds, as suits a slider over time.

    Raises
    ------
    ValueError
        If the label is empty, two stops would read the same, or ``default`` is not a stop.

    Examples
    --------
    >>> from hinflib.widgets import Slider
    >>> Slider("noise level σ", np.linspace(0, 2, 21), default=0.3)
    Slider('noise level σ', 21 stops from 0 to 2, default 0.3)
    """

    def __init__(
        self,
        label: str,
        values: Iterable[Any],
        default: Any = None,
        format: str | None = None,
        *,
        play: bool = False,
    ) -> None:
        if not isinstance(label, str) or not label.strip():
            raise ValueError(f"label must name the slider in words, got {label!r}")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise ValueError(f"values must be a sequence of stops, got {values!r}")
        stops = list(itertools.islice(values, _MAX_POSITIONS + 1))
        if not 2 <= len(stops) <= _MAX_POSITIONS:
            raise ValueError(f"values must hold from 2 to {_MAX_POSITIONS} stops")
        if not all(isinstance(stop, Real | str) and stop == stop for stop in stops):
            raise ValueError("values must be numbers or strings, and not NaN")
        if play not in (True, False):
            raise ValueError(f"play must be True or False, got {play!r}")
        shortest, longest = _STOP_MILLISECONDS
        self._play = bool(play)
        self._interval = min(max(_PLAY_MILLISECONDS // len(stops), shortest), longest)
        self._label = label
        self._values = stops
        self._texts = _readouts(stops, format)
        self._start = len(stops) // 2 if default is None else _position(default, stops)

    def __repr__(self) -> str:
        texts = self._texts
        return (
            f"Slider({self._label!r}, {len(texts)} stops from {texts[0]} to {texts[-1]}, "
            f"default {texts[self._start]})"
        )


def explore(draw: Callable[..., Figure], /, *, alt: str, **sliders: Slider) -> None:
    """Display a figure that follows one or two sliders.

    In a notebook, each move calls ``draw`` again, and a saved copy keeps the first figure. When the
    book is built, ``draw`` is called at every position, and the site's sliders switch between those
    frames.

    Parameters
    ----------
    draw : callable
        Takes the sliders' values as keyword arguments, and returns a Matplotlib figure.
    alt : str
        What the figure shows and how it changes, for readers who cannot see it.
    **sliders : Slider
        One or two, each under the name of an argument of ``draw``.

    Raises
    ------
    ValueError
        If there are not one or two sliders, ``alt`` is empty, or ``draw`` returns no figure;
        and, when the book is built, if the sliders have more than 100 positions between them.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from hinflib.widgets import Slider, explore
    >>> def draw(rate):
    ...     fig, ax = plt.subplots()
    ...     ax.plot(np.exp(-rate * np.arange(10)))
    ...     return fig
    >>> explore(draw, rate=Slider("rate", [0.1, 0.5, 1]), alt="A decay.")  # doctest: +ELLIPSIS
    {...'[Interactive figure: A decay.]'...}
    {'text/html': ...}
    """
    if not callable(draw):
        raise ValueError(f"draw must be a function, got {type(draw).__name__}")
    if len(sliders) not in (1, 2):
        raise ValueError(f"give one or two sliders, got {len(sliders)}")
    for name, slider in sliders.items():
        check.instance(name, slider, Slider)
    bundle: dict[str, Any] = {"text/plain": f"[Interactive figure: {_description(alt)}]"}
    if _building_book():
        display(bundle | {"text/html": _prerendered(draw, sliders, alt)}, raw=True)
        return
    first = _img(_frame(draw, sliders, [slider._start for slider in sliders.values()]), alt)
    # Widgets die with their kernel. So a still is saved too, which they hide while they live.
    name = f"still-{uuid.uuid4().hex}"
    box = _live(draw, sliders, alt, first)
    hide_still = f"<style>.{name} {{display: none}}</style>"
    box.children += (ipywidgets.HTML(hide_still, layout={"display": "none"}),)
    # Written out, because Colab has ipywidgets 7, whose widgets have no _repr_mimebundle_.
    view = {"version_major": 2, "version_minor": 0, "model_id": box.model_id}
    display(bundle | {_WIDGET: view}, raw=True)
    display({"text/html": _still(first, sliders, name)}, raw=True)


def _readouts(stops: list[Any], format: str | None) -> list[str]:
    """Return a different text for each stop."""
    # linspace leaves 1e-16 where it means 0. On a logarithmic scale, small stops are meant.
    numbers = [stop for stop in stops if not isinstance(stop, str)]
    crumb = 1e-15 * -min(numbers) if numbers and -math.inf < min(numbers) < 0 else 0
    stops = [stop if isinstance(stop, str) or abs(stop) > crumb else 0 for stop in stops]
    for spec in [format] if format else [f".{digits}g" for digits in range(3, 17)]:
        texts = [_readout(stop, spec, whole=not format) for stop in stops]
        if len(set(texts)) == len(texts):
            return texts
    raise ValueError(f"values must read differently from each other, got {', '.join(texts)}")


def _readout(stop: Any, spec: str, whole: bool) -> str:
    if isinstance(stop, str):
        return stop
    if whole and 100 <= abs(stop) < 1e6 and stop == round(stop):
        spec = ".0f"  # 1000 paths, not 1e+03
    return f"{stop:{spec}}".replace("inf", "∞").replace("-", "−")


def _position(default: Any, stops: list[Any]) -> int:
    """Return the index of the stop that equals ``default`` up to rounding."""
    if isinstance(default, Real | str) and default in stops:
        return stops.index(default)
    for index, stop in enumerate(stops):
        numbers = isinstance(stop, Real) and isinstance(default, Real)
        if numbers and math.isclose(stop, default, abs_tol=1e-15):
            return index
    raise ValueError(f"default must be one of the values, got {default!r}")


def _frame(
    draw: Callable[..., Figure], sliders: dict[str, Slider], position: Iterable[int]
) -> Image.Image:
    """Draw the picture for one index of each slider."""
    values = {name: sliders[name]._values[i] for name, i in zip(sliders, position, strict=True)}
    try:
        figure = draw(**values)
        if not isinstance(figure, Figure):
            raise ValueError(f"draw must return a figure, got {type(figure).__name__}")
        return _render(figure)
    except Exception as error:
        error.add_note("at " + ", ".join(f"{name} = {value}" for name, value in values.items()))
        raise


def _still(image: str, sliders: dict[str, Slider], name: str) -> str:
    """Return HTML of the class ``name``, with the first image and how to get the sliders back."""
    settings = ", ".join(f"{s._label} = {s._texts[s._start]}" for s in sliders.values())
    return (
        f'<div class="course-still {name}"><style>{_HIDE_DEAD}</style>'
        f"<p>Drawn at {html.escape(settings)}. Run the notebook to get the slider.</p>{image}</div>"
    )


def _live(
    draw: Callable[..., Figure], sliders: dict[str, Slider], alt: str, first: str
) -> ipywidgets.VBox:
    """Return widgets that show the ``first`` image, and redraw the figure at each move."""
    picture = ipywidgets.HTML(first)
    controls = [
        ipywidgets.SelectionSlider(
            description=slider._label,
            options=slider._texts,
            index=slider._start,
            continuous_update=False,
            style={"description_width": "initial"},
            layout={"width": "min(100%, 40em)"},
        )
        for slider in sliders.values()
    ]

    def redraw(_change: object) -> None:
        try:
            picture.value = _img(_frame(draw, sliders, [c.index for c in controls]), alt)
        except Exception as error:
            # Jupyter only logs a callback's error, and the old picture would pass for the new.
            message = html.escape(f"{type(error).__name__}: {error}")
            picture.value = f'<pre role="alert" style="white-space: pre-wrap">{message}</pre>'
            raise

    for control in controls:
        control.observe(redraw, names="index")
    rows = [
        ipywidgets.HBox([_play_button(slider, control), control]) if slider._play else control
        for slider, control in zip(sliders.values(), controls, strict=True)
    ]
    return ipywidgets.VBox([*rows, picture])


def _play_button(slider: Slider, control: ipywidgets.SelectionSlider) -> ipywidgets.Play:
    """Return a button that moves a slider. The browser keeps time: a slow kernel drops frames."""
    button = ipywidgets.Play(
        value=slider._start,
        max=len(slider._texts) - 1,
        interval=slider._interval,
        show_repeat=False,
        layout={"flex": "none"},
    )
    ipywidgets.jslink((button, "value"), (control, "index"))
    playing = "playing" if button.has_trait("playing") else "_playing"  # ipywidgets 7, in Colab

    def rewind(_change: object) -> None:
        """Start the first play from the first stop, wherever the default is."""
        button.unobserve(rewind, names=playing)
        button.value = 0

    button.observe(rewind, names=playing)
    return button


def _prerendered(draw: Callable[..., Figure], sliders: dict[str, Slider], alt: str) -> str:
    """Return HTML that holds every frame. The book's explore.js brings it to life."""
    positions = list(itertools.product(*(range(len(s._values)) for s in sliders.values())))
    if len(positions) > _MAX_FRAMES:
        raise ValueError(f"the sliders have {len(positions)} positions; the limit is {_MAX_FRAMES}")
    start = tuple(slider._start for slider in sliders.values())
    frames: list[str | None] = []
    with contextlib.redirect_stdout(io.StringIO()):
        first = _frame(draw, sliders, start)
        for position in positions:  # the first frame is stored once, in the <img>
            frames.append(None if position == start else _data_url(_frame(draw, sliders, position)))
    controls = "".join(_control(slider) for slider in sliders.values())
    return (
        f'<div class="explore">{controls}{_img(first, alt)}'
        f'<script type="application/json">{json.dumps(frames)}</script></div>'
    )


def _control(slider: Slider) -> str:
    """Return the HTML of one slider, after its play button if it has one."""
    label = html.escape(slider._label)
    button = (
        f'<button type="button" class="play" aria-label="Play {label}" '
        f'data-interval="{slider._interval}"></button>'
    )
    return (
        f'<div class="control">{button if slider._play else ""}<label><span>{label}</span>'
        f'<input type="range" min="0" max="{len(slider._texts) - 1}" value="{slider._start}" '
        f'autocomplete="off" data-texts="{html.escape(json.dumps(slider._texts))}">'
        f'<span class="readout" aria-hidden="true">{html.escape(slider._texts[slider._start])}'
        "</span></label></div>"
    )
