"""The safe rows: the losses that a loop bears without crossing a limit of ``[safe]``.

``rows.py`` searches for both sides of each row. Its proofs come from ``linear.py`` for a linear
loop, and from ``certified.py`` for any other. Its breaks come from ``runs.py``, which runs the
attempts of ``attempts.py`` and the worst cases of ``linear.py``.

All of them watch the *ends* of the limits (``ends.py``), under *pushes* (``pushes.py``). Here a
*limit* is one of ``[safe]``, and a search's ``WorkLimit`` is always called ``work_limit``.
"""
