"""Better units for the states. They are powers of two, so changing to them rounds nothing."""

import numpy as np
from scipy.linalg import lapack

from .._validate import Array

UNEVEN = 2.0**8  # units this far apart may be those of a chain, on which LAPACK stops early
NEWTON_STEPS = 40  # each evens out a factor of about two in every link of a chain
DAMPING = 1e-4  # keeps a coupling that runs only one way from shrinking for ever
EVEN = 0.3  # a change in the logarithm of a unit that its rounding to a power of two would hide


def balancing_scale(M: Array) -> Array:
    """Return powers of two d such that diag(d)⁻¹ M diag(d) has rows and columns of like size."""
    scale = lapack.dgebal(M, scale=1, permute=0)[3]
    if scale.max() < UNEVEN * scale.min():
        return scale
    return scale * _evened_out(M * scale / scale[:, None])


def _evened_out(M: Array) -> Array:
    """Minimize the sum of squares of diag(d)⁻¹ M diag(d), by Newton's method in log d.

    LAPACK moves one state at a time, and accepts a factor of two between neighbours. Along a
    chain, as in a companion form, those factors multiply.
    """
    logs, M = np.zeros(len(M)), M / M.max()
    for _ in range(NEWTON_STEPS):
        squares = (M * np.exp(logs - logs[:, None])) ** 2
        rows, columns = squares.sum(axis=1), squares.sum(axis=0)
        # A state with an empty row or column has no best unit, and stays. So does, more or
        # less, one whose diagonal entry outweighs its couplings.
        free = (rows > 0) & (columns > 0)
        curvature = np.diag((1 + DAMPING) * (rows + columns) + 2 * squares.diagonal())
        curvature = (curvature - squares - squares.T)[np.ix_(free, free)]
        step = lapack.dposv(curvature, (rows - columns)[free] / 2)[1] if free.any() else 0 * logs
        if not np.abs(step).max() > EVEN:
            break
        logs[free] += step
    return 2.0 ** np.round(logs / np.log(2))


def balance(A: Array, A1: Array) -> tuple[Array, Array, Array]:
    """Return A and A1 in better units for the states, and those units."""
    noise = np.abs(A1).sum(axis=0)
    np.fill_diagonal(noise, 0)  # it is the root of a rate, and would hide the couplings of a slow A
    scale = balancing_scale(np.abs(A) + noise)
    ratios = scale / scale[:, None]
    return A * ratios, A1 * ratios, scale


def hamiltonian_scale(A: Array, A1: Array, G: Array, Q: Array) -> Array:
    """Return the units that balance [[A, G], [Q, Aᵀ]], and with it a Riccati equation."""
    couplings = np.abs(A) + np.abs(A1).sum(axis=0)
    np.fill_diagonal(couplings, 0)
    halves = balancing_scale(np.block([[couplings, np.abs(G)], [np.abs(Q), couplings.T]]))
    # A change of units multiplies the two halves of the Hamiltonian by d and by 1/d.
    return 2.0 ** np.round(np.log2(halves[: len(A)] / halves[len(A) :]) / 2)
