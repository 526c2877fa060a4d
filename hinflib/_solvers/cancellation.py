"""Plants whose output is a small difference of large terms, such as a model less its reduction.

A Riccati equation holds squares, so an output 1e-8 below its terms drowns in their rounding.
The cure is to subtract first: in coordinates fitted to the states that the disturbance reaches,
the output matrix is itself small, and its square is safe.
"""

import numpy as np

from .._validate import EPS, Array
from ..plant import Game, Plant, feed_back, under_gains
from .operator import Operator, is_definite
from .riccati import in_axes, rescaled

HARMLESS = 1e5  # cancellation by this factor in |z|² still leaves ten digits
UNNOTICED = 1e-11  # rounding in Q that moves the H₂ cost less cannot move the H∞ norm either
RESOLVED = 1e-13  # eigenvalues of a Gramian below this share of the largest are rounding


def cannot_cancel(P: Array) -> bool:
    """Tell whether xᵀPx is never far below its terms, whatever x is."""
    return is_definite(P - np.diag(P.diagonal()) / HARMLESS)


def gramian(game: Game, L: Array) -> Array:
    """Return ∫𝔼xxᵀdt under u = −Lx, summed over an impulse on each way that v enters."""
    A, A1 = game.loop(L)
    entry = entries_of_v(game, len(L))
    return Operator(A.T, A1.swapaxes(1, 2)).solve(-entry @ entry.T)


def entries_of_v(game: Game, m: int) -> Array:
    """Return E and the E_noiseₖ, side by side."""
    return np.hstack([part[:, len(part) + m :] for part in (game.drift, *game.noise)])


def cancellation(P: Array, X: Array, level: float = 0.0) -> float:
    """Return by what factor the cost trace(PX), or level² if that is more, is below its terms."""
    terms = float(np.abs(P.diagonal() * X.diagonal()).sum())
    return terms / max(float((P * X).sum()), level**2, EPS**2 * terms) if terms else 1.0


def in_reached_states(game: Game, X: Array) -> tuple[Game, Array]:
    """Return the game of the state y whose Gramian is near I, and the matrix from x to y."""
    sizes, U = np.linalg.eigh(X)
    scale = 2.0 ** np.round(np.log2(np.maximum(sizes, RESOLVED * sizes[-1])) / 2)
    return rescaled(in_axes(game, U), scale), U.T / scale[:, None]


def rounding_in_weights(plant: Plant, L: Array) -> Array | None:
    """Return a C such that |Cx|² bounds what rounding in Q and S does to |z|² under u = −Lx.

    No change of coordinates brings those digits back. Return None if they cannot matter.
    """
    game, size = plant._game, plant.n + plant.m
    if "Q" not in plant._given and "S" not in plant._given:
        return None
    weight, output = game.weight[:size, :size], game.output[:, :size]
    scale = np.sqrt(np.abs(weight.diagonal()))
    scale[scale == 0] = 1
    lost = np.abs(weight - output.T @ output) @ (1 / scale) * scale
    C = feed_back(np.diag(np.sqrt(EPS * np.abs(weight.diagonal()) + lost)), L)
    cost = under_gains(weight, L)
    if is_definite(UNNOTICED * cost - C.T @ C):
        return None
    X = gramian(game, L)
    return C if (C.T @ C * X).sum() > UNNOTICED * (cost * X).sum() else None
