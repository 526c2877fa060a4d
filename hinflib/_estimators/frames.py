"""Choose coordinates for a record, and find which products of its signals are independent."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._validate import Array
from ..errors import ExcitationError
from .products import Pairs, Terms, moment_pairs, products
from .record import Frame, Record
from .regression import (
    RANK_TOLERANCE,
    SAMPLE,
    equilibrate,
    require_rank,
    triangular,
    undetermined,
    whitener,
)

ROUNDS = 10  # of the robust estimate of the states' shape, which need not be exact


def about_the_mean(record: Record) -> Record:
    """Return the record centred on its mean, with a constant input. Large states count less."""
    n, readings = record.n, _readings(record)
    middle = np.median(readings, axis=1)
    away = readings - middle[:, None]
    weight = 1 / (n + len(away.T) * (equilibrate(away[:n].T)[0] ** 2).sum(axis=1))
    # A mean keeps any linear relation between the signals, so feedback alone still lacks rank.
    centre = middle + np.average(away, 1, weight)
    away = readings - centre[:, None]
    white = whitener(away[:n] * weight @ away[:n].T / weight.sum())
    T = block_diag(white, *(1 / (np.sqrt(np.mean(row**2)) or 1) for row in away[n:]))
    return replace(record, frame=Frame(centre, T, n, has_constant=True))


def about_zero(record: Record) -> Record:
    """Return the record scaled about zero, for a log in which zero is a point of rest.

    Such a log can span decades, and each is worth as much as the next. So the typical size is a
    median, over the time that the inputs are on, and the shape is Tyler's, which ignores sizes.
    """
    n, readings = record.n, _readings(record)
    is_driven = readings[n:].any(axis=0) & readings[:n].any(axis=0)
    x = readings[:n, is_driven] if is_driven.sum() > n else readings[:n]
    weight = np.ones(len(x.T))
    for _ in range(ROUNDS):
        white = whitener(x * weight @ x.T / weight.sum())
        white /= _typical(np.sqrt(((white @ x) ** 2).mean(axis=0)))
        weight = 1 / (n + ((white @ x) ** 2).sum(axis=0))
    T = block_diag(white, *(1 / _typical(row) for row in readings[n:]))
    return replace(record, frame=Frame(np.zeros(len(T)), T, n))


def excitation(record: Record, quadratic: bool) -> float:
    """Return the condition number of the samples, or of their products, which must have rank."""
    frame, pairs = record.frame, moment_pairs(record.n, record.m, record.p)
    # Whitening would magnify the rounding of a missing direction until it looked like a signal.
    centred = replace(record, frame=Frame(frame.centre, np.eye(len(frame.T)), record.n))
    name = "[I_x̃, I_xu, I_xv]" if quadratic else "the matrix of samples of (x, u, v)"

    def condition(most: int | None) -> float:
        factor = np.zeros((0, len(pairs) if quadratic else len(frame.T)))
        for steps in centred.batches(most):
            w = steps.start / np.sqrt(record.size(frame.T @ steps.start))
            factor = triangular(factor, (products(w, pairs, record.n) if quadratic else w).T)
        return require_rank(factor, name, "sample steps")

    with suppress(ExcitationError):
        return condition(SAMPLE)
    return condition(None)  # the exploration may be too brief for a sample to meet it


def terms(
    record: Record, inputs: Sequence[int], of_inputs: Pairs, needed: Sequence[tuple[int, int]] = ()
) -> Terms:
    """Choose the products for a quadratic fit, among which all the ``needed`` ones must be.

    They are those of x and the constant with each other and with these inputs, then ``of_inputs``.
    A product that the earlier ones give, as they do the square of a two-level input, is left out.
    """
    n = record.n
    pairs = moment_pairs(n) + [
        (i, one) for one in record.constant for i in (*range(n), one, *inputs)
    ]
    pairs += [(i, j) for i in range(n) for j in inputs] + of_inputs
    for most in (max(SAMPLE, 20 * len(pairs)), None):
        factor = np.zeros((len(pairs), len(pairs)))
        for steps in record.batches(most):
            rows = products(steps.start, pairs, n) / record.size(steps.start)
            factor = triangular(factor, rows.T)
        is_new = np.abs(np.diag(factor)) > RANK_TOLERANCE * np.linalg.norm(factor, axis=0)
        kept = [pair for pair, new in zip(pairs, is_new, strict=True) if new]
        if kept and set(needed) <= set(kept):
            return Terms(kept, np.linalg.inv(triangular(factor[:, is_new])).T, n)
    raise undetermined()


def _readings(record: Record) -> Array:
    """Return a sample of the readings, of which there must be some."""
    if not record.count:
        raise undetermined()
    return record.readings[:, record.sample.index]


def _typical(values: Array) -> float:
    """Return the median size of the values that are not zero."""
    return float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0
