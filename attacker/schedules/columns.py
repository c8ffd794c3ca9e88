"""Decides which column of a schedule is what: by the user's word, or else by its name."""

import re
from dataclasses import dataclass
from typing import Any, Final

from ...base.errors import InputError
from ...base.remedies import Message, Remedy
from ...base.settings import suggest
from . import names
from .cells import Sheet
from .reading import ColumnName, ScheduleKeys, adding, as_list
from .times import Unit

ROLES: Final = (*names.NAMED_ROLES, "delivered")
TIME_ROLES: Final = {"start", "end", "duration", "time", "sent", "arrival", "delay"}
_SYNONYMS: Final = {"jammed": "lost", "sequence": "step"}
_FLAG_ROLES: Final = ("lost", "delivered", "arrival", "delay")  # the first that is there counts


@dataclass(frozen=True)
class LogColumn:
    index: int
    name: str
    handle: ColumnName  # how to name it in a setting
    given_as: str = ""  # its key in attack.columns, if it has one

    def __str__(self) -> str:
        return f"the column {self.name!r}" if self.name else f"column {self.index + 1}"

    @property
    def unknown_word(self) -> str:
        """A word in its name that is not understood, unless the user has said what it is."""
        words = [] if self.given_as else names.unknown_words(self.name)
        return words[0] if words else ""

    @property
    def doubt(self) -> str:
        return f"the word {self.unknown_word!r} in the name of {self} is not understood"

    def taking(self, role: str, lead: str, **more: Any) -> Remedy:
        """Return the remedy that gives it this role, in place of any that the user gave it."""
        removed = {self.given_as: None} if self.given_as else {}
        return adding(lead, columns=removed | {role: self.handle}, **more)

    def unit(self, given: Unit | None) -> Unit | None:
        """Return the unit in its name, or else the given one."""
        named = names.units_in(self.name)
        if len(named) > 1:
            raise InputError(f"{self} names two units; keep one")
        if names.has_unread_unit(self.name) and (named or not given):
            raise InputError(
                f"{self} has a unit that is not read; convert it to steps, ns, us, ms, s, min or "
                'h, and name that in the header, as in "start (s)"'
            )
        return named.pop() if named else given


