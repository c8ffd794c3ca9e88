"""The table of a comparison: each scheme's means over its seeds, with 95 % intervals."""

import math
from collections.abc import Sequence
from typing import Final

from ...base.settings import Table
from ..results.intervals import estimate, few_carry_the_mean
from ..results.summary import QUALITY, Summary
from .expected_cost import Expectation

HEADINGS: Final = {
    "lost_share": "steps lost (%)",
    "cost": "cost",
    "tracking_error": "tracking error",
    "input_rms": "input RMS",
    "state_peak": "state peak",
    "settling_time": "settling (s)",
    "bits_per_second": "bits/s",
}
# A short run can end before a lost plant reaches the limit at which a run is stopped.
_RAN_AWAY: Final = 1e3
_BOUNDED: Final = ("lost_share", "settling_time", "bits_per_second")  # whatever the plant does
_LATEX: Final = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "±": r"$\pm$",
}


def table_row(scheme: str, runs: Sequence[Summary], size: float, theory: Expectation) -> Table:
    """A mean is None unless each run has that measure. ``size`` is the scenario's own for x.

    The share of lost steps is over all the runs, and the rest over those that did not diverge.
    """
    held = [run for run in runs if not _has_diverged(run, size)]
    row: Table = {"scheme": scheme, "runs": len(runs), "diverged": len(runs) - len(held)}
    measured = {name: [getattr(run, name) for run in held] for name in QUALITY}
    measured["lost_share"] = [100 * run.losses.duty for run in runs]
    carried = []
    for name, values in measured.items():
        is_known = values and None not in values
        mean, low, high = estimate(values) if is_known else (None,) * 3
        if theory.doubt and name not in _BOUNDED:
            low = high = None
        elif is_known and name in HEADINGS and few_carry_the_mean(values):
            carried.append(HEADINGS[name])
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    doubts = [theory.doubt, carried and f"a few runs carry the mean of: {', '.join(carried)}"]
    notes = [f"{doubt}, so no interval is given" for doubt in doubts if doubt]
    notes += ["the means leave out the runs that diverged"] if 0 < len(held) < len(runs) else []
    certified = sum(bool(run.certified) for run in runs)
    return row | {"certified": certified, "expected_cost": theory.cost, "note": "; ".join(notes)}


def _has_diverged(run: Summary, size: float) -> bool:
    """The run's first tenth shows the size that noise gives x, however near 0 it began."""
    usual = max(size, run.head_norm or 0.0)
    return run.status != "completed" or (run.final_norm or 0.0) >= _RAN_AWAY * usual


def as_cells(rows: list[Table]) -> list[list[str]]:
    """The headings, and then each row, as text."""
    cells = [["scheme", "diverged", "certified", *HEADINGS.values()]]
    for row in rows:
        counts = (f"{row[name]} of {row['runs']}" for name in ("diverged", "certified"))
        cells.append([row["scheme"], *counts, *(_with_interval(row, name) for name in HEADINGS)])
    return cells


def as_latex(rows: list[Table]) -> str:
    heading, *body = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"
        for cells in as_cells(rows)
    )
    opening = r"\begin{tabular}{l" + "r" * (2 + len(HEADINGS)) + "}"
    lines = [opening, r"\hline", heading, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join([*lines, *(f"% {note}" for note in notes_on(rows)), ""])


def notes_on(rows: list[Table]) -> list[str]:
    return [f"{row['scheme']}: {row['note']}" for row in rows if row["note"]]


def _with_interval(row: Table, name: str) -> str:
    mean, high = row[name], row[f"{name}_high"]
    if mean is None:
        return "-"
    text = f"{mean:.0f}" if 100 <= mean < 1e6 else f"{mean:.3g}"
    if name == "cost" and row["expected_cost"] == math.inf:
        return f"infinite ({text} simulated)"
    text = text if high is None else f"{text} ± {float(f'{high - mean:.2g}'):g}"
    expected = row["expected_cost"] if name == "cost" else None
    return text if expected is None else f"{text} (expected {expected:.3g})"
