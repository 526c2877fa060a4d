"""A test rig for the learners: plants, a simulator and the faults of a real log.

The simulator shares no code with ``hinflib.simulate``. It takes Heun's step for the drift and
Euler's for the noise, where the library splits the step around a matrix exponential.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import hinflib as hl

Array = NDArray[np.float64]


@dataclass
class Rig:
    """A plant, its level γ, the gain that it is flown with, and the experiment that suits it."""

    name: str
    plant: hl.Plant
    gamma: float
    L: Array
    span: float = 20
    h: float = 0.005
    band: tuple[float, float] = (0.1, 3)
    held: str = "none"
    additive: Array | float = 0.1  # a size of additive noise that matters for each state

    def __post_init__(self) -> None:
        self.truth = hl.solve_gare(self.plant, self.gamma)

    def learn(self, data: Any, method: str = "iv") -> Any:
        """Learn with this rig's weights, from its gain."""
        Q, R = self.plant.Q, self.plant.R
        return hl.learn(data, Q=Q, R=R, gamma=self.gamma, L0=self.L, method=method)

    def error(self, P: Array) -> float:
        """Return the relative error of P."""
        return float(np.linalg.norm(P - self.truth.P) / np.linalg.norm(self.truth.P))

    def fly(
        self,
        seed: int,
        paths: int = 50,
        *,
        additive: Array | float = 0,
        fed_back: Array | float = 0,
        hold: int = 0,
        delay: int = 0,
        gust: float = 0,
        substeps: int = 1,
    ) -> hl.Trajectories:
        """Record an experiment that starts at rest.

        ``additive`` is the noise on each state, per root of time. ``fed_back`` is the deviation
        of sensor noise that the controller sees too. With ``hold``, each control explores with
        random signs that last so many samples. The plant gets u ``delay`` samples late, and a
        ``gust`` of that size, which is not logged, is added to v.
        """
        plant, rng, h = self.plant, np.random.default_rng([seed, 0]), self.h
        n, m, p = plant.n, plant.m, plant.p
        t = np.arange(round(self.span / h) + 1) * h
        fine = np.arange(len(t) * substeps + 1) * h / substeps
        logged, unlogged = self._tones(rng, fine, m + p), gust * self._tones(rng, fine, p)
        if hold:
            signs = rng.choice([-1.0, 1.0], (len(t) + 1, m))
            logged[:, :m] = np.repeat(signs, hold * substeps, axis=0)[: len(fine)]
        is_held = self.held == "u" or bool(hold or delay or np.any(fed_back))
        drift = np.hstack([plant.A, plant.B, plant.E])
        noise = np.concatenate([plant.A1, plant.B_noise, plant.E_noise], axis=2)
        log, x, dt = np.zeros((len(t), n + m + p, paths)), np.zeros((n, paths)), h / substeps

        def acting(x: Array, j: int, k: int) -> Array:
            u = log[k - delay, n : n + m] if is_held else logged[j, :m, None] - self.L @ x
            return np.vstack([x, u, np.tile((logged[j, m:] + unlogged[j])[:, None], paths)])

        for k in range(len(t)):
            y = x + np.reshape(fed_back, (-1, 1)) * rng.standard_normal(x.shape)
            log[k, :n], log[k, n:] = y, logged[k * substeps, :, None]
            log[k, n : n + m] -= self.L @ y
            for j in range(k * substeps, (k + 1) * substeps):
                w, dW = acting(x, j, k), rng.normal(0, dt**0.5, (len(noise) + n, paths))
                kick = np.einsum("knp,kp->np", noise @ w, dW[n:])
                kick += np.reshape(additive, (-1, 1)) * dW[:n]
                ahead = acting(x + dt * drift @ w + kick, j + 1, k)
                x = x + dt / 2 * drift @ (w + ahead) + kick
        x, u, v = np.split(log.transpose(2, 0, 1), [n, n + m], axis=2)
        return hl.Trajectories(t=t, x=x, u=u, v=v, held="u" if is_held else "none")

    def fly_with_lag(self, seed: int, paths: int, lag: float) -> hl.Trajectories:
        """Record an experiment behind actuators of this time constant, whose states are lost."""
        plant, n, m = self.plant, self.plant.n, self.plant.m
        whole = hl.Plant(
            A=np.block([[plant.A, plant.B], [np.zeros((m, n)), -np.eye(m) / lag]]),
            B=np.vstack([0 * plant.B, np.eye(m) / lag]),
            E=np.pad(plant.E, [(0, m), (0, 0)]),
            A1=np.pad(plant.A1, [(0, 0), (0, m), (0, m)]),
            Q=np.eye(n + m),
            R=1,
        )
        behind = replace(self, plant=whole, gamma=np.inf, L=np.pad(self.L, [(0, 0), (0, m)]))
        data = behind.fly(seed, paths)
        return changed(data, x=data.x[..., :n])

    def _tones(self, rng: np.random.Generator, t: Array, channels: int) -> Array:
        """Return ten sinusoids for each channel, with a root mean square of 1."""
        low, high = self.band
        rates = low + (high - low) * (np.arange(10) + rng.random((channels, 10))) / 10
        return (
            np.sin(t[:, None, None] * rates + rng.uniform(0, 7, rates.shape)).sum(axis=2) / 5**0.5
        )