class Columns:
    """``roles`` has the columns that mean something, and ``others`` the rest."""

    def __init__(self, sheet: Sheet, keys: ScheduleKeys, with_latencies: bool) -> None:
        header = sheet.header or [""] * sheet.width
        self._all = [LogColumn(i, name, _handle(header, i)) for i, name in enumerate(header)]
        self.roles: dict[str, LogColumn] = {}
        for key, name in keys.columns.items():
            self._take_given(key, name)
        self._ignored = [self._find("attack.ignore", name) for name in as_list(keys.ignore)]
        self.filters = {self._find("attack.where", name): v for name, v in keys.where.items()}
        self.others = [
            column
            for column in self._all
            if not (column.given_as or column in self._ignored or column in self.filters)
        ]
        if any(names.words_of(column.name) in (["unit"], ["units"]) for column in self.others):
            raise InputError(
                'a column of units is not read; put the unit in the names: "start (s)"'
            )
        for role in self._roles_to_find(with_latencies):
            self._recognise(role)

    @property
    def flag_role(self) -> str | None:
        """The role of the column that says whether a row is a loss."""
        return next((role for role in _FLAG_ROLES if role in self.roles), None)

    def assign(self, role: str, column: LogColumn) -> None:
        self.roles[role] = column
        self.others.remove(column)

    def ignoring(self, columns: list[LogColumn], lead: str) -> Remedy:
        """Return the remedy that ignores these columns, and those that are ignored already."""
        return adding(lead, ignore=sorted(column.index + 1 for column in self._ignored + columns))

    def require_plain_flag(self) -> None:
        """Refuse a flag that was found by a name with an unknown word, which may turn it round."""
        flag = self.roles.get("lost")
        if flag and flag.unknown_word:
            raise InputError(flag.doubt, *flag_choices(flag))

    def notes(self, used: set[str]) -> list[str]:
        """Return a note that names the columns that were left out, if there are any."""
        spare = [column for role, column in self.roles.items() if role not in used]
        unused = [c for c in self._all if c in spare + self.others and c not in self._ignored]
        has_pandas_index = not self._all[0].name and self._all[-1].name
        if has_pandas_index and self._all[0] in unused:
            unused.remove(self._all[0])
        if not unused:
            return []
        listed = ", ".join(column.name or str(column) for column in unused)
        return [Message(f"not used: {listed}", self.ignoring(unused, "to hide this note"))]

    def _take_given(self, key: str, name: ColumnName) -> None:
        role = _SYNONYMS.get(key, key)
        if role not in ROLES:
            raise InputError(f"unknown key attack.columns.{key}; {suggest(key, ROLES)}")
        found = self._find(f"attack.columns.{key}", name)
        column = LogColumn(found.index, found.name, found.handle, given_as=key)
        self._all[found.index] = column
        self.roles[role] = column
        if found.given_as or {"lost", "delivered"} <= self.roles.keys():
            raise InputError(
                "attack.columns gives a column two roles, or names two flags; keep one"
            )

    def _roles_to_find(self, with_latencies: bool) -> list[str]:
        left_out = set(self.roles)
        if "delivered" in self.roles:
            left_out.add("lost")
        if not with_latencies:
            left_out.add("delay")
        # Without the other, "sent" or "received" is as likely to name a flag as a time.
        if not {"sent", "arrival"} <= {names.role_by_name(column.name) for column in self._all}:
            left_out |= {"sent", "arrival"}
        return [role for role in names.NAMED_ROLES if role not in left_out]

    def _recognise(self, role: str) -> None:
        found = [column for column in self.others if names.role_by_name(column.name) == role]
        plain = [column for column in found if not column.unknown_word]
        if role == "delay":  # only with its unit; and "rtt_min" is a minimum, not minutes
            units = {column: names.units_in(column.name) for column in plain}
            found = [c for c in plain if len(units[c]) == 1 and units[c] != {"minutes"}]
        elif plain:
            found = plain
        if len(found) > 1:
            meaning = "flag, with 1 for a loss" if role == "lost" else role
            choices = (column.taking(role, f"for {column}") for column in found)
            raise InputError(f"several columns could each be the {meaning}", *choices)
        if found:
            self.assign(role, found[0])

    def _find(self, key: str, name: ColumnName) -> LogColumn:
        found = [column for column in self._all if name in (column.name, column.index + 1)]
        if not found:
            loosely = str(name).lower()
            found = [c for c in self._all if loosely in (c.name.lower(), str(c.index + 1))]
        if len(found) == 1:
            return found[0]
        choices = f"a position from 1 to {len(self._all)}"
        if named := [column.name for column in self._all if column.name]:
            choices += f", or one of {', '.join(named)}"
        raise InputError(f"{key} is {name!r}, which is not one column; give {choices}")


def flag_choices(flag: LogColumn, **other_roles: LogColumn) -> list[Remedy]:
    """Return the two remedies that make a column the flag: with 1 for a loss, or for a delivery."""
    others = {role: column.handle for role, column in other_roles.items()}
    return [
        adding(f"if 1 in {flag} means a loss", columns=others | {"lost": flag.handle}),
        adding(f"if 1 in {flag} means a delivery", columns=others | {"delivered": flag.handle}),
    ]


def _handle(header: list[str], index: int) -> ColumnName:
    """Return a column's name if that is one word and no other column's, or else its position."""
    name = header[index]
    is_one_word = re.fullmatch(r"[^\W\d]\w*", name) and name != "auto"
    return name if is_one_word and header.count(name) == 1 else index + 1
