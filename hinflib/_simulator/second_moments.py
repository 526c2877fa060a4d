"""The differential equation of an experiment's second moments.

Let y = (x, the inputs as last held, 1). At any time w = (x, u, v) is linear in y, so Z = 𝔼yyᵀ
obeys a closed equation, and gives 𝔼wwᵀ.
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from .._validate import Array
from ..errors import ConvergenceError
from ..plant import Game
from .experiment import DIVERGED, LEAST_STEPS, Experiment, Multisine

MAX_EVALUATIONS = 500_000  # about a minute's work
RTOL, ATOL = 1e-12, 1e-15  # the second is relative to the size of 𝔼xxᵀ
# From rest, a jump of a signal cannot be placed finely enough for ATOL, as time is rounded too.
RELAXATIONS = (1, 1e3, 1e6, 1e9)
LEVELS = 4  # a signal's range is cut into these, and the integrator stops where it changes level


class SecondMoments:
    """Z, carried forward from the start of an experiment."""

    def __init__(self, game: Game, setup: Experiment, t: Array) -> None:
        self.game, self.setup, self.n, self.evaluations = game, setup, setup.n, 0
        self.identity = np.eye(len(setup.drift) + 1)
        y0 = np.hstack([setup.x0, np.tile(self.identity[-1, self.n :], (len(setup.x0), 1))])
        self.Z = y0.T @ y0 / len(y0)
        own = [s for s in setup.continuous() if not isinstance(setup.sources[s], Multisine)]
        times = np.linspace(t[0], t[-1], 101)
        if own:
            times = np.union1d(t, np.linspace(t[0], t[-1], LEAST_STEPS + 1))
        signals = setup.signals(times)
        pushes = np.abs(signals @ game.drift[:, self.n :].T).max(axis=1)
        self.push, self.impulse = pushes.max(), pushes @ np.gradient(times)
        # Where all is quiet the integrator takes long steps, and would step over a pulse.
        stops = [times[_changes_level(signals[:, setup.columns[name]])] for name in own]
        self.stops = np.unique(np.concatenate([[], *stops]))

    def advance(self, start: float, end: float) -> tuple[Array, Array]:
        """Sample the held inputs, and return the change of 𝔼xxᵀ and the integral of 𝔼wwᵀ."""
        n, size, held = self.n, len(self.Z), self.setup.held
        update = self.identity.copy()
        update[n:-1][held] = self._law(start)[held]
        Z = update @ self.Z @ update.T
        reach = min(self.push * (end - start), self.impulse)  # how far the signals can move x
        scale = max(np.abs(Z[:n, :n]).max(), reach**2) or 1e-20
        state = np.concatenate([Z.ravel(), np.zeros((size - 1) ** 2)])
        for leg in pairwise([start, *self.stops[(start < self.stops) & (self.stops < end)], end]):
            state = self._integrate(state, leg, ATOL * scale)
        self.Z = state[: size**2].reshape(size, size)
        return (self.Z - Z)[:n, :n], state[size**2 :].reshape(size - 1, size - 1)

    def _integrate(self, state: Array, leg: tuple[float, float], atol: float) -> Array:
        for factor in RELAXATIONS:
            run = solve_ivp(
                self._rate, leg, state, "DOP853", leg[1:], rtol=RTOL, atol=factor * atol
            )
            if run.success:
                return run.y[:, -1]
        raise ConvergenceError(
            f"the moments failed after t = {leg[0]:.4g}: {run.message} "
            "If a signal has a short pulse there, put a time within it into t"
        )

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


def _changes_level(values: Array) -> Array:
    """Tell for each row whether a signal is in another part of its range than in the last."""
    levels = np.round(LEVELS * (values - values[0]) / np.maximum(np.ptp(values, axis=0), 1e-300))
    return np.diff(levels, axis=0, prepend=0).any(axis=1)
