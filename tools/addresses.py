"""Keep every released address of the site working.

This command adds the built site's addresses to ``tools/released.json``: run it at a release.
``_ext/notices.py`` forwards each of those that is no longer on its page.
"""

import json
import re
from pathlib import Path
from typing import Any

import yaml
from bs4 import BeautifulSoup

from .contents import pages
from .numbering import LINK, chapter_number, find_targets, read_prose
from .running import write_whole

RELEASED = Path("tools/released.json")
MOVED = Path("tools/moved.yml")
NOTICE = re.compile(r'<p class="moved".*?</p>')


def released(root: Path) -> dict[str, Any]:
    """Return each page's anchors, each label's number, and the links of the problem sets."""
    if not (root / RELEASED).exists():
        return {"anchors": {}, "numbers": {}, "cited": []}
    return json.loads((root / RELEASED).read_text(encoding="utf-8"))


def anchors(text: str) -> list[str]:
    """Return the ids in a page's article, apart from those of notices."""
    article = BeautifulSoup(NOTICE.sub("", text), "html.parser").select("article.bd-article")[0]
    return [str(element["id"]) for element in article.select("[id]")]


def read_page(site: Path, page: str) -> str:
    """Return the HTML of a page of the built site."""
    return (site / f"{page}.html").read_text(encoding="utf-8")


def _chapter(page: str) -> int | None:
    return chapter_number(Path(f"{page}.ipynb"))


def forwards(root: Path, site: Path) -> dict[tuple[str, str], tuple[str, str] | None]:
    """Return the page and anchor to which each displaced address leads, or None if it is lost.

    An anchor is looked for under the name that ``tools/moved.yml`` gives it, if any: on its own
    page, then on its chapter's other pages, then on the one page of the book that has it.
    """
    now = {page: set(anchors(read_page(site, page))) for page in pages(root)}
    moved = yaml.safe_load((root / MOVED).read_text("utf-8")) if (root / MOVED).exists() else {}

    def find(page: str, anchor: str) -> tuple[str, str] | None:
        named, _, anchor = (moved or {}).get(page, {}).get(anchor, anchor).rpartition("#")
        holders = [other for other in now if anchor in now[other] or not anchor]
        if (named or page) in holders:
            return named or page, anchor
        nearby = [
            other for other in holders if _chapter(page) and _chapter(other) == _chapter(page)
        ]
        found = nearby or holders
        return (found[0], anchor) if len(found) == 1 and not named else None

    return {
        (page, anchor): find(page, anchor)
        for page, old in released(root)["anchors"].items()
        for anchor in old
        if anchor not in now.get(page, ())
    }


def record(root: Path) -> None:
    """Add the addresses of the site in ``root/_build/html`` to those already released."""
    known = released(root)
    for page in pages(root):
        found = anchors(read_page(root / "_build/html", page))
        # Sphinx counts off id1, id2 and so on for what has no name, and the index makes its own.
        named = {anchor for anchor in found if not re.fullmatch(r"id\d+|index-.*", anchor)}
        known["anchors"][page] = sorted(named.union(known["anchors"].get(page, [])))
    cited = set(known["cited"])
    for master in root.glob("exercises/source/*/*.ipynb"):
        for _, file, label in LINK.findall("\n".join(read_prose(master))):
            if label and file.endswith(".ipynb"):
                cited.add(f"{Path(file).name}#{label}")
    known["cited"] = sorted(cited)
    for label, target in find_targets(root / "chapters", []).items():
        # An equation may be renumbered, unless a problem set in someone's hands cites it.
        is_cited = f"{target.path.name}#{label}" in cited
        if re.fullmatch(r"\w+ \d+\.\d+", target.text) or (is_cited and target.text[0] == "("):
            known["numbers"].setdefault(label, target.text)
    (root / RELEASED).parent.mkdir(exist_ok=True)
    write_whole(root / RELEASED, json.dumps(known, indent=1, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    record(Path.cwd())
