"""The folder that a run leaves: writing it, and reading it back."""
