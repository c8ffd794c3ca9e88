"""The mathematics: plant models, schemes, their design and their certificates.

Only ``design`` imports SciPy, and only when a design is asked for, so a running node never does.
"""
