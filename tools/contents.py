"""The book's pages, in the order of its table of contents."""

from pathlib import Path

import yaml

PDF = "stochastic-hinf-control.pdf"  # all the pages in one file


def parts(root: Path) -> list[tuple[str, list[str]]]:
    """Return each part's caption and pages. The first, with no caption, is the front page."""
    toc = yaml.safe_load((root / "_toc.yml").read_text(encoding="utf-8"))
    listed = [(part["caption"], [c["file"] for c in part["chapters"]]) for part in toc["parts"]]
    return [("", [toc["root"]]), *listed]


def pages(root: Path) -> list[str]:
    """Return every page's path, without its suffix."""
    return [page for _, names in parts(root) for page in names]
