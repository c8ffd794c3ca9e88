"""What the name of a column says: its role and its unit."""

import re
from typing import Final

from .times import Unit

# A name with words for several roles has the first: "attack start" is a start. No name makes a
# column "delivered", since a loss flag is often named after the packet or ACK that it is about.
_WORDS_OF_ROLE: Final = {
    "start": "start begin from onset first",
    "end": "end stop to until finish",
    "duration": "duration length len dur",
    "lost": "jammed jam jamming attack attacked dos lost loss drop dropped flag flags h",
    "sent": "sent send sending tx pub",
    "arrival": "arrival arrived received recv rx sub",
    "step": "step steps k slot seq sequence seqno",
    "delay": "delay latency rtt",
    "time": "time t timestamp",
    "direction": "direction",
}
_WORDS_OF_UNIT: Final[dict[Unit, str]] = {
    "steps": "step steps k",
    "nanoseconds": "ns nsec nanos nanosecond nanoseconds",
    "microseconds": "us µs μs usec micros microsecond microseconds",
    "milliseconds": "ms msec millis millisecond milliseconds",
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes",
    "hours": "h hr hrs hour hours",
}
NAMED_ROLES: Final = tuple(_WORDS_OF_ROLE)
_ROLE_OF: Final = {word: role for role, words in _WORDS_OF_ROLE.items() for word in words.split()}
UNIT_OF: Final = {word: unit for unit, words in _WORDS_OF_UNIT.items() for word in words.split()}

# These change neither the role nor the unit.
_FILLERS: Final = {
    *("is", "was", "of", "the", "at", "in", "number", "num", "no", "nr", "id", "stamp"),
    *("packet", "packets", "pkt", "sample", "samples", "message", "msg", "icmp", "field", "header"),
}
# Nor do these, which say what the column is about.
_SUBJECTS: Final = {
    "link",
    "channel",
    "outage",
    "blackout",
    "burst",
    "window",
    "interval",
    "jammer",
}
# These give no role beside a subject or an unknown word: 1 in "link_flag" may mean that it is up.
_WEAK_WORDS: Final = {"flag", "flags", "h", "k", "t"}
_NEGATIONS: Final = {"not", "no", "non", "never", "without", "free", "ok"}
_UNREAD_UNITS: Final = {"day", "days", "week", "weeks", "tick", "ticks", "cycle", "cycles"}
_SCALED_UNIT: Final = re.compile(rf"(?<![a-z\d])(?!1 ?[a-z])\d+ ?({'|'.join(UNIT_OF)})(?![a-z])")


def words_of(name: str) -> list[str]:
    """Return the words of a name in lower case, be it written as "a b", "a_b" or "aBc"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def unknown_words(name: str) -> list[str]:
    known = {*_ROLE_OF, *UNIT_OF, *_FILLERS, *_SUBJECTS}
    return [word for word in words_of(name) if word not in known]


def role_by_name(name: str) -> str:
    """Return the role that a name gives its column, or "" if it gives none."""
    words = words_of(name)
    if unknown_words(name) or _SUBJECTS.intersection(words):
        words = [word for word in words if word not in _WEAK_WORDS]
    roles = {_ROLE_OF.get(word) for word in words}
    role = next((role for role in NAMED_ROLES if role in roles), "")
    if role == "lost" and _NEGATIONS.intersection(words):
        return ""
    is_only_a_unit = len(words_of(name)) == 1 and bool(units_in(name))
    is_step_in_time = role == "step" and bool(units_in(name) - {"steps"})
    if is_step_in_time or (is_only_a_unit and not role):
        return "time"
    return role


def units_in(name: str) -> set[Unit]:
    return {UNIT_OF[word] for word in words_of(name) if word in UNIT_OF}


def has_unread_unit(name: str) -> bool:
    """Return whether the name has a unit that is none of ours, as "start (10 ms)" has."""
    if units_in(name):
        return bool(_SCALED_UNIT.search(name.lower()))
    in_brackets = re.search(r"[(\[](.*)[)\]]", name)
    if in_brackets and unknown_words(in_brackets[1]):
        return True
    return not _UNREAD_UNITS.isdisjoint(words_of(name))


def says_time(name: str) -> bool:
    return any(_ROLE_OF.get(word) == "time" for word in words_of(name))


def is_header(names: list[str], given_names: set[str]) -> bool:
    """Return whether these are column names that we or the user know, and not a title."""
    if given_names and given_names <= {name.lower() for name in names}:
        return True
    roles = {role_by_name(name) for name in names}
    if "start" in roles and roles & {"end", "duration"}:
        return True
    if {"sent", "arrival"} <= roles and all(len(words_of(name)) <= 3 for name in names):
        return True
    if "lost" not in roles or any(len(words_of(name)) > 2 for name in names):
        return False
    # A title such as "Attack log" has a flag's word too, but no clock or index stands beside it.
    has_clock = bool(roles & {"step", "time"}) or names[0] == ""
    return len(names) == 1 or has_clock
