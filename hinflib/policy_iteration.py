"""Evaluate the gains, improve them, and repeat: the one loop behind ``spu`` and ``learn``.

Everything is done through the matrix M(P) of w = (x, u, v), in which 1 is x and 2 is (u, v):

=========================  =========================================================
evaluate the gains K       solve (I; −K)ᵀ M(P) (I; −K) = 0 for P
improve them               K = M₂₂⁻¹M₂₁
the verdict on a root      the signs of M and P are right, and both loops are stable
=========================  =========================================================

Only the evaluation needs to know the plant. A model can do it (``newton.Model``, Chapter 5), and
so can data (``off_policy.Equations``, Chapter 8).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.linalg import norm

from . import _validate as check
from ._progress import tick
from ._solvers.operator import is_definite
from ._validate import Array
from .errors import HinfError, NoSolutionError
from .plant import Plant, best_gains, feed_back

MAX_STEPS = 10_000  # every iterate is kept
DIVERGED = 1e60  # an iterate beyond this would overflow in the next step
CANCELLED = 1e-15  # a cost this far below its terms is rounding: the control cancels all of z
INDEFINITE = 0.05  # how far, relatively, noisy data may take an eigenvalue of P below zero


class Evaluator(Protocol):
    """What the loop and the verdict ask of a model or of a data set."""

    @property
    def scale(self) -> Array:
        """The typical size of each state, which frees comparisons of units."""

    @property
    def tolerance(self) -> float:
        """The relative change of P that counts as none, unless the caller chooses."""

    def evaluate(self, K: Array, weight: Array) -> tuple[Array, Array]:
        """Return P and M(P), where xᵀPx = 𝔼∫wᵀ·weight·w dt under (u, v) = −Kx."""

    def is_stable(self, K: Array) -> bool:
        """Tell whether the loop is mean-square stable. An input with no row in K is zero."""


@dataclass(frozen=True)
class Problem:
    """The running cost |z|² − γ²|v|², where |z|² = wᵀ·cost·w, for n states and m controls."""

    cost: Array
    gamma: float
    n: int
    m: int

    @classmethod
    def of(cls, plant: Plant, gamma: float) -> "Problem":
        """Return the problem that a plant's output poses at the level γ."""
        gamma = float(gamma) if check.inverse_square(gamma) else np.inf
        return cls(plant._game.weight, gamma, plant.n, plant.m)

    @cached_property
    def weight(self) -> Array:
        """The matrix of the running cost."""
        is_v = np.arange(len(self.cost)) >= self.n + self.m
        return self.cost - np.diag(is_v * (self.gamma**2 if self.gamma < np.inf else 0.0))

    def playing(self, M: Array) -> Array:
        """Return M without its blocks for v if γ = ∞, as an infinite price leaves v = 0."""
        size = len(self.cost) if self.gamma < np.inf else self.n + self.m
        return M[..., :size, :size]

    def improve(self, M: Array) -> Array:
        """Return K = M₂₂⁻¹M₂₁, with a row of zeros for each input that does not play."""
        K = np.zeros((len(self.cost) - self.n, self.n))
        try:
            best = best_gains(self.playing(M), self.n)
        except np.linalg.LinAlgError:
            raise NoSolutionError("M₂₂, the block of M(P) for (u, v), is singular") from None
        K[: len(best)] = best
        return K


@dataclass(frozen=True)
class Iterates:
    """P¹, P², … and their gains K = (L; F), with the last M(P) for the inputs that play.

    ``obstacle`` says why a search for the start ended at an easier problem, if it did.
    """

    Ps: Array
    Ks: Array
    M: Array
    converged: bool
    obstacle: str = ""

    @property
    def P(self) -> Array:
        """The last P."""
        return self.Ps[-1]

    @property
    def K(self) -> Array:
        """The last gains."""
        return self.Ks[-1]


def iterate(
    evaluator: Evaluator,
    problem: Problem,
    K: Array,
    tol: float | None,
    steps: int,
    *,
    P: Array | None = None,
    errors: Sequence[Array] | Array = (),
) -> Iterates:
    """Evaluate and improve the gains K, until P changes by at most ``tol``, relatively.

    With ``tol=None`` it takes every step. An overflow or a singular equation ends it early.
    ``P`` is the iterate that K came from, if there is one. ``errors`` are the ΔM of Chapter 10.
    """
    Ps: list[Array] = []
    Ks, converged = [], False
    for step in range(steps):
        tick()
        last, error = P, errors[step] if len(errors) else 0
        evaluated = None
        try:
            evaluated = evaluator.evaluate(K, problem.weight)
            K = problem.improve(evaluated[1] + error)
        except HinfError:
            if evaluated and np.any(error):
                raise NoSolutionError(f"errors[{step}] makes M̂₂₂ singular") from None
            if not Ps:
                raise
            break
        P, M = evaluated
        Ps.append(P)
        Ks.append(K)
        allowed = (tol or evaluator.tolerance) * size_of(P, evaluator)
        converged = last is not None and size_of(P - last, evaluator) <= allowed
        if (converged and tol) or max(norm(P), norm(K)) > DIVERGED:
            break
    return Iterates(np.array(Ps), np.array(Ks), problem.playing(M), converged)


def verdict(evaluator: Evaluator, iterates: Iterates, m: int) -> str:
    """Say which condition on the stabilizing solution the last iterate fails. Empty if none.

    With m controls they are M_vv ≺ 0, M_uu − M_uv M_vv⁻¹ M_vu ≻ 0, P ⪰ 0, and mean-square
    stability under L and under L and F together. The second and third are asked only of a root.
    """
    P, K, M = iterates.P, iterates.K, iterates.M
    u, v = slice(len(P), len(P) + m), slice(len(P) + m, None)
    if not is_definite(-M[v, v]):
        return "M_vv ≺ 0 fails, so v gains without limit, as it does when gamma is below γ*"
    if iterates.converged:
        if not is_definite(M[u, u] - M[u, v] @ np.linalg.solve(M[v, v], M[v, u])):
            return "the gain does not minimize the cost"
        eigenvalues = np.linalg.eigvalsh(P * np.outer(evaluator.scale, evaluator.scale))
        if eigenvalues[0] < -INDEFINITE * eigenvalues[-1]:
            return "P has a negative eigenvalue"
    if not evaluator.is_stable(K[:m]):
        return "the loop under L is unstable"
    if K[m:].any() and not evaluator.is_stable(K):
        return "the loop under L and F is unstable"
    return ""


def running_cost(weight: Array, K: Array) -> Array:
    """Return (I; −K)ᵀ·weight·(I; −K), for one weight or a stack of them."""

    def closed(weight: Array, K: Array) -> Array:
        return feed_back(feed_back(weight, K).swapaxes(-1, -2), K)

    cost, terms = closed(weight, K), closed(np.abs(weight), -np.abs(K))
    if (np.abs(cost) <= CANCELLED * terms).all():  # else P = 0 would never be seen to converge
        return np.zeros_like(cost)
    return (cost + cost.swapaxes(-1, -2)) / 2


def size_of(P: Array, evaluator: Evaluator) -> float:
    """Return the norm of P with the states scaled to equal size."""
    return float(norm(P * np.outer(evaluator.scale, evaluator.scale)))
