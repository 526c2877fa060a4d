"""Find the formulas in a docstring's plain text, such as ℒ(X) = XA + AᵀX, and write them in TeX.

Docstrings keep their mathematics in Unicode, because ``help`` shows them as they are.
"""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby

from docutils.utils.math.unichar2tex import uni2tex_table

RAISED, LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁱⁿᵀ", "₀₁₂₃₄₅₆₇₈₉₊₋ᵢⱼₖₙ"
OPERATORS = "=<>≤≥≠≡≈≺≻⪯⪰→↦+−×·/"
FUNCTIONS = {"vecs", "vec", "trace", "exp", "sin", "cos", "max", "min", "sup", "ker", "Re"}
SHORT_WORDS = {"An", "As", "At", "By", "If", "In", "Is", "It", "No", "On", "Or", "So", "To"}
ACRONYMS = {"CSV", "GARE", "GMRES", "LQ", "SPU"}
ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}
SYMBOLS = {
    "Du": "D_u ",
    "Dv": "D_v ",
    "Σ": r"\sum ",
    "½": r"\tfrac12 ",
    "√": r"\surd ",
    "‖": r"\Vert ",
    "…": r"\ldots ",
    "−": "-",
    "·": r"\cdot ",
    "ℋ": r"\mathcal{H}",
    "ℒ": r"\mathcal{L}",
    "ℱ": r"\mathcal{F}",
    " ": r"\,",
}
ARGUMENT = r"[A-Z]_noise|(?<![A-Za-z])[A-Z]\d+"  # A1 is a name in the code, and not A times 1
# H∞, 1e-5, compounds, ranges, quotations, file and variable names, and what TeX would take amiss.
NEVER = re.compile(r"""H∞|\de-?\d|\w[-–]\w|["“'’]|\.[a-z]|_[a-z]{3}|[%{}\\$#&^~]""")
PIECE = re.compile(
    rf"(?P<argument>{ARGUMENT})|(?P<function>{'|'.join(sorted(FUNCTIONS, reverse=True))})"
    r"|(?P<word>(?<![^ (/])[a-z]{3,}(?![^ )/]))|√(?P<root>\([^()]*\)|\w)"
    rf"|(?P<raised>[{RAISED}*′]+)|(?P<lowered>[{LOWERED}]+)|_(?P<index>[a-z]+[\u0300-\u036f]?)"
    rf"|(?P<accented>.[\u0300-\u036f])|(?P<spaced> ?[{OPERATORS},;] ?)|D[uv]|."
)
# TeX cannot break a line within a formula, so a long one is cut after about this many characters.
LONGEST = 20


def split(text: str) -> Iterator[tuple[str, bool]]:
    """Yield the stretches of a text, each with whether it is a formula."""
    position = 0
    for symbolic, group in groupby(re.finditer(r"\S+", text), _is_in_formula):
        if symbolic:
            for start, end in _clauses(text, list(group)):
                yield text[position:start], False
                yield " ".join(text[start:end].split()), True
                position = end
    yield text[position:], False


def _is_in_formula(word: re.Match[str]) -> bool:
    """Beside a sign even an English word is a quantity, as in 0 < low ≤ high."""
    neighbours = (
        word.string[: word.start()].split()[-1:] + word.string[word.end() :].split(maxsplit=1)[:1]
    )
    is_operand = word[0].startswith("√") or not set(neighbours).isdisjoint(OPERATORS)
    return not NEVER.search(_unnamed(word[0])) and (is_operand or _is_symbolic(word[0]))


def _is_symbolic(word: str) -> bool:
    has_sign = not word.isascii()
    for letters in re.findall(r"[A-Za-z]{2,}", re.sub(r"_\w+", "", word)):
        if letters in SHORT_WORDS | ACRONYMS:
            return False
        is_product = re.fullmatch(r"d[A-Ztxysf]|[A-Z]+|[A-Z][uvwx]", letters)
        if not (is_product or letters in FUNCTIONS or (has_sign and len(letters) <= 3)):
            return False
    return True


