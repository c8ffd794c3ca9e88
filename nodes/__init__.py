"""The plant, the controller and the trigger, as state machines with no I/O.

How it works. Each of the three keeps a copy of the coder's state (``coder.py``). Only the plant
knows which inputs it applied, so its word is final. Three rules keep the copies equal.

1. A sample *counts* only if the inputs that answer it reach the plant within its step. It is then
   *in force* until the next one is due. If it does not count, the plant's *history* (the samples
   that counted, and the inputs that it applied) stays as it was, as if the sample had been lost.
2. The controller and the trigger keep that history beside the one with the new sample. The next
   index names one of the two, and they drop the other.
3. Between samples the actuator plays the inputs that were planned after the last sample that
   counted. When it has none, it *falls back* on the last input or on zero. Each index lists those
   steps, so every copy can work out what was applied, and move the estimate by that.

The plant node's states, and the moves between them, are in ``plant_states.py``.
The fourth node, the jammer, is in ``attacker/``.
"""
