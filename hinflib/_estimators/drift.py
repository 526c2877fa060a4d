"""The drift D = [A B E c], from Σ S⁻¹(Δx − D∫w dt) ζᵀ = 0, where ζ is an interval's instrument."""

from dataclasses import dataclass

import numpy as np

from .._validate import Array
from .intervals import Batch, Intervals
from .noise import Noise
from .record import Record
from .regression import SAMPLE, TRIAL, Fit, instrumental, triangular


@dataclass(frozen=True)
class Drift(Fit):
    """The fitted D. ``quadrature`` is what the trapezoid rule's leading error had added to it."""

    quadrature: Array

    @property
    def trapezoid(self) -> Array:
        """The D that goes with integrals by the trapezoid rule."""
        return self.estimate + self.quadrature


def rough_drift(intervals: Intervals) -> Array:
    """Return a first D, in which each interval is weighted by its size alone."""
    size, n = intervals.record.size, intervals.record.n
    basis, total = _basis(intervals), 0.0
    for batch in intervals.batches(3 * TRIAL):
        change = batch.total((batch.steps.end - batch.steps.start)[:n])
        rows = np.vstack([basis @ batch.integral(), change])
        total += basis @ batch.instrument / size(batch.instrument) @ rows.T
    normal, right = np.split(total, [len(basis)], axis=1)
    return np.linalg.lstsq(normal, right, rcond=None)[0].T @ basis


def fit_drift(intervals: Intervals, noise: Noise) -> Drift:
    """Fit D, weighting each interval by the inverse of its noise's covariance S."""
    record, basis = intervals.record, _basis(intervals)
    n, d = record.n, record.width
    normal: Array = np.zeros(())
    right: Array = np.zeros(())
    for batch in intervals.batches():
        zeta, steps = basis @ batch.instrument, batch.steps
        floor = noise.floor(record.size(batch.instrument)) * np.eye(n)[:, :, None] / n
        weight = _inverses(noise.covariance(batch.instrument) + floor)
        regressors = (zeta[:, None] * (basis @ batch.integral())).reshape(d * d, -1)
        normal = normal + intervals.by_group(weight.reshape(n * n, -1), regressors)
        sides = [batch.total((steps.end - steps.start)[:n]), _overshoot(record, batch, noise.drift)]
        weighted = np.einsum("ijs,kjs->kis", weight, sides).reshape(2 * n, -1)
        right = right + intervals.by_group(weighted, zeta)
    normal = normal.reshape(-1, n, n, d, d).swapaxes(2, 3).reshape(-1, n * d, n * d)
    right = right.reshape(-1, 2, n * d).swapaxes(1, 2)
    fit = instrumental(normal, right)
    both = fit.map(lambda X: np.moveaxis(X, -1, 0).reshape(2, *X.shape[:-2], n, d) @ basis)
    trapezoid, quadrature = both.estimate
    return Drift(trapezoid - quadrature, both.errors[0], quadrature)


def _basis(intervals: Intervals) -> Array:
    """Return a map to orthonormal instruments, without which the fit squares their condition."""
    zeta = np.hstack([batch.instrument for batch in intervals.batches(SAMPLE)])
    factor = triangular(np.zeros((len(zeta),) * 2), (zeta / np.sqrt(intervals.record.size(zeta))).T)
    return np.linalg.pinv(factor).T


def _overshoot(record: Record, batch: Batch, drift: Array) -> Array:
    """Return D·(∫w dt − trapezoid) = −D·Δẇ·h²/12, where Δẋ = D·Δw."""
    steps = batch.steps
    bend, near = record.bend(steps)
    bend *= 2 * steps.h / (steps.h + near) * np.where(record.h[steps.index + 1] > 0, 1, -1)
    bend[: record.n] = drift @ (steps.end - steps.start)
    return batch.total(drift @ bend * (-(steps.h**2) / 12))


def _inverses(S: Array) -> Array:
    """Invert definite matrices S[:, :, k] in place. A call of LAPACK for each is far slower."""
    for i in range(len(S)):
        pivot, column = 1 / S[i, i], S[:, i].copy()
        column[i], S[:, i], S[i, i] = 0, 0, 1
        S[i] *= pivot
        S -= column[:, None] * S[i]
    return S
