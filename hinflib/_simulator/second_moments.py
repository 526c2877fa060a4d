"""The differential equation of an experiment's second moments.

Let y = (x, the inputs as last held, 1). At any time w = (x, u, v) is linear in y, so Z = 𝔼yyᵀ
obeys a closed equation, and gives 𝔼wwᵀ.
"""

import numpy as np
from scipy.integrate import solve_ivp

from .._validate import Array
from ..errors import ConvergenceError
from ..plant import Game
from .experiment import DIVERGED, Experiment

MAX_EVALUATIONS = 500_000  # about a minute's work
RTOL, ATOL = 1e-12, 1e-15  # the second is relative to the size of 𝔼xxᵀ


class SecondMoments:
    """Z, carried forward from the start of an experiment."""

    def __init__(self, game: Game, setup: Experiment, t: Array) -> None:
        self.game, self.setup, self.n, self.evaluations = game, setup, setup.n, 0
        self.identity = np.eye(len(setup.drift) + 1)
        y0 = np.hstack([setup.x0, np.tile(self.identity[-1, self.n :], (len(setup.x0), 1))])
        self.Z = y0.T @ y0 / len(y0)
        signals = setup.signals(np.linspace(t[0], t[-1], 101))
        self.push = np.abs(signals @ game.drift[:, self.n :].T).max()

    def advance(self, start: float, end: float) -> tuple[Array, Array]:
        """Sample the held inputs, and return the change of 𝔼xxᵀ and the integral of 𝔼wwᵀ."""
        n, size, held = self.n, len(self.Z), self.setup.held
        update = self.identity.copy()
        update[n:-1][held] = self._law(start)[held]
        Z = update @ self.Z @ update.T
        scale = max(np.abs(Z[:n, :n]).max(), (self.push * (end - start)) ** 2) or 1e-20
        first = np.concatenate([Z.ravel(), np.zeros((size - 1) ** 2)])
        run = solve_ivp(
            self._rate, (start, end), first, "DOP853", [end], rtol=RTOL, atol=ATOL * scale
        )
        if not run.success:
            raise ConvergenceError(f"the moments failed after t = {start:.4g}: {run.message}")
        self.Z = run.y[: size**2, -1].reshape(size, size)
        return (self.Z - Z)[:n, :n], run.y[size**2 :, -1].reshape(size - 1, size - 1)

    def _law(self, time: float) -> Array:
        """Return the matrix that takes y to signals − gains·x."""
        signals = self.setup.signals(np.array([time])).T
        return np.hstack([-self.setup.gains, np.zeros((len(signals), len(signals))), signals])

    def _rate(self, time: float, state: Array) -> Array:
        n, identity = self.n, self.identity
        Z = state[: identity.size].reshape(identity.shape)
        self.evaluations += 1
        if not np.abs(Z).max() < DIVERGED**2:
            raise ConvergenceError(f"the moments diverged at t = {time:.4g}; use a stabilizing L")
        if self.evaluations > MAX_EVALUATIONS:
            raise ConvergenceError(
                f"{MAX_EVALUATIONS:,} evaluations reached only t = {time:.4g}: "
                "the plant is too stiff, a signal too rough, or t too long"
            )
        to_inputs = np.where(self.setup.held[:, None], identity[n:-1], self._law(time))
        to_w = np.vstack([identity[:n], to_inputs])
        wy, noise = to_w @ Z, self.game.noise
        ww, half = wy @ to_w.T, np.zeros_like(Z)
        half[:n] = self.game.drift @ wy
        half[:n, :n] += (noise @ ww @ noise.swapaxes(1, 2)).sum(axis=0) / 2
        return np.concatenate([(half + half.T).ravel(), ww.ravel()])
