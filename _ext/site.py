"""Settings of the site that _config.yml cannot express."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

from tools.contents import PDF


@dataclass
class RoundCitations(AuthorYearReferenceStyle):
    """Damm (2004), as the notebooks have it."""

    bracket_textual: BracketStyle = field(default_factory=lambda: BracketStyle("(", ")"))


def drop_thebe(_app: Sphinx, _page: str, _template: str, context: dict[str, Any], _: Any) -> None:
    """Jupyter Book loads Thebe, twice, even when it is switched off."""
    for kind in ("script_files", "css_files"):
        context[kind][:] = [
            asset
            for asset in context[kind]
            if "thebe" not in f"{asset.filename}{asset.attributes.get('body', '')}".lower()
        ]


def mark_list_items(_app: Sphinx, _page: str, _name: str, context: dict[str, Any], _: Any) -> None:
    """Screen readers no longer count the role that docutils gives a citation as a list's item."""
    if "body" in context:
        context["body"] = context["body"].replace('role="doc-biblioentry"', 'role="listitem"')


def add_launch_buttons(_app: Sphinx, config: Config) -> None:
    """Link to the repository, and to Binder, once _config.yml has the repository's address."""
    options = config.html_theme_options
    if options.get("repository_url"):
        options["use_repository_button"] = True
        options["launch_buttons"] |= {
            "binderhub_url": "https://mybinder.org",
            "notebook_interface": "jupyterlab",
        }


def add_templates(_app: Sphinx, config: Config) -> None:
    config.templates_path = [*config.templates_path, str(Path(__file__).with_name("templates"))]


def offer_pdf(_app: Sphinx, _page: str, _template: str, context: dict[str, Any], _: Any) -> None:
    """Leave room above the sidebar's contents for the link that `make pdf` brings out."""
    context["book_pdf"] = PDF
    context["sidebars"] = [*context["sidebars"][:-1], "book-pdf.html", context["sidebars"][-1]]


def setup(app: Sphinx) -> dict[str, Any]:
    register_plugin("sphinxcontrib.bibtex.style.referencing", "round", RoundCitations)
    app.connect("config-inited", add_launch_buttons)
    app.connect("config-inited", add_templates)
    app.connect("html-page-context", offer_pdf, priority=503)  # below the course pack
    app.connect("html-page-context", mark_list_items)
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True}
