"""Products wᵢwⱼ of the signals w = (x, u, v, 1), and the quadratic forms that are made of them.

As in ``vecs``, a product of two different states, or of two different inputs, has a factor √2.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from .._validate import Array

Pairs = list[tuple[int, int]]


@dataclass(frozen=True)
class Terms:
    """The products that a fit uses, and a ``basis`` in which they are orthonormal on the log."""

    pairs: Pairs
    basis: Array
    n: int

    def orthonormal(self, w: Array) -> Array:
        """Return the products in that basis. As they are, they would square the condition."""
        return self.basis @ products(w, self.pairs, self.n)


@cache
def moment_pairs(n: int, m: int = 0, p: int = 0, of_inputs: bool = False) -> Pairs:
    """List the i and j of each product in (x̃, x⊗u, x⊗v), and then any of two inputs."""
    pairs = list(combinations_with_replacement(range(n), 2))
    for inputs in (range(n, n + m), range(n + m, n + m + p)):
        pairs += [(i, j) for i in range(n) for j in inputs]
    return pairs + list(combinations_with_replacement(range(n, n + m + p), 2)) * of_inputs


def products(w: Array, pairs: Pairs, n: int) -> Array:
    """Return the listed products, for each column of w, of which the first n rows are states.

    Most of learning's time is spent here, so it works in place.
    """
    rows, root_2_w = np.empty((len(pairs), w.shape[1])), np.sqrt(2) * w
    for row, (i, j) in zip(rows, pairs, strict=True):
        np.multiply(root_2_w[i] if i < j < n or n <= i < j else w[i], w[j], out=row)
    return rows


def squares(x: Array) -> Array:
    """Return x̃ = vecs(xxᵀ) for each column x."""
    return products(x, moment_pairs(len(x)), len(x))


def quadratic_forms(coefficients: Array, pairs: Pairs, n: int, size: int) -> Array:
    """Return the symmetric G with wᵀGw = coefficients·products(w), or a stack of them."""
    i, j, factors = _entries(pairs, n)
    G = np.zeros((*coefficients.shape[:-1], size, size))
    G[..., i, j] = coefficients * factors
    return (G + G.swapaxes(-1, -2)) / 2


def coefficients_of(G: Array, pairs: Pairs, n: int) -> Array:
    """Undo ``quadratic_forms``, for a G that need not be symmetric."""
    i, j, factors = _entries(pairs, n)
    return (G[..., i, j] + G[..., j, i] * (i != j)) / factors


def _entries(pairs: Pairs, n: int) -> tuple[Array, Array, Array]:
    i, j = np.array(pairs, int).reshape(-1, 2).T
    return i, j, np.where((i < j) & ((j < n) | (n <= i)), np.sqrt(2), 1)
