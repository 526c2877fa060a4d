"""A short book with the course's real settings, small enough to build in a test."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).resolve().parents[2]

BIBLIOGRAPHY = r"""
@book{one2001, author = {It{\^o}, A.}, title = {One}, publisher = {P}, year = {2001}}
@book{three2003, author = {A, B and C, D and E, F}, title = {Three}, publisher = {P}, year = {2003}}
"""
THEORY = """\
# Decay

See [](#one2001), and others ([](#three2003)).

(eq-decay)=
$$
\\begin{aligned} \\dot x &= -ax \\\\ x(0) &= 1 \\end{aligned}
$$

:::{prf:theorem} It decays
:label: thm-decay

Solutions of [](#eq-decay) tend to zero if $a > 0$, the **rate**.
:::

:::{prf:proof}
:class: dropdown

Integrate.
:::

An **Évolution** is any solution. **This sentence is only stressed.**"""
SLIDERS = """\
import matplotlib.pyplot as plt
import numpy as np
from hinflib.widgets import Slider, explore

def draw(red, blue):
    return plt.figure(figsize=(1, 1)).add_axes((0, 0, 1, 1), facecolor=(red, 0, blue)).figure

explore(draw, red=Slider("red", [0, 0.5, 1]), blue=Slider("blue", [0, 1], default=0), alt="Colour")
"""
EXERCISE = """\
## Exercises

(ex-half)=
### Exercise: Half-life

When is $x$ halved?

#### Solution

Take logarithms."""
# A chapter of two pages, whose theorem was released on the first.
IMPORTS = """\
# Imports
import matplotlib.pyplot as plt
from hinflib import plots
from hinflib.widgets import Slider, explore"""
FILM = """\
def draw(t):
    return plt.figure(figsize=(1, 1)).add_axes((0, 0, 1, 1), facecolor=(t / 4, 0, 0)).figure

explore(draw, t=Slider("time", range(5), play=True), alt="Reddening")"""
FIRST_HALF = """\
## A new heading

:::{prf:theorem} Aside
:label: thm-aside
:enumerated: false

It has no number.
:::

:::{prf:theorem} The rate
First.
:::

(eq-first)=
$$
x = 1
$$

### Practice: Guess

#### Solution

Any will do."""
SECOND_HALF = """\
# Growth again

After [](05_growth.ipynb), [](#thm-aside) and [](#eq-first) comes [](05_more.ipynb).

:::{prf:theorem}
:label: thm-growth

Second.
:::

(eq-second)=
$$
x = 2
$$"""
READ_LOG = 'import hinflib as hl\nprint(hl.__file__, open("log.csv").read())'
RELEASED = {"anchors": {"chapters/05_growth": ["thm-growth", "an-old-heading", "lost", "eq-first"]}}
MOVED = {"chapters/05_growth": {"an-old-heading": "a-new-heading"}}


def write_notebook(path, *cells):
    """Write cells given as Markdown text, or as a list that holds code and then its tags."""
    path.parent.mkdir(parents=True, exist_ok=True)
    made = [
        new_code_cell(c[0], metadata={"tags": c[1:]})
        if isinstance(c, list)
        else new_markdown_cell(c)
        for c in cells
    ]
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=made, metadata=metadata), path)


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def write_book(root, repository=""):
    chapters = root / "chapters"
    write_notebook(chapters / "00_start.ipynb", "# Start\n\n[](#thm-decay), then [](#ex-half).")
    answer = ["print(f'{np.log(2):.3f}')"]
    write_notebook(chapters / "03_decay.ipynb", THEORY, [SLIDERS], EXERCISE, answer, "## The end")
    folded = [[code, "hide-input"] for code in (IMPORTS, FILM, 'plots.sketch("mast")')]
    write_notebook(chapters / "05_growth.ipynb", "# Growth\n\nWhy?", *folded, FIRST_HALF)
    write_notebook(chapters / "05_more.ipynb", SECOND_HALF)
    (root / "tools").mkdir()
    (root / "tools/released.json").write_text(json.dumps(RELEASED))
    (root / "tools/moved.yml").write_text(yaml.dump(MOVED))
    (chapters / "references.bib").write_text(BIBLIOGRAPHY, encoding="utf-8")
    (chapters / "references.md").write_text("# References\n\n```{bibliography}\n```\n")
    (chapters / "terms.md").write_text("# Index\n\n```{term-index}\n```\n")
    problems = root / "exercises/release/ps01"
    task = "# Set 1\n\nUse [the theorem](../../../chapters/03_decay.ipynb#thm-decay)."
    write_notebook(problems / "ps01.ipynb", task, [READ_LOG], ["raise NotImplementedError"])
    for folder in (problems, root / "exercises/source/ps01"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "log.csv").write_text("t,x1\n0,1\n")
    for name in ("ps01-Copy1.ipynb", "answers.txt"):  # someone has worked in the folder
        (problems / name).write_text("{}")
    files = ["chapters/03_decay", "chapters/05_growth", "chapters/05_more"]
    files += ["exercises/release/ps01/ps01", "chapters/references", "chapters/terms"]
    part = {"caption": "All", "chapters": [{"file": file} for file in files]}
    toc = {"format": "jb-book", "root": "chapters/00_start", "parts": [part]}
    (root / "_toc.yml").write_text(yaml.dump(toc))
    config = yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))
    config["repository"]["url"] = repository
    extensions = config["sphinx"]["local_extensions"]
    extensions.update(dict.fromkeys(extensions, str(ROOT)))
    (root / "_config.yml").write_text(yaml.dump(config))
    shutil.copytree(ROOT / "_static", root / "_static")


def build(root, **variables):
    """Build as `make book` does, and return the exit status and all that was printed."""
    flags = ["--all", "--nitpick", "--warningiserror", "--keep-going"]
    done = subprocess.run(
        [Path(sys.executable).with_name("jupyter-book"), "build", root, *flags],
        env=os.environ | {"SITE_URL": "", "COLAB_REPOSITORY": ""} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    return done.returncode, done.stdout
