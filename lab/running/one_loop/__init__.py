"""Runs an experiment as one loop with no messages, interpreted or compiled.

The scheme, the quantizer, the plant and the jammer's budget are the very kernels that the nodes
call. What is written twice is the order of those calls, in ``loop.py``: the nodes are state
machines that pass messages, which Numba cannot compile. ``tests/lab/test_compiled.py`` holds the
two to the same bits.
"""
