"""Decides which column of a schedule is what: by the user's word, or else by its name."""

import re
from dataclasses import dataclass
from typing import Any, Final

from ...base.errors import InputError
from ...base.remedies import Message, Remedy
from ...base.settings import suggest
from .cells import Sheet
from .reading import ColumnName, ScheduleKeys, adding, as_list
from .times import Unit

_OTHER_NAMES: Final = {"jammed": "lost", "sequence": "step"}

# A name with words for several roles has the first: "attack start" is a start. No name makes a
# column "delivered", since a loss flag is often named after the packet or ACK that it is about.
_WORDS: Final = {
    "start": "start begin from onset first",
    "end": "end stop to until finish",
    "duration": "duration length len dur",
    "lost": "jammed jam jamming attack attacked dos lost loss drop dropped flag flags h",
    "sent": "sent send sending tx",
    "arrival": "arrival arrived received recv rx",
    "step": "step steps k slot seq sequence seqno",
    "time": "time t timestamp",
    "direction": "direction",
}
ROLES: Final = (*_WORDS, "delivered", "delay")
_ROLE_OF: Final = {word: role for role, words in _WORDS.items() for word in words.split()}
_WEAK: Final = {"flag", "flags", "h", "k", "t"}  # these mean nothing beside an unknown word
_FILLERS: Final = {"is", "of", "the", "at", "in", "packet", "sample", "number", "num", "icmp"}
_NEGATIONS: Final = {"not", "no", "non", "never", "without", "free", "ok"}
UNIT_OF: Final[dict[str, Unit]] = {
    **dict.fromkeys(("step", "steps", "k"), "steps"),
    **dict.fromkeys(("ns", "nanoseconds"), "nanoseconds"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microseconds"), "microseconds"),
    **dict.fromkeys(("ms", "msec", "milliseconds"), "milliseconds"),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "seconds"),
    **dict.fromkeys(("min", "mins", "minutes"), "minutes"),
    **dict.fromkeys(("h", "hours"), "hours"),
}


@dataclass(frozen=True)
class Column:
    index: int
    name: str = ""

    def __str__(self) -> str:
        return f"the column {self.name!r}" if self.name else f"column {self.index + 1}"

    @property
    def handle(self) -> ColumnName:
        """How to name it in a setting."""
        return self.name if re.fullmatch(r"[^\W\d]\w*", self.name) else self.index + 1

    def taking(self, role: str, lead: str, **more: Any) -> Remedy:
        return adding(lead, columns={role: self.handle}, **more)

    def unit(self, given: Unit | None) -> Unit | None:
        """The unit in its name, or else the given one."""
        named = {UNIT_OF[word] for word in _words(self.name) if word in UNIT_OF}
        if len(named) > 1:
            raise InputError(f"{self} names two units; keep one")
        in_brackets = re.search(r"[(\[](.*)[)\]]", self.name)
        if in_brackets and not named and not given and _unknown_words(in_brackets[1]):
            raise InputError(f"{self} has an unknown unit", adding("if seconds", unit="seconds"))
        return named.pop() if named else given

    @property
    def says_time(self) -> bool:
        return any(_ROLE_OF.get(word) == "time" for word in _words(self.name))


