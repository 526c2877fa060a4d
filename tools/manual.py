"""The book's Markdown pages as notebooks, because JupyterLab opens a .md file in its editor."""

import inspect
import pkgutil
import re
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook

from .notebooks import FRONT_MATTER, KERNEL

AUTODOC = re.compile(r"^```\{eval-rst\}\n(.*?)^```$", re.M | re.S)
ENTRY = re.compile(r"^\.\. auto\w+:: ([\w.]+)(\(\))?\n(?: +:members: *(.*))?", re.M)
ROLE = re.compile(r"\{(?:func|class|meth|attr|exc|mod)\}`~?(?:[\w.]*\.)?(\w+)`")
BIBLIOGRAPHY = re.compile(r"^```\{bibliography\}\n.*?^```$", re.M | re.S)
INDEX = re.compile(r"^```\{term-index\}\n```$", re.M)


def as_notebook(root: Path, site: Path, page: str) -> NotebookNode:
    """Return a page with what Sphinx would have filled in."""
    text = ROLE.sub(r"`\1`", (root / f"{page}.md").read_text(encoding="utf-8"))
    text = AUTODOC.sub(lambda match: "".join(map(_entry, ENTRY.finditer(match[1]))), text)
    text = BIBLIOGRAPHY.sub(lambda _: _works(site / f"{page}.html"), text)
    text = INDEX.sub(lambda _: _terms(site / f"{page}.html"), text)
    cells = [new_markdown_cell(FRONT_MATTER + text, id="page")]
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def _entry(match: re.Match[str]) -> str:
    """Return a name's help, as Python gives it."""
    name, is_result, members = match.groups()
    thing = pkgutil.resolve_name(name)
    helps = [_help(name.rpartition(".")[2], thing, called=not is_result)]
    for member in re.findall(r"\w+", members or ""):
        helps.append(_help(f"{thing.__name__}.{member}", getattr(thing, member), called=True))
    body = "\n\n\n".join(helps)
    return f"\n\n### `{name}`\n\n````text\n{body}\n````\n"


def _help(name: str, thing: Any, *, called: bool) -> str:
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    if called and callable(thing) and not is_error:
        parameters = inspect.signature(thing).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
        name += str(inspect.Signature(bare))
    return f"{name}\n\n{inspect.getdoc(thing) or ''}".strip()


def _works(path: Path) -> str:
    """Return the bibliography that the site shows."""
    works = []
    for work in BeautifulSoup(path.read_text("utf-8"), "html.parser").select(".citation[id]"):
        entry = work.select("p")[0]
        for formula in entry.select(".math"):
            formula.replace_with(f"${formula.text[2:-2]}$")
        for title in entry.select("em"):
            title.replace_with(f"*{title.text}*")
        for link in entry.select("a[href]"):
            link.replace_with(f"[{link.text}](<{link['href']}>)")
        works.append(f"\n\n({work['id']})=\n{' '.join(entry.text.split())}")
    return "".join(works)


def _terms(path: Path) -> str:
    """Return the index that the site shows. A notebook has no anchor at a term, so pages serve."""
    entries = BeautifulSoup(path.read_text("utf-8"), "html.parser").select(".term-index li")
    for entry in entries:
        for link in entry.select("a"):
            link.replace_with(f"[{link.text}]({str(link['href']).partition('.html')[0]}.ipynb)")
    return "\n".join(f"- {entry.text.strip()}" for entry in entries)
