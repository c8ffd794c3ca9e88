"""The mathematics, with no I/O: plant models, and each scheme with its design and certificate.

Only design code imports SciPy, and only when a design is asked for, so a running node never does.
"""
