"""The rows Δx̃ = Λᵀ∫φ dt + noise of a log, which Algorithm 9.2 weights and sums.

For an ideal log φ = (x̃, x⊗u, x⊗v). Otherwise φ also has the products with the constant, which
absorb offsets and additive noise (Chapter 14), and those of two noisy inputs (Chapter 13).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from .._validate import Array
from .frames import terms
from .intervals import Batch, Intervals
from .noise import Noise
from .products import Terms, moment_pairs, squares
from .regression import TRIAL

KEPT = 1_500_000  # values, up to which the rows are stored and not formed anew for each sum
SINGLED_OUT = 6  # the sources of noise that get a feature each


@dataclass(frozen=True)
class Rows:
    """A batch of rows, each as a column.

    ``start`` is w at the start of each, or its prediction if the sensors are noisy. ``size`` is
    about |x|² + 1 there, and the noise of a row grows like it. ``terms`` is ∫φ dt above Δx̃.
    """

    start: Array
    size: Array
    span: Array
    terms: Array


@dataclass(frozen=True)
class Regression:
    """All the rows of some intervals. If the log is not ideal, ``noise`` is its fitted one."""

    intervals: Intervals
    noise: Noise | None = None

    @cached_property
    def phi(self) -> Terms:
        """The products φ."""
        record, noisy = self.intervals.record, self.noise.noisy_inputs if self.noise else []
        needed = moment_pairs(record.n, record.m, record.p)
        return terms(record, record.inputs, list(combinations_with_replacement(noisy, 2)), needed)

    def batches(self) -> Iterable[Rows]:
        """Return all the rows, a cacheful at a time."""
        return self._kept or map(self._rows, self.intervals.batches())

    @cached_property
    def sample(self) -> list[Rows]:
        """Enough rows to fit their variance."""
        if self._kept and self.intervals.count <= TRIAL:
            return self._kept
        return [self._rows(batch) for batch in self.intervals.batches(TRIAL)]

    def features(self, rows: Rows, P: Array) -> Array:
        """Return the χ of which a residual's variance is a sum of squares, over the size.

        For an ideal log Itô's isometry makes it 4h·Σₖ(xᵀP A1ₖ x)², so χ = (x̃, 1). Otherwise all the
        products would be too many to fit, and the fitted noise suggests a few: each xᵀPNₖw, Itô's
        term, and the size. If it is wrong, that costs precision and brings no bias.
        """
        x, size = rows.start[: len(P)], rows.size
        if self.noise is None:
            return np.vstack([squares(x), np.ones_like(size)]) / size
        P, pushes = P / (np.linalg.norm(P) or 1), self.noise.sources @ rows.start
        along = np.einsum("kis,is->ks", pushes, P @ x)
        ito = np.abs(np.einsum("kis,kis->s", pushes, P @ pushes))
        rest = np.linalg.norm(along[SINGLED_OUT:], axis=0)
        chi = [size, np.sqrt(size), np.sqrt(ito * size), ito, along[:SINGLED_OUT], rest]
        return np.vstack(chi) / size

    @cached_property
    def _kept(self) -> list[Rows]:
        is_small = 2 * len(self.phi.pairs) * self.intervals.count <= KEPT
        return [self._rows(batch) for batch in self.intervals.batches()] if is_small else []

    def _rows(self, batch: Batch) -> Rows:
        steps, record = batch.steps, self.intervals.record
        change = squares(steps.end[: record.n]) - squares(steps.start[: record.n])
        both = batch.total(np.vstack([record.integrals(steps, self.phi.pairs), change]))
        return Rows(batch.instrument, record.size(batch.instrument), batch.span, both)
