"""The user's own linear controller.

- What the nodes run: ``rules.py``, and ``predicting_rules.py`` for ``on_loss = "predict"``.
  ``scheme.py`` builds them from a design.
- Design: ``design.py`` reads the controller (``keys.py``, ``controller.py``) and warns of its
  faults (``discretizing.py``, ``stability.py``). It may also choose a ``predictor.py``, by
  ``gain_search.py`` among ``candidates.py``.
- For its margin: ``closed_loop.py`` writes the same rules as matrices, for ``analysis.py``.
"""
