"""``learn`` on perfect logs of one to three states, beside the few lines of Chapter 9b."""

import warnings

import numpy as np
from numpy.typing import NDArray

import hinflib as hl

from .learning import header, row

SEEDS = range(300, 340)  # the estimators were tuned on seeds below 300
H = 0.04
Array = NDArray[np.float64]


def generated(n: int, seed: int) -> hl.Plant:
    """Draw a plant that is well inside mean-square stability."""
    rng = np.random.default_rng([n, seed])
    for _ in range(100):
        A, A1 = rng.normal(size=(2, n, n)) / n**0.5
        A, A1 = A - 1.2 * np.eye(n), rng.uniform(0.2, 0.6) * A1
        if hl.ms_abscissa(A, A1) < -0.5:
            B, E = rng.normal(size=(2, n, 1))
            return hl.Plant(A=A, B=B, E=E, A1=A1, Q=np.eye(n), R=1)
    raise RuntimeError(f"seed {seed} gave no stable plant")


def perfect_log(plant: hl.Plant, seed: int) -> hl.Trajectories:
    """Record twenty paths from rest, with u explored six times as hard as v."""
    rng = np.random.default_rng(seed)
    u, v = hl.multisine(amplitude=3, seed=rng), hl.multisine(amplitude=0.5, seed=rng)
    return hl.simulate(plant, H * np.arange(501), u=u, v=v, paths=20, dt=H, seed=rng)


def by_the_page(plant: hl.Plant, data: hl.Trajectories, gamma: float) -> Array:
    """Return the P of Algorithm 9.2 as the chapter codes it: by trapezoids, in the log's units."""
    n, N = plant.n, plant.n * (plant.n + 1) // 2
    x, u, v = data.x, data.u, data.v
    products = np.dstack([hl.vecs(x[..., :, None] * x[..., None, :]), x * u, x * v])
    phi, phi_end = (part.reshape(-1, N + 2 * n) for part in (products[:, :-1], products[:, 1:]))
    change, integral = (phi_end - phi)[:, :N], H * (phi + phi_end) / 2
    size = (x[:, :-1] ** 2).sum(axis=2).ravel() + 1
    chi = np.column_stack([phi[:, :N], np.ones(len(size))]) / size[:, None]
    variance = np.ones(len(size))
    for _ in range(3):
        zeta = phi.T / (variance * size**2)
        delta, sums = zeta @ change, zeta @ integral
        I_x, I_xu, I_xv = np.split(sums, [N, N + n], axis=1)
        moments = hl.Moments(delta=delta, I_x=I_x, I_xu=I_xu, I_xv=I_xv)
        P = hl.learn(moments, Q=plant.Q, R=plant.R, gamma=gamma).P
        squared = ((change - integral @ np.linalg.solve(sums, delta)) @ hl.vecs(P) / size) ** 2
        Gamma = np.eye(N + 1)
        for _ in range(30):
            variance = ((chi @ Gamma) ** 2).sum(axis=1) + 1e-5
            scaled = chi.T / variance
            observed = (scaled * squared / squared.mean()) @ scaled.T
            Gamma = (Gamma + np.linalg.solve(scaled @ chi, observed @ Gamma)) / 2
    return P


def errors(plant: hl.Plant, gamma: float, seed: int) -> tuple[float, float]:
    """Return the relative error of P for ``learn``, and for the chapter's code."""
    data, truth = perfect_log(plant, seed), hl.solve_gare(plant, gamma).P
    with warnings.catch_warnings(action="ignore"):  # a run that warns counts too
        found = hl.learn(data, Q=plant.Q, R=plant.R, gamma=gamma).P, by_the_page(plant, data, gamma)
    library, page = (float(np.linalg.norm(P - truth) / np.linalg.norm(truth)) for P in found)
    return library, page


def main() -> None:
    """Print the Markdown table."""
    header("plants", "`learn`", "the chapter's code", "worst ratio")
    scalar = hl.Plant(A=-1, B=1, E=1, A1=0.5, Q=1, R=1)
    tables = {"one scalar plant": [errors(scalar, 5, seed) for seed in SEEDS]}
    for n in (1, 2, 3):
        plants = {seed: generated(n, seed) for seed in SEEDS}
        tables[f"n = {n}"] = [errors(p, 2 * hl.hinf_norm(p), seed) for seed, p in plants.items()]
    for name, table in tables.items():
        library, page = np.transpose(table)
        cells = [f"{np.median(e):.1%} ({e.max():.1%})" for e in (library, page)]
        # A page that is lucky on one log is no yardstick, so its median stands in there.
        row(name, *cells, f"{np.max(library / np.maximum(page, np.median(page))):.1f}")


if __name__ == "__main__":
    main()
