"""The rows on stability: the burst, the share, the probability and the deadline that a loop bears.

A loop takes one of two ways:

- A switched linear system goes to ``linear.py`` for its proofs, to ``linear_attacks.py`` for its
  breaks, and to ``deadlines.py``.
- Any other loop goes to ``certified.py`` for what its scheme's certificate proves. It is broken
  by the runs of ``simulated.py``, whose growth ``rounds.py`` judges.

``limits.py`` has the losses that no controller at all could bear.
"""
