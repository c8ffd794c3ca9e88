"""The table of a comparison: each scheme's means over its seeds, with 95 % intervals."""

from collections.abc import Sequence
from typing import Final

from ...base.settings import Table
from ..results.intervals import estimate
from ..results.summary import QUALITY, Summary

HEADINGS: Final = {
    "cost": "cost",
    "tracking_error": "tracking error",
    "input_rms": "input RMS",
    "state_peak": "state peak",
    "settling_time": "settling (s)",
    "bits_per_second": "bits/s",
}
# A short run can end before a lost plant reaches the limit at which a run is stopped.
_RAN_AWAY: Final = 1e3
_LATEX: Final = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "±": r"$\pm$",
}


def table_row(scheme: str, runs: Sequence[Summary], size: float) -> Table:
    """A mean is over the runs that did not diverge, and None unless each has that measure.

    ``size`` is that of the state which the scenario begins with or asks for.
    """
    completed = [
        run
        for run in runs
        if run.status == "completed" and (run.final_norm or 0) < _RAN_AWAY * size
    ]
    row: Table = {"scheme": scheme, "runs": len(runs), "diverged": len(runs) - len(completed)}
    for name in QUALITY:
        values = [getattr(run, name) for run in completed]
        mean, low, high = estimate(values) if values and None not in values else (None,) * 3
        if len(values) < 2:
            low = high = None
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    return row


def as_cells(rows: list[Table]) -> list[list[str]]:
    """The headings, and then each row, as text."""
    cells = [["scheme", "diverged", *HEADINGS.values()]]
    for row in rows:
        diverged = f"{row['diverged']} of {row['runs']}"
        cells.append([row["scheme"], diverged, *(_with_interval(row, name) for name in HEADINGS)])
    return cells


def as_latex(rows: list[Table]) -> str:
    heading, *body = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"
        for cells in as_cells(rows)
    )
    opening = r"\begin{tabular}{l" + "r" * (1 + len(HEADINGS)) + "}"
    return "\n".join(
        [opening, r"\hline", heading, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    )


def _with_interval(row: Table, name: str) -> str:
    mean, high = row[name], row[f"{name}_high"]
    if mean is None:
        return "-"
    text = f"{mean:.0f}" if 100 <= mean < 1e6 else f"{mean:.3g}"
    return text if high is None else f"{text} ± {float(f'{high - mean:.2g}'):g}"
