"""A scenario once it is checked and designed: all that is needed before a process starts."""
