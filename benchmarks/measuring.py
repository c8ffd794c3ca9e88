"""What the benchmarks share: measuring side by side, and saying whether a target is met."""

import statistics
import time
from collections.abc import Callable

import click

Measures = dict[str, Callable[[], float]]


def medians(measures: Measures, rounds: int) -> dict[str, float]:
    """The measures take turns, so that a slow minute on the machine falls on all of them."""
    results: dict[str, list[float]] = {name: [] for name in measures}
    for _ in range(rounds):
        for name, measure in measures.items():
            results[name].append(measure())
    for name, values in results.items():
        middle = statistics.median(values)
        click.echo(f"  {name:<40}{middle:>10.5g}   ({min(values):.5g} to {max(values):.5g})")
    return {name: statistics.median(values) for name, values in results.items()}


def verdict(name: str, value: float, target: float, at_most: bool = False) -> None:
    met = value <= target if at_most else value >= target
    side = "at most" if at_most else "at least"
    click.echo(f"{name:<52}{value:>8.3g}   target {side} {target:g}: {'met' if met else 'MISSED'}")


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began
