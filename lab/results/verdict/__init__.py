"""The one definition of "certified". Runs, checks, comparisons, sweeps and the live page use it.

Some steps are certified if the design has a certificate, all its assumptions are confirmed for
those steps, and their losses are within it. An assumption that cannot be confirmed counts as
broken. A verdict says nothing of later steps.

    premises.py       what is known before the run
    assumptions.py    what a certificate assumes, and what breaks that
    losses.py         what the certificate promises under a pattern of losses
    other_plants.py   whether that holds for the other plants within ``plant.uncertainty`` too
    decision.py       the verdict that follows

Three modules gather the evidence: ``of_run.py`` for a finished run, ``so_far.py`` for one that is
still going, and ``of_schedule.py`` for an attack that is not run at all. ``guarantee.py`` says how
long the scheme's own error bound can be trusted, which needs no certificate.
"""
