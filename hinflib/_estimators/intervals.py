"""One equation for each interval of a log, with an instrument that its noise cannot reach.

With exact sensors an interval is one sample step, and the instrument is w at its start. With noisy
sensors a step is mostly noise, and its start shares that noise. So the samples are averaged in
blocks, and an interval runs from the mean of one block to the mean of the next. That is a sum of
steps with triangular weights, so every equation that holds for a step holds for it. The instrument
is then w as predicted from the two blocks before.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._progress import tick
from .._validate import Array
from .record import BATCH, Record, Steps
from .regression import undetermined

# The covariance of a fit comes from so many groups. A prime shares no period with the log.
GROUPS = 101
FEWER_GROUPS, LARGE = 31, 300  # for a drift with over so many entries, to spare memory
OVERLAP = 5  # neighbours that go into one group, if their noises correlate
ROUGH = 0.85  # the share of an input's variance that must come as a surprise, to count as rough


@dataclass(frozen=True)
class Batch:
    """Some intervals. ``total`` takes a column for each of ``steps`` to one for each interval."""

    steps: Steps
    total: Callable[[Array], Array]
    span: Array
    instrument: Array

    def integral(self) -> Array:
        """Return ∫w dt, by trapezoids."""
        return self.total((self.steps.start + self.steps.end) * (self.steps.h / 2))

    def residuals(self, drift: Array) -> Array:
        """Return Δx − drift·∫w dt."""
        steps = self.steps
        mean_rate = drift @ (steps.start + steps.end) / 2
        return self.total((steps.end - steps.start)[: len(drift)] - steps.h * mean_rate)


class Intervals:
    """The sample steps of a record, as intervals.

    ``blur`` is the mean square by which an instrument misses its interval's mean x, over the size.
    """

    is_averaged = False
    noise_share = 1.0  # an interval's variance, over that of a plain step of its span

    def __init__(self, record: Record) -> None:
        self.record, self.span, self.count = record, record.period, record.count
        steps = record.sample
        self.blur = _blur(record, steps.start, (steps.start + steps.end) / 2)
        # Dealing out single steps is slow, and a long log has no need of it.
        self.hand = BATCH // GROUPS if self.count >= 10 * BATCH else 1

    def batches(self, most: int | None = None) -> Iterator[Batch]:
        """Yield all the intervals in order, or about ``most`` of them."""
        for steps in self.record.batches(most):
            yield Batch(steps, lambda rows: rows, steps.h, steps.start)

    def by_group(self, left: Array, right: Array) -> Array:
        """Return left·rightᵀ for a batch, summed apart for each group of its intervals.

        The intervals are dealt to the groups a hand at a time, so that each sees the whole log.
        """
        groups = GROUPS if self.record.n * self.record.width <= LARGE else FEWER_GROUPS
        hand = self.hand

        def dealt(rows: Array) -> Array:
            if spare := -rows.shape[1] % (groups * hand):
                rows = np.hstack([rows, np.zeros((len(rows), spare))])
            rows = rows.reshape(len(rows), -1, groups, hand).transpose(2, 0, 1, 3)
            rows = rows.reshape(groups, rows.shape[1], -1)
            return rows if hand > 1 else np.ascontiguousarray(rows)

        return dealt(left) @ dealt(right).swapaxes(1, 2)


class AveragedIntervals(Intervals):
    """Intervals between the means of blocks that last about ``span``."""

    is_averaged = True
    hand = OVERLAP

    def __init__(self, record: Record, span: float) -> None:
        self.record, self.span = record, span
        begin, steps = record.pieces()
        durations = np.add.reduceat(record.h, begin)
        lengths = np.maximum(np.rint(span * steps / durations), 1).astype(int)
        counts = steps // lengths
        position = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        self.length = np.repeat(lengths, counts)
        self.first = np.repeat(begin, counts) + position * self.length
        # An interval is known by its first block, and needs two blocks before that and one after.
        self.blocks = np.flatnonzero((position >= 2) & (position < np.repeat(counts, counts) - 1))
        self.count = len(self.blocks)
        if not self.count:
            raise undetermined()
        self.noise_share = float(np.mean(2 + 1 / self.length**2)) / 3
        self.instruments, self.blur = self._predicted()

    def batches(self, most: int | None = None) -> Iterator[Batch]:
        for part in self._parts(most):
            steps, total = self._steps(part)
            yield Batch(steps, total, total(steps.h[None])[0], self.instruments[:, part])

    def _parts(self, most: int | None = None) -> Iterator[slice]:
        stride = -(-self.count // (most or self.count))
        each = GROUPS * OVERLAP * max(round(BATCH / (GROUPS * OVERLAP * self.length.mean())), 1)
        for first in range(0, self.count, each * stride):
            tick()
            yield slice(first, first + each)

    def _steps(self, part: slice) -> tuple[Steps, Callable[[Array], Array]]:
        """Return the steps of some intervals, and a function that sums them with their weights."""
        used = np.union1d(self.blocks[part], self.blocks[part] + 1)
        opening, length = np.searchsorted(used, self.blocks[part]), self.length[used]
        starts = np.cumsum(length) - length
        position = np.arange(length.sum()) - np.repeat(starts, length)
        ramp = (position + 1) / np.repeat(length, length)
        ramps = np.column_stack([ramp, 1 - ramp])

        def total(rows: Array) -> Array:
            if length.min() == length.max():  # the usual case, and as a product it is far faster
                sums = (rows.reshape(-1, length[0]) @ ramps[: length[0]]).reshape(-1, len(used), 2)
                rising, falling = sums.transpose(2, 0, 1)
            else:
                rising, falling = np.add.reduceat(rows * ramps.T[:, None], starts, axis=-1)
            return rising[:, opening] + falling[:, opening + 1]

        return self.record.at(np.repeat(self.first[used], length) + position), total

    def _predicted(self) -> tuple[Array, float]:
        """Regress each interval's mean of w on the two blocks before it. Return also the blur."""
        record, n = self.record, self.record.n
        edges = np.column_stack([self.first, self.first + self.length]).ravel()
        means = record.frame(np.add.reduceat(record.readings, edges, axis=1)[:, ::2] / self.length)
        last = means[:, self.blocks - 1]
        past = np.vstack([last, last - means[:, self.blocks - 2]])
        actual = np.hstack(
            [
                total((steps.start + steps.end) * steps.h) / total(2 * steps.h[None])
                for steps, total in map(self._steps, self._parts())
            ]
        )
        weight = 1 / record.size(last)
        predicted = _regression(actual, past, weight) @ past
        blur = _blur(record, predicted, actual)
        # The past says little of a rough input, such as a random binary one. But what is not
        # feedback in it owes nothing to the noise, and can stand for itself.
        w = record.sample.start
        feedback = _regression(w[n:], w[:n], 1 / record.size(w))
        free, surprise = (part[n:] - feedback @ part[:n] for part in (actual, actual - predicted))
        is_rough = surprise**2 @ weight > ROUGH * free**2 @ weight
        predicted[n:][is_rough] += surprise[is_rough]
        return predicted, blur


def _blur(record: Record, instrument: Array, mean: Array) -> float:
    return float(np.mean((mean - instrument)[: record.n] ** 2 / record.size(instrument)))


def _regression(targets: Array, regressors: Array, weight: Array) -> Array:
    root = np.sqrt(weight)
    return np.linalg.lstsq((regressors * root).T, (targets * root).T, rcond=1e-9)[0].T
