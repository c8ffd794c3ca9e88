"""The version of everything that users store: scenarios, bundles and records.

Format 2 adds keys, some with defaults that change a run. A file of format 1 implies the values
that leave it as it was; ``format_1`` in each scheme's keys lists them.

Format 3 adds keys that change no stored run, and a record's ``[computed]`` table.

Format 4 adds ``[safe]`` and the plant's schedules, which change no stored run either.
"""

from typing import Any, Final

from .errors import InputError

FORMAT: Final = 4


def require_known_format(found: Any) -> None:
    if found not in range(1, FORMAT + 1):
        raise InputError(
            f"is of format {found!r}, and this release reads 1 to {FORMAT}; upgrade jamloop"
        )
