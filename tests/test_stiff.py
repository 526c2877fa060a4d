"""Stiff and badly scaled systems, against closed forms and 80-digit arithmetic."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from referees import rotation
from scipy.linalg import block_diag

import hinflib as hl
from hinflib._solvers.twofold import Twofold, accurate_product

pytestmark = pytest.mark.usefixtures("eighty_digits")


@pytest.fixture
def eighty_digits():
    with localcontext(prec=80):
        yield


def exactly(M, kind=Decimal):
    return np.vectorize(kind, otypes=[object])(np.asarray(M, float))


def precise_gle(A, N, Y):
    """Solve XA + AᵀX + NᵀXN = Y by elimination on the Kronecker matrix, in decimals."""
    I = exactly(np.eye(len(A)))
    rows = np.column_stack([(np.kron(A, I) + np.kron(I, A) + np.kron(N, N)).T, Y.ravel()])
    for k in range(len(rows)):
        pivot = k + np.abs(rows[k:, k]).argmax()
        rows[[k, pivot]] = rows[[pivot, k]]
        row = rows[k] / rows[k, k]
        others = np.flatnonzero(rows[:, k])
        rows[others] -= np.outer(rows[others, k], row)
        rows[k] = row
    return rows[:, -1].reshape(A.shape)


def precisely_stable(A, N, shift=0):
    """Whether the solution of (ℒ − shift)(X) = −I has positive pivots."""
    I = exactly(np.eye(len(A)))
    X = precise_gle(A - I * Decimal(shift) / 2, N, -I)
    for k in range(len(X)):
        if X[k, k] <= 0:
            return False
        X[k + 1 :] -= np.outer(X[k + 1 :, k] / X[k, k], X[k])
    return True


def precisely_above_the_norm(plant, gamma):
    """From P = 0, Newton's method rises to the GARE's root exactly if γ is above the norm."""
    A, N, E, C, Dv = map(exactly, (plant.A, plant.A1[0], plant.E, plant.C, plant.Dv))
    P, price = 0 * A, Decimal(gamma) ** 2
    for _ in range(40):
        F = (E.T @ P + Dv.T @ C) / (price - (Dv.T @ Dv).item())
        output, before = C + Dv @ F, np.trace(P)
        P = precise_gle(A + E @ F, N, price * F.T @ F - output.T @ output)
        if abs(np.trace(P) / (before or 1) - 1) < 1e-20:
            return precisely_stable(A + E @ F, N)
        if np.trace(P) < before:
            return False
    raise AssertionError("the referee did not decide")


def assert_is_the_norm(level, plant):
    assert precisely_above_the_norm(plant, level * (1 + 1e-5))
    assert not precisely_above_the_norm(plant, level * (1 - 1e-5))


def lead_loop(pole, share):
    """A double integrator under a lead controller, with this share of the most noise it bears.

    The noise σbk has rank one, so the loop is stable while σ‖k(sI − A)⁻¹b‖₂ < 1. That function
    is −(as + pole)/(s³ + pole·s² + as + pole), with a = 1 + 2·pole, and its H₂ norm is tabulated.
    """
    a = 1 + 2 * pole
    k, b = np.array([[-a, 0, 2 * pole]]), np.array([[0], [1.0], [0]])
    A = np.array([[0, 1.0, 0], [0, 0, 0], [pole, 0, -pole]]) + b @ k
    sigma = share * np.sqrt(2 * pole * (a - 1) / (a**2 + pole**2))
    return hl.Plant(A=A, A1=sigma * b @ k, E=b, C=np.vstack([[1, 0, 0], k]))


def among_other_states(loop, n):
    """The loop beside stable states that change nothing, with all n mixed by a rotation."""
    U, others = rotation(n), np.diag(np.arange(2.0, 2 + n - loop.n))
    A, A1 = (U @ block_diag(*pair) @ U.T for pair in ((loop.A, -others), (loop.A1[0], 0 * others)))
    return hl.Plant(A=A, A1=A1, E=U[:, : loop.n] @ loop.E, C=loop.C @ U[:, : loop.n].T)


def in_units(loop, d):
    ratios = d / d[:, None]
    return hl.Plant(A=loop.A * ratios, A1=loop.A1 * ratios, E=loop.E / d[:, None], C=loop.C * d)


def lags(n, T, noise):
    """1/(Ts + 1)ⁿ in companion form. The noise acts as a shift of the poles by noise²/2T."""
    denominator, I = np.poly([-1 / T] * n), np.eye(n)
    A = np.vstack([-denominator[1:], I[:-1]])
    return hl.Plant(A=A, A1=noise / T**0.5 * I, E=I[0], C=denominator[-1] * I[-1:])


def has_its_roots_left_of(coefficients, edge):
    """Routh's test, in exact arithmetic."""
    p = [Fraction(c) for c in coefficients]
    for last in range(len(p), 1, -1):  # Horner's scheme moves the edge to zero
        for j in range(1, last):
            p[j] += Fraction(edge) * p[j - 1]
    while len(p) > 1 and p[1] > 0:
        padded = [*p, 0]
        p = [p[j] if j % 2 else p[j] - p[0] / p[1] * padded[j + 1] for j in range(1, len(p))]
    return len(p) == 1