class Columns:
    """``roles`` has the columns that mean something, and ``others`` the rest."""

    def __init__(self, sheet: Sheet, reading: ScheduleKeys) -> None:
        names = sheet.header or [""] * len(sheet.rows[0][1])
        self._all = [Column(index, name) for index, name in enumerate(names)]
        self.roles: dict[str, Column] = {}
        for key, name in reading.columns.items():
            if (role := _OTHER_NAMES.get(key, key)) not in ROLES:
                raise InputError(f"unknown key attack.columns.{key}; {suggest(key, ROLES)}")
            self.roles[role] = self._find(f"attack.columns.{key}", name)
        self._chosen = list(self.roles.values())
        if len(set(self._chosen)) < len(self._chosen) or {"lost", "delivered"} <= self.roles.keys():
            raise InputError(
                "attack.columns gives a column two roles, or names two flags; keep one"
            )
        ignored = [self._find("attack.ignore", name) for name in as_list(reading.ignore)]
        self.filters = {self._find("attack.where", k): v for k, v in reading.where.items()}
        ignored += self.filters
        self.others = [column for column in self._all if column not in self._chosen + ignored]
        if any(_words(column.name) in (["unit"], ["units"]) for column in self.others):
            raise InputError(
                'a column of units is not read; put the unit in the names: "start (s)"'
            )
        named = {role_by_name(column.name) for column in self._all}
        # Without the other, "sent" or "received" is as likely to name a flag as a time.
        unnamed = set() if {"sent", "arrival"} <= named else {"sent", "arrival"}
        for role in _WORDS:
            if role not in {*self.roles, *unnamed} and not (role == "lost" and self.flag):
                self._recognise(role)

    @property
    def flag(self) -> Column | None:
        return next(
            filter(None, map(self.roles.get, ("lost", "delivered", "arrival", "delay"))), None
        )

    def assign(self, role: str, column: Column) -> None:
        self.roles[role] = column
        self.others.remove(column)

    def notes(self, used: set[str]) -> list[str]:
        """Names each column that was left out, or read by a name that is only partly known."""
        notes: list[str] = [
            Message(f"{column} is taken as {_AS[role]}", column.taking(role, "to confirm that"))
            for role, column in self.roles.items()
            if role in used and column not in self._chosen and _unknown_words(column.name)
        ]
        spare = [column for role, column in self.roles.items() if role not in used]
        unused = sorted(spare + self.others, key=lambda column: column.index)
        if self._all[0] in unused and not self._all[0].name and self._all[-1].name:
            unused.pop(0)  # pandas' index, which only numbers the rows here
        if unused:
            names = ", ".join(column.name or str(column) for column in unused)
            giving = adding(f"to give one a role ({', '.join(ROLES)})", columns={"ROLE": "NAME"})
            notes.append(Message(f"not used: {names}", giving, ignoring(unused)))
        return notes

    def _recognise(self, role: str) -> None:
        found = [column for column in self.others if role_by_name(column.name) == role]
        found = [column for column in found if not _unknown_words(column.name)] or found
        if len(found) > 1:
            choices = (column.taking(role, f"for {column}") for column in found)
            raise InputError(f"several columns could each be {_AS[role]}", *choices)
        if found:
            self.assign(role, found[0])

    def _find(self, key: str, name: ColumnName) -> Column:
        found = [column for column in self._all if name in (column.name, column.index + 1)]
        spellings = [(c, {c.name.lower(), str(c.index + 1)}) for c in self._all]
        found = found or [column for column, known in spellings if str(name).lower() in known]
        if len(found) != 1:
            names = ", ".join(column.name for column in self._all if column.name)
            raise InputError(
                f"{key} is {name!r}, which is not one column; give a position from 1 to "
                f"{len(self._all)}" + (f", or one of {names}" if names else "")
            )
        return found[0]


_AS: Final = {role: f"the {role}" for role in ROLES} | {"lost": "the flag, with 1 for a loss"}


def ignoring(columns: list[Column], lead: str = "if nothing else matters") -> Remedy:
    return adding(lead, ignore=[column.index + 1 for column in columns])


def is_header(names: list[str], reading: ScheduleKeys) -> bool:
    """Whether these are column names that we or the user know, and not a title."""
    chosen = {name.lower() for name in reading.columns.values() if isinstance(name, str)}
    if chosen and chosen <= {name.lower() for name in names}:
        return True
    roles = {role_by_name(name) for name in names}
    titled = len(names) > 1 and not roles & {"step", "time"} and names[0] != ""
    timed = "start" in roles and bool(roles & {"end", "duration"})
    short = all(len(_words(name)) <= 2 for name in names)
    return timed or ("lost" in roles and not titled and short)


def role_by_name(name: str) -> str:
    words = [word for word in _words(name) if not (word in _WEAK and _unknown_words(name))]
    roles = {_ROLE_OF.get(word) for word in words}
    role = next((role for role in _WORDS if role in roles), "")
    if role == "lost" and _NEGATIONS.intersection(words):
        return ""
    only_a_unit = len(words) == 1 and words[0] in UNIT_OF and not _unknown_words(name)
    return role or ("time" if only_a_unit else "")


def _unknown_words(name: str) -> list[str]:
    return [w for w in _words(name) if w not in _ROLE_OF and w not in UNIT_OF and w not in _FILLERS]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())
