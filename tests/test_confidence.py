"""``norm_bound``, against the true norm and against finite differences on the fitted plant."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import ndtri

import hinflib as hl
from benchmarks import bound, rig
from hinflib._estimators.products import coefficients_of, moment_pairs
from hinflib._estimators.regression import Fit
from hinflib.confidence import ALLOWANCE

MAST = rig.mast()


@cache
def learned(method="model"):
    plant = MAST.plant
    return hl.learn(
        bound.short_log(MAST, 0), Q=plant.Q, R=plant.R, gamma=4.4, L0="auto", method=method
    )


def test_the_bound_holds_on_short_logs_and_is_near():
    gamma, bench = 1.1 * hl.optimal_gamma(MAST.plant), replace(MAST, span=20, h=0.04)
    trials = [
        bound.trial(MAST.plant, bench.fly(seed, 5), gamma, bound.METHODS[seed % 2])
        for seed in range(2000, 2030)
    ]
    true, limit = np.transpose(trials)
    assert np.sum(true <= limit) >= 26  # a bound of 95% fails this once in sixty
    assert np.median(limit / true) < 1.1


def test_the_standard_error_is_the_norms_slope_along_the_fits_error():
    model, L = learned()._model, learned().L
    plant, rng = model.plant, np.random.default_rng(0)
    dA, dB, dE, dA1 = (
        1e-3 * rng.normal(size=M.shape) for M in (plant.A, plant.B, plant.E, plant.A1)
    )
    moved = [
        plant.replace(
            A=plant.A + s * dA, B=plant.B + s * dB, E=plant.E + s * dE, A1=plant.A1 + s * dA1
        )
        for s in (1, -1)
    ]
    forms = [[p._game.matrix(P) for P in hl.unvecs(np.eye(3))] for p in moved]
    error = coefficients_of(np.subtract(*forms) / 2, moment_pairs(2, 1, 1), 2).T
    equations = replace(model.equations, fit=Fit(model.equations.fit.estimate, error[None]))
    limit = replace(model, equations=equations).norm_bound(L, 0.95)
    slope = abs(1 / hl.hinf_norm(moved[0], L) - 1 / hl.hinf_norm(moved[1], L)) / 2
    stderr = (1 / hl.hinf_norm(plant, L) - 1 / limit) / (ALLOWANCE * ndtri(0.95))
    assert stderr == pytest.approx(slope, rel=0.2)


def test_more_confidence_costs_a_higher_bound():
    half, usual, high = (learned().norm_bound(c) for c in (0.5, 0.95, 0.999))
    assert half == pytest.approx(hl.hinf_norm(learned()._model.plant, learned().L))
    assert half < usual == learned().norm_bound() < high


@pytest.mark.parametrize("confidence", [0.2, 1, 95, "high", None, np.nan])
def test_a_confidence_out_of_range_is_refused(confidence):
    with pytest.raises(ValueError, match="confidence must be"):
        learned().norm_bound(confidence)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_there_is_no_bound_without_grounds():
    assert learned("plain-iv").norm_bound() == learned("ls").norm_bound() == np.inf
    assert replace(learned(), L=np.zeros((1, 2))).norm_bound() == np.inf
    brief = replace(MAST, span=4, h=0.04).fly(0, 1)  # too few steps to trust a covariance
    assert MAST.learn(brief, "model").norm_bound() == np.inf
    late = replace(MAST, h=0.02).fly(0, 10, delay=5)
    run = MAST.learn(late, "model")
    assert "the fit is poor" in " ".join(run.warnings) and run.norm_bound() == np.inf


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_mode_that_the_disturbance_misses_must_be_stable_beyond_doubt():
    plant = hl.Plant(A=np.diag([-1, -0.25]), B=[1, 1], A1=np.diag([0, 0.5]), Q=np.eye(2), R=1e6)
    data = hl.simulate(plant, np.linspace(0, 20, 501), u=hl.multisine(seed=1), paths=5, seed=2)
    run = hl.learn(data, Q=plant.Q, R=plant.R, E=[1, 0], gamma=5, method="model")
    fitted = replace(run, L=np.zeros((1, 2)))
    assert hl.hinf_norm(run._model.plant) < 2 and fitted.norm_bound(1 - 1e-6) == np.inf
