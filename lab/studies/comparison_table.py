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

    The shares of lost steps and of safe runs are over all the runs. The other measures are over
    those that did not diverge.
    """
    held = [run for run in runs if not _has_diverged(run, size)]
    row: Table = {"scheme": scheme, "runs": len(runs), "diverged": len(runs) - len(held)}
    measured = {name: [getattr(run, name) for run in held] for name in QUALITY}
    measured["lost_share"] = [100 * run.losses.duty for run in runs]
    carried_by_few = []
    for name, values in measured.items():
        mean = low = high = None
        if values and None not in values:
            mean, low, high = estimate(values)
            if theory.doubt and name not in _BOUNDED:
                low = high = None
            elif name in HEADINGS and few_carry_the_mean(values):
                carried_by_few.append(HEADINGS[name])
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high}

    notes = []
    if theory.doubt:
        notes.append(f"{theory.doubt}, so no interval is given")
    if carried_by_few:
        names = ", ".join(carried_by_few)
        notes.append(f"a few runs carry the mean of: {names}, so no interval is given")
    if 0 < len(held) < len(runs):
        notes.append("the means leave out the runs that diverged")
    row["certified"] = sum(1 for run in runs if run.certified)
    row["expected_cost"] = theory.cost
    row["note"] = "; ".join(notes)
    return row | _safety(runs)


def _safety(runs: Sequence[Summary]) -> Table:
    """The runs that stayed safe, and their share with its interval. None with no ``[safe]``."""
    flags = [run.safe for run in runs]
    count = share = low = high = None
    if None not in flags:
        count = flags.count(True)
        share, low, high = estimate(flags)
    return {"safe": count, "safe_share": share, "safe_share_low": low, "safe_share_high": high}


def _has_diverged(run: Summary, size: float) -> bool:
    """The run's first tenth shows the size that noise gives x, however near 0 it began."""
    if run.status != "completed":
        return True
    usual = max(size, run.head_norm or 0.0)
    return run.final_norm is not None and run.final_norm >= _RAN_AWAY * usual


def as_cells(rows: list[Table]) -> list[list[str]]:
    """The headings, and then each row, as text."""
    counted = ["diverged", "certified"]
    if all(row["safe"] is not None for row in rows):
        counted.insert(0, "safe")
    cells = [["scheme", *counted, *HEADINGS.values()]]
    for row in rows:
        counts = [f"{row[name]} of {row['runs']}" for name in counted]
        means = [_with_interval(row, name) for name in HEADINGS]
        cells.append([row["scheme"], *counts, *means])
    return cells


def as_latex(rows: list[Table]) -> str:
    headings, *body = as_cells(rows)
    alignment = "l" + "r" * (len(headings) - 1)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _latex_row(headings),
        r"\hline",
        *map(_latex_row, body),
        r"\hline",
        r"\end{tabular}",
        *(f"% {note}" for note in notes_on(rows)),
    ]
    return "\n".join(lines) + "\n"


def _latex_row(cells: list[str]) -> str:
    escapes = str.maketrans(_LATEX)
    return " & ".join(cell.translate(escapes) for cell in cells) + r" \\"


def notes_on(rows: list[Table]) -> list[str]:
    return [f"{row['scheme']}: {row['note']}" for row in rows if row["note"]]


def _with_interval(row: Table, name: str) -> str:
    mean = row[name]
    if mean is None:
        return "-"
    text = f"{mean:.0f}" if 100 <= mean < 1e6 else f"{mean:.3g}"
    expected = row["expected_cost"] if name == "cost" else None
    if expected == math.inf:
        return f"infinite ({text} simulated)"
    high = row[f"{name}_high"]
    if high is not None:
        half_width = float(f"{high - mean:.2g}")  # two digits, but 120 and not 1.2e+02
        text += f" ± {half_width:g}"
    if expected is not None:
        text += f" (expected {expected:.3g})"
    return text
