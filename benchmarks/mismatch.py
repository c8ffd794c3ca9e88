"""Draws the map of convergence against mismatch and jamming: ``python mismatch.py FOLDER``."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jamloop

SCENARIOS = {
    "standard": "reactor",
    "deadbeat": "reactor-deadbeat",
    "ellipsoid": "reactor-ellipsoid",
}
MISMATCHES = [0.0, 0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4]
JAMMING = [0.0, 0.01, 0.1, 0.5, 0.9]
SEEDS = 10
STEPS = 8000


def converging_runs(name: str, folder: Path) -> np.ndarray:
    """For each jamming and mismatch, how many of the seeds converge."""
    scenario = jamloop.Scenario.load(name).with_attack({"kind": "bernoulli"}).set({"steps": STEPS})
    grid = {"attack.probability": JAMMING, "plant.mismatch": MISMATCHES}
    rows = jamloop.sweep(scenario, grid, seeds=SEEDS, out=folder / name).rows
    converged = np.array([bool(row["converged"]) for row in rows])
    return np.asarray(converged.reshape(len(JAMMING), len(MISMATCHES), SEEDS).sum(axis=2))


def main(folder: Path) -> None:
    figure = Figure(figsize=(9.6, 2.7), layout="constrained")
    panels = figure.subplots(1, len(SCENARIOS), sharey=True)
    for axes, (scheme, name) in zip(panels, SCENARIOS.items(), strict=True):
        counts = converging_runs(name, folder)
        print(scheme, counts, sep="\n")
        axes.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * SEEDS, origin="lower", aspect="auto")
        for (row, column), count in np.ndenumerate(counts):
            axes.text(column, row, str(count), ha="center", va="center", size=9)
        axes.set_xticks(range(len(MISMATCHES)), [f"{100 * share:g}" for share in MISMATCHES])
        axes.set_yticks(range(len(JAMMING)), [f"{100 * share:g}" for share in JAMMING])
        axes.set_xlabel("mismatch (%)")
        axes.set_title(f"{scheme}: runs of {SEEDS} that converge", loc="left", size=10)
    panels[0].set_ylabel("steps jammed (%)")
    figure.savefig(folder / "mismatch.png", dpi=120)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
