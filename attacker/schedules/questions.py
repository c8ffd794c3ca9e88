"""Finds what is in doubt about a table, and asks the user with the settings that would answer."""

from collections import Counter

from ...base.errors import InputError
from ...base.remedies import Remedy
from .cells import BLANK, LOOKS_LIKE_DATE
from .columns import LogColumn, flag_choices
from .log_table import LogTable, is_counter, rises
from .outcomes import DELIVERY_WORDS, LOSS_WORDS, likely_loss_words, lost_rows, one_or_all
from .reading import adding

_MOST_WORDS = 12  # in a column that may be a flag


def flag_like(table: LogTable) -> list[LogColumn]:
    """Return the columns with no role that hold only 0 and 1."""
    return [c for c in table.columns.others if set(table.numbers(c)) in ({0}, {1}, {0, 1})]


def doubtful_beside_counter(table: LogTable) -> list[LogColumn]:
    """Return the columns that could change what a packet's number means: all but a full clock."""
    with_gaps = [column for column in table.roles.values() if "" in table.cells(column)]
    return with_gaps + [c for c in table.columns.others if not rises(table.numbers(c))]


def require_no_unread_outcomes(table: LogTable) -> None:
    """Refuse to pass over a column with words such as "ok" or "lost", unless it adds nothing."""
    for column in table.columns.others:
        cells = [cell.lower() for cell in table.cells(column)]
        words = set(cells)
        has_outcomes = 1 < len(words) <= _MOST_WORDS and words & (DELIVERY_WORDS | LOSS_WORDS)
        if has_outcomes and not _agrees_with_flag(table, cells):
            raise InputError(
                f"{column} holds {', '.join(map(repr, sorted(words)))}",
                *_as_flag_of_words(table, column),
                table.columns.ignoring([column], "if it is no flag"),
            )


def _agrees_with_flag(table: LogTable, cells: list[str]) -> bool:
    """Return whether one word marks all the rows that are read as delivered, and no others."""
    rows = list(zip(cells, lost_rows(table), strict=True))
    of_deliveries = {cell for cell, is_lost in rows if not is_lost}
    of_losses = {cell for cell, is_lost in rows if is_lost}
    return len(of_deliveries) == 1 and of_deliveries.isdisjoint(of_losses)


def require_no_unnamed_clock(table: LogTable) -> None:
    """Refuse to take the rows for steps 0, 1, 2, … if a column may say otherwise."""
    for column in [*table.roles.values(), *table.columns.others]:
        if column.given_as or column == table.roles[str(table.columns.flag_role)]:
            continue
        values = table.numbers(column)
        numbers_the_rows = values == list(range(len(values)))
        is_ordered = len(values) > 1 and rises(values) and not numbers_the_rows
        if is_ordered and (column.index == 0 or is_counter(values)):
            role = "step" if is_counter(values) else "time"
            raise InputError(
                f"{column} could say when each row is",
                column.taking(role, f"if it is the {role}"),
                table.columns.ignoring([column], "if the rows are steps 0, 1, 2, …"),
            )


def unknown_roles(table: LogTable) -> InputError:
    """Return the refusal of a table whose known columns do not make a schedule."""
    if flags := flag_like(table):
        choices = [choice for flag in flags[:3] for choice in flag_choices(flag)]
        if table.roles.keys() & {"step", "start"}:
            choices.append(table.columns.ignoring(flags, "if it is no flag"))
        return InputError("the flag is ambiguous", *choices)
    if "step" in table.roles and (doubtful := doubtful_beside_counter(table)):
        return _unknown_beside_counter(table, doubtful)

    columns = sorted([*table.roles.values(), *table.columns.others], key=lambda c: c.index)
    choices = []
    for column in table.columns.others:
        if not table.numbers(column):
            choices += _as_flag_of_words(table, column)
    if len(columns) == 2 and not any(column.given_as for column in columns):
        left, right = columns
        windows = list(zip(table.numbers(left), table.numbers(right), strict=False))
        if windows and all(0 <= start <= end for start, end in windows):
            roles = {"start": left.handle, "end": right.handle}
            choices.append(adding("if they are the start and end of each outage", columns=roles))
    listed = ", ".join(column.name or str(column) for column in columns)
    return InputError(
        f"cannot tell the meaning of {listed}; attack.columns gives each column its role. A "
        "schedule needs start, with end or duration; or lost or delivered, for a flag; or step, "
        "for the numbers of packets; or delay, for their latencies",
        *choices,
    )


def _unknown_beside_counter(table: LogTable, doubtful: list[LogColumn]) -> InputError:
    # A column of words is likelier to tell of losses than one of numbers.
    column = min(doubtful, key=lambda column: not _holds_words(table, column))
    cells = table.cells(column)
    counts = Counter(cells)
    rarest = min(counts, key=lambda cell: counts[cell])
    filled = [cell for cell in counts if cell.lower() not in BLANK]
    values = [table.sheet.value(cell) for cell in filled]
    are_times = any(value is not None and value > 0 for value in values)

    choices = []
    if len(counts) <= _MOST_WORDS:
        cause = f"{column} holds {', '.join(map(repr, counts))}"
        choices += _as_flag_of_words(table, column)
    else:
        cause = f"{column} holds {rarest!r}"
    if len(counts) > 1:
        sender = adding(f"to read only the rows with {rarest!r}", where={column.handle: rarest})
        repeats_a_number = len(set(table.cells(table.roles["step"]))) < len(cells)
        choices.insert(0 if repeats_a_number else len(choices), sender)
    if are_times or any(map(LOOKS_LIKE_DATE.fullmatch, filled)):
        choices.append(column.taking("arrival", "if it is a time of arrival"))
    if are_times:
        choices.append(column.taking("delay", "if it is a latency"))
    if table.roles["step"] not in doubtful and not any(c.given_as for c in doubtful):
        lead = f"if no loss is marked in {' or '.join(map(str, doubtful))}"
        choices.append(table.columns.ignoring(doubtful, lead))
    return InputError(f"{table.sheet.place_of(cells.index(rarest))}: {cause}", *choices)


def _holds_words(table: LogTable, column: LogColumn) -> bool:
    filled = [cell for cell in table.cells(column) if cell.lower() not in BLANK]
    return any(cell.isalpha() for cell in filled)


def _as_flag_of_words(table: LogTable, column: LogColumn) -> list[Remedy]:
    """Return the remedy that makes a column of a few words the flag, if it has a few."""
    cells = [cell.lower() for cell in table.cells(column)]
    words = list(dict.fromkeys(cells))
    if not 1 < len(words) <= _MOST_WORDS or any(map(LOOKS_LIKE_DATE.fullmatch, words)):
        return []
    losses = likely_loss_words(cells, words)
    lead = f"if {' or '.join(map(repr, losses))} means a loss"
    return [column.taking("lost", lead, lost_when=one_or_all(losses))] if losses else []
