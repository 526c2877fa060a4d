"""A log as one long list of sample steps, seen in coordinates that are free of its units.

Arrays here have one column for each step, as NumPy is fastest along long rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import NDArray

from .._progress import tick
from .._validate import Array
from ..symmetric import symmetric_part, unvecs, vecs
from ..trajectories import Trajectories, held_inputs
from .products import Pairs, coefficients_of, moment_pairs, products, quadratic_forms
from .regression import SAMPLE, Fit

BATCH = 4040  # steps whose products still fit in the cache


@dataclass(frozen=True)
class Frame:
    """The coordinates w = T(reading − centre) of a log with n states. ``frames`` chooses them.

    With ``has_constant``, w has one more input, which is always 1. Offsets, trim points and
    additive noise all become terms in it.
    """

    centre: Array
    T: Array
    n: int
    has_constant: bool = False

    @property
    def white(self) -> Array:
        """The part of T that whitens x."""
        return self.T[: self.n, : self.n]

    @cached_property
    def colour(self) -> Array:
        """The inverse of ``white``."""
        return np.linalg.inv(self.white)

    @property
    def origin(self) -> Array:
        """Where the log reads zero, with the constant."""
        return np.append(-self.T @ self.centre, 1)

    def __call__(self, readings: Array) -> Array:
        """Return w for each column of readings."""
        w = np.empty((len(self.T) + self.has_constant, readings.shape[1]))
        away = readings - self.centre[:, None] if self.centre.any() else readings
        np.matmul(self.T, away, out=w[: len(self.T)])
        w[len(self.T) :] = 1
        return w

    def scaled_form(self, P: Array) -> Array:
        """Return the matrix that xᵀPx has in these coordinates."""
        return symmetric_part(self.colour.T @ P @ self.colour)

    def unscaled_map(self, matrix: Array) -> Array:
        """Return a map from w to x in the log's units, without its column for the constant."""
        return self.colour @ matrix[..., : len(self.T)] @ self.T


@dataclass(frozen=True)
class Steps:
    """Some sample steps [tₖ, tₖ + h], each known by the index of its first sample.

    ``start`` and ``end`` hold w at tₖ and just before tₖ + h.
    """

    index: NDArray[np.intp]
    h: Array
    start: Array
    end: Array


