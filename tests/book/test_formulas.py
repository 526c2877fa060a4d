"""Finding the formulas in a docstring, and writing them in TeX."""

import pytest

from _ext import formulas


@pytest.mark.parametrize(
    "marked",
    [
        "Solve «ℒ(X) = −I», and look at «X».",
        "Here «w = (x, u, v)» and «u = −Lx». It has «n ≤ 100» states.",
        "A gain «L» for «A», «B» and «E». If it is a «γ» near «γ*», use SPU.",
        "The band is «0 < low ≤ high» (or «γ = 5»).",
        "The H∞ norm is right to 1e-5, in a .mat file, on pages 307–325, e.g. for “iv”.",
        "It is in columns x1… and L0, as 2 of 3 are.",
    ],
)
def test_formulas_are_told_from_prose(marked):
    stretches = formulas.split(marked.replace("«", "").replace("»", ""))
    assert "".join(f"«{text}»" if is_formula else text for text, is_formula in stretches) == marked


@pytest.mark.parametrize(
    ("formula", "tex"),
    [
        ("M₁₂M₂₂⁻¹", "M_{12}M_{22}^{-1}"),
        ("Σₖ A1ₖᵀ", r"\sum_{k}\,\texttt{A1}_{k}^{\top}"),
        ("I_x̃·vecs(γ²)", r"I_{\tilde{x}}\cdot\operatorname{vecs}(\gamma^{2})"),
        ("‖ℱ′(P*)‖ ≠ 0", r"\Vert\mathcal{F}^{\prime}(P^{*})\Vert\neq0"),
        ("√(2/tones) − √2", r"\sqrt{2/\text{tones}}-\sqrt{2}"),
        ("E·ẋ = Du u", r"E\cdot\dot{x}=D_u\,u"),
    ],
)
def test_unicode_becomes_tex(formula, tex):
    assert formulas.to_tex(formula).replace(" ", "") == tex


def test_a_long_formula_is_cut_only_outside_its_brackets():
    parts = ["dx = (Ax + Bu + Ev + Fw + Gy) dt + ", "Σₖ Nₖw dWₖ"]
    assert formulas.lines("".join(parts)) == parts
