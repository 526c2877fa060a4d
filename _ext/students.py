"""What the site offers a student: the course pack, single notebooks, and Colab.

The site's address is ``html.baseurl`` in _config.yml, or the variable SITE_URL. COLAB_REPOSITORY
names the repository on GitHub, as owner/name, to which the folder _build/colab will be pushed.
"""

import copy
import functools
import os
import posixpath
import re
import shutil
from pathlib import Path
from typing import Any

import nbformat
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ConfigError, SphinxError

from tools import colab, handouts, pack
from tools.contents import pages
from tools.handouts import LIBRARY, PACK, SOURCES
from tools.running import NotebookError, write_whole

from .execution import cache_folder


class PackError(SphinxError):
    """Ends the build with the cause, and without Sphinx's traceback."""

    category = "The course pack could not be made"


def read_settings(_app: Sphinx, config: Config) -> None:
    address = (os.environ.get("SITE_URL") or config.html_baseurl or "").strip().rstrip("/")
    if address and not re.fullmatch(r"https?://[\w.:-]+(/[\w.~%+-]+)*", address):
        raise ConfigError(
            f"SITE_URL or html.baseurl must be like https://example.org/course, got {address!r}"
        )
    repository = os.environ.get("COLAB_REPOSITORY", "")
    if repository and not re.fullmatch(r"[\w.-]+/[\w.-]+", repository):
        raise ConfigError(f"COLAB_REPOSITORY must be like owner/name, got {repository!r}")
    if repository and not address:
        raise ConfigError("COLAB_REPOSITORY needs SITE_URL, from which Colab installs hinflib")
    config.html_baseurl, config.colab_repository = address, repository


def offer_downloads(app: Sphinx, docname: str, source: list[str]) -> None:
    """Say under a problem set's title how to get it."""
    if not docname.startswith("exercises/release/"):
        return
    data = handouts.data_files(Path(app.srcdir), docname)
    files = [Path(app.env.doc2path(docname)), *data]
    links = ", ".join(f"{{download}}`{file.name}`" for file in files)
    archive = posixpath.relpath(PACK, posixpath.dirname(docname))
    note = (
        f'This set is in the <a href="{archive}" download>course pack</a>, with all that it needs. '
        f"Or download it alone: {links}{' into one folder' * bool(data)}."
    )
    if repository := app.config.colab_repository:
        note += f" Or [open it in Colab]({colab.link(repository, docname)})."
    note = f"```{{container}} downloads\n{note}\n```"
    notebook = nbformat.reads(source[0], as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "markdown" and (title := re.search("^# .*$", cell.source, re.M)):
            cell.source = f"{cell.source[: title.end()]}\n\n{note}\n{cell.source[title.end() :]}"
            break
    source[0] = nbformat.writes(notebook)


def add_links(app: Sphinx, page: str, _template: str, context: dict[str, Any], _: Any) -> None:
    """Put the pack above the sidebar's contents, and Colab among a notebook's buttons."""
    context["course_pack"] = PACK
    context["sidebars"] = [*context["sidebars"][:-1], "course-pack.html", context["sidebars"][-1]]
    if app.config.colab_repository and context.get("page_source_suffix") == ".ipynb":
        url = colab.link(app.config.colab_repository, page)
        button = {"type": "link", "url": url, "text": "Open in Colab", "label": "colab"}
        context["header_buttons"].insert(0, button)


def publish(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        try:
            _publish(app, Path(app.srcdir), Path(app.outdir), app.config.html_baseurl)
        except NotebookError as cause:
            raise PackError(str(cause)) from None


def _publish(app: Sphinx, root: Path, site: Path, address: str) -> None:
    names = [page for page in pages(root) if (root / f"{page}.ipynb").exists()]
    notebooks = {page: handouts.prepare(root, page, cache_folder(app), address) for page in names}
    wheel = pack.build_wheel(site)
    pack.write_pack(site / PACK, root, notebooks, wheel, address)
    branch = site.parent / "colab"
    shutil.rmtree(branch, ignore_errors=True)
    (site / LIBRARY).unlink(missing_ok=True)
    if address:
        write_whole(site / LIBRARY, f"{address}/{wheel.name}\n")
    for page, notebook in notebooks.items():
        file = f"{page}.ipynb"
        if address:
            handouts.relink(notebook, page, functools.partial(handouts.on_site, address))
            plain = copy.deepcopy(notebook)
            colab.adapt(plain)
            (branch / file).parent.mkdir(parents=True, exist_ok=True)
            write_whole(branch / file, nbformat.writes(plain))
        # Sphinx has copied the book's own file behind the download button and the download link.
        download = site / SOURCES / file
        write_whole(download, nbformat.writes(notebook))
        if file in app.env.dlfiles:
            shutil.copyfile(download, site / "_downloads" / app.env.dlfiles[file][1])
        for data in handouts.data_files(root, page):
            shutil.copy(data, download.parent)


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_config_value("colab_repository", "", "env")
    app.connect("config-inited", read_settings)
    app.connect("source-read", offer_downloads)
    app.connect("html-page-context", add_links, priority=502)  # after the theme's buttons
    app.connect("build-finished", publish)
    return {"parallel_read_safe": True}
