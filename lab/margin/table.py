"""A margin as a table of text. No figure is rounded towards the side that would claim more."""

from collections.abc import Sequence
from typing import Final, NamedTuple

from ...base.rounding import percent_down, percent_up, rounded_down, rounded_up
from ...base.settings import Table
from .findings import ANY

_NOTHING: Final = "-"
_SPACE_BETWEEN: Final = 3
_LEAST_WIDTHS: Final = (23, 13, 9)


class Row(NamedTuple):
    label: str
    proved: str
    breaks: str
    remark: str = ""

    @property
    def has_a_figure(self) -> bool:
        return {self.proved, self.breaks} != {_NOTHING}


SAFE_HEADING: Final = Row("", "proved safe", "breaks at")
STABLE_HEADING: Final = Row("", "proved stable", "breaks at")


def safe_rows(margin: Table) -> list[Row]:
    """Return the safe rows, if any. ``margin`` is as in its JSON, here and below."""
    safe = margin["safe"]
    if safe is None:
        return []
    outage = safe["outage"]
    burst = safe["burst"]
    remark_on_bursts = _joined(burst["crossed"], _between(margin))
    return [
        Row("one outage", *_in_samples_and_seconds(outage), outage["crossed"] or ""),
        Row("bursts, again and again", *_in_samples_and_seconds(burst), remark_on_bursts),
    ]


def stable_rows(margin: Table) -> list[Row]:
    """Return the rows on stability."""
    duty = margin["duty"]
    probability = margin["probability"]
    deadline = margin["deadline"]
    bears_everything = margin["bears_everything"]
    in_mean_square = _joined("in mean square", _in_bursts(probability, "with bursts cut at"))
    rows = [
        Row("lost samples in a row", *_counts(margin["burst"]), _between(margin)),
        Row(
            "share of lost steps",
            *_shares(duty, bears_everything),
            _in_bursts(duty, "in bursts of up to"),
        ),
        Row("independent losses", *_shares(probability, bears_everything), in_mean_square),
    ]
    proved, breaks = _counts(deadline)
    if deadline["shortest"]:
        proved = f"{deadline['shortest']} to {proved}"
    deadlines = Row("deadline, in steps", proved, breaks, "with no loss")
    if deadlines.has_a_figure:
        rows.append(deadlines)
    window = margin.get("window")
    if window:
        rows.append(Row(f"lost of any {window['size']} samples", *_counts(window)))
    return rows


def all_rows(margin: Table) -> list[Row]:
    """Return the rows under their headings, the safe ones first."""
    safe = safe_rows(margin)
    stable = [STABLE_HEADING, *stable_rows(margin)]
    return [SAFE_HEADING, *safe, Row("", "", ""), *stable] if safe else stable


def has_open_row(margin: Table) -> bool:
    """Return whether some row has no proof, though the loop is not broken at 0."""
    answers = [margin["burst"], margin["duty"]]
    if margin["safe"]:
        answers += [margin["safe"]["outage"], margin["safe"]["burst"]]
    return any(answer["proved"] is None and answer["breaks"] != 0 for answer in answers)


def first_lines(margin: Table) -> list[str]:
    """Return what must be said before any figure."""
    safe = margin["safe"]
    if safe is None or safe["outage"]["breaks"] != 0:
        return []
    return [f"A limit is crossed even with no loss: {safe['outage']['crossed']}.", ""]


def aligned(
    rows: Sequence[Sequence[str]], least_widths: Sequence[int] = _LEAST_WIDTHS
) -> list[str]:
    """Return a line for each row, with its cells in columns."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    for column, least in enumerate(least_widths):
        widths[column] = max(widths[column], least)
    lines = []
    for row in rows:
        cells = [
            cell.ljust(width + _SPACE_BETWEEN) for cell, width in zip(row, widths, strict=True)
        ]
        lines.append("".join(cells).rstrip())
    return lines


def _counts(answer: Table) -> tuple[str, str]:
    def shown(count: int | None) -> str:
        if count is None:
            return _NOTHING
        return "any" if count >= ANY else str(count)

    return shown(answer["proved"]), shown(answer["breaks"])


def _in_samples_and_seconds(answer: Table) -> tuple[str, str]:
    proved, breaks = _counts(answer)
    if answer["proved"] and answer["proved"] < ANY:
        proved += f" ({rounded_down(answer['proved_seconds'])} s)"
    if answer["breaks"]:
        breaks += f" ({rounded_up(answer['breaks_seconds'])} s)"
    return proved, breaks


def _shares(answer: Table, bears_everything: bool) -> tuple[str, str]:
    if bears_everything:
        return "any", _NOTHING
    proved = breaks = _NOTHING
    if answer["proved"] is not None:
        decimals = 2 if answer["proved"] >= 1e-3 else 4  # so that a small share is not 0
        proved = percent_down(answer["proved"], decimals)
    if answer["breaks"] is not None:
        breaks = percent_up(answer["breaks"])
    return proved, breaks


def _in_bursts(answer: Table, words: str) -> str:
    longest = answer["longest_burst"]
    return "" if longest is None or answer["proved"] is None else f"proved {words} {longest}"


def _between(margin: Table) -> str:
    return f"with {margin['deliveries']} deliveries between" if margin["deliveries"] > 1 else ""


def _joined(*remarks: str | None) -> str:
    return "; ".join(filter(None, remarks))
