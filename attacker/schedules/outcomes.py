"""Reads which rows of a log are losses, and in which direction. No word is passed over."""

from collections import Counter
from typing import Final, get_args

from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import suggest
from ...protocol.messages import Direction
from .cells import BLANK, LOOKS_LIKE_DATE
from .columns import LogColumn
from .log_table import LogTable, is_counter
from .reading import Word, adding, as_list

DELIVERY_WORDS: Final = {"ok", "success", "delivered", "received"}
LOSS_WORDS: Final = {"lost", "loss", "dropped", "jammed", "timeout", "fail", "failed"}
_DIRECTIONS: Final = get_args(Direction)
_MOST_CODES: Final = 10  # a column with more numbers than this holds measurements
_MOST_LISTED: Final = 40


def lost_rows(table: LogTable) -> list[bool]:
    """Return whether each row is a loss. In a table with no flag, every row is."""
    role = table.columns.flag_role
    if role is None:
        return [True] * len(table.sheet.rows)
    column = table.roles[role]
    if role in ("lost", "delivered") and not table.keys.lost_when:
        cells = table.sheet.column(column.index, str.lower)  # which refuses a ragged row
    else:
        cells = [cell.lower() for cell in table.cells(column)]
    meanings = _meanings(table, role, list(dict.fromkeys(cells)))
    if None in meanings.values():
        raise _unknown_words(table, column, cells, meanings)
    return [bool(meanings[cell]) for cell in cells]


def _meanings(table: LogTable, role: str, words: list[str]) -> dict[str, bool | None]:
    """Return, for each word of the flag's column, whether it is a loss; None if that is open."""
    lost_when = _lower_case(table.keys.lost_when)
    delivered_when = _lower_case(table.keys.delivered_when)
    if both := lost_when & delivered_when:
        raise InputError(f"attack.lost_when and attack.delivered_when both have {min(both)!r}")
    if lost_when and lost_when.isdisjoint(words) and len(words) > 1:
        column = table.roles[role]
        advice = suggest(min(lost_when), words[:_MOST_LISTED])
        raise InputError(f"attack.lost_when is in no row of {column}; {advice}")

    others = [word for word in words if word not in lost_when]
    values = {word: table.sheet.value(word) for word in others}
    meanings: dict[str, bool | None]
    if role in ("arrival", "delay"):
        meanings = {word: _by_its_time(role, word, values[word]) for word in others}
    elif not lost_when:
        meanings = {word: _by_its_flag(role, values[word]) for word in others}
    else:  # the user has named the losses, so another word is a delivery or it is open
        numbers = [value for value in values.values() if value is not None]
        are_measured = len(numbers) > _MOST_CODES or not all(map(float.is_integer, numbers))
        meanings = dict.fromkeys(others)
        for word, value in values.items():
            is_plain = word in DELIVERY_WORDS or _by_its_flag(role, value) is False
            if is_plain or len(others) == 1 or (are_measured and value is not None):
                meanings[word] = False
    meanings |= {word: True for word in words if word in lost_when}
    meanings |= {word: False for word in words if word in delivered_when}
    return {word: meanings[word] for word in words}  # in the order of the file


def _by_its_flag(role: str, value: float | None) -> bool | None:
    if value not in (0, 1):
        return None
    return value == 1 if role == "lost" else value == 0


def _by_its_time(role: str, word: str, value: float | None) -> bool | None:
    """A packet with no time was lost. Loggers also write 0, -1 or a word for that."""
    if word in BLANK:
        return True
    if value is None:
        return False if LOOKS_LIKE_DATE.match(word) else None
    is_possible = value >= 0 if role == "delay" else value > 0
    return False if is_possible else None


def _unknown_words(
    table: LogTable, column: LogColumn, cells: list[str], meanings: dict[str, bool | None]
) -> InputError:
    """Return the refusal that lists the column's words, with the remedies that settle them all."""
    open_words = [word for word, meaning in meanings.items() if meaning is None]
    row = cells.index(open_words[0])
    problem = f"{table.sheet.place_of(row)}: a flag is {table.cells(column)[row]!r}"
    if table.columns.flag_role in ("arrival", "delay"):
        problem = f"{table.sheet.place_of(row)}: {table.cells(column)[row]!r} is no time"
        held = ["times", *map(repr, open_words)]
    else:
        problem += ", and must be 0 or 1, or be named in attack.lost_when or attack.delivered_when"
        held = list(map(repr, meanings))
    if table.sheet.width == 1 and is_counter(table.numbers(column)):
        as_steps = column.taking("step", "if it lists the lost steps", between="delivered")
        return InputError(problem, as_steps)
    if len(held) > _MOST_LISTED:
        return InputError(f"{problem}; {column} holds {len(held)} different values")
    return InputError(
        f"{problem}; {column} holds {', '.join(held)}", *_word_choices(table, cells, meanings)
    )


def _word_choices(
    table: LogTable, cells: list[str], meanings: dict[str, bool | None]
) -> list[Remedy]:
    losses = [word for word, meaning in meanings.items() if meaning and word not in BLANK]
    open_words = [word for word, meaning in meanings.items() if meaning is None]
    named_deliveries = sorted(_lower_case(table.keys.delivered_when))
    likely_losses = likely_loss_words(cells, open_words, has_delivery=False in meanings.values())
    choices = []
    if likely_losses:
        lead = f"if {_either(losses + likely_losses)} means a loss"
        choices.append(adding(lead, lost_when=one_or_all(losses + likely_losses)))
    lead = f"if {_either(open_words)} means a delivery"
    if losses or not likely_losses:
        choices.append(adding(lead, delivered_when=one_or_all(named_deliveries + open_words)))
    return choices


def likely_loss_words(cells: list[str], words: list[str], has_delivery: bool = False) -> list[str]:
    """Return the words to offer as losses: all but those that stand for a delivery.

    Where no word is known as a delivery, the commonest that is no known loss is taken for it.
    """
    if has_delivery or not DELIVERY_WORDS.isdisjoint(words):
        return [word for word in words if word not in DELIVERY_WORDS]
    counts = Counter(cells)
    unknown = [word for word in words if word not in LOSS_WORDS]
    commonest = max(unknown, key=lambda word: counts[word], default=None)
    return [word for word in words if word != commonest]


def one_or_all(words: list[str]) -> str | list[str]:
    return words[0] if len(words) == 1 and words != ["auto"] else words


def _either(words: list[str]) -> str:
    return " or ".join(map(repr, words))


def _lower_case(given: list[Word] | Word) -> set[str]:
    return {str(word).lower() for word in as_list(given)}


def directions_of_rows(table: LogTable) -> list[str]:
    """Return each row's direction, or "" for each if the table names none."""
    if "direction" not in table.roles:
        return [""] * len(table.sheet.rows)
    column = table.roles["direction"]

    def direction(cell: str) -> str:
        if cell == "forged":
            raise InputError(
                "a schedule cannot say how an index was forged; give the record's scenario.toml "
                "as the attack instead"
            )
        if cell.lower() not in _DIRECTIONS:
            raise InputError(f"the direction cannot be {cell!r}; {suggest(cell, _DIRECTIONS)}")
        return cell.lower()

    return table.sheet.column(column.index, direction)
