"""Keep a formula on one line with the punctuation that touches it."""

import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform

OPENING = re.compile(r"[(\[“‘]+\Z")
CLOSING = re.compile(r"[,.;:!?)\]”’]+")


class BindPunctuation(SphinxPostTransform):
    """A browser may break a line on either side of a typeset formula, as it would at a picture."""

    default_priority = 900

    def run(self, **_options: Any) -> None:
        for formula in list(self.document.findall(nodes.math)):
            line = formula.parent
            place = line.index(formula)
            before, after = _text(line, place - 1), _text(line, place + 1)
            opening, closing = OPENING.search(before), CLOSING.match(after)
            if not (opening or closing):
                continue
            bound = nodes.inline(classes=["unbroken"])
            line[place] = bound
            if opening:
                line[place - 1] = nodes.Text(before[: opening.start()])
                bound += nodes.Text(opening[0])
            bound += formula
            if closing:
                line[place + 1] = nodes.Text(after[closing.end() :])
                bound += nodes.Text(closing[0])


def _text(line: nodes.Element, place: int) -> str:
    is_text = 0 <= place < len(line) and isinstance(line[place], nodes.Text)
    return line[place].astext() if is_text else ""


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_post_transform(BindPunctuation)
    return {"parallel_read_safe": True}