@pytest.mark.parametrize("pole", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("share", [1e-3, 0.99, 1.01, 3])
def test_the_verdict_on_a_loop_with_a_fast_pole(pole, share):
    loop = lead_loop(pole, share)
    mixed = (among_other_states(loop, n) for n in (3, 16, 17, 31))
    for system in (loop, in_units(loop, np.array([1e-6, 1e6, 1])), *mixed):
        assert hl.is_ms_stable(system.A, system.A1) is (share < 1)
        assert hl.is_detectable(system.A, system.A1, np.zeros(system.n)) is (share < 1)


@pytest.mark.parametrize("pole", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("share", [0.5, 0.99, 1.01])
def test_the_abscissa_and_the_gle_of_a_loop_with_a_fast_pole(pole, share):
    loop = lead_loop(pole, share)
    A, N, alpha = exactly(loop.A), exactly(loop.A1[0]), hl.ms_abscissa(loop.A, loop.A1)
    assert precisely_stable(A, N, alpha + 1e-6 * abs(alpha))
    assert not precisely_stable(A, N, alpha - 1e-6 * abs(alpha))
    expected = precise_gle(A, N, exactly(-np.eye(3))).astype(float)
    np.testing.assert_allclose(hl.solve_gle(loop.A, loop.A1, -np.eye(3)), expected, rtol=1e-6)


@pytest.mark.parametrize("pole", [1e3, 1e5, 1e7, 1e9])
@pytest.mark.parametrize("share", [0.5, 0.99])
def test_the_norm_of_a_loop_with_a_fast_pole(pole, share):
    loop = lead_loop(pole, share)
    level = hl.hinf_norm(loop)
    assert_is_the_norm(level, loop)
    assert np.isfinite(hl.solve_gare(loop, 1.001 * level).P).all()
    with pytest.raises(hl.NoSolutionError, match="below the optimal level"):
        hl.solve_gare(loop, 0.999 * level)


@pytest.mark.parametrize(("pole", "n"), [(1e5, 3), (1e5, 18), (1e7, 16)])
def test_other_states_do_not_change_the_norm(pole, n):
    loop = lead_loop(pole, 0.5)
    assert_is_the_norm(hl.hinf_norm(among_other_states(loop, n)), loop)


@pytest.mark.parametrize("n", [3, 17, 30, 31])
def test_other_states_do_not_change_the_abscissa(n):
    loop = lead_loop(1e7, 0.5)
    mixed = among_other_states(loop, n)
    expected = hl.ms_abscissa(loop.A, loop.A1)
    assert hl.ms_abscissa(mixed.A, mixed.A1) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("pole", [1e6, 1e9])
def test_a_second_control_rescues_a_loop_with_too_much_noise(pole):
    loop = lead_loop(pole, 1.01)
    plant = loop.replace(B=loop.E, R=1)
    L = hl.stabilizing_gain(plant)
    assert precisely_stable(exactly(plant.A - plant.B @ L), exactly(plant.A1[0]))
    best = hl.optimal_gamma(plant)
    L = hl.solve_gare(plant, 1.01 * best).L
    closed = loop.replace(A=plant.A - plant.B @ L, C=plant.C - plant.Du @ L)
    assert precisely_above_the_norm(closed, 1.01 * best)
    assert not precisely_above_the_norm(closed, best)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # mixsyn calls a deprecated function
@pytest.mark.parametrize("denominator", [[1, 2, 1], [0.1, 0.9, -1]])
def test_a_loop_from_mixsyn(denominator):
    control = pytest.importorskip("control")
    pytest.importorskip("slycot")
    G, weight = control.ss(control.tf(4, denominator)), control.tf([1 / 1.5, 1], [1, 1e-3])
    K = control.mixsyn(G, control.ss(weight), control.ss([], [], [], 0.5))[0]
    A = np.block([[G.A, G.B @ K.C], [-K.B @ G.C, K.A]])
    b, k = np.vstack([G.B, 0 * K.B]), np.hstack([0 * G.C, K.C])
    assert np.abs(np.linalg.eigvals(A)).max() > 1e6
    P = precise_gle(exactly(A), exactly(0 * A), -exactly(k).T @ exactly(k))
    limit = float((exactly(b).T @ P @ exactly(b)).item()) ** -0.5
    for share in (1e-6, 0.02, 0.99, 1.01):
        assert hl.is_ms_stable(A, share * limit * b @ k) is (share < 1)
    loop = hl.Plant(A=A, A1=0.5 * limit * b @ k, E=np.vstack([0 * G.B, K.B]), C=k)
    assert_is_the_norm(hl.hinf_norm(loop), loop)


@pytest.mark.parametrize("n", [10, 12, 17])
@pytest.mark.parametrize("T", [1e-4, 1, 3600])
def test_lags_in_companion_form(n, T):
    assert hl.hinf_norm(lags(n, T, 0.3)) == pytest.approx(0.955**-n, rel=1e-5)
    assert hl.hinf_norm(lags(n, T, 0)) == pytest.approx(1, rel=1e-7)
    assert hl.hinf_norm(lags(n, T, 1.6)) == np.inf


@pytest.mark.parametrize("n", [10, 12])
@pytest.mark.parametrize("T", [1e-4, 3600])
def test_the_abscissa_is_that_of_the_rounded_coefficients(n, T):
    plant = lags(n, T, 0.3)
    pole = (hl.ms_abscissa(plant.A, plant.A1) - 0.09 / T) / 2
    assert has_its_roots_left_of([1, *-plant.A[0]], pole * (1 - 1e-5))
    assert not has_its_roots_left_of([1, *-plant.A[0]], pole * (1 + 1e-5))


def test_an_exactly_tenfold_pole_keeps_two_digits():
    plant = lags(10, 1, 0.3)
    assert hl.ms_abscissa(plant.A, plant.A1) == pytest.approx(-1.91, rel=1e-2)


def test_an_abscissa_that_rounding_hides_is_refused():
    plant = lags(20, 1, 1.6)
    with pytest.raises(hl.ConvergenceError, match="rounding hides the abscissa; it lies in"):
        hl.ms_abscissa(plant.A, plant.A1)


def test_noise_that_only_shifts_the_poles_is_never_too_strong():
    plant = lags(20, 1, 1.6)
    L = hl.stabilizing_gain(plant.replace(B=plant.E, R=1))
    assert has_its_roots_left_of([1, *L[0] - plant.A[0]], -(1.6**2) / 2)


@pytest.mark.parametrize("loop", [lead_loop(1e9, 0.5), lags(12, 1e-4, 0.3)], ids=["lead", "lags"])
def test_an_unstable_mode_is_seen_through_a_loop_but_not_behind_it(loop):
    before, behind = block_diag(loop.A, 1), block_diag(loop.A, 1)
    before[:-1, -1], behind[-1, :-1] = loop.E[:, 0], loop.C[0]
    A1, C = block_diag(loop.A1[0], 0), np.append(loop.C[0], 0)
    assert hl.is_detectable(before, A1, C)
    assert not hl.is_detectable(behind, A1, C)


BOUNDARY = {
    "integrator": (np.diag([0, -1, -2]), np.zeros((3, 3))),
    "stiff integrator": (np.diag([0, -1, -1e6]), np.zeros((3, 3))),
    "oscillator": (block_diag([[0, 2], [-2, 0]], -1), np.zeros((3, 3))),
    "noisy pole": (np.diag([-0.5, -1, -2]), np.eye(3)),
    "noisy double pole": (block_diag([[-0.5, 1], [0, -0.5]], -2), np.eye(3)),
    "turning noise": (-np.eye(3) / 2, rotation(3)),
}


@pytest.mark.parametrize("name", BOUNDARY)
@pytest.mark.parametrize("seed", range(4))
def test_the_boundary_is_not_stable_in_skewed_axes(name, seed):
    T = rotation(3, seed) * [0.1, 1, 10] @ rotation(3, seed + 4)
    A, A1 = (T @ M @ np.linalg.inv(T) for M in BOUNDARY[name])
    assert hl.is_ms_stable(A, A1) is False
    assert hl.is_ms_stable(A - 1e-4 * np.eye(3), A1) is True


def test_products_keep_the_digits_that_cancel():
    random = np.random.default_rng(0)
    X, units = random.standard_normal((6, 6)), np.logspace(-9, 9, 6)
    X, Y = X * units, np.linalg.inv(X) / units[:, None]
    expected, terms = exactly(X, Fraction) @ exactly(Y, Fraction), np.abs(X) @ np.abs(Y)
    product = Twofold.of(X) @ Twofold.of(Y)
    found = exactly(product.high, Fraction) + exactly(product.low, Fraction)
    assert (np.abs(found - expected) < 1e-21 * terms).all()
    np.testing.assert_allclose(accurate_product(X, Y, splits=2), expected.astype(float), rtol=1e-9)
