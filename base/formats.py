"""The version of everything that users store: scenarios, bundles and records."""

from typing import Any, Final

from .errors import InputError

FORMAT: Final = 1


def require_known_format(found: Any) -> None:
    if found != FORMAT:
        raise InputError(
            f"is of format {found!r}, and this release reads {FORMAT}; upgrade jamloop"
        )
