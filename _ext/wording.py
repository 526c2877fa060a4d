"""Titles and terms as plain words, for the search and the index."""

import re

from docutils import nodes
from docutils.utils.math import tex2unichar

SIGNS = {
    **tex2unichar.mathalpha,
    **tex2unichar.mathbin,
    **tex2unichar.mathfence,
    **tex2unichar.mathop,
    **tex2unichar.mathord,
    **tex2unichar.mathrel,
    **{name: name for name in ("cos", "det", "exp", "inf", "ker", "lim", "log", "max", "min")},
    **{name: name for name in ("ln", "sin", "sup")},
    **{"lvert": "|", "rvert": "|", "lVert": "‖", "rVert": "‖", "|": "‖", "sqrt": "√"},
    **{"langle": "⟨", "rangle": "⟩", "dots": "…", "top": "ᵀ", ",": " ", ";": " ", " ": " "},
}


def from_tex(tex: str) -> str:
    r"""Return a short formula roughly in Unicode: H∞ for ``H_\infty``."""
    tex = re.sub(r"\\[dt]?frac(\{[^{}]*\}|\d)(\{[^{}]*\}|\d)", r"(\1)/(\2)", tex)
    text = re.sub(r"\\([A-Za-z]+|.)", lambda command: SIGNS.get(command[1], ""), tex)
    text = re.sub(r"_(\d)", lambda index: chr(ord("₀") + int(index[1])), text)
    return re.sub(r"[{}]|[_^](?=[∞ᵀ*])", "", text).replace("^2", "²").strip()


def plain_text(node: nodes.Node) -> str:
    """Return a node's words on one line."""
    parts = (
        from_tex(text.astext()) if isinstance(text.parent, nodes.math) else text.astext()
        for text in node.findall(nodes.Text)
    )
    return " ".join("".join(parts).split())


def statement_names(title: str) -> tuple[str, list[str]]:
    """Split "Lemma 2.1 (A test; the paper's Lemma 1)" into its number and its other names."""
    number, _, names = title.partition(" (")
    return number, names.removesuffix(")").split("; ") if names else []
