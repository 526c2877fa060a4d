"""Matrix arithmetic with about seven more digits, made of ordinary doubles."""

from dataclasses import dataclass

import numpy as np

from .._validate import Array


@dataclass(frozen=True)
class Twofold:
    """The matrix high + low, where low is what rounding took from high."""

    high: Array
    low: Array

    @classmethod
    def of(cls, M: Array) -> "Twofold":
        return cls(M, np.zeros_like(M))

    @property
    def T(self) -> "Twofold":
        return Twofold(self.high.T, self.low.T)

    def __add__(self, other: "Twofold") -> "Twofold":
        leading = _two_sum(self.high, other.high)
        return _two_sum(leading.high, leading.low + self.low + other.low)

    def __matmul__(self, other: "Twofold") -> "Twofold":
        exact, X, Y = _split_product(self.high, other.high)
        return _two_sum(exact, X @ Y + self.high @ other.low + self.low @ other.high)


def accurate_product(X: Array, Y: Array, splits: int = 1) -> Array:
    """Return XY. Each split divides the usual rounding error by about a million."""
    total = np.zeros((len(X), Y.shape[1]))
    for _ in range(splits):
        exact, X, Y = _split_product(X, Y)
        total += exact
    return total + X @ Y


def _two_sum(X: Array, Y: Array) -> Twofold:
    """Return X + Y with its exact rounding error, by Knuth's method."""
    total = X + Y
    from_Y = total - X
    return Twofold(total, (X - (total - from_Y)) + (Y - from_Y))


def _split_product(X: Array, Y: Array) -> tuple[Array, Array, Array]:
    """Return an exact part of XY, and two matrices whose product is the small rest.

    The leading bits of each row of X and each column of Y are split off, so few that their
    products and sums are exact. Only the remainder is rounded.
    """
    bits = (52 - int(np.ceil(np.log2(max(len(Y), 2))))) // 2

    def exponent(M: Array, axis: int) -> np.ndarray:
        return np.frexp(np.abs(M).max(axis, keepdims=True, initial=0))[1]

    def leading(M: Array, axis: int) -> Array:
        last_bit = exponent(M, axis) - bits
        return np.ldexp(np.round(np.ldexp(M, -last_bit)), last_bit)

    # A column of X and the row of Y that it meets are made alike, or one would have no such bits.
    shift = (exponent(Y, 1) - exponent(X, 0).T) // 2
    X, Y = np.ldexp(X, shift.T), np.ldexp(Y, -shift)
    X_high, Y_high = leading(X, 1), leading(Y, 0)
    return X_high @ Y_high, np.hstack([X_high, X - X_high]), np.vstack([Y - Y_high, Y])
