"""The start of the path, P(0), in coordinates that can carry it to its end."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from .._validate import Array
from ..errors import ConvergenceError, HinfError
from ..plant import feed_back, under_gains
from .cancellation import (
    HARMLESS,
    cancellation,
    cannot_cancel,
    entries_of_v,
    gramian,
    in_reached_states,
)
from .first_gain import first_cost
from .guarded_newton import newton
from .obstacles import why_no_lq_solution
from .operator import noise_term
from .riccati import Riccati
from .subspaces import is_hidden

LQ_STEPS = 200  # from a poor gain, each step only halves the error
ORTHOGONAL = 1e-13  # a product this far below its factors is zero, to rounding
TOLERABLE = 1e8  # cancellation up to this factor still leaves the digits that we promise
REFITS = 3  # each change of coordinates removes a cancellation of up to 1e13


def solve_lq(equation: Riccati, start: Array | None = None) -> Array:
    """Return P(0), by Kleinman's method, which converges from any stabilizing gain."""
    start = first_cost(equation) if start is None else start
    P = newton(equation, start, 0.0, LQ_STEPS, rtol=1e-10)
    if P is None:
        raise why_no_lq_solution(equation.game, has_cross_term=bool(equation.offset.any()))
    return P


def disturbance_is_hidden(equation: Riccati, P: Array) -> bool:
    """Tell whether v never reaches z under the LQ gain. P(0) then serves at every γ."""
    game, n = equation.game, equation.n
    E = entries_of_v(game, equation.m)
    seen = norm(P @ E, axis=0)
    if game.output[:, equation.v].any() or (seen > ORTHOGONAL * norm(P) * norm(E, axis=0)).any():
        return False
    # PE is zero to rounding. It is truly zero only if z leaves that motion unseen.
    return not seen.any() or is_hidden(*game.loop(np.zeros((0, n))), game.output[:, :n], E)


def cancellation_of(equation: Riccati, P: Array, theta: float, level: float) -> tuple[float, Array]:
    """Return by what factor |z|² is below its terms, and the Gramian of the loop, if needed."""
    game, size = equation.game, equation.n + equation.m
    L = equation.gains(P, theta)[: equation.m]
    # P accumulates this rate. A fast mode adds little to P, so it hides how much cancels there.
    rate = under_gains(game.weight[:size, :size], L) + noise_term(feed_back(game.noise, L), P)
    if cannot_cancel(P) and cannot_cancel(rate):
        return 1.0, P[:0]
    X = gramian(game, L)
    level = max(level, float(np.abs(game.output[:, equation.v]).max(initial=0)))
    duration = abs(float((P * X).sum())) / (abs(float((rate * X).sum())) or 1)
    return max(cancellation(P, X, level), cancellation(duration * rate, X, level)), X


def without_cancellation(
    equation: Riccati, P: Array, level: float, solve: Callable[[Riccati], Array] = solve_lq
) -> tuple[Riccati, Array]:
    """Given P(0), return it and its equation in coordinates that resolve a norm above a level."""
    factor, X = cancellation_of(equation, P, 0.0, level)
    for _ in range(REFITS):
        if factor <= HARMLESS:
            break
        game, to_new = in_reached_states(equation.game, X)
        refitted = replace(equation, game=game, to_solver=to_new @ equation.to_solver)
        try:
            equation, P = refitted, solve(refitted)
        except HinfError:  # the plant has a solution, so only these coordinates are at fault
            break
        factor, X = cancellation_of(equation, P, 0.0, level)
    if not factor <= TOLERABLE:
        raise ConvergenceError(
            f"z is {factor**0.5:.0e} times smaller than the terms that it is made of, and its "
            "norm is lost in their rounding"
        )
    return equation, P
