"""The linear model of a log: its drift and its noise, and what they say of the point of rest."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.linalg import norm

from .._validate import Array
from ..symmetric import unvecs
from .drift import Drift, fit_drift, rough_drift
from .intervals import Intervals
from .noise import Noise, find_noisy_inputs, fit_noise, residual_metric
from .products import coefficients_of, moment_pairs
from .regression import SURE, Fit
from .sensors import sensors_part

NEGLIGIBLE = (
    1e-5  # a constant or a noise below this share of its yardstick is rounding or quadrature
)
SWINGS = 0.5  # an input swings about zero if its mean is below this share of its spread


@dataclass(frozen=True)
class ModelFit:
    """The drift and the noise that fit some intervals, in the coordinates of their record."""

    intervals: Intervals
    drift: Drift
    noise: Noise

    def matrices(self) -> dict[str, Array]:
        """Return the dynamics in the log's units, as arguments of ``Plant``."""
        n, m = self.intervals.record.n, self.intervals.record.m
        drift, sources = self._in_own_units()
        A, B, E = np.split(drift, [n, n + m], axis=1)
        A1, B_noise, E_noise = np.split(sources, [n, n + m], axis=2)
        noisy = {"B_noise": B_noise, "E_noise": E_noise}
        return {"A": A, "B": B, "E": E, "A1": A1} | {k: N for k, N in noisy.items() if N.any()}

    def generator(self) -> Fit:
        """Return the Λ of φ(w)ᵀΛ·vecs(P) = 2xᵀP·drift·w + Σₖ (Nₖw)ᵀP(Nₖw), in the log's units."""
        record, (drift, sources) = self.intervals.record, self._in_own_units()
        n, units = record.n, unvecs(np.eye(comb(record.n + 1, 2)))
        of_noise = record.in_own_units(self.noise.fit, self.noise.pairs).errors
        pairs = moment_pairs(n, record.m, record.p, True)[: of_noise.shape[1]]

        def of_drift(drift: Array) -> Array:
            G = np.pad(2 * units @ drift, [(0, 0), (0, len(record.inputs)), (0, 0)])
            return coefficients_of(G, pairs, n).T

        ito = np.einsum("kia,sij,kjb->sab", sources, units, sources, optimize=True)
        # The correction of the trapezoid rule is itself uncertain; allow for half of it.
        errors = record.frame.unscaled_map(
            np.vstack([self.drift.errors, [self.drift.quadrature / 2]])
        )
        errors = np.vstack([[of_drift(error) for error in errors], of_noise])
        return Fit(of_drift(drift) + coefficients_of(ito, pairs, n).T, errors)

    def is_zero(self, fit: Fit) -> bool:
        """Tell whether a fitted vector of rates is zero, as far as this log can show."""
        # Where there is no noise, what is left of the quadrature's error would pass for a fault.
        return fit.is_zero(self._negligible + float(norm(self.drift.quadrature)) / 10)

    def is_ideal(self) -> bool:
        """Tell whether the sensors are exact, the inputs noiseless, and zero a point of rest."""
        frame = self.intervals.record.frame
        if self.intervals.is_averaged or self.noise.noisy_inputs or not self._rests_at_zero():
            return False
        if not frame.has_constant:
            return True
        # The metric magnifies the quiet directions, and so hides a fault in the noisy ones.
        metric = residual_metric(self.intervals, self.noise.drift)
        forms = (self.noise.form(P) for P in (metric / norm(metric, 2), np.eye(frame.n)))
        return all(self.is_zero(form.map(lambda G: G @ frame.origin)) for form in forms)

    def operating_point(self) -> Array:
        """Return the point of rest whose inputs are nearest to zero, or to their mean."""
        frame, drift = self.intervals.record.frame, self.drift.estimate
        n, d = frame.n, len(frame.T)
        is_input = np.arange(d) >= n
        target = np.where(is_input & (np.abs(frame.origin[:d]) < SWINGS), frame.origin[:d], 0)
        if self._rests_at_zero() and (target == frame.origin[:d])[n:].all():
            return np.zeros(d)
        # Rest comes first, then the inputs. The states count only where an integrator frees them.
        rest = 1e6 * drift / norm(drift, axis=1, keepdims=True)
        weights = np.diag(np.where(is_input, 1, 1e-2))
        sides = np.append(-rest[:, d], weights @ target)
        point = np.linalg.lstsq(np.vstack([rest[:, :d], weights]), sides, rcond=None)[0]
        return frame.centre + np.linalg.solve(frame.T, point)

    @cached_property
    def additive_noise(self) -> Array:
        """The least noise that each state has anywhere, less its sensor's part."""
        frame, noise = self.intervals.record.frame, self.noise
        least, d = np.zeros(frame.n), len(frame.T)
        if not frame.has_constant:
            return least
        from_sensors = sensors_part(self.intervals, noise.drift)
        for i, state in enumerate(frame.colour):
            form, slopes = noise.form(np.outer(state, state)), state @ noise.sources
            # A slope that is no more than the fit's error must not lead far from the data.
            curvature, ridge = slopes.T @ slopes, np.diag(form.stderr.diagonal()[:d])
            w = np.linalg.lstsq(curvature[:d, :d] + ridge, -curvature[:d, d], rcond=None)[0]
            w = np.append(w, 1)
            variance = w @ form.estimate @ w - state @ from_sensors @ state
            unsure = SURE * norm(w @ form.errors @ w) + self._negligible * state @ state
            least[i] = np.sqrt(variance) if variance > unsure else 0
        return least

    @property
    def _negligible(self) -> float:
        return float(NEGLIGIBLE * norm(self.drift.estimate) / np.sqrt(len(self.drift.estimate)))

    def _rests_at_zero(self) -> bool:
        frame = self.intervals.record.frame
        return not frame.has_constant or self.is_zero(self.drift.map(lambda D: D @ frame.origin))

    def _in_own_units(self) -> tuple[Array, Array]:
        """Return the drift and the sources that are not negligible, without the constant."""
        frame = self.intervals.record.frame
        n, d = frame.n, len(frame.T)
        _, sizes, shapes = np.linalg.svd(self.noise.sources[..., :d].reshape(-1, n * d), False)
        kept = sizes**2 > max(NEGLIGIBLE * sizes.max(initial=0) ** 2, self._negligible)
        sources = (sizes[:, None] * shapes)[kept].reshape(-1, n, d)
        sources *= np.isin(range(d), [*range(n), *self.noise.noisy_inputs])
        return frame.unscaled_map(self.drift.estimate), frame.unscaled_map(sources)


def fit_model(intervals: Intervals, noisy_inputs: list[int] | None = None) -> ModelFit:
    """Fit a rough drift, then the noise of its residuals, then the drift with that noise's weights.

    Unless ``noisy_inputs`` lists them, the residuals say which inputs carry noise.
    """
    rough = rough_drift(intervals)
    if noisy_inputs is None:
        noisy_inputs = find_noisy_inputs(intervals, rough)
    noise = fit_noise(intervals, rough, noisy_inputs)
    return ModelFit(intervals, fit_drift(intervals, noise), noise)
