"""Leave a notice at each released address whose content has moved. moved.js follows its link."""

import html
import posixpath
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from tools.addresses import NOTICE, forwards, read_page
from tools.contents import pages
from tools.running import write_whole


def leave_notices(app: Sphinx, error: Exception | None) -> None:
    root, site = Path(app.srcdir), Path(app.outdir)
    if error is not None or app.builder.name != "html":
        return
    notices = dict.fromkeys(pages(root), "")
    for (page, anchor), target in forwards(root, site).items():
        if target is not None and page in notices:
            link = f"{posixpath.relpath(target[0], posixpath.dirname(page))}.html#{target[1]}"
            notices[page] += (
                f'<p class="moved" id="{html.escape(anchor)}">'
                f'What was here <a href="{html.escape(link)}">has moved</a>.</p>'
            )
    for page, added in notices.items():
        before, end, after = NOTICE.sub("", read_page(site, page)).rpartition("</article>")
        write_whole(site / f"{page}.html", before + added + end + after)


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("build-finished", leave_notices)
    return {"parallel_read_safe": True}
