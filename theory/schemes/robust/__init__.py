"""A scheme that is certified for every plant in a box: see docs/theory/robust.md."""
