"""How often ``norm_bound`` holds on short logs, and how far above the true norm it lies."""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

import hinflib as hl

from .learning import header, row
from .rig import Rig, mast, pendulum, twins

SEEDS = range(1000, 1100)  # the bound was tuned on seeds below 200
LEVELS = (1.02, 1.1, 1.5)  # γ/γ*
METHODS = ("iv", "model")
RUNS = 5


def short_log(bench: Rig, seed: int, runs: int = RUNS) -> hl.Trajectories:
    """Record some runs of 40 units of time, with the control held for 0.05 at a time."""
    return replace(bench, span=40, h=0.05, held="u").fly(seed, runs, substeps=4)


def trial(plant: hl.Plant, data: hl.Trajectories, gamma: float, method: str) -> tuple[float, float]:
    """Return the true norm under the learned gain, and its 95% bound."""
    with warnings.catch_warnings(action="ignore"):  # a run that warns counts too
        run = hl.learn(data, Q=plant.Q, R=plant.R, gamma=gamma, L0="auto", method=method)
    return hl.hinf_norm(plant, run.L), run.norm_bound(0.95)


def report(bench: Rig, seeds: range = SEEDS) -> None:
    """Print a row for each level."""
    best, trials = hl.optimal_gamma(bench.plant), defaultdict(list)
    for seed in seeds:
        data = short_log(bench, seed)
        for level in LEVELS:
            for method in METHODS:
                trials[level, method].append(trial(bench.plant, data, level * best, method))
    for level in LEVELS:
        cells = []
        for method in METHODS:
            true, bound = np.transpose(trials[level, method])
            with np.errstate(invalid="ignore"):
                excess = np.where(bound < np.inf, bound / true - 1, np.inf)
            missed, infinite = np.sum(true > level * best), np.sum(bound == np.inf)
            cells.append((missed, np.sum(true <= bound), infinite, f"{np.median(excess):.1%}"))
        row(bench.name, level, *(f"{iv}, {model}" for iv, model in zip(*cells, strict=True)))


def main() -> None:
    """Print the Markdown table."""
    header("plant", "γ/γ*", "gain misses γ", "bound holds", "bound is `inf`", "median excess")
    for bench in (mast(), pendulum(), twins()):
        report(bench)


if __name__ == "__main__":
    main()
