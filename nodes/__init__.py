"""The plant, the controller and the trigger as state machines, and the drivers that run a node."""
