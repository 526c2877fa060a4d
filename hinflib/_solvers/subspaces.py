"""The motion that an output never sees or, by transposing, that an input never reaches."""

import numpy as np
from numpy.linalg import norm
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from .._validate import EPS, Array
from .balancing import balance

NEGLIGIBLE = 1e-11  # a coupling this small, relative to its matrix, hides a mode


def hidden_motion(A: Array, A1: Array, C: Array) -> tuple[Array, Array, float]:
    """Return A and A1 on the subspace that C never sees, and the rounding in that A."""
    V, scale = _hidden_in_good_units(A, A1, C)
    A, A1 = A * scale / scale[:, None], A1 * scale / scale[:, None]
    return V.T @ A @ V, V.T @ A1 @ V, 100 * EPS * float(norm(np.abs(A) @ np.abs(V)))


def is_hidden(A: Array, A1: Array, C: Array, E: Array) -> bool:
    """Tell whether the columns of E lie in the subspace that C never sees."""
    V, scale = _hidden_in_good_units(A, A1, C)
    E = E / scale[:, None]
    return bool((norm(E - V @ (V.T @ E), axis=0) <= NEGLIGIBLE * norm(E, axis=0)).all())


def _hidden_in_good_units(A: Array, A1: Array, C: Array) -> tuple[Array, Array]:
    """Return the hidden subspace, and the units of the states in which it is orthonormal."""

    def hidden(scale: Array) -> tuple[Array, Array]:
        ratios = scale / scale[:, None]
        return _hidden_subspace(A * ratios, A1 * ratios, C * scale), scale

    V, scale = hidden(balance(A, A1)[2])
    if not V.size:
        return V, scale
    restored = _with_one_way_couplings(np.abs(A) + np.abs(A1).sum(axis=0), scale)
    return min((V, scale), hidden(restored), key=lambda found: found[0].size)


def _with_one_way_couplings(M: Array, scale: Array) -> Array:
    """Return balanced units in which each group of states drives the others as strongly as in M.

    Balancing fixes the units only within a group, and may shrink a coupling out of it at will.
    """
    count, labels = connected_components(M != 0, connection="strong")
    largest = (M * scale / scale[:, None]).max()
    between = M * (labels != labels[:, None])
    for _ in range(count):  # restoring one coupling weakens those that lead to it
        given, now = np.zeros((2, count))
        np.maximum.at(given, labels, between.max(axis=0))
        np.maximum.at(now, labels, (between * scale / scale[:, None]).max(axis=0))
        lift = np.frexp(np.minimum(given, largest))[1] - np.frexp(now)[1]
        if lift.max() <= 0:
            break
        scale = np.ldexp(scale, np.maximum(lift, 0)[labels])
    return scale


def _hidden_subspace(A: Array, A1: Array, C: Array) -> Array:
    """Return an orthonormal basis of the largest invariant subspace in the kernel of C."""
    C = C[C.any(axis=1)]
    C = C / norm(C, axis=1, keepdims=True)
    matrices = [M / norm(M, 1) for M in (A, *A1) if M.any()]
    V = _unseen(matrices, C.T)
    # Rounding grows along a long chain C, CA, CA², … until every mode looks seen. So look
    # again, only among those eigenvectors of a mixture of the matrices that C misses.
    _, modes = np.linalg.eig(sum((M / np.e**k for k, M in enumerate(matrices)), 0 * A))
    missed = modes[:, norm(C @ modes, axis=0) < NEGLIGIBLE]
    if missed.shape[1] > V.shape[1]:
        others = null_space(np.vstack([missed.real.T, missed.imag.T]), NEGLIGIBLE)
        V = max(V, _unseen(matrices, np.hstack([C.T, others])), key=np.size)
    return V


def _unseen(matrices: list[Array], new: Array) -> Array:
    """Return a basis orthogonal to ``new`` and to all its images under the transposes."""
    n = len(new)
    seen = np.zeros((n, 0))
    for _ in range(n):
        for _ in range(2):  # once is not enough in floating point
            new = new - seen @ (seen.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        new = directions[:, sizes > NEGLIGIBLE]
        seen = np.hstack([seen, new])
        if not new.size or not matrices or seen.shape[1] >= n:
            break
        new = np.hstack([M.T @ new for M in matrices])
    return np.linalg.qr(seen, mode="complete")[0][:, seen.shape[1] :]
