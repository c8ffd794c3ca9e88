"""The commented scenario that ``jamloop init`` writes, for each of the main schemes."""

from pathlib import Path
from typing import Final

from ...theory.schemes.registry import traits_of

_FILE: Final = Path(__file__).with_suffix(".toml")


def template_for(scheme: str) -> str:
    """The scenario that all schemes share, with this scheme's own lines put in."""
    own_lines = traits_of(scheme).template
    assert own_lines is not None, f"{scheme} has no template"
    text = _FILE.read_text(encoding="utf-8")
    text = text.replace("{plant}", own_lines.plant)
    text = text.replace("{scheme}", scheme)
    return text.replace("{control}", own_lines.control)
