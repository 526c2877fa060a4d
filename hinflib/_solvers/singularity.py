"""Tell a singular Lyapunov operator from one that is only hard to solve with."""

import numpy as np
from numpy.linalg import norm

from .._validate import EPS, Array
from ..errors import ConvergenceError, NoSolutionError
from ..symmetric import symmetric_part
from .frames import Frame, frames
from .operator import Operator, apply

RECOVERED = 1e-8  # losing no more than this share of Z, the operator is plainly invertible
USELESS = 0.01  # refinement gains too little from a solve that loses this share
NULL = 1e-12  # if ℒ shrinks what is lost so much, that is in the null space
STALLED = 1e-6  # if its image is this large, the solver is at fault and not the operator
PROBES = 4  # the first finds the weakest direction, and the others may miss it by chance


def invertible_frame(A: Array, A1: Array) -> tuple[Frame, Operator]:
    """Return coordinates in which ℒ can be inverted, and ℒ in them."""
    tried = []
    for frame in frames(A, A1):
        operator = Operator(frame.A, frame.A1)
        lost, image = _loss(A, A1, frame, operator)
        if lost < RECOVERED:
            return frame, operator
        tried.append((np.nan_to_num(lost, nan=np.inf), image, operator.is_direct, frame))
    lost, image, is_direct, frame = min(tried, key=lambda trial: trial[0])
    if lost <= USELESS and (is_direct or image <= STALLED):
        return frame, Operator(frame.A, frame.A1)
    if is_direct or not image > NULL * lost:
        raise NoSolutionError(
            "the Lyapunov operator is singular to working precision, "
            "so the equation has no solution or many"
        )
    raise ConvergenceError(
        "GMRES stalled on the Lyapunov equation: its operator is nearly singular, "
        "or unstable with strong noise"
    )


def _loss(A: Array, A1: Array, frame: Frame, operator: Operator) -> tuple[float, float]:
    """Try to recover a known Z from ℒ(Z), with errors like the rounding in A, A1 and ℒ.

    Return the share of Z that stays lost, and the size of its image relative to ℒ.
    """
    random = np.random.default_rng(0)

    def rounded(M: Array) -> Array:
        return EPS * M * random.standard_normal(M.shape)

    size = norm(frame.A) + norm(frame.A1) ** 2
    Z, losses = symmetric_part(random.standard_normal(A.shape)), []
    for _ in range(PROBES):
        Z = Z / norm(Z)
        dA, dA1 = (frame.inverse @ rounded(M) @ frame.basis for M in (A, A1))
        rounding = rounded(apply(np.abs(frame.A), np.abs(frame.A1), np.abs(Z)))
        Z = Z - operator.solve(apply(frame.A + dA, frame.A1 + dA1, Z) + rounding)
        lost, image = float(norm(Z)), float(norm(apply(frame.A, frame.A1, Z)) / size)
        singular = lost > USELESS and image <= NULL * lost
        stalled = image > STALLED and not operator.is_direct
        if singular or stalled or not RECOVERED <= lost < np.inf:
            return lost, image
        losses.append((lost, image))
    return max(losses[1:])
