"""Reads the output of ping on Linux, macOS, BSD or Windows. Packet n stands for step n."""

import re

from ...base.errors import InputError
from .clock import numeric_origin
from .flags import Schedule
from .reading import Reading

_GREETING = re.compile(r"^\s*(PING6?[ (]|Pinging \S)", re.MULTILINE)
_REPLY = re.compile(r"bytes from .*?(?:icmp_[rs]eq|seq)=(\d{1,9})\b.*\b(?:time|ttl|hlim)[=<]")
_MENTION = re.compile(r"(?:icmp_[rs]eq|seq)[= ](\d{1,9})\b")
_WINDOWS_REPLY = re.compile(r"Reply from .*time[=<]")
_WINDOWS_LOSS = re.compile(r"Reply from |Request timed out|General failure|Destination .*reachable")
_TOTALS = re.compile(
    r"(\d{1,9}) packets transmitted, (\d+) (?:packets )?received|Sent = (\d{1,9}), Received = (\d+)"
)
_COUNTER = 2**16


def is_ping(text: str) -> bool:
    start = text[:2000]
    return bool(_REPLY.search(start) or _WINDOWS_REPLY.search(start) or _GREETING.search(start))


def read_ping(text: str, reading: Reading) -> Schedule:
    if len(_GREETING.findall(text)) > 1:
        raise InputError("holds several runs of ping; keep one")
    numbered = bool(_MENTION.search(text))
    answered = _by_number(text) if numbered else _by_line(text)
    totals = _TOTALS.search(text)
    if not answered and not totals:
        raise InputError("looks like ping's output, but shows no packet; run ping without -q or -f")
    # Linux counts from 1, and says so by its greeting; the others count from 0.
    from_one = "bytes of data" in text or not (_GREETING.search(text) and "56 data bytes" in text)
    first = int(numbered and 0 not in answered and (from_one or _is_linux_summary(text)))
    end = max(answered, default=first - 1) + 1
    if totals:
        sent, received = (int(number) for number in totals.groups() if number)
        end = max(end, first + sent)
        if numbered and received != sum(answered.values()):
            raise InputError(
                f"ping says that {received} packets came back, but {sum(answered.values())} "
                "replies are shown; give its whole output, without -q or -f"
            )
    elif answered:  # the beginning may have been cut off
        first = first if _GREETING.search(text) else min(answered)
    if end > 10**7:
        raise InputError("holds more than 10 000 000 packets; give a part of it")
    origin = int(numeric_origin(reading.origin, [first]) or 0)
    flags = ("0" if n < first or answered.get(n) else "1" for n in range(origin, end))
    note = "ping's packet n stands for step n, whatever the time between its packets was"
    return Schedule("".join(flags) or "0", {}, [note])


def _by_number(text: str) -> dict[int, bool]:
    """Whether each packet that is mentioned was answered, however late."""
    answered: dict[int, bool] = {}
    latest = None
    for line in text.split("\n"):
        if mention := _MENTION.search(line):
            number = int(mention[1])
            if latest is not None:  # the counter wraps, so take the nearest number that fits
                number += _COUNTER * round((latest - number) / _COUNTER)
            latest = number
            answered[number] = answered.get(number, False) or bool(_REPLY.search(line))
    return answered


def _by_line(text: str) -> dict[int, bool]:
    """Windows gives no numbers, but one line for each packet."""
    lines = [line for line in text.split("\n") if _WINDOWS_LOSS.search(line)]
    return {number: bool(_WINDOWS_REPLY.search(line)) for number, line in enumerate(lines)}


def _is_linux_summary(text: str) -> bool:
    return bool(re.search(r"transmitted, \d+ received", text))
