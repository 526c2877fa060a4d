"""A Newton's method that returns the stabilizing root of the GARE, verified, or nothing."""

from contextlib import suppress

import numpy as np
from numpy.linalg import norm

from .._validate import Array
from .certificate import is_stable
from .operator import Operator, decreases, is_definite
from .riccati import Riccati

STEPS = 20  # from a start that is any good, fewer suffice
ROOT = 1e-14  # the relative residual at which an iterate is a root
NEGLIGIBLE = 1e-12  # a step this small, relative to P, need not be taken
UNCERTAIN = 1e-6  # the relative error beyond which a root is not worth returning
STALLED = 0.9  # steps that shrink by less than this are rounding
SETTLED = 1e-3  # after steps that shrink by this much, the loop has all but stopped moving
INDEFINITE = 1e-10  # how far, relatively, rounding may take an eigenvalue of P below zero


def newton(
    equation: Riccati,
    P: Array,
    theta: float,
    steps: int = STEPS,
    rtol: float = 1e-2,
    slack: float = 1.0,
) -> Array | None:
    """Return the stabilizing solution if Newton's method reaches it from P, else None.

    Each step is solved to ``rtol`` at worst, and more exactly as the residual falls. A root
    that only leads on to the next may be ``slack`` times less exact.
    """
    operator, length, ratio, root = None, np.inf, 1.0, slack * ROOT
    polished = 0  # the steps since the residual met its own rounding, and needs extra digits
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # M₂₂ may be singular
        for count in range(steps):
            residual, error, K, M = equation.residual(P, theta)
            if not np.isfinite(error + norm(P)):  # any step is negligible beside an infinite norm
                break
            if polished:
                residual = equation.accurate_residual(P, theta, K)
            if operator is None or count == 1 or ratio > SETTLED:
                loop = equation.game.loop(K)
                operator = Operator(*loop, near=operator) if K.any() else equation.open_loop
                if operator.drift_is_unstable:  # off to another root
                    break
            needed = 0.1 if error <= root else min(rtol, max(error, 0.01 * root / error))
            step = operator.solve(-residual, needed)
            length, ratio = float(norm(step)), float(norm(step) / length)
            # On an ill-conditioned problem a tiny residual can hide a large error, which
            # the step measures. So go on until the steps are negligible or stop shrinking.
            stalled = polished > 1 and ratio > STALLED and length <= UNCERTAIN * norm(P)
            if error <= root and (length <= slack * NEGLIGIBLE * norm(P) or stalled):
                verified = _has_right_signs(P, M[equation.v, equation.v], theta, slack)
                return (
                    P if verified and _stabilizes(equation, P, theta, K, step, operator) else None
                )
            if polished or error <= root or (error <= UNCERTAIN and ratio > STALLED):
                polished += 1
            P = P + step
    return None


def _has_right_signs(P: Array, M_vv: Array, theta: float, slack: float) -> bool:
    """Verify P ⪰ 0 and M_vv ≺ γ²I. With R ≻ 0 they give M_uu − M_uv(M_vv − γ²I)⁻¹M_vu ≻ 0."""
    allowed = max(INDEFINITE, 10 * slack * NEGLIGIBLE) * norm(P, 1) + np.finfo(float).tiny
    room = np.eye(len(M_vv)) - theta * M_vv
    return is_definite(P + allowed * np.eye(len(P))) and is_definite(room)


def _stabilizes(
    equation: Riccati, P: Array, theta: float, K: Array, step: Array, last: Operator
) -> bool:
    """Verify the mean-square stability of the loop under L, and under L and F together."""
    # Toward a double root, which is only marginally stable, the steps halve, and each
    # iterate looks stable. Three steps further on lies beyond that root, and exposes it.
    X = P  # often P itself is a Lyapunov function, and nothing need be solved
    for gains in (K[: equation.m], K, equation.gains(P + 3 * step, theta)):
        loop = equation.game.loop(gains)
        if is_definite(X) and decreases(*loop, X):
            continue
        if X is P:
            X = last.solve(-np.eye(len(P)), rtol=0.1 / len(P))
            if is_definite(X) and decreases(*loop, X):
                continue
        if not is_stable(*loop):
            return False
    return True
