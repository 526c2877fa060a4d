"""An experiment on a plant, checked and cut into steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _validate as check
from .._solvers.balancing import balance
from .._validate import Array
from ..plant import Plant
from ..trajectories import HELD, held_inputs

Signal = Callable[[float], ArrayLike]

MAX_STEPS = 10_000_000  # a few minutes' work
MAX_SAMPLED = 50_000_000  # values of x, u and v together: 400 MB
DIVERGED = 1e50  # the square of a state beyond this is near overflow
RESOLUTION = 0.05  # a step times the fastest rate; the weak error is then about its square
LEAST_STEPS = 1000  # so that a signal of unknown speed is followed too
AT_ONCE = 1000  # times in one call of a multisine, which needs memory for each tone


@dataclass(frozen=True, eq=False)
class Multisine:
    """A sum of sinusoids. Row i of the frequencies and phases belongs to channel i."""

    heights: Array
    frequencies: Array
    phases: Array

    def __call__(self, t: ArrayLike) -> Array:
        angles = np.multiply.outer(t, self.frequencies) + self.phases
        return self.heights * np.sin(angles).sum(axis=-1)


class Experiment:
    """The checked arguments that ``simulate`` and ``exact_moments`` share.

    The inputs are (u, v) = signals(t) − gains·x. Continuous feedback is folded into the drift,
    so that w = (x, the rest of the inputs) obeys dw = drift·w dt + Σₖ noiseₖ·w dWₖ in its x.
    """

    def __init__(
        self,
        plant: Plant,
        x0: ArrayLike | None,
        L: ArrayLike | None,
        F: ArrayLike | None,
        u: Signal | None,
        v: Signal | None,
        held: str,
    ) -> None:
        check.instance("plant", plant, Plant)
        check.choice("held", held, HELD)
        n, m, p = plant.n, plant.m, plant.p
        x0 = check.real_array("x0", np.zeros(n) if x0 is None else x0)
        self.x0 = np.atleast_2d(x0)
        if self.x0.shape[1:] != (n,) or not self.x0.size:
            raise ValueError(f"x0 must have shape ({n},) or (paths, {n}), got {x0.shape}")
        self.sources, self.columns = {"u": u, "v": v}, {"u": slice(0, m), "v": slice(m, m + p)}
        for name, signal in self.sources.items():
            if signal is not None and not callable(signal):
                raise ValueError(f"{name} must be a function of time, got {type(signal).__name__}")
        self.gains = np.vstack([check.gain("L", L, m, n), check.gain("F", F, p, n)])
        self.held = held_inputs(held, m, p)
        game, feedback = plant._game, self.gains * ~self.held[:, None]
        self.n, self.drift, self.noise = n, np.zeros((n + m + p, n + m + p)), game.noise.copy()
        self.drift[:n] = game.drift
        self.drift[:n, :n], self.noise[..., :n] = game.loop(feedback)

    def signals(self, t: Array) -> Array:
        """Return the signals of u and v side by side, one row for each time."""
        blocks = (t[k : k + AT_ONCE] for k in range(0, len(t), AT_ONCE))
        return np.vstack([np.hstack([self.signal(name, s) for name in "uv"]) for s in blocks])

    def signal(self, name: str, t: Array) -> Array:
        """Return the signal of u or of v, one row for each time."""
        signal, size = self.sources[name], len(self.held[self.columns[name]])
        if signal is None:
            return np.zeros((len(t), size))
        if isinstance(signal, Multisine):
            values = np.vstack([signal(t[k : k + AT_ONCE]) for k in range(0, len(t), AT_ONCE)])
        else:
            values = check.real_array(f"{name}(t)", [np.array(signal(s), ndmin=1) for s in t])
        if values.shape[1:] != (size,):
            raise ValueError(f"{name}(t) must have shape ({size},), got {values.shape[1:]}")
        return values

    def continuous(self) -> list[str]:
        """Return the inputs that have a signal, and follow it between the samples."""
        given = [name for name, signal in self.sources.items() if signal is not None]
        return [name for name in given if not self.held[self.columns[name]].all()]

    def default_step(self, t: Array) -> float:
        """Return a step that resolves the drift, the noise and the known frequencies."""
        # Balancing keeps the units of the states from inflating the noise's norm.
        A, A1, _ = balance(self.drift[: self.n, : self.n], self.noise[..., : self.n])
        rates = [np.abs(np.linalg.eigvals(A)).max(), RESOLUTION * LEAST_STEPS / (t[-1] - t[0])]
        rates.append(sum(np.linalg.norm(N, 2) ** 2 for N in A1))
        for signal in self.sources.values():
            if isinstance(signal, Multisine):
                rates.append(signal.frequencies.max())
        return RESOLUTION / max(rates)

    def count_paths(self, paths: int | None, t: Array) -> int:
        """Return the number of paths, unless they would not fit in memory."""
        paths = check.count("paths", len(self.x0) if paths is None else paths, MAX_SAMPLED)
        if len(self.x0) not in (1, paths):
            raise ValueError(f"x0 has {len(self.x0)} rows, but paths = {paths}")
        sources = len(self.noise)
        needed = paths * (len(t) * len(self.drift) + sources * (sources + self.n))
        if needed > MAX_SAMPLED:
            raise ValueError(
                f"{paths:,} paths at {len(t):,} times need {needed:,} values; "
                f"the limit is {MAX_SAMPLED:,}, so lower paths or shorten t"
            )
        return paths

    def steps(self, t: Array, dt: float | None) -> tuple[Array, Array, Array]:
        """Return each step's length, its middle, and the number of steps before each time."""
        dt = self.default_step(t) if dt is None else check.positive("dt", dt)
        cuts = np.ceil(np.diff(t) / dt * (1 - 1e-9))  # rounding in t must not add a step
        if cuts.sum() > MAX_STEPS:
            raise ValueError(
                f"dt = {dt:.3g} needs {cuts.sum():.3g} steps; the limit is {MAX_STEPS:,}, "
                "so raise dt or shorten t"
            )
        lengths = np.repeat(np.diff(t) / cuts, cuts.astype(int))
        before = np.concatenate([[0], np.cumsum(cuts)]).astype(int)
        return lengths, t[0] + np.cumsum(lengths) - lengths / 2, before
