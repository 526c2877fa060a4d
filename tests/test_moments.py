"""The data matrices, against closed forms, sums by hand and Monte Carlo."""

import numpy as np
import pytest

import hinflib as hl
from hinflib._simulator import second_moments as module

F16 = hl.examples.f16()


def stacked(moments):
    return np.hstack([moments.delta, moments.I_x, moments.I_xu, moments.I_xv])


def test_exact_moments_of_a_scalar_plant():
    # With dx = (−x + 1) dt + x dW from 0, 𝔼x = 1 − e⁻ᵗ and 𝔼x² = 2 − 2(1 + t)e⁻ᵗ.
    t = np.array([0, 0.5, 2])
    found = hl.exact_moments(hl.Plant(A=-1, B=1, A1=1, Q=1, R=1), t, u=lambda s: 1)
    decay = np.exp(-t)
    expected = np.diff([2 - 2 * (1 + t) * decay, 2 * t + 2 * (2 + t) * decay, t + decay]).T
    np.testing.assert_allclose(stacked(found), expected, rtol=1e-11)


@pytest.mark.parametrize("held", ["none", "u", "v", "both"])
def test_sample_moments_tend_to_the_exact_ones(held):
    plant, t, rng = hl.examples.twin_pendulums(), np.linspace(0, 1, 41), np.random.default_rng(0)
    experiment = {
        "L": hl.solve_gare(plant, np.inf).L,
        "F": rng.normal(size=(2, 4)) / 3,
        "u": hl.multisine(2, seed=1),
        "v": hl.multisine(2, seed=2),
        "held": held,
    }
    x0 = rng.normal(size=(2, 4))
    exact = stacked(hl.exact_moments(plant, t, window=0.5, x0=x0, **experiment))
    starts, batches = np.tile(x0, (200, 1)), []
    for seed in range(16):
        data = hl.simulate(plant, t, x0=starts, dt=0.025, seed=seed, **experiment)
        batches.append(stacked(hl.sample_moments(data, 0.5)))
    sampling, quadrature = 5 * np.std(batches, axis=0) / 4, 1e-3 * np.abs(exact).max()
    assert (np.abs(np.mean(batches, axis=0) - exact) < sampling + quadrature).all()


@pytest.mark.parametrize("held", ["none", "u"])
@pytest.mark.parametrize(("quadrature", "share"), [("trapezoid", 0.5), ("right", 1)])
def test_sample_moments_are_the_sums_written_out(quadrature, share, held):
    rng, t = np.random.default_rng(0), np.array([2, 2.3, 2.9, 3.4, 4.2, 4.4])
    x, u, v = (rng.normal(size=(3, 6, size)) for size in (3, 2, 2))
    expected = np.zeros((3, 24))
    for path in range(3):
        for k, window in enumerate([0, 0, 1, 1, 2]):
            for j, sign, weight in ((k, -1, 1 - share), (k + 1, 1, share)):
                state, control = x[path, j], u[path, k if held == "u" else j]
                square = hl.vecs(np.outer(state, state))
                terms = np.hstack([square, np.kron(state, control), np.kron(state, v[path, j])])
                expected[window] += np.hstack([sign * square, weight * np.diff(t)[k] * terms]) / 3
    data = hl.Trajectories(t=t, x=x, u=u, v=v, held=held)
    found = hl.sample_moments(data, 1, quadrature=quadrature)
    np.testing.assert_allclose(stacked(found), expected, atol=1e-13)
    assert (found.n, found.m, found.p) == (3, 2, 2)


@pytest.mark.parametrize(("window", "rows"), [(0.5, 40), (20, 1), (0.3, 67), (1e-9, 400)])
def test_windows_cover_the_record(window, rows):
    data = hl.Trajectories(t=np.linspace(0, 20, 401), x=np.ones(401), u=np.ones(401))
    lengths = hl.sample_moments(data, window).I_x[:, 0]
    assert len(lengths) == rows
    assert lengths.sum() == pytest.approx(20)


def test_exact_moments_stop_on_divergence_and_on_stiffness(monkeypatch):
    with pytest.raises(hl.ConvergenceError, match="diverged"):
        hl.exact_moments(hl.Plant(A=5, B=1, Q=1, R=1), [0, 10], x0=1e45)
    monkeypatch.setattr(module, "MAX_EVALUATIONS", 500)
    with pytest.raises(hl.ConvergenceError, match="too stiff"):
        hl.exact_moments(hl.Plant(A=-1e6, B=1, Q=1, R=1), [0, 1], x0=1)


def test_a_plant_at_rest_has_zero_moments():
    assert not stacked(hl.exact_moments(F16, [0, 1, 2])).any()


def test_bad_input_is_named():
    data, ones = hl.simulate(F16, [0, 1], dt=1), np.ones((4, 3))
    large = hl.Plant(A=-np.eye(21), B=np.ones(21), Q=np.eye(21), R=1)
    for call, message in [
        (lambda: hl.sample_moments(data, 2), "window is 2, but the record lasts only 1"),
        (lambda: hl.sample_moments(data, 0), "window must be"),
        (lambda: hl.sample_moments(data, 1, quadrature="left"), "quadrature must be"),
        (lambda: hl.sample_moments(F16, 1), "data must be a Trajectories"),
        (lambda: hl.exact_moments(large, [0, 1]), "the limit for learning is 20 states"),
        (lambda: hl.exact_moments(F16, np.arange(3e6)), "use a longer window"),
        (lambda: hl.Moments(delta=ones[:, :2], I_x=ones, I_xu=ones), "delta must have shape"),
        (lambda: hl.Moments(delta=ones, I_x=ones[:2], I_xu=ones[:, :2]), "I_x must have shape"),
        (lambda: hl.Moments(delta=ones, I_x=ones, I_xu=ones), "I_xu must have shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