def f16() -> Rig:
    """Return the F-16, in open loop."""
    return Rig("F-16", hl.examples.f16(), 5, np.zeros((1, 3)))


def twins() -> Rig:
    """Return the twin pendulums under their LQ gain, at twice the optimal level."""
    plant = hl.examples.twin_pendulums()
    return Rig("twin pendulums", plant, 2 * hl.optimal_gamma(plant), hl.solve_gare(plant, np.inf).L)


def mast() -> Rig:
    """Return the mast, whose noise is strong and enters where its inputs do."""
    plant = hl.examples.mast()
    return Rig("mast", plant, 2 * hl.optimal_gamma(plant), 1.5 * hl.solve_gare(plant, np.inf).L)


def pendulum() -> Rig:
    """Return the upright pendulum, under a gain that is firmer than its LQ one."""
    return Rig("pendulum", hl.examples.pendulum(), 6, np.array([[3.0, 3.0]]))


def stiff() -> Rig:
    """Return modes from 0.1 to 80 rad/s, watched too briefly to tell the slow ones apart."""
    A = np.diag([-0.1, -0.3, -1, -8, -80]) + np.eye(5, k=1)
    plant = hl.Plant(A=A, B=np.ones(5), Q=np.eye(5), R=1)
    return Rig("stiff", plant, np.inf, np.zeros((1, 5)), span=2, h=0.004, band=(1, 20))


def arm() -> Rig:
    """Return the reaching arm, whose muscles are noisier the harder they push, with no v."""
    plant = hl.examples.arm().replace(E=None)
    L = np.hstack([gain * np.eye(2) for gain in (100, 10, 0)])
    additive = np.repeat([0.002, 0.02, 0.4], 2)  # about half of each state's rms
    return Rig("arm", plant, np.inf, L, span=4, h=0.001, band=(1, 60), additive=additive)


def changed(data: hl.Trajectories, **fields: Any) -> hl.Trajectories:
    """Return a log with some of t, x, u, v and held replaced."""
    return hl.Trajectories(**vars(data) | fields)


def spoil(
    data: hl.Trajectories,
    seed: int,
    *,
    sensor: float = 0,
    offset: float = 0,
    bits: int = 0,
    zeroed: int = 0,
    wild: int = 0,
) -> hl.Trajectories:
    """Give the states noise and an offset, as shares of their rms, round them, and ruin rows.

    A zeroed row has lost every signal. In a wild one, every signal is about 20 times its rms.
    """
    rng, n, m = np.random.default_rng([seed, 1]), data.x.shape[2], data.u.shape[2]
    w = np.concatenate([data.x, data.u, data.v], axis=2)
    rms, x = np.sqrt(np.mean(w**2, axis=(0, 1))), w[..., :n]
    x += rms[:n] * (offset + sensor * rng.standard_normal(x.shape))
    if bits:
        step = 2 * np.abs(x).max(axis=(0, 1)) / 2**bits
        x[:] = np.round(x / step) * step
    rows = w.reshape(-1, len(rms))
    ruined = rng.choice(len(rows), zeroed + wild, replace=False)
    rows[ruined[:zeroed]] = 0
    rows[ruined[zeroed:]] = 20 * rms * rng.standard_normal((wild, len(rms)))
    x, u, v = np.split(rows.reshape(w.shape), [n, n + m], axis=2)
    return changed(data, x=x, u=u, v=v)
