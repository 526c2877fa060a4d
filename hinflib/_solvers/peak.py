"""The H∞ norm without noise: the highest gain of G(iω) = C(iωI − A)⁻¹E + D over frequency.

A level is a singular value of G(iω) exactly when iω is an eigenvalue of a Hamiltonian matrix.
So climb the highest peak in sight, ask the Hamiltonian where the gain is higher still, and
repeat. This is the level-set method of Boyd and Balakrishnan, and of Bruinsma and Steinbuch.
"""

import numpy as np
from scipy.linalg import lapack, rsf2csf, schur, svdvals
from scipy.optimize import minimize_scalar

from .._validate import Array
from ..errors import ConvergenceError
from .balancing import balancing_scale
from .lq_start import disturbance_is_hidden, without_cancellation
from .operator import Operator
from .riccati import Riccati
from .twofold import accurate_product

MAX_PEAKS = 50  # each is higher than the last, and it is rare to need a third
ABOVE = 1e-9  # the level that is tested lies this much above the best gain, relatively
ABOVE_FEEDTHROUGH = 1e-6  # nearer to ‖D‖, the Hamiltonian's entries swamp its eigenvalues
ACCURATE = 1e-8  # the relative error that a gain may have
REFINEMENTS = 8  # a solve that is right to one digit reaches that in so many
FIRST_LOOK = 600  # the columns to solve for in the first look, about one Hamiltonian's cost


class Response:
    """The gain of a stable system at any frequency, from one Schur form."""

    def __init__(self, A: Array, E: Array, C: Array, D: Array) -> None:
        if len(C) < E.shape[1]:  # the transpose has the same gain, and fewer columns to solve for
            A, E, C, D = A.T, C.T, E.T, D.T
        scale = balancing_scale(np.abs(A))
        A, E, C = A * scale / scale[:, None], E / scale[:, None], C * scale
        self.A, self.E, self.C, self.D = A, E, C, D
        T, self.U = rsf2csf(*schur(A))
        self.poles, self.shifted = T.diagonal().copy(), np.asfortranarray(-T)
        self.turned_E, self.turned_C = self.U.conj().T @ E, C @ self.U

    def _solve(self, frequency: float, right: Array) -> Array:
        np.fill_diagonal(self.shifted, 1j * frequency - self.poles)
        return lapack.ztrtrs(self.shifted, right)[0]

    def gain(self, frequency: float) -> float:
        """Return the largest singular value of G(iω)."""
        return float(svdvals(self.turned_C @ self._solve(frequency, self.turned_E) + self.D)[0])

    def refined_gain(self, frequency: float) -> float:
        """Return the same, free of the Schur form's rounding, which a very slow pole magnifies."""
        x, I = self.U @ self._solve(frequency, self.turned_E), np.eye(len(self.A))
        left = np.hstack([self.A, frequency * I, self.E])
        for _ in range(REFINEMENTS):
            right = np.vstack([x, -1j * x, np.eye(x.shape[1])])
            residual = accurate_product(left, right.real) + 1j * accurate_product(left, right.imag)
            step = self.U @ self._solve(frequency, self.U.conj().T @ residual)
            x = x + step
            gain = float(svdvals(self.C @ x + self.D)[0])
            if np.linalg.norm(self.C @ step) <= ACCURATE * gain + self._rounding(x):
                return gain
        raise ConvergenceError("the norm is lost in rounding: a pole is too near the axis")

    def _rounding(self, x: Array) -> float:
        return float(np.finfo(float).eps * np.linalg.norm(np.abs(self.C) @ np.abs(x)))

    def crossings(self, level: float) -> Array:
        """Return 0 and the frequencies at which a singular value may equal the level."""
        E, C, D = self.E / np.sqrt(level), self.C / np.sqrt(level), self.D / level
        entry = np.vstack([E, -C.T @ D])
        reply = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, E.T]))
        hamiltonian = np.block([[self.A, 0 * self.A], [-C.T @ C, -self.A.T]]) + entry @ reply
        values = np.linalg.eigvals(hamiltonian)
        values = values[values.imag >= 0]
        # An eigenvalue off the axis has a partner at its mirror image. That needs no threshold.
        mirrored = np.abs(values + values.conj()[:, None]).min(axis=1) < 0.01 * np.abs(values.real)
        return np.unique([0, *values.imag[~mirrored]])


def peak_gain(equation: Riccati) -> float:
    """Return the H∞ norm of a stable plant with no noise and no control."""
    n = equation.n

    def cost(equation: Riccati) -> Array:
        game = equation.game
        return Operator(game.drift[:, :n], game.noise[:0, :, :n]).solve(-game.weight[:n, :n])

    P = cost(equation)
    if not equation.game.output.size or disturbance_is_hidden(equation, P):
        return 0.0
    game = without_cancellation(equation, P, 0.0, cost)[0].game
    response = Response(*np.split(game.drift, [n], axis=1), *np.split(game.output, [n], axis=1))
    best, frequency = _search(response, careful=False)
    if frequency < np.inf and abs(response.refined_gain(frequency) - best) > ACCURATE * best:
        best, _ = _search(response, careful=True)
    return best


def _search(response: Response, careful: bool) -> tuple[float, float]:
    """Return the highest gain and its frequency."""
    gain = response.refined_gain if careful else response.gain
    feedthrough = float(svdvals(response.D)[0])
    best, frequency = feedthrough, np.inf
    bands = _first_bands(response)
    for count in range(MAX_PEAKS):
        middles = np.where(bands[:, 0] > 0, np.sqrt(np.abs(bands.prod(axis=1))), bands.mean(axis=1))
        gains = [gain(middle) for middle in middles]
        if max(gains, default=0) > best * (1 + ABOVE):
            k = int(np.argmax(gains))
            # Measured from the band's edge, as the search resolves only 1e-8 of its variable.
            low, width = bands[k, 0], bands[k, 1] - bands[k, 0]
            top = minimize_scalar(
                lambda share, low=low, width=width: -gain(low + share * width),
                bounds=(0, 1),
                options={"xatol": 1e-7},
            )
            best, frequency = max((gains[k], middles[k]), (-top.fun, low + top.x * width))
        elif count or not best:
            return float(best), float(frequency)
        edges = response.crossings(max(best * (1 + ABOVE), feedthrough * (1 + ABOVE_FEEDTHROUGH)))
        bands = np.column_stack([edges[:-1], edges[1:]])
    raise ConvergenceError(f"the search for the norm did not end; it is at least {best:.7g}")


def _first_bands(response: Response) -> Array:
    """Return the edges of bands around the sharpest poles, around zero, and over all poles."""
    poles = response.poles[response.poles.imag >= 0]
    poles = poles[np.argsort(np.abs(poles.real / np.abs(poles)))]
    poles = poles[: max(FIRST_LOOK // response.E.shape[1], 1)]
    sizes, widths = np.abs(poles), np.abs(poles.real) / 2
    low, high = np.abs(response.poles).min(), np.abs(response.poles).max()
    # The last band has no pole at its middle, where a gain could be zero by design.
    others = [[-low, low], [low / 2, np.pi * high]]
    return np.vstack([np.column_stack([sizes - widths, sizes + widths]), others])