@dataclass(frozen=True)
class Record:
    """All the paths of some runs, end to end.

    ``readings`` has the rows (x, u, v). ``h[k]`` is the length of the step that starts at sample
    k, or zero where none does.
    """

    readings: Array
    h: Array
    n: int
    m: int
    p: int
    held: str
    frame: Frame

    @classmethod
    def of(cls, runs: Sequence[Trajectories]) -> "Record":
        """Join some runs, in their own units."""
        n, m, p = (signal.shape[2] for signal in (runs[0].x, runs[0].u, runs[0].v))
        h = np.hstack([np.tile(np.diff(run.t, append=run.t[-1]), len(run.x)) for run in runs])
        readings, first = np.empty((n + m + p, len(h))), 0
        for run in runs:
            part = readings.T[first : (first := first + run.x[..., 0].size)]
            np.concatenate([run.x, run.u, run.v], 2, part.reshape(*run.x.shape[:2], -1))
        unchanged = Frame(np.zeros(n + m + p), np.eye(n + m + p), n)
        return cls(readings, h, n, m, p, runs[0].held, unchanged)

    @property
    def width(self) -> int:
        """The number of entries of w."""
        return len(self.readings) + self.frame.has_constant

    @property
    def inputs(self) -> range:
        """Where u and v are in w."""
        return range(self.n, len(self.readings))

    @property
    def constant(self) -> range:
        """Where the constant is in w, if there is one."""
        return range(len(self.readings), self.width)

    @cached_property
    def count(self) -> int:
        """The number of steps."""
        return int(np.count_nonzero(self.h))

    @cached_property
    def period(self) -> float:
        """The usual length of a step."""
        return float(np.median(self.h[self.h > 0]))

    @cached_property
    def sample(self) -> Steps:
        """Enough steps to find what is typical, spread over the record."""
        return self.at(self._spread(SAMPLE))

    def size(self, w: Array) -> Array:
        """Return |x|² + |inputs|²/100 + 1, the one measure of how large the signals are.

        Steps are weighted by its inverse, so it must not be small where x is small but about to
        move. Hence the 1, which is a typical state, and the inputs.
        """
        x, inputs = w[: self.n], w[self.n : len(self.readings)]
        return np.einsum("is,is->s", x, x) + np.einsum("is,is->s", inputs, inputs) / 100 + 1

    def at(self, index: NDArray[np.intp]) -> Steps:
        """Return the steps that start at these samples."""
        start, end = self.readings.take(index, axis=1), self.readings.take(index + 1, axis=1)
        end[self._held] = start[self._held]
        return Steps(index, self.h[index], self.frame(start), self.frame(end))

    def batches(self, most: int | None = None) -> Iterator[Steps]:
        """Yield all the steps, or ``most`` of them spread over the record, a cacheful at a time."""
        index = self._spread(most or self.count)
        for first in range(0, len(index), BATCH):
            tick()
            yield self.at(index[first : first + BATCH])

    def thinned(self, most: int) -> "Record":
        """Return a record of at most so many steps, spread over this one and cut apart."""
        index = self._spread(most)
        readings = self.readings[:, np.column_stack([index, index + 1]).ravel()]
        return replace(self, readings=readings, h=np.kron(self.h[index], [1, 0]))

    def pieces(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the first sample, and the number of steps, of each unbroken piece."""
        edges = np.flatnonzero(np.diff(self.h > 0, prepend=False))
        return edges[::2], edges[1::2] - edges[::2]

    def bend(self, steps: Steps) -> tuple[Array, Array]:
        """Return the change of slope to the next step (or the last but one), and its length."""
        index = steps.index
        near = np.where(self.h[index + 1] > 0, index + 1, index - (self.h[index - 1] > 0))
        change = self.readings.take(near + 1, axis=1) - self.readings.take(near, axis=1)
        change[self._held] = 0
        bend = (steps.start - steps.end) / steps.h
        bend[: len(change)] += self.frame.T @ change / self.h[near]
        return bend, self.h[near]

    def integrals(self, steps: Steps, pairs: Pairs) -> Array:
        """Return ∫φ dt over each step, for the listed products φ, to second order in h.

        The trapezoid rule is h·φ(midpoint) + h·φ(Δw/2). The smooth part of Δw only adds to its
        error, often tenfold, but the noise in Δw belongs there. So Δw gives way to a jitter with
        the same noise and no smooth part: the scaled change of slope to the next step.
        """
        bend, near = self.bend(steps)
        jitter = bend * np.sqrt(steps.h / (1 / steps.h + 1 / near))
        total = products(steps.start + steps.end, pairs, self.n)
        total += products(jitter, pairs, self.n)
        total *= steps.h / 4
        return total

    def in_own_units(self, fit: Fit, pairs: Pairs) -> Fit:
        """Take the Λ of a form products(w)ᵀΛ·vecs(P) to the log's units.

        The products come in the order of ``Moments``, and those with the constant are dropped.
        """
        n, T = self.n, self.frame.T
        has_inputs = any(n <= i <= j < len(T) for i, j in pairs)
        forms = quadratic_forms(np.eye(len(pairs)), pairs, n, self.width)[:, : len(T), : len(T)]
        rows = coefficients_of(T.T @ forms @ T, moment_pairs(n, self.m, self.p, has_inputs), n)
        columns = [vecs(self.frame.scaled_form(unit)) for unit in unvecs(np.eye(comb(n + 1, 2)))]
        return fit.map(lambda Lambda: rows.T @ Lambda @ np.transpose(columns))

    @cached_property
    def _held(self) -> NDArray[np.intp]:
        return self.n + np.flatnonzero(held_inputs(self.held, self.m, self.p))

    def _spread(self, most: int) -> NDArray[np.intp]:
        steps = np.flatnonzero(self.h)
        return steps[np.arange(most) * len(steps) // most] if most < len(steps) else steps
