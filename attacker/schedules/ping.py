"""Reads the output of ping, on any system and in any language. Packet n stands for step n.

It goes by the numbers and the signs, which no translation changes, and never by the words.
"""

import re
from typing import NamedTuple

from ...base.errors import InputError
from .clock import numeric_origin
from .counters import unwrapped
from .reading import ScheduleKeys
from .schedule import MOST_FLAGS, Schedule

_GREETING = re.compile(r"^(?:\s*PING6?[ (].*|.*\b[Pp]ing.* \d+ .*: *)$", re.MULTILINE)
_REPLY = re.compile(r"\b(ttl|hlim)=\d|[=<] ?[\d.,]+ ?ms\b", re.IGNORECASE)
_TIME = re.compile(r"[=<] ?(\d+(?:[.,]\d+)?) ?ms\b", re.IGNORECASE)
_NUMBER = re.compile(r"(?:icmp_[rs]eq|seq)[= ](\d{1,9})\b")
_TOTALS = re.compile(r"^\D*(\d{1,9})[^\d,\n]*,[^\d\n]*(\d{1,9})\b.*\s*\(?[^\n]*%.*", re.MULTILINE)
# Linux shows a second size in its greeting, and a time in its totals.
_SIGN_OF_LINUX = re.compile(r"\d\(\d+\)|%.* \d+ ?ms$", re.MULTILINE)


class _Packets(NamedTuple):
    lines: list[tuple[int, str]]  # each with the number of the packet that it is about
    first: int  # the number of the first packet that was sent
    are_numbered: bool


def is_ping(text: str) -> bool:
    return bool(_GREETING.search(text[:2000]) or re.search(r":.*(ttl|TTL)=\d", text[:2000]))


def read_ping(text: str, keys: ScheduleKeys, with_latencies: bool) -> Schedule:
    *before_greetings, body = _GREETING.split(text)
    if len(before_greetings) > 1:
        raise InputError("holds several runs of ping; keep one")
    totals = _TOTALS.search(body)
    packets = _packets(text, body, has_greeting=bool(before_greetings), has_totals=bool(totals))
    answered = {number for number, line in packets.lines if _REPLY.search(line)}
    if not (answered or totals):
        raise InputError(
            "looks like ping's output, but shows no reply and no totals; give it whole"
        )
    end = max((number for number, _ in packets.lines), default=-1) + 1
    if totals:
        sent = int(totals[1])
        received = int(totals[2])
        if not _agree(packets, end, len(answered), sent, received):
            line = text.count("\n", 0, len(text) - len(body) + totals.start(1)) + 1
            raise InputError(
                f"line {line}: ping says that {received} of {sent} packets came back, but its "
                f"lines show {len(answered)} of {end - packets.first}; give its whole output, "
                "without -q or -f"
            )
        end = packets.first + sent
    if end > MOST_FLAGS:
        raise InputError(f"holds more than {MOST_FLAGS} packets; give a part of it")

    origin = int(numeric_origin(keys.origin, [packets.first]) or 0)
    played = range(origin, end)
    flags = "".join("0" if n < packets.first or n in answered else "1" for n in played)
    latencies = _latencies(packets) if with_latencies else {}
    delays = [latencies.get(number, 0.0) for number in played] if latencies else []
    note = "ping's packet n stands for step n, whatever the time between its packets was"
    return Schedule(flags or "0", {}, [note], delays)


def _packets(text: str, body: str, has_greeting: bool, has_totals: bool) -> _Packets:
    lines = [line for line in body.split("\n") if _NUMBER.search(line)]
    if not lines:  # Windows gives no numbers, but one line for each packet, and then an empty one
        lines = re.split(r"\n\s*\n", body.strip())[0].splitlines()
        return _Packets(list(enumerate(lines)), first=0, are_numbered=False)
    numbers = unwrapped([int(_NUMBER.findall(line)[0]) for line in lines], 2**16)
    if not (has_greeting or has_totals):  # a piece from the middle
        first = numbers[0]
    elif _SIGN_OF_LINUX.search(text) or not has_greeting:
        first = min(*numbers, 1)
    else:
        first = min(*numbers, 0)
    return _Packets(list(zip(numbers, lines, strict=True)), first, are_numbered=True)


def _agree(packets: _Packets, end: int, answered: int, sent: int, received: int) -> bool:
    """Return whether the lines, which show packets up to ``end``, bear out ping's own totals."""
    if packets.are_numbered:
        return end <= packets.first + sent and received == answered
    # Windows counts a router's error as a packet that came back.
    errors = [line for _, line in packets.lines if ":" in line and not _REPLY.search(line)]
    return (end == sent or received == 0) and answered <= received <= answered + len(errors)


def _latencies(packets: _Packets) -> dict[int, float]:
    """Return the seconds that each packet took. Of a duplicate, the first reply counts."""
    seconds: dict[int, float] = {}
    for number, line in packets.lines:
        if time := _TIME.search(line):
            seconds.setdefault(number, float(time[1].replace(",", ".")) / 1000)
    return seconds
