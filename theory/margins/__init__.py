"""What a linear loop can bear: proofs that it stays stable under losses, and attacks that break it.

Begin with ``switched.py``, the loop as one set of matrices for each kind of step, and with
``inequalities.py``, the checker. Every proof ends there, so no solver has to be trusted.

- Proofs for the exact model go from one delivery to the next, a *gap* at a time: ``gaps.py``,
  ``families.py``, ``descent.py``, ``swings.py`` and then ``gap_proofs.py``.
- Proofs for a box of uncertain plants go a step at a time: ``graphs.py``, ``solver.py`` and then
  ``box_proofs.py``.
- ``small_gain.py`` has proofs for large loops. ``mean_square.py`` and ``moments.py`` are for
  random losses.
- Attacks are searched in ``words.py``, ``products.py`` and ``trains.py``, and what they find is
  a pattern of ``patterns.py``.

The other files are tools for these. A *burst* is lost samples in a row, a *pause* the deliveries
after it, and *quiet* means with no loss. ω₁ is the rate of a quiet step, and ω_a of a lost one.
"""
