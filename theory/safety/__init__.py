"""When a linear loop crosses a limit: the worst case under one outage, and under bursts.

Begin with ``problem.py``, which says what is asked. Then:

- For one outage, ``lossless.py`` has the loop before and after it, and ``outage.py`` the peak.
- For repeated bursts, ``bursts.py`` has the peak. It tabulates each gap (``gap_tables.py``),
  bounds all that the state can be (``ellipsoids.py``, ``reachable.py``), and refines that by a
  search backwards in time (``backwards.py``) for each setpoint (``phases.py``).
  ``held_sample.py`` is a coarser way for large loops.
- ``worst_pushes.py`` turns a pattern of losses into the disturbance and noise of an attack.

A *limit* is what a signal must not pass, and a *bound* is what is proved of it. A *doubt* is what
is added to a bound for rounding, and for times that were not worked out. A signal's ``number`` is
its row in ``Signals``.
"""
