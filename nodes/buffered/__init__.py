"""The nodes of a run in which inputs can be lost, or the sensor is event-triggered.

How it works. Only the plant knows which inputs it applied, and when an event came. So here its word
is final, and not the decoder's. Three rules keep the copies of the coder equal.

1. A sample counts only if the inputs that answer it reach the plant within its step. If they do
   not, the plant samples again at the next step, against the history that it had before. So lost
   inputs cost exactly what a lost sample does.
2. The controller and the trigger keep that history beside the one with the new sample. The next
   index names one of the two, and they drop the other.
3. Between samples the actuator plays the inputs that were planned after the last sample that
   counted. When it has none, it falls back. Each index lists those steps, so every copy can work
   out what was applied, and move the estimate by that.
"""
