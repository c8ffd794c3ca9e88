"""How much jamming a loop bears: the proofs and the search for attacks, side by side.

A margin is a table. Each *row* asks one question, such as "how many samples may be lost in a
row?", and has two *sides*: the most that is proved safe, and the least that breaks the loop.

Read in this order:

1. ``question.py`` is what the user asks, and ``loop/`` is the loop that it is asked about.
2. ``analysis.py`` finds the margin. It has ``stability/`` and then ``safe/`` fill in their rows.
3. ``findings.py`` holds the sides that they have found so far.
4. ``answers.py`` joins those into the ``Margin`` of ``result.py``, which ``table.py`` prints.

``by_loss_mode.py`` does all this once for each thing that a controller can do on a loss.
``stages.py`` says how much work each search may spend.
The mathematics is in ``theory/margins/`` and ``theory/safety/``.
"""
