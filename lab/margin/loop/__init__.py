"""The loop that a margin is about, which every row shares.

``subject.py`` makes it from the user's scenario. ``channel.py`` says which of its messages may be
jammed, ``corners.py`` how its plant may be wrong, and ``trials.py`` runs it under an attack.
"""
