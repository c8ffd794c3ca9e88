"""The name under which a pickled class, in a record of format 2, knows its base class."""

from .plants.interface import Plant

__all__ = ["Plant"]
