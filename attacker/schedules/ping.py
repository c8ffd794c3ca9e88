"""Reads the output of ping, on any system and in any language. Packet n stands for step n.

It goes by the numbers and the signs, which no translation changes, and never by the words.
"""

import re

from ...base.errors import InputError
from .clock import numeric_origin
from .flags import Schedule, unwrapped
from .reading import ScheduleKeys

_GREETING = re.compile(r"^(?:\s*PING6?[ (].*|.*\b[Pp]ing.* \d+ .*: *)$", re.MULTILINE)
_REPLY = re.compile(r"\b(ttl|hlim)=\d|[=<] ?[\d.,]+ ?ms\b", re.IGNORECASE)
_TIME = re.compile(r"[=<] ?(\d+(?:[.,]\d+)?) ?ms\b", re.IGNORECASE)
_NUMBER = re.compile(r"(?:icmp_[rs]eq|seq)[= ](\d{1,9})\b")
_TOTALS = re.compile(r"^\D*(\d{1,9})[^\d,\n]*,[^\d\n]*(\d{1,9})\b.*\s*\(?[^\n]*%.*", re.MULTILINE)


def is_ping(text: str) -> bool:
    return bool(_GREETING.search(text[:2000]) or re.search(r":.*(ttl|TTL)=\d", text[:2000]))


def read_ping(text: str, reading: ScheduleKeys) -> Schedule:
    *greeted, body = _GREETING.split(text)
    if len(greeted) > 1:
        raise InputError("holds several runs of ping; keep one")
    totals, first, unsure = _TOTALS.search(body), 0, 0
    if lines := [line for line in body.split("\n") if _NUMBER.search(line)]:
        numbers = unwrapped([int(_NUMBER.findall(line)[0]) for line in lines], 2**16)
        # Linux counts from 1. It shows a second size in its greeting, and a time in its totals.
        is_linux = re.search(r"\d\(\d+\)|%.* \d+ ?ms$", text, re.MULTILINE)
        first = (
            min(*numbers, int(bool(is_linux or not greeted))) if greeted or totals else numbers[0]
        )
    else:  # Windows gives no numbers, but one line for each packet, and then an empty one
        lines = re.split(r"\n\s*\n", body.strip())[0].splitlines()
        numbers = list(range(len(lines)))
        unsure = sum(":" in line and not _REPLY.search(line) for line in lines)  # from a router
    answered = {n for n, line in zip(numbers, lines, strict=True) if _REPLY.search(line)}
    end = max(numbers, default=-1) + 1
    if not (answered or totals):
        raise InputError(
            "looks like ping's output, but shows no reply and no totals; give it whole"
        )
    if totals:
        sent, received = int(totals[1]), int(totals[2])
        is_whole = end <= first + sent if _NUMBER.search(body) else end == sent or not received
        if not (is_whole and 0 <= received - len(answered) <= unsure):
            row = text.count("\n", 0, len(text) - len(body) + totals.start(1)) + 1
            raise InputError(
                f"line {row}: ping says that {received} of {sent} packets came back, but its lines "
                f"show {len(answered)} of {end - first}; give its whole output, without -q or -f"
            )
        end = first + sent
    if end > 10**7:
        raise InputError("holds more than 10 000 000 packets; give a part of it")
    origin = int(numeric_origin(reading.origin, [first]) or 0)
    flags = ("0" if n < first or n in answered else "1" for n in range(origin, end))
    note = "ping's packet n stands for step n, whatever the time between its packets was"
    times = zip(numbers[::-1], map(_TIME.search, lines[::-1]), strict=True)  # a repeat comes second
    seconds = {n - origin: float(time[1].replace(",", ".")) / 1000 for n, time in times if time}
    spans = [(step, step + 1) for step in seconds]
    return Schedule("".join(flags) or "0", {}, [note], spans, lambda: list(seconds.values()))
