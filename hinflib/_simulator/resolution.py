"""Whether the steps of a simulation follow its signals.

A step takes a signal at its middle, which is right for any signal that is straight within the
step. At a jump it is off by a fraction of a step, and that is the price of any step. A signal is
too fast where it turns back between two middles, and is far from straight within a step.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._validate import Array
from .experiment import RESOLUTION, Experiment

TURN = 0.2  # of a signal's range; a sinusoid then needs about five steps in a period
SUSPECTS = 3  # the turns of each signal that are looked at closely, largest first
MAX_WATCHED = 2_000_000  # values of the signals that are kept for the test
GOLDEN = (5**0.5 - 1) / 2  # its multiples fall into step with no period
NEAR = 0.9 * 2 ** (-np.arange(27) / 2)  # in steps, down to 1e-4: anything shorter is one instant


def unresolved(
    setup: Experiment, t: Array, sampled: Array, steps: Array, middles: Array, used: Array
) -> list[str]:
    """Return a warning for each signal that is too fast, given its values at t and the middles."""
    probes = middles + steps * (0.98 * (GOLDEN * np.arange(1, len(steps) + 1) % 1) - 0.49)
    found = []
    for name in setup.continuous():
        columns = setup.columns[name]
        watch = Watch(partial(setup.signal, name), steps, middles, used[:, columns])
        try:
            if not np.array_equal(watch.signal(middles[[0, -1]]), watch.used[[0, -1]]):
                continue  # it has a state, so further calls would tell nothing
            values = np.vstack([sampled[:, columns], watch.signal(probes)])
            turn = watch.fast_turn(np.concatenate([t, probes]), values)
        except Exception:  # such as a recording that has run out, which must not cost the paths
            continue
        if turn:
            time, duration, step = turn
            found.append(
                f"{name} is too fast for the step of {step:.3g}, so the paths may be far off: near "
                f"t = {time:.6g} it turns back within {duration:.2g}; "
                f"pass dt={RESOLUTION * duration:.1g}"
            )
    return found


class Watch:
    """A signal, and the values of it that the steps used."""

    def __init__(
        self, signal: Callable[[Array], Array], steps: Array, middles: Array, used: Array
    ) -> None:
        self.signal, self.steps, self.middles, self.used = signal, steps, middles, used
        self.starts, self.end = middles - steps / 2, middles[-1] + steps[-1] / 2

    def fast_turn(self, times: Array, values: Array) -> tuple[float, float, float] | None:
        """Return the time, the duration and the step of a turn that is too fast, if one shows."""
        times, values = np.append(self.middles, times), np.vstack([self.used, values])
        spread = np.ptp(values, axis=0) + 1e-9 * np.abs(values).max(axis=0)  # rounding is no turn
        scale = 1 / np.where(spread > 0, spread, np.inf)
        around = np.vstack([0 * scale, self.used, self.used[-1]])  # there was none before the start
        before = around[np.searchsorted(self.middles, times, "left")]
        after = around[np.searchsorted(self.middles, times, "right") + 1]
        between = np.clip(values, np.minimum(before, after), np.maximum(before, after))
        turns = scale * np.abs(values - between) * (times < self.middles[-1])[:, None]
        for k in np.argsort(-turns.max(axis=1))[:SUSPECTS]:
            channel = turns[k].argmax()
            if turns[k, channel] > TURN and (turn := self._look(times[k], channel, scale[channel])):
                return turn
        return None

    def _look(self, time: float, channel: int, scale: float) -> tuple[float, float, float] | None:
        """Measure the turn at a time, unless the signal is straight within each step near it."""
        step = float(self.steps[self._index(time)])
        near = np.clip(time + step * np.outer([-1, 1], NEAR), self.starts[0], self.end).ravel()
        index = self._index(near)
        # A mirror image would pass any signal that is odd about the middle for a straight one.
        across = self.middles[index] + GOLDEN * (self.middles[index] - near)
        values, opposite = (scale * self.signal(times)[:, channel] for times in (near, across))
        middle = scale * self.used[index, channel]
        bends = np.abs(GOLDEN * (values - middle) + (opposite - middle))
        if bends[(near > self.starts[0]) & (near < self.end)].max() < TURN / 2:
            return None
        peak = scale * self.signal(np.array([time]))[0, channel]
        has_moved = (np.abs(values - peak) > TURN) | (near == self.starts[0])
        reach = np.where(has_moved, np.abs(near - time), step).reshape(2, -1).min(axis=1)
        return time, max(reach.sum(), step * NEAR[-1]), step

    def _index(self, times: Array | float) -> Array:
        """Return the step that each time falls in."""
        return np.maximum(np.searchsorted(self.starts, times, "right") - 1, 0)