def _unnamed(word: str) -> str:
    return re.sub(ARGUMENT, "X", word)


def _clauses(text: str, words: list[re.Match[str]]) -> Iterator[tuple[int, int]]:
    """Yield where the formulas are in a run of symbols. The sentence's punctuation parts them."""
    clause: list[re.Match[str]] = []
    for word in words:
        clause.append(word)
        so_far = text[clause[0].start() : word.end()]
        if word is words[-1] or (word[0][-1] in ",.;:" and _depth(so_far) <= 0):
            start, end = _trim(text, clause[0].start(), word.end())
            if _is_formula(text[start:end]):
                yield start, end
            clause = []


def _depth(text: str) -> int:
    return sum(map(text.count, "([")) - sum(map(text.count, ")]"))


def _trim(text: str, start: int, end: int) -> tuple[int, int]:
    """Leave to the sentence its article, its punctuation and its brackets."""
    if article := re.match(rf"[Aa](\s+(?![{OPERATORS}\s])|$)", text[start:end]):
        opens_sentence = text[:start].rstrip()[-1:] in ("", ".")
        start += article.end() if text[start] == "a" or opens_sentence else 0
    if article := re.search(rf"(?<![{OPERATORS}])\s+a$", text[start:end]):
        end = start + article.start()
    end = start + len(text[start:end].rstrip(",.;:"))
    if _depth(text[start:end]) > 0 and text[start] == "(":
        start += 1
    if _depth(text[start:end]) < 0 and text[end - 1] == ")":
        end = start + len(text[start : end - 1].rstrip(",.;:"))
    return start, end


def _is_formula(text: str) -> bool:
    """A number or a name alone reads well as it is, and so does a sign."""
    has_operand = any(character.isalnum() for character in text)
    has_structure = not text.replace("…", "").isascii() or re.search(r"[=<>+(\[|_]", _unnamed(text))
    return bool(has_operand and has_structure or re.fullmatch("[A-Za-z]|[A-Z][uvx]", text))


def lines(formula: str) -> list[str]:
    """Cut a formula after its outermost signs, into parts that each fit a phone's line."""
    parts = [""]
    for term in re.split(r"(?<= [=+−] )", formula):
        if parts[-1] and len(parts[-1] + term) > LONGEST and _depth(parts[-1]) == 0:
            parts.append("")
        parts[-1] += term
    return parts


def to_tex(formula: str) -> str:
    """Return a formula in TeX. One that ends in a sign keeps the space before its next part."""
    tex = PIECE.sub(_piece, unicodedata.normalize("NFD", formula).replace("=\u0338", "≠"))
    return tex + "{}" * formula.endswith(" ")


def _piece(match: re.Match[str]) -> str:
    text = match[match.lastgroup or 0]
    match match.lastgroup:
        case "argument":
            return rf"\texttt{{{text}}}"
        case "function":
            return rf"\operatorname{{{text}}}"
        case "word":
            return rf"\text{{{text}}}"
        case "root":
            return rf"\sqrt{{{to_tex(text.removeprefix('(').removesuffix(')'))}}}"
        case "raised":
            plain = unicodedata.normalize("NFKC", text).replace("−", "-")
            return "^{" + plain.replace("T", r"\top ").replace("′", r"\prime ") + "}"
        case "lowered":
            return f"_{{{unicodedata.normalize('NFKC', text).replace('−', '-')}}}"
        case "index":
            return f"_{{{to_tex(text)}}}"
        case "accented" if text[1] in ACCENTS:
            return rf"\{ACCENTS[text[1]]}{{{_symbol(text[0])}}}"
        case "spaced":
            return _symbol(text.strip())
    return _symbol(text)


def _symbol(text: str) -> str:
    if text in SYMBOLS:
        return SYMBOLS[text]
    return text if text.isascii() else uni2tex_table.get(ord(text[0]), text)
