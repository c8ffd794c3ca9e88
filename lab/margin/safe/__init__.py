"""The safe rows: the losses that a loop bears without crossing a limit of ``[safe]``.

``rows.py`` searches for both sides of each row. Its proofs come from ``linear.py`` for a linear
loop, and from ``certified.py`` for any other. Its breaks come from ``runs.py``.
"""
