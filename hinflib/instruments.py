"""Algorithm 9.2: off-policy learning with weighted instruments.

Over one sample step, Itô's formula gives Δx̃ = Λᵀ∫φ dt + noise, where φ = (x̃, x⊗u, x⊗v). That
noise biases least squares. But it has mean zero given the past, so it averages out when each step
is multiplied by an instrument, φ at the step's start, and the steps are summed. Any weight known
at the start keeps that true, and the inverse of the noise's variance is the most precise.

The signals here are free of units: a typical state has entries of size one.
"""

from collections.abc import Callable

import numpy as np

from ._estimators.regression import Fit, instrumental
from ._estimators.rows import Regression, Rows
from ._progress import stage
from ._validate import Array
from .off_policy import Equations
from .policy_iteration import Iterates, size_of, verdict
from .symmetric import vecs

REFITS = 2  # of the weights; a third changes nothing that can be measured
MOST_REFITS = 6  # in all, as one that does not lead to the stabilizing solution does not count
STALLED = 0.02  # an unsolved P that moves by less than this would give the same weights again
ROUNDS = 30  # of the variance's fit, which need not be exact
FLOOR = 1e-5  # of a variance over the mean one, so that no weight is infinite
STEPS_PER_COEFFICIENT = 25  # with fewer, the weights follow the noise and bring the bias back

Solver = Callable[[Equations, Equations, Iterates | None], Iterates]
Weight = Callable[[Rows], Array]


def instrumented_spu(
    regression: Regression, known: Array, solve: Solver
) -> tuple[Equations, Equations, Iterates]:
    """Sum, solve and refit. Return the last equations, the first ones, and the solution.

    The last weights suit P alone, so the first equations remain the judge of stability.
    ``solve(equations, judge, last)`` is policy iteration, from whatever start was asked for.
    """
    fit = weighted_sum(regression, lambda rows: rows.size**-2)
    first = equations = _in_own_units(regression, fit, known)
    iterates = solve(equations, first, None)
    solutions = int(_is_solution(iterates, first))
    for _ in range(MOST_REFITS):
        P = _most_reliable(iterates)
        weight = refitted_weight(regression, fit, P)
        if weight is None:
            break
        fit = weighted_sum(regression, weight)
        equations = _in_own_units(regression, fit, known)
        iterates = solve(equations, first, iterates)
        if _is_solution(iterates, first):
            solutions += 1
            if solutions > REFITS:
                break
        elif size_of(_most_reliable(iterates) - P, first) <= STALLED * size_of(P, first):
            break
    return equations, first, iterates


def weighted_sum(regression: Regression, weight: Weight) -> Fit:
    """Solve Σ ζ(Δx̃ − Λᵀ∫φ dt)ᵀ = 0 for Λ, where the instrument is ζ = weight·φ(start)."""
    stage("summing the equations")
    sums = np.zeros(())
    for rows in regression.batches():
        zeta = weight(rows) * regression.phi.orthonormal(rows.start)
        sums = sums + regression.intervals.by_group(zeta, rows.terms)
    integrals, changes = np.split(sums, [len(regression.phi.pairs)], axis=2)
    return instrumental(integrals, changes)


def refitted_weight(regression: Regression, fit: Fit, P: Array) -> Weight | None:
    """Return the inverse of the variance of P's residuals, or None if they are too few to fit it.

    Residuals and features are divided by their size, so that no large state rules the fit.
    """
    stage("fitting the weights")
    P = regression.intervals.record.frame.scaled_form(P)
    chi = np.hstack([regression.features(rows, P) for rows in regression.sample])
    if chi.shape[1] < STEPS_PER_COEFFICIENT * len(chi) * (len(chi) + 1) / 2:
        return None
    combination = np.append(-fit.estimate @ vecs(P), vecs(P))  # Δ(xᵀPx) less its fitted drift
    residuals = [combination @ r.terms / (r.size * np.sqrt(r.span)) for r in regression.sample]
    Gamma = fit_variance(chi, np.hstack(residuals))
    return lambda rows: 1 / (_variance(Gamma, regression.features(rows, P)) * rows.size**2)


def fit_variance(chi: Array, residuals: Array) -> Array:
    """Return the Γ for which the variance |Γᵀχ|² + floor makes Gaussian residuals most likely.

    The likelihood is stationary where expected·Γ = observed·Γ. Each round moves half-way to that.
    """
    squared = residuals**2 / (np.mean(residuals**2) or 1)
    Gamma = np.diag(1 / np.sqrt(len(chi) * np.mean(chi**2, axis=1) + 1e-300))
    for _ in range(ROUNDS):
        scaled = chi / _variance(Gamma, chi)
        expected, observed = scaled @ chi.T, (scaled * squared) @ scaled.T
        Gamma = (Gamma + np.linalg.lstsq(expected, observed @ Gamma, rcond=None)[0]) / 2
    return Gamma


def _variance(Gamma: Array, chi: Array) -> Array:
    forms = Gamma.T @ chi
    return np.einsum("is,is->s", forms, forms) + FLOOR


def _is_solution(iterates: Iterates, judge: Equations) -> bool:
    return iterates.converged and not verdict(judge, iterates, judge.moments.m)


def _most_reliable(iterates: Iterates) -> Array:
    """Return the solution, or else the first P, since later ones may have run away."""
    return iterates.P if iterates.converged else iterates.Ps[0]


def _in_own_units(regression: Regression, fit: Fit, known: Array) -> Equations:
    """Bring Λ back to the log's units, without its rows for any nuisance terms."""
    record = regression.intervals.record
    in_units = record.in_own_units(fit, regression.phi.pairs)
    return Equations.of_fit(in_units, record.frame.T, record.m, known)
